//! `heaviside export`.

use std::path::PathBuf;

use super::results::by_method;
use super::{Complete, complain, say};
use crate::error::{ErrorKind, Result, require};
use crate::isr;
use crate::roti::export::grid::Gridder;
use crate::roti::export::igs::PolarMaps;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// Radar results as Madrigal's MAD6400 HDF5, a file for each antenna and day
    Madrigal,
    /// Radar results as GUISDAP's .mat files, a folder for each antenna and day
    Guisdap,
    /// A network's ROTI by latitude, longitude and time, as CF netCDF for each day
    Grid,
    /// A network's ROTI as IGS's daily polar map, north of 50 degrees magnetic
    IgsRoti,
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
    /// The side of a grid's cell
    #[arg(long, value_name = "DEG", default_value_t = 2.0)]
    cell: f64,
    /// A grid's step in time
    #[arg(long, value_name = "SECONDS", default_value_t = 300.0)]
    step: f64,
    /// The ROTI to map
    #[arg(long, default_value = "roti", value_parser = ["roti", "roti_vertical", "roti_map_rms"])]
    variable: String,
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
    let method = if matches!(args.format, Format::Madrigal | Format::Guisdap) { "isr" } else { "roti" };
    let results = found.remove(method).unwrap_or_default();
    require!(
        !results.is_empty() || !complete,
        "nothing to do: that format is for results of `{method}`, and there are none"
    );
    let mut radar = |format| {
        let mut exporter = isr::export::Exporter::new(format, &args.output);
        add_each(&results, &mut complete, |result| exporter.add(result))?;
        exporter.finish()
    };
    let written = match args.format {
        Format::Madrigal => radar(isr::export::Format::Madrigal)?,
        Format::Guisdap => radar(isr::export::Format::Guisdap)?,
        Format::Grid => {
            let mut gridder = Gridder::new(args.cell, args.step, &args.variable)?;
            add_each(&results, &mut complete, |result| gridder.add(result))?;
            gridder.write(&args.output)?
        }
        Format::IgsRoti => {
            let mut maps = PolarMaps::default();
            add_each(&results, &mut complete, |result| maps.add(result, &args.variable))?;
            maps.write(&args.output)?
        }
    };
    require!(!written.is_empty() || !complete, "nothing to do: the results have no value that the format can hold");
    written.iter().for_each(|path| say(format_args!("wrote {}", path.display())));
    Ok(complete)
}
