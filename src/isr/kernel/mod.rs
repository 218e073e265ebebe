//! The spectrum kernel on either back end: whole fits of gates, or their normal equations at given states.

mod cpu;
mod gpu;
pub(super) mod grid;
mod problem;
pub(super) mod spectrum;
pub(crate) mod trial;

use rayon::prelude::*;

pub(super) use problem::{Evaluation, NORMAL, Problem, Radar, Solution, Task};

use crate::compute::Kernel;
use crate::error::Result;
use crate::solve::marquardt::Options;

pub(super) const FITS: Kernel = Kernel { name: "isr", fewest_items: 1000 };

/// `joint` waits for each evaluation, and spends most of its time on its own algebra. No card pays for that.
pub(super) const EVALUATIONS: Kernel = Kernel { name: "isr evaluations", fewest_items: usize::MAX };

/// The most gates in a launch.
pub(super) const GPU_BATCH: usize = 16_384;

/// Gates that the CPU minimises in step.
const CPU_BATCH: usize = 128;

pub(super) fn fit(radar: &Radar, tasks: &[Task], options: &Options) -> Result<Vec<Solution>> {
    radar.backend.run(FITS, tasks, &|gpu, tasks| gpu::fit(gpu, radar, tasks, options), &|tasks| {
        let solved: Result<Vec<_>> = tasks.par_chunks(CPU_BATCH).map(|tasks| cpu::fit(radar, tasks, options)).collect();
        Ok(solved?.into_iter().flatten().collect())
    })
}

pub(super) fn evaluate(radar: &Radar, evaluations: &[Evaluation]) -> Result<Vec<[f32; NORMAL]>> {
    radar.backend.run(
        EVALUATIONS,
        evaluations,
        &|gpu, evaluations| gpu::evaluate(gpu, radar, evaluations),
        &|evaluations| {
            let mut folded = cpu::Folded::new();
            Ok(evaluations.iter().map(|Evaluation { problem, state }| folded.evaluate(radar, problem, state)).collect())
        },
    )
}
