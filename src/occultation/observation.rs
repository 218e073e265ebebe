//! One occultation as it was measured.

use crate::earth::MEAN_RADIUS_KM;

/// What the values of an [`Occultation`] are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Observable {
    /// Slant TEC of the whole link, TECU, with any constant offset.
    Tec,
    /// Slant TEC of the part of the ray below the orbit, TECU: CDAAC's `TEC_cal`.
    CalibratedTec,
    /// GPS L1 minus L2 excess phase, m, with any constant offset.
    PhaseDifference,
    /// GPS L2 minus L1 bending angle, rad.
    BendingDifference,
}

/// The samples of one occultation, in any order. Samples that are NaN are left out.
///
/// Each vector after `values` holds one value a sample, or one value for all; those that are optional may be empty.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Occultation {
    /// Its name in the result.
    pub id: String,
    /// What `values` are.
    pub observable: Observable,
    /// The impact parameter less `radius_km`.
    pub impact_height_km: Vec<f64>,
    /// The observations.
    pub values: Vec<f64>,
    /// The receiver's distance from the centre less `radius_km`.
    pub orbit_height_km: Vec<f64>,
    /// Optional: the standard deviation of `values`, in their unit.
    pub sd: Vec<f64>,
    /// Optional: UTC, seconds since 1970.
    pub time_utc_s: Vec<f64>,
    /// Optional: the tangent point's latitude.
    pub latitude_deg: Vec<f64>,
    /// Optional: the tangent point's longitude.
    pub longitude_deg: Vec<f64>,
    /// Optional: the ray's direction at the tangent point, clockwise from north.
    pub azimuth_deg: Vec<f64>,
    /// The radius of the sphere that heights count from.
    pub radius_km: f64,
}

impl Occultation {
    /// An occultation seen from a circular orbit over a sphere of 6371 km, with no time or place.
    pub fn new(
        id: impl Into<String>,
        observable: Observable,
        orbit_height_km: f64,
        impact_height_km: Vec<f64>,
        values: Vec<f64>,
    ) -> Self {
        Self {
            id: id.into(),
            observable,
            impact_height_km,
            values,
            orbit_height_km: vec![orbit_height_km],
            sd: Vec::new(),
            time_utc_s: Vec::new(),
            latitude_deg: Vec::new(),
            longitude_deg: Vec::new(),
            azimuth_deg: Vec::new(),
            radius_km: MEAN_RADIUS_KM,
        }
    }
}

/// A sample's value in a vector that may hold one value for all, or none.
pub(super) fn of_sample(values: &[f64], sample: usize) -> f64 {
    values.get(sample).or(values.first()).copied().unwrap_or(f64::NAN)
}
