//! What goes into the fits and what comes out.

use std::sync::Arc;

use ndarray::{Array2, Array3, Array4};

use super::geometry::Site;
use super::plasma::Gate;

/// Lag profiles of one radar run.
///
/// The axes are time, beam, gate and lag, in that order. In every array but `acf_re` and `acf_im`, an axis of length 1
/// stands for all its indices. Optional arrays may be empty; where one is empty or NaN, its default holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LagProfiles {
    /// The transmitter's frequency.
    pub radar_frequency_hz: f64,
    /// The end of each integration, UTC seconds since 1970.
    pub time_utc_s: Vec<f64>,
    /// The nominal lags.
    pub lag_s: Vec<f64>,
    /// Optional: the plasma lags, ascending, that `lag_weights` refers to. Without them the lags are points.
    pub weight_lag_s: Vec<f64>,
    /// Optional, by lag and plasma lag: a measurement is the sum of these times the autocorrelation.
    pub lag_weights: Array2<f64>,
    /// Real parts, m^-3; NaN where not measured.
    pub acf_re: Array4<f32>,
    /// Imaginary parts, positive at short lags for plasma that approaches.
    pub acf_im: Array4<f32>,
    /// Variances of the real parts, m^-6. A value whose variance is not positive is not used.
    pub var_re: Array4<f32>,
    /// Variances of the imaginary parts.
    pub var_im: Array4<f32>,
    /// The altitude of each gate; NaN where a beam has no such gate.
    pub altitude_km: Array3<f64>,
    /// Optional; the default follows from the positions, or else is 180, which is backscatter.
    pub scattering_angle_deg: Array3<f64>,
    /// Optional, by time and beam. A beam that moves restarts its filter.
    pub azimuth_deg: Array2<f64>,
    /// Optional, by time and beam.
    pub elevation_deg: Array2<f64>,
    /// Optional: the transmitter's geodetic latitude and longitude in degrees and its height in km. Its beam is that of
    /// `azimuth_deg` and `elevation_deg`.
    pub transmitter_position: Option<[f64; 3]>,
    /// Optional, by beam or one for all: where the receiver is; the default is at the transmitter.
    pub receiver_positions: Vec<[f64; 3]>,
    /// Optional: from the transmitter to each gate; the default follows from the altitude.
    pub range_km: Array3<f64>,
    /// Optional, by time and beam; only passed on to the result.
    pub transmitter_power_w: Array2<f64>,
    /// Likewise.
    pub system_temperature_k: Array2<f64>,
    /// Optional background; the default is the built-in model.
    pub model_ne_m3: Array3<f64>,
    /// Optional background.
    pub model_ti_k: Array3<f64>,
    /// Optional background.
    pub model_te_k: Array3<f64>,
    /// Optional background: the share of O+ among the ions.
    pub model_o_fraction: Array3<f64>,
    /// Optional background: the share of light ions; the default is none.
    pub model_h_fraction: Array3<f64>,
    /// Optional background: the collision frequency of the molecular ions.
    pub model_collision_frequency_hz: Array3<f64>,
}

/// A value and its standard deviation, by time, beam and gate. A deviation of zero marks a value that was not fitted
/// but taken from the background.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Field {
    /// The estimate.
    pub value: Array3<f32>,
    /// One standard deviation.
    pub sd: Array3<f32>,
}

/// The plasma parameters.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Plasma {
    /// Electron density.
    pub ne_m3: Field,
    /// Ion temperature.
    pub ti_k: Field,
    /// Electron temperature.
    pub te_k: Field,
    /// Line-of-sight velocity, positive away from the radar.
    pub velocity_m_s: Field,
    /// The share of O+ among the ions.
    pub o_fraction: Field,
    /// Te over Ti.
    pub temperature_ratio: Field,
}

/// What became of a gate's measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It was fitted.
    Good = 0,
    /// The fit ran out of iterations.
    NotConverged = 1,
    /// Ne cannot be told from nothing.
    DensityUnknown = 2,
    /// The fit ended on a limit of a parameter, and was used.
    OnLimit = 3,
    /// Nothing was measured.
    NoData = 4,
    /// A hard target, such as a satellite, was in the gate.
    Echo = 5,
    /// chi^2 is over [`Settings::max_chi2`](super::Settings::max_chi2).
    PoorFit = 6,
}

/// How the radar ran during one step of a beam; NaN where that is unknown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Operation {
    /// Azimuth and elevation.
    pub pointing_deg: [f64; 2],
    pub power_w: f64,
    pub system_k: f64,
}

/// How an estimator adapted to one step of a beam.
#[derive(Clone, Copy, Debug)]
pub(super) struct Adaptation {
    /// What each parameter's process noise was multiplied by.
    pub noise_factors: [f32; 5],
    /// What the lags' variances are multiplied by.
    pub variance_factor: f32,
}

/// The results of a run, by time, beam and gate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parameters {
    /// The end of each integration, UTC seconds since 1970.
    pub time_utc_s: Vec<f64>,
    /// The altitude of each gate.
    pub altitude_km: Array3<f32>,
    /// From all the data.
    pub smoothed: Plasma,
    /// From the data up to each time.
    pub filtered: Plasma,
    /// Twice the power of the ion line: the density if Te were Ti. It is not filtered.
    pub ne_raw_m3: Array3<f32>,
    /// chi^2 a measured value.
    pub chi2: Array3<f32>,
    /// What became of each measurement.
    pub status: Array3<Status>,
    pub(super) duration_s: Vec<f64>,
    /// By time and beam.
    pub(super) operation: Array2<Operation>,
    pub(super) gates: Array2<Arc<[Gate]>>,
    /// Empty unless the estimator adapts.
    pub(super) adaptation: Array2<Adaptation>,
    /// By time, beam and gate: [`Estimate::data_percent`](super::estimate::Estimate); empty likewise.
    pub(super) data_percent: Array3<[u8; 5]>,
    pub(super) transmitter: Option<Site>,
    /// By beam, or empty.
    pub(super) receivers: Vec<Site>,
}

impl Plasma {
    pub(super) fn fields_mut(&mut self) -> [&mut Field; 6] {
        [
            &mut self.ne_m3,
            &mut self.ti_k,
            &mut self.te_k,
            &mut self.velocity_m_s,
            &mut self.o_fraction,
            &mut self.temperature_ratio,
        ]
    }
}
