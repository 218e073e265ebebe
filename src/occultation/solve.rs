//! The 1D-Var of a batch: first guess, minimisation on either back end, and then the profile.

use rayon::prelude::*;

use super::cpu::{CpuEvaluator, PackedLayer, Workspace, vector_rows};
use super::gpu::GpuEvaluator;
use super::operator::DENSITY_UNIT_M3;
use super::problem::Problem;
use super::profile::{Profile, Profiler};
use super::settings::{Settings, Start};
use crate::compute::Backend;
use crate::compute::simd::{Simd, SimdBase, SimdFloat, lanes, load, splat, vectorised};
use crate::error::Result;
use crate::solve::marquardt::{Evaluator, Options, Parameter, Search, minimise};

/// Problems that are minimised in step.
const CPU_BATCH: usize = 16;
const GPU_BATCH: usize = 4096;

/// The bounds of a layer in the kernels' units. k stays above the switch to a Chapman layer, which has no gradient.
const LOWER: [f64; 4] = [1e-5, 60.0, 2.0, 2e-3];
const UPPER: [f64; 4] = [20.0, 1000.0, 600.0, 2.0];

/// A layer's parameters over the same in the kernels' units.
pub(super) const UNITS: [f64; 4] = [DENSITY_UNIT_M3, 1.0, 1.0, 1.0];

/// One profile for each problem, in order. `advance` is told how many more are done.
pub(super) fn solve(
    problems: &[Problem],
    settings: &Settings,
    backend: &Backend,
    advance: &(dyn Fn(usize) + Sync),
) -> Result<Vec<Profile>> {
    let solve_batch = match settings.layers {
        1 => solve_batch::<4>,
        2 => solve_batch::<8>,
        3 => solve_batch::<12>,
        4 => solve_batch::<16>,
        _ => solve_batch::<20>,
    };
    let profiler = Profiler::new(settings);
    let batches = problems.par_chunks(if backend.is_gpu() { GPU_BATCH } else { CPU_BATCH });
    let solved =
        batches.map(|batch| solve_batch(batch, settings, &profiler, backend).inspect(|_| advance(batch.len())));
    Ok(solved.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

fn solve_batch<const N: usize>(
    batch: &[Problem],
    settings: &Settings,
    profiler: &Profiler,
    backend: &Backend,
) -> Result<Vec<Profile>> {
    let fitted: Vec<&Problem> = batch.iter().filter(|problem| !problem.rows.is_empty()).collect();
    let huber_urad = settings.linear_beyond_urad();
    let options = Options {
        max_iterations: settings.max_iterations,
        damping: 3.0,
        tolerance: 0.05,
        relative_tolerance: 1e-4,
        trust_last_step: false,
    };
    let minimised = |problems: &[&Problem], evaluator: &mut dyn Evaluator| {
        let start =
            |workspace: &mut Box<Workspace>, problem: &&Problem| first_search::<N>(problem, settings, workspace);
        let mut searches: Vec<_> =
            problems.par_iter().with_min_len(CPU_BATCH).map_init(Workspace::new, start).collect();
        minimise(&mut searches, &options, evaluator).map(|()| searches)
    };
    let searches = backend.run(
        &fitted,
        &|gpu, problems| minimised(problems, &mut GpuEvaluator::new(gpu, problems, settings.layers, huber_urad)?),
        &|problems| minimised(problems, &mut CpuEvaluator { problems, huber_urad, workspace: Workspace::new() }),
    )?;
    let mut searches = searches.iter();
    let paired: Vec<_> =
        batch.iter().map(|problem| (problem, if problem.rows.is_empty() { None } else { searches.next() })).collect();
    let profile = |workspace: &mut Box<Workspace>, (problem, search)| profiler.profile(problem, search, workspace);
    Ok(paired.into_par_iter().with_min_len(CPU_BATCH).map_init(Workspace::new, profile).collect())
}

fn first_search<const N: usize>(problem: &Problem, settings: &Settings, workspace: &mut Workspace) -> Search<N> {
    let scanned = (settings.start == Start::Scan).then(|| {
        let [peak, peak_km, scale_km, k] = vectorised!(simd => scan(simd, problem, workspace)).map(f64::from);
        let alone = settings.layers == 1;
        let lower = |share: f64, drop_km: f64, scale_km: f64| {
            [share * peak, f64::max(peak_km - drop_km, 150.0), scale_km, 0.05]
        };
        [
            if alone { [peak, peak_km, scale_km, k] } else { [0.7 * peak, peak_km + 20.0, scale_km, k] },
            lower(0.3, 30.0, 30.0),
            lower(0.1, 140.0, 12.0),
            [0.1 * peak, peak_km + 250.0, 120.0, 0.5],
        ]
    });
    // Calibrated TEC sees nothing above the orbit, so a layer that peaks there could grow without check.
    let upper = [UPPER[0], if problem.whole_link { UPPER[1] } else { problem.orbit_height_km }, UPPER[2], UPPER[3]];
    Search::new(std::array::from_fn(|index| {
        let (layer, k) = (index / 4, index % 4);
        let mean = settings.background[layer][k] / UNITS[k];
        let start = scanned.as_ref().and_then(|layers| layers.get(layer)).map_or(mean, |layer| layer[k]);
        Parameter { mean, sd: settings.background_sd[k] / UNITS[k], lower: LOWER[k], upper: upper[k], start }
    }))
}

/// The single layer that best matches the observations, among peaks at 200 to 580 km and two scale heights. Its peak
/// density is solved for.
#[inline(always)]
fn scan<S: Simd>(simd: S, problem: &Problem, workspace: &mut Workspace) -> PackedLayer {
    let highest_km = problem.window_km().1.clamp(300.0, 580.0) as f32;
    let mut best = (f32::NEG_INFINITY, [1.0, 300.0, 50.0, 0.15]);
    for low_km in (0..).map(|step| 200.0 + 40.0 * step as f32).take_while(|&low_km| low_km < highest_km) {
        let layers = [(0.0, 30.0), (0.0, 55.0), (20.0, 30.0), (20.0, 55.0)]
            .map(|(rise_km, scale_km)| [1.0, low_km + rise_km, scale_km, 0.15]);
        workspace.shapes(simd, problem, &layers);
        for (layer, bending) in layers.iter().zip(&workspace.bending) {
            let (mut cross, mut square) = (splat(simd, 0.0), splat(simd, 0.0));
            for row in vector_rows(simd, problem).step_by(lanes(simd)) {
                let weighted = load(simd, bending, row) * load(simd, &problem.weight, row);
                cross = weighted.mul_add(load(simd, &problem.bending_urad, row), cross);
                square = weighted.mul_add(load(simd, bending, row), square);
            }
            let (cross, square) = (cross.reduce_sum(), square.reduce_sum());
            let peak = (cross / square).clamp(0.01, 10.0);
            let fall = peak * (2.0 * cross - peak * square);
            if fall > best.0 {
                best = (fall, [peak, layer[1], layer[2], layer[3]]);
            }
        }
    }
    best.1
}
