//! `cargo bench`: each kernel on each back end, and then on the CPU with every lesser instruction set.
//!
//! The kernels are private, so this drives them through `heaviside bench`. Arguments after `--` go to it.

use std::process::{Command, ExitCode};

fn bench(arguments: &[String], instruction_set: Option<&str>) -> bool {
    let mut command = Command::new(env!("CARGO_BIN_EXE_heaviside"));
    command.args(["bench", "--kernels"]).args(arguments).envs(instruction_set.map(|set| ("HEAVISIDE_SIMD", set)));
    command.status().is_ok_and(|status| status.success())
}

fn lesser_instruction_sets() -> Vec<&'static str> {
    #[cfg(target_arch = "x86_64")]
    let sets =
        [is_x86_feature_detected!("avx512f").then_some("avx2"), is_x86_feature_detected!("avx2").then_some("sse4.2")];
    #[cfg(not(target_arch = "x86_64"))]
    let sets = [None];
    sets.into_iter().flatten().collect()
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let mut right = bench(&arguments, None);
    for set in lesser_instruction_sets().into_iter().filter(|_| arguments.is_empty()) {
        println!();
        right &= bench(&["--backend=cpu".into()], Some(set));
    }
    if right { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
