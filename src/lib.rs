//! Heaviside turns ionospheric measurements into physical quantities with error bars, on a GPU or a vectorised CPU.
//!
//! Each method is a module with its settings, input, output and one batch function. The `heaviside` command adds the
//! file formats, resumable runs and plots.

#![deny(unsafe_code)]
#![deny(missing_docs)]

mod batch;
mod bench;
mod cli;
mod compute;
pub mod convection;
mod earth;
mod entry;
mod error;
mod export;
mod formats;
pub mod isr;
pub mod occultation;
mod plot;
mod random;
mod result;
pub mod roti;
mod solve;
#[cfg(test)]
mod testing;

#[doc(hidden)]
pub use cli::{main as run_command_line, main_with as run_command_line_with};
pub use compute::Backend;
pub use error::{Error, ErrorKind};
