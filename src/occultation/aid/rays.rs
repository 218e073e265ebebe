//! The TEC that gradients add to each ray, on the vectorised CPU and on a device. `shaders/rays.wgsl` is the twin.

use bytemuck::{Pod, Zeroable, cast_slice};
use rayon::prelude::*;

use super::field::{BOTTOM_KM, Column, DIPS, Field, LEVELS, TIMES, at_level, corners};
use super::places::{NODES, Place, place_at};
use crate::compute::Backend;
use crate::compute::gpu::{Gpu, Shader};
use crate::compute::simd::{Simd, SimdFloat, atan2_deg, lanes, load, splat, store, vectorised};
use crate::earth::dip::{LATITUDES, LONGITUDES};
use crate::error::Result;

/// Rays for each occultation, and points along each.
pub(super) const RAYS: usize = 32;
const POINTS: usize = 32;

/// `Ray` in the shader. The vectors are Earth-fixed and of unit length.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Ray {
    pub up: [f32; 3],
    pub impact_height_km: f32,
    pub along: [f32; 3],
    /// From the tangent point to the orbit.
    pub leg_km: f32,
}

/// `Fan` in the shader: the rays of one occultation.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Fan {
    /// Of the vertical that the occultation is to describe.
    pub place: Place,
    pub local_h: f32,
    pub universal_h: f32,
    pub radius_km: f32,
    /// Among those of the field's places.
    pub hour: u32,
    pub rays: [Ray; RAYS],
    /// The symmetric retrieval.
    pub own: Column,
}

/// For each ray, in the kernels' unit of density times km: the fan's own TEC below the orbit, times the share by which
/// the field's would grow if the field were everywhere as at the fan's place.
pub(super) type Shortfalls = [f32; RAYS];

pub(super) fn shortfalls(field: &Field, fans: &[Fan], backend: &Backend) -> Result<Vec<Shortfalls>> {
    backend.run(fans, &|gpu, fans| on_gpu(gpu, field, fans), &|fans| {
        Ok(fans.par_iter().map(|fan| vectorised!(simd => on_cpu(simd, field, fan))).collect())
    })
}

#[inline(always)]
fn on_cpu<S: Simd>(simd: S, field: &Field, fan: &Fan) -> Shortfalls {
    let (nodes, per_km) = (&field.places.nodes[fan.hour as usize * NODES..][..NODES], 1.0 / field.step_km as f32);
    let shares: [f32; POINTS] = std::array::from_fn(|point| (2 * point + 1) as f32 / POINTS as f32 - 1.0);
    let density = |place: Place, local_h: f32, level: f32| {
        let (level, mut sum) = (level - place.lift_km * per_km, 0.0);
        for (index, weight) in corners(place.dip_deg, local_h) {
            sum += weight * at_level(&field.columns[index], level);
        }
        place.gain * sum
    };
    let mut shortfalls = [0.0; RAYS];
    for (shortfall, ray) in shortfalls.iter_mut().zip(&fan.rays) {
        let impact_km = fan.radius_km + ray.impact_height_km;
        let [mut latitudes_deg, mut longitudes_deg, mut levels] = [[0.0; POINTS]; 3];
        for start in (0..POINTS).step_by(lanes(simd)) {
            let way_km = load(simd, &shares, start) * ray.leg_km;
            let x = way_km.mul_add(ray.along[0], impact_km * ray.up[0]);
            let y = way_km.mul_add(ray.along[1], impact_km * ray.up[1]);
            let z = way_km.mul_add(ray.along[2], impact_km * ray.up[2]);
            store(simd, atan2_deg(simd, z, x.mul_add(x, y * y).sqrt()), &mut latitudes_deg, start);
            store(simd, atan2_deg(simd, y, x), &mut longitudes_deg, start);
            let rise_km =
                way_km * way_km / (way_km.mul_add(way_km, splat(simd, impact_km * impact_km)).sqrt() + impact_km);
            store(simd, (rise_km + (ray.impact_height_km - BOTTOM_KM as f32)) * per_km, &mut levels, start);
        }
        let (mut whole, mut symmetric, mut own) = (0.0, 0.0, 0.0);
        for ((&latitude_deg, &longitude_deg), &level) in latitudes_deg.iter().zip(&longitudes_deg).zip(&levels) {
            whole +=
                density(place_at(nodes, latitude_deg, longitude_deg), fan.universal_h + longitude_deg / 15.0, level);
        }
        // The two legs have the same heights.
        for &level in &levels[..POINTS / 2] {
            symmetric += 2.0 * density(fan.place, fan.local_h, level);
            own += 2.0 * at_level(&fan.own, level);
        }
        *shortfall = own * (2.0 * ray.leg_km / POINTS as f32) * (symmetric / whole - 1.0);
    }
    shortfalls
}

fn on_gpu(gpu: &Gpu, field: &Field, fans: &[Fan]) -> Result<Vec<Shortfalls>> {
    let shader = Shader {
        name: "rays",
        source: include_str!("../../../shaders/rays.wgsl"),
        constants: &[
            ("N_RAYS", RAYS),
            ("N_POINTS", POINTS),
            ("N_DIPS", DIPS),
            ("N_TIMES", TIMES),
            ("N_LEVELS", LEVELS),
            ("N_LATITUDES", LATITUDES),
            ("N_LONGITUDES", LONGITUDES),
        ],
    };
    let constants = [
        &gpu.upload(cast_slice(&[BOTTOM_KM as f32, field.step_km as f32]))?,
        &gpu.upload(cast_slice(field.columns.as_flattened()))?,
        &gpu.upload(cast_slice(&field.places.nodes))?,
    ];
    let mut shortfalls = vec![[0.0; RAYS]; fans.len()];
    let kernel = gpu.bind(&shader, &constants, size_of_val(fans) / 4, fans.len() * RAYS)?;
    kernel.run(gpu, cast_slice(fans), fans.len(), shortfalls.as_flattened_mut())?;
    Ok(shortfalls)
}
