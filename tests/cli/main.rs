//! Drives the binary in scratch folders, as a user would.

mod batch;
mod occultation;
mod support;
