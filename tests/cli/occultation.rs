use std::collections::HashMap;

use netcdf_reader::NcFile;

use crate::support::{Scratch, median, share};

/// The truth of a simulation, in the order of a result's rows.
fn truth(scratch: &Scratch, folder: &str, ids: &[String], column: &str) -> Vec<String> {
    let file = format!("{folder}/truth.csv");
    let by_id: HashMap<String, String> =
        scratch.column(&file, "id").into_iter().zip(scratch.column(&file, column)).collect();
    ids.iter().map(|id| by_id[id].clone()).collect()
}

#[test]
fn simulated_arcs_of_every_format_are_recovered() {
    let scratch = Scratch::new();
    for (format, orbit, flags) in [
        ("podtc2", 540, ""),
        ("podtc2", 830, "--max-height 600"),
        ("ionphs", 830, "--config occultation-metop-sg"),
        ("csv", 540, "--config occultation-cosmic2"),
        ("ionprf", 540, ""),
    ] {
        let name = format!("{format}{orbit}");
        scratch.ok(&format!("simulate occultation --format {format} --orbit-height {orbit} --count 100 -o {name}"));
        scratch.ok(&format!("occultation {name} -o {name}-out {flags}"));
        let results = scratch.results(&format!("{name}-out"));
        let ids = results.strings("id");
        assert_eq!(ids.len(), 100);
        let expected = |column| {
            truth(&scratch, &name, &ids, column).iter().map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>()
        };
        let errors = |column| {
            results.values(column).iter().zip(expected(column)).map(|(a, b)| (a - b).abs()).collect::<Vec<f64>>()
        };
        assert!(
            median(errors("nmf2").iter().zip(expected("nmf2")).map(|(error, size)| error / size)) < 0.015,
            "{name}"
        );
        assert!(median(errors("hmf2")) < 2.0, "{name}");
        assert!(median(errors("latitude")) < 0.05 && median(errors("longitude")) < 0.05, "{name}");
        // In a sphere noise is the only error, unless the top is unseen.
        let part = if orbit == 540 { "sd_noise" } else { "sd" };
        for (column, sd) in [("nmf2", format!("nmf2_{part}")), ("hmf2", format!("hmf2_{part}"))] {
            let covered = share(errors(column).iter().zip(results.values(&sd)).map(|(error, sd)| *error < 1.96 * sd));
            assert!(covered > 0.8, "{name}: {sd} {covered}");
        }
        let utc_s = |text: &String| chrono::DateTime::parse_from_rfc3339(text).unwrap().timestamp() as f64;
        let times = truth(&scratch, &name, &ids, "time");
        assert!(
            median(results.values("time").iter().zip(&times).map(|(ours, text)| (ours - utc_s(text)).abs())) < 1.0,
            "{name}"
        );
        assert!(results.values("window_top").iter().all(|&top| top <= 600.0));
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_days_converge_and_agree_with_cdaac() {
    let scratch = Scratch::with_field_data();
    scratch.ok("occultation data/occultation -o out");
    let archives = scratch.list("data/occultation").into_iter().filter(|name| name.ends_with(".gz"));
    let mut files: Vec<Vec<u8>> =
        archives.flat_map(|name| scratch.members(&format!("data/occultation/{name}"))).map(|member| member.1).collect();
    files.extend(
        scratch
            .list("data/occultation/loose")
            .iter()
            .map(|name| scratch.read(&format!("data/occultation/loose/{name}"))),
    );
    let peak = |bytes: &Vec<u8>| {
        let file = NcFile::from_bytes(bytes).unwrap();
        let attribute = |name| file.global_attribute(name).unwrap().value.clone();
        (
            attribute("fileStamp").as_string().unwrap(),
            ["edmax", "edmaxalt", "edmaxtime"].map(|name| attribute(name).as_f64().unwrap()),
        )
    };
    let cdaac: HashMap<String, [f64; 3]> = files.iter().map(peak).collect();
    let results = scratch.results("out");
    let ids = results.strings("id");
    let [nmf2, hmf2, quality, time] = ["nmf2", "hmf2", "quality", "time"].map(|name| results.values(name));
    assert_eq!(ids.len(), cdaac.len());
    assert!(share(results.values("converged").iter().map(|&converged| converged == 1.0)) >= 0.95);
    assert!(share(quality.iter().map(|&flags| flags == 0.0)) >= 0.8);
    let rows = || (0..ids.len()).filter(|&row| (200.0..=450.0).contains(&cdaac[&ids[row]][1]));
    let difference = |row: usize| (nmf2[row] / (1e6 * cdaac[&ids[row]][0]) - 1.0).abs();
    assert!(median(rows().map(difference)) <= 0.007);
    assert!(median(rows().map(|row| (hmf2[row] - cdaac[&ids[row]][1]).abs())) <= 2.5);
    assert!(share(rows().filter(|&row| quality[row] == 0.0).map(|row| difference(row) > 0.2)) < 0.01);
    for row in rows().filter(|&row| ids[row].starts_with("C2E")) {
        assert!(quality[row] != 0.0 || difference(row) < 0.05, "{}", ids[row]);
        // The tangent point moves by over half a kilometre a second.
        let apart_s = time[row] - (cdaac[&ids[row]][2] + 315_964_800.0 - 18.0);
        assert!(apart_s.abs() <= 2.0 * (hmf2[row] - cdaac[&ids[row]][1]).abs(), "{}", ids[row]);
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn the_gpu_finds_the_peaks_of_the_cpu_on_real_profiles() {
    let scratch = Scratch::with_field_data();
    if !scratch.backends().contains(&"gpu") {
        return;
    }
    scratch.pack("day.tar.gz", &scratch.members("data/occultation/ionPrf_repro2021_2015_003.tar.gz")[..200]);
    let [cpu, gpu] = ["cpu", "gpu"].map(|backend| {
        scratch.ok(&format!("occultation day.tar.gz -o {backend} --backend {backend}"));
        ["nmf2", "hmf2", "quality"].map(|name| scratch.results(backend).values(name))
    });
    let close = |row: usize| (gpu[0][row] / cpu[0][row] - 1.0).abs() < 0.005 && (gpu[1][row] - cpu[1][row]).abs() < 1.0;
    assert!(share((0..200).filter(|&row| cpu[2][row] == 0.0).map(close)) >= 0.95);
}

#[test]
fn broken_inputs_are_named_and_cost_no_other_its_result() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 30 -o sim");
    let whole = scratch.read("sim/ionPrf_sim_2024_080.tar.gz");
    let mut members = scratch.members("sim/ionPrf_sim_2024_080.tar.gz")[..6].to_vec();
    let length = members[0].1.len();
    members[0].1.truncate(length - 4);
    members[1].1.truncate(100);
    members[2].1.clear();
    members[3].1 = b"<!DOCTYPE html><html>404</html>".into();
    members.push(("README".into(), b"Notes".into()));
    members.push(("ionPrf_day.md5".into(), b"0123  ionPrf_day".into()));
    scratch.pack("packed/day.tar.gz", &members);
    members.iter().for_each(|(name, content)| scratch.write(&format!("loose/{name}"), content));
    for input in ["packed", "loose"] {
        let causes = ["cut off", "cut off", "the file is empty", "this is a web page"];
        let lines: Vec<String> =
            members.iter().zip(causes).map(|(member, cause)| format!("{}: {cause}", member.0)).collect();
        // The second run has nothing to do, and must not pass the failures over.
        for _ in 0..2 {
            let outcome = scratch
                .run(&format!("occultation {input} -o {input}-out"))
                .expect(1, &["2 other files skipped", "4 failures"]);
            lines.iter().for_each(|line| assert!(outcome.stderr.contains(line), "{line}\n{}", outcome.stderr));
            assert_eq!(scratch.results(&format!("{input}-out")).strings("id").len(), 2);
        }
    }
    scratch.write("bad/cut.tar.gz", &whole[..whole.len() / 2]);
    scratch.write("bad/page.tar.gz", "<html>Forbidden</html>");
    scratch.run("occultation bad -o bad-out").expect(1, &["cut.tar.gz: cut off", "page.tar.gz: this is a web page"]);
    assert!((10..20).contains(&scratch.results("bad-out").strings("id").len()));
    scratch.run("occultation loose/README -o none").expect(1, &["README: not an ionPrf"]);
}

#[test]
fn a_repeated_occultation_is_kept_once() {
    let scratch = Scratch::new();
    for (format, product) in [("ionprf", "ionPrf"), ("podtc2", "podTc2")] {
        scratch.ok(&format!("simulate occultation --format {format} --count 4 -o sim"));
        let mut members = scratch.members(&format!("sim/{product}_sim_2024_080.tar.gz"));
        let (name, mut content) = members[1].clone();
        if format == "podtc2" {
            // A later dump of the same track has another duration in its stamp.
            let at = content.windows(6).position(|bytes| bytes == b".0010.").unwrap();
            content[at + 4] = b'7';
        }
        members.push((name.replace("0001.0001", "0002.0001"), content));
        scratch.pack(&format!("{format}.tar.gz"), &members);
        scratch.run(&format!("occultation {format}.tar.gz -o {format}")).expect(0, &["1 repeats"]);
        assert_eq!(scratch.results(format).strings("id").len(), 4);
    }
}
