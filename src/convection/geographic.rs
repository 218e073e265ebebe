//! Drifts at geographic places, as drifts in the magnetic polar plane.

use super::drift::Drift;
use super::geometry::{METRES_PER_DEGREE, Place};
use crate::earth::aacgm::Aacgm;
use crate::earth::ellipsoid::{Vector, combine, cross, local_axes, norm, position_km, unit, wrap_deg};

/// The height of a place that has none.
pub(super) const USUAL_HEIGHT_KM: f64 = 300.0;

/// The drift of 1 m/s along the part of `look` that is across the field, with its magnetic longitude in the place of
/// local time; and that part's share of `look`.
///
/// Field lines are equipotentials, so a short step along the electric field that it measures is mapped to the plane.
pub(super) fn unit_drift(frame: &Aacgm, point_km: Vector, look: Vector) -> (Drift, f64) {
    const STEP_KM: f64 = 10.0;
    let field_t = frame.field.field_t(point_km);
    let across = cross(unit(field_t), look);
    let ends = [-0.5, 0.5].map(|side| frame.of(combine(1.0, point_km, side * STEP_KM, unit(across))));
    let (mlat_deg, turn_deg) = (0.5 * (ends[0].0 + ends[1].0), wrap_deg(ends[1].1 - ends[0].1));
    let equatorward_m = METRES_PER_DEGREE * (ends[0].0.abs() - ends[1].0.abs());
    let east_m = Place::new(mlat_deg, 0.0).parallel_m() * turn_deg.to_radians();
    let azimuth_deg = equatorward_m.atan2(mlat_deg.signum() * east_m).to_degrees();
    let field_nt = 1e9 * norm(field_t) * 1e3 * STEP_KM / equatorward_m.hypot(east_m);
    (
        Drift { field_nt, ..Drift::new(mlat_deg, (ends[0].1 + 0.5 * turn_deg) / 15.0, azimuth_deg, 1.0, 0.0) },
        norm(across),
    )
}

/// The same for a horizontal direction at a geodetic place.
pub(super) fn horizontal_drift(
    frame: &Aacgm,
    [latitude_deg, longitude_deg, height_km]: [f64; 3],
    azimuth_deg: f64,
) -> Drift {
    let ([east, north, _], (sin, cos)) = (local_axes(latitude_deg, longitude_deg), azimuth_deg.to_radians().sin_cos());
    unit_drift(frame, position_km(latitude_deg, longitude_deg, height_km), combine(sin, east, cos, north)).0
}
