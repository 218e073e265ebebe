//! Finding the results that `plot` and `export` are given.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{Complete, complain};
use crate::batch::FORMAT_VERSION;
use crate::error::{Error, Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::formats::read_error;
use crate::roti::export::igs;

fn method_of(path: &Path) -> Result<String> {
    if igs::is_polar_map(path) {
        return Ok(igs::KIND.into());
    }
    let file = Netcdf::open(path)?;
    let format = file.number("heaviside_format").ok_or_else(|| Error::input("not a result of Heaviside"))?;
    ensure!(format <= f64::from(FORMAT_VERSION), "made by a later release of Heaviside (format {format})");
    Ok(file.text("method").unwrap_or_default())
}

fn results_in(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = path.read_dir().map_err(read_error)?.flatten().map(|entry| entry.path());
    let mut files: Vec<PathBuf> = entries
        .filter(|path| {
            path.extension().is_some_and(|ending| ending == "nc" || (ending.len() == 3 && igs::is_polar_map(path)))
        })
        .collect();
    ensure!(!files.is_empty(), "the folder holds no results");
    files.sort();
    Ok(files)
}

/// Any file that is no result is named on standard error.
pub(super) fn by_method(results: &[PathBuf]) -> (BTreeMap<String, Vec<PathBuf>>, Complete) {
    let mut by_method = BTreeMap::<String, Vec<PathBuf>>::new();
    let mut complete = true;
    let mut fail = |path: &Path, error: Error| {
        complain(error.within(path.display()));
        complete = false;
    };
    for given in results {
        for path in results_in(given).map_err(|error| fail(given, error)).unwrap_or_default() {
            match method_of(&path) {
                Ok(method) => by_method.entry(method).or_default().push(path),
                Err(error) => fail(&path, error),
            }
        }
    }
    (by_method, complete)
}
