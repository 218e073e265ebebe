//! What lies where a unit's result is to go. Only what is known to be that unit's own is replaced.

use std::path::Path;

use super::folder::{Occupant, RunFolder};
use super::task::Task;
use crate::result::Provenance;

pub(super) struct Ground {
    /// Under the name of the first part.
    pub first: Option<Occupant>,
    /// For each of the unit's own files that cannot be opened: its name, and why not.
    pub damaged: Vec<String>,
    /// For each file in the way that is not known to be its own: its path, and what is wrong.
    pub obstacles: Vec<String>,
}

impl Ground {
    pub fn survey(folder: &RunFolder, task: &Task, name: &str) -> Self {
        let mut ground = Self { first: folder.occupant(name), damaged: Vec::new(), obstacles: Vec::new() };
        if let Some(first @ Occupant { fault: Some(cause), .. }) = &ground.first {
            let is_own = first.is_of(task, true);
            ground.add_unreadable(&folder.result_path(name), &cause.to_string(), is_own);
        }
        for part in (2..).take_while(|&part| !folder.is_free(name, part)) {
            let file_name = RunFolder::result_name(name, part);
            let path = folder.0.join(&file_name);
            let is_recorded = || folder.record_of(name, &file_name).is_some();
            match Provenance::of(&path) {
                Ok(origin) => {
                    let follows_first = ground.first.as_ref().is_some_and(|first| first.origin.unit == origin.unit);
                    if !(follows_first || origin.unit == task.sources.key || is_recorded()) {
                        ground.obstacles.push(format!("{} is no part of this result", path.display()));
                    }
                }
                Err(cause) => ground.add_unreadable(&path, &cause.to_string(), is_recorded()),
            }
        }
        ground
    }

    fn add_unreadable(&mut self, path: &Path, cause: &str, is_own: bool) {
        if is_own {
            self.damaged
                .push(format!("{} could not be opened ({cause})", path.file_name().unwrap_or_default().display()));
        } else {
            self.obstacles.push(format!("{} cannot be opened ({cause})", path.display()));
        }
    }

    /// Whether all of the unit's own files open.
    pub fn is_sound(&self) -> bool {
        self.damaged.is_empty() && self.first.as_ref().is_none_or(|first| first.fault.is_none())
    }

    /// What a user should hear of the files that a new result replaces, or goes round.
    pub fn notices(&self, folder: &RunFolder, task: &Task, name: &str) -> Vec<String> {
        let mut notices = Vec::from_iter(self.damaged.iter().map(|damage| format!("{damage}, so it was done again")));
        if let Err(cause) = folder.record(name) {
            notices.push(format!("its record could not be read ({cause}), so it was done again"));
        }
        let plain = task.plain_name();
        if let Some(cause) = (plain != name).then(|| folder.occupant(&plain)?.fault).flatten() {
            notices
                .push(format!("{plain}.nc cannot be opened ({cause}) and is left alone, so the result has this name"));
        }
        notices
    }
}
