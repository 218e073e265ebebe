//! From snapshots to maps, in parallel, by either model.

use ndarray::Array2;
use rayon::prelude::*;

use super::data::{Drift, FittedDrift, Map, Snapshot};
use super::geometry::METRES_PER_DEGREE;
use super::harmonics::Harmonics;
use super::network::Network;
use super::paper::Paper;
use super::pattern::Pattern;
use super::scene::{Estimate, Grid, Scene, dot};
use super::settings::{Model, Settings};
use crate::compute::Backend;
use crate::error::Result;

enum Estimator<'a> {
    Paper(Paper<'a>),
    Network(Box<Network<'a>>),
}

/// What all maps of a run share.
pub(super) struct Mapper<'a> {
    settings: &'a Settings,
    grid: Grid,
    estimator: Estimator<'a>,
}

impl<'a> Mapper<'a> {
    /// `tables` are RST's statistical patterns.
    pub fn new(
        settings: &'a Settings,
        pattern: Option<&'a Pattern>,
        tables: Option<&'a [Harmonics]>,
        backend: &Backend,
    ) -> Result<Self> {
        let grid = Grid::new(settings);
        let estimator = match settings.model {
            Model::Paper => Estimator::Paper(Paper::new(settings, pattern, &grid, backend)?),
            Model::Network => Estimator::Network(Network::new(settings, pattern, tables, &grid, backend)?.into()),
        };
        Ok(Self { settings, grid, estimator })
    }

    /// One map for each snapshot, in order. Those `around` them only lend their vectors. `advance` is called as each
    /// map is done.
    pub fn maps(
        &self,
        snapshots: &[Snapshot],
        around: &[Snapshot],
        backend: &Backend,
        advance: &(dyn Fn() + Sync),
    ) -> Result<Vec<Map>> {
        let scenes: Vec<Scene> =
            snapshots.par_iter().chain(around).map(|snapshot| Scene::new(snapshot, self.settings)).collect();
        let map = |scene: &Scene| {
            let estimate = match &self.estimator {
                Estimator::Paper(paper) => paper.estimate(scene, &self.grid, backend),
                Estimator::Network(network) => network.estimate(scene, &scenes, &self.grid, backend),
            };
            advance();
            Ok(self.map(scene, estimate?))
        };
        scenes[..snapshots.len()].par_iter().with_max_len(1).map(map).collect()
    }

    fn map(&self, scene: &Scene, estimate: Estimate) -> Map {
        const POTENTIAL: usize = 0;
        const EQUATORWARD: usize = 1;
        const EAST: usize = 2;
        let (Grid { places, shape, areas }, kv) = (&self.grid, 1e-3 * METRES_PER_DEGREE);
        let grid = |value: &dyn Fn(usize) -> f64| {
            Array2::from_shape_fn(*shape, |(ring, column)| value(ring * shape.1 + column) as f32)
        };
        let value = |part: usize, point: usize| estimate.outputs[part * places.len() + point];
        let sd = |part: usize, point: usize| estimate.variances[part * places.len() + point].sqrt();
        let poleward = if scene.snapshot.north { 1.0 } else { -1.0 };
        let strengths_t: Vec<f64> = places.iter().map(|&place| scene.strength_t(place)).collect();
        let potentials = estimate.outputs[..places.len()].iter();
        let (lowest, highest) =
            potentials.fold((f64::NAN, f64::NAN), |(low, high), &value| (low.min(value), high.max(value)));
        let mean_variance = dot(areas, &estimate.mean_covariances);
        let residuals =
            estimate.fitted_v_m.iter().zip(&scene.values_v_m).map(|(fitted, value)| (1e3 * (value - fitted)) as f32);
        Map {
            potential_kv: grid(&|point| kv * value(POTENTIAL, point)),
            potential_sd_kv: grid(&|point| kv * sd(POTENTIAL, point)),
            relative_potential_sd_kv: grid(&|point| {
                kv * (estimate.variances[point] - 2.0 * estimate.mean_covariances[point] + mean_variance).abs().sqrt()
            }),
            e_north_mv_m: grid(&|point| -1e3 * poleward * value(EQUATORWARD, point)),
            e_north_sd_mv_m: grid(&|point| 1e3 * sd(EQUATORWARD, point)),
            e_east_mv_m: grid(&|point| 1e3 * value(EAST, point)),
            e_east_sd_mv_m: grid(&|point| 1e3 * sd(EAST, point)),
            v_north_m_s: grid(&|point| poleward * value(EAST, point) / strengths_t[point]),
            v_north_sd_m_s: grid(&|point| sd(EAST, point) / strengths_t[point]),
            v_east_m_s: grid(&|point| value(EQUATORWARD, point) / strengths_t[point]),
            v_east_sd_m_s: grid(&|point| sd(EQUATORWARD, point) / strengths_t[point]),
            cross_polar_cap_potential_kv: kv * (highest - lowest),
            cross_polar_cap_potential_sd_kv: kv * estimate.range_variance.abs().sqrt(),
            n_vectors: scene.drifts.len(),
            n_wild: scene.n_wild,
            rmse_mv_m: scene.rmse_mv_m(&estimate.fitted_v_m),
            rmse_cv_mv_m: estimate.validation.by_fold.rmse_mv_m,
            rmse_background_mv_m: scene.rmse_mv_m(&estimate.background_v_m),
            rmse_zero_mv_m: scene.rmse_mv_m(&vec![0.0; scene.drifts.len()]),
            validation: estimate.validation,
            vectors: scene
                .drifts
                .iter()
                .zip(residuals)
                .map(|(&drift, residual_mv_m)| FittedDrift { drift, residual_mv_m })
                .collect(),
            status: estimate.status,
            background_scale: estimate.scale,
            shf_rms_m_s: scene.snapshot.fit.as_ref().map_or(f64::NAN, |record| record.rms_error_m_s(&scene.field)),
            lambda: estimate.lambda,
            rho: estimate.rho,
            n_basis: estimate.n_basis,
            coverage: self.coverage(&scene.drifts),
        }
    }

    fn coverage(&self, drifts: &[Drift]) -> Array2<i16> {
        let ([first_deg, _, step_deg], mut counts) = (self.settings.mlat_deg, Array2::<i16>::zeros(self.grid.shape));
        for drift in drifts {
            let ring = ((drift.mlat_deg.abs() - first_deg) / step_deg + 0.499).floor();
            let column = (drift.mlt_h.rem_euclid(24.0) / self.settings.mlt_step_h).round() as usize % self.grid.shape.1;
            if let Some(count) = counts.get_mut((ring as usize, column)).filter(|_| ring >= 0.0) {
                *count = count.saturating_add(1);
            }
        }
        counts
    }
}
