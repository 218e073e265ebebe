//! The variables of a convection result.

use super::data::Status;
use crate::result::{Axis, Identity, Packed, Pool, Schema, Text, Variable, Winner, variables};

pub(crate) const MAP: Axis = Axis("time");
pub(crate) const RING: Axis = Axis("mlat");
pub(crate) const HOUR: Axis = Axis("mlt");
pub(crate) const INSTRUMENT: Axis = Axis("station");
pub(crate) const VECTOR: Axis = Axis("vector");
pub(crate) const PLACE: Axis = Axis("at");

pub(crate) const SCHEMA: Schema = Schema {
    method: "convection",
    title: "Electric potential from line-of-sight drifts",
    feature_type: None,
    variables: VARIABLES,
    time: &TIME,
    identity: Identity {
        attributes: &["hemisphere"],
        key: &[&TIME.declared],
        winner: Winner::Greatest(&N_VECTORS),
        pool: Some(Pool { instruments: &STATION, counts: &STATION_VECTORS, witness: &RMSE_ZERO.declared }),
        ..Identity::USUAL
    },
};

pub(crate) type Grid = Variable<f32, 3>;
pub(crate) type ByPlace = Variable<f32, 1>;

const fn grid<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 3> {
    Variable::new(name, &[MAP, RING, HOUR], units, long_name)
}

const fn by_map<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 1> {
    Variable::new(name, &[MAP], units, long_name)
}

const fn by_vector(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<Packed, 1> {
    Variable::new(name, &[VECTOR], units, long_name).optional()
}

const fn by_place<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 1> {
    Variable::new(name, &[PLACE], units, long_name).optional()
}

const fn sampled(grid: Grid, name: &'static str) -> ByPlace {
    grid.along(name, &[PLACE]).optional()
}

variables! {
    TIME: Variable<f64, 1> = Variable::time("time", &[MAP], "middle of the map's interval");
    MLAT: Variable<f64, 1> = Variable::new("mlat", &[RING], "degree", "AACGM latitude").coordinate();
    MLT: Variable<f64, 1> = Variable::new("mlt", &[HOUR], "h", "magnetic local time").coordinate();
    INTERVAL: Variable<f64, 1> = by_map("interval", "s", "length of the map's interval");

    POTENTIAL: Grid = grid("potential", "kV", "electric potential");
    POTENTIAL_SD: Grid = POTENTIAL.deviation("potential_sd");
    RELATIVE_POTENTIAL_SD: Grid =
        grid("relative_potential_sd", "kV", "standard deviation of potential less its mean over the map").optional();
    E_NORTH: Grid = grid("e_north", "mV m-1", "electric field toward magnetic north");
    E_NORTH_SD: Grid = E_NORTH.deviation("e_north_sd").optional();
    E_EAST: Grid = grid("e_east", "mV m-1", "electric field toward magnetic east");
    E_EAST_SD: Grid = E_EAST.deviation("e_east_sd").optional();
    V_NORTH: Grid = grid("v_north", "m s-1", "drift toward magnetic north");
    V_NORTH_SD: Grid = V_NORTH.deviation("v_north_sd").optional();
    V_EAST: Grid = grid("v_east", "m s-1", "drift toward magnetic east");
    V_EAST_SD: Grid = V_EAST.deviation("v_east_sd").optional();
    COVERAGE: Variable<i16, 3> = grid("coverage", "1", "vectors nearest to the point");

    RMSE: Variable<f64, 1> = by_map("rmse", "mV m-1", "rms error of the line-of-sight field");
    RMSE_BACKGROUND: Variable<f64, 1> = by_map("rmse_background", "mV m-1", "rms error of the unscaled background");
    RMSE_ZERO: Variable<f64, 1> = by_map("rmse_zero", "mV m-1", "rms of the measured field").optional();
    RMSE_CV: Variable<f64, 1> = by_map("rmse_cv", "mV m-1", "rms error on vectors left out");
    RMSE_BACKGROUND_CV: Variable<f64, 1> =
        by_map("rmse_background_cv", "mV m-1", "rms error of the background on vectors left out");
    COVERAGE_CV: Variable<f64, 1> =
        by_map("coverage_cv", "1", "share of vectors left out that lie within 1.96 deviations").optional();
    RMSE_CV_RADAR: Variable<f64, 1> =
        by_map("rmse_cv_radar", "mV m-1", "rms error with each radar left out").optional();
    RMSE_BACKGROUND_CV_RADAR: Variable<f64, 1> =
        by_map("rmse_background_cv_radar", "mV m-1", "rms error of the background with each radar left out").optional();
    COVERAGE_CV_RADAR: Variable<f64, 1> =
        by_map("coverage_cv_radar", "1", "the same with each radar left out").optional();
    CROSS_POLAR_CAP_POTENTIAL: Variable<f64, 1> = by_map("cross_polar_cap_potential", "kV", "range of the potential");
    CROSS_POLAR_CAP_POTENTIAL_SD: Variable<f64, 1> =
        CROSS_POLAR_CAP_POTENTIAL.deviation("cross_polar_cap_potential_sd").optional();
    BACKGROUND_SCALE: Variable<f64, 1> = by_map("background_scale", "1", "factor of the background, d");
    SHF_RMS_ERROR: Variable<f64, 1> = by_map("shf_rms_error", "m s-1", "the map record's rms.err, worked out again");
    LAMBDA: Variable<f64, 1> = by_map("lambda", "V-2 m2 degree-2", "smoothing parameter");
    RHO: Variable<f64, 1> = by_map("rho", "V2 m-2 degree2", "variance scale of the lattice");
    IMF_BY: Variable<f64, 1> = by_map("imf_by", "nT", "the map record's interplanetary field").optional();
    IMF_BZ: Variable<f64, 1> = by_map("imf_bz", "nT", "the map record's interplanetary field").optional();
    PRIME_MLT: Variable<f64, 1> = by_map("prime_mlt", "h", "magnetic local time of AACGM longitude 0").optional();
    N_VECTORS: Variable<i32, 1> = by_map("n_vectors", "1", "vectors used");
    N_WILD: Variable<i32, 1> = by_map("n_wild", "1", "vectors dropped for their speed").optional();
    N_BASIS: Variable<i32, 1> = by_map("n_basis", "1", "basis functions");
    STATUS: Variable<i8, 1> = by_map("status", "1", "what the map rests on").codes(&[
        (Status::Good as i16, "good"),
        (Status::NoVectors as i16, "no_vectors"),
        (Status::TooFewVectors as i16, "too_few_vectors"),
        (Status::Failed as i16, "failed"),
    ]);

    // Where any map has vectors. They follow map after map, as `n_vectors` counts them.
    STATION: Variable<Text, 1> =
        Variable::new("station", &[INSTRUMENT], "1", "SuperDARN's number, or the instrument's name").optional();
    STATION_VECTORS: Variable<i32, 2> =
        Variable::new("station_vectors", &[MAP, INSTRUMENT], "1", "vectors of the instrument").optional();
    STATION_RMSE: Variable<f32, 2> =
        Variable::new("station_rmse", &[MAP, INSTRUMENT], "mV m-1", "rms residual of the instrument").optional();
    VECTOR_MLAT: Variable<Packed, 1> =
        by_vector("vector_mlat", "degree", "mlat of a measured vector").in_steps_of(0.01).coordinate();
    VECTOR_MLT: Variable<Packed, 1> =
        by_vector("vector_mlt", "h", "mlt of a measured vector").in_steps_of(0.001).coordinate();
    VECTOR_AZIMUTH: Variable<Packed, 1> =
        by_vector("vector_azimuth", "degree", "azimuth of a measured vector").in_steps_of(0.02);
    VECTOR_VELOCITY: Variable<Packed, 1> =
        by_vector("vector_velocity", "m s-1", "velocity of a measured vector").in_steps_of(0.5);

    // At the places of `--at`.
    AT_ROW: Variable<i32, 1> = by_place("at_row", "1", "row of the table, from 0");
    AT_TIME: Variable<f64, 1> = Variable::time("at_time", &[PLACE], "time of the place").optional();
    AT_MLAT: Variable<f64, 1> = by_place("at_mlat", "degree", "AACGM latitude of the place").coordinate();
    AT_MLT: Variable<f64, 1> = by_place("at_mlt", "h", "magnetic local time of the place").coordinate();
    AT_POTENTIAL: ByPlace = sampled(POTENTIAL, "at_potential");
    AT_POTENTIAL_SD: ByPlace = sampled(POTENTIAL_SD, "at_potential_sd");
    AT_RELATIVE_POTENTIAL_SD: ByPlace = sampled(RELATIVE_POTENTIAL_SD, "at_relative_potential_sd");
    AT_E_NORTH: ByPlace = sampled(E_NORTH, "at_e_north");
    AT_E_NORTH_SD: ByPlace = sampled(E_NORTH_SD, "at_e_north_sd");
    AT_E_EAST: ByPlace = sampled(E_EAST, "at_e_east");
    AT_E_EAST_SD: ByPlace = sampled(E_EAST_SD, "at_e_east_sd");
    AT_V_NORTH: ByPlace = sampled(V_NORTH, "at_v_north");
    AT_V_NORTH_SD: ByPlace = sampled(V_NORTH_SD, "at_v_north_sd");
    AT_V_EAST: ByPlace = sampled(V_EAST, "at_v_east");
    AT_V_EAST_SD: ByPlace = sampled(V_EAST_SD, "at_v_east_sd");
    AT_V_GEOGRAPHIC_NORTH: ByPlace =
        by_place("at_v_geographic_north", "m s-1", "drift toward geographic north, at the place's height");
    AT_V_GEOGRAPHIC_NORTH_SD: ByPlace = by_place("at_v_geographic_north_sd", "m s-1", "its standard deviation");
    AT_V_GEOGRAPHIC_EAST: ByPlace =
        by_place("at_v_geographic_east", "m s-1", "drift toward geographic east, at the place's height");
    AT_V_GEOGRAPHIC_EAST_SD: ByPlace = by_place("at_v_geographic_east_sd", "m s-1", "its standard deviation");
}
