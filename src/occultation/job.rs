//! Occultations as a batch method. A unit is an archive, a table, or a folder's loose files.

use std::collections::HashMap;

use super::problem::Problem;
use super::read::{self, Identity};
use super::settings::Settings;
use super::{solve, write};
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::error::Result;
use crate::formats::netcdf::is_netcdf;
use crate::formats::{config, unexpected};

/// The share of a unit's time that goes to reading, for the progress bar.
const READING_SHARE: f64 = 0.15;

impl Method for Settings {
    fn name(&self) -> &'static str {
        "occultation"
    }

    fn items(&self) -> &'static str {
        "profiles"
    }

    fn settings(&self) -> String {
        config::to_toml(self)
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) {
        let mut loose = Vec::new();
        for file in files {
            let marked = read::is_marked(&file.name());
            match file.open() {
                Ok(stream) if stream.is_archive() || read::SCHEMA.recognises(stream.head()) => {
                    plan.units.push(Unit::of_file(file))
                }
                Ok(stream) if is_netcdf(stream.head()) && !file.is_result() => loose.push(file),
                Ok(stream) => {
                    plan.reject(&file, marked && !is_netcdf(stream.head()), &unexpected(stream.head(), read::EXPECTED))
                }
                Err(error) => plan.reject(&file, marked, &error),
            }
        }
        plan.units.extend(Unit::by_folder(loose));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let mut found = Vec::new();
        for file in &unit.files {
            work.read_members(file, "occultation data", &mut |name, label, stream| {
                let Some(events) = read::read(name, stream)? else { return Ok(false) };
                for event in events {
                    let prepared = event.and_then(|event| match Problem::new(&event.occultation, self) {
                        Ok(problem) => Ok(Found { problem, identity: event.identity, file_name: name.into() }),
                        Err(error) => Err(error.within(&event.occultation.id)),
                    });
                    prepared.map_or_else(|error| work.fail(label, &error), |prepared| found.push(prepared));
                }
                Ok(true)
            });
            work.advance(READING_SHARE / unit.files.len() as f64);
        }
        let count = found.len();
        let problems = without_repeats(found);
        work.count_duplicates(count - problems.len());
        if problems.is_empty() {
            return Ok(());
        }
        let advance = |done: usize| work.advance((1.0 - READING_SHARE) * done as f64 / problems.len() as f64);
        let profiles = solve::solve(&problems, self, work.backend, &advance)?;
        drop(problems);
        work.count_fits(profiles.len(), profiles.iter().filter(|profile| profile.quality != 0).count());
        let dataset = write::dataset(&profiles, self);
        drop(profiles);
        work.write(dataset)
    }
}

struct Found {
    problem: Problem,
    identity: Identity,
    file_name: String,
}

/// Of the copies of an occultation, keeps the longest, and of equals the last by file name: the latest processing.
/// The result is in order of id.
fn without_repeats(mut found: Vec<Found>) -> Vec<Problem> {
    found.sort_by(|a, b| (b.problem.samples, &b.file_name).cmp(&(a.problem.samples, &a.file_name)));
    let mut spans_by_link = HashMap::<String, Vec<(f64, f64)>>::new();
    let mut kept = Vec::new();
    for Found { problem, identity: Identity { link, span_s }, .. } in found {
        let spans = spans_by_link.entry(link).or_default();
        if spans.iter().all(|other| other.1 <= span_s.0 || span_s.1 <= other.0) {
            spans.push(span_s);
            kept.push(problem);
        }
    }
    kept.sort_by(|a, b| a.id.cmp(&b.id));
    kept
}
