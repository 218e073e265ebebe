//! One radar's grid as netCDF: a flat list of vectors, each with its interval. `kvect` already carries the sign of the
//! flow, so `vector.vel.dirn` is not used.

use std::collections::BTreeMap;

use super::{Record, Source, VECTOR_FIELDS, flatten, vectors};
use crate::earth::time::{self, DAY_S, MJD_1970};
use crate::error::{Result, ensure};
use crate::formats::netcdf::Netcdf;

pub(super) fn read(file: &Netcdf) -> Result<Option<Vec<Result<Record>>>> {
    if !file.has(VECTOR_FIELDS[0]) {
        return Ok(None);
    }
    let [mlat, mlon, kvect, velocity, sd] = VECTOR_FIELDS.map(|name| file.values(name));
    let (drifts, starts, ends) =
        (vectors([mlat?, mlon?, kvect?, velocity?, sd?])?, file.values("mjd_start")?, file.values("mjd_end")?);
    ensure!(starts.len() == drifts.len() && ends.len() == drifts.len(), "its times and vectors differ in length");
    let milliseconds = |mjd: f64| if mjd.is_nan() { -1 } else { (1e3 * DAY_S * (mjd - MJD_1970)).round() as i64 };
    let mut by_interval = BTreeMap::<_, Vec<_>>::new();
    for ((drift, start), end) in drifts.into_iter().zip(starts).zip(ends) {
        by_interval.entry([start, end].map(milliseconds)).or_default().push(drift);
    }
    let record = |(interval, drifts): ([i64; 2], _)| {
        let [start_s, end_s] = interval.map(|ms| ms as f64 / 1e3);
        flatten(format_args!("record of {}", time::iso(start_s)), Record::split(Source::Radar, start_s, end_s, drifts))
    };
    Ok(Some(by_interval.into_iter().flat_map(record).collect()))
}
