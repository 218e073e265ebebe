//! No result is replaced by less, and none stays that a new one covers.

use crate::pieces::{COARSE, Rinex, drifts, rows, tec};
use crate::radar::dumps::Dumps;
use crate::support::Scratch;

/// `count` dumps from the start of an hour of the day, in that hour's folder.
pub fn hour_of_dumps(scratch: &Scratch, experiment: &str, hour: i64, count: usize) {
    let delay_s = 3600 * (hour - 11) + 25;
    Dumps { in_hour_folders: true, delay_s, ..Dumps::new(count) }.write(scratch, experiment);
}

#[test]
fn hours_that_are_fitted_one_by_one_all_stay_until_a_fit_of_all_covers_them() {
    let scratch = Scratch::new();
    let fit = |input: &str| scratch.ok(&format!("isr {input} -o out --method gated"));
    for (hour, count) in [(10, 2), (11, 3), (12, 4)] {
        hour_of_dumps(&scratch, "beata", hour, count);
        let said = fit(&format!("beata/20210310_{hour}")).stderr;
        assert_eq!(said.contains("stands beside it as beata_20210310T"), hour > 10, "{said}");
        scratch.remove("beata");
    }
    assert_eq!(scratch.list("out"), ["beata.nc", "beata_20210310T100005.nc", "beata_20210310T110005.nc"]);
    assert_eq!(rows(&scratch, "out"), [4, 2, 3]);
    scratch.run("status out").expect(0, &["3 units done, 0 waiting"]);

    // An hour that is fetched again is not fitted again, and to force it costs no other hour.
    hour_of_dumps(&scratch, "beata", 10, 2);
    fit("beata").expect(0, &["0 units done, 1 up to date"]);
    fit("beata --force");
    assert_eq!(rows(&scratch, "out"), [2, 3, 4]);

    hour_of_dumps(&scratch, "beata", 11, 3);
    hour_of_dumps(&scratch, "beata", 12, 4);
    fit("beata");
    assert_eq!(rows(&scratch, "out"), [9]);
    fit("beata/20210310_11").expect(0, &["1 up to date", "made from more files than they have now"]);
    scratch.run("status out").expect(0, &["1 units done, 0 waiting"]);
}

#[test]
fn picks_of_a_folder_give_way_to_the_whole_and_not_to_each_other() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 4 -o packed");
    for (index, (_, content)) in scratch.members("packed/ionPrf_sim_2024_080.tar.gz").iter().enumerate() {
        scratch.write(&format!("day/ionPrf_SIM{index}.2024.080.0{index}.00.G01_0001.0001_nc"), content);
    }
    let files = Vec::from_iter(scratch.list("day").iter().map(|name| format!("day/{name}")));
    scratch.ok(&format!("occultation {} -o out", files[..2].join(" ")));
    scratch.ok(&format!("occultation {} -o out", files[1..].join(" ")));
    assert_eq!(rows(&scratch, "out"), [3, 2]);
    scratch.ok("occultation day -o out");
    assert_eq!(rows(&scratch, "out"), [4]);
    scratch.run("status out").expect(0, &["1 units done, 0 waiting"]);
}

#[test]
fn a_map_of_one_radar_does_not_replace_that_of_another() {
    let scratch = Scratch::new();
    let map = |inputs: &str| scratch.ok(&format!("convection {inputs} {COARSE} -o out"));
    scratch.write("a.csv", drifts([1, 2], "a"));
    scratch.write("b.csv", drifts([1, 2], "b"));
    map("a.csv");
    map("b.csv").expect(0, &["a.csv, which is not among the inputs now", "Their times overlap"]);
    assert_eq!(scratch.list("out"), ["20240320.north.nc", "20240320_20240320T010100.north.nc"]);
    assert_eq!(scratch.results("out").strings("station"), ["b", "a"]);

    // Nor does it if the two come under one name.
    scratch.write("b.csv", drifts([1, 2], "c"));
    map("b.csv");
    assert_eq!(scratch.results("out").strings("station"), ["c", "a", "b"]);
    scratch.write("b.csv", drifts([1, 2], "b") + &drifts([1, 2], "c"));
    map("a.csv b.csv");
    assert_eq!(scratch.results("out").values("n_vectors"), [36.0, 36.0]);
}

#[test]
fn a_file_that_changes_replaces_its_result_only_if_it_has_the_same_rows() {
    let scratch = Scratch::new();
    let arrive = |steps, size, flags: &str| {
        scratch.write("latest.csv", tec("A", "G01", steps, size));
        scratch.ok(&format!("roti latest.csv -o out {flags}"));
        rows(&scratch, "out")
    };
    assert_eq!(arrive(0..20, 0.1, ""), [20]);
    assert_eq!(arrive(0..30, 0.2, ""), [30]);
    assert_eq!(arrive(30..70, 0.2, ""), [40, 30]);
    assert_eq!(arrive(30..55, 0.2, ""), [25, 30, 40]);
    // The file as it was before has its own values back.
    assert_eq!(arrive(30..70, 0.2, ""), [40, 30]);
    assert_eq!(arrive(30..55, 0.2, ""), [25, 30, 40]);
    // `--force` reaches only the result under the unit's name, and only if that is of the same time.
    assert_eq!(arrive(30..50, 0.2, "--force"), [20, 30, 40]);
    assert_eq!(arrive(80..95, 0.2, "--force"), [15, 30, 40, 20]);

    // A file that has been spoilt costs its result nothing.
    scratch.write("latest.csv", tec("A", "G01", 30..55, 0.2).replace(",45", ",999"));
    scratch.run("roti latest.csv -o out").expect(1, &["its earlier result is kept"]);
    assert_eq!(rows(&scratch, "out"), [15, 30, 40, 20]);
}

#[test]
fn a_unit_that_is_redone_and_gives_nothing_leaves_no_old_file() {
    let scratch = Scratch::new();
    scratch.write("in/a.csv", tec("A", "E01", 0..20, 0.1));
    scratch.write("in/b.csv", tec("B", "G01", 0..20, 0.1));
    scratch.write("in/c.csv", tec("C", "E01", 0..20, 0.1));
    scratch.ok("roti in -o out");
    scratch.ok("roti in -o out --set systems=E --force");
    assert_eq!(scratch.list("out"), ["a.nc", "c.nc"]);
    scratch.write("in/c.csv", tec("C", "G01", 0..20, 0.1));
    scratch.run("roti in -o out --set systems=E").expect(0, &["its earlier result is removed"]);
    assert_eq!(scratch.list("out"), ["a.nc"]);
    scratch.run("roti in -o out --set systems=E").expect(0, &["0 units done, 1 up to date"]);
}

#[test]
fn an_hour_that_gives_nothing_costs_the_hour_before_it_nothing() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 0.5);
    let without_l2 = |line: &str| if line.starts_with('G') { line.chars().take(35).collect() } else { line.to_owned() };
    let epochs = station.piece(30..60).replace(&station.header, "");
    let idle = station.header.clone() + &Vec::from_iter(epochs.lines().map(without_l2)).join("\n") + "\n";
    let masked = tec("A", "G01", 30..60, 0.1).replace(",45", ",1");
    for (name, good, idle) in
        [("latest.rnx", station.piece(0..30), idle), ("a.csv", tec("A", "G01", 0..30, 0.1), masked)]
    {
        let command = format!("roti {name} -o out_{name}");
        scratch.write(name, good);
        scratch.ok(&command);
        let before = rows(&scratch, &format!("out_{name}"));
        scratch.write(name, idle);
        scratch.run(&command).expect(2, &["there is no result", "stands beside"]);
        scratch.run(&command).expect(2, &["nothing to do"]);
        assert_eq!(rows(&scratch, &format!("out_{name}")), before);
    }
}

/// Makes a record like an earlier release's, which does not list the files.
fn forget_files(scratch: &Scratch, path: &str) {
    let mut record: serde_json::Value = serde_json::from_str(&scratch.text(path)).unwrap();
    record.as_object_mut().unwrap().remove("inputs").unwrap();
    scratch.write(path, record.to_string());
}

#[test]
fn a_result_is_not_redone_for_the_loss_of_its_orbits_or_its_neighbour() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 1.0);
    scratch.write("in/0.rnx", station.piece(0..40));
    scratch.write("in/1.rnx", station.piece(40..80));
    scratch.ok("roti in sky.rnx -o out");
    let whole = scratch.results("out").contents();
    scratch.run("roti in -o out").expect(0, &["2 up to date", "such as", "sky.rnx"]);

    // Nor if their file is fetched again, and holds nothing or another day.
    let sky = scratch.text("sky.rnx");
    scratch.write("in/brdc.rnx", &sky);
    scratch.ok("roti in -o fetched");
    let fetched = scratch.results("fetched").contents();
    for text in [String::new(), sky.replace("2024 03 2", "2024 04 2").replace("2.306000000000", "2.310000000000")] {
        scratch.write("in/brdc.rnx", text);
        assert!(scratch.run("roti in -o fetched").stderr.contains("brdc.rnx as it was then"));
        assert!(scratch.results("fetched").contents() == fetched);
    }
    forget_files(&scratch, "fetched/.heaviside/1.unit.json");
    scratch.run("roti in -o fetched").expect(0, &["2 up to date"]);
    scratch.remove("in/brdc.rnx");

    forget_files(&scratch, "out/.heaviside/1.unit.json");
    scratch.remove("in/0.rnx");
    scratch.run("roti in sky.rnx -o out").expect(0, &["1 up to date", "0.rnx"]);
    assert!(scratch.results("out").contents() == whole);
}

#[test]
fn an_update_joins_the_first_release_s_hours_only_under_their_own_settings() {
    let scratch = Scratch::new();
    for hour in [10, 11] {
        hour_of_dumps(&scratch, "beata", hour, 2);
        // Dumps that are picked by name give a result of their hour, as that release did for any.
        let folder = format!("beata/20210310_{hour}");
        let files = Vec::from_iter(scratch.list(&folder).iter().map(|name| format!("{folder}/{name}")));
        scratch.ok(&format!("isr {} --method gated -o out", files.join(" ")));
    }
    scratch.run("isr beata --update -o out").expect(2, &["was made with other settings"]);
    assert_eq!(scratch.list("out"), ["20210310_10.nc", "20210310_11.nc"]);
    scratch.ok("isr beata --update --method gated -o out");
    assert_eq!((scratch.list("out"), rows(&scratch, "out")), (vec!["beata.nc".into()], vec![4]));
}

#[test]
fn a_dump_that_is_empty_is_named_and_its_failure_ends_with_it() {
    let scratch = Scratch::new();
    Dumps::new(3).write(&scratch, "in");
    scratch.write("in/05914900.mat", "");
    scratch.write("in/05914905.mat.bz2", "");
    let command = "isr in --method gated -o out";
    scratch.run(command).expect(1, &["05914900.mat: the file is empty", "05914905.mat.bz2: the file is empty"]);
    scratch.remove("in/05914900.mat");
    scratch.remove("in/05914905.mat.bz2");
    scratch.ok(command);
    assert_eq!(rows(&scratch, "out"), [3]);
}

#[test]
fn an_archive_that_is_issued_anew_replaces_its_result_unless_it_has_fewer_events() {
    let scratch = Scratch::new();
    let arrive = |flags: &str| {
        scratch.ok(&format!("simulate occultation {flags} -o in"));
        scratch.ok("occultation in -o out")
    };
    arrive("--count 8");
    arrive("--count 9 --seed 2").expect(0, &["the earlier rows are dropped"]);
    assert_eq!(rows(&scratch, "out"), [9]);
    arrive("--count 7 --seed 3").expect(0, &["stands beside"]);
    assert_eq!(rows(&scratch, "out"), [7, 9]);
}

#[test]
fn inputs_that_are_moved_renamed_or_compressed_leave_no_second_result() {
    let scratch = Scratch::new();
    let rename = |from: &str, to: &str| std::fs::rename(scratch.path(from), scratch.path(to)).unwrap();
    std::fs::create_dir_all(scratch.path("done/beata")).unwrap();
    for hour in [10, 11] {
        hour_of_dumps(&scratch, "in/beata", hour, 2);
        scratch.ok("isr in --method gated -o radar");
        rename(&format!("in/beata/20210310_{hour}"), &format!("done/beata/20210310_{hour}"));
    }
    scratch.ok("isr done --method gated -o radar");
    assert_eq!(rows(&scratch, "radar"), [4]);
    rename("done/beata", "done/march");
    scratch.run("isr done --method gated -o radar").expect(0, &["1 up to date"]);
    scratch.ok("isr done --force -o radar");
    assert_eq!(scratch.list("radar"), ["march.nc"]);

    let table = tec("A", "G01", 0..20, 0.1);
    scratch.write("tec/a.csv", &table);
    scratch.ok("roti tec -o out");
    scratch.remove("tec/a.csv");
    scratch.pack("tec/a.tar.gz", &[("a.csv".into(), table.into())]);
    scratch.run("roti tec --window 120 -o out").expect(2, &["was made with other settings"]);
    scratch.ok("roti tec -o out");
    assert_eq!(scratch.list("out"), ["a.nc"]);

    scratch.write("a.csv", drifts([1, 2], ""));
    scratch.ok(&format!("convection a.csv {COARSE} -o maps"));
    scratch.pack("b.tar.gz", &[("b.csv".into(), drifts([1, 2], "").into())]);
    scratch.ok(&format!("convection b.tar.gz {COARSE} -o maps"));
    assert_eq!(scratch.list("maps"), ["20240320.north.nc"]);
}

#[test]
fn a_corrected_header_replaces_the_result_and_another_receiver_under_that_file_s_name_does_not() {
    let scratch = Scratch::new();
    let [first, second] = Rinex::simulate(&scratch, 0.3);
    let arrive = |text: String| {
        scratch.write("latest.rnx", text);
        scratch.ok("roti latest.rnx sky.rnx -o out");
        scratch.list("out").len()
    };
    assert_eq!(arrive(first.piece(0..30)), 1);
    assert_eq!(arrive(first.piece(0..30).replace("4077178.", "4079178.")), 1);
    assert_eq!(arrive(first.piece(0..30).replace("S000", "REAL")), 1);
    assert_eq!(arrive(second.piece(0..30)), 2);
}

#[test]
fn a_day_that_a_corrected_table_no_longer_has_is_pointed_out() {
    let scratch = Scratch::new();
    let command = format!("convection in {COARSE} -o out");
    scratch.write("in/a.csv", drifts([1], "a"));
    scratch.ok(&command);
    scratch.write("in/a.csv", drifts([25], "a"));
    scratch.run(&command).expect(0, &["out/20240320.north.nc is kept though its files have changed"]);
}

#[test]
fn a_corrected_input_wins_over_a_result_that_stays_though_it_has_fewer_vectors_and_an_older_stamp() {
    let scratch = Scratch::new();
    let cleaned = Vec::from_iter(drifts([1], "a").lines().take(10).map(String::from)).join("\n");
    for (table, folders) in [(drifts([1, 2], "a"), ["out", "before"]), (cleaned, ["out", "after"])] {
        scratch.write("a.csv", table);
        folders.iter().for_each(|folder| _ = scratch.ok(&format!("convection a.csv {COARSE} -o {folder}")));
    }
    assert_eq!(scratch.list("out"), ["20240320.north.nc", "20240320_20240320T010100-former.north.nc"]);
    scratch.run("status out").expect(0, &["2 units done, 0 waiting", "-former.north.nc", "the new one counts"]);
    scratch.stamp("out/20240320.north.nc", 1);
    for (folder, count) in [("out", 2), ("before", 2), ("after", 1)] {
        scratch.run(&format!("plot {folder} --frames -o {folder}.png")).expect(0, &[&format!("wrote {count} frames")]);
    }
    assert!(scratch.read("out_0001.png") == scratch.read("after_0001.png"));
    assert!(scratch.read("out_0002.png") == scratch.read("before_0002.png"));
    scratch.run("plot after --frames -o out.png").expect(0, &["out_0002.png and the frames after it are left"]);

    scratch.remove("out/20240320_20240320T010100-former.north.nc");
    assert!(!scratch.ok("status out").stdout.contains("stands beside"));
}

#[test]
fn a_file_that_grows_does_not_win_the_maps_that_had_another_radar_too() {
    for (other_hour, count) in [(1, 0), (5, 1)] {
        let scratch = Scratch::new();
        let command = format!("convection in {COARSE} -o out");
        scratch.write("in/a.csv", drifts([1], "a"));
        scratch.write("in/b.csv", drifts([other_hour], "b"));
        scratch.ok(&command);
        scratch.remove("in/b.csv");
        scratch.write("in/a.csv", drifts([1, 2], "a"));
        scratch.run(&command).expect(0, &[["the greater n_vectors counts", "the new one counts"][count]]);
        assert_eq!(scratch.list("out").iter().filter(|name| name.contains("-former")).count(), count);
    }
}
