//! One run: decides which units need work, and gives each thread of the pool one unit at a time.
//!
//! Memory is bounded by the thread count. A thread with no unit left helps the others through rayon's work stealing.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Instant, SystemTime};

use super::folder::{Occupant, Record, Roster, RunFolder};
use super::ground::Ground;
use super::summary::{Outcome, Summary, Tally, nothing_to_do};
use super::task::Task;
use super::work::Console;
use super::{About, Failure, Plan, Work};
use crate::compute::Backend;
use crate::error::{Error, ErrorKind, Result, contain_panic, require};
use crate::formats::config;
use crate::result::FORMAT_VERSION;

const REPLACE: &str = "pass --force to replace it, or choose another folder";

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

/// A task, and the name of its result.
struct Named<'a> {
    task: Task<'a>,
    name: String,
    /// Whether another task of the run has the same stem.
    contested: bool,
}

pub(super) struct Run<'a> {
    about: &'static About,
    options: &'a Options,
    backend: &'a Backend,
    folder: RunFolder,
    started: Instant,
}

fn now_utc_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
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
    let mut was = config::parse(former).ok()?;
    was.extend(config::parse(old).ok().filter(|old| !old.is_empty())?);
    first_difference(&was, &config::parse(new).ok()?)
}

impl<'a> Run<'a> {
    pub fn new(about: &'static About, options: &'a Options, backend: &'a Backend) -> Self {
        Self { about, options, backend, folder: RunFolder(options.output.clone()), started: Instant::now() }
    }

    pub fn carry_out(&self, tasks: Vec<Task>, plan: &Plan) -> Result<Summary> {
        let mut tasks = self.name_all(tasks.into_iter().flat_map(|task| self.as_begun(task)).collect());
        require!(
            !tasks.is_empty() || !plan.failures.is_empty(),
            "{}",
            nothing_to_do(self.about, plan.skipped as u64, &[])
        );
        let roster = Roster {
            format_version: FORMAT_VERSION,
            started_utc_s: now_utc_s(),
            units: tasks.iter().map(|named| named.name.clone()).collect(),
            outdated: tasks.iter().filter(|named| self.is_outdated(named)).map(|named| named.name.clone()).collect(),
            failures: plan.failures.clone(),
        };
        if let Some(Shard { index, count }) = self.options.shard {
            let mut turns = 0;
            tasks.retain(|named| {
                turns += usize::from(!named.task.follows || turns == 0);
                (turns - 1) % count == index
            });
        }
        for Named { task, name, .. } in &tasks {
            self.check_replaceable(task, name, self.folder.occupant(name).as_ref())?;
        }

        let console = Console::new(tasks.len(), self.options.quiet || self.options.dry_run);
        plan.failures.iter().for_each(|failure| console.failure(failure));
        if self.options.dry_run {
            return Ok(Summary::of_dry_run(tasks.iter().map(|named| self.describe(named)).collect(), plan));
        }
        self.folder.create()?;
        let absolute = self.options.inputs.iter().map(|path| std::path::absolute(path).unwrap_or_default());
        self.folder.save_roster(&format!("{} {:?}", self.about.name, absolute.collect::<Vec<_>>()), &roster)?;
        let outcomes = self.work_through(&tasks, &console);
        console.close();
        let tally = Tally { about: self.about, folder: &self.folder.0, plan, units: tasks.len(), outcomes };
        tally.remind(&console);
        tally.summarise(self.options.shard.is_some(), self.started.elapsed().as_secs_f64(), self.backend)
    }

    /// The names of the results that the folder has of a unit's former parts.
    fn former_results(&self, task: &Task) -> Vec<String> {
        let mut names = Vec::new();
        for former in &task.former {
            let name = self.folder.name(former, false);
            let is_there = self.folder.occupant(&name).is_some_and(|occupant| occupant.is_of(former, true));
            if is_there && name != self.folder.name(task, false) {
                names.push(name);
            }
        }
        names
    }

    fn as_begun<'t>(&self, task: Task<'t>) -> Vec<Task<'t>> {
        let is_redone = self.options.update || self.options.force;
        if is_redone || self.former_results(&task).is_empty() { vec![task] } else { task.former }
    }

    fn name_all<'t>(&self, tasks: Vec<Task<'t>>) -> Vec<Named<'t>> {
        // Without regard to case, as some file systems have it.
        let mut claims = HashMap::<String, usize>::new();
        for task in &tasks {
            *claims.entry(task.plain_name().to_lowercase()).or_default() += 1;
        }
        let named = |task: Task<'t>| {
            let contested = claims[&task.plain_name().to_lowercase()] > 1;
            Named { name: self.folder.name(&task, contested), task, contested }
        };
        tasks.into_iter().map(named).collect()
    }

    fn settings_difference(&self, old: &str, task: &Task) -> Option<String> {
        settings_difference(old, &task.settings(), self.about.former_settings)
    }

    fn is_current(&self, record: &Record, task: &Task, fingerprint: &str) -> bool {
        let is_corrected = !self.options.update || record.revision >= self.about.corrections.len();
        record.fingerprint == fingerprint && self.settings_difference(&record.settings, task).is_none() && is_corrected
    }

    fn check_replaceable(&self, task: &Task, name: &str, occupant: Option<&Occupant>) -> Result<()> {
        let Some(Occupant { origin, .. }) = occupant.filter(|_| !self.options.force) else { return Ok(()) };
        let path = self.folder.result_path(name);
        require!(origin.format_version <= FORMAT_VERSION, "{} was made by a later release; {REPLACE}", path.display());
        match self.settings_difference(&origin.settings, task) {
            Some(difference) => Err(Error::settings(format!(
                "{} was made with other settings ({difference}); {REPLACE}",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    /// The record of a unit that needs no more work.
    fn up_to_date(&self, task: &Task, name: &str, fingerprint: &str, ground: &Ground) -> Option<Record> {
        let record = self.folder.record(name).ok()??;
        let is_settled = record.finished && (!record.results.is_empty() || record.failures.is_empty());
        let is_whole = self.folder.holds(&record) && ground.is_sound();
        (!self.options.force && is_settled && is_whole && self.is_current(&record, task, fingerprint)).then_some(record)
    }

    fn is_outdated(&self, Named { task, name, .. }: &Named) -> bool {
        matches!(self.folder.record(name), Ok(Some(record)) if !self.is_current(&record, task, &task.fingerprint()))
    }

    /// A line of a dry run.
    fn describe(&self, Named { task, name, .. }: &Named) -> String {
        let is_done =
            self.up_to_date(task, name, &task.fingerprint(), &Ground::survey(&self.folder, task, name)).is_some();
        let state = if is_done { "done " } else { "to do" };
        format!("{state}  {} -> {}", task.sources.label, self.folder.result_path(name).display())
    }

    /// A full disk or a lost GPU stops the handing out of units.
    fn work_through(&self, tasks: &[Named], console: &Console) -> Vec<Outcome> {
        let next = AtomicUsize::new(0);
        let ended = AtomicUsize::new(0);
        let halted = AtomicBool::new(false);
        let warned = AtomicBool::new(false);
        let by_thread = rayon::broadcast(|_| {
            let mut outcomes = Vec::new();
            while let Some(named) = tasks.get(next.fetch_add(1, Relaxed)).filter(|_| !halted.load(Relaxed)) {
                let outcome = self.do_unit(named, console, &halted).unwrap_or_else(|error| {
                    halted.store(true, Relaxed);
                    let failure = Failure::new(&named.task.sources.label, &error);
                    console.failure(&failure);
                    Outcome { record: Record { failures: vec![failure], ..Record::default() }, is_new: true }
                });
                if let Some(cause) = self.backend.abandoned_gpu().filter(|_| !warned.swap(true, Relaxed)) {
                    console.warn(format_args!("{cause}; the work is done on the CPU instead"));
                }
                console.unit_ended(&named.name, outcome.is_new, ended.fetch_add(1, Relaxed) + 1, tasks.len());
                outcomes.push(outcome);
            }
            outcomes
        });
        by_thread.into_iter().flatten().collect()
    }

    fn do_unit(
        &self,
        Named { task, name, contested }: &Named,
        console: &Console,
        halted: &AtomicBool,
    ) -> Result<Outcome> {
        // Another command may have taken the name since the run began.
        let mut name = name.clone();
        let _lock = loop {
            let lock = self.folder.lock(&name)?;
            match self.folder.name(task, *contested) {
                current if current == name => break lock,
                current => name = current,
            }
        };
        let ground = Ground::survey(&self.folder, task, &name);
        self.check_replaceable(task, &name, ground.first.as_ref())?;
        let fingerprint = task.fingerprint();
        if let Some(record) = self.up_to_date(task, &name, &fingerprint, &ground) {
            record.failures.iter().for_each(|failure| console.failure(failure));
            return Ok(Outcome { record, is_new: false });
        }
        let started = Instant::now();
        let mut record = Record {
            format_version: FORMAT_VERSION,
            method: self.about.name.into(),
            revision: self.about.corrections.len(),
            key: task.sources.key.clone(),
            fingerprint,
            settings: task.settings(),
            started_utc_s: now_utc_s(),
            ..Record::default()
        };
        let outcome = if let Some(obstacle) = ground.obstacles.first().filter(|_| !self.options.force) {
            Err(Error::input(format!("{obstacle}; {REPLACE}")))
        } else {
            record.warnings = ground.notices(&self.folder, task, &name);
            record.warnings.iter().for_each(|notice| console.warn(format_args!("{name}: {notice}")));
            // The record of a damaged result is all that shows whose it is, so it stays until both are replaced.
            if ground.is_sound() {
                self.folder.forget_record(&name);
            }
            self.work_on(task, &name, &mut record, console)
        };
        record.finished = outcome.is_ok();
        record.seconds = started.elapsed().as_secs_f64();
        if let Err(error) = outcome {
            halted.fetch_or(matches!(error.kind(), ErrorKind::Output | ErrorKind::Device), Relaxed);
            let failure = Failure::new(&task.sources.label, &error);
            console.failure(&failure);
            record.failures.push(failure);
        }
        if record.finished && !record.results.is_empty() {
            self.retire_predecessors(task, &name);
        }
        match self.folder.save_record(&name, &record) {
            Err(error) if record.finished => Err(error),
            _ => Ok(Outcome { record, is_new: true }),
        }
    }

    /// Removes what a unit's new result makes obsolete under other names.
    fn retire_predecessors(&self, task: &Task, name: &str) {
        for former in self.former_results(task) {
            self.folder.remove_parts(&former, 1);
            self.folder.forget_record(&former);
        }
        let plain = task.plain_name();
        if plain != name && matches!(self.folder.record(&plain), Ok(Some(record)) if record.key == task.sources.key) {
            self.folder.forget_record(&plain);
        }
    }

    /// Hands a unit to its method, which adds to the record.
    fn work_on(&self, task: &Task, name: &str, record: &mut Record, console: &Console) -> Result<()> {
        // What a card did before it failed is not trusted either, so such a unit is done again.
        loop {
            let backend = self.backend.view();
            let work = Work {
                backend: &backend,
                console,
                folder: &self.folder,
                task,
                name,
                record: record.clone().into(),
                steps: 0.into(),
                unnamed_failures: 0.into(),
            };
            let outcome = contain_panic(|| (task.run)(&work));
            if !backend.is_tainted() {
                self.backend.absorb(&backend);
                *record = work.into_record();
                return outcome;
            }
        }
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
