//! What a result is of, and what tells its rows from those of another, by its schema's [`Identity`].

use std::collections::HashSet;
use std::path::PathBuf;

use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::schema::{Declaration, Identity, Schema, Winner};
use super::span::Span;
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

/// By row.
fn benefits_in(result: &Stored, schema: &Schema) -> Result<Vec<bool>> {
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

/// Whether the results `new` have a copy, good or bad, of each row of the results `old`, and each of their instruments.
pub(crate) fn has_every_row(schema: &Schema, new: &[PathBuf], old: &[PathBuf]) -> Result<bool> {
    has_copies(schema, new, old, None)
}

/// The same where rows pool their inputs, and the copies must be of the same data, under whatever names.
pub(crate) fn has_the_same_pools(schema: &Schema, new: &[PathBuf], old: &[PathBuf]) -> Result<bool> {
    schema.identity.pool.as_ref().map_or(Ok(false), |pool| has_copies(schema, new, old, Some(pool.witness)))
}

fn has_copies(schema: &Schema, new: &[PathBuf], old: &[PathBuf], witness: Option<&Declaration>) -> Result<bool> {
    let identity = &schema.identity;
    let pool = identity.pool.as_ref().filter(|_| witness.is_none());
    let instruments = |result: &Stored| pool.map_or(Ok(Vec::new()), |pool| result.texts(pool.instruments));
    for path in old {
        let result = Stored::open(path, schema)?;
        let subject = Subject::of(&result, identity)?;
        let mut rows: HashSet<u128> = versions_in(&result, schema, witness)?.iter().map(|row| row.key).collect();
        let mut names = instruments(&result)?;
        for path in new {
            let other = Stored::open(path, schema)?;
            if subject.may_be(&Subject::of(&other, identity)?, identity) {
                versions_in(&other, schema, witness)?.iter().for_each(|row| _ = rows.remove(&row.key));
                let theirs = instruments(&other)?;
                names.retain(|name| !theirs.contains(name));
            }
        }
        if !rows.is_empty() || !names.is_empty() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The name of the benefit, if most rows that have it in the result `old` are without it in the result `new`.
pub(crate) fn lost_benefit(schema: &Schema, new: &[PathBuf], old: &[PathBuf]) -> Result<Option<&'static str>> {
    let (Some(benefit), [new], [old]) = (&schema.identity.benefit, new, old) else { return Ok(None) };
    let keys = |path: &PathBuf, has_it: bool| -> Result<HashSet<u128>> {
        let result = Stored::open(path, schema)?;
        let benefits = benefits_in(&result, schema)?;
        let rows = if benefits.contains(&has_it) { versions_in(&result, schema, None)? } else { Vec::new() };
        Ok(rows.iter().zip(benefits).filter(|(_, own)| *own == has_it).map(|(row, _)| row.key).collect())
    };
    let without = keys(new, false)?;
    let with = if without.is_empty() { HashSet::new() } else { keys(old, true)? };
    Ok((2 * with.intersection(&without).count() > with.len()).then_some(benefit.name))
}

/// Whether a row that both have draws, in the result `old`, on an instrument that the result `new` has nothing of.
pub(crate) fn lacks_an_instrument(schema: &Schema, new: &[PathBuf], old: &[PathBuf]) -> Result<bool> {
    let (Some(pool), [new], [old]) = (&schema.identity.pool, new, old) else { return Ok(false) };
    let new = Stored::open(new, schema)?;
    let old = Stored::open(old, schema)?;
    let keys: HashSet<u128> = versions_in(&new, schema, None)?.iter().map(|row| row.key).collect();
    let names = new.texts(pool.instruments)?;
    let is_gone = Vec::from_iter(old.texts(pool.instruments)?.iter().map(|name| !names.contains(name)));
    for (row, counts) in versions_in(&old, schema, None)?.iter().zip(old.read(pool.counts)?.rows()) {
        if keys.contains(&row.key) && counts.iter().zip(&is_gone).any(|(&count, &is_gone)| is_gone && count > 0.0) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether the result `new` is of another thing than `old` by its attributes alone: it is of the same input, or over the
/// same time it has most of the same rows with the same witness.
pub(crate) fn is_relabelled(schema: &Schema, new: &[PathBuf], old: &[PathBuf], is_same_input: bool) -> Result<bool> {
    let identity = &schema.identity;
    let (Some(witness), [new_path], [old_path]) = (&identity.witness, new, old) else { return Ok(false) };
    let spans = Span::of_results(schema, old)?.zip(Span::of_results(schema, new)?);
    let new = Stored::open(new_path, schema)?;
    let old = Stored::open(old_path, schema)?;
    if !old.has(witness.variable) || Subject::of(&old, identity)?.may_be(&Subject::of(&new, identity)?, identity) {
        return Ok(false);
    }
    let keys: HashSet<u128> = versions_in(&new, schema, Some(witness.variable))?.iter().map(|row| row.key).collect();
    let rows = versions_in(&old, schema, Some(witness.variable))?;
    let shared = rows.iter().filter(|row| keys.contains(&row.key)).count();
    Ok((is_same_input || 2 * shared > rows.len()) && spans.is_some_and(|(old, new)| old.is_within([new])))
}
