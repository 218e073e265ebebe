//! The Abel inversion, for comparison and as a sign of gradients. It takes no part in the 1D-Var.
//!
//! `Ne(r) = -1/pi * integral of (dS/da) / sqrt(a^2 - r^2) da` from r to the orbit. Above the top bin the density is taken
//! as uniform up to the orbit, at the value that gives that bin's bending.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::operator::{ABOVE, DENSITY_UNIT_M3, RADII, RATIO, ROWS, URAD_PER_DENSITY_UNIT};
use super::problem::Problem;
use crate::compute::simd::{MAX_LANES, Simd, SimdBase, SimdFloat, atan2_deg, lanes, load, splat, store, vectorised};

/// The integral over a bin, from the one [`ROWS`] bins above an edge down to the one that ends at it. It depends only on
/// the ratio of the radii.
static KERNEL: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let reach = |bins: usize| RATIO.powi(-(bins as i32)).acosh();
    (0..ROWS).rev().map(|k| ((reach(k + 1) - reach(k)) / PI) as f32).collect()
});

/// The density at an edge of the observed rows, from bending by row.
#[inline(always)]
pub(super) fn density_m3(problem: &Problem, bending_urad: &[f32], edge: usize) -> f64 {
    let top = problem.observed_rows.start;
    let (bending, weights) = (bending_urad[top..edge].as_chunks::<8>(), KERNEL[ROWS - (edge - top)..].as_chunks::<8>());
    let mut sums = [0.0_f32; 8];
    for (bending, weights) in bending.0.iter().zip(weights.0) {
        sums = std::array::from_fn(|lane| sums[lane] + bending[lane] * weights[lane]);
    }
    let sum = sums.iter().sum::<f32>()
        + bending.1.iter().zip(weights.1).map(|(bending, weight)| bending * weight).sum::<f32>();
    (top_urad(problem, bending_urad) / PI * (leg(top) / leg(edge)).asin() - f64::from(sum)) * DENSITY_UNIT_M3
        / URAD_PER_DENSITY_UNIT
}

/// From an edge to the orbit, in orbit radii.
fn leg(edge: usize) -> f64 {
    (1.0 - RADII[ABOVE + edge].powi(2)).sqrt()
}

/// The bending of the uniform cap.
fn top_urad(problem: &Problem, bending_urad: &[f32]) -> f64 {
    let top = problem.observed_rows.start;
    f64::from(bending_urad[top]) * (RADII[ABOVE + top] - RADII[ABOVE + top + 1]) / (leg(top) - leg(top + 1))
}

/// The density at every edge of the observed rows, from the top down.
pub(super) fn densities_m3(problem: &Problem) -> Vec<f32> {
    vectorised!(simd => all_edges(simd, problem))
}

#[inline(always)]
fn all_edges<S: Simd>(simd: S, problem: &Problem) -> Vec<f32> {
    const RUN: usize = 4;
    /// The kernel by distance, behind enough zeros that a run of edges may start above a bin.
    static SPREAD: LazyLock<Vec<f32>> = LazyLock::new(|| {
        let zeros = [0.0; RUN * MAX_LANES];
        zeros.iter().chain(KERNEL.iter().rev()).chain(&zeros).copied().collect()
    });
    static SQUARED_LEGS: LazyLock<Vec<f32>> =
        LazyLock::new(|| (0..ROWS + 2 * RUN * MAX_LANES).map(|edge| leg(edge.min(ROWS)).powi(2) as f32).collect());
    let (rows, width, spread) = (problem.observed_rows.clone(), lanes(simd), SPREAD.as_slice());
    let (bending, cap_urad) =
        (&problem.bending_urad[rows.clone()], (top_urad(problem, &problem.bending_urad) / 180.0) as f32);
    let mut densities = vec![0.0; (rows.len() + 1).next_multiple_of(RUN * width)];
    for first in (0..densities.len()).step_by(RUN * width) {
        let mut sums = [splat(simd, 0.0); RUN];
        for (bin, &bending) in bending.iter().enumerate().take(first + RUN * width) {
            let weights = &spread[RUN * MAX_LANES + first - bin - 1..][..RUN * width];
            for (part, sum) in sums.iter_mut().enumerate() {
                *sum = load(simd, weights, part * width).mul_add(bending, *sum);
            }
        }
        for (part, sum) in sums.into_iter().enumerate() {
            let (edge, top) = (first + part * width, splat(simd, SQUARED_LEGS[rows.start]));
            let angle_deg =
                atan2_deg(simd, top.sqrt(), (load(simd, &SQUARED_LEGS, rows.start + edge) - top).max(0.0).sqrt());
            store(
                simd,
                (angle_deg * cap_urad - sum) * (DENSITY_UNIT_M3 / URAD_PER_DENSITY_UNIT) as f32,
                &mut densities,
                edge,
            );
        }
    }
    densities.truncate(rows.len() + 1);
    densities
}
