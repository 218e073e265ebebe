//! A station's ROT and ROTI as a result.

use std::path::Path;

use super::data::Index;
use super::read::Station;
use super::schema::*;
use crate::result::Dataset;

/// `folder` is that of the station's file, and `rows` are by link.
pub(super) fn dataset<'a>(station: &'a Station, folder: &Path, rows: &'a [Vec<Index>]) -> Dataset<'a> {
    let all = || rows.iter().flatten();
    let count = rows.iter().map(Vec::len).sum();
    let mut data = Dataset::new(&SCHEMA);
    let attributes = data.attributes().text("station", &station.name);
    if let Some((latitude_deg, longitude_deg)) = station.place_deg {
        attributes.number("station_latitude", latitude_deg).number("station_longitude", longitude_deg);
    } else {
        attributes.text("station_folder", &folder.to_string_lossy());
    }
    let mask = match all().filter(|row| row.flags & Index::NO_ELEVATION != 0).count() {
        0 => "applied",
        unmasked if unmasked == count => "not applied",
        _ => "applied where the elevation is known",
    };
    attributes.text("elevation_mask", mask);
    let with_signals = station.links.iter().filter(|link| !link.signals.is_empty());
    let pairs: Vec<String> = with_signals.map(|link| format!("{} {}", link.satellite, link.signals)).collect();
    if !pairs.is_empty() {
        attributes.text("signals", &pairs.join(", "));
    }

    // Each link counts its arcs from 0. The result counts on through all of them.
    let mut arcs = Vec::with_capacity(count);
    let mut first_arc = 0;
    for link in rows {
        arcs.extend(link.iter().map(|row| (first_arc + row.arc) as i32));
        first_arc += link.last().map_or(0, |row| row.arc + 1);
    }
    let links = station.links.iter().zip(rows);
    data.axis(SAMPLE, count);
    data.put(&TIME, all().map(|row| row.sample.time_utc_s));
    data.put_texts(&SATELLITE, links.flat_map(|(link, rows)| std::iter::repeat_n(link.satellite.as_str(), rows.len())));
    data.put(&ARC, arcs);
    data.put(&STEC, all().map(|row| row.sample.tec_tecu));
    data.put(&ROT, all().map(|row| row.rot as f32));
    data.put(&ROTI, all().map(|row| row.roti as f32));
    data.put(&ROTI_VERTICAL, all().map(|row| row.roti_vertical as f32));
    data.put(&ROT_MAP, all().map(|row| row.rot_map as f32));
    data.put(&ROT_MAP_SD, all().map(|row| row.rot_map_sd as f32));
    data.put(&ROTI_MAP, all().map(|row| row.roti_map as f32));
    data.put(&ROTI_MAP_RMS, all().map(|row| row.roti_map_rms as f32));
    data.put(&ELEVATION, all().map(|row| row.sample.elevation_deg));
    data.put(&AZIMUTH, all().map(|row| row.sample.azimuth_deg));
    data.put(&IPP_LATITUDE, all().map(|row| row.sample.pierce_deg[0]));
    data.put(&IPP_LONGITUDE, all().map(|row| row.sample.pierce_deg[1]));
    data.put(&FLAGS, all().map(|row| row.flags as i8));
    if all().any(|row| !row.sample.s4[0].is_nan() || !row.sample.sigma_phi_rad.is_nan()) {
        data.put(&S4, all().map(|row| row.sample.s4[0]));
        data.put(&S4_CORRECTED, all().map(|row| row.sample.s4[1]));
        data.put(&SIGMA_PHI, all().map(|row| row.sample.sigma_phi_rad));
    }
    data
}
