//! Where a link's samples must be cut into arcs: at gaps, losses of lock and cycle slips, but not at real steep steps.

use super::data::{Index, Sample};
use super::settings::Settings;
use crate::solve::interpolate::median;

/// Samples further apart than this give no rate.
const LONGEST_STEP_S: f64 = 600.0;

/// Samples on either side that a small slip is judged against.
const NEIGHBOURS: usize = 8;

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
        } else if (sample.wide_lane_cycles - before.wide_lane_cycles).abs() > settings.slip_cycles
            || (sample.tec_tecu - before.tec_tecu).abs() > largest_tecu
        {
            Index::AFTER_SLIP
        } else {
            0
        }
    };
    let mut cuts: Vec<u8> =
        samples.iter().take(1).map(|_| Index::AFTER_GAP).chain(samples.windows(2).map(cut)).collect();
    for at in NEIGHBOURS..samples.len().saturating_sub(NEIGHBOURS - 1) {
        if is_small_slip(&samples[at - NEIGHBOURS..at + NEIGHBOURS])
            && cuts[at + 1 - NEIGHBOURS..at + NEIGHBOURS].iter().all(|&cut| cut == 0)
        {
            cuts[at] = Index::AFTER_SLIP;
        }
    }
    cuts
}

/// Whether the middle step is a slip of a few cycles, which the noise of single Melbourne-Wubbena values hides. It
/// must stand alone in a smooth stretch of TEC, and the combination's mean, which the ionosphere cannot move, must
/// step there too.
fn is_small_slip(around: &[Sample]) -> bool {
    let step = |k: usize| around[k].tec_tecu - around[k - 1].tec_tecu;
    let smooth = 0.5 * (step(NEIGHBOURS - 1) + step(NEIGHBOURS + 1));
    let jump = (step(NEIGHBOURS) - smooth).abs();
    if jump < 0.5 || (1..around.len()).any(|k| k != NEIGHBOURS && (step(k) - smooth).abs() > 0.25 * jump) {
        return false;
    }
    let [(before, scatter_before), (after, scatter_after)] =
        [&around[..NEIGHBOURS], &around[NEIGHBOURS..]].map(|side| {
            let mean = side.iter().map(|sample| sample.wide_lane_cycles).sum::<f64>() / NEIGHBOURS as f64;
            (
                mean,
                side.iter().map(|sample| (sample.wide_lane_cycles - mean).powi(2)).sum::<f64>()
                    / (NEIGHBOURS * (NEIGHBOURS - 1)) as f64,
            )
        });
    (after - before).abs() > f64::max(0.6, 3.0 * (scatter_before + scatter_after).sqrt())
}
