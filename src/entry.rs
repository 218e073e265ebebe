//! What a method offers to the command line. Each has one [`Entry`], in its `command.rs`, and `cli/registry.rs` lists
//! them.

use std::path::{Path, PathBuf};

use clap::{ArgMatches, Command};
use serde::de::DeserializeOwned;

use crate::batch::{Batch, Method};
use crate::compute::trial::Trial;
use crate::error::{Error, Result};
use crate::export::Exporting;
use crate::formats::config;
use crate::plot::{Picture, Selection};
use crate::result::Schema;

pub(crate) const RECOMMENDED: &str = include_str!("../configs/recommended.toml");

pub(crate) struct Entry {
    /// The subcommand, the table of a settings file, and the `method` of its results.
    pub name: &'static str,
    pub run: Runner,
    pub simulate: Simulator,
    /// Its files in `configs/`, by name, which `--config` also knows them by.
    pub configs: &'static [(&'static str, &'static str)],
    /// Simulates into a folder.
    pub demo: fn(&Path) -> Result<Demo>,
    /// Its kernels, for `bench`. A method with no shader among them does not wait for the drivers to load.
    pub trials: &'static [Trial],
    pub workloads: &'static [Workload],
    /// What `plot` can draw of its results and exports. The first is that of its results.
    pub views: &'static [View],
    pub exports: &'static [Export],
    /// Adds the flags that its exports read.
    pub export_flags: Option<fn(Command) -> Command>,
}

/// A method's own flags, which override its settings.
pub(crate) trait RunFlags: clap::Args {
    type Settings: DeserializeOwned;
    type Job: Method + 'static;

    /// The keys of a result's settings that only record which side files the flags chose.
    const RECORDED_CHOICES: &'static [&'static str] = &[];

    /// Checks the settings, and reads the files that the flags name.
    fn job(self, settings: Self::Settings) -> Result<Self::Job>;
}

/// A method's settings as a file and `--set` give them, and what to call those in an error.
pub(crate) struct Given {
    pub table: toml::Table,
    pub origin: String,
}

/// A method's subcommand.
pub(crate) struct Runner {
    pub help: &'static str,
    pub flags: fn(Command) -> Command,
    pub recorded_choices: &'static [&'static str],
    pub job: fn(&ArgMatches, Given) -> Result<Box<dyn Batch>>,
}

impl Runner {
    pub const fn of<F: RunFlags>(help: &'static str) -> Self {
        Self {
            help,
            flags: F::augment_args,
            recorded_choices: F::RECORDED_CHOICES,
            job: |matches, Given { table, origin }| {
                let settings = config::deserialize(table).map_err(|error| error.within(origin))?;
                Ok(Box::new(parse::<F>(matches)?.job(settings)?))
            },
        }
    }
}

pub(crate) trait SimulateFlags: clap::Args {
    /// Writes the files, and says how much of what they hold.
    fn write(self, folder: &Path, seed: u64) -> Result<String>;
}

/// A method's subcommand of `simulate`.
pub(crate) struct Simulator {
    pub help: &'static str,
    pub flags: fn(Command) -> Command,
    pub write: fn(&ArgMatches, &Path, u64) -> Result<String>,
}

impl Simulator {
    pub const fn of<F: SimulateFlags>(help: &'static str) -> Self {
        Self { help, flags: F::augment_args, write: |matches, folder, seed| parse::<F>(matches)?.write(folder, seed) }
    }
}

/// Puts the errors of results against a simulation's truth into words.
type Score = dyn Fn(&[PathBuf]) -> Result<String>;

/// What `demo` does with the files that were simulated.
pub(crate) struct Demo {
    pub job: Box<dyn Batch>,
    pub score: Box<Score>,
}

/// Reads one variable of all of some results.
type Compared = fn(&[PathBuf]) -> Result<Vec<f64>>;

/// A whole run for `bench`, from simulated files to results.
pub(crate) struct Workload {
    pub name: &'static str,
    pub item: &'static str,
    /// Of whatever `simulate` counts.
    pub sizes: &'static [usize],
    pub simulate: fn(usize, &Path) -> Result<()>,
    pub job: fn() -> Result<Box<dyn Batch>>,
    /// What back ends are compared by; `None` for a method without a shader.
    pub compared: Option<Compared>,
}

/// A kind of file that `plot` draws.
pub(crate) enum Kind {
    Result(&'static Schema),
    /// One in another format, with its name and how it is told.
    Other(&'static str, fn(&Path) -> bool),
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Result(schema) => schema.method,
            Self::Other(name, _) => name,
        }
    }
}

pub(crate) struct View {
    pub kind: Kind,
    pub draw: fn(&[PathBuf], &Selection) -> Result<Picture>,
    /// Whether `--frames` draws each row of its results.
    pub has_frames: bool,
}

/// A format of `export`.
pub(crate) struct Export {
    pub name: &'static str,
    pub help: &'static str,
    /// Returns how many days and radars the results have values of.
    pub write: fn(&mut Exporting) -> Result<usize>,
}

pub(crate) fn parse<F: clap::FromArgMatches>(matches: &ArgMatches) -> Result<F> {
    F::from_arg_matches(matches).map_err(Error::settings)
}

pub(crate) fn override_with<T>(setting: &mut T, flag: Option<T>) {
    if let Some(value) = flag {
        *setting = value;
    }
}

/// A method's settings under `--config recommended`.
pub(crate) fn recommended<T: DeserializeOwned>(method: &str) -> Result<T> {
    let table = config::parse(RECOMMENDED)?.get(method).and_then(toml::Value::as_table).cloned();
    config::deserialize(table.unwrap_or_default())
}
