//! Finding the results that `plot` and `export` are given.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::registry::views;
use super::{Complete, complain};
use crate::entry::Kind;
use crate::error::{Error, Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::formats::read_error;
use crate::result;

/// The kind of an export that is not netCDF.
fn other_kind(path: &Path) -> Option<&'static str> {
    views().find_map(|view| match view.kind {
        Kind::Other(name, recognises) if recognises(path) => Some(name),
        _ => None,
    })
}

fn kind_of(path: &Path) -> Result<String> {
    match other_kind(path) {
        Some(name) => Ok(name.into()),
        None => result::method_of(&Netcdf::open(path)?),
    }
}

fn results_in(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut files = Vec::new();
    for entry in path.read_dir().map_err(read_error)? {
        let file = entry.map_err(read_error)?.path();
        if file.extension().is_some_and(|ending| ending == "nc" || (ending.len() == 3 && other_kind(&file).is_some())) {
            files.push(file);
        }
    }
    ensure!(!files.is_empty(), "the folder holds no results");
    files.sort();
    Ok(files)
}

/// Any file that is no result is named on standard error.
pub(super) fn by_kind(results: &[PathBuf]) -> (BTreeMap<String, Vec<PathBuf>>, Complete) {
    let mut by_kind = BTreeMap::<String, Vec<PathBuf>>::new();
    let mut complete = true;
    let mut fail = |path: &Path, error: Error| {
        complain(error.within(path.display()));
        complete = false;
    };
    for given in results {
        for path in results_in(given).map_err(|error| fail(given, error)).unwrap_or_default() {
            match kind_of(&path) {
                Ok(kind) => by_kind.entry(kind).or_default().push(path),
                Err(error) => fail(&path, error),
            }
        }
    }
    (by_kind, complete)
}
