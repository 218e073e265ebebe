//! A checksum of each step of lag profiles, which tells a repeat from another radar's step of the same time.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use crate::isr::data::LagProfiles;

/// By the bits of the step's time.
#[derive(Default)]
pub(in crate::isr) struct Checksums(Mutex<HashMap<u64, i32>>);

impl Checksums {
    pub fn add(&self, profiles: &LagProfiles) {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for (utc_s, step) in profiles.time_utc_s.iter().zip(profiles.acf_re.outer_iter()) {
            let add = |sum: u32, value: &f32| sum.wrapping_add(if value.is_nan() { 0 } else { value.to_bits() });
            // Only positive, since netCDF's readers take one negative number for a missing value.
            known.insert(utc_s.to_bits(), (step.fold(0, add) & 0x7fff_ffff) as i32);
        }
    }

    /// Those of the steps that end at these times.
    pub fn at(&self, times_utc_s: &[f64]) -> Vec<i32> {
        let known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        times_utc_s.iter().map(|utc_s| known.get(&utc_s.to_bits()).copied().unwrap_or_default()).collect()
    }
}
