//! Where the Sun stands.

use super::time::{days_since_j2000, sidereal_angle_rad};

/// Latitude and longitude under the Sun, to 0.01 degrees (the Astronomical Almanac's short formulae).
pub(crate) fn subsolar_deg(utc_s: f64) -> (f64, f64) {
    let days = days_since_j2000(utc_s);
    let anomaly = (357.528 + 0.985_600_3 * days).to_radians();
    let (sin, cos) =
        (280.46 + 0.985_647_4 * days + 1.915 * anomaly.sin() + 0.02 * (2.0 * anomaly).sin()).to_radians().sin_cos();
    let obliquity = (23.439 - 4e-7 * days).to_radians();
    (
        (obliquity.sin() * sin).asin().to_degrees(),
        ((obliquity.cos() * sin).atan2(cos) - sidereal_angle_rad(utc_s)).to_degrees(),
    )
}

/// The cosine of the Sun's zenith angle.
pub(crate) fn zenith_cosine(utc_s: f64, latitude_deg: f64, longitude_deg: f64) -> f64 {
    let (sun_latitude_deg, sun_longitude_deg) = subsolar_deg(utc_s);
    let (here, sun) = (latitude_deg.to_radians().sin_cos(), sun_latitude_deg.to_radians().sin_cos());
    here.0 * sun.0 + here.1 * sun.1 * (longitude_deg - sun_longitude_deg).to_radians().cos()
}
