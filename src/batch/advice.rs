//! The advice that a folder follows. `recommended` changes from release to release, and a folder that was begun under
//! it keeps to what it then said until it is updated.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder::{RunFolder, read_json};
use super::{STATE_FOLDER, write_atomically};
use crate::error::Result;

/// Each is a method's table of `recommended`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Advice {
    pub followed: toml::Table,
    /// What it followed before. An update that was interrupted, or given only some inputs, leaves results of these.
    pub former: Vec<toml::Table>,
}

fn path(folder: &Path, method: &str) -> std::path::PathBuf {
    folder.join(STATE_FOLDER).join(format!("{method}.advice.json"))
}

impl Advice {
    /// `None` if the folder has recorded none that can be read.
    pub fn of(folder: &Path, method: &str) -> Option<Self> {
        read_json(&path(folder, method)).ok()?
    }

    pub(super) fn save(&self, folder: &Path, method: &str) -> Result<()> {
        if Self::of(folder, method).as_ref() == Some(self) {
            return Ok(());
        }
        write_atomically(&path(folder, method), |sink| Ok(serde_json::to_writer_pretty(sink, self)?))
    }
}

/// The settings of one of a method's results in a folder.
pub(crate) fn some_settings(folder: &Path, method: &str) -> Option<String> {
    RunFolder(folder.into()).records().find(|record| record.method == method).map(|record| record.settings)
}
