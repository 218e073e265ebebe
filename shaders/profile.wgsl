// The last pass of occultation.wgsl: from fitted layers to their covariance, the profile and its peak.
// The twin is src/occultation/kernel/describe.rs.

// The record: `Fit` on the host. After these come the state, the covariance's root, and then the curves.
const COST = 0u;
const ITERATIONS = 1u;
const HAS_CONVERGED = 2u;
const HAS_COVARIANCE = 3u;
const PEAK_DENSITY = 4u;
const PEAK_DENSITY_SD = 5u;
const PEAK_KM = 6u;
const PEAK_SD_KM = 7u;
const HAS_RIVAL = 8u;
const CONTENT = 9u;
const CONTENT_SD = 10u;
const UNOBSERVED = 11u;
const THICKNESS_KM = 12u;
const TOP_DENSITY = 13u;
const STATE = 14u;
const ROOT = STATE + N;
const CURVES = ROOT + N * (N + 1u) / 2u;

// A lower triangular R, by rows; at the end, with R' R the covariance.
var<workgroup> sh_root: array<f32, N * N>;

fn gradient_at(height_km: f32) -> Gradient {
    var gradient = Gradient();
    for (var layer = 0u; layer < N_LAYERS; layer++) {
        gradient[layer] = layer_gradient(sh_layers[layer], height_km);
    }
    return gradient;
}

// The density and its slope with height.
fn density_of(gradient: Gradient) -> vec2<f32> {
    var layers = gradient;
    var sum = vec2(0.0);
    for (var layer = 0u; layer < N_LAYERS; layer++) {
        sum += vec2(sh_layers[layer].x * layers[layer].x, -layers[layer].y);
    }
    return sum;
}

fn deviation(gradient: Gradient) -> f32 {
    var variance = 0.0;
    for (var row = 0u; row < rolled(N); row++) {
        let part = rooted(gradient, row);
        variance += part * part;
    }
    return sqrt(variance);
}

// Eq. 4 by a QR decomposition of the Jacobian stacked on the prior, as Cholesky twice. In f32 the normal equations lose
// the weak directions. So a first root, of the curvature with a little added, whitens the Jacobian, whose normal
// equations are then well conditioned, and their root completes it.
fn covariance_root() -> bool {
    if thread < N {
        for (var j = 0u; j < rolled(N); j++) {
            sh_work[thread * WIDTH + j] = sh_curvature[thread * N + j] * select(1.0, 1.00005, j == thread);
        }
    }
    let has_first = invert_root();
    if thread < N {
        for (var j = 0u; j < rolled(N); j++) {
            sh_curvature[thread * N + j] = select(0.0, root_entry(thread, j), has_first);
            sh_root[thread * N + j] = sh_curvature[thread * N + j] * sh_parameters[j].sd;
        }
    }
    evaluate(WHITENED);
    if thread < N {
        for (var j = 0u; j < rolled(N); j++) {
            var sum = normal_entry(thread, j);
            for (var k = 0u; k <= min(j, thread); k++) {
                sum += sh_curvature[thread * N + k] * sh_curvature[j * N + k];
            }
            sh_work[thread * WIDTH + j] = sum;
        }
    }
    let has_second = invert_root();
    if thread < N {
        for (var j = 0u; j <= thread; j++) {
            var sum = 0.0;
            for (var k = j; k <= thread; k++) {
                sum += root_entry(thread, k) * sh_curvature[k * N + j];
            }
            sh_root[thread * N + j] = sum * sh_parameters[j].sd;
            put(ROOT + thread * (thread + 1u) / 2u + j, sh_root[thread * N + j]);
        }
    }
    workgroupBarrier();
    return has_first && has_second;
}

fn column_km(level: u32) -> f32 {
    return run.levels[u32(run.n_levels) + level];
}

fn column_weight_km(level: u32) -> f32 {
    return run.levels[u32(run.n_levels + run.n_column) + level];
}

fn column_density(level: u32) -> f32 {
    return scratch[item * launch.scratch_words + SEARCH_WORDS + level];
}

// The level of the densest maximum among the observed heights, or else of the densest point above their bottom.
fn peak_level() -> u32 {
    var observed = 0u;
    var densest = 0u;
    for (var level = 1u; level + 1u < u32(run.n_column); level++) {
        let density = column_density(level);
        if column_km(level) >= job(BOTTOM_KM) {
            let is_maximum = density > column_density(level - 1u) && density >= column_density(level + 1u);
            if is_maximum && column_km(level) <= job(TOP_KM) && (observed == 0u || density >= column_density(observed)) {
                observed = level;
            }
            if densest == 0u || density >= column_density(densest) {
                densest = level;
            }
        }
    }
    return select(select(u32(run.n_column) - 2u, densest, densest > 0u), observed, observed > 0u);
}

fn describe_peak() {
    let level = peak_level();
    var low_km = column_km(level - 1u);
    var high_km = column_km(level + 1u);
    for (var turn = 0u; turn < rolled(10u); turn++) {
        let middle_km = 0.5 * (low_km + high_km);
        let rises = density_of(gradient_at(middle_km)).y > 0.0;
        low_km = select(low_km, middle_km, rises);
        high_km = select(middle_km, high_km, rises);
    }
    let peak_km = 0.5 * (low_km + high_km);
    let at_peak = gradient_at(peak_km);
    let peak = density_of(at_peak).x;
    var below = gradient_at(peak_km - 0.5);
    var change = gradient_at(peak_km + 0.5);
    let sharpness = abs(density_of(below).y - density_of(change).y);
    for (var layer = 0u; layer < N_LAYERS; layer++) {
        change[layer] -= below[layer];
    }
    put(PEAK_KM, peak_km);
    put(PEAK_SD_KM, deviation(change) / max(sharpness, 1e-20));
    put(PEAK_DENSITY, peak);
    put(PEAK_DENSITY_SD, deviation(at_peak));
    put(TOP_DENSITY, density_of(gradient_at(job(TOP_KM))).x);

    var has_rival = false;
    var thickness_km = 0.0;
    var content = vec2(0.0);
    for (var other = 0u; other < u32(run.n_column); other++) {
        let km = column_km(other);
        let density = column_density(other);
        let is_observed = km >= job(BOTTOM_KM) && km <= job(TOP_KM);
        has_rival = has_rival || (is_observed && abs(km - peak_km) > 50.0 && density > column_density(level));
        let step_km = column_km(min(other + 1u, u32(run.n_column) - 1u)) - km;
        thickness_km += step_km * saturate((density / max(peak, 1e-20) - 0.79) * 50.0);
        content += density * column_weight_km(other) * vec2(1.0, f32(!is_observed));
    }
    put(HAS_RIVAL, f32(has_rival));
    put(THICKNESS_KM, thickness_km);
    put(CONTENT, content.x);
    put(UNOBSERVED, content.y);
}

@compute @workgroup_size(WG_SIZE)
fn finish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    load_search();
    take_layers(true);
    let has_covariance = covariance_root();
    if thread < N {
        put(STATE + thread, sh_parameters[thread].best);
    }
    let n_levels = u32(run.n_levels);
    for (var level = thread; level < n_levels; level += WG_SIZE) {
        let gradient = gradient_at(run.levels[level]);
        put(CURVES + level, density_of(gradient).x);
        put(CURVES + n_levels + level, deviation(gradient));
    }

    // The first TILE threads share the column, and then one thread a layer adds up their parts of its content.
    var part = Gradient();
    for (var level = thread; thread < TILE && level < u32(run.n_column); level += TILE) {
        var gradient = gradient_at(column_km(level));
        scratch[item * launch.scratch_words + SEARCH_WORDS + level] = density_of(gradient).x;
        for (var layer = 0u; layer < N_LAYERS; layer++) {
            part[layer] += column_weight_km(level) * gradient[layer];
        }
    }
    for (var layer = 0u; thread < TILE && layer < N_LAYERS; layer++) {
        sh_tile[thread * N_LAYERS + layer] = part[layer];
    }
    workgroupBarrier();
    for (var other = 1u; thread < N_LAYERS && other < TILE; other++) {
        sh_tile[thread] += sh_tile[other * N_LAYERS + thread];
    }
    storageBarrier();
    workgroupBarrier();
    if thread == 0u {
        for (var layer = 0u; layer < N_LAYERS; layer++) {
            part[layer] = sh_tile[layer];
        }
        put(CONTENT_SD, deviation(part));
        put(COST, sh_progress.cost);
        put(ITERATIONS, sh_progress.iterations);
        put(HAS_CONVERGED, f32(sh_progress.phase == CONVERGED));
        put(HAS_COVARIANCE, f32(has_covariance && sh_progress.phase != NOT_A_NUMBER));
        describe_peak();
    }
    stamp();
}
