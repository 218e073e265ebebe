#![cfg(unix)]

use std::os::unix::ffi::OsStrExt;
use std::process::Command;

use crate::recovery::assert_clean;
use crate::support::{Scratch, outcome, skip};

const AWKWARD: &str = "it's \"a\" $(touch oops) `b` \\ %j; *";

fn with_inputs() -> Scratch {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 10 --days 5 -o in");
    scratch.ok("occultation in -o clean --layers 3");
    scratch
}

#[test]
fn the_script_hands_on_any_argument_as_it_is() {
    let scratch = with_inputs();
    let input = std::ffi::OsStr::from_bytes(b"new\r\nline \xc3\xa5 'x' \\7");
    std::fs::rename(scratch.path("in"), scratch.path("").join(input)).unwrap();
    let mut command =
        scratch.command("slurm --tasks 2 --max-running 1 --sbatch --gres=gpu:1 -- occultation --layers 3 -o");
    let script = outcome(command.args([AWKWARD, "--"]).arg(input))
        .expect(0, &["#SBATCH --array=0-1%1\n", "#SBATCH --gres=gpu:1\n"])
        .stdout;
    for task in ["0", "1"] {
        outcome(Command::new("bash").args(["-c", &script]).env("SLURM_ARRAY_TASK_ID", task)).expect(0, &["1 threads"]);
    }
    assert_clean(&scratch, AWKWARD);
    assert!(!scratch.path("oops").exists());
}

#[test]
fn mistakes_are_found_before_the_job_is_queued() {
    let scratch = with_inputs();
    for (arguments, cause) in [
        ("--tasks 0 -- occultation in -o out", "--tasks"),
        ("--tasks 2 -- occultation in -o out --layers 9", "1 to 5"),
        ("--tasks 2 -- occultation in", "--output"),
        ("--tasks 2 -- occultation nowhere -o out", "nowhere: no such file"),
        ("--tasks 2 -- occultation in -o out --shard 0/2", "leave out --shard"),
        ("--tasks 2 --sbatch=--array=1-9 -- occultation in -o out", "comes from --tasks"),
        ("--tasks 2 -- demo", "demo"),
    ] {
        scratch.run(&format!("slurm {arguments}")).expect(2, &[cause]);
    }
    outcome(scratch.command("slurm --tasks 2 --sbatch").args(["--time=1\nrm x", "--", "roti", "in", "-o", "out"]))
        .expect(2, &["line break"]);
    outcome(scratch.command("slurm --tasks 2 --submit -- occultation in -o out").env("PATH", ""))
        .expect(2, &["sbatch could not be run"]);
}

#[test]
fn an_array_on_a_real_slurm_gives_the_results_of_one_run() {
    let with_slurm = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/with-slurm");
    if outcome(Command::new(with_slurm).arg("--check")).code != 0 {
        return skip("it needs root, network namespaces, and Slurm's and MUNGE's daemons").unwrap_or(());
    }
    let scratch = with_inputs();
    let mut command = Command::new(with_slurm);
    command.current_dir(scratch.path("")).args([env!("CARGO_BIN_EXE_heaviside"), "slurm", "--tasks", "3", "--submit"]);
    command.args(["--sbatch=--wait", "--sbatch", "-t 5", "--sbatch", "--output=log \"it's\" #%a"]);
    outcome(command.args(["--", "occultation", "in", "--layers", "3", "-o", AWKWARD]))
        .expect(0, &["Submitted batch job"]);
    assert_clean(&scratch, AWKWARD);
    assert!(scratch.text("log \"it's\" #2").contains("1 units done"));
}
