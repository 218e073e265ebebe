//! The state of a gate, and the scales of its spectrum.

use std::f64::consts::PI;

use super::geometry::Place;
use crate::earth::LIGHT_M_S;

pub(super) const BOLTZMANN: f64 = 1.380_649e-23;
const CHARGE_C: f64 = 1.602_176_634e-19;
const PERMITTIVITY: f64 = 8.854_187_812_8e-12;
const ELECTRON_KG: f64 = 9.109_383_701_5e-31;
const AMU_KG: f64 = 1.660_539_066_60e-27;

/// The Earth's radius by GUISDAP's convention, which gate altitudes follow.
pub(super) const EARTH_KM: f64 = 6372.0;

/// The unit of densities and of lag profiles inside the fits.
pub(super) const DENSITY_UNIT_M3: f64 = 1e11;

/// Ne (in [`DENSITY_UNIT_M3`]), Ti (K), Te/Ti, velocity (m/s, away) and O+ fraction.
pub(super) type State = [f64; 5];
pub(super) const NE: usize = 0;
pub(super) const TI: usize = 1;
pub(super) const RATIO: usize = 2;
pub(super) const VELOCITY: usize = 3;
pub(super) const OXYGEN: usize = 4;

/// Five values in SI units, as a [`State`].
pub(super) fn to_state(mut si: [f64; 5]) -> State {
    si[NE] /= DENSITY_UNIT_M3;
    si
}

/// What is known of a gate before it is fitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Gate {
    /// NaN for a gate that only pads an array.
    pub altitude_km: f64,
    pub bragg_rad_m: f64,
    pub model: State,
    /// The share of light ions, which is never fitted. What is neither light nor O+ is molecular.
    pub h_fraction: f64,
    /// GUISDAP's single rate: that of the first mass.
    pub collision_hz: f64,
    /// Where the radar's position and pointing are known.
    pub place: Option<Place>,
}

pub(super) fn bragg_rad_m(radar_frequency_hz: f64, scattering_angle_deg: f64) -> f64 {
    4.0 * PI * radar_frequency_hz / LIGHT_M_S * (0.5 * scattering_angle_deg.to_radians()).sin()
}

/// How far a beam runs to a height, on a sphere.
pub(super) fn range_km(height_km: f64, elevation_deg: f64) -> f64 {
    let along_km = EARTH_KM * elevation_deg.to_radians().sin();
    (along_km * along_km + height_km * (height_km + 2.0 * EARTH_KM)).sqrt() - along_km
}

impl Gate {
    /// The plasma scale height of eq. 33, from the background.
    pub fn scale_height_km(&self, masses_amu: [f64; 3]) -> f64 {
        let mass_amu: f64 = self.fractions(&self.model).iter().zip(masses_amu).map(|(share, mass)| share * mass).sum();
        let gravity = 9.82 * (EARTH_KM / (EARTH_KM + self.altitude_km)).powi(2);
        1e-3 * BOLTZMANN * self.model[TI] * (1.0 + self.model[RATIO]) / (2.0 * mass_amu * AMU_KG * gravity)
    }

    fn fractions(&self, state: &State) -> [f64; 3] {
        [1.0 - state[OXYGEN] - self.h_fraction, state[OXYGEN], self.h_fraction]
    }

    /// (k h_e)^2, the Debye term.
    pub fn debye(&self, state: &State) -> f64 {
        self.bragg_rad_m.powi(2) * PERMITTIVITY * BOLTZMANN * state[TI] * state[RATIO]
            / (state[NE] * DENSITY_UNIT_M3 * CHARGE_C * CHARGE_C)
    }

    /// The numbers that the spectrum of a state depends on.
    pub fn scales(&self, state: &State, masses_amu: [f64; 3], fits_composition: bool) -> Scales<f64> {
        let slowness =
            |mass_kg: f64, temperature_k: f64| (mass_kg / (2.0 * BOLTZMANN * temperature_k)).sqrt() / self.bragg_rad_m;
        let [heavy, oxygen, light] = masses_amu.map(|mass| slowness(mass * AMU_KG, state[TI]));
        let fractions = self.fractions(state);
        Scales {
            ne: state[NE],
            ti: state[TI],
            ratio: state[RATIO],
            debye: self.debye(state),
            bragg_rad_m: self.bragg_rad_m,
            doppler_rad_s: self.bragg_rad_m * state[VELOCITY],
            collisions: self.collision_hz * heavy,
            slowness_s: [heavy, oxygen, light, slowness(ELECTRON_KG, state[TI] * state[RATIO])],
            fractions,
            present: std::array::from_fn(|ion| fractions[ion] > 1e-6 || (fits_composition && ion < 2)),
        }
    }
}

/// A state as the spectrum kernel takes it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scales<T> {
    pub ne: T,
    pub ti: T,
    pub ratio: T,
    pub debye: T,
    pub bragg_rad_m: T,
    pub doppler_rad_s: T,
    /// nu / (k v). GUISDAP's rule, nu proportional to 1 / sqrt(mass), makes it the same for every ion.
    pub collisions: T,
    /// 1 / (k v) of the three ions and of the electrons.
    pub slowness_s: [T; 4],
    pub fractions: [T; 3],
    /// The ions that need to be evaluated.
    pub present: [bool; 3],
}

impl Scales<f64> {
    #[inline(always)]
    pub fn map<T>(&self, convert: impl Fn(f64) -> T + Copy) -> Scales<T> {
        let ([a, b, c, d], [p, q, r]) = (self.slowness_s, self.fractions);
        Scales {
            ne: convert(self.ne),
            ti: convert(self.ti),
            ratio: convert(self.ratio),
            debye: convert(self.debye),
            bragg_rad_m: convert(self.bragg_rad_m),
            doppler_rad_s: convert(self.doppler_rad_s),
            collisions: convert(self.collisions),
            slowness_s: [convert(a), convert(b), convert(c), convert(d)],
            fractions: [convert(p), convert(q), convert(r)],
            present: self.present,
        }
    }
}
