//! By how much the lags' variances overstate what they tell.
//!
//! A receiver that is sampled faster than its band gives correlated lags. Their chi^2 is still near one, but parameters
//! scatter more than independent lags would allow: twice the variance, at EISCAT. That shows in the scatter of the gates
//! about the fitted profile, and would be taken for jumps.

use crate::isr::plasma::{OXYGEN, State};
use crate::solve::dense::Matrix;
use crate::solve::interpolate::median;

/// Of a standard normal variable.
const MEDIAN_OF_SQUARES: f64 = 0.455;

/// The running mean holds about this many values, and starts from one as if it had the second.
const REMEMBERED: f64 = 4000.0;
const ASSUMED: f64 = 30.0;

#[derive(Clone, Copy)]
pub(super) struct Dispersion {
    mean: f64,
    values: f64,
}

impl Dispersion {
    pub const NONE: Self = Self { mean: 1.0, values: ASSUMED };

    /// The factor on the variances.
    pub fn factor(self) -> f64 {
        self.mean.max(1.0)
    }

    /// Takes in a step's gradients and curvatures by gate, which had their variances multiplied by [`Self::factor`].
    pub fn after(self, gradients: &[State], curvatures: &[Matrix<5>]) -> Self {
        let gates = gradients.iter().zip(curvatures).filter(|(_, curvature)| curvature[0][0] > 0.0);
        let scores: Vec<f64> = gates
            .flat_map(|(gradient, curvature)| (0..OXYGEN).map(|k| gradient[k] * gradient[k] / curvature[k][k]))
            .collect();
        let (values, seen) = (self.values + scores.len() as f64, self.factor() * median(scores) / MEDIAN_OF_SQUARES);
        let share = 1.0 - self.values / values;
        // One wild step is no new level.
        let mean = self.mean + share * (seen.min(3.0 * self.factor()) - self.mean);
        if share > 0.0 { Self { mean, values: values.min(REMEMBERED) } } else { self }
    }
}
