//! Maps as a result.

use std::collections::BTreeMap;

use super::data::{Map, Snapshot};
use super::schema::*;
use super::settings::Settings;
use super::station::Station;
use super::track::{GridOf, Samples};
use crate::result::Dataset;

/// Each grid of a map, its variable, and that of its values at chosen places.
const GRIDS: [(GridOf, &Grid, &ByPlace); 11] = [
    (|map| &map.potential_kv, &POTENTIAL, &AT_POTENTIAL),
    (|map| &map.potential_sd_kv, &POTENTIAL_SD, &AT_POTENTIAL_SD),
    (|map| &map.relative_potential_sd_kv, &RELATIVE_POTENTIAL_SD, &AT_RELATIVE_POTENTIAL_SD),
    (|map| &map.e_north_mv_m, &E_NORTH, &AT_E_NORTH),
    (|map| &map.e_north_sd_mv_m, &E_NORTH_SD, &AT_E_NORTH_SD),
    (|map| &map.e_east_mv_m, &E_EAST, &AT_E_EAST),
    (|map| &map.e_east_sd_mv_m, &E_EAST_SD, &AT_E_EAST_SD),
    (|map| &map.v_north_m_s, &V_NORTH, &AT_V_NORTH),
    (|map| &map.v_north_sd_m_s, &V_NORTH_SD, &AT_V_NORTH_SD),
    (|map| &map.v_east_m_s, &V_EAST, &AT_V_EAST),
    (|map| &map.v_east_sd_m_s, &V_EAST_SD, &AT_V_EAST_SD),
];

pub(super) fn hemisphere(north: bool) -> &'static str {
    if north { "north" } else { "south" }
}

/// The latitudes of a hemisphere's maps, which are negative in the south.
pub(super) fn latitudes_deg(north: bool, settings: &Settings) -> Vec<f64> {
    settings.latitudes_deg().into_iter().map(|latitude| if north { latitude } else { -latitude }).collect()
}

pub(super) fn dataset<'a>(
    snapshots: &'a [Snapshot],
    maps: &'a [Map],
    samples: Option<&'a Samples>,
    settings: &Settings,
) -> Dataset<'a> {
    let latitudes_deg = latitudes_deg(snapshots[0].north, settings);
    let hours = settings.local_times_h();
    let mut data = Dataset::new(&SCHEMA);
    data.attributes().text("hemisphere", hemisphere(snapshots[0].north));
    data.axis(MAP, maps.len()).axis(RING, latitudes_deg.len()).axis(HOUR, hours.len());
    data.put(&TIME, snapshots.iter().map(|snapshot| snapshot.time_utc_s));
    data.put(&MLAT, latitudes_deg);
    data.put(&MLT, hours);
    data.put(&INTERVAL, snapshots.iter().map(|snapshot| snapshot.duration_s));
    for (grid_of, variable, _) in GRIDS {
        data.put_rows(variable, maps.iter().filter_map(move |map| grid_of(map).as_slice()));
    }
    data.put_rows(&COVERAGE, maps.iter().filter_map(|map| map.coverage.as_slice()));

    let each = || maps.iter();
    data.put(&RMSE, each().map(|map| map.rmse_mv_m));
    data.put(&RMSE_BACKGROUND, each().map(|map| map.rmse_background_mv_m));
    data.put(&RMSE_ZERO, each().map(|map| map.rmse_zero_mv_m));
    data.put(&RMSE_CV, each().map(|map| map.rmse_cv_mv_m));
    data.put(&RMSE_BACKGROUND_CV, each().map(|map| map.validation.by_fold.background_mv_m));
    data.put(&COVERAGE_CV, each().map(|map| map.validation.by_fold.coverage));
    data.put(&RMSE_CV_RADAR, each().map(|map| map.validation.by_radar.rmse_mv_m));
    data.put(&RMSE_BACKGROUND_CV_RADAR, each().map(|map| map.validation.by_radar.background_mv_m));
    data.put(&COVERAGE_CV_RADAR, each().map(|map| map.validation.by_radar.coverage));
    data.put(&CROSS_POLAR_CAP_POTENTIAL, each().map(|map| map.cross_polar_cap_potential_kv));
    data.put(&CROSS_POLAR_CAP_POTENTIAL_SD, each().map(|map| map.cross_polar_cap_potential_sd_kv));
    data.put(&BACKGROUND_SCALE, each().map(|map| map.background_scale));
    data.put(&SHF_RMS_ERROR, each().map(|map| map.shf_rms_m_s));
    data.put(&LAMBDA, each().map(|map| map.lambda));
    data.put(&RHO, each().map(|map| map.rho));
    for (part, variable) in [&IMF_BY, &IMF_BZ].into_iter().enumerate() {
        let of = move |snapshot: &Snapshot| snapshot.fit.as_ref().map_or(f64::NAN, |fit| fit.imf_nt[part]);
        data.put(variable, snapshots.iter().map(of));
    }
    data.put(&PRIME_MLT, snapshots.iter().map(Snapshot::prime_mlt_h));
    data.put(&N_VECTORS, each().map(|map| map.n_vectors as i32));
    data.put(&N_WILD, each().map(|map| map.n_wild as i32));
    data.put(&N_BASIS, each().map(|map| map.n_basis as i32));
    data.put(&STATUS, each().map(|map| map.status as i8));

    if each().any(|map| !map.vectors.is_empty()) {
        put_stations(&mut data, maps);
        put_vectors(&mut data, maps);
    }
    if let Some(samples) = samples {
        put_samples(&mut data, samples, maps);
    }
    data
}

/// An instrument's residuals in one map.
#[derive(Clone, Copy, Default)]
struct Residuals {
    count: i32,
    sum_of_squares: f32,
}

fn put_stations<'a>(data: &mut Dataset<'a>, maps: &'a [Map]) {
    let mut by_station = BTreeMap::<&Station, Vec<Residuals>>::new();
    for (index, map) in maps.iter().enumerate() {
        for vector in &map.vectors {
            let by_map =
                by_station.entry(&vector.drift.station).or_insert_with(|| vec![Residuals::default(); maps.len()]);
            by_map[index].count += 1;
            by_map[index].sum_of_squares += vector.residual_mv_m * vector.residual_mv_m;
        }
    }
    let mut counts = Vec::new();
    let mut errors_mv_m = Vec::new();
    for index in 0..maps.len() {
        for Residuals { count, sum_of_squares } in by_station.values().map(|by_map| by_map[index]) {
            counts.push(count);
            errors_mv_m.push((sum_of_squares / count as f32).sqrt());
        }
    }
    let names: Vec<&str> = by_station.into_keys().map(Station::name).collect();
    data.axis(INSTRUMENT, names.len());
    data.put_texts(&STATION, names.into_iter());
    data.put(&STATION_VECTORS, counts);
    data.put(&STATION_RMSE, errors_mv_m);
}

fn put_vectors<'a>(data: &mut Dataset<'a>, maps: &'a [Map]) {
    let drifts = || maps.iter().flat_map(|map| &map.vectors).map(|vector| &vector.drift);
    data.axis(VECTOR, drifts().count());
    data.put_packed(&VECTOR_MLAT, drifts().map(|drift| [drift.mlat_deg as f32]));
    data.put_packed(&VECTOR_MLT, drifts().map(|drift| [drift.mlt_h.rem_euclid(24.0) as f32]));
    data.put_packed(&VECTOR_AZIMUTH, drifts().map(|drift| [drift.azimuth_deg as f32]));
    data.put_packed(&VECTOR_VELOCITY, drifts().map(|drift| [drift.velocity_m_s as f32]));
}

fn put_samples<'a>(data: &mut Dataset<'a>, samples: &'a Samples, maps: &'a [Map]) {
    let points = || samples.points.iter();
    data.axis(PLACE, samples.points.len());
    data.put(&AT_ROW, points().map(|point| point.row as i32));
    data.put(&AT_TIME, points().map(|point| point.time_utc_s));
    data.put(&AT_MLAT, points().map(|point| point.mlat_deg));
    data.put(&AT_MLT, points().map(|point| point.mlt_h.rem_euclid(24.0)));
    for (grid_of, _, variable) in GRIDS {
        data.put(variable, points().map(move |point| samples.value(point, maps, grid_of) as f32));
    }
    if samples.is_geographic {
        let ways =
            [(&AT_V_GEOGRAPHIC_NORTH, &AT_V_GEOGRAPHIC_NORTH_SD), (&AT_V_GEOGRAPHIC_EAST, &AT_V_GEOGRAPHIC_EAST_SD)];
        for (way, (value, deviation)) in ways.into_iter().enumerate() {
            data.put(value, points().map(move |point| samples.geographic_m_s(point, maps, way) as f32));
            data.put(deviation, points().map(move |point| samples.geographic_sd_m_s(point, maps, way) as f32));
        }
    }
}
