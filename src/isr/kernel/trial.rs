//! The kernel's benchmark: gates of two ion species from 160 to 250 km, with 32 lags at 500 MHz.

use super::grid::LagWeights;
use super::problem::{Evaluation, Problem, Radar};
use crate::compute::Backend;
use crate::compute::trial::{Checked, Stopwatch, Trial, normal_check, worst};
use crate::error::Result;
use crate::isr::Settings;
use crate::isr::background::built_in;
use crate::isr::plasma::{Gate, bragg_rad_m};

pub(crate) const TRIAL: Trial = Trial {
    name: "isr",
    item: "Jacobian",
    batch_sizes: &[100, 1000, 10_000],
    has_shader: true,
    is_f64: false,
    tolerance: 1e-3,
    run,
};

const LAGS: usize = 32;
const GATES: usize = 7;

/// In the spectrum and its derivatives at one frequency, and in one point's share of the normal equations.
const SPECTRUM_OPERATIONS: usize = 585;
const POINT_OPERATIONS: usize = 49;

fn run(backend: &Backend, size: usize, stopwatch: &mut Stopwatch) -> Result<Checked> {
    let mut settings = Settings::default();
    settings.bafim.first_sd[4] = 0.1;
    let lags_s: Vec<f64> = (1..=LAGS).map(|lag| 20e-6 * lag as f64).collect();
    let radar = Radar::new(LagWeights::points(&lags_s), &settings, backend);
    let gates: [Gate; GATES] = std::array::from_fn(|index| {
        let altitude_km = 160.0 + 15.0 * index as f64;
        let [_, ti_k, te_k, o_fraction, _, collision_hz] = built_in(altitude_km);
        let model = [2.0, ti_k, te_k / ti_k, 50.0, o_fraction];
        Gate { altitude_km, bragg_rad_m: bragg_rad_m(500e6, 180.0), model, h_fraction: 0.0, collision_hz, place: None }
    });
    // Against no data, the residual is the model itself.
    let (values, weights) = (&vec![0.0; 2 * radar.grids.stride], &vec![1.0; 2 * radar.grids.stride]);
    let evaluation = |gate| Evaluation { problem: Problem { gate, values, weights }, state: gate.model };
    let (evaluations, mut normals) = (Vec::from_iter(gates.iter().cycle().take(size).map(evaluation)), Vec::new());
    stopwatch(&mut || super::evaluate(&radar, &evaluations).map(|found| normals = found))?;

    let scales = gates.each_ref().map(|gate| gate.scales(&gate.model, settings.ion_masses_amu, true));
    let checks = scales.each_ref().map(|scales| normal_check(&radar.grids.lags(scales)));
    let nodes: usize =
        scales.iter().map(|scales| radar.grids.get(radar.grids.choose(scales)).frequencies_rad_s.len()).sum();
    Ok(Checked {
        error: worst(normals.iter().zip(checks.iter().cycle()).map(|(normal, check)| check(normal))),
        operations: (2 * nodes * (SPECTRUM_OPERATIONS + 12 * LAGS) / GATES + 2 * LAGS * POINT_OPERATIONS) as f64,
    })
}
