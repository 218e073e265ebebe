//! The methods' subcommands. Flags override the settings file, which overrides the defaults.

use std::path::PathBuf;

use clap::{ArgMatches, Args};

use super::registry::{METHODS, subcommand_for_each_method};
use super::{Complete, advice, say, warn};
use crate::batch::{Batch, Options, Shard};
use crate::compute::Backend;
use crate::entry::{Entry, Given, RECOMMENDED, parse};
use crate::error::{Error, Result, require};
use crate::formats::config::{self, keyword_enum};

pub(super) struct MethodCommand {
    entry: &'static Entry,
    matches: ArgMatches,
}

subcommand_for_each_method!(MethodCommand, |entry| {
    Common::augment_args((entry.run.flags)(clap::Command::new(entry.name))).about(entry.run.help).long_about(None)
});

/// The files of `configs/`, which `--config` also knows by name.
fn configs() -> Vec<(&'static str, &'static str)> {
    let of_methods = METHODS.iter().flat_map(|entry| entry.configs).copied();
    [("recommended", RECOMMENDED)].into_iter().chain(of_methods).collect()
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
    /// Do every unit again, and replace its result even if that was made with other settings or from more files
    #[arg(long)]
    force: bool,
    /// Do again the units whose results were made by an earlier release and have since been corrected, and
    /// move a folder on to what `recommended` advises today
    #[arg(long)]
    update: bool,
    /// Show no progress
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    hardware: Hardware,
}

/// A method's part of a settings file, where its keys stand at the top or in a table named after it.
fn part_of(mut file: toml::Table, method: &str, origin: &str) -> Result<toml::Table> {
    let mut sections = toml::Table::new();
    for entry in METHODS {
        if file.get(entry.name).is_some_and(toml::Value::is_table) {
            sections.extend(file.remove_entry(entry.name));
        }
    }
    match sections.remove(method) {
        Some(toml::Value::Table(own)) => overlay(&mut file, own),
        _ => require!(sections.is_empty(), "{origin}: it has settings for other methods, but no table [{method}]"),
    }
    Ok(file)
}

/// What a settings file and `--set` say.
struct Stated {
    settings: Given,
    hardware: Hardware,
    recorded_choices: toml::Table,
}

impl Common {
    /// What errors call the settings.
    fn origin(&self) -> String {
        let file = self.config.iter().map(|path| path.display().to_string());
        file.chain(self.set.first().map(|_| "--set".into())).collect::<Vec<_>>().join(" or ")
    }

    /// `table` is the method's part of the file.
    fn stated(&self, mut table: toml::Table, entry: &Entry) -> Result<Stated> {
        for setting in &self.set {
            // A bare word is text.
            let quoted =
                || setting.split_once('=').and_then(|(key, word)| config::parse(&format!("{key} = {word:?}")).ok());
            let parsed = config::parse(setting).or_else(|error| quoted().ok_or(error.within("--set")))?;
            overlay(&mut table, parsed);
        }
        let mut take = |keys: &[&str]| keys.iter().filter_map(|key| table.remove_entry(*key)).collect::<toml::Table>();
        let origin = self.origin();
        let recorded_choices = take(entry.run.recorded_choices);
        let hardware = take(&["backend", "adapter", "threads"]);
        let hardware = config::deserialize(hardware).map_err(|error| error.within(&origin))?;
        Ok(Stated { settings: Given { table, origin }, hardware, recorded_choices })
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

/// A method with checked settings, ready to run.
pub(super) struct Job {
    entry: &'static Entry,
    method: Box<dyn Batch>,
    hardware: Hardware,
    pub options: Options,
    notice: Option<String>,
}

impl MethodCommand {
    pub fn resolve(self) -> Result<Job> {
        let Self { entry, matches } = self;
        let common: Common = parse(&matches)?;
        let file = common.config.as_ref().map(|path| config::load(path, &configs())).transpose()?.unwrap_or_default();
        let is_recommended = file == config::parse(RECOMMENDED)?;
        let table = part_of(file, entry.name, &common.origin())?;
        let Stated { settings, hardware, recorded_choices } = common.stated(table.clone(), entry)?;
        let flags = common.hardware.clone();
        let hardware = Hardware {
            backend: flags.backend.or(hardware.backend),
            adapter: flags.adapter.or(hardware.adapter),
            threads: flags.threads.or(hardware.threads),
        };
        let mut options = Options {
            inputs: common.inputs.clone(),
            output: common.output.clone(),
            shard: common.shard,
            dry_run: common.dry_run,
            force: common.force,
            update: common.update,
            quiet: common.quiet,
            is_exact: is_called_from_python(),
            recorded_choices,
            ..Options::default()
        };
        let mut method = (entry.run.job)(&matches, settings)?;
        let mut notice = None;
        if is_recommended {
            let build = |table| (entry.run.job)(&matches, common.stated(table, entry)?.settings);
            (method, notice) = advice::follow(entry.name, table, method, &build, &mut options);
        }
        Ok(Job { entry, method, hardware, options, notice })
    }
}

/// The package returns what a call asked for, so it needs results of just those inputs, and their paths.
fn is_called_from_python() -> bool {
    std::env::var_os("HEAVISIDE_LIST_RESULTS").is_some()
}

impl Job {
    pub fn name(&self) -> &'static str {
        self.entry.name
    }

    pub fn threads(&self) -> Option<usize> {
        self.hardware.threads
    }

    pub fn run(&self) -> Result<Complete> {
        let is_left_to_us =
            self.hardware.adapter.is_none() && self.hardware.backend.unwrap_or_default() == BackendChoice::Auto;
        let backend = if is_left_to_us && !self.entry.trials.iter().any(|trial| trial.has_shader) {
            self.hardware.size_pool()?;
            Backend::cpu()
        } else {
            self.hardware.start()?
        };
        self.notice.iter().for_each(warn);
        let summary = self.method.run_batch(&self.options, &backend)?;
        if is_called_from_python() {
            let names = summary.results.iter().filter_map(|path| path.file_name());
            names.for_each(|name| eprintln!("result: {}", name.display()));
        }
        say(&summary);
        Ok(summary.failures == 0)
    }
}
