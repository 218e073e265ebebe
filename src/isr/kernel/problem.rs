//! What goes through the seam between the estimators and the back ends, and what comes back.

use super::grid::{Grids, LagWeights};
use crate::compute::Backend;
use crate::isr::plasma::{Gate, OXYGEN, State};
use crate::isr::settings::Settings;
use crate::solve::dense::Matrix;
use crate::solve::marquardt::{Parameter, normal_len};

pub(in crate::isr) const NORMAL: usize = normal_len(5);

/// What every fit of a run shares.
pub(in crate::isr) struct Radar<'a> {
    pub settings: &'a Settings,
    pub backend: &'a Backend,
    pub grids: Grids,
}

impl<'a> Radar<'a> {
    pub fn new(weights: LagWeights, settings: &'a Settings, backend: &'a Backend) -> Self {
        Self { settings, backend, grids: Grids::new(weights) }
    }

    pub(super) fn fits_composition(&self, gate: &Gate) -> bool {
        self.settings.is_free(OXYGEN, gate.altitude_km)
    }
}

/// One gate at one time: the real parts of its lags and then the imaginary parts, and their inverse variances.
#[derive(Clone, Copy)]
pub(in crate::isr) struct Problem<'a> {
    pub gate: &'a Gate,
    pub values: &'a [f32],
    pub weights: &'a [f32],
}

/// A gate to be evaluated at a state.
pub(in crate::isr) struct Evaluation<'a> {
    pub problem: Problem<'a>,
    pub state: State,
}

/// A gate to be fitted. Each parameter starts at its mean.
pub(in crate::isr) struct Task<'a> {
    pub problem: Problem<'a>,
    pub parameters: [Parameter; 5],
}

pub(in crate::isr) struct Solution {
    pub state: State,
    /// `None` if no state could be evaluated.
    pub covariance: Option<Matrix<5>>,
    /// chi^2.
    pub misfit: f64,
    pub converged: bool,
    /// The change of Ne alone that would best fit the data if there were no prior.
    pub density_step: f64,
}
