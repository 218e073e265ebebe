// Wendland's function (eq. 14) and its line-of-sight gradient on windows of SIDE by SIDE nodes. One thread a value.
// Driven by src/convection/kriging/kernel/gpu.rs, which declares SIDE and N_WINDOWS. The twin is window.rs beside it.

const OVERLAP = 2.5;

@compute @workgroup_size(N_WINDOWS * SIDE * SIDE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    // A window is its offset, the factors of the gradient and that of the value. Lengths are in radii of the support.
    let first = 5u * (thread / (SIDE * SIDE));
    let window = job_vec4(first);
    let offset = window.xy - vec2(f32(thread % SIDE), f32(thread / SIDE % SIDE)) / OVERLAP;
    let s = length(offset);
    let rest = max(1.0 - s, 0.0);
    let shape = rest * (35.0 * s * s + 18.0 * s + 3.0) / 3.0;
    let slope = 56.0 / 3.0 * (1.0 + 5.0 * s) * dot(offset, window.zw);
    put(thread, rest * (rest * rest) * (rest * rest) * (job(first + 4u) * shape + slope));
    stamp();
}
