//! Madrigal's vector velocities of PFISR, by magnetic latitude along the radar's own meridian.

use super::{Record, Source, flatten};
use crate::convection::drift::Drift;
use crate::earth::aacgm::Aacgm;
use crate::earth::time;
use crate::error::{Result, ensure};
use crate::formats::hdf5::Hdf5;

pub(super) const TABLE: &str = "Data/Table Layout";

/// Its code in Madrigal, latitude and longitude.
const PFISR: (f64, f64, f64) = (61.0, 65.13, -147.471);

pub(super) fn read(file: &Hdf5) -> Result<Option<Vec<Result<Record>>>> {
    let names = ["kinst", "ut1_unix", "ut2_unix", "cgm_lat", "vipn", "dvipn", "vipe", "dvipe"];
    let Some([instruments, starts_s, ends_s, mlat, north, north_sd, east, east_sd]) = file.columns(TABLE, names)?
    else {
        return Ok(None);
    };
    ensure!(
        instruments.iter().all(|&code| code == PFISR.0),
        "of Madrigal's vector velocities, only PFISR's (instrument 61) are read"
    );
    let record = |rows: &[usize]| {
        let (start_s, end_s) = (starts_s[rows[0]], ends_s[rows[0]]);
        let longitude_h = Aacgm::at(start_s).of_geodetic(PFISR.1, PFISR.2, 0.0).1 / 15.0;
        let parts = |&row: &usize| {
            [(0.0, north[row], north_sd[row]), (90.0, east[row], east_sd[row])].map(|(azimuth, velocity, sd)| {
                Drift::new(mlat[row], longitude_h, azimuth, velocity, sd).with_station("pfisr")
            })
        };
        // Bins without a fit are blank, or wild with an error to match.
        let drifts = rows
            .iter()
            .flat_map(parts)
            .filter(|drift| drift.velocity_m_s.abs() < 1e4 && drift.velocity_sd_m_s < 1e4)
            .collect();
        flatten(format_args!("record of {}", time::iso(start_s)), Record::split(Source::Radar, start_s, end_s, drifts))
    };
    let rows: Vec<usize> = (0..starts_s.len()).collect();
    Ok(Some(rows.chunk_by(|&a, &b| starts_s[a] == starts_s[b]).flat_map(record).collect()))
}
