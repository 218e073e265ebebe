//! What a run says when it ends.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use super::record::Record;
use super::review::Current;
use super::work::Console;
use super::{About, Plan};
use crate::compute::Backend;
use crate::error::{Result, require};

#[derive(Default)]
pub(crate) struct Summary {
    /// The result files of this shard's units, old and new.
    pub results: Vec<PathBuf>,
    pub failures: usize,
    /// Those made now.
    pub fits: u64,
    report: Vec<String>,
}

impl Summary {
    /// `report` has a line for each unit.
    pub(super) fn of_dry_run(mut report: Vec<String>, plan: &Plan) -> Self {
        report.push(format!(
            "dry run: {} units, {} other files skipped; nothing was written",
            report.len(),
            plan.skipped
        ));
        Self { failures: plan.failures.len(), report, ..Self::default() }
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report.join("\n"))
    }
}

pub(super) fn nothing_to_do(about: &About, skipped: u64, unused: &[String]) -> String {
    let skipped = (skipped > 0 || unused.is_empty()).then(|| format!("{skipped} other files skipped"));
    let seen: Vec<String> = unused.iter().cloned().chain(skipped).collect();
    format!(
        "nothing to do: found no observations that `{}` can use ({}){}",
        about.schema.method,
        seen.join("; "),
        about.advice
    )
}

/// What became of a unit in this run.
pub(super) struct Outcome {
    record: Record,
    /// Whether it was worked on, and not found to be up to date.
    pub is_new: bool,
    /// A file that the result was made from, and that the unit lacks.
    lost: Option<String>,
    follows_former_advice: bool,
}

impl Outcome {
    /// The list of its inputs, which may be long, is not held.
    pub fn new(record: Record) -> Self {
        Self { record: Record { inputs: Vec::new(), ..record }, is_new: true, lost: None, follows_former_advice: false }
    }

    pub fn kept(Current { record, lost, follows_former_advice, .. }: Current) -> Self {
        Self { is_new: false, lost, follows_former_advice, ..Self::new(record) }
    }
}

pub(super) struct Tally<'a> {
    pub about: &'static About,
    pub folder: &'a Path,
    pub plan: &'a Plan,
    /// Those of this shard. A run that was halted has fewer outcomes.
    pub units: usize,
    pub outcomes: Vec<Outcome>,
}

impl Tally<'_> {
    fn records(&self) -> impl Iterator<Item = &Record> {
        self.outcomes.iter().map(|outcome| &outcome.record)
    }

    /// Those of the units that were up to date.
    fn kept(&self) -> impl Iterator<Item = &Record> {
        self.outcomes.iter().filter(|outcome| !outcome.is_new).map(|outcome| &outcome.record)
    }

    /// A sum over the units that were finished now.
    fn new_sum(&self, count: fn(&Record) -> u64) -> u64 {
        let finished = self.outcomes.iter().filter(|outcome| outcome.is_new && outcome.record.finished);
        finished.map(|outcome| count(&outcome.record)).sum()
    }

    /// Warns of what is amiss with results that were kept.
    pub fn remind(&self, console: &Console) {
        let warned = self.kept().filter(|record| record.warnings_in(self.folder).next().is_some()).count();
        if warned > 0 {
            console.warn(format_args!(
                "{warned} units that were up to date have warnings; `heaviside status {}` lists them",
                self.folder.display()
            ));
        }
        let lost: Vec<&String> = self.outcomes.iter().filter_map(|outcome| outcome.lost.as_ref()).collect();
        if let Some(first) = lost.iter().min() {
            console.warn(format_args!(
                "{} units keep results that were made from more files than they have now, such as {first} as it \
                 was then; --force redoes them without those",
                lost.len()
            ));
        }
        let advised = self.outcomes.iter().filter(|outcome| outcome.follows_former_advice).count();
        if advised > 0 {
            console.warn(format_args!(
                "{advised} units keep results of what `recommended` used to advise; --update moves them on"
            ));
        }
        let corrections = self.about.corrections;
        let behind =
            || self.records().filter(|record| !record.results.is_empty() && record.revision < corrections.len());
        if let Some(oldest) = behind().map(|record| record.revision).min() {
            console.warn(format_args!(
                "{} units keep results of an earlier release, which have since been corrected: {}. \
                 To redo them, add --update to this command (or --force, to redo every unit)",
                behind().count(),
                corrections[oldest..].join("; ")
            ));
        }
    }

    pub fn summarise(&self, is_shard: bool, seconds: f64, backend: &Backend) -> Result<Summary> {
        let files = self.records().flat_map(|record| &record.results);
        let mut results: Vec<PathBuf> = files.map(|(name, _)| self.folder.join(name)).collect();
        results.sort();
        results.dedup();
        let failures = self.plan.failures.len() + self.records().map(|record| record.failures.len()).sum::<usize>();
        let skipped = self.plan.skipped as u64 + self.records().map(|record| record.skipped).sum::<u64>();
        let mut unused = BTreeMap::<&str, u64>::new();
        for (what, count) in self.records().flat_map(|record| &record.unused) {
            *unused.entry(what).or_default() += count;
        }
        let unused: Vec<String> = unused.iter().map(|(what, count)| format!("{count} {what}")).collect();
        require!(!results.is_empty() || failures > 0 || is_shard, "{}", nothing_to_do(self.about, skipped, &unused));

        let done = self.new_sum(|record| u64::from(!record.results.is_empty()));
        let unchanged = self.kept().filter(|record| !record.results.is_empty()).count();
        let fits = self.new_sum(|record| record.fits);
        let mut report = vec![format!(
            "{}: {done} units done, {unchanged} up to date; results in {}",
            self.about.schema.method,
            self.folder.display()
        )];
        if fits > 0 {
            report.push(format!(
                "  {fits} {}, {:.1} % flagged, in {seconds:.2} s ({:.0} a second) on {}, {} threads",
                self.about.items,
                100.0 * self.new_sum(|record| record.flagged) as f64 / fits as f64,
                fits as f64 / seconds,
                backend.account(),
                rayon::current_num_threads(),
            ));
        }
        let remarks = [
            (self.new_sum(|record| record.duplicates), "repeats left out"),
            (skipped, "other files skipped"),
            (failures as u64, "failures, named on standard error"),
            ((self.units - self.outcomes.len()) as u64, "units not started; the same command will do them"),
        ];
        report.extend(remarks.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("  {count} {what}")));
        report.extend(unused.iter().map(|remark| format!("  {remark}")));
        Ok(Summary { results, failures, fits, report })
    }
}
