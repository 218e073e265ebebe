//! `heaviside simulate`.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::say;
use crate::convection::simulate as convection;
use crate::error::Result;
use crate::isr::simulate as isr;
use crate::occultation::simulate as occultation;
use crate::roti::simulate as roti;

#[derive(Args)]
pub(super) struct Common {
    /// Folder for the files and their truth
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The same seed gives the same files
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Daily archives or tables of occultations
    Occultation {
        /// ionprf, podtc2, ionphs or csv
        #[arg(long, default_value_t = occultation::Scenario::default().format)]
        format: occultation::Format,
        /// spherical, or anomaly: the equatorial anomaly and weather, which vary along each ray
        #[arg(long, default_value_t = occultation::Scenario::default().ionosphere)]
        ionosphere: occultation::Ionosphere,
        /// Occultations a day
        #[arg(long, default_value_t = occultation::Scenario::default().per_day)]
        count: usize,
        /// Days, one file each
        #[arg(long, default_value_t = 1)]
        days: usize,
        /// Height of the receiver
        #[arg(long, value_name = "KM", default_value_t = occultation::Scenario::default().orbit_height_km)]
        orbit_height: f64,
        /// Noise of each bending-angle difference
        #[arg(long, value_name = "MICRORAD", default_value_t = occultation::Scenario::default().noise_urad)]
        noise: f64,
        #[command(flatten)]
        common: Common,
    },
    /// A lag-profile file
    Isr {
        /// aurora, composition, or volume: three sites that see a known flow
        #[arg(long, default_value_t = isr::Scenario::default().scene)]
        scene: isr::Scene,
        /// Beams; in a volume, every three are one direction's receivers [default: 1, and 57 for a volume]
        #[arg(long)]
        beams: Option<usize>,
        /// Gates in each beam
        #[arg(long, default_value_t = isr::Scenario::default().gates)]
        gates: usize,
        /// Time steps
        #[arg(long, default_value_t = isr::Scenario::default().steps)]
        steps: usize,
        /// Length of a step
        #[arg(long, value_name = "SECONDS", default_value_t = isr::Scenario::default().step_s)]
        step: f64,
        #[command(flatten)]
        common: Common,
    },
    /// Line-of-sight drifts of a two-cell pattern, a map every two minutes
    Convection {
        /// grid (SuperDARN DMAP) or csv
        #[arg(long, default_value_t = convection::Scenario::default().format)]
        format: convection::Format,
        /// Maps
        #[arg(long, default_value_t = convection::Scenario::default().maps)]
        maps: usize,
        /// Vectors in each map
        #[arg(long, default_value_t = convection::Scenario::default().vectors)]
        vectors: usize,
        /// The southern hemisphere
        #[arg(long)]
        south: bool,
        /// Noise of each vector
        #[arg(long, value_name = "M/S", default_value_t = convection::Scenario::default().noise_m_s)]
        noise: f64,
        #[command(flatten)]
        common: Common,
    },
    /// RINEX files of an equatorial network, and their navigation file
    Roti {
        /// Stations, one file each
        #[arg(long, default_value_t = roti::Scenario::default().stations)]
        stations: usize,
        /// Length of each file
        #[arg(long, default_value_t = roti::Scenario::default().hours)]
        hours: f64,
        /// Time between epochs
        #[arg(long, value_name = "SECONDS", default_value_t = roti::Scenario::default().interval_s)]
        interval: f64,
        #[command(flatten)]
        common: Common,
    },
}

pub(super) fn run(command: Command) -> Result<()> {
    let (made, common) = match command {
        Command::Occultation { format, ionosphere, count, days, orbit_height, noise, common } => {
            let scenario = occultation::Scenario {
                ionosphere,
                format,
                per_day: count,
                days,
                orbit_height_km: orbit_height,
                noise_urad: noise,
                seed: common.seed,
            };
            (format!("{} occultations", scenario.write(&common.output)?.len()), common)
        }
        Command::Isr { scene, beams, gates, steps, step, common } => {
            let beams = beams.unwrap_or(if scene == isr::Scene::Volume { 57 } else { 1 });
            let scenario = isr::Scenario { scene, beams, gates, steps, step_s: step, seed: common.seed };
            (format!("{} gates", scenario.write(&common.output)?.plasma.len()), common)
        }
        Command::Convection { format, maps, vectors, south, noise, common } => {
            convection::Scenario { format, maps, vectors, north: !south, noise_m_s: noise, seed: common.seed }
                .write(&common.output)?;
            (format!("{maps} maps"), common)
        }
        Command::Roti { stations, hours, interval, common } => {
            roti::Scenario { stations, hours, interval_s: interval, seed: common.seed }.write(&common.output)?;
            (format!("{stations} stations"), common)
        }
    };
    say(format_args!("wrote {made}, with the truth, to {}", common.output.display()));
    Ok(())
}
