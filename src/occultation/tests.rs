use super::model::{PHASE_PER_TEC, Ray, TABLE_1, TECU, density_m3};
use super::*;
use crate::random::Random;
use crate::testing::{self, items, number, numbers};

pub(super) fn ray(impact_height_km: f64, orbit_height_km: f64, whole_link: bool) -> Ray {
    Ray { radius_km: 6371.0, impact_height_km, orbit_height_km, whole_link }
}

/// Noise-free TEC every 2 km.
pub(super) fn observe(layers: &[Layer], orbit_km: f64, whole_link: bool) -> Occultation {
    let heights: Vec<f64> = (50..orbit_km as i32 / 2).map(|i| 2.0 * f64::from(i)).collect();
    let values = heights.iter().map(|&height| ray(height, orbit_km, whole_link).tec_m2(layers) / TECU).collect();
    Occultation::new(
        "test",
        if whole_link { Observable::Tec } else { Observable::CalibratedTec },
        orbit_km,
        heights,
        values,
    )
}

pub(super) fn noisy_batch(count: u64) -> Vec<Occultation> {
    let clean = [observe(&TABLE_1[..4], 550.0, false), observe(&TABLE_1[..3], 800.0, true)];
    let noisy = |seed| {
        let (mut occultation, mut random) = (clean[seed as usize % 2].clone(), Random::new(seed, 0));
        occultation.values.iter_mut().for_each(|value| *value += 0.02 * random.normal());
        occultation
    };
    (0..count).map(noisy).collect()
}

fn fit(occultation: Occultation) -> Profile {
    retrieve(&[occultation], &Settings::default(), &Backend::cpu()).unwrap().remove(0)
}

#[test]
fn the_f64_model_matches_the_golden_values() {
    for case in items(&testing::golden("occultation_forward")["cases"]) {
        let layer = |l: &serde_json::Value| {
            Layer::from_array([
                number(&l["Nm_m3"]),
                number(&l["hm_m"]) / 1e3,
                number(&l["Hm_m"]) / 1e3,
                number(&l["k"]),
            ])
        };
        let layers: Vec<Layer> = items(&case["layers"]).iter().map(layer).collect();
        for (i, height_m) in numbers(&case["impact_height_m"]).into_iter().enumerate() {
            let [whole, below] =
                [true, false].map(|whole_link| ray(height_m / 1e3, number(&case["leo_height_m"]) / 1e3, whole_link));
            for (key, value, tolerance) in [
                ("dalpha_urad", whole.bending_urad(&layers), 0.01),
                ("dalpha_with_gnss_end_term_urad", whole.bending_urad(&layers), 0.01),
                ("dalpha_cal_urad", below.bending_urad(&layers), 0.01),
                ("stec_tecu", whole.tec_m2(&layers) / TECU, 1e-3),
                ("stec_cal_tecu", below.tec_m2(&layers) / TECU, 1e-3),
                ("ne_m3", density_m3(&layers, height_m / 1e3), 1.0),
            ] {
                assert!(
                    (value - number(&case[key][i])).abs() < tolerance,
                    "{} {key} at {height_m} m: {value}",
                    case["name"]
                );
            }
        }
    }
}

pub(super) fn nudged(layer: Layer, k: usize, share: f64) -> Layer {
    let mut parameters = layer.to_array();
    parameters[k] *= 1.0 + share;
    Layer::from_array(parameters)
}

#[test]
fn layer_gradients_match_finite_differences() {
    let mut random = Random::new(2, 0);
    for _ in 0..500 {
        let layer = Layer::from_array([
            1e12,
            random.uniform(100.0, 500.0),
            random.uniform(10.0, 200.0),
            random.uniform(0.003, 1.0),
        ]);
        let height_km = random.uniform(80.0, 900.0);
        for (k, (analytic, size)) in layer.gradient(height_km).into_iter().zip(layer.to_array()).enumerate() {
            let change =
                (nudged(layer, k, 1e-7).density_m3(height_km) - nudged(layer, k, -1e-7).density_m3(height_km)) / 2e-7;
            assert!((analytic * size - change).abs() < 1e6, "{layer:?} at {height_km}: parameter {k}");
        }
    }
}

#[test]
fn table_1_is_recovered_from_every_observable() {
    let layers = &TABLE_1[..4];
    let whole = observe(layers, 800.0, true);
    let recast = |observable, values| Occultation { observable, values, ..whole.clone() };
    let phase = whole.values.iter().map(|tec| tec * TECU * PHASE_PER_TEC + 123.0).collect();
    let bending =
        whole.impact_height_km.iter().map(|&height| 1e-6 * ray(height, 800.0, true).bending_urad(layers)).collect();
    let others = [recast(Observable::PhaseDifference, phase), recast(Observable::BendingDifference, bending)];
    let true_tecu = (0..1000).map(|km| density_m3(layers, f64::from(km) + 0.5)).sum::<f64>() * 1e3 / TECU;
    for occultation in [whole.clone(), observe(layers, 800.0, false)].into_iter().chain(others) {
        let profile = fit(occultation);
        assert_eq!(profile.quality, 0);
        assert!((profile.nmf2_m3 / 2.42e12 - 1.0).abs() < 0.005, "{}", profile.nmf2_m3);
        assert!(
            (profile.vtec_tecu - true_tecu).abs() < 3.0 * profile.vtec_sd_noise_tecu,
            "{} of {true_tecu}",
            profile.vtec_tecu
        );
    }
}

#[test]
fn the_abel_inversion_of_calibrated_tec_is_the_profile() {
    let profile = fit(observe(&TABLE_1[..2], 800.0, false));
    let levels = Settings::default().altitudes_km().into_iter().zip(profile.ne_abel_m3);
    for (height_km, abel) in levels.filter(|level| (110.0..780.0).contains(&level.0)) {
        assert!((f64::from(abel) - density_m3(&TABLE_1[..2], height_km)).abs() < 6e9, "{height_km} km: {abel}");
    }
}

#[test]
fn slips_gaps_missing_values_and_order_do_not_move_the_peak() {
    let clean = observe(&TABLE_1[..4], 800.0, true);
    let mut rough = clean.clone();
    rough.values[120..].iter_mut().for_each(|value| *value += 25.0);
    rough.values[60] -= 40.0;
    rough.values[200..215].fill(f64::NAN);
    rough.values.reverse();
    rough.impact_height_km.reverse();
    let (clean, rough) = (fit(clean), fit(rough));
    assert_eq!((rough.quality, rough.spikes), (0, 3));
    assert!((rough.nmf2_m3 / clean.nmf2_m3 - 1.0).abs() < 0.003 && (rough.hmf2_km - clean.hmf2_km).abs() < 1.0);
}

#[test]
fn what_cannot_be_fitted_is_flagged_and_what_is_malformed_is_refused() {
    let mut short = observe(&TABLE_1[..1], 550.0, true);
    short.values[40..].fill(f64::NAN);
    assert_eq!(fit(short.clone()).quality, Profile::TOO_FEW_DATA);
    assert_eq!(fit(Occultation::new("empty", Observable::Tec, 550.0, vec![], vec![])).quality, Profile::TOO_FEW_DATA);
    for whole_link in [false, true] {
        let above_the_orbit = fit(observe(&[Layer::from_array([2e12, 580.0, 90.0, 0.3])], 535.0, whole_link));
        assert_ne!(above_the_orbit.quality & Profile::PEAK_NOT_OBSERVED, 0);
    }
    short.orbit_height_km = vec![550_000.0];
    let error = retrieve(&[short], &Settings::default(), &Backend::cpu()).unwrap_err();
    assert!(error.to_string().starts_with("test: an orbit height of 550000"));
}

fn covariances(batch: &[Occultation], backend: &Backend) -> Vec<Vec<f64>> {
    retrieve(batch, &Settings::default(), backend).unwrap().into_iter().map(|profile| profile.covariance).collect()
}

#[test]
fn a_result_does_not_depend_on_its_batch() {
    let batch = noisy_batch(20);
    for backend in testing::backends() {
        assert_eq!(covariances(&batch, &backend)[17..], covariances(&batch[17..], &backend));
    }
}

#[test]
fn a_batch_too_large_for_the_gpu_is_split() {
    let Some(backend) = testing::gpu() else { return };
    let batch = noisy_batch(4);
    let whole = covariances(&batch, &backend);
    // The operators are on the device already. This leaves room for two records.
    backend.test_device().limit_buffers(7000);
    assert_eq!(covariances(&batch, &backend), whole);
    assert!(backend.abandoned_gpu().is_none());
}

#[test]
fn a_lost_gpu_hands_over_to_the_cpu_only_under_auto() {
    let (Some(strict), Some(lenient)) =
        (testing::gpu(), testing::gpu().map(|gpu| gpu.auto_as(wgpu::DeviceType::DiscreteGpu)))
    else {
        return;
    };
    let batch = noisy_batch(128);
    strict.test_device().destroy();
    lenient.test_device().destroy();
    assert_eq!(covariances(&batch, &lenient), covariances(&batch, &Backend::cpu()));
    assert!(lenient.abandoned_gpu().is_some());
    assert_eq!(retrieve(&batch, &Settings::default(), &strict).unwrap_err().kind(), crate::ErrorKind::Device);
}
