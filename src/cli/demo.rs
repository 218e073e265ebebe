//! `heaviside demo`: each method from simulated files to a picture, by the same path as real data.

use std::path::{Path, PathBuf};

use super::methods::{Hardware, shipped_settings};
use super::{Complete, plot, say};
use crate::batch::{self, Method, Options, write_atomically};
use crate::compute::Backend;
use crate::error::{Result, ensure};
use crate::plot::Selection;
use crate::{convection, isr, occultation, roti};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Folder for the inputs, results and pictures
    #[arg(short, long, value_name = "DIR", default_value = "demo")]
    output: PathBuf,
    #[command(flatten)]
    hardware: Hardware,
}

struct Demo<'a> {
    folder: &'a Path,
    backend: Backend,
}

impl Demo<'_> {
    /// Simulates into the method's folder, solves, scores and draws.
    fn show<T>(
        &self,
        method: &dyn Method,
        simulate: impl FnOnce(&Path) -> Result<T>,
        score: impl FnOnce(&T, &[PathBuf]) -> Result<String>,
    ) -> Result<()> {
        let name = method.name();
        let (input, output) = (self.folder.join(name).join("input"), self.folder.join(name).join("results"));
        let truth = simulate(&input)?;
        let summary = batch::run(
            method,
            &Options { inputs: vec![input], output, force: true, quiet: true, ..Options::default() },
            &self.backend,
        )?;
        ensure!(summary.failures == 0, "the simulated input of `{name}` could not be read");
        let (picture, path) =
            (plot::draw(name, &summary.results, &Selection::default())?, self.folder.join(format!("{name}.png")));
        write_atomically(&path, |sink| picture.write_png(sink))?;
        say(format_args!("{name:<12}{}\n{:12}picture: {}", score(&truth, &summary.results)?, "", path.display()));
        Ok(())
    }
}

pub(super) fn run(args: &Args) -> Result<Complete> {
    let demo = Demo { folder: &args.output, backend: args.hardware.start()? };
    say(format_args!("Errors against the simulated truth, on {}:", demo.backend));
    demo.show(
        &shipped_settings::<occultation::Settings>("recommended", "occultation")?,
        |folder| {
            occultation::simulate::Scenario {
                ionosphere: occultation::simulate::Ionosphere::Anomaly,
                ..Default::default()
            }
            .write(folder)
        },
        |truths, results| occultation::simulate::score(truths, results),
    )?;
    demo.show(
        &isr::job::Job::new(shipped_settings("recommended", "isr")?, None, None)?,
        |folder| isr::simulate::Scenario::default().write(folder),
        isr::simulate::score,
    )?;
    demo.show(
        &convection::job::Job::default(),
        |folder| convection::simulate::Scenario::default().write(folder),
        |truth, results| convection::simulate::score(truth, results),
    )?;
    demo.show(
        &roti::job::Job::default(),
        |folder| roti::simulate::Scenario::default().write(folder),
        roti::simulate::score,
    )?;
    Ok(true)
}
