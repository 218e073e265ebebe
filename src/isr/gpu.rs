//! Buffers and dispatch for `shaders/isr.wgsl`.

use bytemuck::{Pod, Zeroable, cast_slice};

use super::grid::{GRIDS, Grids};
use super::kernel::{Job, NORMAL, Problem};
use crate::compute::gpu::{Constant, Gpu, Kernel, Shader};
use crate::error::Result;

/// `Job` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct DeviceJob {
    first_point: u32,
    grid_start: u32,
    n_nodes: u32,
    present_bits: u32,
    slowness_s: [f32; 4],
    fractions: [f32; 3],
    collisions: f32,
    ne: f32,
    ti: f32,
    ratio: f32,
    debye: f32,
    bragg_rad_m: f32,
    doppler_rad_s: f32,
    padding: [f32; 2],
}

/// The grids that a run has used so far, end to end. They stay on the device from step to step.
pub(super) struct DeviceGrids {
    starts: Vec<Option<u32>>,
    values: Vec<f32>,
    most_nodes: usize,
    uploaded: Option<Constant>,
}

/// The grids as one dispatch finds them.
pub(super) struct Provided {
    table: Constant,
    /// Of the largest. Workgroup memory is sized to it, so that more gates fit on a compute unit at once.
    most_nodes: usize,
    /// Where each job's starts.
    starts: Vec<u32>,
}

impl DeviceGrids {
    pub fn new() -> Self {
        Self { starts: vec![None; GRIDS], values: Vec::new(), most_nodes: 0, uploaded: None }
    }

    /// Makes sure that the device has the jobs' grids.
    pub fn provide(&mut self, gpu: &Gpu, grids: &Grids, jobs: &[Job]) -> Result<Provided> {
        let mut start = |job: &Job| {
            *self.starts[job.grid].get_or_insert_with(|| {
                let (grid, start) = (grids.get(job.grid), self.values.len() as u32);
                self.values.extend(grid.frequencies_rad_s.iter().chain(&grid.matrix));
                (self.uploaded, self.most_nodes) = (None, self.most_nodes.max(grid.frequencies_rad_s.len()));
                start
            })
        };
        let starts = jobs.iter().map(&mut start).collect();
        let uploaded = match self.uploaded.take() {
            Some(uploaded) => uploaded,
            None => gpu.upload(cast_slice(&self.values))?,
        };
        Ok(Provided { table: self.uploaded.insert(uploaded).clone(), most_nodes: self.most_nodes, starts })
    }
}

/// A range of a batch's problems on the device.
pub(super) struct Resident {
    pub problems: std::ops::Range<usize>,
    points: Constant,
    /// The kernel, and the grids that it is bound to.
    bound: Option<(Kernel, Constant)>,
}

impl Resident {
    pub fn new(gpu: &Gpu, all: &[Problem], problems: std::ops::Range<usize>) -> Result<Self> {
        let pairs = all[problems.clone()].iter().flat_map(|problem| problem.values.iter().zip(problem.weights));
        let points: Vec<[f32; 2]> = pairs.map(|(value, weight)| [*value, *weight]).collect();
        Ok(Self { problems, points: gpu.upload(cast_slice(&points))?, bound: None })
    }

    pub fn evaluate(
        &mut self,
        gpu: &Gpu,
        grids: &Grids,
        Provided { table, most_nodes, starts }: Provided,
        jobs: &[Job],
    ) -> Result<Vec<[f32; NORMAL]>> {
        let kernel = match self.bound.take() {
            Some((kernel, bound)) if bound == table => kernel,
            _ => {
                let constants = &[("N_LAGS", grids.stride), ("MAX_NODES", most_nodes)];
                let shader = Shader { name: "isr", source: include_str!("../../shaders/isr.wgsl"), constants };
                let count = self.problems.len();
                gpu.bind(&shader, &[&table, &self.points], count * size_of::<DeviceJob>() / 4, count * NORMAL)?
            }
        };
        let pack = |(job, grid_start): (&Job, u32)| {
            let scales = job.scales.map(|value| value as f32);
            DeviceJob {
                first_point: ((job.problem - self.problems.start) * 2 * grids.stride) as u32,
                grid_start,
                n_nodes: grids.get(job.grid).frequencies_rad_s.len() as u32,
                present_bits: scales
                    .present
                    .iter()
                    .zip([1, 2, 4])
                    .map(|(&present, bit)| u32::from(present) * bit)
                    .sum(),
                slowness_s: scales.slowness_s,
                fractions: scales.fractions,
                collisions: scales.collisions,
                ne: scales.ne,
                ti: scales.ti,
                ratio: scales.ratio,
                debye: scales.debye,
                bragg_rad_m: scales.bragg_rad_m,
                doppler_rad_s: scales.doppler_rad_s,
                padding: [0.0; 2],
            }
        };
        let packed: Vec<DeviceJob> = jobs.iter().zip(starts).map(pack).collect();
        let mut normals = vec![[0.0; NORMAL]; jobs.len()];
        kernel.run(gpu, cast_slice(&packed), jobs.len(), normals.as_flattened_mut())?;
        self.bound = Some((kernel, table));
        Ok(normals)
    }
}
