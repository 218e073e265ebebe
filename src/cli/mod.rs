//! The command line: what the user typed, turned once into checked settings.

mod advice;
mod bench;
mod demo;
mod export;
mod methods;
mod plot;
mod registry;
mod results;
mod simulate;
mod slurm;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::batch::Status;
use crate::compute::{Backend, adapter, simd};
use crate::error::{Error, ErrorKind, Result};

#[derive(Parser)]
#[command(name = "heaviside", version, about, propagate_version = false)]
#[command(
    after_help = "Exit status: 0 every input was read; 1 some could not be, and the others were done; 2 bad usage or settings, or nothing to do."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Method(methods::MethodCommand),
    /// Simulate, solve and plot each method, and print the errors against the truth
    Demo(demo::Args),
    /// Write input of any size in the real formats, with its truth
    #[command(subcommand)]
    Simulate(simulate::Command),
    /// Draw the usual picture of a result
    Plot(plot::Args),
    /// Write results in the formats that other tools read
    Export(export::Args),
    /// Say what is done in a folder of results, what is waiting, and what failed and why
    Status {
        /// The folder that was given as -o
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Print JSON, with every unit and every failure
        #[arg(long)]
        json: bool,
    },
    /// Write or submit the same job as a Slurm array
    Slurm(slurm::Args),
    /// List the adapters found, and the one that `auto` picks
    Devices,
    /// Measure this workstation: the throughput and the error of each kernel and method, on each back end
    Bench(bench::Args),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

/// Whether every input was read.
type Complete = bool;

/// Runs the `heaviside` command with this process's arguments.
pub fn main() -> ExitCode {
    main_with(std::env::args_os()).into()
}

/// The same with other arguments, of which the first is the command's name. Returns the exit status.
pub fn main_with(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> u8 {
    // Panics are caught and reported against the input that caused them. `RUST_BACKTRACE` brings back the details.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| ()));
    }
    keep_freed_memory();
    let command = Cli::parse_from(arguments).command;
    match crate::error::contain_panic(|| run(command)) {
        Ok(true) => 0,
        Ok(false) => 1,
        Err(error) => {
            complain(&error);
            if matches!(error.kind(), ErrorKind::Input | ErrorKind::Output) { 1 } else { 2 }
        }
    }
}

/// glibc would hand freed arrays back to the system, and the next would be faulted in page by page.
fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code, reason = "mallopt takes two numbers, and may be called at any time")]
    {
        unsafe extern "C" {
            safe fn mallopt(option: i32, value: i32) -> i32;
        }
        const TRIM_THRESHOLD: i32 = -1;
        const MMAP_THRESHOLD: i32 = -3;
        mallopt(TRIM_THRESHOLD, 64 << 20);
        mallopt(MMAP_THRESHOLD, 16 << 20);
    }
}

fn run(command: Command) -> Result<Complete> {
    match command {
        Command::Method(command) => command.resolve()?.run(),
        Command::Demo(args) => demo::run(&args),
        Command::Simulate(command) => simulate::run(command).map(|()| true),
        Command::Plot(args) => plot::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Status { folder, json } => {
            let status = Status::of(&folder)?;
            say(if json { serde_json::to_string_pretty(&status).map_err(Error::input)? } else { status.to_string() });
            Ok(true)
        }
        Command::Bench(args) => bench::run(&args),
        Command::Slurm(args) => slurm::run(&args).map(|()| true),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "heaviside", &mut script);
            say(String::from_utf8_lossy(&script).trim_end());
            Ok(true)
        }
        Command::Devices => {
            devices();
            Ok(true)
        }
    }
}

/// Prints a line to standard output. A closed pipe is no error.
fn say(line: impl Display) {
    _ = writeln!(std::io::stdout(), "{line}");
}

fn complain(error: impl Display) {
    _ = writeln!(std::io::stderr(), "error: {error}");
}

fn warn(message: impl Display) {
    _ = writeln!(std::io::stderr(), "warning: {message}");
}

fn devices() {
    say(format_args!("cpu  {}, {} threads", simd::name(), rayon::current_num_threads()));
    let adapters = adapter::adapters();
    for (index, info) in adapters.iter().map(wgpu::Adapter::get_info).enumerate() {
        say(format_args!(
            "gpu  {}; driver {} {}; --adapter {index}",
            adapter::describe(&info),
            info.driver,
            info.driver_info
        ));
    }
    if adapters.is_empty() {
        say("gpu  none found");
    }
    let auto = Backend::auto();
    say(format_args!(
        "`auto` picks: {auto}{}",
        auto.abandoned_gpu().map_or(String::new(), |cause| format!(", since {cause}"))
    ));
}
