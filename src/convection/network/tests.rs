//! The network model against a plain Gaussian process: one dense covariance in f64, written from the manual's terms.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat};

use super::lattices::{self, COARSE_CELLS, Lattices};
use super::recipe::{BUILT_IN, Recipe, Term};
use super::system::System;
use super::window::Vector;
use crate::convection::Drift;
use crate::convection::kriging::basis::design;
use crate::random::Random;
use crate::testing;

const RECIPE: &Recipe = &BUILT_IN;
const VECTORS: usize = 90;
const OWN: usize = 30;
const PATTERNS: usize = 4;

fn vectors(random: &mut Random) -> Vec<Vector> {
    let vector = |index: usize| {
        let mlt_h = random.uniform(0.0, 6.0);
        let drift = Drift::new(random.uniform(65.0, 80.0), mlt_h, random.uniform(0.0, 360.0), 0.0, 100.0);
        Vector {
            drift: drift.with_station(["a", "b", "c"][index % 3]),
            own: (index < OWN).then_some(index),
            minutes: if index < OWN { 0.0 } else { random.uniform(-50.0, 50.0) },
            longitude_rad: (15.0 * mlt_h).to_radians(),
            value_mv_m: 20.0 * random.normal(),
            variance: random.uniform(20.0, 60.0),
        }
    };
    (0..VECTORS).map(vector).collect()
}

/// The variance of a sum of Ornstein-Uhlenbeck processes, at a lag.
fn in_time(terms: &[Term], minutes: f64) -> f64 {
    terms.iter().map(|[variance, span_min]| variance * (-minutes.abs() / span_min).exp()).sum()
}

/// The covariance of the errors of two vectors: none unless one radar saw both.
fn radar_error(a: &Vector, b: &Vector) -> f64 {
    if a.drift.station != b.drift.station {
        return 0.0;
    }
    let [from, to] = [a, b].map(|vector| 90.0 - vector.drift.mlat_deg);
    let apart_deg = (from * from + to * to - 2.0 * from * to * (a.longitude_rad - b.longitude_rad).cos()).abs().sqrt();
    let looks = (a.drift.azimuth_deg - b.drift.azimuth_deg).to_radians().cos();
    in_time(&[RECIPE.radar], a.minutes - b.minutes) * (-apart_deg / RECIPE.radar_reach_deg).exp() * looks
}

#[test]
fn the_lattices_prior_is_that_of_an_autoregression() {
    // A field x with (4.25 - neighbours) x white has the covariance K with (4.25 - neighbours)^2 K = identity.
    let lattices = Lattices::new(RECIPE.lattice_envelope);
    let [coarse, _] = lattices::levels();
    let amplitude = |cell: usize| coarse.spacing * RECIPE.lattice_envelope.at(coarse.position(cell));
    let middle = 12 * 25 + 12;
    let plain = |cell: usize| f64::from(lattices.covariance(middle, cell)) / (amplitude(middle) * amplitude(cell));
    let whiten = |field: &dyn Fn(usize) -> f64, cell: usize| {
        4.25 * field(cell) - field(cell - 1) - field(cell + 1) - field(cell - 25) - field(cell + 25)
    };
    for cell in [middle, middle + 1, middle + 26, middle - 78] {
        let twice = whiten(&|cell| whiten(&plain, cell), cell);
        assert!((twice - f64::from(cell == middle)).abs() < 1e-4, "{cell}: {twice}");
    }
}

#[test]
fn coefficients_and_held_out_errors_are_those_of_a_dense_gaussian_process() {
    let mut random = Random::new(7, 0);
    let vectors = vectors(&mut random);
    let family = Mat::from_fn(VECTORS, PATTERNS, |_, _| (5.0 * random.normal()) as f32);
    let lattices = Lattices::new(RECIPE.lattice_envelope);
    let probes = Vec::from_iter(vectors.iter().map(|v| v.drift.place().probe(0.0, v.drift.field_direction())));
    let basis = design(&lattices::levels(), &probes, &crate::Backend::cpu()).unwrap();

    // The latent coefficients are the family's scale, its members' weights, the coarse cells and the fine ones.
    let latents = PATTERNS + lattices.cells();
    let group = |latent: usize| match latent.checked_sub(PATTERNS) {
        None => latent.min(1),
        Some(cell) => 2 + usize::from(cell >= COARSE_CELLS),
    };
    let prior = |a: usize, b: usize, minutes: f64| {
        let in_space = match (group(a), group(b)) {
            (2, 2) | (3, 3) => lattices.covariance(a - PATTERNS, b - PATTERNS).into(),
            _ => f64::from(a == b),
        };
        in_space * in_time(&RECIPE.terms[group(a)], minutes)
    };
    let loadings = |row: usize| -> Vec<(usize, f64)> {
        let of_family = (0..PATTERNS).map(|member| (member, f64::from(family[(row, member)])));
        of_family
            .chain(basis.outer_view(row).unwrap().iter().map(|(cell, &weight)| (PATTERNS + cell, weight)))
            .collect()
    };
    let loadings: Vec<_> = (0..VECTORS).map(loadings).collect();
    let with_latent = |row: usize, latent: usize, minutes: f64| -> f64 {
        loadings[row].iter().map(|&(own, weight)| weight * prior(own, latent, vectors[row].minutes - minutes)).sum()
    };
    let mut covariance = Mat::from_fn(VECTORS, VECTORS, |a, b| {
        let signal = loadings[b].iter().map(|&(latent, weight)| weight * with_latent(a, latent, vectors[b].minutes));
        signal.sum::<f64>() + radar_error(&vectors[a], &vectors[b])
    });
    for (row, vector) in vectors.iter().enumerate() {
        // The model adds this share of each variance, against rounding in f32.
        covariance[(row, row)] = 1.0001 * covariance[(row, row)] + vector.variance;
    }
    let residuals = Col::from_fn(VECTORS, |row| vectors[row].value_mv_m - RECIPE.mean * f64::from(family[(row, 0)]));
    let cross = Mat::from_fn(latents, VECTORS, |latent, row| with_latent(row, latent, 0.0));
    let gain = &cross * covariance.partial_piv_lu().inverse();
    let mut means = &gain * &residuals;
    means[0] += RECIPE.mean;

    // Radar `a` is predicted from the others by a fit without it.
    let others: Vec<usize> = (0..VECTORS).filter(|row| row % 3 != 0).collect();
    let left_out: Vec<usize> = (0..OWN).step_by(3).collect();
    let block = |rows: &[usize]| Mat::from_fn(rows.len(), others.len(), |i, j| covariance[(rows[i], others[j])]);
    let weights = block(&left_out) * block(&others).partial_piv_lu().inverse();
    let predicted = &weights * Col::from_fn(others.len(), |row| residuals[others[row]]);

    for backend in testing::backends() {
        let system = System::new(RECIPE, &lattices, &vectors, family.as_ref(), &basis, &backend).unwrap().unwrap();
        let (large, spread) = system.large_scales();
        let fine = system.fine_scales(&basis);
        for (latent, mean) in large.iter().chain(&fine[COARSE_CELLS..]).enumerate() {
            let variance = prior(latent, latent, 0.0) - gain.row(latent) * cross.row(latent).transpose();
            assert!(
                (mean - means[latent]).abs() < 1e-3 * variance.sqrt(),
                "{backend} {latent}: {mean} {}",
                means[latent]
            );
            assert!(latent >= large.len() || (f64::from(spread[(latent, latent)]) / variance - 1.0).abs() < 1e-3);
        }
        assert!(means.iter().skip(PATTERNS).any(|mean| mean.abs() > 10.0), "the data bear on the lattices");
        for (index, prediction) in system.predictor()(&left_out, true).unwrap().iter().enumerate() {
            let error_mv_m = residuals[left_out[index]] - predicted[index];
            assert!((1e3 * prediction.error_v_m - error_mv_m).abs() < 0.02, "{backend} {index}");
        }
    }
}
