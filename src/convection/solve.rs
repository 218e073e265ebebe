//! From snapshots to maps: the basis of many at once, and then each map's fit in parallel.

use faer::Mat;
use ndarray::Array2;
use rayon::prelude::*;
use sprs::CsMat;

use super::data::{Drift, Map, Snapshot, Status};
use super::geometry::{Electric, METRES_PER_DEGREE, Place};
use super::harmonics::Harmonics;
use super::kriging::Level;
use super::kriging::basis::{Probe, design, restrict};
use super::kriging::lattice::Lattice;
use super::kriging::model::{self, Data, Fit, Smoothing, product};
use super::pattern::Pattern;
use super::settings::{self, Background, DOMAIN_DEG, Settings};
use crate::compute::Backend;
use crate::earth::magnetic::{Field, mlt_of_prime_meridian_h};
use crate::error::Result;
use crate::random::Random;
use crate::solve::interpolate::rms;

/// Maps whose basis matrices make one batch.
const BATCH_MAPS: usize = 128;

/// What all maps of a run share.
pub(super) struct Mapper<'a> {
    settings: &'a Settings,
    pattern: Option<&'a Pattern>,
    levels: Vec<Level>,
    /// The points of the result, latitude after latitude, and their count each way.
    places: Vec<Place>,
    shape: (usize, usize),
    /// The potential there, and the equatorward and the east field, by cell.
    outputs: [CsMat<f64>; 3],
}

/// One map's vectors as electric fields, and their rows in the batch's basis matrix.
struct Scene<'a> {
    snapshot: &'a Snapshot,
    field: Field,
    prime_mlt_h: f64,
    drifts: Vec<Drift>,
    values_v_m: Vec<f64>,
    weights: Vec<f64>,
    first_row: usize,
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

/// A fit, with its coefficients laid out by cell.
struct Solution {
    fit: Fit,
    scale: f64,
    by_cell: Vec<f64>,
    sd: Vec<f64>,
}

impl<'a> Scene<'a> {
    fn new(snapshot: &'a Snapshot, settings: &Settings, first_row: usize) -> Self {
        let prime_mlt_h = snapshot
            .fit
            .as_ref()
            .map_or_else(|| mlt_of_prime_meridian_h(snapshot.time_utc_s), |fit| fit.harmonics.prime_mlt_h);
        let drifts =
            snapshot.drifts.iter().filter(|drift| drift.place().colatitude_deg <= DOMAIN_DEG).copied().collect();
        let mut scene = Self {
            snapshot,
            field: Field::new(snapshot.time_utc_s, snapshot.north),
            prime_mlt_h,
            drifts,
            values_v_m: Vec::new(),
            weights: Vec::new(),
            first_row,
        };
        let electric = |drift: &Drift| {
            let strength_t =
                if drift.field_nt.is_nan() { scene.strength_t(drift.place()) } else { 1e-9 * drift.field_nt };
            (
                drift.velocity_m_s * strength_t,
                (drift.velocity_sd_m_s.max(settings.velocity_sd_floor_m_s) * strength_t).powi(-2),
            )
        };
        (scene.values_v_m, scene.weights) = scene.drifts.iter().map(electric).unzip();
        scene
    }

    fn strength_t(&self, place: Place) -> f64 {
        self.field.strength_t(place.colatitude_deg, place.angle_rad.to_degrees() - 15.0 * self.prime_mlt_h)
    }

    /// The rms error in mV/m of fitted values of all the vectors.
    fn rmse_mv_m(&self, fitted_v_m: &[f64]) -> f64 {
        1e3 * rms(fitted_v_m.iter().zip(&self.values_v_m).map(|(fitted, value)| fitted - value))
    }

    /// A solution's value for one vector.
    fn fitted_v_m(&self, solution: &Solution, basis: &CsMat<f64>, background_v_m: &[f64], vector: usize) -> f64 {
        let row = basis.outer_view(self.first_row + vector);
        solution.scale * background_v_m[vector]
            + row.map_or(0.0, |row| row.iter().map(|(cell, value)| value * solution.by_cell[cell]).sum())
    }
}

impl<'a> Mapper<'a> {
    pub fn new(settings: &'a Settings, pattern: Option<&'a Pattern>, backend: &Backend) -> Result<Self> {
        let (latitudes_deg, hours, levels) = (settings.latitudes_deg(), settings.local_times_h(), settings.levels());
        let places: Vec<Place> =
            latitudes_deg.iter().flat_map(|&mlat| hours.iter().map(move |&mlt| Place::new(mlat, mlt))).collect();
        let output = |value, direction| {
            design(&levels, &places.iter().map(|place| place.probe(value, direction)).collect::<Vec<_>>(), backend)
        };
        let outputs = [output(1.0, [0.0; 2])?, output(0.0, [1.0, 0.0])?, output(0.0, [0.0, 1.0])?];
        Ok(Self { settings, pattern, levels, places, shape: (latitudes_deg.len(), hours.len()), outputs })
    }

    /// One map for each snapshot, in order. `advance` is called as each is done.
    pub fn maps(&self, snapshots: &[Snapshot], backend: &Backend, advance: &(dyn Fn() + Sync)) -> Result<Vec<Map>> {
        let mut maps = Vec::with_capacity(snapshots.len());
        for batch in snapshots.chunks(BATCH_MAPS) {
            let (mut scenes, mut probes) = (Vec::new(), Vec::<Probe>::new());
            for snapshot in batch {
                let scene = Scene::new(snapshot, self.settings, probes.len());
                probes.extend(scene.drifts.iter().map(|drift| drift.place().probe(0.0, drift.field_direction())));
                scenes.push(scene);
            }
            let basis = design(&self.levels, &probes, backend)?;
            maps.par_extend(
                scenes.par_iter().with_max_len(1).map(|scene| self.map(scene, &basis)).inspect(|_| advance()),
            );
        }
        Ok(maps)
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
            (Background::Shf, None) => Some(record.harmonics.clone()),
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

    /// Fits some of a scene's vectors. Given the background at the output points, it finds the deviations there too.
    fn solve(
        &self,
        scene: &Scene,
        basis: &CsMat<f64>,
        background_v_m: &[f64],
        vectors: &[usize],
        outputs: Option<&[Electric]>,
    ) -> Result<Solution> {
        let lattice = self.lattice(scene, vectors);
        // A background that no vector sees cannot be scaled, and stays as it is.
        let scaled = usize::from(vectors.iter().any(|&vector| background_v_m[vector].abs() > 1e-9));
        let data = Data {
            basis: restrict(basis, vectors.iter().map(|vector| scene.first_row + vector), &lattice),
            values: vectors.iter().map(|&vector| scene.values_v_m[vector]).collect(),
            weights: vectors.iter().map(|&vector| scene.weights[vector]).collect(),
            covariates: Mat::from_fn(vectors.len(), scaled, |row, _| background_v_m[vectors[row]]),
        };
        let sites = outputs.map(|outputs| {
            (
                restrict(&self.outputs[0], 0..outputs.len(), &lattice),
                Mat::from_fn(outputs.len(), scaled, |row, _| outputs[row].potential_v / METRES_PER_DEGREE),
            )
        });
        let (fit, sd) = model::fit(
            &lattice,
            &data,
            Smoothing::Likelihood(self.settings.ln_lambda_tolerance),
            sites.as_ref().map(|(basis, covariates)| (basis, covariates)),
        )?;
        let by_cell =
            (0..basis.cols()).map(|cell| lattice.node(cell).map_or(0.0, |node| fit.coefficients[node])).collect();
        Ok(Solution { scale: fit.scales.first().copied().unwrap_or(1.0), fit, by_cell, sd })
    }

    /// The errors of the map and of its background on vectors that neither has seen.
    fn cross_validate(&self, scene: &Scene, basis: &CsMat<f64>, background_v_m: &[f64]) -> Result<(f64, f64)> {
        let count = scene.drifts.len();
        let (mut shuffled, mut random): (Vec<usize>, _) = ((0..count).collect(), Random::new(0, count as u64));
        (1..count).rev().for_each(|last| shuffled.swap(last, random.uniform(0.0, last as f64 + 1.0) as usize));
        let (mut fitted_v_m, mut unseen_v_m) = (vec![0.0; count], vec![0.0; count]);
        for fold in 0..self.settings.folds.min(count) {
            let (held_out, training): (Vec<usize>, Vec<usize>) =
                (0..count).partition(|&vector| shuffled[vector] % self.settings.folds == fold);
            let has_seen_data = self.settings.background == Background::Shf;
            let refitted =
                has_seen_data.then(|| Prior::along(self.prior(scene, Some(&training)).as_ref(), &scene.drifts));
            let background_v_m = refitted.as_deref().unwrap_or(background_v_m);
            let solution = self.solve(scene, basis, background_v_m, &training, None)?;
            for vector in held_out {
                (fitted_v_m[vector], unseen_v_m[vector]) =
                    (scene.fitted_v_m(&solution, basis, background_v_m, vector), background_v_m[vector]);
            }
        }
        Ok((scene.rmse_mv_m(&fitted_v_m), scene.rmse_mv_m(&unseen_v_m)))
    }

    fn map(&self, scene: &Scene, basis: &CsMat<f64>) -> Map {
        let (prior, all): (_, Vec<usize>) = (self.prior(scene, None), (0..scene.drifts.len()).collect());
        let (background_v_m, mut electric) =
            (Prior::along(prior.as_ref(), &scene.drifts), Prior::at(prior.as_ref(), &self.places));
        let solution = match all.len() {
            0 => Err(Status::NoVectors),
            count if count < self.settings.min_vectors => Err(Status::TooFewVectors),
            _ => self.solve(scene, basis, &background_v_m, &all, Some(&electric)).map_err(|_| Status::Failed),
        };
        let (status, solution) = (solution.as_ref().err().copied().unwrap_or(Status::Good), solution.ok());
        let scale = solution.as_ref().map_or(if prior.is_some() { 1.0 } else { f64::NAN }, |solution| solution.scale);
        let corrections =
            solution.as_ref().map(|solution| self.outputs.each_ref().map(|output| product(output, &solution.by_cell)));
        for (point, value) in electric.iter_mut().enumerate() {
            let [potential, equatorward, east] =
                corrections.as_ref().map_or([0.0; 3], |all| all.each_ref().map(|values| values[point]));
            value.potential_v = scale * value.potential_v + METRES_PER_DEGREE * potential;
            (value.equatorward_v_m, value.east_v_m) =
                (scale * value.equatorward_v_m + equatorward, scale * value.east_v_m + east);
        }
        let fitted = |&vector: &usize| {
            solution.as_ref().map_or(scale * background_v_m[vector], |solution| {
                scene.fitted_v_m(solution, basis, &background_v_m, vector)
            })
        };
        let validated = (self.settings.cross_validate && solution.is_some())
            .then(|| self.cross_validate(scene, basis, &background_v_m).ok());
        let (rmse_cv_mv_m, rmse_background_cv_mv_m) = validated.flatten().unwrap_or((f64::NAN, f64::NAN));

        let grid = |value: &dyn Fn(usize) -> f64| {
            Array2::from_shape_fn(self.shape, |(ring, column)| value(ring * self.shape.1 + column) as f32)
        };
        let (poleward, strengths_t): (f64, Vec<f64>) = (
            if scene.snapshot.north { 1.0 } else { -1.0 },
            self.places.iter().map(|&place| scene.strength_t(place)).collect(),
        );
        let (lowest_v, highest_v) = electric
            .iter()
            .fold((f64::NAN, f64::NAN), |(low, high), value| (low.min(value.potential_v), high.max(value.potential_v)));
        Map {
            potential_kv: grid(&|point| 1e-3 * electric[point].potential_v),
            potential_sd_kv: grid(&|point| {
                solution.as_ref().map_or(f64::NAN, |solution| 1e-3 * METRES_PER_DEGREE * solution.sd[point])
            }),
            e_north_mv_m: grid(&|point| -1e3 * poleward * electric[point].equatorward_v_m),
            e_east_mv_m: grid(&|point| 1e3 * electric[point].east_v_m),
            v_north_m_s: grid(&|point| poleward * electric[point].east_v_m / strengths_t[point]),
            v_east_m_s: grid(&|point| electric[point].equatorward_v_m / strengths_t[point]),
            cross_polar_cap_potential_kv: 1e-3 * (highest_v - lowest_v),
            n_vectors: all.len(),
            rmse_mv_m: scene.rmse_mv_m(&all.iter().map(fitted).collect::<Vec<_>>()),
            rmse_cv_mv_m,
            status,
            rmse_background_mv_m: scene.rmse_mv_m(&background_v_m),
            rmse_background_cv_mv_m,
            background_scale: if prior.is_some() { scale } else { f64::NAN },
            shf_rms_m_s: scene.snapshot.fit.as_ref().map_or(f64::NAN, |record| record.rms_error_m_s(&scene.field)),
            lambda: solution.as_ref().map_or(f64::NAN, |solution| solution.fit.lambda),
            rho: solution.as_ref().map_or(f64::NAN, |solution| solution.fit.rho),
            n_basis: solution.as_ref().map_or(0, |solution| solution.fit.coefficients.len()),
            coverage: self.coverage(&scene.drifts),
        }
    }

    fn coverage(&self, drifts: &[Drift]) -> Array2<i16> {
        let ([first_deg, _, step_deg], mut counts) = (self.settings.mlat_deg, Array2::<i16>::zeros(self.shape));
        for drift in drifts {
            let ring = ((drift.mlat_deg.abs() - first_deg) / step_deg + 0.499).floor();
            let column = (drift.mlt_h.rem_euclid(24.0) / self.settings.mlt_step_h).round() as usize % self.shape.1;
            if let Some(count) = counts.get_mut((ring as usize, column)).filter(|_| ring >= 0.0) {
                *count = count.saturating_add(1);
            }
        }
        counts
    }
}
