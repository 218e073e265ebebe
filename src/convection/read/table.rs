//! The drift table, for PFISR, DMSP and any other line-of-sight source.

use std::collections::BTreeMap;

use super::{Record, Source, flatten};
use crate::convection::data::Drift;
use crate::convection::geographic::{USUAL_HEIGHT_KM, horizontal_drift};
use crate::convection::settings::DOMAIN_DEG;
use crate::earth::aacgm::Aacgm;
use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::earth::time;
use crate::error::{Result, ensure};
use crate::formats::limits;
use crate::formats::table::Kind::{Number, Text, Time};
use crate::formats::table::Schema;

const SCHEMA: Schema = Schema {
    name: "a drift table",
    required: &[
        ("time", Time),
        ("mlat", Number),
        ("mlt", Number),
        ("azimuth", Number),
        ("velocity", Number),
        ("velocity_sd", Number),
    ],
    optional: &[("b", Number), ("station", Text)],
};

const GEOGRAPHIC: Schema = Schema {
    name: "a geographic drift table",
    required: &[
        ("time", Time),
        ("latitude", Number),
        ("longitude", Number),
        ("azimuth", Number),
        ("velocity", Number),
        ("velocity_sd", Number),
    ],
    optional: &[("altitude", Number), ("station", Text)],
};

pub(super) fn recognises(head: &[u8]) -> bool {
    SCHEMA.recognises(head) || GEOGRAPHIC.recognises(head)
}

pub(super) fn read(head: &[u8], bytes: &[u8]) -> Result<Vec<Result<Record>>> {
    let is_geographic = !SCHEMA.recognises(head);
    let (table, [north, east]) = if is_geographic {
        (GEOGRAPHIC.read(bytes)?, ["latitude", "longitude"])
    } else {
        (SCHEMA.read(bytes)?, ["mlat", "mlt"])
    };
    let mut records: Vec<Result<Record>> = table.faults.iter().cloned().map(Err).collect();
    let [times_s, north, east, azimuth, velocity, sd] =
        ["time", north, east, "azimuth", "velocity", "velocity_sd"].map(|name| table.numbers(name));
    let mut by_time = BTreeMap::<i64, Vec<Drift>>::new();
    // A row without a velocity is a gate that had none.
    for (row, line) in table.lines.iter().enumerate().filter(|(row, _)| !velocity[*row].is_nan()) {
        let field_nt = table.optional("b").map_or(f64::NAN, |column| column[row]);
        let checked = || {
            ensure!(!times_s[row].is_nan(), "a time is missing");
            let mut drift =
                Drift { field_nt, ..Drift::new(north[row], east[row], azimuth[row], velocity[row], sd[row]) };
            if is_geographic {
                let height_km = table.optional("altitude").map_or(USUAL_HEIGHT_KM, |column| column[row]);
                let is_sound =
                    north[row].abs() <= 90.0 && east[row].abs() <= 360.0 && (0.0..=5000.0).contains(&height_km);
                ensure!(
                    is_sound && azimuth[row].abs() <= 360.0,
                    "its place or azimuth is missing or out of range (altitude is in km)"
                );
                let seen = horizontal_drift(&Aacgm::at(times_s[row]), [north[row], east[row], height_km], azimuth[row]);
                if seen.mlat_deg.is_nan() || seen.place().colatitude_deg > DOMAIN_DEG {
                    return Ok(None);
                }
                let mlt_h = seen.mlt_h + mlt_of_prime_meridian_h(times_s[row]);
                drift = Drift { mlt_h, velocity_m_s: velocity[row], velocity_sd_m_s: sd[row], ..seen };
            }
            ensure!(velocity[row].abs() != 9999.0, "the velocity {} is a fill value; leave it blank", velocity[row]);
            drift.check().map(|()| Some(drift.with_station(table.texts("station").get(row).map_or("", String::as_str))))
        };
        match checked() {
            Ok(None) => {}
            Ok(Some(drift)) => by_time.entry((1e3 * times_s[row]).round() as i64).or_default().push(drift),
            Err(_) if records.len() > limits::BAD_ROWS => {}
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
