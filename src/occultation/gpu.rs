//! Buffers and dispatch for `shaders/occultation.wgsl`.

use bytemuck::{Pod, Zeroable, cast_slice};

use super::operator::{self, ABOVE, COLUMNS, RISES, ROWS, first_column};
use super::problem::Problem;
use crate::compute::gpu::{Gpu, Kernel, Shader};
use crate::error::Result;
use crate::solve::marquardt::{Evaluator, normal_len};

/// `Problem` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    matrix_start: u32,
    first_column: u32,
    first_row: u32,
    n_rows: u32,
    first_bin: u32,
    orbit_height_km: f32,
    orbit_radius_km: f32,
    huber_urad: f32,
}

pub(super) struct GpuEvaluator<'a> {
    gpu: &'a Gpu,
    kernel: Kernel,
    jobs: Vec<u32>,
}

impl<'a> GpuEvaluator<'a> {
    /// Uploads the operators in use and the observations, once for all iterations.
    pub fn new(gpu: &'a Gpu, problems: &[&Problem], layers: usize, huber_urad: f32) -> Result<Self> {
        let (mut matrices, mut starts) = (Vec::<f32>::new(), [None; 2]);
        let (mut headers, mut bins) = (Vec::new(), Vec::<[f32; 4]>::new());
        for problem in problems {
            let matrix_start = *starts[usize::from(problem.whole_link)].get_or_insert_with(|| {
                matrices.extend(operator::matrix(problem.whole_link));
                matrices.len() - COLUMNS * ROWS
            });
            headers.push(Header {
                matrix_start: matrix_start as u32,
                first_column: first_column(problem.whole_link) as u32,
                first_row: problem.rows.start as u32,
                n_rows: problem.rows.len() as u32,
                first_bin: bins.len() as u32,
                orbit_height_km: problem.orbit_height_km as f32,
                orbit_radius_km: problem.orbit_radius_km as f32,
                huber_urad,
            });
            bins.extend(
                problem
                    .rows
                    .clone()
                    .map(|row| [problem.bending_urad[row], problem.weight[row], problem.eccentric_urad[row], 0.0]),
            );
        }
        let shader = Shader {
            name: "occultation",
            source: include_str!("../../shaders/occultation.wgsl"),
            constants: &[("N_LAYERS", layers), ("N_ROWS", ROWS), ("N_ABOVE", ABOVE)],
        };
        let constants = [
            &gpu.upload(cast_slice(&matrices))?,
            &gpu.upload(cast_slice(&RISES))?,
            &gpu.upload(cast_slice(&headers))?,
            &gpu.upload(cast_slice(&bins))?,
        ];
        let kernel =
            gpu.bind(&shader, &constants, problems.len() * (1 + 4 * layers), problems.len() * normal_len(4 * layers))?;
        Ok(Self { gpu, kernel, jobs: Vec::new() })
    }
}

impl Evaluator for GpuEvaluator<'_> {
    fn evaluate(&mut self, problems: &[u32], states: &[f32], normals: &mut [f32]) -> Result<()> {
        self.jobs.clear();
        for (&problem, state) in problems.iter().zip(states.chunks(states.len() / problems.len())) {
            self.jobs.push(problem);
            self.jobs.extend(cast_slice::<f32, u32>(state));
        }
        self.kernel.run(self.gpu, &self.jobs, problems.len(), normals)
    }
}
