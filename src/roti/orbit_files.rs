//! The navigation and SP3 files among the inputs, and the few of them that are held in memory.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use super::chain::Member;
use super::read::survey;
use super::sky::{Orbits, Sky};
use crate::earth::time::gps_to_utc;
use crate::error::Result;
use crate::result::Span;

/// Units run in time order, so each file is read for all its stations at once.
const HELD_FILES: usize = 64;

pub(super) struct OrbitFile {
    pub member: Member,
    /// The GPS times that it serves.
    pub first_s: f64,
    pub last_s: f64,
}

impl OrbitFile {
    pub fn span(&self) -> Span {
        Span { first_utc_s: gps_to_utc(self.first_s), last_utc_s: gps_to_utc(self.last_s) }
    }

    /// A station's data have a span, in GPS time, only if they need orbits.
    pub fn serves(&self, span_s: Option<(f64, f64)>) -> bool {
        span_s.is_some_and(|(first_s, last_s)| self.first_s <= last_s && first_s <= self.last_s)
    }
}

struct Entry {
    label: String,
    orbits: Arc<Orbits>,
}

/// The latest last.
#[derive(Default)]
pub(super) struct HeldOrbits(Mutex<VecDeque<Entry>>);

fn hold(held: &mut VecDeque<Entry>, entry: Entry) {
    held.push_back(entry);
    if held.len() > HELD_FILES {
        held.pop_front();
    }
}

impl HeldOrbits {
    /// Keeps what planning has read anyway.
    pub fn keep(&self, label: String, orbits: Orbits) {
        hold(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), Entry { label, orbits: Arc::new(orbits) });
    }

    /// The files' faults were named when the run was planned.
    pub fn sky<'a>(&self, files: impl Iterator<Item = &'a OrbitFile>) -> Result<Sky> {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut all = Vec::new();
        for OrbitFile { member, .. } in files {
            let label = member.label();
            let entry = match held.iter().position(|entry| entry.label == label).and_then(|index| held.remove(index)) {
                Some(entry) => entry,
                None => {
                    let read = member.read(|stream| survey::orbits(stream, &mut drop));
                    let mut orbits = read.map_err(|error| error.within(&label))?;
                    orbits.finish();
                    Entry { label, orbits: Arc::new(orbits) }
                }
            };
            all.push(entry.orbits.clone());
            hold(&mut held, entry);
        }
        Ok(Sky(all))
    }
}
