// A known case for a device that has just been opened: the solver, on a decay whose data are 2 exp(-t / 2), with a
// barrier between the threads. Driven by src/compute/canary.rs.

const N = 2u;
const N_POINTS = 8u;

var<workgroup> sh_rows: array<vec3<f32>, N_POINTS>;

@compute @workgroup_size(N_POINTS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local_index: u32) {
    enter(group, local_index);
    if thread < N {
        set_parameter(thread, 1.0, 100.0, 0.01, 10.0, 1.0);
    }
    begin();
    while is_running() {
        let decay = exp(-sh_parameters[1].trial * f32(thread));
        let value = sh_parameters[0].trial * decay;
        sh_rows[thread] = 100.0 * vec3(decay, -f32(thread) * value, value - job(thread));
        workgroupBarrier();
        if thread == 0u {
            var squares = vec3(0.0);
            var products = vec3(0.0);
            for (var point = 0u; point < N_POINTS; point++) {
                squares += sh_rows[point] * sh_rows[point];
                products += sh_rows[point].xxy * sh_rows[point].yzz;
            }
            sh_normal = array(squares.x, products.x, squares.y, products.y, products.z, squares.z);
        }
        advance();
    }
    if thread < N {
        put(thread, log(sh_parameters[thread].best));
    }
    stamp();
}
