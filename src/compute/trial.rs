//! How a method offers a kernel to the benchmark.

use super::Backend;
use crate::error::Result;

/// Calls a batch's evaluation as often as it takes to time it.
pub(crate) type Stopwatch<'a> = dyn FnMut(&mut dyn FnMut() -> Result<()>) -> Result<()> + 'a;

/// A kernel with a typical, seeded workload.
pub(crate) struct Trial {
    pub name: &'static str,
    pub item: &'static str,
    pub batch_sizes: &'static [usize],
    pub has_shader: bool,
    /// Whether its CPU form works in f64.
    pub is_f64: bool,
    /// The largest error that a right kernel has.
    pub tolerance: f64,
    /// Prepares a batch of a size, hands its evaluation to the stopwatch, and checks what that left.
    pub run: fn(&Backend, usize, &mut Stopwatch) -> Result<Checked>,
}

pub(crate) struct Checked {
    /// The largest relative error in the batch, against plain f64.
    pub error: f64,
    /// Floating-point operations an item, counted from the formulae: padding is none, a fused multiply-add two.
    pub operations: f64,
}

/// The largest size, or infinity if any is NaN.
pub(crate) fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors.into_iter().fold(0.0, |worst, error| if error.is_nan() { f64::INFINITY } else { worst.max(error.abs()) })
}

/// The error of packed normal equations against those of `rows`, each entry relative to its two diagonal ones.
pub(crate) fn normal_check<const N: usize>(rows: &[[f64; N]]) -> impl Fn(&[f32]) -> f64 + use<N> {
    let product = |i: usize, j: usize| rows.iter().map(|row| row[i] * row[j]).sum::<f64>();
    let entry = |(i, j)| (product(i, j), (product(i, i) * product(j, j)).sqrt());
    let exact: Vec<(f64, f64)> = (0..N).flat_map(|i| (0..=i).map(move |j| (i, j))).map(entry).collect();
    move |normal| worst(normal.iter().zip(&exact).map(|(&value, (exact, scale))| (f64::from(value) - exact) / scale))
}
