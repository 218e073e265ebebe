//! From fitted layers to a profile with error bars and quality flags.

use super::abel;
use super::cpu::{Workspace, fill_gradient};
use super::model::{Layer, TECU, density_m3};
use super::operator::DENSITY_UNIT_M3;
use super::problem::Problem;
use super::settings::{Aid, Settings};
use super::solve::UNITS;
use super::track::Track;

use crate::compute::simd::{MAX_LANES, Simd, SimdFloat, lanes, load, splat, store, vectorised};
use crate::solve::dense::{Factor, Matrix, dot, gram};
use crate::solve::marquardt::Search;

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
    pub(super) orbit_height_km: f64,
    pub(super) window_km: (f64, f64),
    pub(super) residual_urad: f64,
    /// The heights with over 0.8 of the peak's density.
    pub(super) thickness_km: f64,
    /// The density at the top of the window, and the part of the vertical TEC that lies outside it.
    pub(super) top_m3: f64,
    pub(super) unobserved_tecu: f64,
    pub(super) samples: usize,
    pub(super) spikes: usize,
    pub(super) whole_link: bool,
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

/// Heights in f32, padded for the vector kernel.
struct Levels {
    heights_km: Vec<f32>,
    count: usize,
}

impl Levels {
    fn new(heights_km: &[f64]) -> Self {
        let mut padded: Vec<f32> = heights_km.iter().map(|&height| height as f32).collect();
        padded.resize(heights_km.len().next_multiple_of(MAX_LANES), 0.0);
        Self { heights_km: padded, count: heights_km.len() }
    }

    /// The density in the kernels' unit, and its gradient with one padded row a parameter.
    #[inline(always)]
    fn evaluate<S: Simd>(&self, simd: S, state: &[f32]) -> (Vec<f32>, Vec<f32>) {
        let stride = self.heights_km.len();
        let (mut density, mut gradient) = (vec![0.0; self.count], vec![0.0; state.len() * stride]);
        for (layer, rows) in state.as_chunks().0.iter().zip(gradient.chunks_mut(4 * stride)) {
            fill_gradient(simd, *layer, &self.heights_km, rows, stride);
            density.iter_mut().zip(&*rows).for_each(|(sum, shape)| *sum += layer[0] * shape);
        }
        (density, gradient)
    }
}

/// What all profiles of a run share.
pub(super) struct Profiler<'a> {
    settings: &'a Settings,
    altitudes_km: Vec<f64>,
    output: Levels,
    /// Heights on which the peak is sought and vertical TEC is summed.
    column: Levels,
    /// The weight of each in vertical TEC.
    column_weights_km: Vec<f32>,
}

impl<'a> Profiler<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        let next = |&height_km: &f64| Some(height_km + f64::max(4.0, 0.02 * (height_km - 600.0)));
        let top_km = settings.vtec_top_km.max(1000.0);
        let mut heights_km: Vec<f64> =
            std::iter::successors(Some(20.0), next).take_while(|&height| height < top_km).collect();
        heights_km.push(top_km);
        let capped = |index: usize| heights_km[index.min(heights_km.len() - 1)].min(settings.vtec_top_km);
        let column_weights_km =
            (0..heights_km.len()).map(|k| 0.5 * (capped(k + 1) - capped(k.saturating_sub(1))) as f32).collect();
        let altitudes_km = settings.altitudes_km();
        Self {
            settings,
            output: Levels::new(&altitudes_km),
            altitudes_km,
            column: Levels::new(&heights_km),
            column_weights_km,
        }
    }

    /// The row of an occultation, with or without a fit.
    pub fn profile<const N: usize>(
        &self,
        problem: &Problem,
        search: Option<&Search<N>>,
        workspace: &mut Workspace,
    ) -> Profile {
        let unknown = vec![f32::NAN; self.output.count];
        let mut profile = Profile {
            id: problem.id.clone(),
            time_utc_s: f64::NAN,
            latitude_deg: f64::NAN,
            longitude_deg: f64::NAN,
            azimuth_deg: f64::NAN,
            local_time_h: f64::NAN,
            tangent_latitude_deg: unknown.clone(),
            tangent_longitude_deg: unknown.clone(),
            aid: problem.aid,
            asymmetry: f64::NAN,
            nmf2_sd_noise_m3: f64::NAN,
            hmf2_sd_noise_km: f64::NAN,
            vtec_sd_noise_tecu: f64::NAN,
            ne_sd_noise_m3: unknown.clone(),
            nmf2_m3: f64::NAN,
            nmf2_sd_m3: f64::NAN,
            hmf2_km: f64::NAN,
            hmf2_sd_km: f64::NAN,
            vtec_tecu: f64::NAN,
            vtec_sd_tecu: f64::NAN,
            ne_m3: unknown.clone(),
            ne_sd_m3: unknown.clone(),
            ne_abel_m3: unknown.clone(),
            bending_observed_urad: unknown.clone(),
            bending_fitted_urad: unknown,
            layers: Vec::new(),
            covariance: Vec::new(),
            cost: f64::NAN,
            iterations: 0,
            converged: false,
            quality: Profile::TOO_FEW_DATA,
            orbit_height_km: problem.orbit_height_km,
            window_km: (f64::NAN, f64::NAN),
            residual_urad: f64::NAN,
            thickness_km: f64::NAN,
            top_m3: f64::NAN,
            unobserved_tecu: f64::NAN,
            samples: problem.samples,
            spikes: problem.spikes,
            whole_link: problem.whole_link,
        };
        if let Some(search) = search {
            profile.cost = 2.0 * search.cost / problem.observations;
            (profile.iterations, profile.converged) = (search.iterations, search.converged);
            profile.quality = if search.converged { 0 } else { Profile::NOT_CONVERGED };
            profile.window_km = problem.window_km();
            vectorised!(simd => self.describe(simd, &mut profile, problem, &search.state(), workspace));
        }
        let height_km = if profile.hmf2_km.is_finite() { profile.hmf2_km } else { 300.0 };
        self.locate(&mut profile, &problem.track, height_km);
        profile
    }

    fn locate(&self, profile: &mut Profile, track: &Track, peak_km: f64) {
        let peak = track.at(peak_km);
        (profile.time_utc_s, profile.local_time_h) = (peak.time_utc_s, peak.local_time_h());
        (profile.latitude_deg, profile.longitude_deg, profile.azimuth_deg) =
            (peak.latitude_deg, peak.longitude_deg, peak.azimuth_deg);
        let (bottom_km, top_km) = track.span_km();
        for (level, &altitude_km) in
            self.altitudes_km.iter().enumerate().filter(|level| (bottom_km..=top_km).contains(level.1))
        {
            let tangent = track.at(altitude_km);
            profile.tangent_latitude_deg[level] = tangent.latitude_deg as f32;
            profile.tangent_longitude_deg[level] = tangent.longitude_deg as f32;
        }
    }

    #[inline(always)]
    fn describe<S: Simd, const N: usize>(
        &self,
        simd: S,
        profile: &mut Profile,
        problem: &Problem,
        state: &[f64; N],
        workspace: &mut Workspace,
    ) {
        let packed = state.map(|x| x as f32);
        workspace.linearise(simd, problem, &packed);
        self.compare(profile, problem, &workspace.bending[N]);
        let root = self.covariance_root(problem, workspace).unwrap_or([[f64::NAN; N]; N]);
        let covariance = gram(&root);
        profile.covariance = (0..N * N).map(|k| covariance[k / N][k % N] * UNITS[k / N % 4] * UNITS[k % 4]).collect();
        let layer = |layer: &[f64; 4]| Layer::from_array(std::array::from_fn(|k| layer[k] * UNITS[k]));
        profile.layers = state.as_chunks().0.iter().map(layer).collect();

        let (density, gradient) = self.output.evaluate(simd, &packed);
        profile.ne_m3 = density.iter().map(|density| density * DENSITY_UNIT_M3 as f32).collect();
        let stride = self.output.heights_km.len();
        profile.ne_sd_noise_m3.resize(stride, 0.0);
        for level in (0..stride).step_by(lanes(simd)) {
            let mut variance = splat(simd, 0.0);
            for (i, row) in root.iter().enumerate() {
                let mut sum = splat(simd, 0.0);
                for (j, &weight) in row[..=i].iter().enumerate() {
                    sum = load(simd, &gradient, j * stride + level).mul_add(weight as f32, sum);
                }
                variance = sum.mul_add(sum, variance);
            }
            store(simd, variance.sqrt() * DENSITY_UNIT_M3 as f32, &mut profile.ne_sd_noise_m3, level);
        }
        profile.ne_sd_noise_m3.truncate(self.output.count);

        let (density, gradient) = self.column.evaluate(simd, &packed);
        let stride = self.column.heights_km.len();
        let tec_tecu = |values: &[f32]| {
            let sum: f32 = values.iter().zip(&self.column_weights_km).map(|(value, weight)| value * weight).sum();
            f64::from(sum) * DENSITY_UNIT_M3 * 1e3 / TECU
        };
        profile.vtec_tecu = tec_tecu(&density);
        profile.vtec_sd_noise_tecu = deviation(&root, &std::array::from_fn(|k| tec_tecu(&gradient[k * stride..])));
        self.find_peak(profile, &density, &root);
        let (bottom_km, top_km) = profile.window_km;
        let outside =
            |(value, &km): (&f32, &f32)| if (bottom_km..top_km).contains(&f64::from(km)) { 0.0 } else { *value };
        profile.unobserved_tecu =
            tec_tecu(&density.iter().zip(&self.column.heights_km).map(outside).collect::<Vec<_>>());
        profile.top_m3 = density_m3(&profile.layers, top_km);
        let per_peak = (DENSITY_UNIT_M3 / profile.nmf2_m3) as f32;
        let steps = self.column.heights_km.windows(2).zip(&density);
        profile.thickness_km = f64::from(
            steps.map(|(km, value)| (km[1] - km[0]) * ((value * per_peak - 0.79) * 50.0).clamp(0.0, 1.0)).sum::<f32>(),
        );
    }

    /// The root of eq. 4's covariance in the kernels' units. Its sums are in f64, since f32 loses the weak directions.
    #[inline(always)]
    fn covariance_root<const N: usize>(&self, problem: &Problem, workspace: &Workspace) -> Option<Matrix<N>> {
        let huber_urad = self.settings.linear_beyond_urad();
        let mut curvature = [[0.0; N]; N];
        for row in problem.rows.clone() {
            let weight = f64::from(problem.weight[row] * huber_urad / workspace.bending[N][row].abs().max(huber_urad));
            let jacobian: [f64; N] = std::array::from_fn(|k| f64::from(workspace.bending[k][row]));
            for (sums, left) in curvature.iter_mut().zip(jacobian) {
                sums.iter_mut().zip(jacobian).for_each(|(sum, right)| *sum += weight * left * right);
            }
        }
        for (k, row) in curvature.iter_mut().enumerate() {
            row[k] += (UNITS[k % 4] / self.settings.background_sd[k % 4]).powi(2);
        }
        Some(Factor::new(curvature)?.inverse_root())
    }

    /// Puts the observations, the fit and the Abel inversion on the output altitudes, and judges the fit.
    #[inline(always)]
    fn compare(&self, profile: &mut Profile, problem: &Problem, residual_urad: &[f32]) {
        let (observed, abel_m3) = (
            &problem.bending_urad,
            (problem.observed_rows.start..=problem.observed_rows.end)
                .map(|edge| abel::density_m3(problem, &problem.bending_urad, edge))
                .collect::<Vec<_>>(),
        );
        let measured = |row: usize| observed[row] + problem.gradient_urad.get(row).unwrap_or(&0.0);
        for (level, &altitude_km) in self.altitudes_km.iter().enumerate() {
            let edge = problem.edge_at(altitude_km);
            let between = |position: f64, range: &std::ops::Range<usize>, value: &dyn Fn(usize) -> f32| {
                let (index, share) = (position as usize, position.fract() as f32);
                let inside = position >= range.start as f64 && index + 1 < range.end;
                if inside { value(index) + share * (value(index + 1) - value(index)) } else { f32::NAN }
            };
            let rows = &problem.observed_rows;
            profile.ne_abel_m3[level] =
                between(edge, &(rows.start..rows.end + 1), &|edge| abel_m3[edge - rows.start] as f32);
            profile.bending_observed_urad[level] = between(edge - 0.5, rows, &measured);
            profile.bending_fitted_urad[level] =
                between(edge - 0.5, &problem.rows, &|row| measured(row) + residual_urad[row]);
        }
        let mean_square = |values: &[f32]| -> f64 {
            let weighted = problem.rows.clone().map(|row| (problem.weight[row], values[row]));
            let (sum, total) = weighted
                .fold((0.0, 0.0), |(sum, total), (weight, value)| (sum + weight * value * value, total + weight));
            f64::from(sum / total)
        };
        profile.residual_urad = mean_square(residual_urad).sqrt();
        let fits = profile.residual_urad < 0.25 * mean_square(observed).sqrt();
        profile.quality |= if fits { 0 } else { Profile::POOR_FIT };
    }

    /// The F2 peak is the densest maximum among the observed heights. Failing one, it is the densest point above the
    /// bottom of the window, and is flagged.
    fn find_peak<const N: usize>(&self, profile: &mut Profile, density: &[f32], root: &Matrix<N>) {
        let (heights, (bottom_km, top_km)) = (&self.column.heights_km, profile.window_km);
        let height = |level: usize| f64::from(heights[level]);
        let densest = |a: &usize, b: &usize| density[*a].total_cmp(&density[*b]);
        let candidates = || (1..density.len() - 1).filter(|&level| height(level) >= bottom_km);
        let maxima = || {
            candidates().filter(|&level| density[level] > density[level - 1] && density[level] >= density[level + 1])
        };
        let observed = maxima().filter(|&level| height(level) <= top_km).max_by(densest);
        let level = observed.or_else(|| candidates().max_by(densest)).unwrap_or(density.len() - 2);

        let layers = &profile.layers;
        let gradient = |height_km: f64| -> [f64; N] {
            let mut gradient = [0.0; N];
            for (four, layer) in gradient.as_chunks_mut().0.iter_mut().zip(layers) {
                *four = layer.gradient(height_km);
                four[0] *= DENSITY_UNIT_M3;
            }
            gradient
        };
        let slope = |gradient: &[f64; N]| -gradient.iter().skip(1).step_by(4).sum::<f64>();
        let (mut low_km, mut high_km) = (height(level - 1), height(level + 1));
        for _ in 0..10 {
            let middle_km = 0.5 * (low_km + high_km);
            *(if slope(&gradient(middle_km)) > 0.0 { &mut low_km } else { &mut high_km }) = middle_km;
        }
        let peak_km = 0.5 * (low_km + high_km);
        (profile.hmf2_km, profile.nmf2_m3) = (peak_km, density_m3(layers, peak_km));
        // The peak may sit on a layer's kink, where it has no curvature. So it is taken to move as does the midpoint
        // of two equal densities a little to either side.
        const REACH_KM: f64 = 0.5;
        let (below, above) = (gradient(peak_km - REACH_KM), gradient(peak_km + REACH_KM));
        let sharpness = slope(&below) - slope(&above);
        profile.hmf2_sd_noise_km = deviation(root, &std::array::from_fn(|k| (above[k] - below[k]) / sharpness));
        profile.nmf2_sd_noise_m3 = deviation(root, &gradient(peak_km));

        let [lowest_km, highest_km] = self.settings.peak_range_km;
        let rival = |other: usize| {
            (height(other) - peak_km).abs() > 50.0 && height(other) <= top_km && density[other] > density[level]
        };
        let certain = profile.nmf2_sd_noise_m3 < 0.2 * profile.nmf2_m3 && !candidates().any(rival);
        for (holds, flag) in [
            ((lowest_km..=highest_km).contains(&peak_km), Profile::PEAK_OUT_OF_RANGE),
            ((bottom_km + 10.0..=top_km - 10.0).contains(&peak_km), Profile::PEAK_NOT_OBSERVED),
            (certain, Profile::PEAK_UNCERTAIN),
        ] {
            profile.quality |= if holds { 0 } else { flag };
        }
    }
}

fn deviation<const N: usize>(root: &Matrix<N>, gradient: &[f64; N]) -> f64 {
    root.iter().map(|row| dot(row, gradient).powi(2)).sum::<f64>().sqrt()
}
