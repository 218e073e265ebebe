//! A case with a known answer, which a device must get right before it is trusted with any other.

use super::gpu::Gpu;
use super::launch::{Launch, MARQUARDT, Shader};
use crate::error::{Error, Result};

/// `Options` in the solver's shader: 30 steps, to a tolerance of 1e-4.
const OPTIONS: [f32; 8] = [30.0, 1.0, 1e-4, 0.0, 0.0, 0.0, 0.0, 0.0];

/// As [`Gpu::open`], for a device that gets the known case right.
pub(super) fn open(adapter: &wgpu::Adapter, metered: bool) -> Result<Gpu> {
    let gpu = Gpu::open(adapter, metered)?;
    check(&gpu)?;
    Ok(gpu)
}

fn check(gpu: &Gpu) -> Result<()> {
    let data: Vec<f32> = (0..8_u8).map(|t| 2.0 * (-0.5 * f32::from(t)).exp()).collect();
    let records = gpu.run(Launch {
        shader: Shader {
            name: "canary",
            sources: &[MARQUARDT, include_str!("../../shaders/canary.wgsl")],
            constants: Vec::new(),
        },
        tables: vec![gpu.upload(&OPTIONS)?],
        passes: vec!["main"],
        jobs: data.repeat(3),
        job_words: data.len(),
        scratch_words: 0,
        output_words: 2,
    })?;
    let expected = [2_f32.ln(), 0.5_f32.ln()];
    if records.iter().all(|found| found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-3)) {
        return Ok(());
    }
    Err(Error::device(format!("{} gets a known case wrong", gpu.name)))
}
