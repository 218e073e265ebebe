use std::f64::consts::TAU;

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use ndarray::{Array2, Array3, Array4, Axis, s};
use serde_json::Value;

use super::estimate::bafim::{Column, Gaussian, predicted_sd};
use super::kernel::grid::{Grid, Grids, LagWeights};
use super::kernel::spectrum::{Exact, spectrum};
use super::kernel::{Evaluation, NORMAL, Problem, Radar};
use super::plasma::{DENSITY_UNIT_M3, Gate, State, bragg_rad_m};
use super::simulate::{Scenario, Scene};
use super::*;
use crate::random::Random;
use crate::solve::interpolate::rms;
use crate::testing::{self, items, number, numbers};

const MASSES: [f64; 3] = [30.5, 16.0, 1.0];

/// A golden case as a gate whose background is its state. Its velocity is positive toward the radar.
fn golden_gate(case: &Value) -> Gate {
    let (value, fractions) = (|key: &str| number(&case["params"][key]), numbers(&case["params"]["fractions"]));
    Gate {
        altitude_km: 200.0,
        bragg_rad_m: bragg_rad_m(value("f_radar"), value("angle_deg")),
        model: [
            value("ne") / DENSITY_UNIT_M3,
            value("ti"),
            value("te") / value("ti"),
            -value("v_toward"),
            fractions[1],
        ],
        h_fraction: fractions.get(2).copied().unwrap_or(0.0),
        collision_hz: number(&case["guisdap_collision_frequency"]),
        place: None,
    }
}

fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| value.abs().max(peak))
}

fn with_composition() -> Settings {
    let mut settings = Settings::default();
    settings.bafim.first_sd[4] = 0.1;
    settings
}

/// The normal equations at a gate's background, against real and imaginary parts of weight one.
fn normal_equations(radar: &Radar, gate: &Gate, parts: [&[f64]; 2]) -> [f32; NORMAL] {
    let padded = |value: &dyn Fn(f64) -> f32| -> Vec<f32> {
        parts
            .iter()
            .flat_map(|part| (0..radar.grids.stride).map(|lag| part.get(lag).map_or(0.0, |&v| value(v))))
            .collect()
    };
    let (values, weights) = (padded(&|value| value as f32), padded(&|_| 1.0));
    kernel::evaluate(
        radar,
        &[Evaluation { problem: Problem { gate, values: &values, weights: &weights }, state: gate.model }],
    )
    .unwrap()[0]
}

#[test]
fn the_f64_spectrum_matches_the_golden_values() {
    for case in items(&testing::golden("isr_spectra")["cases"]) {
        let (gate, expected) = (golden_gate(case), numbers(&case["spectrum"]));
        for (frequency_hz, value) in numbers(&case["freq_hz"]).into_iter().zip(&expected) {
            let ours =
                spectrum(Exact, &gate.scales(&gate.model, MASSES, false), TAU * frequency_hz)[5] * DENSITY_UNIT_M3;
            assert!((ours - value).abs() < 1e-6 * peak(&expected), "{} at {frequency_hz} Hz", case["name"]);
        }
    }
}

#[test]
fn both_fast_paths_match_the_golden_spectra() {
    let settings = Settings::default();
    for backend in testing::backends() {
        for case in items(&testing::golden("isr_spectra")["cases"]) {
            let (frequencies_hz, expected) = (numbers(&case["freq_hz"]), numbers(&case["spectrum"]));
            let scale = DENSITY_UNIT_M3 / peak(&expected);
            // A grid whose "lags" are the even and odd parts of the spectrum itself, over its peak.
            let grid = |stride: usize| Grid {
                frequencies_rad_s: (0..32).map(|node| (TAU * frequencies_hz[20 + node.min(20)]) as f32).collect(),
                matrix: (0..64 * stride)
                    .map(|at| if at / stride % 32 == at % stride { scale as f32 } else { 0.0 })
                    .collect(),
            };
            let mut radar = Radar::new(LagWeights::points(&[1e-4; 21]), &settings, &backend);
            radar.grids = radar.grids.only(grid);
            let part = |sign: f64| {
                (0..21).map(|k| (expected[20 + k] + sign * expected[20 - k]) / peak(&expected)).collect::<Vec<_>>()
            };
            let squares = normal_equations(&radar, &golden_gate(case), [&part(1.0), &part(-1.0)])[NORMAL - 1];
            assert!(squares.sqrt() < 1e-3, "{backend}, {}: {}", case["name"], squares.sqrt());
        }
    }
}

/// The golden receiver: a Gaussian power response, which is a Gaussian weight over lag.
fn filtered_weights(case: &Value) -> LagWeights {
    let (lags_s, sigma_s) = (numbers(&case["lag_s"]), 1.0 / (TAU * number(&case["acf_filtered_sigma_hz"])));
    let step_s = lags_s[1] / (2.0 * lags_s[1] / sigma_s).ceil();
    let weight_lags: Vec<f64> = (-30..(lags_s[19] / step_s) as i32 + 30).map(|k| f64::from(k) * step_s).collect();
    let row = |lag_s: &f64| {
        weight_lags
            .iter()
            .map(|u| (-0.5 * ((u - lag_s) / sigma_s).powi(2)).exp() * step_s / (sigma_s * TAU.sqrt()))
            .collect()
    };
    LagWeights { weights: lags_s.iter().map(row).collect(), lags_s: weight_lags, filtered: true }
}

#[test]
fn the_lags_of_all_three_paths_match_the_golden_autocorrelations() {
    let (settings, backends) = (with_composition(), testing::backends());
    for case in items(&testing::golden("isr_spectra")["cases"]) {
        let (gate, grids) = (golden_gate(case), Grids::new(filtered_weights(case)));
        let [real, imaginary] = ["acf_filtered_re", "acf_filtered_im"]
            .map(|key| numbers(&case[key]).iter().map(|v| v / DENSITY_UNIT_M3).collect::<Vec<_>>());
        let lags = grids.lags(&gate.scales(&gate.model, MASSES, true));
        let rows: Vec<[f64; 6]> = lags[..20].iter().chain(&lags[grids.stride..][..20]).copied().collect();
        for (row, expected) in rows.iter().zip(real.iter().chain(&imaginary)) {
            assert!((row[5] - expected).abs() < 1e-3 * real[0], "{}: {} for {expected}", case["name"], row[5]);
        }
        // Against no data, the last column of the normal equations is the model itself.
        let product = |i: usize, j: usize| rows.iter().map(|row| row[i] * row[j]).sum::<f64>();
        for backend in &backends {
            let normal =
                normal_equations(&Radar::new(filtered_weights(case), &settings, backend), &gate, [&[0.0; 20]; 2]);
            for (i, j) in (0..6).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let error =
                    (f64::from(normal[i * (i + 1) / 2 + j]) - product(i, j)) / (product(i, i) * product(j, j)).sqrt();
                assert!(error.abs() < 1e-3, "{backend}, {}: entry {i}, {j} is off by {error}", case["name"]);
            }
        }
    }
}

#[test]
fn derivatives_of_the_spectrum_match_finite_differences() {
    let mut random = Random::new(4, 0);
    for _ in 0..300 {
        let model = [
            10_f64.powf(random.uniform(-1.5, 1.0)),
            random.uniform(150.0, 3000.0),
            random.uniform(0.7, 4.0),
            300.0 * random.normal(),
            random.uniform(0.05, 0.8),
        ];
        let gate = Gate {
            altitude_km: 200.0,
            bragg_rad_m: random.uniform(9.0, 40.0),
            model,
            h_fraction: 0.1,
            collision_hz: 10_f64.powf(random.uniform(0.0, 5.0)),
            place: None,
        };
        let rad_s = gate.bragg_rad_m * 600.0 * random.normal();
        let at = |state: &State| spectrum(Exact, &gate.scales(state, MASSES, true), rad_s);
        for (k, size) in [model[0], model[1], model[2], 100.0, 1.0].into_iter().enumerate() {
            let moved =
                |share: f64| at(&std::array::from_fn(|i| model[i] + if i == k { share * size } else { 0.0 }))[5];
            let change = (moved(1e-5) - moved(-1e-5)) / 2e-5;
            assert!((at(&model)[k] * size - change).abs() < 1e-4 * at(&model)[5], "{gate:?}: parameter {k}");
        }
    }
}

fn golden_prediction() -> (Value, Column, Vec<Gaussian>) {
    let golden = testing::golden("isr_predict");
    let input = |key: &str| numbers(&golden["input"][key]);
    let lengths_km = input("H").iter().map(|scale_km| std::array::from_fn(|k| scale_km * input("sh")[k])).collect();
    let fit = |(mean, covariance): (&[f64], &[f64])| Gaussian {
        mean: mean.try_into().unwrap(),
        covariance: covariance.as_chunks().0.try_into().unwrap(),
    };
    let (column, fitted) = (
        Column { altitudes_km: input("h"), lengths_km },
        input("x").chunks(5).zip(input("cov").chunks(25)).map(fit).collect(),
    );
    (golden, column, fitted)
}

#[test]
fn the_prediction_step_matches_the_golden_values() {
    let (golden, column, fitted) = golden_prediction();
    let (noise, elapsed_s) = (numbers(&golden["input"]["st"]).try_into().unwrap(), number(&golden["input"]["dt"]));
    for (gate, correlated) in column.correlate(&fitted).iter().enumerate() {
        let [smoothed, predicted] = [0.0, elapsed_s].map(|elapsed_s| predicted_sd(correlated, &noise, elapsed_s));
        for (key, ours) in [("mean", correlated.mean), ("sd_smoothed", smoothed), ("sd_pred_paper", predicted)] {
            let expected = numbers(&golden["output"][key][gate]);
            assert!(
                ours.iter().zip(&expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-8),
                "{key}: {ours:?} for {expected:?}"
            );
        }
    }
}

#[test]
fn the_banded_smoother_matches_equations_5_to_7_in_dense_form() {
    let (golden, column, fitted) = golden_prediction();
    let (gates, mut random) = (fitted.len(), Random::new(5, 0));
    let noise: [f64; 5] =
        std::array::from_fn(|k| number(&golden["input"]["st"][k]).powi(2) * number(&golden["input"]["dt"]));
    let moved = |fit: &Gaussian| Gaussian {
        mean: std::array::from_fn(|k| fit.mean[k] + noise[k].sqrt() * random.normal()),
        covariance: fit.covariance.map(|row| row.map(|value| 0.3 * value)),
    };
    let (later, correlated): (Vec<Gaussian>, _) = (fitted.iter().map(moved).collect(), column.correlate(&fitted));
    let ours = column.step_back(&fitted, &correlated, &vec![noise; gates], &later).unwrap();

    // Parameter by parameter, as the golden D is, and in units of each deviation.
    let (size, place) = (5 * gates, |i: usize| (i % gates, i / gates));
    let unit = |i: usize| fitted[place(i).0].covariance[place(i).1][place(i).1].sqrt();
    let blocks = |of: &[Gaussian]| {
        Mat::from_fn(size, size, |i, j| {
            if i % gates == j % gates {
                of[i % gates].covariance[i / gates][j / gates] / (unit(i) * unit(j))
            } else {
                0.0
            }
        })
    };
    let means = |of: &[Gaussian]| Mat::from_fn(size, 1, |i, _| of[i % gates].mean[i / gates] / unit(i));
    let (p, d) =
        (blocks(&fitted), Mat::from_fn(size, size, |i, j| number(&golden["output"]["D"][i][j]) * unit(j) / unit(i)));
    let predicted =
        &d * &p + Mat::from_fn(size, size, |i, j| if i == j { noise[i / gates] / unit(i).powi(2) } else { 0.0 });
    let gain = &p * d.transpose() * predicted.llt(faer::Side::Lower).unwrap().inverse();
    let mean = means(&fitted) + &gain * (means(&later) - &d * means(&fitted));
    let covariance = &p + &gain * (blocks(&later) - &predicted) * gain.transpose();
    assert!((means(&ours) - mean).norm_max() < 1e-8);
    let ours = blocks(&ours);
    assert!(
        (0..size).all(|i| (i % gates..size).step_by(gates).all(|j| (ours[(i, j)] - covariance[(i, j)]).abs() < 1e-4))
    );
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn gated_fits_of_real_lag_profiles_match_the_golden_ones() {
    let path = testing::field_data("reference/isr/golden_realfit.json");
    let golden = testing::json(path);
    let file = crate::formats::netcdf::Netcdf::open(&testing::field_data("data/isr/esr42m_taro_20161006.nc")).unwrap();
    let gates = items(&golden["gates"]);
    let lags = |key: &str, first: usize| {
        Array4::from_shape_fn((1, 1, gates.len(), 45), |(.., gate, lag)| {
            numbers(&gates[gate][key][first + lag])[0] as f32
        })
    };
    let by_gate =
        |value: &dyn Fn(&Value) -> f64| Array3::from_shape_fn((1, 1, gates.len()), |(.., gate)| value(&gates[gate]));
    let run = LagProfiles {
        radar_frequency_hz: 500e6,
        time_utc_s: vec![0.0],
        lag_s: file.values("lag").unwrap(),
        weight_lag_s: file.values("weight_lag").unwrap(),
        lag_weights: Array2::from_shape_vec((45, 350), file.values("lag_weights").unwrap()).unwrap(),
        acf_re: lags("y", 0),
        acf_im: lags("y", 45),
        var_re: lags("var", 0),
        var_im: lags("var", 45),
        altitude_km: by_gate(&|gate| number(&gate["altitude_km"])),
        model_o_fraction: by_gate(&|gate| number(&gate["frac_o_plus"])),
        model_collision_frequency_hz: by_gate(&|gate| number(&gate["guisdap_collision_frequency"])),
        ..LagProfiles::default()
    };
    for backend in testing::backends() {
        let result =
            fit(&run, &Settings { method: Estimator::Gated, ..Settings::default() }, &backend).unwrap().smoothed;
        for (index, gate) in gates.iter().enumerate() {
            let [ne, ti, te, velocity] = [&result.ne_m3, &result.ti_k, &result.te_k, &result.velocity_m_s]
                .map(|field| f64::from(field.value[(0, 0, index)]));
            for ((ours, expected), sd) in
                [ne, ti, te / ti, -velocity].into_iter().zip(numbers(&gate["fit"])).zip(numbers(&gate["sd"]))
            {
                assert!((ours - expected).abs() < 0.1 * sd, "{backend}, gate {index}: {ours} for {expected} +- {sd}");
            }
            assert!(
                (f64::from(result.ti_k.sd[(0, 0, index)]) / number(&gate["sd"][1]) - 1.0).abs() < 0.1,
                "gate {index}"
            );
        }
    }
}

fn small_run(beams: usize) -> LagProfiles {
    Scenario { scene: Scene::Composition, beams, gates: 12, steps: 40, ..Scenario::default() }.run().0
}

fn fit_with(run: &LagProfiles, method: Estimator) -> Parameters {
    fit(run, &Settings { method, ..Settings::default() }, &Backend::cpu()).unwrap()
}

#[test]
fn echoes_and_missing_data_are_flagged_and_leave_no_trace() {
    let (clean, mut rough) = (small_run(1), small_run(1));
    rough.acf_re.slice_mut(s![10..13, 0, 4..7, ..]).mapv_inplace(|value| value + 2e11);
    rough.acf_re.slice_mut(s![0, 0, 9, ..]).mapv_inplace(|value| value * 30.0);
    rough.acf_re.slice_mut(s![.., 0, 2, 5..9]).fill(f32::NAN);
    rough.acf_re.slice_mut(s![20..30, 0, 11, ..]).mapv_inplace(|value| value - 3e11);
    rough.var_re.slice_mut(s![.., 0, 0, ..]).fill(f32::NAN);
    rough.var_im.slice_mut(s![.., 0, 0, ..]).fill(0.0);
    for method in [Estimator::Bafim, Estimator::Joint] {
        let (clean, rough) = (fit_with(&clean, method), fit_with(&rough, method));
        for ((step, _, gate), &status) in rough.status.indexed_iter() {
            let expected = match (step, gate) {
                (_, 0) => Status::NoData,
                (10..13, 4..7) | (0, 9) => Status::Echo,
                // Noise may take a gate beside an echo for its fringe.
                (10..13, 3 | 7) | (0, 8 | 10) if status == Status::Echo => Status::Echo,
                (20..30, 11) => Status::PoorFit,
                _ => Status::Good,
            };
            assert_eq!(status, expected, "{method}: step {step}, gate {gate}");
            let (index, ne) = ((step, 0, gate), &rough.smoothed.ne_m3);
            let change = (ne.value[index] - clean.smoothed.ne_m3.value[index]).abs();
            assert!(
                if gate == 0 { change.is_nan() } else { change < 3.0 * ne.sd[index] },
                "{method}: step {step}, gate {gate}"
            );
        }
    }
}

#[test]
fn a_gap_a_turn_or_new_gates_restart_the_filter() {
    let whole = small_run(1);
    let half = |array: &Array4<f32>| array.slice(s![20.., .., .., ..]).to_owned();
    let second = LagProfiles {
        acf_re: half(&whole.acf_re),
        acf_im: half(&whole.acf_im),
        time_utc_s: whole.time_utc_s[20..].to_vec(),
        ..whole.clone()
    };
    let (mut gap, mut turn, mut regated) = (whole.clone(), whole.clone(), whole.clone());
    gap.time_utc_s[20..].iter_mut().for_each(|time| *time += 3600.0);
    turn.elevation_deg = Array2::from_shape_fn((40, 1), |(step, _)| if step < 20 { 60.0 } else { 70.0 });
    regated.altitude_km = Array3::from_shape_fn((40, 1, 12), |(step, _, gate)| {
        whole.altitude_km[(0, 0, gate)] + if step < 20 { 30.0 } else { 0.0 }
    });
    for method in [Estimator::Bafim, Estimator::Joint] {
        let alone = fit_with(&second, method).smoothed.ti_k.value;
        let later = |run: &LagProfiles| fit_with(run, method).smoothed.ti_k.value.slice(s![20.., .., ..]).to_owned();
        assert_ne!(later(&whole), alone);
        [&gap, &turn, &regated].into_iter().for_each(|run| assert_eq!(later(run), alone));
    }
}

#[test]
fn integration_averages_without_the_echoes() {
    let mut run = small_run(1);
    run.acf_re.slice_mut(s![3, 0, .., ..]).fill(1e13);
    let result =
        fit(&run, &Settings { method: Estimator::Gated, integrate_s: 41.0, ..Settings::default() }, &Backend::cpu())
            .unwrap();
    assert_eq!(result.time_utc_s, [9, 19, 29, 39].map(|step| run.time_utc_s[step]));
    assert!(result.status.iter().all(|&status| status == Status::Good));
    assert!((rms(result.chi2.iter().map(|&chi2| chi2.into())) - 0.94).abs() < 0.1);
}

#[test]
fn a_beam_does_not_depend_on_its_batch_and_survives_a_lost_gpu() {
    let three = Scenario { beams: 3, gates: 6, steps: 5, ..Scenario::default() }.run().0;
    let last = |array: &Array4<f32>| array.slice(s![.., 2.., .., ..]).to_owned();
    let one = LagProfiles { acf_re: last(&three.acf_re), acf_im: last(&three.acf_im), ..three.clone() };
    let te = |run: &LagProfiles, method, backend: &Backend| {
        fit(run, &Settings { method, ..Settings::default() }, backend).unwrap().smoothed.te_k.value
    };
    for method in [Estimator::Bafim, Estimator::Joint, Estimator::Gated] {
        for backend in testing::backends() {
            assert_eq!(
                te(&three, method, &backend).index_axis(Axis(1), 2),
                te(&one, method, &backend).index_axis(Axis(1), 0)
            );
        }
    }
    let Some(lenient) = testing::gpu().map(|gpu| gpu.auto_as(wgpu::DeviceType::DiscreteGpu)) else { return };
    lenient.test_device().destroy();
    let many = Scenario { beams: 25, gates: 50, steps: 2, ..Scenario::default() }.run().0;
    assert_eq!(te(&many, Estimator::Bafim, &lenient), te(&many, Estimator::Bafim, &Backend::cpu()));
    assert!(lenient.abandoned_gpu().is_some());
}

#[test]
fn arrays_that_do_not_agree_are_refused() {
    let run = small_run(2);
    for (broken, cause) in [
        (LagProfiles { radar_frequency_hz: 500.0, ..run.clone() }, "not in Hz"),
        (LagProfiles { var_re: Array4::ones((2, 1, 1, 1)), ..run.clone() }, "`var_re` has the shape"),
        (LagProfiles { altitude_km: &run.altitude_km * 1e3, ..run.clone() }, "not in km"),
        (LagProfiles { model_o_fraction: &run.model_o_fraction * 100.0, ..run.clone() }, "`o_fraction`"),
        (LagProfiles::default(), "no lag profiles"),
    ] {
        let error = fit(&broken, &Settings::default(), &Backend::cpu()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_beams_of_one_site_give_a_uniform_flow_in_bands() {
    use crate::earth::ellipsoid::{combine, cross, dot, unit};
    let site = [65.13, -147.47, 0.2];
    let mut run = Scenario { scene: Scene::Composition, beams: 9, gates: 12, steps: 1, ..Scenario::default() }.run().0;
    run.azimuth_deg = Array2::from_shape_fn((1, 9), |(_, beam)| [-35.0, 20.0, 75.0][beam % 3]);
    run.elevation_deg = Array2::from_shape_fn((1, 9), |(_, beam)| [75.0, 62.0, 50.0][beam / 3]);
    run.transmitter_position = Some(site);
    let (settings, mut result) =
        (Settings { method: Estimator::Gated, ..Settings::default() }, fit_with(&run, Estimator::Gated));
    let field = crate::earth::igrf::Igrf::at(run.time_utc_s[0]);
    for ((_, beam, gate), velocity) in result.smoothed.velocity_m_s.value.indexed_iter_mut() {
        let place = result.gates[(0, beam)][gate].place.unwrap();
        let down = unit(field.field_t(place.position_km));
        let east = unit(cross(down, place.position_km));
        *velocity = dot(combine(700.0, east, -200.0, cross(east, down)), place.away) as f32;
    }
    result.smoothed.velocity_m_s.sd.fill(5.0);
    let flows = flow::resolve(&result, &settings);
    let sure: Vec<_> = flows.iter().filter(|flow| flow.covariance_m2_s2[0][0] < 900.0).collect();
    assert!(sure.len() >= 3, "{} of {}", sure.len(), flows.len());
    for flow in sure {
        assert!(
            (flow.magnetic_m_s[0] - 700.0).abs() < 1.0 && (flow.magnetic_m_s[1] + 200.0).abs() < 1.0,
            "{:?}",
            flow.magnetic_m_s
        );
        assert!(flow.electric_field_mv_m[0] < -9.0 && flow.electric_field_mv_m[1] < -30.0);
    }
}

#[test]
fn the_built_in_background_follows_iri_and_msis() {
    // IRI-2020 by iricore, and NRLMSISE-00 by its C code: Ti, Te, the shares of O+ and light ions, and the collisions.
    for (utc_s, place_deg, altitude_km, [ti_k, te_k, oxygen, light, collision_hz]) in [
        (1_475_751_600.0, (78.15, 16.0), 95.0, [193.0, 193.0, 0.00, 0.00, 9.242e+03]),
        (1_475_751_600.0, (78.15, 16.0), 200.0, [806.0, 1392.0, 0.54, 0.00, 1.419e+00]),
        (1_546_729_200.0, (69.58, 19.2), 220.0, [757.0, 991.0, 0.59, 0.00, 4.370e-01]),
        (1_389_783_600.0, (69.58, 19.2), 180.0, [840.0, 1150.0, 0.43, 0.00, 3.178e+00]),
        (1_686_826_800.0, (69.58, 19.2), 100.0, [221.0, 221.0, 0.00, 0.00, 1.931e+03]),
        (1_546_664_400.0, (42.6, -71.5), 500.0, [899.0, 1291.0, 0.71, 0.29, 1.762e-04]),
    ] {
        let ours = background::Climate::new(utc_s, 0.0).at(place_deg, altitude_km);
        assert!((ours[1] / ti_k - 1.0).abs() < 0.1 && (ours[2] / te_k - 1.0).abs() < 0.2, "{altitude_km} km: {ours:?}");
        assert!((ours[3] - oxygen).abs() < 0.1 && (ours[4] - light).abs() < 0.05, "{altitude_km} km: {ours:?}");
        assert!(collision_hz < 100.0 || (ours[5] / collision_hz - 1.0).abs() < 0.05, "{altitude_km} km: {ours:?}");
    }
    let ti_k = |flux_sfu| background::Climate::new(1.7e9, flux_sfu).at((69.6, 19.2), 250.0)[1];
    assert!(ti_k(200.0) > ti_k(70.0) + 200.0);
}
