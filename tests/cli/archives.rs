//! ROTI from files as archives hold them.

use std::collections::HashMap;

use crate::support::{Results, Scratch, share};

fn run(scratch: &Scratch, arguments: &str) -> Results {
    _ = std::fs::remove_dir_all(scratch.path("out"));
    scratch.ok(&format!("roti {} -o out", arguments.replace('@', "cases/roti/")));
    scratch.results("out")
}

fn by_sample(results: &Results, name: &str) -> HashMap<(String, i64), f64> {
    let keys =
        results.strings("satellite").into_iter().zip(results.values("time").into_iter().map(|utc_s| utc_s as i64));
    keys.zip(results.values(name)).filter(|sample| !sample.1.is_nan()).collect()
}

#[test]
fn a_day_in_quarter_hours_and_shards_is_the_whole_day() {
    let scratch = Scratch::new();
    scratch.ok("simulate roti --stations 1 -o day");
    let name = scratch.list("day").into_iter().find(|name| name.contains("_GO") || name.contains("_MO")).unwrap();
    let text = String::from_utf8(scratch.inflated(&format!("day/{name}"))).unwrap();
    let mut epochs = text.split("\n>");
    let header: Vec<&str> = epochs.next().unwrap().lines().filter(|line| !line.contains("TIME OF")).collect();
    for (index, part) in epochs.collect::<Vec<_>>().chunks(30).enumerate() {
        // The names do not tell the order.
        scratch.write(
            &format!("parts/{}.rnx", index * 37 % 101),
            format!("{}\n>{}\n", header.join("\n"), part.join("\n>").trim_end()),
        );
    }
    (0..3).for_each(|shard| _ = scratch.ok(&format!("roti parts -o joined --shard {shard}/3")));
    let (whole, joined) = (run(&scratch, &format!("day/{name}")), scratch.results("joined"));
    for name in ["roti", "rot_map", "roti_map_rms"] {
        let (whole, joined) = (by_sample(&whole, name), by_sample(&joined, name));
        let same =
            share(whole.iter().map(|(key, value)| joined.get(key).is_some_and(|ours| (ours - value).abs() < 1e-3)));
        assert!(same > 0.99 && joined.len() == whole.len(), "{name}: {same}");
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn hard_files_give_no_false_storms_and_lose_no_real_ones() {
    let scratch = Scratch::with_field_data();
    let values = |arguments: &str, name: &str| run(&scratch, arguments).values(name);
    let largest = |arguments: &str| values(arguments, "roti").into_iter().fold(0.0, f64::max);
    assert!((largest("@split_files/parts") - largest("@split_files/whole.rnx")).abs() < 1e-6);
    assert!(largest("@slip_at_arc_end") < 0.8 && largest("@half_cycle/flagged.rnx") < 0.03);
    let strong = |name: &str| {
        values(&format!("@one_pair_per_file/{name}.rnx"), "roti").into_iter().filter(|roti| *roti > 3.0).count()
    };
    assert!(10 * strong("all_signals") >= 9 * strong("l2c_only"), "{} {}", strong("all_signals"), strong("l2c_only"));
    let elevations = |orbits: &str| {
        values(&format!("@mislabelled_ephemeris/g10.rnx @mislabelled_ephemeris/{orbits}.15n"), "elevation")
    };
    assert_eq!(elevations("as_published"), elevations("without_stray"));
    let orbits = |name: &str| {
        values(&format!("@orbit_disagrees_with_ranges/obs.rnx @orbit_disagrees_with_ranges/{name}.rnx"), "elevation")[0]
    };
    assert!(orbits("as_published").is_nan() && orbits("in_radians") > 70.0);
    assert_eq!(
        run(&scratch, "@glonass_channel/stale.rnx").contents(),
        run(&scratch, "@glonass_channel/right.rnx").contents()
    );
    assert!(
        values("@glonass_channel/b1c_labelled_3.03.rnx", "arc").iter().all(|arc| *arc <= 1.0),
        "an arc for each of two satellites"
    );
    assert_eq!(
        run(&scratch, "@novatel_ismr/hex_status.ismr").contents(),
        run(&scratch, "@novatel_ismr/digit_status.ismr").contents()
    );
    assert!(largest("@two_positions") > 0.0 && largest("@refused_orbits/flag6.20o") > 0.0);
    run(
        &scratch,
        "@refused_orbits/obs.rnx @refused_orbits/qzss.12q @refused_orbits/old.sp3 @refused_orbits/blank_first_line.sp3",
    );
    scratch.run("roti cases/roti/refused_orbits/met.rnx -o none").expect(1, &["meteorological"]);
    scratch.write("stations.csv", "station,latitude,longitude\nTEST,52.1,5.2\n");
    let hours = run(&scratch, "@ismr_hourly_is_network --stations stations.csv");
    assert!(
        hours.values("ipp_latitude").iter().all(|latitude| (latitude - 52.1).abs() < 9.0)
            && hours.values("sigma_phi")[0] > 0.0
    );
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn two_real_days_join_at_midnight() {
    let scratch = Scratch::with_field_data();
    let days = [128, 127].map(|day| format!("data/roti/NYA100NOR_S_2024{day}0000_01D_30S_MO.crx.gz"));
    let roti = by_sample(&run(&scratch, &format!("{} --set systems=G", days.join(" "))), "roti");
    assert!(roti.keys().filter(|sample| sample.1 == 1_715_040_000 + 60 - 18).count() >= 8);
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn a_network_s_maps_hold_its_values() {
    let scratch = Scratch::with_field_data();
    let day = "data/roti/NYA100NOR_S_20241270000_01D";
    let roti = run(&scratch, &format!("{day}_30S_MO.crx.gz {day}_GN.rnx.gz --set systems=G")).values("roti");
    scratch.ok("export out --format grid -o grid");
    let (grid, largest) = (scratch.results("grid"), |values: &[f64]| values.iter().copied().fold(0.0, f64::max));
    assert_eq!(grid.values("count").iter().sum::<f64>(), roti.iter().filter(|roti| !roti.is_nan()).count() as f64);
    assert_eq!(largest(&grid.values("roti_max")), largest(&roti));
    scratch.ok("export out --format igs-roti -o igs");
    let text = scratch.text("igs/roti1270.24f");
    let lines: Vec<&str> = text.lines().skip_while(|line| *line != "START OF ROTIPOLARMAP").collect();
    assert_eq!((lines[1], lines[2], lines.len()), ("   2024      5      6", "     89.0   1.0 359.0", 4 + 20 * 19));
    scratch.ok("plot grid igs -o maps.png");
}
