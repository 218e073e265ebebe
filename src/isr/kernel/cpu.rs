//! The vectorised f32 kernel: one gate's spectrum, lags and normal equations. `shaders/isr.wgsl` is its twin.

use super::grid::{Grid, MAX_NODES};
use super::problem::{NORMAL, Problem, Radar, Solution, Task};
use super::spectrum::{Arithmetic, Complex, spectrum};
use crate::compute::simd::{Simd, SimdBase, SimdFloat, lanes, load, splat, store, vectorised};
use crate::error::Result;
use crate::isr::plasma::{NE, Scales, State};
use crate::solve::marquardt::{Evaluator, Options, Search, minimise};

/// `K2(z) = -i P(Z) / (Q(Z) (L - iz))` with `Z = (L + iz) / (L - iz)`, which maps the upper half plane to the unit disc.
/// P and Q, from the highest power down, are a minimax fit on the real axis with a relative error of 8e-6.
const L: f32 = 2.5;
const P: [f32; 7] = [0.013_727_98, 0.095_517_21, 0.468_918, 0.977_488_04, 1.979_916, 1.670_872_7, 1.677_127_5];
const Q: [f32; 7] = [0.016_787_758, 0.029_804_958, 0.257_975_55, 0.288_081_62, 0.976_589_44, 0.537_647_4, 1.0];

#[derive(Clone, Copy)]
struct Vectors<S>(S);

impl<S: Simd> Arithmetic for Vectors<S> {
    type Real = S::f32s;

    #[inline(always)]
    fn constant(self, value: f64) -> S::f32s {
        splat(self.0, value as f32)
    }

    #[inline(always)]
    fn remainder(self, Complex(x, y): Complex<S::f32s>) -> Complex<S::f32s> {
        let inverse = Complex(y + L, -x).under(splat(self.0, 1.0));
        let disc = Complex(inverse.0.mul_add(2.0 * L, -1.0), inverse.1 * (2.0 * L));
        let quotient = real_polynomial(self.0, P, disc)
            .times(inverse)
            .times(real_polynomial(self.0, Q, disc).under(splat(self.0, 1.0)));
        Complex(quotient.1, -quotient.0)
    }
}

/// A polynomial with real coefficients at a complex point, in two products a term (Goertzel's recurrence).
#[inline(always)]
fn real_polynomial<S: Simd>(simd: S, coefficients: [f32; 7], z: Complex<S::f32s>) -> Complex<S::f32s> {
    let (twice_real, minus_norm) = (z.0 + z.0, -z.dot(z));
    let (mut a, mut b) = (splat(simd, coefficients[0]), splat(simd, coefficients[1]));
    for &coefficient in &coefficients[2..] {
        (a, b) = (twice_real.mul_add(a, b), minus_norm.mul_add(a, coefficient));
    }
    Complex(z.0.mul_add(a, b), z.1 * a)
}

/// The even and the odd part of the spectrum and its derivatives, by node.
#[repr(align(64))]
pub(super) struct Folded([[[f32; MAX_NODES]; 6]; 2]);

impl Folded {
    pub fn new() -> Self {
        Self([[[0.0; MAX_NODES]; 6]; 2])
    }

    pub fn evaluate(&mut self, radar: &Radar, problem: &Problem, state: &State) -> [f32; NORMAL] {
        let scales = problem.gate.scales(state, radar.settings.ion_masses_amu, radar.fits_composition(problem.gate));
        let grid = radar.grids.get(radar.grids.choose(&scales));
        vectorised!(simd => self.fill(simd, &scales, grid));
        vectorised!(simd => self.reduce(simd, grid, problem))
    }

    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, scales: &Scales<f64>, grid: &Grid) {
        let scales = scales.map(
            #[inline(always)]
            |value| splat(simd, value as f32),
        );
        let [even, odd] = &mut self.0;
        for node in (0..grid.frequencies_rad_s.len()).step_by(lanes(simd)) {
            let rad_s = load(simd, &grid.frequencies_rad_s, node);
            let (up, down) = (spectrum(Vectors(simd), &scales, rad_s), spectrum(Vectors(simd), &scales, -rad_s));
            for k in 0..6 {
                store(simd, up[k] + down[k], &mut even[k], node);
                store(simd, up[k] - down[k], &mut odd[k], node);
            }
        }
    }

    /// Maps the spectrum to the lags and reduces them to the normal equations.
    #[inline(always)]
    fn reduce<S: Simd>(&self, simd: S, grid: &Grid, problem: &Problem) -> [f32; NORMAL] {
        let (width, stride, nodes) = (lanes(simd), problem.values.len() / 2, grid.frequencies_rad_s.len());
        let mut totals = [splat(simd, 0.0); NORMAL];
        for (part, (columns, matrix)) in self.0.iter().zip(grid.matrix.chunks_exact(nodes * stride)).enumerate() {
            for lag in (0..stride).step_by(2 * width) {
                let at = part * stride + lag;
                let weights = [load(simd, problem.weights, at), load(simd, problem.weights, at + width)];
                if (weights[0] + weights[1]).reduce_max() == 0.0 {
                    continue;
                }
                let mut sums = [[splat(simd, 0.0); 6]; 2];
                for (node, row) in (0..MAX_NODES).zip(matrix.chunks_exact(stride)) {
                    let row = &row[lag..lag + 2 * width];
                    let (low, high) = (load(simd, row, 0), load(simd, row, width));
                    for k in 0..6 {
                        sums[0][k] = low.mul_add(columns[k][node], sums[0][k]);
                        sums[1][k] = high.mul_add(columns[k][node], sums[1][k]);
                    }
                }
                for (half, mut row) in sums.into_iter().enumerate() {
                    row[5] -= load(simd, problem.values, at + half * width);
                    for i in 0..6 {
                        let weighted = row[i] * weights[half];
                        for j in 0..=i {
                            totals[i * (i + 1) / 2 + j] = weighted.mul_add(row[j], totals[i * (i + 1) / 2 + j]);
                        }
                    }
                }
            }
        }
        let mut normal = [0.0; NORMAL];
        for (value, total) in normal.iter_mut().zip(totals) {
            *value = total.reduce_sum();
        }
        normal
    }
}

struct Batch<'a> {
    radar: &'a Radar<'a>,
    tasks: &'a [Task<'a>],
    folded: Folded,
}

impl Evaluator for Batch<'_> {
    fn evaluate(&mut self, problems: &[u32], states: &[f32], normals: &mut [f32]) -> Result<()> {
        for ((&task, state), normal) in problems.iter().zip(states.as_chunks::<5>().0).zip(normals.as_chunks_mut().0) {
            *normal = self.folded.evaluate(self.radar, &self.tasks[task as usize].problem, &state.map(f64::from));
        }
        Ok(())
    }
}

pub(super) fn fit(radar: &Radar, tasks: &[Task], options: &Options) -> Result<Vec<Solution>> {
    let mut searches: Vec<_> = tasks.iter().map(|task| Search::new(task.parameters)).collect();
    minimise(&mut searches, options, &mut Batch { radar, tasks, folded: Folded::new() })?;
    let solution = |search: &Search<5>| Solution {
        state: search.state(),
        covariance: search.covariance(),
        misfit: search.misfit(),
        converged: search.converged,
        density_step: search.step_wanted_by_data(NE),
    };
    Ok(searches.iter().map(solution).collect())
}
