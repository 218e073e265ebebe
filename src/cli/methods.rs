//! The methods' subcommands. Flags override the settings file, which overrides the defaults.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::de::DeserializeOwned;

use super::{Complete, say};
use crate::batch::{self, Method, Options, Shard};
use crate::compute::Backend;
use crate::error::{Error, Result, require};
use crate::formats::config::{self, keyword_enum, shipped};
use crate::{convection, isr, occultation, roti};

/// The files of `configs/`, which `--config` also knows by name.
pub(super) const CONFIGS: &[(&str, &str)] = shipped!(
    "recommended",
    "occultation-paper",
    "occultation-cosmic2",
    "occultation-metop-sg",
    "isr-aurora",
    "isr-composition"
);

const METHODS: [&str; 4] = ["occultation", "isr", "convection", "roti"];

#[derive(Subcommand)]
pub(super) enum MethodCommand {
    /// Electron density profiles from GNSS radio occultations
    Occultation {
        /// Vary-Chap layers, 1 to 5 [default: 4]
        #[arg(long, value_name = "N")]
        layers: Option<usize>,
        /// Lowest impact height to fit [default: 175]
        #[arg(long, value_name = "KM")]
        min_height: Option<f64>,
        /// Highest impact height to use; 600 is Metop-SG's geometry [default: 1000, and 10 under the orbit]
        #[arg(long, value_name = "KM")]
        max_height: Option<f64>,
        /// Correct for horizontal gradients: none, profiles (the unit's own), or ionex (those, and IONEX maps among
        /// the inputs) [default: none]
        #[arg(long)]
        aid: Option<occultation::Aid>,
        #[command(flatten)]
        common: Common,
    },
    /// Plasma parameters from incoherent scatter lag profiles or EISCAT dumps
    Isr {
        /// bafim, joint or gated [default: bafim]
        #[arg(long)]
        method: Option<isr::Estimator>,
        /// The layout of the dumps: GUISDAP's init file or exps folder, or a description in TOML [default: the built-in
        /// description of the experiment that the dumps name: beata, bella, ipy or taro]
        #[arg(long, value_name = "FILE|DIR")]
        experiment: Option<PathBuf>,
        /// A table of the background ionosphere [default: the input's own, else a built-in model]
        #[arg(long, value_name = "FILE")]
        background: Option<PathBuf>,
        /// Average the lag profiles over this long before fitting
        #[arg(long, value_name = "SECONDS")]
        integrate: Option<f64>,
        /// F10.7 for the built-in background [default: the 81-day mean that was observed]
        #[arg(long, value_name = "SFU")]
        solar_flux: Option<f64>,
        #[command(flatten)]
        common: Common,
    },
    /// Electric potential maps from line-of-sight drifts
    Convection {
        /// paper, or network: an error for each radar, and memory in time [default: paper]
        #[arg(long)]
        model: Option<convection::Model>,
        /// For the network model, RST's folder of TS18 or CS10 patterns [default: each map record's, else built-in ones]
        #[arg(long, value_name = "DIR")]
        rst_tables: Option<PathBuf>,
        /// Leave out these radars, by number or code, or these stations of a table
        #[arg(long, value_name = "STATION,...", value_delimiter = ',')]
        exclude: Vec<String>,
        /// Also give values at the times and places of this table, such as a satellite's track
        #[arg(long, value_name = "TABLE")]
        at: Option<PathBuf>,
        /// auto, hybrid, or the spacing of a uniform lattice in degrees [default: auto]
        #[arg(long)]
        lattice: Option<convection::Lattice>,
        /// climatology or shf of each map record, none, or a potential table [default: climatology, where there is one]
        #[arg(long, value_name = "KIND|FILE")]
        background: Option<PathBuf>,
        /// Also measure the error and the coverage on random vectors and on whole radars that are left out
        #[arg(long)]
        cross_validate: bool,
        #[command(flatten)]
        common: Common,
    },
    /// ROT and ROTI from GNSS ground stations; give navigation or SP3 files among the inputs
    Roti {
        /// Leave out samples under this elevation [default: 20]
        #[arg(long, value_name = "DEG", allow_negative_numbers = true)]
        elevation_mask: Option<f64>,
        /// A table of station, latitude and longitude, for ISMR files and headers without a position
        #[arg(long, value_name = "TABLE")]
        stations: Option<PathBuf>,
        /// The span of ROTI [default: 300]
        #[arg(long, value_name = "SECONDS")]
        window: Option<f64>,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum BackendChoice {
    #[default]
    Auto,
    Cpu,
    Gpu,
}
keyword_enum!(BackendChoice { Auto => "auto", Cpu => "cpu", Gpu => "gpu" });

/// Where to compute. These may also stand in a settings file, and are no part of a result's settings.
#[derive(Args, Clone, Default, serde::Deserialize)]
#[command(next_help_heading = "Hardware")]
pub(super) struct Hardware {
    /// auto (a hardware GPU for the work that gains by it, else the CPU), cpu, or gpu (any adapter, software too) [default: auto]
    #[arg(long)]
    pub backend: Option<BackendChoice>,
    /// Use this adapter: its index, its bus id or a part of its name; see `heaviside devices` [default: the one that
    /// Slurm gave the task, or the best]
    #[arg(long, value_name = "NAME")]
    pub adapter: Option<String>,
    /// Threads [default: every core that this process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

impl Hardware {
    pub fn size_pool(&self) -> Result<()> {
        if let Some(threads) = self.threads {
            require!((1..=4096).contains(&threads), "threads must be 1 to 4096");
            rayon::ThreadPoolBuilder::new().num_threads(threads).build_global().map_err(Error::settings)?;
        }
        Ok(())
    }

    /// Sizes the thread pool and opens the back end.
    pub fn start(&self) -> Result<Backend> {
        self.size_pool()?;
        match self.backend.unwrap_or_default() {
            BackendChoice::Cpu => Ok(Backend::cpu()),
            BackendChoice::Gpu => Backend::gpu(self.adapter.as_deref()),
            BackendChoice::Auto => Backend::auto_among(self.adapter.as_deref()),
        }
    }
}

#[derive(Args)]
pub(super) struct Common {
    /// Files, archives, or folders to search
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Folder for the results
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Settings in TOML, or the name of a built-in file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// One setting, over those of the file, as in layers=3. May be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Do only share I of N of the units, with I from 0
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// List the units and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Do every unit again, and replace results made with other settings
    #[arg(long)]
    force: bool,
    /// Do again the units whose results were made by an earlier release and have since been corrected
    #[arg(long)]
    update: bool,
    /// Show no progress
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    hardware: Hardware,
}

impl Common {
    /// A method's settings from the file. Its keys stand at the top or in a table named after the method.
    fn settings<T: DeserializeOwned>(&mut self, method: &str) -> Result<T> {
        let mut table = self.config.as_ref().map(|path| config::load(path, CONFIGS)).transpose()?.unwrap_or_default();
        let origins =
            self.config.iter().map(|path| path.display().to_string()).chain(self.set.first().map(|_| "--set".into()));
        let origin = origins.collect::<Vec<_>>().join(" or ");
        let sections = METHODS.map(|name| {
            (name, table.get(name).is_some_and(toml::Value::is_table).then(|| table.remove(name)).flatten())
        });
        let for_others = sections.iter().any(|section| section.1.is_some());
        match sections.into_iter().find(|section| section.0 == method) {
            Some((_, Some(toml::Value::Table(own)))) => table.extend(own),
            _ => {
                require!(!for_others, "{origin}: it has settings for other methods, but no table [{method}]")
            }
        }
        for setting in &self.set {
            // A bare word is text.
            let quoted =
                || setting.split_once('=').and_then(|(key, word)| config::parse(&format!("{key} = {word:?}")).ok());
            let parsed = config::parse(setting).or_else(|error| quoted().ok_or(error.within("--set")))?;
            overlay(&mut table, parsed);
        }
        let hardware =
            ["backend", "adapter", "threads"].into_iter().filter_map(|key| table.remove_entry(key)).collect();
        let in_file = |error: Error| error.within(&origin);
        let (flags, file): (_, Hardware) = (&mut self.hardware, config::deserialize(hardware).map_err(in_file)?);
        *flags = Hardware {
            backend: flags.backend.or(file.backend),
            adapter: flags.adapter.take().or(file.adapter),
            threads: flags.threads.or(file.threads),
        };
        config::deserialize(table).map_err(in_file)
    }
}

fn overlay(table: &mut toml::Table, changes: toml::Table) {
    for (key, change) in changes {
        match (table.get_mut(&key), change) {
            (Some(toml::Value::Table(inner)), toml::Value::Table(changes)) => overlay(inner, changes),
            (_, change) => _ = table.insert(key, change),
        }
    }
}

/// A method's settings from a built-in file.
pub(super) fn shipped_settings<T: DeserializeOwned>(name: &str, method: &str) -> Result<T> {
    let content = CONFIGS.iter().find(|config| config.0 == name).map_or("", |config| config.1);
    config::deserialize(
        config::parse(content)?.get(method).and_then(toml::Value::as_table).cloned().unwrap_or_default(),
    )
}

/// A method with checked settings, ready to run.
pub(super) struct Job {
    method: Box<dyn Method>,
    hardware: Hardware,
    pub options: Options,
}

fn override_with<T>(setting: &mut T, flag: Option<T>) {
    if let Some(value) = flag {
        *setting = value;
    }
}

impl MethodCommand {
    pub fn resolve(self) -> Result<Job> {
        let (method, common): (Box<dyn Method>, Common) = match self {
            Self::Occultation { layers, min_height, max_height, aid, mut common } => {
                let mut settings: occultation::Settings = common.settings("occultation")?;
                override_with(&mut settings.layers, layers);
                override_with(&mut settings.min_height_km, min_height);
                override_with(&mut settings.max_height_km, max_height);
                override_with(&mut settings.aid, aid);
                settings.check()?;
                (Box::new(settings), common)
            }
            Self::Isr { method, experiment, background, integrate, solar_flux, mut common } => {
                let mut settings: isr::Settings = common.settings("isr")?;
                override_with(&mut settings.method, method);
                override_with(&mut settings.integrate_s, integrate);
                override_with(&mut settings.solar_flux_sfu, solar_flux);
                (Box::new(isr::job::Job::new(settings, experiment, background)?), common)
            }
            Self::Convection { model, rst_tables, exclude, at, lattice, background, cross_validate, mut common } => {
                let mut settings: convection::Settings = common.settings("convection")?;
                override_with(&mut settings.model, model);
                settings.exclude.extend(exclude);
                override_with(&mut settings.lattice, lattice);
                settings.cross_validate |= cross_validate;
                let kind = background.as_ref().and_then(|given| given.to_str()?.parse().ok());
                let table = background.filter(|_| kind.is_none());
                require!(
                    table.as_ref().is_none_or(|path| path.exists()),
                    "--background is not climatology, shf, none or a file that exists"
                );
                override_with(
                    &mut settings.background,
                    if table.is_some() { Some(convection::Background::None) } else { kind },
                );
                let expects_records = kind.is_some() || settings.background == convection::Background::Shf;
                (
                    Box::new(convection::job::Job::new(settings, table, expects_records)?.with_tables(rst_tables, at)?),
                    common,
                )
            }
            Self::Roti { elevation_mask, stations, window, mut common } => {
                let mut settings: roti::Settings = common.settings("roti")?;
                override_with(&mut settings.elevation_mask_deg, elevation_mask);
                override_with(&mut settings.window_s, window);
                (Box::new(roti::job::Job::new(settings)?.with_stations(stations)?), common)
            }
        };
        let Common { inputs, output, shard, dry_run, force, update, quiet, hardware, .. } = common;
        Ok(Job { method, hardware, options: Options { inputs, output, shard, dry_run, force, update, quiet } })
    }
}

impl Job {
    pub fn name(&self) -> &'static str {
        self.method.name()
    }

    pub fn threads(&self) -> Option<usize> {
        self.hardware.threads
    }

    pub fn run(&self) -> Result<Complete> {
        // ROTI has no shader, so it does not wait for the drivers to load.
        let is_idle = self.name() == "roti"
            && self.hardware.adapter.is_none()
            && self.hardware.backend.unwrap_or_default() == BackendChoice::Auto;
        let backend = if is_idle { self.hardware.size_pool().map(|()| Backend::cpu()) } else { self.hardware.start() }?;
        let summary = batch::run(&*self.method, &self.options, &backend)?;
        say(&summary);
        Ok(summary.failures == 0)
    }
}
