//! The run folder: results under their final names, and in `.heaviside/` the records that say what is done.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::de::DeserializeOwned;

use super::atomic::{Draft, Sink, write_atomically};
use super::inventory::Inventory;
use super::record::{Record, Roster};
use super::task::Task;
use super::{Failure, STATE_FOLDER};
use crate::error::{Error, Result};
use crate::formats::read_error;
use crate::result::Provenance;

/// Whether a lock has been refused, as Lustre does unless it is mounted with `flock`.
static LACKS_LOCKS: AtomicBool = AtomicBool::new(false);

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

pub(super) struct RunFolder(pub PathBuf);

pub(crate) fn digest(text: impl AsRef<[u8]>) -> String {
    format!("{:012x}", xxhash_rust::xxh3::xxh3_64(text.as_ref()) >> 16)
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

    /// The name of the result that a file is the first part of.
    pub fn name_of_first_part(file_name: &str) -> Option<&str> {
        let name = file_name.strip_suffix(".nc")?;
        let is_number = |text: &str| text.len() >= 5 && text.bytes().all(|byte| byte.is_ascii_digit());
        name.rsplit_once(".part").is_none_or(|(_, part)| !is_number(part)).then_some(name)
    }

    /// The paths of a result's parts, up to the first that is not there.
    pub fn parts(&self, name: &str) -> Vec<PathBuf> {
        let parts = (1..).take_while(|&part| !self.is_free(name, part));
        parts.map(|part| self.0.join(Self::result_name(name, part))).collect()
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
        // The same files elsewhere, or others in their place, as when they have been compressed.
        let is_heir = || {
            let Some(record) = self.record_of(&plain, &Self::result_name(&plain, 1)).filter(|_| !contested) else {
                return false;
            };
            let folder = task.sources.files.first().and_then(|file| file.canonical.parent());
            let is_replaced = record.is_orphan() && record.own_paths().all(|path| path.parent() == folder);
            is_replaced || Inventory::take(task).has_inputs_of(&record)
        };
        let may_be_plain =
            || self.occupant(&plain).map_or(!contested, |occupant| occupant.is_of(task, !contested) || is_heir());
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
    pub fn draft(&self, name: &str, path: &Path, content: impl FnOnce(&mut Sink) -> io::Result<()>) -> Result<Draft> {
        let temporary = (!LACKS_LOCKS.load(Relaxed)).then(|| self.state(name, "partial"));
        Draft::new(path, temporary, content)
    }

    /// `None` if there is none.
    pub fn record(&self, name: &str) -> Result<Option<Record>> {
        read_json(&self.state(name, "unit.json"))
    }

    pub fn save_record(&self, name: &str, record: &Record) -> Result<()> {
        let path = self.state(name, "unit.json");
        self.draft(name, &path, |sink| Ok(serde_json::to_writer_pretty(sink, record)?))?.publish()
    }

    pub fn forget_record(&self, name: &str) {
        _ = fs::remove_file(self.state(name, "unit.json"));
    }

    /// Gives a result another name, and returns its record under that. The last part goes first, so that a rename that
    /// was interrupted can be repeated.
    pub fn rename(&self, from: &str, to: &str, mut record: Option<Record>) -> Result<Option<Record>> {
        self.forget_record(to);
        if let Some(record) = &mut record {
            for (index, (file_name, _)) in record.results.iter_mut().enumerate() {
                *file_name = Self::result_name(to, index + 1);
            }
            self.save_record(to, record)?;
        }
        for (index, path) in self.parts(from).iter().enumerate().rev() {
            let target = self.0.join(Self::result_name(to, index + 1));
            fs::rename(path, &target).map_err(|error| Error::output(&target, error))?;
        }
        Ok(record)
    }

    /// Removes a result and its record.
    pub fn remove(&self, name: &str) {
        self.remove_parts(name, 1);
        self.forget_record(name);
    }

    /// Marks a name whose result another has covered, so that a command that once asked for it is not taken to wait.
    pub fn mark_retired(&self, name: &str) {
        _ = File::create(self.state(name, "retired"));
    }

    pub fn is_retired(&self, name: &str) -> bool {
        self.state(name, "retired").exists()
    }

    /// For a unit that is at work.
    pub fn revive(&self, name: &str) {
        _ = fs::remove_file(self.state(name, "retired"));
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

    pub fn roster(&self, command: &str) -> Option<Roster> {
        read_json(&self.state(&digest(command), "run.json")).ok()?
    }

    pub fn save_roster(&self, command: &str, roster: &Roster) -> Result<()> {
        write_atomically(&self.state(&digest(command), "run.json"), |sink| {
            Ok(serde_json::to_writer_pretty(sink, roster)?)
        })
    }

    /// Those that can be read, in no order.
    pub fn records(&self) -> impl Iterator<Item = Record> {
        let paths = self.0.join(STATE_FOLDER).read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter(|path| path.to_string_lossy().ends_with(".unit.json")).filter_map(|path| read_json(&path).ok()?)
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
pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    match fs::read(path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map_err(|error| Error::input(format!("damaged: {error}"))),
        Err(error) if is_absence(&error) => Ok(None),
        Err(error) => Err(read_error(error)),
    }
}
