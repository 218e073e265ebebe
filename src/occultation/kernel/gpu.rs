//! Drives `shaders/occultation.wgsl` and `shaders/profile.wgsl`: one launch takes a batch from its bins to its profiles.

use super::start::{LOWER, TOPSIDE_SHARE, TOPSIDE_SHARE_LIMIT, TOPSIDE_SHARE_SD, UPPER};
use super::task::{CONTENT_TECU, Fit, Run, Task, UNITS, Value, layers_of, state_of};
use crate::compute::gpu::Gpu;
use crate::compute::launch::{Launch, MARQUARDT, Shader, search_words};
use crate::error::Result;
use crate::occultation::operator::{self, ABOVE, COLUMNS, DENSITY_UNIT_M3, RISES, ROWS};
use crate::solve::marquardt::normal_len;

/// Few enough that a pass stays far within a watchdog's time, and within lavapipe's 65,535 trips.
const EVALUATIONS_A_PASS: usize = 6;

/// The words of a job before its first state, and of a record before its last.
const JOB_HEADER: usize = 11;
const RECORD_HEADER: usize = 14;

/// Jobs have room for a multiple of this many rows, so that launches of one mission can be joined.
const ROW_STEP: usize = 32;

/// `Run` in the shader.
fn run_words(run: &Run) -> Vec<f32> {
    let scaled = |values: &[f64; 4]| std::array::from_fn::<f64, 4, _>(|k| values[k] / UNITS[k]);
    let background = (0..5).map(|layer| run.settings.background.get(layer).map_or([0.0; 4], scaled));
    let vectors = background.chain([
        scaled(&run.settings.background_sd),
        LOWER,
        UPPER,
        [TOPSIDE_SHARE, TOPSIDE_SHARE_SD, TOPSIDE_SHARE_LIMIT, 0.0],
    ]);
    let numbers = [run.settings.linear_beyond_urad(), run.output.count as f32, run.column.count as f32];
    let levels = [run.output.heights_km(), run.column.heights_km(), &run.column_weights_km, &[0.0; 4]].concat();
    vectors.flatten().map(|value| value as f32).chain(numbers).chain(levels).collect()
}

/// All but the passes and their output.
fn launch(gpu: &Gpu, tasks: &[Task], run: &Run) -> Result<(Launch, usize)> {
    let (n, rows) = (
        4 * run.settings.layers,
        tasks.iter().map(|task| task.problem.rows.len()).max().unwrap_or(0).next_multiple_of(ROW_STEP),
    );
    let job_words = JOB_HEADER + n + 3 * rows;
    let mut jobs = vec![0.0; tasks.len() * job_words];
    for (task @ Task { problem, earlier }, job) in tasks.iter().zip(jobs.chunks_mut(job_words)) {
        let ((bottom_km, top_km), flag) = (problem.window_km(), f64::from);
        let header: [f64; JOB_HEADER] = [
            flag(problem.whole_link),
            problem.rows.start as f64,
            problem.rows.len() as f64,
            problem.orbit_height_km,
            problem.orbit_radius_km,
            bottom_km,
            top_km,
            task.highest_km(run.settings),
            flag(task.is_guarded(run.settings)),
            flag(task.is_scanned(run.settings)),
            flag(!earlier.is_empty()),
        ];
        job.iter_mut().zip(header.into_iter().chain(state_of(earlier))).for_each(|(word, value)| *word = value as f32);
        for (bin, row) in job[JOB_HEADER + n..].as_chunks_mut().0.iter_mut().zip(problem.rows.clone()) {
            *bin = [problem.bending_urad[row], problem.weight[row], problem.eccentric_urad[row]];
        }
    }
    let operators = gpu.table(xxhash_rust::xxh3::xxh3_64(b"operators"), || {
        [&RISES[..], operator::matrix(false), operator::matrix(true)].concat()
    })?;
    let launch = Launch {
        shader: Shader {
            name: "occultation",
            sources: &[
                MARQUARDT,
                include_str!("../../../shaders/occultation.wgsl"),
                include_str!("../../../shaders/profile.wgsl"),
            ],
            constants: vec![
                ("N_LAYERS", run.settings.layers),
                ("N_ROWS", ROWS),
                ("N_COLUMNS", COLUMNS),
                ("N_ABOVE", ABOVE),
                ("EVALUATIONS_A_PASS", EVALUATIONS_A_PASS),
            ],
        },
        tables: vec![gpu.table_of(&run.options().words())?, operators, gpu.table_of(&run_words(run))?],
        passes: Vec::new(),
        jobs,
        job_words,
        scratch_words: 0,
        output_words: 0,
    };
    Ok((launch, rows))
}

pub(super) fn fit(gpu: &Gpu, tasks: &[Task], run: &Run) -> Result<Vec<Fit>> {
    let ((launch, rows), n, levels) = (launch(gpu, tasks, run)?, 4 * run.settings.layers, run.output.count);
    let iterations = vec!["iterate"; (run.settings.max_iterations + 1).div_ceil(EVALUATIONS_A_PASS)];
    let records = gpu.run(Launch {
        passes: [&["start"], &iterations[..], &["finish"]].concat(),
        scratch_words: search_words(n) + run.column.count,
        output_words: RECORD_HEADER + n + n * (n + 1) / 2 + 2 * levels + rows,
        ..launch
    })?;
    let unpack = |(record, task): (&[f32], &Task)| {
        let [
            cost,
            iterations,
            converged,
            has_covariance,
            peak,
            peak_sd,
            peak_km,
            peak_sd_km,
            has_rival,
            content,
            content_sd,
            unobserved,
            thickness_km,
            top,
        ] = std::array::from_fn::<f64, RECORD_HEADER, _>(|word| record[word].into());
        let (state, rest) = record[RECORD_HEADER..].split_at(n);
        let (root, curves) = rest.split_at(n * (n + 1) / 2);
        let known = if has_covariance > 0.0 { 1.0 } else { f64::NAN };
        let value = |mean: f64, sd: f64, unit: f64| Value { mean: mean * unit, sd: known * sd * unit };
        Fit {
            layers: layers_of(state.iter().copied().map(f64::from)),
            cost,
            iterations: iterations as usize,
            converged: converged > 0.0,
            root: root.iter().map(|&entry| known * f64::from(entry)).collect(),
            density: curves[..levels].to_vec(),
            density_sd: curves[levels..2 * levels].iter().map(|sd| known as f32 * sd).collect(),
            residual_urad: curves[2 * levels..][..task.problem.rows.len()].to_vec(),
            peak_m3: value(peak, peak_sd, DENSITY_UNIT_M3),
            peak_km: value(peak_km, peak_sd_km, 1.0),
            has_rival: has_rival > 0.0,
            vtec_tecu: value(content, content_sd, CONTENT_TECU),
            unobserved_tecu: unobserved * CONTENT_TECU,
            thickness_km,
            top_m3: top * DENSITY_UNIT_M3,
        }
    };
    Ok(records.iter().zip(tasks).map(unpack).collect())
}

/// Those of each task at its earlier layers, end to end.
pub(super) fn normal_equations(gpu: &Gpu, tasks: &[Task], run: &Run) -> Result<Vec<f32>> {
    let launch = Launch {
        passes: vec!["normal_equations"],
        output_words: normal_len(4 * run.settings.layers),
        ..launch(gpu, tasks, run)?.0
    };
    Ok(gpu.run(launch)?.iter().flatten().copied().collect())
}
