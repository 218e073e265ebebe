//! Numerical solvers that know nothing of the physics.

pub(crate) mod banded;
pub(crate) mod blur;
pub(crate) mod dense;
pub(crate) mod interpolate;
pub(crate) mod marquardt;
pub(crate) mod quadrature;
pub(crate) mod sparse;
