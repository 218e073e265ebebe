//! The Earth: time scales, the ellipsoid, satellite orbits, the Sun and the magnetic field.

pub(crate) mod aacgm;
pub(crate) mod dip;
pub(crate) mod ellipsoid;
pub(crate) mod igrf;
pub(crate) mod magnetic;
pub(crate) mod orbit;
pub(crate) mod sun;
pub(crate) mod time;

/// Mean radius, km.
pub(crate) const MEAN_RADIUS_KM: f64 = 6371.0;

pub(crate) const LIGHT_M_S: f64 = 299_792_458.0;
