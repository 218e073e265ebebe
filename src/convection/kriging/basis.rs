//! Basis matrices: Wendland's function (eq. 14) or its line-of-sight gradient, at many sites at once.
//!
//! A site meets a window of 5 by 5 nodes on each level. The host finds the window in f64; filling it is the kernel.

use sprs::CsMat;

use super::kernel::{SIDE, Window, fill};
use super::lattice::{Lattice, Level, OVERLAP};
use crate::compute::Backend;
use crate::error::Result;

/// What is measured or wanted at a position: `value * potential - direction . gradient`.
#[derive(Clone, Copy, Debug)]
pub(in crate::convection) struct Probe {
    pub position: [f64; 2],
    pub value: f64,
    pub direction: [f64; 2],
}

/// The matrix of probes by the cells of all levels, in row order.
pub(in crate::convection) fn design(levels: &[Level], probes: &[Probe], backend: &Backend) -> Result<CsMat<f64>> {
    let place = |probe: &Probe, level: &Level| -> ([i64; 2], Window) {
        let at = [0, 1].map(|axis| (probe.position[axis] - level.origin[axis]) / level.spacing);
        let (first, amplitude) = (at.map(|at| at.round() - 2.0), level.weight.sqrt());
        let along = probe.direction.map(|part| part * amplitude / (OVERLAP * level.spacing));
        (
            first.map(|first| first as i64),
            Window {
                offset: [0, 1].map(|axis| (at[axis] - first[axis]) / OVERLAP),
                value: probe.value * amplitude,
                along,
            },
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
