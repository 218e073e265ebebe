//! Things that differ are never joined, whatever they are called.

use std::fmt::Write;

use crate::pieces::{COARSE, Rinex, drifts, grid_counts, madrigal_times, rows, tec};
use crate::radar::dumps::Dumps;
use crate::support::Scratch;

#[test]
fn two_dishes_in_one_folder_are_fitted_apart() {
    let scratch = Scratch::new();
    let description = include_str!("../../configs/experiment-beata-uhf.toml");
    scratch.write("svalbard.toml", description.replace("930e6", "500e6").replace("antenna = \"uhf\"", ""));
    let fit =
        |input: &str| scratch.ok(&format!("isr {input} --experiment svalbard.toml --method gated -o {input}-out"));
    Dumps { antenna: 2, ..Dumps::new(3) }.write(&scratch, "mixed");
    // Two of the other dish's dumps have the times of the first's.
    Dumps { antenna: 1, delay_s: 5, ..Dumps::new(4) }.write(&scratch, "alone");
    for name in scratch.list("alone") {
        scratch.write(&format!("mixed/32m_{name}"), scratch.read(&format!("alone/{name}")));
    }
    fit("alone");
    fit("mixed").expect(0, &["dumps of another antenna (32m)"]);
    assert_eq!(scratch.results("mixed-out").strings("antenna"), ["42m", "32m"]);
    assert!(scratch.results("mixed-out/mixed.part00002.nc").contents() == scratch.results("alone-out").contents());
    scratch.ok("export mixed-out --format madrigal -o madrigal");
    assert_eq!(Vec::from_iter(madrigal_times(&scratch, "madrigal").iter().map(Vec::len)), [4, 3]);
}

#[test]
fn two_radars_that_do_not_say_which_they_are_stay_two_and_a_copy_counts_once() {
    let scratch = Scratch::new();
    for (folder, seed) in [("a", 1), ("b", 2), ("copy", 1)] {
        scratch.ok(&format!("simulate isr --steps 4 --gates 6 --seed {seed} -o in/{folder}"));
    }
    scratch.ok("isr in -o out");
    scratch.run("export out --format madrigal -o madrigal").expect(0, &["stands beside"]);
    assert_eq!(Vec::from_iter(madrigal_times(&scratch, "madrigal").iter().map(Vec::len)), [4, 4]);
    scratch.ok("isr in/a -o one");
    let height = |results: &str| {
        scratch.ok(&format!("plot {results} -o picture.png"));
        u32::from_be_bytes(*scratch.read("picture.png")[20..].first_chunk().unwrap())
    };
    assert_eq!(height("out"), 2 * height("one"));
}

/// Ten minutes of an ISMR file, from a minute on. Its TEC changes by about `size`.
fn ismr(first_minute: u32, size: f64) -> String {
    let mut text = String::new();
    for minute in first_minute..first_minute + 10 {
        let quarters =
            (0..4).map(|quarter| format!("20,{:.3},", size * f64::from(7 * minute + quarter * quarter).sin()));
        let locked_s = 1000 + 60 * minute;
        let start = format!("1970,{},5,0,120,60,45,0.05,0.04,0,0,0,0,0.05,0,0", 60 * (minute + 1));
        writeln!(text, "{start},{}{locked_s},0,{locked_s},0", quarters.collect::<String>()).unwrap();
    }
    text
}

#[test]
fn receivers_of_one_name_and_no_position_are_told_by_their_folders() {
    let scratch = Scratch::new();
    for (site, size) in [("a", 1.0), ("b", 0.1)] {
        for minute in [0, 10] {
            scratch.write(&format!("in/{site}/SEPT283M{minute:02}.17_.ismr"), ismr(minute, size));
        }
    }
    scratch.run("roti in -o both").expect(0, &["2 receivers are named SEPT"]);
    scratch.run("status both").expect(0, &["2 receivers are named SEPT"]);
    ["a", "b"].into_iter().for_each(|site| _ = scratch.ok(&format!("roti in/{site} -o apart")));
    let sorted = |folder: &str| {
        let mut values = scratch.results(folder).values("roti");
        values.retain(|value| !value.is_nan());
        values.sort_by(f64::total_cmp);
        values
    };
    assert!(sorted("both").len() > 50 && sorted("both") == sorted("apart"));

    // A position makes one receiver of the folders of its days.
    scratch.write("days/1/SEPT283M00.17_.ismr", ismr(0, 1.0));
    scratch.write("days/2/SEPT283M10.17_.ismr", ismr(10, 1.0));
    scratch.write("stations.csv", "station,latitude,longitude\nSEPT,52,5\n");
    assert_eq!(scratch.ok("roti days --stations stations.csv -o days-out --quiet").stderr, "");
    scratch.ok("roti in/a -o alone");
    assert_eq!(sorted("days-out"), sorted("alone"));
}

#[test]
fn receivers_of_one_name_are_told_by_their_positions() {
    let scratch = Scratch::new();
    let [first, mut second] = Rinex::simulate(&scratch, 0.5);
    scratch.write("named/a.rnx", first.piece(0..60));
    scratch.write("named/b.rnx", second.piece(0..60));
    second.header = second.header.replace("S001", "S000");
    scratch.write("in/a.rnx", first.piece(0..60));
    scratch.write("in/b.rnx", second.piece(0..60));
    // A copy whose position is a few metres off is no third receiver.
    scratch.write("in/c.rnx", first.piece(0..60).replace("4077178.", "4077171."));
    scratch.run("roti in sky.rnx -o out").expect(0, &["2 receivers are named S000", "their positions differ"]);
    scratch.ok("roti named sky.rnx -o named-out");
    scratch.ok("export out --format grid -o grid");
    scratch.ok("export named-out --format grid -o named-grid");
    assert_eq!(grid_counts(&scratch, "grid"), grid_counts(&scratch, "named-grid"));
}

#[test]
fn a_station_of_a_drift_table_keeps_its_whole_name() {
    let scratch = Scratch::new();
    let long = "f17_ssies_ion_drift_20180614_version_2";
    for (name, mark) in [("20180614.f16.csv", "x"), ("20180614.f17.txt", "y")] {
        scratch.write(&format!("in/{name}"), drifts([1], mark).replace(&format!(",{mark}\n"), ",\n"));
    }
    scratch.write("in/both.csv", drifts([2], long) + &drifts([2], &long.replace("f17", "f16")));
    scratch.ok(&format!("convection in {COARSE} -o out"));
    assert_eq!(
        scratch.results("out").strings("station"),
        ["20180614.f16", "20180614.f17", &long.replace("f17", "f16"), long]
    );
    scratch.ok(&format!("convection in {COARSE} --exclude {long} -o fewer"));
    assert_eq!(scratch.results("fewer").values("n_vectors"), [24.0, 12.0]);
}

#[test]
fn a_repeated_row_of_tec_costs_no_other() {
    let scratch = Scratch::new();
    let table = tec("A", "G01", 0..30, 0.1) + &tec("A", "G02", 0..30, 0.1);
    scratch.write("clean.csv", &table);
    scratch.write("repeated.csv", table + "2024-03-20T00:05:00,A,G02,25,45\n");
    scratch.ok("roti clean.csv -o clean");
    scratch.run("roti repeated.csv -o out").expect(1, &["line 63: G02 has two values at 2024-03-20T00:05:00"]);
    assert!(rows(&scratch, "out") == [60] && scratch.results("out").contents() == scratch.results("clean").contents());
}

#[test]
fn a_table_of_stations_that_drops_a_receiver_costs_it_no_pierce_points() {
    let scratch = Scratch::new();
    scratch.write("in/SEPT283M00.17_.ismr", ismr(0, 1.0));
    for name in ["SEPT", "ELSE"] {
        scratch.write("stations.csv", format!("station,latitude,longitude\n{name},52,5\n"));
        scratch.ok("roti in --stations stations.csv -o out");
    }
    scratch.run("status out").expect(0, &["its rows have pierce points, and the new ones do not"]);
    assert!(scratch.results("out").values("ipp_latitude").iter().any(|latitude| latitude.is_finite()));
}

#[test]
fn a_corrected_position_replaces_a_result_that_has_lost_its_neighbour() {
    let scratch = Scratch::new();
    let run = |latitude: u32| {
        scratch.write("stations.csv", format!("station,latitude,longitude\nSEPT,{latitude},5\n"));
        scratch.ok("roti in --stations stations.csv -o out");
    };
    scratch.write("in/SEPT283M00.17_.ismr", ismr(0, 1.0));
    scratch.write("in/SEPT283M10.17_.ismr", ismr(10, 1.0));
    run(25);
    scratch.remove("in/SEPT283M00.17_.ismr");
    run(52);
    let latitude = |name: &String| scratch.results(&format!("out/{name}")).number("station_latitude");
    assert_eq!(Vec::from_iter(scratch.list("out").iter().map(latitude)), [25.0, 52.0]);
}
