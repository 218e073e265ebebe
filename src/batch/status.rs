//! What a run folder's records say: which units are done, waiting or failed, and what they warned of.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use super::Failure;
use super::folder::RunFolder;
use super::record::{Record, Roster};
use crate::error::{Error, Result, require};
use crate::result::FORMAT_VERSION;

/// Failures, warnings and waiting units that the text names; JSON has them all.
const LISTED: usize = 20;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum State {
    /// It may have failures too: inputs of it that could not be read.
    Done,
    /// Not started, at work, interrupted, or out of date.
    Waiting,
    Failed,
}

#[derive(Serialize)]
struct UnitStatus {
    name: String,
    state: State,
    results: Vec<String>,
    fits: u64,
    flagged: u64,
    seconds: f64,
}

#[derive(Serialize)]
struct Warning {
    unit: String,
    message: String,
}

/// The fields are the keys of `status --json`.
#[derive(Serialize)]
pub(crate) struct Status {
    format_version: i32,
    methods: BTreeSet<String>,
    done: usize,
    waiting: usize,
    failed: usize,
    fits: u64,
    flagged: u64,
    flagged_share: f64,
    /// The time during which at least one of the done units was at work.
    seconds: f64,
    fits_per_second: f64,
    failures: Vec<Failure>,
    warnings: Vec<Warning>,
    units: Vec<UnitStatus>,
}

/// The length of the union of the records' times, so that shards count once and pauses not at all.
fn busy_s(records: &[&Record]) -> f64 {
    let mut spans: Vec<(f64, f64)> = records.iter().map(|r| (r.started_utc_s, r.started_utc_s + r.seconds)).collect();
    spans.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut sum_s = 0.0;
    let mut reached_s = 0.0;
    for (start_s, end_s) in spans {
        sum_s += (end_s - start_s.max(reached_s)).max(0.0);
        reached_s = end_s.max(reached_s);
    }
    sum_s
}

impl Status {
    pub fn of(path: &Path) -> Result<Self> {
        let folder = RunFolder(path.into());
        let no_run = |error| Error::settings(format!("{}: no run has been started here ({error})", path.display()));
        let mut failures = Vec::new();
        let rosters: BTreeMap<String, Roster> = folder.all(".run.json", &mut failures).map_err(no_run)?;
        let records: BTreeMap<String, Record> = folder.all(".unit.json", &mut failures).map_err(no_run)?;
        let rosters = || rosters.values();
        let mut versions = rosters().map(|r| r.format_version).chain(records.values().map(|r| r.format_version));
        require!(
            versions.all(|version| version <= FORMAT_VERSION),
            "{} was written by a later release",
            path.display()
        );

        let outdated: BTreeSet<&String> = rosters()
            .flat_map(|roster| {
                let not_redone =
                    |name: &&String| records.get(*name).is_some_and(|r| r.started_utc_s < roster.started_utc_s);
                roster.outdated.iter().filter(not_redone)
            })
            .collect();
        let mut names: BTreeSet<&String> = rosters().flat_map(|roster| &roster.units).chain(records.keys()).collect();
        names.retain(|name| records.contains_key(*name) || !folder.is_retired(name));
        failures.extend(rosters().flat_map(|roster| roster.failures.clone()));
        let nothing = Record::default();
        let mut units = Vec::new();
        let mut done = Vec::new();
        let general = BTreeSet::from_iter(rosters().flat_map(|roster| roster.warnings.iter().cloned()));
        let mut warnings = Vec::from_iter(general.into_iter().map(|message| Warning { unit: "all".into(), message }));
        for name in names {
            let is_outdated = |record: &Record| outdated.contains(name) && !record.has_failed();
            let current = records.get(name).filter(|record| !is_outdated(record) && folder.holds(record));
            let state = match current {
                None => State::Waiting,
                Some(record) if record.has_failed() => State::Failed,
                Some(_) => State::Done,
            };
            let record @ &Record { fits, flagged, seconds, .. } = current.unwrap_or(&nothing);
            done.extend((state == State::Done).then_some(record));
            failures.extend_from_slice(&record.failures);
            warnings.extend(
                record.warnings_in(path).map(|message| Warning { unit: name.clone(), message: message.clone() }),
            );
            let results = record.results.iter().map(|result| result.0.clone()).collect();
            units.push(UnitStatus { name: name.clone(), state, results, fits, flagged, seconds });
        }
        let mut seen = BTreeSet::new();
        failures.retain(|failure| seen.insert((failure.input.clone(), failure.cause.clone())));
        let count = |state| units.iter().filter(|unit| unit.state == state).count();
        let fits: u64 = done.iter().map(|record| record.fits).sum();
        let flagged: u64 = done.iter().map(|record| record.flagged).sum();
        let seconds = busy_s(&done);
        Ok(Self {
            format_version: FORMAT_VERSION,
            methods: records.values().map(|record| record.method.clone()).collect(),
            done: done.len(),
            waiting: count(State::Waiting),
            failed: count(State::Failed),
            fits,
            flagged,
            flagged_share: flagged as f64 / fits.max(1) as f64,
            seconds,
            fits_per_second: if seconds > 0.0 { fits as f64 / seconds } else { 0.0 },
            failures,
            warnings,
            units,
        })
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { done, waiting, failed, fits, seconds, fits_per_second, .. } = self;
        if !self.methods.is_empty() {
            write!(f, "{}: ", Vec::from_iter(self.methods.iter().cloned()).join(" and "))?;
        }
        write!(f, "{done} units done, {waiting} waiting, {failed} failed")?;
        if *fits > 0 {
            let share = 100.0 * self.flagged_share;
            write!(
                f,
                "\n{fits} fits, {share:.1} % flagged, in {seconds:.1} s of work ({fits_per_second:.0} a second)"
            )?;
        }
        let waiting = self.units.iter().filter(|unit| unit.state == State::Waiting).map(|unit| unit.name.clone());
        let failures = self.failures.iter().map(|Failure { input, cause }| format!("{input}: {cause}"));
        let warnings = self.warnings.iter().map(|Warning { unit, message }| format!("{unit}: {message}"));
        let lists: [(&str, Vec<String>); 3] =
            [("Waiting", waiting.collect()), ("Failures", failures.collect()), ("Warnings", warnings.collect())];
        for (title, lines) in lists {
            if !lines.is_empty() {
                write!(f, "\n\n{title}:\n  {}", lines[..lines.len().min(LISTED)].join("\n  "))?;
            }
            if lines.len() > LISTED {
                write!(f, "\n  and {} more; --json lists them all", lines.len() - LISTED)?;
            }
        }
        Ok(())
    }
}
