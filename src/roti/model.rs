//! ROT and ROTI of one link: the classic ones, and the MAP estimate of Bires et al. (2016), whose equations these are.
//!
//! With D the first difference and P the moving average, `L = (I - P) D / dt` turns TEC into ROT without its trend.
//! Each iteration solves `(diag(b) + sigma^2 L L') lambda = L m` and sets `x = b lambda`, and then
//! `b = x^2 / 4 + 1 / (2 mu)`. The matrix is a band of half-width 2z + 1, so the cost is linear in the arc's length.

use super::arcs::{cuts, typical_step_s};
use super::data::{Index, Sample};
use super::settings::Settings;
use crate::earth::MEAN_RADIUS_KM;
use crate::solve::banded::Band;

/// The largest z, in samples.
pub(super) const LONGEST_REACH: usize = 151;

/// The results of a link's samples, which are in time order. Those under the mask are left out.
pub(super) fn indices(mut samples: Vec<Sample>, settings: &Settings) -> Vec<Index> {
    let step_s = typical_step_s(&samples);
    samples.retain(|sample| {
        sample.elevation_deg.is_nan() || f64::from(sample.elevation_deg) >= settings.elevation_mask_deg
    });
    let row = |(&sample, cut): (&Sample, u8)| Index::blank(sample, cut);
    let mut rows: Vec<Index> = samples.iter().zip(cuts(&samples, step_s, settings)).map(row).collect();
    for (number, arc) in rows.chunk_by_mut(|_, next| next.flags == 0).enumerate() {
        fill(arc, step_s, settings);
        for row in arc {
            let level = MEAN_RADIUS_KM / (MEAN_RADIUS_KM + settings.shell_height_km)
                * f64::from(row.sample.elevation_deg.to_radians().cos());
            (row.arc, row.roti_vertical) = (number, row.roti * (1.0 - level * level).sqrt());
            row.flags |= if row.sample.elevation_deg.is_nan() { Index::NO_ELEVATION } else { 0 };
        }
    }
    rows
}

fn fill(arc: &mut [Index], step_s: f64, settings: &Settings) {
    let rate = |pair: &[Index]| {
        60.0 * (pair[1].sample.tec_tecu - pair[0].sample.tec_tecu)
            / (pair[1].sample.time_utc_s - pair[0].sample.time_utc_s)
    };
    let rot: Vec<f64> = arc.windows(2).map(rate).collect();
    let (window, reach) = (
        (settings.window_s / step_s).round() as usize,
        ((settings.trend_reach_s / step_s).round() as usize).clamp(1, LONGEST_REACH),
    );
    let estimate = match 2 * reach + 2 {
        _ if rot.len() <= 2 * reach => None,
        ..=12 => estimate::<12>(&rot, reach, step_s, settings),
        13..=32 => estimate::<32>(&rot, reach, step_s, settings),
        33..=96 => estimate::<96>(&rot, reach, step_s, settings),
        _ => estimate::<{ 2 * LONGEST_REACH + 2 }>(&rot, reach, step_s, settings),
    };
    let mean_square = |values: &[f64], about: f64| {
        values.iter().map(|value| (value - about).powi(2)).sum::<f64>() / values.len() as f64
    };
    for (step, row) in arc.iter_mut().skip(1).enumerate() {
        let span = (step + 1).checked_sub(window).filter(|_| window >= 2).map(|first| first..step + 1);
        row.rot = rot[step];
        if let Some(span) = span.clone() {
            row.roti = mean_square(&rot[span.clone()], rot[span].iter().sum::<f64>() / window as f64).sqrt();
        }
        if let Some([estimate, deviations]) = &estimate {
            row.rot_map_sd = deviations[step];
            (row.rot_map, row.roti_map) = (estimate[step], variance(estimate[step], settings.mu).sqrt());
            row.roti_map_rms = span.map_or(f64::NAN, |span| mean_square(&estimate[span], 0.0).sqrt());
        }
        row.flags |= if step < reach || step + reach >= rot.len() { Index::ARC_EDGE } else { 0 };
    }
}

/// beta^2, where the cost's derivative by it vanishes (the paper's lost eq. A6).
fn variance(rot: f64, mu: f64) -> f64 {
    0.25 * rot * rot + 0.5 / mu
}

/// The MAP estimate of ROT without its trend and its deviation, for a band that is at least `2 reach + 2` wide.
fn estimate<const W: usize>(rot: &[f64], reach: usize, step_s: f64, settings: &Settings) -> Option<[Vec<f64>; 2]> {
    let count = rot.len();
    // Near the ends the average is over the values that there are, so that no trend leaks in.
    let averaged = |j: usize| j.saturating_sub(reach)..(j + reach + 1).min(count);
    let detrended: Vec<f64> =
        (0..count).map(|j| rot[j] - rot[averaged(j)].iter().sum::<f64>() / averaged(j).len() as f64).collect();
    // An average of differences is one difference, so a row of L has four entries.
    let row = |j: usize| {
        let (span, share) = (averaged(j), 1.0 / averaged(j).len() as f64);
        [(j + 1, 1.0), (j, -1.0), (span.end, -share), (span.start, share)]
    };
    let noise = (60.0 * settings.sigma_tecu / step_s).powi(2);
    let product = |i: usize, j: usize| {
        noise * row(i).iter().flat_map(|a| row(j).map(|b| if a.0 == b.0 { a.1 * b.1 } else { 0.0 })).sum::<f64>()
    };
    let (mut fixed, mut products) = (Band::<W>::zeros(count), [0.0; W]);
    for i in 0..count {
        // Away from the ends every row is the one before it.
        if i <= reach || i + W + reach >= count {
            products =
                std::array::from_fn(|d| if i + d < count && d <= 2 * reach + 1 { product(i, i + d) } else { 0.0 });
        }
        products.iter().enumerate().for_each(|(d, &value)| fixed.add(i, i + d, value));
    }

    let (mut variances, mut estimate) = (vec![1.0 / settings.mu; count], vec![f64::INFINITY; count]);
    for _ in 0..settings.max_iterations {
        let mut matrix = fixed.clone();
        variances.iter().enumerate().for_each(|(i, &variance)| matrix.add(i, i, variance));
        let mut change: f64 = 0.0;
        for ((value, beta2), lambda) in
            estimate.iter_mut().zip(&mut variances).zip(matrix.factor()?.solve(detrended.clone()))
        {
            change = change.max((*beta2 * lambda - *value).abs());
            *value = *beta2 * lambda;
            *beta2 = variance(*value, settings.mu);
        }
        if change < settings.tolerance_tecu_min {
            break;
        }
    }
    // Laplace's approximation. With beta free, the prior of x is 2 ln(x^2 + 2 / mu), which is flat or worse in its tails.
    let widen = |(x, beta2): (&f64, f64)| beta2 / ((2.0 / settings.mu - x * x) / (4.0 * beta2)).max(0.01);
    let widened: Vec<f64> = estimate.iter().zip(variances).map(widen).collect();
    widened.iter().enumerate().for_each(|(i, &variance)| fixed.add(i, i, variance));
    let inverse = fixed.factor()?.inverse();
    // That leaves out what the prior shrinks away. It is error as far as the neighbourhood holds signal and not noise.
    let deviation = |j: usize| {
        let power = detrended[averaged(j)].iter().map(|value| value * value).sum::<f64>() / averaged(j).len() as f64;
        let shrunk = (1.0 - 2.0 * noise / power).max(0.0) * (detrended[j] - estimate[j]).powi(2);
        ((widened[j] - widened[j] * widened[j] * inverse.at(j, j)).max(0.0) + shrunk).sqrt()
    };
    let deviations = (0..count).map(deviation).collect();
    Some([estimate, deviations])
}
