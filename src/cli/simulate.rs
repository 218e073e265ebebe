//! `heaviside simulate`.

use std::path::PathBuf;

use clap::{ArgMatches, Args};

use super::registry::subcommand_for_each_method;
use super::say;
use crate::entry::{Entry, parse};
use crate::error::Result;

#[derive(Args)]
struct Common {
    /// Folder for the files and their truth
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The same seed gives the same files
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub(super) struct Command {
    entry: &'static Entry,
    matches: ArgMatches,
}

subcommand_for_each_method!(Command, |entry| {
    Common::augment_args((entry.simulate.flags)(clap::Command::new(entry.name))).about(entry.simulate.help)
});

pub(super) fn run(command: Command) -> Result<()> {
    let Common { output, seed } = parse(&command.matches)?;
    let made = (command.entry.simulate.write)(&command.matches, &output, seed)?;
    say(format_args!("wrote {made}, with the truth, to {}", output.display()));
    Ok(())
}
