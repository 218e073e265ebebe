//! The kernel's benchmark: four layers seen from COSMIC-2's orbit.

use super::cpu::{CpuEvaluator, Workspace};
use super::gpu;
use super::task::{Run, Task, UNITS, state_of};
use crate::compute::Backend;
use crate::compute::trial::{Checked, Stopwatch, Trial, normal_check, worst};
use crate::error::Result;
use crate::occultation::model::{Layer, Ray, TECU, density_m3};
use crate::occultation::operator::{self, RADII, ROWS, column_end, first_column};
use crate::occultation::problem::Problem;
use crate::occultation::{Loss, Observable, Occultation, Settings};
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

/// Those of each task at its earlier layers, end to end.
pub(super) fn normal_equations(backend: &Backend, tasks: &[Task], settings: &Settings) -> Result<Vec<f32>> {
    if let Some(gpu) = backend.device() {
        return gpu::normal_equations(gpu, tasks, &Run::new(settings));
    }
    let states: Vec<f32> = tasks.iter().flat_map(|task| state_of(task.earlier)).map(|value| value as f32).collect();
    let (problems, mut normals) = (
        Vec::from_iter(tasks.iter().map(|task| task.problem)),
        vec![0.0; tasks.len() * normal_len(4 * settings.layers)],
    );
    let mut evaluator =
        CpuEvaluator { problems: &problems, huber_urad: settings.linear_beyond_urad(), workspace: Workspace::new() };
    evaluator.evaluate(&Vec::from_iter(0..tasks.len() as u32), &states, &mut normals).map(|()| normals)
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
    let trials = [(); STATES]
        .map(|()| LAYERS.map(|layer| Layer::from_array(layer.map(|value| value * random.uniform(0.9, 1.1)))));
    let tasks: Vec<Task> =
        trials.iter().cycle().take(size).map(|earlier| Task { problem: &problem, earlier }).collect();
    let (settings, mut normals) = (Settings { loss: Loss::Squares, ..Settings::default() }, Vec::new());
    stopwatch(&mut || normal_equations(backend, &tasks, &settings).map(|found| normals = found))?;

    let checks = trials.map(|layers| normal_check(&exact_rows(&problem, &layers)));
    let columns = |rows: usize| column_end(rows) - first_column(problem.whole_link);
    let products: usize = problem.rows.clone().map(|row| N * columns(row + 1) + normal_len(N)).sum();
    Ok(Checked {
        error: worst(normals.chunks(normal_len(N)).zip(checks.iter().cycle()).map(|(normal, check)| check(normal))),
        operations: (2 * products + GRADIENT_OPERATIONS * LAYERS.len() * columns(problem.rows.end)) as f64,
    })
}
