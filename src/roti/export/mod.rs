//! A network's results as maps.

pub(crate) mod grid;
pub(crate) mod igs;

use super::schema::{Column, IPP_LATITUDE, IPP_LONGITUDE, TIME};
use crate::error::Result;
use crate::result::Part;

/// A value at its pierce point.
struct Sample {
    utc_s: f64,
    latitude_deg: f64,
    longitude_deg: f64,
    value: f64,
}

/// Those that have a time, a place and a value.
fn samples(part: &Part, variable: &Column) -> Result<Vec<Sample>> {
    let result = &part.result;
    if !result.has(variable) {
        return Err(result.fault(format_args!("the variable `{}` is missing", variable.name)));
    }
    let times_utc_s = result.read(&TIME)?;
    let latitudes_deg = result.read(&IPP_LATITUDE)?;
    let longitudes_deg = result.read(&IPP_LONGITUDE)?;
    let values = result.read(variable)?;
    if latitudes_deg.iter().all(|latitude| latitude.is_nan()) {
        return Err(result.fault("it has no pierce points: its run had no orbits or no position (see --stations)"));
    }
    let sample = |&row: &usize| Sample {
        utc_s: times_utc_s[row],
        latitude_deg: latitudes_deg[row],
        longitude_deg: longitudes_deg[row],
        value: values[row],
    };
    let is_whole = |sample: &Sample| {
        let is_placed = sample.latitude_deg.abs() <= 90.0 && sample.longitude_deg.abs() <= 360.0;
        is_placed && sample.utc_s.is_finite() && sample.value.is_finite()
    };
    Ok(part.rows.iter().map(sample).filter(is_whole).collect())
}
