//! A station's files in a row: which are neighbours, and the few that are held so that each is read once.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::read::rinex::Observations;
use super::read::survey::Chained;
use super::read::table::Stations;
use crate::batch::InputFile;
use crate::earth::time::DAY_S;
use crate::error::Result;
use crate::formats::archive::Stream;

/// A file, or a member of an archive.
#[derive(Clone)]
pub(super) struct Member {
    pub file: InputFile,
    /// Within the archive; empty for the file itself.
    pub path: String,
}

impl Member {
    pub fn label(&self) -> String {
        self.file.label(&self.path)
    }

    pub fn name(&self) -> String {
        self.file.member_name(&self.path)
    }

    /// A folder in an archive counts as one beside the archive.
    pub fn folder(&self) -> PathBuf {
        let folder = self.file.canonical.parent().unwrap_or(&self.file.canonical);
        self.path.rsplit_once('/').map_or(folder.into(), |(inner, _)| folder.join(inner))
    }

    pub fn read<T>(&self, read: impl FnOnce(Stream) -> Result<T>) -> Result<T> {
        self.file.read_member(&self.path, read)
    }
}

/// The places in `row`, which is in order of start, of the files that reach within `margin_s` before and after one.
pub(super) fn neighbours(row: &[Chained], at: usize, margin_s: f64) -> [Vec<usize>; 2] {
    let own = &row[at];
    let mut before = Vec::new();
    let mut after = Vec::new();
    let mut start_s = own.start_s;
    for (index, other) in row[..at].iter().enumerate().rev() {
        if start_s <= own.start_s - margin_s || other.start_s < start_s - DAY_S - margin_s {
            break;
        }
        if other.start_s < start_s && other.end_s.is_none_or(|end_s| end_s > start_s - margin_s) {
            before.insert(0, index);
            start_s = other.start_s;
        }
    }
    // A file that does not state its end lasts until the next begins, and at most a day.
    let mut end_s = own.end_s;
    let mut latest_s = own.start_s;
    for (index, other) in row.iter().enumerate().skip(at + 1) {
        if other.start_s > latest_s && other.end_s.zip(end_s).is_none_or(|(theirs, ours)| theirs > ours) {
            let own_end_s = *end_s.get_or_insert(other.start_s.min(own.start_s + DAY_S) - 1.0);
            if other.start_s >= own_end_s + margin_s {
                break;
            }
            after.push(index);
            latest_s = other.start_s;
        }
    }
    [before, after]
}

pub(super) enum Parsed {
    Rinex(Box<Observations>),
    Ismr(Vec<u8>),
    Table(Stations),
}

impl Parsed {
    pub fn rinex(&self) -> Option<&Observations> {
        if let Self::Rinex(observations) = self { Some(observations) } else { None }
    }

    pub fn ismr(&self) -> Option<&[u8]> {
        if let Self::Ismr(text) = self { Some(text) } else { None }
    }
}

type Slot = Arc<OnceLock<Result<Arc<Parsed>>>>;

/// By label, the latest last.
#[derive(Default)]
pub(super) struct Held(Mutex<VecDeque<(String, Slot)>>);

impl Held {
    /// `read` must not share out its work: another thread may be waiting for it.
    pub fn get(&self, label: String, read: impl FnOnce() -> Result<Parsed>) -> Result<Arc<Parsed>> {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = held.iter().position(|entry| entry.0 == label).and_then(|index| held.remove(index));
        let slot = known.map_or_else(Slot::default, |entry| entry.1);
        held.push_back((label, slot.clone()));
        // A long file has fewer neighbours.
        let weight = |slot: &Slot| match slot.get() {
            Some(Ok(parsed)) if matches!(&**parsed, Parsed::Rinex(file) if file.size() > 100_000) => 3,
            Some(Ok(parsed)) if matches!(&**parsed, Parsed::Table(_)) => 4,
            _ => 1,
        };
        while held.iter().map(|entry| weight(&entry.1)).sum::<usize>() > 4 + 4 * rayon::current_num_threads() {
            held.pop_front();
        }
        drop(held);
        slot.get_or_init(|| read().map(Arc::new)).clone()
    }
}
