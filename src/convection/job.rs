//! Convection as a batch method. A unit is one UT day of one hemisphere, from all the inputs that cover it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::data::Status;
use super::pattern::Pattern;
use super::read::{self, Record, merge::merge};
use super::settings::{Background, DOMAIN_DEG, Settings};
use super::solve::Mapper;
use super::write;
use crate::batch::{Failure, InputFile, Method, Plan, Unit, Work};
use crate::earth::time;
use crate::error::{Error, Result, contain_panic, ensure};
use crate::formats::{config, limits, unexpected};

/// The settings, and the table that `--background` named.
#[derive(Default)]
pub(crate) struct Job {
    settings: Settings,
    pattern: Option<(PathBuf, Pattern)>,
    /// Whether the user asked for a map record's background, and should hear if there is none.
    expects_records: bool,
}

/// What planning needs to know of a file. Learning it means reading the whole file, so the run folder remembers it.
#[derive(Default, Serialize, Deserialize)]
struct Survey {
    units: BTreeSet<String>,
    /// Member and cause.
    faults: Vec<(String, String)>,
    relevant: bool,
}

fn unit_name(record: &Record) -> String {
    time::format(record.middle_utc_s(), if record.north == Some(false) { "%Y%m%d.south" } else { "%Y%m%d.north" })
}

/// Hands `visit` each record of a file or of its members, or the error in its place. Returns whether any was ours.
fn for_each_record(file: &InputFile, visit: &mut dyn FnMut(&str, Result<Record>)) -> bool {
    let mut relevant = false;
    let outcome = file.open().and_then(|stream| {
        stream.for_each_member(&mut |member, stream| {
            let name = if member.is_empty() { file.name() } else { member.rsplit('/').next().unwrap_or(member).into() };
            let records = stream
                .and_then(|stream| contain_panic(|| read::read(&name, stream)))
                .unwrap_or_else(|error| Some(vec![Err(error)]));
            relevant |= records.is_some();
            records.into_iter().flatten().for_each(|record| visit(member, record));
        })
    });
    match outcome {
        Err(error) if relevant || file.named || read::is_marked(&file.name()) => visit("", Err(error)),
        _ => return relevant,
    }
    true
}

impl Job {
    pub fn new(settings: Settings, pattern: Option<PathBuf>, expects_records: bool) -> Result<Self> {
        settings.check()?;
        Ok(Self {
            settings,
            pattern: pattern.map(|path| config::load_table(path, Pattern::read)).transpose()?,
            expects_records,
        })
    }
}

impl Method for Job {
    fn name(&self) -> &'static str {
        "convection"
    }

    fn items(&self) -> &'static str {
        "maps"
    }

    fn settings(&self) -> String {
        let table =
            self.pattern.as_ref().and_then(|pattern| pattern.0.file_name()).unwrap_or_default().to_string_lossy();
        format!("background_table = {}\n{}", toml::Value::from(&*table), config::to_toml(&self.settings))
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) {
        let survey = |file: &InputFile| {
            let mut survey = Survey::default();
            survey.relevant = for_each_record(file, &mut |member, record| match record {
                Ok(record) => _ = survey.units.insert(unit_name(&record)),
                Err(error) if survey.faults.len() < crate::batch::NAMED_FAILURES => {
                    survey.faults.push((member.into(), error.to_string()))
                }
                Err(_) => {}
            });
            survey
        };
        let surveys: Vec<Survey> =
            files.par_iter().with_max_len(1).map(|file| plan.remembered(file, || survey(file))).collect();
        let mut by_name = BTreeMap::<String, Vec<InputFile>>::new();
        for (file, survey) in files.into_iter().zip(surveys) {
            plan.failures
                .extend(survey.faults.into_iter().map(|(member, cause)| Failure { input: file.label(&member), cause }));
            survey.units.into_iter().for_each(|name| by_name.entry(name).or_default().push(file.clone()));
            if !survey.relevant {
                plan.reject(
                    &file,
                    false,
                    &file.open().map_or_else(|error| error, |stream| unexpected(stream.head(), read::EXPECTED)),
                );
            }
        }
        let auxiliary: Vec<PathBuf> = self.pattern.iter().map(|pattern| pattern.0.clone()).collect();
        plan.units.extend(by_name.into_iter().map(|(name, files)| Unit {
            key: format!("convection {name}"),
            stem: name,
            files,
            auxiliary: auxiliary.clone(),
        }));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let mut records = Vec::new();
        for file in &unit.files {
            // Bad records were named when the run was planned.
            let before = records.len();
            for_each_record(file, &mut |_, record| {
                records.extend(record.ok().filter(|record| unit_name(record) == unit.stem))
            });
            if records.len() == before {
                return Err(
                    Error::input("it has changed or become unreadable since the run began").within(file.path.display())
                );
            }
        }
        let north = unit.stem.ends_with("north");
        let (snapshots, repeats) = merge(records, north);
        work.count_duplicates(repeats);
        let points = snapshots.len() * self.settings.latitudes_deg().len() * self.settings.local_times_h().len();
        ensure!(
            points <= limits::MAP_POINTS,
            "its {} distinct times would make {points} points, past the limit of {}; round a table's times to the interval of a map",
            snapshots.len(),
            limits::MAP_POINTS
        );
        let beyond = snapshots
            .iter()
            .flat_map(|snapshot| &snapshot.drifts)
            .filter(|drift| drift.place().colatitude_deg > DOMAIN_DEG)
            .count();
        if beyond > 0 {
            work.warn(format_args!("{beyond} vectors equatorward of 30 degrees were left out"));
        }
        let (pattern, bare) = (
            self.pattern.as_ref().map(|pattern| &pattern.1),
            snapshots.iter().filter(|snapshot| snapshot.fit.is_none()).count(),
        );
        if pattern.is_some_and(|pattern| !pattern.covers(north)) {
            work.warn("the background table has no rows for this hemisphere (mlat is negative in the south), so there is no background");
        } else if self.expects_records && self.settings.background != Background::None && bare > 0 {
            work.warn(format_args!(
                "{bare} of {} maps have no SuperDARN map record, and so no background",
                snapshots.len()
            ));
        }

        let mapper = Mapper::new(&self.settings, pattern, work.backend)?;
        let maps = mapper.maps(&snapshots, work.backend, &|| work.advance(1.0 / snapshots.len() as f64))?;
        work.count_fits(maps.len(), maps.iter().filter(|map| map.status != Status::Good).count());
        work.write(write::dataset(&snapshots, &maps, &self.settings))
    }
}
