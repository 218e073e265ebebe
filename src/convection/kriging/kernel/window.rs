//! The nodes of one level that a site meets, and the CPU's kernel. `shaders/basis.wgsl` is its twin.

use crate::convection::kriging::lattice::OVERLAP;

pub(in crate::convection) const SIDE: usize = 5;

/// The value of each function of a window.
pub(in crate::convection) type Filled = [f64; SIDE * SIDE];

/// A probe in the units of one level's support.
#[derive(Clone, Copy)]
pub(in crate::convection) struct Window {
    /// From the window's first node.
    pub offset: [f64; 2],
    /// The factors of the function and of its gradient.
    pub value: f64,
    pub along: [f64; 2],
}

impl Window {
    pub(super) fn fill(&self) -> Filled {
        std::array::from_fn(|index| {
            let (dx, dy) =
                (self.offset[0] - (index % SIDE) as f64 / OVERLAP, self.offset[1] - (index / SIDE) as f64 / OVERLAP);
            let s = (dx * dx + dy * dy).sqrt();
            let rest = (1.0 - s).max(0.0);
            let shape = rest * (35.0 * s * s + 18.0 * s + 3.0) / 3.0;
            let slope = 56.0 / 3.0 * (1.0 + 5.0 * s) * (dx * self.along[0] + dy * self.along[1]);
            rest * (rest * rest) * (rest * rest) * (self.value * shape + slope)
        })
    }
}
