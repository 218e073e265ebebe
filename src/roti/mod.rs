//! The rate of TEC (ROT) and its index (ROTI), classic and by the Bayesian estimate of Bires et al. (2016).
//!
//! ```
//! use heaviside::roti::{Sample, Settings, analyse};
//!
//! // An hour of steadily rising TEC, with ripples in its second half.
//! let tec = |i: u32| 20.0 + 0.1 * f64::from(i) + if i > 60 { (1.3 * f64::from(i)).sin() } else { 0.0 };
//! let link: Vec<Sample> = (0..120).map(|i| Sample::new(30.0 * f64::from(i), tec(i))).collect();
//!
//! let rows = &analyse(&[link], &Settings::default())?[0];
//! assert!((rows[30].rot - 0.2).abs() < 1e-9 && rows[30].roti_map_rms < 0.01);
//! assert!(rows[100].roti > 1.0 && rows[100].roti_map_rms > 1.0);
//! # Ok::<(), heaviside::Error>(())
//! ```

mod arcs;
mod chain;
pub(crate) mod command;
mod data;
mod export;
mod job;
mod model;
mod orbit_files;
mod plan;
mod plot;
mod read;
pub(crate) mod receiver;
mod schema;
mod settings;
pub(crate) mod simulate;
mod sky;
#[cfg(test)]
mod tests;
mod thin;
mod write;

use rayon::prelude::*;

pub use data::{Index, Sample};
pub use settings::Settings;

/// Thins, masks and cuts each link (one satellite as one station saw it), and gives a row for each sample that is left.
/// Samples may be in any order; those without a time or a TEC are left out. It runs on the current rayon pool.
///
/// # Errors
/// If the settings are out of range.
pub fn analyse(links: &[Vec<Sample>], settings: &Settings) -> Result<Vec<Vec<Index>>, crate::Error> {
    settings.check()?;
    Ok(links
        .par_iter()
        .map(|link| model::indices(thin::thinned(link.clone(), settings.interval_s, 0.0), settings))
        .collect())
}
