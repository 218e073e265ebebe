//! Whole fits of a batch on either back end: the scan, the minimisation, the covariance, and the profile with its peak.

mod cpu;
mod describe;
mod gpu;
mod start;
mod task;
#[cfg(test)]
mod tests;
pub(crate) mod trial;

use rayon::prelude::*;

pub(super) use describe::densities;
pub(super) use task::{Fit, Levels, Run, Task, UNITS};

use crate::compute::{Backend, Kernel};
use crate::error::Result;
use crate::solve::marquardt::minimise;
use cpu::{CpuEvaluator, Workspace};

const KERNEL: Kernel = Kernel { name: "occultation", fewest_items: 128 };

/// Problems that the CPU minimises in step, and the most in one launch.
const CPU_BATCH: usize = 16;
const GPU_BATCH: usize = 1024;

/// How many fits are worth handing over at a time.
pub(super) fn batch_size(backend: &Backend) -> usize {
    if backend.offloads(KERNEL, GPU_BATCH) { GPU_BATCH } else { 4 * CPU_BATCH }
}

/// One fit for each task, in order.
pub(super) fn fit(tasks: &[Task], run: &Run, backend: &Backend) -> Result<Vec<Fit>> {
    let on_cpu = [on_cpu::<4>, on_cpu::<8>, on_cpu::<12>, on_cpu::<16>, on_cpu::<20>][run.settings.layers - 1];
    let batches = tasks.par_chunks(GPU_BATCH).map(|batch| {
        backend.run(KERNEL, batch, &|gpu, tasks| gpu::fit(gpu, tasks, run), &|tasks| {
            let fitted: Result<Vec<_>> = tasks.par_chunks(CPU_BATCH).map(|tasks| on_cpu(tasks, run)).collect();
            Ok(fitted?.into_iter().flatten().collect())
        })
    });
    Ok(batches.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

fn on_cpu<const N: usize>(tasks: &[Task], run: &Run) -> Result<Vec<Fit>> {
    let problems: Vec<_> = tasks.iter().map(|task| task.problem).collect();
    let mut evaluator = CpuEvaluator {
        problems: &problems,
        huber_urad: run.settings.linear_beyond_urad(),
        workspace: Workspace::new(),
    };
    let mut searches: Vec<_> =
        tasks.iter().map(|&task| start::first_search::<N>(task, run.settings, &mut evaluator.workspace)).collect();
    minimise(&mut searches, &run.options(), &mut evaluator)?;
    Ok(problems
        .iter()
        .zip(&searches)
        .map(|(problem, search)| describe::describe(problem, search, run, &mut evaluator.workspace))
        .collect())
}
