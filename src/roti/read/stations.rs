//! The table of stations, for inputs that have no position of their own.

use crate::error::{Result, ensure};
use crate::formats::table::Kind::{Number, Text};
use crate::formats::table::Schema;

const SCHEMA: Schema = Schema {
    name: "a table of stations",
    required: &[("station", Text), ("latitude", Number), ("longitude", Number)],
    optional: &[("file", Text)],
};

pub(in crate::roti) struct Listed {
    pub name: String,
    pub place_deg: (f64, f64),
    /// What its files' names begin with, in upper case.
    prefix: String,
}

pub(in crate::roti) fn read(bytes: &[u8]) -> Result<Vec<Listed>> {
    let table = SCHEMA.read(bytes)?.complete()?;
    let listed = |(row, line): (usize, _)| {
        let (name, [north, east]) =
            (&table.texts("station")[row], ["latitude", "longitude"].map(|name| table.numbers(name)[row]));
        ensure!(
            !name.is_empty() && north.abs() <= 90.0 && east.abs() <= 360.0,
            "line {line}: no name, or a place out of range"
        );
        let prefix = table.texts("file").get(row).filter(|prefix| !prefix.is_empty()).unwrap_or(name).to_uppercase();
        Ok(Listed { name: name.clone(), place_deg: (north, crate::earth::ellipsoid::wrap_deg(east)), prefix })
    };
    table.lines.iter().enumerate().map(listed).collect()
}

/// By the station's own name, or else by the longest start of its file's.
pub(in crate::roti) fn find<'a>(all: &'a [Listed], name: &str, file_name: &str) -> Option<&'a Listed> {
    let by_file = || {
        all.iter()
            .filter(|listed| file_name.to_uppercase().starts_with(&listed.prefix))
            .max_by_key(|listed| listed.prefix.len())
    };
    all.iter().find(|listed| listed.name.eq_ignore_ascii_case(name)).or_else(by_file)
}
