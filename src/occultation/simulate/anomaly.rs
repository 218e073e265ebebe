//! An ionosphere that is not spherical: an equatorial anomaly about the dip equator, with travelling weather on top.

use std::f64::consts::{PI, TAU};

use crate::earth::dip::DipGrid;
use crate::earth::ellipsoid::{Vector, combine, dot, latitude_longitude_deg};
use crate::occultation::model::{Layer, Ray, density_m3};
use crate::random::Random;

/// A plane wave through the Earth: its wave vector in radians an Earth radius, its frequency and its phase.
type Wave = (Vector, f64, f64);

pub(super) struct Anomaly {
    /// Of the density, and of the height.
    waves: [[Wave; 12]; 2],
}

impl Anomaly {
    pub fn new(seed: u64) -> Self {
        let mut random = Random::new(seed, u64::MAX);
        let mut wave =
            |()| ([(); 3].map(|()| 3.5 * random.normal()), random.normal() / 10_000.0, random.uniform(0.0, TAU));
        Self { waves: [(); 2].map(|()| [(); 12].map(&mut wave)) }
    }

    /// The layers in a direction from the Earth's centre.
    pub fn layers(&self, up: Vector, time_utc_s: f64) -> Vec<Layer> {
        let (latitude_deg, longitude_deg) = latitude_longitude_deg(up.map(|x| 6700.0 * x));
        let dip_deg = DipGrid::of(time_utc_s).at_deg(latitude_deg, longitude_deg);
        let about = |hour: f64| 0.5 + 0.5 * ((time_utc_s / 3600.0 + longitude_deg / 15.0 - hour) * PI / 12.0).cos();
        let bell = |centre_deg: f64, width_deg: f64| (-((dip_deg - centre_deg) / width_deg).powi(2)).exp();
        let [denser, higher] = self.waves.map(|waves| {
            waves.iter().map(|(vector, rate, phase)| (dot(*vector, up) + rate * time_utc_s + phase).cos()).sum::<f64>()
                / 6_f64.sqrt()
        });
        // The fountain lifts the plasma at the equator through the afternoon, and it settles in two crests.
        let (day, fountain) = (about(14.0), about(16.5));
        let crests = 0.9 * (bell(-14.0, 8.0) + bell(14.0, 8.0)) - 0.15 * bell(0.0, 7.0);
        let peak_m3 = (2.5e11 + 7e11 * day) * (0.7 + 0.4 * bell(0.0, 35.0) + fountain * crests) * (0.15 * denser).exp();
        let peak_km = 285.0 + 25.0 * (1.0 - day) + 95.0 * fountain * bell(0.0, 16.0) + 12.0 * higher;
        let sun = crate::earth::sun::zenith_cosine(time_utc_s, latitude_deg, longitude_deg);
        let lit = (0.5 * (sun + sun.hypot(0.05))).sqrt();
        let layers = [
            [peak_m3, peak_km, 40.0 + 18.0 * fountain * bell(0.0, 20.0), 0.13],
            [2e11 * lit, 200.0, 28.0, 0.05],
            [3e9 + 1.3e11 * lit, 110.0, 11.0, 0.05],
            [0.05 * peak_m3, peak_km + 220.0, 240.0, 0.5],
        ];
        layers.map(Layer::from_array).to_vec()
    }

    /// The plane through `up` and `along`.
    pub fn section(&self, up: Vector, along: Vector, time_utc_s: f64) -> Section {
        let column = |step: usize| {
            let (sin, cos) = ((step as f64 - MIDDLE as f64) * STEP_RAD).sin_cos();
            let layers = self.layers(combine(cos, up, sin, along), time_utc_s);
            std::array::from_fn(|level| density_m3(&layers, level as f64 * STEP_KM))
        };
        Section { up, along, columns: (0..=2 * MIDDLE).map(column).collect() }
    }
}

const STEP_RAD: f64 = 0.03;
const MIDDLE: usize = 18;
const STEP_KM: f64 = 8.0;
const LEVELS: usize = 126;

/// The density in an occultation's plane, by the angle from its peak and the height.
pub(super) struct Section {
    up: Vector,
    along: Vector,
    columns: Vec<[f64; LEVELS]>,
}

impl Section {
    /// The TEC under 1,000 km beyond that of the middle column's sphere. The receiver is on the side of `along`.
    pub fn extra_tec_m2(&self, tangent_km: Vector, ray: &Ray) -> f64 {
        const POINTS: usize = 128;
        let impact_km = ray.radius_km + ray.impact_height_km;
        let leg_km = |height_km: f64| ((ray.radius_km + height_km).powi(2) - impact_km * impact_km).max(0.0).sqrt();
        let (near_km, far_km) =
            (leg_km(ray.orbit_height_km), leg_km(if ray.whole_link { 1000.0 } else { ray.orbit_height_km }));
        let (step_km, tangent_rad) =
            ((near_km + far_km) / POINTS as f64, dot(tangent_km, self.along).atan2(dot(tangent_km, self.up)));
        let extra_m3 = |point: usize| {
            let way_km = (point as f64 + 0.5) * step_km - far_km;
            let level = (((way_km * way_km + impact_km * impact_km).sqrt() - ray.radius_km) / STEP_KM)
                .min(LEVELS as f64 - 1.001);
            let step = (MIDDLE as f64 + (tangent_rad + (way_km / impact_km).atan()) / STEP_RAD)
                .clamp(0.0, 2.0 * MIDDLE as f64 - 0.001);
            let at = |step: usize| {
                let column = &self.columns[step][level as usize..];
                column[0] + level.fract() * (column[1] - column[0])
            };
            at(step as usize) + step.fract() * (at(step as usize + 1) - at(step as usize)) - at(MIDDLE)
        };
        1e3 * step_km * (0..POINTS).map(extra_m3).sum::<f64>()
    }
}
