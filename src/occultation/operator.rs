//! The forward operator as one matrix that serves every occultation.
//!
//! Bending is linear in density and does not change when all radii are scaled. So both are put on radii that are fixed
//! fractions of the orbit's: edge `i` is at `RATIO^i`, and bin `i`, a row of the matrix, lies between edges `i` and
//! `i + 1`. The columns are the densities at [`ABOVE`] widening nodes over the orbit and then at the edges, all from the
//! top down; density is cubic between them. A row gives the slope of TEC across its bin.

use std::sync::{LazyLock, OnceLock};

use super::model::{GNSS_RADIUS_KM, PHASE_PER_TEC};
use crate::solve::interpolate::cubic_weights;
use crate::solve::quadrature::gauss_legendre;

/// Edges are about 3 km apart; wider bins fit real profiles worse.
pub(super) const RATIO: f64 = 1.0 - 3.0 / 6700.0;

/// Enough rows to reach [`LOWEST_KM`] from [`HIGHEST_ORBIT_KM`].
pub(super) const ROWS: usize = 480;
pub(super) const LOWEST_KM: f64 = 50.0;
pub(super) const HIGHEST_ORBIT_KM: f64 = 1500.0;

/// Columns above the orbit; the next one is at the orbit.
pub(super) const ABOVE: usize = 64;
pub(super) const COLUMNS: usize = ABOVE + ROWS + 16;

/// The kernels' unit of density.
pub(super) const DENSITY_UNIT_M3: f64 = 1e12;

/// Bending for a slope of TEC of one density unit.
pub(super) const URAD_PER_DENSITY_UNIT: f64 = 1e6 * PHASE_PER_TEC * DENSITY_UNIT_M3;

/// The radius of each column over that of the orbit.
pub(super) static RADII: LazyLock<Vec<f64>> = LazyLock::new(|| {
    // Steps that widen by this factor end near the transmitter for any low orbit, where nothing is left to integrate.
    const WIDENING: f64 = 1.1;
    const TYPICAL_ORBIT_KM: f64 = 7000.0;
    let widened = |steps: usize| WIDENING.powi(steps as i32) - 1.0;
    let above = |steps| 1.0 + (GNSS_RADIUS_KM / TYPICAL_ORBIT_KM - 1.0) * widened(steps) / widened(ABOVE);
    (1..=ABOVE).rev().map(above).chain((0..COLUMNS - ABOVE).map(|edge| RATIO.powi(edge as i32))).collect()
});

/// [`RADII`] less one: a column's height is the orbit's height plus this times its radius, which f32 holds well.
pub(super) static RISES: LazyLock<Vec<f32>> =
    LazyLock::new(|| RADII.iter().map(|radius| (radius - 1.0) as f32).collect());

/// The first column that an operator uses.
pub(super) const fn first_column(whole_link: bool) -> usize {
    if whole_link { 0 } else { ABOVE }
}

/// One past the last column that the first `rows` rows use.
pub(super) const fn column_end(rows: usize) -> usize {
    ABOVE + rows + 2
}

/// Microradians for a unit density, [`COLUMNS`] by [`ROWS`]: column after column.
pub(super) fn matrix(whole_link: bool) -> &'static [f32] {
    static MATRICES: [OnceLock<Vec<f32>>; 2] = [OnceLock::new(), OnceLock::new()];
    MATRICES[usize::from(whole_link)].get_or_init(|| {
        let rule = gauss_legendre(4);
        let mut matrix = vec![0.0; COLUMNS * ROWS];
        let mut upper = tec_weights(0, whole_link, &rule);
        for row in 0..ROWS {
            let lower = tec_weights(row + 1, whole_link, &rule);
            let scale = URAD_PER_DENSITY_UNIT / (RADII[ABOVE + row] - RADII[ABOVE + row + 1]);
            for column in 0..COLUMNS {
                matrix[column * ROWS + row] = (scale * (upper[column] - lower[column])) as f32;
            }
            upper = lower;
        }
        matrix
    })
}

/// The weight of each column in the TEC (eq. 7) of the ray that grazes an edge, in orbit radii.
fn tec_weights(edge: usize, whole_link: bool, rule: &[(f64, f64)]) -> Vec<f64> {
    let radii = RADII.as_slice();
    let (first, impact) = (first_column(whole_link), radii[ABOVE + edge]);
    let along = |column: usize| ((radii[column] - impact) * (radii[column] + impact)).sqrt();
    let mut weights = vec![0.0; COLUMNS];
    for top in first..ABOVE + edge {
        let stencil = top.saturating_sub(1).max(first);
        let nodes = std::array::from_fn(|k| radii[stencil + k]);
        let (near, length) = (along(top + 1), along(top) - along(top + 1));
        let legs = if top < ABOVE { 1.0 } else { 2.0 };
        for (x, weight) in rule {
            let radius = (impact * impact + (near + x * length).powi(2)).sqrt();
            for (sum, share) in weights[stencil..].iter_mut().zip(cubic_weights(nodes, radius)) {
                *sum += legs * length * weight * share;
            }
        }
    }
    weights
}
