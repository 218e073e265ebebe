//! An iterated extended Kalman filter and RTS smoother on the whole profile.
//!
//! BAFIM applies its smoothness prior again at every step, which shrinks the variance without new data. Here smoothness
//! lives only in the first prior and in the process noise, so the error bars keep their meaning.

mod basis;
mod dispersion;
mod jumps;
#[cfg(test)]
mod tests;
mod update;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use faer::linalg::solvers::Llt;
use faer::{Col, Mat, MatRef, Side};
use rayon::prelude::*;

use super::{Cell, Estimate, FILTER_LIMITS, Filter, Input, Step};
use crate::compute::Kernel;
use crate::error::{Error, Result};
use crate::isr::data::Adaptation;
use crate::isr::kernel::{self, Radar};
use crate::isr::plasma::{Gate, NE, OXYGEN, RATIO, State, TI, VELOCITY};
use crate::isr::settings::Settings;
use crate::solve::dense::Matrix;
use basis::{Basis, LOGARITHMS, from_logarithms};
use dispersion::Dispersion;
use update::Update;

/// The plasma that the settings' deviations are of; they grow and shrink with it. The start allows for a background
/// whose density is several times off.
const TYPICAL: [f64; 5] = [2e11, 1000.0, 2.0, 1.0, 1.0];
const TYPICAL_AT_START: [f64; 5] = [7e10, 1000.0, 2.0, 1.0, 1.0];

pub(in crate::isr) struct Joint;

pub(in crate::isr) struct Link {
    basis: Arc<Basis>,
    mean: Vec<f64>,
    /// The next step takes it; so it stays only at the end of a stretch, where the smoother starts.
    covariance: Mutex<Mat<f64>>,
    /// The inverse of the predicted covariance: its lower triangle, row by row.
    predicted_precision: Vec<f32>,
    /// What this step's process noise was multiplied by.
    factors: [f64; 5],
    dispersion: Dispersion,
}

impl Link {
    fn covariance(&self) -> MutexGuard<'_, Mat<f64>> {
        self.covariance.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn factor(matrix: &Mat<f64>) -> Result<Llt<f64>> {
    matrix
        .llt(Side::Lower)
        .map_err(|_| Error::input("the filter's covariance is no longer positive: are the variances in m^-6?"))
}

fn converted<A: Copy, B>(matrix: MatRef<A>, convert: impl Fn(A) -> B) -> Mat<B> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| convert(matrix[(i, j)]))
}

fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// By parameter, in logarithms.
fn process_variances(settings: &Settings, elapsed_s: f64) -> [f64; 5] {
    std::array::from_fn(|k| (settings.joint.process_noise[k] / TYPICAL[k]).powi(2) * elapsed_s)
}

/// Those of the start, with `elapsed_s` of the random walk.
fn first_variances(settings: &Settings, elapsed_s: f64) -> [f64; 5] {
    let walked = process_variances(settings, elapsed_s);
    std::array::from_fn(|k| (settings.joint.first_sd[k] / TYPICAL_AT_START[k]).powi(2) + walked[k])
}

fn raised(basis: &Basis, variances: [f64; 5], factors: [f64; 5]) -> Vec<f64> {
    basis.spread(std::array::from_fn(|k| variances[k] * factors[k] * factors[k]))
}

/// The derivative of each parameter by its element of the filter's state.
fn slopes(state: &State) -> State {
    std::array::from_fn(|k| if k < LOGARITHMS { state[k] } else { 1.0 })
}

fn estimates(basis: &Basis, mean: &[f64], covariance: &Mat<f64>, gates: &[Gate], settings: &Settings) -> Vec<Estimate> {
    // A minute's walk, so that a parameter without a first deviation has a prior too.
    let prior = first_variances(settings, 60.0);
    let estimate = |(index, (logarithms, covariance)): (usize, (State, Matrix<5>))| {
        let state = FILTER_LIMITS.confine(&from_logarithms(&logarithms), &gates[index], settings);
        let (slopes, unit) = (slopes(&state), basis.unit_variances[index]);
        let linear = std::array::from_fn(|i| std::array::from_fn(|j| covariance[i][j] * slopes[i] * slopes[j]));
        let [ne, ti, ratio, velocity, oxygen] =
            [NE, TI, RATIO, VELOCITY, OXYGEN].map(|k| (covariance[k][k], prior[k] * unit[k]));
        let te = (ti.0 + ratio.0 + 2.0 * covariance[TI][RATIO], ti.1 + ratio.1);
        Estimate {
            data_percent: [ne, ti, te, velocity, oxygen].map(|(left, prior)| (100.5 - 100.0 * left / prior) as u8),
            ..Estimate::new(&state, &linear, &gates[index], settings)
        }
    };
    basis.states(mean).into_iter().zip(basis.gate_covariances(covariance.as_ref())).enumerate().map(estimate).collect()
}

impl Filter for Joint {
    type Link = Link;

    const KERNEL: Kernel = kernel::EVALUATIONS;

    fn update(radar: &Radar, beams: &[Input<Link>]) -> Result<Vec<(Vec<Cell>, Link)>> {
        let started =
            beams.par_iter().map(|input| Update::new(input.beam, input.previous, input.elapsed_s, radar.settings));
        let mut updates = started.collect::<Result<Vec<_>>>()?;
        while updates.iter().any(|update| !update.done) {
            let (mut active, mut evaluations) = (Vec::new(), Vec::new());
            for update in updates.iter_mut().filter(|update| !update.done) {
                let start = evaluations.len();
                evaluations.extend(update.evaluations());
                active.push((update, start..evaluations.len()));
            }
            let normals = kernel::evaluate(radar, &evaluations)?;
            active.into_par_iter().try_for_each(|(update, range)| update.advance(&normals[range]))?;
        }
        updates.into_par_iter().map(Update::finish).collect()
    }

    /// With the gain `G = I - Q (P + Q)^-1`, the smoothed covariance is `G Q + G B G'`, where B is the next step's.
    fn smooth(settings: &Settings, steps: &[Step<Link>], visit: &mut dyn FnMut(usize, &[Estimate])) {
        let Some(Step { link: last, .. }) = steps.last() else { return };
        let (size, mut mean) = (last.mean.len(), last.mean.clone());
        // These sums have no cancellation, so f32 will do, and halves the cost.
        let mut covariance = converted(last.covariance().as_ref(), |value| value as f32);
        for (index, pair) in steps.windows(2).enumerate().rev() {
            let (Step { gates, link, .. }, later) = (&pair[0], &pair[1].link);
            let noise = raised(&link.basis, process_variances(settings, pair[1].elapsed_s), later.factors);
            let precision = |i: usize, j: usize| later.predicted_precision[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
            let gain = Mat::from_fn(size, size, |i, j| f32::from(u8::from(i == j)) - noise[i] as f32 * precision(i, j));
            let shift = &gain * Col::from_fn(size, |i| (mean[i] - link.mean[i]) as f32);
            mean = link.mean.iter().zip(shift.iter()).map(|(filtered, &shift)| filtered + f64::from(shift)).collect();
            let mut half = covariance.as_ref() * gain.transpose();
            noise.iter().enumerate().for_each(|(i, &noise)| half[(i, i)] += noise as f32);
            covariance = gain.as_ref() * half.as_ref();
            visit(index, &estimates(&link.basis, &mean, &converted(covariance.as_ref(), f64::from), gates, settings));
        }
    }

    fn adaptation(link: &Link) -> Adaptation {
        Adaptation {
            noise_factors: link.factors.map(|factor| factor as f32),
            variance_factor: link.dispersion.factor() as f32,
        }
    }

    fn bytes(link: &Link) -> usize {
        size_of_val(&*link.mean) + size_of_val(&*link.predicted_precision)
    }
}
