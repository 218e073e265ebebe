//! What a result is of, and what tells its rows from those of another, by its schema's [`Identity`].

use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::schema::{Declaration, Identity, Schema, Winner};
use super::stored::Stored;
use crate::error::Result;

/// An attribute or a constant of an identity.
#[derive(Clone, Copy)]
enum Mark {
    Digest(u128),
    Number(f64),
}

pub(super) struct Subject {
    /// `None` for what the result lacks.
    marks: Vec<Option<Mark>>,
    /// Where it is from, if it has a witness.
    home: Option<String>,
}

fn add_to(digest: &mut Xxh3, bytes: &[u8]) {
    digest.update(&bytes.len().to_le_bytes());
    digest.update(bytes);
}

impl Subject {
    pub fn of(result: &Stored, identity: &Identity) -> Result<Self> {
        let mut marks = Vec::new();
        for name in identity.attributes {
            let number = Some(result.number(name)).filter(|number| !number.is_nan());
            let text = result.text(name).map(|text| Mark::Digest(xxh3_128(text.as_bytes())));
            marks.push(text.or(number.map(Mark::Number)));
        }
        for variable in identity.constants {
            let mut digest = Xxh3::new();
            if result.has(variable) {
                result.keys(variable)?.iter().for_each(|value| add_to(&mut digest, value));
            }
            marks.push(result.has(variable).then(|| Mark::Digest(digest.digest128())));
        }
        let witness = identity.witness.as_ref().filter(|witness| result.has(witness.variable));
        Ok(Self { marks, home: witness.and_then(|witness| result.text(witness.home)) })
    }

    /// The first mark, by which results are sorted before they are compared.
    pub fn family(&self) -> Option<u128> {
        Some(match (*self.marks.first()?)? {
            Mark::Digest(digest) => digest,
            Mark::Number(number) => number.to_bits().into(),
        })
    }

    pub fn may_be(&self, other: &Self, identity: &Identity) -> bool {
        self.marks.iter().zip(&other.marks).all(|pair| match pair {
            (Some(Mark::Digest(own)), Some(Mark::Digest(theirs))) => own == theirs,
            (Some(Mark::Number(own)), Some(Mark::Number(theirs))) => (own - theirs).abs() <= identity.tolerance,
            (own, theirs) => own.is_none() || theirs.is_none(),
        })
    }

    /// What rows must agree in beyond their key, to be copies of those of a result of `other`.
    pub fn witness(&self, other: &Self, identity: &Identity) -> Option<&'static Declaration> {
        let is_elsewhere = self.home.as_ref()? != other.home.as_ref()?;
        identity.witness.as_ref().filter(|_| is_elsewhere).map(|witness| witness.variable)
    }
}

/// What tells a row from others, and how good a copy it is.
pub(super) struct Version {
    pub key: u128,
    pub merit: f64,
}

/// Whether each row has its schema's benefit.
pub(super) fn benefits_in(result: &Stored, schema: &Schema) -> Result<Vec<bool>> {
    let Some(benefit) = &schema.identity.benefit else { return Ok(vec![false; result.length(schema.row_axis())]) };
    let values = result.numbers(benefit.variable, &[]).map_err(|error| result.fault(error))?;
    Ok(values.iter().map(|&value| value >= benefit.least).collect())
}

/// Those of a result's rows. Their keys take in the `witness`.
pub(super) fn versions_in(result: &Stored, schema: &Schema, witness: Option<&Declaration>) -> Result<Vec<Version>> {
    let variables = schema.identity.key.iter().copied().chain(witness);
    let keys = variables.map(|variable| result.keys(variable)).collect::<Result<Vec<_>>>()?;
    let merits = match schema.identity.winner {
        Winner::Newest => result.read(schema.time)?.mapv(|_| 0.0),
        Winner::Greatest(variable) => result.read(variable)?,
        Winner::Known(variable) => result.read(variable)?.mapv(|value| f64::from(!value.is_nan())),
    };
    let benefits = benefits_in(result, schema)?;
    let mut versions = Vec::new();
    let mut digest = Xxh3::new();
    for (row, &merit) in merits.iter().enumerate() {
        digest.reset();
        keys.iter().for_each(|values| add_to(&mut digest, &values[row]));
        versions.push(Version { key: digest.digest128(), merit: merit + 0.5 * f64::from(benefits[row]) });
    }
    Ok(versions)
}
