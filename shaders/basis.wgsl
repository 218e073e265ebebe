// Wendland's function (eq. 14) and its line-of-sight gradient on windows of SIDE by SIDE nodes. One thread a value.
// Driven by src/convection/kriging/basis.rs, which declares SIDE and WG_SIZE and holds the twin.

// `Window` on the host. Lengths are in units of the support's radius.
struct Window {
    x: f32,
    y: f32,
    value: f32,
    along_x: f32,
    along_y: f32,
}

@group(0) @binding(0) var<storage, read> windows: array<Window>;
@group(0) @binding(1) var<storage, read_write> values: array<f32>;

const OVERLAP = 2.5;

// Both buffers are padded to whole workgroups.
@compute @workgroup_size(WG_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let window = windows[id.x / (SIDE * SIDE)];
    let offset = vec2(window.x, window.y) - vec2(f32(id.x % SIDE), f32(id.x / SIDE % SIDE)) / OVERLAP;
    let s = length(offset);
    let rest = max(1.0 - s, 0.0);
    let shape = rest * (35.0 * s * s + 18.0 * s + 3.0) / 3.0;
    let slope = 56.0 / 3.0 * (1.0 + 5.0 * s) * dot(offset, vec2(window.along_x, window.along_y));
    values[id.x] = rest * (rest * rest) * (rest * rest) * (window.value * shape + slope);
}
