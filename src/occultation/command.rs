//! Occultations on the command line.

use std::path::Path;

use super::job::Job;
use super::schema::{NMF2, SCHEMA};
use super::settings::{Aid, Settings};
use super::simulate::{self, Format, Ionosphere, Scenario};
use super::{kernel, plot};
use crate::entry::*;
use crate::error::Result;
use crate::formats::config::shipped;
use crate::result::Join;

pub(crate) const ENTRY: Entry = Entry {
    name: SCHEMA.method,
    run: Runner::of::<Flags>("Electron density profiles from GNSS radio occultations"),
    simulate: Simulator::of::<Simulation>("Daily archives or tables of occultations"),
    configs: shipped!("occultation-paper", "occultation-cosmic2", "occultation-metop-sg"),
    demo,
    trials: &[kernel::trial::TRIAL],
    workloads: &[Workload {
        name: "occultation",
        item: "profile",
        sizes: &[32, 512, 4096],
        simulate: |per_day, folder| Scenario { per_day, ..Scenario::default() }.write(folder).map(drop),
        job: || Ok(Box::new(Job::new(Settings::default())?)),
        compared: Some(|results| Join::new(&SCHEMA, results).values(&NMF2)),
    }],
    views: &[View { kind: Kind::Result(&SCHEMA), draw: plot::draw, has_frames: false }],
    exports: &[],
    export_flags: None,
};

#[derive(clap::Args)]
struct Flags {
    /// Vary-Chap layers, 1 to 5 [default: 4]
    #[arg(long, value_name = "N")]
    layers: Option<usize>,
    /// Lowest impact height to fit [default: 175]
    #[arg(long, value_name = "KM")]
    min_height: Option<f64>,
    /// Highest impact height to use; 600 is Metop-SG's geometry [default: 1000, and 10 under the orbit]
    #[arg(long, value_name = "KM")]
    max_height: Option<f64>,
    /// Correct for horizontal gradients: none, profiles (the unit's own), or ionex (those, and IONEX maps among
    /// the inputs) [default: none]
    #[arg(long)]
    aid: Option<Aid>,
}

impl RunFlags for Flags {
    type Settings = Settings;
    type Job = Job;

    fn job(self, mut settings: Settings) -> Result<Job> {
        override_with(&mut settings.layers, self.layers);
        override_with(&mut settings.min_height_km, self.min_height);
        override_with(&mut settings.max_height_km, self.max_height);
        override_with(&mut settings.aid, self.aid);
        Job::new(settings)
    }
}

#[derive(clap::Args)]
struct Simulation {
    /// ionprf, podtc2, ionphs or csv
    #[arg(long, default_value_t = Scenario::default().format)]
    format: Format,
    /// spherical, or anomaly: the equatorial anomaly and weather, which vary along each ray
    #[arg(long, default_value_t = Scenario::default().ionosphere)]
    ionosphere: Ionosphere,
    /// Occultations a day
    #[arg(long, default_value_t = Scenario::default().per_day)]
    count: usize,
    /// Days, one file each
    #[arg(long, default_value_t = 1)]
    days: usize,
    /// Height of the receiver
    #[arg(long, value_name = "KM", default_value_t = Scenario::default().orbit_height_km)]
    orbit_height: f64,
    /// Noise of each bending-angle difference
    #[arg(long, value_name = "MICRORAD", default_value_t = Scenario::default().noise_urad)]
    noise: f64,
}

impl SimulateFlags for Simulation {
    fn write(self, folder: &Path, seed: u64) -> Result<String> {
        let Self { format, ionosphere, count: per_day, days, orbit_height: orbit_height_km, noise: noise_urad } = self;
        let truths = Scenario { ionosphere, format, per_day, days, orbit_height_km, noise_urad, seed }.write(folder)?;
        Ok(format!("{} occultations", truths.len()))
    }
}

fn demo(folder: &Path) -> Result<Demo> {
    let truths = Scenario { ionosphere: Ionosphere::Anomaly, ..Scenario::default() }.write(folder)?;
    let job = Job::new(recommended(SCHEMA.method)?)?;
    Ok(Demo { job: Box::new(job), score: Box::new(move |results| simulate::score(&truths, results)) })
}
