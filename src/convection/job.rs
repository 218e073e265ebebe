//! Convection as a batch method. A unit is one UT day of one hemisphere, from all the inputs that cover it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::data::Status;
use super::pattern::Pattern;
use super::read::{self, Record, merge::merge};
use super::settings::{Background, DOMAIN_DEG, Settings};
use super::solve::Mapper;
use super::write;
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::earth::time;
use crate::error::{Error, Result, contain_panic, ensure};
use crate::formats::{config, limits};

/// The settings, and the table that `--background` named.
#[derive(Default)]
pub(crate) struct Job {
    settings: Settings,
    pattern: Option<(PathBuf, Pattern)>,
    /// Whether the user asked for a map record's background, and should hear if there is none.
    expects_records: bool,
}

fn unit_name(record: &Record) -> String {
    time::format(record.middle_utc_s(), if record.north == Some(false) { "%Y%m%d.south" } else { "%Y%m%d.north" })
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
        let surveyed = plan.survey(files, read::is_marked, read::EXPECTED, &|_, _, name, stream, fault| {
            let records =
                read::read(name, stream)?.into_iter().flatten().filter_map(|record| record.map_err(&mut *fault).ok());
            Ok(Vec::from_iter(records.map(|record| unit_name(&record)).collect::<BTreeSet<_>>()))
        });
        let mut by_name = BTreeMap::<String, Vec<InputFile>>::new();
        for (file, names) in surveyed {
            names
                .into_iter()
                .map(|name| name.1)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .for_each(|name| by_name.entry(name).or_default().push(file.clone()));
        }
        let auxiliary: Vec<PathBuf> = self.pattern.iter().map(|pattern| pattern.0.clone()).collect();
        plan.units.extend(by_name.into_iter().map(|(name, files)| Unit {
            key: format!("convection {name}"),
            stem: name,
            files,
            auxiliary: auxiliary.clone(),
            ..Unit::default()
        }));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let mut records = Vec::new();
        for file in &unit.files {
            // Bad records were named when the run was planned.
            let before = records.len();
            _ = file.open()?.for_each_member(&mut |member, stream| {
                let read = stream.and_then(|stream| contain_panic(|| read::read(&file.member_name(member), stream)));
                records.extend(
                    read.into_iter().flatten().flatten().flatten().filter(|record| unit_name(record) == unit.stem),
                );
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
        let sparse =
            snapshots.iter().filter(|snapshot| (1..self.settings.min_vectors).contains(&snapshot.drifts.len())).count();
        if 2 * sparse > snapshots.len() {
            work.warn(format_args!("{sparse} of {} maps have under min_vectors ({}); a table's rows make one map only if they share a `time`", snapshots.len(), self.settings.min_vectors));
        }
        let (pattern, bare) = (
            self.pattern.as_ref().map(|pattern| &pattern.1),
            snapshots.iter().filter(|snapshot| snapshot.fit.is_none()).count(),
        );
        if pattern.is_some_and(|pattern| !pattern.covers(north)) {
            work.warn("the background table has no rows for this hemisphere (mlat is negative in the south), so there is no background");
        } else if pattern
            .is_some_and(|pattern| snapshots.iter().any(|snapshot| pattern.is_far_from(north, snapshot.time_utc_s)))
        {
            work.warn("the background table's times are over a day from the data's; its nearest pattern is used");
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
