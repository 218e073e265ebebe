//! The magnetic field's strength at AACGM positions, and magnetic local time.
//!
//! Both are fits to IGRF-14 and AACGM-v2 at five-year epochs, made by `scripts/tabulate_magnetic.py`. They are linear in
//! time between the epochs and held before 1980 and after 2030. `docs/convection.md` states their accuracy.

use std::sync::LazyLock;

use super::sun::subsolar_deg;
use super::time::year;
use crate::solve::interpolate::bracket;

const FIELD_DEGREE: usize = 9;
const SUN_HARMONICS: usize = 7;

/// The years and coefficients of one kind of line in the table.
struct Epochs(Vec<f64>, Vec<Vec<f64>>);

impl Epochs {
    fn of(kind: &str) -> Self {
        let lines = include_str!("magnetic.txt").lines().filter_map(|line| line.strip_prefix(kind));
        let numbers = lines.map(|line| line.split_whitespace().flat_map(str::parse).collect::<Vec<f64>>());
        let (years, coefficients) = numbers.map(|numbers| (numbers[0], numbers[1..].to_vec())).unzip();
        Self(years, coefficients)
    }

    fn at(&self, utc_s: f64) -> Vec<f64> {
        let (before, after, share) = bracket(&self.0, year(utc_s));
        self.1[before].iter().zip(&self.1[after]).map(|(a, b)| a + share * (b - a)).collect()
    }
}

/// One hemisphere's field at one time.
pub(crate) struct Field(Vec<f64>);

impl Field {
    pub fn new(utc_s: f64, north: bool) -> Self {
        static HEMISPHERES: LazyLock<[Epochs; 2]> = LazyLock::new(|| ["south", "north"].map(Epochs::of));
        Self(HEMISPHERES[usize::from(north)].at(utc_s))
    }

    /// The strength 300 km above the ground at an AACGM position, as SuperDARN's RST takes it. The fit is a polynomial
    /// in the polar plane; equatorward of 35 degrees it keeps the value there.
    pub fn strength_t(&self, colatitude_deg: f64, longitude_deg: f64) -> f64 {
        let ((sin, cos), radius) = (longitude_deg.to_radians().sin_cos(), colatitude_deg.min(55.0) / 60.0);
        let (mut rest, mut sum) = (self.0.as_slice(), 0.0);
        for terms in 1..=FIELD_DEGREE + 1 {
            let (lower, by_y) = rest.split_at(rest.len() - terms);
            sum = sum * radius * cos + by_y.iter().rev().fold(0.0, |sum, coefficient| sum * radius * sin + coefficient);
            rest = lower;
        }
        1e-9 * sum
    }
}

/// The dipole of RST's fit, for map records that were made without IGRF.
pub(crate) fn dipole_strength_t(colatitude_deg: f64, north: bool) -> f64 {
    let polar_t = if north { 58e-6 } else { 68e-6 };
    0.5 * polar_t * (1.0 - 900.0 / 6357.0) * (1.0 + 3.0 * colatitude_deg.to_radians().cos().powi(2)).sqrt()
}

/// The magnetic local time of AACGM longitude 0, in hours. Noon is the longitude of the point 700 km over the subsolar
/// point; the fit of its offset is a cubic in latitude times a Fourier series in longitude.
pub(crate) fn mlt_of_prime_meridian_h(utc_s: f64) -> f64 {
    static SUN: LazyLock<Epochs> = LazyLock::new(|| Epochs::of("sun"));
    let (latitude_deg, longitude_deg) = subsolar_deg(utc_s);
    let series = |terms: &[f64]| {
        let wave = |(pair, order): (&[f64], u8)| {
            let (sin, cos) = (f64::from(order) * longitude_deg.to_radians()).sin_cos();
            pair[0] * cos + pair[1] * sin
        };
        terms[0] + terms[1..].chunks(2).zip(1..).map(wave).sum::<f64>()
    };
    let offset_deg = SUN
        .at(utc_s)
        .chunks(2 * SUN_HARMONICS + 1)
        .rev()
        .fold(0.0, |sum, terms| sum * latitude_deg / 23.5 + series(terms));
    (12.0 - (longitude_deg + offset_deg) / 15.0).rem_euclid(24.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn field_and_local_time_match_ppigrf_and_aacgmv2() {
        for (utc_s, latitude_deg, longitude_deg, strength_nt, mlt_h) in [
            (867_902_700.0, 72.5_f64, 20.0, 49_893.0, 23.2465),
            (1_425_211_260.0, 55.5, 301.0, 47_637.0, 7.0242),
            (1_450_724_400.0, -66.5, 110.0, 43_465.0, 13.9847),
            (1_781_965_800.0, -48.5, 10.0, 30_754.0, 9.1694),
        ] {
            let ours_t = Field::new(utc_s, latitude_deg > 0.0).strength_t(90.0 - latitude_deg.abs(), longitude_deg);
            assert!((1e9 * ours_t / strength_nt - 1.0).abs() < 0.003, "{ours_t} at {latitude_deg}");
            assert!((mlt_of_prime_meridian_h(utc_s) - mlt_h).abs() < 0.5 / 60.0, "{}", mlt_of_prime_meridian_h(utc_s));
        }
    }
}
