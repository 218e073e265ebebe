//! The fit of one field: `y = Z d + L c + e`, with `c ~ N(0, rho Q^-1)` and `e ~ N(0, rho lambda / w)`.
//!
//! Everything goes through the sparse `G = L'WL + lambda Q`. With `M = L Q^-1 L' + lambda W^-1`, Woodbury's identity
//! gives `lambda M^-1 = W - W L G^-1 L'W` and `ln|M| = ln|G| - ln|Q| - ln|W| + (n - m) ln lambda`.

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};
use sprs::CsMat;

use super::lattice::Lattice;
use super::search::maximise;
use crate::error::{Error, Result};
use crate::solve::sparse::Cholesky;

/// ln lambda is sought this far to either side of where data and prior weigh alike, whatever the units.
const SEARCH_RANGE: f64 = 16.0;

/// The search starts this far from there, a little under where the likelihood of real drifts usually peaks.
const USUAL_OFFSET: f64 = -1.6;

pub(in crate::convection) struct Data {
    /// L, by observation and node, in row order.
    pub basis: CsMat<f64>,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
    /// Z, by observation and covariate.
    pub covariates: Mat<f64>,
}

/// How lambda is set.
#[derive(Clone, Copy)]
pub(in crate::convection) enum Smoothing {
    Fixed(f64),
    /// By maximum likelihood, to about this error in its logarithm.
    Likelihood(f64),
}

pub(in crate::convection) struct Fit {
    pub lambda: f64,
    pub rho: f64,
    /// d.
    pub scales: Vec<f64>,
    /// c.
    pub coefficients: Vec<f64>,
    /// The log likelihood, short of `ln|Q| / 2`, which does not depend on lambda.
    pub partial_likelihood: f64,
    /// `G^-1 L'W [Z y]`.
    solved: Mat<f64>,
    /// `(Z' M^-1 Z)^-1`.
    scale_covariance: Mat<f64>,
}

/// Calls `visit` for each column with the rows that have an entry there: each row's index, and its columns and values
/// from that entry on. `values` go with the entries. This walks the lower triangle of the rows' outer products.
fn by_column<'a, T>(
    matrix: &CsMat<f64>,
    values: &'a [T],
    mut visit: impl FnMut(usize, &mut dyn Iterator<Item = (usize, &[usize], &'a [T])>),
) {
    let (starts, columns) = (matrix.indptr().into_raw_storage(), matrix.to_csc());
    let mut next = starts.to_vec();
    for (column, entries) in columns.outer_iterator().enumerate() {
        let tail =
            |&row: &usize| (row, &matrix.indices()[next[row]..starts[row + 1]], &values[next[row]..starts[row + 1]]);
        visit(column, &mut entries.indices().iter().map(tail));
        entries.indices().iter().for_each(|&row| next[row] += 1);
    }
}

/// The entries of one column of a matrix in column order: their rows, and where their values lie.
fn column_of(matrix: &CsMat<f64>, column: usize) -> impl Iterator<Item = (usize, usize)> {
    let range = matrix.indptr().outer_inds_sz(column);
    matrix.indices()[range.clone()].iter().copied().zip(range)
}

/// What does not change with lambda.
struct System<'a> {
    precision: &'a CsMat<f64>,
    cholesky: Cholesky<'a>,
    /// `L'WL` on the pattern of `precision`, and room for G.
    information: Vec<f64>,
    combined: Vec<f64>,
    /// `L'W [Z y]` and `[Z y]' W [Z y]`.
    projected: Mat<f64>,
    moments: Mat<f64>,
    observations: f64,
    log_weights: f64,
}

impl<'a> System<'a> {
    fn new(precision: &'a CsMat<f64>, data: &Data) -> Result<Self> {
        let (mut information, mut sums) = (vec![0.0; precision.nnz()], vec![0.0; precision.cols()]);
        let known = data.covariates.ncols();
        let stacked = Mat::from_fn(data.values.len(), known + 1, |row, k| {
            if k < known { data.covariates[(row, k)] } else { data.values[row] }
        });
        let weighted = Mat::from_fn(data.values.len(), known + 1, |row, k| data.weights[row] * stacked[(row, k)]);
        let mut projected = Mat::zeros(precision.cols(), known + 1);
        by_column(&data.basis, data.basis.data(), |column, rows| {
            for (row, nodes, values) in rows {
                let factor = data.weights[row] * values[0];
                nodes.iter().zip(values).for_each(|(&node, value)| sums[node] += factor * value);
                (0..=known).for_each(|k| projected[(column, k)] += values[0] * weighted[(row, k)]);
            }
            column_of(precision, column).for_each(|(row, entry)| information[entry] = std::mem::take(&mut sums[row]));
        });
        Ok(Self {
            precision,
            cholesky: Cholesky::new(precision)?,
            combined: information.clone(),
            information,
            projected,
            moments: stacked.transpose() * weighted.as_ref(),
            observations: data.values.len() as f64,
            log_weights: data.weights.iter().map(|weight| weight.ln()).sum(),
        })
    }

    /// The lambda at which the data tell about as much as the prior where there are data.
    fn balance(&self) -> f64 {
        let diagonal = self.precision.indptr().into_raw_storage()[..self.precision.cols()].iter();
        let ratios = diagonal.map(|&entry| self.information[entry] / self.precision.data()[entry]);
        let (sum, squares) = ratios.fold((0.0, 0.0), |(sum, squares), ratio| (sum + ratio, squares + ratio * ratio));
        if sum > 0.0 { squares / sum } else { 1.0 }
    }

    fn fit(&mut self, lambda: f64) -> Option<Fit> {
        for ((sum, information), prior) in self.combined.iter_mut().zip(&self.information).zip(self.precision.data()) {
            *sum = information + lambda * prior;
        }
        let log_determinant = self.cholesky.factorise(&self.combined)?;
        let mut solved = self.projected.clone();
        self.cholesky.solve(solved.as_mut());
        let (known, nodes) = (solved.ncols() - 1, solved.nrows());
        let moments = (self.moments.as_ref() - self.projected.transpose() * solved.as_ref()) / lambda;
        let normal = moments.submatrix(0, 0, known, known).llt(Side::Lower).ok()?;
        let scales = normal.solve(moments.submatrix(0, known, known, 1)).col_as_slice(0).to_vec();
        let without_fixed = |of: &dyn Fn(usize) -> f64| {
            of(known) - scales.iter().enumerate().map(|(k, scale)| scale * of(k)).sum::<f64>()
        };
        // Data that the fixed part explains wholly leave only rounding.
        let floor = f64::EPSILON * self.moments[(known, known)] / lambda + f64::MIN_POSITIVE;
        let (n, rho) = (self.observations, without_fixed(&|k| moments[(k, known)]).max(floor) / self.observations);
        let log_m = log_determinant - self.log_weights + (n - nodes as f64) * lambda.ln();
        Some(Fit {
            lambda,
            rho,
            coefficients: (0..nodes).map(|node| without_fixed(&|k| solved[(node, k)])).collect(),
            partial_likelihood: -0.5 * (n * (1.0 + (std::f64::consts::TAU * rho).ln()) + log_m),
            scale_covariance: normal.inverse(),
            scales,
            solved,
        })
    }
}

/// Where the field is wanted, and its covariates there.
pub(in crate::convection) struct Sites<'a> {
    pub basis: &'a CsMat<f64>,
    pub covariates: &'a Mat<f64>,
    /// 1, or 3 if the rows are a value at some places and then two derivatives there, which meet no other nodes.
    pub layers: usize,
    /// Given the field at the sites: the weights of sums over the first of them.
    pub contrasts: &'a dyn Fn(&[f64]) -> Vec<Vec<f64>>,
}

/// The field at the sites.
#[derive(Default)]
pub(in crate::convection) struct Posterior {
    pub values: Vec<f64>,
    pub variances: Vec<f64>,
    /// Of each contrast with each site.
    pub covariances: Vec<Vec<f64>>,
}

pub(in crate::convection) fn fit(
    lattice: &Lattice,
    data: &Data,
    smoothing: Smoothing,
    sites: Option<Sites>,
) -> Result<(Fit, Posterior)> {
    let mut used = vec![false; lattice.size()];
    data.basis
        .indices()
        .iter()
        .chain(
            sites.iter().flat_map(|sites| {
                &sites.basis.indices()[..sites.basis.indptr().index(sites.basis.rows() / sites.layers)]
            }),
        )
        .for_each(|&node| used[node] = true);
    let precision = lattice.precision(&used);
    let mut system = System::new(&precision, data)?;
    let mut latest = None;
    let lambda = match smoothing {
        Smoothing::Fixed(lambda) => lambda,
        Smoothing::Likelihood(tolerance) => {
            let balance = system.balance();
            let mut likelihood = |offset: f64| {
                latest = system.fit(balance * offset.exp());
                latest.as_ref().map_or(f64::NEG_INFINITY, |fit| fit.partial_likelihood)
            };
            balance * maximise(&mut likelihood, USUAL_OFFSET, SEARCH_RANGE, tolerance).exp()
        }
    };
    let singular = || Error::input("the fit is singular: the covariates are zero or not independent");
    let fit = latest.filter(|fit| fit.lambda == lambda).or_else(|| system.fit(lambda)).ok_or_else(singular)?;
    let Some(Sites { basis, covariates, layers, contrasts }) = sites else { return Ok((fit, Posterior::default())) };

    // The covariance of two sites is rho (lambda f' G^-1 g + u' (Z' M^-1 Z)^-1 v), with u = z - f' G^-1 L'W Z.
    let (mut values, known) = (product(basis, &fit.coefficients), fit.scales.len());
    let mut unexplained = covariates.clone();
    for (k, scale) in fit.scales.iter().enumerate() {
        for (row, explained) in product(basis, fit.solved.col_as_slice(k)).into_iter().enumerate() {
            values[row] += scale * covariates[(row, k)];
            unexplained[(row, k)] -= explained;
        }
    }
    let spread = unexplained.as_ref() * fit.scale_covariance.as_ref();
    let mut covariance_with = |weights: Vec<f64>| {
        let (mut summed, mut fixed) = (Mat::zeros(lattice.size(), 1), vec![0.0; known]);
        for (row, (weight, entries)) in weights.iter().zip(basis.outer_iterator()).enumerate() {
            entries.iter().for_each(|(node, value)| summed[(node, 0)] += weight * value);
            (0..known).for_each(|k| fixed[k] += weight * unexplained[(row, k)]);
        }
        system.cholesky.solve(summed.as_mut());
        let of_row = |(row, entries): (usize, sprs::CsVecView<f64>)| {
            let random: f64 = entries.iter().map(|(node, value)| value * summed[(node, 0)]).sum();
            fit.rho * (lambda * random + (0..known).map(|k| spread[(row, k)] * fixed[k]).sum::<f64>())
        };
        basis.outer_iterator().take(weights.len()).enumerate().map(of_row).collect()
    };
    let covariances = contrasts(&values).into_iter().map(&mut covariance_with).collect();
    let inverse = system.cholesky.selected_inverse().ok_or_else(singular)?;
    let (mut variances, mut dense) = (vec![0.0; basis.rows()], vec![0.0; lattice.size()]);
    let places = basis.rows() / layers;
    let pattern = basis.slice_outer(0..places).to_owned();
    let mut stacked = Vec::with_capacity(pattern.nnz());
    for (place, entries) in pattern.outer_iterator().enumerate() {
        let first = stacked.len();
        stacked.extend(entries.data().iter().map(|&value| [value, 0.0, 0.0]));
        for layer in 1..layers {
            basis
                .outer_view(layer * places + place)
                .iter()
                .flat_map(|row| row.iter())
                .for_each(|(node, &value)| dense[node] = value);
            stacked[first..]
                .iter_mut()
                .zip(entries.indices())
                .for_each(|(values, &node)| values[layer] = std::mem::take(&mut dense[node]));
        }
    }
    dense.fill(0.0);
    by_column(&pattern, &stacked, |column, rows| {
        column_of(&precision, column).for_each(|(row, entry)| dense[row] = inverse[entry]);
        dense[column] *= 0.5;
        for (row, nodes, values) in rows {
            let sums = nodes
                .iter()
                .zip(values)
                .fold([0.0; 3], |sums, (&node, values)| std::array::from_fn(|k| sums[k] + dense[node] * values[k]));
            (0..layers)
                .for_each(|layer| variances[layer * places + row] += 2.0 * lambda * values[0][layer] * sums[layer]);
        }
        column_of(&precision, column).for_each(|(row, _)| dense[row] = 0.0);
    });
    for (row, variance) in variances.iter_mut().enumerate() {
        *variance = (fit.rho * (*variance + (0..known).map(|k| spread[(row, k)] * unexplained[(row, k)]).sum::<f64>()))
            .max(0.0);
    }
    Ok((fit, Posterior { values, variances, covariances }))
}

/// A matrix in row order times a vector.
pub(in crate::convection) fn product(matrix: &CsMat<f64>, vector: &[f64]) -> Vec<f64> {
    matrix.outer_iterator().map(|row| row.iter().map(|(column, value)| value * vector[column]).sum()).collect()
}
