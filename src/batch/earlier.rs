//! The results that a unit has had before. Nothing is replaced by less: a result gives way by taking its first time into
//! its name, and is removed only once a new one is whole and covers it.

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use super::folder::RunFolder;
use super::inventory::{Difference, Inventory};
use super::record::{Ingredient, Record, Role};
use super::task::Task;
use super::whereabouts::Whereabouts;
use crate::earth::time;
use crate::error::Result;
use crate::result::{
    FORMER, Join, Provenance, SHIFT_S, Schema, Span, has_every_row, has_the_same_pools, is_former, is_relabelled,
    lacks_an_instrument,
};

pub(super) struct Earlier {
    pub name: String,
    /// Its parts.
    pub files: Vec<PathBuf>,
    pub origin: Provenance,
    /// `None` if it was not finished, or the folder's state was deleted.
    pub record: Option<Record>,
    schema: &'static Schema,
}

/// The results that a folder had when the run began.
pub(super) struct Listing {
    names: BTreeSet<String>,
    pub whereabouts: Whereabouts,
}

impl Listing {
    pub fn of(folder: &RunFolder) -> Self {
        let entries = folder.0.read_dir().into_iter().flatten().flatten();
        let file_names = entries.filter_map(|entry| entry.file_name().into_string().ok());
        let names = file_names.filter_map(|file_name| RunFolder::name_of_first_part(&file_name).map(String::from));
        Self { names: names.collect(), whereabouts: Whereabouts::of(&folder.0) }
    }

    fn starting_with(&self, start: String) -> impl Iterator<Item = &String> {
        self.names.range(start.clone()..).take_while(move |name| name.starts_with(&start))
    }

    /// The names that results of this name have taken in giving way.
    fn given_way(&self, task: &Task, name: &str) -> impl Iterator<Item = &String> + use<'_> {
        let front = format!("{}_", task.split_name(name).0);
        let mark = front.len() + "YYYYMMDD".len();
        self.starting_with(front).filter(move |other| other.as_bytes().get(mark) == Some(&b'T'))
    }

    /// A unit's results under other names than `name`: those that gave way, those of other picks of its files, and
    /// those of its files before they were moved. `now` is called only if there may be such.
    pub fn kin<'i>(
        &self,
        folder: &RunFolder,
        task: &Task,
        name: &str,
        now: impl Fn() -> &'i Inventory<'i>,
    ) -> Vec<Earlier> {
        let mut names: BTreeSet<&String> = self.given_way(task, name).collect();
        names.extend(task.family_name().into_iter().flat_map(|start| self.starting_with(start)));
        let files = if task.sources.is_share || self.whereabouts.is_empty() { &[] } else { now().ingredients(&[]) };
        names.extend(self.whereabouts.names(files));
        let contents: HashSet<_> =
            files.iter().filter(|file| file.role == Role::Own).map(|file| file.content).collect();
        let has_moved = |record: &Record| {
            let first = record.inputs.iter().find(|file| file.role == Role::Own);
            !record.is_share && first.is_some_and(|file| contents.contains(&file.content)) && record.is_orphan()
        };
        let others = names.into_iter().filter(|other| *other != name);
        let opened = others.filter_map(|other| Earlier::open(folder, other, task.schema));
        opened.filter(|earlier| earlier.is_kin_of(task) || earlier.record.as_ref().is_some_and(has_moved)).collect()
    }
}

impl Earlier {
    /// `None` if the name is free.
    pub fn open(folder: &RunFolder, name: &str, schema: &'static Schema) -> Option<Self> {
        let origin = folder.occupant(name)?.origin;
        let record = folder.record_of(name, &RunFolder::result_name(name, 1));
        Some(Self { name: name.into(), files: folder.parts(name), origin, record, schema })
    }

    fn is_kin_of(&self, task: &Task) -> bool {
        let family = self.record.as_ref().and_then(|record| record.family.as_ref()).unwrap_or(&self.origin.unit);
        self.origin.unit == task.sources.key || task.sources.family.as_ref().is_some_and(|own| own.key == *family)
    }

    pub fn span(&self) -> Option<Span> {
        Span::of_results(self.schema, &self.files).ok()?
    }

    pub fn inputs(&self, now: &Inventory) -> Vec<Ingredient> {
        match &self.record {
            Some(record) if !record.inputs.is_empty() => record.inputs.clone(),
            record => now.infer(&self.origin, record.as_ref()),
        }
    }

    pub fn difference(&self, now: &Inventory) -> Difference {
        now.compare(&self.inputs(now), self.span())
    }

    /// Whether a finished unit's results, `files`, hold all that this does.
    pub fn is_covered(&self, difference: &Difference, record: &Record, files: &[PathBuf]) -> bool {
        if !difference.lost_beside.is_empty() {
            return false;
        }
        // A map that has the time of an earlier one need not have its vectors.
        if self.schema.identity.pool.is_some() && !difference.lost.is_empty() {
            return has_the_same_pools(self.schema, files, &self.files).unwrap_or(false);
        }
        let failed_before = self.record.as_ref().map_or(0, |old| old.failures.len());
        let has_its_inputs =
            difference.lost.is_empty() && !difference.is_altered && record.failures.len() <= failed_before;
        has_its_inputs || has_every_row(self.schema, files, &self.files).unwrap_or(false)
    }

    /// Whether `files` are of a new issue of its inputs: the same data under a corrected name or place, or other events. Where
    /// rows are events, such as occultations, a new issue drops some and adds others. It must have as many, over the
    /// same time.
    pub fn is_reissued(&self, difference: &Difference, files: &[PathBuf]) -> bool {
        let slack_s = self.schema.identity.slack_s;
        if slack_s == 0.0 {
            let is_relabelled = || is_relabelled(self.schema, files, &self.files, !difference.is_altered);
            return difference.lost.is_empty() && is_relabelled().unwrap_or(false);
        }
        if !difference.is_altered || difference.first_loss().is_some() {
            return false;
        }
        let [Ok(old), Ok(mut new)] =
            [&self.files, files].map(|paths| Join::new(self.schema, paths).values(self.schema.time))
        else {
            return false;
        };
        new.sort_by(f64::total_cmp);
        let has_one_near = |&utc_s: &f64| {
            let next = new.get(new.partition_point(|&other_s| other_s < utc_s - slack_s));
            next.is_some_and(|&other_s| other_s <= utc_s + slack_s)
        };
        let reach = Span::of_times(new.iter().copied()).map(|span| span.widened(SHIFT_S));
        let is_within = Span::of_times(old.iter().copied()).is_some_and(|span| span.is_within(reach));
        new.len() >= old.len() && is_within && old.iter().all(has_one_near)
    }

    /// Whether a finished unit that gave nothing had all its files, and those still hold its time as far as is known.
    pub fn is_emptied(&self, difference: &Difference, record: &Record) -> bool {
        let is_of_other_time = difference.is_altered
            && record.idle_span.zip(self.span()).is_some_and(|(idle, own)| !own.is_within([idle]));
        record.results.is_empty() && difference.first_loss().is_none() && !is_of_other_time
    }

    /// Whether `files` are to win the rows that it has too. One radar's file may only have grown while another's went.
    pub fn is_corrected(&self, difference: &Difference, files: &[PathBuf]) -> bool {
        let has_more = || lacks_an_instrument(self.schema, files, &self.files).unwrap_or(false);
        difference.is_altered && (difference.lost.is_empty() || !has_more())
    }

    pub fn is_former(&self) -> bool {
        self.files.iter().any(|path| is_former(path))
    }

    fn stamp(&self) -> String {
        time::format(self.span().map_or(0.0, |span| span.first_utc_s), "_%Y%m%dT%H%M%S")
    }

    /// Frees its name.
    pub fn give_way(self, folder: &RunFolder, task: &Task) -> Result<Self> {
        self.renamed(folder, task, &self.stamp(), "")
    }

    /// Says in its name that one of its inputs has changed since, if it has given way.
    pub fn mark_former(self, folder: &RunFolder, task: &Task) -> Self {
        if self.is_former() || !self.name.contains(&self.stamp()) {
            return self;
        }
        let Ok(marked) = self.renamed(folder, task, "", FORMER) else { return self };
        folder.forget_record(&self.name);
        folder.mark_retired(&self.name);
        marked
    }

    /// A count goes between what is added to its name, if that is needed to make it a free one.
    fn renamed(&self, folder: &RunFolder, task: &Task, stamp: &str, mark: &str) -> Result<Self> {
        let (front, ending) = task.split_name(&self.name);
        let mut name = format!("{front}{stamp}{mark}{ending}");
        for count in 2.. {
            if folder.is_free(&name, 1) {
                break;
            }
            name = format!("{front}{stamp}_{count}{mark}{ending}");
        }
        let record = folder.rename(&self.name, &name, self.record.clone())?;
        Ok(Self { files: folder.parts(&name), name, record, origin: self.origin.clone(), schema: self.schema })
    }
}
