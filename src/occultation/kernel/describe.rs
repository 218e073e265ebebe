//! From fitted layers to their covariance, the profile and its peak. `shaders/profile.wgsl` is the twin.

use super::cpu::{MAX_PARAMETERS, Workspace, fill_gradient};
use super::task::{CONTENT_TECU, Fit, Levels, Run, UNITS, Value, layers_of, state_of};
use crate::compute::simd::{Simd, SimdFloat, lanes, load, splat, store, vectorised};
use crate::occultation::model::{Layer, density_m3};
use crate::occultation::operator::DENSITY_UNIT_M3;
use crate::occultation::problem::Problem;
use crate::solve::dense::Factor;
use crate::solve::marquardt::Search;

/// The density in the kernels' unit, and its gradient with one padded row a parameter.
fn evaluate(levels: &Levels, state: &[f32]) -> (Vec<f32>, Vec<f32>) {
    let stride = levels.padded_km.len();
    let (mut density, mut gradient) = (vec![0.0; levels.count], vec![0.0; state.len() * stride]);
    for (layer, rows) in state.as_chunks().0.iter().zip(gradient.chunks_mut(4 * stride)) {
        vectorised!(simd => fill_gradient(simd, *layer, &levels.padded_km, rows, stride));
        density.iter_mut().zip(&*rows).for_each(|(sum, shape)| *sum += layer[0] * shape);
    }
    (density, gradient)
}

/// In the kernels' unit.
pub(in crate::occultation) fn densities(levels: &Levels, layers: &[Layer]) -> Vec<f32> {
    evaluate(levels, &state_of(layers).map(|value| value as f32).collect::<Vec<_>>()).0
}

/// The lower triangle of J' W J. Its sums are in f64, since f32 loses the weak directions.
#[inline(always)]
fn curvature(
    problem: &Problem,
    workspace: &Workspace,
    n: usize,
    huber_urad: f32,
) -> [[f64; MAX_PARAMETERS]; MAX_PARAMETERS] {
    const LANES: usize = 8;
    let rows = problem.rows.clone();
    let root = |row: usize| (problem.weight[row] * huber_urad / workspace.bending[n][row].abs().max(huber_urad)).sqrt();
    let (roots, stride): (Vec<f32>, _) = (rows.clone().map(root).collect(), rows.len().next_multiple_of(LANES));
    let mut weighted = vec![0.0; n * stride];
    for (weighted, column) in weighted.chunks_mut(stride).zip(&workspace.bending) {
        for ((weighted, value), root) in weighted.iter_mut().zip(&column[rows.clone()]).zip(&roots) {
            *weighted = f64::from(*value) * f64::from(*root);
        }
    }
    let mut products = [[0.0; MAX_PARAMETERS]; MAX_PARAMETERS];
    for (i, left) in weighted.chunks(stride).enumerate() {
        for (product, right) in products[i].iter_mut().zip(weighted.chunks(stride)).take(i + 1) {
            let mut sums = [0.0; LANES];
            for (left, right) in left.as_chunks::<LANES>().0.iter().zip(right.as_chunks::<LANES>().0) {
                for lane in 0..LANES {
                    sums[lane] += left[lane] * right[lane];
                }
            }
            *product = sums.iter().sum();
        }
    }
    products
}

/// Linearises at a state, and returns [`curvature`].
fn linearise(
    problem: &Problem,
    state: &[f32],
    run: &Run,
    workspace: &mut Workspace,
) -> [[f64; MAX_PARAMETERS]; MAX_PARAMETERS] {
    workspace.linearise(problem, state);
    vectorised!(_ => curvature(problem, workspace, state.len(), run.settings.linear_beyond_urad()))
}

fn rows_of(root: &[f64]) -> impl Iterator<Item = &[f64]> {
    (1..).map_while(|length: usize| root.get(length * (length - 1) / 2..length * (length + 1) / 2))
}

fn deviation(root: &[f64], gradient: &[f64]) -> f64 {
    rows_of(root).map(|row| row.iter().zip(gradient).map(|(a, b)| a * b).sum::<f64>().powi(2)).sum::<f64>().sqrt()
}

/// The deviation at each level, from a gradient with one padded row a parameter.
#[inline(always)]
fn deviations<S: Simd>(simd: S, root: &[f64], gradient: &[f32], stride: usize) -> Vec<f32> {
    let (root, mut sd): (Vec<f32>, _) = (root.iter().map(|&weight| weight as f32).collect(), vec![0.0; stride]);
    for level in (0..stride).step_by(lanes(simd)) {
        let mut variance = splat(simd, 0.0);
        for i in 0..gradient.len() / stride {
            let mut sum = splat(simd, 0.0);
            for (j, &weight) in root[i * (i + 1) / 2..][..=i].iter().enumerate() {
                sum = load(simd, gradient, j * stride + level).mul_add(weight, sum);
            }
            variance = sum.mul_add(sum, variance);
        }
        store(simd, variance.sqrt(), &mut sd, level);
    }
    sd
}

pub(super) fn describe<const N: usize>(
    problem: &Problem,
    search: &Search<N>,
    run: &Run,
    workspace: &mut Workspace,
) -> Fit {
    let state = search.state().map(|value| value as f32);
    let products = linearise(problem, &state, run, workspace);
    let prior = |k: usize| (UNITS[k % 4] / run.settings.background_sd[k % 4]).powi(2);
    let precision = std::array::from_fn(|i| {
        std::array::from_fn(|j| products[i.max(j)][i.min(j)] + if i == j { prior(i) } else { 0.0 })
    });
    let root = Factor::<N>::new(precision).map_or([[f64::NAN; N]; N], |factor| factor.inverse_root());
    let root = root.iter().enumerate().flat_map(|(i, row)| &row[..=i]).copied().collect();
    Fit {
        cost: search.cost,
        iterations: search.iterations,
        converged: search.converged,
        residual_urad: workspace.bending[N][problem.rows.clone()].to_vec(),
        ..profile(layers_of(search.state()), &state, root, problem.window_km(), run)
    }
}

/// All of a fit but its course and its residuals.
fn profile(layers: Vec<Layer>, state: &[f32], root: Vec<f64>, (bottom_km, top_km): (f64, f64), run: &Run) -> Fit {
    let (density, gradient) = evaluate(&run.output, state);
    let mut density_sd = vectorised!(simd => deviations(simd, &root, &gradient, run.output.padded_km.len()));
    density_sd.truncate(run.output.count);

    let ((column, gradient), heights_km) = (evaluate(&run.column, state), run.column.heights_km());
    let content = |values: &[f32]| {
        CONTENT_TECU * f64::from(values.iter().zip(&run.column_weights_km).map(|(a, b)| a * b).sum::<f32>())
    };
    let by_state: Vec<f64> = gradient.chunks(run.column.padded_km.len()).map(content).collect();
    let is_observed = |km: &f32| (bottom_km..=top_km).contains(&f64::from(*km));
    let outside: Vec<f32> =
        column.iter().zip(heights_km).map(|(&value, km)| if is_observed(km) { 0.0 } else { value }).collect();

    let level = peak_level(heights_km, &column, (bottom_km as f32, top_km as f32));
    let (peak_km, peak_m3) = peak(&layers, &root, [heights_km[level - 1], heights_km[level + 1]].map(f64::from));
    let per_peak = (DENSITY_UNIT_M3 / peak_m3.mean) as f32;
    let thick = |(km, value): (&[f32], &f32)| (km[1] - km[0]) * ((value * per_peak - 0.79) * 50.0).clamp(0.0, 1.0);
    let rivals = |(km, value): (&f32, &f32)| {
        is_observed(km) && (f64::from(*km) - peak_km.mean).abs() > 50.0 && *value > column[level]
    };
    Fit {
        cost: f64::NAN,
        iterations: 0,
        converged: false,
        residual_urad: Vec::new(),
        density,
        density_sd,
        peak_m3,
        peak_km,
        has_rival: heights_km.iter().zip(&column).any(rivals),
        vtec_tecu: Value { mean: content(&column), sd: deviation(&root, &by_state) },
        unobserved_tecu: content(&outside),
        thickness_km: f64::from(heights_km.windows(2).zip(&column).map(thick).sum::<f32>()),
        top_m3: density_m3(&layers, top_km),
        layers,
        root,
    }
}

/// The F2 peak is the densest maximum among the observed heights. Failing one, it is the densest point above the bottom
/// of the window, and will be flagged.
fn peak_level(heights_km: &[f32], density: &[f32], (bottom_km, top_km): (f32, f32)) -> usize {
    let densest = |a: &usize, b: &usize| density[*a].total_cmp(&density[*b]);
    let candidates = || (1..density.len() - 1).filter(|&level| heights_km[level] >= bottom_km);
    let maxima =
        candidates().filter(|&level| density[level] > density[level - 1] && density[level] >= density[level + 1]);
    let observed = maxima.filter(|&level| heights_km[level] <= top_km).max_by(densest);
    observed.or_else(|| candidates().max_by(densest)).unwrap_or(density.len() - 2)
}

/// The height and the density of the maximum between two heights.
fn peak(layers: &[Layer], root: &[f64], [mut low_km, mut high_km]: [f64; 2]) -> (Value, Value) {
    let gradient = |height_km: f64| {
        let mut gradient = [0.0; MAX_PARAMETERS];
        for (four, layer) in gradient.as_chunks_mut().0.iter_mut().zip(layers) {
            *four = layer.gradient(height_km);
            four[0] *= DENSITY_UNIT_M3;
        }
        gradient
    };
    let slope = |gradient: &[f64]| -gradient.iter().skip(1).step_by(4).sum::<f64>();
    for _ in 0..10 {
        let middle_km = 0.5 * (low_km + high_km);
        *(if slope(&gradient(middle_km)) > 0.0 { &mut low_km } else { &mut high_km }) = middle_km;
    }
    let peak_km = 0.5 * (low_km + high_km);
    // The peak may sit on a layer's kink, where it has no curvature. So it is taken to move as does the midpoint of two
    // equal densities a little to either side.
    const REACH_KM: f64 = 0.5;
    let (below, above) = (gradient(peak_km - REACH_KM), gradient(peak_km + REACH_KM));
    let shift: [f64; MAX_PARAMETERS] = std::array::from_fn(|k| (above[k] - below[k]) / (slope(&below) - slope(&above)));
    (
        Value { mean: peak_km, sd: deviation(root, &shift) },
        Value { mean: density_m3(layers, peak_km), sd: deviation(root, &gradient(peak_km)) },
    )
}
