//! Occultations as a batch method. A unit is an archive, a table, or a folder's loose files.

use super::maps::{self, MapFile};
use super::problem::Problem;
use super::read;
use super::repeats::{Found, without_repeats};
use super::settings::{Aid, Settings};
use super::{solve, write};
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::error::Result;
use crate::formats::ionex::{self, Maps, is_ionex};
use crate::formats::netcdf::is_netcdf;
use crate::formats::{config, unexpected};

/// The share of a unit's time that goes to reading, for the progress bar.
const READING_SHARE: f64 = 0.15;

impl Method for Settings {
    fn name(&self) -> &'static str {
        "occultation"
    }

    fn items(&self) -> &'static str {
        "profiles"
    }

    fn settings(&self) -> String {
        config::to_toml(self)
    }

    fn former_settings(&self) -> &'static str {
        "aid = 'none'"
    }

    fn corrections(&self) -> &'static [&'static str] {
        &[
            "the deviations left out gradients and were far too small, truncated arcs could be wrong though flagged good, \
           settled fits were flagged as not converged, and ionPrf rows had the time of CDAAC's peak",
        ]
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) {
        let (mut loose, mut map_files) = (Vec::new(), Vec::new());
        for file in files {
            let marked = read::is_marked(&file.name());
            match file.open() {
                Ok(stream) if is_ionex(stream.head()) && self.aid != Aid::Ionex => plan.skipped += 1,
                Ok(stream) if is_ionex(stream.head()) => match ionex::span_utc_s(stream) {
                    Ok(span_utc_s) => map_files.push(MapFile { path: file.path, span_utc_s }),
                    Err(error) => plan.fail(&file.path, &error),
                },
                Ok(stream) if stream.is_archive() || read::SCHEMA.recognises(stream.head()) => {
                    plan.units.push(Unit::of_file(file))
                }
                Ok(stream) if is_netcdf(stream.head()) && !file.is_result() => loose.push(file),
                Ok(stream) => {
                    plan.reject(&file, marked && !is_netcdf(stream.head()), &unexpected(stream.head(), read::EXPECTED))
                }
                Err(error) => plan.reject(&file, marked, &error),
            }
        }
        plan.units.extend(Unit::by_folder(loose));
        plan.units.iter_mut().for_each(|unit| unit.auxiliary = maps::serving(unit, &map_files));
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let (mut found, mut maps) = (Vec::new(), Vec::new());
        for file in &unit.files {
            work.read_members(file, "occultation data", &mut |name, label, stream| {
                if self.aid == Aid::Ionex && is_ionex(stream.head()) {
                    maps.push(Maps::read(&stream.bytes()?)?);
                    return Ok(true);
                }
                let Some(events) = read::read(name, stream)? else { return Ok(false) };
                if events.is_empty() {
                    work.count_unused("arcs were read, of which none dips 50 km under the receiver's horizon");
                }
                for event in events {
                    let prepared = event.and_then(|event| match Problem::new(&event.occultation, self) {
                        Ok(problem) => Ok(Found { problem, identity: event.identity, file_name: name.into() }),
                        Err(error) => Err(error.within(&event.occultation.id)),
                    });
                    prepared.map_or_else(|error| work.fail(label, &error), |prepared| found.push(prepared));
                }
                Ok(true)
            });
            work.advance(READING_SHARE / unit.files.len() as f64);
        }
        let count = found.len();
        let (mut problems, origins) = without_repeats(found);
        work.count_duplicates(count - problems.len());
        if problems.is_empty() {
            return Ok(());
        }
        maps.extend(maps::load(unit, &problems, work));
        let advance = |share: f64| work.advance((1.0 - READING_SHARE) * share);
        let profiles = solve::solve(&mut problems, self, &maps, work.backend, &advance)?;
        drop(problems);
        if self.aid != Aid::None {
            maps::warn_of_fallbacks(&profiles, self.aid, work);
        }
        work.count_fits(profiles.len(), profiles.iter().filter(|profile| profile.quality != 0).count());
        let dataset = write::dataset(&profiles, &origins, self);
        drop(profiles);
        work.write(dataset)
    }
}
