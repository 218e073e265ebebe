//! What goes into a map and what comes out.

use std::sync::Arc;

use ndarray::Array2;

pub use super::drift::Drift;
use super::harmonics::MapFit;
use crate::earth::magnetic::mlt_of_prime_meridian_h;

/// The drifts of one hemisphere at one time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Snapshot {
    /// UTC seconds since 1970.
    pub time_utc_s: f64,
    /// Which hemisphere.
    pub north: bool,
    /// Those equatorward of 30 degrees are not used.
    pub drifts: Vec<Drift>,
    pub(super) duration_s: f64,
    /// The SuperDARN map record of this time.
    pub(super) fit: Option<Arc<MapFit>>,
}

impl Snapshot {
    /// A snapshot with no background.
    pub fn new(time_utc_s: f64, north: bool, drifts: Vec<Drift>) -> Self {
        Self { time_utc_s, north, drifts, duration_s: 0.0, fit: None }
    }

    /// The magnetic local time of AACGM longitude 0.
    pub fn prime_mlt_h(&self) -> f64 {
        self.fit.as_ref().map_or_else(|| mlt_of_prime_meridian_h(self.time_utc_s), |fit| fit.harmonics.prime_mlt_h)
    }
}

/// What a map rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The vectors were fitted.
    Good = 0,
    /// There were none; the map is the background, or NaN.
    NoVectors = 1,
    /// There were under [`Settings::min_vectors`](super::Settings::min_vectors); the map is the background, or NaN.
    TooFewVectors = 2,
    /// The fit was singular; the map is the background, or NaN.
    Failed = 3,
}

/// How well vectors that were left out are predicted; NaN unless asked for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Score {
    /// The rms error of their line-of-sight electric field.
    pub rmse_mv_m: f64,
    /// That of the background alone.
    pub background_mv_m: f64,
    /// The share within 1.96 deviations.
    pub coverage: f64,
}

impl Default for Score {
    fn default() -> Self {
        Self { rmse_mv_m: f64::NAN, background_mv_m: f64::NAN, coverage: f64::NAN }
    }
}

/// The two ways of leaving vectors out.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Validation {
    /// In random folds.
    pub by_fold: Score,
    /// A radar at a time.
    pub by_radar: Score,
}

/// A vector that a map was fitted to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FittedDrift {
    /// As it was measured.
    pub drift: Drift,
    /// Its line-of-sight electric field less that of the map.
    pub residual_mv_m: f32,
}

/// One map. Its arrays are by [latitude](super::Settings::latitudes_deg) and [local time](super::Settings::local_times_h).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Map {
    /// The electric potential.
    pub potential_kv: Array2<f32>,
    /// Its standard deviation. Much of it is an offset that the whole map shares, since drifts fix only gradients.
    pub potential_sd_kv: Array2<f32>,
    /// The electric field toward magnetic north.
    pub e_north_mv_m: Array2<f32>,
    /// The electric field toward magnetic east.
    pub e_east_mv_m: Array2<f32>,
    /// The drift toward magnetic north.
    pub v_north_m_s: Array2<f32>,
    /// The drift toward magnetic east.
    pub v_east_m_s: Array2<f32>,
    /// The standard deviation of the potential's departure from the map's mean, which has no such offset.
    pub relative_potential_sd_kv: Array2<f32>,
    /// The standard deviation of `e_north_mv_m`.
    pub e_north_sd_mv_m: Array2<f32>,
    /// That of `e_east_mv_m`.
    pub e_east_sd_mv_m: Array2<f32>,
    /// That of `v_north_m_s`.
    pub v_north_sd_m_s: Array2<f32>,
    /// That of `v_east_m_s`.
    pub v_east_sd_m_s: Array2<f32>,
    /// The range of the potential.
    pub cross_polar_cap_potential_kv: f64,
    /// Its standard deviation.
    pub cross_polar_cap_potential_sd_kv: f64,
    /// The vectors used.
    pub n_vectors: usize,
    /// The rms error of their line-of-sight electric field.
    pub rmse_mv_m: f64,
    /// The same on vectors left out of the fit; NaN unless asked for.
    pub rmse_cv_mv_m: f64,
    /// What the map rests on.
    pub status: Status,
    /// The rms error of the unscaled background.
    pub rmse_background_mv_m: f64,
    /// The rms of the measured field.
    pub rmse_zero_mv_m: f64,
    /// How well the fit predicts what it was not given.
    pub validation: Validation,
    /// The vectors used.
    pub vectors: Vec<FittedDrift>,
    /// The count of vectors that were dropped for their speed.
    pub n_wild: usize,
    /// The count of vectors nearest to each point.
    pub coverage: Array2<i16>,
    /// The factor of the background, d.
    pub background_scale: f64,
    /// The smoothing parameter.
    pub lambda: f64,
    /// The variance scale of the lattice.
    pub rho: f64,
    /// The count of basis functions.
    pub n_basis: usize,
    /// Only a SuperDARN map record gives it.
    pub(super) shf_rms_m_s: f64,
}
