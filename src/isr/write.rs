//! Plasma parameters as a netCDF result.

use ndarray::{Array3, Axis};

use super::data::{Parameters, Status};
use crate::formats::dataset::Dataset;

const CUBE: &[&str] = &["time", "beam", "gate"];

pub(super) const QUANTITIES: [(&str, &str, &str); 5] = [
    ("ne", "m-3", "electron density"),
    ("ti", "K", "ion temperature"),
    ("te", "K", "electron temperature"),
    ("velocity", "m s-1", "line-of-sight velocity, positive away from the radar"),
    ("o_fraction", "1", "share of O+ among the ions"),
];

const STATUSES: [(Status, &str); 7] = [
    (Status::Good, "good"),
    (Status::NotConverged, "not_converged"),
    (Status::DensityUnknown, "density_unknown"),
    (Status::OnLimit, "on_limit"),
    (Status::NoData, "no_data"),
    (Status::Echo, "echo"),
    (Status::PoorFit, "poor_fit"),
];

/// Adds geometry without the time axis unless it changes. `dimensions` are those of `values`, which end with a
/// spare axis of length 1 where they are two.
fn add_geometry(
    data: &mut Dataset,
    name: &str,
    dimensions: &[&str],
    units: &str,
    long_name: &str,
    values: &Array3<f32>,
) {
    let first = values.index_axis(Axis(0), 0);
    let constant =
        values.outer_iter().all(|plane| plane.iter().zip(first).all(|(a, b)| a == b || (a.is_nan() && b.is_nan())));
    if constant {
        data.variable(name, &dimensions[1..], units, long_name, first.iter().copied());
    } else {
        data.variable(name, dimensions, units, long_name, values.iter().copied());
    }
}

pub(super) fn dataset(mut parameters: Parameters, radar_frequency_hz: f64) -> Dataset {
    let (steps, beams, gates) = parameters.status.dim();
    let mut data = Dataset::new();
    data.global_text("title", "Plasma parameters from incoherent scatter")
        .global_number("radar_frequency", radar_frequency_hz);
    data.dimension("time", steps).dimension("beam", beams).dimension("gate", gates);
    data.time("time", "end of the integration", parameters.time_utc_s);
    data.variable("integration", &["time"], "s", "length of the integration", parameters.duration_s);
    add_geometry(&mut data, "altitude", CUBE, "km", "altitude of the gate", &parameters.altitude_km);
    for (k, name) in ["azimuth", "elevation"].into_iter().enumerate() {
        let angles = parameters.pointing_deg.map(|pointing| pointing[k] as f32).insert_axis(Axis(2));
        add_geometry(&mut data, name, &CUBE[..2], "degree", &format!("{name} of the beam"), &angles);
    }
    for (plasma, suffix, remark) in
        [(&mut parameters.smoothed, "", ""), (&mut parameters.filtered, "_filtered", ", before smoothing in time")]
    {
        for (field, (name, units, long_name)) in plasma.fields_mut().into_iter().map(std::mem::take).zip(QUANTITIES) {
            let name = format!("{name}{suffix}");
            data.variable(&name, CUBE, units, &format!("{long_name}{remark}"), field.value.into_raw_vec_and_offset().0);
            data.variable(
                &format!("{name}_sd"),
                CUBE,
                units,
                &format!("standard deviation of {name}"),
                field.sd.into_raw_vec_and_offset().0,
            );
        }
    }
    data.variable("ne_raw", CUBE, "m-3", "electron density from the power alone, if Te were Ti", parameters.ne_raw_m3);
    data.variable("chi2", CUBE, "1", "chi squared for each measured value", parameters.chi2);
    data.variable(
        "status",
        CUBE,
        "1",
        "what became of the measurement",
        parameters.status.iter().map(|&status| status as i8),
    )
    .flags("flag_values", &STATUSES.map(|(status, meaning)| (status as i8, meaning)));
    data
}
