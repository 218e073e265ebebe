// One column of the network model's covariance a workgroup, from the diagonal down. Driven by
// src/convection/network/kernel/gpu.rs. The twin is cpu.rs beside it, and task.rs has the layout.

struct Task {
    // By group: two pairs of a variance and a rate.
    terms: array<vec4<f32>, 4>,
    count: f32,
    stride: f32,
    radar_rate: f32,
    spare: f32,
    columns: array<f32>,
}

@group(0) @binding(4) var<storage, read> task: Task;

const WG_SIZE = 64u;

fn entry(column: u32, row: u32) -> f32 {
    return task.columns[column * u32(task.stride) + row];
}

fn pair(column: u32, row: u32) -> vec2<f32> {
    return vec2(entry(column, row), entry(column + 1u, row));
}

// A job is its vector, the size of each group, and then a column and a weight for each member of each.
@compute @workgroup_size(WG_SIZE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    let own = u32(job(0u));
    for (var row = own + thread; row < u32(task.count); row += WG_SIZE) {
        let minutes = abs(entry(0u, row) - entry(0u, own));
        let decay = exp(max(minutes * task.radar_rate - distance(pair(2u, row), pair(2u, own)), -60.0));
        var total = select(0.0, decay * dot(pair(4u, row), pair(4u, own)), entry(1u, row) == entry(1u, own));
        var word = 5u;
        for (var part = 0u; part < 4u; part++) {
            var sum = 0.0;
            for (let end = word + 2u * u32(job(1u + part)); word < end; word += 2u) {
                sum += job(word + 1u) * entry(u32(job(word)), row);
            }
            total += sum * dot(task.terms[part].xz, exp(max(minutes * task.terms[part].yw, vec2(-60.0))));
        }
        put(row, total);
    }
    stamp();
}
