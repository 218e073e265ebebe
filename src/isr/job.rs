//! Incoherent scatter as a batch method.

use std::path::PathBuf;

use super::background::Table;
use super::data::{Parameters, Status};
use super::engine::{self, Sequel};
use super::plan::{self, Content, Unit};
use super::read::checksum::Checksums;
use super::read::dumps::Run;
use super::read::experiment::Experiment;
use super::read::file::Reader;
use super::schema::SCHEMA;
use super::settings::Settings;
use super::write::{self, Origin};
use crate::batch::{About, InputFile, Method, Plan, SideFiles, Work};
use crate::error::Result;
use crate::formats::config::{self, Loaded};

/// The settings, and the files that the flags named.
pub(super) struct Job {
    settings: Settings,
    experiment: Experiment,
    background: Option<Loaded<Table>>,
}

impl Job {
    pub fn new(settings: Settings, experiment: Option<PathBuf>, background: Option<PathBuf>) -> Result<Self> {
        settings.check()?;
        Ok(Self {
            settings,
            experiment: experiment.as_deref().map(Experiment::load).transpose()?.unwrap_or_default(),
            background: background.map(|path| config::load_table(path, Table::read)).transpose()?,
        })
    }

    fn table(&self) -> Option<&Table> {
        self.background.as_ref().map(|background| &background.content)
    }

    fn write_part(&self, parameters: &Parameters, origin: &Origin, work: &Work) -> Result<()> {
        let altitudes_km = parameters.altitude_km.iter().map(|&km| f64::from(km));
        if let Some(shortfall) = self.table().and_then(|table| table.shortfall(altitudes_km, &parameters.time_utc_s)) {
            work.warn(shortfall);
        }
        if !parameters.time_utc_s.is_sorted_by(|earlier, later| earlier < later) {
            work.warn("its time steps back, and so does the result's, which CF does not allow");
        }
        let count = |wanted: Status| parameters.status.iter().filter(|&&status| status == wanted).count();
        let measured = parameters.status.len() - count(Status::NoData);
        work.count_fits(measured, measured - count(Status::Good));
        work.write(write::dataset(parameters, origin))
    }

    fn run_file(&self, input: &InputFile, work: &Work) -> Result<()> {
        let reader = Reader::new(input, input.netcdf()?)?;
        if reader.lacks_background() && self.background.is_none() && self.settings.site.is_empty() {
            work.warn(
                "it has neither a background nor a position, so temperatures may be tens of per cent off; set `site`",
            );
        }
        let mut origin =
            Origin { radar_frequency_hz: reader.frequency_hz, labels: reader.labels(), ..Origin::default() };
        let steps = reader.times_s.len();
        let checksums = Checksums::default();
        let mut pieces = reader.inspect(|piece| {
            if let Ok(piece) = piece {
                checksums.add(&piece.profiles);
                work.advance(piece.durations_s.len() as f64 / steps as f64);
            }
        });
        engine::run(&mut pieces, self.table(), &self.settings, work.backend, &mut |parameters, _| {
            origin.checksums = checksums.at(&parameters.time_utc_s);
            self.write_part(&parameters, &origin, work)
        })
    }

    fn run_dumps(&self, files: &[InputFile], work: &Work) -> Result<()> {
        let mut pass = Some(Run::new(&self.experiment, work));
        while let Some(run) = pass {
            self.run_radar(&run, files, work)?;
            pass = run.next();
        }
        Ok(())
    }

    fn run_radar(&self, run: &Run, files: &[InputFile], work: &Work) -> Result<()> {
        let mut pieces = run.pieces(files)?;
        let outcome =
            engine::run(&mut pieces, self.table(), &self.settings, work.backend, &mut |parameters, sequel| {
                run.warn_of_assumptions();
                if sequel == Sequel::NoMoreInput {
                    run.warn_of_idle_dumps();
                }
                self.write_part(&parameters, &run.origin(parameters.time_utc_s[0]), work)
            });
        run.finish();
        outcome
    }
}

impl Method for Job {
    const ABOUT: About = About {
        schema: &SCHEMA,
        items: "gates",
        former_settings: "solar_flux_sfu = 0.0\nsite = []",
        corrections: &[
            "`joint` sank to a cold plasma and `bafim` overstated Ne under about 2e10 m^-3, and the built-in background \
             biased temperatures by tens of per cent",
            "dumps lost their lowest gates and a second beam or receiver, and the filter began anew in each hour's folder",
            "dumps of Svalbard's two dishes in one folder were fitted as one dish's, and a change to an init file of an \
             `exps` folder went unnoticed",
        ],
        advice: "",
    };
    type Unit = Unit;

    fn settings(&self) -> String {
        config::to_toml(&self.settings)
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) -> Vec<Unit> {
        plan::units(files, plan)
    }

    fn side_files(&self, _: &Unit) -> Vec<SideFiles> {
        vec![
            SideFiles::by_name("background", self.background.as_ref().map(|table| table.path.as_path())),
            self.experiment.side_files(),
        ]
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        match unit.content {
            Content::LagProfiles => self.run_file(&unit.sources.files[0], work),
            Content::Dumps => self.run_dumps(&unit.sources.files, work),
        }
    }
}
