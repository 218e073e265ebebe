//! Maps of electric potential from line-of-sight drifts, by the multi-resolution Lattice Kriging of Wu and Lu (2022).
//!
//! ```
//! use heaviside::Backend;
//! use heaviside::convection::{Drift, Settings, Snapshot, map};
//!
//! // A ring of eastward flow at 70 degrees, seen along many azimuths.
//! let drift = |i: u32| {
//!     let (mlat, azimuth) = (60.0 + f64::from(i % 21), f64::from(i * 37 % 360));
//!     let east = 500.0 * (-((mlat - 70.0) / 6.0).powi(2)).exp();
//!     Drift::new(mlat, f64::from(i / 21) * 0.5, azimuth, east * azimuth.to_radians().sin(), 50.0)
//! };
//! let snapshot = Snapshot::new(1.7e9, true, (0..21 * 48).map(drift).collect());
//!
//! let settings = Settings::default();
//! let maps = map(&[snapshot], &settings, &Backend::cpu())?;
//! assert_eq!(settings.latitudes_deg()[20], 70.0);
//! assert!((maps[0].v_east_m_s[(20, 0)] - 500.0).abs() < 25.0);
//! # Ok::<(), heaviside::Error>(())
//! ```

pub(crate) mod command;
mod data;
mod drift;
mod geographic;
mod geometry;
mod harmonics;
mod job;
pub mod kriging;
mod network;
mod paper;
mod pattern;
mod plan;
mod plot;
mod read;
mod scene;
pub(crate) mod schema;
mod settings;
pub(crate) mod shelf;
mod simulate;
mod solve;
mod station;
#[cfg(test)]
mod tests;
mod track;
mod trial;
mod write;

pub use data::{Drift, FittedDrift, Map, Score, Snapshot, Status, Validation};
pub use settings::{Background, Lattice, Model, Settings};

use crate::error::ensure;
use crate::{Backend, Error};

/// Makes one map for each snapshot, in order, on the current rayon pool. A fit that fails is a [`Status`], not an error.
///
/// # Errors
/// If the settings or a drift are out of range, if a drift is in the other hemisphere, or if a GPU fails and the back
/// end may not fall back.
pub fn map(snapshots: &[Snapshot], settings: &Settings, backend: &Backend) -> Result<Vec<Map>, Error> {
    settings.check()?;
    for (index, snapshot) in snapshots.iter().enumerate() {
        ensure!(snapshot.time_utc_s.is_finite(), "snapshot {index} has no time");
        ensure!(
            snapshot.drifts.iter().all(|drift| (drift.mlat_deg < 0.0) != snapshot.north),
            "snapshot {index} has a drift in the other hemisphere"
        );
        snapshot
            .drifts
            .iter()
            .try_for_each(Drift::check)
            .map_err(|error| error.within(format_args!("snapshot {index}")))?;
    }
    solve::Mapper::new(settings, None, None, backend)?.maps(snapshots, &[], backend, &|| ())
}
