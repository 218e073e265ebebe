//! Where a gate is, and which component of the flow it measures.

use crate::earth::ellipsoid::{
    Vector, combine, dot, height_km, latitude_longitude_deg, local_axes, norm, position_km, unit,
};

/// Geodetic latitude and longitude in degrees, and the height in km.
pub(super) type Site = [f64; 3];

/// Whether a position can be on the ground, in the documented units.
pub(super) fn is_site([latitude_deg, longitude_deg, height_km]: Site) -> bool {
    latitude_deg.abs() <= 90.0 && longitude_deg.abs() <= 360.0 && (-1.0..=9.0).contains(&height_km)
}

/// A gate in space.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    /// From the transmitter.
    pub range_km: f64,
    pub latitude_deg: f64,
    pub longitude_deg: f64,
    /// Earth-fixed.
    pub position_km: Vector,
    /// The direction of a positive velocity: it halves the angle between the lines from the two antennas.
    pub away: Vector,
    pub scattering_angle_deg: f64,
}

/// The transmitter's beam, and who listens to it.
pub(super) struct Sightline {
    transmitter_km: Vector,
    receiver_km: Vector,
    direction: Vector,
}

impl Sightline {
    /// `None` if the pointing is unknown or not above the horizon.
    pub fn new(transmitter: Site, receiver: Site, [azimuth_deg, elevation_deg]: [f64; 2]) -> Option<Self> {
        let [east, north, up] = local_axes(transmitter[0], transmitter[1]);
        let (azimuth, elevation) = (azimuth_deg.to_radians().sin_cos(), elevation_deg.to_radians().sin_cos());
        let direction = combine(elevation.1, combine(azimuth.0, east, azimuth.1, north), elevation.0, up);
        let [transmitter_km, receiver_km] =
            [transmitter, receiver].map(|[latitude, longitude, km]| position_km(latitude, longitude, km));
        (dot(direction, up) > 0.0).then_some(Self { transmitter_km, receiver_km, direction })
    }

    /// The gate at a range or, if that is NaN, at an altitude.
    pub fn place(&self, range_km: f64, altitude_km: f64) -> Option<Place> {
        let range_km = if range_km.is_nan() { self.range_at_km(altitude_km) } else { range_km };
        let position_km = combine(1.0, self.transmitter_km, range_km, self.direction);
        let (latitude_deg, longitude_deg) = latitude_longitude_deg(position_km);
        let back = unit(combine(1.0, position_km, -1.0, self.receiver_km));
        let halfway = combine(0.5, self.direction, 0.5, back);
        let scattering_angle_deg = 2.0 * norm(halfway).min(1.0).asin().to_degrees();
        (range_km > 0.0).then(|| Place {
            range_km,
            latitude_deg,
            longitude_deg,
            position_km,
            away: unit(halfway),
            scattering_angle_deg,
        })
    }

    /// On a sphere, whose radius is corrected until the point has its height over the ellipsoid.
    fn range_at_km(&self, altitude_km: f64) -> f64 {
        let (along_km, start_km) = (dot(self.transmitter_km, self.direction), norm(self.transmitter_km));
        let (mut range_km, mut radius_km) = (0.0, start_km);
        for _ in 0..3 {
            radius_km += altitude_km - height_km(combine(1.0, self.transmitter_km, range_km, self.direction));
            range_km = (along_km * along_km + radius_km * radius_km - start_km * start_km).sqrt() - along_km;
        }
        range_km
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gate_of_the_eiscat_tristatic_system_is_where_pymap3d_puts_it() {
        let line = Sightline::new([69.586, 19.227, 0.086], [67.364, 26.627, 0.197], [186.0, 77.5]).unwrap();
        let place = line.place(f64::NAN, 293.2902).unwrap();
        assert!((place.range_km - 300.0).abs() < 1e-3 && (place.scattering_angle_deg - 124.6581).abs() < 1e-3);
        assert!((place.latitude_deg - 69.03243).abs() < 1e-4 && (place.longitude_deg - 19.06456).abs() < 1e-4);
    }
}
