//! The vectorised kernel. `shaders/rays.wgsl` is its twin.

use super::fan::{Fan, POINTS, RAYS, Shortfalls};
use crate::compute::simd::{Simd, SimdFloat, atan2_deg, lanes, load, splat, store};
use crate::occultation::aid::field::{BOTTOM_KM, Field, at_level, corners};
use crate::occultation::aid::places::{NODES, Place, place_at};

#[inline(always)]
pub(super) fn shortfalls<S: Simd>(simd: S, field: &Field, fan: &Fan) -> Shortfalls {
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
