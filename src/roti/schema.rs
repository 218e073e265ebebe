//! The variables of a station's result.

use super::data::Index;
use crate::result::{Axis, Benefit, Identity, Schema, Text, Variable, Winner, Witness, variables};

pub(crate) const SAMPLE: Axis = Axis("sample");

/// UDUNITS does not know the TECU, 1e16 electrons a square metre. It is what the field reads and writes.
pub(crate) const RATE: &str = "TECU min-1";

pub(crate) const SCHEMA: Schema = Schema {
    method: "roti",
    title: "Rate of TEC and its index",
    feature_type: Some("point"),
    variables: VARIABLES,
    time: &TIME,
    // A sample at the start of a file may lack the window that it has in a longer one, and a run may have lacked orbits.
    identity: Identity {
        attributes: &["station", "station_latitude", "station_longitude"],
        // About a kilometre: a header's position is only approximate.
        tolerance: 0.01,
        witness: Some(Witness { home: "station_folder", variable: &STEC.declared }),
        key: &[&SATELLITE.declared, &TIME.declared],
        winner: Winner::Known(&ROTI),
        benefit: Some(Benefit { variable: &IPP_LATITUDE.declared, least: -90.0, name: "pierce points" }),
        ..Identity::USUAL
    },
};

pub(crate) type Column = Variable<f32, 1>;

const fn column<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 1> {
    Variable::new(name, &[SAMPLE], units, long_name)
}

variables! {
    TIME: Variable<f64, 1> = Variable::time("time", &[SAMPLE], "time of the sample");
    SATELLITE: Variable<Text, 1> = column("satellite", "1", "satellite");
    ARC: Variable<i32, 1> = column("arc", "1", "number of the unbroken arc");
    STEC: Variable<f64, 1> = column("stec", "TECU", "slant TEC, with an unknown offset in each arc");
    ROT: Column = column("rot", RATE, "rate of TEC over the step that ends here");
    ROTI: Column = column("roti", RATE, "standard deviation of rot over the window that ends here");
    ROTI_VERTICAL: Column = column("roti_vertical", RATE, "roti normalised to the vertical").optional();
    ROT_MAP: Column = column("rot_map", RATE, "MAP estimate of the rate of TEC without its trend");
    ROT_MAP_SD: Column = ROT_MAP.deviation("rot_map_sd").optional();
    ROTI_MAP: Column = column("roti_map", RATE, "MAP estimate of ROTI");
    ROTI_MAP_RMS: Column = column("roti_map_rms", RATE, "root mean square of rot_map over the window that ends here");
    ELEVATION: Column = column("elevation", "degree", "elevation of the satellite");
    AZIMUTH: Column = column("azimuth", "degree", "azimuth of the satellite");
    IPP_LATITUDE: Column =
        column("ipp_latitude", "degrees_north", "latitude of the pierce point").standard("latitude").coordinate();
    IPP_LONGITUDE: Column =
        column("ipp_longitude", "degrees_east", "longitude of the pierce point").standard("longitude").coordinate();
    FLAGS: Variable<i8, 1> = column("flags", "1", "flags").masks(&[
        (Index::ARC_EDGE as i16, "arc_edge"),
        (Index::AFTER_GAP as i16, "after_gap"),
        (Index::AFTER_LOSS_OF_LOCK as i16, "after_loss_of_lock"),
        (Index::AFTER_SLIP as i16, "after_slip"),
        (Index::NO_ELEVATION as i16, "no_elevation"),
    ]);

    // From a scintillation monitor.
    S4: Column = column("s4", "1", "total S4 of the minute, from the receiver").optional();
    S4_CORRECTED: Column = column("s4_corrected", "1", "S4 without the receiver's noise").optional();
    SIGMA_PHI: Column =
        column("sigma_phi", "rad", "standard deviation of the phase over the minute, from the receiver").optional();
}
