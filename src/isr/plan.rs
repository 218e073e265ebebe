//! Sorts radar inputs into units: a lag-profile file, an archive of dumps, or the dumps of a folder or of its hours.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::read::dump::{is_dump, is_level_2, is_marked, is_spoilt};
use super::read::file::is_lag_profiles;
use crate::batch::{self, Family, InputFile, Plan, Sources};
use crate::error::Error;
use crate::formats::archive::named_as_archive;
use crate::formats::hdf5::{Hdf5, is_hdf5};
use crate::formats::netcdf::is_netcdf;
use crate::formats::unexpected;

const EXPECTED: &str = "a lag-profile file, an EISCAT dump or an archive of dumps";

pub(super) enum Content {
    /// In one file.
    LagProfiles,
    Dumps,
}

pub(super) struct Unit {
    pub sources: Sources,
    pub content: Content,
    /// The first release made a unit of each hour's folder.
    hours: Vec<Unit>,
}

impl Unit {
    fn new(sources: Sources, content: Content) -> Self {
        Self { sources, content, hours: Vec::new() }
    }
}

impl batch::Unit for Unit {
    fn sources(&self) -> &Sources {
        &self.sources
    }

    fn former(&self) -> &[Self] {
        &self.hours
    }
}

fn holds_level_2(file: &InputFile) -> bool {
    let is_hdf5 = file.open().is_ok_and(|stream| is_hdf5(stream.head()));
    let open = || if file.is_plain_netcdf() { Hdf5::open(&file.path) } else { Hdf5::from_bytes(file.open()?.bytes()?) };
    is_hdf5 && open().is_ok_and(|content| is_level_2(&content))
}

/// Whether a folder is named as EISCAT names an hour: `YYYYMMDD_HH`.
fn is_hour(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().as_encoded_bytes();
    name.len() == 11
        && name.iter().enumerate().all(|(at, byte)| if at == 8 { *byte == b'_' } else { byte.is_ascii_digit() })
}

fn entries_of(folder: &Path) -> impl Iterator<Item = std::fs::DirEntry> {
    folder.read_dir().into_iter().flatten().flatten()
}

/// One unit of an experiment's hours, named after the folder above them. A pick of its hours is a unit apart.
fn join_hours(experiment: &Path, hours: Vec<Sources>) -> Unit {
    let is_left_out = |hour: &Path| {
        is_hour(hour)
            && hours.iter().all(|given| Path::new(&given.key) != hour)
            && entries_of(hour).any(|file| is_marked(&file.file_name().to_string_lossy()))
    };
    let is_pick = entries_of(experiment).any(|entry| is_left_out(&entry.path()));
    let pick = if is_pick { format!("_{}", hours[0].stem) } else { String::new() };
    let family = Family {
        stem: experiment.file_name().unwrap_or("root".as_ref()).to_string_lossy().into(),
        key: format!("{} hours", experiment.display()),
    };
    let files = hours.iter().flat_map(|hour| hour.files.clone()).collect();
    let mut sources = Sources::new(format!("{}{pick}", family.stem), format!("{}{pick}", family.key), files);
    sources.family = Some(family);
    let hours = hours.into_iter().map(|hour| Unit::new(hour, Content::Dumps)).collect();
    Unit { sources, content: Content::Dumps, hours }
}

pub(super) fn units(files: Vec<InputFile>, plan: &mut Plan) -> Vec<Unit> {
    let mut units = Vec::new();
    let mut loose = Vec::new();
    for file in files {
        // Even the head of a bzip2 file takes a whole block to decode, so a dump's name is believed until it is read.
        if is_marked(&file.name()) {
            loose.push(file);
            continue;
        }
        let marked = named_as_archive(&file.name());
        match file.open() {
            Ok(stream) if is_dump(&file.name(), stream.head()) || holds_level_2(&file) => loose.push(file),
            Ok(stream) if is_spoilt(&file.name(), stream.head()) => {
                plan.fail(&file.path, &unexpected(stream.head(), "an EISCAT dump"))
            }
            Ok(stream) if stream.is_archive() => units.push(Unit::new(Sources::of_file(file), Content::Dumps)),
            Ok(stream) if is_netcdf(stream.head()) => match file.netcdf() {
                Ok(netcdf) if is_lag_profiles(&netcdf) => {
                    units.push(Unit::new(Sources::of_file(file), Content::LagProfiles))
                }
                Ok(_) => plan.reject(&file, false, &Error::input("a netCDF file without `acf_re` and `acf_im`")),
                Err(error) => plan.fail(&file.path, &error),
            },
            Ok(stream) => plan.reject(
                &file,
                marked || [".nc", ".hdf5"].iter().any(|ending| file.name().ends_with(ending)),
                &unexpected(stream.head(), EXPECTED),
            ),
            Err(error) => plan.reject(&file, marked, &error),
        }
    }

    let mut experiments = BTreeMap::<PathBuf, Vec<Sources>>::new();
    for sources in Sources::by_folder(loose) {
        let is_picked = sources.files.iter().all(|file| file.named);
        let hour = sources.files[0].canonical.parent().filter(|folder| is_hour(folder) && !is_picked);
        match hour.and_then(Path::parent) {
            Some(experiment) => experiments.entry(experiment.into()).or_default().push(sources),
            None => units.push(Unit::new(sources, Content::Dumps)),
        }
    }
    units.extend(experiments.into_iter().map(|(experiment, hours)| join_hours(&experiment, hours)));
    units
}
