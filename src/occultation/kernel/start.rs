//! The prior, the bounds and the first state of a fit. The pass `start` of `shaders/occultation.wgsl` is the twin.

use super::cpu::{PackedLayer, Workspace, vector_rows};
use super::task::{Task, UNITS};
use crate::compute::simd::{Simd, SimdBase, SimdFloat, lanes, load, splat, vectorised};
use crate::occultation::problem::Problem;
use crate::occultation::settings::{Settings, Start, Topside};
use crate::solve::marquardt::{Parameter, Search};

/// The bounds of a layer in the kernels' units. k stays above the switch to a Chapman layer, which has no gradient.
pub(super) const LOWER: [f64; 4] = [1e-5, 60.0, 2.0, 2e-3];
pub(super) const UPPER: [f64; 4] = [20.0, 1000.0, 600.0, 2.0];

/// The topside layer of a truncated arc: its density over the peak's, the deviation of that and its limit.
pub(super) const TOPSIDE_SHARE: f64 = 0.03;
pub(super) const TOPSIDE_SHARE_SD: f64 = 0.01;
pub(super) const TOPSIDE_SHARE_LIMIT: f64 = 0.1;

/// Where that density is in a state.
const TOPSIDE_DENSITY: usize = 12;

impl Task<'_> {
    pub(super) fn is_guarded(&self, settings: &Settings) -> bool {
        settings.topside == Topside::Guarded && self.problem.is_truncated()
    }

    pub(super) fn is_scanned(&self, settings: &Settings) -> bool {
        settings.start == Start::Scan && self.earlier.is_empty()
    }

    /// A layer that peaks where nothing is seen could grow without check. Calibrated TEC sees nothing above the orbit.
    pub(super) fn highest_km(&self, settings: &Settings) -> f64 {
        match (self.is_guarded(settings), self.problem.whole_link) {
            (true, _) => self.problem.window_km().1,
            (false, true) => UPPER[1],
            (false, false) => self.problem.orbit_height_km,
        }
    }
}

pub(super) fn first_search<const N: usize>(task: Task, settings: &Settings, workspace: &mut Workspace) -> Search<N> {
    let (Task { problem, earlier }, is_guarded, is_scanned) =
        (task, task.is_guarded(settings), task.is_scanned(settings));
    let [peak, peak_km, scale_km, k] =
        if is_scanned || is_guarded { best_layer(problem, workspace).map(f64::from) } else { [f64::NAN; 4] };
    let lower =
        |share: f64, drop_km: f64, scale_km: f64| [share * peak, f64::max(peak_km - drop_km, 150.0), scale_km, 0.05];
    let scanned = [
        if settings.layers == 1 { [peak, peak_km, scale_km, k] } else { [0.7 * peak, peak_km + 20.0, scale_km, k] },
        lower(0.3, 30.0, 30.0),
        lower(0.1, 140.0, 12.0),
        [if is_guarded { TOPSIDE_SHARE } else { 0.1 } * peak, peak_km + 250.0, 120.0, 0.5],
    ];
    let upper = [UPPER[0], task.highest_km(settings), UPPER[2], UPPER[3]];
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

fn best_layer(problem: &Problem, workspace: &mut Workspace) -> PackedLayer {
    vectorised!(simd => scan(simd, problem, workspace))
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
