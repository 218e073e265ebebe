//! Results that are large, damaged or warned of, and what the library gives beside them.

use heaviside::{Backend, isr};
use ndarray::{Array2, Array3, Array4};

use crate::radar::dumps::Dumps;
use crate::support::Scratch;

const QUICK: &str = "--method gated --integrate 300";

#[test]
fn a_result_with_a_long_list_of_inputs_opens_and_is_not_replaced() {
    let scratch = Scratch::new();
    let [earlier, later] = [2018, 2019].map(|year| format!("{0}/{0}/{0}/{year}/beata", "archive".repeat(30)));
    Dumps { year: 2018, ..Dumps::new(110) }.write(&scratch, &earlier);
    Dumps { year: 2019, ..Dumps::new(3) }.write(&scratch, &later);
    scratch.ok(&format!("isr {earlier} -o out {QUICK}"));
    assert!(scratch.results("out").text("inputs").len() > 1 << 16);
    let whole = scratch.read("out/beata.nc");
    scratch.ok("plot out -o run.png");
    scratch.ok("export out --format madrigal -o madrigal");
    scratch.run(&format!("isr {earlier} -o out {QUICK}")).expect(0, &["1 up to date"]);
    scratch.run(&format!("isr {earlier} -o out --integrate 300")).expect(2, &["was made with other settings"]);
    scratch.ok(&format!("isr {later} -o out {QUICK}"));
    assert!(scratch.list("out").len() == 2 && scratch.read("out/beata.nc") == whole);
}

/// One unit, whose result is `out/ionPrf_sim_2024_080.nc`.
fn with_a_result() -> (Scratch, &'static str) {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 4 -o in");
    scratch.ok("occultation in -o out");
    (scratch, "out/ionPrf_sim_2024_080.nc")
}

fn spoil(scratch: &Scratch, name: &str) -> Vec<u8> {
    let mut bytes = scratch.read(name);
    bytes[8..40].fill(0xff);
    scratch.write(name, &bytes);
    bytes
}

#[test]
fn a_damaged_result_is_known_by_its_record_and_done_again() {
    let (scratch, name) = with_a_result();
    let whole = scratch.results(name).contents();
    let damaged = spoil(&scratch, name);
    scratch.run("plot out -o a.png").expect(1, &[&format!("{name}: cut off or damaged")]);
    scratch.run("occultation in -o out --layers 2").expect(2, &["layers was 4 and is now 2"]);
    scratch.run("occultation in -o out --dry-run").expect(0, &["to do"]);

    // Another input of the same name leaves it alone.
    scratch.ok("simulate occultation --count 4 --seed 2 -o other");
    scratch.run("occultation other -o out").expect(0, &["ionPrf_sim_2024_080.nc cannot be opened", "left alone"]);
    assert!(scratch.list("out").len() == 2 && scratch.read(name) == damaged);

    scratch.run("occultation in -o out").expect(0, &["1 units done", "could not be opened"]);
    assert!(scratch.results(name).contents() == whole);
    assert!(scratch.results(name).text("warnings").contains("could not be opened"));
}

#[test]
fn a_file_that_cannot_be_opened_and_has_no_record_is_replaced_only_by_force() {
    let (scratch, name) = with_a_result();
    let damaged = spoil(&scratch, name);
    std::fs::remove_dir_all(scratch.path("out/.heaviside")).unwrap();
    scratch.run("occultation in -o out").expect(0, &["left alone"]);
    let marked = format!("out/{}", scratch.list("out")[0]);
    assert!(marked != name && scratch.read(name) == damaged);

    let damaged = spoil(&scratch, &marked);
    std::fs::remove_dir_all(scratch.path("out/.heaviside")).unwrap();
    for _ in 0..2 {
        scratch.run("occultation in -o out").expect(1, &[&format!("{marked} cannot be opened"), "--force"]);
        assert!(scratch.read(&marked) == damaged);
    }
    scratch.ok("occultation in -o out --force");
    assert_eq!(scratch.results(&marked).strings("id").len(), 4);
}

#[test]
fn later_parts_are_mended_if_they_are_the_unit_s_own_and_else_left_alone() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --steps 120 --gates 20 -o in");
    let command = "isr in -o out --set smoother_memory_mb=0.5";
    let second = "out/simulated_aurora.part00002.nc";
    scratch.write(second, "somebody's file");
    scratch.run(command).expect(1, &[&format!("{second} cannot be opened"), "--force"]);
    assert_eq!(scratch.text(second), "somebody's file");

    scratch.ok(&format!("{command} --force"));
    let whole = scratch.results("out").contents();
    spoil(&scratch, second);
    scratch.run(command).expect(0, &["1 units done", "simulated_aurora.part00002.nc could not be opened"]);
    assert!(scratch.results("out").contents() == whole);
}

#[test]
fn a_folder_in_a_result_s_place_costs_the_unit_only_its_name() {
    let (scratch, name) = with_a_result();
    std::fs::remove_file(scratch.path(name)).unwrap();
    std::fs::create_dir(scratch.path(name)).unwrap();
    scratch.run("occultation in -o out").expect(0, &["1 units done", "left alone"]);
    scratch.run("status out").expect(0, &["1 units done, 0 waiting, 0 failed"]);
}

#[test]
fn convection_reads_radar_results_and_names_one_that_is_empty() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --scene volume --beams 12 --gates 20 --steps 10 -o in");
    scratch.ok("isr in -o radar");
    scratch.write("radar/empty.nc", "");
    scratch.run("convection radar --lattice 10 -o maps").expect(1, &["empty.nc: the file is empty", "1 units done"]);
    assert!(scratch.results("maps").values("n_vectors")[0] > 10.0);

    scratch.ok("simulate isr --steps 3 --gates 8 -o lone");
    scratch.ok("isr lone -o one-beam");
    scratch.ok("plot radar/simulated_volume.nc one-beam -o both.png");
    scratch.run("plot one-beam --beam 1 -o none.png").expect(2, &["--beam is 1"]);
}

#[test]
fn a_step_back_in_time_is_warned_of() {
    let scratch = Scratch::new();
    // The times are 6, 12, 18 and 24 s; the third becomes 1 s.
    let mut file = crate::radar::scenes::NIGHT.with_steps(4).file();
    let times: Vec<u8> = [12.0_f64, 18.0].into_iter().flat_map(f64::to_be_bytes).collect();
    let at = file.windows(16).position(|bytes| bytes == times).unwrap();
    file[at + 8..at + 16].copy_from_slice(&1.0_f64.to_be_bytes());
    scratch.write("back.nc", file);
    scratch.run("isr back.nc -o out").expect(0, &["its time steps back"]);
}

#[test]
fn a_record_that_cannot_be_read_is_named() {
    let (scratch, _) = with_a_result();
    scratch.write("out/.heaviside/ionPrf_sim_2024_080.unit.json", "{\"results\": [");
    scratch.run("status out").expect(0, &["1 waiting", "ionPrf_sim_2024_080.unit.json: damaged"]);
    scratch.run("occultation in -o out").expect(0, &["1 units done", "its record could not be read"]);
}

#[test]
fn warnings_are_in_the_result_and_the_status_and_a_resumed_run_says_so() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 4 -o occultation");
    scratch.ok("simulate convection --maps 1 --vectors 30 -o convection");
    scratch.ok("simulate roti --stations 1 --hours 0.2 -o roti");
    Dumps { idle: Some(3), ..Dumps::new(4) }.write(&scratch, "isr");
    for (method, arguments, warning) in [
        ("occultation", "occultation --aid profiles", "too few profiles"),
        ("isr", "isr --method gated", "1 dumps with the transmitter under 100 kW"),
        ("convection", "convection --exclude nobody --lattice 10", "the excluded station \"nobody\""),
        ("roti", "roti/S000_GO.rnx.gz", "no elevation mask was applied"),
    ] {
        let command = format!("{method} {arguments} -o {method}-out");
        let first = scratch.run(&command).expect(0, &[warning]);
        assert_eq!(first.stderr.matches(warning).count(), 1, "{}", first.stderr);
        assert!(!first.stderr.contains("have warnings"));
        let kept = scratch.results(&format!("{method}-out")).text("warnings");
        assert!(kept.contains(warning), "{method}: {kept}");
        scratch.run(&format!("status {method}-out")).expect(0, &["Warnings:", warning]);
        let status: serde_json::Value =
            serde_json::from_str(&scratch.ok(&format!("status {method}-out --json")).stdout).unwrap();
        let listed = status["warnings"].as_array().unwrap().iter().map(|warning| warning["message"].as_str().unwrap());
        assert!(listed.eq(kept.lines()), "{method}");
        let reminder = format!("1 units that were up to date have warnings; `heaviside status {method}-out`");
        scratch.run(&command).expect(0, &["1 up to date", &reminder]);
    }
}

#[test]
fn rows_that_two_results_share_are_drawn_once() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 6 -o occultation");
    scratch.ok("simulate isr --steps 5 --gates 8 -o isr");
    scratch.ok("simulate convection --maps 2 --vectors 30 -o convection");
    for (method, flags) in [("occultation", ""), ("isr", ""), ("convection", "--lattice 10")] {
        for copy in ["a", "b"] {
            scratch.ok(&format!("{method} {method} {flags} -o {copy}"));
        }
    }
    scratch.ok("plot a -o once.png");
    scratch.ok("plot a b -o twice.png");
    assert!(scratch.read("once.png") == scratch.read("twice.png"));
    scratch.run("plot a b --frames -o film.png").expect(0, &["wrote 2 frames"]);
}

#[test]
fn the_library_returns_the_flows_and_data_shares_that_the_command_writes() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --scene volume --beams 6 --gates 10 --steps 6 -o in");
    scratch.ok("isr in -o out --method joint --backend cpu");
    let input = scratch.results("in");
    let floats = |name| Vec::from_iter(input.values(name).into_iter().map(|value| value as f32));
    let lags = input.values("lag").len();
    let by_gate = |name| Array3::from_shape_vec((1, 6, 10), input.values(name)).unwrap();
    let site = |antenna, index: usize| {
        ["latitude", "longitude", "altitude"].map(|part| input.values(&format!("{antenna}_{part}"))[index])
    };
    let mut run = isr::LagProfiles::default();
    run.radar_frequency_hz = input.number("radar_frequency");
    run.time_utc_s = input.values("time");
    run.lag_s = input.values("lag");
    [run.acf_re, run.acf_im] =
        ["acf_re", "acf_im"].map(|name| Array4::from_shape_vec((6, 6, 10, lags), floats(name)).unwrap());
    [run.var_re, run.var_im] =
        ["var_re", "var_im"].map(|name| Array4::from_shape_vec((1, 6, 10, lags), floats(name)).unwrap());
    [run.azimuth_deg, run.elevation_deg] =
        ["azimuth", "elevation"].map(|name| Array2::from_shape_vec((1, 6), input.values(name)).unwrap());
    [run.altitude_km, run.model_ne_m3, run.model_ti_k] = ["altitude", "model_ne", "model_ti"].map(by_gate);
    [run.model_te_k, run.model_o_fraction] = ["model_te", "model_o_fraction"].map(by_gate);
    run.model_collision_frequency_hz = by_gate("model_collision_frequency");
    run.transmitter_position = Some(site("transmitter", 0));
    run.receiver_positions = (0..6).map(|beam| site("receiver", beam)).collect();
    let mut settings = isr::Settings::default();
    settings.method = isr::Estimator::Joint;
    let fitted = isr::fit(&run, &settings, &Backend::cpu()).unwrap();

    let written = scratch.results("out");
    let check = |name: &str, ours: Vec<f32>| {
        assert!(ours.iter().filter(|value| value.is_finite()).count() >= 30, "{name}");
        let theirs = Vec::from_iter(written.values(name).into_iter().map(|value| value as f32));
        assert_eq!(format!("{ours:?}"), format!("{theirs:?}"), "{name}");
    };
    check("flow_east", fitted.flows.iter().map(|flow| flow.geographic_m_s[0]).collect());
    check("flow_parallel", fitted.flows.iter().map(|flow| flow.magnetic_m_s[2]).collect());
    check("electric_field_north_sd", fitted.flows.iter().map(|flow| flow.electric_field_sd_mv_m[1]).collect());
    check("te_data_share", fitted.smoothed.te_k.data_share.iter().map(|share| (100.0 * share).round()).collect());
    check("variance_factor", fitted.adaptation.iter().map(|step| step.variance_factor).collect());
    check("latitude", (0..60).map(|at| fitted.conditions(0, at / 10, at % 10).unwrap().latitude_deg as f32).collect());
}
