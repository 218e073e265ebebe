//! The Earth: time scales and the ellipsoid.

pub(crate) mod ellipsoid;
pub(crate) mod time;

/// Mean radius, km.
pub(crate) const MEAN_RADIUS_KM: f64 = 6371.0;
