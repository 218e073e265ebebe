// The Vary-Chap model and its Jacobian, reduced to the normal equations. One workgroup a problem, one thread a row.
// Driven by src/occultation/gpu.rs, which declares N_LAYERS, N_ROWS and N_ABOVE. The twin is src/occultation/cpu.rs.
// An invocation makes under 5,000 loop trips whatever the input.

// `Header` on the host.
struct Problem {
    matrix_start: u32,
    first_column: u32,
    first_row: u32,
    n_rows: u32,
    first_bin: u32,
    orbit_height_km: f32,
    orbit_radius_km: f32,
    huber_urad: f32,
}

// Column after column, so that neighbouring threads read neighbouring values.
@group(0) @binding(0) var<storage, read> matrices: array<f32>;
@group(0) @binding(1) var<storage, read> rises: array<f32>;
@group(0) @binding(2) var<storage, read> problems: array<Problem>;
// Bending, weight, and the bending of a unit density at the orbit from its eccentricity.
@group(0) @binding(3) var<storage, read> bins: array<vec4<f32>>;
// For each workgroup a problem's index, then its state as f32 bits.
@group(0) @binding(4) var<storage, read> jobs: array<u32>;
@group(0) @binding(5) var<storage, read_write> normals: array<f32>;

const WG_SIZE = 256u;
const N_PARAMETERS = 4u * N_LAYERS;
const N_NORMAL = (N_PARAMETERS + 1u) * (N_PARAMETERS + 2u) / 2u;
// Columns, and later rows, held in workgroup memory at a time.
const TILE = 128u;
// A vector for each layer, and one for the residual and the root of the loss.
const STRIDE = N_LAYERS + 1u;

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

@compute @workgroup_size(WG_SIZE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let job = group.x * (1u + N_PARAMETERS);
    let problem = problems[jobs[job]];
    if thread < N_LAYERS {
        let at = job + 1u + 4u * thread;
        sh_layers[thread] = bitcast<vec4<f32>>(vec4(jobs[at], jobs[at + 1u], jobs[at + 2u], jobs[at + 3u]));
    }

    // The entry of the packed triangle that this thread sums. The last takes the loss in place of the residual.
    var left = u32((sqrt(8.0 * f32(thread) + 1.5) - 1.0) * 0.5);
    var right = thread - left * (left + 1u) / 2u;
    if thread == N_NORMAL - 1u {
        left += 1u;
        right += 1u;
    }
    var entry = 0.0;

    for (var first = 0u; first < problem.n_rows; first += WG_SIZE) {
        let n_rows = min(problem.n_rows - first, WG_SIZE);
        let row = problem.first_row + first + thread;
        let bin = bins[problem.first_bin + first + min(thread, n_rows - 1u)];
        // The matrix is triangular but for two columns.
        let own_end = select(0u, N_ABOVE + row + 3u, thread < n_rows);
        let column_end = N_ABOVE + problem.first_row + first + n_rows + 2u;

        // Named sums stay in registers on every compiler; those beyond N_LAYERS are removed.
        var j0 = vec4(0.0);
        var j1 = vec4(0.0);
        var j2 = vec4(0.0);
        var j3 = vec4(0.0);
        var j4 = vec4(0.0);
        for (var start = problem.first_column; start < column_end; start += TILE) {
            let n_columns = min(column_end - start, TILE);
            workgroupBarrier();
            for (var item = thread; item < n_columns * N_LAYERS; item += WG_SIZE) {
                let height_km = problem.orbit_height_km + problem.orbit_radius_km * rises[start + item / N_LAYERS];
                sh_tile[item] = layer_gradient(sh_layers[item % N_LAYERS], height_km);
            }
            workgroupBarrier();
            for (var column = start; column < min(start + n_columns, own_end); column++) {
                let weight = matrices[problem.matrix_start + column * N_ROWS + row] + select(0.0, bin.z, column == N_ABOVE);
                let at = (column - start) * N_LAYERS;
                j0 += weight * sh_tile[at];
                if N_LAYERS > 1u { j1 += weight * sh_tile[at + 1u]; }
                if N_LAYERS > 2u { j2 += weight * sh_tile[at + 2u]; }
                if N_LAYERS > 3u { j3 += weight * sh_tile[at + 3u]; }
                if N_LAYERS > 4u { j4 += weight * sh_tile[at + 4u]; }
            }
        }

        var jacobian = array(j0, j1, j2, j3, j4);
        var residual = -bin.x;
        for (var layer = 0u; layer < N_LAYERS; layer++) {
            residual += sh_layers[layer].x * jacobian[layer].x;
        }
        let size = abs(residual);
        let capped = min(size, problem.huber_urad);
        let root = sqrt(bin.y * (problem.huber_urad / max(size, problem.huber_urad)));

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
                for (var run = 0u; run < n_held; run += 16u) {
                    var sum = 0.0;
                    for (var held = run; held < min(run + 16u, n_held); held++) {
                        let at = held * STRIDE;
                        sum += sh_tile[at + left / 4u][left % 4u] * sh_tile[at + right / 4u][right % 4u];
                    }
                    entry += sum;
                }
            }
        }
    }
    if thread < N_NORMAL {
        normals[group.x * N_NORMAL + thread] = entry;
    }
}
