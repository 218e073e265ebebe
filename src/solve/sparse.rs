//! Sparse Cholesky factorisation by faer, and selected inversion on its supernodes.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::{SupernodalLltRef, SymbolicSupernodalCholesky};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par, Side};
use sprs::CsMat;

use crate::error::{Error, Result};

/// Factorises any number of matrices that share a pattern: the lower triangle, column by column.
pub(crate) struct Cholesky<'a> {
    pattern: SymbolicSparseColMatRef<'a, usize>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl<'a> Cholesky<'a> {
    /// Orders and analyses the pattern of `lower`, which is in column order.
    pub fn new(lower: &'a CsMat<f64>) -> Result<Self> {
        let pattern = SymbolicSparseColMatRef::new_checked(
            lower.rows(),
            lower.cols(),
            lower.indptr().into_raw_storage(),
            None,
            lower.indices(),
        );
        // Below any real ratio, so that even a diagonal matrix gets supernodes.
        let params =
            CholeskySymbolicParams { supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0), ..Default::default() };
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Lower, SymmetricOrdering::Amd, params).map_err(Error::input)?;
        let needs = StackReq::or(
            symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()),
            symbolic.solve_in_place_scratch::<f64>(16, Par::Seq),
        );
        Ok(Self { pattern, factor: vec![0.0; symbolic.len_val()], scratch: MemBuffer::new(needs), symbolic })
    }

    fn supernodes(&self) -> Option<&SymbolicSupernodalCholesky<usize>> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(supernodes) => Some(supernodes),
            SymbolicCholeskyRaw::Simplicial(_) => None,
        }
    }

    /// Factorises the matrix with these values, and returns its log determinant; `None` unless it is positive definite.
    pub fn factorise(&mut self, values: &[f64]) -> Option<f64> {
        let (matrix, stack) = (SparseColMatRef::new(self.pattern, values), MemStack::new(&mut self.scratch));
        self.symbolic
            .factorize_numeric_llt(
                &mut self.factor,
                matrix,
                Side::Lower,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        let factor = SupernodalLltRef::new(self.supernodes()?, &self.factor);
        let diagonal = |index: usize| {
            factor.supernode(index).val().diagonal().column_vector().iter().map(|value| value.ln()).sum::<f64>()
        };
        Some(2.0 * (0..factor.symbolic().n_supernodes()).map(diagonal).sum::<f64>()).filter(|value| value.is_finite())
    }

    /// The floating-point operations of one factorisation: the square of each column's count.
    pub fn operations(&self) -> f64 {
        let Some(nodes) = self.supernodes() else { return 0.0 };
        let counts = |node: usize| {
            let below = nodes.supernode(node).pattern().len();
            below + 1..=below + nodes.supernode_end()[node] - nodes.supernode_begin()[node]
        };
        (0..nodes.n_supernodes()).flat_map(counts).map(|count| (count * count) as f64).sum()
    }

    /// Solves with the latest factor, for at most 16 columns.
    pub fn solve(&mut self, columns: MatMut<f64>) {
        LltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            columns,
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
    }

    /// The entries of the latest matrix's inverse on its own pattern, by Takahashi's recurrence in blocks. It costs
    /// about two factorisations.
    pub fn selected_inverse(mut self) -> Option<Vec<f64>> {
        let mut values = std::mem::take(&mut self.factor);
        let supernodes = self.supernodes()?;
        let (begins, ends, offsets) =
            (supernodes.supernode_begin(), supernodes.supernode_end(), supernodes.col_ptr_for_val());
        let owner: Vec<usize> =
            (0..begins.len()).flat_map(|node| (begins[node]..ends[node]).map(move |_| node)).collect();
        // A supernode's block is its columns' own rows and then the rows of its pattern; `place` finds a row in it.
        let mut place = vec![0; owner.len()];
        let lay_out = |node: usize, place: &mut [usize]| {
            let rows = (begins[node]..ends[node]).chain(supernodes.supernode(node).pattern().iter().copied());
            rows.enumerate().for_each(|(position, row)| place[row] = position);
            ends[node] - begins[node] + supernodes.supernode(node).pattern().len()
        };
        let mut gathered = Vec::new();
        for node in (0..begins.len()).rev() {
            let (below, width) = (supernodes.supernode(node).pattern(), ends[node] - begins[node]);
            let count = below.len();
            gathered.resize(gathered.len().max(count * count), 0.0);
            let mut column = 0;
            for group in below.chunk_by(|a, b| owner[*a] == owner[*b]) {
                let later = owner[group[0]];
                let height = lay_out(later, &mut place);
                for &index in group {
                    let source = &values[offsets[later] + (index - begins[later]) * height..][..height];
                    for (row, &other) in below.iter().enumerate().skip(column) {
                        (gathered[column * count + row], gathered[row * count + column]) =
                            (source[place[other]], source[place[other]]);
                    }
                    column += 1;
                }
            }
            let block = MatMut::from_column_major_slice_mut(
                &mut values[offsets[node]..offsets[node + 1]],
                width + count,
                width,
            );
            let (mut top, mut bottom) = block.split_at_row_mut(width);
            let mut inverse = Mat::zeros(width, width);
            invert_lower_triangular(inverse.as_mut(), top.as_ref(), Par::Seq);
            let reduced = bottom.as_ref() * inverse.as_ref();
            matmul(
                bottom.as_mut(),
                Accum::Replace,
                MatRef::from_column_major_slice(&gathered[..count * count], count, count),
                reduced.as_ref(),
                -1.0,
                Par::Seq,
            );
            matmul(top.as_mut(), Accum::Replace, inverse.transpose(), inverse.as_ref(), 1.0, Par::Seq);
            matmul(top, Accum::Add, reduced.transpose(), bottom.as_ref(), -1.0, Par::Seq);
        }

        // An entry lies in the supernode of whichever of its two indices was eliminated first.
        let rank: Vec<usize> =
            self.symbolic.perm().map_or_else(|| (0..owner.len()).collect(), |order| order.arrays().1.to_vec());
        let mut wanted = vec![Vec::new(); begins.len()];
        for column in 0..owner.len() {
            for (entry, row) in self.pattern.col_range(column).zip(self.pattern.row_idx_of_col(column)) {
                let (first, second) = (rank[row].min(rank[column]), rank[row].max(rank[column]));
                wanted[owner[first]].push([entry as u32, first as u32, second as u32]);
            }
        }
        let mut selected = vec![0.0; self.pattern.row_idx().len()];
        for (node, entries) in wanted.iter().enumerate() {
            let height = lay_out(node, &mut place);
            for &[entry, first, second] in entries {
                selected[entry as usize] =
                    values[offsets[node] + (first as usize - begins[node]) * height + place[second as usize]];
            }
        }
        Some(selected)
    }
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::DenseSolveCore;

    use super::*;
    use crate::random::Random;

    #[test]
    fn the_selected_inverse_and_determinant_match_the_dense_ones() {
        for (seed, size, density) in [(0, 1, 0.0), (1, 30, 0.0), (2, 150, 0.02), (3, 90, 0.3)] {
            let mut random = Random::new(seed, 0);
            let lower = Mat::from_fn(size, size, |i, j| match i.cmp(&j) {
                std::cmp::Ordering::Equal => 15.0 + random.uniform(0.0, 1.0),
                std::cmp::Ordering::Greater if random.uniform(0.0, 1.0) < density => random.normal(),
                _ => 0.0,
            });
            let mut triplets = sprs::TriMat::new((size, size));
            (0..size * size)
                .map(|k| (k / size, k % size))
                .filter(|&at| lower[at] != 0.0)
                .for_each(|(i, j)| triplets.add_triplet(i, j, lower[(i, j)]));
            let (sparse, dense): (CsMat<f64>, _) = (triplets.to_csc(), lower.llt(Side::Lower).unwrap());
            let mut cholesky = Cholesky::new(&sparse).unwrap();
            let expected: f64 = (0..size).map(|i| 2.0 * dense.L()[(i, i)].ln()).sum();
            assert!((cholesky.factorise(sparse.data()).unwrap() - expected).abs() < 1e-10);
            let (selected, inverse) = (cholesky.selected_inverse().unwrap(), dense.inverse());
            assert!(sparse.iter().zip(selected).all(|((_, at), value)| (value - inverse[at]).abs() < 1e-13));
        }
    }
}
