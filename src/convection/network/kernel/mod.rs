//! The covariance of vectors with each other, on either back end.

mod cpu;
mod gpu;
pub(super) mod task;

use crate::compute::simd::vectorised;
use crate::compute::{Backend, Kernel};
use crate::error::Result;
use task::Covariance;

/// Its input is as large as its output, and the factorisation that follows is on the CPU: no card pays for that.
const KERNEL: Kernel = Kernel { name: "network", fewest_items: usize::MAX };

/// Each column, from the diagonal down.
pub(super) fn lower_triangle(task: &Covariance, backend: &Backend) -> Result<Vec<Vec<f32>>> {
    let on_cpu =
        |wanted: &[usize]| Ok(wanted.iter().map(|&own| vectorised!(simd => cpu::column(simd, task, own))).collect());
    backend.run(KERNEL, &(0..task.count).collect::<Vec<_>>(), &|gpu, wanted| gpu::columns(gpu, task, wanted), &on_cpu)
}
