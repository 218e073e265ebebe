//! Settings that come back from a result, and advice that changes.

use crate::pieces::{COARSE, drifts, tec};
use crate::support::Scratch;

#[test]
fn a_result_s_settings_are_accepted_and_make_the_same_result() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 3 -o occultation");
    scratch.ok("simulate isr --steps 3 --gates 6 -o isr");
    scratch.write("convection/a.csv", drifts([1], "a") + &drifts([1], "b"));
    scratch.write("roti/a.csv", tec("A", "G01", 0..30, 0.1));
    scratch.write("model.csv", crate::radar::dumps::background());
    let excluding = format!("{COARSE} --exclude b");
    for (method, flags) in [
        ("occultation", "--layers 3"),
        ("isr", "--background model.csv"),
        ("convection", &excluding),
        ("roti", "--window 600"),
    ] {
        for (index, config) in ["", "--config recommended"].into_iter().enumerate() {
            let out = format!("{method}{index}");
            scratch.ok(&format!("{method} {method} {config} {flags} -o {out}"));
            scratch.write("again.toml", scratch.results(&out).text("settings"));
            let again = format!("{method} {method} --config again.toml");
            scratch.run(&format!("{again} {flags} -o {out}")).expect(0, &["1 up to date"]);
            let bare = scratch.ok(&format!("{again} -o {out}-bare"));
            if method == "isr" {
                bare.expect(0, &["only a flag can give: background was \"model.csv\""]);
            } else {
                assert!(scratch.results(&format!("{out}-bare")).contents() == scratch.results(&out).contents());
            }
        }
    }
}

#[test]
fn a_method_s_table_adds_to_the_top_level() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --steps 3 --gates 6 -o in");
    scratch.write("a.toml", "[bafim]\nprocess_noise = [7e9, 20, 0.02, 5, 0]\n[isr.bafim]\n");
    scratch.ok("isr in --config a.toml -o out");
    assert!(scratch.results("out").text("settings").contains("process_noise = [7000000000.0,"));
}

#[test]
fn a_folder_keeps_to_the_advice_that_it_was_begun_under_until_it_is_updated() {
    let scratch = Scratch::new();
    let methods = || {
        let settings = |name: &String| scratch.results(&format!("out/{name}")).text("settings");
        Vec::from_iter(scratch.list("out").iter().map(settings).map(|text| text.contains("method = \"joint\"")))
    };
    let arrive = |seed: u32| {
        scratch.ok(&format!("simulate isr --steps 3 --gates 6 --seed {seed} -o simulated"));
        scratch.write(&format!("in/{seed}.nc"), scratch.read("simulated/simulated_aurora.nc"));
    };
    // The folder of a release that advised `gated`.
    arrive(1);
    scratch.ok("isr in --config recommended --method gated -o out");
    let advice = scratch.text("out/.heaviside/isr.advice.json");
    scratch.write("out/.heaviside/isr.advice.json", advice.replace("joint", "gated"));

    arrive(2);
    let command = "isr in --config recommended -o out";
    scratch.run(command).expect(0, &["1 units done, 1 up to date", "method was \"gated\"", "--update moves it on"]);
    assert_eq!(methods(), [false, false]);
    scratch.run(&format!("{command} --integrate 12 --update")).expect(2, &["was made with other settings"]);
    scratch.run("isr in/1.nc --config recommended -o out --update").expect(0, &["1 units done", "moves on to today's"]);
    scratch.run(command).expect(0, &["2 up to date", "1 units keep results of what `recommended` used to advise"]);
    scratch.run(&format!("{command} --update")).expect(0, &["1 units done, 1 up to date"]);
    assert_eq!(methods(), [true, true]);
    assert!(!scratch.ok(command).stderr.contains("recommended"));
}
