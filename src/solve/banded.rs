//! Symmetric positive definite band matrices: factorisation, solution and selected inversion, each in linear time.

// Index loops of constant length are what the compiler unrolls.
#![allow(clippy::needless_range_loop)]

/// The upper band: `rows[i][d]` is the entry `(i, i + d)`. `W - 1` rows of padding spare the loops any edge cases.
#[derive(Clone)]
pub(crate) struct Band<const W: usize> {
    rows: Vec<[f64; W]>,
}

/// `A = U' D U`, with U above the diagonal and 1 / D on it.
pub(crate) struct BandFactor<const W: usize>(Band<W>);

impl<const W: usize> Band<W> {
    pub fn zeros(size: usize) -> Self {
        Self { rows: vec![[0.0; W]; size + W - 1] }
    }

    fn size(&self) -> usize {
        self.rows.len() + 1 - W
    }

    /// The entry `(i, j)`, which must lie in the band.
    #[inline]
    pub fn at(&self, i: usize, j: usize) -> f64 {
        self.rows[i.min(j)][i.abs_diff(j)]
    }

    /// Adds to the entry `(i, j)` and its mirror image.
    #[inline]
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        self.rows[i.min(j)][i.abs_diff(j)] += value;
    }

    /// Adds `weight * s s'` for a stencil `s` whose entries are `step` apart from `first` on.
    #[inline]
    pub fn add_stencil<const N: usize>(&mut self, first: usize, step: usize, stencil: [f64; N], weight: f64) {
        for i in 0..N {
            for j in i..N {
                self.rows[first + i * step][(j - i) * step] += weight * stencil[i] * stencil[j];
            }
        }
    }

    /// `None` unless the matrix is positive definite.
    pub fn factor(mut self) -> Option<BandFactor<W>> {
        for k in 0..self.size() {
            let window = self.rows[k..].first_chunk_mut::<W>()?;
            let pivot_row = window[0];
            if pivot_row[0] <= 0.0 || !pivot_row[0].is_finite() {
                return None;
            }
            let inverse = 1.0 / pivot_row[0];
            window[0] = pivot_row.map(|value| value * inverse);
            window[0][0] = inverse;
            for i in 1..W {
                let multiple = pivot_row[i] * inverse;
                for j in i..W {
                    window[i][j - i] -= multiple * pivot_row[j];
                }
            }
        }
        Some(BandFactor(self))
    }
}

impl<const W: usize> BandFactor<W> {
    pub fn solve(&self, mut b: Vec<f64>) -> Vec<f64> {
        let (size, rows) = (self.0.size(), &self.0.rows);
        b.resize(size + W, 0.0);
        // The values in reach stay in registers: in memory, each step would wait for the stores of the one before.
        let mut window: [f64; W] = std::array::from_fn(|d| b[d]);
        for k in 0..size {
            let value = window[0];
            for d in 1..W {
                window[d - 1] = window[d] - rows[k][d] * value;
            }
            (b[k], window[W - 1]) = (value * rows[k][0], b[k + W]);
        }
        window = [0.0; W];
        for k in (0..size).rev() {
            let mut value = b[k];
            // The nearest neighbour, which has only just been found, comes last.
            for back in 1..W {
                window[W - back] = window[W - back - 1];
                value -= rows[k][W - back] * window[W - back];
            }
            (b[k], window[0]) = (value, value);
        }
        b.truncate(size);
        b
    }

    /// The band of the inverse, by Takahashi's recurrence.
    pub fn inverse(self) -> Band<W> {
        let mut band = self.0;
        for k in (0..band.size()).rev() {
            let Some(window) = band.rows[k..].first_chunk_mut::<W>() else { continue };
            let (factor, mut row) = (window[0], [0.0; W]);
            for i in (1..W).rev() {
                row[i] -= factor[i] * window[i][0];
                for j in i + 1..W {
                    row[j] -= factor[i] * window[i][j - i];
                    row[i] -= factor[j] * window[i][j - i];
                }
            }
            row[0] = factor[0] - (1..W).rev().map(|i| factor[i] * row[i]).sum::<f64>();
            window[0] = row;
        }
        band
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;
    use crate::solve::dense::{Factor, gram};

    #[test]
    fn a_band_agrees_with_the_dense_solver() {
        let mut random = Random::new(3, 0);
        let mut band = Band::<4>::zeros(12);
        (0..12).for_each(|i| band.add(i, i, 0.1));
        (0..9).for_each(|i| band.add_stencil(i, 1, [0.0; 4].map(|_| random.normal()), 1.0));
        let dense =
            std::array::from_fn(|i| std::array::from_fn(|j| if i.abs_diff(j) < 4 { band.at(i, j) } else { 0.0 }));
        let (dense, factor) = (Factor::<12>::new(dense).unwrap(), band.factor().unwrap());
        let b = [0.0; 12].map(|_| random.normal());
        assert!(factor.solve(b.to_vec()).iter().zip(dense.solve(b)).all(|(x, y)| (x - y).abs() < 1e-10));
        let (inverse, expected) = (factor.inverse(), gram(&dense.inverse_root()));
        assert!((0..12).all(|i| (i..12.min(i + 4)).all(|j| (inverse.at(i, j) - expected[i][j]).abs() < 1e-10)));
    }
}
