//! What the benchmark ran on, and the most arithmetic that one core can do.

use std::hint::black_box;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::Target;
use crate::compute::adapter;
use crate::compute::simd::{self, Simd, SimdBase, SimdFloat, splat, vectorised};

#[derive(Clone, Serialize)]
pub(super) struct Adapter {
    pub name: String,
    pub driver: String,
    pub software: bool,
    pub timestamps: bool,
}

#[derive(Serialize)]
pub(super) struct Hardware {
    pub processor: String,
    pub threads: usize,
    pub simd: &'static str,
    /// Of one core, in f32. That in f64 is half of it.
    pub peak_gflops: f64,
    pub adapters: Vec<Adapter>,
}

impl Adapter {
    pub fn of(adapter: &wgpu::Adapter) -> Self {
        let info = adapter.get_info();
        Self {
            name: adapter::describe(&info),
            driver: format!("{} {}", info.driver, info.driver_info),
            software: adapter::is_software(&info),
            timestamps: adapter.features().contains(wgpu::Features::TIMESTAMP_QUERY),
        }
    }
}

/// Enough independent multiply-adds to keep every unit busy. Returns the count of operations.
#[inline(always)]
fn multiply_adds<S: Simd>(simd: S) -> usize {
    const ROUNDS: usize = 1 << 17;
    let (factor, term) = (splat(simd, black_box(0.5)), splat(simd, black_box(1.0)));
    let mut sums = black_box([term; 12]);
    for _ in 0..ROUNDS {
        for sum in &mut sums {
            *sum = sum.mul_add(factor, term);
        }
    }
    2 * ROUNDS * black_box(sums).len() * S::f32s::LEN
}

fn processor() -> String {
    let linux = || {
        let text = std::fs::read_to_string("/proc/cpuinfo").ok()?;
        Some(text.lines().find(|line| line.starts_with("model name"))?.split_once(':')?.1.trim().to_string())
    };
    let mac = || {
        let output = std::process::Command::new("sysctl").args(["-n", "machdep.cpu.brand_string"]).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_string())
    };
    linux()
        .or_else(|| std::env::var("PROCESSOR_IDENTIFIER").ok())
        .or_else(mac)
        .unwrap_or_else(|| std::env::consts::ARCH.into())
}

impl Hardware {
    pub fn measure(targets: &[Target], duration: Duration) -> Self {
        let (started, mut peak_gflops) = (Instant::now(), 0.0);
        while peak_gflops == 0.0 || started.elapsed() < duration {
            let lap = Instant::now();
            let operations = vectorised!(simd => multiply_adds(simd));
            peak_gflops = f64::max(peak_gflops, 1e-9 * operations as f64 / lap.elapsed().as_secs_f64());
        }
        let adapters = targets.iter().filter_map(|target| target.adapter.clone()).collect();
        Self {
            processor: processor(),
            threads: rayon::current_num_threads(),
            simd: simd::name(),
            peak_gflops,
            adapters,
        }
    }
}
