//! Interpolation and order statistics of samples.

/// The weights of the cubic through four distinct nodes, at `x`.
pub(crate) fn cubic_weights(nodes: [f64; 4], x: f64) -> [f64; 4] {
    let [a, b, c, d] = nodes;
    let (xa, xb, xc, xd) = (x - a, x - b, x - c, x - d);
    [
        xb * xc * xd / ((a - b) * (a - c) * (a - d)),
        xa * xc * xd / ((b - a) * (b - c) * (b - d)),
        xa * xb * xd / ((c - a) * (c - b) * (c - d)),
        xa * xb * xc / ((d - a) * (d - b) * (d - c)),
    ]
}

/// The nodes on either side of `x` among ascending `nodes`, and how far it lies from the first to the second.
/// Beyond the ends, the end node.
pub(crate) fn bracket(nodes: &[f64], x: f64) -> (usize, usize, f64) {
    let above = nodes.partition_point(|&node| node <= x);
    let (low, high) = (above.saturating_sub(1), above.min(nodes.len() - 1));
    (low, high, if low == high { 0.0 } else { (x - nodes[low]) / (nodes[high] - nodes[low]) })
}

/// From `first` to `last` by `step`; never more than a million.
pub(crate) fn steps([first, last, step]: [f64; 3]) -> Vec<f64> {
    (0..=((last - first) / step + 1e-9).min(1e6) as usize).map(|index| first + index as f64 * step).collect()
}

/// The median of the values that are not NaN (the upper one of an even count); NaN if there are none.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// The value below which `share` of the values lie, NaN aside.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let index = ((values.len() as f64 * share) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(index, f64::total_cmp).1
}

/// The root mean square of the values that are not NaN.
pub(crate) fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().filter(|v| !v.is_nan()).fold((0.0, 0.0), |(sum, n), v| (sum + v * v, n + 1.0));
    f64::sqrt(sum / count)
}
