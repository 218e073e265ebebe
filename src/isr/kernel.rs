//! The seam between the estimators and the back ends: states of gates in, normal equations out.

use std::cell::RefCell;
use std::sync::{Mutex, PoisonError};

use super::cpu::Folded;
use super::gpu::{DeviceGrids, Resident};
use super::grid::{Grids, LagWeights};
use super::plasma::{Gate, OXYGEN, Scales};
use super::settings::Settings;
use crate::compute::Backend;
use crate::compute::gpu::Gpu;
use crate::compute::simd::vectorised;
use crate::error::Result;
use crate::solve::marquardt::{Evaluator, normal_len};

pub(super) const NORMAL: usize = normal_len(5);

/// What every fit of a run shares.
pub(super) struct Radar<'a> {
    pub settings: &'a Settings,
    pub backend: &'a Backend,
    pub grids: Grids,
    device_grids: Mutex<DeviceGrids>,
}

impl<'a> Radar<'a> {
    pub fn new(weights: LagWeights, settings: &'a Settings, backend: &'a Backend) -> Self {
        Self { settings, backend, grids: Grids::new(weights), device_grids: Mutex::new(DeviceGrids::new()) }
    }
}

/// One gate at one time: the real parts of its lags and then the imaginary parts, and their inverse variances.
pub(super) struct Problem<'a> {
    pub gate: &'a Gate,
    pub values: &'a [f32],
    pub weights: &'a [f32],
}

/// One evaluation.
pub(super) struct Job {
    pub problem: usize,
    pub grid: usize,
    pub scales: Scales<f64>,
}

pub(super) struct Batch<'a> {
    radar: &'a Radar<'a>,
    problems: &'a [Problem<'a>],
    resident: RefCell<Option<Resident>>,
}

impl<'a> Batch<'a> {
    pub fn new(radar: &'a Radar<'a>, problems: &'a [Problem<'a>]) -> Self {
        Self { radar, problems, resident: RefCell::new(None) }
    }

    fn on_cpu(&self, jobs: &[Job]) -> Vec<[f32; NORMAL]> {
        let mut folded = Folded::new();
        let evaluate = |job: &Job| {
            let grid = self.radar.grids.get(job.grid);
            vectorised!(simd => folded.fill(simd, &job.scales, grid));
            vectorised!(simd => folded.reduce(simd, grid, &self.problems[job.problem]))
        };
        jobs.iter().map(evaluate).collect()
    }

    /// The jobs are in the order of their problems. The first call has them all, so the lags are uploaded once.
    fn on_gpu(&self, gpu: &Gpu, jobs: &[Job]) -> Result<Vec<[f32; NORMAL]>> {
        let wanted = jobs[0].problem..jobs[jobs.len() - 1].problem + 1;
        let mut resident = match self.resident.take() {
            Some(held) if held.problems.start <= wanted.start && wanted.end <= held.problems.end => held,
            _ => Resident::new(gpu, self.problems, wanted)?,
        };
        let table = self.radar.device_grids.lock().unwrap_or_else(PoisonError::into_inner).provide(
            gpu,
            &self.radar.grids,
            jobs,
        )?;
        let normals = resident.evaluate(gpu, &self.radar.grids, table, jobs)?;
        self.resident.replace(Some(resident));
        Ok(normals)
    }
}

impl Evaluator for Batch<'_> {
    fn evaluate(&mut self, problems: &[u32], states: &[f32], normals: &mut [f32]) -> Result<()> {
        let Radar { settings, backend, grids, .. } = self.radar;
        let job = |(&problem, state): (&u32, &[f32; 5])| {
            let gate = self.problems[problem as usize].gate;
            let scales =
                gate.scales(&state.map(f64::from), settings.ion_masses_amu, settings.is_free(OXYGEN, gate.altitude_km));
            Job { problem: problem as usize, grid: grids.choose(&scales), scales }
        };
        let jobs: Vec<Job> = problems.iter().zip(states.as_chunks().0).map(job).collect();
        normals.copy_from_slice(
            backend.run(&jobs, &|gpu, jobs| self.on_gpu(gpu, jobs), &|jobs| Ok(self.on_cpu(jobs)))?.as_flattened(),
        );
        Ok(())
    }
}
