//! Results of one kind taken together, with each row counted once by their schema's [`Identity`](super::Identity).
//!
//! One result is open at a time. Its keys are compared only with those of results of the same thing at the same time,
//! so memory does not follow the count of results.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::schema::{Schema, Variable, Winner};
use super::stored::Stored;
use crate::error::Result;

pub(crate) struct Join<'a> {
    schema: &'static Schema,
    paths: &'a [PathBuf],
    /// For each result, the others that may hold copies of its rows.
    rivals: Vec<Vec<usize>>,
}

/// One result of a join.
pub(crate) struct Part<'a> {
    pub path: &'a Path,
    pub result: Stored,
    /// Its rows that no other result has a better copy of, ascending.
    pub rows: Vec<usize>,
}

impl Part<'_> {
    /// A variable's values in those rows.
    pub fn column<T>(&self, variable: &Variable<T, 1>) -> Result<Vec<f64>> {
        let values = self.result.read(variable)?;
        Ok(self.rows.iter().map(|&row| values[row]).collect())
    }
}

/// When the rows of a result, or their copies, can be.
struct Span {
    result: usize,
    first_utc_s: f64,
    last_utc_s: f64,
}

/// What tells a row from others, and how good a copy it is.
struct Version {
    key: u128,
    merit: f64,
}

fn add_to(digest: &mut Xxh3, bytes: &[u8]) {
    digest.update(&bytes.len().to_le_bytes());
    digest.update(bytes);
}

/// What a result is of: a digest of each attribute and constant of its identity, if it has that.
struct Subject(Vec<Option<u128>>);

impl Subject {
    fn of(result: &Stored, schema: &Schema) -> Result<Self> {
        let mut marks = Vec::new();
        for name in schema.identity.attributes {
            let number = Some(result.number(name)).filter(|number| !number.is_nan());
            let text = result.text(name).or(number.map(|number| number.to_string()));
            marks.push(text.map(|text| xxh3_128(text.as_bytes())));
        }
        for variable in schema.identity.constants {
            let mut digest = Xxh3::new();
            if result.has(variable) {
                result.keys(variable)?.iter().for_each(|value| add_to(&mut digest, value));
            }
            marks.push(result.has(variable).then(|| digest.digest128()));
        }
        Ok(Self(marks))
    }

    /// The first mark, by which results are sorted before they are compared.
    fn family(&self) -> Option<u128> {
        *self.0.first()?
    }

    fn may_be(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(own, theirs)| own.is_none() || theirs.is_none() || own == theirs)
    }
}

fn copies_in(result: &Stored, schema: &Schema) -> Result<Vec<Version>> {
    let keys = schema.identity.key.iter().map(|variable| result.keys(variable)).collect::<Result<Vec<_>>>()?;
    let merits = match schema.identity.winner {
        Winner::First => result.read(schema.time)?.mapv(|_| 0.0),
        Winner::Greatest(variable) => result.read(variable)?,
        Winner::Known(variable) => result.read(variable)?.mapv(|value| f64::from(!value.is_nan())),
    };
    let mut copies = Vec::new();
    let mut digest = Xxh3::new();
    for (row, &merit) in merits.iter().enumerate() {
        digest.reset();
        keys.iter().for_each(|values| add_to(&mut digest, &values[row]));
        copies.push(Version { key: digest.digest128(), merit });
    }
    Ok(copies)
}

impl<'a> Join<'a> {
    /// A result that cannot be read costs no other a row. Its error comes in its turn among the [`Self::parts`].
    pub fn new(schema: &'static Schema, paths: &'a [PathBuf]) -> Self {
        let mut join = Self { schema, paths, rivals: vec![Vec::new(); paths.len()] };
        let mut subjects = HashMap::new();
        let mut families = HashMap::<Option<u128>, Vec<usize>>::new();
        for index in 0..paths.len() {
            if let Ok(subject) = join.open(index).and_then(|result| Subject::of(&result, schema)) {
                families.entry(subject.family()).or_default().push(index);
                subjects.insert(index, subject);
            }
        }
        for indices in families.into_values().filter(|indices| indices.len() > 1) {
            let mut spans: Vec<Span> = indices.into_iter().filter_map(|index| join.span(index).ok()).collect();
            spans.sort_by(|a, b| a.first_utc_s.total_cmp(&b.first_utc_s));
            for (position, span) in spans.iter().enumerate() {
                for later in spans[position + 1..].iter().take_while(|later| later.first_utc_s <= span.last_utc_s) {
                    if subjects[&span.result].may_be(&subjects[&later.result]) {
                        join.rivals[span.result].push(later.result);
                        join.rivals[later.result].push(span.result);
                    }
                }
            }
        }
        join
    }

    fn open(&self, index: usize) -> Result<Stored> {
        Stored::open(&self.paths[index], self.schema)
    }

    fn span(&self, index: usize) -> Result<Span> {
        let mut span = Span { result: index, first_utc_s: f64::INFINITY, last_utc_s: f64::NEG_INFINITY };
        for &utc_s in &self.open(index)?.read(self.schema.time)? {
            // A row without a time can only be a copy of another such, so all of those are put at one time.
            let utc_s = if utc_s.is_nan() { 0.0 } else { utc_s };
            span.first_utc_s = span.first_utc_s.min(utc_s);
            span.last_utc_s = span.last_utc_s.max(utc_s + self.schema.identity.slack_s);
        }
        Ok(span)
    }

    /// The rows of a result that are kept, given that it has rivals.
    fn winning_rows(&self, index: usize, result: &Stored) -> Result<Vec<usize>> {
        let own = copies_in(result, self.schema)?;
        let mut is_kept = vec![true; own.len()];
        for &rival in &self.rivals[index] {
            let Ok(copies) = self.open(rival).and_then(|other| copies_in(&other, self.schema)) else { continue };
            let merits: HashMap<u128, f64> = copies.iter().map(|copy| (copy.key, copy.merit)).collect();
            for (is_kept, copy) in is_kept.iter_mut().zip(&own) {
                if let Some(&merit) = merits.get(&copy.key) {
                    *is_kept &= !(merit > copy.merit || (merit == copy.merit && rival < index));
                }
            }
        }
        Ok((0..own.len()).filter(|&row| is_kept[row]).collect())
    }

    fn part(&self, index: usize) -> Result<Part<'a>> {
        let result = self.open(index)?;
        let rows = if self.rivals[index].is_empty() {
            (0..result.length(self.schema.row_axis())).collect()
        } else {
            self.winning_rows(index, &result)?
        };
        Ok(Part { path: &self.paths[index], result, rows })
    }

    /// In the order of the paths.
    pub fn parts(&self) -> impl Iterator<Item = Result<Part<'a>>> {
        (0..self.paths.len()).map(|index| self.part(index))
    }

    /// A variable whose first axis is that of the rows: those of all parts end to end, in row-major order.
    pub fn values<T, const RANK: usize>(&self, variable: &Variable<T, RANK>) -> Result<Vec<f64>>
    where
        ndarray::Dim<[usize; RANK]>: ndarray::RemoveAxis,
    {
        let mut all = Vec::new();
        for part in self.parts() {
            let part = part?;
            let values = part.result.read(variable)?;
            for &row in &part.rows {
                all.extend(values.index_axis(ndarray::Axis(0), row));
            }
        }
        Ok(all)
    }
}
