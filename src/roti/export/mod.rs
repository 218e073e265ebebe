//! A network's results as maps.

pub(crate) mod grid;
pub(crate) mod igs;

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::schema::{Column, IPP_LATITUDE, IPP_LONGITUDE, SCHEMA, TIME};
use crate::earth::time::{self, DAY_S};
use crate::error::Result;
use crate::export::{Fail, Product};
use crate::result::{Join, Part, Stored};

/// A value at its pierce point.
struct Sample {
    utc_s: f64,
    latitude_deg: f64,
    longitude_deg: f64,
    value: f64,
}

fn day_of(utc_s: f64) -> i64 {
    utc_s.div_euclid(DAY_S) as i64
}

/// One for each day of a result. `name_start` is a pattern for the date.
fn products(result: &Stored, variable: &Column, name_start: &str, subject: &str) -> Result<Vec<Product>> {
    if !result.has(variable) {
        return Err(result.fault(format_args!("the variable `{}` is missing", variable.name)));
    }
    if result.read(&IPP_LATITUDE)?.iter().all(|latitude| latitude.is_nan()) {
        return Err(result.fault("it has no pierce points: its run had no orbits or no position (see --stations)"));
    }
    let mut days = BTreeSet::new();
    let mut latest = None;
    for day in result.read(&TIME)?.into_iter().filter(|utc_s| utc_s.is_finite()).map(day_of) {
        if latest.replace(day) != Some(day) {
            days.insert(day);
        }
    }
    let product =
        |day: i64| Product { day, name_start: time::format(day as f64 * DAY_S, name_start), subject: subject.into() };
    Ok(days.into_iter().map(product).collect())
}

/// Those of a day that have a place and a value.
fn samples(Part { result, rows, .. }: &Part, variable: &Column, day: i64) -> Result<Vec<Sample>> {
    let times_utc_s = result.read(&TIME)?;
    let latitudes_deg = result.read(&IPP_LATITUDE)?;
    let longitudes_deg = result.read(&IPP_LONGITUDE)?;
    let values = result.read(variable)?;
    let sample = |&row: &usize| Sample {
        utc_s: times_utc_s[row],
        latitude_deg: latitudes_deg[row],
        longitude_deg: longitudes_deg[row],
        value: values[row],
    };
    let is_whole = |sample: &Sample| {
        sample.latitude_deg.abs() <= 90.0 && sample.longitude_deg.abs() <= 360.0 && sample.value.is_finite()
    };
    let span_utc_s = day as f64 * DAY_S..(day + 1) as f64 * DAY_S;
    Ok(rows.iter().filter(|&&row| span_utc_s.contains(&times_utc_s[row])).map(sample).filter(is_whole).collect())
}

/// Hands `add` each result's samples of a day, with repeats left out. It says whether any was of use, and the results
/// that had such are returned.
fn gather(
    results: &[PathBuf],
    variable: &Column,
    day: i64,
    fail: &mut Fail,
    mut add: impl FnMut(Vec<Sample>) -> Result<bool>,
) -> Result<Vec<PathBuf>> {
    let mut used = Vec::new();
    for (path, part) in results.iter().zip(Join::new(&SCHEMA, results).parts()) {
        match part.and_then(|part| samples(&part, variable, day)) {
            Ok(samples) => used.extend(add(samples)?.then(|| path.clone())),
            Err(error) => fail(path, error),
        }
    }
    Ok(used)
}
