//! The key that matches copies of an occultation, whatever their product, processing or length.

use crate::earth::time;
use crate::occultation::observation::{Occultation, of_sample};

/// The impact height whose time names an occultation.
const HEIGHT_KM: f64 = 300.0;

/// The angle by which a ray dips under the receiver's horizon. It grows nearly evenly with time.
pub(super) fn depression_rad(occultation: &Occultation, impact_height_km: f64, orbit_height_km: f64) -> f64 {
    // The series of acos(1 - x), to 1e-4.
    let x = ((orbit_height_km - impact_height_km) / (occultation.radius_km + orbit_height_km)).clamp(0.0, 1.0);
    (2.0 * x).sqrt() * (1.0 + x * (1.0 / 12.0 + x * 0.02))
}

/// `RECEIVER.TRANSMITTER.YYYY.DDD.HH.set` or `.rise`, from a stamp like `C2E1.2024.129.20.57.G31`; any other stamp is its
/// own key. A pair sets or rises once an orbit, so the nearest hour tells its occultations apart, and a cut at midnight
/// does not change it. Where a copy ends short of [`HEIGHT_KM`], the time there is extrapolated.
pub(super) fn key(stamp: &str, occultation: &Occultation) -> String {
    let parts: Vec<&str> = stamp.split('.').collect();
    let ([receiver, _, _, _, _, transmitter] | [receiver, _, _, _, _, _, transmitter, _]) = parts[..] else {
        return stamp.into();
    };
    let heights_km = &occultation.impact_height_km;
    let time_s = |sample: usize| of_sample(&occultation.time_utc_s, sample);
    let mut samples = (0..heights_km.len()).filter(|&k| (heights_km[k] + time_s(k)).is_finite());
    let Some(first) = samples.next() else { return stamp.into() };
    let [mut near, mut bottom, mut top] = [first; 3];
    for sample in samples {
        let height_km = heights_km[sample];
        near = if (height_km - HEIGHT_KM).abs() < (heights_km[near] - HEIGHT_KM).abs() { sample } else { near };
        bottom = if height_km < heights_km[bottom] { sample } else { bottom };
        top = if height_km > heights_km[top] { sample } else { top };
    }
    let angle = |height_km: f64| depression_rad(occultation, height_km, of_sample(&occultation.orbit_height_km, near));
    let pace_s = (time_s(bottom) - time_s(top)) / (angle(heights_km[bottom]) - angle(heights_km[top])).max(1e-9);
    let passed_s = time_s(near) + pace_s * (angle(HEIGHT_KM) - angle(heights_km[near]));
    let way = if pace_s > 0.0 {
        ".set"
    } else if pace_s < 0.0 {
        ".rise"
    } else {
        ""
    };
    format!("{receiver}.{transmitter}.{}{way}", time::format(passed_s + 1800.0, "%Y.%j.%H"))
}
