//! Where a link's samples must be cut into arcs: at gaps, losses of lock and cycle slips, but not at real steep steps.

use super::data::{Index, Sample};
use super::settings::Settings;
use crate::solve::interpolate::median;

/// Samples further apart than this give no rate.
const LONGEST_STEP_S: f64 = 600.0;

/// Samples on either side that a small slip is judged against.
const NEIGHBOURS: usize = 8;

/// A cycle on both phases, which leaves the combination as it was.
const EQUAL_SLIP_TECU: std::ops::Range<f64> = 0.35..0.75;

/// The usual time between samples; NaN for under two.
pub(super) fn typical_step_s(samples: &[Sample]) -> f64 {
    median(samples.windows(2).map(|pair| pair[1].time_utc_s - pair[0].time_utc_s))
}

/// For each sample, the flag that says why an arc begins there, or 0.
pub(super) fn cuts(samples: &[Sample], step_s: f64, settings: &Settings) -> Vec<u8> {
    let largest_tecu = settings.slip_tecu * (step_s / 30.0).max(1.0);
    let cut = |pair: &[Sample]| {
        let (before, sample) = (&pair[0], &pair[1]);
        // A leap second shortens one step of UTC; that is no gap.
        if step_s > LONGEST_STEP_S || (sample.time_utc_s - before.time_utc_s - step_s).abs() > 0.25 * step_s {
            Index::AFTER_GAP
        } else if sample.lost_lock {
            Index::AFTER_LOSS_OF_LOCK
        } else if sample.is_contradicted
            || (sample.wide_lane_cycles - before.wide_lane_cycles).abs() > settings.slip_cycles
            || (sample.tec_tecu - before.tec_tecu).abs() > largest_tecu
        {
            Index::AFTER_SLIP
        } else {
            0
        }
    };
    let mut cuts: Vec<u8> =
        samples.iter().take(1).map(|_| Index::AFTER_GAP).chain(samples.windows(2).map(cut)).collect();
    let (mut first, lengths): (usize, Vec<usize>) = (0, cuts.chunk_by(|_, next| *next == 0).map(<[u8]>::len).collect());
    for length in lengths {
        let arc = &samples[first..first + length];
        for at in 1..length {
            let start = at.saturating_sub(NEIGHBOURS);
            if is_small_slip(&arc[start..length.min(at + NEIGHBOURS)], at - start) {
                cuts[first + at] = Index::AFTER_SLIP;
            }
        }
        first += length;
    }
    cuts
}

/// Whether the step that ends at `at` is a slip of a few cycles, which the noise of single Melbourne-Wubbena values
/// hides. It must stand alone in a smooth stretch of TEC. The ionosphere cannot move that combination's mean, so it must
/// step there too, unless the TEC is very smooth and the mean too uncertain to deny it.
fn is_small_slip(around: &[Sample], at: usize) -> bool {
    let step = |k: usize| around[k].tec_tecu - around[k - 1].tec_tecu;
    if around.len() < 4 {
        return false;
    }
    let smooth =
        0.5 * (step(if at > 1 { at - 1 } else { at + 1 }) + step(if at + 1 < around.len() { at + 1 } else { at - 1 }));
    let jump = (step(at) - smooth).abs();
    let is_alone = |share: f64| (1..around.len()).all(|k| k == at || (step(k) - smooth).abs() <= share * jump);
    if jump < EQUAL_SLIP_TECU.start || !is_alone(0.25) {
        return false;
    }
    let sides = [&around[..at], &around[at..]];
    let means = sides.map(|side| side.iter().map(|sample| sample.wide_lane_cycles).sum::<f64>() / side.len() as f64);
    let squares: f64 = sides
        .iter()
        .zip(means)
        .flat_map(|(side, mean)| side.iter().map(move |sample| (sample.wide_lane_cycles - mean).powi(2)))
        .sum();
    let error = (squares / (around.len() - 2) as f64 * (1.0 / at as f64 + 1.0 / sides[1].len() as f64)).sqrt();
    let shift = (means[1] - means[0]).abs();
    let is_shown = jump > 0.5 && shift > f64::max(0.6, 3.0 * error);
    let is_likely = jump > 1.0 && shift + 6.0 * error > 1.0 && is_alone(0.2);
    is_shown || is_likely || (EQUAL_SLIP_TECU.contains(&jump) && shift.is_finite() && is_alone(0.12))
}
