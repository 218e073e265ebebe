//! Occultations as a batch method. A unit is an archive, a table, or a folder's loose files.

use super::kernel::Run;
use super::maps::{self, MapFile};
use super::read;
use super::repeats::without_repeats;
use super::settings::{Aid, Settings};
use super::{pipeline, solve, write};
use crate::batch::{InputFile, Method, Plan, Unit, Work};
use crate::error::Result;
use crate::formats::ionex::{self, is_ionex};
use crate::formats::netcdf::is_netcdf;
use crate::formats::{config, unexpected};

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
                Ok(stream) if is_netcdf(stream.head()) && !file.is_result() => loose.push(file),
                Ok(stream) if stream.is_archive() || read::SCHEMA.recognises(stream.head()) => {
                    plan.units.push(Unit::of_file(file))
                }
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
        let run = Run::new(self);
        let (found, mut maps) = pipeline::read_and_fit(unit, &run, work)?;
        let count = found.len();
        let (rows, origins) = without_repeats(found);
        work.count_duplicates(count - rows.len());
        if rows.is_empty() {
            return Ok(());
        }
        maps.extend(maps::load(unit, &rows, work));
        let profiles = solve::finish(rows, &run, &maps, work.backend)?;
        if self.aid != Aid::None {
            maps::warn_of_fallbacks(&profiles, self.aid, work);
        }
        work.count_fits(profiles.len(), profiles.iter().filter(|profile| profile.quality != 0).count());
        let dataset = write::dataset(&profiles, &origins, self);
        drop(profiles);
        work.write(dataset)
    }
}
