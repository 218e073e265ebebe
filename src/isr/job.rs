//! Incoherent scatter as a batch method. A unit is a lag-profile file, an archive of dumps, or the dumps of a folder or of its hours.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::background::Table;
use super::data::{Parameters, Status};
use super::read::dump::{is_dump, is_level_2, is_marked};
use super::read::dumps::Run;
use super::read::experiment::Experiment;
use super::read::file::{Reader, is_lag_profiles};
use super::settings::Settings;
use super::{engine, write};
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::error::{Error, Result};
use crate::formats::archive::named_as_archive;
use crate::formats::dataset::Dataset;
use crate::formats::hdf5::{Hdf5, is_hdf5};
use crate::formats::netcdf::is_netcdf;
use crate::formats::{config, unexpected};

const EXPECTED: &str = "a lag-profile file, an EISCAT dump or an archive of dumps";

/// The settings, and the files that the flags named.
#[derive(Default)]
pub(crate) struct Job {
    settings: Settings,
    experiment: Experiment,
    background: Option<(PathBuf, Table)>,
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

    fn solve(
        &self,
        pieces: &mut (dyn Iterator<Item = Result<engine::Piece>> + Send),
        work: &Work,
        describe: &(dyn Fn(Parameters) -> Dataset + Sync),
    ) -> Result<()> {
        let table = self.background.as_ref().map(|background| &background.1);
        engine::run(pieces, table, &self.settings, work.backend, &mut |parameters| {
            if let Some(shortfall) = table.and_then(|table| {
                table.shortfall(parameters.altitude_km.iter().map(|&km| f64::from(km)), &parameters.time_utc_s)
            }) {
                work.warn(shortfall);
            }
            let count = |wanted: Status| parameters.status.iter().filter(|&&status| status == wanted).count();
            let measured = parameters.status.len() - count(Status::NoData);
            work.count_fits(measured, measured - count(Status::Good));
            work.write(describe(parameters))
        })
    }

    fn run_file(&self, input: &InputFile, work: &Work) -> Result<()> {
        let reader = Reader::new(input, input.netcdf()?)?;
        let (frequency_hz, steps) = (reader.frequency_hz, reader.times_s.len());
        if reader.lacks_background() && self.background.is_none() && self.settings.site.is_empty() {
            work.warn(
                "it has neither a background nor a position, so temperatures may be tens of per cent off; set `site`",
            );
        }
        let labels = reader.labels();
        let mut pieces = reader.inspect(|piece| {
            work.advance(piece.as_ref().map_or(0, |piece| piece.durations_s.len()) as f64 / steps as f64)
        });
        self.solve(&mut pieces, work, &|parameters| write::dataset(parameters, frequency_hz, &labels, &self.settings))
    }

    fn run_dumps(&self, unit: &Unit, work: &Work) -> Result<()> {
        let run = Run::new(&self.experiment, work);
        let mut pieces = run.pieces(&unit.files)?.peekable();
        let describe = |parameters: Parameters| {
            run.describe(parameters.time_utc_s[0], |hz, labels| write::dataset(parameters, hz, labels, &self.settings))
        };
        let outcome = if pieces.peek().is_some() { self.solve(&mut pieces, work, &describe) } else { Ok(()) };
        run.finish();
        outcome
    }
}

fn holds_level_2(file: &InputFile) -> bool {
    let is_hdf5 = file.open().is_ok_and(|stream| is_hdf5(stream.head()));
    let open = || if file.is_plain_netcdf() { Hdf5::open(&file.path) } else { Hdf5::from_bytes(file.open()?.bytes()?) };
    is_hdf5 && open().is_ok_and(|content| is_level_2(&content))
}

/// Whether a folder is named as EISCAT names an hour: `YYYYMMDD_HH`.
fn is_hour(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().as_encoded_bytes();
    name.len() == 11
        && name.iter().enumerate().all(|(at, byte)| if at == 8 { *byte == b'_' } else { byte.is_ascii_digit() })
}

/// Makes one unit of an experiment's hours, named after the folder above them. A pick of its hours is a unit apart.
fn join_hours(units: Vec<Unit>) -> Vec<Unit> {
    let (mut others, mut experiments) = (Vec::new(), BTreeMap::<PathBuf, Vec<Unit>>::new());
    for unit in units {
        let is_picked = unit.files.iter().all(|file| file.named);
        match unit.files[0].canonical.parent().filter(|folder| is_hour(folder) && !is_picked).and_then(Path::parent) {
            Some(experiment) => experiments.entry(experiment.into()).or_default().push(unit),
            None => others.push(unit),
        }
    }
    for (folder, hours) in experiments {
        let has_dumps = |hour: &Path| {
            hour.read_dir().into_iter().flatten().flatten().any(|file| is_marked(&file.file_name().to_string_lossy()))
        };
        let is_left_out = |hour: PathBuf| {
            is_hour(&hour) && !hours.iter().any(|unit| Path::new(&unit.key) == hour) && has_dumps(&hour)
        };
        let is_part = folder.read_dir().into_iter().flatten().flatten().any(|entry| is_left_out(entry.path()));
        let pick = if is_part { format!("_{}", hours[0].stem) } else { String::new() };
        others.push(Unit {
            stem: format!("{}{pick}", folder.file_name().unwrap_or("root".as_ref()).to_string_lossy()),
            key: format!("{} hours{pick}", folder.display()),
            files: hours.iter().flat_map(|hour| hour.files.clone()).collect(),
            former: hours,
            ..Unit::default()
        });
    }
    others
}

impl Method for Job {
    fn name(&self) -> &'static str {
        "isr"
    }

    fn items(&self) -> &'static str {
        "gates"
    }

    fn settings(&self) -> String {
        #[derive(serde::Serialize)]
        struct Whole<'a> {
            background: String,
            experiment: String,
            #[serde(flatten)]
            settings: &'a Settings,
        }
        let background = self
            .background
            .as_ref()
            .and_then(|background| background.0.file_name())
            .unwrap_or_default()
            .to_string_lossy()
            .into();
        let experiment = self.experiment.identity.clone();
        config::to_toml(&Whole { background, experiment, settings: &self.settings })
    }

    fn former_settings(&self) -> &'static str {
        "solar_flux_sfu = 0.0\nsite = []"
    }

    fn corrections(&self) -> &'static [&'static str] {
        &[
            "`joint` sank to a cold plasma and `bafim` overstated Ne under about 2e10 m^-3, and the built-in background \
           biased temperatures by tens of per cent",
            "dumps lost their lowest gates and a second beam or receiver, and the filter began anew in each hour's folder",
        ]
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) {
        let mut loose = Vec::new();
        for file in files {
            // Even the head of a bzip2 file takes a whole block to decode, so a dump's name is believed until it is read.
            if is_marked(&file.name()) {
                loose.push(file);
                continue;
            }
            let marked = named_as_archive(&file.name());
            match file.open() {
                Ok(stream) if is_dump(&file.name(), stream.head()) || holds_level_2(&file) => loose.push(file),
                Ok(stream) if stream.is_archive() => plan.units.push(Unit::of_file(file)),
                Ok(stream) if is_netcdf(stream.head()) => match file.netcdf() {
                    Ok(netcdf) if is_lag_profiles(&netcdf) => plan.units.push(Unit::of_file(file)),
                    Ok(_) => plan.reject(&file, false, &Error::input("a netCDF file without `acf_re` and `acf_im`")),
                    Err(error) => plan.fail(&file.path, &error),
                },
                Ok(stream) => plan.reject(
                    &file,
                    marked || [".nc", ".hdf5"].iter().any(|ending| file.name().ends_with(ending)),
                    &unexpected(stream.head(), EXPECTED),
                ),
                Err(error) => plan.reject(&file, marked, &error),
            }
        }
        plan.units.extend(join_hours(Unit::by_folder(loose)));
        plan.units.iter_mut().for_each(|unit| {
            let table = || self.background.iter().map(|background| background.0.clone());
            unit.auxiliary.extend(table());
            unit.former.iter_mut().for_each(|hour| hour.auxiliary.extend(table()));
        });
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        match unit.files.as_slice() {
            [file] if file.open().is_ok_and(|stream| is_netcdf(stream.head())) && !holds_level_2(file) => {
                self.run_file(file, work)
            }
            _ => self.run_dumps(unit, work),
        }
    }
}
