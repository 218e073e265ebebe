//! Profiles as a result.

use super::profile::Profile;
use super::schema::*;
use super::settings::Settings;
use crate::result::Dataset;

const LAYER_NAMES: [&str; 5] = ["F2", "F1", "E", "topside", "D"];

/// Nm, hm, Hm and k.
const PARAMETERS_A_LAYER: usize = 4;

/// The covariance of a profile that was not fitted, or as much of this as its layers take.
static UNKNOWN: [f64; (LAYER_NAMES.len() * PARAMETERS_A_LAYER).pow(2)] = [f64::NAN; _];

/// Where a row came from.
pub(super) struct Origin {
    pub file_name: String,
    pub key: String,
}

pub(super) fn dataset<'a>(profiles: &'a [Profile], origins: &'a [Origin], settings: &Settings) -> Dataset<'a> {
    let altitudes_km = settings.altitudes_km();
    let rows = || profiles.iter();
    let mut data = Dataset::new(&SCHEMA);
    data.axis(PROFILE, profiles.len()).axis(LEVEL, altitudes_km.len());
    data.put(&ALTITUDE, altitudes_km);
    data.put_texts(&ID, rows().map(|p| p.id.as_str()));
    data.put_texts(&OCCULTATION_KEY, origins.iter().map(|origin| origin.key.as_str()));
    data.put_texts(&SOURCE_FILE, origins.iter().map(|origin| origin.file_name.as_str()));
    data.put(&TIME, rows().map(|p| p.time_utc_s));
    data.put(&LATITUDE, rows().map(|p| p.latitude_deg));
    data.put(&LONGITUDE, rows().map(|p| p.longitude_deg));
    data.put(&AZIMUTH, rows().map(|p| p.azimuth_deg));
    data.put(&LOCAL_TIME, rows().map(|p| p.local_time_h));
    data.put(&ASYMMETRY, rows().map(|p| p.asymmetry));

    data.put(&FOF2, rows().map(Profile::fof2_mhz));
    data.put(&NMF2, rows().map(|p| p.nmf2_m3));
    data.put(&NMF2_SD, rows().map(|p| p.nmf2_sd_m3));
    data.put(&NMF2_SD_NOISE, rows().map(|p| p.nmf2_sd_noise_m3));
    data.put(&HMF2, rows().map(|p| p.hmf2_km));
    data.put(&HMF2_SD, rows().map(|p| p.hmf2_sd_km));
    data.put(&HMF2_SD_NOISE, rows().map(|p| p.hmf2_sd_noise_km));
    data.put(&VTEC, rows().map(|p| p.vtec_tecu))
        .text("long_name", &format!("vertical total electron content up to {} km", settings.vtec_top_km));
    data.put(&VTEC_SD, rows().map(|p| p.vtec_sd_tecu));
    data.put(&VTEC_SD_NOISE, rows().map(|p| p.vtec_sd_noise_tecu));
    data.put(&COST, rows().map(|p| p.cost));
    data.put(&RESIDUAL_RMS, rows().map(|p| p.residual_urad));
    data.put(&ORBIT_HEIGHT, rows().map(|p| p.orbit_height_km));
    data.put(&WINDOW_BOTTOM, rows().map(|p| p.window_bottom_km));
    data.put(&WINDOW_TOP, rows().map(|p| p.window_top_km));

    data.put_rows(&NE, rows().map(|p| p.ne_m3.as_slice()));
    data.put_rows(&NE_SD, rows().map(|p| p.ne_sd_m3.as_slice()));
    data.put_rows(&NE_SD_NOISE, rows().map(|p| p.ne_sd_noise_m3.as_slice()));
    data.put_rows(&NE_ABEL, rows().map(|p| p.ne_abel_m3.as_slice()));
    data.put_rows(&BENDING_OBSERVED, rows().map(|p| p.bending_observed_urad.as_slice()));
    data.put_rows(&BENDING_FITTED, rows().map(|p| p.bending_fitted_urad.as_slice()));
    data.put_packed(&TANGENT_LATITUDE, rows().map(|p| &p.tangent_latitude_deg));
    data.put_packed(&TANGENT_LONGITUDE, rows().map(|p| &p.tangent_longitude_deg));
    put_layers(&mut data, profiles, settings.layers);

    data.put(&ITERATIONS, rows().map(|p| p.iterations as i16));
    data.put(&N_SAMPLES, rows().map(|p| p.samples as i32));
    data.put(&N_SPIKES, rows().map(|p| p.spikes as i32));
    data.put(&OPERATOR, rows().map(|p| i8::from(p.whole_link)));
    data.put(&AID, rows().map(|p| p.aid as i8));
    data.put(&CONVERGED, rows().map(|p| i8::from(p.converged)));
    data.put(&QUALITY, rows().map(|p| p.quality as i16));
    data
}

fn put_layers<'a>(data: &mut Dataset<'a>, profiles: &'a [Profile], layers: usize) {
    let parameters = PARAMETERS_A_LAYER * layers;
    data.axis(LAYER, layers).axis(PARAMETER, parameters).axis(PARAMETER_2, parameters);
    data.put_texts(&LAYER_NAME, LAYER_NAMES[..layers].iter().copied());

    let cells = || profiles.iter().flat_map(move |profile| (0..layers).map(move |layer| (profile, layer)));
    let covariance = move |profile: &'a Profile| match profile.covariance.as_slice() {
        [] => &UNKNOWN[..parameters * parameters],
        known => known,
    };
    let variables = [
        (&LAYER_NM, &LAYER_NM_SD),
        (&LAYER_HM, &LAYER_HM_SD),
        (&LAYER_SCALE_HEIGHT, &LAYER_SCALE_HEIGHT_SD),
        (&LAYER_K, &LAYER_K_SD),
    ];
    for (parameter, (mean, deviation)) in variables.into_iter().enumerate() {
        let mean_at = move |(profile, layer): (&Profile, usize)| {
            profile.layers.get(layer).map_or(f64::NAN, |layer| layer.to_array()[parameter])
        };
        let deviation_at = move |(profile, layer): (&'a Profile, usize)| {
            let index = PARAMETERS_A_LAYER * layer + parameter;
            covariance(profile)[index * parameters + index].sqrt()
        };
        data.put(mean, cells().map(mean_at));
        data.put(deviation, cells().map(deviation_at));
    }
    data.put_rows(&LAYER_COVARIANCE, profiles.iter().map(covariance));
}
