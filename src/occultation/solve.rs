//! The 1D-Var of a batch: first guess, minimisation on either back end, and then the profile.

use rayon::prelude::*;

use super::cpu::{CpuEvaluator, PackedLayer, Workspace, vector_rows};
use super::deviation::widen;
use super::gpu::GpuEvaluator;
use super::operator::DENSITY_UNIT_M3;
use super::problem::Problem;
use super::profile::{Profile, Profiler};
use super::settings::{Aid, Settings, Start, Topside};
use super::{Layer, aid};
use crate::compute::Backend;
use crate::compute::simd::{Simd, SimdBase, SimdFloat, lanes, load, splat, vectorised};
use crate::error::Result;
use crate::formats::ionex::Maps;
use crate::solve::marquardt::{Evaluator, Options, Parameter, Search, Stall, minimise};

/// Problems that are minimised in step.
const CPU_BATCH: usize = 16;
const GPU_BATCH: usize = 4096;

/// The bounds of a layer in the kernels' units. k stays above the switch to a Chapman layer, which has no gradient.
const LOWER: [f64; 4] = [1e-5, 60.0, 2.0, 2e-3];
const UPPER: [f64; 4] = [20.0, 1000.0, 600.0, 2.0];

/// The topside layer of a truncated arc: its density over the peak's, the deviation of that and its limit.
const TOPSIDE_SHARE: f64 = 0.03;
const TOPSIDE_SHARE_SD: f64 = 0.01;
const TOPSIDE_SHARE_LIMIT: f64 = 0.1;

/// Where that density is in a state.
const TOPSIDE_DENSITY: usize = 12;

/// A layer's parameters over the same in the kernels' units.
pub(super) const UNITS: [f64; 4] = [DENSITY_UNIT_M3, 1.0, 1.0, 1.0];

/// One profile for each problem, in order. `advance` is told what share more is done.
pub(super) fn solve(
    problems: &mut [Problem],
    settings: &Settings,
    maps: &[Maps],
    backend: &Backend,
    advance: &(dyn Fn(f64) + Sync),
) -> Result<Vec<Profile>> {
    let fits = problems.len() as f64 * if settings.aid == Aid::None { 1.0 } else { 2.0 };
    let advance = &|done: usize| advance(done as f64 / fits);
    let mut profiles =
        fit(&problems.iter().map(|problem| (problem, &[][..])).collect::<Vec<_>>(), settings, backend, advance)?;
    let symmetric_m3: Vec<f64> = profiles.iter().map(|profile| profile.nmf2_m3).collect();
    if settings.aid != Aid::None {
        aid::correct(problems, &profiles, maps, backend)?;
        let rows: Vec<usize> = (0..problems.len()).filter(|&row| problems[row].aid != Aid::None).collect();
        let again: Vec<_> = rows.iter().map(|&row| (&problems[row], profiles[row].layers.as_slice())).collect();
        for (row, aided) in rows.into_iter().zip(fit(&again, settings, backend, advance)?) {
            profiles[row] = aided;
        }
    }
    let altitudes_km = settings.altitudes_km();
    let rows = profiles
        .par_iter_mut()
        .zip(&*problems)
        .zip(symmetric_m3)
        .filter(|((profile, _), _)| !profile.layers.is_empty());
    rows.for_each(|((profile, problem), symmetric_m3)| widen(profile, problem, symmetric_m3, &altitudes_km, settings));
    Ok(profiles)
}

/// A problem, and the layers to start from if there are any.
type Task<'a> = (&'a Problem, &'a [Layer]);

fn fit(
    problems: &[Task],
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
    batch: &[Task],
    settings: &Settings,
    profiler: &Profiler,
    backend: &Backend,
) -> Result<Vec<Profile>> {
    let fitted: Vec<Task> = batch.iter().copied().filter(|task| !task.0.rows.is_empty()).collect();
    let huber_urad = settings.linear_beyond_urad();
    let options = Options {
        max_iterations: settings.max_iterations,
        damping: 3.0,
        tolerance: 0.05,
        relative_tolerance: 1e-4,
        trust_last_step: false,
        stall: Some(Stall { steps: 5, fall: 0.25, share: 0.0025 }),
    };
    let minimised = |problems: &[Task], evaluator: &mut dyn Evaluator| {
        let start = |workspace: &mut Box<Workspace>, task: &Task| first_search::<N>(*task, settings, workspace);
        let mut searches: Vec<_> =
            problems.par_iter().with_min_len(CPU_BATCH).map_init(Workspace::new, start).collect();
        minimise(&mut searches, &options, evaluator).map(|()| searches)
    };
    fn bare<'a>(tasks: &[Task<'a>]) -> Vec<&'a Problem> {
        tasks.iter().map(|task| task.0).collect()
    }
    let searches = backend.run(
        &fitted,
        &|gpu, problems| {
            minimised(problems, &mut GpuEvaluator::new(gpu, &bare(problems), settings.layers, huber_urad)?)
        },
        &|problems| {
            minimised(
                problems,
                &mut CpuEvaluator { problems: &bare(problems), huber_urad, workspace: Workspace::new() },
            )
        },
    )?;
    let mut searches = searches.iter();
    let paired: Vec<_> = batch
        .iter()
        .map(|&(problem, _)| (problem, if problem.rows.is_empty() { None } else { searches.next() }))
        .collect();
    let profile = |workspace: &mut Box<Workspace>, (problem, search)| profiler.profile(problem, search, workspace);
    Ok(paired.into_par_iter().with_min_len(CPU_BATCH).map_init(Workspace::new, profile).collect())
}

fn first_search<const N: usize>((problem, earlier): Task, settings: &Settings, workspace: &mut Workspace) -> Search<N> {
    let is_guarded = settings.topside == Topside::Guarded && problem.is_truncated();
    let is_scanned = settings.start == Start::Scan && earlier.is_empty();
    let [peak, peak_km, scale_km, k] = if is_scanned || is_guarded {
        vectorised!(simd => scan(simd, problem, workspace)).map(f64::from)
    } else {
        [f64::NAN; 4]
    };
    let lower =
        |share: f64, drop_km: f64, scale_km: f64| [share * peak, f64::max(peak_km - drop_km, 150.0), scale_km, 0.05];
    let scanned = [
        if settings.layers == 1 { [peak, peak_km, scale_km, k] } else { [0.7 * peak, peak_km + 20.0, scale_km, k] },
        lower(0.3, 30.0, 30.0),
        lower(0.1, 140.0, 12.0),
        [if is_guarded { TOPSIDE_SHARE } else { 0.1 } * peak, peak_km + 250.0, 120.0, 0.5],
    ];
    // A layer that peaks where nothing is seen could grow without check. Calibrated TEC sees nothing above the orbit.
    let highest_km = if is_guarded {
        problem.window_km().1
    } else if problem.whole_link {
        UPPER[1]
    } else {
        problem.orbit_height_km
    };
    let upper = [UPPER[0], highest_km, UPPER[2], UPPER[3]];
    Search::new(std::array::from_fn(|index| {
        let (layer, k) = (index / 4, index % 4);
        let (mean, sd, upper) = if is_guarded && index == TOPSIDE_DENSITY {
            (TOPSIDE_SHARE * peak, TOPSIDE_SHARE_SD * peak, TOPSIDE_SHARE_LIMIT * peak)
        } else {
            (settings.background[layer][k] / UNITS[k], settings.background_sd[k] / UNITS[k], upper[k])
        };
        let start = scanned.get(layer).filter(|_| is_scanned).map_or(mean, |layer| layer[k]);
        let start = earlier.get(layer).map_or(start, |layer| layer.to_array()[k] / UNITS[k]);
        Parameter { mean, sd, lower: LOWER[k], upper, start }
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
