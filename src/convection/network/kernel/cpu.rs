//! A column of the covariance from the diagonal down, many rows at once. The twin is `shaders/network.wgsl`.

use super::task::{Covariance, LOOK, MINUTES, POSITION, STATION};
use crate::compute::simd::*;

#[inline(always)]
pub(super) fn column<S: Simd>(simd: S, task: &Covariance, own: usize) -> Vec<f32> {
    let (columns, stride, width) = (&task.columns[..], task.stride, lanes(simd));
    let (first, zero, least) = (own / width * width, splat(simd, 0.0), splat(simd, -60.0));
    let (mut result, mut sums) = (vec![0.0; stride - first], vec![0.0; stride - first]);
    let mine: [f32; 6] = std::array::from_fn(|attribute| columns[attribute * stride + own]);
    for (loadings, terms) in task.loadings[own].iter().zip(task.terms) {
        sums.fill(0.0);
        for &(column, weight) in loadings {
            let values = &columns[column as usize * stride..][first..stride];
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        }
        for at in (0..sums.len()).step_by(width) {
            let minutes = (load(simd, columns, MINUTES * stride + first + at) - mine[MINUTES]).abs();
            let mut decay = exp(simd, (minutes * terms[0][1]).max(least)) * terms[0][0];
            if terms[1][0] > 0.0 {
                decay += exp(simd, (minutes * terms[1][1]).max(least)) * terms[1][0];
            }
            store(simd, decay.mul_add(load(simd, &sums, at), load(simd, &result, at)), &mut result, at);
        }
    }
    for at in (0..result.len()).step_by(width) {
        let row = first + at;
        let x = load(simd, columns, POSITION * stride + row) - mine[POSITION];
        let y = load(simd, columns, (POSITION + 1) * stride + row) - mine[POSITION + 1];
        let minutes = (load(simd, columns, MINUTES * stride + row) - mine[MINUTES]).abs();
        let is_same =
            (splat(simd, 1.0) - (load(simd, columns, STATION * stride + row) - mine[STATION]).abs()).max(zero);
        let looks = load(simd, columns, LOOK * stride + row) * mine[LOOK]
            + load(simd, columns, (LOOK + 1) * stride + row) * mine[LOOK + 1];
        let decay = exp(simd, (minutes * task.radar_rate - x.mul_add(x, y * y).sqrt()).max(least));
        store(simd, decay.mul_add(is_same * looks, load(simd, &result, at)), &mut result, at);
    }
    result.truncate(task.count - first);
    result.drain(..own - first);
    result
}
