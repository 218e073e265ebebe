//! A simulated arc in the layouts that the readers take.

use super::{Sample, Truth};
use crate::earth::ellipsoid::{self, Vector, combine, latitude_longitude_deg, rotate_east};
use crate::earth::time::{self, GPS_EPOCH_S, utc_to_gps};
use crate::formats::classic::Writer;
use crate::occultation::model::{PHASE_PER_TEC, Ray, TECU, density_m3};
use crate::random::Random;

pub(super) const TABLE_HEADER: &str =
    "id,time,latitude,longitude,impact_height,orbit_height,bending_difference,azimuth";

fn stamped(truth: &Truth, dimension: &str, length: usize) -> Writer<'static> {
    let mut data = Writer::default();
    data.dimension(dimension, length).attributes.text("fileStamp", &truth.id).text("mission", "SIMULATED");
    data
}

/// The samples below the horizon, from the bottom up.
fn grazing(samples: &[Sample]) -> Vec<(&Sample, (f64, f64), Ray)> {
    let located = samples
        .iter()
        .filter_map(|sample| sample.tangent.map(|(point, ray)| (sample, latitude_longitude_deg(point), ray)));
    let mut grazing: Vec<_> = located.filter(|(_, _, ray)| ray.impact_height_km < ray.orbit_height_km - 1.0).collect();
    grazing.sort_by(|a, b| a.2.impact_height_km.total_cmp(&b.2.impact_height_km));
    grazing
}

fn azimuth_deg(sample: &Sample, place_deg: (f64, f64)) -> f64 {
    ellipsoid::azimuth_deg(place_deg, combine(1.0, sample.receiver_km, -1.0, sample.transmitter_km))
}

pub(super) fn ion_prf(truth: &Truth, samples: &[Sample], orbit_height_km: f64) -> Writer<'static> {
    let levels = grazing(samples);
    let mut data = stamped(truth, "MSL_alt", levels.len());
    let gps_s = utc_to_gps(truth.time_utc_s);
    for (name, pattern) in
        [("year", "%Y"), ("month", "%m"), ("day", "%d"), ("hour", "%H"), ("minute", "%M"), ("second", "%S")]
    {
        data.attributes.number(name, time::format(gps_s + GPS_EPOCH_S, pattern).parse::<i32>().unwrap_or_default());
    }
    data.attributes.number("edmaxtime", gps_s).number("edorbalt", orbit_height_km);
    data.attributes.number("edmax", truth.nmf2_m3 / 1e6).number("edmaxalt", truth.hmf2_km);
    for (end, level) in [("bot", levels.first()), ("top", levels.last())] {
        if let Some((sample, _, ray)) = level {
            data.attributes
                .number(&format!("{end}time"), utc_to_gps(sample.time_utc_s))
                .number(&format!("{end}alt"), ray.impact_height_km);
        }
    }
    let each = || levels.iter();
    let density_cm3 = |ray: &Ray| density_m3(&truth.layers, ray.impact_height_km) / 1e6;
    data.variable("MSL_alt", &["MSL_alt"], "km", "tangent height", each().map(|level| level.2.impact_height_km as f32));
    data.variable("GEO_lat", &["MSL_alt"], "degrees_north", "tangent latitude", each().map(|level| level.1.0 as f32));
    data.variable("GEO_lon", &["MSL_alt"], "degrees_east", "tangent longitude", each().map(|level| level.1.1 as f32));
    data.variable(
        "OCC_azi",
        &["MSL_alt"],
        "deg",
        "azimuth of the ray",
        each().map(|level| azimuth_deg(level.0, level.1) as f32),
    );
    data.variable(
        "TEC_cal",
        &["MSL_alt"],
        "TECU",
        "slant TEC below the orbit",
        each().map(|level| level.0.tec_tecu as f32),
    );
    data.variable(
        "ELEC_dens",
        &["MSL_alt"],
        "el/cm3",
        "true electron density",
        each().map(|level| density_cm3(&level.2) as f32),
    );
    data
}

/// Adds the time and both positions, and returns the GPS time of the first sample.
fn add_orbits(
    data: &mut Writer,
    samples: &[Sample],
    names: [[&str; 3]; 2],
    frame: impl Fn(Vector, f64) -> Vector,
) -> f64 {
    for (satellite, names) in names.into_iter().enumerate() {
        for (axis, name) in names.into_iter().enumerate() {
            let position = |sample: &Sample| {
                frame([sample.receiver_km, sample.transmitter_km][satellite], sample.time_utc_s)[axis]
            };
            data.variable(name, &["time"], "km", "position", samples.iter().map(position));
        }
    }
    data.variable(
        "time",
        &["time"],
        "s",
        "GPS time",
        samples.iter().map(|sample| sample.time_utc_s - samples[0].time_utc_s),
    );
    utc_to_gps(samples[0].time_utc_s)
}

pub(super) fn pod_tc2(truth: &Truth, samples: &[Sample]) -> Writer<'static> {
    let mut data = stamped(truth, "time", samples.len());
    let start_s =
        add_orbits(&mut data, samples, [["x_LEO", "y_LEO", "z_LEO"], ["x_GPS", "y_GPS", "z_GPS"]], |position, _| {
            position
        });
    data.attributes.number("start_time", start_s);
    if let Some(time) = data.attributes_of("time") {
        time.number("add_offset", start_s);
    }
    data.variable(
        "TEC",
        &["time"],
        "TECU",
        "slant TEC of the whole link",
        samples.iter().map(|sample| sample.tec_tecu),
    );
    data
}

pub(super) fn ion_phs(truth: &Truth, samples: &[Sample]) -> Writer<'static> {
    let mut data = stamped(truth, "time", samples.len());
    let inertial = |position, utc_s| rotate_east(position, time::sidereal_angle_rad(utc_s));
    let start_s = add_orbits(&mut data, samples, [["xLeo", "yLeo", "zLeo"], ["xGps", "yGps", "zGps"]], inertial);
    data.attributes.number("startTime", start_s);
    let l1_m = |sample: &Sample| -40.3 * TECU * sample.tec_tecu / 1575.42e6_f64.powi(2);
    data.variable("exL1", &["time"], "m", "excess phase of L1", samples.iter().map(l1_m));
    data.variable(
        "exL2",
        &["time"],
        "m",
        "excess phase of L2",
        samples.iter().map(|s| l1_m(s) - PHASE_PER_TEC * TECU * s.tec_tecu),
    );
    data
}

pub(super) fn table_rows(truth: &Truth, samples: &[Sample], noise_urad: f64, random: &mut Random) -> Vec<u8> {
    let row = |(sample, (latitude, longitude), ray): (&Sample, (f64, f64), Ray)| {
        let bending_rad =
            1e-6 * (ray.bending_urad(&truth.layers) + sample.gradient_urad + noise_urad * random.normal());
        let (time, Ray { impact_height_km, orbit_height_km, .. }) = (time::iso(sample.time_utc_s), ray);
        format!(
            "{},{time},{latitude:.4},{longitude:.4},{impact_height_km:.4},{orbit_height_km:.3},{bending_rad:.6e},{:.2}\n",
            truth.id,
            azimuth_deg(sample, (latitude, longitude))
        )
    };
    grazing(samples).into_iter().map(row).collect::<String>().into_bytes()
}
