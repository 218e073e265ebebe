//! ROTI on the command line.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::export::grid::{self, Gridder};
use super::export::igs::{self, PolarMaps};
use super::job::Job;
use super::plot;
use super::schema::{Column, ROTI, ROTI_MAP_RMS, ROTI_VERTICAL, SCHEMA};
use super::settings::Settings;
use super::simulate::{self, Scenario};
use crate::entry::*;
use crate::error::Result;
use crate::export::{Exporting, export};

pub(crate) const ENTRY: Entry = Entry {
    name: SCHEMA.method,
    run: Runner::of::<Flags>("ROT and ROTI from GNSS ground stations; give navigation or SP3 files among the inputs"),
    simulate: Simulator::of::<Simulation>("RINEX files of an equatorial network, and their navigation file"),
    configs: &[],
    demo,
    trials: &[],
    workloads: &[Workload {
        name: "roti",
        item: "sample",
        sizes: &[2, 16],
        simulate: |stations, folder| Scenario { stations, hours: 24.0, ..Scenario::default() }.write(folder).map(drop),
        job: || Ok(Box::new(Job::default())),
        compared: None,
    }],
    views: &[
        View { kind: Kind::Result(&SCHEMA), draw: plot::draw, has_frames: false },
        View { kind: Kind::Result(&grid::schema::SCHEMA), draw: grid::plot::draw, has_frames: false },
        View { kind: Kind::Other("igs-roti", igs::is_polar_map), draw: igs::draw, has_frames: false },
    ],
    exports: &[
        Export {
            name: "grid",
            help: "A network's ROTI by latitude, longitude and time, as CF netCDF for each day",
            write: export_grid,
        },
        Export {
            name: "igs-roti",
            help: "A network's ROTI as IGS's daily polar map, north of 50 degrees magnetic",
            write: export_polar_maps,
        },
    ],
    export_flags: Some(ExportFlags::augment_args),
};

#[derive(clap::Args)]
struct Flags {
    /// Leave out samples under this elevation [default: 20]
    #[arg(long, value_name = "DEG", allow_negative_numbers = true)]
    elevation_mask: Option<f64>,
    /// A table of station, latitude and longitude, for ISMR files and headers without a position
    #[arg(long, value_name = "TABLE")]
    stations: Option<PathBuf>,
    /// The span of ROTI [default: 300]
    #[arg(long, value_name = "SECONDS")]
    window: Option<f64>,
}

impl RunFlags for Flags {
    type Settings = Settings;
    type Job = Job;

    fn job(self, mut settings: Settings) -> Result<Job> {
        override_with(&mut settings.elevation_mask_deg, self.elevation_mask);
        override_with(&mut settings.window_s, self.window);
        Job::new(settings, self.stations)
    }
}

#[derive(clap::Args)]
struct Simulation {
    /// Stations, one file each
    #[arg(long, default_value_t = Scenario::default().stations)]
    stations: usize,
    /// Length of each file
    #[arg(long, default_value_t = Scenario::default().hours)]
    hours: f64,
    /// Time between epochs
    #[arg(long, value_name = "SECONDS", default_value_t = Scenario::default().interval_s)]
    interval: f64,
}

impl SimulateFlags for Simulation {
    fn write(self, folder: &Path, seed: u64) -> Result<String> {
        let Self { stations, hours, interval: interval_s } = self;
        Scenario { stations, hours, interval_s, seed }.write(folder)?;
        Ok(format!("{stations} stations"))
    }
}

fn demo(folder: &Path) -> Result<Demo> {
    let truth = Scenario::default().write(folder)?;
    Ok(Demo { job: Box::new(Job::default()), score: Box::new(move |results| simulate::score(&truth, results)) })
}

/// The variables that can be mapped.
const MAPPED: [&Column; 3] = [&ROTI, &ROTI_VERTICAL, &ROTI_MAP_RMS];

fn mapped_variable() -> impl TypedValueParser<Value = &'static Column> {
    PossibleValuesParser::new(MAPPED.map(|variable| variable.name))
        .try_map(|name| MAPPED.into_iter().find(|variable| variable.name == name).ok_or("no such variable"))
}

#[derive(clap::Args)]
struct ExportFlags {
    /// The side of a grid's cell
    #[arg(long, value_name = "DEG", default_value_t = 2.0)]
    cell: f64,
    /// A grid's step in time
    #[arg(long, value_name = "SECONDS", default_value_t = 300.0)]
    step: f64,
    /// The ROTI to map
    #[arg(long, default_value = ROTI.name, value_parser = mapped_variable())]
    variable: &'static Column,
}

fn export_grid(exporting: &mut Exporting) -> Result<usize> {
    let flags: ExportFlags = parse(exporting.flags)?;
    export(&Gridder::new(flags.cell, flags.step, flags.variable)?, exporting)
}

fn export_polar_maps(exporting: &mut Exporting) -> Result<usize> {
    let flags: ExportFlags = parse(exporting.flags)?;
    export(&PolarMaps::new(flags.variable), exporting)
}
