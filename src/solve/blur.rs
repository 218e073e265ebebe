//! Gaussian smoothing of a regular grid, one axis at a time.

use crate::compute::simd::{Simd, SimdFloat, lanes, load, splat, store, vectorised};

/// What lies beyond the ends of an axis.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Beyond {
    Zero,
    /// The other end: the axis is a circle.
    Wrapped,
}

/// Smooths the middle axis of `values`, whose shape is `[_, count, inner]`, by a Gaussian of `sd` nodes.
pub(crate) fn blur(values: &mut [f32], [count, inner]: [usize; 2], sd: f64, beyond: Beyond) {
    let reach = ((3.0 * sd).ceil() as usize).min(if beyond == Beyond::Wrapped { (count - 1) / 2 } else { count - 1 });
    let bell = |tap: usize| (-0.5 * ((tap as f64 - reach as f64) / sd).powi(2)).exp();
    let total: f64 = (0..=2 * reach).map(bell).sum();
    let weights: Vec<f32> = (0..=2 * reach).map(|tap| (bell(tap) / total) as f32).collect();
    let (margin, length) = (reach * inner, count * inner);
    let mut padded = vec![0.0; length + 2 * margin];
    for block in values.chunks_exact_mut(length).filter(|block| block.iter().any(|&value| value != 0.0)) {
        padded[margin..margin + length].copy_from_slice(block);
        if beyond == Beyond::Wrapped {
            padded[..margin].copy_from_slice(&block[length - margin..]);
            padded[margin + length..].copy_from_slice(&block[..margin]);
        }
        vectorised!(simd => convolve(simd, &padded, &weights, inner, block));
    }
}

#[inline(always)]
fn convolve<S: Simd>(simd: S, padded: &[f32], weights: &[f32], stride: usize, blurred: &mut [f32]) {
    /// Vectors of sums that stay in registers.
    const RUN: usize = 8;
    let (width, whole) = (lanes(simd), blurred.len() / (RUN * lanes(simd)) * RUN * lanes(simd));
    for first in (0..whole).step_by(RUN * width) {
        let mut sums = [splat(simd, 0.0); RUN];
        for (tap, &weight) in weights.iter().enumerate() {
            let values = &padded[first + tap * stride..][..RUN * width];
            for (part, sum) in sums.iter_mut().enumerate() {
                *sum = load(simd, values, part * width).mul_add(weight, *sum);
            }
        }
        for (part, sum) in sums.into_iter().enumerate() {
            store(simd, sum, blurred, first + part * width);
        }
    }
    blurred[whole..].fill(0.0);
    for (tap, weight) in weights.iter().enumerate() {
        blurred[whole..]
            .iter_mut()
            .zip(&padded[whole + tap * stride..])
            .for_each(|(sum, value)| *sum += weight * value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_spreads_to_the_stated_width_and_wraps() {
        let mut values = vec![0.0; 80];
        values[1] = 1.0;
        blur(&mut values, [40, 2], 3.0, Beyond::Wrapped);
        let moment =
            |power: i32| -> f32 { (0..40_usize).map(|k| values[2 * k + 1] * (k.min(40 - k) as f32).powi(power)).sum() };
        assert!((moment(0) - 1.0).abs() < 1e-6 && (moment(2).sqrt() - 3.0).abs() < 0.05);
        assert!(values[79] == values[3] && values.iter().step_by(2).all(|&value| value == 0.0));
    }
}
