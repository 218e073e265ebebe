//! Files to pieces of a run: our lag-profile file, and EISCAT's dumps.

pub(super) mod calibrate;
pub(super) mod dump;
pub(crate) mod experiment;
pub(super) mod file;
mod layout;
mod site;
