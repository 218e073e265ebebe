//! What goes into the fits and what comes out.

use std::sync::Arc;

use ndarray::{Array2, Array3, Array4};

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
    /// How much of the value is from the data and not the prior, 0 to 1. Only the smoothed values of
    /// [`Estimator::Joint`](super::Estimator::Joint) have it, and Te over Ti has none; otherwise it is empty.
    pub data_share: Array3<f32>,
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
#[non_exhaustive]
pub struct Operation {
    /// That of the transmitter's beam, east of north.
    pub azimuth_deg: f64,
    /// That of the transmitter's beam.
    pub elevation_deg: f64,
    /// The peak power.
    pub transmitter_power_w: f64,
    /// The noise temperature of the receiver and the sky.
    pub system_temperature_k: f64,
}

/// How an estimator adapted to one step of a beam.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Adaptation {
    /// What the process noise of Ne, Ti, Te over Ti, the velocity and the share of O+ was multiplied by.
    pub noise_factors: [f32; 5],
    /// What the lags' variances were multiplied by, for their correlation.
    pub variance_factor: f32,
}

/// Where a gate was, and what its fit took as given; NaN where that is unknown.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct GateConditions {
    /// The distance from the transmitter.
    pub range_km: f64,
    /// Geodetic.
    pub latitude_deg: f64,
    /// Eastward.
    pub longitude_deg: f64,
    /// By the positions of the antennas; 180 is backscatter.
    pub scattering_angle_deg: f64,
    /// That of ions with neutrals.
    pub collision_frequency_hz: f64,
    /// The share of light ions.
    pub h_fraction: f64,
}

impl GateConditions {
    pub(super) fn of(gate: &Gate) -> Self {
        let exists = !gate.altitude_km.is_nan();
        let place = gate.place.as_ref();
        Self {
            range_km: place.map_or(f64::NAN, |place| place.range_km),
            latitude_deg: place.map_or(f64::NAN, |place| place.latitude_deg),
            longitude_deg: place.map_or(f64::NAN, |place| place.longitude_deg),
            scattering_angle_deg: place.map_or(f64::NAN, |place| place.scattering_angle_deg),
            collision_frequency_hz: if exists { gate.collision_hz } else { f64::NAN },
            h_fraction: if exists { gate.h_fraction } else { f64::NAN },
        }
    }
}

/// The flow in a cell at one time; NaN where it is unknown. The magnetic axes point across the field to the east,
/// across it to the north, and upward along it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flow {
    /// That of the cell, geodetic.
    pub latitude_deg: f32,
    /// That of the cell.
    pub longitude_deg: f32,
    /// That of the cell.
    pub altitude_km: f32,
    /// The ions' velocity along the magnetic axes.
    pub magnetic_m_s: [f32; 3],
    /// Its covariance.
    pub covariance_m2_s2: [[f32; 3]; 3],
    /// The same velocity to the east, to the north and upward.
    pub geographic_m_s: [f32; 3],
    /// Its standard deviations.
    pub geographic_sd_m_s: [f32; 3],
    /// -v x B along the first two magnetic axes; NaN at heights where ions do not drift with E x B.
    pub electric_field_mv_m: [f32; 2],
    /// Its standard deviations.
    pub electric_field_sd_mv_m: [f32; 2],
    /// chi^2 a spare beam.
    pub chi2: f32,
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
    /// The length of each integration.
    pub integration_s: Vec<f64>,
    /// By time and beam.
    pub operation: Array2<Operation>,
    /// By time and beam; empty unless the estimator is [`Estimator::Joint`](super::Estimator::Joint).
    pub adaptation: Array2<Adaptation>,
    /// By time and cell. There are no cells unless the transmitter's position is known and beams cross.
    pub flows: Array2<Flow>,
    /// As [`LagProfiles::transmitter_position`], or else [`Settings::site`](super::Settings::site).
    pub transmitter_position: Option<[f64; 3]>,
    /// By beam, if the transmitter's position is known.
    pub receiver_positions: Vec<[f64; 3]>,
    /// By time and beam. Steps with the same gates share them.
    pub(super) gates: Array2<Arc<[Gate]>>,
}

impl Parameters {
    /// Those of a gate at one step, or `None` if an index is out of range.
    pub fn conditions(&self, step: usize, beam: usize, gate: usize) -> Option<GateConditions> {
        self.gates.get((step, beam))?.get(gate).map(GateConditions::of)
    }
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
