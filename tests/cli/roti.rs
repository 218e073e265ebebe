use std::io::Read;

use crate::support::{Scratch, median, share};

const DATA: &str = "data/roti";

fn unzipped(scratch: &Scratch, name: &str) -> String {
    let mut text = String::new();
    flate2::read::GzDecoder::new(scratch.read(name).as_slice()).read_to_string(&mut text).unwrap();
    text
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn every_real_file_opens_and_twins_agree() {
    let scratch = Scratch::with_field_data();
    scratch
        .run(&format!("roti {DATA} -o all"))
        .expect(0, &["GEOP092I.24o.gz: it holds no usable pair", "gps.23O.gz: it holds no usable pair"]);
    assert_eq!(scratch.list("all").len(), 32);
    assert!(
        median(
            scratch
                .results(&format!("all/{}", scratch.list("all").iter().find(|name| name.starts_with("KNMI")).unwrap()))
                .values("s4")
        ) < 0.2
    );
    let acor = "ACOR00ESP_R_20213550000_01D_30S_MO.";
    for (stem, endings) in [
        (acor, ["crx", "rnx"]),
        ("AJAC3550.21", ["D", "O"]),
        ("DUTH0630.22", ["D", "O"]),
        ("KOSG0010.95", ["D", "O"]),
        ("aopr0010.17", ["d", "o"]),
        ("delf0010.21", ["d", "o"]),
        ("pdel0010.21", ["d", "o"]),
        ("zegv0010.21", ["d", "o"]),
    ] {
        let [compact, plain] = [0, 1].map(|k| {
            scratch
                .run(&format!("roti {DATA}/{stem}{} -o {stem}{k}", endings[k]))
                .expect(0, &["no elevation mask was applied"]);
            scratch.results(&format!("{stem}{k}")).contents()
        });
        assert!(!plain.is_empty() && compact == plain, "{stem}");
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_days_are_as_disturbed_as_an_independent_analysis_finds_them() {
    let scratch = Scratch::with_field_data();
    for (day, navigation, typical, disturbed) in [
        ("ESBC00DNK_R_20201770000", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", 0.013, 0.0..=0.0),
        ("ESBC00DNK_R_20201770000", "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", 0.013, 0.0..=0.0),
        ("BELE00BRA_R_20240100000", "BRDC00IGS_R_20240100000_01D_MN.rnx.gz", 0.066, 0.117..=0.127),
        ("NYA100NOR_S_20241270000", "NYA100NOR_S_20241270000_01D_GN.rnx.gz", 0.286, 0.265..=0.275),
    ] {
        scratch.ok(&format!("roti {DATA}/{day}_01D_30S_MO.crx.gz {DATA}/{navigation} -o {day}"));
        let results = scratch.results(day);
        let (satellites, [roti, elevation]) =
            (results.strings("satellite"), ["roti", "elevation"].map(|name| results.values(name)));
        let gps = || {
            (0..roti.len())
                .filter(|&row| satellites[row].starts_with('G') && elevation[row] >= 20.0 && !roti[row].is_nan())
                .map(|row| roti[row])
        };
        assert!((median(gps()) / typical - 1.0).abs() < 0.05, "{day}");
        assert!(disturbed.contains(&share(gps().map(|roti| roti > 0.5))), "{day}");
    }

    let results = scratch.results("BELE00BRA_R_20240100000");
    let (satellites, times) = (results.strings("satellite"), results.values("time"));
    let at = |name: &str, satellite: &str, [hour, minute]: [f64; 2]| {
        let utc_s = 1_704_844_800.0 + 3600.0 * hour + 60.0 * minute - 18.0;
        results.values(name)[(0..times.len()).find(|&row| satellites[row] == satellite && times[row] == utc_s).unwrap()]
    };
    for (satellite, gps_time) in [("G30", [1.0, 45.5]), ("G04", [21.0, 37.0]), ("G09", [23.0, 30.0])] {
        let is_cut = at("rot", satellite, gps_time).is_nan() && at("flags", satellite, gps_time) == 8.0;
        println!("{satellite} {}", at("rot", satellite, gps_time));
        assert!(
            is_cut || at("rot", satellite, gps_time).abs() < 9.0,
            "{satellite} is neither cut nor bridged by another pair"
        );
    }
    assert!((at("rot", "G09", [0.0, 11.5]) + 8.6).abs() < 0.1, "the real step must be kept");
    let golden: serde_json::Value = serde_json::from_slice(&scratch.read("reference/roti/golden_tec.json")).unwrap();
    for case in golden["geometry"]["values"].as_array().unwrap() {
        for name in ["azimuth", "elevation"] {
            assert!(
                (at(name, case["sat"].as_str().unwrap(), [1.0, 5.0]) - case[name].as_f64().unwrap()).abs() < 0.1,
                "{case}"
            );
        }
    }
}

#[test]
fn zeros_are_missing_phases() {
    let scratch = Scratch::new();
    scratch.ok("simulate roti --stations 1 --hours 1 -o sim");
    let text = unzipped(&scratch, "sim/S000_GO.rnx.gz");
    for (name, field) in [("zero", "         0.000"), ("blank", "")] {
        let change = |(index, line): (usize, &str)| {
            if index > 6 && index % 97 == 0 && line.starts_with('G') {
                format!("{}{field}\n", &line[..51])
            } else {
                format!("{line}\n")
            }
        };
        scratch.write(name, text.lines().enumerate().map(change).collect::<String>());
        scratch.ok(&format!("roti {name} -o out"));
    }
    assert!(scratch.results("out/zero.nc").contents() == scratch.results("out/blank.nc").contents());
    assert!(scratch.results("out/zero.nc").values("stec").iter().all(|tec| tec.abs() < 200.0));
}

#[test]
fn a_day_that_ends_early_says_so_and_keeps_what_it_has() {
    let scratch = Scratch::new();
    scratch.ok("simulate roti --stations 2 --hours 4 -o in");
    scratch.ok("roti in -o whole");
    let (packed, text) = (scratch.read("in/S000_GO.rnx.gz"), unzipped(&scratch, "in/S000_GO.rnx.gz"));
    scratch.write("in/S000_GO.rnx.gz", &packed[..packed.len() / 2]);
    scratch.write("in/S002_GO.rnx", "<html><body>404</body></html>");
    scratch.run("roti in -o out").expect(1, &["S000_GO.rnx.gz: line", "cut off", "S002_GO.rnx"]);
    let [cut, whole] =
        ["out", "whole"].map(|folder| scratch.results(&format!("{folder}/S000_GO.nc")).values("time").len());
    assert!((0.4..0.6).contains(&(cut as f64 / whole as f64)));
    assert!(scratch.results("out/S001_GO.nc").contents() == scratch.results("whole/S001_GO.nc").contents());

    let promise =
        format!("{:<60}TIME OF LAST OBS\n{:60}END OF", "  2024     3    21    20    59   30.0000000     GPS", "");
    scratch.write("short.rnx", text.replace(&format!("{:60}END OF", ""), &promise));
    scratch.run("roti short.rnx -o short").expect(0, &["its header promises 2024-03-21 20:59:30"]);
}

#[test]
fn a_table_gives_one_result_a_station() {
    let scratch = Scratch::new();
    let row = |i: u32| {
        format!(
            "2024-01-10T00:{:02}:{:02}Z,G07,{},{},{}\n",
            i / 4,
            i / 2 % 2 * 30,
            i / 2 % 2,
            10 + i / 2,
            ["A", "B"][i as usize % 2]
        )
    };
    scratch
        .write("tec.csv", format!("time,satellite,tec,elevation,station\n{}", (0..100).map(row).collect::<String>()));
    scratch.ok("roti tec.csv -o out --elevation-mask 30 --window 120");
    assert_eq!(scratch.list("out"), ["tec-A.nc", "tec-B.nc"]);
    let roti = scratch.results("out/tec-A.nc").values("roti");
    scratch
        .write("slow.csv", "time,satellite,tec\n2024-01-10T00:00,7,1\n2024-01-10T00:05,7,2\n2024-01-10T00:10,7,-999\n");
    scratch.run("roti slow.csv -o slow").expect(1, &["line 4: the TEC -999 is a fill value", "there is no ROTI"]);
    assert!(roti.len() == 30 && roti[3].is_nan() && roti[4..].iter().all(|&roti| roti == 2.0));
}

#[test]
fn odd_but_real_files_lose_no_more_than_they_must() {
    let scratch = Scratch::new();
    scratch.ok("simulate roti --stations 1 --hours 1 --interval 10 -o in");
    let (text, navigation) = (unzipped(&scratch, "in/S000_GO.rnx.gz"), scratch.text("in/SIMULATED_GN.rnx"));
    scratch.write("twice.nav", navigation.repeat(2));
    let roti = |content: &str, code: i32, words: &[&str]| {
        scratch.write("a.rnx", content);
        scratch.run("roti a.rnx twice.nav -o out --force").expect(code, words);
        scratch.results("out").values("roti").into_iter().filter(|roti| !roti.is_nan()).collect::<Vec<_>>()
    };
    let (whole, middle) = (roti(&text, 0, &[]), "> 2024 03 20 21 30  0.0");
    let event = |flag: u8, content: &str, label: &str| format!(">{:30}{flag}  1\n{content:<60}{label}\n{middle}", "");
    let share_of = |part: Vec<f64>| part.len() as f64 / whole.len() as f64;

    let stray = text.replace(middle, "> 2024 03 21 21 30  0.0");
    assert!(share_of(roti(&stray, 1, &["2024-03-21 21:30:00 is out of order"])) > 0.85);
    let moved = text.replace(middle, &event(3, "  3582105.2910   532589.7313  5232754.8054", "APPROX POSITION XYZ"));
    assert!((0.3..0.6).contains(&share_of(roti(&moved, 1, &["another site from 2024-03-20 21:30:00"]))));
    let scaled = text.replace(middle, &event(4, "G   10", "SYS / SCALE FACTOR"));
    assert_eq!(roti(&scaled, 0, &[])[..5], whole[..5]);
    // Epochs in between that hold nothing of this system are no loss of lock.
    let other = |line: &str| match line.strip_prefix('>') {
        Some(_) if &line[19..21] == "20" => format!("{}15.0000000  0  0\n{line}\n", &line[..19]),
        _ => format!("{line}\n"),
    };
    assert!(share_of(roti(&text.lines().map(other).collect::<String>(), 0, &[])) > 0.95);
}
