//! Results in the formats of EISCAT's own tools.

mod guisdap;
mod madrigal;
mod profile;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::schema::SCHEMA;
use crate::error::Result;
use crate::result::Stored;
use profile::Beam;

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Madrigal,
    Guisdap,
}

/// Gathers the profiles of a unit's parts, which come in order, into a file or folder for each beam and day.
pub(crate) struct Exporter<'a> {
    format: Format,
    folder: &'a Path,
    /// By beam: its day so far.
    days: BTreeMap<usize, Beam>,
    /// How often each name has been given.
    names: HashMap<String, usize>,
    written: Vec<PathBuf>,
}

impl<'a> Exporter<'a> {
    pub fn new(format: Format, folder: &'a Path) -> Self {
        Self { format, folder, days: BTreeMap::new(), names: HashMap::new(), written: Vec::new() }
    }

    pub fn add(&mut self, path: &Path) -> Result<()> {
        for (index, Beam { source, profiles }) in profile::beams(&Stored::open(path, &SCHEMA)?)?.into_iter().enumerate()
        {
            for profile in profiles {
                let goes_on = |day: &Beam| {
                    day.source.unit == source.unit
                        && day.profiles[0].date() == profile.date()
                        && day.profiles[day.profiles.len() - 1].end_utc_s < profile.end_utc_s
                };
                if !self.days.get(&index).is_some_and(goes_on) {
                    self.flush(index)?;
                }
                let day =
                    self.days.entry(index).or_insert_with(|| Beam { source: source.clone(), profiles: Vec::new() });
                day.profiles.push(profile);
            }
        }
        Ok(())
    }

    fn flush(&mut self, beam: usize) -> Result<()> {
        let Some(Beam { source, profiles }) = self.days.remove(&beam) else { return Ok(()) };
        let seconds = crate::solve::interpolate::median(profiles.iter().map(|profile| profile.duration_s)).round();
        let name =
            |mark: &str| format!("{}_{}_{seconds}{mark}@{}", profiles[0].date(), source.experiment, source.antenna);
        // Another run of the same day gets a number.
        let earlier = *self.names.entry(name("")).and_modify(|count| *count += 1).or_default();
        let name = name(&if earlier > 0 { format!("r{}", earlier + 1) } else { String::new() });
        self.written.push(match self.format {
            Format::Madrigal => madrigal::write(&self.folder.join(format!("MAD6400_{name}.hdf5")), &source, &profiles)?,
            Format::Guisdap => guisdap::write(&self.folder.join(name), &source, &profiles)?,
        });
        Ok(())
    }

    /// Every file or folder that was written.
    pub fn finish(mut self) -> Result<Vec<PathBuf>> {
        self.days.keys().copied().collect::<Vec<_>>().into_iter().try_for_each(|beam| self.flush(beam))?;
        Ok(self.written)
    }
}
