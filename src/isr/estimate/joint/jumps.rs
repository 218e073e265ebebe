//! Raises the process noise of a parameter for one step, where the data have jumped.
//!
//! With the predicted covariance P and the data's gradient g and curvature N, let `u = P^-1 (P^-1 + N)^-1 g` and
//! `M = P^-1 - P^-1 (P^-1 + N)^-1 P^-1`. Adding a variance `v` to one parameter's coefficients changes the logarithm of
//! the evidence by `u' (I / v + M)^-1 u / 2 - ln det(I + v M) / 2`, in that parameter's block alone. So each trial costs
//! a small factorisation.

use faer::linalg::solvers::{Llt, Solve};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatRef, Par, Side};

use super::basis::Basis;
use super::converted;

/// What a deviation may be multiplied by.
const FACTORS: [f64; 4] = [3.0, 10.0, 30.0, 100.0];

/// The parameter and the factor that the data favour most, if any. `variances` are this step's noise, or zero for a
/// parameter that may not jump. `costs` are of a factor of three, in the evidence's logarithm.
pub(super) fn best(
    basis: &Basis,
    variances: [f64; 5],
    costs: [f64; 5],
    predicted_precision: &Mat<f64>,
    posterior: &Llt<f64>,
    gradient: MatRef<f64>,
) -> Option<(usize, f64)> {
    let surprise = predicted_precision * posterior.solve(gradient);
    // A test needs no more than f32, which halves the cost.
    let single = |matrix: MatRef<f64>| converted(matrix, |value| value as f32);
    let mut whitened = single(predicted_precision.as_ref());
    solve_lower_triangular_in_place(single(posterior.L()).as_ref(), whitened.as_mut(), Par::Seq);
    let mut best: Option<(f64, usize, f64)> = None;
    for (parameter, range) in
        basis.ranges.iter().enumerate().filter(|(k, range)| variances[*k] > 0.0 && !range.is_empty())
    {
        let (start, size) = (range.start, range.len());
        let (own, surprise) = (whitened.as_ref().subcols(start, size), surprise.as_ref().subrows(start, size));
        let known = own.transpose() * own;
        let spread =
            Mat::from_fn(size, size, |i, j| predicted_precision[(start + i, start + j)] - f64::from(known[(i, j)]));
        let mut previous = 0.0;
        for factor in FACTORS {
            let added = (factor * factor - 1.0) * variances[parameter];
            let widened = Mat::from_fn(size, size, |i, j| added * spread[(i, j)] + f64::from(u8::from(i == j)));
            let Ok(root) = widened.llt(Side::Lower) else { break };
            let explained = added * (surprise.transpose() * root.solve(surprise))[(0, 0)];
            let evidence = 0.5 * explained - (0..size).map(|i| root.L()[(i, i)].ln()).sum::<f64>();
            let gain = evidence - costs[parameter] * factor.log(3.0);
            if gain > best.map_or(0.0, |best| best.0) {
                best = Some((gain, parameter, factor));
            }
            if evidence < previous {
                break;
            }
            previous = evidence;
        }
    }
    best.map(|(_, parameter, factor)| (parameter, factor))
}
