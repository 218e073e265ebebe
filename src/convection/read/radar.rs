//! Our own `isr` results: good velocities of the F region, averaged over two minutes. The flow along the field is taken
//! as zero, so a beam that looks nearly along it is left out.

use std::collections::{BTreeMap, HashMap};

use super::{Record, Source, flatten};
use crate::convection::drift::Drift;
use crate::convection::geographic::unit_drift;
use crate::earth::aacgm::Aacgm;
use crate::earth::ellipsoid::{combine, position_km, unit};
use crate::earth::time;
use crate::error::{Result, ensure};
use crate::formats::netcdf::Netcdf;

const INTERVAL_S: f64 = 120.0;
const HEIGHTS_KM: std::ops::Range<f64> = 180.0..500.0;

/// The least sine of the angle between a beam and the field.
const LEAST_ACROSS: f64 = 0.25;

pub(super) fn read(file: &Netcdf) -> Result<Option<Vec<Result<Record>>>> {
    if !file.has("latitude") {
        return Ok(None);
    }
    let ([velocity, sd, status], times_s) = (file.columns(["velocity", "velocity_sd", "status"])?, file.times("time")?);
    let (shape, durations_s) = (file.shape("status")?, file.values("integration")?);
    ensure!(
        shape.len() == 3 && shape[0] == times_s.len() && !status.is_empty(),
        "`status` is not by time, beam and gate"
    );
    let triple = |prefix: &str| {
        let [a, b, c] = ["latitude", "longitude", "altitude"].map(|part| file.values(&format!("{prefix}{part}")));
        let parts = [a?, b?, c?];
        // What is steady has no time, so the index wraps round.
        Ok::<_, crate::Error>(move |at: usize| {
            parts.each_ref().map(|part| part.get(at % part.len().max(1)).copied().unwrap_or(f64::NAN))
        })
    };
    let (gates, transmitter, receivers) = (triple("")?, triple("transmitter_")?, triple("receiver_")?);
    let (frame, name) = (Aacgm::at(times_s[0]), file.text("site_name").unwrap_or_default());
    let (mut geometries, mut sums) = (HashMap::new(), BTreeMap::<_, (Drift, [f64; 3])>::new());
    for at in (0..status.len()).filter(|&at| status[at] == 0.0 && HEIGHTS_KM.contains(&gates(at)[2])) {
        let (step, beam, place) = (at / (shape[1] * shape[2]), at / shape[2] % shape[1], gates(at));
        let key = (beam, [20.0 * place[0], 10.0 * place[1], 0.2 * place[2]].map(|part| part.round() as i32));
        let &mut (seen, across) = geometries.entry(key).or_insert_with(|| {
            let [point, from, to] =
                [place, transmitter(0), receivers(beam)].map(|[north, east, km]| position_km(north, east, km));
            let [out, back] = [from, to].map(|site| unit(combine(1.0, point, -1.0, site)));
            unit_drift(&frame, point, unit(combine(1.0, out, 1.0, back)))
        });
        if across >= LEAST_ACROSS {
            let interval = ((times_s[step] - 0.5 * durations_s.get(step).unwrap_or(&0.0)) / INTERVAL_S).floor() as i64;
            let sum = &mut sums.entry((interval, key)).or_insert((seen, [0.0; 3])).1;
            *sum = [sum[0] + velocity[at] / across, sum[1] + sd[at] / across, sum[2] + 1.0];
        }
    }
    let mut by_interval = BTreeMap::<i64, Vec<Drift>>::new();
    for ((interval, _), (seen, [velocity, sd, count])) in sums {
        // Filtered steps are not independent, so the deviation is not reduced.
        let drift = Drift { velocity_m_s: velocity / count, velocity_sd_m_s: sd / count, ..seen };
        by_interval.entry(interval).or_default().push(drift.with_station(&name));
    }
    let record = |(interval, drifts): (i64, _)| {
        let start_s = interval as f64 * INTERVAL_S;
        flatten(
            format_args!("steps from {}", time::iso(start_s)),
            Record::split(Source::Radar, start_s, start_s + INTERVAL_S, drifts),
        )
    };
    Ok(Some(by_interval.into_iter().flat_map(record).collect()))
}
