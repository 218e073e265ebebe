//! Exports into a folder that has earlier ones.

use crate::keeping::hour_of_dumps;
use crate::pieces::{Rinex, grid_counts, madrigal_times};
use crate::support::Scratch;

/// Two GPS days of a northern receiver, of which the second begins 18 s before midnight UTC, in `first` and `second`.
fn two_days() -> Scratch {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 4.0);
    scratch.write("in/first.rnx", station.piece(0..360));
    scratch.write("in/second.rnx", station.piece(360..480));
    scratch.ok("roti in sky.rnx -o both");
    for name in ["first", "second"] {
        scratch.write(&format!("{name}/{name}.nc"), scratch.read(&format!("both/{name}.nc")));
    }
    scratch
}

#[test]
fn a_day_s_export_adds_to_the_grid_of_the_day_before() {
    let scratch = two_days();
    scratch.ok("export both --format grid -o whole");
    for (folder, order) in [("forward", ["first", "second"]), ("backward", ["second", "first"])] {
        scratch.ok(&format!("export {} --format grid -o {folder}", order[0]));
        scratch.run(&format!("export {} --format grid -o {folder}", order[1])).expect(0, &["merged with 1 results"]);
        assert_eq!(scratch.list(folder), ["roti_grid_20240320.nc", "roti_grid_20240321.nc"]);
        assert!(scratch.results(folder).contents() == scratch.results("whole").contents());
    }
    scratch.ok("export second --format grid -o forward --force");
    assert!(grid_counts(&scratch, "forward")[0] < 20.0);
}

#[test]
fn a_grid_whose_results_are_gone_stays_and_the_rest_stands_beside_it() {
    let scratch = two_days();
    scratch.ok("export both --format grid -o whole");
    let [first_day, second_day] = grid_counts(&scratch, "whole")[..] else { panic!("there are two days") };
    for folder in ["maps", "unrecorded"] {
        scratch.ok(&format!("export first --format grid -o {folder}"));
    }
    scratch.remove("unrecorded/.heaviside");
    scratch.remove("first");
    for folder in ["maps", "unrecorded"] {
        for _ in 0..2 {
            scratch.ok(&format!("export second --format grid -o {folder}"));
            assert_eq!(scratch.list(folder)[1], "roti_grid_20240320_r2.nc");
            let counts = grid_counts(&scratch, folder);
            assert_eq!([counts[0] + counts[1], counts[2]], [first_day, second_day]);
        }
        scratch.ok(&format!("export both --format grid -o {folder}"));
        assert_eq!(grid_counts(&scratch, folder), [first_day, second_day]);
    }

    // Another variable is another product.
    scratch.run("export both --format grid --variable roti_vertical -o maps").expect(0, &["stands beside"]);
    assert_eq!(scratch.list("maps").len(), 4);
}

#[test]
fn a_polar_map_takes_in_the_results_that_it_was_made_from() {
    let scratch = Scratch::new();
    scratch.write("evening.nc", crate::exports::over_tromso("2024-05-06 21:00:00"));
    scratch.write("morning.nc", crate::exports::over_tromso("2024-05-06 05:00:00"));
    scratch.ok("export evening.nc morning.nc --format igs-roti -o whole");
    scratch.ok("export evening.nc --format igs-roti -o maps");
    assert_ne!(scratch.text("maps/roti1270.24f"), scratch.text("whole/roti1270.24f"));
    scratch.ok("export morning.nc --format igs-roti -o maps");
    assert_eq!(scratch.text("maps/roti1270.24f"), scratch.text("whole/roti1270.24f"));
}

#[test]
fn a_radar_s_hours_go_into_one_file_and_stay_when_their_results_go() {
    let scratch = Scratch::new();
    let steps = |folder| Vec::from_iter(madrigal_times(&scratch, folder).iter().map(Vec::len));
    for hour in [11, 10, 12] {
        hour_of_dumps(&scratch, &format!("{hour}/beata"), hour, 2);
        scratch.ok(&format!("isr {hour}/beata --method gated -o out{hour}"));
        if hour == 12 {
            assert_eq!(steps("madrigal"), [4]);
            assert!(madrigal_times(&scratch, "madrigal")[0].is_sorted());
            scratch.remove("out10");
        }
        for format in ["madrigal", "guisdap"] {
            scratch.ok(&format!("export out{hour} --format {format} -o {format}"));
        }
    }
    assert_eq!(steps("madrigal"), [4, 2]);
    scratch.ok("isr 11/beata --force -o out11");
    scratch.run("export out11 --format madrigal -o madrigal").expect(0, &["out11/beata.nc, are in no export"]);
    assert_eq!(steps("madrigal"), [4, 2]);
    scratch.ok("export out11 out12 --format guisdap -o guisdap");
    assert_eq!(scratch.list("guisdap/2021-03-10_beata_5@uhf").len(), 6);
    scratch.ok("export out12 --format guisdap -o guisdap --force");
    assert_eq!(scratch.list("guisdap/2021-03-10_beata_5@uhf").len(), 2);
}

#[cfg(target_os = "linux")]
#[test]
fn an_export_that_is_killed_leaves_no_temporary_file() {
    let scratch = two_days();
    hour_of_dumps(&scratch, "beata", 10, 2);
    scratch.ok("isr beata --method gated -o radar");
    std::fs::create_dir(scratch.path("tmp")).unwrap();
    for (results, format) in [("both", "grid"), ("radar", "madrigal"), ("radar", "guisdap")] {
        // The process is killed as a file passes a kilobyte.
        let mut command =
            scratch.limited("ulimit -f 1 -c 0", &format!("export {results} --format {format} -o {format}"));
        assert_eq!(crate::support::outcome(command.env("TMPDIR", scratch.path("tmp"))).code, -1);
        let mut folders = vec![scratch.path("tmp"), scratch.path(format)];
        while let Some(folder) = folders.pop() {
            folders.extend(folder.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            assert!(folders.iter().all(|path| path.is_dir()), "{folders:?}");
        }
    }
}

#[test]
fn the_newest_copy_of_a_row_is_exported_unless_it_has_no_place_and_a_mixture_is_named() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 0.5);
    scratch.write("a.rnx", station.piece(0..60));
    scratch.ok("roti a.rnx sky.rnx -o old");
    scratch.ok("roti a.rnx sky.rnx -o new --set shell_height_km=450");
    scratch.ok("roti a.rnx -o bare");
    scratch.stamp("old/a.nc", 1);
    scratch.ok("export new --format grid -o alone");
    scratch.run("export bare old new --format grid -o all").expect(1, &["bare/a.nc: it has no pierce points"]);
    assert!(scratch.results("all").contents() == scratch.results("alone").contents());

    scratch.write("b.rnx", station.piece(0..60).replace("S000", "NEXT"));
    scratch.ok("roti b.rnx sky.rnx -o other --window 600");
    scratch.run("export other --format grid -o alone").expect(0, &["made from results with different settings"]);
    scratch.run("plot new other -o a.png").expect(0, &["different settings: from new/a.nc to other/b.nc"]);
}

#[test]
fn a_file_s_results_under_two_settings_are_merged() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 0.5);
    scratch.write("a.rnx", station.piece(0..60));
    for (folder, mask_deg) in [("low", 20), ("high", 40)] {
        scratch.ok(&format!("roti a.rnx sky.rnx --elevation-mask {mask_deg} -o {folder}"));
        scratch.ok(&format!("export {folder} --format grid -o {folder}_alone"));
        scratch.ok(&format!("export {folder} --format grid -o in_turn"));
    }
    assert!(grid_counts(&scratch, "high_alone") < grid_counts(&scratch, "low_alone"));
    assert_eq!(grid_counts(&scratch, "in_turn"), grid_counts(&scratch, "low_alone"));
}

#[test]
fn exports_without_a_ledger_are_neither_overwritten_by_other_values_nor_doubled_in_silence() {
    let scratch = Scratch::new();
    scratch.write("a.nc", crate::exports::over_tromso("2024-05-06 21:00:00"));
    scratch.ok("export a.nc --format igs-roti -o maps");
    let map = scratch.text("maps/roti1270.24f");
    let value =
        map.split_whitespace().rfind(|word| word.len() == 6 && word.contains('.') && *word != "0.0000").unwrap();
    for (text, count) in [(map.clone(), 1), (map.replace(value, "7.7777"), 2)] {
        scratch.write("maps/roti1270.24f", text);
        scratch.remove("maps/.heaviside");
        scratch.ok("export a.nc --format igs-roti -o maps");
        assert_eq!(scratch.list("maps").len(), count);
    }

    hour_of_dumps(&scratch, "beata", 10, 2);
    scratch.ok("isr beata --method gated -o out");
    scratch.ok("export out --format madrigal -o first");
    let name = &scratch.list("first")[0];
    scratch.write(&format!("madrigal/{}", name.replace('@', "r2@")), scratch.read(&format!("first/{name}")));
    scratch.run("export out --format madrigal -o madrigal").expect(0, &["r2@uhf.hdf5 is an earlier export of rows"]);
    scratch.ok("export out --format madrigal -o madrigal --force");
    assert_eq!(scratch.list("madrigal"), scratch.list("first"));
}
