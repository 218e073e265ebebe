//! The main magnetic field, by IGRF-14.
//!
//! The coefficients are made by `scripts/tabulate_igrf.py`. They are linear in time between the epochs, and held before
//! 1980 and after 2030.

use std::sync::LazyLock;

use super::ellipsoid::{Vector, dot, local_axes, norm, position_km};
use super::time::year;
use crate::solve::interpolate::bracket;

const DEGREE: usize = 13;
pub(crate) const REFERENCE_RADIUS_KM: f64 = 6371.2;

/// The field at one time.
#[derive(Clone)]
pub(crate) struct Igrf {
    /// g and h in nT by order and degree, times the Schmidt factor of the recursion's unnormalised functions.
    terms: [[[f64; 2]; DEGREE + 1]; DEGREE + 1],
}

/// Schmidt's normalisation over Gauss's.
fn schmidt(degree: usize, order: usize) -> f64 {
    let zonal: f64 = (1..=degree).map(|n| (2 * n - 1) as f64 / n as f64).product();
    let step = |m: usize| ((degree - m + 1) as f64 * if m == 1 { 2.0 } else { 1.0 } / (degree + m) as f64).sqrt();
    zonal * (1..=order).map(step).product::<f64>()
}

impl Igrf {
    pub fn at(utc_s: f64) -> Self {
        static TABLE: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
            let numbers = |line: &str| line.split_whitespace().flat_map(str::parse).collect();
            include_str!("igrf.txt").lines().skip(1).map(numbers).collect()
        });
        let (before, after, share) = bracket(&TABLE[0], year(utc_s));
        let mut terms = [[[0.0; 2]; DEGREE + 1]; DEGREE + 1];
        for row in &TABLE[1..] {
            let (degree, order, values) = (row[0] as usize, row[1].abs() as usize, &row[2..]);
            terms[order][degree][usize::from(row[1] < 0.0)] =
                (values[before] + share * (values[after] - values[before])) * schmidt(degree, order);
        }
        Self { terms }
    }

    /// The Earth-fixed field, T, at an Earth-fixed position.
    pub fn field_t(&self, position_km: Vector) -> Vector {
        let radius_km = norm(position_km);
        // A metre off the axis, where longitude has no meaning.
        let [x, y, z] =
            if position_km[0] == 0.0 && position_km[1] == 0.0 { [1e-3, 0.0, position_km[2]] } else { position_km };
        let axis_km = (x * x + y * y).sqrt();
        let (sin, cos, turn) = (axis_km / radius_km, z / radius_km, [x / axis_km, y / axis_km]);
        let shrink = REFERENCE_RADIUS_KM / radius_km;
        let (mut up, mut south, mut east) = (0.0, 0.0, 0.0);
        // For degree = order: the Legendre function, its slope with colatitude, and (a / r)^(degree + 2).
        let (mut sectoral, mut wave) = ((1.0, 0.0, shrink * shrink), [1.0, 0.0]);
        for (order, terms) in self.terms.iter().enumerate() {
            let (m, (mut p, mut slope, mut scale), mut previous) = (order as f64, sectoral, (0.0, 0.0));
            for (degree, [g, h]) in terms.iter().enumerate().skip(order) {
                let (n, along) = (degree as f64, scale * (g * wave[0] + h * wave[1]));
                up += (n + 1.0) * along * p;
                south -= along * slope;
                east += scale * m * (g * wave[1] - h * wave[0]) * p;
                let k = (n * n - m * m) / (4.0 * n * n - 1.0);
                (previous, p, slope) = ((p, slope), cos * p - k * previous.0, cos * slope - sin * p - k * previous.1);
                scale *= shrink;
            }
            sectoral = (sin * sectoral.0, sin * sectoral.1 + cos * sectoral.0, shrink * sectoral.2);
            wave = [wave[0] * turn[0] - wave[1] * turn[1], wave[1] * turn[0] + wave[0] * turn[1]];
        }
        let (outward, east) = (up * sin + south * cos, east / sin);
        [outward * turn[0] - east * turn[1], outward * turn[1] + east * turn[0], up * cos - south * sin]
            .map(|nt| 1e-9 * nt)
    }

    /// The field east, north and up, T, at a geodetic position.
    pub fn local_t(&self, latitude_deg: f64, longitude_deg: f64, height_km: f64) -> Vector {
        let field_t = self.field_t(position_km(latitude_deg, longitude_deg, height_km));
        local_axes(latitude_deg, longitude_deg).map(|axis| dot(axis, field_t))
    }

    /// The latitude at which a dipole has the field's inclination.
    pub fn dip_latitude_deg(&self, latitude_deg: f64, longitude_deg: f64, height_km: f64) -> f64 {
        let [east, north, up] = self.local_t(latitude_deg, longitude_deg, height_km);
        (-0.5 * up).atan2(east.hypot(north)).to_degrees()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_field_matches_ppigrf() {
        for (utc_s, [latitude, longitude, height_km], expected_nt) in [
            (473_385_600.0, [69.586, 19.227, 0.0], [655.4, 11_218.1, -51_464.1]),
            (1_420_070_400.0, [-11.95, -76.87, 300.0], [-604.9, 22_081.3, 71.6]),
            (1_719_878_400.0, [-74.6, 164.1, 800.0], [4420.3, -3198.5, 42_873.1]),
            (1_803_859_200.0, [89.99, 10.0, 110.0], [719.2, 1425.6, -54_344.6]),
        ] {
            let ours_t = Igrf::at(utc_s).local_t(latitude, longitude, height_km);
            assert!(ours_t.iter().zip(expected_nt).all(|(t, nt)| (1e9 * t - nt).abs() < 0.5), "{ours_t:?}");
        }
        assert!(
            Igrf::at(1.42e9).dip_latitude_deg(-11.95, -76.87, 300.0).abs() < 0.2,
            "Jicamarca is on the dip equator"
        );
        assert!(norm(Igrf::at(1.42e9).field_t([0.0, 0.0, 7000.0])) > 3e-5);
    }
}
