//! The variables of an occultation result.

use super::profile::Profile;
use super::settings::Aid;
use crate::result::{Axis, Benefit, Identity, Packed, Schema, Text, Variable, Winner, variables};

pub(crate) const PROFILE: Axis = Axis("profile");
pub(crate) const LEVEL: Axis = Axis("altitude");
pub(crate) const LAYER: Axis = Axis("layer");
pub(crate) const PARAMETER: Axis = Axis("parameter");
pub(crate) const PARAMETER_2: Axis = Axis("parameter_2");

pub(crate) const SCHEMA: Schema = Schema {
    method: "occultation",
    title: "Electron density profiles from GNSS radio occultations",
    feature_type: Some("profile"),
    variables: VARIABLES,
    time: &TIME,
    // As within a unit, the copy with the most samples is kept. Copies that were cut differently peak at other times.
    identity: Identity {
        key: &[&OCCULTATION_KEY.declared],
        event: Some(&ID),
        slack_s: 7200.0,
        winner: Winner::Greatest(&N_SAMPLES),
        benefit: Some(Benefit { variable: &AID.declared, least: Aid::Ionex as u8 as f64, name: "the aid of a map" }),
        ..Identity::USUAL
    },
};

const fn scalar<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 1> {
    Variable::new(name, &[PROFILE], units, long_name)
}

const fn curve<T>(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<T, 2> {
    Variable::new(name, &[PROFILE, LEVEL], units, long_name)
}

const fn by_layer(name: &'static str, units: &'static str, long_name: &'static str) -> Variable<f64, 2> {
    Variable::new(name, &[PROFILE, LAYER], units, long_name)
}

variables! {
    ALTITUDE: Variable<f64, 1> =
        Variable::new("altitude", &[LEVEL], "km", "altitude, and impact height of the bending angles")
            .standard("altitude")
            .with(&[("positive", "up"), ("axis", "Z")])
            .coordinate();
    ID: Variable<Text, 1> = scalar("id", "1", "name of the occultation").with(&[("cf_role", "profile_id")]);
    OCCULTATION_KEY: Variable<Text, 1> =
        scalar("occultation_key", "1", "what copies of the occultation share").or_else(&ID.declared);
    SOURCE_FILE: Variable<Text, 1> = scalar("source_file", "1", "file or archive member that was fitted").optional();
    TIME: Variable<f64, 1> = Variable::time("time", &[PROFILE], "time at which the tangent point passed the peak");
    LATITUDE: Variable<f64, 1> = scalar("latitude", "degrees_north", "latitude of the tangent point at the peak")
        .standard("latitude")
        .coordinate();
    LONGITUDE: Variable<f64, 1> = scalar("longitude", "degrees_east", "longitude of the tangent point at the peak")
        .standard("longitude")
        .coordinate();
    AZIMUTH: Variable<f64, 1> =
        scalar("azimuth", "degree", "direction of the ray at the peak, clockwise from north").optional();
    LOCAL_TIME: Variable<f64, 1> = scalar("local_time", "hour", "mean solar time at the peak").optional();
    ASYMMETRY: Variable<f64, 1> =
        scalar("asymmetry", "1", "rms share of nmf2 by which gradients mislead a symmetric retrieval").optional();

    FOF2: Variable<f64, 1> = scalar("fof2", "MHz", "plasma frequency at the F2 peak").optional();
    NMF2: Variable<f64, 1> = scalar("nmf2", "m-3", "electron density at the F2 peak");
    NMF2_SD: Variable<f64, 1> = NMF2.deviation("nmf2_sd");
    NMF2_SD_NOISE: Variable<f64, 1> = scalar("nmf2_sd_noise", "m-3", "part of nmf2_sd from noise").optional();
    HMF2: Variable<f64, 1> = scalar("hmf2", "km", "height of the F2 peak");
    HMF2_SD: Variable<f64, 1> = HMF2.deviation("hmf2_sd");
    HMF2_SD_NOISE: Variable<f64, 1> = scalar("hmf2_sd_noise", "km", "part of hmf2_sd from noise").optional();
    VTEC: Variable<f64, 1> = scalar("vtec", "TECU", "vertical total electron content");
    VTEC_SD: Variable<f64, 1> = VTEC.deviation("vtec_sd");
    VTEC_SD_NOISE: Variable<f64, 1> = scalar("vtec_sd_noise", "TECU", "part of vtec_sd from noise").optional();
    COST: Variable<f64, 1> = scalar("cost", "1", "cost at the solution, 2J/m");
    RESIDUAL_RMS: Variable<f64, 1> =
        scalar("residual_rms", "microradian", "root mean square of fitted less observed bending");
    ORBIT_HEIGHT: Variable<f64, 1> = scalar("orbit_height", "km", "height of the receiver");
    WINDOW_BOTTOM: Variable<f64, 1> = scalar("window_bottom", "km", "lowest impact height fitted");
    WINDOW_TOP: Variable<f64, 1> = scalar("window_top", "km", "highest impact height fitted");

    NE: Variable<f32, 2> = curve("ne", "m-3", "electron density");
    NE_SD: Variable<f32, 2> = NE.deviation("ne_sd");
    NE_SD_NOISE: Variable<f32, 2> = curve("ne_sd_noise", "m-3", "part of ne_sd from noise").optional();
    NE_ABEL: Variable<f32, 2> = curve("ne_abel", "m-3", "electron density by Abel inversion");
    BENDING_OBSERVED: Variable<f32, 2> = curve("bending_observed", "microradian", "observed L2 minus L1 bending angle");
    BENDING_FITTED: Variable<f32, 2> = curve("bending_fitted", "microradian", "fitted L2 minus L1 bending angle");
    TANGENT_LATITUDE: Variable<Packed, 2> = curve("tangent_latitude", "degrees_north", "latitude of the tangent point")
        .standard("latitude")
        .in_steps_of(0.01)
        .optional();
    TANGENT_LONGITUDE: Variable<Packed, 2> =
        curve("tangent_longitude", "degrees_east", "longitude of the tangent point")
            .standard("longitude")
            .in_steps_of(0.01)
            .optional();

    LAYER_NAME: Variable<Text, 1> = Variable::new("layer_name", &[LAYER], "1", "the layer of the background");
    LAYER_NM: Variable<f64, 2> = by_layer("layer_nm", "m-3", "peak density of the layer");
    LAYER_NM_SD: Variable<f64, 2> = LAYER_NM.deviation("layer_nm_sd");
    LAYER_HM: Variable<f64, 2> = by_layer("layer_hm", "km", "peak height of the layer");
    LAYER_HM_SD: Variable<f64, 2> = LAYER_HM.deviation("layer_hm_sd");
    LAYER_SCALE_HEIGHT: Variable<f64, 2> =
        by_layer("layer_scale_height", "km", "scale height of the layer at its peak");
    LAYER_SCALE_HEIGHT_SD: Variable<f64, 2> = LAYER_SCALE_HEIGHT.deviation("layer_scale_height_sd");
    LAYER_K: Variable<f64, 2> = by_layer("layer_k", "1", "gradient of the scale height above the peak");
    LAYER_K_SD: Variable<f64, 2> = LAYER_K.deviation("layer_k_sd");
    LAYER_COVARIANCE: Variable<f64, 3> =
        Variable::new("layer_covariance", &[PROFILE, PARAMETER, PARAMETER_2], "1", "covariance of the layer parameters")
            .with(&[(
                "comment",
                "parameters are layer_nm, layer_hm, layer_scale_height and layer_k of each layer in turn, in their units",
            )]);

    ITERATIONS: Variable<i16, 1> = scalar("iterations", "1", "steps of the minimisation");
    N_SAMPLES: Variable<i32, 1> = scalar("n_samples", "1", "samples in the window");
    N_SPIKES: Variable<i32, 1> = scalar("n_spikes", "1", "samples left out as spikes");
    OPERATOR: Variable<i8, 1> =
        scalar("operator", "1", "forward operator").codes(&[(0, "below_orbit"), (1, "whole_link")]);
    AID: Variable<i8, 1> = scalar("aid", "1", "what corrected for gradients")
        .codes(&[(Aid::None as i16, "none"), (Aid::Profiles as i16, "profiles"), (Aid::Ionex as i16, "ionex")])
        .optional();
    CONVERGED: Variable<i8, 1> =
        scalar("converged", "1", "whether the minimisation converged").codes(&[(0, "no"), (1, "yes")]);
    QUALITY: Variable<i16, 1> = scalar("quality", "1", "quality flags, 0 is good").masks(&[
        (Profile::NOT_CONVERGED as i16, "not_converged"),
        (Profile::POOR_FIT as i16, "poor_fit"),
        (Profile::PEAK_OUT_OF_RANGE as i16, "peak_out_of_range"),
        (Profile::PEAK_NOT_OBSERVED as i16, "peak_not_observed"),
        (Profile::TOO_FEW_DATA as i16, "too_few_data"),
        (Profile::PEAK_UNCERTAIN as i16, "peak_uncertain"),
    ]);
}
