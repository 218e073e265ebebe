//! What a user asks of a run, whatever the method.

use std::path::PathBuf;

use super::Advice;
use crate::error::{Error, Result};

/// Share `index` of `count`, from 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    pub(super) index: usize,
    pub(super) count: usize,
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
    /// Redo results that have been corrected since they were made, or that follow former advice.
    pub update: bool,
    pub quiet: bool,
    /// Whether a unit is served only by a result of just its files, and not by one of more.
    pub is_exact: bool,
    /// For a run under `recommended`: what the folder is to record of it,
    pub advice: Option<Advice>,
    /// and the method's settings under each former advice.
    pub formerly: Vec<String>,
    /// The keys of a settings file that only record which side files were chosen.
    pub recorded_choices: toml::Table,
}
