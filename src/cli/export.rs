//! `heaviside export`.

use std::path::PathBuf;

use super::results::by_method;
use super::{Complete, complain, say};
use crate::error::{ErrorKind, Result, require};
use crate::isr;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// Radar results as Madrigal's MAD6400 HDF5, a file for each antenna and day
    Madrigal,
    /// Radar results as GUISDAP's .mat files, a folder for each antenna and day
    Guisdap,
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// Result files, or folders of them
    #[arg(required = true, value_name = "RESULT")]
    results: Vec<PathBuf>,
    #[arg(long)]
    format: Format,
    /// Folder for the files
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

/// Hands each result to `add`. One that cannot be read fails alone.
fn add_each(results: &[PathBuf], complete: &mut Complete, mut add: impl FnMut(&PathBuf) -> Result<()>) -> Result<()> {
    results.iter().try_for_each(|result| match add(result) {
        Err(error) if error.kind() == ErrorKind::Input => {
            complain(error);
            *complete = false;
            Ok(())
        }
        outcome => outcome,
    })
}

pub(super) fn run(args: &Args) -> Result<Complete> {
    let (mut found, mut complete) = by_method(&args.results);
    let (method, format) = match args.format {
        Format::Madrigal => ("isr", isr::export::Format::Madrigal),
        Format::Guisdap => ("isr", isr::export::Format::Guisdap),
    };
    let results = found.remove(method).unwrap_or_default();
    require!(
        !results.is_empty() || !complete,
        "nothing to do: that format is for results of `{method}`, and there are none"
    );
    let mut exporter = isr::export::Exporter::new(format, &args.output);
    add_each(&results, &mut complete, |result| exporter.add(result))?;
    exporter.finish()?.iter().for_each(|path| say(format_args!("wrote {}", path.display())));
    Ok(complete)
}
