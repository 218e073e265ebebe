//! A result as profiles, a beam and a step each. What an earlier release did not write is derived, or NaN.

use std::path::Path;

use chrono::{DateTime, Datelike, Timelike};

use crate::error::{Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::isr::data::Status;
use crate::isr::plasma::EARTH_KM;
use crate::isr::read::site::Antenna;

/// What holds for all profiles of a beam.
#[derive(Clone)]
pub(super) struct Source {
    pub unit: String,
    pub experiment: String,
    pub antenna: String,
    pub eiscat: Option<Antenna>,
    /// Latitude, longitude and km.
    pub transmitter: [f64; 3],
    pub receiver: [f64; 3],
    pub frequency_hz: f64,
    pub magic: f64,
    pub method: String,
}

/// A value and its deviation.
pub(super) type Value = [f64; 2];

pub(super) struct Gate {
    pub altitude_km: f64,
    pub range_km: f64,
    pub ne: Value,
    pub ti: Value,
    pub te_over_ti: Value,
    /// That of Ti and Te/Ti, from which other tools get the deviation of Te.
    pub correlation: f64,
    /// Positive away.
    pub velocity: Value,
    pub o_fraction: Value,
    pub h_fraction: f64,
    pub collision_hz: f64,
    pub ne_raw: f64,
    pub chi2: f64,
    /// GUISDAP's: 0 good, 1 out of iterations, 2 no fit, 3 failed.
    pub status: f64,
}

pub(super) struct Profile {
    pub end_utc_s: f64,
    pub duration_s: f64,
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
    pub power_w: f64,
    pub system_k: f64,
    pub half_angle_rad: f64,
    pub gates: Vec<Gate>,
}

/// Year, month, day, hour, minute and second.
pub(super) fn calendar(utc_s: f64) -> [f64; 6] {
    let time = DateTime::from_timestamp(utc_s.floor() as i64, 0).unwrap_or_default();
    let second = f64::from(time.second()) + utc_s - utc_s.floor();
    [time.year().into(), time.month().into(), time.day().into(), time.hour().into(), time.minute().into(), second]
}

impl Profile {
    pub fn middle_utc_s(&self) -> f64 {
        self.end_utc_s - 0.5 * self.duration_s
    }

    pub fn date(&self) -> String {
        let [year, month, day, ..] = calendar(self.middle_utc_s());
        format!("{year:04}-{month:02}-{day:02}")
    }
}

/// Only what the file names of other tools may hold.
fn word(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).collect()
}

fn source(file: &Netcdf, beam: usize, elevation_deg: f64) -> Source {
    let number = |name: &str, index: usize| {
        file.values(name).ok().and_then(|values| values.get(index).copied()).unwrap_or(f64::NAN)
    };
    let site =
        |kind: &str, index| ["latitude", "longitude", "altitude"].map(|part| number(&format!("{kind}_{part}"), index));
    let (frequency_hz, transmitter) = (file.number("radar_frequency").unwrap_or(f64::NAN), site("transmitter", 0));
    // A lone beam of a lag-profile file is told by its radar's frequency and place.
    let dish = if (81.5..82.2).contains(&elevation_deg) { Antenna::Esr42 } else { Antenna::Esr32 };
    let is_there = |antenna: &Antenna| {
        let is_elsewhere = (0..2).any(|k| (antenna.site().1[k] - transmitter[k]).abs() > 0.2);
        (frequency_hz / antenna.frequency_hz() - 1.0).abs() < 0.02 && !is_elsewhere
    };
    let is_lone = file.shape("status").is_ok_and(|shape| shape.get(1) == Some(&1));
    let guessed = [dish, Antenna::Uhf, Antenna::Vhf].into_iter().find(is_there).filter(|_| is_lone);
    let named = file.strings("antenna").ok().and_then(|names| names.get(beam).map(|name| word(name)));
    let antenna = named.or(guessed.map(|antenna| antenna.to_string())).unwrap_or(format!("beam{beam}"));
    let eiscat = antenna.get(..3).and_then(|name| name.parse::<Antenna>().ok());
    let known = |site: [f64; 3]| eiscat.filter(|_| site[0].is_nan()).map_or(site, |antenna| antenna.site().1);
    let described = file
        .text("experiment")
        .and_then(|text| Some(text.parse::<toml::Table>().ok()?.get("name")?.as_str()?.to_string()));
    let experiment =
        file.text("experiment_name").or(described).map(|name| word(name.split(['_', ' ']).next().unwrap_or_default()));
    let settings = file.text("settings").unwrap_or_default().parse::<toml::Table>().unwrap_or_default();
    Source {
        unit: file.text("unit").unwrap_or_default(),
        experiment: experiment.filter(|name| !name.is_empty()).unwrap_or("unknown".into()),
        antenna,
        eiscat,
        transmitter: known(transmitter),
        receiver: known(site("receiver", beam)),
        frequency_hz,
        magic: number("calibration_constant", beam),
        method: settings.get("method").and_then(toml::Value::as_str).unwrap_or_default().into(),
    }
}

/// Beam by beam.
pub(super) fn read(path: &Path) -> Result<Vec<(Source, Vec<Profile>)>> {
    let file = Netcdf::open(path)?;
    let (shape, times_s) = (file.shape("status")?, file.times("time")?);
    ensure!(
        shape.len() == 3 && shape[0] == times_s.len() && !shape.contains(&0),
        "`status` is not by time, beam and gate"
    );
    ensure!(times_s.iter().all(|utc_s| utc_s.abs() < 1e11), "a time is not possible");
    let (beams, gates) = (shape[1], shape[2]);
    // A variable that is steady has no time, so its index wraps round.
    let column = |name: &str| {
        let values = if file.has(name) { file.values(name)? } else { Vec::new() };
        Ok::<_, crate::Error>(move |index: usize| values.get(index % values.len().max(1)).copied().unwrap_or(f64::NAN))
    };
    let pair = |name: &str| {
        let (value, sd) = (column(name)?, column(&format!("{name}_sd"))?);
        Ok::<_, crate::Error>(move |index: usize| [value(index), sd(index)])
    };
    let (ne, ti, te, ratio, velocity, oxygen) =
        (pair("ne")?, pair("ti")?, pair("te")?, pair("te_over_ti")?, pair("velocity")?, pair("o_fraction")?);
    let (altitude, range, light, collisions) =
        (column("altitude")?, column("range")?, column("h_fraction")?, column("collision_frequency")?);
    let (raw, chi2, status, angle) =
        (column("ne_raw")?, column("chi2")?, column("status")?, column("scattering_angle")?);
    let (azimuth, elevation, duration) = (column("azimuth")?, column("elevation")?, column("integration")?);
    let (power, system) = (column("transmitter_power")?, column("system_temperature")?);
    let or = |value: f64, otherwise: f64| if value.is_nan() { otherwise } else { value };
    let gate = |at: usize| {
        let ([ti_k, ti_sd], [te_k, te_sd]) = (ti(at), te(at));
        let (altitude_km, along_km) = (altitude(at), EARTH_KM * or(elevation(at / gates), 90.0).to_radians().sin());
        // Without the ratio's own deviation, the two temperatures count as independent.
        let te_over_ti =
            [or(ratio(at)[0], te_k / ti_k), or(ratio(at)[1], (te_sd / ti_k).hypot(te_k * ti_sd / (ti_k * ti_k)))];
        let parts = [te_over_ti[0] * ti_sd, ti_k * te_over_ti[1]];
        let is = |wanted: Status| status(at) == f64::from(wanted as i8);
        Gate {
            altitude_km,
            range_km: or(
                range(at),
                (along_km * along_km + altitude_km * (altitude_km + 2.0 * EARTH_KM)).sqrt() - along_km,
            ),
            ne: ne(at),
            ti: ti(at),
            te_over_ti,
            correlation: or(
                (te_sd * te_sd - parts[0] * parts[0] - parts[1] * parts[1]) / (2.0 * parts[0] * parts[1]),
                0.0,
            )
            .clamp(-1.0, 1.0),
            velocity: velocity(at),
            o_fraction: oxygen(at),
            h_fraction: or(light(at), 0.0),
            collision_hz: collisions(at),
            ne_raw: raw(at),
            chi2: chi2(at),
            status: [Status::Good, Status::NotConverged, Status::NoData].into_iter().position(is).unwrap_or(3) as f64,
        }
    };
    let profile = |at: usize| Profile {
        end_utc_s: times_s[at / beams],
        duration_s: or(duration(at / beams), 0.0).clamp(0.0, 1e7),
        azimuth_deg: azimuth(at),
        elevation_deg: elevation(at),
        power_w: power(at),
        system_k: system(at),
        half_angle_rad: 0.5 * or(angle(at * gates + gates / 2), 180.0).to_radians(),
        gates: (at * gates..(at + 1) * gates)
            .map(gate)
            .filter(|gate| gate.altitude_km.is_finite() && gate.status != 2.0)
            .collect(),
    };
    let of_beam = |beam: usize| {
        let profiles = (beam..times_s.len() * beams).step_by(beams).map(profile);
        (source(&file, beam, elevation(beam)), profiles.filter(|profile| !profile.gates.is_empty()).collect())
    };
    Ok((0..beams).map(of_beam).collect())
}
