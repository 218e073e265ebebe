//! The Abel inversion, for comparison. It takes no part in the 1D-Var.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::operator::{ABOVE, DENSITY_UNIT_M3, RADII, RATIO, ROWS, URAD_PER_DENSITY_UNIT};
use super::problem::Problem;

/// Density at each edge from `observed_rows.start` to `observed_rows.end`, by
/// `Ne(r) = -1/pi * integral of (dS/da) / sqrt(a^2 - r^2) da` from r to the orbit.
///
/// Above the top bin the density is taken as uniform up to the orbit, at the value that gives that bin's bending.
pub(super) fn densities_m3(problem: &Problem) -> Vec<f64> {
    // The integral over the bin that lies `k` bins above an edge. It depends only on the ratio of the radii.
    static KERNEL: LazyLock<Vec<f32>> = LazyLock::new(|| {
        let reach = |bins: usize| RATIO.powi(-(bins as i32)).acosh();
        (0..ROWS).map(|k| ((reach(k + 1) - reach(k)) / PI) as f32).collect()
    });
    let rows = problem.observed_rows.clone();
    let bending_urad = &problem.bending_urad[rows.clone()];
    let mut sums = vec![0.0_f32; rows.len() + 1];
    for (bin, &bending) in bending_urad.iter().enumerate() {
        sums[bin + 1..].iter_mut().zip(KERNEL.iter()).for_each(|(sum, weight)| *sum -= bending * weight);
    }
    let leg = |edge: usize| (1.0 - RADII[ABOVE + edge].powi(2)).sqrt();
    let top = rows.start;
    let top_urad =
        f64::from(bending_urad[0]) * (RADII[ABOVE + top] - RADII[ABOVE + top + 1]) / (leg(top) - leg(top + 1));
    let density = |(bin, &sum): (usize, &f32)| {
        let cap = top_urad / PI * (leg(top) / leg(top + bin)).asin();
        (f64::from(sum) + cap) * DENSITY_UNIT_M3 / URAD_PER_DENSITY_UNIT
    };
    sums.iter().enumerate().map(density).collect()
}
