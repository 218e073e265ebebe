//! The covariance of a window's vectors, factorised, and what follows for the latent coefficients.
//!
//! The coefficients are the family's scale, its members' weights, and the lattices' cells. A vector is a weighted sum of
//! their values at its own time, plus its radar's error and white noise.

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, MatRef, Side};
use sprs::CsMat;

use super::kernel::lower_triangle;
use super::kernel::task::{ATTRIBUTES, Covariance, LOOK, MINUTES, POSITION, STATION};
use super::lattices::{COARSE_CELLS, Lattices};
use super::recipe::{Recipe, Term};
use super::window::Vector;
use crate::compute::Backend;
use crate::compute::simd::MAX_LANES;
use crate::convection::scene::{Prediction, dot};
use crate::error::Result;

/// Held-out radars are covered best with deviations this much wider than the likelihood's.
pub(super) const WIDENING: f64 = 1.25;

/// The scale of all variances on a usual day, and the vectors that this counts as.
const USUAL_RHO: f64 = 0.4;
const USUAL_RHO_VECTORS: f64 = 10.0;

fn decay(terms: &[Term; 2], minutes: f64) -> f64 {
    terms.iter().map(|[variance, span_min]| variance * (-minutes.abs() / span_min).exp()).sum()
}

pub(super) struct System<'a> {
    recipe: &'a Recipe,
    lattices: &'a Lattices,
    vectors: &'a [Vector],
    /// The family's columns, which come before the coarse cells.
    patterns: usize,
    task: Covariance,
    factor: Llt<f32>,
    residuals: Vec<f64>,
    /// The inverse of the covariance times the residuals.
    solved: Vec<f64>,
}

fn task(
    recipe: &Recipe,
    lattices: &Lattices,
    vectors: &[Vector],
    family: MatRef<f32>,
    basis: &CsMat<f64>,
) -> Covariance {
    let (count, stride, patterns) = (vectors.len(), vectors.len().next_multiple_of(MAX_LANES), family.ncols());
    // Every coarse cell, and the fine ones that a vector meets.
    let mut slots: Vec<usize> = (0..lattices.cells()).map(|cell| usize::from(cell < COARSE_CELLS)).collect();
    basis.indices().iter().for_each(|&cell| slots[cell] = 1);
    let cells: Vec<usize> = (0..slots.len()).filter(|&cell| slots[cell] == 1).collect();
    cells.iter().enumerate().for_each(|(slot, &cell)| slots[cell] = slot);
    let level_of = |slot: usize| if slot < COARSE_CELLS { 0..COARSE_CELLS } else { COARSE_CELLS..cells.len() };
    let priors: Vec<Vec<f32>> = (0..cells.len())
        .map(|slot| cells[level_of(slot)].iter().map(|&other| lattices.covariance(cells[slot], other)).collect())
        .collect();

    let first_cell = ATTRIBUTES + patterns;
    let (mut columns, mut loadings, mut stations) =
        (vec![0.0; (first_cell + cells.len()) * stride], Vec::new(), Vec::new());
    let mut images = vec![0.0_f32; MAX_LANES * cells.len()];
    for (row, (vector, entries)) in vectors.iter().zip(basis.outer_iterator()).enumerate() {
        let (place, station) = (vector.drift.place(), vector.drift.station);
        stations.extend((!stations.contains(&station)).then_some(station));
        let (radius, (sin, cos)) = (place.colatitude_deg / recipe.radar_reach_deg, vector.longitude_rad.sin_cos());
        let (size, look) = (
            recipe.radar[0].sqrt() * recipe.radar_envelope.at(place.probe(0.0, [0.0; 2]).position),
            vector.drift.azimuth_deg.to_radians(),
        );
        let attributes = [
            (MINUTES, vector.minutes),
            (STATION, stations.iter().position(|known| *known == station).unwrap_or(0) as f64),
            (POSITION, radius * cos),
            (POSITION + 1, radius * sin),
            (LOOK, size * look.cos()),
            (LOOK + 1, size * look.sin()),
        ];
        attributes.into_iter().for_each(|(column, value)| columns[column * stride + row] = value as f32);
        let mut groups: [Vec<(u32, f32)>; 4] = Default::default();
        for member in 0..patterns {
            columns[(ATTRIBUTES + member) * stride + row] = family[(row, member)];
            groups[member.min(1)].push(((ATTRIBUTES + member) as u32, family[(row, member)]));
        }
        let image = &mut images[row % MAX_LANES * cells.len()..][..cells.len()];
        for (slot, weight) in entries.iter().map(|(cell, &weight)| (slots[cell], weight as f32)) {
            groups[2 + usize::from(slot >= COARSE_CELLS)].push(((first_cell + slot) as u32, weight));
            image[level_of(slot)].iter_mut().zip(&priors[slot]).for_each(|(sum, prior)| *sum += weight * prior);
        }
        loadings.push(groups);
        // Rows are turned into columns a cache line at a time.
        if (row + 1) % MAX_LANES == 0 || row + 1 == count {
            for (slot, column) in columns[first_cell * stride..].chunks_mut(stride).enumerate() {
                let line = column[row / MAX_LANES * MAX_LANES..][..MAX_LANES].iter_mut().enumerate();
                line.for_each(|(lane, value)| *value = images[lane * cells.len() + slot]);
            }
            images.fill(0.0);
        }
    }
    let terms = recipe.terms.map(|terms| terms.map(|[variance, span_min]| [variance as f32, (-1.0 / span_min) as f32]));
    Covariance { count, stride, columns, loadings, terms, radar_rate: (-1.0 / recipe.radar[1]) as f32 }
}

impl<'a> System<'a> {
    /// `family` has the mean pattern at each vector, and then the scaled departures from it. `None` if rounding makes
    /// the covariance singular.
    pub fn new(
        recipe: &'a Recipe,
        lattices: &'a Lattices,
        vectors: &'a [Vector],
        family: MatRef<f32>,
        basis: &CsMat<f64>,
        backend: &Backend,
    ) -> Result<Option<Self>> {
        let (task, count) = (task(recipe, lattices, vectors, family, basis), vectors.len());
        let mut matrix = Mat::<f32>::zeros(count, count);
        for (own, column) in lower_triangle(&task, backend)?.into_iter().enumerate() {
            matrix.col_as_slice_mut(own)[own..].copy_from_slice(&column);
            matrix[(own, own)] += vectors[own].variance as f32 + 1e-4 * column[0];
        }
        let Ok(factor) = matrix.llt(Side::Lower) else { return Ok(None) };
        let residuals: Vec<f64> =
            (0..count).map(|row| vectors[row].value_mv_m - recipe.mean * f64::from(family[(row, 0)])).collect();
        let solved = factor
            .solve(Mat::from_fn(count, 1, |row, _| residuals[row] as f32))
            .col_as_slice(0)
            .iter()
            .map(|&value| value.into())
            .collect();
        Ok(Some(Self { recipe, lattices, vectors, patterns: family.ncols(), task, factor, residuals, solved }))
    }

    /// The scale of all variances, without `explained` of the misfit and `left_out` of the vectors.
    pub fn rho(&self, explained: f64, left_out: usize) -> f64 {
        let misfit = (dot(&self.residuals, &self.solved) - explained).max(0.0);
        (misfit + USUAL_RHO * USUAL_RHO_VECTORS) / ((self.vectors.len() - left_out) as f64 + USUAL_RHO_VECTORS)
    }

    /// The mean of the family's and the coarse cells' coefficients at the map's time, and their covariance over rho.
    pub fn large_scales(&self) -> (Vec<f64>, Mat<f32>) {
        let (size, Recipe { terms, .. }) = (self.patterns + COARSE_CELLS, self.recipe);
        let group = |latent: usize| if latent < self.patterns { latent.min(1) } else { 2 };
        let decays = [0, 1, 2].map(|group| {
            self.vectors.iter().map(|vector| decay(&terms[group], vector.minutes) as f32).collect::<Vec<_>>()
        });
        let mut cross = Mat::from_fn(self.vectors.len(), size, |row, latent| {
            decays[group(latent)][row] * self.task.columns[(ATTRIBUTES + latent) * self.task.stride + row]
        });
        let mean_of =
            |latent: usize| cross.col_as_slice(latent).iter().zip(&self.solved).map(|(&a, b)| f64::from(a) * b).sum();
        let mut means: Vec<f64> = (0..size).map(mean_of).collect();
        means[0] += self.recipe.mean;
        self.factor.L().solve_lower_triangular_in_place(cross.as_mut());
        let variances = terms.each_ref().map(|terms| decay(terms, 0.0) as f32);
        let prior =
            Mat::from_fn(size, size, |i, j| match (i.checked_sub(self.patterns), j.checked_sub(self.patterns)) {
                (Some(first), Some(second)) => variances[2] * self.lattices.covariance(first, second),
                _ => variances[group(i)] * f32::from(i == j),
            });
        (means, prior - cross.transpose() * cross.as_ref())
    }

    /// The mean of the fine cells at the map's time.
    pub fn fine_scales(&self, basis: &CsMat<f64>) -> Vec<f64> {
        let (mut weights, terms) = (vec![0.0; self.lattices.cells()], &self.recipe.terms[3]);
        for ((vector, entries), solved) in self.vectors.iter().zip(basis.outer_iterator()).zip(&self.solved) {
            if vector.minutes.abs() < 7.0 * terms[0][1] {
                let weight = decay(terms, vector.minutes) * solved;
                entries.iter().for_each(|(cell, value)| weights[cell] += weight * value);
            }
        }
        self.lattices.spread_fine(&weights)
    }

    /// Predicts the map's own vectors without refitting: with P the inverse covariance, the errors of rows g are
    /// `P_gg^-1 a_g`, and their covariance is `rho P_gg^-1`. A radar is left out at all times.
    pub fn predictor(&self) -> impl Fn(&[usize], bool) -> Option<Vec<Prediction>> {
        let inverse = self.factor.inverse();
        move |left_out, is_radar| {
            let is_wanted = |vector: &Vector| vector.own.is_some_and(|own| left_out.binary_search(&own).is_ok());
            let station = self.vectors.iter().find(|vector| is_wanted(vector))?.drift.station;
            let is_left_out = |&row: &usize| {
                if is_radar { self.vectors[row].drift.station == station } else { is_wanted(&self.vectors[row]) }
            };
            let rows: Vec<usize> = (0..self.vectors.len()).filter(is_left_out).collect();
            let spread = Mat::from_fn(rows.len(), rows.len(), |i, j| inverse[(rows[i], rows[j])])
                .llt(Side::Lower)
                .ok()?
                .inverse();
            let solved: Vec<f64> = rows.iter().map(|&row| self.solved[row]).collect();
            let errors: Vec<f64> = (0..rows.len())
                .map(|i| spread.col_as_slice(i).iter().zip(&solved).map(|(&a, b)| f64::from(a) * b).sum())
                .collect();
            let rho = self.rho(dot(&errors, &solved), rows.len());
            let prediction = |i: usize| Prediction {
                error_v_m: 1e-3 * errors[i],
                sd_v_m: 1e-3 * WIDENING * (rho * f64::from(spread[(i, i)])).sqrt(),
                background_error_v_m: 1e-3 * self.residuals[rows[i]],
            };
            Some((0..rows.len()).filter(|&i| is_wanted(&self.vectors[rows[i]])).map(prediction).collect())
        }
    }
}
