//! What goes into the fits and what comes out.

use ndarray::{Array2, Array3, Array4};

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
    /// Optional; the default, 180, is backscatter.
    pub scattering_angle_deg: Array3<f64>,
    /// Optional, by time and beam. A beam that moves restarts its filter.
    pub azimuth_deg: Array2<f64>,
    /// Optional, by time and beam.
    pub elevation_deg: Array2<f64>,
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
}

/// What became of a gate's measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It was fitted.
    Good = 0,
    /// The fit ran out of iterations.
    NotConverged = 1,
    /// The deviation of Ne is larger than Ne.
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
    /// By time and beam: azimuth and elevation.
    pub(super) pointing_deg: Array2<[f64; 2]>,
}

impl Plasma {
    pub(super) fn fields_mut(&mut self) -> [&mut Field; 5] {
        [&mut self.ne_m3, &mut self.ti_k, &mut self.te_k, &mut self.velocity_m_s, &mut self.o_fraction]
    }
}
