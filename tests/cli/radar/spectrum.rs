//! The ion line, from the susceptibilities and free fluctuations of Maxwellian species with BGK collisions (Sheffield
//! et al., "Plasma Scattering of Electromagnetic Radiation", chapter 5).

use std::f64::consts::{PI, TAU};

use errorfunctions::ComplexErrorFunctions;
use num_complex::Complex64;

use super::Plasma;

const BOLTZMANN: f64 = 1.380_649e-23;
const AMU_KG: f64 = 1.660_539_07e-27;
const ELECTRON_KG: f64 = 9.109_383_7e-31;

/// The elementary charge squared, over the permittivity.
const COUPLING: f64 = 2.899_159_0e-27;

const FREQUENCIES: usize = 200;

struct Species {
    density_m3: f64,
    temperature_k: f64,
    mass_kg: f64,
    collision_hz: f64,
}

impl Species {
    /// Its susceptibility, and the spectrum of its density if it had no charge.
    fn response(&self, k: f64, omega: f64) -> (Complex64, f64) {
        let thermal = k * (2.0 * BOLTZMANN * self.temperature_k / self.mass_kg).sqrt();
        let zeta = Complex64::new(omega, self.collision_hz) / thermal;
        let z = Complex64::I * PI.sqrt() * zeta.w();
        let damping = 1.0 + Complex64::I * self.collision_hz / thermal * z;
        let screening = self.density_m3 * COUPLING / (BOLTZMANN * self.temperature_k * k * k);
        (screening * (1.0 + zeta * z) / damping, 2.0 * self.density_m3 * (z / damping).im / thermal)
    }
}

/// The autocorrelation of backscatter, in m^-3, at `count` lags from zero that are `step_s` apart. The spectrum is cut
/// at `band_hz` to either side.
pub fn autocorrelation(
    plasma: Plasma,
    collision_hz: f64,
    radar_hz: f64,
    band_hz: f64,
    step_s: f64,
    count: usize,
) -> Vec<Complex64> {
    let k = 2.0 * TAU * radar_hz / 299_792_458.0;
    let electrons =
        Species { density_m3: plasma.ne_m3, temperature_k: plasma.te_k, mass_kg: ELECTRON_KG, collision_hz: 0.0 };
    let ions = [(30.5, 1.0 - plasma.o_fraction), (16.0, plasma.o_fraction)].map(|(amu, share): (f64, f64)| Species {
        density_m3: share * plasma.ne_m3,
        temperature_k: plasma.ti_k,
        mass_kg: amu * AMU_KG,
        collision_hz: collision_hz * (30.5 / amu).sqrt(),
    });
    let width_hz = band_hz / FREQUENCIES as f64;
    let mut at_rest = vec![0.0; count];
    for index in 0..FREQUENCIES {
        let omega = TAU * (index as f64 + 0.5) * width_hz;
        let (chi_e, free_e) = electrons.response(k, omega);
        let [(chi_m, free_m), (chi_o, free_o)] = ions.each_ref().map(|ion| ion.response(k, omega));
        let chi_i = chi_m + chi_o;
        let density = ((1.0 + chi_i).norm_sqr() * free_e + chi_e.norm_sqr() * (free_m + free_o))
            / (1.0 + chi_e + chi_i).norm_sqr();
        // The spectrum of plasma at rest is even.
        let turn = Complex64::cis(omega * step_s);
        let mut phasor = Complex64::from(2.0 * density * width_hz);
        for sum in &mut at_rest {
            *sum += phasor.re;
            phasor *= turn;
        }
    }
    let drifting = |(lag, value): (usize, f64)| value * Complex64::cis(-k * plasma.away_m_s * step_s * lag as f64);
    at_rest.into_iter().enumerate().map(drifting).collect()
}
