//! What goes through the seam between the retrieval and its back ends, and what comes back.

use crate::compute::simd::MAX_LANES;
use crate::occultation::model::{Layer, TECU};
use crate::occultation::operator::DENSITY_UNIT_M3;
use crate::occultation::problem::Problem;
use crate::occultation::settings::Settings;
use crate::solve::marquardt::{Options, Stall};

/// A layer's parameters over the same in the kernels' units.
pub(in crate::occultation) const UNITS: [f64; 4] = [DENSITY_UNIT_M3, 1.0, 1.0, 1.0];

/// TECU in the kernels' unit of density times a kilometre.
pub(super) const CONTENT_TECU: f64 = DENSITY_UNIT_M3 * 1e3 / TECU;

#[derive(Clone, Copy)]
pub(in crate::occultation) struct Task<'a> {
    /// It has rows to fit.
    pub problem: &'a Problem,
    /// The layers to start from, or none.
    pub earlier: &'a [Layer],
}

/// A value and its deviation by eq. 4.
#[derive(Clone, Copy, Debug)]
pub(in crate::occultation) struct Value {
    pub mean: f64,
    pub sd: f64,
}

/// A whole fit.
pub(in crate::occultation) struct Fit {
    pub layers: Vec<Layer>,
    /// J.
    pub cost: f64,
    pub iterations: usize,
    pub converged: bool,
    /// R with R' R the covariance in the kernels' units: its lower triangle, row by row.
    pub root: Vec<f64>,
    /// At the result's altitudes, in the kernels' unit.
    pub density: Vec<f32>,
    pub density_sd: Vec<f32>,
    /// Model less observation, for the fitted rows.
    pub residual_urad: Vec<f32>,
    pub peak_m3: Value,
    pub peak_km: Value,
    /// Whether the observed heights are denser somewhere far from the peak.
    pub has_rival: bool,
    pub vtec_tecu: Value,
    /// The part of that outside the observed heights.
    pub unobserved_tecu: f64,
    /// The heights with over 0.8 of the peak's density.
    pub thickness_km: f64,
    /// The density at the top of the observed heights.
    pub top_m3: f64,
}

pub(super) fn layers_of(state: impl IntoIterator<Item = f64>) -> Vec<Layer> {
    let scaled: Vec<f64> = state.into_iter().zip(UNITS.iter().cycle()).map(|(value, unit)| value * unit).collect();
    scaled.as_chunks().0.iter().copied().map(Layer::from_array).collect()
}

pub(in crate::occultation) fn state_of(layers: &[Layer]) -> impl Iterator<Item = f64> {
    layers.iter().flat_map(|layer| layer.to_array().into_iter().zip(UNITS)).map(|(value, unit)| value / unit)
}

/// Heights in f32, padded for the vector kernel.
pub(in crate::occultation) struct Levels {
    pub(super) padded_km: Vec<f32>,
    pub(super) count: usize,
}

impl Levels {
    pub fn new(heights_km: &[f64]) -> Self {
        let mut padded_km: Vec<f32> = heights_km.iter().map(|&height| height as f32).collect();
        padded_km.resize(heights_km.len().next_multiple_of(MAX_LANES), 0.0);
        Self { padded_km, count: heights_km.len() }
    }

    pub(super) fn heights_km(&self) -> &[f32] {
        &self.padded_km[..self.count]
    }
}

/// What all fits of a run share.
pub(in crate::occultation) struct Run<'a> {
    pub settings: &'a Settings,
    pub altitudes_km: Vec<f64>,
    pub(super) output: Levels,
    /// Heights on which the peak is sought and vertical TEC is summed.
    pub(super) column: Levels,
    /// The weight of each in vertical TEC.
    pub(super) column_weights_km: Vec<f32>,
}

impl<'a> Run<'a> {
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

    pub(super) fn options(&self) -> Options {
        Options {
            max_iterations: self.settings.max_iterations,
            damping: 3.0,
            tolerance: 0.05,
            relative_tolerance: 1e-4,
            trust_last_step: false,
            stall: Some(Stall { steps: 5, fall: 0.25, share: 0.0025 }),
        }
    }
}
