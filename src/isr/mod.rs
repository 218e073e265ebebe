//! Plasma parameters from incoherent scatter lag profiles, by the Bayesian filtering of Virtanen et al. (2021).
//!
//! ```
//! use heaviside::Backend;
//! use heaviside::isr::{Estimator, LagProfiles, Settings, Status, fit};
//! use ndarray::{Array3, Array4};
//!
//! // One gate at 300 km, seen at 500 MHz. The lags of a damped wave are turned by a drift of 100 m/s away.
//! let lags: Vec<f64> = (1..=24).map(|lag| 20e-6 * f64::from(lag)).collect();
//! let part = |phase: fn(f64) -> f64| {
//!     Array4::from_shape_fn((1, 1, 1, 24), |(.., lag)| {
//!         let (wave, damping, drift) = (36e3 * lags[lag], 9e3 * lags[lag], -20.96 * 100.0 * lags[lag]);
//!         (5e10 * (-damping).exp() * (wave.cos() + 0.25 * wave.sin()) * phase(drift)) as f32
//!     })
//! };
//! let mut run = LagProfiles::default();
//! (run.acf_re, run.acf_im) = (part(f64::cos), part(f64::sin));
//! (run.var_re, run.var_im) = (Array4::from_elem((1, 1, 1, 1), 4e18), Array4::from_elem((1, 1, 1, 1), 4e18));
//! (run.radar_frequency_hz, run.time_utc_s, run.lag_s) = (500e6, vec![1.7e9], lags);
//! run.altitude_km = Array3::from_elem((1, 1, 1), 300.0);
//!
//! let mut settings = Settings::default();
//! settings.method = Estimator::Gated;
//! let result = fit(&run, &settings, &Backend::cpu())?;
//! assert_eq!(result.status[(0, 0, 0)], Status::Good);
//! assert!((result.smoothed.velocity_m_s.value[(0, 0, 0)] - 100.0).abs() < 1.0);
//! # Ok::<(), heaviside::Error>(())
//! ```

mod background;
mod check;
pub(crate) mod command;
mod data;
mod engine;
mod estimate;
mod export;
mod flow;
mod frame;
mod geometry;
mod integrate;
mod job;
pub(crate) mod kernel;
mod plan;
mod plasma;
mod plot;
mod read;
pub(crate) mod schema;
mod screen;
mod settings;
pub(crate) mod simulate;
#[cfg(test)]
mod tests;
mod write;

pub use data::{Adaptation, Field, Flow, GateConditions, LagProfiles, Operation, Parameters, Plasma, Status};
pub use settings::{BafimSettings, Estimator, FlowSettings, GatedSettings, JointSettings, Settings};

use crate::{Backend, Error};

/// Fits one run on the current rayon pool. A fit that fails is a [`Status`], not an error. The whole run is smoothed
/// at once, whatever [`Settings::smoother_memory_mb`] says.
///
/// # Errors
/// If the settings are out of range, if the arrays do not agree or are not in the documented units, or if a GPU fails
/// and the back end may not fall back.
pub fn fit(run: &LagProfiles, settings: &Settings, backend: &Backend) -> Result<Parameters, Error> {
    settings.check()?;
    let settings = Settings { smoother_memory_mb: f64::INFINITY, ..settings.clone() };
    let durations_s = vec![frame::typical_step_s(&run.time_utc_s); run.time_utc_s.len()];
    let mut result = None;
    engine::run(
        &mut [Ok(engine::Piece { profiles: run.clone(), durations_s })].into_iter(),
        None,
        &settings,
        backend,
        &mut |parameters, _| {
            result = Some(parameters);
            Ok(())
        },
    )?;
    result.ok_or_else(|| Error::input("there are no lag profiles"))
}
