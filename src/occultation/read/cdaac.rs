//! CDAAC's netCDF products. CDAAC's own density and peak are never read.

use super::arc::{Arc, Sample};
use super::key::{depression_rad, key};
use super::{Event, Identity};
use crate::earth::ellipsoid::rotate_east;
use crate::earth::time::{self, GPS_EPOCH_S, gps_to_utc};
use crate::error::{Error, Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::occultation::model::{PHASE_PER_TEC, phase_per_tec};
use crate::occultation::observation::{Observable, Occultation};

/// CDAAC's missing value, which is not always declared.
const MISSING: f64 = -999.0;

/// `None` if the file is none of the products.
pub(super) fn read(name: &str, file: &Netcdf) -> Result<Option<Vec<Event>>> {
    let id = file.text("fileStamp").map(|stamp| stamp.trim().to_string()).filter(|stamp| !stamp.is_empty());
    let id = id.unwrap_or_else(|| name.split('_').nth(1).filter(|_| super::is_marked(name)).unwrap_or(name).into());
    Ok(if file.has("TEC_cal") {
        Some(vec![ion_prf(id, file)?])
    } else if file.has("TEC") && (file.has("x_LEO") || file.has("x_GPS")) {
        Some(pod_tec(id, file)?.occultations()?)
    } else if file.has("exL1") && file.has("exL2") && !name.starts_with("atm") && !name.starts_with("con") {
        Some(ion_phs(id, file)?.occultations()?)
    } else {
        None
    })
}

fn attribute(file: &Netcdf, name: &str) -> Option<f64> {
    file.number(name).filter(|value| *value != MISSING && value.is_finite())
}

/// Variables of one length.
fn columns<const N: usize>(file: &Netcdf, names: [&str; N]) -> Result<[Vec<f64>; N]> {
    let mut columns = file.columns(names)?;
    columns.iter_mut().flatten().filter(|value| **value == MISSING).for_each(|value| *value = f64::NAN);
    Ok(columns)
}

/// GPS seconds from the attributes `year` to `second`, which are in GPS time.
fn calendar_gps_s(file: &Netcdf) -> Option<f64> {
    let [year, month, day, hour, minute, second] =
        ["year", "month", "day", "hour", "minute", "second"].map(|name| attribute(file, name));
    Some(
        time::from_calendar(year? as i32, month? as u32, day? as u32, hour? as u32, minute? as u32, second?)?
            - GPS_EPOCH_S,
    )
}

fn ion_prf(id: String, file: &Netcdf) -> Result<Event> {
    let [heights_km, tec_tecu] = columns(file, ["MSL_alt", "TEC_cal"])?;
    let orbit_km = attribute(file, "edorbalt").ok_or_else(|| Error::input("the orbit height `edorbalt` is missing"))?;
    let mut occultation = Occultation::new(id.clone(), Observable::CalibratedTec, orbit_km, heights_km, tec_tecu);
    if file.has("GEO_lat") && file.has("GEO_lon") {
        [occultation.latitude_deg, occultation.longitude_deg] = columns(file, ["GEO_lat", "GEO_lon"])?;
    }
    if file.has("OCC_azi") {
        [occultation.azimuth_deg] = columns(file, ["OCC_azi"])?;
    }
    occultation.time_utc_s = ion_prf_times_utc_s(file, &occultation, orbit_km);
    Ok(Event { identity: Identity::for_all_time(id.clone(), key(&id, &occultation)), occultation })
}

/// The file has the times of its bottom, its top and CDAAC's peak, and between those the ray dips at an even rate.
/// Failing the first two, the one time that it has.
fn ion_prf_times_utc_s(file: &Netcdf, occultation: &Occultation, orbit_km: f64) -> Vec<f64> {
    let angle = |height_km: f64| depression_rad(occultation, height_km, orbit_km);
    let anchor = |height: &str, time: &str| Some((angle(attribute(file, height)?), gps_to_utc(attribute(file, time)?)));
    let ends = anchor("topalt", "toptime").zip(anchor("botalt", "bottime"));
    let Some((top, bottom)) = ends.filter(|(top, bottom)| top.0 < bottom.0 && (top.1 - bottom.1).abs() < 7200.0) else {
        let gps_s =
            calendar_gps_s(file).or_else(|| attribute(file, "edmaxtime")).or_else(|| attribute(file, "bottime"));
        return gps_s.map(gps_to_utc).into_iter().collect();
    };
    let is_between =
        |peak: &(f64, f64)| top.0 < peak.0 && peak.0 < bottom.0 && (peak.1 - top.1) * (bottom.1 - peak.1) >= 0.0;
    let peak = anchor("edmaxalt", "edmaxtime").filter(is_between).unwrap_or(top);
    let time_s = |&height_km: &f64| {
        let here = angle(height_km);
        let (from, to) = if here < peak.0 && top.0 < peak.0 { (top, peak) } else { (peak, bottom) };
        from.1 + (to.1 - from.1) * (here - from.0) / (to.0 - from.0)
    };
    occultation.impact_height_km.iter().map(time_s).collect()
}

/// The samples of a tracking arc. `names` are the receiver's position and then the transmitter's.
fn samples(file: &Netcdf, start: &str, names: [&str; 6], values: &[f64]) -> Result<Vec<Sample>> {
    let ([x, y, z, gx, gy, gz], [times_s]) = (columns(file, names)?, columns(file, ["time"])?);
    ensure!(
        times_s.len() == x.len() && values.len() == x.len(),
        "the times, positions and observations differ in length"
    );
    // `add_offset`, where there is one, has already made the times absolute. It must not be added twice.
    const A_YEAR_S: f64 = 3.2e7;
    let origin_s = if times_s.iter().any(|&time| time > A_YEAR_S) {
        Some(0.0)
    } else {
        attribute(file, start).or_else(|| calendar_gps_s(file))
    };
    let origin_s = origin_s.ok_or_else(|| Error::input(format!("`time` is relative, and `{start}` is missing")))?;
    let sample = |i: usize| Sample {
        time_utc_s: gps_to_utc(origin_s + times_s[i]),
        receiver_km: [x[i], y[i], z[i]],
        transmitter_km: [gx[i], gy[i], gz[i]],
        value: values[i],
    };
    Ok((0..values.len()).map(sample).collect())
}

/// The receiver, transmitter and antenna in a stamp like `C2E1.2024.129.20.57.0012.G31.01`.
fn link(id: &str) -> String {
    match id.split('.').collect::<Vec<_>>()[..] {
        [receiver, _, _, _, _, _, transmitter, antenna] => format!("{receiver}.{transmitter}.{antenna}"),
        _ => id.into(),
    }
}

fn pod_tec(id: String, file: &Netcdf) -> Result<Arc> {
    let [tec_tecu] = columns(file, ["TEC"])?;
    let samples = samples(file, "start_time", ["x_LEO", "y_LEO", "z_LEO", "x_GPS", "y_GPS", "z_GPS"], &tec_tecu)?;
    let numbers = ["leo_id", "antenna_id", "prn_id"].map(|name| attribute(file, name));
    let link = match numbers {
        [Some(receiver), Some(antenna), Some(transmitter)] => {
            let (mission, system) =
                (file.text("mission").unwrap_or_default(), file.text("conid").unwrap_or("G".into()));
            format!("{mission}.{receiver}.{system}{transmitter}.{antenna}")
        }
        _ => link(&id),
    };
    Ok(Arc { id, link, observable: Observable::Tec, samples })
}

fn ion_phs(id: String, file: &Netcdf) -> Result<Arc> {
    let [l1_m, l2_m] = columns(file, ["exL1", "exL2"])?;
    // Each phase difference is scaled to GPS. GLONASS is taken at its middle channel, which is within 0.5 % of any.
    let nominal = match id.rsplit('.').next().and_then(|transmitter| transmitter.chars().next()) {
        Some('R') => phase_per_tec(1602e6, 1246e6),
        Some('E') => phase_per_tec(1575.42e6, 1207.14e6),
        _ => PHASE_PER_TEC,
    };
    let difference_m: Vec<f64> = l1_m.iter().zip(l2_m).map(|(l1, l2)| (l1 - l2) * PHASE_PER_TEC / nominal).collect();
    let mut samples = samples(file, "startTime", ["xLeo", "yLeo", "zLeo", "xGps", "yGps", "zGps"], &difference_m)?;
    for sample in &mut samples {
        let turned_rad = -time::sidereal_angle_rad(sample.time_utc_s);
        sample.receiver_km = rotate_east(sample.receiver_km, turned_rad);
        sample.transmitter_km = rotate_east(sample.transmitter_km, turned_rad);
    }
    Ok(Arc { link: link(&id), id, observable: Observable::PhaseDifference, samples })
}
