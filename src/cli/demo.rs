//! `heaviside demo`: each method from simulated files to a picture, by the same path as real data.

use std::path::{Path, PathBuf};

use super::methods::Hardware;
use super::registry::METHODS;
use super::{Complete, say};
use crate::batch::{Options, write_atomically};
use crate::compute::Backend;
use crate::entry::{Demo, Entry};
use crate::error::{Result, ensure};
use crate::plot::Selection;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Folder for the inputs, results and pictures
    #[arg(short, long, value_name = "DIR", default_value = "demo")]
    output: PathBuf,
    #[command(flatten)]
    hardware: Hardware,
}

/// Simulates into the method's folder, solves, scores and draws.
fn show(entry: &Entry, folder: &Path, backend: &Backend) -> Result<()> {
    let name = entry.name;
    let input = folder.join(name).join("input");
    let Demo { job, score } = (entry.demo)(&input)?;
    let output = folder.join(name).join("results");
    let options = Options { inputs: vec![input], output, force: true, quiet: true, ..Options::default() };
    let summary = job.run_batch(&options, backend)?;
    ensure!(summary.failures == 0, "the simulated input of `{name}` could not be read");
    let picture = (entry.views[0].draw)(&summary.results, &Selection::default())?;
    let path = folder.join(format!("{name}.png"));
    write_atomically(&path, |sink| picture.write_png(sink))?;
    say(format_args!("{name:<12}{}\n{:12}picture: {}", score(&summary.results)?, "", path.display()));
    Ok(())
}

pub(super) fn run(args: &Args) -> Result<Complete> {
    let backend = args.hardware.start()?;
    say(format_args!("Errors against the simulated truth, on {backend}:"));
    METHODS.iter().try_for_each(|entry| show(entry, &args.output, &backend))?;
    Ok(true)
}
