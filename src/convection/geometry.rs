//! The polar plane that both hemispheres share: distance is colatitude in degrees, x points to midnight and y to dawn.

use super::kriging::basis::Probe;

/// The radius of the shell that potentials refer to, as in SuperDARN's RST.
pub(super) const SHELL_RADIUS_M: f64 = 6657e3;

/// Volts for a unit of the lattice's potential, whose gradient per degree is in V/m.
pub(super) const METRES_PER_DEGREE: f64 = SHELL_RADIUS_M * std::f64::consts::PI / 180.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    pub colatitude_deg: f64,
    /// Local time as an angle from midnight.
    pub angle_rad: f64,
}

/// A potential and its field.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Electric {
    pub potential_v: f64,
    pub equatorward_v_m: f64,
    pub east_v_m: f64,
}

impl Place {
    pub fn new(mlat_deg: f64, mlt_h: f64) -> Self {
        Self { colatitude_deg: 90.0 - mlat_deg.abs(), angle_rad: (15.0 * mlt_h).to_radians() }
    }

    /// In the plane.
    pub fn distance_deg(&self, other: Self) -> f64 {
        let (a, b) = (self.colatitude_deg, other.colatitude_deg);
        (a * a + b * b - 2.0 * a * b * (self.angle_rad - other.angle_rad).cos()).max(0.0).sqrt()
    }

    /// The length in metres of a radian of local time. The pole itself is taken a hair away.
    pub fn parallel_m(&self) -> f64 {
        SHELL_RADIUS_M * self.colatitude_deg.max(1e-6).to_radians().sin()
    }

    /// The probe of `value` times the potential plus the field along `[equatorward, east]`.
    pub fn probe(&self, value: f64, [equatorward, east]: [f64; 2]) -> Probe {
        // The plane stretches east-west lengths; stretching the direction alike restores the true metric.
        let east = east * self.colatitude_deg.max(1e-6) * METRES_PER_DEGREE / self.parallel_m();
        let (sin, cos) = self.angle_rad.sin_cos();
        Probe {
            position: [self.colatitude_deg * cos, self.colatitude_deg * sin],
            value,
            direction: [equatorward * cos - east * sin, equatorward * sin + east * cos],
        }
    }
}

impl Electric {
    pub fn along(&self, [equatorward, east]: [f64; 2]) -> f64 {
        self.equatorward_v_m * equatorward + self.east_v_m * east
    }
}
