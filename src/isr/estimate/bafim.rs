//! The filter of Virtanen et al. (2021), whose equation numbers these are.
//!
//! Ordered gate by gate, the precision Omega of the correlation prior is a band of half-width 10. The gain of eq. 5 is
//! then `G = (I + Q Omega)^-1`, so filter and smoother are both linear in the number of gates.

use rayon::prelude::*;

use super::gated::{Prior, fit_gates};
use super::{Cell, Estimate, FILTER_LIMITS, Filter, Input, Step, chain};
use crate::error::Result;
use crate::isr::data::Status;
use crate::isr::frame::Beam;
use crate::isr::kernel::Radar;
use crate::isr::plasma::{Gate, NE, State, to_state};
use crate::isr::settings::Settings;
use crate::solve::banded::Band;
use crate::solve::dense::{Factor, Matrix, dot, gram};
use crate::solve::marquardt::Options;

/// The variance of a parameter that is fixed: a deviation of 0.001 in SI units.
const PINNED: [f64; 5] = [1e-28, 1e-6, 1e-6, 1e-6, 1e-6];

/// A density is clear if it is this many deviations; and it is judged with this many steps on either side.
const CLEAR_SIGMAS: f32 = 2.75;
const JUDGED_STEPS: usize = 30;

type Precision = Band<11>;

/// One gate's state and covariance.
#[derive(Clone, Copy, Debug)]
pub(in crate::isr) struct Gaussian {
    pub mean: State,
    pub covariance: Matrix<5>,
}

/// A [`Gaussian`] as it waits for the smoother.
#[derive(Clone, Copy)]
struct Packed([f32; 20]);

const fn packed_index(i: usize, j: usize) -> usize {
    5 + if i > j { i * (i + 1) / 2 + j } else { j * (j + 1) / 2 + i }
}

impl Packed {
    fn new(gaussian: &Gaussian) -> Self {
        let mut values = [0.0; 20];
        for i in 0..5 {
            values[i] = gaussian.mean[i] as f32;
            (0..=i).for_each(|j| values[packed_index(i, j)] = gaussian.covariance[i][j] as f32);
        }
        Self(values)
    }

    fn unpack(&self) -> Gaussian {
        let covariance = std::array::from_fn(|i| std::array::from_fn(|j| self.0[packed_index(i, j)].into()));
        Gaussian { mean: std::array::from_fn(|i| self.0[i].into()), covariance }
    }
}

/// The gates from the lowest up: their altitudes, and the correlation length of each parameter (eq. 34).
pub(in crate::isr) struct Column {
    pub altitudes_km: Vec<f64>,
    pub lengths_km: Vec<[f64; 5]>,
}

impl Column {
    fn new(gates: &[Gate], order: &[usize], settings: &Settings) -> Self {
        let lengths = |gate: &Gate| {
            let scale_km = gate.scale_height_km(settings.ion_masses_amu);
            settings.bafim.length_scale_heights.map(|length| length * scale_km)
        };
        let (altitudes_km, lengths_km) =
            order.iter().map(|&gate| (gates[gate].altitude_km, lengths(&gates[gate]))).unzip();
        Self { altitudes_km, lengths_km }
    }

    /// Omega of eq. 9, and `P^-1 x`. A first difference takes its variance from the lower gate and a second from the
    /// middle one, and a gate's width is the distance to the gate below, all as in the authors' code.
    fn precision(&self, fitted: &[Gaussian]) -> (Precision, Vec<f64>) {
        let count = fitted.len();
        let (mut precision, mut information) = (Band::zeros(5 * count), Vec::with_capacity(5 * count + 10));
        for (gate, fit) in fitted.iter().enumerate() {
            let diagonal = || {
                std::array::from_fn(|i| std::array::from_fn(|j| if i == j { 1.0 / fit.covariance[i][i] } else { 0.0 }))
            };
            let inverse = Factor::new(fit.covariance).map_or_else(diagonal, |factor| gram(&factor.inverse_root()));
            add_block(&mut precision, gate, &inverse);
            information.extend(inverse.iter().map(|row| dot(row, &fit.mean)));
            if count < 3 || gate + 1 == count {
                continue;
            }
            let width_km = (self.altitudes_km[gate.max(1)] - self.altitudes_km[gate.max(1) - 1]).max(0.1);
            for k in 0..5 {
                let (stiffness, weight) = ((self.lengths_km[gate][k] / width_km).powi(2), 1.0 / fit.covariance[k][k]);
                precision.add_stencil(5 * gate + k, 5, [1.0, -1.0], weight * stiffness / 2.0); // eq. 19
                if gate > 0 {
                    precision.add_stencil(
                        5 * (gate - 1) + k,
                        5,
                        [1.0, -2.0, 1.0],
                        weight * stiffness * stiffness / 8.0,
                    ); // eq. 20
                }
            }
        }
        (precision, information)
    }

    /// The profile smoothed in range, x' and the blocks of Sigma' (eq. 9 and 10).
    pub fn correlate(&self, fitted: &[Gaussian]) -> Vec<Gaussian> {
        let (precision, information) = self.precision(fitted);
        let Some(factor) = precision.factor() else { return fitted.to_vec() };
        let (mean, covariance) = (factor.solve(information), factor.inverse());
        mean.as_chunks()
            .0
            .iter()
            .enumerate()
            .map(|(gate, &mean)| Gaussian { mean, covariance: block(&covariance, gate) })
            .collect()
    }

    /// One step back of the smoother (eq. 6 and 7). `noise` is the diagonal of Q by gate.
    ///
    /// With `C = (Omega + Q^-1)^-1` the gain is `C Q^-1`, and eq. 7 becomes `P - Sigma' + C + G B G'`, where B is the
    /// later smoothed covariance. B is kept as one block a gate, as the authors keep it. The blocks of `G B G'` are the
    /// derivative of C's as `Q^-1 B Q^-1` is added to its inverse, so one more selected inversion gives them.
    pub fn step_back(
        &self,
        fitted: &[Gaussian],
        correlated: &[Gaussian],
        noise: &[[f64; 5]],
        later: &[Gaussian],
    ) -> Option<Vec<Gaussian>> {
        let (mut precision, mut pull) = self.precision(fitted);
        let mut largest_ratio: f64 = 1.0;
        for (index, pull) in pull.iter_mut().enumerate() {
            let (gate, k) = (index / 5, index % 5);
            precision.add(index, index, 1.0 / noise[gate][k]);
            *pull = (later[gate].mean[k] - correlated[gate].mean[k]) / noise[gate][k];
            largest_ratio = largest_ratio.max(later[gate].covariance[k][k] / noise[gate][k]);
        }
        let (mut nudged, nudge) = (precision.clone(), 1e-4 / largest_ratio);
        for (gate, (later, noise)) in later.iter().zip(noise).enumerate() {
            let inverse = noise.map(|variance| 1.0 / variance);
            add_block(
                &mut nudged,
                gate,
                &std::array::from_fn(|i| {
                    std::array::from_fn(|j| nudge * later.covariance[i][j] * inverse[i] * inverse[j])
                }),
            );
        }
        let factor = precision.factor()?;
        let (shift, c, c_nudged) = (factor.solve(pull), factor.inverse(), nudged.factor()?.inverse());
        let smoothed = |gate: usize| {
            let (fit, c, c_nudged) = (&fitted[gate], block(&c, gate), block(&c_nudged, gate));
            let entry = |i: usize, j: usize| {
                fit.covariance[i][j] - correlated[gate].covariance[i][j] + c[i][j] + (c[i][j] - c_nudged[i][j]) / nudge
            };
            Gaussian {
                mean: std::array::from_fn(|k| fit.mean[k] + shift[5 * gate + k]),
                covariance: std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))),
            }
        };
        Some((0..fitted.len()).map(smoothed).collect())
    }
}

fn add_block(band: &mut Precision, gate: usize, block: &Matrix<5>) {
    for (i, row) in block.iter().enumerate() {
        (i..5).for_each(|j| band.add(5 * gate + i, 5 * gate + j, row[j]));
    }
}

fn block(band: &Precision, gate: usize) -> Matrix<5> {
    std::array::from_fn(|i| std::array::from_fn(|j| band.at(5 * gate + i, 5 * gate + j)))
}

/// The deviations of the prediction (eq. 30 and 35): variances add.
pub(in crate::isr) fn predicted_sd(correlated: &Gaussian, process_noise: &State, elapsed_s: f64) -> [f64; 5] {
    std::array::from_fn(|k| (correlated.covariance[k][k] + process_noise[k] * process_noise[k] * elapsed_s).sqrt())
}

pub(in crate::isr) struct Bafim;

/// The gates from the lowest up, as fitted and then as smoothed in range.
pub(in crate::isr) struct Link {
    order: Vec<usize>,
    fitted: Vec<Packed>,
    correlated: Vec<Packed>,
}

fn unpack(packed: &[Packed]) -> Vec<Gaussian> {
    packed.iter().map(Packed::unpack).collect()
}

fn diagonal(variances: [f64; 5]) -> Matrix<5> {
    std::array::from_fn(|i| std::array::from_fn(|j| if i == j { variances[i] } else { 0.0 }))
}

impl Filter for Bafim {
    type Link = Link;

    fn update(radar: &Radar, inputs: &[Input<Link>]) -> Result<Vec<(Vec<Cell>, Link)>> {
        let settings = radar.settings;
        let (noise, first_sd) = (to_state(settings.bafim.process_noise), to_state(settings.bafim.first_sd));
        let predict = |&Input { beam, previous, elapsed_s }: &Input<Link>| {
            let prior = |earlier: &Gaussian| Prior { mean: earlier.mean, sd: predicted_sd(earlier, &noise, elapsed_s) };
            let first = prior(&Gaussian { mean: [0.0; 5], covariance: diagonal(first_sd.map(|sd| sd * sd)) });
            let mut priors: Vec<Prior> = beam.gates.iter().map(|gate| Prior { mean: gate.model, ..first }).collect();
            for (&gate, earlier) in previous.iter().flat_map(|link| link.order.iter().zip(&link.correlated)) {
                priors[gate] = prior(&earlier.unpack());
            }
            priors
        };
        let (beams, priors): (Vec<&Beam>, Vec<Vec<Prior>>) =
            inputs.par_iter().map(|input| (input.beam, predict(input))).unzip();
        let options = Options {
            max_iterations: settings.max_iterations,
            damping: 0.01,
            tolerance: 0.05,
            relative_tolerance: 1e-5,
            trust_last_step: true,
            stall: None,
        };
        let fits = fit_gates(radar, &beams, &priors, &FILTER_LIMITS, &options)?;

        let finish = |((beam, priors), fits): ((&&Beam, &Vec<Prior>), &Vec<Option<super::gated::Fit>>)| {
            let mut cells: Vec<Cell> = (0..beam.gates.len())
                .map(|gate| fits[gate].as_ref().map_or(Cell::unfitted(beam, gate), |fit| fit.cell))
                .collect();
            let order = chain(&beam.gates);
            let mut posterior = |index: usize| {
                let (gate, prior) = (&beam.gates[index], &priors[index]);
                let mut gaussian = match fits[index]
                    .as_ref()
                    .filter(|fit| matches!(fit.cell.status, Status::Good | Status::OnLimit | Status::DensityUnknown))
                {
                    Some(fit) => Gaussian { mean: fit.state, covariance: fit.covariance },
                    // A failed fit stays out of the filter: the gate keeps its prediction. One that found little plasma
                    // has not failed, and to leave it out would keep only the noise that adds to the density.
                    None => {
                        let (mean, covariance) =
                            (FILTER_LIMITS.confine(&prior.mean, gate, settings), diagonal(prior.sd.map(|sd| sd * sd)));
                        cells[index].filtered = Estimate::new(&mean, &covariance, gate, settings);
                        Gaussian { mean, covariance }
                    }
                };
                (0..5)
                    .filter(|&k| !settings.is_free(k, gate.altitude_km))
                    .for_each(|k| gaussian.covariance[k][k] = PINNED[k]);
                Packed::new(&gaussian)
            };
            let fitted: Vec<Packed> = order.iter().map(|&gate| posterior(gate)).collect();
            let correlated = Column::new(&beam.gates, &order, settings)
                .correlate(&unpack(&fitted))
                .iter()
                .map(Packed::new)
                .collect();
            (cells, Link { order, fitted, correlated })
        };
        Ok(beams.par_iter().zip(&priors).zip(&fits).map(finish).collect())
    }

    fn smooth(settings: &Settings, steps: &[Step<Link>], visit: &mut dyn FnMut(usize, &[Estimate])) {
        let Some(last) = steps.last() else { return };
        let (mut later, rates) = (unpack(&last.link.fitted), to_state(settings.bafim.process_noise));
        for (index, pair) in steps.windows(2).enumerate().rev() {
            let (Step { gates, link, .. }, elapsed_s) = (&pair[0], pair[1].elapsed_s);
            let fitted = unpack(&link.fitted);
            // The floor keeps Q invertible for a parameter that is fixed or constant.
            let variance =
                |fit: &Gaussian, k: usize| (rates[k] * rates[k] * elapsed_s).max(1e-6 * fit.covariance[k][k]);
            let noise: Vec<[f64; 5]> = fitted.iter().map(|fit| std::array::from_fn(|k| variance(fit, k))).collect();
            later = Column::new(gates, &link.order, settings)
                .step_back(&fitted, &unpack(&link.correlated), &noise, &later)
                .unwrap_or(fitted);
            let mut estimates = vec![Estimate::UNKNOWN; gates.len()];
            for (&gate, smoothed) in link.order.iter().zip(&later) {
                let state = FILTER_LIMITS.confine(&smoothed.mean, &gates[gate], settings);
                estimates[gate] = Estimate::new(&state, &smoothed.covariance, &gates[gate], settings);
            }
            visit(index, &estimates);
        }
    }

    /// A density that cannot be told from nothing is biased upward by its limit, and by the smoothing of a steep profile.
    /// A doubtful one is judged by its neighbours in time, or the gates that stay good would be those that noise has
    /// raised.
    fn judge(steps: &[Step<Link>], smoothed: &[Estimate]) -> Vec<Status> {
        let gates = steps[0].cells.len();
        let mut statuses = Vec::with_capacity(smoothed.len());
        for stretch in steps.chunk_by(|a, b| a.stretch == b.stretch) {
            let estimates = &smoothed[statuses.len()..][..stretch.len() * gates];
            let sigmas = |cell: usize| estimates[cell].value[NE] / estimates[cell].sd[NE];
            // By step and gate: how many earlier steps are clear.
            let mut clear = vec![0_u32; estimates.len() + gates];
            (0..estimates.len())
                .for_each(|cell| clear[cell + gates] = clear[cell] + u32::from(sigmas(cell) >= CLEAR_SIGMAS));
            for (index, step) in stretch.iter().enumerate() {
                let near = index.saturating_sub(JUDGED_STEPS)..stretch.len().min(index + JUDGED_STEPS + 1);
                let is_known = |gate: usize| {
                    let (own, clear) = (
                        sigmas(index * gates + gate),
                        clear[near.end * gates + gate] - clear[near.start * gates + gate],
                    );
                    own >= 2.0 * CLEAR_SIGMAS || (own >= 0.5 * CLEAR_SIGMAS && 2 * clear as usize > near.len())
                };
                statuses.extend(step.cells.iter().enumerate().map(|(gate, cell)| match cell.status {
                    Status::Good if !is_known(gate) => Status::DensityUnknown,
                    status => status,
                }));
            }
        }
        statuses
    }

    fn bytes(link: &Link) -> usize {
        link.order.len() * (size_of::<usize>() + 2 * size_of::<Packed>())
    }
}
