//! Folders that earlier releases wrote, by `scripts/keep-release`. They are never made again.

use std::path::Path;

use crate::pieces::{grid_counts, madrigal_times, rows};
use crate::support::Scratch;

/// The time stamp that the inputs had.
const STAMP_UTC_S: u64 = 1_700_000_000;

fn copy(from: &Path, scratch: &Scratch, to: &str) {
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let name = format!("{to}/{}", entry.file_name().display());
        if entry.path().is_dir() {
            copy(&entry.path(), scratch, &name);
        } else {
            scratch.write(&name, std::fs::read(entry.path()).unwrap());
            scratch.stamp(&name, STAMP_UTC_S);
        }
    }
}

/// Hands `check` a copy of each release's folders, and its commands, each with its output folder.
fn each_release(check: impl Fn(&Scratch, &[(&str, &str)])) {
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released");
    for release in ["3f04474", "83904f5"] {
        let scratch = Scratch::new();
        copy(&released.join("in"), &scratch, "in");
        copy(&released.join(release), &scratch, ".");
        let commands = scratch.text("commands.txt");
        let commands = Vec::from_iter(commands.lines().map(|line| (line, line.rsplit(' ').next().unwrap())));
        assert_eq!(commands.len(), 4);
        check(&scratch, &commands);
    }
}

#[test]
fn they_resume_plot_and_update() {
    each_release(|scratch, commands| {
        for (command, out) in commands {
            let (names, before) = (scratch.list(out), scratch.results(out).contents());
            for _ in 0..2 {
                scratch.run(command).expect(0, &["0 units done, 1 up to date"]);
            }
            assert!(scratch.results(out).contents() == before, "{command}");
            scratch.run(&format!("status {out}")).expect(0, &["1 units done, 0 waiting, 0 failed"]);
            scratch.ok(&format!("plot {out} -o picture.png"));
            let is_behind = scratch.ok(command).stderr.contains("--update");
            scratch.run(&format!("{command} --update")).expect(0, &[&format!("{} units done", u8::from(is_behind))]);
            assert!(scratch.list(out) == names && !scratch.ok(command).stderr.contains("--update"), "{command}");
        }
    });
}

#[test]
fn they_export() {
    each_release(|scratch, _| {
        for (out, format) in [("isr", "madrigal"), ("isr", "guisdap"), ("roti", "grid")] {
            scratch.ok(&format!("export {out} --format {format} -o {format}"));
        }
        let times_utc_s = scratch.results("isr").values("time");
        assert_eq!(scratch.list(&format!("guisdap/{}", scratch.list("guisdap")[0])).len(), times_utc_s.len());
        assert_eq!(madrigal_times(scratch, "madrigal"), [times_utc_s]);
        let known = scratch.results("roti").values("roti").iter().filter(|roti| !roti.is_nan()).count();
        assert!(known > 20 && grid_counts(scratch, "grid") == [known as f64]);
    });
}

#[test]
fn they_lose_nothing_to_a_run_with_other_inputs() {
    each_release(|scratch, commands| {
        let command = |method| commands.iter().find(|(_, out)| *out == method).unwrap().0;
        scratch.ok(command("roti"));
        scratch.remove("in/roti/SIMULATED_GN.rnx.gz");
        scratch.run(command("roti")).expect(0, &["1 up to date", "SIMULATED_GN.rnx.gz"]);
        scratch.remove("in/convection");
        scratch.write("in/convection/later.csv", crate::pieces::drifts([5], "a"));
        scratch.run(command("convection")).expect(0, &["stands beside"]);
        assert_eq!(rows(scratch, "convection"), [1, 2]);
    });
}
