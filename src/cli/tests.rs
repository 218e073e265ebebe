//! Holds to the registry what cannot be made from it: the manual, the Python package and the released results.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::registry::views;
use crate::entry::Kind;
use crate::formats::netcdf::Netcdf;
use crate::result::{Declaration, Schema, TIME_UNITS, Winner};

fn schemas() -> impl Iterator<Item = &'static Schema> {
    views().filter_map(|view| if let Kind::Result(schema) = view.kind { Some(schema) } else { None })
}

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn files_in(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == ending)).collect()
}

/// A variable's units and axes as the manual writes them. An axis that it may be stored without is in brackets.
fn cells_of(variable: &Declaration) -> [String; 2] {
    let mut axes: Vec<String> = variable.axes.iter().map(|axis| axis.0.into()).collect();
    if variable.may_be_steady {
        axes[0] = format!("({})", axes[0]);
    }
    let units = match variable.units {
        TIME_UNITS => "UTC",
        "1" => "",
        other => other,
    };
    [units.into(), axes.join(", ")]
}

/// The names in a table's first cell. One that begins with `_` is added to each of the whole names.
fn names_in(cell: &str) -> Vec<String> {
    let (endings, whole): (Vec<&str>, Vec<&str>) =
        cell.split('`').skip(1).step_by(2).partition(|name| name.starts_with('_'));
    whole.iter().flat_map(|name| [""].iter().chain(&endings).map(move |ending| format!("{name}{ending}"))).collect()
}

#[test]
fn the_manual_s_tables_of_variables_are_the_schemas() {
    let pages = files_in(&in_repository("docs"), "md");
    let manual: String = pages.iter().map(|page| std::fs::read_to_string(page).unwrap()).collect();
    for schema in schemas() {
        let mut listed = BTreeMap::new();
        for table in manual.split(&format!("<!-- variables: {} -->", schema.method)).skip(1) {
            for row in table.trim_start().lines().skip(2).take_while(|line| line.starts_with('|')) {
                let cells: Vec<&str> = row.split('|').map(str::trim).collect();
                for name in names_in(cells[1]) {
                    let earlier = listed.insert(name.clone(), [cells[2], cells[3]].map(String::from));
                    assert!(earlier.is_none(), "{}: `{name}` is listed twice", schema.method);
                }
            }
        }
        for variable in schema.variables {
            assert_eq!(
                listed.remove(variable.name),
                Some(cells_of(variable)),
                "{}: `{}`",
                schema.method,
                variable.name
            );
            for (_, meaning) in variable.flags {
                assert!(manual.contains(&format!("`{meaning}`")), "{}: `{meaning}` is not explained", variable.name);
            }
        }
        assert!(listed.is_empty(), "{}: no result has {:?}", schema.method, listed.keys());
    }
}

#[test]
fn python_joins_by_the_schemas() {
    let names = |variables: &[&Declaration]| Vec::from_iter(variables.iter().map(|variable| variable.name));
    let mut all = serde_json::Map::new();
    for schema in schemas().filter(|schema| super::registry::METHODS.iter().any(|entry| entry.name == schema.method)) {
        let stand_ins = schema.variables.iter().filter_map(|variable| Some((variable.name, variable.stand_in?.name)));
        let winner = match schema.identity.winner {
            Winner::Newest => json!({}),
            Winner::Greatest(variable) => json!({"greatest": variable.name}),
            Winner::Known(variable) => json!({"known": variable.name}),
        };
        let witness = schema.identity.witness.as_ref();
        let witness = witness.map(|witness| json!({"home": witness.home, "variable": witness.variable.name}));
        let benefit = schema.identity.benefit.as_ref();
        let benefit = benefit.map(|benefit| json!({"least": benefit.least, "variable": benefit.variable.name}));
        let rules = json!({
            "axis": schema.row_axis().0,
            "attributes": schema.identity.attributes,
            "benefit": benefit,
            "constants": names(schema.identity.constants),
            "event": schema.identity.event.map(|variable| variable.name),
            "key": names(schema.identity.key),
            "slack_s": schema.identity.slack_s,
            "tolerance": schema.identity.tolerance,
            "witness": witness,
            "stand_ins": BTreeMap::from_iter(stand_ins),
            "winner": winner,
        });
        all.insert(schema.method.into(), rules);
    }
    let path = in_repository("python/heaviside/_schemas.json");
    let expected = serde_json::Value::from(all);
    assert!(crate::testing::json(&path) == expected, "{} should hold:\n{expected:#}", path.display());
}

#[test]
fn released_results_have_every_variable_that_readers_count_on() {
    let paths = files_in(&in_repository("tests/released/format-1"), "nc");
    assert!(paths.len() >= 4);
    for path in paths {
        let file = Netcdf::open(&path).unwrap();
        let schema = schemas().find(|schema| schema.describes(&file)).unwrap();
        for variable in schema.variables.iter().filter(|variable| !variable.is_optional) {
            let name = variable.stand_in.unwrap_or(variable).name;
            assert!(file.has(name), "{} lacks `{name}`, which must then be optional", path.display());
        }
    }
}

#[test]
fn a_schema_has_each_name_once() {
    for schema in schemas() {
        let names = BTreeSet::from_iter(schema.variables.iter().map(|variable| variable.name));
        assert_eq!(names.len(), schema.variables.len(), "{}", schema.method);
    }
}

#[test]
fn the_commands_are_well_formed() {
    <super::Cli as clap::CommandFactory>::command().debug_assert();
}
