//! The settings of the fits. Arrays of five are in the order Ne (m^-3), Ti (K), Te/Ti, velocity (m/s), O+ fraction.

use serde::{Deserialize, Serialize};

use super::geometry::is_site;
use crate::error::{Result, require};
use crate::formats::config::keyword_enum;

/// Which estimator runs on the spectrum kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// The paper's filter: correlation priors in range, a random walk in time, and the RTS smoother.
    Bafim,
    /// An iterated Kalman filter and smoother on the whole profile, whose error bars hold.
    Joint,
    /// An independent fit of each gate.
    Gated,
}
keyword_enum!(Estimator { Bafim => "bafim", Joint => "joint", Gated => "gated" });

/// Settings of the fits. The fields are the keys of a settings file.
///
/// Arrays of five are in the order Ne (m^-3), Ti (K), Te/Ti, velocity (m/s) and O+ fraction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The estimator.
    pub method: Estimator,
    /// Steps are averaged into periods of this length before the fit; 0 fits each step.
    pub integrate_s: f64,
    /// Below this altitude a parameter is fixed at the background.
    pub min_altitude_km: [f64; 5],
    /// Above this altitude a parameter is fixed at the background.
    pub max_altitude_km: [f64; 5],
    /// The masses of the molecular ions, O+ and the light ions.
    pub ion_masses_amu: [f64; 3],
    /// A longer gap restarts the filter.
    pub restart_gap_s: f64,
    /// A gate whose lags depart from their running median by this many deviations of chi^2 is a hard-target echo.
    pub echo_sigma: f64,
    /// A fit with a larger chi^2 a point has failed.
    pub max_chi2: f64,
    /// Steps after which a fit counts as not converged.
    pub max_iterations: usize,
    /// The memory that the smoother may hold. A run that needs more is smoothed in overlapping parts.
    pub smoother_memory_mb: f64,
    /// F10.7 for the built-in background; 0 takes the 81-day mean that was observed.
    pub solar_flux_sfu: f64,
    /// The radar's latitude, longitude and height in km, for input that does not give them; or empty.
    pub site: Vec<f64>,
    /// Settings of [`Estimator::Bafim`].
    pub bafim: BafimSettings,
    /// Settings of [`Estimator::Joint`].
    pub joint: JointSettings,
    /// Settings of [`Estimator::Gated`].
    pub gated: GatedSettings,
    /// Settings of the vector velocities that the command resolves where beams cross.
    pub flow: FlowSettings,
}

/// Velocities are across the magnetic field to the east and the north, and along it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FlowSettings {
    /// The prior's deviations about no flow.
    pub prior_sd_m_s: [f64; 3],
    /// That along the field for a radar with one site, whose beams can hardly tell it from the others.
    pub band_parallel_sd_m_s: f64,
    /// The width of such a radar's bands of magnetic latitude.
    pub band_km: f64,
    /// Its gates between these altitudes enter the bands. No electric field is given under the first.
    pub altitude_km: [f64; 2],
}

impl Default for FlowSettings {
    fn default() -> Self {
        Self {
            prior_sd_m_s: [3000.0, 3000.0, 300.0],
            band_parallel_sd_m_s: 15.0,
            band_km: 55.0,
            altitude_km: [160.0, 450.0],
        }
    }
}

/// A parameter with neither process noise nor a first deviation is fixed at the background.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BafimSettings {
    /// s^h of eq. 34: the correlation length in scale heights.
    pub length_scale_heights: [f64; 5],
    /// s^t of eq. 35: the random walk in a second.
    pub process_noise: [f64; 5],
    /// The deviation from the background at the start, beyond one step's process noise.
    pub first_sd: [f64; 5],
}

/// A parameter with neither process noise nor a first deviation is fixed at the background.
///
/// Ne, Ti and Te/Ti move in proportion to themselves. Their deviations are those of a plasma of 2e11 m^-3 (7e10 at the
/// start), 1000 K and a ratio of 2.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct JointSettings {
    /// The Matern 3/2 correlation length in scale heights.
    pub length_scale_heights: [f64; 5],
    /// The random walk in a second, while the data do not jump.
    pub process_noise: [f64; 5],
    /// The deviation from the background at the start.
    pub first_sd: [f64; 5],
    /// The centre and width of the Gaussian that tapers the O+ fraction's deviations.
    pub composition_taper_km: [f64; 2],
}

/// A parameter with no deviation is fixed at the background.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct GatedSettings {
    /// The deviation from the background. The defaults are so wide that they only keep hopeless fits finite.
    pub prior_sd: [f64; 5],
}

impl Default for Settings {
    fn default() -> Self {
        const ALL: f64 = f64::INFINITY;
        Self {
            method: Estimator::Bafim,
            integrate_s: 0.0,
            min_altitude_km: [0.0, 80.0, 103.0, 80.0, 150.0],
            max_altitude_km: [ALL, ALL, ALL, ALL, 320.0],
            ion_masses_amu: [30.5, 16.0, 1.0],
            restart_gap_s: 600.0,
            echo_sigma: 6.0,
            max_chi2: 10.0,
            max_iterations: 100,
            smoother_memory_mb: 1000.0,
            solar_flux_sfu: 0.0,
            site: Vec::new(),
            flow: FlowSettings::default(),
            bafim: BafimSettings::default(),
            joint: JointSettings::default(),
            gated: GatedSettings::default(),
        }
    }
}

impl Default for BafimSettings {
    fn default() -> Self {
        Self {
            length_scale_heights: [0.05, 0.05, 0.05, 0.05, 0.2],
            process_noise: [4e9, 10.0, 0.02, 5.0, 0.0],
            first_sd: [1e11, 150.0, 0.4, 100.0, 0.0],
        }
    }
}

impl Default for JointSettings {
    fn default() -> Self {
        Self {
            length_scale_heights: [1.0, 2.0, 2.0, 2.0, 2.0],
            process_noise: [2e9, 5.0, 0.01, 2.5, 0.0],
            first_sd: [1e11, 200.0, 0.5, 100.0, 0.0],
            composition_taper_km: [200.0, 35.0],
        }
    }
}

impl Default for GatedSettings {
    fn default() -> Self {
        Self { prior_sd: [1e13, 2e4, 50.0, 1e4, 0.0] }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<()> {
        let Self { bafim, joint, gated, .. } = self;
        for (key, values) in [
            ("integrate_s", &[self.integrate_s][..]),
            ("bafim.length_scale_heights", &bafim.length_scale_heights),
            ("bafim.process_noise", &bafim.process_noise),
            ("bafim.first_sd", &bafim.first_sd),
            ("joint.length_scale_heights", &joint.length_scale_heights),
            ("joint.process_noise", &joint.process_noise),
            ("joint.first_sd", &joint.first_sd),
            ("gated.prior_sd", &gated.prior_sd),
        ] {
            require!(values.iter().all(|value| (0.0..=1e15).contains(value)), "{key} must be finite and not negative");
        }
        for (key, value) in [
            ("restart_gap_s", self.restart_gap_s),
            ("echo_sigma", self.echo_sigma),
            ("max_chi2", self.max_chi2),
            ("smoother_memory_mb", self.smoother_memory_mb),
            ("the width in joint.composition_taper_km", joint.composition_taper_km[1]),
        ] {
            require!(value > 0.0, "{key} must be positive");
        }
        require!(joint.composition_taper_km[0].is_finite(), "the centre in joint.composition_taper_km must be finite");
        let FlowSettings { prior_sd_m_s, band_parallel_sd_m_s, band_km, altitude_km } = &self.flow;
        require!(
            prior_sd_m_s.iter().chain([band_parallel_sd_m_s]).all(|sd| (1e-3..=1e6).contains(sd)),
            "the deviations in flow must be 0.001 to 1e6 m/s"
        );
        require!((1.0..=1e4).contains(band_km), "flow.band_km must be 1 to 10000");
        require!(altitude_km[0] < altitude_km[1], "flow.altitude_km must ascend");
        require!(
            self.solar_flux_sfu == 0.0 || (50.0..=400.0).contains(&self.solar_flux_sfu),
            "solar_flux_sfu must be 50 to 400, or 0"
        );
        require!(
            self.site.is_empty() || self.site[..].try_into().is_ok_and(is_site),
            "site must be [latitude, longitude, height in km]"
        );
        let mut windows = self.min_altitude_km.iter().zip(self.max_altitude_km);
        require!(windows.all(|(low, high)| *low <= high), "min_altitude_km must not be above max_altitude_km");
        require!(
            self.ion_masses_amu.iter().all(|mass| (1.0..=200.0).contains(mass)),
            "ion_masses_amu must be 1 to 200"
        );
        require!((1..=10_000).contains(&self.max_iterations), "max_iterations must be 1 to 10000");
        Ok(())
    }

    /// Whether the estimator fits a parameter at an altitude.
    pub(super) fn is_free(&self, parameter: usize, altitude_km: f64) -> bool {
        let freedom = match self.method {
            Estimator::Bafim => self.bafim.process_noise[parameter] + self.bafim.first_sd[parameter],
            Estimator::Joint => self.joint.process_noise[parameter] + self.joint.first_sd[parameter],
            Estimator::Gated => self.gated.prior_sd[parameter],
        };
        freedom > 0.0 && (self.min_altitude_km[parameter]..=self.max_altitude_km[parameter]).contains(&altitude_km)
    }
}
