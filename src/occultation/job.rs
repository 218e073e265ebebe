//! Occultations as a batch method. A unit is an archive, a table, or a folder's loose files.

use super::kernel::Run;
use super::maps::{self, MapFile};
use super::read;
use super::repeats::without_repeats;
use super::schema::SCHEMA;
use super::settings::{Aid, Settings};
use super::{pipeline, solve, write};
use crate::batch::{self, About, InputFile, Method, Plan, SideFiles, Sources, Work};
use crate::error::Result;
use crate::formats::ionex::is_ionex;
use crate::formats::netcdf::is_netcdf;
use crate::formats::{config, unexpected};

pub(super) struct Job(Settings);

pub(super) struct Unit {
    sources: Sources,
    /// The IONEX files of its days.
    maps: Vec<MapFile>,
}

impl batch::Unit for Unit {
    fn sources(&self) -> &Sources {
        &self.sources
    }
}

impl Job {
    pub fn new(settings: Settings) -> Result<Self> {
        settings.check()?;
        Ok(Self(settings))
    }
}

impl Method for Job {
    const ABOUT: About = About {
        schema: &SCHEMA,
        items: "profiles",
        former_settings: "aid = 'none'",
        corrections: &[
            "the deviations left out gradients and were far too small, truncated arcs could be wrong though flagged \
             good, settled fits were flagged as not converged, and ionPrf rows had the time of CDAAC's peak",
        ],
        advice: "",
    };
    type Unit = Unit;

    fn settings(&self) -> String {
        config::to_toml(&self.0)
    }

    fn plan(&self, files: Vec<InputFile>, plan: &mut Plan) -> Vec<Unit> {
        let Self(settings) = self;
        let mut found = Vec::new();
        let mut loose = Vec::new();
        let mut map_files = Vec::new();
        for file in files {
            let marked = read::is_marked(&file.name());
            match file.open() {
                Ok(stream) if is_ionex(stream.head()) && settings.aid != Aid::Ionex => plan.skipped += 1,
                Ok(stream) if is_ionex(stream.head()) => match MapFile::new(&file, "", stream) {
                    Ok(map) => map_files.push(map),
                    Err(error) => plan.fail(&file.path, &error),
                },
                Ok(stream) if is_netcdf(stream.head()) && !file.is_result() => loose.push(file),
                Ok(stream) if stream.is_archive() && settings.aid == Aid::Ionex => {
                    match maps::in_archive(&file, stream, plan) {
                        Some(maps) => map_files.extend(maps),
                        None => found.push(Sources::of_file(file)),
                    }
                }
                Ok(stream) if stream.is_archive() || read::SCHEMA.recognises(stream.head()) => {
                    found.push(Sources::of_file(file))
                }
                Ok(stream) => {
                    plan.reject(&file, marked && !is_netcdf(stream.head()), &unexpected(stream.head(), read::EXPECTED))
                }
                Err(error) => plan.reject(&file, marked, &error),
            }
        }
        found.extend(Sources::by_folder(loose));
        found.into_iter().map(|sources| Unit { maps: maps::serving(&sources.files, &map_files), sources }).collect()
    }

    fn side_files(&self, unit: &Unit) -> Vec<SideFiles> {
        vec![SideFiles::timed(unit.maps.iter().map(|map| (&map.file.path, map.reach())))]
    }

    fn run(&self, unit: &Unit, work: &Work) -> Result<()> {
        let Self(settings) = self;
        let run = Run::new(settings);
        let (found, mut maps) = pipeline::read_and_fit(&unit.sources.files, &run, work)?;
        let count = found.len();
        let (rows, origins) = without_repeats(found);
        work.count_duplicates(count - rows.len());
        if rows.is_empty() {
            return Ok(());
        }
        maps.extend(maps::load(&unit.maps, &rows, work));
        let profiles = solve::finish(rows, &run, &maps, work.backend)?;
        if settings.aid != Aid::None {
            maps::warn_of_fallbacks(&profiles, settings.aid, work);
        }
        work.count_fits(profiles.len(), profiles.iter().filter(|profile| profile.quality != 0).count());
        work.write(write::dataset(&profiles, &origins, settings))
    }
}
