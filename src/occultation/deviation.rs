//! The errors that eq. 4 does not know: horizontal gradients, the layers' misfit, and heights that were not observed.
//!
//! Two signs tell how much gradients matter to an occultation. One is how far its rays run across the dip latitudes of
//! the anomaly. The other is its Abel density in the E region, where the errors of all heights above have piled up and
//! the true density is known well from the Sun. Each deviation is a root sum of squares of such terms.
//! `docs/occultation.md` says what the factors were fitted to, and what they cover.

use super::abel;
use super::kernel::Fit;
use super::model::TECU;
use super::operator::DENSITY_UNIT_M3;
use super::problem::Problem;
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

/// The share by which layers miss a real profile anywhere.
const MISFIT: f64 = 0.02;

fn sum_square<const N: usize>(terms: [f64; N]) -> f64 {
    terms.iter().map(|term| term * term).sum()
}

fn root_sum_square<const N: usize>(terms: [f64; N]) -> f64 {
    sum_square(terms).sqrt()
}

fn between(share: f64, from: f64, to: f64) -> f64 {
    from + share * (to - from)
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
    // The cap's share falls nearly as the root of the depth.
    let reach = |edge: usize| (edge as f64).sqrt().recip();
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

/// What gradients, misfit and extrapolation add to the deviations of one fit.
pub(super) struct Doubts<'a> {
    fit: &'a Fit,
    window_km: (f64, f64),
    /// From 0 for a well aided occultation to 1 for one with no aid.
    exposure: f64,
    /// Shares of NmF2: the Abel excess, the aid's correction, and what gradients leave in doubt.
    excess: f64,
    correction: f64,
    gradients: f64,
    /// What they and the misfit leave in doubt of hmF2.
    height_km: f64,
    /// The share of NmF2 at the top of a truncated arc; zero for a whole one.
    top: f64,
    e_region: ERegion,
}

impl<'a> Doubts<'a> {
    /// `symmetric_m3` is NmF2 before any aid.
    pub fn new(problem: &Problem, fit: &'a Fit, symmetric_m3: f64) -> Self {
        let (peak, peak_m3, exposure) = (problem.track.at(fit.peak_km.mean), fit.peak_m3.mean, 1.0 - problem.aid_skill);
        let excess = Some(abel_excess_m3(problem, &peak, peak_m3) / peak_m3).filter(|excess| !excess.is_nan());
        let (crossing, excess) = (crossing(&peak), excess.unwrap_or(TYPICAL_EXCESS).clamp(-1.0, 1.0));
        let (width, raised, correction) =
            (fit.thickness_km / 100.0, (peak.height_km - 250.0).max(0.0) / 100.0, peak_m3 / symmetric_m3 - 1.0);
        let factor = |aided, unaided| between(exposure, aided, unaided);
        Self {
            fit,
            window_km: problem.window_km(),
            exposure,
            excess,
            correction,
            gradients: root_sum_square([
                factor(0.016, 0.035),
                factor(0.062, 0.135) * crossing,
                factor(0.2, 0.58) * excess,
                0.38 * correction,
            ]),
            height_km: root_sum_square([
                factor(1.65, 1.5),
                factor(4.0, 9.0) * width * crossing,
                factor(2.45, 4.1) * width,
                factor(1.6, 3.2) * raised,
            ]),
            top: if problem.is_truncated() { (fit.top_m3 / peak_m3).min(1.0) } else { 0.0 },
            e_region: ERegion::under(&peak),
        }
    }

    pub fn asymmetry(&self) -> f64 {
        self.gradients.hypot(self.correction)
    }

    pub fn are_too_great(&self) -> bool {
        self.top > DENSEST_TOP || self.gradients > MOST_GRADIENTS || self.correction.abs() > MOST_CORRECTION
    }

    /// The share of NmF2 by which the plasma above a truncated arc may shift all heights.
    fn unseen(&self) -> f64 {
        0.06 * self.top + 0.22 * self.top.powi(4)
    }

    pub fn of_peak_m3(&self) -> f64 {
        self.gradients.hypot(self.unseen()) * self.fit.peak_m3.mean
    }

    pub fn of_peak_km(&self) -> f64 {
        self.height_km.hypot(14.0 * self.top * self.top)
    }

    pub fn of_vtec_tecu(&self) -> f64 {
        root_sum_square([
            between(self.exposure, 2.2, 1.6) * self.gradients * self.fit.vtec_tecu.mean,
            (0.3 * self.top + 0.3 * self.top.powi(4)) * self.fit.vtec_tecu.mean,
            0.4 * self.fit.unobserved_tecu,
            0.5 * self.e_region.peak_m3 * 7e4 / TECU,
        ])
    }

    /// The whole deviation at each altitude, in the kernels' unit.
    pub fn widened_densities(&self, altitudes_km: &[f64]) -> Vec<f32> {
        let Fit { density, density_sd, .. } = self.fit;
        let widened = |(level, &height_km): (usize, &f64)| {
            let (below, above) = (level.saturating_sub(1), (level + 1).min(altitudes_km.len() - 1));
            let slope =
                || f64::from(density[above] - density[below]) / (altitudes_km[above] - altitudes_km[below]).max(1e-9);
            let variance = if height_km >= self.fit.peak_km.mean {
                self.topside_variance(height_km, density[level].into())
            } else {
                self.bottomside_variance(height_km, density[level].into(), slope())
            };
            (variance as f32 + density_sd[level] * density_sd[level]).sqrt()
        };
        altitudes_km.iter().enumerate().map(widened).collect()
    }

    #[inline]
    fn topside_variance(&self, height_km: f64, density: f64) -> f64 {
        let (peak, factor) =
            (self.fit.peak_m3.mean * (1.0 / DENSITY_UNIT_M3), |aided, unaided| between(self.exposure, aided, unaided));
        let (depth, rise) = ((peak - density).max(0.0), 0.01 * (height_km - self.fit.peak_km.mean));
        // The last rays are short, and the heights above them are the layers' guess.
        let beyond_km = height_km - self.window_km.1;
        sum_square([
            self.gradients * density / (1.0 + rise + 0.5 * rise * rise),
            factor(1.2, 0.9) * self.gradients * density * depth * (1.0 / peak),
            factor(0.01, 0.015) * depth.min(8.0 * density),
            factor(0.02, 0.075) * density * rise.min(2.0),
            factor(0.08, 0.088) * density * (0.02 * beyond_km + 1.6).clamp(0.0, 1.6),
            0.6 * density * beyond_km.max(0.0) / (beyond_km.max(0.0) + 150.0),
            MISFIT * density,
            (self.unseen() * peak).min(density),
        ])
    }

    #[inline]
    fn bottomside_variance(&self, height_km: f64, density: f64, slope_per_km: f64) -> f64 {
        let (peak, factor) =
            (self.fit.peak_m3.mean * (1.0 / DENSITY_UNIT_M3), |aided, unaided| between(self.exposure, aided, unaided));
        let (depth, bottom_km) = ((peak - density).max(0.0), self.window_km.0);
        let f_region = sum_square([
            self.gradients * density,
            factor(1.35, 0.7) * self.gradients * depth,
            0.8 * self.excess * depth,
            factor(1.25, 1.8) * self.height_km * slope_per_km,
            0.3 * density * (0.02 * (bottom_km - height_km)).clamp(0.0, 1.0),
            MISFIT * density,
            self.unseen() * peak,
        ]);
        // Below the window the layers are free, and are off by their distance from what is likely there. The E layer's
        // lower edge may lie 10 km lower.
        let share = ((bottom_km.min(F_REGION_BOTTOM_KM) - height_km) / 45.0).clamp(0.0, 1.0);
        if share == 0.0 {
            return f_region;
        }
        let (ERegion { peak_m3 }, likely) = (self.e_region, self.e_region.density_m3(height_km) / DENSITY_UNIT_M3);
        let least = (6e9 / peak_m3 + 0.15) * self.e_region.density_m3(height_km + 10.0) / DENSITY_UNIT_M3;
        between(share, f_region, sum_square([0.7 * (density - likely), 0.4 * likely, least]))
    }
}
