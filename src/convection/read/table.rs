//! The drift table, for PFISR, DMSP and any other line-of-sight source.

use std::collections::BTreeMap;

use super::{Record, Source, flatten};
use crate::convection::data::Drift;
use crate::earth::time;
use crate::error::{Result, ensure};
use crate::formats::table::Kind::{Number, Time};
use crate::formats::table::Schema;

pub(super) const SCHEMA: Schema = Schema {
    name: "a drift table",
    required: &[
        ("time", Time),
        ("mlat", Number),
        ("mlt", Number),
        ("azimuth", Number),
        ("velocity", Number),
        ("velocity_sd", Number),
    ],
    optional: &[("b", Number)],
};

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Result<Record>>> {
    let table = SCHEMA.read(bytes)?;
    let mut records: Vec<Result<Record>> = table.faults.iter().cloned().map(Err).collect();
    let [times_s, mlat, mlt, azimuth, velocity, sd] =
        ["time", "mlat", "mlt", "azimuth", "velocity", "velocity_sd"].map(|name| table.numbers(name));
    let mut by_time = BTreeMap::<i64, Vec<Drift>>::new();
    // A row without a velocity is a gate that had none.
    for (row, line) in table.lines.iter().enumerate().filter(|(row, _)| !velocity[*row].is_nan()) {
        let field_nt = table.optional("b").map_or(f64::NAN, |column| column[row]);
        let drift = Drift { field_nt, ..Drift::new(mlat[row], mlt[row], azimuth[row], velocity[row], sd[row]) };
        let checked = || {
            ensure!(!times_s[row].is_nan(), "a time is missing");
            ensure!(velocity[row].abs() != 9999.0, "the velocity {} is a fill value; leave it blank", velocity[row]);
            drift.check()
        };
        match checked() {
            Ok(()) => by_time.entry((1e3 * times_s[row]).round() as i64).or_default().push(drift),
            Err(error) => records.push(Err(error.within(format_args!("line {line}")))),
        }
    }
    for (time_s, drifts) in by_time.into_iter().map(|(ms, drifts)| (ms as f64 / 1e3, drifts)) {
        records.extend(flatten(
            format_args!("rows of {}", time::iso(time_s)),
            Record::split(Source::Table, time_s, time_s, drifts),
        ));
    }
    Ok(records)
}
