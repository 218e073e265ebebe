//! The built-in background for a time and place: NRLMSISE-00's neutrals, and a small neural fit to IRI-2020's plasma.
//!
//! `scripts/fit_iri.py` makes the fit, and has the same features.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use nrlmsise00::drivers::{Drivers, day_of_year};
use nrlmsise00::{Input, MagneticActivity};

use super::Model;
use crate::earth::dip::DipGrid;
use crate::earth::sun::zenith_cosine;
use crate::earth::time::{DAY_S, MJD_1970};

/// Eleven years, which stand for a solar cycle beyond the record.
const CYCLE_DAYS: f64 = 4018.0;

/// Layer by layer and unit by unit: the weights, and last the bias.
static LAYERS: LazyLock<Vec<Vec<Vec<f64>>>> = LazyLock::new(|| {
    let unit = |line: &str| line.split_whitespace().flat_map(str::parse).collect();
    let layer = |block: &str| block.lines().filter(|line| !line.starts_with('#')).map(unit).collect();
    include_str!("iri.txt").split("\n\n").map(layer).collect()
});

/// The state of the Sun and the season at one time.
#[derive(Clone, Copy)]
pub(in crate::isr) struct Climate {
    utc_s: f64,
    day_of_year: i32,
    flux_sfu: f64,
    ap: f64,
}

impl Climate {
    /// A `flux_sfu` of zero stands for the 81-day mean that was observed, or beyond the record that of a cycle before.
    pub fn new(utc_s: f64, flux_sfu: f64) -> Self {
        let (record, mjd) = (Drivers::embedded(), MJD_1970 + utc_s / DAY_S);
        let cycles = ((mjd - record.last_usable_day() as f64) / CYCLE_DAYS).ceil().max(0.0);
        let recorded_sfu = record.centered_flux(mjd - cycles * CYCLE_DAYS).unwrap_or(120.0);
        Self {
            utc_s,
            day_of_year: day_of_year(mjd),
            flux_sfu: if flux_sfu > 0.0 { flux_sfu } else { recorded_sfu },
            ap: record.day(mjd).map_or(7.0, |day| day.ap_daily),
        }
    }

    pub fn at(&self, (latitude_deg, longitude_deg): (f64, f64), altitude_km: f64) -> Model {
        let (Self { utc_s, day_of_year, flux_sfu, ap }, second) = (*self, self.utc_s.rem_euclid(DAY_S));
        let activity = MagneticActivity::Daily { ap };
        let input = Input::consistent(
            day_of_year,
            second,
            altitude_km,
            latitude_deg,
            longitude_deg,
            flux_sfu,
            flux_sfu,
            activity,
        );
        let air = nrlmsise00::Model::new().gtd7::<f64>(&input);

        let (height_km, northward) = (altitude_km.clamp(80.0, 2000.0), latitude_deg.to_radians().sin());
        let (season, hour_angle) =
            (TAU * f64::from(day_of_year + 10) / 365.25, PI * second / 43_200.0 + longitude_deg.to_radians());
        let sun = zenith_cosine(utc_s, latitude_deg, longitude_deg);
        let dip_rad = DipGrid::of(utc_s).at_deg(latitude_deg, longitude_deg).to_radians();
        let features = [
            (height_km / 350.0).ln(),
            ((height_km - 190.0) / 60.0).tanh(),
            ((height_km - 115.0) / 20.0).tanh(),
            2.0 * (air.temperature / 800.0).ln(),
            sun,
            (6.0 * sun + 1.0).tanh(),
            hour_angle.cos(),
            hour_angle.sin(),
            season.cos() * northward,
            season.cos(),
            season.sin() * northward,
            northward,
            2.0 * dip_rad.abs() - 1.5,
            (-(dip_rad / 0.3).powi(2)).exp(),
            2.0 * (flux_sfu.clamp(65.0, 230.0) / 120.0).ln(),
        ];
        let [density, ion_heating, electron_heating, molecular, light] = network(&features);
        // A trace of an ion changes no spectrum, and would only cost its evaluation.
        let [molecular, light] = [molecular, light].map(|logit| (0.502 * (2.0 * logit).tanh() + 0.5).clamp(0.0, 1.0));
        // In the E region all three temperatures are one.
        let free = |from_km: f64| ((height_km - from_km) / 30.0).clamp(0.0, 1.0);
        let ti_k = air.temperature * (free(150.0) * ion_heating).exp();
        [
            1e11 * density.exp(),
            ti_k,
            ti_k * (free(105.0) * electron_heating).exp(),
            (1.0 - molecular - light).max(0.0),
            light,
            // GUISDAP's rates.
            1.63e-16 * air.atomic_oxygen + 2.99e-16 * air.molecular_nitrogen + 4.28e-16 * air.molecular_oxygen,
        ]
    }
}

fn network(features: &[f64]) -> [f64; 5] {
    let mut values = features.to_vec();
    for (index, layer) in LAYERS.iter().enumerate() {
        let sum = |unit: &Vec<f64>| {
            unit.iter().zip(values.iter().chain(&[1.0])).map(|(weight, value)| weight * value).sum::<f64>()
        };
        values = layer.iter().map(sum).map(|sum| if index + 1 < LAYERS.len() { sum.tanh() } else { sum }).collect();
    }
    std::array::from_fn(|k| values[k])
}
