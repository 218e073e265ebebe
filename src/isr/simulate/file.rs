//! A simulated run as a lag-profile file.

use super::Truth;
use crate::formats::classic::Writer;
use crate::isr::data::LagProfiles;
use crate::isr::schema::{NE, O_FRACTION, RECEIVER, TE, TI, TRANSMITTER, VELOCITY};
use crate::result::TIME_UNITS;

/// The truth is in its `true_*` variables. All beams share their altitudes, background and variances.
pub(super) fn lag_profiles<'a>(run: &'a LagProfiles, truth: &Truth, scene: &str) -> Writer<'a> {
    const CUBE: &[&str] = &["time", "beam", "gate"];
    let (steps, beams, gates, lags) = run.acf_re.dim();
    let mut file = Writer::default();
    file.attributes.number("radar_frequency", run.radar_frequency_hz).text("source", "simulated");
    file.attributes.text("site_name", "Simulated").text("experiment_name", scene);
    file.dimension("time", steps).dimension("beam", beams).dimension("gate", gates).dimension("lag", lags);
    file.variable("time", &["time"], TIME_UNITS, "end of the integration", run.time_utc_s.clone())
        .text("standard_name", "time")
        .text("calendar", "standard");
    file.variable("lag", &["lag"], "s", "nominal lag", run.lag_s.clone());
    if !run.lag_weights.is_empty() {
        file.dimension("weight_lag", run.weight_lag_s.len());
        file.variable("weight_lag", &["weight_lag"], "s", "plasma lag", run.weight_lag_s.clone());
        file.variable("lag_weights", &["lag", "weight_lag"], "1", "weight of each plasma lag", run.lag_weights.clone());
    }
    if let Some(transmitter) = run.transmitter_position {
        for (part, (sender, receiver)) in TRANSMITTER.into_iter().zip(RECEIVER).enumerate() {
            file.variable(sender.name, &[], sender.units, &sender.long_name(), [transmitter[part]]);
            let positions = run.receiver_positions.iter().map(|position| position[part]);
            file.variable(receiver.name, &["beam"], receiver.units, &receiver.long_name(), positions);
        }
        for (name, angles) in [("azimuth", &run.azimuth_deg), ("elevation", &run.elevation_deg)] {
            file.variable(name, &["beam"], "degree", "direction of the transmitter's beam", angles.iter().copied());
        }
        for (axis, name) in ["true_flow_east", "true_flow_north", "true_flow_up"].into_iter().enumerate() {
            file.variable(name, CUBE, "m s-1", "ion velocity", truth.flow_m_s.iter().map(|flow| flow[axis]));
        }
    }
    for (name, units, values) in [
        ("altitude", "km", &run.altitude_km),
        ("model_ne", "m-3", &run.model_ne_m3),
        ("model_ti", "K", &run.model_ti_k),
        ("model_te", "K", &run.model_te_k),
        ("model_o_fraction", "1", &run.model_o_fraction),
        ("model_collision_frequency", "s-1", &run.model_collision_frequency_hz),
    ] {
        file.variable(
            name,
            &["beam", "gate"],
            units,
            &name.replace('_', " "),
            (0..beams).flat_map(|_| values).copied(),
        );
    }
    for (part, acf, variances) in [("re", &run.acf_re, &run.var_re), ("im", &run.acf_im, &run.var_im)] {
        file.add(&format!("acf_{part}"), &["time", "beam", "gate", "lag"], |block| block.extend(acf.iter().copied()))
            .text("units", "m-3")
            .text("long_name", "lag profile");
        let variances = variances.iter().cycle().take(beams * gates * lags).copied();
        file.variable(&format!("var_{part}"), &["beam", "gate", "lag"], "m-6", "its variance", variances);
    }
    for (quantity, variable) in [&NE, &TI, &TE, &VELOCITY, &O_FRACTION].into_iter().enumerate() {
        let values = truth.plasma.iter().map(|values| values[quantity]);
        file.variable(&format!("true_{}", variable.name), CUBE, variable.units, &variable.long_name(), values);
    }
    file
}
