//! `heaviside bench`.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::ProgressBar;

use super::methods::{BackendChoice, Hardware};
use super::{Complete, plot, say};
use crate::batch::write_atomically;
use crate::bench::{self, Plan};
use crate::error::{Error, Result, require};

#[derive(clap::Args)]
#[command(mut_arg("backend", |arg| arg.help("auto (the CPU and every adapter), cpu or gpu [default: auto]")))]
pub(super) struct Args {
    /// Print JSON in place of the table
    #[arg(long)]
    json: bool,
    /// Also draw the throughputs
    #[arg(short = 'o', long, visible_alias = "output", value_name = "FILE.png")]
    plot: Option<PathBuf>,
    /// Leave out the whole methods
    #[arg(long)]
    kernels: bool,
    /// Time for each figure; a batch that would take ten times this is left out
    #[arg(long, value_name = "SECONDS", default_value_t = 0.5)]
    each: f64,
    #[command(flatten)]
    hardware: Hardware,
}

pub(super) fn run(args: &Args) -> Result<Complete> {
    require!((0.0..=3600.0).contains(&args.each), "--each must be 0 to 3600 seconds");
    args.plot.as_deref().map_or(Ok(()), plot::check_name)?;
    args.hardware.size_pool()?;
    let plan = Plan {
        methods: &super::registry::METHODS,
        adapter: args.hardware.adapter.as_deref(),
        cpu: args.hardware.backend != Some(BackendChoice::Gpu),
        gpu: args.hardware.backend != Some(BackendChoice::Cpu),
        kernels_only: args.kernels,
        each: Duration::from_secs_f64(args.each),
    };
    let spinner = ProgressBar::new_spinner().with_message("measuring; this takes about a minute");
    spinner.tick();
    let report = bench::run(&plan, &mut |row| spinner.set_message(format!("measured {row}")));
    spinner.finish_and_clear();
    let report = report?;
    say(if args.json { serde_json::to_string_pretty(&report).map_err(Error::input)? } else { report.to_string() });
    if let Some(path) = &args.plot {
        let picture = report.draw()?;
        write_atomically(path, |sink| picture.write_png(sink))?;
    }
    Ok(report.all_right())
}
