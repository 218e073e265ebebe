//! Drives `shaders/basis.wgsl`.

use super::window::{Filled, SIDE, Window};
use crate::compute::gpu::Gpu;
use crate::compute::launch::{Launch, Shader};
use crate::error::Result;

/// The windows of a workgroup, and the most of a launch.
const GROUP: usize = 10;
const LAUNCH: usize = GROUP << 15;

pub(super) fn fill(gpu: &Gpu, windows: &[Window]) -> Result<Vec<Filled>> {
    let mut filled = Vec::with_capacity(windows.len() + GROUP);
    for windows in windows.chunks(LAUNCH) {
        let words = |&Window { offset: [x, y], value, along: [along_x, along_y] }: &Window| {
            [x, y, along_x, along_y, value].map(|word| word as f32)
        };
        let mut jobs: Vec<f32> = windows.iter().flat_map(words).collect();
        jobs.resize(jobs.len().next_multiple_of(5 * GROUP), 0.0);
        let records = gpu.run(Launch {
            shader: Shader {
                name: "basis",
                sources: &[include_str!("../../../../shaders/basis.wgsl")],
                constants: vec![("SIDE", SIDE), ("N_WINDOWS", GROUP)],
            },
            tables: Vec::new(),
            passes: vec!["main"],
            jobs,
            job_words: 5 * GROUP,
            scratch_words: 0,
            output_words: GROUP * SIDE * SIDE,
        })?;
        filled.extend(
            records
                .iter()
                .flat_map(|record| record.as_chunks::<{ SIDE * SIDE }>().0)
                .map(|window| window.map(f64::from)),
        );
    }
    filled.truncate(windows.len());
    Ok(filled)
}
