//! What a run folder records of its units and commands, as JSON.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Failure;
use crate::result::Span;

/// What a file is to a unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Role {
    Own,
    /// Of the method's side files with this index.
    Side(usize),
    /// Looked for while the unit was read, whether or not it was there.
    Sought,
}

/// A file that a result is made from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Ingredient {
    /// With its folder resolved; for one that was sought, its path in the folder that was searched.
    pub path: String,
    pub role: Role,
    pub stamp: u64,
    /// `None` if an earlier release recorded too little to tell.
    pub content: Option<u64>,
    /// The time that it bears on, if that is not all time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub span: Option<Span>,
}

impl Ingredient {
    pub fn name(&self) -> &str {
        self.path.rsplit(std::path::is_separator).next().unwrap_or_default()
    }
}

/// What became of a unit. It is written after the unit's results, so its absence means unfinished.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    pub format_version: i32,
    pub method: String,
    /// How many of the method's corrections its results have.
    pub revision: usize,
    /// That of its unit; earlier releases left it out.
    pub key: String,
    /// The key of its unit's family.
    pub family: Option<String>,
    /// Whether other units may be made of the same files.
    pub is_share: bool,
    pub fingerprint: String,
    /// Earlier releases left them out.
    pub inputs: Vec<Ingredient>,
    pub settings: String,
    /// False if an error stopped the unit, which is then tried again.
    pub finished: bool,
    /// File names and sizes in bytes.
    pub results: Vec<(String, u64)>,
    pub failures: Vec<Failure>,
    pub warnings: Vec<String>,
    /// Warnings that hold only while an earlier result is there, by its file's name.
    pub beside: BTreeMap<String, String>,
    pub fits: u64,
    pub flagged: u64,
    pub skipped: u64,
    pub duplicates: u64,
    /// Counts of input that was read and gave nothing, by the words that follow the count in a report.
    pub unused: BTreeMap<String, u64>,
    pub started_utc_s: f64,
    pub seconds: f64,
    /// The time of inputs that gave no result, if the method could tell.
    #[serde(skip)]
    pub idle_span: Option<Span>,
}

impl Record {
    pub fn own_paths(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().filter(|file| file.role == Role::Own).map(|file| Path::new(&file.path))
    }

    /// Whether its first input is no longer where it was.
    pub fn is_orphan(&self) -> bool {
        self.own_paths().next().is_some_and(|path| !path.exists())
    }

    /// Those that still hold in its folder.
    pub fn warnings_in<'a>(&'a self, folder: &'a Path) -> impl Iterator<Item = &'a String> {
        let standing = self.beside.iter().filter(|(file_name, _)| folder.join(file_name).exists());
        self.warnings.iter().chain(standing.map(|(_, notice)| notice))
    }

    /// Whether the unit is to be tried again.
    pub fn has_failed(&self) -> bool {
        !self.finished || (self.results.is_empty() && !self.failures.is_empty())
    }
}

/// The units that one command asks for, over all its shards.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Roster {
    pub format_version: i32,
    /// When the command was last started.
    pub started_utc_s: f64,
    pub units: Vec<String>,
    /// Those of `units` whose records were out of date then.
    pub outdated: Vec<String>,
    /// Inputs that belong to no unit because they could not be read.
    pub failures: Vec<Failure>,
    /// Those that are of no one unit.
    pub warnings: Vec<String>,
}
