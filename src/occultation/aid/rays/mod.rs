//! The TEC that gradients add to each ray, on either back end.

mod cpu;
mod fan;
mod gpu;

use rayon::prelude::*;

pub(super) use fan::{Fan, RAYS, Ray, Shortfalls};

use super::field::Field;
use crate::compute::simd::vectorised;
use crate::compute::{Backend, Kernel};
use crate::error::Result;

const KERNEL: Kernel = Kernel { name: "rays", fewest_items: 256 };

pub(super) fn shortfalls(field: &Field, fans: &[Fan], backend: &Backend) -> Result<Vec<Shortfalls>> {
    backend.run(KERNEL, fans, &|gpu, fans| gpu::shortfalls(gpu, field, fans), &|fans| {
        Ok(fans.par_iter().map(|fan| vectorised!(simd => cpu::shortfalls(simd, field, fan))).collect())
    })
}
