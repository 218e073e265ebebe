//! The radar filter on real data, and flows in a volume.

use crate::support::{Score, Scratch, median, share};

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_channels_agree_and_the_real_topside_stays_warm() {
    let scratch = Scratch::with_field_data();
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
        let score = Score::of(&errors);
        assert!(
            errors.len() > 14_000 && (0.93..0.99).contains(&score.coverage) && score.width < 1.5,
            "{name}: {score:?}"
        );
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
