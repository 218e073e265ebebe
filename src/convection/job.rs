//! Convection as a batch method.

use std::path::PathBuf;

use super::data::{Snapshot, Status};
use super::harmonics::Harmonics;
use super::network::{REACH_S, load_tables};
use super::pattern::Pattern;
use super::plan::{self, Day, Unit};
use super::read::{self, Record, merge::merge};
use super::schema::SCHEMA;
use super::settings::{Background, DOMAIN_DEG, Model, Settings};
use super::shelf::Shelf;
use super::solve::Mapper;
use super::station::Station;
use super::track::{Samples, Track};
use super::write;
use crate::batch::{About, InputFile, Method, Plan, SideFiles, Work};
use crate::earth::time::DAY_S;
use crate::error::{Error, Result, contain_panic, ensure, require};
use crate::formats::config::{self, Loaded};
use crate::formats::limits;

/// The settings, and the tables that the flags named.
#[derive(Default)]
pub(super) struct Job {
    settings: Settings,
    pattern: Option<Loaded<Pattern>>,
    /// Whether the user asked for a map record's background, and should hear if there is none.
    expects_records: bool,
    rst_tables: Vec<Loaded<Harmonics>>,
    track: Option<Loaded<Track>>,
    shelf: Shelf,
}

/// The records of a unit's day, and those near enough to bear on it.
#[derive(Default)]
struct Records {
    own: Vec<Record>,
    around: Vec<Record>,
}

/// Bad ones were named when the run was planned.
fn for_each_record(file: &InputFile, take: &mut dyn FnMut(Record)) -> Result<()> {
    _ = file.open()?.for_each_member(&mut |member, stream| {
        if let Ok(Some(read)) = stream.and_then(|stream| contain_panic(|| read::read_member(file, member, stream))) {
            read.into_iter().flatten().for_each(&mut *take);
        }
    });
    Ok(())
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
            rst_tables.is_none() || (self.has_memory() && self.pattern.is_none()),
            "--rst-tables needs --model network, and no background table"
        );
        Ok(Self {
            rst_tables: rst_tables.as_deref().map(load_tables).transpose()?.unwrap_or_default(),
            track: track.map(|path| config::load_table(path, Track::read)).transpose()?,
            ..self
        })
    }

    fn has_memory(&self) -> bool {
        self.settings.model == Model::Network
    }

    /// Adds a file's records, and returns how many of them were wanted.
    fn read_file(&self, file: &InputFile, unit: &Unit, records: &mut Records) -> Result<usize> {
        let day = unit.day;
        let reach_s = if self.has_memory() { 0.5 * DAY_S + REACH_S } else { 0.0 };
        let mut wanted = 0;
        let mut sort = |record: Record| {
            let is_near = (record.middle_utc_s() - day.noon_utc_s()).abs() < reach_s;
            match Day::of(&record) {
                own if own == day => records.own.push(record),
                other if other.is_north() == day.is_north() && is_near => records.around.push(record),
                _ => return,
            }
            wanted += 1;
        };
        if unit.long_inputs.contains(&file.canonical) {
            let days = if self.has_memory() { &day.with_neighbours()[..] } else { &[day] };
            let shelved = self.shelf.records(&file.canonical, days, |take| for_each_record(file, take))?;
            shelved.into_iter().for_each(sort);
        } else {
            for_each_record(file, &mut sort)?;
        }
        Ok(wanted)
    }

    fn read(&self, unit: &Unit) -> Result<Records> {
        let mut records = Records::default();
        for file in &unit.sources.files {
            if self.read_file(file, unit, &mut records)? == 0 {
                let cause = Error::input("it has changed or become unreadable since the run began");
                return Err(cause.within(file.path.display()));
            }
        }
        for (file, _) in &unit.neighbours {
            self.read_file(file, unit, &mut records)?;
        }
        Ok(records)
    }

    fn warn_of_vectors(&self, snapshots: &[Snapshot], north: bool, work: &Work) {
        let drifts = || snapshots.iter().flat_map(|snapshot| &snapshot.drifts);
        let beyond = drifts().filter(|drift| drift.place().colatitude_deg > DOMAIN_DEG).count();
        if beyond > 0 {
            work.warn(format_args!("{beyond} vectors equatorward of 30 degrees were left out"));
        }
        let fewest = self.settings.min_vectors;
        let sparse = snapshots.iter().filter(|snapshot| (1..fewest).contains(&snapshot.drifts.len())).count();
        if 2 * sparse > snapshots.len() {
            work.warn(format_args!(
                "{sparse} of {} maps have under min_vectors ({fewest}); a table's rows make one map only if they share \
                 a `time`",
                snapshots.len()
            ));
        }
        for name in &self.settings.exclude {
            let station = Station::new(name);
            if station.is_north() != Some(!north) && drifts().all(|drift| drift.station != station) {
                work.warn(format_args!("no vector is of the excluded station \"{name}\""));
            }
        }
    }

    fn warn_of_background(&self, snapshots: &[Snapshot], north: bool, work: &Work) {
        if let Some(Loaded { content: pattern, .. }) = &self.pattern {
            if !pattern.covers(north) {
                return work.warn(
                    "the background table has no rows for this hemisphere (mlat is negative in the south), so there is \
                     no background",
                );
            }
            if snapshots.iter().any(|snapshot| pattern.is_far_from(north, snapshot.time_utc_s)) {
                return work
                    .warn("the background table's times are over a day from the data's; its nearest pattern is used");
            }
        }
        let needs_records = self.settings.model == Model::Paper && self.settings.background != Background::None;
        let bare = snapshots.iter().filter(|snapshot| snapshot.fit.is_none()).count();
        if self.expects_records && needs_records && bare > 0 {
            work.warn(format_args!(
                "{bare} of {} maps have no SuperDARN map record, and so no background",
                snapshots.len()
            ));
        }
    }

    /// The places of `--at` that are of these maps.
    fn samples(&self, snapshots: &[Snapshot], work: &Work) -> Option<Samples> {
        let track = self.track.as_ref()?;
        let samples = track.content.samples(snapshots, &self.settings);
        if samples.points.is_empty() {
            work.warn(format_args!("no row of {} is of this day and hemisphere", track.path.display()));
            return None;
        }
        Some(samples)
    }
}

impl Method for Job {
    const ABOUT: About = About {
        schema: &SCHEMA,
        items: "maps",
        former_settings: "model = 'paper'\nexclude = []\nrst_tables = 0",
        corrections: &[
            "the background could be turned round, a wild vector bent its map, a text map's model vectors were fitted \
             as data, and fields had no deviations",
            "tables whose names, or whose stations' names, agreed up to the first dot or in their last 24 bytes were one \
             station",
        ],
        advice: "; FITACF files must first go through RST's make_grid",
    };
    type Unit = Unit;

    fn settings(&self) -> String {
        config::to_toml(&self.settings)
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) -> Vec<Unit> {
        plan::units(files, self.has_memory(), plan)
    }

    fn side_files(&self, unit: &Unit) -> Vec<SideFiles> {
        vec![
            SideFiles::by_name("background_table", self.pattern.as_ref().map(|table| table.path.as_path())),
            SideFiles::new(self.track.iter().map(|table| &table.path)),
            SideFiles::new(self.rst_tables.iter().map(|table| &table.path))
                .chosen_as("rst_tables", self.rst_tables.len() as i64),
            SideFiles::timed(unit.neighbours.iter().map(|(file, span)| (&file.path, span.widened(REACH_S))))
                .of_neighbours(),
        ]
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let north = unit.day.is_north();
        let records = self.read(unit)?;
        let dropped: usize = records.own.iter().map(|record| record.dropped).sum();
        if dropped > 0 {
            work.warn(format_args!("{dropped} vectors were out of range, and were dropped"));
        }
        let (snapshots, repeats) = merge(records.own, north);
        let (around, _) = merge(records.around, north);
        work.count_duplicates(repeats);
        let points = snapshots.len() * self.settings.latitudes_deg().len() * self.settings.local_times_h().len();
        ensure!(
            points <= limits::MAP_POINTS,
            "its {} distinct times would make {points} points, past the limit of {}; round a table's times to the \
             interval of a map",
            snapshots.len(),
            limits::MAP_POINTS
        );
        self.warn_of_vectors(&snapshots, north, work);
        self.warn_of_background(&snapshots, north, work);

        let pattern = self.pattern.as_ref().map(|table| &table.content);
        let tables: Vec<Harmonics> = self.rst_tables.iter().map(|table| table.content.clone()).collect();
        let tables = Some(tables.as_slice()).filter(|tables| !tables.is_empty());
        let mapper = Mapper::new(&self.settings, pattern, tables, work.backend)?;
        let maps = mapper.maps(&snapshots, &around, work.backend, &|| work.advance(1.0 / snapshots.len() as f64))?;
        work.count_fits(maps.len(), maps.iter().filter(|map| map.status != Status::Good).count());
        let wild: usize = maps.iter().map(|map| map.n_wild).sum();
        if wild > 0 {
            let speed_m_s = self.settings.wild_speed_m_s;
            work.warn(format_args!("{wild} lone vectors over wild_speed_m_s ({speed_m_s}) were dropped"));
        }
        let samples = self.samples(&snapshots, work);
        work.write(write::dataset(&snapshots, &maps, samples.as_ref(), &self.settings))
    }
}
