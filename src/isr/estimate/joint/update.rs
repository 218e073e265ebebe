//! One step of one beam: Gauss-Newton on the whole profile, an evaluation at a time.

use std::sync::Arc;

use faer::Mat;
use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};

use super::basis::{Basis, from_logarithms, to_logarithms};
use super::dispersion::Dispersion;
use super::{Link, column, estimates, factor, first_variances, jumps, process_variances, raised, slopes};
use crate::error::Result;
use crate::isr::data::Status;
use crate::isr::estimate::{Cell, FILTER_LIMITS, raw_density_m3};
use crate::isr::frame::Beam;
use crate::isr::kernel::{Evaluation, NORMAL};
use crate::isr::plasma::{NE, State, VELOCITY};
use crate::isr::settings::Settings;
use crate::solve::dense::{Matrix, dot};

/// The iteration ends with a step that lowers the cost of the whole profile by less than this.
const TOLERANCE: f64 = 0.5;
const MAX_EVALUATIONS: usize = 30;

/// A Gauss-Newton step is shortened until no logarithm changes by more.
const LONGEST_STEP: f64 = 0.7;

fn predicted_precision(previous: Option<&Link>, noise: &[f64]) -> Result<Mat<f64>> {
    match previous {
        Some(link) => {
            let mut covariance = link.covariance().clone();
            noise.iter().enumerate().for_each(|(i, noise)| covariance[(i, i)] += noise);
            Ok(factor(&covariance)?.inverse())
        }
        None => Ok(Mat::from_fn(noise.len(), noise.len(), |i, j| if i == j { 1.0 / noise[i] } else { 0.0 })),
    }
}

/// One beam's update under way.
pub(super) struct Update<'a> {
    beam: &'a Beam,
    settings: &'a Settings,
    previous: Option<&'a Link>,
    /// What is added to the previous step's covariance, or the first prior; and the factors on its deviations.
    variances: [f64; 5],
    factors: [f64; 5],
    /// With this step's best evaluation taken in.
    dispersion: Dispersion,
    basis: Arc<Basis>,
    predicted: Vec<f64>,
    predicted_precision: Mat<f64>,
    /// The gates with data, and how many values each has.
    measured: Vec<(usize, usize)>,
    cells: Vec<Cell>,
    /// The best coefficients so far with their cost, and the step from there that is on trial.
    best: Vec<f64>,
    cost: f64,
    step: Vec<f64>,
    posterior: Option<Llt<f64>>,
    evaluations: usize,
    pub done: bool,
}

impl<'a> Update<'a> {
    pub fn new(beam: &'a Beam, previous: Option<&'a Link>, elapsed_s: f64, settings: &'a Settings) -> Result<Self> {
        let basis = previous.map_or_else(|| Arc::new(Basis::new(&beam.gates, settings)), |link| link.basis.clone());
        let size = basis.size();
        let variances = if previous.is_some() {
            process_variances(settings, elapsed_s)
        } else {
            first_variances(settings, elapsed_s)
        };
        let predicted = previous.map_or_else(|| vec![0.0; size], |link| link.mean.clone());
        Ok(Self {
            beam,
            settings,
            previous,
            variances,
            factors: [1.0; 5],
            dispersion: previous.map_or(Dispersion::NONE, |link| link.dispersion),
            predicted_precision: predicted_precision(previous, &raised(&basis, variances, [1.0; 5]))?,
            basis,
            best: predicted.clone(),
            predicted,
            measured: (0..beam.gates.len()).map(|gate| (gate, beam.points(gate))).filter(|gate| gate.1 > 0).collect(),
            cells: (0..beam.gates.len()).map(|gate| Cell::unfitted(beam, gate)).collect(),
            cost: f64::INFINITY,
            step: vec![0.0; size],
            posterior: None,
            evaluations: 0,
            done: false,
        })
    }

    fn trial(&self) -> Vec<f64> {
        self.best.iter().zip(&self.step).map(|(best, step)| best + step).collect()
    }

    /// Where the kernel evaluates each measured gate.
    pub fn evaluations(&self) -> Vec<Evaluation<'a>> {
        let states = self.basis.states(&self.trial());
        let evaluation = |&(gate, _): &(usize, usize)| Evaluation {
            problem: self.beam.problem(gate),
            state: FILTER_LIMITS.confine(&from_logarithms(&states[gate]), &self.beam.gates[gate], self.settings),
        };
        self.measured.iter().map(evaluation).collect()
    }

    /// Takes in the evaluation of the trial, and makes a Gauss-Newton step or halves the last.
    pub fn advance(&mut self, normals: &[[f32; NORMAL]]) -> Result<()> {
        let (trial, gates) = (self.trial(), &self.beam.gates);
        let states = self.basis.states(&trial);
        let (mut curvatures, mut gradients) = (vec![[[0.0; 5]; 5]; gates.len()], vec![[0.0; 5]; gates.len()]);
        let dispersion = self.previous.map_or(Dispersion::NONE, |link| link.dispersion);
        let weight = 1.0 / dispersion.factor();
        let (mut cells, mut misfit) = (self.cells.clone(), 0.0);
        for (&(index, points), normal) in
            self.measured.iter().zip(normals).filter(|(gate, _)| self.cells[gate.0].status != Status::PoorFit)
        {
            let (gate, entry) =
                (&gates[index], |i: usize, j: usize| f64::from(normal[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)]));
            if !normal.iter().all(|value| value.is_finite()) {
                cells[index].status = Status::PoorFit;
                continue;
            }
            let confined = FILTER_LIMITS.confine(&from_logarithms(&states[index]), gate, self.settings);
            let (slopes, held) = (slopes(&confined), to_logarithms(&confined));
            let curvature: Matrix<5> =
                std::array::from_fn(|i| std::array::from_fn(|j| weight * entry(i, j) * slopes[i] * slopes[j]));
            let gradient: State = std::array::from_fn(|k| weight * entry(5, k) * slopes[k]);
            // Beyond a limit the model goes on along its tangent, so the estimate stays unbiased near the limit.
            let beyond: State = std::array::from_fn(|k| {
                if self.settings.is_free(k, gate.altitude_km) { states[index][k] - held[k] } else { 0.0 }
            });
            let extended: State = std::array::from_fn(|k| gradient[k] + dot(&curvature[k], &beyond));
            misfit += weight * entry(5, 5) + dot(&gradient, &beyond) + dot(&extended, &beyond);
            (curvatures[index], gradients[index]) = (curvature, extended);
            cells[index] = Cell {
                ne_raw_m3: raw_density_m3(gate, &confined, -entry(5, NE) / entry(NE, NE)),
                chi2: (entry(5, 5) / points as f64) as f32,
                status: if FILTER_LIMITS.touched_by(&confined, gate, self.settings) {
                    Status::OnLimit
                } else {
                    Status::Good
                },
                ..cells[index]
            };
        }
        let departure: Vec<f64> =
            trial.iter().zip(&self.predicted).map(|(trial, predicted)| trial - predicted).collect();
        let mut gradient = (self.predicted_precision.as_ref() * column(&departure)).col_as_slice(0).to_vec();
        let cost = 0.5 * (misfit + gradient.iter().zip(&departure).map(|(a, b)| a * b).sum::<f64>());
        self.evaluations += 1;
        let mut converged = false;
        if cost > self.cost + TOLERANCE {
            self.step.iter_mut().for_each(|step| *step *= 0.5);
        } else {
            let mut curvature = Mat::zeros(trial.len(), trial.len());
            self.basis.add_curvature(&curvatures, &mut curvature);
            self.basis.add_gradient(&gradients, &mut gradient);
            let mut posterior = factor(&(&self.predicted_precision + &curvature))?;
            // The first evaluation is at the prediction, so its cost and gradient do not depend on the noise.
            while let Some((parameter, raise)) =
                (self.evaluations == 1).then(|| self.jump(&posterior, &gradient)).flatten()
            {
                self.factors[parameter] = raise;
                self.predict()?;
                posterior = factor(&(&self.predicted_precision + &curvature))?;
            }
            let posterior = self.posterior.insert(posterior);
            self.step = posterior.solve(column(&gradient)).col_as_slice(0).iter().map(|value| -value).collect();
            let predicted_fall = -0.5 * gradient.iter().zip(&self.step).map(|(a, b)| a * b).sum::<f64>();
            converged = predicted_fall < TOLERANCE;
            let shortening = (LONGEST_STEP / self.basis.largest_change(&self.step)).min(1.0);
            self.step.iter_mut().for_each(|step| *step *= shortening);
            if !converged && self.cost - cost < TOLERANCE {
                // Stuck on the kink at a limit, where the step overshoots.
                self.step.fill(0.0);
                converged = true;
            }
            self.dispersion = dispersion.after(&gradients, &curvatures);
            (self.best, self.cost, self.cells) = (trial, cost, cells);
        }
        if converged || self.evaluations >= MAX_EVALUATIONS.min(self.settings.max_iterations + 1) {
            self.conclude(converged)?;
        }
        Ok(())
    }

    fn predict(&mut self) -> Result<()> {
        self.predicted_precision =
            predicted_precision(self.previous, &raised(&self.basis, self.variances, self.factors))?;
        Ok(())
    }

    /// At the start only the velocity may jump: its background is zero, and the logarithms' are wide already.
    fn jump(&self, posterior: &Llt<f64>, gradient: &[f64]) -> Option<(usize, f64)> {
        let unraised = std::array::from_fn(|k| {
            if self.factors[k] == 1.0 && (self.previous.is_some() || k == VELOCITY) { self.variances[k] } else { 0.0 }
        });
        // Jumps come in runs. Noise that is known not to be as stated must show more, and most in the temperatures, which
        // rest on the lags' shape.
        let cost = |k: usize| {
            let doubt = |link: &Link| link.dispersion.factor().powi(if k == NE || k == VELOCITY { 1 } else { 2 });
            self.previous.map_or(1.0, |link| doubt(link) * if link.factors[k] > 1.0 { 0.2 } else { 1.0 })
        };
        jumps::best(
            &self.basis,
            unraised,
            std::array::from_fn(cost),
            &self.predicted_precision,
            posterior,
            column(gradient),
        )
    }

    /// Ends the iteration, unless gates fit poorly: then it starts again without the worst of them.
    fn conclude(&mut self, converged: bool) -> Result<()> {
        let used = |cell: &&mut Cell| matches!(cell.status, Status::Good | Status::OnLimit);
        let worst = self.cells.iter_mut().filter(used).map(|cell| cell.chi2).fold(0.0, f32::max);
        self.done = f64::from(worst) <= self.settings.max_chi2;
        if !self.done {
            let limit = (self.settings.max_chi2 as f32).max(0.25 * worst);
            self.cells
                .iter_mut()
                .filter(used)
                .filter(|cell| cell.chi2 >= limit)
                .for_each(|cell| cell.status = Status::PoorFit);
            (self.best, self.cost, self.evaluations) = (self.predicted.clone(), f64::INFINITY, 0);
            self.step.fill(0.0);
            self.factors = [1.0; 5];
            self.predict()?;
        } else if !converged {
            self.cells.iter_mut().filter(used).for_each(|cell| cell.status = Status::NotConverged);
            (self.best, self.posterior) = (self.predicted.clone(), None);
            self.step.fill(0.0);
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(Vec<Cell>, Link)> {
        let mean = self.trial();
        let covariance = self.posterior.map_or_else(|| factor(&self.predicted_precision), Ok)?.inverse();
        for (cell, estimate) in
            self.cells.iter_mut().zip(estimates(&self.basis, &mean, &covariance, &self.beam.gates, self.settings))
        {
            cell.filtered = estimate;
        }
        self.previous.inspect(|link| *link.covariance() = Mat::new());
        let mut packed = Vec::with_capacity(mean.len() * (mean.len() + 1) / 2);
        (0..mean.len()).for_each(|i| {
            packed.extend(self.predicted_precision.col_as_slice(i)[..=i].iter().map(|&value| value as f32))
        });
        Ok((
            self.cells,
            Link {
                basis: self.basis,
                mean,
                covariance: covariance.into(),
                predicted_precision: packed,
                factors: self.factors,
                dispersion: self.dispersion,
            },
        ))
    }
}
