//! AACGM-v2 coordinates by their definition (Shepherd 2014): follow IGRF to the centred dipole's equator, and come back
//! to the ground along the dipole's line.

use super::ellipsoid::{Vector, combine, cross, dot, norm, position_km, unit};
use super::igrf::Igrf;

const REFERENCE_KM: f64 = 6371.2;

/// A step along a field line, as a share of the distance from the centre.
const STEP: f64 = 0.12;

pub(crate) struct Aacgm {
    pub field: Igrf,
    /// The dipole's x, y and z.
    axes: [Vector; 3],
}

impl Aacgm {
    pub fn at(utc_s: f64) -> Self {
        // Far away only the dipole is left.
        let field = Igrf::at(utc_s);
        let [x, y, z] = field.field_t([1e10, 0.0, 0.0]);
        let north = unit([-0.5 * x, y, z]);
        let east = unit(cross([0.0, 0.0, 1.0], north));
        Self { field, axes: [cross(east, north), east, north] }
    }

    fn advance(&self, from_km: Vector, step_km: f64) -> Vector {
        let along = |share: f64, way: Vector| unit(self.field.field_t(combine(1.0, from_km, share * step_km, way)));
        let first = along(0.0, [0.0; 3]);
        let second = along(0.5, first);
        let third = along(0.5, second);
        let mean = combine(
            1.0 / 6.0,
            combine(1.0, first, 1.0, along(1.0, third)),
            1.0 / 3.0,
            combine(1.0, second, 1.0, third),
        );
        combine(1.0, from_km, step_km, mean)
    }

    /// Latitude and longitude in degrees of an Earth-fixed position; NaN near the equator, where there are none.
    pub fn of(&self, mut point_km: Vector) -> (f64, f64) {
        let side = dot(point_km, self.axes[2]).signum();
        for _ in 0..500 {
            let next_km = self.advance(point_km, -side * STEP * norm(point_km));
            let [before, after] = [point_km, next_km].map(|point| dot(point, self.axes[2]));
            // Beyond 50 radii, the line is the dipole's own.
            if before * after <= 0.0 || norm(next_km) > 50.0 * REFERENCE_KM {
                let end_km =
                    self.advance(point_km, -side * STEP * norm(point_km) * (before / (before - after)).abs().min(1.0));
                let [x, y, _] = self.axes.map(|axis| dot(end_km, axis));
                let cosine = (REFERENCE_KM / norm(end_km)).sqrt() * x.hypot(y) / norm(end_km);
                return (side * cosine.acos().to_degrees(), y.atan2(x).to_degrees());
            }
            if norm(next_km) < 0.9 * REFERENCE_KM {
                break;
            }
            point_km = next_km;
        }
        (f64::NAN, f64::NAN)
    }

    pub fn of_geodetic(&self, latitude_deg: f64, longitude_deg: f64, height_km: f64) -> (f64, f64) {
        self.of(position_km(latitude_deg, longitude_deg, height_km))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coordinates_match_aacgmv2() {
        for (utc_s, [latitude, longitude, height_km], expected_deg) in [
            (1_457_942_484.0, [65.13, -147.47, 300.0], [65.981, -92.323]),
            (1_425_168_000.0, [-75.09, 123.35, 0.0], [-88.938, 57.667]),
            (946_684_800.0, [78.15, 16.03, 840.0], [75.924, 113.592]),
            (1_719_878_400.0, [38.0, -100.0, 110.0], [47.142, -30.548]),
            (1_719_878_400.0, [-51.8, -59.0, 300.0], [-41.662, 9.912]),
        ] {
            let (mlat, mlon) = Aacgm::at(utc_s).of_geodetic(latitude, longitude, height_km);
            let [wanted_mlat, wanted_mlon]: [f64; 2] = expected_deg;
            assert!((mlat - wanted_mlat).hypot((mlon - wanted_mlon) * mlat.to_radians().cos()) < 0.02, "{mlat} {mlon}");
        }
    }
}
