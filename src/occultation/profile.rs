//! From a fit to a row of the result: error bars, quality flags, and what it is compared and collocated by.

use super::abel;
use super::deviation::Doubts;
use super::kernel::{Fit, Run, UNITS};
use super::model::Layer;
use super::operator::DENSITY_UNIT_M3;
use super::problem::Problem;
use super::settings::{Aid, Deviations, Settings};

/// The retrieval of one occultation; what is unknown is NaN. Each `_sd` is one standard deviation, as
/// [`Settings::deviations`] has it, and each `_sd_noise` is its part from eq. 4.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// That of the occultation.
    pub id: String,
    /// When the tangent point passed the peak, UTC seconds since 1970.
    pub time_utc_s: f64,
    /// The tangent point's latitude then.
    pub latitude_deg: f64,
    /// The tangent point's longitude then.
    pub longitude_deg: f64,
    /// The ray's direction there, clockwise from north.
    pub azimuth_deg: f64,
    /// The mean solar time there.
    pub local_time_h: f64,
    /// The tangent point's latitude, with [`Settings::altitudes_km`] as impact heights.
    pub tangent_latitude_deg: Vec<f32>,
    /// Its longitude.
    pub tangent_longitude_deg: Vec<f32>,
    /// What corrected this occultation for gradients; less than was asked for where that fell back.
    pub aid: Aid,
    /// The share of NmF2 by which gradients are expected to mislead a symmetric retrieval of this occultation, rms.
    pub asymmetry: f64,
    /// The density at the F2 peak of the summed layers.
    pub nmf2_m3: f64,
    /// Its deviation.
    pub nmf2_sd_m3: f64,
    /// The part of that from noise.
    pub nmf2_sd_noise_m3: f64,
    /// The height of that peak.
    pub hmf2_km: f64,
    /// Its deviation.
    pub hmf2_sd_km: f64,
    /// The part of that from noise.
    pub hmf2_sd_noise_km: f64,
    /// Vertical TEC up to [`Settings::vtec_top_km`].
    pub vtec_tecu: f64,
    /// Its deviation.
    pub vtec_sd_tecu: f64,
    /// The part of that from noise.
    pub vtec_sd_noise_tecu: f64,
    /// Electron density at [`Settings::altitudes_km`].
    pub ne_m3: Vec<f32>,
    /// Its deviation.
    pub ne_sd_m3: Vec<f32>,
    /// The part of that from noise.
    pub ne_sd_noise_m3: Vec<f32>,
    /// The Abel inversion at the same altitudes.
    pub ne_abel_m3: Vec<f32>,
    /// The observed bending-angle difference, with the same altitudes as impact heights.
    pub bending_observed_urad: Vec<f32>,
    /// The fitted one.
    pub bending_fitted_urad: Vec<f32>,
    /// The fitted layers; empty if there was no fit.
    pub layers: Vec<Layer>,
    /// Eq. 4, row by row, for Nm (m^-3), hm (km), Hm (km) and k of each layer in turn.
    pub covariance: Vec<f64>,
    /// 2J/m, near 1 if the errors are as assumed.
    pub cost: f64,
    /// Steps tried.
    pub iterations: usize,
    /// Whether the cost stopped falling.
    pub converged: bool,
    /// The sum of the flags that apply; 0 is good.
    pub quality: u16,
    /// The height of the receiver.
    pub orbit_height_km: f64,
    /// The lowest impact height that was fitted.
    pub window_bottom_km: f64,
    /// The highest.
    pub window_top_km: f64,
    /// The root mean square of the fitted less the observed bending.
    pub residual_urad: f64,
    /// The count of samples in the window.
    pub samples: usize,
    /// The count of samples that were left out as spikes.
    pub spikes: usize,
    /// Whether the forward operator took in the whole link, and not only its part below the orbit.
    pub whole_link: bool,
}

impl Profile {
    /// Flag: the fit ran out of iterations.
    pub const NOT_CONVERGED: u16 = 1;
    /// Flag: the rms residual is over a quarter of the rms observation.
    pub const POOR_FIT: u16 = 2;
    /// Flag: the peak is outside [`Settings::peak_range_km`].
    pub const PEAK_OUT_OF_RANGE: u16 = 4;
    /// Flag: the peak does not have 10 km of observations on either side.
    pub const PEAK_NOT_OBSERVED: u16 = 8;
    /// Flag: too few observations lie in the window to fit.
    pub const TOO_FEW_DATA: u16 = 16;
    /// Flag: noise, gradients or a truncated top leave the peak uncertain, or the profile is denser far from it.
    pub const PEAK_UNCERTAIN: u16 = 32;

    /// The plasma frequency at the peak, foF2.
    pub fn fof2_mhz(&self) -> f64 {
        8.978_66e-6 * self.nmf2_m3.sqrt()
    }
}

/// The root mean square of the residual, and of the observations, over the fitted rows.
fn rms_urad(problem: &Problem, fit: &Fit) -> (f64, f64) {
    let rows = problem.weight[problem.rows.clone()]
        .iter()
        .zip(&fit.residual_urad)
        .zip(&problem.bending_urad[problem.rows.clone()]);
    let add = |sums: [f32; 3], ((weight, residual), observed): ((&f32, &f32), &f32)| {
        [sums[0] + weight, sums[1] + weight * residual * residual, sums[2] + weight * observed * observed]
    };
    let [total, residual, observed] = rows.fold([0.0; 3], add).map(f64::from);
    ((residual / total).sqrt(), (observed / total).sqrt())
}

/// The flags that a fit earns by itself, before gradients and truncation are weighed.
pub(super) fn flags(problem: &Problem, fit: &Fit, settings: &Settings) -> u16 {
    let ((bottom_km, top_km), [lowest_km, highest_km]) = (problem.window_km(), settings.peak_range_km);
    let (residual_urad, observed_urad) = rms_urad(problem, fit);
    let conditions = [
        (fit.converged, Profile::NOT_CONVERGED),
        (residual_urad < 0.25 * observed_urad, Profile::POOR_FIT),
        ((lowest_km..=highest_km).contains(&fit.peak_km.mean), Profile::PEAK_OUT_OF_RANGE),
        ((bottom_km + 10.0..=top_km - 10.0).contains(&fit.peak_km.mean), Profile::PEAK_NOT_OBSERVED),
        (fit.peak_m3.sd < 0.2 * fit.peak_m3.mean && !fit.has_rival, Profile::PEAK_UNCERTAIN),
    ];
    conditions.into_iter().map(|(holds, flag)| if holds { 0 } else { flag }).sum()
}

/// R' R in SI units, from the lower triangle of R in the kernels'.
fn covariance(root: &[f64], n: usize) -> Vec<f64> {
    let mut product = vec![0.0; n * n];
    for length in 1..=n {
        let row = &root[length * (length - 1) / 2..][..length];
        for (sums, left) in product.chunks_exact_mut(n).zip(row) {
            sums.iter_mut().zip(row).for_each(|(sum, right)| *sum += left * right);
        }
    }
    for (sums, left) in product.chunks_exact_mut(n).zip(UNITS.iter().cycle()) {
        sums.iter_mut().zip(UNITS.iter().cycle()).for_each(|(sum, right)| *sum *= left * right);
    }
    product
}

/// Values by row, from `first` on, at fractional rows; NaN outside them.
fn resample(values: &[f32], first: f32, positions: &[f32]) -> Vec<f32> {
    let between = |position: &f32| {
        let (position, index) = (position - first, (position - first) as i32 as usize);
        match values.get(index..index.wrapping_add(2)).filter(|_| position >= 0.0) {
            Some(pair) => pair[0] + (position - index as f32) * (pair[1] - pair[0]),
            None => f32::NAN,
        }
    };
    positions.iter().map(between).collect()
}

impl Profile {
    /// The row of an occultation, with or without a fit. `symmetric_m3` is NmF2 before any aid.
    pub(super) fn new(problem: Problem, fit: Option<Fit>, symmetric_m3: f64, run: &Run) -> Self {
        let peak =
            problem.track.at(fit.as_ref().map(|fit| fit.peak_km.mean).filter(|km| km.is_finite()).unwrap_or(300.0));
        let [tangent_latitude_deg, tangent_longitude_deg] = problem.track.places_deg(&run.altitudes_km);
        let unknown = || if fit.is_some() { Vec::new() } else { vec![f32::NAN; run.altitudes_km.len()] };
        let mut profile = Self {
            id: String::new(),
            time_utc_s: peak.time_utc_s,
            latitude_deg: peak.latitude_deg,
            longitude_deg: peak.longitude_deg,
            azimuth_deg: peak.azimuth_deg,
            local_time_h: peak.local_time_h(),
            tangent_latitude_deg,
            tangent_longitude_deg,
            aid: problem.aid,
            asymmetry: f64::NAN,
            nmf2_m3: f64::NAN,
            nmf2_sd_m3: f64::NAN,
            nmf2_sd_noise_m3: f64::NAN,
            hmf2_km: f64::NAN,
            hmf2_sd_km: f64::NAN,
            hmf2_sd_noise_km: f64::NAN,
            vtec_tecu: f64::NAN,
            vtec_sd_tecu: f64::NAN,
            vtec_sd_noise_tecu: f64::NAN,
            ne_m3: unknown(),
            ne_sd_m3: unknown(),
            ne_sd_noise_m3: unknown(),
            ne_abel_m3: unknown(),
            bending_observed_urad: unknown(),
            bending_fitted_urad: unknown(),
            layers: Vec::new(),
            covariance: Vec::new(),
            cost: f64::NAN,
            iterations: 0,
            converged: false,
            quality: Self::TOO_FEW_DATA,
            orbit_height_km: problem.orbit_height_km,
            window_bottom_km: f64::NAN,
            window_top_km: f64::NAN,
            residual_urad: f64::NAN,
            samples: problem.samples,
            spikes: problem.spikes,
            whole_link: problem.whole_link,
        };
        if let Some(fit) = fit {
            profile.compare(&problem, &fit, &run.altitudes_km);
            profile.take(&problem, fit, symmetric_m3, run);
        }
        Self { id: problem.id, ..profile }
    }

    fn take(&mut self, problem: &Problem, fit: Fit, symmetric_m3: f64, run: &Run) {
        let in_m3 = |values: &[f32]| values.iter().map(|value| value * DENSITY_UNIT_M3 as f32).collect::<Vec<_>>();
        let (doubts, is_total) =
            (Doubts::new(problem, &fit, symmetric_m3), run.settings.deviations == Deviations::Total);
        let widened = |noise: f64, added: f64| if is_total { noise.hypot(added) } else { noise };
        (self.nmf2_m3, self.nmf2_sd_noise_m3) = (fit.peak_m3.mean, fit.peak_m3.sd);
        (self.hmf2_km, self.hmf2_sd_noise_km) = (fit.peak_km.mean, fit.peak_km.sd);
        (self.vtec_tecu, self.vtec_sd_noise_tecu) = (fit.vtec_tecu.mean, fit.vtec_tecu.sd);
        (self.ne_m3, self.ne_sd_noise_m3) = (in_m3(&fit.density), in_m3(&fit.density_sd));
        self.nmf2_sd_m3 = widened(fit.peak_m3.sd, doubts.of_peak_m3());
        self.hmf2_sd_km = widened(fit.peak_km.sd, doubts.of_peak_km());
        self.vtec_sd_tecu = widened(fit.vtec_tecu.sd, doubts.of_vtec_tecu());
        self.ne_sd_m3 =
            if is_total { in_m3(&doubts.widened_densities(&run.altitudes_km)) } else { self.ne_sd_noise_m3.clone() };
        self.asymmetry = doubts.asymmetry();
        self.quality = flags(problem, &fit, run.settings)
            | if is_total && doubts.are_too_great() { Self::PEAK_UNCERTAIN } else { 0 };
        (self.cost, self.iterations, self.converged) =
            (2.0 * fit.cost / problem.observations, fit.iterations, fit.converged);
        (self.window_bottom_km, self.window_top_km) = problem.window_km();
        (self.residual_urad, _) = rms_urad(problem, &fit);
        (self.covariance, self.layers) = (covariance(&fit.root, 4 * fit.layers.len()), fit.layers);
    }

    /// Puts the observations, the fit and the Abel inversion on the result's altitudes.
    fn compare(&mut self, problem: &Problem, fit: &Fit, altitudes_km: &[f64]) {
        let (edges, observed) = (problem.edges_at(altitudes_km), problem.observed_rows.clone());
        let mut bending_urad = problem.bending_urad.clone();
        bending_urad.iter_mut().zip(&problem.gradient_urad).for_each(|(bending, gradient)| *bending += gradient);
        self.ne_abel_m3 = resample(&abel::densities_m3(problem), observed.start as f32, &edges);
        self.bending_observed_urad = resample(&bending_urad[observed.clone()], observed.start as f32 + 0.5, &edges);
        let fitted_urad = &mut bending_urad[problem.rows.clone()];
        fitted_urad.iter_mut().zip(&fit.residual_urad).for_each(|(bending, residual)| *bending += residual);
        self.bending_fitted_urad = resample(fitted_urad, problem.rows.start as f32 + 0.5, &edges);
    }
}
