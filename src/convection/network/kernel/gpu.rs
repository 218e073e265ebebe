//! Drives `shaders/network.wgsl`.

use super::task::Covariance;
use crate::compute::gpu::Gpu;
use crate::compute::launch::{Launch, Shader};
use crate::error::Result;

pub(super) fn columns(gpu: &Gpu, task: &Covariance, wanted: &[usize]) -> Result<Vec<Vec<f32>>> {
    let job = |&own: &usize| -> Vec<f32> {
        let pairs = task.loadings[own].iter().flatten().flat_map(|&(column, weight)| [column as f32, weight]);
        [own as f32].into_iter().chain(task.loadings[own].iter().map(|group| group.len() as f32)).chain(pairs).collect()
    };
    let jobs: Vec<Vec<f32>> = wanted.iter().map(job).collect();
    let job_words = jobs.iter().map(Vec::len).max().unwrap_or(1);
    let header = [task.count as f32, task.stride as f32, task.radar_rate, 0.0];
    let records = gpu.run(Launch {
        shader: Shader {
            name: "network",
            sources: &[include_str!("../../../../shaders/network.wgsl")],
            constants: Vec::new(),
        },
        tables: vec![gpu.upload(&[task.terms.as_flattened().as_flattened(), &header, &task.columns].concat())?],
        passes: vec!["main"],
        jobs: jobs.into_iter().flat_map(|job| job.into_iter().chain(std::iter::repeat(0.0)).take(job_words)).collect(),
        job_words,
        scratch_words: 0,
        output_words: task.count,
    })?;
    Ok(records.iter().zip(wanted).map(|(record, &own)| record[own..].to_vec()).collect())
}
