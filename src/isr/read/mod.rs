//! Files to pieces of a run: our lag-profile file, and EISCAT's dumps.

mod calibrate;
pub(super) mod checksum;
mod description;
pub(super) mod dump;
pub(super) mod dumps;
pub(super) mod experiment;
pub(super) mod file;
mod init;
mod known;
mod layout;
mod points;
mod scatter;
pub(super) mod site;
mod store;
