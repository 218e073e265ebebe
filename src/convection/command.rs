//! Convection on the command line.

use std::path::{Path, PathBuf};

use super::job::Job;
use super::schema::{POTENTIAL, SCHEMA};
use super::settings::{Background, Lattice, Model, Settings};
use super::simulate::{self, Format, Scenario};
use super::{plot, trial};
use crate::entry::*;
use crate::error::{Result, require};
use crate::result::Join;

pub(crate) const ENTRY: Entry = Entry {
    name: SCHEMA.method,
    run: Runner::of::<Flags>("Electric potential maps from line-of-sight drifts"),
    simulate: Simulator::of::<Simulation>("Line-of-sight drifts of a two-cell pattern, a map every two minutes"),
    configs: &[],
    demo,
    trials: &[trial::BASIS, trial::CHOLESKY],
    workloads: &[Workload {
        name: "convection",
        item: "map",
        sizes: &[8, 64],
        simulate: |maps, folder| Scenario { maps, ..Scenario::default() }.write(folder).map(drop),
        job: || Ok(Box::new(Job::default())),
        compared: Some(|results| Join::new(&SCHEMA, results).values(&POTENTIAL)),
    }],
    views: &[View { kind: Kind::Result(&SCHEMA), draw: plot::draw, has_frames: true }],
    exports: &[],
    export_flags: None,
};

#[derive(clap::Args)]
struct Flags {
    /// paper, or network: an error for each radar, and memory in time [default: paper]
    #[arg(long)]
    model: Option<Model>,
    /// For the network model, RST's folder of TS18 or CS10 patterns [default: each map record's, else built-in ones]
    #[arg(long, value_name = "DIR")]
    rst_tables: Option<PathBuf>,
    /// Leave out these radars, by number or code, or these stations of a table
    #[arg(long, value_name = "STATION,...", value_delimiter = ',')]
    exclude: Vec<String>,
    /// Also give values at the times and places of this table, such as a satellite's track
    #[arg(long, value_name = "TABLE")]
    at: Option<PathBuf>,
    /// auto, hybrid, or the spacing of a uniform lattice in degrees [default: auto]
    #[arg(long)]
    lattice: Option<Lattice>,
    /// climatology or shf of each map record, none, or a potential table [default: climatology, where there is one]
    #[arg(long, value_name = "KIND|FILE")]
    background: Option<PathBuf>,
    /// Also measure the error and the coverage on random vectors and on whole radars that are left out
    #[arg(long)]
    cross_validate: bool,
}

impl RunFlags for Flags {
    type Settings = Settings;
    type Job = Job;
    const RECORDED_CHOICES: &[&str] = &["background_table", "rst_tables"];

    fn job(self, mut settings: Settings) -> Result<Job> {
        override_with(&mut settings.model, self.model);
        override_with(&mut settings.lattice, self.lattice);
        let given = settings.exclude.clone();
        settings.exclude.extend(self.exclude.into_iter().filter(|name| !given.contains(name)));
        settings.cross_validate |= self.cross_validate;

        // `--background` is a kind, or else a table, which takes the place of any kind.
        let kind: Option<Background> = self.background.as_ref().and_then(|given| given.to_str()?.parse().ok());
        let table = self.background.filter(|_| kind.is_none());
        override_with(&mut settings.background, kind);
        if let Some(path) = &table {
            require!(path.exists(), "--background is not climatology, shf, none or a file that exists");
            settings.background = Background::None;
        }
        let expects_records = kind.is_some() || settings.background == Background::Shf;
        Job::new(settings, table, expects_records)?.with_tables(self.rst_tables, self.at)
    }
}

#[derive(clap::Args)]
struct Simulation {
    /// grid (SuperDARN DMAP) or csv
    #[arg(long, default_value_t = Scenario::default().format)]
    format: Format,
    /// Maps
    #[arg(long, default_value_t = Scenario::default().maps)]
    maps: usize,
    /// Vectors in each map
    #[arg(long, default_value_t = Scenario::default().vectors)]
    vectors: usize,
    /// The southern hemisphere
    #[arg(long)]
    south: bool,
    /// Noise of each vector
    #[arg(long, value_name = "M/S", default_value_t = Scenario::default().noise_m_s)]
    noise: f64,
}

impl SimulateFlags for Simulation {
    fn write(self, folder: &Path, seed: u64) -> Result<String> {
        let Self { format, maps, vectors, south, noise: noise_m_s } = self;
        Scenario { format, maps, vectors, north: !south, noise_m_s, seed }.write(folder)?;
        Ok(format!("{maps} maps"))
    }
}

fn demo(folder: &Path) -> Result<Demo> {
    let truth = Scenario::default().write(folder)?;
    Ok(Demo { job: Box::new(Job::default()), score: Box::new(move |results| simulate::score(&truth, results)) })
}
