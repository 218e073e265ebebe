//! What both models work from and give back: a map's vectors as electric fields, the result's points, and an estimate.

use std::collections::BTreeMap;

use super::data::{Drift, Score, Snapshot, Status, Validation};
use super::geometry::{Electric, Place};
use super::kriging::basis::Probe;
use super::settings::{DOMAIN_DEG, Settings};
use super::station::Station;
use crate::earth::magnetic::Field;
use crate::random::Random;
use crate::solve::interpolate::rms;

/// A fast vector is believed if another within this distance is at least half as fast.
const WITNESS_DEG: f64 = 3.0;

pub(super) struct Scene<'a> {
    pub snapshot: &'a Snapshot,
    pub field: Field,
    pub prime_mlt_h: f64,
    pub drifts: Vec<Drift>,
    pub values_v_m: Vec<f64>,
    pub weights: Vec<f64>,
    pub n_wild: usize,
}

impl<'a> Scene<'a> {
    pub fn new(snapshot: &'a Snapshot, settings: &Settings) -> Self {
        let prime_mlt_h = snapshot.prime_mlt_h();
        let excluded: Vec<Station> = settings.exclude.iter().map(|name| Station::new(name)).collect();
        let is_wanted =
            |drift: &&Drift| drift.place().colatitude_deg <= DOMAIN_DEG && !excluded.contains(&drift.station);
        let wanted: Vec<&Drift> = snapshot.drifts.iter().filter(is_wanted).collect();
        let is_sound = |&(index, drift): &(usize, &&Drift)| {
            let witnesses = |(at, other): (usize, &&Drift)| {
                at != index
                    && other.velocity_m_s.abs() > 0.5 * drift.velocity_m_s.abs()
                    && other.place().distance_deg(drift.place()) < WITNESS_DEG
            };
            drift.velocity_m_s.abs() <= settings.wild_speed_m_s || wanted.iter().enumerate().any(witnesses)
        };
        let drifts: Vec<Drift> = wanted.iter().enumerate().filter(is_sound).map(|(_, drift)| **drift).collect();
        let (field, n_wild) = (Field::new(snapshot.time_utc_s, snapshot.north), wanted.len() - drifts.len());
        let mut scene =
            Self { snapshot, field, prime_mlt_h, drifts, values_v_m: Vec::new(), weights: Vec::new(), n_wild };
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

    pub fn strength_t(&self, place: Place) -> f64 {
        self.field.strength_t(place.colatitude_deg, place.angle_rad.to_degrees() - 15.0 * self.prime_mlt_h)
    }

    /// The rms error in mV/m of fitted values of all the vectors.
    pub fn rmse_mv_m(&self, fitted_v_m: &[f64]) -> f64 {
        1e3 * rms(fitted_v_m.iter().zip(&self.values_v_m).map(|(fitted, value)| fitted - value))
    }

    pub fn status(&self, settings: &Settings) -> Status {
        match self.drifts.len() {
            0 => Status::NoVectors,
            count if count < settings.min_vectors => Status::TooFewVectors,
            _ => Status::Good,
        }
    }

    /// Scores `predict` on random folds and on whole radars. It is given the vectors to leave out, and whether they are
    /// a radar's.
    pub fn validate(&self, folds: usize, predict: impl Fn(&[usize], bool) -> Option<Vec<Prediction>>) -> Validation {
        let count = self.drifts.len();
        let (mut shuffled, mut random): (Vec<usize>, _) = ((0..count).collect(), Random::new(0, count as u64));
        (1..count).rev().for_each(|last| shuffled.swap(last, random.uniform(0.0, last as f64 + 1.0) as usize));
        let folds =
            (0..folds.min(count)).map(|fold| (0..count).filter(|&vector| shuffled[vector] % folds == fold).collect());
        let mut radars = BTreeMap::<Station, Vec<usize>>::new();
        self.drifts
            .iter()
            .enumerate()
            .for_each(|(vector, drift)| radars.entry(drift.station).or_default().push(vector));
        let score = |groups: Vec<Vec<usize>>, is_radar: bool| {
            let of_group = |group: &Vec<usize>| predict(group, is_radar).filter(|_| groups.len() > 1);
            let all: Vec<Prediction> =
                groups.iter().map(of_group).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect();
            Some(Score {
                rmse_mv_m: 1e3 * rms(all.iter().map(|vector| vector.error_v_m)),
                background_mv_m: 1e3 * rms(all.iter().map(|vector| vector.background_error_v_m)),
                coverage: all.iter().filter(|vector| vector.error_v_m.abs() < 1.96 * vector.sd_v_m).count() as f64
                    / all.len() as f64,
            })
        };
        Validation {
            by_fold: score(folds.collect(), false).unwrap_or_default(),
            by_radar: score(radars.into_values().collect(), true).unwrap_or_default(),
        }
    }
}

/// Of a vector that was left out. The deviation holds the vector's own errors too.
pub(super) struct Prediction {
    pub error_v_m: f64,
    pub sd_v_m: f64,
    pub background_error_v_m: f64,
}

/// The points of the result, latitude after latitude.
pub(super) struct Grid {
    pub places: Vec<Place>,
    pub shape: (usize, usize),
    /// Each point's share of the area.
    pub areas: Vec<f64>,
}

impl Grid {
    pub fn new(settings: &Settings) -> Self {
        let (latitudes_deg, hours) = (settings.latitudes_deg(), settings.local_times_h());
        let places: Vec<Place> =
            latitudes_deg.iter().flat_map(|&mlat| hours.iter().map(move |&mlt| Place::new(mlat, mlt))).collect();
        let total: f64 = places.iter().map(Place::parallel_m).sum();
        Self {
            areas: places.iter().map(|place| place.parallel_m() / total).collect(),
            places,
            shape: (latitudes_deg.len(), hours.len()),
        }
    }

    /// The outputs: the potential at every point, then the equatorward field, and then the east field.
    pub fn probes(&self) -> Vec<Probe> {
        let kinds = [(1.0, [0.0; 2]), (0.0, [1.0, 0.0]), (0.0, [0.0, 1.0])];
        kinds
            .into_iter()
            .flat_map(|(value, direction)| self.places.iter().map(move |place| place.probe(value, direction)))
            .collect()
    }

    /// The weights of the potential at each point in its mean, and in its range.
    pub fn contrasts(&self, outputs: &[f64]) -> [Vec<f64>; 2] {
        let (points, mut range) = (0..self.places.len(), vec![0.0; self.places.len()]);
        let by_potential = |a: &usize, b: &usize| outputs[*a].total_cmp(&outputs[*b]);
        range[points.clone().max_by(by_potential).unwrap_or(0)] += 1.0;
        range[points.min_by(by_potential).unwrap_or(0)] -= 1.0;
        [self.areas.clone(), range]
    }
}

/// A pattern's values in the order of [`Grid::probes`].
pub(super) fn outputs_of(electric: &[Electric]) -> Vec<f64> {
    let parts: [fn(&Electric) -> f64; 3] =
        [|at| at.potential_v / super::geometry::METRES_PER_DEGREE, |at| at.equatorward_v_m, |at| at.east_v_m];
    parts.into_iter().flat_map(|part| electric.iter().map(part)).collect()
}

/// Fields are in V/m, and potentials in V/m times degrees.
pub(super) struct Estimate {
    pub status: Status,
    /// In the order of [`Grid::probes`].
    pub outputs: Vec<f64>,
    pub variances: Vec<f64>,
    /// That of the potential at each point with its mean.
    pub mean_covariances: Vec<f64>,
    pub range_variance: f64,
    /// At the vectors.
    pub fitted_v_m: Vec<f64>,
    pub background_v_m: Vec<f64>,
    pub scale: f64,
    pub lambda: f64,
    pub rho: f64,
    pub n_basis: usize,
    pub validation: Validation,
}

impl Estimate {
    /// The background alone, with no deviations. A `scale` of NaN says that there is none.
    pub fn bare(status: Status, outputs: Vec<f64>, background_v_m: Vec<f64>, scale: f64) -> Self {
        Self {
            status,
            variances: vec![f64::NAN; outputs.len()],
            mean_covariances: vec![f64::NAN; outputs.len() / 3],
            range_variance: f64::NAN,
            outputs: outputs.into_iter().map(|value| scale * value).collect(),
            fitted_v_m: background_v_m.iter().map(|value| scale * value).collect(),
            background_v_m,
            scale,
            lambda: f64::NAN,
            rho: f64::NAN,
            n_basis: 0,
            validation: Validation::default(),
        }
    }
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
