//! Bytes to plain records and back. No physics.

pub(crate) mod archive;
pub(crate) mod classic;
pub(crate) mod config;
pub(crate) mod date;
pub(crate) mod dmap;
pub(crate) mod hdf5;
pub(crate) mod ionex;
pub(crate) mod limits;
pub(crate) mod matlab;
pub(crate) mod netcdf;
pub(crate) mod rinex;
pub(crate) mod table;
pub(crate) mod text;

use crate::error::Error;

/// The error for content that is not what was `expected`, saying what it is where that can be told.
pub(crate) fn unexpected(head: &[u8], expected: &str) -> Error {
    let start =
        String::from_utf8_lossy(&head[..head.len().min(256)]).trim_start_matches('\u{feff}').trim().to_lowercase();
    Error::input(if head.is_empty() {
        "the file is empty".into()
    } else if ["<!doctype", "<html", "<head", "<?xml"].iter().any(|tag| start.starts_with(tag)) {
        format!("this is a web page (a saved HTML error page?), not {expected}")
    } else if start.starts_with("version https://git-lfs") {
        format!("this is a Git LFS pointer, not {expected}")
    } else {
        format!("not {expected}")
    })
}

/// An I/O or decompression failure in a user's terms.
pub(crate) fn read_error(error: std::io::Error) -> Error {
    use std::io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    Error::input(match error.kind() {
        UnexpectedEof => "cut off: the data end early".into(),
        InvalidData | InvalidInput => format!("damaged: {error}"),
        _ => error.to_string(),
    })
}

/// Packed values of `N` bytes each, as numbers.
fn little_endian<const N: usize>(bytes: &[u8], value: impl Fn([u8; N]) -> f64) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|chunk| value(*chunk)).collect()
}
