//! A result as profiles, a beam and a step each. What an earlier release did not write is derived, or NaN.

use chrono::{DateTime, Datelike, Timelike};
use ndarray::{Array1, Array2, Array3};

use crate::error::Result;
use crate::isr::data::Status;
use crate::isr::plasma::range_km;
use crate::isr::read::site::Antenna;
use crate::isr::schema::*;
use crate::result::Stored;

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

    pub fn date(&self) -> String {
        let [year, month, day, ..] = calendar(self.middle_utc_s());
        format!("{year:04}-{month:02}-{day:02}")
    }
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

fn source(result: &Stored, beam: usize) -> Result<Source> {
    let frequency_hz = result.number("radar_frequency");
    let mut transmitter = [0.0; 3];
    let mut receiver = [0.0; 3];
    for part in 0..3 {
        transmitter[part] = result.scalar(TRANSMITTER[part])?;
        receiver[part] = result.read(RECEIVER[part])?[beam];
    }
    let guessed = guess_antenna(frequency_hz, transmitter, result.row(&ELEVATION, 0)?[beam]);
    let antenna = match (result.texts(&ANTENNA)?.get(beam), guessed) {
        (Some(name), _) => word(name),
        (None, Some(antenna)) if result.length(BEAM) == 1 => antenna.to_string(),
        (None, _) => format!("beam{beam}"),
    };
    let eiscat = antenna.get(..3).and_then(|name| name.parse::<Antenna>().ok());
    if let Some((_, usual)) = eiscat.map(Antenna::site) {
        for site in [&mut transmitter, &mut receiver].into_iter().filter(|site| site[0].is_nan()) {
            *site = usual;
        }
    }
    Ok(Source {
        unit: result.provenance().unit,
        experiment: experiment_of(result).unwrap_or("unknown".into()),
        antenna,
        eiscat,
        transmitter,
        receiver,
        frequency_hz,
        magic: result.read(&CALIBRATION_CONSTANT)?[beam],
        method: result.setting("method").unwrap_or_default(),
    })
}

/// A step, a beam and a gate.
type Index = (usize, usize, usize);

struct Estimates {
    values: Array3<f64>,
    deviations: Array3<f64>,
}

impl Estimates {
    fn read(result: &Stored, value: &ByGate, deviation: &ByGate) -> Result<Self> {
        Ok(Self { values: result.read(value)?, deviations: result.read(deviation)? })
    }

    fn at(&self, index: Index) -> Estimate {
        Estimate { value: self.values[index], sd: self.deviations[index] }
    }
}

/// What the formats take of a result.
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
    fn read(result: &Stored) -> Result<Self> {
        Ok(Self {
            ends_utc_s: result.read(&TIME)?,
            lengths_s: result.read(&INTEGRATION)?,
            azimuth_deg: result.read(&AZIMUTH)?,
            elevation_deg: result.read(&ELEVATION)?,
            power_w: result.read(&TRANSMITTER_POWER)?,
            system_k: result.read(&SYSTEM_TEMPERATURE)?,
            altitude_km: result.read(&ALTITUDE)?,
            range_km: result.read(&RANGE)?,
            scattering_angle_deg: result.read(&SCATTERING_ANGLE)?,
            ne: Estimates::read(result, &NE, &NE_SD)?,
            ti: Estimates::read(result, &TI, &TI_SD)?,
            te: Estimates::read(result, &TE, &TE_SD)?,
            te_over_ti: Estimates::read(result, &TE_OVER_TI, &TE_OVER_TI_SD)?,
            velocity: Estimates::read(result, &VELOCITY, &VELOCITY_SD)?,
            o_fraction: Estimates::read(result, &O_FRACTION, &O_FRACTION_SD)?,
            h_fraction: result.read(&H_FRACTION)?,
            collision_hz: result.read(&COLLISION_FREQUENCY)?,
            ne_raw: result.read(&NE_RAW)?,
            chi2: result.read(&CHI2)?,
            status: result.read(&STATUS)?,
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

    fn profile(&self, step: usize, beam: usize) -> Profile {
        let (_, _, gates) = self.status.dim();
        Profile {
            end_utc_s: self.ends_utc_s[step],
            duration_s: or(self.lengths_s[step], 0.0).clamp(0.0, 1e7),
            azimuth_deg: self.azimuth_deg[[step, beam]],
            elevation_deg: self.elevation_deg[[step, beam]],
            power_w: self.power_w[[step, beam]],
            system_k: self.system_k[[step, beam]],
            half_angle_rad: 0.5 * or(self.scattering_angle_deg[[step, beam, gates / 2]], 180.0).to_radians(),
            gates: (0..gates).filter_map(|gate| self.gate((step, beam, gate))).collect(),
        }
    }
}

/// The profiles of one beam, in order of time.
pub(super) struct Beam {
    pub source: Source,
    pub profiles: Vec<Profile>,
}

pub(super) fn beams(result: &Stored) -> Result<Vec<Beam>> {
    let run = Run::read(result)?;
    if run.status.is_empty() || run.ends_utc_s.iter().any(|utc_s| utc_s.is_nan()) {
        return Err(result.fault("it has no gates, or a step without a time"));
    }
    let (steps, count, _) = run.status.dim();
    let mut beams = Vec::new();
    for beam in 0..count {
        let profiles = (0..steps).map(|step| run.profile(step, beam)).filter(|profile| !profile.gates.is_empty());
        beams.push(Beam { source: source(result, beam)?, profiles: profiles.collect() });
    }
    Ok(beams)
}
