//! `joint` against a plain Gaussian process. With only the velocity free the problem is all but linear, so the filter
//! and the smoother must give the posterior of one dense covariance over all times and gates.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat};

use crate::Backend;
use crate::isr::simulate::{Scenario, Scene};
use crate::isr::{Estimator, Field, Parameters, Settings, fit};

const STEPS: usize = 12;
const GATES: usize = 8;
const RUNS: u64 = 100;
const FIRST_SD_M_S: f64 = 100.0;
const WALK_M_S: f64 = 1.0;
const LENGTH_SCALE_HEIGHTS: f64 = 2.0;

#[test]
fn the_filter_and_the_smoother_give_a_dense_posterior() {
    let scenario = Scenario { scene: Scene::Composition, steps: STEPS, gates: GATES, beams: 1, ..Scenario::default() };
    let (mut run, truth) = scenario.run();
    // The mean of many runs, so that each gate's own fit is linear too.
    for seed in 1..RUNS {
        let (other, _) = Scenario { seed: scenario.seed + seed, ..scenario }.run();
        run.acf_re += &other.acf_re;
        run.acf_im += &other.acf_im;
    }
    for array in [&mut run.acf_re, &mut run.acf_im, &mut run.var_re, &mut run.var_im] {
        *array /= RUNS as f32;
    }
    // What is not fitted must be right.
    let backgrounds =
        [(0, &mut run.model_ne_m3), (1, &mut run.model_ti_k), (2, &mut run.model_te_k), (4, &mut run.model_o_fraction)];
    for (quantity, background) in backgrounds {
        *background = truth.plasma.map(|values| values[quantity].into());
    }
    let mut settings = Settings { echo_sigma: f64::INFINITY, max_chi2: 1e6, ..Settings::default() };
    settings.gated.prior_sd = [0.0, 0.0, 0.0, 1e4, 0.0];
    settings.joint.first_sd = [0.0, 0.0, 0.0, FIRST_SD_M_S, 0.0];
    settings.joint.process_noise = [0.0, 0.0, 0.0, WALK_M_S, 0.0];
    settings.joint.length_scale_heights[3] = LENGTH_SCALE_HEIGHTS;
    let by = |method| fit(&run, &Settings { method, ..settings.clone() }, &Backend::cpu()).unwrap();
    let measured = by(Estimator::Gated).smoothed.velocity_m_s;
    let Parameters { filtered, smoothed, adaptation, .. } = by(Estimator::Joint);

    // Height in the scale heights of eq. 33, by the trapezoidal rule.
    let scale_height_km = |gate: usize| {
        let at = (0, 0, gate);
        let mass_kg = 1.660_539e-27 * (30.5 - 14.5 * run.model_o_fraction[at]);
        let gravity = 9.82 * (6372.0 / (6372.0 + run.altitude_km[at])).powi(2);
        1e-3 * 1.380_649e-23 * (run.model_ti_k[at] + run.model_te_k[at]) / (2.0 * mass_kg * gravity)
    };
    let mut depths = vec![0.0];
    for gate in 1..GATES {
        let rise_km = run.altitude_km[(0, 0, gate)] - run.altitude_km[(0, 0, gate - 1)];
        depths.push(depths[gate - 1] + 0.5 * rise_km * (1.0 / scale_height_km(gate) + 1.0 / scale_height_km(gate - 1)));
    }
    // A random walk in time, with the steps that the filter chose, times a Matern 3/2 correlation in height.
    let walked = |step: usize| -> f64 {
        let factors = (0..=step).map(|step| f64::from(adaptation[(step, 0)].noise_factors[3]));
        factors.map(|factor| (factor * WALK_M_S).powi(2) * scenario.step_s).sum()
    };
    let prior = |a: usize, b: usize| {
        let distance = 3_f64.sqrt() * (depths[a % GATES] - depths[b % GATES]).abs() / LENGTH_SCALE_HEIGHTS;
        (FIRST_SD_M_S.powi(2) + walked(a.min(b) / GATES)) * (1.0 + distance) * (-distance).exp()
    };
    let index = |cell: usize| (cell / GATES, 0, cell % GATES);
    let noise = |cell: usize| {
        // A step is weighed by the factor that the steps before it found.
        let factor = (cell / GATES).checked_sub(1).map_or(1.0, |before| adaptation[(before, 0)].variance_factor);
        f64::from(factor * measured.sd[index(cell)].powi(2))
    };

    let check = |ours: &Field, steps_seen: usize, cells: std::ops::Range<usize>| {
        let count = steps_seen * GATES;
        let covariance = Mat::from_fn(count, count, |a, b| prior(a, b) + if a == b { noise(a) } else { 0.0 });
        let inverse = covariance.partial_piv_lu().inverse();
        let velocities_m_s = Col::from_fn(count, |cell| f64::from(measured.value[index(cell)]));
        for cell in cells {
            let cross = Col::from_fn(count, |other| prior(cell, other));
            let weights = &inverse * &cross;
            let mean_m_s = weights.transpose() * &velocities_m_s;
            let sd_m_s = (prior(cell, cell) - weights.transpose() * &cross).sqrt();
            let [value, sd] = [&ours.value, &ours.sd].map(|array| f64::from(array[index(cell)]));
            assert!((value - mean_m_s).abs() < 0.1 * sd_m_s, "{cell}: {value} for {mean_m_s} ± {sd_m_s}");
            assert!((sd / sd_m_s - 1.0).abs() < 0.002, "{cell}: {sd} for {sd_m_s}");
        }
    };
    for step in 0..STEPS {
        check(&filtered.velocity_m_s, step + 1, step * GATES..(step + 1) * GATES);
    }
    check(&smoothed.velocity_m_s, STEPS, 0..STEPS * GATES);
}
