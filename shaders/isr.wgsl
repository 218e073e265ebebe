// Whole fits of incoherent scatter gates, one workgroup each: the spectrum with its derivatives, mapped to lags and
// reduced to the normal equations. Driven by src/isr/kernel/gpu.rs, which declares the N_ constants and MAX_NODES. The
// twin is cpu.rs beside it, and spectrum.rs has the formulae.

// A job: these; the mean, deviation and bounds of each parameter; the real and imaginary parts; and their weights.
const BRAGG_RAD_M = 0u;
const LIGHT_FRACTION = 1u;
const COLLISION_HZ = 2u;
const FITS_COMPOSITION = 3u;
const PRIOR = 4u;
const POINTS = 24u;

struct Ladder {
    masses_amu: vec3<f32>,
    longest_lag_s: f32,
    // For each size of grid, the nodes that are evenly spaced.
    line_nodes: array<f32, N_SIZES>,
    // Each grid's start in sixteens of values, and its nodes.
    grids: array<array<f32, 2>, N_LEVELS * N_SIZES>,
    // Each grid's frequencies, then its matrix for real parts and for imaginary parts, node after node.
    values: array<f32>,
}

@group(0) @binding(5) var<storage, read> ladder: Ladder;

const WG_SIZE = 64u;
const N = 5u;
const TAU = 6.2831853;
const ELECTRON_COLLISIONS = 0.35714;
const ELECTRON_AMU = 5.4857991e-4;
// In s^2 K / m^2; and epsilon_0 k / e^2 over the unit of density.
const AMU_OVER_TWO_K = 6.0136177e-5;
const DEBYE = 4.7622394e-08;

struct Scales {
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

fn spectrum(scales: Scales, frequency_rad_s: f32) -> Six {
    let omega = frequency_rad_s + scales.doppler_rad_s;
    var ions = mat3x3<f32>();
    var by_oxygen = vec3(0.0);
    for (var ion = 0u; ion < 3u; ion++) {
        if (scales.present_bits >> ion & 1u) == 1u {
            let response = species(omega, scales.slowness_s[ion], scales.collisions);
            ions += response * scales.fractions[ion];
            by_oxygen += response[0] * vec3(-1.0, 1.0, 0.0)[ion];
        }
    }
    let electrons = species(omega, scales.slowness_s.w, scales.collisions * ELECTRON_COLLISIONS);

    let electron = electrons[0].xy;
    let ion = vec2(scales.debye, 0.0) + scales.ratio * ions[0].xy;
    let dielectric = ion + electron;
    let inverse = 2.0 / dot(dielectric, dielectric);
    let by_ion_noise = scales.ne * inverse * dot(electron, electron);
    let by_electron_noise = scales.ne * inverse * dot(ion, ion);
    let value = by_ion_noise * ions[0].z + by_electron_noise * electrons[0].z;

    let screening = dielectric * (value * inverse);
    let by_ion = ion * (2.0 * scales.ne * inverse * electrons[0].z) - screening;
    let from_ions = vec3(by_ion * scales.ratio, by_ion_noise);
    let through_ions = from_ions * ions;
    let through_electrons = vec3(electron * (2.0 * scales.ne * inverse * ions[0].z) - screening, by_electron_noise) * electrons;
    let by_debye = by_ion.x * scales.debye;
    let electron_heating = omega * through_electrons.y + by_electron_noise * electrons[0].z;
    return Six(
        vec3(
            (value - by_debye) / scales.ne,
            (by_debye - 0.5 * (through_ions.z + through_electrons.z)) / scales.ti,
            (dot(by_ion, ion) - 0.5 * electron_heating) / scales.ratio,
        ),
        vec3(scales.bragg_rad_m * (through_ions.y + through_electrons.y), dot(from_ions, by_oxygen), value),
    );
}

// The numbers that the spectrum of a state depends on: `Gate::scales` on the host.
fn scales_at(ne: f32, ti: f32, ratio: f32, velocity: f32, oxygen: f32) -> Scales {
    let bragg_rad_m = job(BRAGG_RAD_M);
    let masses_amu = vec4(ladder.masses_amu, ELECTRON_AMU / ratio);
    let slowness_s = sqrt(masses_amu * (AMU_OVER_TWO_K / ti)) / bragg_rad_m;
    let fractions = vec3(1.0 - oxygen - job(LIGHT_FRACTION), oxygen, job(LIGHT_FRACTION));
    let present = vec3<u32>(fractions > vec3(1e-6)) * vec3(1u, 2u, 4u);
    let present_bits = present.x | present.y | present.z | (3u * u32(job(FITS_COMPOSITION)));
    let debye = DEBYE * bragg_rad_m * bragg_rad_m * ti * ratio / ne;
    return Scales(present_bits, slowness_s, fractions, job(COLLISION_HZ) * slowness_s.x, ne, ti, ratio, debye, bragg_rad_m, bragg_rad_m * velocity);
}

// `Grids::choose` on the host, which has the reasons.
fn choose_grid(scales: Scales) -> u32 {
    let ratio = scales.ratio / (1.0 + scales.debye);
    let ions_s = scales.slowness_s.xyz;
    let mean_rad_s = inverseSqrt(dot(scales.fractions, ions_s * ions_s));
    let counted_s = select(vec3(1e9), ions_s, scales.fractions > vec3(0.005));
    let widest_rad_s = 1.0 / min(counted_s.x, min(counted_s.y, counted_s.z));
    let landau = 0.85 * mean_rad_s * exp(-0.35 * max(ratio, 1.0));
    let diffusion = mean_rad_s * (1.0 + ratio) / max(2.0 * scales.collisions, 1e-12);
    let correlation_s = 8.0 / min(landau, diffusion);
    let line_hz = (min(widest_rad_s * (sqrt(0.5 * ratio + 1.5) + 0.5), 6.0 * diffusion) + abs(scales.doppler_rad_s)) / TAU;
    let wanted_hz = max(1.0 / (correlation_s + min(correlation_s, 1.3 * ladder.longest_lag_s)), line_hz / ladder.line_nodes[N_SIZES - 1u]);
    let level = min(u32(max(3.0 * log2(wanted_hz), 0.0)), N_LEVELS - 1u);
    let spacing_hz = exp2(f32(level) / 3.0);
    var size = u32(3.0 * scales.collisions / ions_s.x > 100.0 * TAU * spacing_hz);
    while size + 1u < N_SIZES && ladder.line_nodes[size] * spacing_hz < line_hz {
        size++;
    }
    return level * N_SIZES + size;
}

// Fills `sh_normal` for the trial state. A thread takes a frequency, then a lag, then a share of the sums.
fn evaluate() {
    workgroupBarrier();
    let scales = scales_at(sh_parameters[0].trial, sh_parameters[1].trial, sh_parameters[2].trial, sh_parameters[3].trial, sh_parameters[4].trial);
    let grid = choose_grid(scales);
    let grid_start = u32(ladder.grids[grid][0]) * 16u;
    let n_nodes = u32(ladder.grids[grid][1]);
    for (var node = thread; node < 2u * n_nodes; node += WG_SIZE) {
        sh_spectrum[node] = spectrum(scales, select(1.0, -1.0, node >= n_nodes) * ladder.values[grid_start + node % n_nodes]);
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
            point = vec2(job(POINTS + row), job(POINTS + 2u * N_LAGS + row));
        }
        var sum = Six();
        if point.y > 0.0 {
            let first_node = row / N_LAGS * n_nodes;
            for (var node = first_node; node < first_node + n_nodes; node++) {
                let weight = ladder.values[grid_start + n_nodes + node * N_LAGS + row % N_LAGS];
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
        sh_normal[thread] = total + sh_rows[thread + N_NORMAL][0] + sh_rows[thread + 2u * N_NORMAL][0];
    }
}

fn take_prior() {
    if thread < N {
        let prior = job_vec4(PRIOR + 4u * thread);
        set_parameter(thread, prior.x, prior.y, prior.z, prior.w, prior.x);
    }
}

// The record is `Solution` on the host: the state, the covariance's lower triangle, and then these.
const MISFIT = 20u;
const HAS_CONVERGED = 21u;
const HAS_COVARIANCE = 22u;
const DENSITY_STEP = 23u;

fn conclude() {
    if thread < N {
        for (var j = 0u; j < rolled(N); j++) {
            sh_work[thread * WIDTH + j] = sh_curvature[thread * N + j];
        }
    }
    let has_covariance = invert_root();
    if thread < N {
        put(thread, sh_parameters[thread].best);
        for (var j = 0u; j <= thread; j++) {
            var sum = 0.0;
            for (var k = thread; k < N; k++) {
                sum += root_entry(k, thread) * root_entry(k, j);
            }
            put(N + thread * (thread + 1u) / 2u + j, sum * sh_parameters[thread].sd * sh_parameters[j].sd);
        }
    }
    if thread == 0u {
        var misfit = 2.0 * min(sh_progress.cost, 1e38);
        for (var k = 0u; k < rolled(N); k++) {
            let departure = scaled(sh_parameters[k], sh_parameters[k].best - sh_parameters[k].mean);
            misfit -= departure * departure;
        }
        let ne = sh_parameters[0];
        put(MISFIT, misfit);
        put(HAS_CONVERGED, f32(sh_progress.phase == CONVERGED));
        put(HAS_COVARIANCE, f32(has_covariance));
        put(DENSITY_STEP, ne.sd * (scaled(ne, ne.best - ne.mean) - ne.gradient) / max(sh_curvature[0] - 1.0, 1e-20));
    }
}

// Every pass of a fit. The first finds its scratch space zeroed, which reads as a search that is UNEVALUATED.
@compute @workgroup_size(WG_SIZE)
fn fit(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    if is_saved_running() {
        workgroupBarrier();
        if agreed(u32(scratch[item * launch.scratch_words]) == UNEVALUATED) {
            take_prior();
            begin();
        } else {
            load_search();
        }
        for (var turn = 0u; turn < EVALUATIONS_A_PASS; turn++) {
            if !is_running() {
                break;
            }
            evaluate();
            advance();
        }
        save_search();
        conclude();
    }
    stamp();
}

// The normal equations at the prior's mean.
@compute @workgroup_size(WG_SIZE)
fn normal_equations(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    take_prior();
    evaluate();
    if thread < N_NORMAL {
        put(thread, sh_normal[thread]);
    }
    stamp();
}
