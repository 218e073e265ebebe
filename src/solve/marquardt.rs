//! Bounded Levenberg-Marquardt with a Gaussian prior, for a batch of problems in step.
//!
//! The cost is `J = (|z|^2 + chi^2) / 2`, where `z` is the departure from the prior in units of its deviations.
//! Steps are taken in `z`. Damping follows Nielsen's rule and bounds are held by an active set.

use super::dense::{Factor, Matrix, dot, gram};
use crate::error::Result;

/// The values that an evaluation of `n` parameters returns for each problem: the lower triangle, row by row, of
/// `[J r]' W [J r]`, with r = model - data. The last is chi^2, or what stands for it under a robust loss.
pub(crate) const fn normal_len(n: usize) -> usize {
    (n + 1) * (n + 2) / 2
}

/// The seam between the solver and a CPU kernel.
pub(crate) trait Evaluator {
    /// Fills `normals`, [`normal_len`] values a problem, for the listed problems at their `states`.
    fn evaluate(&mut self, problems: &[u32], states: &[f32], normals: &mut [f32]) -> Result<()>;
}

/// One parameter's prior, bounds and first value, in the evaluator's units. A deviation of zero fixes it at the mean.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parameter {
    pub mean: f64,
    pub sd: f64,
    pub lower: f64,
    pub upper: f64,
    pub start: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    pub max_iterations: usize,
    /// The first damping, which is added to the diagonal of the curvature A times `sqrt(diag A)`.
    pub damping: f64,
    /// Converged when the predicted and the achieved fall in J are both under the larger of these.
    pub tolerance: f64,
    pub relative_tolerance: f64,
    /// Take a step whose predicted fall is under the tolerance without evaluating it. For nearly linear problems.
    pub trust_last_step: bool,
    pub stall: Option<Stall>,
}

/// A fit that only creeps along a flat valley has converged too: when in a run of `steps` J has fallen by less than
/// `fall`, or than `share` of itself, times the runs so far. Early plateaus are thus crossed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stall {
    pub steps: usize,
    pub fall: f64,
    pub share: f64,
}

impl Options {
    /// `Options` in `shaders/marquardt.wgsl`, this file's twin.
    pub fn words(&self) -> [f32; 8] {
        let Stall { steps, fall, share } = self.stall.unwrap_or(Stall { steps: 0, fall: 0.0, share: 0.0 });
        let Self { max_iterations, damping, tolerance, relative_tolerance, trust_last_step, .. } = *self;
        [
            max_iterations as f64,
            damping,
            tolerance,
            relative_tolerance,
            trust_last_step.into(),
            steps as f64,
            fall,
            share,
        ]
        .map(|value| value as f32)
    }

    fn tolerance_at(&self, cost: f64) -> f64 {
        self.tolerance.max(self.relative_tolerance * cost)
    }
}

/// The state of one minimisation.
#[derive(Clone, Debug)]
pub(crate) struct Search<const N: usize> {
    mean: [f64; N],
    sd: [f64; N],
    lower_z: [f64; N],
    upper_z: [f64; N],
    z: [f64; N],
    trial_z: [f64; N],
    curvature: Matrix<N>,
    gradient: [f64; N],
    damping: f64,
    damping_growth: f64,
    predicted_fall: f64,
    /// J when the current run of steps began.
    earlier_cost: f64,
    /// J at the best state; infinite until an evaluation gives a number.
    pub cost: f64,
    /// Steps tried, rejected ones too.
    pub iterations: usize,
    pub converged: bool,
}

impl<const N: usize> Search<N> {
    pub fn new(parameters: [Parameter; N]) -> Self {
        let scaled = |p: &Parameter, x: f64| if p.sd > 0.0 { (x - p.mean) / p.sd } else { 0.0 };
        let z = parameters.map(|p| scaled(&p, p.start.max(p.lower).min(p.upper)));
        Self {
            mean: parameters.map(|p| p.mean),
            sd: parameters.map(|p| p.sd),
            lower_z: parameters.map(|p| scaled(&p, p.lower)),
            upper_z: parameters.map(|p| scaled(&p, p.upper)),
            z,
            trial_z: z,
            curvature: [[0.0; N]; N],
            gradient: [0.0; N],
            damping: 0.0,
            damping_growth: 2.0,
            predicted_fall: 0.0,
            earlier_cost: f64::INFINITY,
            cost: f64::INFINITY,
            iterations: 0,
            converged: false,
        }
    }

    fn unscaled(&self, z: &[f64; N]) -> [f64; N] {
        std::array::from_fn(|i| self.mean[i] + self.sd[i] * z[i])
    }

    /// The best state so far.
    pub fn state(&self) -> [f64; N] {
        self.unscaled(&self.z)
    }

    /// chi^2 at the best state.
    pub fn misfit(&self) -> f64 {
        2.0 * self.cost - dot(&self.z, &self.z)
    }

    /// The posterior covariance, without the damping. `None` if the state was never evaluated.
    pub fn covariance(&self) -> Option<Matrix<N>> {
        let scaled = gram(&Factor::new(self.curvature)?.inverse_root());
        Some(std::array::from_fn(|i| std::array::from_fn(|j| scaled[i][j] * self.sd[i] * self.sd[j])))
    }

    /// The change of one parameter alone that would best fit the data if there were no prior.
    pub fn step_wanted_by_data(&self, k: usize) -> f64 {
        self.sd[k] * (self.z[k] - self.gradient[k]) / (self.curvature[k][k] - 1.0)
    }

    /// Takes in the evaluation of the trial state. Returns whether there is another to evaluate.
    fn advance(&mut self, normal: &[f32], options: &Options) -> bool {
        let finite = normal.iter().fold(true, |all, value| all & value.is_finite());
        let misfit = if finite { f64::from(normal[normal_len(N) - 1]) } else { f64::INFINITY };
        let trial_cost = 0.5 * (misfit + dot(&self.trial_z, &self.trial_z));
        if self.cost.is_infinite() {
            if !finite {
                return false;
            }
            self.damping = options.damping;
            self.accept(trial_cost, normal);
        } else {
            self.iterations += 1;
            let fall = self.cost - trial_cost;
            let tolerance = options.tolerance_at(self.cost);
            self.converged = self.predicted_fall < tolerance && fall.abs() < tolerance;
            if fall > 0.0 {
                let gain = fall / self.predicted_fall.max(f64::MIN_POSITIVE);
                self.damping *= (1.0 - (2.0 * gain - 1.0).powi(3)).max(1.0 / 3.0);
                self.damping_growth = 2.0;
                self.accept(trial_cost, normal);
            } else {
                self.damp_more();
            }
            if let Some(stall) = options.stall.filter(|stall| self.iterations.is_multiple_of(stall.steps)) {
                self.converged |= self.earlier_cost - self.cost
                    < stall.fall.max(stall.share * self.cost) * (self.iterations / stall.steps) as f64;
                self.earlier_cost = self.cost;
            }
        }
        if self.converged || self.iterations >= options.max_iterations || !self.propose() {
            return false;
        }
        if options.trust_last_step && self.predicted_fall < options.tolerance_at(self.cost) {
            let step: [f64; N] = std::array::from_fn(|i| self.trial_z[i] - self.z[i]);
            self.gradient = std::array::from_fn(|i| self.gradient[i] + dot(&self.curvature[i], &step));
            (self.z, self.cost, self.converged) = (self.trial_z, self.cost - self.predicted_fall, true);
        }
        !self.converged
    }

    fn damp_more(&mut self) {
        self.damping *= self.damping_growth;
        self.damping_growth *= 2.0;
    }

    fn accept(&mut self, cost: f64, normal: &[f32]) {
        (self.z, self.cost) = (self.trial_z, cost);
        for i in 0..N {
            for (j, &value) in normal[i * (i + 1) / 2..][..=i].iter().enumerate() {
                let scaled = f64::from(value) * self.sd[i] * self.sd[j];
                (self.curvature[i][j], self.curvature[j][i]) = (scaled, scaled);
            }
            self.curvature[i][i] += 1.0;
            self.gradient[i] = f64::from(normal[N * (N + 1) / 2 + i]) * self.sd[i] + self.z[i];
        }
    }

    /// Sets the next trial state, damping more while f32 rounding leaves the model without a way downhill.
    fn propose(&mut self) -> bool {
        for _ in 0..12 {
            if let Some(step) = self.bounded_step() {
                let bend: f64 = (0..N).map(|i| step[i] * dot(&self.curvature[i], &step)).sum();
                self.predicted_fall = -dot(&self.gradient, &step) - 0.5 * bend;
                if self.predicted_fall >= 0.0 {
                    self.trial_z =
                        std::array::from_fn(|i| (self.z[i] + step[i]).clamp(self.lower_z[i], self.upper_z[i]));
                    return true;
                }
            }
            self.damp_more();
        }
        false
    }

    /// The damped step. A parameter that would cross a bound is held on it and the others are solved again.
    fn bounded_step(&self) -> Option<[f64; N]> {
        let mut held: [Option<f64>; N] = std::array::from_fn(|i| {
            let pressed =
                if self.gradient[i] > 0.0 { self.z[i] <= self.lower_z[i] } else { self.z[i] >= self.upper_z[i] };
            pressed.then_some(0.0)
        });
        loop {
            let mut matrix = self.curvature;
            let mut right = self.gradient.map(|g| -g);
            for (i, row) in matrix.iter_mut().enumerate() {
                row[i] += self.damping * row[i].sqrt();
            }
            for (i, step) in held.iter().enumerate().filter_map(|(i, step)| Some((i, (*step)?))) {
                for j in 0..N {
                    right[j] -= matrix[i][j] * step;
                    (matrix[i][j], matrix[j][i]) = (0.0, 0.0);
                }
                (matrix[i][i], right[i]) = (1.0, step);
            }
            let step = Factor::new(matrix)?.solve(right);
            // Hold the parameter that meets its bound first.
            let mut first: Option<(f64, usize, f64)> = None;
            for i in (0..N).filter(|&i| held[i].is_none()) {
                let allowed = step[i].clamp(self.lower_z[i] - self.z[i], self.upper_z[i] - self.z[i]);
                let share = allowed / step[i];
                if share < first.map_or(1.0, |first| first.0) {
                    first = Some((share, i, allowed));
                }
            }
            match first {
                Some((_, i, allowed)) => held[i] = Some(allowed),
                None => return Some(step),
            }
        }
    }
}

/// Runs every search to its end. Search `i` is problem `i` of the evaluator; finished ones drop out of the batch.
pub(crate) fn minimise<const N: usize>(
    searches: &mut [Search<N>],
    options: &Options,
    evaluator: &mut dyn Evaluator,
) -> Result<()> {
    let mut active: Vec<u32> = (0..searches.len() as u32).collect();
    let (mut states, mut normals) = (Vec::new(), Vec::new());
    while !active.is_empty() {
        states.clear();
        for &problem in &active {
            let search = &searches[problem as usize];
            states.extend(search.unscaled(&search.trial_z).map(|x| x as f32));
        }
        normals.resize(active.len() * normal_len(N), 0.0);
        evaluator.evaluate(&active, &states, &mut normals)?;
        let mut evaluated = normals.chunks(normal_len(N));
        active.retain(|&problem| {
            evaluated.next().is_some_and(|normal| searches[problem as usize].advance(normal, options))
        });
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rosenbrock's valley, whose minimum is at (1, 1).
    struct Valley;

    impl Evaluator for Valley {
        fn evaluate(&mut self, _: &[u32], states: &[f32], normals: &mut [f32]) -> Result<()> {
            for (x, normal) in states.chunks(2).zip(normals.chunks_mut(6)) {
                let rows = [[-20.0 * x[0], 10.0, 10.0 * (x[1] - x[0] * x[0])], [-1.0, 0.0, 1.0 - x[0]]];
                for (value, (i, j)) in normal.iter_mut().zip([(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)]) {
                    *value = rows.iter().map(|row| 1e4 * row[i] * row[j]).sum();
                }
            }
            Ok(())
        }
    }

    #[test]
    fn free_bounded_and_fixed_minima_are_found_in_one_batch() {
        let free = Parameter { mean: 0.0, sd: 100.0, lower: -9.0, upper: 9.0, start: -1.2 };
        let firsts = [free, Parameter { upper: 0.5, ..free }, Parameter { mean: 2.0, sd: 0.0, ..free }];
        let mut searches = firsts.map(|first| Search::new([first, free]));
        let options = Options {
            max_iterations: 100,
            damping: 3.0,
            tolerance: 1e-4,
            relative_tolerance: 0.0,
            trust_last_step: false,
            stall: None,
        };
        minimise(&mut searches, &options, &mut Valley).unwrap();
        for (search, expected) in searches.iter().zip([[1.0, 1.0], [0.5, 0.25], [2.0, 4.0]]) {
            assert!(search.converged);
            assert!(search.state().iter().zip(expected).all(|(x, e)| (x - e).abs() < 1e-3), "{:?}", search.state());
        }
    }
}
