use std::io::Read;

use rand::{Rng, SeedableRng};

use crate::support::{Scratch, share};

const DATA: &str = "data/convection";

/// The records of a DMAP file.
pub fn records(scratch: &Scratch, name: &str) -> Vec<Vec<u8>> {
    let (mut bytes, mut records) = (scratch.read(name), Vec::new());
    if name.ends_with("bz2") {
        let packed = std::mem::take(&mut bytes);
        bzip2::read::MultiBzDecoder::new(packed.as_slice()).read_to_end(&mut bytes).unwrap();
    }
    let mut rest = bytes.as_slice();
    while !rest.is_empty() {
        records.push(rest.split_off(..u32::from_le_bytes(rest[4..8].try_into().unwrap()) as usize).unwrap().to_vec());
    }
    records
}

fn mean(values: Vec<f64>) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// In kV, positive at dawn.
fn potential(colatitude_deg: f64, hour: f64) -> f64 {
    4.0 * colatitude_deg * (-(colatitude_deg / 18.0).powi(2)).exp() * (15.0 * hour).to_radians().sin()
}

/// E x B / B^2 toward north and east, worked out here from the vectors alone. B points down in the north.
fn drift(mlat: f64, hour: f64) -> [f64; 2] {
    let at = |mlat: f64, hour: f64| 1e3 * potential(90.0 - mlat.abs(), hour);
    let metres = 6657e3 * std::f64::consts::PI / 180.0;
    let e_north = (at(mlat - 1e-3, hour) - at(mlat + 1e-3, hour)) / (2e-3 * metres);
    let e_east = (at(mlat, hour - 1e-3) - at(mlat, hour + 1e-3)) / (2e-3 * 15.0 * metres * mlat.to_radians().cos());
    let b_up = -5e-5 * mlat.signum();
    [-e_east / b_up, e_north / b_up]
}

#[test]
fn a_known_potential_is_recovered_in_both_hemispheres_on_both_back_ends() {
    let scratch = Scratch::new();
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let row = |i: u32| {
        let (mlat, hour, azimuth) = (
            (48.0 + 41.5 * random.random::<f64>()) * if i.is_multiple_of(2) { 1.0 } else { -1.0 },
            24.0 * random.random::<f64>(),
            360.0 * random.random::<f64>(),
        );
        let [north, east] = drift(mlat, hour);
        format!(
            "2020-01-01T10:00:00Z,{mlat},{hour},{azimuth},{},30,50000\n",
            north * azimuth.to_radians().cos() + east * azimuth.to_radians().sin()
        )
    };
    scratch.write(
        "drifts.csv",
        format!("time,mlat,mlt,azimuth,velocity,velocity_sd,b\n{}", (0..2400).map(row).collect::<String>()),
    );
    let grid = |sign: f64| (0..41 * 48).map(move |i| (sign * f64::from(50 + i / 48), 0.5 * f64::from(i % 48)));
    let half: String = grid(1.0)
        .chain(grid(-1.0))
        .map(|(mlat, hour)| format!("{mlat},{hour},{}\n", 0.5 * potential(90.0 - mlat.abs(), hour)))
        .collect();
    scratch.write("half.csv", format!("mlat,mlt,potential\n{half}"));
    let runs = scratch
        .backends()
        .into_iter()
        .map(|backend| format!("--backend {backend}"))
        .chain(["--background half.csv".into()]);
    for flags in runs {
        scratch.ok(&format!("convection drifts.csv -o out --force {flags}"));
        assert_eq!(scratch.list("out"), ["20200101.north.nc", "20200101.south.nc"]);
        for name in scratch.list("out") {
            let results = scratch.results(&format!("out/{name}"));
            let [mlat, mlt, ours, v_north, v_east] =
                ["mlat", "mlt", "potential", "v_north", "v_east"].map(|name| results.values(name));
            let place = |point: usize| (mlat[point / 96], mlt[point % 96]);
            assert_eq!(mlat[0], if name.contains("north") { 50.0 } else { -50.0 });
            // Drifts fix only gradients. The true mean is zero.
            let level = mean(ours.clone());
            let error =
                |point: usize| (ours[point] - level - potential(90.0 - place(point).0.abs(), place(point).1)).abs();
            let rms_kv = mean((0..ours.len()).map(|point| error(point).powi(2)).collect()).sqrt();
            assert!(rms_kv < 0.62, "{name} {flags}: {rms_kv} kV is over 1 % of the drop across the polar cap");
            let (b_up_mt, [e_north, e_east]) =
                (-0.05 * mlat[0].signum(), ["e_north", "e_east"].map(|name| results.values(name)));
            let agrees = |point: usize| {
                let [north, east] = drift(place(point).0, place(point).1);
                (e_north[point] - b_up_mt * east).hypot(e_east[point] + b_up_mt * north)
                    < 1.5 + 0.1 * 0.05 * north.hypot(east)
            };
            assert!(share((0..ours.len()).map(agrees)) > 0.98, "{name} {flags}");
            // The result's drift has IGRF's field, which falls to half of 50,000 nT near the South Atlantic.
            for point in (0..ours.len()).filter(|&point| e_north[point].abs().min(e_east[point].abs()) > 0.1) {
                let fields_mt = [e_north[point] / v_east[point], -e_east[point] / v_north[point]];
                assert!(fields_mt.iter().all(|mt| (0.4..1.25).contains(&(mt / b_up_mt))), "{name} {flags}");
            }
            let scale = results.values("background_scale")[0];
            assert!(if flags.contains("half") { (scale - 2.0).abs() < 0.02 } else { scale.is_nan() });
        }
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn on_a_real_day_finer_lattices_fit_better_in_and_out_of_sample() {
    let scratch = Scratch::with_field_data();
    scratch.write(
        "day.map",
        records(&scratch, &format!("{DATA}/20150301.north.map.bz2"))
            .into_iter()
            .skip(15)
            .step_by(30)
            .collect::<Vec<_>>()
            .concat(),
    );
    let errors = |flags: &str| {
        scratch.ok(&format!("convection day.map -o out --force --cross-validate {flags}"));
        ["rmse", "rmse_cv", "rmse_background", "rmse_background_cv"]
            .map(|name| mean(scratch.results("out").values(name)))
    };
    let [coarse, middle, fine, default, shf] =
        ["--lattice 8", "--lattice 5", "--lattice 2", "", "--background shf"].map(errors);
    assert!((0..2).all(|k| coarse[k] > middle[k] && middle[k] > fine[k]));
    assert!(default[0] <= 5.3 && default[1] <= 6.4, "{default:?}");
    assert!(
        (shf[2] - 6.2).abs() < 0.05 && (shf[3] - 7.0).abs() < 0.15,
        "the harmonic fit must not have seen what is left out: {shf:?}"
    );
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn every_real_file_opens_and_sources_are_counted_once() {
    let scratch = Scratch::with_field_data();
    scratch.write("quick.toml", "lattice = 20\nmlat_deg = [60, 80, 10]\nmlt_step_h = 6");
    scratch.ok(&format!("convection {DATA} -o all --config quick.toml"));
    assert_eq!(
        scratch.list("all"),
        [
            "20110214.north.nc",
            "20130316.north.nc",
            "20150301.north.nc",
            "20150301.south.nc",
            "20160314.north.nc",
            "20210205.north.nc",
            "20221007.north.nc"
        ]
    );
    for (day, alone) in [
        ("20130316.north", "20130316.0600-0630.north.grd"),
        ("20150301.south", "20150301.south.map.bz2"),
        ("20110214.north", "dmapcrate_test.map"),
    ] {
        scratch.ok(&format!("convection {DATA}/{alone} -o alone --config quick.toml"));
        assert_eq!(
            scratch.results(&format!("all/{day}.nc")).values("n_vectors"),
            scratch.results(&format!("alone/{day}.nc")).values("n_vectors"),
            "{day}"
        );
    }
    scratch.ok(&format!("convection {DATA}/gridnc -o radars --config quick.toml"));
    assert!(scratch.results("radars").values("time").iter().all(|time| time % 120.0 == 60.0));
    scratch
        .run(&format!("convection {DATA}/pfisr/20150126.001_vvelsalt_5min.h5 -o none"))
        .expect(1, &["not a SuperDARN"]);
}

#[test]
fn a_bad_record_is_named_and_the_others_are_mapped() {
    let scratch = Scratch::new();
    scratch.ok("simulate convection --maps 6 --vectors 40 --south -o sim");
    let mut records = records(&scratch, "sim/simulated.south.grd");
    let field = |record: &[u8]| record.windows(11).position(|name| name == b"vector.mlat").unwrap();
    let at = field(&records[1]);
    records[1][at + 21..][..4].copy_from_slice(&90.5_f32.to_le_bytes());
    records[2].truncate(300);
    // An empty record has no vector fields at all.
    records[4].truncate(at);
    records[4][4..8].copy_from_slice(&(at as u32).to_le_bytes());
    records[4][12..16].fill(0);
    records[5].truncate(500);
    scratch.write("in/day.grd", records.concat());
    scratch.write("in/empty.map", "");
    for _ in 0..2 {
        scratch
            .run("convection in -o out")
            .expect(1, &["record 3: damaged", "record 6: cut off", "empty.map: the file is empty"]);
        assert_eq!(scratch.results("out/20240320.south.nc").values("status"), [0.0, 0.0, 0.0, 1.0]);
    }
}

#[test]
fn a_table_joins_the_grid_of_its_time() {
    let scratch = Scratch::new();
    scratch.ok("simulate convection --maps 2 --vectors 300 -o in");
    scratch.ok("simulate convection --maps 3 --vectors 200 --format csv --seed 2 -o in");
    scratch.ok("convection in -o out");
    assert_eq!(scratch.results("out").values("n_vectors"), [500.0, 500.0, 200.0]);
    assert!(scratch.results("out").values("rmse").iter().all(|&rmse| rmse < 5.5), "the noise is about 5 mV/m");
}

#[test]
fn doubtful_input_is_pointed_out() {
    let scratch = Scratch::new();
    let rows: String = (0..20)
        .map(|i| format!("2024-03-20T00:00:{i:02}Z,70,{i},90,{},50\n", if i == 3 { -9999 } else { 200 }))
        .collect();
    scratch.write("track.csv", format!("time,mlat,mlt,azimuth,velocity,velocity_sd\n{rows}"));
    let old: String = (0..40).map(|i| format!("2001-01-01,{},{},1\n", 50 + 8 * (i / 8), 3 * (i % 8))).collect();
    scratch.write("old.csv", format!("time,mlat,mlt,potential\n{old}"));
    scratch
        .run("convection track.csv -o out --background old.csv")
        .expect(1, &["line 5: the velocity -9999 is a fill value", "19 of 19 maps", "over a day from the data's"]);
    scratch.ok("simulate convection --maps 1 --vectors 30 -o in");
    scratch
        .run("convection in -o out --background old.csv")
        .expect(0, &["stands beside", "track.csv, which is not among"]);
    scratch.run("plot out -o a.png --time 2015-03-01T12:00").expect(2, &["the nearest is at 2024-03-20"]);
}
