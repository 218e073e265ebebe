//! Drives the binary in scratch folders, as a user would.

mod batch;
mod convection;
mod isr;
mod occultation;
mod support;
