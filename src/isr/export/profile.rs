//! A result as profiles, a beam and a step each. What an earlier release did not write is derived, or NaN.

use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, Datelike, Timelike};
use ndarray::{Array1, Array2, Array3};

use crate::earth::time::DAY_S;
use crate::error::Result;
use crate::formats::config;
use crate::isr::data::Status;
use crate::isr::plasma::range_km;
use crate::isr::read::site::Antenna;
use crate::isr::schema::*;
use crate::result::{Axis, Stored};

/// What holds for all profiles of a beam.
pub(super) struct Source {
    site_name: String,
    pub experiment: String,
    pub antenna: String,
    pub eiscat: Option<Antenna>,
    /// Latitude, longitude and km.
    pub transmitter: [f64; 3],
    pub receiver: [f64; 3],
    pub frequency_hz: f64,
    pub magic: f64,
    pub method: String,
    /// The setting; zero for the input's own steps.
    integrate_s: f64,
}

impl Source {
    /// What profiles must agree in, beyond the experiment, to go into one file.
    pub fn subject(&self) -> String {
        let Self { site_name, antenna, frequency_hz, integrate_s, transmitter, receiver, .. } = self;
        let place =
            self.eiscat.map_or_else(|| format!("{site_name} {transmitter:.2?} {receiver:.2?}"), |_| "EISCAT".into());
        format!("{place}, {antenna}, {:.0} MHz, over {integrate_s} s", 1e-6 * frequency_hz)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub value: f64,
    pub sd: f64,
}

pub(super) struct Gate {
    pub altitude_km: f64,
    pub range_km: f64,
    pub ne: Estimate,
    pub ti: Estimate,
    pub te_over_ti: Estimate,
    /// That of Ti and Te/Ti, from which other tools get the deviation of Te.
    pub correlation: f64,
    /// Positive away.
    pub velocity: Estimate,
    pub o_fraction: Estimate,
    pub h_fraction: f64,
    pub collision_hz: f64,
    pub ne_raw: f64,
    pub chi2: f64,
    /// GUISDAP's: 0 good, 1 out of iterations, 2 no fit, 3 failed.
    pub status: f64,
}

pub(super) struct Profile {
    pub source: Arc<Source>,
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
    pub fn start_utc_s(&self) -> f64 {
        self.end_utc_s - self.duration_s
    }

    pub fn middle_utc_s(&self) -> f64 {
        self.end_utc_s - 0.5 * self.duration_s
    }

    pub fn day(&self) -> i64 {
        day_of(self.end_utc_s, self.duration_s)
    }
}

fn duration_s(stored_s: f64) -> f64 {
    or(stored_s, 0.0).clamp(0.0, 1e7)
}

/// That of a step's middle, counted from 1970.
fn day_of(end_utc_s: f64, duration_s: f64) -> i64 {
    (end_utc_s - 0.5 * duration_s).div_euclid(DAY_S) as i64
}

/// The day of each step.
pub(super) fn days(result: &Stored) -> Result<Vec<i64>> {
    let ends_utc_s = result.read(&TIME)?;
    if [STEP, BEAM, GATE].iter().any(|&axis| result.length(axis) == 0) || ends_utc_s.iter().any(|s| s.is_nan()) {
        return Err(result.fault("it has no gates, or a step without a time"));
    }
    let lengths_s = result.read(&INTEGRATION)?;
    Ok(ends_utc_s.iter().zip(lengths_s).map(|(&end_utc_s, length_s)| day_of(end_utc_s, duration_s(length_s))).collect())
}

/// Only what the file names of other tools may hold.
fn word(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).collect()
}

/// `value`, unless that is NaN.
fn or(value: f64, otherwise: f64) -> f64 {
    if value.is_nan() { otherwise } else { value }
}

/// The antenna of a lone beam of a lag-profile file, told by its radar's frequency and place.
fn guess_antenna(frequency_hz: f64, transmitter: [f64; 3], elevation_deg: f64) -> Option<Antenna> {
    let dish = if (81.5..82.2).contains(&elevation_deg) { Antenna::Esr42 } else { Antenna::Esr32 };
    [dish, Antenna::Uhf, Antenna::Vhf].into_iter().find(|antenna| {
        let (_, site) = antenna.site();
        let is_elsewhere = (site[0] - transmitter[0]).abs() > 0.2 || (site[1] - transmitter[1]).abs() > 0.2;
        (frequency_hz / antenna.frequency_hz() - 1.0).abs() < 0.02 && !is_elsewhere
    })
}

/// The first word of the experiment's name.
fn experiment_of(result: &Stored) -> Option<String> {
    let described = || Some(result.text("experiment")?.parse::<toml::Table>().ok()?.get("name")?.as_str()?.to_string());
    let name = result.text("experiment_name").or_else(described)?;
    Some(word(name.split(['_', ' ']).next()?)).filter(|word| !word.is_empty())
}

/// By beam.
pub(super) fn sources(result: &Stored) -> Result<Vec<Source>> {
    let frequency_hz = result.number("radar_frequency");
    let [latitude_deg, longitude_deg, altitude_km] = TRANSMITTER.map(|part| result.scalar(part));
    let stated = [latitude_deg?, longitude_deg?, altitude_km?];
    let receivers = RECEIVER.iter().map(|part| result.read(part)).collect::<Result<Vec<_>>>()?;
    let elevations_deg = result.row(&ELEVATION, 0)?;
    let antennas = result.texts(&ANTENNA)?;
    let magics = result.read(&CALIBRATION_CONSTANT)?;
    let experiment = experiment_of(result).unwrap_or("unknown".into());
    let settings = config::parse(&result.text("settings").unwrap_or_default()).unwrap_or_default();
    let mut sources = Vec::new();
    for beam in 0..result.length(BEAM) {
        let antenna = match (antennas.get(beam), guess_antenna(frequency_hz, stated, elevations_deg[beam])) {
            (Some(name), _) => word(name),
            (None, Some(antenna)) if result.length(BEAM) == 1 => antenna.to_string(),
            (None, _) => format!("beam{beam}"),
        };
        let eiscat = antenna.get(..3).and_then(|name| name.parse::<Antenna>().ok());
        let or_usual = |site: [f64; 3]| eiscat.filter(|_| site[0].is_nan()).map_or(site, |antenna| antenna.site().1);
        sources.push(Source {
            site_name: result.text("site_name").unwrap_or_default(),
            experiment: experiment.clone(),
            antenna,
            eiscat,
            transmitter: or_usual(stated),
            receiver: or_usual(std::array::from_fn(|part| receivers[part][beam])),
            frequency_hz,
            magic: magics[beam],
            method: settings.get("method").and_then(toml::Value::as_str).unwrap_or_default().into(),
            integrate_s: settings.get("integrate_s").and_then(toml::Value::as_float).unwrap_or_default(),
        });
    }
    Ok(sources)
}

/// A step, a beam and a gate.
type Index = (usize, usize, usize);

struct Estimates {
    values: Array3<f64>,
    deviations: Array3<f64>,
}

impl Estimates {
    fn at(&self, index: Index) -> Estimate {
        Estimate { value: self.values[index], sd: self.deviations[index] }
    }
}

/// What the formats take of some steps of one beam of a result.
struct Run {
    ends_utc_s: Array1<f64>,
    lengths_s: Array1<f64>,
    azimuth_deg: Array2<f64>,
    elevation_deg: Array2<f64>,
    power_w: Array2<f64>,
    system_k: Array2<f64>,
    altitude_km: Array3<f64>,
    range_km: Array3<f64>,
    scattering_angle_deg: Array3<f64>,
    ne: Estimates,
    ti: Estimates,
    te: Estimates,
    te_over_ti: Estimates,
    velocity: Estimates,
    o_fraction: Estimates,
    h_fraction: Array3<f64>,
    collision_hz: Array3<f64>,
    ne_raw: Array3<f64>,
    chi2: Array3<f64>,
    status: Array3<f64>,
}

impl Run {
    fn read(result: &Stored, picks: &[(Axis, Range<usize>)]) -> Result<Self> {
        let estimates = |value: &ByGate, deviation: &ByGate| -> Result<Estimates> {
            Ok(Estimates { values: result.read_part(value, picks)?, deviations: result.read_part(deviation, picks)? })
        };
        Ok(Self {
            ends_utc_s: result.read_part(&TIME, picks)?,
            lengths_s: result.read_part(&INTEGRATION, picks)?,
            azimuth_deg: result.read_part(&AZIMUTH, picks)?,
            elevation_deg: result.read_part(&ELEVATION, picks)?,
            power_w: result.read_part(&TRANSMITTER_POWER, picks)?,
            system_k: result.read_part(&SYSTEM_TEMPERATURE, picks)?,
            altitude_km: result.read_part(&ALTITUDE, picks)?,
            range_km: result.read_part(&RANGE, picks)?,
            scattering_angle_deg: result.read_part(&SCATTERING_ANGLE, picks)?,
            ne: estimates(&NE, &NE_SD)?,
            ti: estimates(&TI, &TI_SD)?,
            te: estimates(&TE, &TE_SD)?,
            te_over_ti: estimates(&TE_OVER_TI, &TE_OVER_TI_SD)?,
            velocity: estimates(&VELOCITY, &VELOCITY_SD)?,
            o_fraction: estimates(&O_FRACTION, &O_FRACTION_SD)?,
            h_fraction: result.read_part(&H_FRACTION, picks)?,
            collision_hz: result.read_part(&COLLISION_FREQUENCY, picks)?,
            ne_raw: result.read_part(&NE_RAW, picks)?,
            chi2: result.read_part(&CHI2, picks)?,
            status: result.read_part(&STATUS, picks)?,
        })
    }

    /// `None` if the beam has no such gate, or nothing was measured there.
    fn gate(&self, at: Index) -> Option<Gate> {
        let (step, beam, _) = at;
        let altitude_km = self.altitude_km[at];
        let is = |wanted: Status| self.status[at] == f64::from(wanted as i8);
        if !altitude_km.is_finite() || is(Status::NoData) {
            return None;
        }
        let spherical_km = range_km(altitude_km, or(self.elevation_deg[[step, beam]], 90.0));

        // Without the ratio's own deviation, the two temperatures count as independent.
        let ti = self.ti.at(at);
        let te = self.te.at(at);
        let stored = self.te_over_ti.at(at);
        let te_over_ti = Estimate {
            value: or(stored.value, te.value / ti.value),
            sd: or(stored.sd, (te.sd / ti.value).hypot(te.value * ti.sd / (ti.value * ti.value))),
        };
        // var(Te) = a^2 + b^2 + 2 a b correlation, where a is what Ti brings and b what the ratio does.
        let a = te_over_ti.value * ti.sd;
        let b = ti.value * te_over_ti.sd;
        let correlation = or((te.sd * te.sd - a * a - b * b) / (2.0 * a * b), 0.0).clamp(-1.0, 1.0);
        Some(Gate {
            altitude_km,
            range_km: or(self.range_km[at], spherical_km),
            ne: self.ne.at(at),
            ti,
            te_over_ti,
            correlation,
            velocity: self.velocity.at(at),
            o_fraction: self.o_fraction.at(at),
            h_fraction: or(self.h_fraction[at], 0.0),
            collision_hz: self.collision_hz[at],
            ne_raw: self.ne_raw[at],
            chi2: self.chi2[at],
            status: [Status::Good, Status::NotConverged].into_iter().position(is).unwrap_or(3) as f64,
        })
    }

    fn profile(&self, step: usize, source: &Arc<Source>) -> Profile {
        let beam = 0;
        let (_, _, gates) = self.status.dim();
        Profile {
            source: source.clone(),
            end_utc_s: self.ends_utc_s[step],
            duration_s: duration_s(self.lengths_s[step]),
            azimuth_deg: self.azimuth_deg[[step, beam]],
            elevation_deg: self.elevation_deg[[step, beam]],
            power_w: self.power_w[[step, beam]],
            system_k: self.system_k[[step, beam]],
            half_angle_rad: 0.5 * or(self.scattering_angle_deg[[step, beam, gates / 2]], 180.0).to_radians(),
            gates: (0..gates).filter_map(|gate| self.gate((step, beam, gate))).collect(),
        }
    }
}

/// Those of a beam, among some steps, that are of a day and have a gate with data.
pub(super) fn profiles(
    result: &Stored,
    steps: &[usize],
    beam: usize,
    source: &Arc<Source>,
    day: i64,
) -> Result<Vec<Profile>> {
    let days = days(result)?;
    let steps: Vec<usize> = steps.iter().copied().filter(|&step| days[step] == day).collect();
    let Some((&first, &last)) = steps.first().zip(steps.last()) else { return Ok(Vec::new()) };
    let run = Run::read(result, &[(STEP, first..last + 1), (BEAM, beam..beam + 1)])?;
    let profiles = steps.iter().map(|step| run.profile(step - first, source));
    Ok(profiles.filter(|profile| !profile.gates.is_empty()).collect())
}
