//! Finding the IONEX maps that serve a unit, and saying where the aid fell back.

use super::aid::FEWEST_SOUNDINGS;
use super::profile::Profile;
use super::read;
use super::settings::Aid;
use super::solve::Fitted;
use crate::batch::{InputFile, Plan, Work};
use crate::earth::time::{DAY_S, from_calendar};
use crate::error::{Result, contain_panic};
use crate::formats::archive::Stream;
use crate::formats::ionex::{self, Maps, is_ionex};
use crate::formats::netcdf::is_netcdf;
use crate::result::Span;

/// How far in time a map serves beyond its epochs.
const REACH_S: f64 = 7200.0;

/// An IONEX file among the inputs, or in an archive of such.
#[derive(Clone)]
pub(super) struct MapFile {
    pub file: InputFile,
    /// Empty for the file itself.
    member: String,
    span: Span,
}

impl MapFile {
    pub fn new(file: &InputFile, member: &str, stream: Stream) -> Result<Self> {
        let (first_utc_s, last_utc_s) = ionex::span_utc_s(stream)?;
        Ok(Self { file: file.clone(), member: member.into(), span: Span { first_utc_s, last_utc_s } })
    }

    pub fn reach(&self) -> Span {
        self.span.widened(REACH_S)
    }
}

/// The maps of an archive that holds maps and no occultations. Its faults go to the plan.
pub(super) fn in_archive(file: &InputFile, stream: Stream, plan: &mut Plan) -> Option<Vec<MapFile>> {
    // The head has the name of the first member, and perhaps its start, which spares inflating a day of occultations.
    if read::mentions_product(&file.name()) || read::mentions_product(&String::from_utf8_lossy(stream.head())) {
        return None;
    }
    let mut found = Vec::new();
    let mut faults = Vec::new();
    let mut has_occultations = false;
    let walked = stream.for_each_member(&mut |member, stream| match stream {
        Ok(stream) if is_ionex(stream.head()) => match MapFile::new(file, member, stream) {
            Ok(map) => found.push(map),
            Err(error) => faults.push(error.within(member)),
        },
        Ok(stream) => has_occultations |= is_netcdf(stream.head()) || read::SCHEMA.recognises(stream.head()),
        Err(error) => faults.push(error.within(member)),
    });
    if has_occultations || found.is_empty() {
        return None;
    }
    faults.iter().chain(&walked.err()).for_each(|fault| plan.fail(&file.path, fault));
    Some(found)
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
pub(super) fn serving(files: &[InputFile], maps: &[MapFile]) -> Vec<MapFile> {
    let days_s: Option<Vec<f64>> = files.iter().map(|file| named_day_utc_s(&file.name())).collect();
    let serves = |MapFile { span, .. }: &&MapFile| {
        let is_of_day = |&day_s: &f64| span.first_utc_s < day_s + DAY_S && span.last_utc_s > day_s;
        days_s.as_ref().is_none_or(|days_s| days_s.iter().any(is_of_day))
    };
    maps.iter().filter(serves).cloned().collect()
}

/// Those of a unit's maps that are near any of its occultations in time. One that cannot be read fails alone.
pub(super) fn load(maps: &[MapFile], rows: &[Fitted], work: &Work) -> Vec<Maps> {
    let times_s: Vec<f64> = rows.iter().map(|row| row.problem.track.at(300.0).time_utc_s).collect();
    let is_near = |map: &&MapFile| {
        let Span { first_utc_s, last_utc_s } = map.reach();
        times_s.iter().any(|time_s| (first_utc_s..last_utc_s).contains(time_s))
    };
    let loaded = |MapFile { file, member, .. }: &MapFile| {
        let read = contain_panic(|| file.read_member(member, |stream| Maps::read(&stream.bytes()?)));
        read.map_err(|error| work.fail(file.label(member), &error)).ok()
    };
    maps.iter().filter(is_near).filter_map(loaded).collect()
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
