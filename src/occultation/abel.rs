//! The Abel inversion, for comparison and as a sign of gradients. It takes no part in the 1D-Var.
//!
//! `Ne(r) = -1/pi * integral of (dS/da) / sqrt(a^2 - r^2) da` from r to the orbit. Above the top bin the density is taken
//! as uniform up to the orbit, at the value that gives that bin's bending.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::operator::{ABOVE, DENSITY_UNIT_M3, RADII, RATIO, ROWS, URAD_PER_DENSITY_UNIT};
use super::problem::Problem;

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
    let leg = |edge: usize| (1.0 - RADII[ABOVE + edge].powi(2)).sqrt();
    let top_urad =
        f64::from(bending_urad[top]) * (RADII[ABOVE + top] - RADII[ABOVE + top + 1]) / (leg(top) - leg(top + 1));
    (top_urad / PI * (leg(top) / leg(edge)).asin() - f64::from(sum)) * DENSITY_UNIT_M3 / URAD_PER_DENSITY_UNIT
}
