//! Incoherent scatter as a batch method. A unit is a lag-profile file, an archive of dumps, or a folder's dumps.

use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};

use rayon::prelude::*;

use super::background::Table;
use super::data::{Parameters, Status};
use super::read::calibrate::{BLOCK_DUMPS, Decoder, LEAST_POWER_W};
use super::read::dump::{Dump, Store, is_dump};
use super::read::experiment::Experiment;
use super::read::file::{Reader, is_lag_profiles};
use super::settings::Settings;
use super::{engine, write};
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::error::{Error, Result};
use crate::formats::archive::named_as_archive;
use crate::formats::dataset::Dataset;
use crate::formats::netcdf::is_netcdf;
use crate::formats::{config, unexpected};

const EXPECTED: &str = "a lag-profile file, an EISCAT dump or an archive of dumps";

/// The settings, and the files that the flags named.
#[derive(Default)]
pub(crate) struct Job {
    settings: Settings,
    experiment: Option<Experiment>,
    background: Option<(PathBuf, Table)>,
}

impl Job {
    pub fn new(settings: Settings, experiment: Option<PathBuf>, background: Option<PathBuf>) -> Result<Self> {
        settings.check()?;
        Ok(Self {
            settings,
            experiment: experiment.as_deref().map(Experiment::load).transpose()?,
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

    /// Decodes a unit's dumps. The first that a description fits settles which it is.
    fn collect_dumps(&self, unit: &Unit, work: &Work) -> Result<(Option<Decoder>, Store)> {
        let (decoder, store, idle) = (OnceLock::<Decoder>::new(), Mutex::new(Ok(Store::new())), Mutex::new(Vec::new()));
        let read = |file: &InputFile| {
            work.read_members(file, "EISCAT dumps", &mut |name, label, stream| {
                if !is_dump(stream.head()) && !is_marked(name) {
                    return Ok(false);
                }
                let dump = Dump::read(&stream.bytes()?)?;
                if dump.header.power_w < LEAST_POWER_W || !dump.header.power_w.is_finite() {
                    idle.lock().unwrap_or_else(PoisonError::into_inner).push(label.to_string());
                    return Ok(true);
                }
                match decoder.get() {
                    Some(decoder) => decoder.check(&dump)?,
                    None => {
                        let experiment =
                            self.experiment.clone().map_or_else(|| Experiment::shipped_for(&dump.header), Ok)?;
                        _ = decoder.set(Decoder::new(experiment, &dump)?);
                    }
                }
                let mut store = store.lock().unwrap_or_else(PoisonError::into_inner);
                if let Ok(Err(error)) = store.as_mut().map(|store| store.add(dump)) {
                    *store = Err(error);
                }
                Ok(true)
            });
            work.advance(0.7 / unit.files.len() as f64);
        };
        let settled = unit.files.iter().take_while(|_| decoder.get().is_none()).inspect(|file| read(file)).count();
        unit.files[settled..].par_iter().for_each(read);
        let idle = idle.into_inner().unwrap_or_else(PoisonError::into_inner);
        if let Some(first) = idle.iter().min() {
            work.warn(format_args!(
                "{} dumps with the transmitter under 100 kW were left out, from {first} on",
                idle.len()
            ));
        }
        Ok((decoder.into_inner(), store.into_inner().unwrap_or_else(PoisonError::into_inner)?))
    }

    fn run_dumps(&self, unit: &Unit, work: &Work) -> Result<()> {
        let (Some(decoder), mut store) = self.collect_dumps(unit, work)? else { return Ok(()) };
        if decoder.experiment.untried {
            work.warn("this experiment description has not been tried on dumps: check that chi2 is near 1");
        }
        work.count_duplicates(store.sort());
        let (dumps, blocks) = (store.len(), store.len().div_ceil(BLOCK_DUMPS));
        let mut pieces = (0..blocks).map(|block| {
            work.advance(0.3 / blocks as f64);
            let dumps = (block * dumps / blocks..(block + 1) * dumps / blocks).map(|index| store.get(index));
            Ok(decoder.piece(&dumps.collect::<Result<Vec<_>>>()?))
        });
        self.solve(&mut pieces, work, &|parameters| {
            let (antennas, magic): (Vec<String>, Vec<f64>) =
                decoder.beams(parameters.time_utc_s[0]).into_iter().unzip();
            let mut data = write::dataset(parameters, decoder.frequency_hz(), &decoder.labels(), &self.settings);
            data.strings("antenna", "beam", "antenna of the beam", &antennas)
                .global_text("experiment", &config::to_toml(&decoder.experiment));
            data.variable("calibration_constant", &["beam"], "1", "the constant M, to which ne is proportional", magic);
            data
        })
    }
}

/// Whether a file's name promises a dump.
fn is_marked(name: &str) -> bool {
    name.to_lowercase().ends_with(".mat.bz2") && !name.starts_with('.')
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
        let experiment = self
            .experiment
            .as_ref()
            .map_or("built in".into(), |experiment| crate::batch::digest(config::to_toml(experiment)));
        config::to_toml(&Whole { background, experiment, settings: &self.settings })
    }

    fn former_settings(&self) -> &'static str {
        "solar_flux_sfu = 0.0\nsite = []"
    }

    fn corrections(&self) -> &'static [&'static str] {
        &["`joint` sank to a cold plasma and `bafim` overstated Ne under about 2e10 m^-3, and the built-in background \
           biased temperatures by tens of per cent"]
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
                Ok(stream) if is_dump(stream.head()) => loose.push(file),
                Ok(stream) if stream.is_archive() => plan.units.push(Unit::of_file(file)),
                Ok(stream) if is_netcdf(stream.head()) => match file.netcdf() {
                    Ok(netcdf) if is_lag_profiles(&netcdf) => plan.units.push(Unit::of_file(file)),
                    Ok(_) => plan.reject(&file, false, &Error::input("a netCDF file without `acf_re` and `acf_im`")),
                    Err(error) => plan.fail(&file.path, &error),
                },
                Ok(stream) => {
                    plan.reject(&file, marked || file.name().ends_with(".nc"), &unexpected(stream.head(), EXPECTED))
                }
                Err(error) => plan.reject(&file, marked, &error),
            }
        }
        plan.units.extend(Unit::by_folder(loose));
        plan.units
            .iter_mut()
            .for_each(|unit| unit.auxiliary.extend(self.background.iter().map(|background| background.0.clone())));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        match unit.files.as_slice() {
            [file] if file.open().is_ok_and(|stream| is_netcdf(stream.head())) => self.run_file(file, work),
            _ => self.run_dumps(unit, work),
        }
    }
}
