//! How a new result stands to an earlier one, by their rows: whether it has them all, and what it has lost.

use std::collections::HashSet;
use std::path::PathBuf;

use super::schema::{Declaration, Schema};
use super::span::Span;
use super::stored::Stored;
use super::subject::{Subject, benefits_in, versions_in};
use crate::error::Result;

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
