//! Each export, read back by its format's own rules and held to the result that it was made from.

use std::collections::{BTreeMap, HashMap};

use hdf5_reader::{Datatype, Hdf5File};
use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteOptions};

use crate::radar::dumps::{self, Dumps};
use crate::support::{Results, Scratch};

/// Three steps of 10 s, in `out`.
fn radar_run() -> (Scratch, Results) {
    let scratch = Scratch::new();
    Dumps::new(6).write(&scratch, "in");
    scratch.write("model.csv", dumps::background());
    scratch.ok("isr in -o out --method gated --integrate 10 --background model.csv");
    let results = scratch.results("out");
    (scratch, results)
}

/// The values of each step's gates that have data, which are all that the formats hold.
fn measured(results: &Results, name: &str) -> Vec<f64> {
    let statuses = results.values("status");
    let values = results.values(name).into_iter().cycle().zip(statuses);
    values.filter(|(_, status)| *status != 4.0).map(|(value, _)| value).collect()
}

#[track_caller]
fn assert_same(found: &[f64], expected: &[f64], name: &str) {
    assert!(expected.iter().filter(|value| value.is_finite()).count() > 50, "{name}");
    assert_eq!(format!("{found:?}"), format!("{expected:?}"), "{name}");
}

/// The numeric columns of a table of compounds.
pub fn columns(file: &Hdf5File, table: &str) -> HashMap<String, Vec<f64>> {
    let table = file.dataset(table).unwrap();
    let Datatype::Compound { size, fields } = table.dtype() else { panic!("it is no table") };
    let bytes = table.read_raw_bytes().unwrap();
    let mut columns = HashMap::new();
    for field in fields {
        let cells =
            bytes.chunks(*size as usize).filter_map(|row| row[field.byte_offset as usize..].first_chunk().copied());
        let values = match field.datatype {
            Datatype::FloatingPoint { size: 8, .. } => cells.map(f64::from_le_bytes).collect(),
            Datatype::FixedPoint { size: 8, .. } => cells.map(|cell| i64::from_le_bytes(cell) as f64).collect(),
            _ => continue,
        };
        columns.insert(field.name.clone(), values);
    }
    columns
}

#[test]
fn madrigal_s_table_has_a_row_for_each_gate_with_velocity_away() {
    let (scratch, results) = radar_run();
    scratch.ok("export out --format madrigal -o tools");
    assert_eq!(scratch.list("tools"), ["MAD6400_2021-03-10_beata_10@uhf.hdf5"]);
    let file = Hdf5File::open(scratch.path("tools/MAD6400_2021-03-10_beata_10@uhf.hdf5")).unwrap();
    let table = columns(&file, "Data/Table Layout");
    let pairs = "gdalt altitude, range range, ne ne, dne ne_sd, ti ti, dti ti_sd, tr te_over_ti, dtr te_over_ti_sd, \
        vo velocity, dvo velocity_sd, po+ o_fraction, co collision_frequency, chisq chi2";
    for (column, variable) in pairs.split(", ").map(|pair| pair.split_once(' ').unwrap()) {
        assert_same(&table[column], &measured(&results, variable), column);
    }
    assert!((table["vo"][20] - 100.0).abs() < 10.0, "the plasma recedes");
    let first = |name: &str| table[name][0];
    assert_eq!(["year", "month", "day", "hour", "min"].map(first), [2021.0, 3.0, 10.0, 10.0, 59.0]);
    assert_eq!(["kinst", "kindat", "tfreq", "power", "elm"].map(first), [72.0, 6400.0, 930e6, 1500.0, 90.0]);
    assert!((first("systmp") - dumps::SYSTEM_K).abs() < 1.0);
    for (row, record) in table["recno"].iter().enumerate() {
        assert_eq!(table["ut2_unix"][row], results.values("time")[*record as usize]);
        assert_eq!(table["ut2_unix"][row] - table["ut1_unix"][row], results.values("integration")[*record as usize]);
    }
    let is_error = &columns(&file, "Metadata/Data Parameters")["isError"];
    assert_eq!(Vec::from_iter((0..is_error.len()).filter(|&column| is_error[column] == 1.0)), Vec::from_iter(26..35));
}

/// The matrices of doubles in an uncompressed file of MATLAB's level 5, by column.
fn matrices(bytes: &[u8]) -> HashMap<String, Vec<Vec<f64>>> {
    fn elements(mut bytes: &[u8]) -> Vec<(u32, &[u8])> {
        let mut all = Vec::new();
        while !bytes.is_empty() {
            let [kind, length] = [0, 4].map(|at| u32::from_le_bytes(*bytes[at..].first_chunk().unwrap()));
            all.push((kind, &bytes[8..8 + length as usize]));
            bytes = &bytes[8 + (length as usize).next_multiple_of(8)..];
        }
        all
    }
    assert_eq!(&bytes[124..128], b"\0\x01IM");
    let mut found = HashMap::new();
    for (kind, content) in elements(&bytes[128..]) {
        assert_eq!(kind, 14);
        if let [_, (5, shape), (1, name), (9, values)] = elements(content)[..] {
            let rows = u32::from_le_bytes(*shape.first_chunk().unwrap()) as usize;
            let values = Vec::from_iter(values.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)));
            found.insert(String::from_utf8(name.into()).unwrap(), values.chunks(rows).map(Vec::from).collect());
        }
    }
    found
}

#[test]
fn guisdap_s_files_have_a_step_each_with_velocity_toward() {
    let (scratch, results) = radar_run();
    scratch.ok("export out --format guisdap -o tools");
    let folder = "tools/2021-03-10_beata_10@uhf";
    let new_year_s = 1_609_459_200.0;
    let names = Vec::from_iter(results.values("time").iter().map(|utc_s| format!("{:08}.mat", utc_s - new_year_s)));
    assert_eq!(scratch.list(folder), names);
    let files = Vec::from_iter(names.iter().map(|name| matrices(&scratch.read(&format!("{folder}/{name}")))));
    let all = |name: &str, column: usize| Vec::from_iter(files.iter().flat_map(|file| file[name][column].clone()));
    for (column, variable) in [(0, "ne"), (1, "ti"), (2, "te_over_ti"), (5, "o_fraction")] {
        assert_same(&all("r_param", column), &measured(&results, variable), variable);
        assert_same(&all("r_error", column), &measured(&results, &format!("{variable}_sd")), variable);
    }
    assert_same(&all("r_h", 0), &measured(&results, "altitude"), "r_h");
    let toward_m_s = Vec::from_iter(measured(&results, "velocity").iter().map(|away_m_s| -away_m_s));
    assert_same(&all("r_param", 4), &toward_m_s, "velocity");
    assert_eq!(files[0]["r_time"][..5], [[2021.0; 2], [3.0; 2], [10.0; 2], [10.0; 2], [59.0; 2]]);

    // Other tools get the deviation of Te from those of Ti and Te/Ti, and their correlation.
    let file = &files[1];
    let gate = 30;
    let from_ti = file["r_param"][2][gate] * file["r_error"][1][gate];
    let from_ratio = file["r_param"][1][gate] * file["r_error"][2][gate];
    let variance = from_ti.powi(2) + from_ratio.powi(2) + 2.0 * from_ti * from_ratio * file["r_error"][9][gate];
    let te_sd_k = measured(&results, "te_sd")[files[0]["r_h"][0].len() + gate];
    assert!(file["r_error"][9][gate] < -0.3 && (variance.sqrt() / te_sd_k - 1.0).abs() < 1e-6);
}

#[test]
fn a_grid_has_the_count_median_and_maximum_of_each_cell() {
    let scratch = Scratch::new();
    scratch.ok("simulate roti --stations 3 --hours 2 -o in");
    scratch.ok("roti in -o out");
    scratch.ok("export out --format grid --cell 3 --step 600 --variable roti_vertical -o grid");
    let results = scratch.results("out");
    let [times_s, norths, easts, values] =
        ["time", "ipp_latitude", "ipp_longitude", "roti_vertical"].map(|name| results.values(name));
    let mut cells = BTreeMap::<[i64; 3], Vec<f64>>::new();
    for row in (0..values.len()).filter(|&row| !values[row].is_nan()) {
        let cell = [times_s[row] / 600.0, norths[row] / 3.0, easts[row] / 3.0].map(|index| index.floor() as i64);
        cells.entry(cell).or_default().push(values[row]);
    }
    assert!(cells.len() > 100);
    for name in scratch.list("grid") {
        let grid = scratch.results(&format!("grid/{name}"));
        let [times_s, norths, easts, counts, medians, maxima] =
            ["time", "latitude", "longitude", "count", "roti_median", "roti_max"].map(|name| grid.values(name));
        for (at, &count) in counts.iter().enumerate() {
            let middle = [
                times_s[at / easts.len() / norths.len()] / 600.0,
                norths[at / easts.len() % norths.len()] / 3.0,
                easts[at % easts.len()] / 3.0,
            ];
            let mut own = cells.remove(&middle.map(|index| index.floor() as i64)).unwrap_or_default();
            own.sort_by(f64::total_cmp);
            assert_eq!(count, own.len() as f64);
            match own.last() {
                None => assert!(medians[at].is_nan() && maxima[at].is_nan()),
                Some(&most) => {
                    let median = 0.5 * (own[own.len() / 2] + own[(own.len() - 1) / 2]);
                    assert!(maxima[at] == most && (medians[at] / median - 1.0).abs() < 1e-6);
                }
            }
        }
    }
    assert!(cells.is_empty());

    // The same samples from a second run count once.
    scratch.ok("roti in -o again");
    scratch.ok("export out again --format grid --cell 3 --step 600 --variable roti_vertical -o twice");
    assert!(scratch.results("twice").contents() == scratch.results("grid").contents());
    scratch.ok("plot grid -o grid.png");
}

/// A result with a ROTI of 1.2 TECU/min over Tromsø, for an hour.
pub fn over_tromso(start: &str) -> Vec<u8> {
    let mut file = NcFileBuilder::new();
    file.add_attribute("method", NcAttrValue::Chars("roti".into())).unwrap();
    file.add_attribute("heaviside_format", NcAttrValue::Ints(vec![1])).unwrap();
    let sample = file.add_dimension("sample", 720).unwrap();
    for (name, units, first, step) in [
        ("time", &*format!("seconds since {start}"), 0.0, 5.0),
        ("ipp_latitude", "degrees_north", 69.58, 0.0),
        ("ipp_longitude", "degrees_east", 19.23, 0.0),
        ("roti", "TECU min-1", 1.2, 0.0),
    ] {
        let variable = file.add_variable::<f64>(name, &[sample]).unwrap();
        file.add_variable_attribute(variable, "units", NcAttrValue::Chars(units.into())).unwrap();
        file.write_variable(variable, &Vec::from_iter((0..720).map(|row| first + step * f64::from(row)))).unwrap();
    }
    let mut bytes = Vec::new();
    file.write(&mut bytes, NcWriteOptions::classic()).unwrap();
    bytes
}

#[test]
fn a_polar_map_has_a_station_s_roti_at_its_magnetic_latitude_and_local_time() {
    // There AACGM latitude is about 67.5 at 350 km, and magnetic midnight at about 21:25 UTC.
    let scratch = Scratch::new();
    scratch.write("out/trom.nc", over_tromso("2024-05-06 21:00:00"));
    scratch.ok("export out --format igs-roti -o igs");
    let text = scratch.text("igs/roti1270.24f");
    let lines: Vec<&str> = text.lines().skip_while(|line| *line != "START OF ROTIPOLARMAP").collect();
    assert_eq!((lines[1], lines.len()), ("   2024      5      6", 4 + 20 * 19));
    let mut filled = Vec::new();
    for ring in lines[2..].chunks_exact(19) {
        let values = ring[1..].iter().flat_map(|line| line.as_bytes().chunks(10));
        for (column, value) in
            values.map(|field| str::from_utf8(field).unwrap().trim().parse::<f64>().unwrap()).enumerate()
        {
            if value != 0.0 {
                assert!(ring[0] == "     67.0   1.0 359.0" && (value - 1.2).abs() < 1e-3, "{} {value}", ring[0]);
                filled.push(column);
            }
        }
    }
    // Columns are 8 minutes wide, from midnight.
    assert!((6..=8).contains(&filled.len()) && filled.iter().all(|column| !(12..170).contains(column)), "{filled:?}");
    scratch.ok("plot igs -o polar.png");
}
