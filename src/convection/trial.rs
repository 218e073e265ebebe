//! The benchmarks of the basis kernel and of the factorisation, on the default lattice.

use faer::Mat;

use super::Settings;
use super::kriging::kernel::{Window, fill};
use super::kriging::lattice::Lattice;
use crate::compute::Backend;
use crate::compute::trial::{Checked, Stopwatch, Trial, worst};
use crate::error::{Error, Result};
use crate::random::Random;
use crate::solve::sparse::Cholesky;

pub(crate) const BASIS: Trial = Trial {
    name: "basis",
    item: "window",
    batch_sizes: &[1024, 16_384, 131_072],
    has_shader: true,
    is_f64: true,
    tolerance: 1e-5,
    run: basis,
};

pub(crate) const CHOLESKY: Trial = Trial {
    name: "cholesky",
    item: "factor",
    batch_sizes: &[1],
    has_shader: false,
    is_f64: true,
    tolerance: 1e-8,
    run: cholesky,
};

fn basis(backend: &Backend, size: usize, stopwatch: &mut Stopwatch) -> Result<Checked> {
    let mut random = Random::new(1, 0);
    let window = |_| Window {
        offset: [(); 2].map(|()| random.uniform(0.6, 1.0)),
        value: random.uniform(0.0, 1.0),
        along: [(); 2].map(|()| random.uniform(-0.3, 0.3)),
    };
    let (windows, mut filled): (Vec<Window>, _) = ((0..size).map(window).collect(), Vec::new());
    stopwatch(&mut || fill(&windows, backend).map(|values| filled = values))?;
    let exact = fill(&windows, &Backend::cpu())?;
    let error = worst(filled.as_flattened().iter().zip(exact.as_flattened()).map(|(value, exact)| value - exact));
    Ok(Checked { error, operations: 25.0 * 28.0 })
}

/// The pattern of a map whose data cover half of the auroral zone.
fn cholesky(_: &Backend, _: usize, stopwatch: &mut Stopwatch) -> Result<Checked> {
    let levels = Settings::default().levels();
    let lattice = Lattice::new(&levels, |level, cell| {
        let [x, y] = levels[level].position(cell);
        level == 0 || (x > 0.0 && (8.0..30.0).contains(&x.hypot(y)))
    });
    let precision = lattice.precision(&vec![true; lattice.size()]);
    let mut cholesky = Cholesky::new(&precision)?;
    let singular = || Error::input("the prior precision is singular");
    stopwatch(&mut || cholesky.factorise(precision.data()).map(drop).ok_or_else(singular))?;

    // The sums of the rows are the matrix times a vector of ones.
    let mut sums = Mat::zeros(lattice.size(), 1);
    for (value, (row, column)) in &precision {
        sums[(row, 0)] += value;
        sums[(column, 0)] += if row == column { 0.0 } else { *value };
    }
    cholesky.solve(sums.as_mut());
    Ok(Checked { error: worst(sums.col_as_slice(0).iter().map(|one| one - 1.0)), operations: cholesky.operations() })
}
