// What every shader starts with. src/compute/launch.rs puts it there, and checks the stamps.
// A workgroup takes one item: its job, its scratch space, which lasts from pass to pass, and its record of output.

struct Launch {
    serial: u32,
    job_words: u32,
    scratch_words: u32,
    // With the stamp, which comes first.
    record_words: u32,
    // A number that the compiler cannot know: 3.
    three: u32,
}

@group(0) @binding(0) var<storage, read> launch: Launch;
@group(0) @binding(1) var<storage, read> jobs: array<f32>;
@group(0) @binding(2) var<storage, read_write> scratch: array<f32>;
@group(0) @binding(3) var<storage, read_write> records: array<f32>;

var<private> item: u32;
var<private> thread: u32;
var<private> unknown_zero: u32;

fn enter(group: vec3<u32>, local_index: u32) {
    item = group.x;
    thread = local_index;
    unknown_zero = launch.three - 3u;
}

// A loop's bound, hidden so that the loop is not unrolled. A software adapter runs unrolled code for idle threads too.
fn rolled(count: u32) -> u32 {
    return count + unknown_zero;
}

fn job(word: u32) -> f32 {
    return jobs[item * launch.job_words + word];
}

fn job_vec4(word: u32) -> vec4<f32> {
    return vec4(job(word), job(word + 1u), job(word + 2u), job(word + 3u));
}

fn put(word: u32, value: f32) {
    records[item * launch.record_words + 1u + word] = value;
}

// Ends a pass over an item. The stamp is added up in a loop, so that it is wrong too where a driver has cut loops short.
fn stamp() {
    if thread == 0u {
        var sum = 0u;
        for (var turn = 0u; turn < launch.three; turn++) {
            sum = 2u * sum + 1u + (launch.serial + item + turn) % 101u;
        }
        records[item * launch.record_words] += f32(sum);
    }
}

// By its bits, since WGSL does not promise how a NaN compares.
fn is_finite(value: f32) -> bool {
    return (bitcast<u32>(value) & 0x7f800000u) != 0x7f800000u;
}
