//! The network model: a Gaussian process in space and time, in which each radar has an error of its own.
//! `docs/convection.md` has its terms.

mod family;
mod kernel;
mod lattices;
mod recipe;
mod system;
#[cfg(test)]
mod tests;
mod window;

pub(super) use family::load_tables;
pub(super) use window::REACH_S;

use std::sync::OnceLock;

use faer::Mat;
use sprs::CsMat;

use super::data::{Drift, Status};
use super::geometry::Place;
use super::harmonics::Harmonics;
use super::kriging::basis::design;
use super::kriging::model::product;
use super::pattern::Pattern;
use super::scene::{Estimate, Grid, Scene, dot, outputs_of};
use super::settings::{Background, Settings};
use crate::compute::Backend;
use crate::error::Result;
use family::Members;
use lattices::{COARSE_CELLS, Lattices};
use recipe::{BUILT_IN, Recipe, WITH_RECORD, WITH_TABLES};
use system::{System, WIDENING};

/// The cap that a background table is taken to fill.
const TABLE_EDGE_DEG: f64 = 28.0;

/// What the maps of one recipe share.
struct Shared {
    lattices: Lattices,
    /// At the outputs, for a fine term of variance 1; and the potential's covariance with its mean.
    fine_variances: Vec<f64>,
    fine_mean_covariances: Vec<f64>,
    /// At the outputs, unless the family changes from map to map.
    family: OnceLock<Mat<f32>>,
}

pub(super) struct Network<'a> {
    settings: &'a Settings,
    pattern: Option<&'a Pattern>,
    tables: Option<&'a [Harmonics]>,
    /// By cell.
    outputs: CsMat<f64>,
    /// With a fixed family, and with a map's own.
    shared: [OnceLock<Shared>; 2],
}

/// The members' mean and then their departures from it, scaled so that the squares add up to the variance. In mV/m.
fn centred(members: &[Vec<f64>]) -> Mat<f32> {
    let (rows, count) = (members[0].len(), members.len() as f64);
    let means: Vec<f64> = (0..rows).map(|row| members.iter().map(|member| member[row]).sum::<f64>() / count).collect();
    let value = |row: usize, column: usize| {
        if column == 0 { means[row] } else { (members[column - 1][row] - means[row]) / count.sqrt() }
    };
    Mat::from_fn(rows, members.len() + 1, |row, column| (1e3 * value(row, column)) as f32)
}

fn along(members: &Members, drifts: &[Drift]) -> Mat<f32> {
    let directions: Vec<[f64; 2]> = drifts.iter().map(Drift::field_direction).collect();
    centred(
        &members
            .iter()
            .map(|member| member.iter().zip(&directions).map(|(value, way)| value.along(*way)).collect())
            .collect::<Vec<_>>(),
    )
}

/// The transpose of a design's first rows, times their weights.
fn summed(design: &CsMat<f64>, weights: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; design.cols()];
    for (entries, weight) in design.outer_iterator().zip(weights).filter(|row| *row.1 != 0.0) {
        entries.iter().for_each(|(cell, value)| sums[cell] += weight * value);
    }
    sums
}

/// The values of rows, from the family's coefficients and the cells'.
fn values(family: &Mat<f32>, design: &CsMat<f64>, coefficients: &[f64], cells: &[f64]) -> Vec<f64> {
    let mut values = product(design, cells);
    for (member, coefficient) in coefficients.iter().enumerate() {
        values
            .iter_mut()
            .zip(family.col_as_slice(member))
            .for_each(|(value, &own)| *value += coefficient * f64::from(own));
    }
    values
}

impl<'a> Network<'a> {
    pub fn new(
        settings: &'a Settings,
        pattern: Option<&'a Pattern>,
        tables: Option<&'a [Harmonics]>,
        grid: &Grid,
        backend: &Backend,
    ) -> Result<Self> {
        Ok(Self {
            settings,
            pattern,
            tables,
            outputs: design(&lattices::levels(), &grid.probes(), backend)?,
            shared: Default::default(),
        })
    }

    fn shared(&self, recipe: &Recipe, is_own: bool, grid: &Grid) -> &Shared {
        self.shared[usize::from(is_own)].get_or_init(|| {
            let lattices = Lattices::new(recipe.lattice_envelope);
            Shared {
                fine_variances: lattices.fine_variances(&self.outputs),
                fine_mean_covariances: product(
                    &self.outputs,
                    &lattices.spread_fine(&summed(&self.outputs, &grid.areas)),
                ),
                family: OnceLock::new(),
                lattices,
            }
        })
    }

    /// The variance of each output, given that of the family's and the coarse cells' coefficients.
    fn variances(&self, family: &Mat<f32>, covariance: &Mat<f32>) -> Vec<f64> {
        let patterns = family.ncols();
        let (by_row, mut spread) =
            (family.transpose().to_owned(), covariance.submatrix(0, 0, patterns, patterns) * family.transpose());
        let of_row = |(row, entries): (usize, sprs::CsVecView<f64>)| {
            let coarse = || entries.iter().take_while(|entry| entry.0 < COARSE_CELLS);
            let (spread, mut variance) = (spread.col_as_slice_mut(row), 0.0);
            for (cell, &weight) in coarse() {
                let column = covariance.col_as_slice(patterns + cell);
                spread.iter_mut().zip(column).for_each(|(sum, value)| *sum += 2.0 * weight as f32 * value);
                variance +=
                    weight * coarse().map(|(other, value)| value * f64::from(column[patterns + other])).sum::<f64>();
            }
            variance + spread.iter().zip(by_row.col_as_slice(row)).map(|(a, b)| f64::from(a * b)).sum::<f64>()
        };
        self.outputs.outer_iterator().enumerate().map(of_row).collect()
    }

    /// The covariance of each output with a weighted sum of the first ones.
    fn covariances(&self, family: &Mat<f32>, covariance: &Mat<f32>, weights: &[f64]) -> Vec<f64> {
        let of_member =
            |member| family.col_as_slice(member).iter().zip(weights).map(|(&a, b)| f64::from(a) * b).sum::<f64>();
        let sum: Vec<f64> = (0..family.ncols()).map(of_member).chain(summed(&self.outputs, weights)).collect();
        let spread =
            |latent| covariance.col_as_slice(latent).iter().zip(&sum).map(|(&a, b)| f64::from(a) * b).sum::<f64>();
        let mut spread: Vec<f64> = (0..covariance.ncols()).map(spread).collect();
        spread.resize(sum.len(), 0.0);
        values(family, &self.outputs, &spread[..family.ncols()], &spread[family.ncols()..])
    }

    pub fn estimate(&self, scene: &Scene, all: &[Scene], grid: &Grid, backend: &Backend) -> Result<Estimate> {
        let (snapshot, wants_record) =
            (scene.snapshot, self.settings.background != Background::None && self.tables.is_none());
        let record = snapshot.fit.as_ref().filter(|_| wants_record).and_then(|record| record.refit(&[], &scene.field));
        let pattern = self.pattern.filter(|pattern| pattern.covers(snapshot.north));
        let members = |places: &[Place]| match (self.tables, pattern, &record) {
            (Some(tables), ..) => tables.iter().map(|table| table.at(places)).collect(),
            (_, Some(table), _) => family::restretched(
                &|places| table.at(snapshot.north, snapshot.time_utc_s, places),
                TABLE_EDGE_DEG,
                places,
            ),
            (.., Some(record)) => family::restretched(&|places| record.at(places), record.edge_deg, places),
            _ => family::built_in(places),
        };
        let is_own = self.tables.is_none() && (pattern.is_some() || record.is_some());
        let recipe = if is_own { &WITH_RECORD } else { self.tables.map_or(&BUILT_IN, |_| &WITH_TABLES) };
        let shared = self.shared(recipe, is_own, grid);
        let on_grid = || centred(&members(&grid.places).iter().map(|member| outputs_of(member)).collect::<Vec<_>>());
        let own_family = is_own.then(on_grid);
        let family = own_family.as_ref().unwrap_or_else(|| shared.family.get_or_init(on_grid));
        let at_vectors = |drifts: &[Drift]| -> Result<_> {
            let (places, probes): (Vec<_>, Vec<_>) =
                drifts.iter().map(|drift| (drift.place(), drift.place().probe(0.0, drift.field_direction()))).unzip();
            Ok((along(&members(&places), drifts), design(&lattices::levels(), &probes, backend)?))
        };

        let vectors = window::window(scene, all);
        let (window_family, basis) = at_vectors(&vectors.iter().map(|vector| vector.drift).collect::<Vec<_>>())?;
        let (own_family, own_basis) = at_vectors(&scene.drifts)?;
        let mean_of = |family: &Mat<f32>| family.col_as_slice(0).iter().map(|&value| 1e-3 * f64::from(value)).collect();
        let Some(system) = System::new(recipe, &shared.lattices, &vectors, window_family.as_ref(), &basis, backend)?
        else {
            return Ok(Estimate::bare(Status::Failed, mean_of(family), mean_of(&own_family), recipe.mean));
        };
        let ((means, covariance), mut cells) = (system.large_scales(), system.fine_scales(&basis));
        let (coefficients, coarse) = means.split_at(family.ncols());
        cells[..COARSE_CELLS].copy_from_slice(coarse);
        let in_v_m = |family, design| {
            values(family, design, coefficients, &cells).into_iter().map(|value| 1e-3 * value).collect::<Vec<_>>()
        };
        let outputs = in_v_m(family, &self.outputs);

        // The data tell little of the fine level beside a radar's own error, so it keeps its prior variance.
        let (rho, fine, [areas, range]) = (system.rho(0.0, 0), recipe.terms[3][0][0], grid.contrasts(&outputs));
        let scale = 1e-6 * WIDENING * WIDENING * rho;
        let total = |large: Vec<f64>, small: &[f64]| {
            large.iter().zip(small).map(|(a, b)| scale * (a + fine * b)).collect::<Vec<_>>()
        };
        let fine_range = shared.lattices.spread_fine(&summed(&self.outputs, &range));
        let status = scene.status(self.settings);
        let validate = || scene.validate(self.settings.folds, system.predictor());
        Ok(Estimate {
            status,
            variances: total(self.variances(family, &covariance), &shared.fine_variances),
            mean_covariances: total(
                self.covariances(family, &covariance, &areas),
                &shared.fine_mean_covariances[..areas.len()],
            ),
            range_variance: dot(
                &total(self.covariances(family, &covariance, &range), &product(&self.outputs, &fine_range)),
                &range,
            ),
            outputs,
            fitted_v_m: in_v_m(&own_family, &own_basis),
            background_v_m: mean_of(&own_family),
            scale: coefficients[0],
            lambda: f64::NAN,
            rho: 1e-6 * rho,
            n_basis: coefficients.len() + cells.len(),
            validation: (self.settings.cross_validate && status == Status::Good).then(validate).unwrap_or_default(),
        })
    }
}
