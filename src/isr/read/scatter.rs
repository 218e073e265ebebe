//! Variances from the scatter between dumps.

use ndarray::ArrayView2;
use num_complex::Complex64;

use crate::solve::interpolate::median;

/// For each lag of a gate, the variance of its real and imaginary part over that of the receiver's `noise` alone.
///
/// It comes from the differences of the `steady` dumps from those before them, which a slow change does not enter.
/// Differences with an echo in them are left out, and each lag is drawn toward the mean of the gate, which a short run
/// knows far better. The imaginary part of lag 0 is no measurement, and gets NaN.
pub(super) fn scatter_ratios(
    acf: ArrayView2<Complex64>,
    noise: ArrayView2<f64>,
    steady: &[usize],
    lags_s: &[f64],
) -> Vec<[f64; 2]> {
    const POOLED_DUMPS: f64 = 16.0;
    /// Of a standard normal variable.
    const MEDIAN_OF_SQUARES: f64 = 0.455;
    // A power's variance is all in its real part.
    let expected: Vec<[f64; 2]> =
        lags_s.iter().map(|&lag_s| if lag_s == 0.0 { [2.0, f64::NAN] } else { [1.0; 2] }).collect();
    let ratios = |&step: &usize| -> Vec<f64> {
        let of_lag = |lag: usize| {
            let (change, variance) =
                (acf[(step, lag)] - acf[(step - 1, lag)], noise[(step, lag)] + noise[(step - 1, lag)]);
            [change.re.powi(2) / (variance * expected[lag][0]), change.im.powi(2) / (variance * expected[lag][1])]
        };
        (0..lags_s.len()).flat_map(of_lag).collect()
    };
    let tally = |values: &mut dyn Iterator<Item = f64>| {
        values.filter(|value| value.is_finite()).fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0))
    };
    let mut differences: Vec<(Vec<f64>, (f64, f64))> =
        steady.iter().map(ratios).map(|ratios| (ratios.clone(), tally(&mut ratios.into_iter()))).collect();
    let typical = median(differences.iter().map(|(_, (sum, count))| sum / count));
    differences.retain(|(_, (sum, count))| sum / count <= typical * (1.0 + 8.0 * (2.0 / count).sqrt()));
    let (sum, count) = tally(&mut differences.iter().flat_map(|difference| difference.0.iter().copied()));
    // With no differences to go by, the imaginary parts are nearly all noise, the plasma's own too.
    let quadratures = (0..acf.nrows()).flat_map(|step| (1..lags_s.len()).map(move |lag| (step, lag)));
    let alone = median(quadratures.map(|at| acf[at].im.powi(2) / noise[at])) / MEDIAN_OF_SQUARES;
    let pooled = (sum + 2.0 * alone.max(1.0)) / (count + 2.0);
    let ratio = |lag: usize, part: usize| {
        let (sum, count) = tally(&mut differences.iter().map(|difference| difference.0[2 * lag + part]));
        expected[lag][part] * (sum + POOLED_DUMPS * pooled) / (count + POOLED_DUMPS)
    };
    (0..lags_s.len()).map(|lag| [ratio(lag, 0), ratio(lag, 1)]).collect()
}
