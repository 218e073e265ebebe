//! Incoherent scatter on the command line.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use super::export::{Guisdap, Madrigal, Radar};
use super::job::Job;
use super::schema::{NE, SCHEMA};
use super::settings::{Estimator, Settings};
use super::simulate::{self, Scenario, Scene};
use super::{kernel, plot};
use crate::entry::*;
use crate::error::Result;
use crate::export::export;
use crate::formats::config::shipped;
use crate::result::Join;

pub(crate) const ENTRY: Entry = Entry {
    name: SCHEMA.method,
    run: Runner::of::<Flags>("Plasma parameters from incoherent scatter lag profiles or EISCAT dumps"),
    simulate: Simulator::of::<Simulation>("A lag-profile file"),
    configs: shipped!("isr-aurora", "isr-composition"),
    demo,
    trials: &[kernel::trial::TRIAL],
    workloads: &[
        Workload {
            name: "isr",
            simulate: |beams, folder| {
                Scenario { beams, gates: 100, steps: 20, ..Scenario::default() }.write(folder).map(drop)
            },
            job: || Ok(Box::new(Job::new(Settings::default(), None, None)?)),
            ..GATED
        },
        GATED,
    ],
    views: &[View { kind: Kind::Result(&SCHEMA), draw: plot::draw, has_frames: false }],
    exports: &[
        Export {
            name: "madrigal",
            help: "Radar results as Madrigal's MAD6400 HDF5, a file for each antenna and day",
            write: |exporting| export(&Radar::<Madrigal>(PhantomData), exporting),
        },
        Export {
            name: "guisdap",
            help: "Radar results as GUISDAP's .mat files, a folder for each antenna and day",
            write: |exporting| export(&Radar::<Guisdap>(PhantomData), exporting),
        },
    ],
    export_flags: None,
};

const GATED: Workload = Workload {
    name: "isr gated",
    item: "gate",
    sizes: &[1, 10, 100],
    simulate: |beams, folder| {
        Scenario { scene: Scene::Composition, beams, gates: 100, steps: 10, ..Scenario::default() }
            .write(folder)
            .map(drop)
    },
    job: || Ok(Box::new(Job::new(Settings { method: Estimator::Gated, ..Settings::default() }, None, None)?)),
    compared: Some(|results| Join::new(&SCHEMA, results).values(&NE)),
};

#[derive(clap::Args)]
struct Flags {
    /// bafim, joint or gated [default: bafim]
    #[arg(long)]
    method: Option<Estimator>,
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
}

impl RunFlags for Flags {
    type Settings = Settings;
    type Job = Job;
    const RECORDED_CHOICES: &[&str] = &["background", "experiment"];

    fn job(self, mut settings: Settings) -> Result<Job> {
        override_with(&mut settings.method, self.method);
        override_with(&mut settings.integrate_s, self.integrate);
        override_with(&mut settings.solar_flux_sfu, self.solar_flux);
        Job::new(settings, self.experiment, self.background)
    }
}

#[derive(clap::Args)]
struct Simulation {
    /// aurora, composition, or volume: three sites that see a known flow
    #[arg(long, default_value_t = Scenario::default().scene)]
    scene: Scene,
    /// Beams; in a volume, every three are one direction's receivers [default: 1, and 57 for a volume]
    #[arg(long)]
    beams: Option<usize>,
    /// Gates in each beam
    #[arg(long, default_value_t = Scenario::default().gates)]
    gates: usize,
    /// Time steps
    #[arg(long, default_value_t = Scenario::default().steps)]
    steps: usize,
    /// Length of a step
    #[arg(long, value_name = "SECONDS", default_value_t = Scenario::default().step_s)]
    step: f64,
}

impl SimulateFlags for Simulation {
    fn write(self, folder: &Path, seed: u64) -> Result<String> {
        let Self { scene, beams, gates, steps, step: step_s } = self;
        let beams = beams.unwrap_or(if scene == Scene::Volume { 57 } else { 1 });
        let truth = Scenario { scene, beams, gates, steps, step_s, seed }.write(folder)?;
        Ok(format!("{} gates", truth.plasma.len()))
    }
}

fn demo(folder: &Path) -> Result<Demo> {
    let truth = Scenario::default().write(folder)?;
    let job = Job::new(recommended(SCHEMA.method)?, None, None)?;
    Ok(Demo { job: Box::new(job), score: Box::new(move |results| simulate::score(&truth, results)) })
}
