use serde_json::Value;

use crate::support::{Scratch, median};

const DUMPS: &str = "data/isr/esr_taro_2016-10-06";

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_dumps_agree_with_guisdap_on_both_dishes() {
    let scratch = Scratch::with_field_data();
    let golden: Value = serde_json::from_slice(&scratch.read("reference/isr/golden_dumps.json")).unwrap();
    let gates = |antenna: &str| golden["antennas"][antenna]["gates"].as_array().unwrap();
    let row = |gate: &Value| {
        format!(
            "{},1e11,{1},{1},{2},{3}\n",
            gate["guisdap"]["altitude_km"], gate["start"][1], gate["o_plus_fraction"], gate["collision_frequency"]
        )
    };
    scratch.write(
        "model.csv",
        format!(
            "altitude,ne,ti,te,o_fraction,collision_frequency\n{}",
            gates("42m").iter().map(row).collect::<String>()
        ),
    );
    let chosen = scratch.list(DUMPS).into_iter().filter(|name| name.as_str() >= golden["dumps"][0].as_str().unwrap());
    let mut members: Vec<_> = chosen.map(|name| (name.clone(), scratch.read(&format!("{DUMPS}/{name}")))).collect();
    members.reverse();
    scratch.pack("run.tar.gz", &members);
    scratch
        .run("isr run.tar.gz -o out --method gated --integrate 300 --background model.csv --experiment taro")
        .expect(0, &[]);
    let results = scratch.results("out");
    assert_eq!(results.values("time").len(), 1);
    let [ne, ti, te, velocity] = ["ne", "ti", "te", "velocity"].map(|name| results.values(name));
    for (beam, antenna) in results.strings("antenna").iter().enumerate() {
        let good = gates(antenna).iter().zip(beam * ne.len() / 2..).filter(|(gate, _)| gate["well_determined"] == true);
        let pairs: Vec<(usize, Vec<f64>)> = good
            .map(|(gate, cell)| {
                (cell, serde_json::from_value(gate["guisdap_no_gain_recovery"]["fit"].clone()).unwrap())
            })
            .collect();
        for k in 0..3 {
            let ratio =
                median(pairs.iter().map(|(cell, fit)| [ne[*cell], ti[*cell], te[*cell] / ti[*cell]][k] / fit[k]));
            assert!((ratio - 1.0).abs() < 0.03, "{antenna}, parameter {k}: {ratio}");
        }
        assert!(
            pairs.iter().filter(|(_, fit)| fit[3].abs() > 30.0).all(|(cell, fit)| velocity[*cell] * fit[3] < 0.0),
            "{antenna}"
        );
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn a_description_that_does_not_fit_is_refused_and_a_bad_dump_fails_alone() {
    let scratch = Scratch::with_field_data();
    let names = scratch.list(DUMPS);
    names[..8].iter().for_each(|name| scratch.write(&format!("run/{name}"), scratch.read(&format!("{DUMPS}/{name}"))));
    let taro = include_str!("../../configs/experiment-taro.toml");
    for (description, cause) in [
        (taro.replace("31652", "31650"), "31652 addresses, not 31650"),
        (taro.replace("at = 16322", "at = 16222"), "powers or zeros where lagged products"),
        (taro.replace("at = 15826", "at = 18000"), "lagged products where powers"),
        (taro.replace("at = 15368, count = 12", "at = 15200, count = 12"), "system temperature"),
        (taro.replace("\"taro\"", "\"ipy\""), "experiment taro, not ipy"),
    ] {
        scratch.write("wrong.toml", description);
        scratch.run("isr run -o none --experiment wrong.toml").expect(1, &["does not fit", cause]);
        assert!(scratch.list("none").is_empty());
    }
    scratch.write(&format!("run/{}", names[1]), &scratch.read(&format!("run/{}", names[1]))[..9000]);
    scratch
        .run("isr run -o out --background data/isr/background_esr_20161006T1145.tsv")
        .expect(1, &[&format!("{}: cut off", names[1])]);
    let status = scratch.results("out").values("status");
    assert_eq!(scratch.results("out").values("time").len(), 7);
    assert!(status.iter().filter(|&&status| status == 5.0).count() > 10, "these dumps hold a satellite");
    scratch.ok(&format!("isr run/{} -o single --method gated", names[7]));
    assert!(
        (0.5..2.0)
            .contains(&median(scratch.results("single").values("chi2").into_iter().filter(|chi2| !chi2.is_nan())))
    );
}

#[test]
fn a_long_run_comes_in_parts_that_join_up() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --scene composition --beams 2 --gates 20 --steps 200 -o in");
    scratch.write("small.toml", "smoother_memory_mb = 1.5");
    scratch.ok("isr in -o parts --config small.toml");
    scratch.ok("isr in -o whole");
    let (parts, whole) = (scratch.results("parts"), scratch.results("whole"));
    assert!(parts.0.len() >= 3);
    assert_eq!(parts.values("time"), whole.values("time"));
    assert_eq!(parts.values("ti_filtered"), whole.values("ti_filtered"));
    assert!(
        parts
            .values("ne")
            .iter()
            .zip(whole.values("ne"))
            .zip(whole.values("ne_sd"))
            .all(|((a, b), sd)| (a - b).abs() < 0.5 * sd)
    );
    scratch.ok("isr in -o parts --force");
    assert_eq!(scratch.list("parts"), ["simulated_composition.nc"]);
}

#[test]
fn a_background_that_stops_short_is_pointed_out() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --steps 3 --gates 8 --scene composition -o in");
    scratch.write(
        "low.csv",
        "altitude,ne,ti,te,o_fraction,collision_frequency\n90,1e10,200,200,0,1e4\n150,1e11,600,700,0.1,5\n",
    );
    scratch.run("isr in -o out --background low.csv").expect(0, &["spans 90 to 150 km, but a gate is at 181 km"]);
}
