//! Time scales. UTC is held as seconds since 1970 with leap seconds not counted, as CF's standard calendar has it.

use std::sync::LazyLock;

use chrono::{DateTime, NaiveDate};

pub(crate) const DAY_S: f64 = 86_400.0;
pub(crate) const YEAR_S: f64 = 365.2425 * DAY_S;

/// The Modified Julian Date of 1970-01-01.
pub(crate) const MJD_1970: f64 = 40_587.0;

/// 1980-01-06, the origin of GPS time.
pub(crate) const GPS_EPOCH_S: f64 = 315_964_800.0;

/// Year and month on whose first day GPS - UTC grew by a second (IERS Bulletin C).
#[rustfmt::skip]
const LEAP_MONTHS: [(i32, u32); 18] = [
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
];

/// Seconds since 1970 of a calendar date and time, or `None` if there is no such moment.
pub(crate) fn from_calendar(year: i32, month: u32, day: u32, hour: u32, minute: u32, second: f64) -> Option<f64> {
    let whole_minute = NaiveDate::from_ymd_opt(year, month, day)?.and_hms_opt(hour, minute, 0)?;
    (0.0..61.0).contains(&second).then(|| whole_minute.and_utc().timestamp() as f64 + second)
}

/// Each leap as (UTC when it took effect, GPS - UTC from then on), the newest first.
fn leaps() -> impl Iterator<Item = (f64, f64)> {
    static STARTS_S: LazyLock<Vec<f64>> = LazyLock::new(|| {
        LEAP_MONTHS.iter().filter_map(|&(year, month)| from_calendar(year, month, 1, 0, 0, 0.0)).collect()
    });
    STARTS_S.iter().enumerate().rev().map(|(index, &start_s)| (start_s, index as f64 + 1.0))
}

/// UTC of a GPS time in seconds since 1980-01-06.
pub(crate) fn gps_to_utc(gps_s: f64) -> f64 {
    let label_s = gps_s + GPS_EPOCH_S;
    label_s - leaps().find(|(utc_s, offset_s)| label_s - offset_s >= *utc_s).map_or(0.0, |leap| leap.1)
}

/// GPS seconds since 1980-01-06 of a UTC.
pub(crate) fn utc_to_gps(utc_s: f64) -> f64 {
    utc_s - GPS_EPOCH_S + leaps().find(|leap| utc_s >= leap.0).map_or(0.0, |leap| leap.1)
}

/// Formats a time, to the nearest millisecond, with a `strftime` pattern.
pub(crate) fn format(utc_s: f64, pattern: &str) -> String {
    let moment = DateTime::from_timestamp_millis((utc_s * 1e3).round() as i64).filter(|_| utc_s.is_finite());
    moment.map_or_else(|| "unknown time".into(), |moment| moment.format(pattern).to_string())
}

/// ISO 8601, with a fraction only where there is one.
pub(crate) fn iso(utc_s: f64) -> String {
    format(utc_s, "%Y-%m-%dT%H:%M:%S%.fZ")
}

/// The year with its fraction, to a day.
pub(crate) fn year(utc_s: f64) -> f64 {
    1970.0 + utc_s / YEAR_S
}

/// Days since 2000-01-01 12:00.
pub(crate) fn days_since_j2000(utc_s: f64) -> f64 {
    (utc_s - 946_728_000.0) / DAY_S
}

/// Greenwich mean sidereal angle, with UT1 taken as UTC (an error under 0.004 degrees).
pub(crate) fn sidereal_angle_rad(utc_s: f64) -> f64 {
    (280.460_618_37 + 360.985_647_366_29 * days_since_j2000(utc_s)).rem_euclid(360.0).to_radians()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gps_time_follows_the_leap_seconds() {
        assert_eq!(iso(gps_to_utc(0.0)), "1980-01-06T00:00:00Z");
        // The first gravitational wave detected, a widely published pair of times.
        assert_eq!(iso(gps_to_utc(1_126_259_462.0)), "2015-09-14T09:50:45Z");
        assert_eq!(iso(gps_to_utc(1_167_264_016.0)), "2016-12-31T23:59:59Z");
        assert_eq!(iso(gps_to_utc(1_167_264_018.0)), "2017-01-01T00:00:00Z");
        for gps_s in [5e8, 1_126_259_462.0, 1_167_264_018.0, 1.4e9] {
            assert_eq!(utc_to_gps(gps_to_utc(gps_s)), gps_s);
        }
    }

    #[test]
    fn sidereal_angle_matches_the_almanac() {
        // 1987-04-10 00:00 UT: 13 h 10 min 46.3668 s.
        let angle = sidereal_angle_rad(from_calendar(1987, 4, 10, 0, 0, 0.0).unwrap());
        assert!((angle.to_degrees() - 197.693_195).abs() < 1e-4);
    }
}
