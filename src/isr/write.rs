//! Plasma parameters as a netCDF result.

use ndarray::{Array2, Array3, ArrayView, Axis, RemoveAxis};

use super::data::{Operation, Parameters, Status};
use super::flow::{self, Flow};
use super::geometry::{Place, Site};
use super::plasma::Gate;
use super::settings::Settings;
use crate::earth::ellipsoid::position_km;
use crate::formats::dataset::Dataset;

const CUBE: &[&str] = &["time", "beam", "gate"];
const CELLS: &[&str] = &["time", "cell"];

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

/// Name, units and long name.
type Label<'a> = (&'a str, &'a str, &'a str);
type Column<T> = (Label<'static>, fn(&T) -> f64);

/// Adds a variable without its first axis, time, unless it changes along that.
fn add_steady<D: RemoveAxis>(
    data: &mut Dataset,
    dimensions: &[&str],
    (name, units, long_name): Label,
    values: ArrayView<f32, D>,
) {
    let first = values.index_axis(Axis(0), 0);
    let is_steady =
        values.outer_iter().all(|plane| plane.iter().zip(&first).all(|(a, b)| a == b || (a.is_nan() && b.is_nan())));
    if is_steady {
        data.variable(name, &dimensions[1..], units, long_name, first.iter().copied());
    } else {
        data.variable(name, dimensions, units, long_name, values.iter().copied());
    }
    add_standard_name(data, name, "");
}

/// CF has none for a plasma's density or temperatures.
fn add_standard_name(data: &mut Dataset, name: &str, modifier: &str) {
    let standard = match name {
        "altitude" | "latitude" | "longitude" => name,
        "velocity" | "velocity_filtered" => "radial_velocity_of_scatterers_away_from_instrument",
        _ => return,
    };
    data.text("standard_name", &format!("{standard}{modifier}"));
}

fn add_pair(data: &mut Dataset, dimensions: &[&str], (name, units, long_name): Label, values: Vec<f32>, sd: Vec<f32>) {
    data.variable(name, dimensions, units, long_name, values);
    add_standard_name(data, name, "");
    data.variable(&format!("{name}_sd"), dimensions, units, &format!("standard deviation of {name}"), sd);
    add_standard_name(data, name, " standard_error");
}

/// The positions of antennas, as the lag-profile file has them too.
pub(super) fn add_sites(data: &mut Dataset, antenna: &str, dimensions: &[&str], sites: &[Site]) {
    for (k, (part, units)) in
        [("latitude", "degrees_north"), ("longitude", "degrees_east"), ("altitude", "km")].into_iter().enumerate()
    {
        data.variable(
            &format!("{antenna}_{part}"),
            dimensions,
            units,
            &format!("{part} of the {antenna}"),
            sites.iter().map(|site| site[k]),
        );
    }
}

fn add_geometry(data: &mut Dataset, parameters: &Parameters) {
    add_steady(data, CUBE, ("altitude", "km", "altitude of the gate"), parameters.altitude_km.view());
    let operation: [Column<Operation>; 4] = [
        (("azimuth", "degree", "azimuth of the beam"), |step| step.pointing_deg[0]),
        (("elevation", "degree", "elevation of the beam"), |step| step.pointing_deg[1]),
        (("transmitter_power", "W", "peak power of the transmitter"), |step| step.power_w),
        (("system_temperature", "K", "noise temperature of the receiver and the sky"), |step| step.system_k),
    ];
    for (label, value) in operation {
        add_steady(data, &CUBE[..2], label, parameters.operation.map(|step| value(step) as f32).view());
    }
    let mut add_by_gate = |label: Label, value: &dyn Fn(&Gate) -> f64| {
        let values = parameters.gates.iter().flat_map(|gates| gates.iter()).map(|gate| value(gate) as f32).collect();
        add_steady(
            data,
            CUBE,
            label,
            Array3::from_shape_vec(parameters.status.dim(), values).expect("a gate for each status").view(),
        );
    };
    let given = |gate: &Gate, value: f64| if gate.altitude_km.is_nan() { f64::NAN } else { value };
    add_by_gate(("collision_frequency", "s-1", "ion-neutral collision frequency used"), &|gate| {
        given(gate, gate.collision_hz)
    });
    add_by_gate(("h_fraction", "1", "share of light ions used"), &|gate| given(gate, gate.h_fraction));
    let Some(transmitter) = parameters.transmitter else { return };
    let places: [Column<Place>; 4] = [
        (("range", "km", "distance of the gate from the transmitter"), |place| place.range_km),
        (("latitude", "degrees_north", "latitude of the gate"), |place| place.latitude_deg),
        (("longitude", "degrees_east", "longitude of the gate"), |place| place.longitude_deg),
        (("scattering_angle", "degree", "scattering angle by the positions; 180 is backscatter"), |place| {
            place.scattering_angle_deg
        }),
    ];
    places
        .into_iter()
        .for_each(|(label, value)| add_by_gate(label, &|gate| gate.place.as_ref().map_or(f64::NAN, value)));
    add_sites(data, "transmitter", &[], &[transmitter]);
    let own = vec![transmitter; parameters.status.dim().1];
    add_sites(data, "receiver", &["beam"], if parameters.receivers.is_empty() { &own } else { &parameters.receivers });
}

fn add_flows(data: &mut Dataset, flows: &Array2<Flow>) {
    data.dimension("cell", flows.ncols()).dimension("component", 3).dimension("component_2", 3);
    let places = [
        ("flow_latitude", "degrees_north", "latitude of the cell"),
        ("flow_longitude", "degrees_east", "longitude of the cell"),
        ("flow_altitude", "km", "altitude of the cell"),
    ];
    let magnetic = [
        ("flow_perp_east", "m s-1", "ion velocity across the magnetic field, eastward"),
        ("flow_perp_north", "m s-1", "ion velocity across the magnetic field, northward"),
        ("flow_parallel", "m s-1", "ion velocity along the magnetic field, upward"),
    ];
    let geographic = [
        ("flow_east", "m s-1", "eastward ion velocity"),
        ("flow_north", "m s-1", "northward ion velocity"),
        ("flow_up", "m s-1", "upward ion velocity"),
    ];
    let electric = [
        ("electric_field_east", "mV m-1", "electric field across the magnetic field, eastward"),
        ("electric_field_north", "mV m-1", "electric field across the magnetic field, northward"),
    ];
    let each = |value: &dyn Fn(&Flow) -> f32| flows.iter().map(value).collect::<Vec<f32>>();
    for k in 0..3 {
        add_steady(data, CELLS, places[k], flows.map(|flow| flow.place[k]).view());
        add_pair(
            data,
            CELLS,
            magnetic[k],
            each(&|flow| flow.velocity_m_s[k]),
            each(&|flow| flow.covariance[k][k].sqrt()),
        );
        add_pair(
            data,
            CELLS,
            geographic[k],
            each(&|flow| flow.geographic_m_s[k]),
            each(&|flow| flow.geographic_sd_m_s[k]),
        );
    }
    for (k, label) in electric.into_iter().enumerate() {
        add_pair(data, CELLS, label, each(&|flow| flow.electric_mv_m(k).0), each(&|flow| flow.electric_mv_m(k).1));
    }
    let covariances = flows.iter().flat_map(|flow| flow.covariance.as_flattened()).copied();
    let long_name = "covariance of flow_perp_east, flow_perp_north and flow_parallel";
    data.variable("flow_covariance", &["time", "cell", "component", "component_2"], "m2 s-2", long_name, covariances);
    data.variable("flow_chi2", CELLS, "1", "chi squared for each spare beam", each(&|flow| flow.chi2));
}

/// Where `joint` raised its noise, and how much of each value is from the data.
fn add_diagnostics(data: &mut Dataset, parameters: &Parameters) {
    for (k, name) in ["ne", "ti", "te_over_ti", "velocity", "o_fraction"].into_iter().enumerate() {
        let factors = parameters.adaptation.iter().map(|step| step.noise_factors[k]);
        data.variable(
            &format!("{name}_noise_factor"),
            &CUBE[..2],
            "1",
            &format!("factor on the process noise of {name}"),
            factors,
        );
    }
    let factors = parameters.adaptation.iter().map(|step| step.variance_factor);
    data.variable(
        "variance_factor",
        &CUBE[..2],
        "1",
        "factor on the variances of the lags, for their correlation",
        factors,
    );
    for (k, (name, ..)) in QUANTITIES.into_iter().enumerate() {
        let cells = parameters.data_percent.iter().zip(&parameters.status);
        let shares = cells
            .map(|(percent, &status)| if status == Status::NoData { f32::NAN } else { 0.01 * f32::from(percent[k]) });
        data.packed(
            &format!("{name}_data_share"),
            CUBE,
            ("1", 0.01),
            &format!("share of {name} that is from the data and not the prior"),
            shares,
        );
    }
}

/// `labels` are global attributes.
pub(super) fn dataset(
    mut parameters: Parameters,
    radar_frequency_hz: f64,
    labels: &[(&str, String)],
    settings: &Settings,
) -> Dataset {
    let (steps, beams, gates) = parameters.status.dim();
    let mut data = Dataset::new();
    data.global_text("title", "Plasma parameters from incoherent scatter")
        .global_number("radar_frequency", radar_frequency_hz);
    labels.iter().filter(|label| !label.1.is_empty()).for_each(|(name, text)| _ = data.global_text(name, text));
    data.dimension("time", steps).dimension("beam", beams).dimension("gate", gates);
    data.time("time", "end of the integration", parameters.time_utc_s.iter().copied());
    data.variable("integration", &["time"], "s", "length of the integration", parameters.duration_s.iter().copied());
    add_geometry(&mut data, &parameters);
    let flows = parameters
        .transmitter
        .map(|[latitude, longitude, km]| flow::resolve(&parameters, position_km(latitude, longitude, km), settings));
    flows.filter(|flows| !flows.is_empty()).inspect(|flows| add_flows(&mut data, flows));
    if !parameters.adaptation.is_empty() {
        add_diagnostics(&mut data, &parameters);
    }
    let ratio = [("te_over_ti", "1", "electron temperature over ion temperature")];
    for (plasma, suffix, remark) in
        [(&mut parameters.smoothed, "", ""), (&mut parameters.filtered, "_filtered", ", before smoothing in time")]
    {
        for (field, (name, units, long_name)) in
            plasma.fields_mut().into_iter().map(std::mem::take).zip(QUANTITIES.into_iter().chain(ratio))
        {
            let [values, sd] = [field.value, field.sd].map(|array| array.into_raw_vec_and_offset().0);
            add_pair(&mut data, CUBE, (&format!("{name}{suffix}"), units, &format!("{long_name}{remark}")), values, sd);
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
    .text("standard_name", "status_flag")
    .flags("flag_values", &STATUSES.map(|(status, meaning)| (status as i8, meaning)));
    data
}
