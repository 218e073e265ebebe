//! An iterated extended Kalman filter and RTS smoother on the whole profile.
//!
//! BAFIM applies its smoothness prior again at every step, which shrinks the variance without new data. Here smoothness
//! lives only in the first prior and in the process noise, so the error bars keep their meaning.

use std::sync::Arc;

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, MatRef, Side};
use rayon::prelude::*;

use super::basis::Basis;
use super::{Cell, Estimate, FILTER_LIMITS, Filter, Step, raw_density_m3};
use crate::error::{Error, Result};
use crate::isr::data::Status;
use crate::isr::frame::Beam;
use crate::isr::kernel::{Batch, NORMAL, Radar};
use crate::isr::plasma::{Gate, NE, State, to_state};
use crate::isr::settings::Settings;
use crate::solve::dense::{Matrix, dot};
use crate::solve::marquardt::Evaluator;

/// The iteration ends with a step that lowers the cost of the whole profile by less than this.
const TOLERANCE: f64 = 0.5;
const MAX_EVALUATIONS: usize = 30;

pub(in crate::isr) struct Joint;

pub(in crate::isr) struct Link {
    basis: Arc<Basis>,
    mean: Vec<f64>,
    /// The lower triangle, row by row.
    covariance: Vec<f64>,
}

impl Link {
    /// The covariance with `noise` added to its diagonal.
    fn covariance_plus(&self, noise: &[f64]) -> Mat<f64> {
        let size = self.mean.len();
        Mat::from_fn(size, size, |i, j| {
            self.covariance[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)] + if i == j { noise[i] } else { 0.0 }
        })
    }
}

fn factor(matrix: &Mat<f64>) -> Result<Llt<f64>> {
    matrix
        .llt(Side::Lower)
        .map_err(|_| Error::input("the filter's covariance is no longer positive: are the variances in m^-6?"))
}

fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

fn process_noise(basis: &Basis, settings: &Settings, elapsed_s: f64) -> Vec<f64> {
    basis.spread(to_state(settings.joint.process_noise).map(|rate| rate * rate * elapsed_s))
}

fn estimates(basis: &Basis, mean: &[f64], covariance: &Mat<f64>, gates: &[Gate], settings: &Settings) -> Vec<Estimate> {
    let parts = basis.states(mean).into_iter().zip(basis.gate_covariances(covariance.as_ref())).zip(gates);
    parts
        .map(|((state, covariance), gate)| {
            Estimate::new(&FILTER_LIMITS.confine(&state, gate, settings), &covariance, gate, settings)
        })
        .collect()
}

/// One beam's update under way.
struct Update<'a> {
    beam: &'a Beam,
    settings: &'a Settings,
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
    done: bool,
}

impl<'a> Update<'a> {
    fn new(beam: &'a Beam, previous: Option<&Link>, elapsed_s: f64, settings: &'a Settings) -> Result<Self> {
        let basis = previous.map_or_else(|| Arc::new(Basis::new(&beam.gates, settings)), |link| link.basis.clone());
        let (size, noise) = (basis.size(), process_noise(&basis, settings, elapsed_s));
        let (predicted, covariance) = match previous {
            Some(link) => (link.mean.clone(), link.covariance_plus(&noise)),
            None => {
                let first_sd = basis.spread(to_state(settings.joint.first_sd));
                (
                    vec![0.0; size],
                    Mat::from_fn(size, size, |i, j| if i == j { first_sd[i] * first_sd[i] + noise[i] } else { 0.0 }),
                )
            }
        };
        Ok(Self {
            beam,
            settings,
            basis,
            best: predicted.clone(),
            predicted,
            predicted_precision: factor(&covariance)?.inverse(),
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
    fn trial_states(&self) -> Vec<State> {
        let states = self.basis.states(&self.trial());
        self.measured
            .iter()
            .map(|&(gate, _)| FILTER_LIMITS.confine(&states[gate], &self.beam.gates[gate], self.settings))
            .collect()
    }

    /// Takes in the evaluation of the trial, and makes a Gauss-Newton step or halves the last.
    fn advance(&mut self, normals: &[[f32; NORMAL]]) -> Result<()> {
        let (trial, gates) = (self.trial(), &self.beam.gates);
        let states = self.basis.states(&trial);
        let (mut curvatures, mut gradients) = (vec![[[0.0; 5]; 5]; gates.len()], vec![[0.0; 5]; gates.len()]);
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
            let (curvature, gradient): (Matrix<5>, State) =
                (std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))), std::array::from_fn(|k| entry(5, k)));
            // Beyond a limit the model goes on along its tangent, so the estimate stays unbiased near the limit.
            let confined = FILTER_LIMITS.confine(&states[index], gate, self.settings);
            let beyond: State = std::array::from_fn(|k| {
                if self.settings.is_free(k, gate.altitude_km) { states[index][k] - confined[k] } else { 0.0 }
            });
            let extended: State = std::array::from_fn(|k| gradient[k] + dot(&curvature[k], &beyond));
            misfit += entry(5, 5) + dot(&gradient, &beyond) + dot(&extended, &beyond);
            (curvatures[index], gradients[index]) = (curvature, extended);
            cells[index] = Cell {
                ne_raw_m3: raw_density_m3(gate, &confined, -gradient[NE] / curvature[NE][NE]),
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
            let mut precision = self.predicted_precision.clone();
            self.basis.add_curvature(&curvatures, &mut precision);
            self.basis.add_gradient(&gradients, &mut gradient);
            let posterior = self.posterior.insert(factor(&precision)?);
            self.step = posterior.solve(column(&gradient)).col_as_slice(0).iter().map(|value| -value).collect();
            let predicted_fall = -0.5 * gradient.iter().zip(&self.step).map(|(a, b)| a * b).sum::<f64>();
            converged = predicted_fall < TOLERANCE;
            if !converged && self.cost - cost < TOLERANCE {
                // Stuck on the kink at a limit, where the step overshoots.
                self.step.fill(0.0);
                converged = true;
            }
            (self.best, self.cost, self.cells) = (trial, cost, cells);
        }
        if converged || self.evaluations >= MAX_EVALUATIONS.min(self.settings.max_iterations + 1) {
            self.conclude(converged);
        }
        Ok(())
    }

    /// Ends the iteration, unless gates fit poorly: then it starts again without the worst of them.
    fn conclude(&mut self, converged: bool) {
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
        } else if !converged {
            self.cells.iter_mut().filter(used).for_each(|cell| cell.status = Status::NotConverged);
            (self.best, self.posterior) = (self.predicted.clone(), None);
            self.step.fill(0.0);
        }
    }

    fn finish(mut self) -> Result<(Vec<Cell>, Link)> {
        let mean = self.trial();
        let covariance = self.posterior.map_or_else(|| factor(&self.predicted_precision), Ok)?.inverse();
        for (cell, estimate) in
            self.cells.iter_mut().zip(estimates(&self.basis, &mean, &covariance, &self.beam.gates, self.settings))
        {
            cell.filtered = estimate;
        }
        let mut packed = Vec::with_capacity(mean.len() * (mean.len() + 1) / 2);
        (0..mean.len()).for_each(|i| packed.extend(&covariance.col_as_slice(i)[..=i]));
        Ok((self.cells, Link { basis: self.basis, mean, covariance: packed }))
    }
}

impl Filter for Joint {
    type Link = Link;

    fn update(radar: &Radar, beams: &[(&Beam, Option<&Link>, f64)]) -> Result<Vec<(Vec<Cell>, Link)>> {
        let start = |&(beam, previous, elapsed_s): &(_, _, _)| Update::new(beam, previous, elapsed_s, radar.settings);
        let mut updates = beams.par_iter().map(start).collect::<Result<Vec<_>>>()?;
        let problems: Vec<_> =
            updates.iter().flat_map(|update| update.measured.iter().map(|gate| update.beam.problem(gate.0))).collect();
        let mut batch = Batch::new(radar, &problems);
        while updates.iter().any(|update| !update.done) {
            let (mut active, mut indices, mut states) = (Vec::new(), Vec::new(), Vec::new());
            let mut first = 0;
            for update in &mut updates {
                let count = update.measured.len();
                if !update.done {
                    states.extend(update.trial_states().as_flattened().iter().map(|&value| value as f32));
                    let start = indices.len();
                    indices.extend(first..first + count as u32);
                    active.push((update, start..indices.len()));
                }
                first += count as u32;
            }
            let mut normals = vec![[0.0; NORMAL]; indices.len()];
            batch.evaluate(&indices, &states, normals.as_flattened_mut())?;
            active.into_par_iter().try_for_each(|(update, range)| update.advance(&normals[range]))?;
        }
        updates.into_par_iter().map(Update::finish).collect()
    }

    /// With the gain `G = I - Q (P + Q)^-1`, the smoothed covariance is `G Q + G B G'`, where B is the next step's.
    fn smooth(settings: &Settings, steps: &[Step<Link>], visit: &mut dyn FnMut(usize, &[Estimate])) {
        let Some(Step { link: last, .. }) = steps.last() else { return };
        let size = last.mean.len();
        let (mut mean, mut covariance) = (last.mean.clone(), last.covariance_plus(&vec![0.0; size]));
        for (index, pair) in steps.windows(2).enumerate().rev() {
            let Step { gates, link, .. } = &pair[0];
            let noise = process_noise(&link.basis, settings, pair[1].elapsed_s);
            // The filter has factorised this same matrix.
            let Ok(predicted) = factor(&link.covariance_plus(&noise)) else { return };
            let precision = predicted.inverse();
            let gain = Mat::from_fn(size, size, |i, j| f64::from(u8::from(i == j)) - noise[i] * precision[(i, j)]);
            let change: Vec<f64> = mean.iter().zip(&link.mean).map(|(later, filtered)| later - filtered).collect();
            mean = (gain.as_ref() * column(&change))
                .col_as_slice(0)
                .iter()
                .zip(&link.mean)
                .map(|(shift, filtered)| filtered + shift)
                .collect();
            let mut half = covariance.as_ref() * gain.transpose();
            noise.iter().enumerate().for_each(|(i, noise)| half[(i, i)] += noise);
            covariance = gain.as_ref() * half.as_ref();
            visit(index, &estimates(&link.basis, &mean, &covariance, gates, settings));
        }
    }

    fn bytes(link: &Link) -> usize {
        size_of::<f64>() * (link.mean.len() + link.covariance.len())
    }
}
