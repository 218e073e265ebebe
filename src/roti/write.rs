//! A station's ROT and ROTI as a netCDF result.

use super::data::Index;
use super::read::Station;
use crate::formats::dataset::Dataset;

const RATE: &str = "TECU min-1";

type Column<'a> = (&'a str, &'a str, &'a str, fn(&Index) -> f32);

/// `rows` are by link.
pub(super) fn dataset(station: &Station, rows: &[Vec<Index>], cautions: &[String]) -> Dataset {
    let (all, count) = (|| rows.iter().flatten(), rows.iter().map(Vec::len).sum());
    let mut data = Dataset::new();
    data.global_text("title", "Rate of TEC and its index").global_text("station", &station.name);
    if let Some((latitude_deg, longitude_deg)) = station.place_deg {
        data.global_number("station_latitude", latitude_deg).global_number("station_longitude", longitude_deg);
    }
    let masked = all().filter(|row| row.flags & Index::NO_ELEVATION == 0).count();
    data.global_text(
        "elevation_mask",
        if masked == count {
            "applied"
        } else if masked == 0 {
            "not applied"
        } else {
            "applied where the elevation is known"
        },
    );
    let pairs: Vec<String> = station
        .links
        .iter()
        .filter(|link| !link.signals.is_empty())
        .map(|link| format!("{} {}", link.satellite, link.signals))
        .collect();
    for (name, text) in [("signals", pairs.join(", ")), ("warnings", cautions.join("\n"))]
        .iter()
        .filter(|attribute| !attribute.1.is_empty())
    {
        data.global_text(name, text);
    }

    data.dimension("sample", count).time("sample", "time of the sample", all().map(|row| row.sample.time_utc_s));
    let satellites: Vec<&str> = station
        .links
        .iter()
        .zip(rows)
        .flat_map(|(link, rows)| std::iter::repeat_n(link.satellite.as_str(), rows.len()))
        .collect();
    data.strings("satellite", "sample", "satellite", &satellites);
    let first_arcs = rows
        .iter()
        .scan(0, |next, rows| Some(std::mem::replace(next, *next + rows.last().map_or(0, |row| row.arc + 1))));
    let arcs =
        rows.iter().zip(first_arcs).flat_map(|(rows, first)| rows.iter().map(move |row| (first + row.arc) as i32));
    data.variable("arc", &["sample"], "1", "number of the unbroken arc", arcs);
    data.variable(
        "stec",
        &["sample"],
        "TECU",
        "slant TEC, with an unknown offset in each arc",
        all().map(|row| row.sample.tec_tecu),
    );
    let columns: [Column; 14] = [
        ("rot", RATE, "rate of TEC over the step that ends here", |row| row.rot as f32),
        ("roti", RATE, "standard deviation of rot over the window that ends here", |row| row.roti as f32),
        ("rot_map", RATE, "MAP estimate of the rate of TEC without its trend", |row| row.rot_map as f32),
        ("roti_map", RATE, "MAP estimate of ROTI", |row| row.roti_map as f32),
        ("roti_map_rms", RATE, "root mean square of rot_map over the window that ends here", |row| {
            row.roti_map_rms as f32
        }),
        ("rot_map_sd", RATE, "standard deviation of rot_map", |row| row.rot_map_sd as f32),
        ("roti_vertical", RATE, "roti normalised to the vertical", |row| row.roti_vertical as f32),
        ("sigma_phi", "rad", "standard deviation of the phase over the minute, from the receiver", |row| {
            row.sample.sigma_phi_rad
        }),
        ("elevation", "degree", "elevation of the satellite", |row| row.sample.elevation_deg),
        ("azimuth", "degree", "azimuth of the satellite", |row| row.sample.azimuth_deg),
        ("ipp_latitude", "degrees_north", "latitude of the pierce point", |row| row.sample.pierce_deg[0]),
        ("ipp_longitude", "degrees_east", "longitude of the pierce point", |row| row.sample.pierce_deg[1]),
        ("s4", "1", "total S4 of the minute, from the receiver", |row| row.sample.s4[0]),
        ("s4_corrected", "1", "S4 without the receiver's noise", |row| row.sample.s4[1]),
    ];
    let has_s4 = all().any(|row| !row.sample.s4[0].is_nan());
    for (name, units, long_name, value) in columns.into_iter().filter(|column| has_s4 || !column.0.starts_with('s')) {
        data.variable(name, &["sample"], units, long_name, all().map(value));
    }
    let flags = [
        (Index::ARC_EDGE, "arc_edge"),
        (Index::AFTER_GAP, "after_gap"),
        (Index::AFTER_LOSS_OF_LOCK, "after_loss_of_lock"),
        (Index::AFTER_SLIP, "after_slip"),
        (Index::NO_ELEVATION, "no_elevation"),
    ];
    data.variable("flags", &["sample"], "1", "flags", all().map(|row| row.flags as i8))
        .flags("flag_masks", &flags.map(|(mask, meaning)| (mask as i8, meaning)));
    data
}
