//! One measurement, and what it says of the electric field.

use super::geometry::Place;
use super::station::Station;

/// One line-of-sight drift, in AACGM coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Drift {
    /// Negative in the south.
    pub mlat_deg: f64,
    /// Magnetic local time.
    pub mlt_h: f64,
    /// Clockwise from magnetic north, in both hemispheres.
    pub azimuth_deg: f64,
    /// Along that azimuth.
    pub velocity_m_s: f64,
    /// Its standard deviation.
    pub velocity_sd_m_s: f64,
    /// The magnetic field's strength; NaN takes it from IGRF.
    pub field_nt: f64,
    pub(super) station: Station,
}

impl Drift {
    /// A drift whose field strength comes from IGRF.
    pub fn new(mlat_deg: f64, mlt_h: f64, azimuth_deg: f64, velocity_m_s: f64, velocity_sd_m_s: f64) -> Self {
        Self {
            mlat_deg,
            mlt_h,
            azimuth_deg,
            velocity_m_s,
            velocity_sd_m_s,
            field_nt: f64::NAN,
            station: Station::default(),
        }
    }

    /// The same drift, as measured by the named instrument. The network model lets an instrument's drifts share errors.
    #[must_use]
    pub fn with_station(self, name: &str) -> Self {
        Self { station: Station::new(name), ..self }
    }

    pub(super) fn check(&self) -> crate::error::Result<()> {
        for (name, value, limits) in [
            ("latitude", self.mlat_deg, (-90.0, 90.0)),
            ("local time", self.mlt_h, (-48.0, 48.0)),
            ("azimuth", self.azimuth_deg, (-360.0, 360.0)),
            ("velocity", self.velocity_m_s, (-1e4, 1e4)),
            ("velocity error", self.velocity_sd_m_s, (0.0, 1e6)),
            ("field strength in nT", if self.field_nt.is_nan() { 5e4 } else { self.field_nt }, (1e4, 1e5)),
        ] {
            crate::error::ensure!(!value.is_nan(), "the {name} is missing");
            crate::error::ensure!(
                (limits.0..=limits.1).contains(&value),
                "the {name} {value} is out of range ({} to {})",
                limits.0,
                limits.1
            );
        }
        Ok(())
    }

    pub(super) fn place(&self) -> Place {
        Place::new(self.mlat_deg, self.mlt_h)
    }

    /// The equatorward and east parts of the electric field that this drift measures, at right angles to it.
    pub(super) fn field_direction(&self) -> [f64; 2] {
        let (sin, cos) = self.azimuth_deg.to_radians().sin_cos();
        [sin, self.mlat_deg.signum() * cos]
    }
}
