//! Runs a method over many inputs: finds them, cuts them into units, and works through the units in parallel so that
//! a run can be stopped, resumed and shared out. Methods are known only through [`Method`].

mod advice;
mod atomic;
mod earlier;
mod fingerprint;
mod folder;
mod ground;
mod inputs;
mod inventory;
mod options;
mod record;
mod review;
mod run;
mod settings;
mod status;
mod summary;
mod survey;
mod task;
mod unit;
mod whereabouts;
mod work;

pub(crate) use advice::{Advice, some_settings};
pub(crate) use atomic::{sweep, write_atomically};
pub(crate) use folder::{digest, read_json};
pub(crate) use inputs::{InputFile, is_sidecar, resolved, stem};
pub(crate) use options::{Options, Shard};
pub(crate) use settings::mixture;
pub(crate) use status::Status;
pub(crate) use summary::Summary;
pub(crate) use unit::{Family, SideFiles, Sources, Unit};
pub(crate) use work::{NAMED_FAILURES, Work};

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::compute::Backend;
use crate::error::{Error, Result};
use crate::result::Schema;

/// Where a folder of results or exports keeps its records.
pub(crate) const STATE_FOLDER: &str = ".heaviside";

/// What holds for a method whatever its settings.
pub(crate) struct About {
    /// That of its results, whose `method` is the subcommand.
    pub schema: &'static Schema,
    /// What the rows of a result are called in a summary.
    pub items: &'static str,
    /// For each key that chooses how a result is made and is newer than the first release: the value that results
    /// without it were made with, as TOML.
    pub former_settings: &'static str,
    /// What has been corrected in results since the first release, the oldest first. A record holds their count, so
    /// entries are only ever appended.
    pub corrections: &'static [&'static str],
    /// What follows the message that there is nothing to do.
    pub advice: &'static str,
}

pub(crate) trait Method: Sync {
    const ABOUT: About;
    type Unit: Unit;

    /// Every setting that affects a result, as TOML, but for the choice of side files.
    fn settings(&self) -> String;

    /// Sorts files into units. They run in that order, which must depend on the files alone: each shard plans anew.
    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) -> Vec<Self::Unit>;

    /// Their order is part of a result's fingerprint, so it must stay as it was released.
    fn side_files(&self, unit: &Self::Unit) -> Vec<SideFiles>;

    /// Reads, solves and writes one unit, holding a bounded part of it in memory. Inputs that fail alone are
    /// reported to `work`; an error means that the unit could not be finished.
    fn run(&self, unit: &Self::Unit, work: &Work) -> Result<()>;
}

/// A method of any type, with its settings.
pub(crate) trait Batch {
    /// Plans and runs it on the current rayon pool.
    fn run_batch(&self, options: &Options, backend: &Backend) -> Result<Summary>;

    /// As [`Method::settings`].
    fn own_settings(&self) -> String;

    /// The first of its settings that differs from those of a result, in words.
    fn departure_from(&self, old: &str) -> Option<String>;
}

impl<M: Method> Batch for M {
    fn run_batch(&self, options: &Options, backend: &Backend) -> Result<Summary> {
        let folder = folder::RunFolder(options.output.clone());
        let run = run::Run::new(&M::ABOUT, options, &folder, backend);
        let memory = options.output.join(STATE_FOLDER).join(M::ABOUT.schema.method);
        let mut plan = Plan { memory, may_write: !options.dry_run, ..Plan::default() };
        let found = inputs::find(&options.inputs, &options.output, &mut plan);
        let given = found.iter().map(|file| file.canonical.clone()).collect();
        let files = task::Files { given, contents: fingerprint::Contents::default() };
        let units = self.plan(found, &mut plan);
        let settings = self.settings();
        run.carry_out(units.iter().map(|unit| task::Task::new(self, &settings, &files, unit)).collect(), &plan)
    }

    fn own_settings(&self) -> String {
        self.settings()
    }

    fn departure_from(&self, old: &str) -> Option<String> {
        settings::difference(old, &self.settings(), M::ABOUT.former_settings, &[])
    }
}

/// An input, or a part of one, that could not be read.
#[derive(Clone, Debug, Serialize, Deserialize, PartialEq)]
pub(crate) struct Failure {
    pub input: String,
    pub cause: String,
}

impl Failure {
    fn new(input: impl std::fmt::Display, cause: &Error) -> Self {
        Self { input: input.to_string(), cause: cause.to_string() }
    }
}

/// What planning finds beside the units.
#[derive(Default)]
pub(crate) struct Plan {
    pub failures: Vec<Failure>,
    /// What a user should know of the inputs as a whole.
    pub warnings: Vec<String>,
    /// Files that are not this method's business.
    pub skipped: usize,
    /// Where [`Self::survey`] keeps its answers, and whether it may add to them.
    memory: PathBuf,
    may_write: bool,
}

impl Plan {
    pub fn fail(&mut self, input: &std::path::Path, cause: &Error) {
        self.failures.push(Failure::new(input.display(), cause));
    }

    /// Deals with a file that the method cannot use: an error if it was named directly or `marked` as an input.
    pub fn reject(&mut self, file: &InputFile, marked: bool, cause: &Error) {
        if file.named || marked { self.fail(&file.path, cause) } else { self.skipped += 1 }
    }
}
