//! Sorts GNSS inputs into units: one station's file each. Orbit files serve every station of their time.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::chain::{Member, neighbours};
use super::orbit_files::{HeldOrbits, OrbitFile};
use super::read::stations::{self, Listed};
use super::read::survey::{self, Chained, Content};
use super::receiver::{self, Receiver};
use crate::batch::{self, InputFile, Plan, Sources};
use crate::earth::ellipsoid::position_km;
use crate::earth::time::DAY_S;

/// A station's files in a row that go to one shard, which then reads most of them once.
const FILES_TOGETHER: usize = 8;

pub(super) struct Unit {
    pub sources: Sources,
    pub member: Member,
    /// Which station's rows, of a table of several.
    pub station: Option<String>,
    /// The station's files that reach to within the margin of this one, in order of time.
    pub before: Vec<Member>,
    pub after: Vec<Member>,
    /// All those of the run.
    pub orbit_files: Arc<[OrbitFile]>,
    /// In GPS time; it is known only for RINEX.
    pub span_s: Option<(f64, f64)>,
    chained: Option<Chained>,
    follows: bool,
}

impl batch::Unit for Unit {
    fn sources(&self) -> &Sources {
        &self.sources
    }

    fn follows(&self) -> bool {
        self.follows
    }
}

impl Unit {
    /// Within a week, station by station: both its files and the orbits are then still held when they are next needed.
    fn order(&self) -> (i64, Option<String>, i64) {
        let (first_s, _) = self.span_s.unwrap_or_default();
        let start_s = self.chained.as_ref().map_or(first_s, |chained| chained.start_s);
        let week = (start_s / (7.0 * DAY_S)).floor() as i64;
        (week, self.chained.as_ref().map(|chained| chained.station.clone()), start_s as i64)
    }

    /// For a file that may have neighbours.
    fn receiver(&self, listed: &[Listed]) -> Option<Receiver> {
        let Chained { station, position_m, .. } = self.chained.as_ref()?;
        let listed = stations::find(listed, station, &self.member.name());
        let listed_km = listed.map(|listed| position_km(listed.place_deg.0, listed.place_deg.1, 0.0));
        Some(Receiver {
            name: station.clone(),
            position_km: position_m.map(|position| position.map(|m| 1e-3 * m)).or(listed_km),
            folder: self.member.folder(),
            label: self.member.label(),
        })
    }
}

/// Gives each unit the files of its receiver to either side.
fn link_neighbours(units: &mut [Unit], listed: &[Listed], margin_s: f64, plan: &mut Plan) {
    let receivers = units.iter().enumerate().filter_map(|(index, unit)| Some((index, unit.receiver(listed)?)));
    let (by_receiver, clashes) = receiver::sort(receivers.collect());
    plan.warnings.extend(clashes);
    for indices in by_receiver {
        let row: Vec<Chained> = indices.iter().filter_map(|&index| units[index].chained.clone()).collect();
        for (place, &index) in indices.iter().enumerate() {
            let members = |places: Vec<usize>| places.into_iter().map(|at| units[indices[at]].member.clone()).collect();
            let [before, after]: [Vec<Member>; 2] = neighbours(&row, place, margin_s).map(members);
            units[index].follows = index % FILES_TOGETHER > 0 && !before.is_empty();
            units[index].before = before;
            units[index].after = after;
        }
    }
}

/// A file looks `margin_s` into its neighbours.
pub(super) fn units(
    files: Vec<InputFile>,
    listed: &[Listed],
    margin_s: f64,
    held: &HeldOrbits,
    plan: &mut Plan,
) -> Vec<Unit> {
    let surveyed = plan.survey(files, survey::is_marked, survey::EXPECTED, &|file, member, name, stream, fault| {
        let is_named = file.named && member.is_empty();
        survey::survey((name, is_named), stream, fault, &mut |orbits| held.keep(file.label(member), orbits))
    });
    let mut orbit_files = Vec::new();
    for (file, contents) in &surveyed {
        for (path, content) in contents {
            if let &Content::Orbits { span_s: (first_s, last_s) } = content {
                orbit_files.push(OrbitFile {
                    member: Member { file: file.clone(), path: path.clone() },
                    first_s,
                    last_s,
                });
            }
        }
    }
    let orbit_files: Arc<[OrbitFile]> = orbit_files.into();

    let mut units = Vec::new();
    for (file, contents) in surveyed {
        let with_stations = contents.iter().filter(|(_, content)| matches!(content, Content::Station { .. }));
        let has_several = BTreeSet::from_iter(with_stations.map(|(path, _)| path)).len() > 1;
        for (path, content) in contents {
            let Content::Station { station, span_s, link } = content else { continue };
            let mut sources = Sources::of_member(&file, &path, has_several);
            if let Some(station) = &station {
                sources.is_share = true;
                sources.stem += &format!("-{station}");
                sources.key += &format!(" {station}");
            }
            units.push(Unit {
                sources,
                member: Member { file: file.clone(), path },
                station,
                before: Vec::new(),
                after: Vec::new(),
                orbit_files: orbit_files.clone(),
                span_s,
                chained: link,
                follows: false,
            });
        }
    }
    if units.is_empty() && plan.failures.is_empty() {
        plan.skipped += orbit_files.len();
    }
    units.sort_by_cached_key(Unit::order);
    link_neighbours(&mut units, listed, margin_s, plan);
    units
}
