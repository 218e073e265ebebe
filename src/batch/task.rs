//! A unit of any method, as a run handles it.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::fingerprint::{Contents, fingerprint_of, glance_at};
use super::record::{Ingredient, Role};
use super::{Method, SideFiles, Sources, Unit, Work};
use crate::error::Result;
use crate::result::Schema;

type RunUnit<'a> = dyn Fn(&Work) -> Result<()> + Send + Sync + 'a;

/// What is known of the files of a whole run.
pub(super) struct Files {
    /// All that were found among its inputs, with their folders resolved.
    pub given: HashSet<PathBuf>,
    pub contents: Contents,
}

pub(super) struct Task<'a> {
    pub sources: &'a Sources,
    pub schema: &'static Schema,
    pub former: Vec<Task<'a>>,
    pub follows: bool,
    pub run: Box<RunUnit<'a>>,
    pub side_files: Vec<SideFiles>,
    pub files: &'a Files,
    method_settings: &'a str,
}

/// A stem as a visible file name of safe length.
fn safe_name(stem: &str) -> String {
    let stem = stem.trim_start_matches('.').replace(|c: char| c.is_control() || "/\\:".contains(c), "_");
    if stem.is_empty() { "input".into() } else { stem[..stem.floor_char_boundary(180)].into() }
}

impl<'a> Task<'a> {
    pub fn new<M: Method>(method: &'a M, method_settings: &'a str, files: &'a Files, unit: &'a M::Unit) -> Self {
        Self {
            sources: unit.sources(),
            schema: M::ABOUT.schema,
            former: unit.former().iter().map(|former| Self::new(method, method_settings, files, former)).collect(),
            follows: unit.follows(),
            run: Box::new(move |work| method.run(unit, work)),
            side_files: method.side_files(unit),
            files,
            method_settings,
        }
    }

    /// Every file that its result is made from, but for those that are sought.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        let own = self.sources.files.iter().map(|file| &file.path);
        own.chain(self.side_files.iter().flat_map(|side| &side.files).map(|file| &file.path))
    }

    pub fn fingerprint(&self) -> String {
        fingerprint_of(self.paths())
    }

    /// What is now at a path in the folder where files are sought; `None` if there is no such folder.
    pub fn seek(&self, relative: &Path) -> Option<Ingredient> {
        let path = self.side_files.iter().find_map(|side| side.searched.as_ref())?.join(relative);
        let glance = *glance_at([&path]).1.first()?;
        let content = Some(self.files.contents.of(&path, glance, &HashMap::new()));
        let path = relative.to_string_lossy().into();
        Some(Ingredient { path, role: Role::Sought, stamp: glance.stamp, content, span: None })
    }

    /// Whether a file is among the run's inputs, and holds what it did.
    pub fn still_has(&self, old: &Ingredient) -> bool {
        let path = PathBuf::from(&old.path);
        let is_same = |content| {
            let recorded = HashMap::from([(old.stamp, content)]);
            glance_at([&path]).1.iter().all(|&glance| self.files.contents.of(&path, glance, &recorded) == content)
        };
        self.files.given.contains(&path) && old.content.is_none_or(is_same)
    }

    /// Every setting that affects its result, as TOML.
    pub fn settings(&self) -> String {
        self.settings_with(self.method_settings)
    }

    pub fn settings_with(&self, method_settings: &str) -> String {
        let choices = self.side_files.iter().filter_map(|side| side.choice.as_ref());
        choices.map(|(key, choice)| format!("{key} = {choice}\n")).collect::<String>() + method_settings
    }

    /// The settings that only stand for the content of a file which was sought for a result. A change to that file
    /// outdates the result, and is no other choice.
    pub fn waived_settings(&self, old: &[Ingredient]) -> Vec<&str> {
        let was_sought = |name: &String| old.iter().any(|file| file.role == Role::Sought && file.path == *name);
        let sides = self.side_files.iter().filter(|side| side.chosen_file.as_ref().is_some_and(was_sought));
        sides.filter_map(|side| Some(side.choice.as_ref()?.0)).collect()
    }

    pub fn plain_name(&self) -> String {
        safe_name(&self.sources.stem)
    }

    /// What the names of its family's results begin with.
    pub fn family_name(&self) -> Option<String> {
        self.sources.family.as_ref().map(|family| safe_name(&family.stem))
    }

    /// A name of its result, before and from the ending that must stay last.
    pub fn split_name<'n>(&self, name: &'n str) -> (&'n str, &'n str) {
        name.split_at(name.strip_suffix(self.sources.ending).map_or(name.len(), str::len))
    }
}
