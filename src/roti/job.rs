//! ROTI as a batch method. A unit is one station's file; orbit files serve every station of their time.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rayon::prelude::*;

use super::arcs::typical_step_s;
use super::chain::{Held, Parsed, neighbours};
use super::data::Index;
use super::model::{LONGEST_REACH, indices};
use super::read::rinex::Observations;
use super::read::stations::{self, Listed};
use super::read::survey::{self, Chained, Content};
use super::read::{Link, Station, monitor, table};
use super::settings::Settings;
use super::sky::{Orbits, Site, Sky};
use super::write;
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::earth::ellipsoid::position_km;
use crate::earth::time::{DAY_S, gps_to_utc};
use crate::error::{Error, Result};
use crate::formats::archive::Stream;
use crate::formats::config;
use crate::formats::rinex::Lines;
use crate::formats::rinex::header::{Header, is_rinex};
use crate::solve::interpolate::median;

/// Orbit files that are held in memory. Units run in time order, so each file is read for all its stations at once.
const HELD_ORBIT_FILES: usize = 64;

/// A station's files in a row that go to one shard, which then reads most of them once.
const FILES_TOGETHER: usize = 8;

/// A file, and the member if it is an archive.
type Part = (InputFile, String);

/// A navigation or SP3 file, and the GPS times that it serves.
struct OrbitFile {
    file: InputFile,
    member: String,
    span_s: (f64, f64),
}

#[derive(Default)]
pub(crate) struct Job {
    settings: Settings,
    orbit_files: OnceLock<Vec<OrbitFile>>,
    /// By label, the latest last.
    held: Mutex<VecDeque<(String, Arc<Orbits>)>>,
    stations: Option<(PathBuf, Vec<Listed>)>,
    /// By a unit's key: the files before it and after it.
    neighbours: OnceLock<HashMap<String, [Vec<Part>; 2]>>,
    parsed: Held,
}

fn hold(held: &mut VecDeque<(String, Arc<Orbits>)>, label: String, orbits: Arc<Orbits>) {
    held.push_back((label, orbits));
    if held.len() > HELD_ORBIT_FILES {
        held.pop_front();
    }
}

impl Job {
    pub fn new(settings: Settings) -> Result<Self> {
        settings.check()?;
        Ok(Self { settings, ..Self::default() })
    }

    pub fn with_stations(self, table: Option<PathBuf>) -> Result<Self> {
        Ok(Self { stations: table.map(|path| config::load_table(path, stations::read)).transpose()?, ..self })
    }

    fn serving(&self, span_s: Option<(f64, f64)>) -> impl Iterator<Item = &OrbitFile> {
        self.orbit_files
            .get()
            .into_iter()
            .flatten()
            .filter(move |file| span_s.is_some_and(|span_s| file.span_s.0 <= span_s.1 && span_s.0 <= file.span_s.1))
    }

    fn sky(&self, span_s: Option<(f64, f64)>) -> Result<Sky> {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        let mut load = |OrbitFile { file, member, .. }: &OrbitFile| {
            let label = file.label(member);
            let orbits = match held.iter().position(|entry| entry.0 == label).and_then(|index| held.remove(index)) {
                Some(entry) => entry.1,
                // Its faults were named when the run was planned.
                None => {
                    let mut orbits = file
                        .read_member(member, |stream| survey::orbits(stream, &mut drop))
                        .map_err(|error| error.within(&label))?;
                    orbits.finish();
                    Arc::new(orbits)
                }
            };
            hold(&mut held, label, orbits.clone());
            Ok(orbits)
        };
        self.serving(span_s).map(&mut load).collect::<Result<_>>().map(Sky)
    }

    /// How far a file looks into its neighbours: the window, and as far as a trend or a slip is felt.
    fn margin_s(&self) -> f64 {
        self.settings.window_s + (4.0 * self.settings.trend_reach_s).max(20.0 * self.settings.interval_s)
    }

    fn parse(&self, stream: Stream) -> Result<Parsed> {
        if !is_rinex(stream.head()) {
            return stream.bytes().map(Parsed::Ismr);
        }
        let mut lines = Lines::new(stream);
        Ok(Parsed::Rinex(Observations::read(Header::read(&mut lines)?, lines, &self.settings)?.into()))
    }

    fn listed(&self, name: &str, file_name: &str) -> Option<&Listed> {
        stations::find(&self.stations.as_ref()?.1, name, file_name)
    }

    fn rinex_station(
        &self,
        observations: Observations,
        span_s: Option<(f64, f64)>,
        file_name: &str,
    ) -> Result<Station> {
        let listed = self
            .listed(observations.marker(), file_name)
            .map(|listed| position_km(listed.place_deg.0, listed.place_deg.1, 0.0));
        Ok(observations.into_station(&self.sky(span_s)?, listed, &self.settings))
    }

    /// A file with the edges of its neighbours, and the UTC that is its own. A neighbour's faults are its own unit's.
    fn joined_station(&self, own: &Part, sides: &[Vec<Part>; 2]) -> Result<(Station, (f64, f64))> {
        let parsed = |(file, member): &Part| {
            self.parsed.get(file.label(member), || file.read_member(member, |stream| self.parse(stream)))
        };
        let before: Vec<_> = sides[0].iter().flat_map(parsed).collect();
        let (middle, after): (_, Vec<_>) = (parsed(own)?, sides[1].iter().flat_map(parsed).collect());
        let (station, span_s) = match &*middle {
            Parsed::Rinex(observations) => {
                let [before, after] = [&before, &after].map(|side| {
                    side.iter()
                        .filter_map(|other| if let Parsed::Rinex(other) = &**other { Some(&**other) } else { None })
                        .collect::<Vec<_>>()
                });
                let (joined, span_s) = (observations.joined(&before, &after, self.margin_s()), observations.span_s());
                (self.rinex_station(joined, span_s, &own.0.member_name(&own.1))?, span_s)
            }
            Parsed::Ismr(bytes) => {
                let texts = before
                    .iter()
                    .chain([&middle])
                    .chain(&after)
                    .filter_map(|other| if let Parsed::Ismr(text) = &**other { Some(&text[..]) } else { None });
                let (joined, faults) =
                    (texts.collect::<Vec<_>>().join(&b'\n'), monitor::read_ismr(bytes, &self.settings).faults);
                (Station { faults, ..monitor::read_ismr(&joined, &self.settings) }, monitor::ismr_span_s(bytes))
            }
        };
        let (first_s, last_s) = span_s.unwrap_or_default();
        Ok((station, (gps_to_utc(first_s), gps_to_utc(last_s))))
    }

    fn station(&self, stream: Stream, wanted: Option<&str>, file_name: &str) -> Result<Station> {
        if is_rinex(stream.head()) || monitor::is_ismr(stream.head()) {
            match self.parse(stream)? {
                Parsed::Rinex(observations) => {
                    let span_s = observations.span_s();
                    self.rinex_station(*observations, span_s, file_name)
                }
                Parsed::Ismr(bytes) => Ok(monitor::read_ismr(&bytes, &self.settings)),
            }
        } else if monitor::is_cmn(stream.head()) {
            monitor::read_cmn(&stream.bytes()?, &self.settings)
        } else {
            let table = table::SCHEMA.read(&stream.bytes()?)?;
            table::station(
                &table,
                wanted.or(table.texts("station").first().map(String::as_str)).unwrap_or_default(),
                &self.settings,
            )
        }
    }

    /// Gives a station what its input did not: a name, a place and pierce points.
    fn complete(&self, station: &mut Station, file_name: &str, stem: &str) {
        let listed = self.listed(&station.name, file_name);
        if station.name.is_empty() {
            let of_file = monitor::ismr_station(file_name).filter(|_| file_name.to_lowercase().contains(".ismr"));
            station.name = listed.map(|listed| listed.name.as_str()).or(of_file).unwrap_or(stem).into();
        }
        let Some(listed) = listed.filter(|_| station.place_deg.is_none()) else { return };
        let site = Site::at(listed.place_deg, self.settings.shell_height_km);
        station.place_deg = Some(listed.place_deg);
        for sample in station.links.iter_mut().flat_map(|link| link.samples.iter_mut().chain(&mut link.without_tec)) {
            let [(east, north), (up, level)] =
                [sample.azimuth_deg, sample.elevation_deg].map(|angle| f64::from(angle).to_radians().sin_cos());
            sample.pierce_deg = site.pierce_deg([east * level, north * level, up]);
        }
    }

    /// A link's rows within a span of UTC, with its arcs counted from 0.
    fn rows(&self, link: &mut Link, (first_s, last_s): (f64, f64)) -> Vec<Index> {
        let mut rows = indices(std::mem::take(&mut link.samples), &self.settings);
        let above = link
            .without_tec
            .iter()
            .filter(|sample| f64::from(sample.elevation_deg) >= self.settings.elevation_mask_deg);
        rows.extend(above.map(|&sample| Index { arc: usize::MAX, ..Index::blank(sample, Index::AFTER_GAP) }));
        rows.retain(|row| (first_s..=last_s).contains(&row.sample.time_utc_s));
        if !link.without_tec.is_empty() {
            rows.sort_by(|a, b| a.sample.time_utc_s.total_cmp(&b.sample.time_utc_s));
        }
        for (number, arc) in rows.chunk_by_mut(|a, b| a.arc == b.arc).enumerate() {
            arc.iter_mut().for_each(|row| row.arc = number);
        }
        rows
    }

    /// What a user should know before trusting a result.
    fn cautions(&self, station: &Station, step_s: f64, rows: &[Vec<Index>]) -> Vec<String> {
        let mut cautions = station.warnings.clone();
        let settings = &self.settings;
        if settings.convexity(step_s) > 0.87 {
            cautions.push(format!("at {step_s} s a sample, sigma_tecu and mu give q = {:.2}; above 0.87 the MAP estimate may not be unique", settings.convexity(step_s)));
        }
        if step_s.is_nan() {
            cautions.push("there is no ROTI: no satellite has two samples of TEC".into());
        } else if rows.iter().flatten().all(|row| row.roti.is_nan()) {
            cautions.push(format!(
                "there is no ROTI: at {step_s} s a sample, no arc has two or more steps that fill window_s ({})",
                settings.window_s
            ));
        }
        if settings.trend_reach_s / step_s > LONGEST_REACH as f64 {
            cautions.push(format!("trend_reach_s was cut to {LONGEST_REACH} samples"));
        }
        let unmasked = station
            .links
            .iter()
            .zip(rows)
            .filter(|(_, rows)| rows.iter().any(|row| row.flags & Index::NO_ELEVATION != 0));
        let unmasked: Vec<&str> = unmasked.map(|(link, _)| link.satellite.as_str()).collect();
        if rows.iter().flatten().all(|row| row.flags & Index::NO_ELEVATION != 0) {
            cautions.push("no orbits or elevations cover it, so no elevation mask was applied".into());
        } else if !unmasked.is_empty() {
            cautions.push(format!("no elevation mask was applied where orbits are missing: {}", unmasked.join(" ")));
        }
        cautions
    }
}

impl Method for Job {
    fn name(&self) -> &'static str {
        "roti"
    }

    fn items(&self) -> &'static str {
        "samples"
    }

    fn settings(&self) -> String {
        config::to_toml(&self.settings)
    }

    fn corrections(&self) -> &'static [&'static str] {
        &[
            "slips near an arc's ends and half cycles read as storms, events were lost where one signal dropped out, and wrong \
           orbits and frequencies were believed",
        ]
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) {
        let surveyed = plan.survey(files, survey::is_marked, survey::EXPECTED, &|file, member, name, stream, fault| {
            let mut keep = |orbits| {
                hold(
                    &mut self.held.lock().unwrap_or_else(PoisonError::into_inner),
                    file.label(member),
                    Arc::new(orbits),
                )
            };
            survey::survey((name, file.named && member.is_empty()), stream, fault, &mut keep)
        });
        let (mut orbit_files, mut stations) = (Vec::new(), Vec::new());
        for (file, contents) in surveyed {
            let several = contents
                .iter()
                .filter(|content| matches!(content.1, Content::Station { .. }))
                .map(|content| &content.0)
                .collect::<BTreeSet<_>>()
                .len()
                > 1;
            for (member, content) in contents {
                match content {
                    Content::Orbits { span_s } => orbit_files.push(OrbitFile { file: file.clone(), member, span_s }),
                    Content::Station { station, span_s, link } => {
                        stations.push((span_s, link, Unit::of_part(file.clone(), member, several, station)))
                    }
                }
            }
        }
        if stations.is_empty() && plan.failures.is_empty() {
            plan.skipped += orbit_files.len();
        }
        _ = self.orbit_files.set(orbit_files);
        // Within a week, station by station: both its files and the orbits are then still held when they are next needed.
        let order = |(span_s, link, _): &(Option<(f64, f64)>, Option<Chained>, Unit)| {
            let start_s = link.as_ref().map_or(span_s.unwrap_or_default().0, |link| link.start_s);
            ((start_s / (7.0 * DAY_S)).floor() as i64, link.as_ref().map(|link| link.station.clone()), start_s as i64)
        };
        stations.sort_by_cached_key(order);
        let mut rows = BTreeMap::<&str, Vec<(usize, &Chained)>>::new();
        for (index, link) in
            stations.iter().enumerate().filter_map(|(index, station)| Some((index, station.1.as_ref()?)))
        {
            rows.entry(&link.station).or_default().push((index, link));
        }
        let mut sides = HashMap::new();
        for row in rows.into_values() {
            let (indices, links): (Vec<usize>, Vec<&Chained>) = row.into_iter().unzip();
            let part = |at: usize| (stations[indices[at]].2.files[0].clone(), stations[indices[at]].2.member.clone());
            for (at, &index) in indices.iter().enumerate() {
                let found =
                    neighbours(&links, at, self.margin_s()).map(|side| side.into_iter().map(part).collect::<Vec<_>>());
                sides.extend(found.iter().any(|side| !side.is_empty()).then(|| (stations[index].2.key.clone(), found)));
            }
        }
        let table = self.stations.iter().map(|table| &table.0);
        for (index, (span_s, _, unit)) in stations.into_iter().enumerate() {
            let orbits = self.serving(span_s).map(|orbits| &orbits.file.path);
            let beside = sides
                .get(&unit.key)
                .into_iter()
                .flatten()
                .flatten()
                .map(|part| &part.0.path)
                .filter(|path| **path != unit.files[0].path);
            let auxiliary = orbits.chain(beside).chain(table.clone()).cloned().collect();
            let follows = index % FILES_TOGETHER > 0 && sides.get(&unit.key).is_some_and(|sides| !sides[0].is_empty());
            plan.units.push(Unit { auxiliary, follows, ..unit });
        }
        _ = self.neighbours.set(sides);
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let file = unit.files.first().ok_or_else(|| Error::input("a unit without a file"))?;
        let file_name = file.member_name(&unit.member);
        let (mut station, span_s) = match self.neighbours.get().and_then(|all| all.get(&unit.key)) {
            Some(sides) => self.joined_station(&(file.clone(), unit.member.clone()), sides)?,
            None => (
                file.read_member(&unit.member, |stream| self.station(stream, unit.selection.as_deref(), &file_name))?,
                (f64::MIN, f64::MAX),
            ),
        };
        self.complete(&mut station, &file_name, &unit.stem);
        station.faults.iter().for_each(|fault| work.fail(file.label(&unit.member), fault));
        work.advance(0.6);
        let step_s = median(station.links.iter().map(|link| typical_step_s(&link.samples)));
        let analyse = |link: &mut Link| self.rows(link, span_s);
        let rows: Vec<Vec<Index>> = station.links.par_iter_mut().map(analyse).collect();
        if rows.iter().all(Vec::is_empty) {
            work.warn(if !station.faults.is_empty() {
                "nothing of it could be used, so there is no result"
            } else if station.links.is_empty() {
                "it holds no usable pair of carrier phases, so there is no result"
            } else {
                "every sample is under the elevation mask, so there is no result"
            });
            return Ok(());
        }
        let cautions = self.cautions(&station, step_s, &rows);
        cautions.iter().for_each(|caution| work.warn(caution));
        work.count_fits(rows.iter().map(Vec::len).sum(), rows.iter().flatten().filter(|row| row.flags != 0).count());
        work.write(write::dataset(&station, &rows, &cautions))
    }
}
