//! Fits of single gates under a Gaussian prior: the `gated` estimator, and the update step of `bafim`.

use super::{Cell, Estimate, Filter, Input, Limits, Step, raw_density_m3};
use crate::error::Result;
use crate::isr::data::Status;
use crate::isr::frame::Beam;
use crate::isr::kernel::{self, Radar, Solution, Task};
use crate::isr::plasma::{NE, State, to_state};
use crate::isr::settings::Settings;
use crate::solve::dense::Matrix;
use crate::solve::marquardt::{Options, Parameter};

/// Those of GUISDAP's fitter.
const LIMITS: Limits = Limits([1e-5, 1.0, 0.01, -2e4, 0.0], [1e3, 2e4, 100.0, 2e4, 1.0]);

/// A state with independent deviations.
#[derive(Clone, Copy)]
pub(super) struct Prior {
    pub mean: State,
    pub sd: [f64; 5],
}

pub(super) struct Fit {
    pub cell: Cell,
    pub state: State,
    pub covariance: Matrix<5>,
}

/// A gate that has data, and how many values.
struct Measured {
    beam: usize,
    gate: usize,
    points: usize,
}

/// Fits every gate that has data. `priors` and the result are by beam and gate.
pub(super) fn fit_gates(
    radar: &Radar,
    beams: &[&Beam],
    priors: &[Vec<Prior>],
    limits: &Limits,
    options: &Options,
) -> Result<Vec<Vec<Option<Fit>>>> {
    let settings = radar.settings;
    let mut measured = Vec::new();
    for (index, beam) in beams.iter().enumerate() {
        let gates = (0..beam.gates.len()).map(|gate| Measured { beam: index, gate, points: beam.points(gate) });
        measured.extend(gates.filter(|gate| gate.points > 0));
    }
    let task = |&Measured { beam, gate, .. }: &Measured| {
        let (prior, problem) = (priors[beam][gate], beams[beam].problem(gate));
        let mean = limits.confine(&prior.mean, problem.gate, settings);
        let parameter = |k: usize| {
            let ((lower, upper), is_free) = (limits.of(k, problem.gate), settings.is_free(k, problem.gate.altitude_km));
            Parameter { mean: mean[k], sd: if is_free { prior.sd[k] } else { 0.0 }, lower, upper, start: mean[k] }
        };
        Task { problem, parameters: std::array::from_fn(parameter) }
    };
    let solutions = kernel::fit(radar, &measured.iter().map(task).collect::<Vec<_>>(), options)?;

    let mut fits: Vec<Vec<Option<Fit>>> = beams.iter().map(|beam| beam.gates.iter().map(|_| None).collect()).collect();
    for (Measured { beam, gate: index, points }, Solution { state, covariance, misfit, converged, density_step }) in
        measured.into_iter().zip(solutions)
    {
        let gate = &beams[beam].gates[index];
        let chi2 = misfit / points as f64;
        let status = match covariance {
            None => Status::NotConverged,
            _ if !converged => Status::NotConverged,
            _ if chi2 > settings.max_chi2 => Status::PoorFit,
            Some(covariance) if covariance[NE][NE] > state[NE] * state[NE] => Status::DensityUnknown,
            _ if limits.touched_by(&state, gate, settings) => Status::OnLimit,
            _ => Status::Good,
        };
        let cell = Cell {
            filtered: covariance
                .map_or(Estimate::UNKNOWN, |covariance| Estimate::new(&state, &covariance, gate, settings)),
            ne_raw_m3: raw_density_m3(gate, &state, density_step),
            chi2: chi2 as f32,
            status,
        };
        fits[beam][index] = Some(Fit { cell, state, covariance: covariance.unwrap_or_default() });
    }
    Ok(fits)
}

pub(in crate::isr) struct Gated;

impl Filter for Gated {
    type Link = ();
    const LINKS_STEPS: bool = false;

    fn update(radar: &Radar, beams: &[Input<()>]) -> Result<Vec<(Vec<Cell>, ())>> {
        let beams: Vec<&Beam> = beams.iter().map(|input| input.beam).collect();
        let sd = to_state(radar.settings.gated.prior_sd);
        let priors: Vec<Vec<Prior>> =
            beams.iter().map(|beam| beam.gates.iter().map(|gate| Prior { mean: gate.model, sd }).collect()).collect();
        let options = Options {
            max_iterations: radar.settings.max_iterations,
            damping: 10.0,
            tolerance: 2e-4,
            relative_tolerance: 2e-6,
            trust_last_step: false,
            stall: None,
        };
        let cells = |(beam, fits): (&&Beam, Vec<Option<Fit>>)| {
            (
                fits.iter()
                    .enumerate()
                    .map(|(gate, fit)| fit.as_ref().map_or(Cell::unfitted(beam, gate), |fit| fit.cell))
                    .collect(),
                (),
            )
        };
        Ok(beams.iter().zip(fit_gates(radar, &beams, &priors, &LIMITS, &options)?).map(cells).collect())
    }

    fn smooth(_: &Settings, _: &[Step<()>], _: &mut dyn FnMut(usize, &[Estimate])) {}

    fn bytes((): &()) -> usize {
        0
    }
}
