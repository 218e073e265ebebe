// Bounded Levenberg-Marquardt with a Gaussian prior, for one problem a workgroup. The twin is src/solve/marquardt.rs.
// The shader that includes it declares N, the count of parameters, and has at least N threads. It sets `sh_parameters`,
// calls `begin`, and while `is_running` fills `sh_normal` at the trial state and calls `advance`.
// Every function with a barrier is for all threads at once. Thread i owns parameter i and row i of each matrix.

// `Options::words` on the host.
struct Options {
    max_iterations: f32,
    damping: f32,
    tolerance: f32,
    relative_tolerance: f32,
    trust_last_step: f32,
    stall_steps: f32,
    stall_fall: f32,
    stall_share: f32,
}

@group(0) @binding(4) var<storage, read> options: Options;

// The gradient, like the curvature and the steps, is in units of the prior's deviations.
struct Parameter {
    mean: f32,
    sd: f32,
    lower: f32,
    upper: f32,
    best: f32,
    trial: f32,
    gradient: f32,
}

struct Progress {
    phase: u32,
    iterations: f32,
    cost: f32,
    earlier_cost: f32,
    damping: f32,
    damping_growth: f32,
    predicted_fall: f32,
}

const UNEVALUATED = 0u;
const SEARCHING = 1u;
const CONVERGED = 2u;
const GIVEN_UP = 3u;
const NOT_A_NUMBER = 4u;

const N_NORMAL = (N + 1u) * (N + 2u) / 2u;
const SEARCH_WORDS = 7u + N * (7u + N);

var<workgroup> sh_parameters: array<Parameter, N>;
var<workgroup> sh_curvature: array<f32, N * N>;
var<workgroup> sh_progress: Progress;
// The lower triangle of [J r]' W [J r], row by row.
var<workgroup> sh_normal: array<f32, N_NORMAL>;
// A matrix of N rows, each followed by N right-hand sides. The odd width keeps the rows in different banks.
const WIDTH = 2u * N + 1u;
var<workgroup> sh_work: array<f32, N * WIDTH>;
var<workgroup> sh_step: array<f32, N>;
var<workgroup> sh_held: array<u32, N>;
var<workgroup> sh_answer: u32;

// Thread 0's answer, for all.
fn agreed(answer: bool) -> bool {
    if thread == 0u {
        sh_answer = u32(answer);
    }
    return workgroupUniformLoad(&sh_answer) == 1u;
}

fn normal_entry(i: u32, j: u32) -> f32 {
    return sh_normal[max(i, j) * (max(i, j) + 1u) / 2u + min(i, j)];
}

// A deviation of zero fixes a parameter at its mean.
fn scaled(parameter: Parameter, change: f32) -> f32 {
    return select(0.0, change / max(parameter.sd, 1e-30), parameter.sd > 0.0);
}

fn set_parameter(index: u32, mean: f32, sd: f32, lower: f32, upper: f32, start: f32) {
    let first = select(mean, min(max(start, lower), upper), sd > 0.0);
    sh_parameters[index] = Parameter(mean, sd, lower, upper, first, first, 0.0);
}

fn begin() {
    if thread == 0u {
        sh_progress = Progress(UNEVALUATED, 0.0, 3e38, 3e38, options.damping, 2.0, 0.0);
    }
    if thread < N {
        for (var j = 0u; j < rolled(N); j++) {
            sh_curvature[thread * N + j] = 0.0;
        }
    }
    workgroupBarrier();
}

fn is_running() -> bool {
    workgroupBarrier();
    return agreed(sh_progress.phase <= SEARCHING);
}

fn save_search() {
    let first = item * launch.scratch_words;
    if thread == 0u {
        let p = sh_progress;
        var words = array(f32(p.phase), p.iterations, p.cost, p.earlier_cost, p.damping, p.damping_growth, p.predicted_fall);
        for (var k = 0u; k < 7u; k++) {
            scratch[first + k] = words[k];
        }
    }
    if thread < N {
        let p = sh_parameters[thread];
        let at = first + 7u + thread * (7u + N);
        var words = array(p.mean, p.sd, p.lower, p.upper, p.best, p.trial, p.gradient);
        for (var k = 0u; k < 7u; k++) {
            scratch[at + k] = words[k];
        }
        for (var j = 0u; j < rolled(N); j++) {
            scratch[at + 7u + j] = sh_curvature[thread * N + j];
        }
    }
}

// Whether there is more to do, without the cost of `load_search`.
fn is_saved_running() -> bool {
    return agreed(u32(scratch[item * launch.scratch_words]) <= SEARCHING);
}

fn load_search() {
    var at = item * launch.scratch_words;
    if thread == 0u {
        sh_progress = Progress(u32(scratch[at]), scratch[at + 1u], scratch[at + 2u], scratch[at + 3u], scratch[at + 4u], scratch[at + 5u], scratch[at + 6u]);
    }
    if thread < N {
        at += 7u + thread * (7u + N);
        sh_parameters[thread] = Parameter(scratch[at], scratch[at + 1u], scratch[at + 2u], scratch[at + 3u], scratch[at + 4u], scratch[at + 5u], scratch[at + 6u]);
        for (var j = 0u; j < rolled(N); j++) {
            sh_curvature[thread * N + j] = scratch[at + 7u + j];
        }
    }
    workgroupBarrier();
}

// Gaussian elimination on the first `columns` of `sh_work`: below the diagonal, or on both sides of it. The pivots stay
// on the diagonal. Returns whether the matrix was positive definite.
fn eliminate(columns: u32, both_sides: bool) -> bool {
    var is_positive = true;
    for (var k = 0u; k < N; k++) {
        workgroupBarrier();
        let pivot = sh_work[k * WIDTH + k];
        is_positive = is_positive && is_finite(pivot) && pivot > 1e-20;
        if is_positive && thread < N && (thread > k || (both_sides && thread < k)) {
            let multiple = sh_work[thread * WIDTH + k] / pivot;
            for (var j = k + 1u; j < columns; j++) {
                sh_work[thread * WIDTH + j] -= multiple * sh_work[k * WIDTH + j];
            }
        }
    }
    return agreed(is_positive);
}

// Given A in `sh_work`, leaves beside it the lower triangular R with R' R = A^-1.
fn invert_root() -> bool {
    if thread < N {
        for (var j = 0u; j < rolled(N); j++) {
            sh_work[thread * WIDTH + N + j] = f32(j == thread);
        }
    }
    let is_positive = eliminate(2u * N, false);
    if is_positive && thread < N {
        let scale = inverseSqrt(sh_work[thread * WIDTH + thread]);
        for (var j = 0u; j <= thread; j++) {
            sh_work[thread * WIDTH + N + j] *= scale;
        }
    }
    workgroupBarrier();
    return is_positive;
}

fn root_entry(i: u32, j: u32) -> f32 {
    return sh_work[i * WIDTH + N + j];
}

fn tolerance_now() -> f32 {
    return max(options.tolerance, options.relative_tolerance * sh_progress.cost);
}

fn damp_more() {
    sh_progress.damping = min(sh_progress.damping * sh_progress.damping_growth, 1e20);
    sh_progress.damping_growth = min(2.0 * sh_progress.damping_growth, 1e6);
}

// Holds the free parameter that meets its bound first, if any does.
fn hold_first() -> bool {
    var least_share = 1.0;
    var first = N;
    var first_step = 0.0;
    for (var i = 0u; i < rolled(N); i++) {
        if sh_held[i] == 0u {
            let p = sh_parameters[i];
            let step = sh_work[i * WIDTH + N] / sh_work[i * WIDTH + i];
            let allowed = min(max(step, scaled(p, p.lower - p.best)), scaled(p, p.upper - p.best));
            sh_step[i] = step;
            if allowed != step && allowed / step < least_share {
                least_share = allowed / step;
                first = i;
                first_step = allowed;
            }
        }
    }
    if first < N {
        sh_held[first] = 1u;
        sh_step[first] = first_step;
    }
    return first < N;
}

// The damped step into `sh_step`. A parameter that would cross a bound is held on it and the others are solved again.
fn bounded_step() -> bool {
    if thread < N {
        let p = sh_parameters[thread];
        sh_held[thread] = u32(p.sd <= 0.0 || select(p.best >= p.upper, p.best <= p.lower, p.gradient > 0.0));
        sh_step[thread] = 0.0;
    }
    var is_solved = true;
    var holds_more = true;
    while is_solved && holds_more {
        workgroupBarrier();
        if thread < N {
            let is_held = sh_held[thread] == 1u;
            var right = -sh_parameters[thread].gradient;
            for (var j = 0u; j < rolled(N); j++) {
                let entry = sh_curvature[thread * N + j];
                right -= select(0.0, entry * sh_step[j], sh_held[j] == 1u);
                sh_work[thread * WIDTH + j] = select(entry, 0.0, is_held || sh_held[j] == 1u);
            }
            let diagonal = sh_curvature[thread * N + thread];
            sh_work[thread * WIDTH + thread] = select(diagonal + sh_progress.damping * sqrt(diagonal), 1.0, is_held);
            sh_work[thread * WIDTH + N] = select(right, 0.0, is_held);
        }
        is_solved = eliminate(N + 1u, true);
        var held = false;
        if is_solved && thread == 0u {
            held = hold_first();
        }
        holds_more = agreed(held);
    }
    return is_solved;
}

// Sets the next trial state, damping more while rounding leaves the model without a way downhill. Leaves the change of
// the gradient along the step in the last column of `sh_work`.
fn propose() -> bool {
    var is_downhill = false;
    for (var attempt = 0u; attempt < 12u && !is_downhill; attempt++) {
        let is_solved = bounded_step();
        if thread < N {
            var change = 0.0;
            for (var j = 0u; j < rolled(N); j++) {
                change += sh_curvature[thread * N + j] * sh_step[j];
            }
            sh_work[thread * WIDTH + 2u * N] = change;
        }
        workgroupBarrier();
        var falls = false;
        if thread == 0u {
            var fall = 0.0;
            for (var i = 0u; i < rolled(N); i++) {
                fall -= sh_step[i] * (sh_parameters[i].gradient + 0.5 * sh_work[i * WIDTH + 2u * N]);
            }
            falls = is_solved && is_finite(fall) && fall >= 0.0;
            sh_progress.predicted_fall = fall;
            if !falls {
                damp_more();
            }
        }
        is_downhill = agreed(falls);
    }
    if is_downhill && thread < N && sh_parameters[thread].sd > 0.0 {
        let p = sh_parameters[thread];
        // A step to a bound ends exactly on it.
        let step = sh_step[thread];
        let inside = select(p.best + p.sd * step, p.lower, step <= scaled(p, p.lower - p.best));
        sh_parameters[thread].trial = clamp(select(inside, p.upper, step >= scaled(p, p.upper - p.best)), p.lower, p.upper);
    }
    return is_downhill;
}

// Thread 0 judges the trial state, and says whether it is the best so far.
fn judge() -> bool {
    var squares = sh_normal[N_NORMAL - 1u];
    var all_finite = is_finite(squares);
    for (var i = 0u; i < rolled(N); i++) {
        let p = sh_parameters[i];
        squares += scaled(p, p.trial - p.mean) * scaled(p, p.trial - p.mean);
        all_finite = all_finite && is_finite(normal_entry(i, i)) && is_finite(normal_entry(N, i));
    }
    let cost = select(3e38, 0.5 * squares, all_finite);
    if sh_progress.phase == UNEVALUATED {
        sh_progress.phase = select(NOT_A_NUMBER, SEARCHING, all_finite);
        sh_progress.cost = cost;
        return all_finite;
    }
    sh_progress.iterations += 1.0;
    let fall = sh_progress.cost - cost;
    var converged = sh_progress.predicted_fall < tolerance_now() && abs(fall) < tolerance_now();
    if fall > 0.0 {
        let excess = 2.0 * min(fall / max(sh_progress.predicted_fall, 1e-20), 2.0) - 1.0;
        sh_progress.damping *= max(1.0 - excess * excess * excess, 1.0 / 3.0);
        sh_progress.damping_growth = 2.0;
        sh_progress.cost = cost;
    } else {
        damp_more();
    }
    let run = u32(max(options.stall_steps, 1.0));
    if options.stall_steps > 0.0 && u32(sh_progress.iterations) % run == 0u {
        let least = max(options.stall_fall, options.stall_share * sh_progress.cost) * f32(u32(sh_progress.iterations) / run);
        converged = converged || sh_progress.earlier_cost - sh_progress.cost < least;
        sh_progress.earlier_cost = sh_progress.cost;
    }
    sh_progress.phase = select(select(SEARCHING, GIVEN_UP, sh_progress.iterations >= options.max_iterations), CONVERGED, converged);
    return fall > 0.0;
}

// Takes in `sh_normal`, the evaluation of the trial state.
fn advance() {
    workgroupBarrier();
    var is_better = false;
    if thread == 0u {
        is_better = judge();
    }
    if agreed(is_better) && thread < N {
        let p = sh_parameters[thread];
        sh_parameters[thread].best = p.trial;
        sh_parameters[thread].gradient = normal_entry(N, thread) * p.sd + scaled(p, p.trial - p.mean);
        for (var j = 0u; j < rolled(N); j++) {
            sh_curvature[thread * N + j] = normal_entry(thread, j) * p.sd * sh_parameters[j].sd + f32(j == thread);
        }
    }
    if is_running() {
        let is_downhill = propose();
        let is_last = agreed(is_downhill && options.trust_last_step > 0.0 && sh_progress.predicted_fall < tolerance_now());
        if is_last && thread < N {
            sh_parameters[thread].best = sh_parameters[thread].trial;
            sh_parameters[thread].gradient += sh_work[thread * WIDTH + 2u * N];
        }
        if thread == 0u {
            sh_progress.cost -= select(0.0, sh_progress.predicted_fall, is_last);
            sh_progress.phase = select(select(GIVEN_UP, SEARCHING, is_downhill), CONVERGED, is_last);
        }
    }
    workgroupBarrier();
}
