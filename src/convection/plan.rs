//! Sorts drifts into units: one UT day of one hemisphere, from all the inputs that cover it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::read::{self, Record};
use super::write::hemisphere;
use crate::batch::{self, InputFile, Plan, Sources};
use crate::earth::time::{self, DAY_S};

/// A UT day of a hemisphere. They sort as their names do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Day {
    since_1970: i64,
    is_south: bool,
}

impl Day {
    pub fn of(record: &Record) -> Self {
        Self { since_1970: record.middle_utc_s().div_euclid(DAY_S) as i64, is_south: record.north == Some(false) }
    }

    pub fn is_north(self) -> bool {
        !self.is_south
    }

    pub fn noon_utc_s(self) -> f64 {
        (self.since_1970 as f64 + 0.5) * DAY_S
    }

    fn name(self) -> String {
        format!("{}.{}", time::format(self.noon_utc_s(), "%Y%m%d"), hemisphere(self.is_north()))
    }
}

pub(super) struct Unit {
    pub sources: Sources,
    pub day: Day,
    /// For a model with a memory: the other files of the days before and after.
    pub neighbours: Vec<InputFile>,
}

impl batch::Unit for Unit {
    fn sources(&self) -> &Sources {
        &self.sources
    }
}

pub(super) fn units(files: Vec<InputFile>, has_memory: bool, plan: &mut Plan) -> Vec<Unit> {
    let surveyed = plan.survey(files, read::is_marked, read::EXPECTED, &|file, member, _, stream, fault| {
        let mut days = BTreeSet::new();
        for record in read::read_member(file, member, stream)?.into_iter().flatten() {
            match record {
                Ok(record) => _ = days.insert(Day::of(&record)),
                Err(error) => fault(error),
            }
        }
        Ok(Vec::from_iter(days))
    });
    let mut by_day = BTreeMap::<Day, Vec<InputFile>>::new();
    for (file, findings) in surveyed {
        for day in BTreeSet::from_iter(findings.into_iter().map(|(_, day)| day)) {
            by_day.entry(day).or_default().push(file.clone());
        }
    }

    let mut units = Vec::new();
    for (&day, files) in &by_day {
        let mut neighbours = BTreeMap::new();
        if has_memory {
            let around = [-1, 1].map(|days| Day { since_1970: day.since_1970 + days, ..day });
            for file in around.iter().filter_map(|day| by_day.get(day)).flatten() {
                if files.iter().all(|own| own.path != file.path) {
                    neighbours.insert(&file.path, file.clone());
                }
            }
        }
        let sources = Sources::new(day.name(), format!("convection {}", day.name()), files.clone());
        units.push(Unit { sources, day, neighbours: neighbours.into_values().collect() });
    }
    units
}
