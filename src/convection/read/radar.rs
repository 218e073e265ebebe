//! Our own `isr` results: good velocities of the F region, averaged over two minutes. The flow along the field is taken
//! as zero, so a beam that looks nearly along it is left out.

use std::collections::{BTreeMap, HashMap};

use super::{Record, Source, flatten};
use crate::convection::drift::Drift;
use crate::convection::geographic::unit_drift;
use crate::earth::aacgm::Aacgm;
use crate::earth::ellipsoid::{Vector, combine, position_km, unit};
use crate::earth::time;
use crate::error::Result;
use crate::formats::netcdf::Netcdf;
use crate::isr::Status;
use crate::isr::schema::*;
use crate::result::Stored;

const INTERVAL_S: f64 = 120.0;
const HEIGHTS_KM: std::ops::Range<f64> = 180.0..500.0;

/// The least sine of the angle between a beam and the field.
const LEAST_ACROSS: f64 = 0.25;

/// A beam's gates at about one place: within 0.05 degrees of latitude, 0.1 of longitude and 5 km of height.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Spot {
    beam: usize,
    rounded: [i32; 3],
}

/// The velocities of a spot within an interval.
struct Sum {
    /// Its place and direction.
    drift: Drift,
    velocity_m_s: f64,
    sd_m_s: f64,
    count: f64,
}

/// The direction of a positive velocity, which halves the angle between the lines from the two antennas.
fn away(gate_km: Vector, transmitter_km: Vector, receiver_km: Vector) -> Vector {
    let out = unit(combine(1.0, gate_km, -1.0, transmitter_km));
    let back = unit(combine(1.0, gate_km, -1.0, receiver_km));
    unit(combine(1.0, out, 1.0, back))
}

pub(super) fn is_result(file: &Netcdf) -> bool {
    SCHEMA.describes(file)
}

/// `None` if the result does not say where its gates are.
pub(super) fn read(file: Netcdf) -> Result<Option<Vec<Result<Record>>>> {
    let result = Stored::new(file, &SCHEMA)?;
    if !result.has(&LATITUDE) {
        return Ok(None);
    }
    let ends_utc_s = result.read(&TIME)?;
    let lengths_s = result.read(&INTEGRATION)?;
    let velocities_m_s = result.read(&VELOCITY)?;
    let deviations_m_s = result.read(&VELOCITY_SD)?;
    let latitudes_deg = result.read(&LATITUDE)?;
    let longitudes_deg = result.read(&LONGITUDE)?;
    let altitudes_km = result.read(&ALTITUDE)?;
    let [latitude_deg, longitude_deg, altitude_km] = TRANSMITTER.map(|part| result.scalar(part));
    let transmitter_km = position_km(latitude_deg?, longitude_deg?, altitude_km?);
    let receiver_latitudes_deg = result.read(&RECEIVER_LATITUDE)?;
    let receiver_longitudes_deg = result.read(&RECEIVER_LONGITUDE)?;
    let receiver_altitudes_km = result.read(&RECEIVER_ALTITUDE)?;
    let frame = Aacgm::at(*ends_utc_s.first().ok_or_else(|| result.fault("it has no step"))?);

    let mut geometries = HashMap::new();
    let mut sums = BTreeMap::<(i64, Spot), Sum>::new();
    for (at, &status) in result.read(&STATUS)?.indexed_iter() {
        if status != f64::from(Status::Good as u8) || !HEIGHTS_KM.contains(&altitudes_km[at]) {
            continue;
        }
        let (step, beam, _) = at;
        let scaled = [20.0 * latitudes_deg[at], 10.0 * longitudes_deg[at], 0.2 * altitudes_km[at]];
        let spot = Spot { beam, rounded: scaled.map(|part| part.round() as i32) };
        let &mut (drift, across) = geometries.entry(spot).or_insert_with(|| {
            let gate_km = position_km(latitudes_deg[at], longitudes_deg[at], altitudes_km[at]);
            let receiver_km =
                position_km(receiver_latitudes_deg[beam], receiver_longitudes_deg[beam], receiver_altitudes_km[beam]);
            unit_drift(&frame, gate_km, away(gate_km, transmitter_km, receiver_km))
        });
        if across >= LEAST_ACROSS {
            let interval = ((ends_utc_s[step] - 0.5 * lengths_s[step]) / INTERVAL_S).floor() as i64;
            let sum = sums.entry((interval, spot)).or_insert(Sum { drift, velocity_m_s: 0.0, sd_m_s: 0.0, count: 0.0 });
            sum.velocity_m_s += velocities_m_s[at] / across;
            sum.sd_m_s += deviations_m_s[at] / across;
            sum.count += 1.0;
        }
    }

    let station = result.text("site_name").unwrap_or_default();
    let mut by_interval = BTreeMap::<i64, Vec<Drift>>::new();
    for ((interval, _), sum) in sums {
        // Filtered steps are not independent, so the deviation is not reduced.
        let mean =
            Drift { velocity_m_s: sum.velocity_m_s / sum.count, velocity_sd_m_s: sum.sd_m_s / sum.count, ..sum.drift };
        by_interval.entry(interval).or_default().push(mean.with_station(&station));
    }
    let mut records = Vec::new();
    for (interval, drifts) in by_interval {
        let start_s = interval as f64 * INTERVAL_S;
        let split = Record::split(Source::Radar, start_s, start_s + INTERVAL_S, drifts);
        records.extend(flatten(format_args!("steps from {}", time::iso(start_s)), split));
    }
    Ok(Some(records))
}
