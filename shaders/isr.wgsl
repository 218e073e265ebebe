// The incoherent scatter spectrum with its derivatives, mapped to lags and reduced to the normal equations.
// One workgroup a gate; a thread takes a frequency, then a lag, then a share of the sums.
// Driven by src/isr/gpu.rs, which declares N_LAGS and MAX_NODES. The twin is src/isr/cpu.rs; src/isr/spectrum.rs has
// the formulae. An invocation makes under 6,000 loop trips at the limit of 1,024 lags.

// `DeviceJob` on the host.
struct Job {
    first_point: u32,
    grid_start: u32,
    n_nodes: u32,
    present_bits: u32,
    slowness_s: vec4<f32>,
    fractions: vec3<f32>,
    collisions: f32,
    ne: f32,
    ti: f32,
    ratio: f32,
    debye: f32,
    bragg_rad_m: f32,
    doppler_rad_s: f32,
}

// Each grid is its frequencies, then its matrix for real parts and for imaginary parts, node after node.
@group(0) @binding(0) var<storage, read> grids: array<f32>;
// Value and weight of each gate's real parts and then its imaginary parts.
@group(0) @binding(1) var<storage, read> points: array<vec2<f32>>;
@group(0) @binding(2) var<storage, read> jobs: array<Job>;
@group(0) @binding(3) var<storage, read_write> normals: array<f32>;

const WG_SIZE = 64u;
const N_NORMAL = 21u;
const ELECTRON_COLLISIONS = 0.35714;

// The derivatives by Ne, Ti and Te/Ti; then those by velocity and O+ fraction, and the value.
struct Six {
    first: vec3<f32>,
    second: vec3<f32>,
}

// The spectrum at each positive frequency and then at each negative one; later their sums and differences.
var<workgroup> sh_spectrum: array<Six, 2u * MAX_NODES>;
var<workgroup> sh_rows: array<array<f32, 7>, WG_SIZE>;

fn times(a: vec2<f32>, b: vec2<f32>) -> vec2<f32> {
    return vec2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

fn reciprocal(a: vec2<f32>) -> vec2<f32> {
    return vec2(a.x, -a.y) / dot(a, a);
}

// Goertzel's recurrence for a polynomial of degree 6 with real coefficients, the highest first.
fn real_polynomial(high: vec4<f32>, low: vec3<f32>, z: vec2<f32>) -> vec2<f32> {
    let step = vec2(2.0 * z.x, -dot(z, z));
    var sum = high.xy;
    sum = step * sum.x + vec2(sum.y, high.z);
    sum = step * sum.x + vec2(sum.y, high.w);
    sum = step * sum.x + vec2(sum.y, low.x);
    sum = step * sum.x + vec2(sum.y, low.y);
    sum = step * sum.x + vec2(sum.y, low.z);
    return z * sum.x + vec2(sum.y, 0.0);
}

// K2, by the rational function of the CPU kernel.
fn remainder(z: vec2<f32>) -> vec2<f32> {
    let inverse = reciprocal(vec2(z.y + 2.5, -z.x));
    let disc = 5.0 * inverse - vec2(1.0, 0.0);
    let p = real_polynomial(vec4(0.01372798, 0.09551721, 0.468918, 0.97748804), vec3(1.979916, 1.6708727, 1.6771275), disc);
    let q = real_polynomial(vec4(0.016787758, 0.029804958, 0.25797555, 0.28808162), vec3(0.97658944, 0.5376474, 1.0), disc);
    let quotient = times(times(p, inverse), reciprocal(q));
    return vec2(quotient.y, -quotient.x);
}

// Columns: the response, and its derivatives by omega and by ln(1 / kv). Rows: the susceptibility's real and imaginary
// parts, and the fluctuations.
fn species(omega: f32, slowness: f32, collisions: f32) -> mat3x3<f32> {
    let x = omega * slowness;
    let z = vec2(x, collisions);
    let k2 = remainder(z);
    let k = 0.5 * reciprocal(z - k2);
    let q = reciprocal(vec2(x, 0.0) - k);
    let q2 = times(q, q);
    let q2_k = times(q2, k);
    let q2_slope = times(q2, 2.0 * times(k, k - k2));
    let q2_slope_z = times(q2_slope, z);
    let fluctuation = -q.y * slowness;
    return mat3x3(
        vec3(-times(k, q), fluctuation),
        vec3(q2_k - x * q2_slope, (q2.y - q2_slope.y) * slowness) * slowness,
        vec3(x * (q2_k - q2_slope_z), (q2.y * x - q2_slope_z.y) * slowness + fluctuation),
    );
}

fn spectrum(job: Job, frequency_rad_s: f32) -> Six {
    let omega = frequency_rad_s + job.doppler_rad_s;
    var ions = mat3x3<f32>();
    var by_oxygen = vec3(0.0);
    for (var ion = 0u; ion < 3u; ion++) {
        if (job.present_bits >> ion & 1u) == 1u {
            let response = species(omega, job.slowness_s[ion], job.collisions);
            ions += response * job.fractions[ion];
            by_oxygen += response[0] * vec3(-1.0, 1.0, 0.0)[ion];
        }
    }
    let electrons = species(omega, job.slowness_s.w, job.collisions * ELECTRON_COLLISIONS);

    let electron = electrons[0].xy;
    let ion = vec2(job.debye, 0.0) + job.ratio * ions[0].xy;
    let dielectric = ion + electron;
    let inverse = 2.0 / dot(dielectric, dielectric);
    let by_ion_noise = job.ne * inverse * dot(electron, electron);
    let by_electron_noise = job.ne * inverse * dot(ion, ion);
    let value = by_ion_noise * ions[0].z + by_electron_noise * electrons[0].z;

    let screening = dielectric * (value * inverse);
    let by_ion = ion * (2.0 * job.ne * inverse * electrons[0].z) - screening;
    let from_ions = vec3(by_ion * job.ratio, by_ion_noise);
    let through_ions = from_ions * ions;
    let through_electrons = vec3(electron * (2.0 * job.ne * inverse * ions[0].z) - screening, by_electron_noise) * electrons;
    let by_debye = by_ion.x * job.debye;
    let electron_heating = omega * through_electrons.y + by_electron_noise * electrons[0].z;
    return Six(
        vec3(
            (value - by_debye) / job.ne,
            (by_debye - 0.5 * (through_ions.z + through_electrons.z)) / job.ti,
            (dot(by_ion, ion) - 0.5 * electron_heating) / job.ratio,
        ),
        vec3(job.bragg_rad_m * (through_ions.y + through_electrons.y), dot(from_ions, by_oxygen), value),
    );
}

@compute @workgroup_size(WG_SIZE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let job = jobs[group.x];
    let n_nodes = job.n_nodes;
    for (var item = thread; item < 2u * n_nodes; item += WG_SIZE) {
        sh_spectrum[item] = spectrum(job, select(1.0, -1.0, item >= n_nodes) * grids[job.grid_start + item % n_nodes]);
    }
    workgroupBarrier();
    for (var node = thread; node < n_nodes; node += WG_SIZE) {
        let up = sh_spectrum[node];
        let down = sh_spectrum[n_nodes + node];
        sh_spectrum[node] = Six(up.first + down.first, up.second + down.second);
        sh_spectrum[n_nodes + node] = Six(up.first - down.first, up.second - down.second);
    }

    // Three threads share each entry of the packed triangle.
    let entry = thread % N_NORMAL;
    let left = u32((sqrt(8.0 * f32(entry) + 1.5) - 1.0) * 0.5);
    let right = entry - left * (left + 1u) / 2u;
    var total = 0.0;
    for (var first = 0u; first < 2u * N_LAGS; first += WG_SIZE) {
        workgroupBarrier();
        let row = first + thread;
        var point = vec2(0.0);
        if row < 2u * N_LAGS {
            point = points[job.first_point + row];
        }
        var sum = Six();
        if point.y > 0.0 {
            let first_node = row / N_LAGS * n_nodes;
            for (var node = first_node; node < first_node + n_nodes; node++) {
                let weight = grids[job.grid_start + n_nodes + node * N_LAGS + row % N_LAGS];
                sum.first += weight * sh_spectrum[node].first;
                sum.second += weight * sh_spectrum[node].second;
            }
        }
        sh_rows[thread] = array(sum.first.x, sum.first.y, sum.first.z, sum.second.x, sum.second.y, sum.second.z - point.x, point.y);
        workgroupBarrier();
        if thread < 3u * N_NORMAL {
            for (var held = thread / N_NORMAL; held < WG_SIZE; held += 3u) {
                total += sh_rows[held][6] * sh_rows[held][left] * sh_rows[held][right];
            }
        }
    }
    workgroupBarrier();
    sh_rows[thread][0] = total;
    workgroupBarrier();
    if thread < N_NORMAL {
        normals[group.x * N_NORMAL + thread] = total + sh_rows[thread + N_NORMAL][0] + sh_rows[thread + 2u * N_NORMAL][0];
    }
}
