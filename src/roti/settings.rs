//! The settings of ROT and ROTI.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};

/// Settings of ROT and ROTI. The fields are the keys of a settings file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// Samples under this elevation are left out. Those with no elevation are kept, and flagged.
    pub elevation_mask_deg: f64,
    /// The span of classic ROTI and of the rms of the MAP estimate.
    pub window_s: f64,
    /// Faster data are thinned to this interval; 0 keeps every sample.
    pub interval_s: f64,
    /// The systems to use, by their RINEX letters.
    pub systems: String,
    /// The height of the pierce points.
    pub shell_height_km: f64,
    /// A larger step of the Melbourne-Wubbena combination is a cycle slip.
    pub slip_cycles: f64,
    /// A larger step of TEC in 30 s is a cycle slip.
    pub slip_tecu: f64,
    /// z of the paper as a time: the moving average reaches this far each way.
    pub trend_reach_s: f64,
    /// sigma of the paper: the noise of one TEC sample.
    pub sigma_tecu: f64,
    /// mu of the paper, in (min/TECU)^2. The MAP estimate of ROTI is never under `1 / sqrt(2 mu)`.
    pub mu: f64,
    /// The most iterations of the MAP estimate.
    pub max_iterations: usize,
    /// The iteration stops when no ROT changes by this much.
    pub tolerance_tecu_min: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            elevation_mask_deg: 20.0,
            window_s: 300.0,
            interval_s: 30.0,
            systems: "GRECJ".into(),
            shell_height_km: 350.0,
            slip_cycles: 4.0,
            slip_tecu: 20.0,
            trend_reach_s: 150.0,
            sigma_tecu: 0.02,
            mu: 200.0,
            max_iterations: 20,
            tolerance_tecu_min: 1e-4,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<()> {
        for (key, value, low, high) in [
            ("elevation_mask_deg", self.elevation_mask_deg, -90.0, 90.0),
            ("window_s", self.window_s, 0.1, 86_400.0),
            ("interval_s", self.interval_s, 0.0, 600.0),
            ("shell_height_km", self.shell_height_km, 50.0, 2000.0),
            ("slip_cycles", self.slip_cycles, 0.1, f64::INFINITY),
            ("slip_tecu", self.slip_tecu, 0.1, f64::INFINITY),
            ("trend_reach_s", self.trend_reach_s, 0.01, 86_400.0),
            ("sigma_tecu", self.sigma_tecu, 1e-6, 1e3),
            ("mu", self.mu, 1e-6, 1e9),
            ("max_iterations", self.max_iterations as f64, 1.0, 1e4),
            ("tolerance_tecu_min", self.tolerance_tecu_min, 0.0, 1e3),
        ] {
            require!((low..=high).contains(&value), "{key} is {value}; it must be {low} to {high}");
        }
        require!(
            self.window_s >= 2.0 * self.interval_s,
            "window_s must hold at least two steps of interval_s ({})",
            self.interval_s
        );
        require!(
            !self.systems.is_empty()
                && self.systems.chars().all(|letter| "GRECJ".contains(letter.to_ascii_uppercase())),
            "systems must be letters among G, R, E, C and J"
        );
        Ok(())
    }

    pub(super) fn wants(&self, system: u8) -> bool {
        self.systems.bytes().any(|letter| letter.eq_ignore_ascii_case(&system))
    }

    /// q: above 0.87 the MAP estimate may have several minima.
    pub(super) fn convexity(&self, step_s: f64) -> f64 {
        self.sigma_tecu * self.mu.sqrt() * 60.0 / step_s
    }
}
