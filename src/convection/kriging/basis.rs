//! Basis matrices: Wendland's function (eq. 14) or its line-of-sight gradient, at many sites at once.
//!
//! A site meets a window of 5 by 5 nodes on each level. The host finds the window in f64; filling it is the kernel,
//! on the GPU (`shaders/basis.wgsl`) or here.

use bytemuck::cast_slice;
use sprs::CsMat;

use super::lattice::{Lattice, Level, OVERLAP};
use crate::compute::Backend;
use crate::compute::gpu::{Gpu, Shader};
use crate::error::Result;

const SIDE: usize = 5;
const WINDOW: usize = SIDE * SIDE;

/// `WG_SIZE` in the shader, and the most windows of one dispatch.
const WORKGROUP: usize = 256;
const GPU_WINDOWS: usize = 1 << 19;

/// What is measured or wanted at a position: `value * potential - direction . gradient`.
#[derive(Clone, Copy, Debug)]
pub(in crate::convection) struct Probe {
    pub position: [f64; 2],
    pub value: f64,
    pub direction: [f64; 2],
}

/// A probe in the units of one level's support: its offset from the window's first node, and its scaled factors.
/// `Window` in the shader.
pub(in crate::convection) type Window = [f64; 5];

/// One function of a window. The shader's twin.
fn entry([x, y, value, along_x, along_y]: Window, index: usize) -> f64 {
    let (dx, dy) = (x - (index % SIDE) as f64 / OVERLAP, y - (index / SIDE) as f64 / OVERLAP);
    let s = (dx * dx + dy * dy).sqrt();
    let rest = (1.0 - s).max(0.0);
    let shape = rest * (35.0 * s * s + 18.0 * s + 3.0) / 3.0;
    let slope = 56.0 / 3.0 * (1.0 + 5.0 * s) * (dx * along_x + dy * along_y);
    rest * (rest * rest) * (rest * rest) * (value * shape + slope)
}

fn on_gpu(gpu: &Gpu, windows: &[Window]) -> Result<Vec<[f64; WINDOW]>> {
    let shader = Shader {
        name: "basis",
        source: include_str!("../../../shaders/basis.wgsl"),
        constants: &[("SIDE", SIDE), ("WG_SIZE", WORKGROUP)],
    };
    let room = windows.len().min(GPU_WINDOWS).next_multiple_of(WORKGROUP);
    let kernel = gpu.bind(&shader, &[], 5 * room, WINDOW * room)?;
    let mut filled = Vec::with_capacity(windows.len());
    for windows in windows.chunks(GPU_WINDOWS) {
        let jobs: Vec<f32> = windows.as_flattened().iter().map(|&value| value as f32).collect();
        let mut values = vec![[0.0; WINDOW]; windows.len()];
        kernel.run(gpu, cast_slice(&jobs), (WINDOW * windows.len()).div_ceil(WORKGROUP), values.as_flattened_mut())?;
        filled.extend(values.iter().map(|window| window.map(f64::from)));
    }
    Ok(filled)
}

/// Every function of every window.
pub(in crate::convection) fn fill(windows: &[Window], backend: &Backend) -> Result<Vec<[f64; WINDOW]>> {
    backend.run(windows, &on_gpu, &|windows| {
        Ok(windows.iter().map(|&window| std::array::from_fn(|index| entry(window, index))).collect())
    })
}

/// The matrix of probes by the cells of all levels, in row order.
pub(in crate::convection) fn design(levels: &[Level], probes: &[Probe], backend: &Backend) -> Result<CsMat<f64>> {
    let place = |probe: &Probe, level: &Level| -> ([i64; 2], Window) {
        let at = [0, 1].map(|axis| (probe.position[axis] - level.origin[axis]) / level.spacing);
        let (first, amplitude) = (at.map(|at| at.round() - 2.0), level.weight.sqrt());
        let [along_x, along_y] = probe.direction.map(|part| part * amplitude / (OVERLAP * level.spacing));
        (
            first.map(|first| first as i64),
            [(at[0] - first[0]) / OVERLAP, (at[1] - first[1]) / OVERLAP, probe.value * amplitude, along_x, along_y],
        )
    };
    let (firsts, windows): (Vec<_>, Vec<_>) =
        probes.iter().flat_map(|probe| levels.iter().map(move |level| place(probe, level))).unzip();
    let filled = fill(&windows, backend)?;

    let (mut starts, mut cells, mut values) = (vec![0], Vec::new(), Vec::new());
    for (firsts, filled) in firsts.chunks(levels.len()).zip(filled.chunks(levels.len())) {
        let mut first_cell = 0;
        for ((level, first), window) in levels.iter().zip(firsts).zip(filled) {
            for (index, &value) in window.iter().enumerate().filter(|(_, value)| **value != 0.0) {
                let (x, y) = (
                    first[0].saturating_add((index % SIDE) as i64) as usize,
                    first[1].saturating_add((index / SIDE) as i64) as usize,
                );
                if x < level.counts[0] && y < level.counts[1] {
                    cells.push(first_cell + y * level.counts[0] + x);
                    values.push(value);
                }
            }
            first_cell += level.size();
        }
        starts.push(cells.len());
    }
    Ok(CsMat::new((probes.len(), levels.iter().map(Level::size).sum()), starts, cells, values))
}

/// Some rows of a [`design`], with its cells turned into a lattice's nodes.
pub(in crate::convection) fn restrict(
    design: &CsMat<f64>,
    rows: impl IntoIterator<Item = usize>,
    lattice: &Lattice,
) -> CsMat<f64> {
    let (mut starts, mut nodes, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in rows {
        let range = design.indptr().outer_inds_sz(row);
        for (&cell, &value) in design.indices()[range.clone()].iter().zip(&design.data()[range]) {
            if let Some(node) = lattice.node(cell) {
                nodes.push(node);
                values.push(value);
            }
        }
        starts.push(nodes.len());
    }
    CsMat::new((starts.len() - 1, lattice.size()), starts, nodes, values)
}
