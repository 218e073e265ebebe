//! The run folder: results under their final names, and in `.heaviside/` the records that say what is done.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Failure, STATE_FOLDER, Unit};
use crate::error::{Error, Result};
use crate::formats::netcdf::Netcdf;

const ENOTTY: i32 = 25;
const DARWIN_ENOTSUP: i32 = 45;

/// Whether a lock has been refused, as Lustre does unless it is mounted with `flock`.
static LACKS_LOCKS: AtomicBool = AtomicBool::new(false);

/// What became of a unit. It is written after the unit's results, so its absence means unfinished.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    pub format_version: i32,
    pub method: String,
    /// How many of the method's corrections its results have.
    pub revision: usize,
    pub fingerprint: String,
    pub settings: String,
    /// False if an error stopped the unit, which is then tried again.
    pub finished: bool,
    /// File names and sizes in bytes.
    pub results: Vec<(String, u64)>,
    pub failures: Vec<Failure>,
    pub fits: u64,
    pub flagged: u64,
    pub skipped: u64,
    pub duplicates: u64,
    /// Counts of input that was read and gave nothing, by the words that follow the count in a report.
    pub unused: BTreeMap<String, u64>,
    pub started_utc_s: f64,
    pub seconds: f64,
}

/// The units that one command asks for, over all its shards.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Roster {
    pub format_version: i32,
    /// When the command was last started.
    pub started_utc_s: f64,
    pub units: Vec<String>,
    /// Those of `units` whose records were out of date then.
    pub outdated: Vec<String>,
    /// Inputs that belong to no unit because they could not be read.
    pub failures: Vec<Failure>,
}

/// What a file under a result's name says of its origin. All empty if it is not a result.
#[derive(Default)]
pub(super) struct Stamp {
    pub key: String,
    pub fingerprint: String,
    pub settings: String,
    /// A path a line.
    pub inputs: String,
    pub format_version: i32,
}

pub(super) struct RunFolder(pub PathBuf);

pub(crate) fn digest(text: impl AsRef<[u8]>) -> String {
    format!("{:012x}", xxhash_rust::xxh3::xxh3_64(text.as_ref()) >> 16)
}

/// Writes to a temporary file beside `path` and renames it, so that `path` is whole or absent.
pub(crate) fn write_atomically(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // The name only has to be unique; the file is made again so that it gets the user's usual permissions.
    let unique =
        || tempfile::Builder::new().prefix(".partial-").make_in(folder, |path| File::create_new(path).map(drop));
    let temporary = fs::create_dir_all(folder).and_then(|()| unique()).map_err(|error| Error::output(path, error))?;
    write_through(temporary.path(), path, content)
}

fn write_through(temporary: &Path, path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let write = || {
        let mut sink = BufWriter::with_capacity(1 << 18, File::create(temporary)?);
        content(&mut sink)?;
        // Some network file systems cannot flush. A failure to do so is another matter.
        let flushed = sink.into_inner().map_err(io::IntoInnerError::into_error)?.sync_data();
        let refusals = [io::ErrorKind::Unsupported, io::ErrorKind::InvalidInput];
        flushed.or_else(|error| {
            if refusals.contains(&error.kind()) || matches!(error.raw_os_error(), Some(ENOTTY | DARWIN_ENOTSUP)) {
                Ok(())
            } else {
                Err(error)
            }
        })?;
        fs::rename(temporary, path)
    };
    write().map_err(|error| {
        _ = fs::remove_file(temporary);
        Error::output(path, error)
    })
}

impl RunFolder {
    pub fn create(&self) -> Result<()> {
        fs::create_dir_all(self.0.join(STATE_FOLDER)).map_err(|error| Error::output(&self.0, error))
    }

    fn state(&self, name: &str, ending: &str) -> PathBuf {
        self.0.join(STATE_FOLDER).join(format!("{name}.{ending}"))
    }

    /// The file name of a unit's result. Parts count from 1 and sort in order.
    pub fn result_name(name: &str, part: usize) -> String {
        if part == 1 { format!("{name}.nc") } else { format!("{name}.part{part:05}.nc") }
    }

    /// `None` if the name is free.
    pub fn stamp(&self, name: &str) -> Option<Stamp> {
        let path = self.0.join(Self::result_name(name, 1));
        path.symlink_metadata().ok()?;
        // A result that has been damaged since can still be told from a stranger's file by its record.
        let Ok(file) = Netcdf::open(&path) else { return self.record(name).is_none().then(Stamp::default) };
        let text = |name| file.text(name).unwrap_or_default();
        let format_version = file.number("heaviside_format").unwrap_or_default() as i32;
        Some(Stamp {
            key: text("unit"),
            fingerprint: text("input_fingerprint"),
            settings: text("settings"),
            inputs: text("inputs"),
            format_version,
        })
    }

    /// The name of a unit's result: its stem, or with a digest of its key added if the stem is `contested` by another
    /// unit of the run or taken by another file. A result follows inputs that were only moved.
    pub fn name(&self, unit: &Unit, contested: bool) -> String {
        let plain = plain_name(unit);
        let marked = format!("{plain}-{}", digest(&unit.key));
        let ours = |stamp: Stamp| stamp.key == unit.key || (!contested && stamp.fingerprint == unit.fingerprint());
        let has_marked = self.0.join(Self::result_name(&marked, 1)).exists();
        if !has_marked && self.stamp(&plain).map_or(!contested, ours) { plain } else { marked }
    }

    /// Waits until no other process is working on a unit. On a file system without locks it returns at once, and
    /// two processes may do the same work, each through files of its own.
    pub fn lock(&self, name: &str) -> Result<File> {
        let path = self.state(name, "lock");
        let file = File::create(&path).map_err(|error| Error::output(&path, error))?;
        LACKS_LOCKS.fetch_or(file.lock().is_err(), Relaxed);
        Ok(file)
    }

    /// Writes a result or a record of a locked unit. What a killed run left half written is overwritten here.
    pub fn write(&self, name: &str, path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        if LACKS_LOCKS.load(Relaxed) {
            return write_atomically(path, content);
        }
        write_through(&self.state(name, "partial"), path, content)
    }

    pub fn record(&self, name: &str) -> Option<Record> {
        read_json(&self.state(name, "unit.json"))
    }

    pub fn save_record(&self, name: &str, record: &Record) -> Result<()> {
        self.write(name, &self.state(name, "unit.json"), |sink| Ok(serde_json::to_writer_pretty(sink, record)?))
    }

    pub fn forget_record(&self, name: &str) {
        _ = fs::remove_file(self.state(name, "unit.json"));
    }

    /// Removes the parts of an older, longer result, from `first` on.
    pub fn remove_parts(&self, name: &str, first: usize) {
        let path = |part| self.0.join(Self::result_name(name, part));
        let end = (first..).find(|&part| !path(part).exists()).unwrap_or(first);
        (first..end).rev().for_each(|part| _ = fs::remove_file(path(part)));
    }

    /// Whether every result of a record is there at its full size.
    pub fn holds(&self, record: &Record) -> bool {
        record.results.iter().all(|(name, bytes)| self.0.join(name).metadata().is_ok_and(|file| file.len() == *bytes))
    }

    pub fn save_roster(&self, command: &str, roster: &Roster) -> Result<()> {
        write_atomically(&self.state(&digest(command), "run.json"), |sink| {
            Ok(serde_json::to_writer_pretty(sink, roster)?)
        })
    }

    /// Every state file with the given ending, by name.
    pub fn all<T: DeserializeOwned>(&self, ending: &str) -> io::Result<Vec<(String, T)>> {
        let mut found = Vec::new();
        for entry in self.0.join(STATE_FOLDER).read_dir()? {
            let entry = entry?;
            if let Some(name) = entry.file_name().to_string_lossy().strip_suffix(ending) {
                found.extend(read_json(&entry.path()).map(|value| (name.to_string(), value)));
            }
        }
        found.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(found)
    }
}

/// A unit's stem as a visible file name of safe length.
pub(super) fn plain_name(unit: &Unit) -> String {
    let stem = unit.stem.trim_start_matches('.').replace(|c: char| c.is_control() || "/\\:".contains(c), "_");
    if stem.is_empty() { "input".into() } else { stem[..stem.floor_char_boundary(180)].into() }
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}
