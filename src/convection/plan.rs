//! Sorts drifts into units: one UT day of one hemisphere, from all the inputs that cover it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::read::{self, Record, Source};
use super::write::hemisphere;
use crate::batch::{self, InputFile, Plan, Sources};
use crate::earth::time::{self, DAY_S};
use crate::result::Span;

/// An input of more days is read once for all of them, as is a table of two. A daily file of SuperDARN's may reach a
/// little into its neighbours, and is quick to read.
const FEW_DAYS: usize = 3;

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

    /// It, and the days to either side.
    pub fn with_neighbours(self) -> [Self; 3] {
        [-1, 0, 1].map(|days| Self { since_1970: self.since_1970 + days, ..self })
    }

    fn span(self) -> Span {
        Span { first_utc_s: self.noon_utc_s(), last_utc_s: self.noon_utc_s() }.widened(0.5 * DAY_S)
    }

    fn name(self) -> String {
        format!("{}.{}", time::format(self.noon_utc_s(), "%Y%m%d"), hemisphere(self.is_north()))
    }
}

/// A day that an input has records of.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Finding {
    day: Day,
    is_of_table: bool,
}

pub(super) struct Unit {
    pub sources: Sources,
    pub day: Day,
    /// For a model with a memory: the other files of the days before and after, and the span of those days.
    pub neighbours: Vec<(InputFile, Span)>,
    /// The run's inputs that hold many days.
    pub long_inputs: Arc<HashSet<PathBuf>>,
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
                Ok(record) => {
                    _ = days.insert(Finding { day: Day::of(&record), is_of_table: record.source == Source::Table })
                }
                Err(error) => fault(error),
            }
        }
        Ok(Vec::from_iter(days))
    });
    let mut by_day = BTreeMap::<Day, Vec<InputFile>>::new();
    let mut long_inputs = HashSet::new();
    for (file, findings) in surveyed {
        let days = BTreeSet::from_iter(findings.iter().map(|(_, finding)| finding.day));
        let is_table = findings.iter().any(|(_, finding)| finding.is_of_table);
        if days.len() > if is_table { 1 } else { FEW_DAYS } {
            long_inputs.insert(file.canonical.clone());
        }
        days.into_iter().for_each(|day| by_day.entry(day).or_default().push(file.clone()));
    }
    let long_inputs = Arc::new(long_inputs);

    let mut units = Vec::new();
    for (&day, files) in &by_day {
        let own: HashSet<&PathBuf> = files.iter().map(|file| &file.path).collect();
        let mut neighbours = BTreeMap::<&PathBuf, (InputFile, Span)>::new();
        for other in day.with_neighbours().into_iter().filter(|_| has_memory) {
            for file in by_day.get(&other).into_iter().flatten().filter(|file| !own.contains(&file.path)) {
                let (_, span) = neighbours.entry(&file.path).or_insert_with(|| (file.clone(), other.span()));
                span.last_utc_s = other.span().last_utc_s;
            }
        }
        let mut sources = Sources::new(day.name(), format!("convection {}", day.name()), files.clone());
        sources.is_share = true;
        sources.ending = if day.is_north() { ".north" } else { ".south" };
        let neighbours = neighbours.into_values().collect();
        units.push(Unit { sources, day, neighbours, long_inputs: long_inputs.clone() });
    }
    units
}
