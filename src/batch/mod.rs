//! Runs a method over many inputs: finds them, cuts them into units, and works through the units in parallel so that
//! a run can be stopped, resumed and shared out. Methods are known only through [`Method`].

mod fingerprint;
mod folder;
mod inputs;
mod run;
mod status;
mod survey;
mod work;

pub(crate) use folder::{digest, write_atomically};
pub(crate) use inputs::{InputFile, is_sidecar};
pub(crate) use run::{Options, Shard, run};
pub(crate) use status::Status;
pub(crate) use work::{NAMED_FAILURES, Work};

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// The layout of results and run folders. `docs/formats.md` says what a change to it requires.
pub(crate) const FORMAT_VERSION: i32 = 1;

/// Where a run folder keeps its records.
const STATE_FOLDER: &str = ".heaviside";

pub(crate) trait Method: Sync {
    /// The subcommand.
    fn name(&self) -> &'static str;

    /// What the rows of a result are called in a summary.
    fn items(&self) -> &'static str;

    /// Every setting that affects a result, as TOML.
    fn settings(&self) -> String;

    /// For each key that chooses how a result is made and is newer than the first release: the value that results
    /// without it were made with, as TOML.
    fn former_settings(&self) -> &'static str {
        ""
    }

    /// What has been corrected in results since the first release, the oldest first. A record holds their count, so
    /// entries are only ever appended.
    fn corrections(&self) -> &'static [&'static str] {
        &[]
    }

    /// What follows the message that there is nothing to do.
    fn advice(&self) -> &'static str {
        ""
    }

    /// Sorts files into units. They run in that order, which must depend on the files alone: each shard plans anew.
    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan);

    /// Reads, solves and writes one unit, holding a bounded part of it in memory. Inputs that fail alone are
    /// reported to `work`; an error means that the unit could not be finished.
    fn run(&self, unit: &Unit, work: &Work) -> Result<()>;
}

/// The inputs of one result.
#[derive(Default)]
pub(crate) struct Unit {
    /// What the result is named after.
    pub stem: String,
    /// What tells this unit from another of the same stem, from run to run.
    pub key: String,
    pub files: Vec<InputFile>,
    /// Other files whose change outdates the result: backgrounds, orbits.
    pub auxiliary: Vec<PathBuf>,
    /// For a unit that is only a part of its file: the archive's member, if any, and which of its rows.
    pub member: String,
    pub selection: Option<String>,
    /// The units that the first release made of these files. A folder that has their results keeps to them until it is
    /// updated.
    pub former: Vec<Unit>,
    /// Whether it shares inputs with the unit before it, and so goes to the same shard.
    pub follows: bool,
}

impl Unit {
    pub fn of_file(file: InputFile) -> Self {
        Self {
            stem: inputs::stem(&file.name()),
            key: file.canonical.to_string_lossy().into(),
            files: vec![file],
            ..Self::default()
        }
    }

    /// Part of a file. It is named after the member if the file has `several`, and after its `selection` too.
    pub fn of_part(file: InputFile, member: String, several: bool, selection: Option<String>) -> Self {
        let mut unit = Self { member, selection, ..Self::of_file(file) };
        if several {
            (unit.stem, unit.key) =
                (inputs::stem(&unit.files[0].member_name(&unit.member)), format!("{}: {}", unit.key, unit.member));
        }
        if let Some(selection) = &unit.selection {
            (unit.stem, unit.key) = (format!("{}-{selection}", unit.stem), format!("{} {selection}", unit.key));
        }
        unit
    }

    /// One unit for each folder that holds some of the files. Files that were picked by name make a unit apart from
    /// any other pick from their folder, so that neither result replaces the other.
    pub fn by_folder(files: Vec<InputFile>) -> Vec<Self> {
        let mut folders = std::collections::BTreeMap::<PathBuf, Vec<InputFile>>::new();
        for file in files {
            folders.entry(file.canonical.parent().unwrap_or(&file.canonical).into()).or_default().push(file);
        }
        let unit = |(folder, mut files): (PathBuf, Vec<InputFile>)| {
            let mut key = folder.to_string_lossy().into_owned();
            if files.iter().all(|file| file.named) {
                if files.len() == 1 {
                    return Self::of_file(files.remove(0));
                }
                key += &format!("/{}", folder::digest(files.iter().map(InputFile::name).collect::<Vec<_>>().join("/")));
            }
            let stem = folder.file_name().map_or("root".into(), |name| name.to_string_lossy().into());
            Self { stem, key, files, ..Self::default() }
        };
        folders.into_iter().map(unit).collect()
    }

    /// Every file that its result is made from.
    fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.iter().map(|file| &file.path).chain(&self.auxiliary)
    }

    fn fingerprint(&self) -> String {
        fingerprint::fingerprint_of(self.paths())
    }

    /// The unit's one input, or the folder of its first.
    fn label(&self) -> String {
        match self.files.as_slice() {
            [file] => file.label(&self.member),
            _ => self.stem.clone(),
        }
    }
}

/// An input, or a part of one, that could not be read.
#[derive(Clone, Debug, Serialize, Deserialize, PartialEq)]
pub(crate) struct Failure {
    pub input: String,
    pub cause: String,
}

#[derive(Default)]
pub(crate) struct Plan {
    pub units: Vec<Unit>,
    pub failures: Vec<Failure>,
    /// Files that are not this method's business.
    pub skipped: usize,
    /// Where [`Self::survey`] keeps its answers, and whether it may add to them.
    memory: PathBuf,
    may_write: bool,
}

impl Plan {
    pub fn fail(&mut self, input: &std::path::Path, cause: &Error) {
        self.failures.push(Failure { input: input.display().to_string(), cause: cause.to_string() });
    }

    /// Deals with a file that the method cannot use: an error if it was named directly or `marked` as an input.
    pub fn reject(&mut self, file: &InputFile, marked: bool, cause: &Error) {
        if file.named || marked { self.fail(&file.path, cause) } else { self.skipped += 1 }
    }
}
