//! Drives the binary in scratch folders, as a user would.

mod archives;
mod batch;
mod cards;
mod convection;
mod damage;
mod eiscat;
mod exports;
mod gradients;
mod imports;
mod isr;
mod netcdf;
mod network;
mod occultation;
mod radar;
mod recovery;
mod results;
mod roti;
mod scenes;
mod slurm;
mod support;
mod volume;
