//! The run folder: results under their final names, and in `.heaviside/` the records that say what is done.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::task::Task;
use super::{Failure, STATE_FOLDER};
use crate::error::{Error, Result};
use crate::formats::read_error;
use crate::result::Provenance;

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
    /// That of its unit; earlier releases left it out.
    pub key: String,
    pub fingerprint: String,
    pub settings: String,
    /// False if an error stopped the unit, which is then tried again.
    pub finished: bool,
    /// File names and sizes in bytes.
    pub results: Vec<(String, u64)>,
    pub failures: Vec<Failure>,
    pub warnings: Vec<String>,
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

/// Whatever lies under a result's name.
pub(super) struct Occupant {
    /// What it says of its origin or, if it cannot be opened, what its record does. Empty for a stranger's file.
    pub origin: Provenance,
    /// Why it cannot be opened.
    pub fault: Option<Error>,
}

impl Occupant {
    /// Whether it is known to be a unit's own result. A result follows inputs that were only moved.
    pub fn is_of(&self, task: &Task, may_have_moved: bool) -> bool {
        self.origin.unit == task.sources.key || (may_have_moved && self.origin.fingerprint == task.fingerprint())
    }
}

/// A file being written.
type Sink = BufWriter<File>;

pub(super) struct RunFolder(pub PathBuf);

pub(crate) fn digest(text: impl AsRef<[u8]>) -> String {
    format!("{:012x}", xxhash_rust::xxh3::xxh3_64(text.as_ref()) >> 16)
}

/// Writes to a temporary file beside `path` and renames it, so that `path` is whole or absent.
pub(crate) fn write_atomically(path: &Path, content: impl FnOnce(&mut Sink) -> io::Result<()>) -> Result<()> {
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // The name only has to be unique; the file is made again so that it gets the user's usual permissions.
    let unique =
        || tempfile::Builder::new().prefix(".partial-").make_in(folder, |path| File::create_new(path).map(drop));
    let temporary = fs::create_dir_all(folder).and_then(|()| unique()).map_err(|error| Error::output(path, error))?;
    write_through(temporary.path(), path, content)
}

fn write_through(temporary: &Path, path: &Path, content: impl FnOnce(&mut Sink) -> io::Result<()>) -> Result<()> {
    let write = || {
        let mut sink = Sink::with_capacity(1 << 16, File::create(temporary)?);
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

    /// Where a unit's result, or its first part, is.
    pub fn result_path(&self, name: &str) -> PathBuf {
        self.0.join(Self::result_name(name, 1))
    }

    /// Only a file that is known not to be there counts as absent.
    pub fn is_free(&self, name: &str, part: usize) -> bool {
        self.0.join(Self::result_name(name, part)).symlink_metadata().is_err_and(|error| is_absence(&error))
    }

    /// A unit's record, if that shows a file to be one of its results. It vouches for no folder or broken link.
    pub fn record_of(&self, name: &str, file_name: &str) -> Option<Record> {
        let record = self.record(name).ok()??;
        let is_listed = record.results.iter().any(|(listed, _)| listed == file_name);
        (is_listed && self.0.join(file_name).is_file()).then_some(record)
    }

    /// `None` if the name is free.
    pub fn occupant(&self, name: &str) -> Option<Occupant> {
        if self.is_free(name, 1) {
            return None;
        }
        let fault = match Provenance::of(&self.result_path(name)) {
            Ok(origin) => return Some(Occupant { origin, fault: None }),
            Err(fault) => fault,
        };
        // A result that has been damaged can still be told from a stranger's file by its record.
        let record = self.record_of(name, &Self::result_name(name, 1)).unwrap_or_default();
        let Record { format_version, key: unit, fingerprint, settings, .. } = record;
        let origin = Provenance { format_version, unit, fingerprint, settings, ..Provenance::default() };
        Some(Occupant { origin, fault: Some(fault) })
    }

    /// The name of a unit's result: its stem, or with a digest of its key added if the stem is `contested` by another
    /// unit of the run or taken by another file.
    pub fn name(&self, task: &Task, contested: bool) -> String {
        let plain = task.plain_name();
        let marked = format!("{plain}-{}", digest(&task.sources.key));
        let may_be_plain = || self.occupant(&plain).map_or(!contested, |occupant| occupant.is_of(task, !contested));
        if self.is_free(&marked, 1) && may_be_plain() { plain } else { marked }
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
    pub fn write(&self, name: &str, path: &Path, content: impl FnOnce(&mut Sink) -> io::Result<()>) -> Result<()> {
        if LACKS_LOCKS.load(Relaxed) {
            return write_atomically(path, content);
        }
        write_through(&self.state(name, "partial"), path, content)
    }

    /// `None` if there is none.
    pub fn record(&self, name: &str) -> Result<Option<Record>> {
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
        let end = (first..).find(|&part| self.is_free(name, part)).unwrap_or(first);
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

    /// Every state file with the given ending, by name. One that cannot be read joins the `failures`.
    pub fn all<T: DeserializeOwned>(
        &self,
        ending: &str,
        failures: &mut Vec<Failure>,
    ) -> io::Result<BTreeMap<String, T>> {
        let mut found = BTreeMap::new();
        for entry in self.0.join(STATE_FOLDER).read_dir()? {
            let entry = entry?;
            if let Some(name) = entry.file_name().to_string_lossy().strip_suffix(ending) {
                match read_json(&entry.path()) {
                    Ok(value) => found.extend(value.map(|value| (name.to_string(), value))),
                    Err(error) => failures.push(Failure::new(entry.path().display(), &error)),
                }
            }
        }
        Ok(found)
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// `None` if there is no such file.
pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    match fs::read(path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map_err(|error| Error::input(format!("damaged: {error}"))),
        Err(error) if is_absence(&error) => Ok(None),
        Err(error) => Err(read_error(error)),
    }
}
