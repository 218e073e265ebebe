//! A radar result as the pictures need it.

use std::ops::Range;
use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::isr::data::Status;

/// A value with less than this share from the data is mere prior.
const LEAST_DATA_SHARE: f64 = 0.3;

pub(super) struct Results {
    pub file: Netcdf,
    pub steps: usize,
    pub beams: usize,
    pub gates: usize,
    pub ends_utc_s: Vec<f64>,
}

impl Results {
    pub fn open(path: &Path) -> Result<Self> {
        let file = Netcdf::open(path)?;
        let [steps, beams, gates] = file.shape("ne")?[..] else {
            return Err(Error::input("`ne` is not by time, beam and gate"));
        };
        let ends_utc_s = file.values("time")?;
        ensure!(ends_utc_s.len() == steps && steps * beams * gates > 0, "its variables differ in shape");
        Ok(Self { file, steps, beams, gates, ends_utc_s })
    }

    /// A variable by time, or one that lacks that axis repeated for each step. `second` picks along the next axis, and
    /// there must be `inner` values for each of its indices. NaN if the result has no such variable.
    pub fn values(&self, name: &str, steps: Range<usize>, second: Range<usize>, inner: usize) -> Result<Vec<f64>> {
        let count = steps.len() * second.len() * inner;
        let values = match self.file.dimension_names(name) {
            Err(_) => vec![f64::NAN; count],
            Ok(names) if names.first().is_some_and(|name| name == "time") => self.file.slab(name, &[steps, second])?,
            Ok(_) => self.file.slab(name, &[second])?.repeat(steps.len()),
        };
        ensure!(values.len() == count, "its variables differ in shape");
        Ok(values)
    }

    /// A plasma parameter, with NaN where it is flagged, fixed or mere prior.
    pub fn measured(&self, name: &str, steps: Range<usize>, beams: Range<usize>) -> Result<Vec<f64>> {
        let of = |name: &str| self.values(name, steps.clone(), beams.clone(), self.gates);
        let (sd, share, status) = (of(&format!("{name}_sd"))?, of(&format!("{name}_data_share"))?, of("status")?);
        let is_shown = |k: usize| {
            sd[k] > 0.0
                && (share[k].is_nan() || share[k] >= LEAST_DATA_SHARE)
                && status[k] == f64::from(Status::Good as u8)
        };
        Ok(of(name)?.into_iter().enumerate().map(|(k, value)| if is_shown(k) { value } else { f64::NAN }).collect())
    }

    /// The site, experiment and method, as far as they are known.
    pub fn origin(&self) -> String {
        let settings = self.file.text("settings").and_then(|text| crate::formats::config::parse(&text).ok());
        let method = settings.and_then(|settings| Some(settings.get("method")?.as_str()?.to_string()));
        let site = self.file.text("site_name").unwrap_or("Incoherent scatter".into());
        [Some(site), self.file.text("experiment_name"), method].into_iter().flatten().collect::<Vec<_>>().join("    ")
    }
}
