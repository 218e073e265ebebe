//! Parameters as a result.

use ndarray::Array2;

use super::data::{Field, Flow, GateConditions, Operation, Parameters};
use super::schema::*;
use crate::result::Dataset;

/// What a run's input says of it, and its parameters do not.
#[derive(Default)]
pub(super) struct Origin {
    pub radar_frequency_hz: f64,
    /// Global attributes. An empty one is left out.
    pub labels: Vec<(&'static str, String)>,
    /// By beam, for dumps.
    pub antennas: Vec<String>,
    pub calibration_constants: Vec<f64>,
    /// By step, for a lag-profile file.
    pub checksums: Vec<i32>,
}

pub(super) fn dataset<'a>(parameters: &'a Parameters, origin: &'a Origin) -> Dataset<'a> {
    let (steps, beams, gates) = parameters.status.dim();
    let mut data = Dataset::new(&SCHEMA);
    data.attributes().number("radar_frequency", origin.radar_frequency_hz);
    for (name, text) in origin.labels.iter().filter(|(_, text)| !text.is_empty()) {
        data.attributes().text(name, text);
    }
    data.axis(STEP, steps).axis(BEAM, beams).axis(GATE, gates);
    data.put(&TIME, parameters.time_utc_s.iter().copied());
    data.put(&INTEGRATION, parameters.integration_s.iter().copied());
    data.put(&BEAM_NUMBER, 0..beams as i32);
    put_geometry(&mut data, parameters);
    if !origin.antennas.is_empty() {
        data.put_texts(&ANTENNA, origin.antennas.iter().map(String::as_str));
        data.put(&CALIBRATION_CONSTANT, origin.calibration_constants.iter().copied());
    }
    if !origin.checksums.is_empty() {
        data.put(&INPUT_CHECKSUM, origin.checksums.iter().copied());
    }
    put_plasma(&mut data, parameters);
    data.put_array(&NE_RAW, parameters.ne_raw_m3.view());
    data.put_array(&CHI2, parameters.chi2.view());
    data.put(&STATUS, parameters.status.iter().map(|&status| status as i8));
    if !parameters.adaptation.is_empty() {
        put_diagnostics(&mut data, parameters);
    }
    if !parameters.flows.is_empty() {
        put_flows(&mut data, &parameters.flows);
    }
    data
}

fn put_geometry<'a>(data: &mut Dataset<'a>, parameters: &'a Parameters) {
    let steps = parameters.time_utc_s.len();
    data.put_steady(&ALTITUDE, steps, |step| {
        parameters.altitude_km.index_axis(ndarray::Axis(0), step).into_iter().copied()
    });

    let mut by_beam = |variable, value: fn(&Operation) -> f64| {
        data.put_steady(variable, steps, move |step| {
            parameters.operation.row(step).into_iter().map(move |operation| value(operation) as f32)
        });
    };
    by_beam(&AZIMUTH, |operation| operation.azimuth_deg);
    by_beam(&ELEVATION, |operation| operation.elevation_deg);
    by_beam(&TRANSMITTER_POWER, |operation| operation.transmitter_power_w);
    by_beam(&SYSTEM_TEMPERATURE, |operation| operation.system_temperature_k);

    let mut by_gate = |variable, value: fn(GateConditions) -> f64| {
        data.put_steady(variable, steps, move |step| {
            let gates = parameters.gates.row(step).into_iter().flat_map(|gates| gates.iter());
            gates.map(move |gate| value(GateConditions::of(gate)) as f32)
        });
    };
    by_gate(&COLLISION_FREQUENCY, |gate| gate.collision_frequency_hz);
    by_gate(&H_FRACTION, |gate| gate.h_fraction);
    let Some(transmitter) = parameters.transmitter_position else { return };
    by_gate(&RANGE, |gate| gate.range_km);
    by_gate(&LATITUDE, |gate| gate.latitude_deg);
    by_gate(&LONGITUDE, |gate| gate.longitude_deg);
    by_gate(&SCATTERING_ANGLE, |gate| gate.scattering_angle_deg);
    for part in 0..3 {
        data.put(TRANSMITTER[part], [transmitter[part]]);
        data.put(RECEIVER[part], parameters.receiver_positions.iter().map(move |receiver| receiver[part]));
    }
}

fn put_plasma<'a>(data: &mut Dataset<'a>, Parameters { smoothed, filtered, .. }: &'a Parameters) {
    let mut put = |value, deviation, field: &'a Field| {
        data.put_array(value, field.value.view());
        data.put_array(deviation, field.sd.view());
    };
    put(&NE, &NE_SD, &smoothed.ne_m3);
    put(&TI, &TI_SD, &smoothed.ti_k);
    put(&TE, &TE_SD, &smoothed.te_k);
    put(&VELOCITY, &VELOCITY_SD, &smoothed.velocity_m_s);
    put(&O_FRACTION, &O_FRACTION_SD, &smoothed.o_fraction);
    put(&TE_OVER_TI, &TE_OVER_TI_SD, &smoothed.temperature_ratio);
    put(&NE_FILTERED, &NE_FILTERED_SD, &filtered.ne_m3);
    put(&TI_FILTERED, &TI_FILTERED_SD, &filtered.ti_k);
    put(&TE_FILTERED, &TE_FILTERED_SD, &filtered.te_k);
    put(&VELOCITY_FILTERED, &VELOCITY_FILTERED_SD, &filtered.velocity_m_s);
    put(&O_FRACTION_FILTERED, &O_FRACTION_FILTERED_SD, &filtered.o_fraction);
    put(&TE_OVER_TI_FILTERED, &TE_OVER_TI_FILTERED_SD, &filtered.temperature_ratio);
}

/// Where `joint` raised its noise, and how much of each value is from the data.
fn put_diagnostics<'a>(data: &mut Dataset<'a>, Parameters { adaptation, smoothed, .. }: &'a Parameters) {
    let factors = [
        &NE_NOISE_FACTOR,
        &TI_NOISE_FACTOR,
        &TE_OVER_TI_NOISE_FACTOR,
        &VELOCITY_NOISE_FACTOR,
        &O_FRACTION_NOISE_FACTOR,
    ];
    for (parameter, variable) in factors.into_iter().enumerate() {
        data.put(variable, adaptation.iter().map(move |step| step.noise_factors[parameter]));
    }
    data.put(&VARIANCE_FACTOR, adaptation.iter().map(|step| step.variance_factor));

    let mut put = |variable, field: &'a Field| data.put_packed(variable, field.data_share.as_slice().into_iter());
    put(&NE_DATA_SHARE, &smoothed.ne_m3);
    put(&TI_DATA_SHARE, &smoothed.ti_k);
    put(&TE_DATA_SHARE, &smoothed.te_k);
    put(&VELOCITY_DATA_SHARE, &smoothed.velocity_m_s);
    put(&O_FRACTION_DATA_SHARE, &smoothed.o_fraction);
}

fn put_flows<'a>(data: &mut Dataset<'a>, flows: &'a Array2<Flow>) {
    data.axis(CELL, flows.ncols()).axis(COMPONENT, 3).axis(COMPONENT_2, 3);
    let mut put_place = |variable, value: fn(&Flow) -> f32| {
        data.put_steady(variable, flows.nrows(), move |step| flows.row(step).into_iter().map(value));
    };
    put_place(&FLOW_LATITUDE, |flow| flow.latitude_deg);
    put_place(&FLOW_LONGITUDE, |flow| flow.longitude_deg);
    put_place(&FLOW_ALTITUDE, |flow| flow.altitude_km);

    let magnetic = [
        (&FLOW_PERP_EAST, &FLOW_PERP_EAST_SD),
        (&FLOW_PERP_NORTH, &FLOW_PERP_NORTH_SD),
        (&FLOW_PARALLEL, &FLOW_PARALLEL_SD),
    ];
    for (axis, (value, deviation)) in magnetic.into_iter().enumerate() {
        data.put(value, flows.iter().map(move |flow| flow.magnetic_m_s[axis]));
        data.put(deviation, flows.iter().map(move |flow| flow.covariance_m2_s2[axis][axis].sqrt()));
    }
    let geographic = [(&FLOW_EAST, &FLOW_EAST_SD), (&FLOW_NORTH, &FLOW_NORTH_SD), (&FLOW_UP, &FLOW_UP_SD)];
    for (axis, (value, deviation)) in geographic.into_iter().enumerate() {
        data.put(value, flows.iter().map(move |flow| flow.geographic_m_s[axis]));
        data.put(deviation, flows.iter().map(move |flow| flow.geographic_sd_m_s[axis]));
    }
    let electric = [(&ELECTRIC_FIELD_EAST, &ELECTRIC_FIELD_EAST_SD), (&ELECTRIC_FIELD_NORTH, &ELECTRIC_FIELD_NORTH_SD)];
    for (axis, (value, deviation)) in electric.into_iter().enumerate() {
        data.put(value, flows.iter().map(move |flow| flow.electric_field_mv_m[axis]));
        data.put(deviation, flows.iter().map(move |flow| flow.electric_field_sd_mv_m[axis]));
    }
    data.put_rows(&FLOW_COVARIANCE, flows.iter().map(|flow| flow.covariance_m2_s2.as_flattened()));
    data.put(&FLOW_CHI2, flows.iter().map(|flow| flow.chi2));
}
