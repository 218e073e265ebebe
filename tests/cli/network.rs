//! Convection where it used to go wrong, and the network model.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use crate::support::{Results, Scratch, rms, share};

const CASES: &str = "cases/convection";

fn run(scratch: &Scratch, arguments: &str) -> Results {
    _ = std::fs::remove_dir_all(scratch.path("out"));
    scratch.ok(&format!("convection {arguments} -o out"));
    scratch.results("out")
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn hard_records_give_sound_maps() {
    let scratch = Scratch::with_field_data();
    let case = |name: &str| run(&scratch, &format!("{CASES}/{name}"));
    let drop_kv = |name: &str| case(name).values("cross_polar_cap_potential")[0];
    for map in case("reversed_background").values("potential").chunks(40 * 96) {
        assert!(map[30 * 96 + 24] > map[30 * 96 + 72] + 5.0, "dawn is positive of dusk at 80 degrees");
    }
    let clean_kv = drop_kv("fast_vector/clean.map");
    for name in ["text_map/20150301.text.map", "fast_vector/one_at_5000.map", "noisy_radar/noisy.map --exclude inv"] {
        assert!((drop_kv(name) - clean_kv).abs() < 1.0, "{name}");
    }
    let noisy = case("noisy_radar/noisy.map");
    let worst =
        noisy.strings("station").into_iter().zip(noisy.values("station_rmse")).max_by(|a, b| a.1.total_cmp(&b.1));
    assert_eq!(worst.unwrap().0, "64");
    assert!(case("unfitted_map").values("background_scale")[0] > 0.5);
    assert!(case("no_polar_data/20150301.north.map").values("cross_polar_cap_potential_sd")[0] > 25.0);
    scratch
        .run(&format!("convection {CASES}/one_bad_vector/20150301.north.map -o bad"))
        .expect(0, &["1 vectors were out of range"]);
    scratch.ok(&format!("convection {CASES}/empty_south_grid -o both"));
    assert_eq!(scratch.list("both"), ["20150301.north.nc", "20150301.south.nc"]);

    let [without, with] = ["without", "with"].map(|name| {
        let results = case(&format!("deviation_rises_at_data/{name}.map"));
        [results.values("coverage"), results.values("potential_sd")]
    });
    for point in (0..with[0].len()).filter(|&point| with[0][point] > without[0][point]) {
        assert!(with[1][point] < without[1][point], "{} to {}", without[1][point], with[1][point]);
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn other_sources_are_read() {
    let scratch = Scratch::with_field_data();
    let pfisr = run(&scratch, "data/convection/pfisr/PFISR_vi_20160314.006.hdf5 --lattice 15 --set mlt_step_h=6");
    let by_aacgmv2: f64 =
        scratch.column(&format!("{CASES}/no_polar_data/pfisr_20160314.csv"), "mlt")[0].parse().unwrap();
    assert!((1e-3 * pfisr.values("vector_mlt")[0] - by_aacgmv2).abs() < 0.02);
    let weimer = run(&scratch, &format!("{CASES}/fast_vector/clean.map --background data/convection/ccmc_weimer.txt"));
    assert!((0.4..1.5).contains(&weimer.values("background_scale")[0]));
    scratch.ok("simulate isr --scene volume --steps 4 -o volume");
    scratch.ok("isr volume -o radar --method gated");
    assert!(run(&scratch, "radar").values("n_vectors")[0] > 20.0);
}

#[test]
fn a_geographic_flow_comes_back_at_a_geographic_place() {
    let scratch = Scratch::new();
    let mut table = String::from("time,latitude,longitude,altitude,azimuth,velocity,velocity_sd\n");
    for at in 0..400_u32 {
        let (latitude, longitude, azimuth) =
            (64.0 + 0.5 * f64::from(at % 20), 10.0 + f64::from(at / 20), f64::from(at * 77 % 360));
        let velocity = 400.0 * azimuth.to_radians().sin() - 200.0 * azimuth.to_radians().cos();
        writeln!(table, "2024-03-20T20:00,{latitude},{longitude},300,{azimuth},{velocity},20").unwrap();
    }
    scratch.write("drifts.csv", table);
    scratch.write("track.csv", "time,latitude,longitude\n2024-03-20T20:01,69,20\n2024-03-20T23:00,69,20\n");
    let results = run(&scratch, "drifts.csv --at track.csv");
    let [east, north] = ["east", "north"].map(|way| results.values(&format!("at_v_geographic_{way}")));
    assert!(
        (east[0] - 400.0).abs() < 20.0 && (north[0] + 200.0).abs() < 20.0 && east[1].is_nan(),
        "{east:?} {north:?}"
    );
}

/// Two Gaussian cells that gain two thirds at the 20th map, and a vortex: kV, in the plane of colatitude.
fn potential_kv(map: usize, [x, y]: [f64; 2]) -> f64 {
    let cell = |x0: f64, y0: f64, width: f64| (-0.5 * ((x - x0).hypot(y - y0) / width).powi(2)).exp();
    (if map < 20 { 1.0 } else { 1.67 }) * (24.0 * cell(1.0, 12.0, 8.0) - 30.0 * cell(0.0, -12.0, 8.0))
        + 14.0 * cell(-18.0, 0.0, 3.5)
}

/// Equatorward and east, in mV/m.
fn field_mv_m(map: usize, colatitude: f64, hour: f64) -> [f64; 2] {
    let at = |colatitude: f64, hour: f64| {
        potential_kv(
            map,
            [(15.0 * hour).to_radians().cos(), (15.0 * hour).to_radians().sin()].map(|part| colatitude * part),
        )
    };
    let falls = [
        at(colatitude - 0.01, hour) - at(colatitude + 0.01, hour),
        (at(colatitude, hour - 0.01) - at(colatitude, hour + 0.01)) / (15.0 * colatitude.to_radians().sin()),
    ];
    falls.map(|kv| 1e3 * kv / (0.02 * 116.19))
}

#[test]
fn the_network_model_covers_a_known_field_through_radars_errors_and_a_sudden_change() {
    let (scratch, mut random) = (Scratch::new(), rand_pcg::Pcg64::seed_from_u64(1));
    let biases: Vec<[f64; 2]> =
        (0..8).map(|_| [0.0; 2].map(|_: f64| 6.0 * random.sample::<f64, _>(StandardNormal))).collect();
    let mut table = String::from("time,mlat,mlt,azimuth,velocity,velocity_sd,b,station\n");
    for (map, radar) in (0..40).flat_map(|map| (0..240).map(move |vector| (map, vector % 8))) {
        let (colatitude, hour) = (random.random_range(6.0..28.0), 3.0 * radar as f64 + random.random_range(-3.0..3.0));
        let azimuth: f64 = 15.0 * (hour - 3.0 * radar as f64) + random.random_range(-25.0..25.0);
        let ([equatorward, east], (sin, cos)) = (field_mv_m(map, colatitude, hour), azimuth.to_radians().sin_cos());
        let error = biases[radar][0] * (0.2 * colatitude).cos()
            + biases[radar][1] * sin
            + 5.0 * random.sample::<f64, _>(StandardNormal);
        let (time, velocity) = (
            format!("2024-03-20T{:02}:{:02}", map / 30, 2 * map % 60),
            20.0 * (equatorward * sin + east * cos + error),
        );
        writeln!(table, "{time},{},{hour},{azimuth},{velocity},100,50000,r{radar}", 90.0 - colatitude).unwrap();
    }
    scratch.write("drifts.csv", table);
    let results = run(&scratch, "drifts.csv --config recommended --set mlat_deg=[62,84,2] --set mlt_step_h=1");
    let [north, east, north_sd, east_sd, drop] =
        ["e_north", "e_east", "e_north_sd", "e_east_sd", "cross_polar_cap_potential"].map(|name| results.values(name));
    let truth = |at: usize| field_mv_m(at / 288, 28.0 - 2.0 * (at / 24 % 12) as f64, (at % 24) as f64);
    let errors: Vec<(f64, f64)> = (0..north.len())
        .flat_map(|at| [(north[at] + truth(at)[0], north_sd[at]), (east[at] - truth(at)[1], east_sd[at])])
        .collect();
    let (coverage, error, sd) = (
        share(errors.iter().map(|(error, sd)| error.abs() < 1.96 * sd)),
        rms(errors.iter().map(|pair| pair.0)),
        rms(errors.iter().map(|pair| pair.1)),
    );
    println!("coverage {coverage}, error {error}, deviation {sd}, drops {:?}", &drop[12..28]);
    assert!((0.95..0.995).contains(&coverage) && sd < 1.5 * error && error < 3.2, "{coverage} {error} {sd}");
    assert!(drop[23] > 1.4 * drop[16], "the change is followed within eight minutes");
    let vortex = 10 * 288 + 3 * 24 + 12;
    assert!(north[vortex] / -truth(vortex)[0] > 0.5, "the vortex is kept");
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn a_real_radar_left_out_is_predicted_better_by_the_network_model_on_both_back_ends() {
    let scratch = Scratch::with_field_data();
    let mean = |values: Vec<f64>| values.iter().sum::<f64>() / values.len() as f64;
    let [paper, network] = ["paper", "network"].map(|model| {
        let maps = "data/convection/20130316.0600-0630.north.map.bz2 --set mlt_step_h=6 --set folds=2";
        let results = run(&scratch, &format!("{maps} --cross-validate --model {model}"));
        [mean(results.values("rmse_cv_radar")), mean(results.values("coverage_cv_radar"))]
    });
    assert!(network[0] < paper[0] && network[1] >= 0.91, "{paper:?} {network:?}");
    let maps: Vec<Vec<f64>> = scratch
        .backends()
        .iter()
        .map(|backend| {
            run(&scratch, &format!("{CASES}/one_bad_vector/20150301.north.map --model network --backend {backend}"))
                .values("potential")
        })
        .collect();
    assert!(maps[0].iter().zip(&maps[maps.len() - 1]).all(|(a, b)| (a - b).abs() < 0.01));
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn the_network_model_covers_the_radars_left_out_of_a_day_that_it_was_not_fitted_to() {
    let scratch = Scratch::with_field_data();
    let day = crate::convection::records(&scratch, "data/convection/20150301.south.map.bz2");
    scratch.write("south.map", Vec::from_iter(day.into_iter().step_by(30)).concat());
    let results = run(&scratch, "south.map --model network --cross-validate --set mlt_step_h=6 --set folds=2");
    let shares = Vec::from_iter(results.values("coverage_cv_radar").into_iter().filter(|share| !share.is_nan()));
    let coverage = shares.iter().sum::<f64>() / shares.len() as f64;
    assert!(shares.len() >= 20 && (0.955..0.99).contains(&coverage), "{coverage}");
}

/// A table in the layout of RST's, on a cap of 30 degrees: -kV sin(theta) sin(phi), where theta spans the cap and phi is
/// the local time. That has the harmonics of l = 1 and m = -1 and 1 alone.
fn rst_table(peak_kv: f64) -> String {
    let part = -peak_kv / (2.0 * (3.0 / (8.0 * std::f64::consts::PI)).sqrt());
    format!("a made-up pattern\n60\n1 1\n0 0 0 0\n1 -1 0 {part}\n1 0 0 0\n1 1 0 {part}\n")
}

#[test]
fn rst_s_tables_give_the_network_model_its_prior() {
    let scratch = Scratch::new();
    for peak_kv in [10.0, 20.0, 30.0] {
        scratch.write(&format!("tables/ts18/{peak_kv}.spx"), rst_table(peak_kv));
    }
    // One vector far from the cap, so that the map is all but the prior: 0.85 of the tables' mean.
    scratch.write("drifts.csv", "time,mlat,mlt,azimuth,velocity,velocity_sd\n2024-03-20T12:00,35,12,0,0,100\n");
    let command = "convection drifts.csv --model network --set mlat_deg=[75,80,5] --set mlt_step_h=6 -o out";
    scratch.ok(&format!("{command} --rst-tables tables"));
    let ring_kv = scratch.results("out").values("potential");
    for (found_kv, expected_kv) in ring_kv.iter().zip([0.0, -17.0, 0.0, 17.0]) {
        assert!((found_kv - expected_kv).abs() < 0.3, "{ring_kv:?}");
    }

    scratch.run(command).expect(2, &["rst_tables was 3 and is now 0"]);
    scratch.write("tables/ts18/30.spx", rst_table(60.0));
    scratch.run(&format!("{command} --rst-tables tables")).expect(0, &["1 units done"]);
    assert!((scratch.results("out").values("potential")[3] - 25.5).abs() < 0.4);
    scratch.write("tables/ts18/30.spx", "60\n1 1\n0 0 0 0\n");
    scratch.run(&format!("{command} --rst-tables tables")).expect(2, &["30.spx: not a whole table"]);
}
