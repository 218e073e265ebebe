// Whole Vary-Chap fits, one workgroup each: the passes `start` and `iterate`, and then `finish` in profile.wgsl.
// Driven by src/occultation/kernel/gpu.rs, which declares the N_ constants. The twin of `evaluate` is cpu.rs beside it.

// A job: these, the earlier layers, and three words for each row.
const WHOLE_LINK = 0u;
const FIRST_ROW = 1u;
const ROW_COUNT = 2u;
const ORBIT_HEIGHT_KM = 3u;
const ORBIT_RADIUS_KM = 4u;
const BOTTOM_KM = 5u;
const TOP_KM = 6u;
const HIGHEST_KM = 7u;
const IS_GUARDED = 8u;
const IS_SCANNED = 9u;
const HAS_EARLIER = 10u;
const EARLIER = 11u;
const BINS = EARLIER + N;

struct Run {
    background: array<vec4<f32>, 5>,
    background_sd: vec4<f32>,
    lower: vec4<f32>,
    upper: vec4<f32>,
    // A truncated arc's topside density over its peak's: mean, deviation and limit.
    topside: vec4<f32>,
    huber_urad: f32,
    n_levels: f32,
    n_column: f32,
    // The result's altitudes, the column's heights, and their weights in its content.
    levels: array<f32>,
}

// The columns' rises, and then the two matrices column after column, so that neighbouring threads read neighbouring values.
@group(0) @binding(5) var<storage, read> operators: array<f32>;
@group(0) @binding(6) var<storage, read> run: Run;

const WG_SIZE = 256u;
const N = 4u * N_LAYERS;
// Columns, and later rows, held in workgroup memory at a time.
const TILE = 64u;
// A vector for each layer, and one for the residual and the root of the loss.
const STRIDE = N_LAYERS + 1u;

// What `evaluate` reduces: the shapes of the scan, the Jacobian, or the Jacobian times the root in `sh_root`.
const SCAN = 0u;
const FIT = 1u;
const WHITENED = 2u;

alias Gradient = array<vec4<f32>, N_LAYERS>;

var<workgroup> sh_tile: array<vec4<f32>, TILE * STRIDE>;
var<workgroup> sh_layers: array<vec4<f32>, N_LAYERS>;

// The hardware's log is good to an absolute error only, which a small k would magnify.
fn ln_1p(y: f32) -> f32 {
    let s = y / (2.0 + y);
    let s2 = s * s;
    return select(log(1.0 + y), s * (2.0 + s2 * (2.0 / 3.0 + s2 * (0.4 + s2 * (2.0 / 7.0)))), y < 0.3);
}

// The density's derivatives by Nm, hm, Hm and k (eq. 20 to 25).
fn layer_gradient(layer: vec4<f32>, height_km: f32) -> vec4<f32> {
    let k = layer.w;
    let t = max((height_km - layer.y) / layer.z, -5.0);
    let above = max(t, 0.0);
    let log_growth = ln_1p(k * above);
    let u = select(t, log_growth / k, t > 0.0);
    let shrink = 1.0 / (1.0 + k * above);
    let e = exp(-min(u, 60.0)) - 1.0;
    let shape = exp(max(-0.5 * (u + e + log_growth), -60.0));
    let half_density = 0.5 * layer.x * shape;
    let by_height = half_density * (select(0.0, k, t > 0.0) - e) * shrink / layer.z;
    let slowed = above * shrink;
    return vec4(shape, by_height, by_height * t, half_density * (e * (slowed - log_growth / k) / k - slowed));
}

// The columns that a layer adds to the product: its derivatives, or in the scan four shapes from one height up.
fn layer_columns(mode: u32, layer: u32, height_km: f32) -> vec4<f32> {
    if mode != SCAN {
        return layer_gradient(sh_layers[layer], height_km);
    }
    var shapes = vec4(0.0);
    for (var k = 0u; k < rolled(4u); k++) {
        shapes[k] = layer_gradient(candidate(sh_layers[layer].y, k), height_km).x;
    }
    return shapes;
}

fn candidate(low_km: f32, k: u32) -> vec4<f32> {
    return vec4(1.0, low_km + 20.0 * f32(k / 2u), 30.0 + 25.0 * f32(k % 2u), 0.15);
}

// R g, for the root in `sh_root`.
fn rooted(gradient: Gradient, row: u32) -> f32 {
    var layers = gradient;
    var sum = 0.0;
    for (var layer = 0u; layer <= row / 4u; layer++) {
        let at = row * N + 4u * layer;
        sum += dot(layers[layer], vec4(sh_root[at], sh_root[at + 1u], sh_root[at + 2u], sh_root[at + 3u]));
    }
    return sum;
}

// Fills `sh_normal` for `sh_layers`. One thread a row.
fn evaluate(mode: u32) {
    let first_column = select(N_ABOVE, 0u, job(WHOLE_LINK) > 0.0);
    let matrix_start = N_COLUMNS + u32(job(WHOLE_LINK)) * N_COLUMNS * N_ROWS;
    let first_row = u32(job(FIRST_ROW));
    let all_rows = u32(job(ROW_COUNT));
    let huber_urad = select(run.huber_urad, 1e15, mode == SCAN);

    // The entry of the packed triangle that this thread sums. The last takes the loss in place of the residual.
    var left = u32((sqrt(8.0 * f32(thread) + 1.5) - 1.0) * 0.5);
    var right = thread - left * (left + 1u) / 2u;
    if thread == N_NORMAL - 1u {
        left += 1u;
        right += 1u;
    }
    var entry = 0.0;

    for (var first = 0u; first < all_rows; first += WG_SIZE) {
        let n_rows = min(all_rows - first, WG_SIZE);
        let row = first_row + first + thread;
        // Bending, weight, and the bending of a unit density at the orbit from its eccentricity.
        let bin_at = BINS + 3u * (first + min(thread, n_rows - 1u));
        let bin = vec3(job(bin_at), job(bin_at + 1u), job(bin_at + 2u));
        // The matrix is triangular but for two columns.
        let own_end = select(0u, N_ABOVE + row + 3u, thread < n_rows);
        let column_end = N_ABOVE + first_row + first + n_rows + 2u;

        // Named sums stay in registers on every compiler; those beyond N_LAYERS are removed.
        var j0 = vec4(0.0);
        var j1 = vec4(0.0);
        var j2 = vec4(0.0);
        var j3 = vec4(0.0);
        var j4 = vec4(0.0);
        for (var start = first_column; start < column_end; start += TILE) {
            let n_columns = min(column_end - start, TILE);
            workgroupBarrier();
            for (var cell = thread; cell < n_columns * N_LAYERS; cell += WG_SIZE) {
                let height_km = job(ORBIT_HEIGHT_KM) + job(ORBIT_RADIUS_KM) * operators[start + cell / N_LAYERS];
                sh_tile[cell] = layer_columns(mode, cell % N_LAYERS, height_km);
            }
            workgroupBarrier();
            for (var column = start; column < min(start + n_columns, own_end); column++) {
                let weight = operators[matrix_start + column * N_ROWS + row] + select(0.0, bin.z, column == N_ABOVE);
                let at = (column - start) * N_LAYERS;
                j0 += weight * sh_tile[at];
                if N_LAYERS > 1u { j1 += weight * sh_tile[at + 1u]; }
                if N_LAYERS > 2u { j2 += weight * sh_tile[at + 2u]; }
                if N_LAYERS > 3u { j3 += weight * sh_tile[at + 3u]; }
                if N_LAYERS > 4u { j4 += weight * sh_tile[at + 4u]; }
            }
        }

        var sums = array(j0, j1, j2, j3, j4);
        var jacobian = Gradient();
        var residual = -bin.x;
        for (var layer = 0u; layer < N_LAYERS; layer++) {
            residual += sh_layers[layer].x * sums[layer].x;
            jacobian[layer] = sums[layer];
        }
        if mode == WHITENED && thread < n_rows {
            put(CURVES + 2u * u32(run.n_levels) + first + thread, residual);
            let plain = jacobian;
            for (var k = 0u; k < rolled(N); k++) {
                jacobian[k / 4u][k % 4u] = rooted(plain, k);
            }
        }
        let size = abs(residual);
        let capped = min(size, huber_urad);
        let root = sqrt(bin.y * (huber_urad / max(size, huber_urad)));

        for (var start = 0u; start < n_rows; start += TILE) {
            workgroupBarrier();
            if thread >= start && thread < start + TILE {
                let at = (thread - start) * STRIDE;
                for (var layer = 0u; layer < N_LAYERS; layer++) {
                    sh_tile[at + layer] = root * jacobian[layer];
                }
                sh_tile[at + N_LAYERS] = vec4(root * residual, sqrt(bin.y * capped * (2.0 * size - capped)), 0.0, 0.0);
            }
            workgroupBarrier();
            if thread < N_NORMAL {
                // Summed in runs of 16 to keep the rounding error near that of the CPU's lanes.
                let n_held = min(n_rows - start, TILE);
                for (var part = 0u; part < n_held; part += 16u) {
                    var sum = 0.0;
                    for (var held = part; held < min(part + 16u, n_held); held++) {
                        let at = held * STRIDE;
                        sum += sh_tile[at + left / 4u][left % 4u] * sh_tile[at + right / 4u][right % 4u];
                    }
                    entry += sum;
                }
            }
        }
    }
    if thread < N_NORMAL {
        sh_normal[thread] = entry;
    }
    workgroupBarrier();
}

fn take_layers(best: bool) {
    if thread < N_LAYERS {
        var layer = vec4(0.0);
        for (var k = 0u; k < 4u; k++) {
            layer[k] = select(sh_parameters[4u * thread + k].trial, sh_parameters[4u * thread + k].best, best);
        }
        sh_layers[thread] = layer;
    }
}

// The single layer that best matches the observations, for thread 0.
fn scan() -> vec4<f32> {
    let highest_km = clamp(job(TOP_KM), 300.0, 580.0);
    var best = vec4(1.0, 300.0, 50.0, 0.15);
    var best_fall = -3e38;
    for (var low_km = 200.0; low_km < highest_km; low_km += 40.0 * f32(N_LAYERS)) {
        workgroupBarrier();
        if thread < N_LAYERS {
            sh_layers[thread] = vec4(0.0, low_km + 40.0 * f32(thread), 0.0, 0.0);
        }
        evaluate(SCAN);
        for (var k = 0u; thread == 0u && k < N && sh_layers[k / 4u].y < highest_km; k++) {
            let cross = -normal_entry(N, k);
            let square = max(normal_entry(k, k), 1e-20);
            let peak = clamp(cross / square, 0.01, 10.0);
            let fall = peak * (2.0 * cross - peak * square);
            if fall > best_fall {
                best_fall = fall;
                best = vec4(peak, candidate(sh_layers[k / 4u].y, k % 4u).yzw);
            }
        }
    }
    return best;
}

// The twin of src/occultation/kernel/start.rs, whose comments and names it follows.
@compute @workgroup_size(WG_SIZE)
fn start(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    let is_guarded = job(IS_GUARDED) > 0.0;
    var found = vec4(0.0);
    if is_guarded || job(IS_SCANNED) > 0.0 {
        found = scan();
    }
    if thread == 0u {
        var scanned = array(
            select(vec4(0.7 * found.x, found.y + 20.0, found.zw), found, N_LAYERS == 1u),
            vec4(0.3 * found.x, max(found.y - 30.0, 150.0), 30.0, 0.05),
            vec4(0.1 * found.x, max(found.y - 140.0, 150.0), 12.0, 0.05),
            vec4(select(0.1, run.topside.x, is_guarded) * found.x, found.y + 250.0, 120.0, 0.5),
        );
        for (var index = 0u; index < rolled(N); index++) {
            let layer = index / 4u;
            let k = index % 4u;
            // Mean, deviation and upper bound.
            var prior = vec3(run.background[layer][k], run.background_sd[k], select(run.upper[k], job(HIGHEST_KM), k == 1u));
            if is_guarded && index == 12u {
                prior = run.topside.xyz * found.x;
            }
            var first = select(prior.x, scanned[min(layer, 3u)][k], job(IS_SCANNED) > 0.0 && layer < 4u);
            first = select(first, job(EARLIER + index), job(HAS_EARLIER) > 0.0);
            set_parameter(index, prior.x, prior.y, run.lower[k], prior.z, first);
        }
    }
    begin();
    save_search();
    stamp();
}

@compute @workgroup_size(WG_SIZE)
fn iterate(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    if is_saved_running() {
        load_search();
        for (var turn = 0u; turn < EVALUATIONS_A_PASS; turn++) {
            if !is_running() {
                break;
            }
            take_layers(false);
            evaluate(FIT);
            advance();
        }
        save_search();
    }
    stamp();
}

// The normal equations at the first state, for the benchmark.
@compute @workgroup_size(WG_SIZE)
fn normal_equations(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    if thread < N_LAYERS {
        sh_layers[thread] = job_vec4(EARLIER + 4u * thread);
    }
    evaluate(FIT);
    if thread < N_NORMAL {
        put(thread, sh_normal[thread]);
    }
    stamp();
}
