//! What goes into a map and what comes out.

use std::sync::Arc;

use ndarray::Array2;

pub use super::drift::Drift;
use super::harmonics::MapFit;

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

/// How well vectors that were left out are predicted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Score {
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

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Validation {
    pub by_fold: Score,
    pub by_radar: Score,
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
    pub(super) rmse_background_mv_m: f64,
    pub(super) rmse_zero_mv_m: f64,
    pub(super) validation: Validation,
    /// The vectors used, each with its residual in mV/m.
    pub(super) vectors: Vec<(Drift, f32)>,
    pub(super) n_wild: usize,
    pub(super) background_scale: f64,
    pub(super) shf_rms_m_s: f64,
    pub(super) lambda: f64,
    pub(super) rho: f64,
    pub(super) n_basis: usize,
    /// The vectors nearest to each point.
    pub(super) coverage: Array2<i16>,
}
