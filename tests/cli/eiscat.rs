//! EISCAT's experiments in, and its tools' formats out.

use crate::support::{Results, Scratch, median};

const TARO: &str = "data/isr/esr_taro_2016-10-06";

/// Ne, Ti, Te, the share of O+ and the collision frequency that the simulated dumps were made with.
fn truth(km: f64) -> [f64; 5] {
    let chapman =
        |peak: f64, at: f64, scale: f64| peak * (0.5 * (1.0 - (km - at) / scale - ((at - km) / scale).exp())).exp();
    let ti = 1.1 * (900.0 - 700.0 * (-((km - 100.0).max(0.0) / 45.0).powf(1.4)).exp() + 1.2 * (km - 250.0).max(0.0));
    [
        1e9 + chapman(1e11, 115.0, 12.0) + chapman(4e11, 280.0, 55.0),
        ti,
        ti + 1100.0 * ((km - 115.0).max(0.0) / 150.0).tanh(),
        0.5 * (1.0 + ((km - 195.0) / 35.0).tanh()),
        3000.0 * ((100.0 - km) / 5.8).exp() + 40.0 * ((120.0 - km) / 16.0).exp() + 3.0 * ((150.0 - km) / 50.0).exp(),
    ]
}

/// The median ratios of a one-step result's Ne, Ti and Te to `other`'s, from 115 to 450 km.
fn ratios(results: &Results, beam: usize, other: impl Fn(usize, usize, f64) -> f64) -> [f64; 3] {
    let (altitudes, beams) = (results.values("altitude"), results.strings("antenna").len());
    let gates = altitudes.len() / beams;
    std::array::from_fn(|k| {
        let values = results.values(["ne", "ti", "te"][k]);
        let cells = (beam * gates..(beam + 1) * gates).filter(|&cell| (115.0..450.0).contains(&altitudes[cell]));
        median(cells.map(|cell| values[cell] / other(k, cell, altitudes[cell])))
    })
}

#[test]
fn simulated_dumps_give_their_truth_by_init_file_and_by_description() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    let row = |km: f64| format!("{km},{}\n", truth(km).map(|value| value.to_string()).join(","));
    let rows: String = (14..300).map(|step| row(5.0 * f64::from(step))).collect();
    scratch.write("model.csv", format!("altitude,ne,ti,te,o_fraction,collision_frequency\n{rows}"));
    for (folder, beams) in [("beata-2", 1), ("bella-vhf-two-beams", 2), ("ipy-4", 1)] {
        for experiment in ["", "--experiment data/isr/init"] {
            let options = "--method gated --integrate 60 --background model.csv --force";
            scratch.ok(&format!("isr data/isr/simulated_dumps/{folder} {experiment} {options} -o {folder}"));
            let results = scratch.results(folder);
            assert_eq!(results.strings("antenna").len(), beams);
            for beam in 0..beams {
                // The second beam's plasma is twice as dense.
                let ratios =
                    ratios(&results, beam, |k, _, km| truth(km)[k] * if (k, beam) == (0, 1) { 2.0 } else { 1.0 });
                assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.03), "{folder} {experiment}: {ratios:?}");
            }
        }
    }
}

#[test]
fn init_files_agree_with_the_description_on_real_dumps_and_a_wrong_one_is_refused_once() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    let run = format!("isr {TARO} --method gated --integrate 600");
    scratch.ok(&format!("{run} -o described"));
    let described = scratch.results("described");
    let values = ["ne", "ti", "te"].map(|name| described.values(name));
    let e_region = described.values("altitude").into_iter().zip(&values[0]).rev().find(|gate| gate.0 < 100.0).unwrap();
    assert!((2e10..4e10).contains(e_region.1), "{e_region:?}");
    for name in ["taroLinit.mat", "taroLinit_v73_mock.mat"] {
        scratch.ok(&format!("{run} --experiment data/isr/init/{name} -o {name}"));
        for beam in 0..2 {
            let ratios = ratios(&scratch.results(name), beam, |k, cell, _| values[k][cell]);
            assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.01), "{name}: {ratios:?}");
        }
    }
    let refused =
        scratch.run(&format!("{run} --experiment data/isr/init/ipyL_4init.mat -o none")).expect(1, &["taro, not ipy"]);
    assert_eq!(refused.stderr.matches("error:").count(), 1);
}

#[test]
fn other_containers_and_hour_folders_give_the_result_of_the_same_dumps() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    let names = scratch.list(TARO);
    let copy = |name: &String, folder: &str| {
        scratch.write(&format!("{folder}/{name}"), scratch.read(&format!("{TARO}/{name}")))
    };
    scratch.ok(&format!("isr {TARO}/24147732.mat.bz2 -o plain"));
    scratch.ok("isr cases/isr/mat5/dumps/24147732.mat.bz2 -o resaved");
    assert_eq!(scratch.results("resaved").contents(), scratch.results("plain").contents());
    scratch.ok("isr cases/isr/level2-hdf5 -o portal");
    let (plain, portal) = (scratch.results("plain"), scratch.results("portal"));
    let step = portal.values("time").iter().position(|utc_s| *utc_s == plain.values("time")[0]).unwrap();
    let (alone, among) = (plain.values("ne_raw"), portal.values("ne_raw"));
    let ratios = alone.iter().zip(&among[step * alone.len()..]).map(|(a, b)| a / b).filter(|ratio| ratio.is_finite());
    // Six dumps share the portal's calibration.
    assert!((median(ratios) - 1.0).abs() < 0.05);
    for (index, name) in names[..12].iter().enumerate() {
        copy(name, "flat");
        copy(name, &format!("taro_any_1.00_CP@32m/20161006_1{}", index / 6));
    }
    scratch.ok("isr flat -o one");
    scratch.ok("isr taro_any_1.00_CP@32m -o hours");
    assert_eq!(scratch.list("hours"), ["taro_any_1.00_CP@32m.nc"]);
    assert_eq!(scratch.results("hours").contents(), scratch.results("one").contents());
}

#[test]
fn exports_have_each_format_s_own_sign_of_velocity() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    scratch.ok("isr data/isr/simulated_dumps/beata-2 --method gated --integrate 60 -o out");
    scratch.ok("export out --format madrigal -o tools");
    scratch.ok("export out --format guisdap -o tools");
    let names = scratch.list("tools");
    assert_eq!(names, ["2021-03-10_beata_50@uhf", "MAD6400_2021-03-10_beata_50@uhf.hdf5"]);
    let away_m_s = scratch.results("out").values("velocity")[25];
    let holds = |path: &str, value: f64| scratch.read(path).windows(8).any(|bytes| bytes == value.to_le_bytes());
    let matlab = format!("tools/{}/{}", names[0], scratch.list(&format!("tools/{}", names[0]))[0]);
    assert!(holds(&format!("tools/{}", names[1]), away_m_s) && holds(&matlab, -away_m_s) && !holds(&matlab, away_m_s));
}
