// The TEC that gradients add to each ray of an occultation. One workgroup an occultation, one thread a ray.
// Driven by src/occultation/aid/rays/gpu.rs, which declares the N_ constants. The twin is cpu.rs beside it.

// A job is `Fan` on the host: its place, four numbers, eight words for each ray, and its own profile.
const LOCAL_H = 4u;
const UNIVERSAL_H = 5u;
const RADIUS_KM = 6u;
const HOUR = 7u;
const RAYS = 8u;
const OWN = RAYS + 8u * N_RAYS;

struct Levels {
    bottom_km: f32,
    step_km: f32,
}

@group(0) @binding(4) var<storage, read> levels: Levels;
// By dip latitude, local time and level.
@group(0) @binding(5) var<storage, read> columns: array<f32>;
// Dip latitude, gain and lift, by hour, latitude and longitude.
@group(0) @binding(6) var<storage, read> places: array<vec4<f32>>;

fn place_at(hour: u32, latitude_deg: f32, longitude_deg: f32) -> vec4<f32> {
    let row = clamp((latitude_deg + 90.0) * f32(N_LATITUDES - 1u) / 180.0, 0.0, f32(N_LATITUDES) - 1.001);
    let column = max(longitude_deg + 180.0, 0.0) * f32(N_LONGITUDES) / 360.0;
    let first = (hour * N_LATITUDES + u32(row)) * N_LONGITUDES;
    let west = first + u32(column) % N_LONGITUDES;
    let east = first + (u32(column) + 1u) % N_LONGITUDES;
    let south = mix(places[west], places[east], fract(column));
    return mix(south, mix(places[west + N_LONGITUDES], places[east + N_LONGITUDES], fract(column)), fract(row));
}

fn within_levels(level: f32) -> f32 {
    return clamp(level, 0.0, f32(N_LEVELS) - 1.001);
}

fn at_level(column: u32, level: f32) -> f32 {
    let below = column * N_LEVELS + u32(level);
    return mix(columns[below], columns[below + 1u], fract(level));
}

fn density(place: vec4<f32>, local_h: f32, unlifted: f32) -> f32 {
    let level = within_levels(unlifted - place.z / levels.step_km);
    let dip = clamp((place.x + 90.0) * f32(N_DIPS - 1u) / 180.0, 0.0, f32(N_DIPS) - 1.001);
    let time = (local_h + 48.0) * f32(N_TIMES) / 24.0;
    let first = u32(dip) * N_TIMES + u32(time) % N_TIMES;
    let next = u32(dip) * N_TIMES + (u32(time) + 1u) % N_TIMES;
    let south = mix(at_level(first, level), at_level(next, level), fract(time));
    let north = mix(at_level(first + N_TIMES, level), at_level(next + N_TIMES, level), fract(time));
    return place.y * mix(south, north, fract(dip));
}

@compute @workgroup_size(N_RAYS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    // Each with a length as its fourth: the impact height, and the way to the orbit.
    let up = job_vec4(RAYS + 8u * thread);
    let along = job_vec4(RAYS + 8u * thread + 4u);
    let impact_km = job(RADIUS_KM) + up.w;
    var whole = 0.0;
    var symmetric = 0.0;
    var own = 0.0;
    for (var point = 0u; point < N_POINTS; point++) {
        let way_km = (f32(2u * point + 1u) / f32(N_POINTS) - 1.0) * along.w;
        let at = impact_km * up.xyz + way_km * along.xyz;
        let longitude_deg = degrees(atan2(at.y, at.x));
        let rise_km = way_km * way_km / (sqrt(way_km * way_km + impact_km * impact_km) + impact_km);
        let level = (rise_km + up.w - levels.bottom_km) / levels.step_km;
        let place = place_at(u32(job(HOUR)), degrees(atan2(at.z, length(at.xy))), longitude_deg);
        whole += density(place, job(UNIVERSAL_H) + longitude_deg / 15.0, level);
        // The two legs have the same heights.
        if point < N_POINTS / 2u {
            let held = within_levels(level);
            symmetric += 2.0 * density(job_vec4(0u), job(LOCAL_H), level);
            own += 2.0 * mix(job(OWN + u32(held)), job(OWN + u32(held) + 1u), fract(held));
        }
    }
    put(thread, own * (2.0 * along.w / f32(N_POINTS)) * (symmetric / whole - 1.0));
    stamp();
}
