//! However a run is stopped or shared out, its results are those of one clean run.

use std::process::Stdio;
use std::time::Instant;

use rand::{Rng, SeedableRng};

use crate::support::{Scratch, outcome};

/// Inputs of several units for each method. `check` gets the command, by default and as recommended.
fn each_method(check: impl Fn(&Scratch, &str)) {
    for (method, simulations) in [
        ("occultation", &["--count 60 --days 7 -o in"][..]),
        (
            "isr",
            &[
                "--steps 150 -o in/a",
                "--steps 150 --seed 2 -o in/b",
                "--steps 150 --seed 3 -o in/c",
                "--steps 99 -o in/d",
            ],
        ),
        ("convection", &["--maps 3 --vectors 200 -o in", "--maps 3 --vectors 200 --south -o in"]),
        ("roti", &["--stations 7 --hours 6 -o in"]),
    ] {
        for config in ["", "--config recommended"] {
            let scratch = Scratch::new();
            simulations.iter().for_each(|flags| _ = scratch.ok(&format!("simulate {method} {flags}")));
            check(&scratch, &format!("{method} {config}"));
        }
    }
}

#[track_caller]
pub fn assert_clean(scratch: &Scratch, folder: &str) {
    assert_eq!(scratch.list(folder), scratch.list("clean"));
    assert!(scratch.results(folder).contents() == scratch.results("clean").contents());
}

fn status(scratch: &Scratch, folder: &str) -> serde_json::Value {
    serde_json::from_str(&scratch.ok(&format!("status {folder} --json")).stdout).unwrap()
}

#[test]
fn a_run_that_is_killed_at_random_moments_resumes() {
    each_method(|scratch, method| {
        let (started, mut random) = (Instant::now(), rand_pcg::Pcg64::seed_from_u64(1));
        scratch.ok(&format!("{method} in -o clean --backend cpu"));
        let whole = started.elapsed();
        for _ in 0..10 {
            let mut command = scratch.command(&format!("{method} in -o out --backend cpu"));
            let mut run = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
            std::thread::sleep(whole.mul_f64(random.random_range(0.0..0.7)));
            run.kill().unwrap();
            run.wait().unwrap();
            for name in scratch.list("out") {
                assert!(
                    scratch.results(&format!("out/{name}")).contents()
                        == scratch.results(&format!("clean/{name}")).contents()
                );
            }
        }
        scratch.ok(&format!("{method} in -o out --backend cpu"));
        assert_clean(scratch, "out");
        assert_eq!(status(scratch, "out")["fits"], status(scratch, "clean")["fits"]);
    });
}

#[test]
fn three_shards_at_once_do_each_unit_once() {
    each_method(|scratch, method| {
        scratch.ok(&format!("{method} in -o clean --backend cpu --threads 1"));
        let shard = |index: usize| {
            scratch.ok(&format!("{method} in -o out --backend cpu --threads 3 --shard {index}/3")).stdout
        };
        let reports = std::thread::scope(|scope| {
            [0, 1, 2].map(|index| scope.spawn(move || shard(index))).map(|run| run.join().unwrap())
        });
        assert_clean(scratch, "out");
        let done = |report: &String| report.split(' ').nth(1).unwrap().parse::<usize>().unwrap();
        assert_eq!(reports.iter().map(done).sum::<usize>(), scratch.list("clean").len());
    });
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_no_result_and_the_same_command_finishes() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 40 --days 4 -o in");
    scratch.ok("occultation in -o clean");
    // A limit on the size of files fails a write half way, as a full disk does.
    outcome(&mut scratch.limited("trap '' XFSZ; ulimit -f 16", "occultation in -o out --threads 1"))
        .expect(1, &["File too large", "3 units not started"]);
    assert!(scratch.list("out").is_empty());
    scratch.run("status out").expect(0, &["0 units done, 3 waiting, 1 failed", "File too large"]);
    scratch.ok("occultation in -o out");
    assert_clean(&scratch, "out");
}

#[test]
fn status_follows_a_run() {
    let scratch = Scratch::new();
    scratch.run("status out").expect(2, &["no run has been started"]);
    scratch.ok("simulate occultation --count 8 --days 4 -o in");
    scratch.write("in/ionPrf_sim_2024_082.tar.gz", "<html>Not found</html>");
    scratch.run("occultation in -o out --shard 1/2");
    assert_eq!(status(&scratch, "out")["done"], scratch.list("out").len());
    assert_ne!(status(&scratch, "out")["waiting"], 0);
    scratch.run("occultation in -o out").expect(1, &[]);
    scratch.run("status out").expect(0, &["3 units done, 0 waiting", "24 fits", "ionPrf_sim_2024_082.tar.gz: "]);
    let flagged = scratch.results("out").values("quality").iter().filter(|&&quality| quality != 0.0).count();
    assert_eq!(status(&scratch, "out")["flagged"], flagged);

    scratch.ok("simulate occultation --count 9 --days 4 -o in");
    scratch.ok("occultation in -o out --shard 0/4");
    scratch.run("status out").expect(0, &["1 units done, 3 waiting, 0 failed"]);
    scratch.ok("occultation in -o out");
    let last = status(&scratch, "out");
    assert!(last["done"] == 4 && last["fits"] == 36 && last["failures"] == serde_json::json!([]));
}

#[test]
fn a_folder_of_format_1_still_opens() {
    let (scratch, folder) = (Scratch::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/format-1"));
    outcome(scratch.command("status").arg(folder)).expect(0, &["4 units done, 0 waiting, 0 failed"]);
    outcome(scratch.command("plot -o all.png").arg(folder)).expect(0, &["wrote all.png"]);
}

#[test]
fn results_from_before_a_correction_are_kept_named_and_redone_on_request() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 4 -o in");
    scratch.ok("occultation in -o out");
    // The record as the first release wrote it.
    let name = "out/.heaviside/ionPrf_sim_2024_080.unit.json";
    let released = include_str!("../released/format-1/.heaviside/ionPrf_sim_2024_080.unit.json");
    let [mut old, new]: [serde_json::Value; 2] =
        [released, &scratch.text(name)].map(|text| serde_json::from_str(text).unwrap());
    old["settings"] = new["settings"].as_str().unwrap().split("aid =").next().into();
    ["fingerprint", "results"].into_iter().for_each(|key| old[key] = new[key].clone());
    scratch.write(name, old.to_string());
    scratch.run("occultation in -o out").expect(0, &["1 up to date", "since been corrected", "--update"]);
    scratch.run("occultation in -o out --update").expect(0, &["1 units done"]);
    assert!(scratch.run("occultation in -o out --update").expect(0, &["1 up to date"]).stderr.is_empty());
}
