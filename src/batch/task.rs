//! A unit of any method, as a run handles it.

use std::path::PathBuf;

use super::fingerprint::fingerprint_of;
use super::{Method, SideFiles, Sources, Unit, Work};
use crate::error::Result;

type RunUnit<'a> = dyn Fn(&Work) -> Result<()> + Send + Sync + 'a;

pub(super) struct Task<'a> {
    pub sources: &'a Sources,
    pub former: Vec<Task<'a>>,
    pub follows: bool,
    pub run: Box<RunUnit<'a>>,
    side_files: Vec<SideFiles>,
    method_settings: &'a str,
}

impl<'a> Task<'a> {
    pub fn new<M: Method>(method: &'a M, method_settings: &'a str, unit: &'a M::Unit) -> Self {
        Self {
            sources: unit.sources(),
            former: unit.former().iter().map(|former| Self::new(method, method_settings, former)).collect(),
            follows: unit.follows(),
            run: Box::new(move |work| method.run(unit, work)),
            side_files: method.side_files(unit),
            method_settings,
        }
    }

    /// Every file that its result is made from.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        let own = self.sources.files.iter().map(|file| &file.path);
        own.chain(self.side_files.iter().flat_map(|side| &side.paths))
    }

    pub fn fingerprint(&self) -> String {
        fingerprint_of(self.paths())
    }

    /// Every setting that affects its result, as TOML.
    pub fn settings(&self) -> String {
        self.side_files.iter().map(|side| side.setting.as_str()).chain([self.method_settings]).collect()
    }

    /// Its stem as a visible file name of safe length.
    pub fn plain_name(&self) -> String {
        let stem = self.sources.stem.trim_start_matches('.');
        let stem = stem.replace(|c: char| c.is_control() || "/\\:".contains(c), "_");
        if stem.is_empty() { "input".into() } else { stem[..stem.floor_char_boundary(180)].into() }
    }
}
