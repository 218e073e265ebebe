//! Convection as a batch method. A unit is one UT day of one hemisphere, from all the inputs that cover it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::data::Status;
use super::harmonics::Harmonics;
use super::network::{REACH_S, load_tables};
use super::pattern::Pattern;
use super::read::{self, Record, merge::merge};
use super::settings::{Background, DOMAIN_DEG, Model, Settings};
use super::solve::Mapper;
use super::station::Station;
use super::track::Track;
use super::write;
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::earth::time::{self, DAY_S};
use crate::error::{Error, Result, contain_panic, ensure, require};
use crate::formats::{config, date, limits};

/// The settings, and the tables that the flags named.
#[derive(Default)]
pub(crate) struct Job {
    settings: Settings,
    pattern: Option<(PathBuf, Pattern)>,
    /// Whether the user asked for a map record's background, and should hear if there is none.
    expects_records: bool,
    rst_tables: Vec<(PathBuf, Harmonics)>,
    track: Option<(PathBuf, Track)>,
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
            ..Self::default()
        })
    }

    /// Adds RST's statistical patterns, and the places of `--at`.
    pub fn with_tables(self, rst_tables: Option<PathBuf>, track: Option<PathBuf>) -> Result<Self> {
        require!(
            rst_tables.is_none() || (self.settings.model == Model::Network && self.pattern.is_none()),
            "--rst-tables needs --model network, and no background table"
        );
        Ok(Self {
            rst_tables: rst_tables.as_deref().map(load_tables).transpose()?.unwrap_or_default(),
            track: track.map(|path| config::load_table(path, Track::read)).transpose()?,
            ..self
        })
    }

    fn tables(&self) -> impl Iterator<Item = &PathBuf> {
        let rst_tables = self.rst_tables.iter().map(|table| &table.0);
        self.pattern.iter().map(|table| &table.0).chain(self.track.iter().map(|table| &table.0)).chain(rst_tables)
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
        let (table, count) = (toml::Value::from(&*table), self.rst_tables.len());
        format!("background_table = {table}\nrst_tables = {count}\n{}", config::to_toml(&self.settings))
    }

    fn former_settings(&self) -> &'static str {
        "model = 'paper'\nexclude = []\nrst_tables = 0"
    }

    fn corrections(&self) -> &'static [&'static str] {
        &[
            "the background could be turned round, a wild vector bent its map, a text map's model vectors were fitted as \
           data, and fields had no deviations",
        ]
    }

    fn advice(&self) -> &'static str {
        "; FITACF files must first go through RST's make_grid"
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
        let unit = |(name, files): (&String, &Vec<InputFile>)| {
            let day = chrono::NaiveDate::parse_from_str(&name[..8], "%Y%m%d")
                .ok()
                .filter(|_| self.settings.model == Model::Network);
            let days = day.into_iter().flat_map(|day| [day.pred_opt(), day.succ_opt()]).flatten();
            let neighbours = days
                .filter_map(|day| by_name.get(&format!("{}{}", day.to_string().replace('-', ""), &name[8..])))
                .flatten();
            let others: BTreeSet<&PathBuf> =
                neighbours.map(|file| &file.path).filter(|path| files.iter().all(|own| own.path != **path)).collect();
            let auxiliary = self.tables().chain(others).cloned().collect();
            Unit {
                key: format!("convection {name}"),
                stem: name.clone(),
                files: files.clone(),
                auxiliary,
                ..Unit::default()
            }
        };
        plan.units.extend(by_name.iter().map(unit));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let mut records = Vec::new();
        let noon_s = date::parse(&format!("{}-{}-{}T12:00", &unit.stem[..4], &unit.stem[4..6], &unit.stem[6..8]))
            .unwrap_or_default();
        let reach_s = if self.settings.model == Model::Network { 0.5 * DAY_S + REACH_S } else { 0.0 };
        let is_wanted = |record: &Record| {
            let name = unit_name(record);
            name == unit.stem || (name[8..] == unit.stem[8..] && (record.middle_utc_s() - noon_s).abs() < reach_s)
        };
        let neighbours = unit.auxiliary[self.tables().count()..].iter().map(|path| InputFile {
            path: path.clone(),
            canonical: path.clone(),
            named: false,
        });
        for (index, file) in unit.files.iter().cloned().chain(neighbours).enumerate() {
            // Bad records were named when the run was planned.
            let before = records.len();
            _ = file.open()?.for_each_member(&mut |member, stream| {
                let read = stream.and_then(|stream| contain_panic(|| read::read(&file.member_name(member), stream)));
                records.extend(read.into_iter().flatten().flatten().flatten().filter(is_wanted));
            });
            if records.len() == before && index < unit.files.len() {
                return Err(
                    Error::input("it has changed or become unreadable since the run began").within(file.path.display())
                );
            }
        }
        let (records, around): (Vec<Record>, Vec<Record>) =
            records.into_iter().partition(|record| unit_name(record) == unit.stem);
        let dropped: usize = records.iter().map(|record| record.dropped).sum();
        if dropped > 0 {
            work.warn(format_args!("{dropped} vectors were out of range, and were dropped"));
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
        } else if self.expects_records
            && self.settings.model == Model::Paper
            && self.settings.background != Background::None
            && bare > 0
        {
            work.warn(format_args!(
                "{bare} of {} maps have no SuperDARN map record, and so no background",
                snapshots.len()
            ));
        }

        for name in &self.settings.exclude {
            let station = Station::new(name);
            if !snapshots.iter().flat_map(|snapshot| &snapshot.drifts).any(|drift| drift.station == station)
                && station.is_north() != Some(!north)
            {
                work.warn(format_args!("no vector is of the excluded station \"{name}\""));
            }
        }

        let tables: Vec<Harmonics> = self.rst_tables.iter().map(|table| table.1.clone()).collect();
        let mapper =
            Mapper::new(&self.settings, pattern, Some(&tables[..]).filter(|tables| !tables.is_empty()), work.backend)?;
        let maps = mapper
            .maps(&snapshots, &merge(around, north).0, work.backend, &|| work.advance(1.0 / snapshots.len() as f64))?;
        work.count_fits(maps.len(), maps.iter().filter(|map| map.status != Status::Good).count());
        let wild: usize = maps.iter().map(|map| map.n_wild).sum();
        if wild > 0 {
            work.warn(format_args!(
                "{wild} lone vectors over wild_speed_m_s ({}) were dropped",
                self.settings.wild_speed_m_s
            ));
        }
        let mut data = write::dataset(&snapshots, &maps, &self.settings);
        if let Some((path, track)) = &self.track
            && track.add(&mut data, &snapshots, &maps, &self.settings, &write::GRIDS) == 0
        {
            work.warn(format_args!("no row of {} is of this day and hemisphere", path.display()));
        }
        drop(maps);
        work.write(data)
    }
}
