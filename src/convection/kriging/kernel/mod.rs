//! Wendland's function (eq. 14) and its gradient on windows of nodes, on either back end.

mod gpu;
mod window;

pub(in crate::convection) use window::{Filled, SIDE, Window};

use crate::compute::{Backend, Kernel};
use crate::error::Result;

/// Six operations for each byte on the bus: no card pays for that.
const KERNEL: Kernel = Kernel { name: "basis", fewest_items: usize::MAX };

pub(in crate::convection) fn fill(windows: &[Window], backend: &Backend) -> Result<Vec<Filled>> {
    backend.run(KERNEL, windows, &gpu::fill, &|windows| Ok(windows.iter().map(Window::fill).collect()))
}
