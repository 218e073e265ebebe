//! Where GNSS satellites are, to about a kilometre: enough for elevations and pierce points.

use std::f64::consts::TAU;

use super::ellipsoid::{Vector, combine, norm, rotate_east};

const GRAVITY_KM3_S2: f64 = 398_600.44;
const SPIN_RAD_S: f64 = 7.292_115_146_7e-5;
const WEEK_S: f64 = 604_800.0;

/// How far from its epoch a broadcast orbit is used.
pub(crate) const BROADCAST_REACH_S: f64 = 6.0 * 3600.0;

/// Whether a position can be that of a navigation satellite.
pub(crate) fn is_plausible(position_km: Vector) -> bool {
    (15_000.0..60_000.0).contains(&norm(position_km))
}

/// One broadcast orbit. Times are GPS seconds since 1980-01-06.
#[derive(Clone, Debug)]
pub(crate) enum Ephemeris {
    /// The first five lines of a RINEX record. BeiDou's geostationary satellites use a frame tilted by 5 degrees.
    Kepler { epoch_s: f64, elements: [[f64; 4]; 5], tilted: bool },
    /// GLONASS: Earth-fixed position and velocity.
    State { epoch_s: f64, position_km: Vector, velocity_km_s: Vector },
}

impl Ephemeris {
    /// `clock_s` is the record's own epoch, which tells the week. `lead_s` is GPS time less the system's own.
    pub fn kepler(clock_s: f64, lead_s: f64, elements: [[f64; 4]; 5], tilted: bool) -> Self {
        let apart_s = (elements[2][0] + lead_s - clock_s + 0.5 * WEEK_S).rem_euclid(WEEK_S) - 0.5 * WEEK_S;
        Self::Kepler { epoch_s: clock_s + apart_s, elements, tilted }
    }

    pub fn epoch_s(&self) -> f64 {
        let (Self::Kepler { epoch_s, .. } | Self::State { epoch_s, .. }) = *self;
        epoch_s
    }

    /// The Earth-fixed position.
    pub fn position_km(&self, gps_s: f64) -> Vector {
        let elapsed_s = gps_s - self.epoch_s();
        match *self {
            Self::Kepler { elements, tilted, .. } => kepler_km(elements, tilted, elapsed_s),
            Self::State { position_km, velocity_km_s, .. } => integrate_km(position_km, velocity_km_s, elapsed_s),
        }
    }
}

/// IS-GPS-200, table 20-IV.
fn kepler_km(elements: [[f64; 4]; 5], tilted: bool, elapsed_s: f64) -> Vector {
    let [
        [_, crs, delta_n, m0],
        [cuc, e, cus, root_a],
        [toe_s, cic, node0, cis],
        [i0, crc, perigee, node_rate],
        [i_rate, ..],
    ] = elements;
    let axis_km = 1e-3 * root_a * root_a;
    let mean = (m0 + ((GRAVITY_KM3_S2 / axis_km.powi(3)).sqrt() + delta_n) * elapsed_s) % TAU;
    let (sin, cos) = (0..4)
        .fold(mean, |anomaly, _| anomaly - (anomaly - e * anomaly.sin() - mean) / (1.0 - e * anomaly.cos()))
        .sin_cos();
    let argument = ((1.0 - e * e).sqrt() * sin).atan2(cos - e) + perigee;
    let (sin2, cos2) = (2.0 * argument).sin_cos();
    let radius_km = axis_km * (1.0 - e * cos) + 1e-3 * (crs * sin2 + crc * cos2);
    let ((along, across), (rise, level)) =
        ((argument + cus * sin2 + cuc * cos2).sin_cos(), (i0 + i_rate * elapsed_s + cis * sin2 + cic * cos2).sin_cos());
    let [x, y, z] = rotate_east(
        [radius_km * across, radius_km * along * level, radius_km * along * rise],
        node0 + node_rate * elapsed_s - SPIN_RAD_S * toe_s,
    );
    let (sin, cos) = if tilted { 5_f64.to_radians().sin_cos() } else { (0.0, 1.0) };
    rotate_east([x, cos * y - sin * z, sin * y + cos * z], -SPIN_RAD_S * elapsed_s)
}

/// Runge-Kutta steps in the turning frame, with the Earth's flattening and without the Sun and Moon.
fn integrate_km(mut position: Vector, mut velocity: Vector, elapsed_s: f64) -> Vector {
    const J2_KM2: f64 = 1.082_625_75e-3 * 6378.136 * 6378.136;
    let acceleration = |[x, y, z]: Vector, [u, v, _]: Vector| -> Vector {
        let square = x * x + y * y + z * z;
        let (central, flat) = (-GRAVITY_KM3_S2 / (square * square.sqrt()), 1.5 * J2_KM2 / square);
        let pull = central * (1.0 + flat * (1.0 - 5.0 * z * z / square));
        [
            (pull + SPIN_RAD_S.powi(2)) * x + 2.0 * SPIN_RAD_S * v,
            (pull + SPIN_RAD_S.powi(2)) * y - 2.0 * SPIN_RAD_S * u,
            (pull + 2.0 * central * flat) * z,
        ]
    };
    let steps = (elapsed_s.abs() / 300.0).ceil();
    for _ in 0..steps as usize {
        let (step_s, start) = (elapsed_s / steps, (position, velocity));
        let mut slope = ([0.0; 3], [0.0; 3]);
        for (ahead, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let trial = combine(1.0, start.1, ahead * step_s, slope.1);
            slope = (trial, acceleration(combine(1.0, start.0, ahead * step_s, slope.0), trial));
            (position, velocity) = (
                combine(1.0, position, weight * step_s / 6.0, slope.0),
                combine(1.0, velocity, weight * step_s / 6.0, slope.1),
            );
        }
    }
    position
}

/// The polynomial through the eight tabulated positions nearest in time. `None` in a gap, or more than about two of
/// its steps beyond the table.
pub(crate) fn interpolate_km(table: &[(f64, Vector)], gps_s: f64) -> Option<Vector> {
    let after = table.partition_point(|node| node.0 < gps_s);
    let nodes = table.get(after.saturating_sub(4).min(table.len().checked_sub(8)?)..)?.first_chunk::<8>()?;
    let reach_s = f64::min(2100.0, (nodes[7].0 - nodes[0].0) / 3.0);
    let close = nodes.iter().any(|node| (node.0 - gps_s).abs() <= reach_s) && nodes[7].0 - nodes[0].0 <= 4.0 * 3600.0;
    let weight = |own_s: f64| {
        nodes.iter().filter(|other| other.0 != own_s).map(|other| (gps_s - other.0) / (own_s - other.0)).product()
    };
    close.then(|| nodes.iter().fold([0.0; 3], |sum, node| combine(1.0, sum, weight(node.0), node.1)))
}
