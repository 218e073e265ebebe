//! The vectors that inform a map: all of its own, and a sample of those before and after it.

use crate::convection::drift::Drift;
use crate::convection::scene::Scene;
use crate::random::Random;

const OFFSETS_MIN: [f64; 10] = [2.0, 6.0, 12.0, 22.0, 36.0, 56.0, 84.0, 120.0, 170.0, 240.0];

/// No map looks further than this to either side.
pub(in crate::convection) const REACH_S: f64 = 5.0 * 3600.0;

/// The most vectors of each neighbour, and of the map itself.
const SAMPLE: usize = 60;
const OWN: usize = 3000;

pub(super) struct Vector {
    pub drift: Drift,
    /// Its place among the map's own, if it is one.
    pub own: Option<usize>,
    pub minutes: f64,
    pub longitude_rad: f64,
    pub value_mv_m: f64,
    pub variance: f64,
}

/// The map's own come first.
pub(super) fn window(scene: &Scene, all: &[Scene]) -> Vec<Vector> {
    let minutes = |other: &Scene| (other.snapshot.time_utc_s - scene.snapshot.time_utc_s) / 60.0;
    let mut chosen = vec![scene];
    for offset_min in OFFSETS_MIN.into_iter().flat_map(|offset| [-offset, offset]) {
        let miss = |other: &Scene| (minutes(other) - offset_min).abs();
        let is_free = |other: &&Scene| {
            let is_near = miss(other) <= 1.01 + 0.2 * offset_min.abs() && other.snapshot.north == scene.snapshot.north;
            is_near && !other.drifts.is_empty() && !chosen.iter().any(|&taken| std::ptr::eq(taken, *other))
        };
        chosen.extend(all.iter().filter(is_free).min_by(|a, b| miss(a).total_cmp(&miss(b))));
    }
    let sample = |other: &Scene| {
        let (count, is_own) = (other.drifts.len(), std::ptr::eq(other, scene));
        let (mut left, mut random) = (
            if is_own { OWN } else { SAMPLE },
            Random::new(scene.snapshot.time_utc_s as u64, other.snapshot.time_utc_s as u64),
        );
        let is_taken = |&index: &usize| {
            let is_taken = random.uniform(0.0, (count - index) as f64) < left as f64;
            left -= usize::from(is_taken);
            is_taken
        };
        let vector = |index: usize| Vector {
            drift: other.drifts[index],
            own: is_own.then_some(index),
            minutes: minutes(other),
            longitude_rad: (15.0 * (other.drifts[index].mlt_h - other.prime_mlt_h)).to_radians(),
            value_mv_m: 1e3 * other.values_v_m[index],
            variance: 1e6 / other.weights[index],
        };
        (0..count).filter(is_taken).map(vector).collect::<Vec<_>>()
    };
    chosen.into_iter().flat_map(sample).collect()
}
