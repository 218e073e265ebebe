//! The rays of one occultation, as both back ends take them.

use bytemuck::{Pod, Zeroable};

use crate::occultation::aid::field::Column;
use crate::occultation::aid::places::Place;

/// Rays for each occultation, and points along each.
pub(in crate::occultation::aid) const RAYS: usize = 32;
pub(super) const POINTS: usize = 32;

/// The vectors are Earth-fixed and of unit length.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::occultation::aid) struct Ray {
    pub up: [f32; 3],
    pub impact_height_km: f32,
    pub along: [f32; 3],
    /// From the tangent point to the orbit.
    pub leg_km: f32,
}

/// A job of the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::occultation::aid) struct Fan {
    /// Of the vertical that the occultation is to describe.
    pub place: Place,
    pub local_h: f32,
    pub universal_h: f32,
    pub radius_km: f32,
    /// Among those of the field's places.
    pub hour: f32,
    pub rays: [Ray; RAYS],
    /// The symmetric retrieval.
    pub own: Column,
}

/// For each ray, in the kernels' unit of density times km: the fan's own TEC below the orbit, times the share by which
/// the field's would grow if the field were everywhere as at the fan's place.
pub(in crate::occultation::aid) type Shortfalls = [f32; RAYS];
