//! The variables of a radar result.

use super::data::Status;
use crate::result::{Axis, Identity, Packed, Schema, Text, Variable, Witness, variables};

pub(crate) const STEP: Axis = Axis("time");
pub(crate) const BEAM: Axis = Axis("beam");
pub(crate) const GATE: Axis = Axis("gate");
pub(crate) const CELL: Axis = Axis("cell");
pub(crate) const COMPONENT: Axis = Axis("component");
pub(crate) const COMPONENT_2: Axis = Axis("component_2");

pub(crate) const SCHEMA: Schema = Schema {
    method: "isr",
    title: "Plasma parameters from incoherent scatter",
    feature_type: Some("timeSeriesProfile"),
    variables: VARIABLES,
    time: &TIME,
    identity: Identity {
        attributes: &["radar_frequency", "site_name"],
        constants: &[&ANTENNA.declared, &RECEIVER_LATITUDE.declared, &RECEIVER_LONGITUDE.declared],
        key: &[&TIME.declared, &AZIMUTH.declared, &ELEVATION.declared],
        // A lag-profile file need not say which radar it is of.
        witness: Some(Witness { home: "unit", variable: &INPUT_CHECKSUM.declared }),
        ..Identity::USUAL
    },
};

pub(crate) type ByGate = Variable<f32, 3>;
pub(crate) type ByBeam = Variable<f32, 2>;
pub(crate) type ByCell = Variable<f32, 2>;

const fn by_gate<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 3> {
    Variable::new(name, &[STEP, BEAM, GATE], units, long_name)
}

const fn by_beam(name: &'static str, units: &'static str, long_name: &'static str) -> ByBeam {
    Variable::new(name, &[STEP, BEAM], units, long_name)
}

/// There are cells only where beams cross.
const fn by_cell(name: &'static str, units: &'static str, long_name: &'static str) -> ByCell {
    Variable::new(name, &[STEP, CELL], units, long_name).optional()
}

const fn filtered(smoothed: ByGate, name: &'static str) -> ByGate {
    smoothed.variant(name, ", before smoothing in time")
}

const fn data_share(name: &'static str, long_name: &'static str) -> Variable<Packed, 3> {
    by_gate(name, "1", long_name).in_steps_of(0.01).optional()
}

variables! {
    TIME: Variable<f64, 1> = Variable::time("time", &[STEP], "end of the integration");
    INTEGRATION: Variable<f64, 1> = Variable::new("integration", &[STEP], "s", "length of the integration");
    BEAM_NUMBER: Variable<i32, 1> = Variable::new("beam_number", &[BEAM], "1", "number of the beam, from 0")
        .with(&[("cf_role", "timeseries_id")])
        .optional();
    ALTITUDE: ByGate =
        by_gate("altitude", "km", "altitude of the gate").standard("altitude").upward().steady().coordinate();
    AZIMUTH: ByBeam = by_beam("azimuth", "degree", "azimuth of the beam").steady();
    ELEVATION: ByBeam = by_beam("elevation", "degree", "elevation of the beam").steady();
    TRANSMITTER_POWER: ByBeam = by_beam("transmitter_power", "W", "peak power of the transmitter").steady().optional();
    SYSTEM_TEMPERATURE: ByBeam =
        by_beam("system_temperature", "K", "noise temperature of the receiver and the sky").steady().optional();
    COLLISION_FREQUENCY: ByGate =
        by_gate("collision_frequency", "s-1", "ion-neutral collision frequency used").steady().optional();
    H_FRACTION: ByGate = by_gate("h_fraction", "1", "share of light ions used").steady().optional();

    // Where the transmitter's position is known.
    RANGE: ByGate = by_gate("range", "km", "distance of the gate from the transmitter").steady().optional();
    LATITUDE: ByGate = by_gate("latitude", "degrees_north", "latitude of the gate")
        .standard("latitude")
        .steady()
        .coordinate()
        .optional();
    LONGITUDE: ByGate = by_gate("longitude", "degrees_east", "longitude of the gate")
        .standard("longitude")
        .steady()
        .coordinate()
        .optional();
    SCATTERING_ANGLE: ByGate =
        by_gate("scattering_angle", "degree", "scattering angle by the positions; 180 is backscatter")
            .steady()
            .optional();
    TRANSMITTER_LATITUDE: Variable<f64, 0> =
        Variable::new("transmitter_latitude", &[], "degrees_north", "latitude of the transmitter")
            .standard("latitude")
            .optional();
    TRANSMITTER_LONGITUDE: Variable<f64, 0> =
        Variable::new("transmitter_longitude", &[], "degrees_east", "longitude of the transmitter")
            .standard("longitude")
            .optional();
    TRANSMITTER_ALTITUDE: Variable<f64, 0> =
        Variable::new("transmitter_altitude", &[], "km", "altitude of the transmitter").optional();
    RECEIVER_LATITUDE: Variable<f64, 1> =
        Variable::new("receiver_latitude", &[BEAM], "degrees_north", "latitude of the receiver")
            .standard("latitude")
            .optional();
    RECEIVER_LONGITUDE: Variable<f64, 1> =
        Variable::new("receiver_longitude", &[BEAM], "degrees_east", "longitude of the receiver")
            .standard("longitude")
            .optional();
    RECEIVER_ALTITUDE: Variable<f64, 1> =
        Variable::new("receiver_altitude", &[BEAM], "km", "altitude of the receiver").optional();

    // From dumps.
    ANTENNA: Variable<Text, 1> = Variable::new("antenna", &[BEAM], "1", "antenna of the beam").optional();
    CALIBRATION_CONSTANT: Variable<f64, 1> =
        Variable::new("calibration_constant", &[BEAM], "1", "the constant M, to which ne is proportional").optional();

    NE: ByGate = by_gate("ne", "m-3", "electron density");
    NE_SD: ByGate = NE.deviation("ne_sd");
    TI: ByGate = by_gate("ti", "K", "ion temperature");
    TI_SD: ByGate = TI.deviation("ti_sd");
    TE: ByGate = by_gate("te", "K", "electron temperature");
    TE_SD: ByGate = TE.deviation("te_sd");
    // CF has no standard name for a plasma's density or temperatures.
    VELOCITY: ByGate = by_gate("velocity", "m s-1", "line-of-sight velocity, positive away from the radar")
        .standard("radial_velocity_of_scatterers_away_from_instrument");
    VELOCITY_SD: ByGate = VELOCITY.deviation("velocity_sd");
    O_FRACTION: ByGate = by_gate("o_fraction", "1", "share of O+ among the ions");
    O_FRACTION_SD: ByGate = O_FRACTION.deviation("o_fraction_sd");
    TE_OVER_TI: ByGate = by_gate("te_over_ti", "1", "electron temperature over ion temperature").optional();
    TE_OVER_TI_SD: ByGate = TE_OVER_TI.deviation("te_over_ti_sd");

    NE_FILTERED: ByGate = filtered(NE, "ne_filtered");
    NE_FILTERED_SD: ByGate = NE_FILTERED.deviation("ne_filtered_sd");
    TI_FILTERED: ByGate = filtered(TI, "ti_filtered");
    TI_FILTERED_SD: ByGate = TI_FILTERED.deviation("ti_filtered_sd");
    TE_FILTERED: ByGate = filtered(TE, "te_filtered");
    TE_FILTERED_SD: ByGate = TE_FILTERED.deviation("te_filtered_sd");
    VELOCITY_FILTERED: ByGate = filtered(VELOCITY, "velocity_filtered");
    VELOCITY_FILTERED_SD: ByGate = VELOCITY_FILTERED.deviation("velocity_filtered_sd");
    O_FRACTION_FILTERED: ByGate = filtered(O_FRACTION, "o_fraction_filtered");
    O_FRACTION_FILTERED_SD: ByGate = O_FRACTION_FILTERED.deviation("o_fraction_filtered_sd");
    TE_OVER_TI_FILTERED: ByGate = filtered(TE_OVER_TI, "te_over_ti_filtered");
    TE_OVER_TI_FILTERED_SD: ByGate = TE_OVER_TI_FILTERED.deviation("te_over_ti_filtered_sd");

    INPUT_CHECKSUM: Variable<i32, 1> =
        Variable::new("input_checksum", &[STEP], "1", "checksum of the lag profiles that end the step").optional();
    NE_RAW: ByGate = by_gate("ne_raw", "m-3", "electron density from the power alone, if Te were Ti");
    CHI2: ByGate = by_gate("chi2", "1", "chi squared for each measured value");
    STATUS: Variable<i8, 3> = by_gate("status", "1", "what became of the measurement").standard("status_flag").codes(&[
        (Status::Good as i16, "good"),
        (Status::NotConverged as i16, "not_converged"),
        (Status::DensityUnknown as i16, "density_unknown"),
        (Status::OnLimit as i16, "on_limit"),
        (Status::NoData as i16, "no_data"),
        (Status::Echo as i16, "echo"),
        (Status::PoorFit as i16, "poor_fit"),
    ]);

    // From `joint`.
    NE_NOISE_FACTOR: ByBeam = by_beam("ne_noise_factor", "1", "factor on the process noise of ne").optional();
    TI_NOISE_FACTOR: ByBeam = by_beam("ti_noise_factor", "1", "factor on the process noise of ti").optional();
    TE_OVER_TI_NOISE_FACTOR: ByBeam =
        by_beam("te_over_ti_noise_factor", "1", "factor on the process noise of te_over_ti").optional();
    VELOCITY_NOISE_FACTOR: ByBeam =
        by_beam("velocity_noise_factor", "1", "factor on the process noise of velocity").optional();
    O_FRACTION_NOISE_FACTOR: ByBeam =
        by_beam("o_fraction_noise_factor", "1", "factor on the process noise of o_fraction").optional();
    VARIANCE_FACTOR: ByBeam =
        by_beam("variance_factor", "1", "factor on the variances of the lags, for their correlation").optional();
    NE_DATA_SHARE: Variable<Packed, 3> =
        data_share("ne_data_share", "share of ne that is from the data and not the prior");
    TI_DATA_SHARE: Variable<Packed, 3> =
        data_share("ti_data_share", "share of ti that is from the data and not the prior");
    TE_DATA_SHARE: Variable<Packed, 3> =
        data_share("te_data_share", "share of te that is from the data and not the prior");
    VELOCITY_DATA_SHARE: Variable<Packed, 3> =
        data_share("velocity_data_share", "share of velocity that is from the data and not the prior");
    O_FRACTION_DATA_SHARE: Variable<Packed, 3> =
        data_share("o_fraction_data_share", "share of o_fraction that is from the data and not the prior");

    FLOW_LATITUDE: ByCell =
        by_cell("flow_latitude", "degrees_north", "latitude of the cell").standard("latitude").steady().coordinate();
    FLOW_LONGITUDE: ByCell =
        by_cell("flow_longitude", "degrees_east", "longitude of the cell").standard("longitude").steady().coordinate();
    FLOW_ALTITUDE: ByCell =
        by_cell("flow_altitude", "km", "altitude of the cell").standard("altitude").upward().steady().coordinate();
    FLOW_PERP_EAST: ByCell = by_cell("flow_perp_east", "m s-1", "ion velocity across the magnetic field, eastward");
    FLOW_PERP_EAST_SD: ByCell = FLOW_PERP_EAST.deviation("flow_perp_east_sd");
    FLOW_PERP_NORTH: ByCell = by_cell("flow_perp_north", "m s-1", "ion velocity across the magnetic field, northward");
    FLOW_PERP_NORTH_SD: ByCell = FLOW_PERP_NORTH.deviation("flow_perp_north_sd");
    FLOW_PARALLEL: ByCell = by_cell("flow_parallel", "m s-1", "ion velocity along the magnetic field, upward");
    FLOW_PARALLEL_SD: ByCell = FLOW_PARALLEL.deviation("flow_parallel_sd");
    FLOW_EAST: ByCell = by_cell("flow_east", "m s-1", "eastward ion velocity");
    FLOW_EAST_SD: ByCell = FLOW_EAST.deviation("flow_east_sd");
    FLOW_NORTH: ByCell = by_cell("flow_north", "m s-1", "northward ion velocity");
    FLOW_NORTH_SD: ByCell = FLOW_NORTH.deviation("flow_north_sd");
    FLOW_UP: ByCell = by_cell("flow_up", "m s-1", "upward ion velocity");
    FLOW_UP_SD: ByCell = FLOW_UP.deviation("flow_up_sd");
    ELECTRIC_FIELD_EAST: ByCell =
        by_cell("electric_field_east", "mV m-1", "electric field across the magnetic field, eastward");
    ELECTRIC_FIELD_EAST_SD: ByCell = ELECTRIC_FIELD_EAST.deviation("electric_field_east_sd");
    ELECTRIC_FIELD_NORTH: ByCell =
        by_cell("electric_field_north", "mV m-1", "electric field across the magnetic field, northward");
    ELECTRIC_FIELD_NORTH_SD: ByCell = ELECTRIC_FIELD_NORTH.deviation("electric_field_north_sd");
    FLOW_COVARIANCE: Variable<f32, 4> = Variable::new(
        "flow_covariance",
        &[STEP, CELL, COMPONENT, COMPONENT_2],
        "m2 s-2",
        "covariance of flow_perp_east, flow_perp_north and flow_parallel",
    )
    .optional();
    FLOW_CHI2: ByCell = by_cell("flow_chi2", "1", "chi squared for each spare beam");
}

/// Latitude, longitude and altitude, in the order of a [`Site`](super::geometry::Site).
pub(crate) const TRANSMITTER: [&Variable<f64, 0>; 3] =
    [&TRANSMITTER_LATITUDE, &TRANSMITTER_LONGITUDE, &TRANSMITTER_ALTITUDE];
pub(crate) const RECEIVER: [&Variable<f64, 1>; 3] = [&RECEIVER_LATITUDE, &RECEIVER_LONGITUDE, &RECEIVER_ALTITUDE];
