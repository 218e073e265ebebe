//! Seeded random numbers for the simulators and the tests.

use rand::Rng;

pub(crate) struct Random(rand_pcg::Pcg64Mcg);

impl Random {
    /// An independent stream for each `(seed, item)`, so that items can be made in any order.
    pub fn new(seed: u64, item: u64) -> Self {
        Self(rand_pcg::Pcg64Mcg::new(xxhash_rust::xxh3::xxh3_128_with_seed(&item.to_le_bytes(), seed)))
    }

    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    /// Zero mean and unit variance.
    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }
}
