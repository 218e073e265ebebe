//! Maps as a netCDF result.

use ndarray::Array2;

use super::data::{Map, Snapshot, Status};
use super::settings::Settings;
use crate::formats::dataset::Dataset;

pub(super) const CUBE: &[&str] = &["time", "mlat", "mlt"];

type Scalar<'a> = (&'a str, &'a str, &'a str, fn(&Map) -> f64);
type Gridded<'a> = (&'a str, &'a str, &'a str, fn(&Map) -> &Array2<f32>);

/// The axes of a result.
pub(super) fn axes(times_utc_s: Vec<f64>, north: bool, settings: &Settings) -> Dataset {
    let mut data = Dataset::new();
    data.global_text("hemisphere", if north { "north" } else { "south" }).dimension("time", times_utc_s.len());
    data.time("time", "middle of the map's interval", times_utc_s);
    let latitudes_deg: Vec<f64> =
        settings.latitudes_deg().into_iter().map(|latitude| if north { latitude } else { -latitude }).collect();
    data.coordinate("mlat", "degree", "AACGM latitude", &latitudes_deg).coordinate(
        "mlt",
        "h",
        "magnetic local time",
        &settings.local_times_h(),
    );
    data
}

pub(super) fn dataset(snapshots: &[Snapshot], maps: &[Map], settings: &Settings) -> Dataset {
    let mut data = axes(snapshots.iter().map(|snapshot| snapshot.time_utc_s).collect(), snapshots[0].north, settings);
    data.global_text("title", "Electric potential from line-of-sight drifts");
    data.variable(
        "interval",
        &["time"],
        "s",
        "length of the map's interval",
        snapshots.iter().map(|snapshot| snapshot.duration_s),
    );
    let grids: [Gridded; 6] = [
        ("potential", "kV", "electric potential", |map| &map.potential_kv),
        ("potential_sd", "kV", "standard deviation of potential", |map| &map.potential_sd_kv),
        ("e_north", "mV m-1", "electric field toward magnetic north", |map| &map.e_north_mv_m),
        ("e_east", "mV m-1", "electric field toward magnetic east", |map| &map.e_east_mv_m),
        ("v_north", "m s-1", "drift toward magnetic north", |map| &map.v_north_m_s),
        ("v_east", "m s-1", "drift toward magnetic east", |map| &map.v_east_m_s),
    ];
    for (name, units, long_name, grid) in grids {
        data.variable(name, CUBE, units, long_name, maps.iter().flat_map(grid).copied());
    }
    data.variable(
        "coverage",
        CUBE,
        "1",
        "vectors nearest to the point",
        maps.iter().flat_map(|map| &map.coverage).copied(),
    );
    let scalars: [Scalar; 9] = [
        ("rmse", "mV m-1", "rms error of the line-of-sight field", |map| map.rmse_mv_m),
        ("rmse_background", "mV m-1", "rms error of the unscaled background", |map| map.rmse_background_mv_m),
        ("rmse_cv", "mV m-1", "rms error on vectors left out", |map| map.rmse_cv_mv_m),
        ("rmse_background_cv", "mV m-1", "rms error of the background on vectors left out", |map| {
            map.rmse_background_cv_mv_m
        }),
        ("background_scale", "1", "factor of the background, d", |map| map.background_scale),
        ("cross_polar_cap_potential", "kV", "range of the potential", |map| map.cross_polar_cap_potential_kv),
        ("shf_rms_error", "m s-1", "the map record's rms.err, worked out again", |map| map.shf_rms_m_s),
        ("lambda", "V-2 m2 degree-2", "smoothing parameter", |map| map.lambda),
        ("rho", "V2 m-2 degree2", "variance scale of the lattice", |map| map.rho),
    ];
    for (name, units, long_name, value) in scalars {
        data.variable(name, &["time"], units, long_name, maps.iter().map(value));
    }
    data.variable("n_vectors", &["time"], "1", "vectors used", maps.iter().map(|map| map.n_vectors as i32));
    data.variable("n_basis", &["time"], "1", "basis functions", maps.iter().map(|map| map.n_basis as i32));
    let statuses = [
        (Status::Good, "good"),
        (Status::NoVectors, "no_vectors"),
        (Status::TooFewVectors, "too_few_vectors"),
        (Status::Failed, "failed"),
    ];
    data.variable("status", &["time"], "1", "what the map rests on", maps.iter().map(|map| map.status as i8))
        .flags("flag_values", &statuses.map(|(status, meaning)| (status as i8, meaning)));
    data
}
