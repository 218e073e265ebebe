//! Occultations in an ionosphere that is not spherical, on arcs that are cut short, and what they are collocated by.

use std::collections::{HashMap, HashSet};

use crate::support::{Results, Scratch, median, rms, share};

/// The error of NmF2 and its deviation in each good row, as shares of the truth.
fn errors(scratch: &Scratch, input: &str, output: &str) -> Vec<(f64, f64)> {
    let truth = |column| scratch.column(&format!("{input}/truth.csv"), column);
    let true_m3: HashMap<String, String> = truth("id").into_iter().zip(truth("nmf2")).collect();
    let results = scratch.results(output);
    let [nmf2, sd, quality] = ["nmf2", "nmf2_sd", "quality"].map(|name| results.values(name));
    assert!(share(quality.iter().map(|&flags| flags == 0.0)) >= 0.97);
    let error = |(row, id): (usize, &String)| {
        let true_m3: f64 = true_m3[id].parse().unwrap();
        (nmf2[row] / true_m3 - 1.0, sd[row] / true_m3)
    };
    results.strings("id").iter().enumerate().filter(|(row, _)| quality[*row] == 0.0).map(error).collect()
}

fn coverage(errors: &[(f64, f64)]) -> f64 {
    share(errors.iter().map(|(error, sd)| error.abs() < 1.96 * sd))
}

#[test]
fn deviations_cover_an_anomaly_and_the_aid_lessens_its_errors() {
    let scratch = Scratch::new();
    for format in ["ionprf", "podtc2"] {
        scratch.ok(&format!("simulate occultation --ionosphere anomaly --format {format} --count 700 -o {format}"));
        let [mut plain, aided] = ["none", "profiles"].map(|aid| {
            scratch.ok(&format!("occultation {format} -o {format}-{aid} --aid {aid}"));
            errors(&scratch, format, &format!("{format}-{aid}"))
        });
        let size = |errors: &[(f64, f64)]| rms(errors.iter().map(|error| error.0));
        assert!(size(&aided) < 0.8 * size(&plain), "{format}: {} for {}", size(&aided), size(&plain));
        for errors in [&plain, &aided] {
            assert!(coverage(errors) > 0.9, "{format}: {}", coverage(errors));
            assert!(
                rms(errors.iter().map(|error| error.1)) < 1.5 * size(errors),
                "{format}: the deviations are too wide"
            );
        }
        plain.sort_by(|a, b| a.1.total_cmp(&b.1));
        assert!(size(&plain[..140]) < 0.6 * size(&plain[plain.len() - 140..]), "{format}");
    }
    scratch.ok("occultation ionprf -o paper --config occultation-paper");
    for name in ["nmf2_sd", "hmf2_sd", "vtec_sd", "ne_sd"] {
        assert_eq!(scratch.results("paper").values(name), scratch.results("paper").values(&format!("{name}_noise")));
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn the_aid_falls_back_and_says_so() {
    let scratch = Scratch::with_field_data();
    let aids = |folder: &str| scratch.results(folder).values("aid");
    scratch.ok("simulate occultation --count 20 -o few");
    scratch.run("occultation few -o a --config recommended").expect(0, &["20 of 20 rows fall back to no aid: too few"]);
    assert_eq!(aids("a"), [0.0; 20]);
    scratch.ok("simulate occultation --count 320 -o many");
    scratch.run("occultation many data/ionex -o b --aid ionex").expect(0, &["no IONEX map among the inputs covers"]);
    assert_eq!(aids("b"), [1.0; 320]);

    // JPL's map, moved to the simulated day. Its arrival outdates the result, and alone it serves a few profiles too.
    let map = String::from_utf8(scratch.inflated("data/ionex/jplg0010.17i.gz")).unwrap();
    let map =
        map.replace("  2017     1     1", "  2024     3    20").replace("  2017     1     2", "  2024     3    21");
    scratch.write("map.24i", &map);
    scratch.run("occultation many data/ionex map.24i -o b --aid ionex").expect(0, &["1 units done"]);
    scratch.ok("occultation few map.24i -o c --aid ionex");
    assert_eq!((aids("b"), aids("c")), (vec![2.0; 320], vec![2.0; 20]));
    scratch.write("map.24i", &map[..map.len() / 4]);
    scratch.run("occultation many map.24i -o b --aid ionex").expect(1, &["map.24i: ", "stands beside it"]);
    assert_eq!(aids("b"), [[1.0; 320], [2.0; 320]].concat());
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn recommended_settings_agree_on_both_back_ends_on_a_real_day() {
    let scratch = Scratch::with_field_data();
    if !scratch.backends().contains(&"gpu") {
        return;
    }
    let [cpu, gpu] = ["cpu", "gpu"].map(|backend| {
        let day = "data/occultation/ionPrf_repro2021_2015_003.tar.gz";
        scratch.ok(&format!("occultation {day} -o {backend} --config recommended --backend {backend}"));
        ["nmf2", "nmf2_sd", "aid"].map(|name| scratch.results(backend).values(name))
    });
    assert!(share(gpu[2].iter().map(|&aid| aid == 1.0)) > 0.95);
    assert!(share((0..cpu[0].len()).map(|row| (gpu[0][row] - cpu[0][row]).abs() < 0.2 * cpu[1][row])) > 0.95);
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_profiles_survive_truncation_or_are_flagged() {
    let scratch = Scratch::with_field_data();
    let run = |flags: &str| {
        scratch.ok(&format!("occultation data/occultation -o out --force {flags}"));
        ["nmf2", "nmf2_sd", "quality"].map(|name| scratch.results("out").values(name))
    };
    let [whole, _, whole_quality] = run("");
    for (flags, most_wrong, fewest_good) in
        [("--config occultation-metop-sg", 0.01, 0.9), ("--max-height 450", 0.03, 0.6)]
    {
        let [nmf2, sd, quality] = run(flags);
        let good = || (0..whole.len()).filter(|&row| quality[row] == 0.0);
        assert!(share(good().map(|row| (nmf2[row] / whole[row] - 1.0).abs() > 0.2)) < most_wrong, "{flags}");
        assert!(share(good().map(|row| (nmf2[row] - whole[row]).abs() < 1.96 * sd[row])) > 0.95, "{flags}");
        assert!(
            share((0..whole.len()).filter(|&row| whole_quality[row] == 0.0).map(|row| quality[row] == 0.0))
                > fewest_good
        );
    }
}

fn case(scratch: &Scratch, name: &str, flags: &str) -> Results {
    let output = name.replace('/', "-");
    scratch.ok(&format!("occultation cases/occultation/{name} -o {output} {flags}"));
    scratch.results(&output)
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn known_hard_arcs_are_right_or_say_that_they_may_not_be() {
    let scratch = Scratch::with_field_data();
    let real = case(&scratch, "truncated-top/real", "--config occultation-metop-sg");
    for (row, (nmf2, vtec)) in [(1.36e12, 41.0), (1.34e12, 34.0)].into_iter().enumerate() {
        assert!((real.values("nmf2")[row] / nmf2 - 1.0).abs() < 0.1);
        assert!((real.values("vtec")[row] - vtec).abs() < real.values("vtec_sd")[row]);
    }
    let short = case(&scratch, "truncated-top/podtc2", "--config occultation-cosmic2");
    for (row, truth) in [6.19e11, 8.50e11].into_iter().enumerate() {
        assert!(short.values("quality")[row] != 0.0 || (short.values("nmf2")[row] / truth - 1.0).abs() < 0.05);
    }
    for name in ["gradient-unflagged/real", "gradient-unflagged/podtc2"] {
        let [nmf2, sd, asymmetry] =
            ["nmf2", "nmf2_sd", "asymmetry"].map(|variable| case(&scratch, name, "").values(variable)[0]);
        assert!(sd > 0.08 * nmf2 && asymmetry > 0.08, "{name}: {nmf2} ± {sd}");
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn rows_have_their_own_time_their_file_and_a_key_that_matches_copies() {
    let scratch = Scratch::with_field_data();
    let spike_utc_s = 1_104_317_819.0 + 315_964_800.0 - 16.0;
    assert!((360.0..480.0).contains(&(spike_utc_s - case(&scratch, "ionprf-time", "").values("time")[0])));
    let newer = case(&scratch, "older-version-wins/in", "");
    assert_eq!(newer.strings("source_file"), ["ionPrf_C001.2013.213.00.08.G29_2021.0390_nc"]);
    assert!((newer.values("nmf2")[0] / 6.67e11 - 1.0).abs() < 0.005);
    let keys = case(&scratch, "repeat-across-days/in", "").strings("occultation_key");
    assert!(keys.len() == 2 && keys[0] == keys[1], "{keys:?}");
    scratch
        .run("occultation cases/occultation/upward-only -o none")
        .expect(2, &["1 arcs were read, of which none dips"]);
    scratch.ok("occultation data/occultation -o days");
    let keys = scratch.results("days").strings("occultation_key");
    assert!(keys.iter().collect::<HashSet<_>>().len() as f64 > 0.995 * keys.len() as f64);
}

#[test]
fn every_product_of_an_occultation_gives_the_same_geometry() {
    let scratch = Scratch::new();
    let [profile, arc] = ["ionprf", "ionphs"].map(|format| {
        scratch.ok(&format!("simulate occultation --format {format} --count 30 --noise 0 -o {format}"));
        scratch.ok(&format!("occultation {format} -o {format}-out"));
        scratch.results(&format!("{format}-out"))
    });
    let apart = |name: &str| median(profile.values(name).iter().zip(arc.values(name)).map(|(a, b)| (a - b).abs()));
    assert!(apart("azimuth") < 0.2 && apart("local_time") < 0.02);
    let [time, longitude, local, fof2, nmf2, hmf2, altitude] =
        ["time", "longitude", "local_time", "fof2", "nmf2", "hmf2", "altitude"].map(|name| arc.values(name));
    for (row, along) in arc.values("tangent_longitude").chunks(altitude.len()).enumerate() {
        assert!(((time[row] / 3600.0 + longitude[row] / 15.0) % 24.0 - local[row]).abs() < 1e-6);
        assert!((1.2404e10 * fof2[row].powi(2) / nmf2[row] - 1.0).abs() < 1e-3);
        let level = altitude.iter().position(|&km| km > hmf2[row]).unwrap();
        assert!((0.01 * along[level] - longitude[row]).abs() < 0.1 && along[altitude.len() - 1] == -32768.0);
    }
}
