//! SuperDARN's spherical harmonic fit (SHF): evaluating it, and making it again from vectors.
//!
//! The cap down to the boundary is stretched over a whole sphere. The functions are unnormalised, with the
//! Condon-Shortley sign, in the order (0,0), (1,0), (1,1), (1,-1), (2,0) and so on, where a negative m is the sine.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

use super::drift::Drift;
use super::geometry::{Electric, Place, SHELL_RADIUS_M};
use crate::earth::magnetic::{Field, dipole_strength_t};

pub(super) const MAX_ORDER: usize = 24;

/// What RST's fit assumes of its vectors.
const SD_FLOOR_M_S: f64 = 100.0;
const EDGE_SD_M_S: f64 = 200.0;
const MAX_SPEED_M_S: f64 = 2000.0;

/// A potential as harmonics.
#[derive(Clone, Debug)]
pub(super) struct Harmonics {
    pub order: usize,
    /// The colatitude of the boundary, beyond which there is no field.
    pub edge_deg: f64,
    /// The local time of magnetic longitude 0, from which the harmonics count their angle.
    pub prime_mlt_h: f64,
    pub coefficients_v: Vec<f64>,
}

/// What a map record holds beyond its vectors.
#[derive(Debug)]
pub(super) struct MapFit {
    pub harmonics: Harmonics,
    /// Pseudo-vectors of the statistical pattern, and, with a speed of exactly 1, of the boundary.
    pub model: Vec<Drift>,
    /// The record's own vectors, to check the harmonics against.
    pub vectors: Vec<Drift>,
    /// Whether the record was fitted with a dipole field.
    pub dipole: bool,
    /// If not, the harmonics are all zero.
    pub is_fitted: bool,
    /// By and Bz; NaN if the record has none.
    pub imf_nt: [f64; 2],
}

/// Where (l, m) lies; the sine follows it.
pub(super) const fn index(l: usize, m: usize) -> usize {
    l * l + (2 * m).saturating_sub(1)
}

impl Harmonics {
    /// Calls `visit` with l, m, the Legendre function and its derivative by the true colatitude in radians.
    fn legendre(&self, colatitude_deg: f64, mut visit: impl FnMut(usize, usize, f64, f64)) {
        let stretch = 180.0 / self.edge_deg;
        let (sin, cos) = (stretch * colatitude_deg.max(1e-6)).to_radians().sin_cos();
        let mut diagonal = (1.0, 0.0);
        for m in 0..=self.order {
            let (mut previous, mut current) = ((0.0, 0.0), diagonal);
            for l in m..=self.order {
                visit(l, m, current.0, stretch * current.1);
                let inverse = 1.0 / (l + 1 - m) as f64;
                let (a, b) = ((2 * l + 1) as f64 * inverse, (l + m) as f64 * inverse);
                (previous, current) = (
                    current,
                    (a * cos * current.0 - b * previous.0, a * (cos * current.1 - sin * current.0) - b * previous.1),
                );
            }
            let factor = -((2 * m + 1) as f64);
            diagonal = (factor * sin * diagonal.0, factor * (sin * diagonal.1 + cos * diagonal.0));
        }
    }

    /// Cosine and sine of each multiple of the longitude.
    fn waves(&self, place: Place) -> [(f64, f64); MAX_ORDER + 1] {
        let (sin, cos) = (place.angle_rad - (15.0 * self.prime_mlt_h).to_radians()).sin_cos();
        let mut waves = [(1.0, 0.0); MAX_ORDER + 1];
        (1..=self.order).for_each(|m| {
            waves[m] = (waves[m - 1].0 * cos - waves[m - 1].1 * sin, waves[m - 1].1 * cos + waves[m - 1].0 * sin)
        });
        waves
    }

    pub fn at(&self, places: &[Place]) -> Vec<Electric> {
        let mut values = Vec::with_capacity(places.len());
        // The sums over l serve a whole ring of one colatitude.
        for ring in places.chunk_by(|a, b| a.colatitude_deg == b.colatitude_deg) {
            let mut sums = [[0.0; 4]; MAX_ORDER + 1];
            if ring[0].colatitude_deg <= self.edge_deg {
                self.legendre(ring[0].colatitude_deg, |l, m, value, slope| {
                    let (a, b) = (
                        self.coefficients_v[index(l, m)],
                        if m > 0 { self.coefficients_v[index(l, m) + 1] } else { 0.0 },
                    );
                    sums[m]
                        .iter_mut()
                        .zip([a * value, b * value, a * slope, b * slope])
                        .for_each(|(sum, term)| *sum += term);
                });
            }
            let parallel_m = ring[0].parallel_m();
            values.extend(ring.iter().map(|&place| {
                let mut sum = Electric::default();
                for (m, ([a, b, a_slope, b_slope], (cos, sin))) in
                    sums.iter().zip(self.waves(place)).enumerate().take(self.order + 1)
                {
                    sum.potential_v += a * cos + b * sin;
                    sum.equatorward_v_m -= a_slope * cos + b_slope * sin;
                    sum.east_v_m -= m as f64 * (b * cos - a * sin);
                }
                Electric {
                    equatorward_v_m: sum.equatorward_v_m / SHELL_RADIUS_M,
                    east_v_m: sum.east_v_m / parallel_m,
                    ..sum
                }
            }));
        }
        values
    }
}

impl MapFit {
    fn strength_t(&self, drift: &Drift, field: &Field) -> f64 {
        let colatitude_deg = drift.place().colatitude_deg;
        if self.dipole {
            dipole_strength_t(colatitude_deg, drift.mlat_deg > 0.0)
        } else {
            field.strength_t(colatitude_deg, 15.0 * (drift.mlt_h - self.harmonics.prime_mlt_h))
        }
    }

    fn takes(&self, drift: &&Drift) -> bool {
        drift.place().colatitude_deg <= self.harmonics.edge_deg && drift.velocity_m_s.abs() <= MAX_SPEED_M_S
    }

    /// The record's `rms.err`, worked out again.
    pub fn rms_error_m_s(&self, field: &Field) -> f64 {
        let drifts: Vec<&Drift> = self.vectors.iter().filter(|drift| self.is_fitted && self.takes(drift)).collect();
        let fitted = self.harmonics.at(&drifts.iter().map(|drift| drift.place()).collect::<Vec<_>>());
        let error = |(drift, fitted): (&&Drift, Electric)| {
            fitted.along(drift.field_direction()) / self.strength_t(drift, field) - drift.velocity_m_s
        };
        crate::solve::interpolate::rms(drifts.iter().zip(fitted).map(error))
    }

    /// RST's weighted fit to the model's vectors and to `data`. With no data it is the climatology.
    pub fn refit(&self, data: &[Drift], field: &Field) -> Option<Harmonics> {
        let Harmonics { order, .. } = self.harmonics;
        // A drift, the direction of the field that it measures, its speed along that, and its error.
        let measured = |drift, sd_m_s| (drift, Drift::field_direction(drift), drift.velocity_m_s, sd_m_s);
        let taken = data.iter().filter(|drift| self.takes(drift));
        let mut vectors: Vec<_> = taken.map(|drift| measured(drift, drift.velocity_sd_m_s.max(SD_FLOOR_M_S))).collect();
        let typical_m_s = if vectors.is_empty() {
            SD_FLOOR_M_S
        } else {
            1.0 / crate::solve::interpolate::rms(vectors.iter().map(|vector| 1.0 / vector.3))
        };
        for drift in &self.model {
            if drift.velocity_m_s == 1.0 {
                // Their azimuths count from the pole in both hemispheres.
                vectors.push((
                    drift,
                    Drift { mlat_deg: drift.mlat_deg.abs(), ..*drift }.field_direction(),
                    1.0,
                    EDGE_SD_M_S,
                ));
            } else {
                // The pattern's vectors are whole, so nothing flows across them.
                let ([equatorward, east], sd_m_s) = (drift.field_direction(), 0.25 * order as f64 * typical_m_s);
                vectors.extend([measured(drift, sd_m_s), (drift, [-east, equatorward], 0.0, sd_m_s)]);
            }
        }

        // One column a vector. The constant has no field, so its row holds the measurement instead.
        let size = (order + 1) * (order + 1);
        let mut design = Mat::zeros(size, vectors.len());
        for (column, (drift, [equatorward, east], velocity_m_s, sd_m_s)) in vectors.iter().enumerate() {
            let (place, scale) = (drift.place(), -1.0 / (self.strength_t(drift, field) * sd_m_s));
            let (radial, along, waves) =
                (scale * equatorward / SHELL_RADIUS_M, scale * east / place.parallel_m(), self.harmonics.waves(place));
            let column = design.col_as_slice_mut(column);
            self.harmonics.legendre(place.colatitude_deg, |l, m, value, slope| {
                let ((cos, sin), radial, along) = (waves[m], radial * slope, along * m as f64 * value);
                column[index(l, m)] = radial * cos - along * sin;
                if m > 0 {
                    column[index(l, m) + 1] = radial * sin + along * cos;
                }
            });
            column[0] = velocity_m_s / sd_m_s;
        }
        let mut moments = design.as_ref() * design.transpose();
        (1..size).for_each(|k| moments[(k, k)] *= 1.0 + 1e-12);
        let solution = moments.submatrix(1, 1, size - 1, size - 1).llt(Side::Lower).ok()?.solve(moments.submatrix(
            1,
            0,
            size - 1,
            1,
        ));
        let mut coefficients_v: Vec<f64> = [0.0].iter().chain(solution.col_as_slice(0)).copied().collect();
        // The potential is zero at the boundary, where P_l is (-1)^l.
        coefficients_v[0] =
            (1..=order).map(|l| coefficients_v[index(l, 0)] * if l % 2 == 1 { 1.0 } else { -1.0 }).sum();
        Some(Harmonics { coefficients_v, ..self.harmonics.clone() })
    }
}
