//! The errors that eq. 4 does not know: horizontal gradients, the layers' misfit, and heights that were not observed.
//!
//! Two signs tell how much gradients matter to an occultation. One is how far its rays run across the dip latitudes of
//! the anomaly. The other is its Abel density in the E region, where the errors of all heights above have piled up and
//! the true density is known well from the Sun. Each deviation is a root sum of squares of such terms.
//! `docs/occultation.md` says what the factors were fitted to, and what they cover.

use super::abel;
use super::model::TECU;
use super::problem::Problem;
use super::profile::Profile;
use super::settings::{Deviations, Settings};
use super::track::Tangent;
use crate::earth::dip::DipGrid;
use crate::earth::ellipsoid::{combine, local_axes};
use crate::earth::sun::zenith_cosine;
use crate::solve::interpolate::median;

/// The signs of an occultation that lacks the geometry or the low samples to show its own: their rms over a day.
const TYPICAL_CROSSING: f64 = 0.4;
const TYPICAL_EXCESS: f64 = 0.1;

/// With more than this share of the peak's density at the top of a truncated arc, the peak's own is not fixed.
const DENSEST_TOP: f64 = 0.75;

/// Beyond these shares of NmF2, in doubt or changed by the aid, the peak may be another place's altogether.
const MOST_GRADIENTS: f64 = 0.55;
const MOST_CORRECTION: f64 = 0.3;

/// Under this the layers say nothing of the ionosphere, whatever the window.
const F_REGION_BOTTOM_KM: f64 = 175.0;

fn root_sum_square<const N: usize>(terms: [f64; N]) -> f64 {
    terms.iter().map(|term| term * term).sum::<f64>().sqrt()
}

/// A Chapman E layer that follows the Sun, with the valley above it filled. It is good to a factor of two.
#[derive(Clone, Copy)]
struct ERegion {
    peak_m3: f64,
}

impl ERegion {
    fn under(tangent: &Tangent) -> Self {
        let cosine = zenith_cosine(tangent.time_utc_s, tangent.latitude_deg, tangent.longitude_deg);
        Self { peak_m3: if cosine.is_nan() { 7e10 } else { 5e9 + 1.6e11 * ((cosine + 0.1).max(0.0) / 1.1).sqrt() } }
    }

    fn density_m3(self, height_km: f64) -> f64 {
        let u = (height_km - 110.0) / 8.0;
        if u < 0.0 { self.peak_m3 * (0.5 * (1.0 - u - (-u).exp())).exp() } else { self.peak_m3 }
    }
}

/// The edges at which the Abel density is judged: those at 90 to 130 km, or failing them up to 170.
pub(super) fn low_edges(problem: &Problem) -> std::ops::Range<usize> {
    let end = (problem.edge_at(90.0) as usize).min(problem.observed_rows.end) + 1;
    let start = |height_km: f64| (problem.edge_at(height_km) as usize + 1).max(problem.observed_rows.start + 1);
    if start(130.0) + 3 <= end { start(130.0)..end } else { start(170.0)..end }
}

/// The Abel density in the E region less the Sun's; NaN without samples there. The median passes over sporadic E.
///
/// The inversion of a whole link or a truncated arc lacks the plasma above its top. The fit does not, so their
/// difference at the peak is carried down and taken off.
pub(super) fn abel_excess_m3(problem: &Problem, peak: &Tangent, peak_m3: f64) -> f64 {
    let (expected, rows) = (ERegion::under(peak), &problem.observed_rows);
    let abel_m3 = |edge: usize| abel::density_m3(problem, &problem.bending_urad, edge);
    let peak_edge = (problem.edge_at(peak.height_km).round() as usize).clamp(rows.start + 1, rows.end);
    let bias_m3 = if problem.whole_link || problem.is_truncated() { abel_m3(peak_edge) - peak_m3 } else { 0.0 };
    let reach = |edge: usize| (rows.start as f64 / edge as f64).sqrt().asin();
    let excess = |edge| {
        abel_m3(edge) - bias_m3 * reach(edge) / reach(peak_edge) - expected.density_m3(problem.edge_height_km(edge))
    };
    median(low_edges(problem).map(excess))
}

/// The dip latitude that the ray crosses within 1,200 km of the tangent point, over 20 degrees, fading outside the tropics.
fn crossing(peak: &Tangent) -> f64 {
    const REACH: f64 = 1200.0 / 6700.0;
    if !peak.has_place_and_time() {
        return TYPICAL_CROSSING;
    }
    let dips = DipGrid::of(peak.time_utc_s);
    let tropical = (-(dips.at_deg(peak.latitude_deg, peak.longitude_deg) / 30.0).powi(2)).exp();
    if peak.azimuth_deg.is_nan() {
        return 0.72 * tropical;
    }
    let ([east, north, up], (sin, cos)) =
        (local_axes(peak.latitude_deg, peak.longitude_deg), peak.azimuth_deg.to_radians().sin_cos());
    let [behind, ahead] = [-REACH, REACH].map(|way| {
        let [x, y, z] = combine(1.0, up, way, combine(sin, east, cos, north));
        dips.at_deg(z.atan2(x.hypot(y)).to_degrees(), y.atan2(x).to_degrees())
    });
    (ahead - behind).abs() / 20.0 * tropical
}

/// What each deviation of a profile is made from.
struct Doubts {
    /// From 0 for a well aided occultation to 1 for one with no aid.
    exposure: f64,
    /// The Abel excess over NmF2.
    excess: f64,
    /// The share of NmF2 that gradients leave in doubt.
    gradients: f64,
    /// The same for the part of the ray above a truncated arc's top.
    truncation: f64,
    height_km: f64,
    e_region: ERegion,
}

impl Doubts {
    /// A factor between its values with a good aid and with none.
    fn factor(&self, aided: f64, unaided: f64) -> f64 {
        aided + self.exposure * (unaided - aided)
    }

    /// The deviation that is added at a height, given the density there and its slope.
    fn of_density_m3(&self, profile: &Profile, height_km: f64, density_m3: f64, slope_m3_km: f64) -> f64 {
        let (peak_m3, (bottom_km, top_km)) = (profile.nmf2_m3, profile.window_km);
        let (depth_m3, rise) = ((peak_m3 - density_m3).max(0.0), (height_km - profile.hmf2_km) / 100.0);
        let (misfit_m3, unseen_m3) = (0.02 * density_m3, self.truncation * peak_m3);
        if rise >= 0.0 {
            // The last rays are short, and the heights above them are the layers' guess.
            let (near_top, beyond_km) =
                (((height_km - top_km) / 50.0 + 1.6).clamp(0.0, 1.6), (height_km - top_km).max(0.0));
            return root_sum_square([
                self.gradients * density_m3 / (1.0 + rise + 0.5 * rise * rise),
                self.factor(1.2, 0.9) * self.gradients * density_m3 * depth_m3 / peak_m3,
                self.factor(0.01, 0.015) * depth_m3.min(8.0 * density_m3),
                self.factor(0.02, 0.075) * density_m3 * rise.min(2.0),
                self.factor(0.08, 0.088) * density_m3 * near_top,
                0.6 * density_m3 * beyond_km / (beyond_km + 150.0),
                misfit_m3,
                unseen_m3.min(density_m3),
            ]);
        }
        let f_region_m3 = root_sum_square([
            self.gradients * density_m3,
            self.factor(1.35, 0.7) * self.gradients * depth_m3,
            0.8 * self.excess * depth_m3,
            self.factor(1.25, 1.8) * self.height_km * slope_m3_km,
            0.3 * density_m3 * ((bottom_km - height_km) / 50.0).clamp(0.0, 1.0),
            misfit_m3,
            unseen_m3,
        ]);
        // Below the window the layers are free, and are off by their distance from what is likely there.
        let share = ((bottom_km.min(F_REGION_BOTTOM_KM) - height_km) / 45.0).clamp(0.0, 1.0);
        if share == 0.0 {
            return f_region_m3;
        }
        let likely_m3 = self.e_region.density_m3(height_km);
        let below_m3 = root_sum_square([
            0.7 * (density_m3 - likely_m3),
            0.4 * likely_m3,
            (6e9 + 0.15 * self.e_region.peak_m3) * self.e_region.density_m3(height_km + 10.0) / self.e_region.peak_m3,
        ]);
        ((1.0 - share) * f_region_m3.powi(2) + share * below_m3.powi(2)).sqrt()
    }
}

/// Completes a fitted profile's deviations from their noise parts. `symmetric_m3` is NmF2 before any aid.
pub(super) fn widen(
    profile: &mut Profile,
    problem: &Problem,
    symmetric_m3: f64,
    altitudes_km: &[f64],
    settings: &Settings,
) {
    let (peak, peak_m3) = (problem.track.at(profile.hmf2_km), profile.nmf2_m3);
    let excess = Some(abel_excess_m3(problem, &peak, peak_m3) / peak_m3).filter(|excess| !excess.is_nan());
    let (crossing, excess) = (crossing(&peak), excess.unwrap_or(TYPICAL_EXCESS).clamp(-1.0, 1.0));
    let (width, correction) = (profile.thickness_km / 100.0, peak_m3 / symmetric_m3 - 1.0);
    let top = if problem.is_truncated() { (profile.top_m3 / peak_m3).min(1.0) } else { 0.0 };

    let mut doubts = Doubts {
        exposure: 1.0 - problem.aid_skill,
        excess,
        gradients: 0.0,
        truncation: 0.06 * top + 0.22 * top.powi(4),
        height_km: 0.0,
        e_region: ERegion::under(&peak),
    };
    let factor = |aided, unaided| doubts.factor(aided, unaided);
    let gradients = root_sum_square([
        factor(0.016, 0.035),
        factor(0.062, 0.135) * crossing,
        factor(0.2, 0.58) * excess,
        0.38 * correction,
    ]);
    let raised = (profile.hmf2_km - 250.0).max(0.0) / 100.0;
    let height_km = root_sum_square([
        factor(1.65, 1.5),
        factor(4.0, 9.0) * width * crossing,
        factor(2.45, 4.1) * width,
        factor(1.6, 3.2) * raised,
    ]);
    (doubts.gradients, doubts.height_km) = (gradients, height_km);
    profile.asymmetry = gradients.hypot(correction);

    profile.nmf2_sd_m3 = profile.nmf2_sd_noise_m3;
    profile.hmf2_sd_km = profile.hmf2_sd_noise_km;
    profile.vtec_sd_tecu = profile.vtec_sd_noise_tecu;
    profile.ne_sd_m3.clone_from(&profile.ne_sd_noise_m3);
    if settings.deviations == Deviations::Noise {
        return;
    }
    profile.quality |= if top > DENSEST_TOP || gradients > MOST_GRADIENTS || correction.abs() > MOST_CORRECTION {
        Profile::PEAK_UNCERTAIN
    } else {
        0
    };
    profile.nmf2_sd_m3 = root_sum_square([profile.nmf2_sd_m3, gradients * peak_m3, doubts.truncation * peak_m3]);
    profile.hmf2_sd_km = root_sum_square([profile.hmf2_sd_km, height_km, 14.0 * top * top]);
    profile.vtec_sd_tecu = root_sum_square([
        profile.vtec_sd_tecu,
        doubts.factor(2.2, 1.6) * gradients * profile.vtec_tecu,
        (0.3 * top + 0.3 * top.powi(4)) * profile.vtec_tecu,
        0.4 * profile.unobserved_tecu,
        0.5 * doubts.e_region.peak_m3 * 7e4 / TECU,
    ]);
    for (level, sd_m3) in profile.ne_sd_m3.clone().into_iter().enumerate() {
        let (below, above) = (level.saturating_sub(1), (level + 1).min(altitudes_km.len() - 1));
        let slope_m3_km = f64::from(profile.ne_m3[above] - profile.ne_m3[below])
            / (altitudes_km[above] - altitudes_km[below]).max(1e-9);
        let added_m3 = doubts.of_density_m3(profile, altitudes_km[level], f64::from(profile.ne_m3[level]), slope_m3_km);
        profile.ne_sd_m3[level] = root_sum_square([f64::from(sd_m3), added_m3]) as f32;
    }
}
