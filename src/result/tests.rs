use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::*;
use crate::batch::write_atomically;
use crate::formats::classic::Writer;
use crate::formats::netcdf::Netcdf;
use crate::random::Random;

const ROW: Axis = Axis("row");
const LEVEL: Axis = Axis("level");

const SCHEMA: Schema = Schema {
    method: "sounding",
    title: "Soundings",
    feature_type: Some("profile"),
    variables: VARIABLES,
    time: &TIME,
    identity: Identity {
        attributes: &["site", "mast"],
        tolerance: 0.5,
        witness: Some(Witness { home: "folder", variable: &HEIGHT.declared }),
        key: &[&NAME.declared, &TIME.declared],
        event: Some(&NAME),
        winner: Winner::Greatest(&SAMPLES),
        ..Identity::USUAL
    },
};

variables! {
    TIME: Variable<f64, 1> = Variable::time("time", &[ROW], "launch");
    NAME: Variable<Text, 1> = Variable::new("name", &[ROW], "1", "name");
    ALIAS: Variable<Text, 1> = Variable::new("alias", &[ROW], "1", "alias").optional().or_else(&NAME.declared);
    SAMPLES: Variable<i32, 1> = Variable::new("samples", &[ROW], "1", "samples");
    HEIGHT: Variable<f32, 2> = Variable::new("height", &[ROW, LEVEL], "km", "height").upward().steady().coordinate();
    SHARE: Variable<Packed, 2> = Variable::new("share", &[ROW, LEVEL], "1", "share").in_steps_of(0.01).optional();
    SHARE_SD: Variable<Packed, 2> = SHARE.deviation("share_sd");
}

#[derive(Clone, Copy)]
struct Row {
    name: &'static str,
    time_utc_s: f64,
    samples: i32,
    heights_km: [f32; 2],
}

fn row(time_utc_s: f64, heights_km: [f32; 2]) -> Row {
    Row { name: "Tromsø", time_utc_s, samples: 1, heights_km }
}

fn dataset<'a>(site: &str, rows: &'a [Row]) -> Dataset<'a> {
    let mut data = Dataset::new(&SCHEMA);
    data.axis(ROW, rows.len()).axis(LEVEL, 2).attributes().text("site", site);
    data.put(&TIME, rows.iter().map(|row| row.time_utc_s));
    data.put_texts(&NAME, rows.iter().map(|row| row.name));
    data.put(&SAMPLES, rows.iter().map(|row| row.samples));
    data.put_steady(&HEIGHT, rows.len(), |row| rows[row].heights_km.into_iter());
    data
}

fn saved(folder: &Path, name: &str, data: Dataset) -> PathBuf {
    let path = folder.join(name);
    write_atomically(&path, |sink| data.write(sink)).unwrap();
    std::fs::File::options().write(true).open(&path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    path
}

#[test]
fn a_steady_variable_is_stored_once_and_read_along_all_its_axes() {
    let folder = tempfile::tempdir().unwrap();
    for (last_km, stored_axes) in [(100.0, &["level"][..]), (110.0, &["row", "level"])] {
        let rows = [row(1.0, [100.0, f32::NAN]), row(2.0, [100.0, f32::NAN]), row(3.0, [last_km, f32::NAN])];
        let path = saved(folder.path(), "a.nc", dataset("a", &rows));
        assert_eq!(Netcdf::open(&path).unwrap().dimension_names("height").unwrap(), stored_axes);
        let result = Stored::open(&path, &SCHEMA).unwrap();
        let heights_km = result.read(&HEIGHT).unwrap();
        assert_eq!(heights_km.column(0).to_vec(), [100.0, 100.0, last_km.into()]);
        assert!(heights_km.column(1).iter().all(|km| km.is_nan()));
        let part = result.read_part(&HEIGHT, &[(ROW, 1..3), (LEVEL, 0..1)]).unwrap();
        assert_eq!(part, ndarray::arr2(&[[100.0], [last_km.into()]]));
        assert!(result.row(&HEIGHT, 3).unwrap_err().to_string().contains("a.nc: it has 3 along `row`"));
    }
}

#[test]
fn variables_name_their_coordinates_and_deviations_and_are_unpacked() {
    let folder = tempfile::tempdir().unwrap();
    let rows = [row(1.0, [100.0, 200.0])];
    let mut data = dataset("a", &rows);
    data.put_packed(&SHARE, [[0.256, f32::NAN]].into_iter());
    data.put_packed(&SHARE_SD, [[0.1, -0.256]].into_iter());
    let path = saved(folder.path(), "a.nc", data);
    let file = Netcdf::open(&path).unwrap();
    assert_eq!(file.variable_text("share", "coordinates").unwrap(), "time height");
    assert_eq!(file.variable_text("samples", "coordinates").unwrap(), "time");
    assert_eq!(file.variable_text("share", "ancillary_variables").unwrap(), "share_sd");
    assert_eq!(file.variable_text("height", "positive").unwrap(), "up");
    let result = Stored::open(&path, &SCHEMA).unwrap();
    let shares = result.row(&SHARE, 0).unwrap();
    assert!((shares[0] - 0.26).abs() < 1e-6 && shares[1].is_nan());
    assert!((result.row(&SHARE_SD, 0).unwrap()[1] + 0.26).abs() < 1e-6);
}

#[test]
fn what_a_result_lacks_is_nan_or_its_stand_in() {
    let folder = tempfile::tempdir().unwrap();
    let result = Stored::open(&saved(folder.path(), "a.nc", dataset("a", &[row(1.0, [1.0; 2])])), &SCHEMA).unwrap();
    let shares = result.read(&SHARE).unwrap();
    assert!(shares.dim() == (1, 2) && shares.iter().all(|share| share.is_nan()));
    assert_eq!(result.texts(&ALIAS).unwrap(), ["Tromsø"]);
}

#[test]
fn a_result_that_departs_from_its_schema_is_neither_written_nor_read() {
    const STRANGER: Variable<i32, 1> = Variable::new("stranger", &[ROW], "1", "");
    let refusal = |data: Dataset| data.write(&mut std::io::Cursor::new(Vec::new())).unwrap_err().to_string();
    let rows = [row(1.0, [1.0; 2])];
    assert_eq!(refusal(Dataset::new(&SCHEMA)), "`time` has no values");
    for (variable, cause) in [(&STRANGER, "`stranger` is not in the schema"), (&SAMPLES, "`samples` has values twice")]
    {
        let mut data = dataset("a", &rows);
        data.put(variable, [1]);
        assert_eq!(refusal(data), cause);
    }

    let opened = |method: &str, format: i32| {
        let mut file = Writer::default();
        file.dimension("row", 2)
            .dimension("level", 2)
            .attributes
            .text("method", method)
            .number("heaviside_format", format);
        file.variable("height", &["level", "row"], "km", "", [1.0_f32; 4]);
        Stored::new(Netcdf::from_bytes(file.into_original_format().unwrap()).unwrap(), &SCHEMA)
    };
    let cause =
        |method, format| opened(method, format).and_then(|result| result.read(&HEIGHT)).unwrap_err().to_string();
    assert_eq!(cause("sounding", 1), "`height` is not by row, level");
    assert_eq!(cause("isr", 1), "it is a result of `isr`, not of `sounding`");
    assert!(cause("sounding", FORMAT_VERSION + 1).contains("later release"));
    assert!(opened("sounding", 1).unwrap().read(&SAMPLES).unwrap_err().to_string().contains("`samples` is missing"));
}

#[test]
fn a_join_keeps_the_best_copy_of_each_row_of_random_results() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..30 {
        let mut random = Random::new(seed, 0);
        let mut below = |count: usize| random.uniform(0.0, count as f64) as usize;
        let mut paths = Vec::new();
        // By site, name and time: the samples, result and row of the best copy so far.
        let mut best = BTreeMap::new();
        for index in 0..1 + below(6) {
            let site = ["a", "b"][below(2)];
            let first_s = below(12);
            let mut rows = Vec::new();
            for time_s in first_s..=first_s + below(6) {
                let new = Row { name: ["x", "y"][below(2)], samples: below(3) as i32, ..row(time_s as f64, [1.0; 2]) };
                let held = best.entry((site, new.name, time_s)).or_insert((-1, 0, 0));
                if new.samples > held.0 {
                    *held = (new.samples, index, rows.len());
                }
                rows.push(new);
            }
            paths.push(saved(folder.path(), &format!("{index}.nc"), dataset(site, &rows)));
        }
        let mut expected: Vec<(usize, usize, i32)> =
            best.values().map(|&(samples, index, row)| (index, row, samples)).collect();
        expected.sort();

        let join = Join::new(&SCHEMA, &paths);
        let mut kept = Vec::new();
        for (index, part) in join.parts().map(Result::unwrap).enumerate() {
            let samples = part.column(&SAMPLES).unwrap();
            kept.extend(part.rows.iter().zip(samples).map(|(&row, samples)| (index, row, samples as i32)));
        }
        assert_eq!(kept, expected, "seed {seed}");
        assert_eq!(join.values(&HEIGHT).unwrap().len(), 2 * expected.len());
    }
}

#[test]
fn a_result_that_cannot_be_read_costs_no_other_a_row() {
    let folder = tempfile::tempdir().unwrap();
    let rows = [row(1.0, [1.0; 2]), row(2.0, [1.0; 2])];
    let paths = ["cut.nc", "whole.nc"].map(|name| saved(folder.path(), name, dataset("a", &rows)));
    let bytes = std::fs::read(&paths[0]).unwrap();
    std::fs::write(&paths[0], &bytes[..bytes.len() - 8]).unwrap();
    let parts: Vec<_> = Join::new(&SCHEMA, &paths).parts().collect();
    assert!(parts[0].as_ref().is_err_and(|error| error.to_string().contains("cut.nc: cut off")));
    assert_eq!(parts[1].as_ref().unwrap().rows, [0, 1]);
}

#[test]
fn what_one_result_does_not_state_does_not_part_it_from_another() {
    let folder = tempfile::tempdir().unwrap();
    let rows = [row(1.0, [1.0; 2])];
    let count = |masts: [Option<&str>; 2]| {
        let paths = [0, 1].map(|index| {
            let mut data = dataset("a", &rows);
            masts[index].inspect(|mast| _ = data.attributes().text("mast", mast));
            saved(folder.path(), &format!("{index}.nc"), data)
        });
        Join::new(&SCHEMA, &paths).values(&TIME).unwrap().len()
    };
    assert_eq!([[None, Some("x")], [Some("x"), Some("x")], [Some("x"), Some("y")]].map(count), [1, 1, 2]);
}

#[test]
fn results_from_two_places_are_of_one_thing_unless_a_number_or_the_witness_parts_them() {
    let folder = tempfile::tempdir().unwrap();
    let joined = |mast: f64, home: &str, height_km: f32| {
        let rows = [row(1.0, [1.0; 2]), row(1.0, [1.0, height_km])];
        let paths = [(0, 10.0, "here"), (1, mast, home)].map(|(index, mast, home)| {
            let mut data = dataset("a", &rows[index..=index]);
            data.attributes().number("mast", mast).text("folder", home);
            saved(folder.path(), &format!("{index}.nc"), data)
        });
        let join = Join::new(&SCHEMA, &paths);
        (join.values(&TIME).unwrap().len(), join.things())
    };
    assert_eq!(joined(10.4, "here", 2.0), (1, vec![0, 0]));
    assert_eq!(joined(10.6, "here", 1.0), (2, vec![0, 1]));
    assert_eq!(joined(10.0, "there", 1.0), (1, vec![0, 0]));
    assert_eq!(joined(10.0, "there", 2.0), (2, vec![0, 1]));
}

#[test]
fn results_have_every_row_of_another_only_if_they_are_of_its_thing() {
    let folder = tempfile::tempdir().unwrap();
    let rows = [1.0, 2.0, 3.0].map(|utc_s| row(utc_s, [1.0; 2]));
    let save = |name: &str, site, rows| saved(folder.path(), name, dataset(site, rows));
    let old = [save("old.nc", "a", &rows[..2])];
    let [first, rest, other] =
        [save("first.nc", "a", &rows[..1]), save("rest.nc", "a", &rows[1..]), save("other.nc", "b", &rows)];
    assert!(!has_every_row(&SCHEMA, &[rest.clone(), other], &old).unwrap());
    assert!(has_every_row(&SCHEMA, &[first, rest], &old).unwrap());
}

#[test]
fn a_span_is_within_others_that_leave_no_gap() {
    let span = |(first_utc_s, last_utc_s)| Span { first_utc_s, last_utc_s };
    let is_within = |own, others: &[(f64, f64)]| span(own).is_within(others.iter().copied().map(span));
    assert!(is_within((1.0, 5.0), &[(3.0, 9.0), (0.0, 3.0)]) && is_within((1.0, 1.0), &[(1.0, 2.0)]));
    assert!(!is_within((1.0, 5.0), &[(3.5, 9.0), (0.0, 3.0)]) && !is_within((1.0, 1.0), &[(2.0, 3.0)]));
}

#[test]
fn a_former_result_gives_only_the_events_that_no_other_has() {
    let folder = tempfile::tempdir().unwrap();
    let at = |time_utc_s, samples| Row { samples, ..row(time_utc_s, [1.0; 2]) };
    let old = [at(0.0, 9), at(1000.0, 9), at(2000.0, 9), Row { name: "Kiruna", ..at(0.0, 9) }];
    let new = saved(folder.path(), "b.nc", dataset("a", &[at(0.0, 5), at(1010.0, 5)]));
    for (name, samples) in [("a_1-former.nc", &[9.0, 9.0, 5.0, 5.0][..]), ("a-former.nc", &[9.0, 9.0, 9.0, 9.0, 5.0])] {
        let paths = [saved(folder.path(), name, dataset("a", &old)), new.clone()];
        assert_eq!(Join::new(&SCHEMA, &paths).values(&SAMPLES).unwrap(), samples);
    }
}
