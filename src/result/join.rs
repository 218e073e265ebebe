//! Results of one kind taken together, with each row counted once by their schema's [`Identity`](super::Identity).
//!
//! One result is open at a time. Its keys are compared only with those of results of the same thing at the same time,
//! so memory does not follow the count of results.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::schema::{Declaration, Schema, Variable, Winner};
use super::span::Span;
use super::stored::Stored;
use super::subject::{Subject, versions_in};
use crate::error::Result;

/// In the name of a result that was made from what an input held before it changed. A name outlives a copy of the
/// folder, as a time stamp does not.
pub(crate) const FORMER: &str = "-former";

/// How far the time of an event may move when its data are processed again.
pub(crate) const SHIFT_S: f64 = 120.0;

pub(crate) fn is_former(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split('.').any(|piece| piece.strip_suffix(FORMER).is_some_and(|front| front.ends_with(char::is_numeric)))
}

pub(crate) struct Join<'a> {
    schema: &'static Schema,
    paths: &'a [PathBuf],
    /// By result; `None` for one that cannot be read.
    subjects: Vec<Option<Subject>>,
    /// For each result, the others that may hold copies of its rows.
    rivals: Vec<Vec<usize>>,
}

/// One result of a join.
pub(crate) struct Part<'a> {
    pub path: &'a Path,
    pub result: Stored,
    /// Its rows that no other result has a better copy of, ascending.
    pub rows: Vec<usize>,
}

impl Part<'_> {
    /// A variable's values in those rows.
    pub fn column<T>(&self, variable: &Variable<T, 1>) -> Result<Vec<f64>> {
        let values = self.result.read(variable)?;
        Ok(self.rows.iter().map(|&row| values[row]).collect())
    }
}

impl<'a> Join<'a> {
    /// A result that cannot be read costs no other a row. Its error comes in its turn among the [`Self::parts`].
    pub fn new(schema: &'static Schema, paths: &'a [PathBuf]) -> Self {
        let subject = |path: &PathBuf| Subject::of(&Stored::open(path, schema).ok()?, &schema.identity).ok();
        let subjects = paths.iter().map(subject).collect();
        let mut join = Self { schema, paths, subjects, rivals: vec![Vec::new(); paths.len()] };
        let mut families = HashMap::<Option<u128>, Vec<usize>>::new();
        for (index, subject) in join.subjects.iter().enumerate() {
            if let Some(subject) = subject {
                families.entry(subject.family()).or_default().push(index);
            }
        }
        for indices in families.into_values().filter(|indices| indices.len() > 1) {
            let mut spans = Vec::from_iter(indices.into_iter().filter_map(|index| Some((index, join.span(index)?))));
            spans.sort_by(|a, b| a.1.first_utc_s.total_cmp(&b.1.first_utc_s));
            for (position, &(index, span)) in spans.iter().enumerate() {
                for &(later, _) in spans[position + 1..].iter().take_while(|later| later.1.overlap(span).is_some()) {
                    if join.may_be_of_one_thing(index, later) {
                        join.rivals[index].push(later);
                        join.rivals[later].push(index);
                    }
                }
            }
        }
        join
    }

    fn open(&self, index: usize) -> Result<Stored> {
        Stored::open(&self.paths[index], self.schema)
    }

    /// When the rows of a result, or their copies, can be.
    fn span(&self, index: usize) -> Option<Span> {
        let times_utc_s = self.open(index).ok()?.read(self.schema.time).ok()?;
        // A row without a time can only be a copy of another such, so all of those are put at one time.
        let span = Span::of_times(times_utc_s.iter().map(|&utc_s| if utc_s.is_nan() { 0.0 } else { utc_s }))?;
        Some(span.widened(0.5 * self.schema.identity.slack_s))
    }

    fn pair(&self, a: usize, b: usize) -> Option<(&Subject, &Subject)> {
        self.subjects[a].as_ref().zip(self.subjects[b].as_ref())
    }

    fn may_be_of_one_thing(&self, a: usize, b: usize) -> bool {
        self.pair(a, b).is_some_and(|(a, b)| a.may_be(b, &self.schema.identity))
    }

    fn witness(&self, a: usize, b: usize) -> Option<&'static Declaration> {
        self.pair(a, b).and_then(|(a, b)| a.witness(b, &self.schema.identity))
    }

    /// Of equally good copies, the one of the lowest rank is kept.
    fn rank(&self, index: usize) -> impl Ord {
        let path = &self.paths[index];
        (is_former(path), Reverse(path.metadata().and_then(|file| file.modified()).ok()), index)
    }

    /// The rows of a former result whose events another has under a new key, since their data were corrected.
    fn corrected_rows(&self, former: &Stored, other: &Stored) -> Result<Vec<usize>> {
        let Some(name) = self.schema.identity.event else { return Ok(Vec::new()) };
        let mut events = HashMap::<String, Vec<f64>>::new();
        for (name, utc_s) in other.texts(name)?.into_iter().zip(other.read(self.schema.time)?) {
            events.entry(name).or_default().push(utc_s);
        }
        let mut rows = Vec::new();
        for (row, (name, utc_s)) in former.texts(name)?.iter().zip(former.read(self.schema.time)?).enumerate() {
            if events.get(name).into_iter().flatten().any(|other_s| (other_s - utc_s).abs() <= SHIFT_S) {
                rows.push(row);
            }
        }
        Ok(rows)
    }

    /// The rows of a result that are kept, given that it has rivals.
    fn winning_rows(&self, index: usize, result: &Stored) -> Result<Vec<usize>> {
        let plain = versions_in(result, self.schema, None)?;
        let mut is_kept = vec![true; plain.len()];
        for &rival in &self.rivals[index] {
            let leads = self.rank(rival) < self.rank(index);
            let witness = self.witness(index, rival);
            let witnessed = witness.map(|witness| versions_in(result, self.schema, Some(witness))).transpose()?;
            let Ok(other) = self.open(rival) else { continue };
            let Ok(copies) = versions_in(&other, self.schema, witness) else { continue };
            let is_correction = is_former(&self.paths[index]) != is_former(&self.paths[rival]);
            if is_correction && leads {
                self.corrected_rows(result, &other).into_iter().flatten().for_each(|row| is_kept[row] = false);
            }
            // To clean data lowers their count.
            let merit_counts = !(is_correction && matches!(self.schema.identity.winner, Winner::Greatest(_)));
            let merits: HashMap<u128, f64> = copies.iter().map(|copy| (copy.key, copy.merit)).collect();
            for (is_kept, own) in is_kept.iter_mut().zip(witnessed.as_ref().unwrap_or(&plain)) {
                if let Some(&merit) = merits.get(&own.key) {
                    *is_kept &= if merit_counts && merit != own.merit { own.merit > merit } else { !leads };
                }
            }
        }
        Ok((0..plain.len()).filter(|&row| is_kept[row]).collect())
    }

    /// Whether two rivals have rows of one key that their witness tells apart.
    fn contradict(&self, a: usize, b: usize) -> bool {
        let shared = |witness| -> Result<usize> {
            let own = versions_in(&self.open(a)?, self.schema, witness)?;
            let keys: HashSet<u128> = own.iter().map(|row| row.key).collect();
            Ok(versions_in(&self.open(b)?, self.schema, witness)?.iter().filter(|row| keys.contains(&row.key)).count())
        };
        self.witness(a, b).is_some_and(|witness| shared(Some(witness)).ok() < shared(None).ok())
    }

    /// For each result, which radar or receiver it is of, counted from 0 in the order of the paths.
    pub fn things(&self) -> Vec<usize> {
        let mut things: Vec<usize> = Vec::new();
        // The first result of each thing.
        let mut firsts: Vec<usize> = Vec::new();
        for index in 0..self.paths.len() {
            let earlier = self.rivals[index].iter().filter(|&&rival| rival < index && self.contradict(index, rival));
            let ruled_out: Vec<usize> = earlier.map(|&rival| things[rival]).collect();
            let fits = |thing: &usize| !ruled_out.contains(thing) && self.may_be_of_one_thing(index, firsts[*thing]);
            let thing = (0..firsts.len()).find(fits).unwrap_or(firsts.len());
            if thing == firsts.len() {
                firsts.push(index);
            }
            things.push(thing);
        }
        things
    }

    fn part(&self, index: usize) -> Result<Part<'a>> {
        let result = self.open(index)?;
        let rows = if self.rivals[index].is_empty() {
            (0..result.length(self.schema.row_axis())).collect()
        } else {
            self.winning_rows(index, &result)?
        };
        Ok(Part { path: &self.paths[index], result, rows })
    }

    /// In the order of the paths.
    pub fn parts(&self) -> impl Iterator<Item = Result<Part<'a>>> {
        (0..self.paths.len()).map(|index| self.part(index))
    }

    /// A variable whose first axis is that of the rows: those of all parts end to end, in row-major order.
    pub fn values<T, const RANK: usize>(&self, variable: &Variable<T, RANK>) -> Result<Vec<f64>>
    where
        ndarray::Dim<[usize; RANK]>: ndarray::RemoveAxis,
    {
        let mut all = Vec::new();
        for part in self.parts() {
            let part = part?;
            let values = part.result.read(variable)?;
            for &row in &part.rows {
                all.extend(values.index_axis(ndarray::Axis(0), row));
            }
        }
        Ok(all)
    }
}
