//! Whatever a result depends on outdates it, and nothing else does.

use crate::pieces::{COARSE, Rinex, drifts};
use crate::radar::dumps::{Dumps, init_file};
use crate::support::{Scratch, median};

#[test]
fn a_changed_init_file_redoes_the_units_that_used_it() {
    let scratch = Scratch::new();
    Dumps::new(3).write(&scratch, "in/dumps");
    scratch.ok("simulate isr --steps 3 --gates 6 -o in");
    let density = |folder: &str| {
        median(scratch.results(&format!("{folder}/dumps.nc")).values("ne_raw").into_iter().filter(|ne| !ne.is_nan()))
    };
    for (experiment, out) in [("exps", "by-folder"), ("exps/beata/beataTinit.mat", "by-file")] {
        let command = format!("isr in/dumps --experiment {experiment} --method gated -o {out}");
        scratch.write("exps/beata/beataTinit.mat", init_file(1.0));
        scratch.ok(&command);
        let before = density(out);
        scratch.write("exps/ipy/ipyLinit.mat", out);
        scratch.stamp("exps/beata/beataTinit.mat", 1);
        scratch.run(&command).expect(0, &["1 up to date"]);
        scratch.write("exps/beata/beataTinit.mat", init_file(2.0));
        scratch.run(&command).expect(0, &["1 units done"]);
        assert!(
            (density(out) / before - 0.5).abs() < 0.05 && scratch.list(out).len() == 1,
            "{}",
            density(out) / before
        );
    }

    // So does one that would now be picked first. A unit that used none stays.
    let command = "isr in --experiment exps --method gated -o by-folder";
    scratch.run(command).expect(0, &["1 units done, 1 up to date"]);
    let before = density("by-folder");
    scratch.write("exps/beata/beataT_2init.mat", init_file(4.0));
    scratch.run(command).expect(0, &["1 units done, 1 up to date"]);
    assert!((density("by-folder") / before - 0.5).abs() < 0.05);
}

#[test]
fn orbits_outdate_the_results_of_their_time_when_their_content_changes() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 0.3);
    let sky = scratch.text("sky.rnx");
    // Long enough to be read in full only on demand.
    let padded = |text: &str| sky.replacen('\n', &format!("\n{}", format!("{text:60}COMMENT\n").repeat(1200)), 1);
    scratch.write("in/sky.rnx", padded("first"));
    scratch.write("in/today.rnx", station.piece(0..30));
    scratch.write("in/later.rnx", station.piece(0..30).replace("> 2024 03 20", "> 2024 03 25"));
    // This states no end, so its day of 24 hours would reach those orbits.
    scratch.write("in/before.rnx", station.piece(0..30).replace("> 2024 03 20", "> 2024 03 19"));
    scratch.ok("roti in -o out");
    scratch.stamp("in/sky.rnx", 1);
    scratch.stamp("in/today.rnx", 1);
    scratch.run("roti in -o out").expect(0, &["0 units done, 3 up to date"]);
    scratch.write("in/sky.rnx", padded("other"));
    scratch.run("roti in -o out").expect(0, &["1 units done, 2 up to date", "] today"]);

    // A copy of the inputs is the same inputs.
    scratch
        .list("in")
        .iter()
        .for_each(|name| scratch.write(&format!("copy/{name}"), scratch.read(&format!("in/{name}"))));
    scratch.run("roti copy -o out").expect(0, &["0 units done, 3 up to date"]);
}

#[test]
fn a_file_that_comes_late_takes_its_place_between_its_neighbours_without_a_warning() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 1.0);
    for piece in [0, 2, 1] {
        scratch.write(&format!("in/{piece}.rnx"), station.piece(40 * piece..40 * piece + 40));
        assert_eq!(scratch.ok("roti in sky.rnx -o out --quiet").stderr, "");
    }
    scratch.ok("roti in sky.rnx -o clean");
    crate::recovery::assert_clean(&scratch, "out");
}

/// A day of March 2024 with a crest of TEC at the equator.
fn ionex(day: u32, crest: u32) -> String {
    let line = |text: &str, label: &str| format!("{text:<60}{label}\n");
    let epoch = |hour: u32| format!("  2024     3{day:6}{hour:6}     0     0");
    let mut text = line("     1.0            I", "IONEX VERSION / TYPE")
        + &line(&epoch(0), "EPOCH OF FIRST MAP")
        + &line(&epoch(24), "EPOCH OF LAST MAP")
        + &line("    90.0 -90.0 -90.0", "LAT1 / LAT2 / DLAT")
        + &line("     0.0 360.0 120.0", "LON1 / LON2 / DLON");
    for hour in (0..=24).step_by(2) {
        text += &(line("     1", "START OF TEC MAP") + &line(&epoch(hour), "EPOCH OF CURRENT MAP"));
        for (latitude, tec) in [(90.0, 100), (0.0, crest), (-90.0, 100)] {
            text += &line(&format!("  {latitude:6.1}   0.0 360.0 120.0 450.0"), "LAT/LON1/LON2/DLON/H");
            text += &(format!("{tec:5}").repeat(4) + "\n");
        }
        text += &line("     1", "END OF TEC MAP");
    }
    text
}

#[test]
fn a_map_serves_from_an_archive_of_its_own_and_outdates_only_its_day() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 4 --format csv -o simulated");
    // The name tells no day.
    scratch.write("in/table.csv", scratch.read("simulated/occultations_sim_2024_080.csv"));
    scratch.write("loose.24i", ionex(20, 500));
    scratch.ok("occultation in loose.24i --aid ionex -o loose");
    scratch.pack("maps/own.tar.gz", &[("README".into(), "maps".into()), ("map.24i".into(), ionex(20, 500).into())]);
    let command = "occultation in maps --aid ionex -o out";
    scratch.ok(command);
    assert_eq!(scratch.results("out").values("aid"), [2.0; 4]);
    assert!(scratch.results("out").contents() == scratch.results("loose").contents());

    scratch.write("maps/other.24i", ionex(25, 300));
    scratch.run(command).expect(0, &["1 up to date"]);
    scratch.remove("maps/own.tar.gz");
    scratch.write("maps/final.24i", ionex(20, 900));
    scratch.run(command).expect(0, &["1 units done"]);
    assert!(scratch.list("out").len() == 1 && scratch.results("out").contents() != scratch.results("loose").contents());

    // A download that is cut off takes the aid from no picture, and the next one puts all right.
    scratch.ok("plot out -o aided.png");
    scratch.write("maps/final.24i", &ionex(20, 900)[..2000]);
    scratch.run(command).expect(1, &["its rows have the aid of a map, and the new ones do not"]);
    assert_eq!(scratch.results("out").values("aid"), [[0.0; 4], [2.0; 4]].concat());
    scratch.ok("plot out -o joined.png");
    assert!(scratch.read("joined.png") == scratch.read("aided.png"));
    scratch.write("maps/final.24i", ionex(20, 900));
    scratch.ok(command);
    assert_eq!(scratch.results("out").values("aid"), [2.0; 4]);

    // Nor does a new issue of the occultations drop their aided rows.
    scratch.write("maps/final.24i", &ionex(20, 900)[..2000]);
    scratch.write("in/table.csv", scratch.text("in/table.csv") + "\n");
    scratch.run(command).expect(1, &["its rows have the aid of a map"]);
}

#[test]
fn a_table_of_many_days_gives_what_a_table_for_each_day_does() {
    let scratch = Scratch::new();
    let day = |day: usize| drifts([24 * day, 24 * day + 23], "a") + &drifts([24 * day + 23], "b");
    (0..5).for_each(|index| scratch.write(&format!("days/{index}.csv"), day(index)));
    scratch.write("all.csv", (0..5).map(day).collect::<String>());
    for model in ["paper", "network"] {
        scratch.ok(&format!("convection days {COARSE} --model {model} -o clean --force"));
        scratch.ok(&format!("convection all.csv {COARSE} --model {model} -o {model}"));
        crate::recovery::assert_clean(&scratch, model);
    }
}

#[test]
fn a_background_of_another_time_of_day_is_pointed_out() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --steps 2 --gates 4 -o in");
    for (time, is_far) in [("2024-03-20T22:00", false), ("2024-03-21T09:00", true)] {
        let rows = [60, 800].map(|km| format!("{time},{km},1e11,900,1200,0.5,1\n")).concat();
        scratch.write("sky.csv", format!("time,altitude,ne,ti,te,o_fraction,collision_frequency\n{rows}"));
        let said = scratch.ok("isr in --background sky.csv --method gated -o out").expect(0, &["1 units done"]).stderr;
        assert_eq!(said.contains("over three hours from the data's"), is_far, "{said}");
    }
}
