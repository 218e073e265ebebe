//! Finding the IONEX maps that serve a unit, and saying where the aid fell back.

use std::path::PathBuf;

use super::aid::FEWEST_SOUNDINGS;
use super::profile::Profile;
use super::settings::Aid;
use super::solve::Fitted;
use crate::batch::{InputFile, Work};
use crate::earth::time::{DAY_S, from_calendar};
use crate::error::{Result, contain_panic};
use crate::formats::archive::Stream;
use crate::formats::ionex::{self, Maps};

/// An IONEX file among the inputs.
pub(super) struct MapFile {
    pub path: PathBuf,
    pub span_utc_s: (f64, f64),
}

/// The start of the day in a name like `ionPrf_prov1_2024_132.tar.gz` or `ionPrf_C2E1.2024.132.20.57.G31_nc`.
fn named_day_utc_s(name: &str) -> Option<f64> {
    let words: Vec<&str> = name.split(['_', '.']).collect();
    words.windows(2).filter(|pair| pair[0].len() == 4 && pair[1].len() == 3).find_map(|pair| {
        let year = pair[0].parse().ok().filter(|year| (1990..2100).contains(year))?;
        let day: u16 = pair[1].parse().ok().filter(|day| (1..=366).contains(day))?;
        Some(from_calendar(year, 1, 1, 0, 0, 0.0)? + f64::from(day - 1) * DAY_S)
    })
}

/// The maps of the days that a unit's files are named after, so that another day's map does not outdate its result. A
/// unit with a file that names no day gets them all.
pub(super) fn serving(files: &[InputFile], maps: &[MapFile]) -> Vec<PathBuf> {
    let days_s: Option<Vec<f64>> = files.iter().map(|file| named_day_utc_s(&file.name())).collect();
    let serves = |MapFile { span_utc_s: (first_s, last_s), .. }: &&MapFile| {
        days_s.as_ref().is_none_or(|days_s| days_s.iter().any(|day_s| *first_s < day_s + DAY_S && *last_s > *day_s))
    };
    maps.iter().filter(serves).map(|map| map.path.clone()).collect()
}

/// Those of a unit's maps that are near any of its occultations in time. One that cannot be read fails alone.
pub(super) fn load(paths: &[PathBuf], rows: &[Fitted], work: &Work) -> Vec<Maps> {
    let times_s: Vec<f64> = rows.iter().map(|row| row.problem.track.at(300.0).time_utc_s).collect();
    let read = |path: &PathBuf| -> Result<Option<Maps>> {
        let (first_s, last_s) = ionex::span_utc_s(Stream::open(path)?)?;
        let is_near = times_s.iter().any(|time_s| (first_s - 7200.0..last_s + 7200.0).contains(time_s));
        is_near.then(|| Maps::read(&Stream::open(path)?.bytes()?)).transpose()
    };
    let loaded =
        |path: &PathBuf| contain_panic(|| read(path)).map_err(|error| work.fail(path.display(), &error)).ok()?;
    paths.iter().filter_map(loaded).collect()
}

/// Warns of the fitted rows that got less than the aid that was `wanted`.
pub(super) fn warn_of_fallbacks(profiles: &[Profile], wanted: Aid, work: &Work) {
    let fitted = || profiles.iter().filter(|profile| !profile.layers.is_empty());
    let is_placed = |p: &Profile| (p.time_utc_s + p.latitude_deg + p.longitude_deg + p.azimuth_deg).is_finite();
    let warn = |applies: &dyn Fn(&Profile) -> bool, what: &str| {
        let count = fitted().filter(|profile| profile.aid != wanted && applies(profile)).count();
        if count > 0 {
            work.warn(format_args!("{count} of {} rows fall back to {what}", profiles.len()));
        }
    };
    let no_map = if wanted == Aid::Ionex { ", and no IONEX map among the inputs serves their time" } else { "" };
    warn(&|p| p.aid == Aid::Profiles, "the aid `profiles`: no IONEX map among the inputs covers their time");
    warn(&|p| !is_placed(p), "no aid: they lack a time, place or azimuth");
    warn(
        &|p| p.aid == Aid::None && is_placed(p),
        &format!(
            "no aid: too few profiles (it takes {FEWEST_SOUNDINGS} good ones of the unit within five days){no_map}"
        ),
    );
}
