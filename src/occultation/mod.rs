//! Electron density profiles from GNSS radio occultations, by the 1D-Var of Culverwell, Healy and Elvidge (2024).
//!
//! ```
//! use heaviside::Backend;
//! use heaviside::occultation::{Observable, Occultation, Settings, retrieve};
//!
//! // The TEC below a 550 km orbit through a Chapman layer of 1e12 m^-3 at 300 km, summed in steps of 1 km.
//! let density = |height: f64| {
//!     let u = (height - 300.0) / 50.0;
//!     1e12 * (0.5 * (1.0 - u - (-u).exp())).exp()
//! };
//! let tec = |height: f64| {
//!     let (impact, orbit) = (6371.0 + height, 6371.0_f64 + 550.0);
//!     let step = (orbit * orbit - impact * impact).sqrt() / 2000.0;
//!     (0..2000).map(|i| 2e-13 * step * density(impact.hypot((f64::from(i) + 0.5) * step) - 6371.0)).sum()
//! };
//! let heights: Vec<f64> = (75..270).map(|i| 2.0 * f64::from(i)).collect();
//! let values = heights.iter().map(|&height| tec(height)).collect();
//! let occultation = Occultation::new("example", Observable::CalibratedTec, 550.0, heights, values);
//!
//! let profiles = retrieve(&[occultation], &Settings::default(), &Backend::cpu())?;
//! assert!((profiles[0].nmf2_m3 / 1e12 - 1.0).abs() < 0.02);
//! assert!((profiles[0].hmf2_km - 300.0).abs() < 5.0);
//! # Ok::<(), heaviside::Error>(())
//! ```

mod abel;
mod aid;
pub(crate) mod command;
mod deviation;
mod job;
pub(crate) mod kernel;
mod maps;
mod model;
mod observation;
mod operator;
mod pipeline;
mod plot;
mod problem;
mod profile;
mod read;
mod repeats;
pub(crate) mod schema;
mod settings;
pub(crate) mod simulate;
mod solve;
#[cfg(test)]
mod tests;
mod track;
mod write;

pub use model::Layer;
pub use observation::{Observable, Occultation};
pub use profile::Profile;
pub use settings::{Aid, Deviations, ErrorModel, Loss, Settings, Start, Topside};

use crate::{Backend, Error};

/// Retrieves one profile for each occultation, in order, on the current rayon pool. A fit that fails is a flagged
/// profile, not an error. With an [`Aid`] the occultations serve one another, so pass a whole day at a time; IONEX maps
/// belong to the command, and [`Aid::Ionex`] acts here as [`Aid::Profiles`].
///
/// # Errors
/// If the settings are out of range, if an occultation is malformed (the message names it), or if a GPU fails and the
/// back end may not fall back.
pub fn retrieve(occultations: &[Occultation], settings: &Settings, backend: &Backend) -> Result<Vec<Profile>, Error> {
    settings.check()?;
    let prepare = |occultation: &Occultation| {
        problem::Problem::new(occultation, settings).map_err(|error| error.within(&occultation.id))
    };
    let (problems, run) =
        (occultations.iter().map(prepare).collect::<Result<Vec<_>, _>>()?, kernel::Run::new(settings));
    solve::finish(solve::fit(problems, &run, backend)?, &run, &[], backend)
}
