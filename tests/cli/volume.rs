//! The radar filter without tuning, its built-in background, and flows in a volume.

use crate::support::{Results, Scratch, median, rms, share};

/// The error of each value and its deviation, from the tenth step on, as shares of the truth but for the velocity.
fn errors(truth: &Results, results: &Results, name: &str) -> Vec<(f64, f64)> {
    let cells = results
        .values(name)
        .into_iter()
        .zip(results.values(&format!("{name}_sd")))
        .zip(truth.values(&format!("true_{name}")));
    let error = |((value, sd), truth): ((f64, f64), f64)| {
        if name == "velocity" { (value - truth, sd) } else { (value / truth - 1.0, sd / truth) }
    };
    cells.map(error).skip(10 * truth.values("altitude").len()).collect()
}

fn coverage(errors: &[(f64, f64)]) -> f64 {
    share(errors.iter().map(|(error, sd)| error.abs() < 1.96 * sd))
}

#[test]
fn one_default_serves_night_storm_and_aurora() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    for (scene, limit) in [("night", 0.12), ("storm", 0.03), ("aurora", 0.03)] {
        let file = format!("data/isr/simulated_{scene}.nc");
        scratch.ok(&format!("isr {file} -o {scene} --config recommended"));
        let (truth, results) = (scratch.results(&file), scratch.results(scene));
        assert!(rms(errors(&truth, &results, "te").iter().map(|error| error.0)) <= limit, "{scene}");
        for name in ["ne", "ti", "te", "velocity"] {
            let errors = errors(&truth, &results, name);
            assert!(coverage(&errors) >= 0.9, "{scene}: {name}");
            assert!(
                rms(errors.iter().map(|error| error.1)) < 3.0 * rms(errors.iter().map(|error| error.0)),
                "{scene}: {name}"
            );
        }
        let raised = results.values("ti_noise_factor").iter().filter(|&&factor| factor > 1.0).count();
        assert_eq!(raised > 3, scene == "storm", "{scene}: {raised}");
    }
    let shares = scratch.results("night").values("te_data_share");
    assert!(
        shares[100 * 32 + 12] > 95.0 && shares[100 * 32 + 31] < 80.0,
        "the top is more the prior's than the peak is"
    );

    scratch.write("still.toml", "method = 'joint'\n[joint]\nprocess_noise = [0, 0, 0, 0, 0]");
    scratch.ok("isr data/isr/simulated_storm.nc -o still --config still.toml");
    let ti = scratch.results("still").values("ti");
    assert!((ti[10] / ti[199 * 32 + 10] - 1.0).abs() < 1e-4, "no process noise means no change");
}

#[test]
fn bafim_calls_no_height_good_whose_density_it_overstates() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    scratch.ok("isr data/isr/simulated_night.nc -o out");
    let truth = scratch.results("data/isr/simulated_night.nc").values("true_ne");
    let [ne, status] = ["ne", "status"].map(|name| scratch.results("out").values(name));
    let ratios = |gate: usize| -> Vec<f64> {
        (gate..ne.len()).step_by(32).filter(|&k| status[k] == 0.0).map(|k| ne[k] / truth[k]).collect()
    };
    let heights: Vec<f64> = (0..32).map(ratios).filter(|ratios| !ratios.is_empty()).map(median).collect();
    assert!(heights.len() >= 18 && heights.iter().all(|ratio| (0.8..1.25).contains(ratio)), "{heights:?}");
}

#[test]
fn real_channels_agree_and_the_real_topside_stays_warm() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    scratch.ok("isr data/isr/esr42m_taro_20161006.nc -o channels --method joint");
    let (results, altitudes) = (scratch.results("channels"), scratch.results("channels").values("altitude"));
    for name in ["ne", "ti", "te", "velocity"] {
        let (value, sd) = (results.values(name), results.values(&format!("{name}_sd")));
        let cells = (0..value.len()).filter(|k| {
            k % 64 < 32 && (225.0..535.0).contains(&altitudes[k % 64]) && (value[*k] + value[k + 32]).is_finite()
        });
        let agreeing = share(cells.map(|k| (value[k] - value[k + 32]).abs() < 1.96 * sd[k].hypot(sd[k + 32])));
        assert!((0.9..0.995).contains(&agreeing), "{name}: {agreeing}");
    }
    assert!(results.values("variance_factor").last().unwrap() > &1.4, "these lags are correlated");

    scratch.ok("isr data/isr/esr_taro_2016-10-06 -o joint --method joint");
    scratch.ok("isr data/isr/esr_taro_2016-10-06 -o gated --method gated --integrate 5000");
    let [te, sd, status] = ["te", "te_sd", "status"].map(|name| scratch.results("gated").values(name));
    let (joint, altitudes) = (scratch.results("joint").values("te"), scratch.results("gated").values("altitude"));
    // One gate's fit of the whole run ends at a few kelvin, which is no measure.
    let topside: Vec<usize> = (0..te.len())
        .filter(|&k| (450.0..700.0).contains(&altitudes[k]) && status[k] == 0.0 && te[k] > sd[k])
        .collect();
    assert!(topside.len() >= 6);
    for k in topside {
        let filtered = median(joint[k..].iter().step_by(te.len()).copied());
        assert!((filtered - te[k]).abs() < 3.0 * sd[k], "{} km: {filtered} for {} ± {}", altitudes[k], te[k], sd[k]);
    }
}

#[test]
fn the_flow_through_a_three_site_volume_is_recovered_and_drawn() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --scene volume --beams 18 --gates 30 --steps 80 -o in");
    scratch.ok("isr in -o out --method joint");
    let (truth, results) = (scratch.results("in"), scratch.results("out"));
    for name in ["flow_east", "flow_north", "flow_up"] {
        // A cell is a gate of a direction's first receiver.
        let true_m_s: Vec<f64> =
            truth.values(&format!("true_{name}")).chunks(90).flat_map(|beams| beams[..30].to_vec()).collect();
        let cells = results.values(name).into_iter().zip(true_m_s).zip(results.values(&format!("{name}_sd")));
        let errors: Vec<(f64, f64)> =
            cells.map(|((value, truth), sd)| (value - truth, sd)).filter(|error| !error.0.is_nan()).collect();
        assert!(errors.len() > 14_000 && (0.9..0.99).contains(&coverage(&errors)), "{name}: {}", coverage(&errors));
        assert!(median(errors.iter().map(|error| error.1)) < 60.0, "{name}");
    }
    // Over Skibotn the field at 300 km is 47 microtesla and points down, so a westward flow means a northward field.
    let cell = results.values("flow_altitude").iter().position(|&km| km > 295.0).unwrap();
    let [east, field] = ["flow_perp_east", "electric_field_north"].map(|name| results.values(name)[cell]);
    assert!(east < -50.0 && (field / east + 0.047).abs() < 0.002, "{field} for {east}");
    scratch.ok("plot out -o all.png --range ne=1e10:1e12 --range altitude=100:300");
    scratch.ok("plot out -o slice.png --slice 200 --time 2024-03-20T21:02");
    scratch.run("plot out -o none.png --range ne=0:1").expect(2, &["positive for ne"]);
}
