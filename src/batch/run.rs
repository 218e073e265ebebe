//! One run: decides which units need work, and gives each thread of the pool one unit at a time.
//!
//! Memory is bounded by the thread count. A thread with no unit left helps the others through rayon's work stealing.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Instant, SystemTime};

use super::folder::{Record, Roster, RunFolder, Stamp, plain_name};
use super::work::Console;
use super::{FORMAT_VERSION, Failure, Method, Plan, STATE_FOLDER, Unit, Work, inputs};
use crate::compute::Backend;
use crate::error::{Error, ErrorKind, Result, contain_panic, require};
use crate::formats::config;

/// Share `index` of `count`, from 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    index: usize,
    count: usize,
}

impl std::str::FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
        let shard = parts.filter(|(index, count)| index < count).map(|(index, count)| Self { index, count });
        shard.ok_or_else(|| Error::settings("expected I/N with I from 0 to N - 1, as in 0/4"))
    }
}

#[derive(Default)]
pub(crate) struct Options {
    pub inputs: Vec<PathBuf>,
    pub output: PathBuf,
    pub shard: Option<Shard>,
    pub dry_run: bool,
    pub force: bool,
    /// Redo results that have been corrected since they were made.
    pub update: bool,
    pub quiet: bool,
}

#[derive(Default)]
pub(crate) struct Summary {
    /// The result files of this shard's units, old and new.
    pub results: Vec<PathBuf>,
    pub failures: usize,
    /// Those made now.
    pub fits: u64,
    report: Vec<String>,
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report.join("\n"))
    }
}

struct Task {
    unit: Unit,
    name: String,
    contested: bool,
}

struct Run<'a> {
    method: &'a dyn Method,
    options: &'a Options,
    backend: &'a Backend,
    settings: String,
    folder: RunFolder,
}

/// Runs a method on the current rayon pool.
pub(crate) fn run(method: &dyn Method, options: &Options, backend: &Backend) -> Result<Summary> {
    let started = Instant::now();
    let run = Run { method, options, backend, settings: method.settings(), folder: RunFolder(options.output.clone()) };
    let memory = options.output.join(STATE_FOLDER).join(method.name());
    let mut plan = Plan { memory, may_write: !options.dry_run, ..Plan::default() };
    let files = inputs::find(&options.inputs, &options.output, &mut plan);
    method.plan(files, &mut plan);
    let units = std::mem::take(&mut plan.units).into_iter().flat_map(|unit| run.as_begun(unit));
    let mut tasks = run.name_units(units.collect());
    require!(!tasks.is_empty() || !plan.failures.is_empty(), "{}", nothing_to_do(method, plan.skipped as u64, &[]));
    let roster = Roster {
        format_version: FORMAT_VERSION,
        started_utc_s: now_utc_s(),
        units: tasks.iter().map(|task| task.name.clone()).collect(),
        outdated: tasks.iter().filter(|task| run.is_outdated(task)).map(|task| task.name.clone()).collect(),
        failures: plan.failures.clone(),
    };
    if let Some(Shard { index, count }) = options.shard {
        let mut turns = 0;
        tasks.retain(|task| {
            turns += usize::from(!task.unit.follows || turns == 0);
            (turns - 1) % count == index
        });
    }
    tasks.iter().try_for_each(|task| run.check_replaceable(&task.name, run.folder.stamp(&task.name).as_ref()))?;

    let console = Console::new(tasks.len(), options.quiet || options.dry_run);
    plan.failures.iter().for_each(|failure| console.failure(failure));
    if options.dry_run {
        return Ok(run.describe(&tasks, &plan));
    }
    run.folder.create()?;
    let absolute = options.inputs.iter().map(|path| std::path::absolute(path).unwrap_or_default());
    run.folder.save_roster(&format!("{} {:?}", method.name(), absolute.collect::<Vec<_>>()), &roster)?;
    let outcomes = run.work_through(&tasks, &console);
    console.close();
    run.warn_of_corrections(&outcomes, &console);
    run.summarise(&outcomes, tasks.len(), &plan, started.elapsed().as_secs_f64())
}

fn now_utc_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

fn nothing_to_do(method: &dyn Method, skipped: u64, unused: &[String]) -> String {
    let skipped = (skipped > 0 || unused.is_empty()).then(|| format!("{skipped} other files skipped"));
    let seen: Vec<String> = unused.iter().cloned().chain(skipped).collect();
    format!(
        "nothing to do: found no observations that `{}` can use ({}){}",
        method.name(),
        seen.join("; "),
        method.advice()
    )
}

/// A result is made of one command's inputs, and is never added to.
fn warn_of_dropped_input(name: &str, old: &Stamp, unit: &Unit, console: &Console) {
    let names: HashSet<_> = unit.paths().map(|path| path.file_name()).collect();
    if let Some(dropped) = old.inputs.lines().find(|input| !names.contains(&Path::new(input).file_name())) {
        console.warn(format_args!(
            "{name}: the result that this replaces was made from {dropped}, which is not among the inputs now; \
             to keep it, give all of them together"
        ));
    }
}

/// The first setting that differs, in words. A key that only one side has is unset, or was added by a later release.
fn first_difference(old: &toml::Table, new: &toml::Table) -> Option<String> {
    old.iter().find_map(|(key, was)| match (was, new.get(key)?) {
        (toml::Value::Table(was), toml::Value::Table(is)) => Some(format!("{key}.{}", first_difference(was, is)?)),
        (was, is) => (was != is).then(|| format!("{key} was {was} and is now {is}")),
    })
}

/// `former` stands in for the keys that `old` lacks. A file that is no result has no settings at all.
fn settings_difference(old: &str, new: &str, former: &str) -> Option<String> {
    let (mut was, old) = (config::parse(former).ok()?, config::parse(old).ok().filter(|old| !old.is_empty())?);
    was.extend(old);
    first_difference(&was, &config::parse(new).ok()?)
}

impl Run<'_> {
    /// The names of the results that the folder has of a unit's former parts.
    fn former_results(&self, unit: &Unit) -> Vec<String> {
        let name = |part: &Unit| {
            let name = self.folder.name(part, false);
            self.folder
                .stamp(&name)
                .is_some_and(|stamp| stamp.key == part.key || stamp.fingerprint == part.fingerprint())
                .then_some(name)
        };
        unit.former.iter().filter_map(name).filter(|name| *name != self.folder.name(unit, false)).collect()
    }

    fn as_begun(&self, unit: Unit) -> Vec<Unit> {
        let is_redone = self.options.update || self.options.force;
        if is_redone || self.former_results(&unit).is_empty() { vec![unit] } else { unit.former }
    }

    fn name_units(&self, units: Vec<Unit>) -> Vec<Task> {
        let mut claims = HashMap::<String, usize>::new();
        // Without regard to case, as some file systems have it.
        units.iter().for_each(|unit| *claims.entry(plain_name(unit).to_lowercase()).or_default() += 1);
        let task = |unit: Unit| {
            let contested = claims[&plain_name(&unit).to_lowercase()] > 1;
            Task { name: self.folder.name(&unit, contested), unit, contested }
        };
        units.into_iter().map(task).collect()
    }

    fn settings_difference(&self, old: &str) -> Option<String> {
        settings_difference(old, &self.settings, self.method.former_settings())
    }

    /// The corrections that a record's results lack.
    fn missed_corrections(&self, record: &Record) -> &'static [&'static str] {
        self.method.corrections().get(record.revision..).filter(|_| !record.results.is_empty()).unwrap_or_default()
    }

    fn is_current(&self, record: &Record, fingerprint: &str) -> bool {
        let is_corrected = !self.options.update || record.revision >= self.method.corrections().len();
        record.fingerprint == fingerprint && self.settings_difference(&record.settings).is_none() && is_corrected
    }

    fn warn_of_corrections(&self, outcomes: &[(Record, bool)], console: &Console) {
        let missed =
            || outcomes.iter().map(|outcome| self.missed_corrections(&outcome.0)).filter(|missed| !missed.is_empty());
        if let Some(most) = missed().max_by_key(|missed| missed.len()) {
            console.warn(format_args!(
                "{} units keep results of an earlier release, which have since been corrected: {}. \
                 To redo them, add --update to this command (or --force, to redo every unit)",
                missed().count(),
                most.join("; ")
            ));
        }
    }

    fn check_replaceable(&self, name: &str, stamp: Option<&Stamp>) -> Result<()> {
        let Some(stamp) = stamp.filter(|_| !self.options.force) else { return Ok(()) };
        let path = self.folder.0.join(RunFolder::result_name(name, 1));
        let advice = "pass --force to replace it, or choose another folder";
        require!(stamp.format_version <= FORMAT_VERSION, "{} was made by a later release; {advice}", path.display());
        match self.settings_difference(&stamp.settings) {
            Some(difference) => Err(Error::settings(format!(
                "{} was made with other settings ({difference}); {advice}",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    /// The record of a unit that needs no more work.
    fn up_to_date(&self, name: &str, fingerprint: &str) -> Option<Record> {
        self.folder.record(name).filter(|record| {
            let same = self.is_current(record, fingerprint);
            let settled = !record.results.is_empty() || record.failures.is_empty();
            !self.options.force && record.finished && settled && same && self.folder.holds(record)
        })
    }

    fn is_outdated(&self, Task { unit, name, .. }: &Task) -> bool {
        self.folder.record(name).is_some_and(|record| !self.is_current(&record, &unit.fingerprint()))
    }

    fn describe(&self, tasks: &[Task], plan: &Plan) -> Summary {
        let line = |task: &Task| {
            let done = self.up_to_date(&task.name, &task.unit.fingerprint()).is_some();
            let result = self.folder.0.join(RunFolder::result_name(&task.name, 1));
            format!("{}  {} -> {}", if done { "done " } else { "to do" }, task.unit.label(), result.display())
        };
        let mut report: Vec<String> = tasks.iter().map(line).collect();
        report.push(format!(
            "dry run: {} units, {} other files skipped; nothing was written",
            tasks.len(),
            plan.skipped
        ));
        Summary { failures: plan.failures.len(), report, ..Summary::default() }
    }

    /// Each unit's record, and whether it was made now. A full disk or a lost GPU stops the handing out of units.
    fn work_through(&self, tasks: &[Task], console: &Console) -> Vec<(Record, bool)> {
        let (next, ended) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let (halted, warned) = (AtomicBool::new(false), AtomicBool::new(false));
        let by_thread = rayon::broadcast(|_| {
            let mut outcomes = Vec::new();
            while let Some(task) = tasks.get(next.fetch_add(1, Relaxed)).filter(|_| !halted.load(Relaxed)) {
                let (record, worked) = self.do_unit(task, console, &halted).unwrap_or_else(|error| {
                    halted.store(true, Relaxed);
                    let failure = Failure { input: task.unit.label(), cause: error.to_string() };
                    console.failure(&failure);
                    (Record { failures: vec![failure], ..Record::default() }, true)
                });
                if let Some(cause) = self.backend.abandoned_gpu().filter(|_| !warned.swap(true, Relaxed)) {
                    console.warn(format_args!("{cause}; the work is done on the CPU instead"));
                }
                console.unit_ended(&task.name, worked, ended.fetch_add(1, Relaxed) + 1, tasks.len());
                outcomes.push((record, worked));
            }
            outcomes
        });
        by_thread.into_iter().flatten().collect()
    }

    fn do_unit(&self, task: &Task, console: &Console, halted: &AtomicBool) -> Result<(Record, bool)> {
        // Another command may have taken the name since the run began.
        let mut name = task.name.clone();
        let _lock = loop {
            let lock = self.folder.lock(&name)?;
            match self.folder.name(&task.unit, task.contested) {
                current if current == name => break lock,
                current => name = current,
            }
        };
        let stamp = self.folder.stamp(&name);
        self.check_replaceable(&name, stamp.as_ref())?;
        let fingerprint = task.unit.fingerprint();
        if let Some(record) = self.up_to_date(&name, &fingerprint) {
            record.failures.iter().for_each(|failure| console.failure(failure));
            return Ok((record, false));
        }
        warn_of_dropped_input(&name, &stamp.unwrap_or_default(), &task.unit, console);
        self.folder.forget_record(&name);
        let started = Instant::now();
        let record = Record {
            format_version: FORMAT_VERSION,
            method: self.method.name().into(),
            revision: self.method.corrections().len(),
            fingerprint,
            settings: self.settings.clone(),
            started_utc_s: now_utc_s(),
            ..Record::default()
        };
        // What a card did before it failed is not trusted either, so such a unit is done again.
        let (outcome, record) = loop {
            let backend = self.backend.view();
            let work = Work {
                backend: &backend,
                console,
                folder: &self.folder,
                unit: &task.unit,
                name: &name,
                record: record.clone().into(),
                steps: 0.into(),
                unnamed_failures: 0.into(),
            };
            let outcome = contain_panic(|| self.method.run(&task.unit, &work));
            if !backend.is_tainted() {
                self.backend.absorb(&backend);
                break (outcome, work.into_record());
            }
        };
        let mut record = Record { finished: outcome.is_ok(), seconds: started.elapsed().as_secs_f64(), ..record };
        if let Err(error) = outcome {
            halted.fetch_or(matches!(error.kind(), ErrorKind::Output | ErrorKind::Device), Relaxed);
            let failure = Failure { input: task.unit.label(), cause: error.to_string() };
            console.failure(&failure);
            record.failures.push(failure);
        }
        for former in self.former_results(&task.unit).iter().filter(|_| record.finished && !record.results.is_empty()) {
            self.folder.remove_parts(former, 1);
            self.folder.forget_record(former);
        }
        match self.folder.save_record(&name, &record) {
            Err(error) if record.finished => Err(error),
            _ => Ok((record, true)),
        }
    }

    fn summarise(&self, outcomes: &[(Record, bool)], units: usize, plan: &Plan, seconds: f64) -> Result<Summary> {
        let records = || outcomes.iter().map(|outcome| &outcome.0);
        let new = |count: fn(&Record) -> u64| -> u64 {
            outcomes.iter().filter(|o| o.1 && o.0.finished).map(|o| count(&o.0)).sum()
        };
        let mut results: Vec<PathBuf> =
            records().flat_map(|r| &r.results).map(|result| self.folder.0.join(&result.0)).collect();
        results.sort();
        let failures = plan.failures.len() + records().map(|record| record.failures.len()).sum::<usize>();
        let skipped = plan.skipped as u64 + records().map(|record| record.skipped).sum::<u64>();
        let mut unused = BTreeMap::<&str, u64>::new();
        records().flat_map(|record| &record.unused).for_each(|(what, count)| *unused.entry(what).or_default() += count);
        let unused: Vec<String> = unused.iter().map(|(what, count)| format!("{count} {what}")).collect();
        require!(
            !results.is_empty() || failures > 0 || self.options.shard.is_some(),
            "{}",
            nothing_to_do(self.method, skipped, &unused)
        );

        let (done, fits) = (new(|record| u64::from(!record.results.is_empty())), new(|record| record.fits));
        let unchanged = outcomes.iter().filter(|(record, worked)| !worked && !record.results.is_empty()).count();
        let mut report = vec![format!(
            "{}: {done} units done, {unchanged} up to date; results in {}",
            self.method.name(),
            self.folder.0.display()
        )];
        if fits > 0 {
            report.push(format!(
                "  {fits} {}, {:.1} % flagged, in {seconds:.2} s ({:.0} a second) on {}, {} threads",
                self.method.items(),
                100.0 * new(|record| record.flagged) as f64 / fits as f64,
                fits as f64 / seconds,
                self.backend.account(),
                rayon::current_num_threads(),
            ));
        }
        let remarks = [
            (new(|record| record.duplicates), "repeats left out"),
            (skipped, "other files skipped"),
            (failures as u64, "failures, named on standard error"),
            ((units - outcomes.len()) as u64, "units not started; the same command will do them"),
        ];
        report.extend(remarks.iter().filter(|remark| remark.0 > 0).map(|(count, what)| format!("  {count} {what}")));
        report.extend(unused.iter().map(|remark| format!("  {remark}")));
        Ok(Summary { results, failures, fits, report })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_newer_setting_differs_only_if_it_departs_from_what_was_done_before() {
        let differs = |new| super::settings_difference("layers = 4", new, "aid = 'none'");
        assert_eq!(differs("layers = 4\naid = 'none'\ntopside = 'guarded'"), None);
        assert_eq!(differs("layers = 4\naid = 'ionex'").unwrap(), "aid was \"none\" and is now \"ionex\"");
    }
}
