//! `heaviside export`.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{ArgMatches, Command, FromArgMatches};

use super::registry::METHODS;
use super::results::by_kind;
use super::{Complete, complain, say, warn};
use crate::entry::{Entry, Export};
use crate::error::{Error, Result, require};
use crate::export::Exporting;

fn formats() -> impl Iterator<Item = (&'static Entry, &'static Export)> {
    METHODS.into_iter().flat_map(|entry| entry.exports.iter().map(move |export| (entry, export)))
}

fn format_names() -> PossibleValuesParser {
    PossibleValuesParser::new(formats().map(|(_, export)| PossibleValue::new(export.name).help(export.help)))
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// Result files, or folders of them
    #[arg(required = true, value_name = "RESULT")]
    results: Vec<PathBuf>,
    #[arg(long, value_parser = format_names())]
    format: String,
    /// Folder for the files
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Replace the folder's exports of the same days, instead of adding to them
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    flags: MethodFlags,
}

/// The flags that methods add. Each export parses its own.
struct MethodFlags(ArgMatches);

impl FromArgMatches for MethodFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}

impl clap::Args for MethodFlags {
    fn augment_args(command: Command) -> Command {
        METHODS.iter().filter_map(|entry| entry.export_flags).fold(command, |command, add| add(command))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

pub(super) fn run(args: &Args) -> Result<Complete> {
    let chosen = formats().find(|(_, export)| export.name == args.format);
    let (entry, export) = chosen.ok_or_else(|| Error::settings("no such format"))?;
    let (mut found, mut complete) = by_kind(&args.results);
    let results = found.remove(entry.name).unwrap_or_default();
    require!(
        !results.is_empty() || !complete,
        "nothing to do: that format is for results of `{}`, and there are none",
        entry.name
    );
    let fail = &mut |error| {
        complain(error);
        complete = false;
    };
    let wrote = &mut |path: &Path, earlier: usize| match earlier {
        0 => say(format_args!("wrote {}", path.display())),
        _ => say(format_args!("wrote {}\n  merged with {earlier} results that were exported before", path.display())),
    };
    let Args { output: folder, force, flags: MethodFlags(flags), .. } = args;
    let mut job = Exporting { results: &results, folder, flags, force: *force, fail, warn: &mut warn, wrote };
    let products = (export.write)(&mut job)?;
    require!(products > 0 || !complete, "nothing to do: the results have no value that the format can hold");
    Ok(complete)
}
