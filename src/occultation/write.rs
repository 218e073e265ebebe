//! Profiles as a netCDF result.

use super::profile::Profile;
use super::settings::{Aid, Settings};
use crate::formats::dataset::Dataset;

pub(super) const FLAGS: [(u16, &str); 6] = [
    (Profile::NOT_CONVERGED, "not_converged"),
    (Profile::POOR_FIT, "poor_fit"),
    (Profile::PEAK_OUT_OF_RANGE, "peak_out_of_range"),
    (Profile::PEAK_NOT_OBSERVED, "peak_not_observed"),
    (Profile::TOO_FEW_DATA, "too_few_data"),
    (Profile::PEAK_UNCERTAIN, "peak_uncertain"),
];

type Scalar<'a> = (&'a str, &'a str, &'a str, fn(&Profile) -> f64);
type Curve<'a> = (&'a str, &'a str, &'a str, fn(&Profile) -> &[f32]);

/// Where a row came from.
pub(super) struct Origin {
    pub file_name: String,
    pub key: String,
}

pub(super) fn dataset(profiles: &[Profile], origins: &[Origin], settings: &Settings) -> Dataset {
    let mut data = Dataset::new();
    let rows = || profiles.iter();
    data.global_text("title", "Electron density profiles from GNSS radio occultations")
        .dimension("profile", profiles.len());
    data.coordinate("altitude", "km", "altitude, and impact height of the bending angles", &settings.altitudes_km())
        .text("positive", "up");
    data.strings("id", "profile", "name of the occultation", &rows().map(|p| &p.id).collect::<Vec<_>>());
    let origin = |text: fn(&Origin) -> &str| origins.iter().map(text).collect::<Vec<_>>();
    data.strings("occultation_key", "profile", "what copies of the occultation share", &origin(|o| &o.key));
    data.strings("source_file", "profile", "file or archive member that was fitted", &origin(|o| &o.file_name));
    data.time("profile", "time at which the tangent point passed the peak", rows().map(|p| p.time_utc_s));

    let vtec = format!("vertical total electron content up to {} km", settings.vtec_top_km);
    let scalars: [Scalar; 20] = [
        ("latitude", "degrees_north", "latitude of the tangent point at the peak", |p| p.latitude_deg),
        ("longitude", "degrees_east", "longitude of the tangent point at the peak", |p| p.longitude_deg),
        ("azimuth", "degree", "direction of the ray at the peak, clockwise from north", |p| p.azimuth_deg),
        ("local_time", "hour", "mean solar time at the peak", |p| p.local_time_h),
        ("asymmetry", "1", "rms share of nmf2 by which gradients mislead a symmetric retrieval", |p| p.asymmetry),
        ("fof2", "MHz", "plasma frequency at the F2 peak", Profile::fof2_mhz),
        ("nmf2", "m-3", "electron density at the F2 peak", |p| p.nmf2_m3),
        ("nmf2_sd", "m-3", "standard deviation of nmf2", |p| p.nmf2_sd_m3),
        ("nmf2_sd_noise", "m-3", "part of nmf2_sd from noise", |p| p.nmf2_sd_noise_m3),
        ("hmf2", "km", "height of the F2 peak", |p| p.hmf2_km),
        ("hmf2_sd", "km", "standard deviation of hmf2", |p| p.hmf2_sd_km),
        ("hmf2_sd_noise", "km", "part of hmf2_sd from noise", |p| p.hmf2_sd_noise_km),
        ("vtec", "TECU", &vtec, |p| p.vtec_tecu),
        ("vtec_sd", "TECU", "standard deviation of vtec", |p| p.vtec_sd_tecu),
        ("vtec_sd_noise", "TECU", "part of vtec_sd from noise", |p| p.vtec_sd_noise_tecu),
        ("cost", "1", "cost at the solution, 2J/m", |p| p.cost),
        ("residual_rms", "microradian", "root mean square of fitted less observed bending", |p| p.residual_urad),
        ("orbit_height", "km", "height of the receiver", |p| p.orbit_height_km),
        ("window_bottom", "km", "lowest impact height fitted", |p| p.window_km.0),
        ("window_top", "km", "highest impact height fitted", |p| p.window_km.1),
    ];
    for (name, units, long_name, value) in scalars {
        data.variable(name, &["profile"], units, long_name, rows().map(value));
    }
    let curves: [Curve; 6] = [
        ("ne", "m-3", "electron density", |p| &p.ne_m3),
        ("ne_sd", "m-3", "standard deviation of ne", |p| &p.ne_sd_m3),
        ("ne_sd_noise", "m-3", "part of ne_sd from noise", |p| &p.ne_sd_noise_m3),
        ("ne_abel", "m-3", "electron density by Abel inversion", |p| &p.ne_abel_m3),
        ("bending_observed", "microradian", "observed L2 minus L1 bending angle", |p| &p.bending_observed_urad),
        ("bending_fitted", "microradian", "fitted L2 minus L1 bending angle", |p| &p.bending_fitted_urad),
    ];
    for (name, units, long_name, values) in curves {
        data.variable(
            name,
            &["profile", "altitude"],
            units,
            long_name,
            rows().map(values).collect::<Vec<_>>().concat(),
        );
    }
    let places: [Curve; 2] = [
        ("tangent_latitude", "degrees_north", "latitude of the tangent point", |p| &p.tangent_latitude_deg),
        ("tangent_longitude", "degrees_east", "longitude of the tangent point", |p| &p.tangent_longitude_deg),
    ];
    for (name, units, long_name, values) in places {
        data.packed(
            name,
            &["profile", "altitude"],
            (units, 0.01),
            long_name,
            rows().map(values).collect::<Vec<_>>().concat(),
        );
    }
    add_layers(&mut data, profiles, settings.layers);

    data.variable("iterations", &["profile"], "1", "steps of the minimisation", rows().map(|p| p.iterations as i16));
    data.variable("n_samples", &["profile"], "1", "samples in the window", rows().map(|p| p.samples as i32));
    data.variable("n_spikes", &["profile"], "1", "samples left out as spikes", rows().map(|p| p.spikes as i32));
    data.variable("operator", &["profile"], "1", "forward operator", rows().map(|p| i8::from(p.whole_link)))
        .flags("flag_values", &[(0_i8, "below_orbit"), (1, "whole_link")]);
    data.variable("aid", &["profile"], "1", "what corrected for gradients", rows().map(|p| p.aid as i8)).flags(
        "flag_values",
        &[(Aid::None as i8, "none"), (Aid::Profiles as i8, "profiles"), (Aid::Ionex as i8, "ionex")],
    );
    data.variable(
        "converged",
        &["profile"],
        "1",
        "whether the minimisation converged",
        rows().map(|p| i8::from(p.converged)),
    )
    .flags("flag_values", &[(0_i8, "no"), (1, "yes")]);
    data.variable("quality", &["profile"], "1", "quality flags, 0 is good", rows().map(|p| p.quality as i16))
        .flags("flag_masks", &FLAGS.map(|(mask, meaning)| (mask as i16, meaning)));
    data
}

fn add_layers(data: &mut Dataset, profiles: &[Profile], layers: usize) {
    const PARAMETERS: [(&str, &str, &str); 4] = [
        ("layer_nm", "m-3", "peak density of the layer"),
        ("layer_hm", "km", "peak height of the layer"),
        ("layer_scale_height", "km", "scale height of the layer at its peak"),
        ("layer_k", "1", "gradient of the scale height above the peak"),
    ];
    let n = 4 * layers;
    data.dimension("layer", layers).dimension("parameter", n).dimension("parameter_2", n);
    data.strings("layer_name", "layer", "the layer of the background", &["F2", "F1", "E", "topside", "D"][..layers]);
    let cells = || profiles.iter().flat_map(|profile| (0..layers).map(move |layer| (profile, layer)));
    let covariance = |profile: &Profile, index: usize| profile.covariance.get(index).copied().unwrap_or(f64::NAN);
    for (k, (name, units, long_name)) in PARAMETERS.into_iter().enumerate() {
        let values =
            cells().map(|(profile, layer)| profile.layers.get(layer).map_or(f64::NAN, |layer| layer.to_array()[k]));
        data.variable(name, &["profile", "layer"], units, long_name, values);
        let deviations = cells().map(|(profile, layer)| covariance(profile, (4 * layer + k) * (n + 1)).sqrt());
        data.variable(
            &format!("{name}_sd"),
            &["profile", "layer"],
            units,
            &format!("standard deviation of {name}"),
            deviations,
        );
    }
    let unknown = vec![f64::NAN; n * n];
    let values = profiles
        .iter()
        .map(|profile| if profile.covariance.is_empty() { &unknown[..] } else { &profile.covariance })
        .collect::<Vec<_>>()
        .concat();
    data.variable(
        "layer_covariance",
        &["profile", "parameter", "parameter_2"],
        "1",
        "covariance of the layer parameters",
        values,
    )
    .text(
        "comment",
        "parameters are layer_nm, layer_hm, layer_scale_height and layer_k of each layer in turn, in their units",
    );
}
