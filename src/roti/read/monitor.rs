//! TEC that other software has worked out: Septentrio's ISMR and Gopi's `.Cmn`.

use std::collections::BTreeMap;

use super::Station;
use crate::earth::ellipsoid::wrap_deg;
use crate::earth::time::{DAY_S, GPS_EPOCH_S, MJD_1970, gps_to_utc};
use crate::error::{Error, Result, ensure};
use crate::formats::text::decode;
use crate::result::Span;
use crate::roti::data::Sample;
use crate::roti::settings::Settings;
use crate::roti::sky::Site;

/// The columns of an ISMR row that are used: week, second, SVID, state, azimuth, elevation, C/N0, S4 and its
/// correction; the 14th, sigma-phi; from the 17th, TEC and its change for each quarter of the minute; and two lock times.
const ISMR_COLUMNS: usize = 27;

/// Blank and `nan` are NaN.
fn numbers<'a>(cells: impl Iterator<Item = &'a str>, count: usize) -> Option<Vec<f64>> {
    let values: Vec<f64> = cells
        .take(count)
        .map(|cell| if cell.trim().is_empty() { Some(f64::NAN) } else { cell.trim().parse().ok() })
        .collect::<Option<_>>()?;
    (values.len() == count).then_some(values)
}

fn ismr_row(line: &str) -> Option<Vec<f64>> {
    let whole = |value: f64, most: f64| value.fract() == 0.0 && (0.0..=most).contains(&value);
    // Two columns of status are hexadecimal on some receivers.
    numbers(
        line.split(',').enumerate().map(|(column, cell)| if [3, 25].contains(&column) { "" } else { cell }),
        ISMR_COLUMNS,
    )
    .filter(|row| {
        whole(row[0], 9999.0)
            && whole(row[1], 604_800.0)
            && whole(row[2], 255.0)
            && line.split(',').count() > ISMR_COLUMNS
    })
}

/// The first or the second line is a row: some tools add a line of names.
pub(in crate::roti) fn is_ismr(head: &[u8]) -> bool {
    decode(head).lines().take(2).any(|line| ismr_row(line).is_some())
}

/// The first and last GPS time that it has samples of.
pub(in crate::roti) fn ismr_span_s(bytes: &[u8]) -> Option<(f64, f64)> {
    let ends_s =
        decode(bytes).lines().filter_map(ismr_row).map(|row| 7.0 * DAY_S * row[0] + row[1]).collect::<Vec<_>>();
    ends_s.into_iter().map(|end_s| (end_s - 45.0, end_s)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// The receiver's name, of a file that is named `NAMEdddh.yy_.ismr`.
pub(in crate::roti) fn ismr_station(file_name: &str) -> Option<&str> {
    let stem = file_name.split('.').next()?;
    let (name, day) = stem.split_at_checked(4)?;
    (day.len() >= 4 && day.bytes().take(3).all(|byte| byte.is_ascii_digit())).then_some(name)
}

/// Septentrio's numbering.
fn satellite(svid: u8) -> Option<(u8, u8)> {
    Some(match svid {
        1..=37 => (b'G', svid),
        38..=61 => (b'R', svid - 37),
        63..=68 => (b'R', svid - 38),
        71..=106 => (b'E', svid - 70),
        141..=180 => (b'C', svid - 140),
        181..=190 => (b'J', svid - 180),
        223..=245 => (b'C', svid - 182),
        _ => return None,
    })
}

/// TEC is the sum of the changes, which come from the phases; the TEC columns themselves come from the noisy ranges.
pub(in crate::roti) fn read_ismr(bytes: &[u8], settings: &Settings) -> Station {
    let (text, mut station, mut rows) = (decode(bytes), Station::default(), Vec::new());
    for (number, line) in (1..).zip(text.lines()).filter(|line| !line.1.trim().is_empty()) {
        match ismr_row(line) {
            Some(row) => rows.push(row),
            None if number == 1 => {}
            None => station.note(Error::input(format!("line {number} is cut off or is not an ISMR row"))),
        }
    }
    let gps_s = |row: &[f64]| 7.0 * DAY_S * row[0] + row[1];
    rows.sort_by(|a, b| gps_s(a).total_cmp(&gps_s(b)).then(a[2].total_cmp(&b[2])));
    rows.dedup_by(|a, b| a[..3] == b[..3]);
    let mut by_satellite = BTreeMap::<String, Vec<Sample>>::new();
    for row in &rows {
        let Some((system, number)) = satellite(row[2] as u8).filter(|satellite| settings.wants(satellite.0)) else {
            continue;
        };
        let samples = by_satellite.entry(format!("{}{number:02}", char::from(system))).or_default();
        let minute = Sample {
            elevation_deg: row[5] as f32,
            azimuth_deg: row[4] as f32,
            s4: [row[7], (row[7] * row[7] - row[8] * row[8]).clamp(0.0, f64::INFINITY).sqrt()].map(|s4| s4 as f32),
            sigma_phi_rad: row[13] as f32,
            ..Sample::new(gps_to_utc(gps_s(row)), f64::NAN)
        };
        for (quarter, change_tecu) in
            (0..4).map(|quarter| (quarter, row[17 + 2 * quarter])).filter(|change| change.1.is_finite())
        {
            let before_end_s = 15.0 * (3 - quarter) as f64;
            let (time_utc_s, previous) =
                (gps_to_utc(gps_s(row) - before_end_s), samples.iter().rfind(|sample| !sample.tec_tecu.is_nan()));
            samples.push(Sample {
                time_utc_s,
                tec_tecu: previous.map_or(0.0, |previous| previous.tec_tecu + change_tecu),
                lost_lock: row[24].min(row[26]) < before_end_s + 15.0
                    || previous.is_none_or(|previous| time_utc_s - previous.time_utc_s > 16.0),
                ..minute
            });
        }
        samples.extend((!row[23].is_finite()).then_some(minute));
    }
    station.span = Span::of_times(rows.iter().flat_map(|row| [gps_s(row) - 45.0, gps_s(row)]).map(gps_to_utc));
    let lead_s = rows.first().map_or(0.0, |row| gps_s(row) + GPS_EPOCH_S - gps_to_utc(gps_s(row)));
    station.with_links(by_satellite, settings.interval_s, lead_s)
}

fn is_cmn_heading(line: &str) -> bool {
    let mut names = line.split_whitespace().map(str::to_lowercase);
    names.next().is_some_and(|name| name.contains("jdate"))
        && names.take(7).eq(["time", "prn", "az", "ele", "lat", "lon", "stec"])
}

pub(in crate::roti) fn is_cmn(head: &[u8]) -> bool {
    decode(head).lines().take(8).any(is_cmn_heading)
}

/// The date gives the time, since the `Time` column is -24 at midnight. Older files have the full Julian Date.
pub(in crate::roti) fn read_cmn(bytes: &[u8], settings: &Settings) -> Result<Station> {
    let text = decode(bytes);
    let mut lines = (1..).zip(text.lines()).filter(|line| !line.1.trim().is_empty());
    let preamble: Vec<&str> = lines.by_ref().map(|line| line.1).take_while(|line| !is_cmn_heading(line)).collect();
    let name = preamble
        .first()
        .and_then(|line| line.split([',', '\t']).next())
        .filter(|name| !name.starts_with("Unknown"))
        .unwrap_or_default();
    let place =
        preamble.iter().find_map(|line| numbers(line.split_whitespace(), 3)).filter(|place| place[0].abs() <= 90.0);
    let site = place.map(|place| Site::at((place[0], wrap_deg(place[1])), settings.shell_height_km));
    let mut station =
        Station { name: name.trim().into(), place_deg: site.as_ref().map(|site| site.place_deg), ..Station::default() };
    let mut by_satellite = BTreeMap::<String, Vec<Sample>>::new();
    for (number, line) in lines {
        let row =
            numbers(line.split_whitespace(), 9).filter(|row| (1.0..100.0).contains(&row[2]) && row[4].abs() <= 90.0);
        let days = |date: f64| date - MJD_1970 - if date > 2e6 { 2_400_000.5 } else { 0.0 };
        let Some(row) = row.filter(|row| (3650.0..80_000.0).contains(&days(row[0]))) else {
            station.note(Error::input(format!("line {number} is cut off or out of range")));
            continue;
        };
        let ((east, north), (up, level)) = (row[3].to_radians().sin_cos(), row[4].to_radians().sin_cos());
        by_satellite.entry(format!("G{:02}", row[2] as u8)).or_default().push(Sample {
            azimuth_deg: row[3] as f32,
            elevation_deg: row[4] as f32,
            pierce_deg: site.as_ref().map_or([f32::NAN; 2], |site| site.pierce_deg([east * level, north * level, up])),
            ..Sample::new((days(row[0]) * DAY_S).round(), row[7])
        });
    }
    ensure!(!by_satellite.is_empty(), "it has a heading and no rows that can be read");
    station.span = Span::of_times(by_satellite.values().flatten().map(|sample| sample.time_utc_s));
    by_satellite.retain(|_, _| settings.wants(b'G'));
    Ok(station.with_links(by_satellite, settings.interval_s, 0.0))
}
