//! The vectorised f32 kernel: layers and their derivatives at the operator's columns, the matrix product, and the
//! normal equations. `shaders/occultation.wgsl` is its twin.

use std::sync::OnceLock;

use crate::compute::simd::{self, Select, Simd, SimdBase, SimdFloat, lanes, load, splat, store, vectorised};
use crate::error::Result;
use crate::occultation::operator::{self, ABOVE, COLUMNS, RISES, ROWS, column_end, first_column};
use crate::occultation::problem::Problem;
use crate::solve::marquardt::{Evaluator, normal_len};

/// Vectors of rows in a tile of the product. With four columns that makes eight sums; twelve spill from AVX2's registers.
const TILE_VECTORS: usize = 2;

pub(super) const MAX_PARAMETERS: usize = 20;

/// A layer in the kernels' units: Nm (1e12 m^-3), hm (km), Hm (km), k.
pub(super) type PackedLayer = [f32; 4];

/// A layer's derivatives by its four parameters (eq. 20 to 25). The first is its shape, the density for Nm = 1.
#[inline(always)]
fn layer_gradient<S: Simd>(simd: S, [peak, peak_km, scale_km, k]: PackedLayer, height_km: S::f32s) -> [S::f32s; 4] {
    let t = ((height_km - peak_km) * (1.0 / scale_km)).max(-5.0);
    let above = t.max(0.0);
    let log_growth = simd::ln_1p(simd, above * k);
    let u = log_growth.mul_add(1.0 / k, t - above);
    let shrink = splat(simd, 1.0) / above.mul_add(k, 1.0);
    let e = simd::exp(simd, -u) - 1.0;
    let shape = simd::exp(simd, (u + e + log_growth) * -0.5);
    let half_density = shape * (0.5 * peak);
    let k_above = t.simd_gt(0.0).select(splat(simd, k), splat(simd, 0.0));
    let by_height = half_density * (k_above - e) * shrink * (1.0 / scale_km);
    let slowed = above * shrink;
    let by_k = half_density * (e * (slowed - log_growth * (1.0 / k)) * (1.0 / k) - slowed);
    [shape, by_height, by_height * t, by_k]
}

/// Fills four rows of `stride` values with a layer's derivatives at `heights_km`, whose length is a multiple of 16.
#[inline(always)]
pub(super) fn fill_gradient<S: Simd>(simd: S, layer: PackedLayer, heights_km: &[f32], rows: &mut [f32], stride: usize) {
    for start in (0..heights_km.len()).step_by(lanes(simd)) {
        let gradient = layer_gradient(simd, layer, load(simd, heights_km, start));
        for (row, values) in gradient.into_iter().enumerate() {
            store(simd, values, rows, row * stride + start);
        }
    }
}

/// The operator cut into panels of `tile` rows, so that the product reads it straight through.
fn panels(whole_link: bool, tile: usize) -> &'static [f32] {
    static PANELS: [[OnceLock<Vec<f32>>; 3]; 2] = [const { [const { OnceLock::new() }; 3] }; 2];
    PANELS[usize::from(whole_link)][(tile / 8).ilog2() as usize].get_or_init(|| {
        let matrix = operator::matrix(whole_link);
        let panel =
            |first_row| matrix.chunks(ROWS).flat_map(move |column: &[f32]| &column[first_row..first_row + tile]);
        (0..ROWS).step_by(tile).flat_map(panel).copied().collect()
    })
}

/// Scratch space for one thread.
#[repr(align(64))]
pub(super) struct Workspace {
    heights_km: [f32; COLUMNS],
    /// Four profiles at the operator's columns.
    profiles: [f32; 4 * COLUMNS],
    /// The bending of each profile, by row: the Jacobian, and after it the residual.
    pub bending: [[f32; ROWS]; MAX_PARAMETERS + 4],
}

impl Workspace {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            heights_km: [0.0; COLUMNS],
            profiles: [0.0; 4 * COLUMNS],
            bending: [[0.0; ROWS]; MAX_PARAMETERS + 4],
        })
    }

    /// Sets the heights of a problem's columns and returns those in use.
    #[inline(always)]
    fn place(&mut self, problem: &Problem) -> std::ops::Range<usize> {
        let columns = first_column(problem.whole_link)..column_end(problem.rows.end).next_multiple_of(simd::MAX_LANES);
        let (orbit_km, radius_km) = (problem.orbit_height_km as f32, problem.orbit_radius_km as f32);
        for (height, rise) in self.heights_km[columns.clone()].iter_mut().zip(&RISES[columns.clone()]) {
            *height = orbit_km + radius_km * rise;
        }
        columns
    }

    /// Applies the operator to the four profiles, into `bending[into..into + 4]`.
    #[inline(always)]
    fn project<S: Simd>(&mut self, simd: S, problem: &Problem, into: usize) {
        let (width, tile) = (lanes(simd), TILE_VECTORS * lanes(simd));
        let (panels, first) = (panels(problem.whole_link, tile), first_column(problem.whole_link));
        for first_row in (problem.rows.start / tile * tile..problem.rows.end).step_by(tile) {
            let count = column_end(problem.rows.end.min(first_row + tile)) - first;
            let panel = &panels[first_row * COLUMNS + first * tile..][..count * tile];
            let profile = |k: usize| &self.profiles[k * COLUMNS + first..][..count];
            let densities = profile(0).iter().zip(profile(1)).zip(profile(2)).zip(profile(3));
            let mut sums = [[splat(simd, 0.0); TILE_VECTORS]; 4];
            for (column, (((a, b), c), d)) in panel.chunks_exact(tile).zip(densities) {
                let weights = [load(simd, column, 0), load(simd, column, width)];
                for (sums, density) in sums.iter_mut().zip([*a, *b, *c, *d]) {
                    for (sum, weight) in sums.iter_mut().zip(weights) {
                        *sum = weight.mul_add(density, *sum);
                    }
                }
            }
            for (k, sums) in sums.into_iter().enumerate() {
                for (vector, sum) in sums.into_iter().enumerate() {
                    let row = first_row + vector * width;
                    let total =
                        load(simd, &problem.eccentric_urad, row).mul_add(self.profiles[k * COLUMNS + ABOVE], sum);
                    store(simd, total, &mut self.bending[into + k], row);
                }
            }
        }
    }

    /// Fills `bending[..4]` with the bending of four layers of unit peak density.
    #[inline(always)]
    pub fn shapes<S: Simd>(&mut self, simd: S, problem: &Problem, layers: &[PackedLayer; 4]) {
        let columns = self.place(problem);
        for (k, layer) in layers.iter().enumerate() {
            for start in columns.clone().step_by(lanes(simd)) {
                let shape = layer_gradient(simd, *layer, load(simd, &self.heights_km, start))[0];
                store(simd, shape, &mut self.profiles, k * COLUMNS + start);
            }
        }
        self.project(simd, problem, 0);
    }

    /// Fills `bending` with the Jacobian at `state` and then the residual, model less observation.
    pub fn linearise(&mut self, problem: &Problem, state: &[f32]) {
        vectorised!(simd => self.fill(simd, problem, state));
    }

    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, problem: &Problem, state: &[f32]) {
        let columns = self.place(problem);
        let layers: &[PackedLayer] = state.as_chunks().0;
        for (index, layer) in layers.iter().enumerate() {
            fill_gradient(
                simd,
                *layer,
                &self.heights_km[columns.clone()],
                &mut self.profiles[columns.start..],
                COLUMNS,
            );
            self.project(simd, problem, 4 * index);
        }
        for row in vector_rows(simd, problem).step_by(lanes(simd)) {
            let mut residual = -load(simd, &problem.bending_urad, row);
            for (index, layer) in layers.iter().enumerate() {
                residual = load(simd, &self.bending[4 * index], row).mul_add(layer[0], residual);
            }
            store(simd, residual, &mut self.bending[state.len()], row);
        }
    }

    /// Reduces the linearisation of `n` parameters to the normal equations, under a Huber loss.
    #[inline(always)]
    fn reduce<S: Simd>(&mut self, simd: S, problem: &Problem, n: usize, huber_urad: f32, normal: &mut [f32]) {
        let (rows, width) = (vector_rows(simd, problem), lanes(simd));
        let mut misfit = splat(simd, 0.0);
        for row in rows.clone().step_by(width) {
            let (weight, size) = (load(simd, &problem.weight, row), load(simd, &self.bending[n], row).abs());
            let capped = size.min(huber_urad);
            misfit = (weight * capped).mul_add(size + size - capped, misfit);
            let root = (weight * huber_urad / size.max(huber_urad)).sqrt();
            for column in &mut self.bending[..=n] {
                store(simd, load(simd, column, row) * root, column, row);
            }
        }
        // Blocks of two by four products; those beyond the triangle read stale columns and are thrown away.
        for i in (0..=n).step_by(2) {
            for j in (0..n.min(i + 2)).step_by(4) {
                let column = |k: usize| self.bending[k][rows.clone()].chunks_exact(width);
                let right = column(j).zip(column(j + 1)).zip(column(j + 2)).zip(column(j + 3));
                let mut sums = [[splat(simd, 0.0); 4]; 2];
                for ((p, q), (((a, b), c), d)) in column(i).zip(column(i + 1)).zip(right) {
                    let right = [load(simd, a, 0), load(simd, b, 0), load(simd, c, 0), load(simd, d, 0)];
                    for (sums, left) in sums.iter_mut().zip([load(simd, p, 0), load(simd, q, 0)]) {
                        for (sum, right) in sums.iter_mut().zip(right) {
                            *sum = left.mul_add(right, *sum);
                        }
                    }
                }
                for (row, sums) in (i..=n).zip(sums) {
                    for (column, sum) in (j..=row).zip(sums) {
                        normal[row * (row + 1) / 2 + column] = sum.reduce_sum();
                    }
                }
            }
        }
        normal[normal_len(n) - 1] = misfit.reduce_sum();
    }
}

/// The fitted rows, widened to whole vectors.
#[inline(always)]
pub(super) fn vector_rows<S: Simd>(simd: S, problem: &Problem) -> std::ops::Range<usize> {
    problem.rows.start / lanes(simd) * lanes(simd)..problem.rows.end.next_multiple_of(lanes(simd))
}

pub(super) struct CpuEvaluator<'a> {
    pub problems: &'a [&'a Problem],
    pub huber_urad: f32,
    pub workspace: Box<Workspace>,
}

impl Evaluator for CpuEvaluator<'_> {
    fn evaluate(&mut self, problems: &[u32], states: &[f32], normals: &mut [f32]) -> Result<()> {
        let n = states.len() / problems.len();
        for ((&problem, state), normal) in problems.iter().zip(states.chunks(n)).zip(normals.chunks_mut(normal_len(n)))
        {
            let problem = self.problems[problem as usize];
            self.workspace.linearise(problem, state);
            vectorised!(simd => self.workspace.reduce(simd, problem, n, self.huber_urad, normal));
        }
        Ok(())
    }
}
