//! The radar's estimators against a known truth.

use crate::radar::Plasma;
use crate::radar::scenes::{AURORA, COMPOSITION, NIGHT, STORM, Scene};
use crate::support::{Results, Score, Scratch, median};

const NAMES: [&str; 4] = ["ne", "ti", "te", "velocity"];

/// From the tenth step on. Errors are shares of the truth, but for the velocity.
fn score(results: &Results, name: &str, truths: &[f64]) -> Score {
    let cells = results.values(name).into_iter().zip(results.values(&format!("{name}_sd"))).zip(truths);
    let error = |((value, sd), truth): ((f64, f64), &f64)| {
        if name == "velocity" { (value - truth, sd) } else { (value / truth - 1.0, sd / truth) }
    };
    Score::of(&Vec::from_iter(cells.map(error).skip(10 * results.values("altitude").len())))
}

fn scores(results: &Results, scene: &Scene) -> [Score; 4] {
    let values = |&Plasma { ne_m3, ti_k, te_k, away_m_s, .. }| [ne_m3, ti_k, te_k, away_m_s];
    let truths = scene.truths();
    std::array::from_fn(|k| score(results, NAMES[k], &Vec::from_iter(truths.iter().map(|truth| values(truth)[k]))))
}

fn with_scene(scene: &Scene) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("scene.nc", scene.file());
    scratch
}

fn fit(scratch: &Scratch, flags: &str) -> Results {
    scratch.ok(&format!("isr scene.nc -o out --force {flags}"));
    scratch.results("out")
}

#[test]
fn one_default_serves_night_storm_and_aurora() {
    for (name, scene, limits) in [
        ("night", NIGHT, [0.12, 0.06, 0.065, 60.0]),
        ("storm", STORM, [0.032, 0.05, 0.027, 27.0]),
        ("aurora", AURORA, [0.045, 0.027, 0.038, 7.5]),
    ] {
        let results = fit(&with_scene(&scene), "--config recommended");
        for ((score, limit), quantity) in scores(&results, &scene).iter().zip(limits).zip(NAMES) {
            // A known shortfall: the thin topside's velocity.
            let least_coverage = if (name, quantity) == ("night", "velocity") { 0.87 } else { 0.9 };
            let is_calibrated = score.coverage >= least_coverage && score.width < 1.75;
            assert!(score.error <= limit && is_calibrated, "{name}, {quantity}: {score:?}");
        }
        let factors = results.values("ti_noise_factor");
        assert_eq!(factors[98..103].iter().any(|&factor| factor >= 10.0), name == "storm", "{name}: {factors:?}");
    }
}

#[test]
fn data_shares_tell_the_peak_from_the_top_and_no_process_noise_means_no_change() {
    let shares = fit(&with_scene(&NIGHT), "--method joint").values("te_data_share");
    let middle = &shares[100 * NIGHT.gates..][..NIGHT.gates];
    assert!(middle[9] > 95.0 && middle[31] < 80.0, "{middle:?}");

    let ti = fit(&with_scene(&STORM), "--method joint --set joint.process_noise=[0,0,0,0,0]").values("ti");
    assert!((ti[10] / ti[199 * STORM.gates + 10] - 1.0).abs() < 1e-4);
}

#[test]
fn bafim_calls_no_height_good_whose_density_it_overstates() {
    let results = fit(&with_scene(&NIGHT), "");
    let truths = NIGHT.truths();
    let [ne, status] = ["ne", "status"].map(|name| results.values(name));
    let ratios = |gate: usize| -> Vec<f64> {
        let good = (gate..ne.len()).step_by(NIGHT.gates).filter(|&cell| status[cell] == 0.0);
        good.map(|cell| ne[cell] / truths[cell].ne_m3).collect()
    };
    let heights: Vec<f64> = (0..NIGHT.gates).map(ratios).filter(|ratios| !ratios.is_empty()).map(median).collect();
    assert!(heights.len() >= 18 && heights.iter().all(|ratio| (0.8..1.25).contains(ratio)), "{heights:?}");
}

#[test]
fn the_aurora_is_followed_on_both_back_ends() {
    let scratch = with_scene(&AURORA);
    for backend in scratch.backends() {
        for (method, limits) in [("bafim", [0.17, 0.105, 0.12, 13.5]), ("joint", [0.048, 0.015, 0.031, 7.2])] {
            let results = fit(&scratch, &format!("--config isr-aurora --method {method} --backend {backend}"));
            for (score, limit) in scores(&results, &AURORA).iter().zip(limits) {
                assert!(
                    score.error <= limit && score.coverage >= 0.93 && score.width < 1.4,
                    "{backend} {method}: {score:?}"
                );
            }
        }
    }
}

#[test]
fn the_composition_transition_is_found_on_both_back_ends() {
    let scratch = with_scene(&COMPOSITION);
    let gates = COMPOSITION.gates;
    for backend in scratch.backends() {
        for (method, limit_km) in [("bafim", 10.0), ("joint", 3.0)] {
            let results = fit(&scratch, &format!("--config isr-composition --method {method} --backend {backend}"));
            let fractions = results.values("o_fraction");
            let mean = |gate: usize| fractions[100 * gates + gate..].iter().step_by(gates).sum::<f64>() / 100.0;
            let above = (0..gates).find(|&gate| mean(gate) > 0.5).unwrap();
            let [below_km, above_km] = [above - 1, above].map(|gate| COMPOSITION.altitude_km(gate));
            let transition_km =
                above_km - (above_km - below_km) * (mean(above) - 0.5) / (mean(above) - mean(above - 1));
            assert!((transition_km - 182.0).abs() <= limit_km, "{backend} {method}: {transition_km}");
        }
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn the_manual_s_scenes_give_its_figures() {
    let scratch = Scratch::with_field_data();
    for (scene, flags, errors, least_coverage) in [
        ("night", "--method joint", [0.10, 0.040, 0.086, 23.0], 0.97),
        ("storm", "--method joint", [0.029, 0.029, 0.026, 25.0], 0.93),
        ("aurora", "--method joint", [0.041, 0.027, 0.028, 8.2], 0.92),
        ("aurora", "--method joint --config isr-aurora", [0.048, 0.015, 0.022, 7.5], 0.97),
        ("aurora", "--method bafim --config isr-aurora", [0.20, 0.12, 0.13, 17.0], 0.80),
    ] {
        let file = format!("data/isr/simulated_{scene}.nc");
        scratch.ok(&format!("isr {file} -o {scene} --force {flags}"));
        for (name, error) in NAMES.into_iter().zip(errors) {
            let score = score(&scratch.results(scene), name, &scratch.results(&file).values(&format!("true_{name}")));
            // The manual's figures are rounded.
            assert!(
                score.error < 1.05 * error && score.coverage > least_coverage - 0.005 && score.width < 2.05,
                "{scene} {name}: {score:?}"
            );
        }
    }
}
