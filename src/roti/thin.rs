//! Thinning fast data to an even, slower interval, one epoch at a time.

use super::data::Sample;

pub(super) struct Thinner {
    interval_s: f64,
    latest_s: f64,
    /// The two latest spacings. The shorter is taken as the data's own, so that one gap does not mislead.
    spacings_s: [f64; 2],
}

impl Thinner {
    pub fn new(interval_s: f64) -> Self {
        Self { interval_s, latest_s: f64::NAN, spacings_s: [f64::NAN; 2] }
    }

    /// Whether to keep an epoch: the first, and then those on multiples of the interval. Where the data's spacing does
    /// not divide the interval, the next longer one that it does divide is used.
    pub fn keeps(&mut self, time_s: f64) -> bool {
        let spacing_s = (1e2 * (time_s - std::mem::replace(&mut self.latest_s, time_s))).round() / 1e2;
        self.spacings_s = [spacing_s, self.spacings_s[0]];
        let own_s = spacing_s.min(self.spacings_s[1]);
        let stride = (self.interval_s / own_s - 0.01).ceil();
        !(stride > 1.0 && stride.is_finite()) || (time_s / own_s + 0.4).floor() % stride == 0.0
    }
}

/// Puts samples in time order, once each, and thins them on the clock that is `lead_s` ahead of UTC. A loss of lock is
/// carried to the next sample that is kept.
pub(super) fn thinned(mut samples: Vec<Sample>, interval_s: f64, lead_s: f64) -> Vec<Sample> {
    samples.retain(|sample| sample.time_utc_s.is_finite() && sample.tec_tecu.is_finite());
    samples.sort_by(|a, b| a.time_utc_s.total_cmp(&b.time_utc_s));
    samples.dedup_by(|a, b| a.time_utc_s == b.time_utc_s);
    let (mut thinner, mut lost_lock) = (Thinner::new(interval_s), false);
    samples.retain_mut(|sample| {
        let kept = thinner.keeps(sample.time_utc_s + lead_s);
        sample.lost_lock |= lost_lock;
        lost_lock = sample.lost_lock && !kept;
        kept
    });
    samples
}
