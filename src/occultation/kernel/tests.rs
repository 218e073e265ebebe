use super::task::state_of;
use super::*;
use crate::occultation::model::{Layer, PHASE_PER_TEC, TABLE_1, TECU, density_m3};
use crate::occultation::problem::Problem;
use crate::occultation::tests::{noisy_batch, nudged, observe, ray};
use crate::occultation::{Settings, operator};
use crate::solve::marquardt::Search;
use crate::testing;

/// The f64 model's TEC, differenced over the problem's fitted bins.
fn binned_urad(problem: &Problem, layers: &[Layer]) -> Vec<f64> {
    let edge = |edge| problem.edge_height_km(edge);
    let tec = |index| ray(edge(index), problem.orbit_height_km, problem.whole_link).tec_m2(layers);
    problem
        .rows
        .clone()
        .map(|row| 1e3 * PHASE_PER_TEC * (tec(row) - tec(row + 1)) / (edge(row) - edge(row + 1)))
        .collect()
}

/// The shared operator applied in f64: the function whose Jacobian the fast paths give.
fn discrete_urad(problem: &Problem, layers: &[Layer]) -> Vec<f64> {
    let density = |radius: &f64| {
        density_m3(layers, problem.orbit_height_km + problem.orbit_radius_km * (radius - 1.0)) / UNITS[0]
    };
    let columns =
        || operator::matrix(problem.whole_link).chunks(operator::ROWS).zip(operator::RADII.iter().map(density));
    problem.rows.clone().map(|row| columns().map(|(column, density)| f64::from(column[row]) * density).sum()).collect()
}

fn normal_equations(backend: &Backend, problem: &Problem, layers: &[Layer], huber_urad: f32) -> Vec<f32> {
    let settings = Settings { layers: layers.len(), huber_urad: huber_urad.into(), ..Settings::default() };
    trial::normal_equations(backend, &[Task { problem, earlier: layers }], &settings).unwrap()
}

#[test]
fn both_fast_paths_match_the_f64_model_on_table_1() {
    let backends = testing::backends();
    let settings = Settings { max_height_km: 1500.0, ..Settings::default() };
    for (orbit_km, whole_link) in [(550.0, false), (550.0, true), (800.0, false), (800.0, true), (1400.0, true)] {
        for layers in (1..=5).map(|count| &TABLE_1[..count]) {
            let mut problem = Problem::new(&observe(layers, orbit_km, whole_link), &settings).unwrap();
            for (row, bending) in problem.rows.clone().zip(binned_urad(&problem, layers)) {
                (problem.bending_urad[row], problem.weight[row]) = (bending as f32, 1.0);
            }
            for backend in &backends {
                let squares = *normal_equations(backend, &problem, layers, 1e15).last().unwrap();
                let rms_urad = (squares / problem.rows.len() as f32).sqrt();
                assert!(rms_urad < 0.1, "{backend}, {} layers, {orbit_km} km: {rms_urad}", layers.len());
            }
        }
    }
}

#[test]
fn the_normal_equations_of_both_fast_paths_match_finite_differences() {
    let (layers, n, huber_urad) = (&TABLE_1[..4], 16, 20.0);
    for (orbit_km, whole_link) in [(550.0, true), (800.0, false)] {
        let problem = Problem::new(&observe(&TABLE_1[..1], orbit_km, whole_link), &Settings::default()).unwrap();
        let derivative = |index: usize| -> Vec<f64> {
            let (layer, k) = (layers[index / 4], index % 4);
            let [up, down] = [1e-7, -1e-7].map(|share| discrete_urad(&problem, &[nudged(layer, k, share)]));
            up.iter().zip(down).map(|(up, down)| (up - down) * UNITS[k] / (2e-7 * layer.to_array()[k])).collect()
        };
        let mut columns: Vec<Vec<f64>> = (0..n).map(derivative).collect();
        let observed = &problem.bending_urad[problem.rows.clone()];
        columns.push(
            binned_urad(&problem, layers).iter().zip(observed).map(|(model, &data)| model - f64::from(data)).collect(),
        );
        let weight = |bin: usize| {
            f64::from(problem.weight[problem.rows.start + bin]) * f64::min(1.0, huber_urad / columns[n][bin].abs())
        };
        let product = |i: usize, j: usize| {
            (0..problem.rows.len()).map(|bin| weight(bin) * columns[i][bin] * columns[j][bin]).sum::<f64>()
        };
        for backend in testing::backends() {
            let normal = normal_equations(&backend, &problem, layers, huber_urad as f32);
            for (i, j) in (0..=n).flat_map(|i| (0..=i.min(n - 1)).map(move |j| (i, j))) {
                let error =
                    (f64::from(normal[i * (i + 1) / 2 + j]) - product(i, j)) / (product(i, i) * product(j, j)).sqrt();
                assert!(error.abs() < 1e-3, "{backend}: entry {i}, {j} is off by {error}");
            }
        }
    }
}

#[test]
fn an_eccentric_orbit_is_allowed_for() {
    let layers = &TABLE_1[..4];
    let mut occultation = observe(layers, 540.0, true);
    occultation.orbit_height_km =
        occultation.impact_height_km.iter().map(|height| 540.0 + 0.03 * (540.0 - height)).collect();
    let geometry = occultation.impact_height_km.iter().zip(&occultation.orbit_height_km);
    occultation.values = geometry.map(|(&height, &orbit)| ray(height, orbit, true).tec_m2(layers) / TECU).collect();
    let mut problem = Problem::new(&occultation, &Settings::default()).unwrap();
    let misfit =
        |backend: &Backend, problem: &Problem| *normal_equations(backend, problem, layers, 1e15).last().unwrap();
    let allowed = testing::backends().iter().map(|backend| misfit(backend, &problem)).fold(0.0, f32::max);
    problem.eccentric_urad.fill(0.0);
    assert!(allowed < 0.05 * misfit(&Backend::cpu(), &problem), "{allowed}");
}

#[test]
fn the_device_describes_a_fit_as_the_cpu_does_in_f64() {
    let Some(backend) = testing::gpu() else { return };
    for layers in [1, 4, 5] {
        let settings = Settings { layers, ..Settings::default() };
        let problems: Vec<Problem> =
            noisy_batch(4).iter().map(|occultation| Problem::new(occultation, &settings).unwrap()).collect();
        let (tasks, run) =
            (Vec::from_iter(problems.iter().map(|problem| Task { problem, earlier: &[] })), Run::new(&settings));
        for (problem, theirs) in problems.iter().zip(fit(&tasks, &run, &backend).unwrap()) {
            let ours = match layers {
                1 => described::<4>(problem, &theirs.layers, &run),
                4 => described::<16>(problem, &theirs.layers, &run),
                _ => described::<20>(problem, &theirs.layers, &run),
            };
            let numbers = |fit: &Fit| {
                let values =
                    [fit.peak_m3, fit.peak_km, fit.vtec_tecu].into_iter().flat_map(|value| [value.mean, value.sd]);
                let curves = fit.density[30..100].iter().chain(&fit.density_sd[30..100]).map(|&value| f64::from(value));
                values.chain([fit.unobserved_tecu, fit.thickness_km, fit.top_m3]).chain(curves).collect::<Vec<f64>>()
            };
            for (index, (theirs, ours)) in numbers(&theirs).into_iter().zip(numbers(&ours)).enumerate() {
                assert!((theirs / ours - 1.0).abs() < 0.01, "{layers} layers, number {index}: {theirs} for {ours}");
            }
            assert!(
                theirs.converged
                    && theirs.residual_urad.iter().zip(&ours.residual_urad).all(|(a, b)| (a - b).abs() < 0.02)
            );
        }
    }
}

fn described<const N: usize>(problem: &Problem, layers: &[Layer], run: &Run) -> Fit {
    let state: Vec<f64> = state_of(layers).collect();
    let fixed =
        |k: usize| crate::solve::marquardt::Parameter { mean: state[k], sd: 0.0, lower: 0.0, upper: 0.0, start: 0.0 };
    describe::describe(problem, &Search::<N>::new(std::array::from_fn(fixed)), run, &mut Workspace::new())
}
