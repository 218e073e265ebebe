//! ROTI as a batch method. A unit is one station's file; orbit files serve every station of their time.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rayon::prelude::*;

use super::arcs::typical_step_s;
use super::data::Index;
use super::model::{LONGEST_REACH, indices};
use super::read::rinex::Observations;
use super::read::survey::{self, Content};
use super::read::{Link, Station, monitor, table};
use super::settings::Settings;
use super::sky::{Orbits, Sky};
use super::write;
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::error::{Error, Result};
use crate::formats::archive::Stream;
use crate::formats::config;
use crate::formats::rinex::Lines;
use crate::formats::rinex::header::{Header, is_rinex};
use crate::solve::interpolate::median;

/// Orbit files that are held in memory. Units run in time order, so each file is read for all its stations at once.
const HELD_ORBIT_FILES: usize = 64;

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

    fn station(&self, stream: Stream, wanted: Option<&str>) -> Result<Station> {
        if is_rinex(stream.head()) {
            let mut lines = Lines::new(stream);
            let observations = Observations::read(Header::read(&mut lines)?, lines, &self.settings)?;
            let sky = self.sky(observations.span_s())?;
            Ok(observations.into_station(&sky, &self.settings))
        } else if monitor::is_ismr(stream.head()) {
            Ok(monitor::read_ismr(&stream.bytes()?, &self.settings))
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

    /// What a user should know before trusting a result.
    fn cautions(&self, station: &Station, step_s: f64, rows: &[Vec<Index>]) -> Vec<String> {
        let mut cautions = station.warnings.clone();
        let settings = &self.settings;
        if settings.convexity(step_s) > 0.87 {
            cautions.push(format!("at {step_s} s a sample, sigma_tecu and mu give q = {:.2}; above 0.87 the MAP estimate may not be unique", settings.convexity(step_s)));
        }
        if rows.iter().flatten().all(|row| row.roti.is_nan()) {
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

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) {
        let surveyed = plan.survey(files, survey::is_marked, survey::EXPECTED, &|file, member, name, stream, fault| {
            let mut keep = |orbits| {
                hold(
                    &mut self.held.lock().unwrap_or_else(PoisonError::into_inner),
                    file.label(member),
                    Arc::new(orbits),
                )
            };
            survey::survey(name, stream, fault, &mut keep)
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
                    Content::Station { station, span_s } => {
                        stations.push((span_s, Unit::of_part(file.clone(), member, several, station)))
                    }
                }
            }
        }
        if stations.is_empty() && plan.failures.is_empty() {
            plan.skipped += orbit_files.len();
        }
        _ = self.orbit_files.set(orbit_files);
        stations.sort_by(|a, b| a.0.unwrap_or_default().0.total_cmp(&b.0.unwrap_or_default().0));
        let with_orbits = |(span_s, unit): (_, Unit)| Unit {
            auxiliary: self.serving(span_s).map(|orbits| orbits.file.path.clone()).collect(),
            ..unit
        };
        plan.units.extend(stations.into_iter().map(with_orbits));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let file = unit.files.first().ok_or_else(|| Error::input("a unit without a file"))?;
        let mut station = file.read_member(&unit.member, |stream| self.station(stream, unit.selection.as_deref()))?;
        station.faults.iter().for_each(|fault| work.fail(file.label(&unit.member), fault));
        work.advance(0.6);
        let step_s = median(station.links.iter().map(|link| typical_step_s(&link.samples)));
        let analyse = |link: &mut Link| indices(std::mem::take(&mut link.samples), &self.settings);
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
        if station.name.is_empty() {
            station.name.clone_from(&unit.stem);
        }
        work.write(write::dataset(&station, &rows, &cautions))
    }
}
