//! Fits of single gates under a Gaussian prior: the `gated` estimator, and the update step of `bafim`.

use super::{Cell, Estimate, Filter, Limits, Step, raw_density_m3};
use crate::error::Result;
use crate::isr::data::Status;
use crate::isr::frame::Beam;
use crate::isr::kernel::{Batch, Radar};
use crate::isr::plasma::{NE, State, to_state};
use crate::isr::settings::Settings;
use crate::solve::dense::Matrix;
use crate::solve::marquardt::{Options, Parameter, Search, minimise};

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

/// Fits every gate that has data. `priors` and the result are by beam and gate.
pub(super) fn fit_gates(
    radar: &Radar,
    beams: &[&Beam],
    priors: &[Vec<Prior>],
    limits: &Limits,
    options: &Options,
) -> Result<Vec<Vec<Option<Fit>>>> {
    let settings = radar.settings;
    let all = beams
        .iter()
        .enumerate()
        .flat_map(|(index, beam)| (0..beam.gates.len()).map(move |gate| (index, gate, beam.points(gate))));
    let measured: Vec<(usize, usize, usize)> = all.filter(|&(.., points)| points > 0).collect();
    let problems: Vec<_> = measured.iter().map(|&(beam, gate, _)| beams[beam].problem(gate)).collect();
    let search = |&(beam, gate, _): &(usize, usize, usize)| {
        let (prior, gate) = (priors[beam][gate], &beams[beam].gates[gate]);
        let mean = limits.confine(&prior.mean, gate, settings);
        Search::<5>::new(std::array::from_fn(|k| {
            let (lower, upper) = limits.of(k, gate);
            Parameter {
                mean: mean[k],
                sd: if settings.is_free(k, gate.altitude_km) { prior.sd[k] } else { 0.0 },
                lower,
                upper,
                start: mean[k],
            }
        }))
    };
    let mut searches: Vec<_> = measured.iter().map(search).collect();
    minimise(&mut searches, options, &mut Batch::new(radar, &problems))?;

    let mut fits: Vec<Vec<Option<Fit>>> = beams.iter().map(|beam| beam.gates.iter().map(|_| None).collect()).collect();
    for (&(beam, index, points), search) in measured.iter().zip(&searches) {
        let gate = &beams[beam].gates[index];
        let (state, covariance, chi2) = (search.state(), search.covariance(), search.misfit() / points as f64);
        let status = match covariance {
            None => Status::NotConverged,
            _ if !search.converged => Status::NotConverged,
            _ if chi2 > settings.max_chi2 => Status::PoorFit,
            Some(covariance) if covariance[NE][NE] > state[NE] * state[NE] => Status::DensityUnknown,
            _ if limits.touched_by(&state, gate, settings) => Status::OnLimit,
            _ => Status::Good,
        };
        let cell = Cell {
            filtered: covariance
                .map_or(Estimate::UNKNOWN, |covariance| Estimate::new(&state, &covariance, gate, settings)),
            ne_raw_m3: raw_density_m3(gate, &state, search.step_wanted_by_data(NE)),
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

    fn update(radar: &Radar, beams: &[(&Beam, Option<&()>, f64)]) -> Result<Vec<(Vec<Cell>, ())>> {
        let beams: Vec<&Beam> = beams.iter().map(|input| input.0).collect();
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
