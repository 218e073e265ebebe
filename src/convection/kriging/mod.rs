//! Multi-resolution Lattice Kriging of a scalar field in a plane, from its values (section 2.1 of the paper) or from
//! its gradient along lines of sight (section 2.2).
//!
//! ```
//! use heaviside::convection::kriging::{Level, Observation, Site, krige};
//!
//! let field = |[x, y]: [f64; 2]| 10.0 + (2.0 * x).sin() * y;
//! // The one covariate is a constant, so the field's mean is estimated too.
//! let site = |position| Site::value(position, vec![1.0]);
//! let scattered = (0..300).map(|i| [(f64::from(i) * 0.7549).fract() * 2.0, (f64::from(i) * 0.5698).fract() * 2.0]);
//! let observations: Vec<_> = scattered.map(|at| Observation::new(site(at), field(at), 0.01)).collect();
//! let levels = [Level::new([-1.0, -1.0], 0.5, [9, 9]), Level::new([-0.5, -0.5], 0.25, [13, 13])];
//!
//! let kriged = krige(&levels, &observations, &[site([0.8, 1.1])], None)?;
//! assert!((kriged.values[0] - field([0.8, 1.1])).abs() < 0.01);
//! # Ok::<(), heaviside::Error>(())
//! ```

pub(super) mod basis;
pub(super) mod kernel;
pub(super) mod lattice;
pub(super) mod model;
mod search;

use faer::Mat;
pub use lattice::Level;

use crate::error::{ensure, require};
use crate::solve::sparse::Cholesky;
use crate::{Backend, Error};
use basis::{Probe, design};
use lattice::Lattice;
use model::{Data, Smoothing};

/// Where the field, or its gradient, is observed or wanted.
#[derive(Clone, Debug)]
pub struct Site {
    probe: Probe,
    covariates: Vec<f64>,
}

impl Site {
    /// The field's value. The covariates are what each fixed function, such as a background model, gives here; every
    /// site must have the same number of them, from 0 to 15.
    pub fn value(position: [f64; 2], covariates: Vec<f64>) -> Self {
        Self { probe: Probe { position, value: 1.0, direction: [0.0; 2] }, covariates }
    }

    /// Minus the field's gradient, dotted with `direction`: the electric field of a potential along a line of sight.
    pub fn line_of_sight(position: [f64; 2], direction: [f64; 2], covariates: Vec<f64>) -> Self {
        Self { probe: Probe { position, value: 0.0, direction }, covariates }
    }
}

/// One measurement.
#[derive(Clone, Debug)]
pub struct Observation {
    site: Site,
    value: f64,
    sd: f64,
}

impl Observation {
    /// The deviations only weigh the observations against each other; the size of the noise is estimated.
    pub fn new(site: Site, value: f64, sd: f64) -> Self {
        Self { site, value, sd }
    }
}

/// The field at the sites asked for, and the fitted model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Kriged {
    /// The estimate at each site.
    pub values: Vec<f64>,
    /// Its standard deviation, which includes that of `scales` and no measurement noise.
    pub sd: Vec<f64>,
    /// d, the factor of each covariate.
    pub scales: Vec<f64>,
    /// The noise variance is `lambda * rho * sd^2`.
    pub lambda: f64,
    /// The prior covariance of the coefficients is `rho Q^-1`.
    pub rho: f64,
    /// The log likelihood of the observations.
    pub log_likelihood: f64,
}

/// Fits all levels together and evaluates the field at `sites`. Without a `lambda`, it is found by maximum likelihood.
///
/// # Errors
/// If a level is empty or a number is not finite, if there are no more observations than covariates, or if the
/// covariates are not independent.
pub fn krige(
    levels: &[Level],
    observations: &[Observation],
    sites: &[Site],
    lambda: Option<f64>,
) -> Result<Kriged, Error> {
    let positive = |value: f64| value > 0.0 && value.is_finite();
    let sound = |level: &Level| {
        positive(level.spacing)
            && positive(level.weight)
            && level.origin.iter().all(|x| x.is_finite())
            && level.counts.iter().all(|count| (1..=2000).contains(count))
    };
    require!(
        !levels.is_empty() && levels.iter().all(sound),
        "each level needs a positive spacing and weight, and 1 to 2000 nodes each way"
    );
    require!(lambda.is_none_or(positive), "lambda must be positive");
    let observed: Vec<&Site> = observations.iter().map(|observation| &observation.site).collect();
    let (wanted, known): (Vec<&Site>, _) =
        (sites.iter().collect(), observed.first().map_or(0, |site| site.covariates.len()));
    ensure!(observed.len() > known && known < 16, "{} observations cannot fit {known} covariates", observed.len());
    for Site { probe, covariates } in observed.iter().chain(&wanted) {
        ensure!(covariates.len() == known, "a site has {} covariates and another {known}", covariates.len());
        ensure!(
            probe.position.iter().chain(&probe.direction).chain(covariates).all(|x| x.is_finite()),
            "a site is not finite"
        );
    }
    ensure!(
        observations.iter().all(|o| o.value.is_finite() && positive(o.sd)),
        "an observation is not finite, or its deviation not positive"
    );

    let matrices = |sites: &[&Site]| -> Result<_, Error> {
        let basis = design(levels, &sites.iter().map(|site| site.probe).collect::<Vec<_>>(), &Backend::cpu())?;
        Ok((basis, Mat::from_fn(sites.len(), known, |row, k| sites[row].covariates[k])))
    };
    let ((basis, covariates), (site_basis, site_covariates)) = (matrices(&observed)?, matrices(&wanted)?);
    let (values, weights) = observations.iter().map(|observation| (observation.value, observation.sd.powi(-2))).unzip();
    let (lattice, smoothing) =
        (Lattice::new(levels, |_, _| true), lambda.map_or(Smoothing::Likelihood(1e-4), Smoothing::Fixed));
    let (fit, posterior) = model::fit(
        &lattice,
        &Data { basis, values, weights, covariates },
        smoothing,
        Some(model::Sites { basis: &site_basis, covariates: &site_covariates, layers: 1, contrasts: &|_| Vec::new() }),
    )?;
    let prior = lattice.precision(&vec![false; lattice.size()]);
    let log_prior = Cholesky::new(&prior)?.factorise(prior.data()).unwrap_or(f64::NAN);
    Ok(Kriged {
        values: posterior.values,
        sd: posterior.variances.into_iter().map(f64::sqrt).collect(),
        lambda: fit.lambda,
        rho: fit.rho,
        log_likelihood: fit.partial_likelihood + 0.5 * log_prior,
        scales: fit.scales,
    })
}
