//! Every format, cut and corrupted at random: each run must end by itself, without a panic, under caps on memory and
//! processor time, and what it calls good must be possible. `HEAVISIDE_DAMAGE_CASES` sets the number of cases a format.
#![cfg(target_os = "linux")]

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::support::{Results, Scratch, outcome};

const CAPS: &str = "ulimit -v 2000000 -t 60";
const QUICK_MAPS: &str = "lattice = 10\nmlat_deg = [60, 80, 10]\nmlt_step_h = 6";

fn damage(bytes: &mut Vec<u8>, random: &mut Pcg64) {
    // Headers matter most, so half of the places are near the start.
    let reach = if random.random() { bytes.len() } else { bytes.len().min(3000) };
    let at = random.random_range(0..reach);
    let end = bytes.len().min(at + random.random_range(1..200));
    let is_digit = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
    match random.random_range(0..8) {
        0 => bytes.truncate(at + 1),
        1 => bytes[at] ^= 1 << random.random_range(0..8),
        2 => random.fill(&mut bytes[at..end]),
        3 => _ = bytes.splice(at..end, *b"\n"),
        4 => _ = bytes.splice(at..at, bytes[at..end].to_vec()),
        5 => {
            let word =
                [0, 1, 0xffff, 0x00ff_ffff, 0x7fff_ffff, 0x7fc0_0000, 0x7f7f_ffff, u32::MAX].choose(random).unwrap();
            let word = if random.random() { word.to_le_bytes() } else { word.to_be_bytes() };
            bytes[at / 4 * 4..].iter_mut().zip(word).for_each(|(byte, new)| *byte = new);
        }
        // A number becomes an extreme one, in its own columns or not.
        kind => {
            let start = at + bytes[at..].iter().position(is_digit).unwrap_or(0);
            let width = bytes[start..].iter().take_while(|byte| is_digit(byte)).count();
            let number =
                ["0", "-1", "9e99", "1e300", "1e-300", "nan", "inf", "99999999999999999999"].choose(random).unwrap();
            let number = if kind == 6 { format!("{number:>width$.width$}") } else { number.to_string() };
            bytes.splice(start..start + width, number.bytes());
        }
    }
}

/// A value that a result calls good, though it is out of all reason.
fn impossible_value(results: &Results) -> Option<String> {
    let (flags, ranges): (&str, &[(&str, f64, f64)]) = match results.text("method").as_str() {
        "occultation" => ("quality", &[("nmf2", 1e6, 1e14), ("nmf2_sd", 1.0, 1e14), ("hmf2", 50.0, 2000.0)]),
        "isr" => ("status", &[("ne", 1e6, 1e15), ("ne_sd", 0.0, 1e15), ("ti", 1.0, 1e5), ("velocity", -1e5, 1e5)]),
        "convection" => ("status", &[("cross_polar_cap_potential", 0.0, 1e4), ("rmse", 0.0, 1e3)]),
        _ => ("flags", &[("time", 0.0, 5e9), ("stec", -1e12, 1e12)]),
    };
    let flags = results.values(flags);
    ranges.iter().find_map(|&(name, least, most)| {
        let mut good = results.values(name).into_iter().zip(&flags).filter(|(_, flag)| **flag == 0.0);
        good.find(|(value, _)| !(least..=most).contains(value))
            .map(|(value, _)| format!("a good `{name}` is {value:e}"))
    })
}

/// Runs `command` with damaged copies of `whole`, which are named `bad`.
fn survives(scratch: &Scratch, format: &str, whole: &[u8], command: &str) {
    let run = |bytes: &[u8]| {
        scratch.write("bad", bytes);
        _ = std::fs::remove_dir_all(scratch.path("out"));
        let rest = if command.starts_with("plot") { "-o out/a.png" } else { "-o out --backend cpu --threads 1" };
        outcome(&mut scratch.limited(CAPS, &format!("{command} {rest}")))
    };
    assert!(run(whole).code < 2 && !scratch.list("out").is_empty(), "{format} must be readable to begin with");
    let results = || (!command.starts_with("plot") && !scratch.list("out").is_empty()).then(|| scratch.results("out"));
    // Damage to a file with a checksum is either noticed or harmless.
    let has_checksum = whole.starts_with(b"\x1f\x8b") || whole.starts_with(b"BZh");
    let sound = results().filter(|_| has_checksum).map(|results| results.contents());
    let cases = std::env::var("HEAVISIDE_DAMAGE_CASES").map_or(25, |cases| cases.parse().unwrap());
    let fault = |seed: u64| {
        let (mut bytes, mut random) = (whole.to_vec(), Pcg64::seed_from_u64(seed + whole.len() as u64));
        (0..=seed % 3).for_each(|_| damage(&mut bytes, &mut random));
        let ended = run(&bytes);
        let is_clean = (0..=2).contains(&ended.code) && !ended.stderr.contains("internal error");
        let is_named = ended.code != 1 || ended.stderr.contains("bad") || ended.stderr.contains("in/");
        let is_misread = ended.code == 0 && sound.is_some() && results().map(|results| results.contents()) != sound;
        let fault = if !is_clean || !is_named || is_misread {
            format!("status {}: {:.300}", ended.code, ended.stderr)
        } else {
            impossible_value(&results()?)?
        };
        Some(format!("{format}, seed {seed}: {fault}"))
    };
    let faults: Vec<String> = (0..cases).filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn occultation_files_archives_tables_and_settings() {
    let scratch = Scratch::new();
    let mut simulated = String::new();
    for format in ["csv", "podtc2", "ionphs", "ionprf"] {
        scratch.ok(&format!("simulate occultation --count 2 --format {format} -o {format}"));
        simulated = format!("{format}/{}", scratch.list(format).iter().find(|name| !name.contains("truth")).unwrap());
        let file = if format == "csv" { scratch.read(&simulated) } else { scratch.members(&simulated).remove(0).1 };
        survives(&scratch, format, &file, "occultation bad");
    }
    survives(&scratch, "tar.gz", &scratch.read(&simulated), "occultation bad");
    survives(&scratch, "tar", &scratch.inflated(&simulated), "occultation bad");
    survives(
        &scratch,
        "settings",
        include_bytes!("../../configs/occultation-paper.toml"),
        "occultation ionprf --config bad",
    );
}

#[test]
fn lag_profiles_and_their_settings() {
    let scratch = Scratch::new();
    scratch.ok("simulate isr --steps 4 --gates 8 -o in");
    let file = scratch.read(&format!("in/{}", scratch.list("in")[0]));
    for method in ["bafim", "joint", "gated"] {
        survives(&scratch, "lag profiles", &file, &format!("isr bad --method {method}"));
    }
    survives(&scratch, "settings", include_bytes!("../../configs/isr-composition.toml"), "isr in --config bad");
    let table = "altitude,ne,ti,te,o_fraction,collision_frequency\n70,1e9,200,200,0,1e5\n200,2e11,800,1300,0.6,5\n900,1e10,2000,3000,1,0.01\n";
    survives(&scratch, "background", table.as_bytes(), "isr in --background bad");
}

#[test]
fn grids_drift_tables_and_potential_tables() {
    let scratch = Scratch::new();
    scratch.write("quick.toml", QUICK_MAPS);
    for format in ["grid", "csv"] {
        scratch.ok(&format!("simulate convection --maps 2 --vectors 30 --format {format} -o {format}"));
        let name = scratch.list(format).into_iter().find(|name| !name.contains("truth")).unwrap();
        survives(&scratch, format, &scratch.read(&format!("{format}/{name}")), "convection bad --config quick.toml");
    }
    let rows: String = (0..40).map(|i| format!("{},{},{}\n", 50 + 8 * (i / 8), 3 * (i % 8), i % 5)).collect();
    let command = "convection grid --config quick.toml --background bad";
    survives(&scratch, "potential", format!("mlat,mlt,potential\n{rows}").as_bytes(), command);
}

#[test]
fn rinex_3_and_tec_tables() {
    let scratch = Scratch::new();
    scratch.ok("simulate roti --stations 1 --hours 0.2 -o in");
    survives(&scratch, "observations", &scratch.inflated("in/S000_GO.rnx.gz"), "roti bad in/SIMULATED_GN.rnx");
    survives(&scratch, "navigation", &scratch.read("in/SIMULATED_GN.rnx"), "roti bad in/S000_GO.rnx.gz");
    let rows: String = (0..40).map(|i| format!("2024-01-10T00:{i:02}:00Z,G07,{}.5,45\n", i % 3)).collect();
    survives(&scratch, "table", format!("time,satellite,tec,elevation\n{rows}").as_bytes(), "roti bad");
}

#[test]
fn results_that_are_plotted() {
    let scratch = Scratch::new();
    scratch.write("convection.toml", QUICK_MAPS);
    for (method, size) in [
        ("occultation", "--count 2"),
        ("isr", "--steps 4 --gates 8"),
        ("convection", "--maps 1 --vectors 30"),
        ("roti", "--stations 1 --hours 0.2"),
    ] {
        scratch.ok(&format!("simulate {method} {size} -o {method}"));
        scratch.ok(&format!(
            "{method} {method} -o {method}/results {}",
            if method == "convection" { "--config convection.toml" } else { "" }
        ));
        let name = scratch.list(&format!("{method}/results")).remove(0);
        survives(&scratch, method, &scratch.read(&format!("{method}/results/{name}")), "plot bad");
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_gnss_formats() {
    let scratch = Scratch::with_field_data();
    let start =
        |name: &str| scratch.inflated(&format!("data/roti/{name}")).into_iter().take(60_000).collect::<Vec<u8>>();
    let station = "KMS300DNK_R_20221591000_01H_30S_MO.crx";
    for name in [
        station,
        "rovn0010.21o",
        "zegv0010.21d",
        "ab430140.18o.zip",
        "ac660270.18o.Z",
        "KNMI283M.17_.ismr",
        "gps-tec-output.Cmn",
    ] {
        survives(&scratch, name, &start(name), "roti bad");
    }
    for name in [
        "KMS300DNK_R_20221591000_01H_MN.rnx.gz",
        "cbw10010.21n.gz",
        "dlf10010.21g",
        "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
    ] {
        survives(&scratch, name, &start(name), &format!("roti bad data/roti/{station} data/roti/zegv0010.21d"));
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_ionex_maps() {
    let scratch = Scratch::with_field_data();
    scratch.ok("simulate occultation --count 3 -o in");
    let map = String::from_utf8(scratch.inflated("data/ionex/CKMG0020.22I.gz")).unwrap();
    let map =
        map.replace("  2022     1     2", "  2024     3    20").replace("  2022     1     3", "  2024     3    21");
    survives(&scratch, "IONEX", map.as_bytes(), "occultation in bad --aid ionex");
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_superdarn_formats() {
    let scratch = Scratch::with_field_data();
    scratch.write("quick.toml", QUICK_MAPS);
    let file = |name: &str| scratch.read(&format!("data/convection/{name}"));
    for name in [
        "dmapcrate_test.map",
        "dmapcrate_test.grid.bz2",
        "20130316.0600-0602.north.grd",
        "20130316.0600-0602.north.grdx",
        "gridnc/20150301.sys.v3.0.grid.nc",
    ] {
        survives(&scratch, name, &file(name), "convection bad --config quick.toml");
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn real_eiscat_formats() {
    let scratch = Scratch::with_field_data();
    let dump = scratch.inflated("data/isr/esr_taro_2016-10-06/24147534.mat.bz2");
    scratch.write("in/24147534.mat", &dump);
    survives(&scratch, "dump", &dump, "isr bad");
    survives(&scratch, "experiment", include_bytes!("../../configs/experiment-taro.toml"), "isr in --experiment bad");
    let level_5 = scratch.inflated("cases/isr/mat5/dumps/24147732.mat.bz2");
    survives(&scratch, "MATLAB 5", &level_5, "isr bad");
    let portal = "cases/isr/level2-hdf5/taro_any_1.00_CP@32m";
    survives(
        &scratch,
        "level 2",
        &scratch.read(&format!("{portal}/{}", scratch.list(portal)[0])),
        "isr bad --integrate 60",
    );
    for name in ["taroLinit.mat", "taroLinit_v73_mock.mat"] {
        survives(&scratch, name, &scratch.read(&format!("data/isr/init/{name}")), "isr in --experiment bad");
    }
    survives(&scratch, "netCDF-4", &scratch.read("data/isr/simulated_aurora.nc"), "isr bad --integrate 600");
}

#[test]
fn dumps_and_netcdf_4() {
    let scratch = Scratch::new();
    crate::radar::dumps::Dumps::new(1).write(&scratch, "in");
    survives(&scratch, "dump", &scratch.read(&format!("in/{}", scratch.list("in")[0])), "isr bad");
    let file = crate::radar::scenes::NIGHT.with_steps(4).stored_as(crate::radar::scenes::Storage::Deflated);
    survives(&scratch, "netCDF-4", &file, "isr bad");
}

#[test]
fn a_small_file_that_would_fill_the_memory_fails_alone() {
    use std::io::Write;
    let tagged = |kind: u32, content: &[u8]| {
        let padding = vec![0; content.len().next_multiple_of(8) - content.len()];
        [&kind.to_le_bytes(), &(content.len() as u32).to_le_bytes(), content, &padding].concat()
    };
    let words = |words: [u32; 2]| words.map(u32::to_le_bytes).concat();
    // A matrix of doubles that is stored as bytes, and compressed.
    let parts = [(6, words([6, 0])), (5, words([60_000_000, 1])), (1, b"d_data".into()), (2, vec![0; 60_000_000])];
    let mut packer = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(&tagged(14, &parts.map(|(kind, content)| tagged(kind, &content)).concat())).unwrap();
    let packed = packer.finish().unwrap();
    let element = [&15_u32.to_le_bytes(), &(packed.len() as u32).to_le_bytes(), &packed[..]].concat();
    let scratch = Scratch::new();
    scratch
        .write("in/a/14205600.mat", [format!("{:124}\0\x01IM", "MATLAB 5.0").as_bytes(), &element.repeat(8)].concat());
    crate::radar::dumps::Dumps::new(2).write(&scratch, "in/b");
    outcome(&mut scratch.limited(CAPS, "isr in -o out --threads 1 --backend cpu"))
        .expect(1, &["14205600.mat: it has more than the limit", "1 units done"]);

    // Thirty million bad rows.
    let table = crate::pieces::tec("A", "G01", 0..20, 0.1) + &"x\n".repeat(30_000_000);
    scratch.pack("bad.tar.gz", &[("tec.csv".into(), table.into())]);
    outcome(&mut scratch.limited(CAPS, "roti bad.tar.gz -o roti --threads 1"))
        .expect(1, &["line 22: ", "1 units done"]);
}
