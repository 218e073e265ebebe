//! A network's results as maps.

pub(crate) mod grid;
pub(crate) mod igs;

use std::path::Path;

use crate::error::{Result, ensure};
use crate::formats::netcdf::Netcdf;

/// The time, latitude, longitude and value of each sample of a result that has them all.
fn samples(result: &Path, variable: &str) -> Result<Vec<[f64; 4]>> {
    let read = || {
        let columns = Netcdf::open(result)?.columns(["time", "ipp_latitude", "ipp_longitude", variable])?;
        let is_located = columns[1].iter().any(|latitude| !latitude.is_nan());
        ensure!(is_located, "it has no pierce points: its run had no orbits or no position (see --stations)");
        let rows = (0..columns[0].len()).map(|row| columns.each_ref().map(|column| column[row]));
        Ok(rows
            .filter(|&[utc_s, north, east, value]| {
                utc_s.abs() < 1e11 && north.abs() <= 90.0 && east.abs() <= 360.0 && value.is_finite()
            })
            .collect())
    };
    read().map_err(|error: crate::Error| error.within(result.display()))
}
