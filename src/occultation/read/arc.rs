//! Picks the occultations out of a tracking arc, which may hold none, one or more.

use super::key::key;
use super::{Event, Identity};
use crate::earth::ellipsoid::{self, Vector, combine, dot, latitude_longitude_deg, norm, surface_radius_km};
use crate::error::{Result, ensure};
use crate::occultation::observation::{Observable, Occultation};

/// A longer silence ends an occultation.
const GAP_S: f64 = 60.0;

/// A ray that sweeps fewer heights than this only grazed the horizon.
const LEAST_SWEEP_KM: f64 = 50.0;

/// The height whose tangent point gives the radius of the whole occultation.
const TYPICAL_PEAK_KM: f64 = 300.0;

/// Positions are Earth-fixed.
pub(super) struct Sample {
    pub time_utc_s: f64,
    pub receiver_km: Vector,
    pub transmitter_km: Vector,
    pub value: f64,
}

pub(super) struct Arc {
    pub id: String,
    pub link: String,
    pub observable: Observable,
    pub samples: Vec<Sample>,
}

/// A sample below the receiver's horizon.
struct Graze<'a> {
    sample: &'a Sample,
    tangent_km: Vector,
    impact_km: f64,
}

impl Arc {
    pub fn occultations(&self) -> Result<Vec<Event>> {
        let mut sweeps: Vec<Vec<Graze>> = Vec::new();
        for sample in &self.samples {
            let (receiver_km, ray) =
                (norm(sample.receiver_km), combine(1.0, sample.transmitter_km, -1.0, sample.receiver_km));
            if !(receiver_km + norm(ray) + sample.value + sample.time_utc_s).is_finite() || receiver_km == 0.0 {
                continue;
            }
            ensure!(
                (6400.0..10_000.0).contains(&receiver_km),
                "the receiver is {receiver_km:.0} km from the Earth's centre"
            );
            let ahead = -dot(sample.receiver_km, ray) / dot(ray, ray);
            if ahead > 0.0 {
                let tangent_km = combine(1.0, sample.receiver_km, ahead, ray);
                let graze = Graze { sample, tangent_km, impact_km: norm(tangent_km) };
                match sweeps.last_mut() {
                    Some(sweep) if !breaks(sweep, &graze) => sweep.push(graze),
                    _ => sweeps.push(vec![graze]),
                }
            }
        }
        let swept_km =
            |sweep: &[Graze]| sweep.first().zip(sweep.last()).map_or(0.0, |(a, b)| (a.impact_km - b.impact_km).abs());
        let sweeps = sweeps.iter().filter(|sweep| swept_km(sweep) >= LEAST_SWEEP_KM);
        Ok(sweeps.enumerate().map(|(index, sweep)| self.event(index, sweep)).collect())
    }

    fn event(&self, index: usize, sweep: &[Graze]) -> Event {
        let miss_km = |graze: &&Graze| (graze.impact_km - surface_radius_km(graze.tangent_km) - TYPICAL_PEAK_KM).abs();
        let near_peak = sweep.iter().min_by(|a, b| miss_km(a).total_cmp(&miss_km(b))).unwrap_or(&sweep[0]);
        let radius_km = surface_radius_km(near_peak.tangent_km);
        let each = |value: &dyn Fn(&Graze) -> f64| sweep.iter().map(value).collect::<Vec<f64>>();
        let (latitude_deg, longitude_deg): (Vec<f64>, Vec<f64>) =
            sweep.iter().map(|graze| latitude_longitude_deg(graze.tangent_km)).unzip();
        let azimuth_deg = |(k, Graze { sample, .. }): (usize, &Graze)| {
            ellipsoid::azimuth_deg(
                (latitude_deg[k], longitude_deg[k]),
                combine(1.0, sample.receiver_km, -1.0, sample.transmitter_km),
            )
        };
        let occultation = Occultation {
            id: if index == 0 { self.id.clone() } else { format!("{}#{}", self.id, index + 1) },
            observable: self.observable,
            impact_height_km: each(&|graze| graze.impact_km - radius_km),
            values: each(&|graze| graze.sample.value),
            orbit_height_km: each(&|graze| norm(graze.sample.receiver_km) - radius_km),
            sd: Vec::new(),
            time_utc_s: each(&|graze| graze.sample.time_utc_s),
            azimuth_deg: sweep.iter().enumerate().map(azimuth_deg).collect(),
            latitude_deg,
            longitude_deg,
            radius_km,
        };
        let span_s = (sweep[0].sample.time_utc_s, sweep[sweep.len() - 1].sample.time_utc_s);
        Event { identity: Identity { link: self.link.clone(), span_s, key: key(&self.id, &occultation) }, occultation }
    }
}

/// Whether time jumps or the tangent point turns round.
fn breaks(sweep: &[Graze], next: &Graze) -> bool {
    let (Some(first), Some(last)) = (sweep.first(), sweep.last()) else { return false };
    let turns = (next.impact_km - last.impact_km) * (last.impact_km - first.impact_km) < 0.0;
    turns || !(0.0..=GAP_S).contains(&(next.sample.time_utc_s - last.sample.time_utc_s))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An equatorial arc whose rays, parallel to the y axis, have the given impact heights; above 540 km they look up.
    fn arc(heights_km: impl Iterator<Item = f64>) -> Vec<Event> {
        let sample = |(second, height_km): (usize, f64)| {
            let x = 6378.137 + height_km.min(540.0);
            let y = if height_km < 540.0 { -(6918.137_f64.powi(2) - x * x).sqrt() } else { 10.0 };
            Sample {
                time_utc_s: second as f64,
                receiver_km: [x, y, 0.0],
                transmitter_km: [x, 25_000.0, 0.0],
                value: 1.0,
            }
        };
        let samples = heights_km.enumerate().map(sample).collect();
        Arc { id: "a".into(), link: "l".into(), observable: Observable::Tec, samples }.occultations().unwrap()
    }

    #[test]
    fn an_arc_holds_none_one_or_two_occultations() {
        assert!(arc((0..300).map(|i| 500.0 + f64::from(i))).is_empty());
        let setting = arc((0..300).map(|i| 700.0 - 2.0 * f64::from(i)));
        let occultation = &setting[0].occultation;
        assert_eq!(setting.len(), 1);
        assert!(
            (occultation.impact_height_km[0] - 538.0).abs() < 1e-6
                && (occultation.orbit_height_km[0] - 540.0).abs() < 1e-6
        );
        assert!(occultation.longitude_deg[100].abs() < 1e-9, "the place is the tangent point's, not the receiver's");
        let grazing = arc((-200..200).map(|i: i32| 200.0 + 2.0 * f64::from(i.abs())));
        assert_eq!(grazing.iter().map(|event| event.occultation.id.as_str()).collect::<Vec<_>>(), ["a", "a#2"]);
    }
}
