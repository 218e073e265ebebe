//! ROTI as a batch method.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use rayon::prelude::*;

use super::arcs::typical_step_s;
use super::chain::{Held, Member, Parsed};
use super::data::Index;
use super::model::{LONGEST_REACH, indices};
use super::orbit_files::HeldOrbits;
use super::plan::{self, Unit};
use super::read::rinex::Observations;
use super::read::stations::{self, Listed};
use super::read::{Link, Station, monitor, table};
use super::schema::SCHEMA;
use super::settings::Settings;
use super::sky::Site;
use super::write;
use crate::batch::{About, InputFile, Method, Plan, SideFiles, Work};
use crate::earth::ellipsoid::position_km;
use crate::earth::time::gps_to_utc;
use crate::error::Result;
use crate::formats::archive::Stream;
use crate::formats::config::{self, Loaded};
use crate::formats::rinex::Lines;
use crate::formats::rinex::header::{Header, is_rinex};
use crate::result::Span;
use crate::solve::interpolate::median;

const ALWAYS: RangeInclusive<f64> = f64::MIN..=f64::MAX;

#[derive(Default)]
pub(super) struct Job {
    settings: Settings,
    stations: Option<Loaded<Vec<Listed>>>,
    orbits: HeldOrbits,
    parsed: Held,
}

impl Job {
    pub fn new(settings: Settings, stations: Option<PathBuf>) -> Result<Self> {
        settings.check()?;
        let stations = stations.map(|path| config::load_table(path, stations::read)).transpose()?;
        Ok(Self { settings, stations, ..Self::default() })
    }

    /// How far a file looks into its neighbours: the window, and as far as a trend or a slip is felt.
    fn margin_s(&self) -> f64 {
        self.settings.window_s + (4.0 * self.settings.trend_reach_s).max(20.0 * self.settings.interval_s)
    }

    fn parse(&self, stream: Stream) -> Result<Parsed> {
        if is_rinex(stream.head()) {
            let mut lines = Lines::new(stream);
            Ok(Parsed::Rinex(Observations::read(Header::read(&mut lines)?, lines, &self.settings)?.into()))
        } else if monitor::is_ismr(stream.head()) {
            stream.bytes().map(Parsed::Ismr)
        } else {
            table::Stations::read(&stream.bytes()?).map(Parsed::Table)
        }
    }

    /// For a file that several units read.
    fn held(&self, member: &Member) -> Result<Arc<Parsed>> {
        self.parsed.get(member.label(), || member.read(|stream| self.parse(stream)))
    }

    fn all_listed(&self) -> &[Listed] {
        self.stations.as_ref().map_or(&[], |table| &table.content)
    }

    fn listed(&self, name: &str, file_name: &str) -> Option<&Listed> {
        stations::find(self.all_listed(), name, file_name)
    }

    /// `span_s` is that of the unit's own observations, in GPS time.
    fn rinex_station(&self, observations: Observations, span_s: Option<(f64, f64)>, unit: &Unit) -> Result<Station> {
        let listed = self.listed(observations.marker(), &unit.member.name()).map(|listed| listed.place_deg);
        let listed_km = listed.map(|(latitude_deg, longitude_deg)| position_km(latitude_deg, longitude_deg, 0.0));
        let sky = self.orbits.sky(unit.orbit_files.iter().filter(|file| file.serves(span_s)))?;
        Ok(observations.into_station(&sky, listed_km, &self.settings))
    }

    /// A file with the edges of its neighbours, or one station of a table, and the UTC that is its own. A neighbour's
    /// faults are its own unit's.
    fn joined_station(&self, unit: &Unit) -> Result<(Station, RangeInclusive<f64>)> {
        let parsed = |member: &Member| self.held(member);
        let before: Vec<Arc<Parsed>> = unit.before.iter().flat_map(parsed).collect();
        let own = parsed(&unit.member)?;
        let after: Vec<Arc<Parsed>> = unit.after.iter().flat_map(parsed).collect();
        let (station, span_s) = match &*own {
            Parsed::Rinex(observations) => {
                let [before, after] =
                    [&before, &after].map(|side| Vec::from_iter(side.iter().filter_map(|other| other.rinex())));
                let span_s = observations.span_s();
                let joined = observations.joined(&before, &after, self.margin_s());
                (self.rinex_station(joined, span_s, unit)?, span_s)
            }
            Parsed::Ismr(bytes) => {
                let texts: Vec<&[u8]> =
                    before.iter().chain([&own]).chain(&after).filter_map(|other| other.ismr()).collect();
                let joined = monitor::read_ismr(&texts.join(&b'\n'), &self.settings);
                let faults = monitor::read_ismr(bytes, &self.settings).faults;
                (Station { faults, ..joined }, monitor::ismr_span_s(bytes))
            }
            Parsed::Table(table) => return Ok((table.station(unit.station.as_deref(), &self.settings)?, ALWAYS)),
        };
        let (first_s, last_s) = span_s.unwrap_or_default();
        Ok((station, gps_to_utc(first_s)..=gps_to_utc(last_s)))
    }

    fn lone_station(&self, stream: Stream, unit: &Unit) -> Result<Station> {
        if !is_rinex(stream.head()) && !monitor::is_ismr(stream.head()) && monitor::is_cmn(stream.head()) {
            return monitor::read_cmn(&stream.bytes()?, &self.settings);
        }
        match self.parse(stream)? {
            Parsed::Rinex(observations) => {
                let span_s = observations.span_s();
                self.rinex_station(*observations, span_s, unit)
            }
            Parsed::Ismr(bytes) => Ok(monitor::read_ismr(&bytes, &self.settings)),
            Parsed::Table(table) => table.station(None, &self.settings),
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
    fn rows(&self, link: &mut Link, span_utc_s: &RangeInclusive<f64>) -> Vec<Index> {
        let mut rows = indices(std::mem::take(&mut link.samples), &self.settings);
        let above = link
            .without_tec
            .iter()
            .filter(|sample| f64::from(sample.elevation_deg) >= self.settings.elevation_mask_deg);
        rows.extend(above.map(|&sample| Index { arc: usize::MAX, ..Index::blank(sample, Index::AFTER_GAP) }));
        rows.retain(|row| span_utc_s.contains(&row.sample.time_utc_s));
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
    const ABOUT: About = About {
        schema: &SCHEMA,
        items: "samples",
        former_settings: "",
        corrections: &[
            "slips near an arc's ends and half cycles read as storms, events were lost where one signal dropped out, and \
             wrong orbits and frequencies were believed",
            "receivers of one name were chained, and a table's repeated row cost its station",
        ],
        advice: "",
    };
    type Unit = Unit;

    fn settings(&self) -> String {
        config::to_toml(&self.settings)
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) -> Vec<Unit> {
        plan::units(files, self.all_listed(), self.margin_s(), &self.orbits, plan)
    }

    fn side_files(&self, unit: &Unit) -> Vec<SideFiles> {
        let orbits = unit.orbit_files.iter().filter(|file| file.serves(unit.span_s));
        let neighbours = unit.before.iter().chain(&unit.after).map(|member| &member.file.path);
        vec![
            SideFiles::timed(orbits.map(|orbits| (&orbits.member.file.path, orbits.span()))),
            SideFiles::new(neighbours.filter(|path| **path != unit.member.file.path)).of_neighbours(),
            SideFiles::new(self.stations.iter().map(|table| &table.path)),
        ]
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let (mut station, span_utc_s) = if unit.before.is_empty() && unit.after.is_empty() && unit.station.is_none() {
            (unit.member.read(|stream| self.lone_station(stream, unit))?, ALWAYS)
        } else {
            self.joined_station(unit)?
        };
        self.complete(&mut station, &unit.member.name(), &unit.sources.stem);
        station.faults.iter().for_each(|fault| work.fail(unit.member.label(), fault));
        work.advance(0.6);
        let step_s = median(station.links.iter().map(|link| typical_step_s(&link.samples)));
        let analyse = |link: &mut Link| self.rows(link, &span_utc_s);
        let rows: Vec<Vec<Index>> = station.links.par_iter_mut().map(analyse).collect();
        if rows.iter().all(Vec::is_empty) {
            work.warn(if !station.faults.is_empty() {
                "nothing of it could be used, so there is no result"
            } else if station.links.is_empty() {
                "it holds no usable pair of carrier phases, so there is no result"
            } else {
                "every sample is under the elevation mask, so there is no result"
            });
            let own = Span { first_utc_s: *span_utc_s.start(), last_utc_s: *span_utc_s.end() };
            work.idle_during(station.span.and_then(|span| span.overlap(own)));
            return Ok(());
        }
        self.cautions(&station, step_s, &rows).iter().for_each(|caution| work.warn(caution));
        work.count_fits(rows.iter().map(Vec::len).sum(), rows.iter().flatten().filter(|row| row.flags != 0).count());
        work.write(write::dataset(&station, &unit.member.folder(), &rows))
    }
}
