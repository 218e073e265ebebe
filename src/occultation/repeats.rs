//! Choosing among the copies of an occultation within a unit.

use std::collections::HashMap;

use super::read::Identity;
use super::solve::Fitted;
use super::write::Origin;

/// A copy with a smaller share of the longest one's samples is cut short, however new its processing.
const WHOLE_SHARE: f64 = 0.8;

pub(super) struct Found {
    pub row: Fitted,
    pub identity: Identity,
    pub file_name: String,
}

impl Found {
    /// The processing version in a name like `ionPrf_STAMP_2021.0390_nc`. Those of one stream sort in order of time.
    fn version(&self) -> &str {
        let version = self.file_name.split('_').nth(2).unwrap_or_default();
        version.trim_end_matches(|c: char| !c.is_ascii_digit())
    }

    fn overlaps(&self, other: &Self) -> bool {
        let (own, other) = (self.identity.span_s, other.identity.span_s);
        other.1 > own.0 && own.1 > other.0
    }
}

/// Of the whole copies of an occultation, keeps the latest processing, and of equals the longest. The result is in order
/// of id.
pub(super) fn without_repeats(mut found: Vec<Found>) -> (Vec<Fitted>, Vec<Origin>) {
    found.sort_by(|a, b| (b.row.problem.samples, &b.file_name).cmp(&(a.row.problem.samples, &a.file_name)));
    // By link: for each occultation, the best copy so far and the samples of the longest.
    let mut links = HashMap::<String, Vec<(Found, usize)>>::new();
    for copy in found {
        let (known, samples) = (links.entry(copy.identity.link.clone()).or_default(), copy.row.problem.samples);
        match known.iter_mut().find(|(best, _)| best.overlaps(&copy)) {
            Some((best, most)) if copy.version() > best.version() && samples as f64 >= WHOLE_SHARE * *most as f64 => {
                *best = copy
            }
            Some(_) => {}
            None => known.push((copy, samples)),
        }
    }
    let mut kept: Vec<Found> = links.into_values().flatten().map(|(best, _)| best).collect();
    kept.sort_by(|a, b| {
        (&a.row.problem.id, &a.file_name, &a.identity.link).cmp(&(&b.row.problem.id, &b.file_name, &b.identity.link))
    });
    kept.into_iter().map(|Found { row, identity, file_name }| (row, Origin { file_name, key: identity.key })).unzip()
}
