use super::read::rinex::Observations;
use super::read::signals::{band, frequency_hz, tecu_per_m};
use super::read::survey;
use super::sky::{Orbits, Sky};
use super::{Index, Sample, Settings, analyse};
use crate::earth::LIGHT_M_S;
use crate::earth::ellipsoid::{combine, norm};
use crate::earth::time::GPS_EPOCH_S;
use crate::formats::archive::Stream;
use crate::formats::rinex::header::Header;
use crate::formats::rinex::observation::Reader;
use crate::formats::rinex::{Lines, Satellite};
use crate::random::Random;
use crate::testing::{self, items, number, numbers};

fn link(step_s: f64, tec: impl IntoIterator<Item = f64>) -> Vec<Sample> {
    tec.into_iter().enumerate().map(|(i, tec)| Sample::new(step_s * i as f64, tec)).collect()
}

fn rows(samples: Vec<Sample>) -> Vec<Index> {
    analyse(&[samples], &Settings::default()).unwrap().remove(0)
}

fn check_golden(case: &serde_json::Value) {
    let (step_s, window) = (60.0 * number(&case["dt_minutes"]), number(&case["classic"]["window_samples"]));
    let settings = Settings {
        window_s: window * step_s,
        trend_reach_s: number(&case["z"]) * step_s,
        mu: number(&case["mu"]),
        sigma_tecu: number(&case["sigma"]),
        max_iterations: number(&case["iterations"]) as usize,
        tolerance_tecu_min: 0.0,
        ..Settings::default()
    };
    let rows = analyse(&[link(step_s, numbers(&case["tec"]))], &settings).unwrap().remove(0);
    let check = |expected: &serde_json::Value, ours: fn(&Index) -> f64| {
        let (expected, ours): (_, Vec<f64>) =
            (numbers(expected), rows.iter().map(ours).skip_while(|value| value.is_nan()).collect());
        assert_eq!(ours.len(), expected.len());
        assert!(ours.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{}", case["name"]);
    };
    check(&case["classic"]["rot"], |row| row.rot);
    check(&case["classic"]["roti"], |row| row.roti);
    check(&case["recommended"]["rot_map"], |row| row.rot_map);
    check(&case["recommended"]["roti_map"], |row| row.roti_map);
}

#[test]
fn the_banded_estimate_matches_a_dense_one() {
    check_golden(&testing::golden("roti_map")["cases"][0]);
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn the_banded_estimate_matches_a_dense_one_on_real_arcs() {
    let path = testing::field_data("reference/roti/golden_map.json");
    items(&testing::json(path)["cases"]).iter().for_each(check_golden);
}

#[test]
fn an_offset_and_a_slope_do_not_change_the_estimate() {
    for seed in 0..20 {
        let mut random = Random::new(seed, 0);
        let tec: Vec<f64> = (0..random.uniform(12.0, 200.0) as usize).map(|_| 0.5 * random.normal()).collect();
        let (offset, slope) = (random.uniform(-1e3, 1e3), random.uniform(-3.0, 3.0));
        let tilted = rows(link(30.0, tec.iter().enumerate().map(|(i, tec)| tec + offset + slope * i as f64)));
        for (a, b) in rows(link(30.0, tec)).iter().zip(&tilted).skip(1) {
            assert!((a.rot_map - b.rot_map).abs() < 1e-8 && a.roti_map >= 0.05, "seed {seed}");
        }
    }
}

#[test]
fn arcs_are_cut_at_gaps_losses_of_lock_and_slips_but_not_at_real_steps() {
    let mut samples = link(30.0, (0..200).map(|i| 0.05 * f64::from(i)));
    let mut shift = |from: usize, tecu: f64, cycles: f64| {
        for sample in &mut samples[from..] {
            sample.tec_tecu += tecu;
            sample.wide_lane_cycles =
                cycles + if sample.wide_lane_cycles.is_nan() { 0.0 } else { sample.wide_lane_cycles };
        }
    };
    shift(0, 0.0, 0.0);
    shift(30, -4.3, 0.0);
    shift(60, 10.0 * 1.811, 10.0);
    shift(90, 1.811, 1.0);
    samples[120].lost_lock = true;
    samples.remove(150);
    let starts: Vec<_> =
        rows(samples).iter().enumerate().filter(|row| row.1.rot.is_nan()).map(|(i, row)| (i, row.flags & 14)).collect();
    let (gap, lock, slip) = (Index::AFTER_GAP, Index::AFTER_LOSS_OF_LOCK, Index::AFTER_SLIP);
    assert_eq!(starts, [(0, gap), (60, slip), (90, slip), (120, lock), (150, gap)]);
}

#[test]
fn beidou_bands_follow_the_version() {
    let hz = |code: &[u8; 3], version| frequency_hz(b'C', band(b'C', *code, version), 0).unwrap().round();
    assert_eq!([hz(b"L1I", 3.02), hz(b"L1X", 3.02), hz(b"L2I", 3.01), hz(b"L2I", 3.04)], [1_561_098_000.0; 4]);
    assert_eq!([hz(b"L1X", 3.04), hz(b"L1P", 4.0)], [1_575_420_000.0; 2]);
}

fn with_lines<T>(name: &str, read: impl Fn(Header, Lines<Stream>) -> T) -> T {
    let (stream, mut value) = (Stream::open(&testing::field_data(&format!("data/roti/{name}"))).unwrap(), None);
    let mut visit = |_: &str, member: crate::error::Result<Stream>| {
        let mut lines = Lines::new(member.unwrap());
        value = Some(read(Header::read(&mut lines).unwrap(), lines));
    };
    stream.for_each_member(&mut visit).unwrap();
    value.unwrap()
}

fn label_s(value: &serde_json::Value) -> f64 {
    chrono::NaiveDateTime::parse_from_str(value.as_str().unwrap(), "%FT%T%.f").unwrap().and_utc().timestamp_millis()
        as f64
        / 1e3
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_files_give_the_phases_that_other_readers_give() {
    let path = testing::field_data("reference/roti/golden_tec.json");
    for file in items(&testing::json(path)["files"]) {
        let name = file["file"].as_str().unwrap();
        with_lines(name, |header, lines| {
            let (mut reader, mut epochs, mut phases) = (Reader::new(header, lines), 0.0, 0.0);
            let mut changes_tecu = vec![0.0; items(&file["values"]).len()];
            while let Some(outcome) = reader.advance() {
                outcome.unwrap();
                epochs += 1.0;
                for &(satellite, start) in &reader.epoch.satellites {
                    let values = || reader.header.types(satellite.system).iter().zip(&reader.epoch.values[start..]);
                    phases += values().filter(|(code, value)| code[0] == b'L' && value.thousandths != 0).count() as f64;
                    let wanted = items(&file["values"])
                        .iter()
                        .zip(&mut changes_tecu)
                        .filter(|case| case.0["sat"] == satellite.to_string());
                    for (case, change_tecu) in wanted {
                        let hz = numbers(&case["freq_hz"]);
                        let metres = |k: usize| {
                            let phase = values()
                                .find(|(code, _)| code.trim_ascii() == case["pair"][k].as_str().unwrap().as_bytes());
                            1e-3 * phase.unwrap().1.thousandths as f64 * LIGHT_M_S / hz[k]
                        };
                        for (key, sign) in [("epoch0", -1.0), ("epoch1", 1.0)] {
                            if (label_s(&case[key]) - reader.epoch.label_s).abs() < 1e-3 {
                                *change_tecu += sign * (metres(0) - metres(1)) * tecu_per_m(hz[0], hz[1]);
                            }
                        }
                    }
                }
            }
            assert_eq!([epochs, phases], [number(&file["epochs"]), number(&file["nonzero_phase_values"])], "{name}");
            for (case, change_tecu) in items(&file["values"]).iter().zip(changes_tecu) {
                assert!((change_tecu - number(&case["dtec"])).abs() < 1e-5, "{name} {case}");
            }
        });
        // And through the choice of a pair and of its frequencies, where that is the same pair.
        let settings = Settings { interval_s: 0.0, ..Settings::default() };
        let (station, scale) = with_lines(name, |header, lines| {
            let scale = header.time_scale();
            (
                Observations::read(header, lines, &settings).unwrap().into_station(&Sky::default(), None, &settings),
                scale,
            )
        });
        assert_eq!(station.links.is_empty(), items(&file["values"]).is_empty(), "{name}");
        for case in items(&file["values"]) {
            let pair = format!("{}/{}", case["pair"][0].as_str().unwrap(), case["pair"][1].as_str().unwrap());
            for link in station.links.iter().filter(|link| case["sat"] == link.satellite && link.signals == pair) {
                let at = |key: &str| {
                    let utc_s = crate::earth::time::gps_to_utc(scale.gps_s(label_s(&case[key])));
                    link.samples.iter().find(|sample| (sample.time_utc_s - utc_s).abs() < 1e-3).unwrap().tec_tecu
                };
                // Where a phase lost lock or dropped out, the plain difference holds its slip, and ours goes by another.
                let difference = at("epoch1") - at("epoch0") - number(&case["dtec"]);
                match (name.get(..4), link.satellite.as_str()) {
                    (Some("BELE"), "R01") => {
                        assert!((difference - 4.62).abs() < 0.01, "L2P is back two cycles off L2C")
                    }
                    (Some("BELE"), "C12") => assert!(difference.abs() > 1.0, "L7I drops out, and L6I holds"),
                    _ => assert!(difference.abs() < 1e-5 || case["lli_between"] == true, "{name} {case}"),
                }
            }
        }
    }
}

fn sky(stream: Stream) -> Sky {
    let mut orbits: Orbits = survey::orbits(stream, &mut |fault| panic!("{fault}")).unwrap();
    orbits.finish();
    Sky(vec![orbits.into()])
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn broadcast_orbits_agree_with_precise_ones() {
    let open = |name: &str| sky(Stream::open(&testing::field_data(&format!("data/roti/{name}"))).unwrap());
    let broadcast = open("ESBC00DNK_R_20201770000_01D_MN.rnx.gz");
    let precise = open("GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz");
    for system in *b"GRE" {
        let miss_km = |(number, hour): (u8, u8)| {
            let (satellite, gps_s) =
                (Satellite { system, number }, 1_593_043_200.0 - GPS_EPOCH_S + 3601.0 * f64::from(hour));
            Some(norm(combine(
                1.0,
                broadcast.position_km(satellite, gps_s)?,
                -1.0,
                precise.position_km(satellite, gps_s)?,
            )))
        };
        let misses: Vec<f64> =
            (1..37).flat_map(|number| (0..23).map(move |hour| (number, hour))).filter_map(miss_km).collect();
        // 20 km is 0.06 degrees.
        assert!(misses.len() > 300 && misses.iter().all(|&km| km < 20.0), "{}", char::from(system));
        assert!(crate::solve::interpolate::median(misses) < 0.1);
    }
}

#[test]
fn a_version_4_navigation_file_gives_the_orbits_of_its_version_3_twin() {
    let folder = tempfile::tempdir().unwrap();
    super::simulate::Scenario { stations: 1, hours: 0.1, ..Default::default() }.write(folder.path()).unwrap();
    let (old, new) = (folder.path().join("SIMULATED_GN.rnx"), folder.path().join("4.rnx"));
    let other_records = "> ION G01 LNAV\n    2024 03 20 21 00 00 1.0E-08 0.0E+00 0.0E+00\n     1.0E+00\n     1.0E+00\n";
    let reframe = |line: &str| {
        if line.starts_with('G') {
            format!("{other_records}> EPH {} LNAV\n{line}\n", &line[..3])
        } else {
            format!("{}\n", line.replace(" 3.04 ", " 4.01 "))
        }
    };
    std::fs::write(&new, std::fs::read_to_string(&old).unwrap().lines().map(reframe).collect::<String>()).unwrap();
    let at = |path| {
        sky(Stream::open(path).unwrap())
            .position_km(Satellite { system: b'G', number: 7 }, 1_710_969_000.0 - GPS_EPOCH_S)
    };
    assert!(at(&new) == at(&old) && (norm(at(&new).unwrap()) - 26_559.6).abs() < 0.1);
}

#[test]
fn a_dense_table_of_orbits_holds_just_beyond_its_end() {
    let (satellite, mut orbits) = (Satellite { system: b'G', number: 1 }, Orbits::default());
    let circle =
        |time_s: f64| [(time_s / 6857.0).cos(), (time_s / 6857.0).sin(), 0.0].map(|x| (26_560e6 * x).round() / 1e6);
    (0..1500)
        .map(|step| 30.0 * f64::from(step))
        .for_each(|time_s| orbits.add_position(satellite, time_s, circle(time_s)));
    orbits.finish();
    let sky = Sky(vec![orbits.into()]);
    for time_s in [-1200.0, 20_010.0, 46_170.0] {
        assert!(
            norm(combine(1.0, sky.position_km(satellite, time_s).unwrap(), -1.0, circle(time_s))) < 1.0,
            "{time_s}"
        );
    }
    assert!(sky.position_km(satellite, 48_000.0).is_none());
}

#[test]
fn version_2_12_has_letters_for_bands() {
    assert_eq!([b"LA ", b"LB ", b"LC ", b"LD "].map(|code| band(b'G', *code, 2.12)), *b"1122");
}

#[test]
fn the_map_estimate_s_intervals_cover_weak_and_strong_irregularities() {
    for size in [0.15, 0.5, 2.0] {
        let mut random = crate::random::Random::new(1, 0);
        let rates: Vec<f64> = (0..3000).map(|k| size * random.normal() * (f64::from(k) / 60.0).sin()).collect();
        let mut tec = 0.0;
        let mut sample = |k: usize| {
            tec += 0.5 * (rates[k] + 0.2);
            Sample::new(30.0 * k as f64, tec + 0.02 * random.normal())
        };
        let rows = analyse(&[(0..3000).map(&mut sample).collect()], &Settings::default()).unwrap().remove(0);
        let error = |k: usize| rows[k].rot_map - rates[k] + rates[k - 5..=k + 5].iter().sum::<f64>() / 11.0;
        let covered = (20..2980).filter(|&k| error(k).abs() < 1.96 * rows[k].rot_map_sd).count();
        assert!((2664..2930).contains(&covered), "{size}: {covered} of 2960");
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn slips_of_one_cycle_are_cut_at_every_place_of_quiet_real_arcs() {
    let [observed, orbits] = ["30S_MO.crx", "MN.rnx"].map(|name| {
        Stream::open(&testing::field_data(&format!("data/roti/ESBC00DNK_R_20201770000_01D_{name}.gz"))).unwrap()
    });
    let (mut lines, settings) = (Lines::new(observed), Settings::default());
    let observations = Observations::read(Header::read(&mut lines).unwrap(), lines, &settings).unwrap();
    let (mut tried, mut cut) = (0, 0);
    for link in observations
        .into_station(&sky(orbits), None, &settings)
        .links
        .iter()
        .filter(|link| link.satellite.starts_with('G'))
    {
        let rows = super::model::indices(link.samples.clone(), &settings);
        for (arc, at) in rows.chunk_by(|a, b| a.arc == b.arc).flat_map(|arc| (1..arc.len()).map(move |at| (arc, at))) {
            let (first, (tecu, cycles)) =
                (at.saturating_sub(20), if at % 2 == 0 { (1.81, 1.0) } else { (-2.32, -1.0) });
            let mut samples: Vec<Sample> = arc[first..arc.len().min(at + 20)].iter().map(|row| row.sample).collect();
            for sample in &mut samples[at - first..] {
                (sample.tec_tecu, sample.wide_lane_cycles) = (sample.tec_tecu + tecu, sample.wide_lane_cycles + cycles);
            }
            (tried, cut) =
                (tried + 1, cut + usize::from(super::arcs::cuts(&samples, 30.0, &settings)[at - first] != 0));
        }
    }
    println!("{cut} of {tried}");
    assert!(tried > 10_000 && 100 * cut >= 99 * tried, "{cut} of {tried}");
}
