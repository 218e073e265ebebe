//! The kernel's benchmark: four layers seen from COSMIC-2's orbit.

use super::cpu::{CpuEvaluator, Workspace};
use super::gpu::GpuEvaluator;
use super::model::{Layer, Ray, TECU, density_m3};
use super::operator::{self, RADII, ROWS, column_end, first_column};
use super::problem::Problem;
use super::solve::UNITS;
use super::{Observable, Occultation, Settings};
use crate::compute::Backend;
use crate::compute::trial::{Checked, Stopwatch, Trial, normal_check, worst};
use crate::error::Result;
use crate::random::Random;
use crate::solve::marquardt::{Evaluator, normal_len};

pub(crate) const TRIAL: Trial = Trial {
    name: "occultation",
    item: "Jacobian",
    batch_sizes: &[16, 256, 4096],
    has_shader: true,
    is_f64: false,
    tolerance: 1e-3,
    run,
};

const LAYERS: [[f64; 4]; 4] =
    [[8e11, 320.0, 50.0, 0.15], [3e11, 220.0, 30.0, 0.05], [5e10, 150.0, 15.0, 0.05], [1e11, 500.0, 120.0, 0.5]];
const N: usize = 4 * LAYERS.len();
const ORBIT_KM: f64 = 550.0;

/// Different states that a batch repeats. An odd count shows up a kernel that mixes its problems.
const STATES: usize = 7;

/// In one layer's derivatives at one height.
const GRADIENT_OPERATIONS: usize = 84;

/// The weighted Jacobian and residual of each bin, in f64.
fn exact_rows(problem: &Problem, layers: &[Layer]) -> Vec<[f64; N + 1]> {
    let mut rows = vec![[0.0; N + 1]; problem.rows.len()];
    for (weights, radius) in operator::matrix(problem.whole_link).chunks(ROWS).zip(RADII.iter()) {
        let height_km = problem.orbit_height_km + problem.orbit_radius_km * (radius - 1.0);
        let gradients = layers.iter().flat_map(|layer| layer.gradient(height_km).into_iter().zip(UNITS));
        let values: Vec<f64> =
            gradients.map(|(value, unit)| value * unit).chain([density_m3(layers, height_km)]).collect();
        for (row, &weight) in rows.iter_mut().zip(&weights[problem.rows.clone()]) {
            row.iter_mut().zip(&values).for_each(|(sum, value)| *sum += f64::from(weight) * value / UNITS[0]);
        }
    }
    for (row, bin) in rows.iter_mut().zip(problem.rows.clone()) {
        row[N] -= f64::from(problem.bending_urad[bin]);
        *row = row.map(|value| value * f64::from(problem.weight[bin]).sqrt());
    }
    rows
}

fn run(backend: &Backend, size: usize, stopwatch: &mut Stopwatch) -> Result<Checked> {
    let tec = |&impact_height_km: &f64| {
        let ray = Ray { radius_km: 6371.0, impact_height_km, orbit_height_km: ORBIT_KM, whole_link: false };
        ray.tec_m2(&LAYERS.map(Layer::from_array)) / TECU
    };
    let heights_km: Vec<f64> = (50..275).map(|step| 2.0 * f64::from(step)).collect();
    let values = heights_km.iter().map(tec).collect();
    let occultation = Occultation::new("trial", Observable::CalibratedTec, ORBIT_KM, heights_km, values);
    let (problem, mut random) = (Problem::new(&occultation, &Settings::default())?, Random::new(1, 0));
    let trials = [(); STATES].map(|()| LAYERS.map(|layer| layer.map(|value| value * random.uniform(0.9, 1.1))));
    let packed = |layer: &[f64; 4]| [0, 1, 2, 3].map(|k| (layer[k] / UNITS[k]) as f32);
    let states: Vec<f32> = trials.iter().cycle().take(size).flatten().flat_map(packed).collect();

    let (problems, indices, huber_urad) = (&vec![&problem; size], Vec::from_iter(0..size as u32), 1e9);
    let mut evaluator: Box<dyn Evaluator> = match backend.device() {
        Some(gpu) => Box::new(GpuEvaluator::new(gpu, problems, LAYERS.len(), huber_urad)?),
        None => Box::new(CpuEvaluator { problems, huber_urad, workspace: Workspace::new() }),
    };
    let mut normals = vec![0.0; size * normal_len(N)];
    stopwatch(&mut || evaluator.evaluate(&indices, &states, &mut normals))?;

    let checks = trials.map(|layers| normal_check(&exact_rows(&problem, &layers.map(Layer::from_array))));
    let columns = |rows: usize| column_end(rows) - first_column(problem.whole_link);
    let products: usize = problem.rows.clone().map(|row| N * columns(row + 1) + normal_len(N)).sum();
    Ok(Checked {
        error: worst(normals.chunks(normal_len(N)).zip(checks.iter().cycle()).map(|(normal, check)| check(normal))),
        operations: (2 * products + GRADIENT_OPERATIONS * LAYERS.len() * columns(problem.rows.end)) as f64,
    })
}
