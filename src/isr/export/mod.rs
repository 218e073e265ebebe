//! Results in the formats of EISCAT's own tools: a file or folder for each beam and day.

mod guisdap;
mod madrigal;
mod profile;

use std::collections::{BTreeSet, HashSet};
use std::marker::PhantomData;
use std::path::PathBuf;
use std::sync::Arc;

use super::schema::SCHEMA;
use crate::earth::time::{self, DAY_S};
use crate::error::Result;
use crate::export::{Content, Fail, Format, Product};
use crate::result::{Join, Part, Schema, Stored};
use crate::solve::interpolate::median;
pub(super) use guisdap::Guisdap;
pub(super) use madrigal::Madrigal;
use profile::{Profile, Source};

/// The profiles of one beam and day, in order of time.
#[derive(Default)]
pub(super) struct Day {
    profiles: Vec<Profile>,
    results: Vec<PathBuf>,
}

impl Day {
    /// As GUISDAP names its folders. Another of the same name gets a number.
    fn name(&self, number: usize) -> String {
        let first = &self.profiles[0];
        let seconds = median(self.profiles.iter().map(|profile| profile.duration_s)).round();
        let mark = if number > 1 { format!("r{number}") } else { String::new() };
        format!("{}_{}_{seconds}{mark}@{}", date(first.day()), first.source.experiment, first.source.antenna)
    }

    fn shares_a_time_with(&self, profiles: &[Profile]) -> bool {
        let own: HashSet<u64> = self.profiles.iter().map(|profile| profile.end_utc_s.to_bits()).collect();
        profiles.iter().any(|profile| own.contains(&profile.end_utc_s.to_bits()))
    }
}

fn date(day: i64) -> String {
    time::format(day as f64 * DAY_S, "%Y-%m-%d")
}

/// A day in one of the formats.
pub(super) trait Layout: Content {
    /// What its names have before the date.
    const PREFIX: &str;

    fn of(day: Day) -> Self;
}

pub(super) struct Radar<L>(pub PhantomData<L>);

impl<L: Layout> Radar<L> {
    fn product(source: &Source, day: i64) -> Product {
        let name_start = format!("{}{}_{}_", L::PREFIX, date(day), source.experiment);
        Product { day, name_start, subject: source.subject() }
    }

    /// The profiles that a result has of a product.
    fn profiles(product: &Product, part: &Part) -> Result<Vec<Profile>> {
        let sources = profile::sources(&part.result)?.into_iter().enumerate();
        let mut profiles = Vec::new();
        for (beam, source) in sources.filter(|(_, source)| Self::product(source, product.day) == *product) {
            profiles.extend(profile::profiles(&part.result, &part.rows, beam, &Arc::new(source), product.day)?);
        }
        Ok(profiles)
    }
}

impl<L: Layout> Format for Radar<L> {
    type Content = L;
    const SCHEMA: &Schema = &SCHEMA;

    fn products(&self, result: &Stored) -> Result<Vec<Product>> {
        let days = BTreeSet::from_iter(profile::days(result)?);
        let sources = profile::sources(result)?;
        Ok(sources.iter().flat_map(|source| days.iter().map(|&day| Self::product(source, day))).collect())
    }

    fn make(&self, product: &Product, results: &[PathBuf], fail: &mut Fail) -> Result<Vec<L>> {
        let mut days: Vec<Day> = Vec::new();
        for (path, part) in results.iter().zip(Join::new(&SCHEMA, results).parts()) {
            let read = part.and_then(|part| Self::profiles(product, &part));
            let profiles = read.map_err(|error| fail(path, error)).unwrap_or_default();
            if profiles.is_empty() {
                continue;
            }
            // Steps of one time that are no repeats are of two beams or radars.
            let index = days.iter().position(|day| !day.shares_a_time_with(&profiles)).unwrap_or(days.len());
            days.resize_with(days.len().max(index + 1), Day::default);
            days[index].profiles.extend(profiles);
            days[index].results.push(path.clone());
        }
        days.iter_mut().for_each(|day| day.profiles.sort_by(|a, b| a.end_utc_s.total_cmp(&b.end_utc_s)));
        Ok(days.into_iter().map(L::of).collect())
    }
}
