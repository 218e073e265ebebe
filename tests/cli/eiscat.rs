//! EISCAT's experiments.

use crate::radar::dumps::{self, Dumps};
use crate::support::{Results, Scratch, median};

const TARO: &str = "data/isr/esr_taro_2016-10-06";

/// Ne, Ti and Te. The dumps that were simulated through GUISDAP's init files have them too.
fn truth(km: f64) -> [f64; 3] {
    let plasma = dumps::truth(km);
    [plasma.ne_m3, plasma.ti_k, plasma.te_k]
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
fn dumps_give_their_truth_and_hour_folders_the_same_result() {
    let scratch = Scratch::new();
    scratch.write("model.csv", dumps::background());
    Dumps::new(10).write(&scratch, "flat");
    scratch.ok("isr flat --method gated --integrate 600 --background model.csv -o out");
    let results = scratch.results("out");
    let ratios = ratios(&results, 0, |k, _, km| truth(km)[k]);
    assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.003), "{ratios:?}");
    assert!((median(results.values("velocity")) - 100.0).abs() < 2.0);
    assert_eq!(results.values("transmitter_power"), [dumps::POWER_W]);

    Dumps { in_hour_folders: true, ..Dumps::new(10) }.write(&scratch, "beata_cp1_2.2u_CP");
    assert_eq!(scratch.list("beata_cp1_2.2u_CP").len(), 2);
    scratch.ok("isr flat -o one");
    scratch.ok("isr beata_cp1_2.2u_CP -o hours");
    assert_eq!(scratch.list("hours"), ["beata_cp1_2.2u_CP.nc"]);
    assert!(scratch.results("hours").contents() == scratch.results("one").contents());
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn dumps_simulated_through_init_files_give_their_truth_by_those_and_by_description() {
    let scratch = Scratch::with_field_data();
    scratch.write("model.csv", dumps::background());
    for (folder, beams) in [("beata-2", 1), ("bella-vhf-two-beams", 2), ("ipy-4", 1)] {
        // An init file's own filter gives densities that are 0.8 % lower than a description's.
        for (experiment, limit) in [("", 0.01), ("--experiment data/isr/init", 0.012)] {
            let options = "--method gated --integrate 60 --background model.csv --force";
            scratch.ok(&format!("isr data/isr/simulated_dumps/{folder} {experiment} {options} -o {folder}"));
            let results = scratch.results(folder);
            assert_eq!(results.strings("antenna").len(), beams);
            for beam in 0..beams {
                // The second beam's plasma is twice as dense.
                let ratios =
                    ratios(&results, beam, |k, _, km| truth(km)[k] * if (k, beam) == (0, 1) { 2.0 } else { 1.0 });
                assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < limit), "{folder} {experiment}: {ratios:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn init_files_agree_with_the_description_on_real_dumps_and_a_wrong_one_is_refused_once() {
    let scratch = Scratch::with_field_data();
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
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn other_containers_give_the_result_of_the_same_dumps() {
    let scratch = Scratch::with_field_data();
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
}
