//! The paper's model: a scaled background and a lattice, fitted to one map's vectors.

use faer::Mat;
use sprs::CsMat;

use super::data::{Drift, Snapshot, Status};
use super::geometry::{Electric, METRES_PER_DEGREE, Place};
use super::harmonics::Harmonics;
use super::kriging::Level;
use super::kriging::basis::{design, restrict};
use super::kriging::lattice::Lattice;
use super::kriging::model::{self, Data, Fit, Posterior, Sites, Smoothing, product};
use super::pattern::Pattern;
use super::scene::{Estimate, Grid, Prediction, Scene, dot, outputs_of};
use super::settings::{self, Background, Settings};
use crate::compute::Backend;
use crate::error::Result;

/// A scale that the data pull under this is held there.
const LEAST_SCALE: f64 = 0.3;

/// A scale that so many vectors pull over this needs no prior. Nor does it if they are all but exact, by the
/// factor on their variances: that factor would make the prior exact too.
const FREEING_SCALE: f64 = 1.4;
const FREEING_NOISE: f64 = 0.02;
const FREEING_VECTORS: usize = 200;

/// Over rho: that of a node in a patch a few tens of nodes wide.
const OMITTED_NODE_VARIANCE: f64 = 4.0;

/// The spread of real potential drops. The lattice knows nothing of it, so it is added for the part of the polar cap
/// that has no vector near.
const USUAL_DROP_SD_V: f64 = 30e3;
const SEEN_WITHIN_DEG: f64 = 8.0;

pub(super) struct Paper<'a> {
    settings: &'a Settings,
    pattern: Option<&'a Pattern>,
    levels: Vec<Level>,
    /// By cell.
    outputs: CsMat<f64>,
}

/// A background that can be evaluated.
enum Prior<'a> {
    Harmonics(Harmonics),
    Table(&'a Pattern, &'a Snapshot),
}

impl Prior<'_> {
    fn at(prior: Option<&Self>, places: &[Place]) -> Vec<Electric> {
        match prior {
            Some(Self::Harmonics(harmonics)) => harmonics.at(places),
            Some(Self::Table(pattern, snapshot)) => pattern.at(snapshot.north, snapshot.time_utc_s, places),
            None => vec![Electric::default(); places.len()],
        }
    }

    fn along(prior: Option<&Self>, drifts: &[Drift]) -> Vec<f64> {
        let values = Self::at(prior, &drifts.iter().map(Drift::place).collect::<Vec<_>>());
        values.iter().zip(drifts).map(|(value, drift)| value.along(drift.field_direction())).collect()
    }
}

/// Where a solution is wanted: rows by cell, the background there, and the contrasts.
type Wanted<'a> = (&'a CsMat<f64>, &'a [usize], &'a [f64], &'a dyn Fn(&[f64]) -> Vec<Vec<f64>>);

struct Solution {
    fit: Fit,
    scale: f64,
    fitted_v_m: Vec<f64>,
    posterior: Posterior,
}

/// The share of the cap poleward of 66 degrees that is far from every vector.
fn unseen_share(drifts: &[Drift]) -> f64 {
    let probes = (1..=4).flat_map(|ring| {
        (0..6 * ring).map(move |k| Place::new(90.0 - 6.0 * f64::from(ring), 4.0 * f64::from(k) / f64::from(ring)))
    });
    probes.filter(|&probe| drifts.iter().all(|drift| drift.place().distance_deg(probe) > SEEN_WITHIN_DEG)).count()
        as f64
        / 60.0
}

impl<'a> Paper<'a> {
    pub fn new(settings: &'a Settings, pattern: Option<&'a Pattern>, grid: &Grid, backend: &Backend) -> Result<Self> {
        let levels = settings.levels();
        Ok(Self { settings, pattern, outputs: design(&levels, &grid.probes(), backend)?, levels })
    }

    /// The background. With `training`, one that has seen no other vectors than those.
    fn prior<'s>(&'s self, scene: &Scene<'s>, training: Option<&[usize]>) -> Option<Prior<'s>> {
        if let Some(pattern) = self.pattern {
            return pattern.covers(scene.snapshot.north).then_some(Prior::Table(pattern, scene.snapshot));
        }
        let record = scene.snapshot.fit.as_ref()?;
        match (self.settings.background, training) {
            (Background::None, _) => None,
            (Background::Climatology, _) => record.refit(&[], &scene.field),
            (Background::Shf, None) if record.is_fitted => Some(record.harmonics.clone()),
            (Background::Shf, None) => record.refit(&scene.drifts, &scene.field),
            (Background::Shf, Some(training)) => {
                record.refit(&training.iter().map(|&vector| scene.drifts[vector]).collect::<Vec<_>>(), &scene.field)
            }
        }
        .map(Prior::Harmonics)
    }

    fn lattice(&self, scene: &Scene, vectors: &[usize]) -> Lattice<'_> {
        let near_data = |(index, level): (usize, &Level)| {
            let follows = index > 0 && self.settings.lattice == settings::Lattice::Auto;
            let mut kept = vec![!follows; level.size()];
            for &vector in vectors.iter().filter(|_| follows) {
                let position = scene.drifts[vector].place().probe(0.0, [0.0; 2]).position;
                level.for_cells_near(position, self.settings.auto_reach * level.spacing, |cell| kept[cell] = true);
            }
            kept
        };
        let kept: Vec<Vec<bool>> = self.levels.iter().enumerate().map(near_data).collect();
        Lattice::new(&self.levels, |level, cell| kept[level][cell])
    }

    /// Fits some of a scene's vectors.
    fn solve(
        &self,
        scene: &Scene,
        basis: &CsMat<f64>,
        background_v_m: &[f64],
        vectors: &[usize],
        (cells, rows, background, contrasts): Wanted,
    ) -> Result<Solution> {
        let lattice = self.lattice(scene, vectors);
        // A background that no vector sees cannot be scaled, and stays as it is.
        let scaled = usize::from(vectors.iter().any(|&vector| background_v_m[vector].abs() > 1e-9));
        let site_basis = restrict(cells, rows.iter().copied(), &lattice);
        let covariates = Mat::from_fn(rows.len(), scaled, |row, _| background[rows[row]]);
        let with_background = |values: &[f64]| -> Vec<f64> {
            values
                .iter()
                .zip(rows)
                .map(|(value, &row)| if scaled == 0 { value + background[row] } else { *value })
                .collect()
        };
        // The scale's prior is one more observation, which no basis function meets.
        let attempt = |mean: f64, sd: f64| {
            let mut data = Data {
                basis: restrict(basis, vectors.iter().copied(), &lattice),
                values: vectors.iter().map(|&vector| scene.values_v_m[vector]).collect(),
                weights: vectors.iter().map(|&vector| scene.weights[vector]).collect(),
                covariates: Mat::new(),
            };
            if scaled == 1 && sd.is_finite() {
                data.basis = data.basis.append_outer(&[]);
                data.values.push(mean);
                data.weights.push(sd.powi(-2));
            }
            data.covariates = Mat::from_fn(data.values.len(), scaled, |row, _| {
                vectors.get(row).map_or(1.0, |&vector| background_v_m[vector])
            });
            let sites = Sites {
                basis: &site_basis,
                covariates: &covariates,
                layers: if std::ptr::eq(cells, &self.outputs) { 3 } else { 1 },
                contrasts: &|values| contrasts(&with_background(values)),
            };
            model::fit(&lattice, &data, Smoothing::Likelihood(self.settings.ln_lambda_tolerance), Some(sites))
                .map(|fitted| (fitted, data.basis))
        };
        let mut outcome = attempt(1.0, self.settings.background_scale_sd)?;
        let (first, has_prior) = (&outcome.0.0, scaled == 1 && self.settings.background_scale_sd.is_finite());
        if has_prior && first.scales[0] < LEAST_SCALE {
            outcome = attempt(LEAST_SCALE, 0.01)?;
        } else if has_prior
            && vectors.len() >= FREEING_VECTORS
            && (first.scales[0] > FREEING_SCALE || first.rho * first.lambda < FREEING_NOISE)
        {
            outcome = attempt(1.0, f64::INFINITY)?;
        }
        let ((fit, mut posterior), basis) = outcome;
        posterior.values = with_background(&posterior.values);
        // The nodes that `auto` leaves out are unknown, not zero. Without this, a new vector would raise the potential's
        // deviation beside it by bringing nodes in.
        if std::ptr::eq(cells, &self.outputs) {
            let squares = |row: sprs::CsVecView<f64>| dot(row.data(), row.data());
            for (row, (all, kept)) in
                cells.outer_iterator().zip(site_basis.outer_iterator()).take(rows.len() / 3).enumerate()
            {
                posterior.variances[row] += fit.rho * OMITTED_NODE_VARIANCE * (squares(all) - squares(kept)).max(0.0);
            }
        }
        let scale = fit.scales.first().copied().unwrap_or(1.0);
        let fitted_v_m = product(&basis, &fit.coefficients)
            .iter()
            .zip(vectors)
            .map(|(value, &vector)| value + scale * background_v_m[vector])
            .collect();
        Ok(Solution { fit, scale, fitted_v_m, posterior })
    }

    /// Vectors by a map and a background that have not seen them.
    fn predict(
        &self,
        scene: &Scene,
        basis: &CsMat<f64>,
        background_v_m: &[f64],
        left_out: &[usize],
    ) -> Option<Vec<Prediction>> {
        let training: Vec<usize> =
            (0..scene.drifts.len()).filter(|vector| left_out.binary_search(vector).is_err()).collect();
        let has_seen_data = self.settings.background == Background::Shf;
        let refitted = has_seen_data.then(|| Prior::along(self.prior(scene, Some(&training)).as_ref(), &scene.drifts));
        let background_v_m = refitted.as_deref().unwrap_or(background_v_m);
        let wanted: Wanted = (basis, left_out, background_v_m, &|_| Vec::new());
        let Solution { fit, posterior, .. } =
            (training.len() >= 3).then(|| self.solve(scene, basis, background_v_m, &training, wanted).ok())??;
        let prediction = |(row, &vector): (usize, &usize)| Prediction {
            error_v_m: posterior.values[row] - scene.values_v_m[vector],
            sd_v_m: (posterior.variances[row] + fit.rho * fit.lambda / scene.weights[vector]).sqrt(),
            background_error_v_m: background_v_m[vector] - scene.values_v_m[vector],
        };
        Some(left_out.iter().enumerate().map(prediction).collect())
    }

    pub fn estimate(&self, scene: &Scene, grid: &Grid, backend: &Backend) -> Result<Estimate> {
        let probes: Vec<_> =
            scene.drifts.iter().map(|drift| drift.place().probe(0.0, drift.field_direction())).collect();
        let (basis, prior) = (design(&self.levels, &probes, backend)?, self.prior(scene, None));
        let (background_v_m, background) =
            (Prior::along(prior.as_ref(), &scene.drifts), outputs_of(&Prior::at(prior.as_ref(), &grid.places)));
        let (status, known) = (scene.status(self.settings), if prior.is_some() { 1.0 } else { f64::NAN });
        let [vectors, rows]: [Vec<usize>; 2] = [scene.drifts.len(), background.len()].map(|count| (0..count).collect());
        let wanted: Wanted = (&self.outputs, &rows, &background, &|values| grid.contrasts(values).into());
        let Solution { fit, scale, fitted_v_m, mut posterior } =
            match (status == Status::Good).then(|| self.solve(scene, &basis, &background_v_m, &vectors, wanted)) {
                Some(Ok(solution)) => solution,
                failed => {
                    return Ok(Estimate::bare(
                        failed.map_or(status, |_| Status::Failed),
                        background,
                        background_v_m,
                        known,
                    ));
                }
            };
        let validate = || {
            scene.validate(self.settings.folds, |left_out, _| self.predict(scene, &basis, &background_v_m, left_out))
        };
        let unseen = unseen_share(&scene.drifts) * (USUAL_DROP_SD_V / METRES_PER_DEGREE).powi(2);
        Ok(Estimate {
            status,
            range_variance: dot(&posterior.covariances[1], &grid.contrasts(&posterior.values)[1]) + unseen,
            mean_covariances: posterior.covariances.swap_remove(0),
            outputs: posterior.values,
            variances: posterior.variances,
            fitted_v_m,
            validation: self.settings.cross_validate.then(validate).unwrap_or_default(),
            background_v_m,
            scale: known * scale,
            lambda: fit.lambda,
            rho: fit.rho,
            n_basis: fit.coefficients.len(),
        })
    }
}
