//! Maps as a netCDF result.

use std::collections::BTreeMap;

use super::data::{Drift, Map, Snapshot, Status};
use super::settings::Settings;
use super::track::Gridded;
use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::formats::dataset::Dataset;

pub(super) const CUBE: &[&str] = &["time", "mlat", "mlt"];

type Packed<'a> = (&'a str, &'a str, f32, fn(&Drift) -> f64);
type Scalar<'a> = (&'a str, &'a str, &'a str, fn(&Map) -> f64);

pub(super) const GRIDS: [Gridded; 11] = [
    ("potential", "kV", "electric potential", |map| &map.potential_kv),
    ("potential_sd", "kV", "standard deviation of potential", |map| &map.potential_sd_kv),
    ("e_north", "mV m-1", "electric field toward magnetic north", |map| &map.e_north_mv_m),
    ("e_east", "mV m-1", "electric field toward magnetic east", |map| &map.e_east_mv_m),
    ("v_north", "m s-1", "drift toward magnetic north", |map| &map.v_north_m_s),
    ("v_east", "m s-1", "drift toward magnetic east", |map| &map.v_east_m_s),
    ("relative_potential_sd", "kV", "standard deviation of potential less its mean over the map", |map| {
        &map.relative_potential_sd_kv
    }),
    ("e_north_sd", "mV m-1", "standard deviation of e_north", |map| &map.e_north_sd_mv_m),
    ("e_east_sd", "mV m-1", "standard deviation of e_east", |map| &map.e_east_sd_mv_m),
    ("v_north_sd", "m s-1", "standard deviation of v_north", |map| &map.v_north_sd_m_s),
    ("v_east_sd", "m s-1", "standard deviation of v_east", |map| &map.v_east_sd_m_s),
];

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

/// The vectors, map after map as `n_vectors` counts them, and each instrument's residual.
fn add_vectors(data: &mut Dataset, maps: &[Map]) {
    let mut sums = BTreeMap::<_, Vec<(i32, f32)>>::new();
    for (index, map) in maps.iter().enumerate() {
        for (drift, residual) in &map.vectors {
            let sum = &mut sums.entry(drift.station).or_insert_with(|| vec![(0, 0.0); maps.len()])[index];
            *sum = (sum.0 + 1, sum.1 + residual * residual);
        }
    }
    if sums.is_empty() {
        return;
    }
    let cells = || (0..maps.len()).flat_map(|index| sums.values().map(move |sums| sums[index]));
    let (names, by_station): (Vec<&str>, _) =
        (sums.keys().map(|station| station.name()).collect(), ["time", "station"]);
    data.dimension("station", names.len()).strings(
        "station",
        "station",
        "SuperDARN's number, or the instrument's name",
        &names,
    );
    data.variable("station_vectors", &by_station, "1", "vectors of the instrument", cells().map(|sum| sum.0));
    data.variable(
        "station_rmse",
        &by_station,
        "mV m-1",
        "rms residual of the instrument",
        cells().map(|sum| (sum.1 / sum.0 as f32).sqrt()),
    );
    let drifts = || maps.iter().flat_map(|map| &map.vectors).map(|vector| &vector.0);
    data.dimension("vector", drifts().count());
    let columns: [Packed; 4] = [
        ("mlat", "degree", 0.01, |drift| drift.mlat_deg),
        ("mlt", "h", 0.001, |drift| drift.mlt_h.rem_euclid(24.0)),
        ("azimuth", "degree", 0.02, |drift| drift.azimuth_deg),
        ("velocity", "m s-1", 0.5, |drift| drift.velocity_m_s),
    ];
    for (name, units, step, value) in columns {
        data.packed(
            &format!("vector_{name}"),
            &["vector"],
            (units, step),
            &format!("{name} of a measured vector"),
            drifts().map(|drift| value(drift) as f32),
        );
    }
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
    for (name, units, long_name, grid) in GRIDS {
        data.variable(name, CUBE, units, long_name, maps.iter().flat_map(grid).copied());
    }
    data.variable(
        "coverage",
        CUBE,
        "1",
        "vectors nearest to the point",
        maps.iter().flat_map(|map| &map.coverage).copied(),
    );
    let scalars: [Scalar; 15] = [
        ("rmse", "mV m-1", "rms error of the line-of-sight field", |map| map.rmse_mv_m),
        ("rmse_background", "mV m-1", "rms error of the unscaled background", |map| map.rmse_background_mv_m),
        ("rmse_cv", "mV m-1", "rms error on vectors left out", |map| map.rmse_cv_mv_m),
        ("rmse_background_cv", "mV m-1", "rms error of the background on vectors left out", |map| {
            map.validation.by_fold.background_mv_m
        }),
        ("rmse_zero", "mV m-1", "rms of the measured field", |map| map.rmse_zero_mv_m),
        ("rmse_cv_radar", "mV m-1", "rms error with each radar left out", |map| map.validation.by_radar.rmse_mv_m),
        ("rmse_background_cv_radar", "mV m-1", "rms error of the background with each radar left out", |map| {
            map.validation.by_radar.background_mv_m
        }),
        ("coverage_cv", "1", "share of vectors left out that lie within 1.96 deviations", |map| {
            map.validation.by_fold.coverage
        }),
        ("coverage_cv_radar", "1", "the same with each radar left out", |map| map.validation.by_radar.coverage),
        ("cross_polar_cap_potential_sd", "kV", "standard deviation of cross_polar_cap_potential", |map| {
            map.cross_polar_cap_potential_sd_kv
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
    for (k, part) in ["by", "bz"].into_iter().enumerate() {
        let values = snapshots.iter().map(|snapshot| snapshot.fit.as_ref().map_or(f64::NAN, |fit| fit.imf_nt[k]));
        data.variable(&format!("imf_{part}"), &["time"], "nT", "the map record's interplanetary field", values);
    }
    let primes_h = snapshots
        .iter()
        .map(|at| at.fit.as_ref().map_or(mlt_of_prime_meridian_h(at.time_utc_s), |fit| fit.harmonics.prime_mlt_h));
    data.variable("prime_mlt", &["time"], "h", "magnetic local time of AACGM longitude 0", primes_h);
    add_vectors(&mut data, maps);
    data.variable(
        "n_wild",
        &["time"],
        "1",
        "vectors dropped for their speed",
        maps.iter().map(|map| map.n_wild as i32),
    );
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
