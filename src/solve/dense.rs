//! Small symmetric positive definite systems whose size is known at compile time.

// Index loops of constant length are what the compiler unrolls and vectorises.
#![allow(clippy::needless_range_loop)]

pub(crate) type Matrix<const N: usize> = [[f64; N]; N];

/// `A = U' D U` with U unit upper triangular.
pub(crate) struct Factor<const N: usize> {
    /// U above the diagonal, 1 / D on it.
    packed: Matrix<N>,
}

impl<const N: usize> Factor<N> {
    /// Reads the upper triangle. `None` unless the matrix is positive definite.
    #[inline]
    pub fn new(mut a: Matrix<N>) -> Option<Self> {
        for k in 0..N {
            let pivot_row = a[k];
            if pivot_row[k] <= 0.0 || !pivot_row[k].is_finite() {
                return None;
            }
            let inverse = 1.0 / pivot_row[k];
            for i in k + 1..N {
                let multiple = pivot_row[i] * inverse;
                a[k][i] = multiple;
                // The whole row: its part left of the diagonal is never read, and a fixed length is faster.
                for j in 0..N {
                    a[i][j] -= multiple * pivot_row[j];
                }
            }
            a[k][k] = inverse;
        }
        Some(Self { packed: a })
    }

    #[inline]
    pub fn solve(&self, mut b: [f64; N]) -> [f64; N] {
        let u = &self.packed;
        for k in 0..N {
            for i in k + 1..N {
                b[i] -= u[k][i] * b[k];
            }
            b[k] *= u[k][k];
        }
        for k in (1..N).rev() {
            for i in 0..k {
                b[i] -= u[i][k] * b[k];
            }
        }
        b
    }

    /// A matrix R with `R' R = A^-1`, so that the variance of `g' x` is `|R g|^2`, free of cancellation.
    /// It is lower triangular.
    #[inline]
    pub fn inverse_root(&self) -> Matrix<N> {
        let mut root = [[0.0; N]; N];
        for i in 0..N {
            let mut row = [0.0; N];
            row[i] = 1.0;
            for k in 0..i {
                for j in 0..N {
                    row[j] -= self.packed[k][i] * root[k][j];
                }
            }
            root[i] = row;
        }
        for i in 0..N {
            let scale = self.packed[i][i].sqrt();
            root[i] = root[i].map(|value| value * scale);
        }
        root
    }
}

#[inline]
pub(crate) fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `R' R`.
#[inline]
pub(crate) fn gram<const N: usize>(root: &Matrix<N>) -> Matrix<N> {
    let mut product = [[0.0; N]; N];
    for row in root {
        for i in 0..N {
            for j in 0..N {
                product[i][j] += row[i] * row[j];
            }
        }
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn solutions_and_inverses_of_random_systems_check_out() {
        let mut random = Random::new(1, 0);
        for _ in 0..50 {
            let mut a = gram(&[[0.0; 7]; 7].map(|row| row.map(|_| random.normal())));
            (0..7).for_each(|i| a[i][i] += 0.1);
            let b = [0.0; 7].map(|_| random.normal());
            let factor = Factor::new(a).unwrap();
            let (x, inverse) = (factor.solve(b), gram(&factor.inverse_root()));
            for i in 0..7 {
                assert!((dot(&a[i], &x) - b[i]).abs() < 1e-10);
                assert!((dot(&inverse[i], &b) - x[i]).abs() < 1e-10);
            }
        }
        assert!(Factor::new([[1.0, 2.0], [2.0, 1.0]]).is_none());
    }
}
