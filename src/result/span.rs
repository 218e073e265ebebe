//! The time that results cover.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::schema::Schema;
use super::stored::Stored;
use crate::error::Result;

/// Both ends belong to it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub first_utc_s: f64,
    pub last_utc_s: f64,
}

impl Span {
    /// `None` if no time is a number.
    pub fn of_times(times_utc_s: impl IntoIterator<Item = f64>) -> Option<Self> {
        let known = times_utc_s.into_iter().filter(|utc_s| utc_s.is_finite());
        known.map(|utc_s| Self { first_utc_s: utc_s, last_utc_s: utc_s }).reduce(Self::union)
    }

    /// That of the rows of some results.
    pub fn of_results(schema: &Schema, paths: &[PathBuf]) -> Result<Option<Self>> {
        let mut spans = Vec::new();
        for path in paths {
            spans.extend(Self::of_times(Stored::open(path, schema)?.read(schema.time)?));
        }
        Ok(spans.into_iter().reduce(Self::union))
    }

    fn union(self, other: Self) -> Self {
        Self { first_utc_s: self.first_utc_s.min(other.first_utc_s), last_utc_s: self.last_utc_s.max(other.last_utc_s) }
    }

    pub fn widened(self, by_s: f64) -> Self {
        Self { first_utc_s: self.first_utc_s - by_s, last_utc_s: self.last_utc_s + by_s }
    }

    /// The time that both have.
    pub fn overlap(self, other: Self) -> Option<Self> {
        let first_utc_s = self.first_utc_s.max(other.first_utc_s);
        let last_utc_s = self.last_utc_s.min(other.last_utc_s);
        (first_utc_s <= last_utc_s).then_some(Self { first_utc_s, last_utc_s })
    }

    /// Whether some spans together leave no moment of this one out.
    pub fn is_within(self, spans: impl IntoIterator<Item = Self>) -> bool {
        let mut spans: Vec<Self> = spans.into_iter().filter_map(|span| span.overlap(self)).collect();
        spans.sort_by(|a, b| a.first_utc_s.total_cmp(&b.first_utc_s));
        let mut reached_utc_s = self.first_utc_s;
        for span in &spans {
            if span.first_utc_s <= reached_utc_s {
                reached_utc_s = reached_utc_s.max(span.last_utc_s);
            }
        }
        !spans.is_empty() && reached_utc_s == self.last_utc_s
    }
}
