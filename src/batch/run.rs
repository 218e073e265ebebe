//! One run: decides which units need work, and gives each thread of the pool one unit at a time.
//!
//! Memory is bounded by the thread count. A thread with no unit left helps the others through rayon's work stealing.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Instant, SystemTime};

use super::earlier::{Earlier, Listing};
use super::folder::RunFolder;
use super::ground::Ground;
use super::inventory::Inventory;
use super::record::{Record, Roster};
use super::review::{Current, REPLACE, Review};
use super::summary::{Outcome, Summary, Tally, nothing_to_do};
use super::task::{Files, Task};
use super::work::{Console, Work};
use super::{About, Failure, Options, Plan, Shard, settings};
use crate::compute::Backend;
use crate::error::{Error, ErrorKind, Result, contain_panic, require};
use crate::formats::config;
use crate::result::FORMAT_VERSION;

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
    folder: &'a RunFolder,
    review: Review<'a>,
    started: Instant,
}

fn now_utc_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

impl<'a> Run<'a> {
    pub fn new(about: &'static About, options: &'a Options, folder: &'a RunFolder, backend: &'a Backend) -> Self {
        let review = Review { about, options, folder, listing: Listing::of(folder) };
        Self { about, options, backend, folder, review, started: Instant::now() }
    }

    pub fn carry_out(&self, tasks: Vec<Task>, plan: &Plan) -> Result<Summary> {
        let mut tasks = self.name_all(tasks.into_iter().flat_map(|task| self.as_begun(task)).collect());
        require!(
            !tasks.is_empty() || !plan.failures.is_empty(),
            "{}",
            nothing_to_do(self.about, plan.skipped as u64, &[])
        );
        let roster = self.roster(&tasks, plan);
        if let Some(Shard { index, count }) = self.options.shard {
            let mut turns = 0;
            tasks.retain(|named| {
                turns += usize::from(!named.task.follows || turns == 0);
                (turns - 1) % count == index
            });
        }
        for Named { task, name, .. } in &tasks {
            for name in self.review.former_results(task).iter().chain([name]) {
                self.review.check_replaceable(task, name, self.folder.occupant(name).as_ref())?;
            }
        }

        let console = Console::new(tasks.len(), self.options.quiet || self.options.dry_run);
        plan.failures.iter().for_each(|failure| console.failure(failure));
        roster.warnings.iter().for_each(|warning| console.warn(warning));
        if self.options.dry_run {
            return Ok(Summary::of_dry_run(tasks.iter().map(|named| self.describe(named)).collect(), plan));
        }
        self.folder.create()?;
        let method = self.about.schema.method;
        self.options.advice.iter().try_for_each(|advice| advice.save(&self.folder.0, method))?;
        self.folder.save_roster(&self.command(), &roster)?;
        let outcomes = self.work_through(&tasks, &console);
        console.close();
        let tally = Tally { about: self.about, folder: &self.folder.0, plan, units: tasks.len(), outcomes };
        tally.remind(&console);
        tally.summarise(self.options.shard.is_some(), self.started.elapsed().as_secs_f64(), self.backend)
    }

    /// What tells this command's roster from those of others.
    fn command(&self) -> String {
        let absolute = self.options.inputs.iter().map(|path| std::path::absolute(path).unwrap_or_default());
        format!("{} {:?}", self.about.schema.method, absolute.collect::<Vec<_>>())
    }

    /// A warning of the results that this command made before, from files which are still given and no longer yield them.
    fn left_behind(&self, roster: &Roster, files: &Files) -> Option<String> {
        let units: HashSet<&String> = roster.units.iter().collect();
        let is_left = |name: &String| {
            let record = (!units.contains(name)).then(|| self.folder.record(name).ok()?).flatten();
            let has_its_files = |record: &Record| record.own_paths().any(|path| files.given.contains(path));
            record.is_some_and(|record| record.is_share && !record.results.is_empty() && has_its_files(&record))
        };
        let left: Vec<String> = self.folder.roster(&self.command())?.units.into_iter().filter(is_left).collect();
        let path = self.folder.result_path(left.first()?);
        let others = if left.len() > 1 { format!(", and so are {} more", left.len() - 1) } else { String::new() };
        Some(format!(
            "{} is kept though its files have changed and no longer give it{others}; delete what was wrong",
            path.display()
        ))
    }

    fn roster(&self, tasks: &[Named], plan: &Plan) -> Roster {
        let mut roster = Roster {
            format_version: FORMAT_VERSION,
            started_utc_s: now_utc_s(),
            failures: plan.failures.clone(),
            warnings: plan.warnings.clone(),
            ..Roster::default()
        };
        for Named { task, name, .. } in tasks {
            let now = OnceCell::new();
            match self.review.current(task, name, || now.get_or_init(|| Inventory::take(task))) {
                Some(current) => roster.units.push(current.name),
                None => {
                    roster.units.push(name.clone());
                    roster.outdated.extend(self.folder.record(name).ok().flatten().map(|_| name.clone()));
                }
            }
        }
        let left_behind = tasks.first().and_then(|named| self.left_behind(&roster, named.task.files));
        roster.warnings.extend(left_behind);
        let chosen = tasks.first().and_then(|named| config::parse(&named.task.settings()).ok()).unwrap_or_default();
        if let Some(difference) = settings::first_difference(&self.options.recorded_choices, &chosen) {
            roster.warnings.push(format!("the settings record a file that only a flag can give: {difference}"));
        }
        roster
    }

    fn as_begun<'t>(&self, task: Task<'t>) -> Vec<Task<'t>> {
        let is_redone = self.options.update || self.options.force;
        if is_redone || self.review.former_results(&task).is_empty() { vec![task] } else { task.former }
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

    /// The result of a unit that needs no more work.
    fn up_to_date(&self, name: &str, now: &Inventory, ground: &Ground) -> Option<Current> {
        let may_stay = !self.options.force && ground.is_sound();
        may_stay.then(|| self.review.current(now.task, name, || now))?
    }

    /// A line of a dry run.
    fn describe(&self, Named { task, name, .. }: &Named) -> String {
        let current = self.up_to_date(name, &Inventory::take(task), &Ground::survey(self.folder, task, name));
        let (state, name) = current.as_ref().map_or(("to do", name), |current| ("done ", &current.name));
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
                    Outcome::new(Record { failures: vec![failure], ..Record::default() })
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
        let ground = Ground::survey(self.folder, task, &name);
        self.review.check_replaceable(task, &name, ground.first.as_ref())?;
        let now = Inventory::take(task);
        if let Some(mut current) = self.up_to_date(&name, &now, &ground) {
            current.record.failures.iter().for_each(|failure| console.failure(failure));
            if current.name == name {
                self.review.refresh(&mut current, &now);
            }
            return Ok(Outcome::kept(current));
        }

        let started = Instant::now();
        let mut record = self.blank_record(&now);
        let recorded = self.folder.record(&name).ok().flatten().unwrap_or_default().inputs;
        let inputs = now.ingredients(&recorded);
        self.folder.revive(&name);
        let outcome = match ground.obstacles.first().filter(|_| !self.options.force) {
            Some(obstacle) => Err(Error::input(format!("{obstacle}; {REPLACE}"))),
            None => self.redo(&name, &now, &ground, &mut record, console),
        };
        record.inputs.extend_from_slice(inputs);
        record.finished = outcome.is_ok();
        record.seconds = started.elapsed().as_secs_f64();
        if let Err(error) = outcome {
            halted.fetch_or(matches!(error.kind(), ErrorKind::Output | ErrorKind::Device), Relaxed);
            let failure = Failure::new(&task.sources.label, &error);
            console.failure(&failure);
            record.failures.push(failure);
        }
        self.review.note(&name, &record);
        match self.folder.save_record(&name, &record) {
            Err(error) if record.finished => Err(error),
            _ => Ok(Outcome::new(record)),
        }
    }

    fn blank_record(&self, now: &Inventory) -> Record {
        let sources = now.task.sources;
        Record {
            format_version: FORMAT_VERSION,
            method: self.about.schema.method.into(),
            revision: self.about.corrections.len(),
            key: sources.key.clone(),
            family: sources.family.as_ref().map(|family| family.key.clone()),
            is_share: sources.is_share,
            fingerprint: now.fingerprint.clone(),
            settings: now.task.settings(),
            started_utc_s: now_utc_s(),
            ..Record::default()
        }
    }

    /// Makes a unit's result, and deals with those that it had before.
    fn redo(&self, name: &str, now: &Inventory, ground: &Ground, record: &mut Record, console: &Console) -> Result<()> {
        let task = now.task;
        let warn = |record: &mut Record, notice: String| {
            console.warn(format_args!("{name}: {notice}"));
            record.warnings.push(notice);
        };
        ground.notices(self.folder, task, name).into_iter().for_each(|notice| warn(record, notice));

        // What cannot be opened, or is in the way and forced out, is simply replaced.
        let can_give_way = ground.obstacles.is_empty() && ground.first.as_ref().is_some_and(|old| old.fault.is_none());
        let replaced = Mutex::new(None);
        let make_room = || {
            let mut replaced = replaced.lock().unwrap_or_else(PoisonError::into_inner);
            if can_give_way && replaced.is_none() {
                let earlier = Earlier::open(self.folder, name, task.schema);
                *replaced = earlier.map(|earlier| earlier.give_way(self.folder, task)).transpose()?;
            }
            self.folder.remove_parts(name, 2);
            self.folder.forget_record(name);
            Ok(())
        };
        let outcome = self.work_on(task, name, &make_room, record, console);
        if record.results.is_empty() {
            if outcome.is_err() || !record.failures.is_empty() {
                if can_give_way {
                    warn(record, "it failed, so its earlier result is kept".into());
                }
                return outcome;
            }
            make_room()?;
            self.folder.remove_parts(name, 1);
        }
        outcome?;
        let replaced = replaced.into_inner().unwrap_or_else(PoisonError::into_inner);
        let said = record.warnings.len();
        self.review.retire(name, record, now, replaced);
        record.warnings_in(&self.folder.0).skip(said).for_each(|notice| console.warn(format_args!("{name}: {notice}")));
        let plain = task.plain_name();
        if plain != name && matches!(self.folder.record(&plain), Ok(Some(record)) if record.key == task.sources.key) {
            self.folder.forget_record(&plain);
        }
        Ok(())
    }

    /// Hands a unit to its method, which adds to the record.
    fn work_on(
        &self,
        task: &Task,
        name: &str,
        make_room: &(dyn Fn() -> Result<()> + Sync),
        record: &mut Record,
        console: &Console,
    ) -> Result<()> {
        // What a card did before it failed is not trusted either, so such a unit is done again.
        loop {
            let backend = self.backend.view();
            let work = Work {
                backend: &backend,
                console,
                folder: self.folder,
                task,
                name,
                make_room,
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
