//! Drives the binary in scratch folders, as a user would.

mod batch;
mod isr;
mod occultation;
mod support;
