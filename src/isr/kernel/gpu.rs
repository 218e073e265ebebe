//! Drives `shaders/isr.wgsl`: one launch fits a batch of gates, each with its own choice of grids.

use rayon::prelude::*;

use super::grid::{GRIDS, LEVELS, MAX_NODES, SIZES, tail_nodes};
use super::problem::{Evaluation, NORMAL, Problem, Radar, Solution, Task};
use crate::compute::gpu::Gpu;
use crate::compute::launch::{Launch, MARQUARDT, Shader, Table, search_words};
use crate::error::Result;
use crate::solve::marquardt::Options;

/// The words of a job before its lags, and of a fit's record.
const JOB_HEADER: usize = 24;
const RECORD_WORDS: usize = 24;

/// The loop trips that a pass may make. lavapipe silently stops at 65,535, and a card has its watchdog.
const TRIPS_A_PASS: usize = 30_000;

/// `Ladder` in the shader: every grid, since the shader chooses.
fn ladder(gpu: &Gpu, Radar { grids, settings, .. }: &Radar) -> Result<Table> {
    let key = xxhash_rust::xxh3::xxh3_64_with_seed(bytemuck::cast_slice(&settings.ion_masses_amu), grids.key);
    gpu.table(key, || {
        let all: Vec<_> = (0..GRIDS).into_par_iter().map(|index| grids.get(index)).collect();
        let mut words: Vec<f32> =
            settings.ion_masses_amu.iter().chain([&grids.longest_lag_s]).map(|&value| value as f32).collect();
        words.extend(SIZES.map(|size| (size - tail_nodes(size)) as f32));
        let mut start = 0;
        for grid in &all {
            // Sizes are multiples of 16, and in that unit a start is exact in f32.
            words.extend([start / 16, grid.frequencies_rad_s.len()].map(|count| count as f32));
            start += grid.frequencies_rad_s.len() + grid.matrix.len();
        }
        words.reserve(start);
        all.iter()
            .flat_map(|grid| [&grid.frequencies_rad_s, &grid.matrix])
            .for_each(|values| words.extend_from_slice(values));
        words
    })
}

fn evaluations_a_pass(radar: &Radar) -> usize {
    TRIPS_A_PASS / ((MAX_NODES + 30) * radar.grids.stride.div_ceil(32) + 500)
}

/// A launch of the shader's `normal_equations`. Each gate comes with the mean, deviation and bounds of its parameters.
fn launch<'a>(
    gpu: &Gpu,
    radar: &Radar,
    options: &[f32],
    gates: impl ExactSizeIterator<Item = (Problem<'a>, [[f64; 4]; 5])>,
) -> Result<Launch> {
    let job_words = JOB_HEADER + 4 * radar.grids.stride;
    let mut jobs = Vec::with_capacity(gates.len() * job_words);
    for (Problem { gate, values, weights }, prior) in gates {
        jobs.extend(
            [gate.bragg_rad_m, gate.h_fraction, gate.collision_hz, radar.fits_composition(gate).into()]
                .map(|value| value as f32),
        );
        jobs.extend(prior.as_flattened().iter().map(|&value| value as f32));
        jobs.extend_from_slice(values);
        jobs.extend_from_slice(weights);
    }
    Ok(Launch {
        shader: Shader {
            name: "isr",
            sources: &[MARQUARDT, include_str!("../../../shaders/isr.wgsl")],
            constants: vec![
                ("N_LAGS", radar.grids.stride),
                ("MAX_NODES", MAX_NODES),
                ("N_LEVELS", LEVELS),
                ("N_SIZES", SIZES.len()),
                ("EVALUATIONS_A_PASS", evaluations_a_pass(radar)),
            ],
        },
        tables: vec![gpu.table_of(options)?, ladder(gpu, radar)?],
        passes: vec!["normal_equations"],
        jobs,
        job_words,
        scratch_words: 0,
        output_words: NORMAL,
    })
}

pub(super) fn evaluate(gpu: &Gpu, radar: &Radar, evaluations: &[Evaluation]) -> Result<Vec<[f32; NORMAL]>> {
    let gates = evaluations
        .iter()
        .map(|evaluation| (evaluation.problem, evaluation.state.map(|value| [value, 0.0, value, value])));
    Ok(gpu
        .run(launch(gpu, radar, &[0.0; 8], gates)?)?
        .iter()
        .map(|record| std::array::from_fn(|word| record[word]))
        .collect())
}

pub(super) fn fit(gpu: &Gpu, radar: &Radar, tasks: &[Task], options: &Options) -> Result<Vec<Solution>> {
    let gates = tasks.iter().map(|task| (task.problem, task.parameters.map(|p| [p.mean, p.sd, p.lower, p.upper])));
    let records = gpu.run(Launch {
        passes: vec!["fit"; (options.max_iterations + 1).div_ceil(evaluations_a_pass(radar))],
        scratch_words: search_words(5),
        output_words: RECORD_WORDS,
        ..launch(gpu, radar, &options.words(), gates)?
    })?;
    let unpack = |record: &[f32]| {
        let word = |index: usize| f64::from(record[index]);
        let [misfit, converged, has_covariance, density_step] = [20, 21, 22, 23].map(word);
        let covariance =
            || std::array::from_fn(|i| std::array::from_fn(|j| word(5 + i.max(j) * (i.max(j) + 1) / 2 + i.min(j))));
        Solution {
            state: std::array::from_fn(word),
            covariance: (has_covariance > 0.0).then(covariance),
            misfit,
            converged: converged > 0.0,
            density_step,
        }
    };
    Ok(records.iter().map(unpack).collect())
}
