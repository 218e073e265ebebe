use serde_json::Value;

use super::geometry::{Place, SHELL_RADIUS_M};
use super::kriging::basis::{Probe, design};
use super::kriging::{Level, Observation, Site, krige};
use super::pattern::Pattern;
use super::read::merge::merge;
use super::read::{Record, Source};
use super::*;
use crate::earth::magnetic::Field;
use crate::formats::archive::Stream;
use crate::random::Random;
use crate::solve::interpolate::rms;
use crate::testing::{self, items, number, numbers};

fn levels(golden: &Value) -> Vec<Level> {
    let level = |level: &Value| {
        let [x0, y0, spacing, nx, ny, weight] =
            ["x0", "y0", "spacing", "nx", "ny", "alpha"].map(|key| number(&level[key]));
        Level { weight, ..Level::new([x0, y0], spacing, [nx as usize, ny as usize]) }
    };
    items(golden).iter().map(level).collect()
}

#[track_caller]
fn assert_close(ours: impl IntoIterator<Item = f64>, expected: &Value, tolerance: f64) {
    let (ours, expected): (Vec<f64>, _) = (ours.into_iter().collect(), numbers(expected));
    assert_eq!(ours.len(), expected.len());
    ours.iter()
        .zip(expected)
        .for_each(|(ours, expected)| assert!((ours - expected).abs() <= tolerance, "{ours} for {expected}"));
}

#[test]
fn the_two_cell_golden_values_are_matched() {
    let golden = testing::golden("convection_two_cell");
    let [x, y, theta, e_los, sigma] = ["x", "y", "theta", "e_los", "sigma"].map(|key| numbers(&golden["obs"][key]));
    let sighted = |at: [f64; 2], angle: f64| Site::line_of_sight(at, [angle.cos(), angle.sin()], vec![-angle.cos()]);
    let observations: Vec<_> =
        (0..x.len()).map(|i| Observation::new(sighted([x[i], y[i]], theta[i]), e_los[i], sigma[i])).collect();
    let queries: Vec<[f64; 2]> =
        numbers(&golden["query"]["x"]).into_iter().zip(numbers(&golden["query"]["y"])).map(Into::into).collect();
    for case in golden["cases"].as_object().unwrap().values() {
        let (levels, fixed) = (levels(&case["levels"]), &case["fixed"]);
        for (value, sd, angle) in
            [("potential", "sd", None), ("ex", "ex_sd", Some(0.0)), ("ey", "ey_sd", Some(std::f64::consts::FRAC_PI_2))]
        {
            let sites: Vec<Site> = queries
                .iter()
                .map(|&at| angle.map_or(Site::value(at, vec![at[0]]), |angle| sighted(at, angle)))
                .collect();
            let kriged = krige(&levels, &observations, &sites, Some(number(&fixed["lambda"]))).unwrap();
            assert_close(kriged.values, &fixed[value], 1e-8);
            assert_close(kriged.sd, &fixed[sd], 1e-8);
            [("d", kriged.scales[0]), ("rho", kriged.rho), ("loglik", kriged.log_likelihood)]
                .into_iter()
                .for_each(|(key, ours)| assert_close([ours], &fixed[key], 1e-8));
        }
        let best = krige(&levels, &observations, &[], None).unwrap();
        assert!((best.lambda / number(&case["ml"]["lambda"])).ln().abs() < 1e-3);
        assert_close([best.log_likelihood], &case["ml"]["loglik"], 1e-4);
    }
}

#[test]
fn the_test_of_section_2_3_recovers_its_field() {
    let potential =
        |[x, y]: [f64; 2]| 1.0 / (1.0 + (x - 1.0).powi(2) + y * y) - 1.0 / (1.0 + (x + 1.0).powi(2) + y * y);
    let mut random = Random::new(6, 0);
    let observe = |_| {
        let ([x, y], (sin, cos)) = (
            [random.uniform(-4.0, 4.0), random.uniform(-2.0, 2.0)],
            random.uniform(0.0, std::f64::consts::TAU).sin_cos(),
        );
        let field = (potential([x - 1e-5 * cos, y - 1e-5 * sin]) - potential([x + 1e-5 * cos, y + 1e-5 * sin])) / 2e-5;
        Observation::new(Site::line_of_sight([x, y], [cos, sin], vec![-cos]), field, 1.0)
    };
    let observations: Vec<_> = (0..1000).map(observe).collect();
    let places: Vec<[f64; 2]> =
        (0..77 * 37).map(|i| [-3.8 + 0.1 * f64::from(i % 77), -1.8 + 0.1 * f64::from(i / 77)]).collect();
    let sites: Vec<Site> = places.iter().map(|&at| Site::value(at, vec![at[0]])).collect();
    let kriged = krige(&[Level::new([-4.0, -2.0], 0.2, [41, 21])], &observations, &sites, None).unwrap();
    // The field's peak is 0.8. A dense implementation of the same model is off by 0.013.
    assert!(rms(kriged.values.iter().zip(places).map(|(value, at)| value - potential(at))) < 0.02);
}

fn real_records(name: &str) -> Vec<Record> {
    let path = testing::field_data(name);
    let file = crate::batch::InputFile { canonical: path.clone(), path, named: true };
    read::read_member(&file, "", file.open().unwrap()).unwrap().unwrap().into_iter().map(Result::unwrap).collect()
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_records_match_the_golden_fits_to_a_volt() {
    let path = testing::field_data("reference/convection/golden_real.json");
    for golden in items(&testing::json(path)["records"]) {
        let record = real_records(golden["file"].as_str().unwrap()).remove(number(&golden["record"]) as usize);
        let (fit, query) = (record.fit.unwrap(), &golden["query"]);
        let places: Vec<Place> = numbers(&query["abs_mlat"])
            .into_iter()
            .zip(numbers(&query["mlt"]))
            .map(|(mlat, mlt)| Place::new(mlat, mlt))
            .collect();
        let background = fit.harmonics.at(&places);
        assert_close(background.iter().map(|value| value.potential_v), &query["shf_potential_V"], 0.1);
        assert_close(background.iter().map(|value| value.equatorward_v_m), &query["shf_E_equatorward"], 1e-6);
        assert_close(background.iter().map(|value| value.east_v_m), &query["shf_E_east"], 1e-6);

        // The recipe's plane is in radians, so its ln lambda is far from that of the maps.
        let radians = |probe: Probe| probe.position.map(f64::to_radians);
        let observe = |(drift, strength_t): (&Drift, f64)| {
            let (probe, along) = (
                drift.place().probe(0.0, drift.field_direction()),
                fit.harmonics.at(&[drift.place()])[0].along(drift.field_direction()),
            );
            Observation::new(
                Site::line_of_sight(radians(probe), probe.direction, vec![along]),
                drift.velocity_m_s * strength_t,
                drift.velocity_sd_m_s.max(100.0) * strength_t,
            )
        };
        let observations: Vec<_> = fit.vectors.iter().zip(numbers(&golden["B_tesla"])).map(observe).collect();
        let site = |(place, value): (&Place, &geometry::Electric)| {
            Site::value(radians(place.probe(1.0, [0.0; 2])), vec![value.potential_v / SHELL_RADIUS_M])
        };
        let sites: Vec<Site> = places.iter().zip(&background).map(site).collect();
        for expected in golden["fits"].as_object().unwrap().values() {
            let kriged = krige(&levels(&expected["levels"]), &observations, &sites, None).unwrap();
            assert_close(kriged.values.iter().map(|value| value * SHELL_RADIUS_M), &expected["potential_V"], 1.0);
            assert_close(kriged.sd.iter().map(|sd| sd * SHELL_RADIUS_M), &expected["sd_V"], 1.0);
        }
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn the_harmonics_give_each_map_records_own_error_and_can_be_fitted_again() {
    for name in [
        "20150301.north.map.bz2",
        "20150301.south.map.bz2",
        "20130316.0600-0630.north.map.bz2",
        "dmapcrate_test.map",
        "pydarn_test.north.mp",
    ] {
        let path = format!("data/convection/{name}");
        let records = real_records(&path);
        let bytes = Stream::open(&testing::field_data(&path)).unwrap().bytes().unwrap();
        for (index, (record, raw)) in records.iter().zip(crate::formats::dmap::records(&bytes)).enumerate() {
            let (fit, field) = (record.fit.as_ref().unwrap(), Field::new(record.start_utc_s, record.north.unwrap()));
            let stored_m_s = raw.unwrap().scalar("rms.err").unwrap();
            assert!((fit.rms_error_m_s(&field) / stored_m_s - 1.0).abs() < 0.02, "{name}, record {index}");
            if index % 100 == 0 {
                let places: Vec<Place> = fit.vectors.iter().map(Drift::place).collect();
                let again = fit.refit(&fit.vectors, &field).unwrap().at(&places);
                let error_v =
                    rms(again.iter().zip(fit.harmonics.at(&places)).map(|(a, b)| a.potential_v - b.potential_v));
                assert!(error_v < 200.0, "{name}, record {index}: {error_v} V");
            }
        }
    }
}

#[test]
fn the_gpu_basis_matches_its_twin() {
    let Some(gpu) = testing::gpu() else { return };
    let mut random = Random::new(7, 0);
    let probe = |_| Probe {
        position: [random.uniform(-70.0, 70.0), random.uniform(-70.0, 70.0)],
        value: random.normal(),
        direction: [random.normal(), random.normal()],
    };
    let (probes, levels): (Vec<Probe>, _) = ((0..700).map(probe).collect(), Settings::default().levels());
    // Small buffers, so that the batch has to be split.
    gpu.test_device().limit_buffers(1 << 16);
    let difference = &design(&levels, &probes, &gpu).unwrap() - &design(&levels, &probes, &Backend::cpu()).unwrap();
    assert!(difference.data().iter().all(|value| value.abs() < 1e-5));
}

#[test]
fn a_potential_table_gives_the_field_between_its_rows() {
    let potential_kv = |colatitude: f64, hour: f64| colatitude * (15.0 * hour).to_radians().sin();
    let rows = (0..20 * 25).map(|i| (2.0 + 2.0 * f64::from(i / 25), f64::from(i % 25)));
    let text: String = rows
        .map(|(colatitude, hour)| format!("{},{hour},{}\n", colatitude - 90.0, potential_kv(colatitude, hour)))
        .collect();
    let pattern = Pattern::read(format!("mlat,mlt,potential\n{text}").as_bytes()).unwrap();
    assert!(pattern.covers(false) && !pattern.covers(true));
    for (colatitude, hour) in [(17.3, 23.7), (0.8, 4.0), (40.0, 0.1), (25.0, -7.2)] {
        let (ours, (sin, cos)) =
            (pattern.at(false, 0.0, &[Place::new(90.0 - colatitude, hour)])[0], f64::to_radians(15.0 * hour).sin_cos());
        let v_m = 1e3 / geometry::METRES_PER_DEGREE;
        assert!((ours.potential_v - 1e3 * potential_kv(colatitude, hour)).abs() < 20.0);
        assert!((ours.equatorward_v_m + v_m * sin).abs() < 0.002 * v_m);
        assert!(
            (ours.east_v_m + v_m * cos * colatitude.to_radians() / colatitude.to_radians().sin()).abs() < 0.015 * v_m
        );
    }
    assert!(Pattern::read(format!("mlat,mlt,potential\n{text}-71.3,2,0\n").as_bytes()).is_err());
}

#[test]
fn sources_merge_by_time_and_a_repeated_vector_counts_once() {
    let record = |source, start_utc_s: f64, length_s: f64, velocity_m_s: f64| {
        let drifts = vec![Drift::new(70.5, 3.0, 10.0, velocity_m_s, 50.0)];
        Record {
            source,
            start_utc_s,
            end_utc_s: start_utc_s + length_s,
            north: Some(true),
            drifts,
            fit: None,
            dropped: 0,
        }
    };
    let records = vec![
        record(Source::Table, 130.0, 0.0, 1.0),
        record(Source::Radar, 45.0, 120.0, 300.004),
        record(Source::Grid, 120.0, 120.0, 300.0),
        record(Source::Grid, 240.0, 120.0, 300.0),
        record(Source::Radar, 420.0, 120.0, 2.0),
        record(Source::Radar, 480.0, 120.0, 3.0),
        record(Source::Table, 1000.0, 0.0, 4.0),
    ];
    let (snapshots, repeats) = merge(records, true);
    let summary: Vec<(f64, usize)> =
        snapshots.iter().map(|snapshot| (snapshot.time_utc_s, snapshot.drifts.len())).collect();
    assert_eq!((summary, repeats), (vec![(180.0, 2), (300.0, 1), (540.0, 2), (1000.0, 1)], 1));
}

#[test]
fn maps_with_few_vectors_or_no_flow_do_not_fail() {
    let still = |count: u32| {
        (0..count).map(|i| Drift::new(60.0 + f64::from(i), f64::from(i), 17.0 * f64::from(i), 0.0, 0.0)).collect()
    };
    let snapshots = [0, 3, 20].map(|count| Snapshot::new(1e9, true, still(count)));
    let maps = map(&snapshots, &Settings { cross_validate: true, ..Settings::default() }, &Backend::cpu()).unwrap();
    assert_eq!(
        maps.iter().map(|map| map.status).collect::<Vec<_>>(),
        [Status::NoVectors, Status::TooFewVectors, Status::Good]
    );
    assert!(
        maps[1].potential_kv.iter().all(|value| value.is_nan())
            && maps[2].potential_kv.iter().all(|&value| value == 0.0)
    );
}
