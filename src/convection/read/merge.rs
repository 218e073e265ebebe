//! Records of one hemisphere from any sources, merged by time into snapshots.
//!
//! Map records set their intervals first, then grid records. A later record joins the interval that holds its middle,
//! or else sets one: its own, or for a single radar the one of that length that counts from midnight.

use std::collections::{BTreeMap, BTreeSet};

use super::{Record, Source};
use crate::convection::data::{Drift, Snapshot};
use crate::earth::ellipsoid::wrap_deg;

/// A drift, and the record that it came from.
struct Tagged {
    drift: Drift,
    record: usize,
    superdarn: bool,
    span_s: (f64, f64),
}

impl Tagged {
    /// Text grids keep six digits, so copies agree no better than that. Only records whose times overlap can hold
    /// copies, and the same velocity to this precision is no coincidence.
    fn repeats(&self, other: &Self) -> bool {
        let (a, b) = (&self.drift, &other.drift);
        let overlap =
            self.span_s == other.span_s || self.span_s.0.max(other.span_s.0) < self.span_s.1.min(other.span_s.1);
        let same_place = (a.mlat_deg - b.mlat_deg).abs() < 0.002 && wrap_deg(15.0 * (a.mlt_h - b.mlt_h)).abs() < 0.002;
        self.record != other.record
            && self.superdarn == other.superdarn
            && overlap
            && same_place
            && wrap_deg(a.azimuth_deg - b.azimuth_deg).abs() < 0.002
    }
}

const SAME_VELOCITY_M_S: f64 = 0.011;

/// The snapshots in time order, and how many vectors were repeats.
pub(in crate::convection) fn merge(mut records: Vec<Record>, north: bool) -> (Vec<Snapshot>, usize) {
    records.sort_by(|a, b| a.source.cmp(&b.source).then(a.start_utc_s.total_cmp(&b.start_utc_s)));
    let milliseconds = |time_s: f64| (1e3 * time_s).round() as i64;
    let mut by_start = BTreeMap::<i64, Snapshot>::new();
    let mut tagged: Vec<(i64, Tagged)> = Vec::new();
    for (index, record) in records.into_iter().enumerate() {
        let (middle_s, duration_s) = (record.middle_utc_s(), record.end_utc_s - record.start_utc_s);
        let holds = |(start, snapshot): &(&i64, &Snapshot)| {
            milliseconds(middle_s) < **start + milliseconds(snapshot.duration_s).max(1)
        };
        let joined = by_start.range(..=milliseconds(middle_s)).rev().take(4).find(holds).map(|found| *found.0);
        let aligned = record.source == Source::Radar && duration_s >= 1.0;
        let start_s =
            if aligned { (middle_s / duration_s.round()).floor() * duration_s.round() } else { record.start_utc_s };
        let start = joined.unwrap_or(milliseconds(start_s));
        let snapshot = by_start
            .entry(start)
            .or_insert_with(|| Snapshot { duration_s, ..Snapshot::new(start_s + 0.5 * duration_s, north, Vec::new()) });
        snapshot.fit = snapshot.fit.take().or(record.fit);
        let (superdarn, span_s) = (record.source != Source::Table, (record.start_utc_s, record.end_utc_s));
        tagged
            .extend(record.drifts.into_iter().map(|drift| (start, Tagged { drift, record: index, superdarn, span_s })));
    }

    // Copies are sought through the whole day, since two sources may put one vector into neighbouring intervals.
    let velocity = |index: usize| tagged[index].1.drift.velocity_m_s;
    let mut order: Vec<usize> = (0..tagged.len()).collect();
    let slot = |index: usize| (100.0 * tagged[index].1.drift.mlat_deg + 0.37).floor() as i32;
    order.sort_by(|&a, &b| {
        slot(a).cmp(&slot(b)).then(velocity(a).total_cmp(&velocity(b))).then(tagged[a].0.cmp(&tagged[b].0))
    });
    let mut repeated = vec![false; tagged.len()];
    for (position, &index) in order.iter().enumerate() {
        let near = order[position + 1..]
            .iter()
            .take(256)
            .take_while(|&&other| slot(other) == slot(index) && velocity(other) - velocity(index) < SAME_VELOCITY_M_S);
        near.filter(|&&other| tagged[index].1.repeats(&tagged[other].1))
            .for_each(|&other| repeated[index.max(other)] = true);
    }

    let primes_h: BTreeMap<i64, f64> =
        by_start.iter().map(|(start, snapshot)| (*start, snapshot.prime_mlt_h())).collect();
    for ((start, Tagged { drift, superdarn, .. }), _) in
        tagged.iter().zip(&repeated).filter(|(_, repeated)| !**repeated)
    {
        let mlt_h = drift.mlt_h + if *superdarn { primes_h[start] } else { 0.0 };
        by_start.entry(*start).and_modify(|snapshot| snapshot.drifts.push(Drift { mlt_h, ..*drift }));
    }
    // An interval whose every vector was a copy was never a map of its own.
    let filled: BTreeSet<i64> = tagged.iter().map(|vector| vector.0).collect();
    by_start.retain(|start, snapshot| !snapshot.drifts.is_empty() || snapshot.fit.is_some() || !filled.contains(start));
    let mut snapshots: Vec<Snapshot> = by_start.into_values().collect();
    snapshots.sort_by(|a, b| a.time_utc_s.total_cmp(&b.time_utc_s));
    (snapshots, repeated.iter().filter(|repeated| **repeated).count())
}
