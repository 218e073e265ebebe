//! What a run makes of the results that a folder has: which serve a unit as they are, which may give way to a new one,
//! and which that makes obsolete.

use std::path::PathBuf;

use super::earlier::{Earlier, Listing};
use super::folder::{Occupant, RunFolder};
use super::inventory::Inventory;
use super::record::{Record, Role};
use super::task::Task;
use super::{About, Options, settings};
use crate::error::{Error, Result, require};
use crate::result::{FORMAT_VERSION, Span, Winner, lost_benefit};

pub(super) const REPLACE: &str = "pass --force to replace it, or choose another folder";

pub(super) struct Review<'a> {
    pub about: &'static About,
    pub options: &'a Options,
    pub folder: &'a RunFolder,
    pub listing: Listing,
}

/// How a result's settings stand to a unit's.
enum Agreement {
    Same,
    /// They are what the command gave under advice that the folder once followed.
    FormerAdvice,
    /// With the first difference, in words.
    Other(String),
}

/// A result that a unit needs no more than.
pub(super) struct Current {
    pub name: String,
    pub record: Record,
    /// A file that it was made from, and that the unit lacks.
    pub lost: Option<String>,
    pub follows_former_advice: bool,
}

/// A unit's new result.
struct Successor<'a> {
    now: &'a Inventory<'a>,
    files: Vec<PathBuf>,
    span: Option<Span>,
}

impl Review<'_> {
    fn agreement(&self, old: &str, record: Option<&Record>, task: &Task) -> Agreement {
        let waived = task.waived_settings(record.map_or(&[], |record| &record.inputs));
        let difference = |new: &str| settings::difference(old, new, self.about.former_settings, &waived);
        match difference(&task.settings()) {
            None => Agreement::Same,
            Some(_) if self.options.formerly.iter().any(|then| difference(&task.settings_with(then)).is_none()) => {
                Agreement::FormerAdvice
            }
            Some(difference) => Agreement::Other(difference),
        }
    }

    /// The names of the results that the folder has of a unit's former parts.
    pub fn former_results(&self, task: &Task) -> Vec<String> {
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

    /// Refuses to go on where a result of a later release, or of other settings, would have to give way.
    pub fn check_replaceable(&self, task: &Task, name: &str, occupant: Option<&Occupant>) -> Result<()> {
        let Some(Occupant { origin, .. }) = occupant.filter(|_| !self.options.force) else { return Ok(()) };
        let path = self.folder.result_path(name);
        require!(origin.format_version <= FORMAT_VERSION, "{} was made by a later release; {REPLACE}", path.display());
        let recorded = || self.agreement(&origin.settings, self.folder.record(name).ok().flatten().as_ref(), task);
        if let Agreement::Other(_) = self.agreement(&origin.settings, None, task)
            && let Agreement::Other(difference) = recorded()
        {
            let path = path.display();
            return Err(Error::settings(format!("{path} was made with other settings ({difference}); {REPLACE}")));
        }
        Ok(())
    }

    /// Whether a unit needs no more than the result of this name and record.
    fn serves(&self, name: &str, record: Record, now: &Inventory) -> Option<Current> {
        let follows_former_advice = match self.agreement(&record.settings, Some(&record), now.task) {
            Agreement::Same => false,
            Agreement::FormerAdvice => true,
            Agreement::Other(_) => return None,
        };
        let is_behind = follows_former_advice || record.revision < self.about.corrections.len();
        if record.has_failed() || !self.folder.holds(&record) || (self.options.update && is_behind) {
            return None;
        }
        let mut current = Current { name: name.into(), record, lost: None, follows_former_advice };
        if current.record.fingerprint == now.fingerprint {
            return now.finds_the_same(&current.record.inputs).then_some(current);
        }
        let earlier = Earlier::open(self.folder, name, now.task.schema).filter(|earlier| earlier.record.is_some());
        let difference = match earlier {
            Some(earlier) => earlier.difference(now),
            None => now.compare(&current.record.inputs, None),
        };
        // A file that failed is taken away so that the failure ends.
        let has_failed = |path: &String| {
            let name = path.rsplit(std::path::is_separator).next().unwrap_or_default();
            current.record.failures.iter().any(|failure| failure.input.contains(name))
        };
        let is_too_much = self.options.is_exact && difference.first_loss().is_some();
        if difference.outdates || is_too_much || difference.lost.iter().any(has_failed) {
            return None;
        }
        current.lost = difference.first_loss().cloned();
        Some(current)
    }

    /// The result that serves a unit, under its `name` or another. `now` is called only if there is a candidate.
    pub fn current<'i>(&self, task: &Task, name: &str, now: impl Fn() -> &'i Inventory<'i>) -> Option<Current> {
        let record = self.folder.record(name).ok().flatten();
        if let Some(own) = record.clone().and_then(|record| self.serves(name, record, now())) {
            return Some(own);
        }
        // What is under the unit's name leads in a join, so it must not be unfinished or of another state of its files.
        let may_lead = |record: Record| {
            let difference = now().compare(&record.inputs, None);
            let is_stale = difference.is_altered || (difference.outdates && now().has_inputs_of(&record));
            !record.has_failed() && !is_stale
        };
        if !self.folder.is_free(name, 1) && !record.is_some_and(may_lead) {
            return None;
        }
        let mut kin = self.listing.kin(self.folder, task, name, &now).into_iter();
        kin.find_map(|earlier| self.serves(&earlier.name, earlier.record?, now()))
    }

    /// Records the stamps of files that were only touched, and the files of an earlier release's result, so that
    /// neither has to be worked out again.
    pub fn refresh(&self, current: &mut Current, now: &Inventory) {
        let record = &mut current.record;
        if current.lost.is_none() && (record.fingerprint != now.fingerprint || record.inputs.is_empty()) {
            let mut inputs = now.ingredients(&record.inputs).to_vec();
            inputs.extend(record.inputs.drain(..).filter(|file| file.role == Role::Sought));
            record.inputs = inputs;
            record.fingerprint.clone_from(&now.fingerprint);
            record.is_share = now.task.sources.is_share;
            self.note(&current.name, record);
            // Without it the next run is only slower.
            _ = self.folder.save_record(&current.name, record);
        }
    }

    /// Lets a result be found again if its inputs move.
    pub fn note(&self, name: &str, record: &Record) {
        if !record.is_share && !record.results.is_empty() {
            self.listing.whereabouts.note(&self.folder.0, name, &record.inputs);
        }
    }

    /// Removes the earlier results that a finished unit makes obsolete, and adds to its record what a user should hear
    /// of them and of the others. `replaced` is the one that has just given way to it.
    pub fn retire(&self, name: &str, record: &mut Record, now: &Inventory, replaced: Option<Earlier>) {
        let task = now.task;
        let replaced_name = replaced.as_ref().map(|earlier| earlier.name.clone());
        let mut all = self.listing.kin(self.folder, task, name, || now);
        all.retain(|earlier| Some(&earlier.name) != replaced_name.as_ref());
        all.extend(self.former_results(task).iter().filter_map(|name| Earlier::open(self.folder, name, task.schema)));
        all.extend(replaced);
        if all.is_empty() {
            return;
        }
        let files: Vec<PathBuf> = record.results.iter().map(|(file_name, _)| self.folder.0.join(file_name)).collect();
        let span = Span::of_results(task.schema, &files).ok().flatten();
        let new = Successor { now, files, span };
        for earlier in all {
            let has_given_way = Some(&earlier.name) == replaced_name.as_ref();
            self.settle(earlier, has_given_way, &new, record);
        }
    }

    /// Removes one earlier result, or lets it stand beside the new one.
    fn settle(&self, mut earlier: Earlier, has_given_way: bool, new: &Successor, record: &mut Record) {
        let task = new.now.task;
        let overlaps = new.span.zip(earlier.span()).is_some_and(|(new, old)| new.overlap(old).is_some());
        let difference = earlier.difference(new.now);
        let other_settings = match self.agreement(&earlier.origin.settings, earlier.record.as_ref(), task) {
            Agreement::Other(difference) => Some(difference),
            _ => None,
        };
        let is_foreign = other_settings.is_some() || earlier.origin.format_version > FORMAT_VERSION;
        let may_go = self.options.force || !is_foreign;
        let benefit = overlaps.then(|| lost_benefit(task.schema, &new.files, &earlier.files).ok()?).flatten();
        let is_better = benefit.is_some();
        let cause = match (benefit, difference.first_loss()) {
            (Some(benefit), _) => format!("its rows have {benefit}, and the new ones do not"),
            (None, Some(path)) => format!("it was made from {path}, which is not among the inputs now"),
            (None, None) => "it has rows that the new one lacks".into(),
        };
        if may_go && has_given_way && earlier.is_emptied(&difference, record) {
            record.warnings.push("it gives nothing now, so its earlier result is removed".into());
        } else if may_go && !is_better && earlier.is_covered(&difference, record, &new.files) {
            // The new one has all that it had.
        } else if has_given_way && self.options.force && overlaps {
            record.warnings.push(format!("--force has replaced its earlier result, though {cause}"));
        } else if has_given_way && !is_better && earlier.is_reissued(&difference, &new.files) {
            record.warnings.push("its input is a new issue, so the earlier rows are dropped".into());
        } else {
            if overlaps && !is_better && earlier.is_corrected(&difference, &new.files) {
                earlier = earlier.mark_former(self.folder, task);
            }
            if has_given_way || overlaps || other_settings.is_some() {
                let cause = other_settings.map_or(cause, |setting| format!("it has other settings ({setting})"));
                let notice = stands_beside(&earlier, task, &cause, overlaps && !is_better);
                record.beside.insert(RunFolder::result_name(&earlier.name, 1), notice);
            }
            if let Some(record) = &earlier.record {
                self.note(&earlier.name, record);
            }
            return;
        }
        self.folder.remove(&earlier.name);
        if !has_given_way {
            self.folder.mark_retired(&earlier.name);
        }
    }
}

fn stands_beside(earlier: &Earlier, task: &Task, cause: &str, overlaps: bool) -> String {
    let winner = match task.schema.identity.winner {
        Winner::Greatest(variable) if !earlier.is_former() => {
            format!("the one with the greater {} counts, so delete the earlier result if it is wrong", variable.name)
        }
        _ => "the new one counts".into(),
    };
    let remark = if overlaps { format!(". Their times overlap; of a row that both have, {winner}") } else { "".into() };
    format!("an earlier result stands beside it as {}: {cause}{remark}", RunFolder::result_name(&earlier.name, 1))
}
