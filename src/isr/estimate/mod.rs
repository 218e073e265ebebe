//! The three estimators, and what they share.

pub(super) mod bafim;
pub(super) mod gated;
pub(super) mod joint;

use std::sync::Arc;

use super::data::{Adaptation, Operation, Status};
use super::frame::Beam;
use super::kernel::{self, Radar};
use super::plasma::{DENSITY_UNIT_M3, Gate, NE, OXYGEN, RATIO, State, TI, VELOCITY};
use super::settings::Settings;
use crate::compute::Kernel;
use crate::error::Result;
use crate::solve::dense::Matrix;

/// An estimator that steps through time one beam at a time.
pub(super) trait Filter {
    /// What a step hands on to the next, and to the smoother.
    type Link: Send + Sync;

    /// Whether a step needs the one before. If not, many steps can make one batch.
    const LINKS_STEPS: bool = true;

    /// The work that it hands to a back end.
    const KERNEL: Kernel = kernel::FITS;

    /// One time step of each of several beams, which make one batch.
    fn update(radar: &Radar, beams: &[Input<Self::Link>]) -> Result<Vec<(Vec<Cell>, Self::Link)>>;

    /// The smoothed gates of each step of a stretch but the last, from the last but one back to the first.
    fn smooth(settings: &Settings, steps: &[Step<Self::Link>], visit: &mut dyn FnMut(usize, &[Estimate]));

    fn bytes(link: &Self::Link) -> usize;

    fn adaptation(_: &Self::Link) -> Adaptation {
        Adaptation { noise_factors: [1.0; 5], variance_factor: 1.0 }
    }

    /// The status of each gate of each step, now that their smoothed values are known.
    fn judge(steps: &[Step<Self::Link>], _: &[Estimate]) -> Vec<Status> {
        steps.iter().flat_map(|step| &step.cells).map(|cell| cell.status).collect()
    }
}

/// One beam at one time, before the filter.
pub(super) struct Input<'a, L> {
    pub beam: &'a Beam,
    /// Unless it starts anew.
    pub previous: Option<&'a L>,
    /// Since then, or else its own length.
    pub elapsed_s: f64,
}

/// One beam at one time, after the filter.
pub(super) struct Step<L> {
    pub gates: Arc<[Gate]>,
    pub operation: Operation,
    pub stretch: usize,
    /// Since the step before.
    pub elapsed_s: f64,
    pub cells: Vec<Cell>,
    pub link: L,
}

/// Ne (m^-3), Ti, Te, velocity, O+ fraction and Te/Ti.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub value: [f32; 6],
    pub sd: [f32; 6],
    /// For `joint`: by how much the data have lessened the variance that each of the first five has about the background.
    pub data_percent: [u8; 5],
}

/// The lowest and highest value of each parameter.
pub(super) struct Limits(State, State);

/// Those within which BAFIM accepts a fit.
pub(super) const FILTER_LIMITS: Limits = Limits([1e-2, 50.0, 0.1, -1e4, 0.0], [1e2, 1e4, 10.0, 1e4, 1.0]);

impl Limits {
    pub fn of(&self, parameter: usize, gate: &Gate) -> (f64, f64) {
        (self.0[parameter], self.1[parameter] - if parameter == OXYGEN { gate.h_fraction } else { 0.0 })
    }

    /// A state with its free parameters within the limits, and the others at the background.
    pub fn confine(&self, state: &State, gate: &Gate, settings: &Settings) -> State {
        let confined = |k: usize| state[k].max(self.of(k, gate).0).min(self.of(k, gate).1);
        std::array::from_fn(|k| if settings.is_free(k, gate.altitude_km) { confined(k) } else { gate.model[k] })
    }

    /// Pure O+ and purely molecular plasma are ordinary, so the fraction does not count.
    pub fn touched_by(&self, state: &State, gate: &Gate, settings: &Settings) -> bool {
        let near = |value: f64, limit: f64| (value - limit).abs() < 1e-6 * limit.abs();
        (0..OXYGEN)
            .any(|k| settings.is_free(k, gate.altitude_km) && (near(state[k], self.0[k]) || near(state[k], self.1[k])))
    }
}

impl Estimate {
    pub const UNKNOWN: Self = Self { value: [f32::NAN; 6], sd: [f32::NAN; 6], data_percent: [0; 5] };

    /// From a state that is already confined. Of the covariance, the diagonal and the entry of Ti and Te/Ti are read.
    pub fn new(state: &State, covariance: &Matrix<5>, gate: &Gate, settings: &Settings) -> Self {
        let free: [f64; 5] = std::array::from_fn(|k| f64::from(u8::from(settings.is_free(k, gate.altitude_km))));
        let variance = |i: usize, j: usize| covariance[i][j] * free[i] * free[j];
        let (ti, ratio) = (state[TI], state[RATIO]);
        let te_variance = ratio * ratio * variance(TI, TI)
            + ti * ti * variance(RATIO, RATIO)
            + 2.0 * ti * ratio * variance(TI, RATIO);
        let variances = [
            variance(NE, NE) * DENSITY_UNIT_M3.powi(2),
            variance(TI, TI),
            te_variance,
            variance(VELOCITY, VELOCITY),
            variance(OXYGEN, OXYGEN),
            variance(RATIO, RATIO),
        ];
        Self {
            value: [state[NE] * DENSITY_UNIT_M3, ti, ti * ratio, state[VELOCITY], state[OXYGEN], ratio]
                .map(|value| value as f32),
            sd: variances.map(|variance| variance.max(0.0).sqrt() as f32),
            data_percent: [0; 5],
        }
    }
}

/// One gate at one time, after the filter.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    pub filtered: Estimate,
    pub ne_raw_m3: f32,
    pub chi2: f32,
    pub status: Status,
}

impl Cell {
    /// A gate with nothing to fit.
    pub fn unfitted(beam: &Beam, gate: usize) -> Self {
        let status = if beam.echo[gate] { Status::Echo } else { Status::NoData };
        Self { filtered: Estimate::UNKNOWN, ne_raw_m3: f32::NAN, chi2: f32::NAN, status }
    }
}

/// Twice the ion line's power. `density_step` is the change of Ne alone that would best fit this step's lags.
pub(super) fn raw_density_m3(gate: &Gate, state: &State, density_step: f64) -> f32 {
    let (debye, ratio) = (gate.debye(state), state[RATIO]);
    let power = state[NE] / ((1.0 + debye) * (1.0 + debye + ratio));
    let growth = 1.0 + debye / (1.0 + debye) + debye / (1.0 + debye + ratio);
    (2.0 * DENSITY_UNIT_M3 * power * (1.0 + growth * density_step / state[NE])) as f32
}

/// The gates that exist, from the lowest up.
pub(super) fn chain(gates: &[Gate]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..gates.len()).filter(|&gate| !gates[gate].altitude_km.is_nan()).collect();
    order.sort_by(|&a, &b| gates[a].altitude_km.total_cmp(&gates[b].altitude_km));
    order
}
