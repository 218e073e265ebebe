//! What the batch knows of a method's units: what they are made from, and what else they depend on.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::folder::digest;
use super::inputs::{InputFile, stem};
use crate::result::Span;

/// The work that gives one result. All that planning has learned of it is in the method's own type.
pub(crate) trait Unit: Sized + Sync {
    fn sources(&self) -> &Sources;

    /// The units that an earlier release made of the same files. A folder that has their results keeps to them until
    /// it is updated.
    fn former(&self) -> &[Self] {
        &[]
    }

    /// Whether it shares inputs with the unit before it, and so goes to the same shard.
    fn follows(&self) -> bool {
        false
    }
}

/// The units that different picks of one folder's files would give. A result of one may cover another's.
pub(crate) struct Family {
    /// The stem and the key of the unit of all the files. Every other stem begins with this one.
    pub stem: String,
    pub key: String,
}

/// The inputs of one result.
pub(crate) struct Sources {
    /// What the result is named after.
    pub stem: String,
    /// What tells this unit from another of the same stem, from run to run.
    pub key: String,
    /// What messages call it.
    pub label: String,
    pub files: Vec<InputFile>,
    pub family: Option<Family>,
    /// The end of the stem that users pick results by, and that stays last in any name.
    pub ending: &'static str,
    /// Whether other units may be made of the same files.
    pub is_share: bool,
}

impl Sources {
    pub fn new(stem: String, key: String, files: Vec<InputFile>) -> Self {
        let label = match files.as_slice() {
            [file] => file.label(""),
            _ => stem.clone(),
        };
        Self { stem, key, label, files, family: None, ending: "", is_share: false }
    }

    pub fn of_file(file: InputFile) -> Self {
        Self::new(stem(&file.name()), file.canonical.to_string_lossy().into(), vec![file])
    }

    /// A member of an archive. It is named after the archive, unless that has `several` such.
    pub fn of_member(file: &InputFile, member: &str, several: bool) -> Self {
        let mut sources = Self { label: file.label(member), ..Self::of_file(file.clone()) };
        if several {
            sources.is_share = true;
            sources.stem = stem(&file.member_name(member));
            sources.key = format!("{}: {member}", sources.key);
        }
        sources
    }

    /// One for each folder that holds some of the files. Files that were picked by name stand apart from any other
    /// pick from their folder, so that neither result replaces the other.
    pub fn by_folder(files: Vec<InputFile>) -> Vec<Self> {
        let mut folders = BTreeMap::<PathBuf, Vec<InputFile>>::new();
        for file in files {
            folders.entry(file.canonical.parent().unwrap_or(&file.canonical).into()).or_default().push(file);
        }
        folders.into_iter().map(|(folder, files)| Self::of_folder(&folder, files)).collect()
    }

    fn of_folder(folder: &Path, mut files: Vec<InputFile>) -> Self {
        let stem = folder.file_name().map_or("root".into(), |name| name.to_string_lossy().into_owned());
        let mut key = folder.to_string_lossy().into_owned();
        let family = Some(Family { stem: stem.clone(), key: key.clone() });
        if files.iter().all(|file| file.named) {
            if files.len() == 1 {
                return Self::of_file(files.remove(0));
            }
            key += &format!("/{}", digest(files.iter().map(InputFile::name).collect::<Vec<_>>().join("/")));
        }
        Self { family, ..Self::new(stem, key, files) }
    }
}

pub(super) struct SideFile {
    pub path: PathBuf,
    /// The time that it bears on, if that is not all time.
    pub span: Option<Span>,
}

/// Files that a result depends on, though it is not made of them: a background, orbits, the next day's data. A result
/// lists them among its inputs, and is done again when one of them changes.
#[derive(Default)]
pub(crate) struct SideFiles {
    pub(super) files: Vec<SideFile>,
    /// A setting's key and value.
    pub(super) choice: Option<(&'static str, toml::Value)>,
    pub(super) are_neighbours: bool,
    pub(super) searched: Option<PathBuf>,
    /// The file in that folder whose content the choice stands for.
    pub(super) chosen_file: Option<String>,
}

impl SideFiles {
    pub fn new(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let files = paths.into_iter().map(|path| SideFile { path: path.as_ref().into(), span: None });
        Self { files: files.collect(), ..Self::default() }
    }

    /// Files that each bear on a span of time, and outdate no result of another.
    pub fn timed(files: impl IntoIterator<Item = (impl AsRef<Path>, Span)>) -> Self {
        let files = files.into_iter().map(|(path, span)| SideFile { path: path.as_ref().into(), span: Some(span) });
        Self { files: files.collect(), ..Self::default() }
    }

    /// Files of a folder, of which it shows only while a unit is read which it needs. See [`Work::seek`](super::Work).
    pub fn sought_in(folder: &Path) -> Self {
        Self { searched: Some(folder.into()), ..Self::default() }
    }

    /// The same for one file, which is sought by its name. Its content may be made a choice, and can then change
    /// without `--force`.
    pub fn sought(path: &Path) -> Self {
        let chosen_file = path.file_name().map(|name| name.to_string_lossy().into());
        Self { chosen_file, ..Self::sought_in(path.parent().unwrap_or(path)) }
    }

    /// Marks them as other units' data, of which none can stand in for another, as one orbit file can.
    pub fn of_neighbours(self) -> Self {
        Self { are_neighbours: true, ..self }
    }

    /// Makes the choice of them a setting too. A result that was made with another choice is replaced only by force.
    pub fn chosen_as(self, key: &'static str, choice: impl Into<toml::Value>) -> Self {
        Self { choice: Some((key, choice.into())), ..self }
    }

    /// A file, or none, whose name is that choice.
    pub fn by_name(key: &'static str, path: Option<&Path>) -> Self {
        Self::new(path).chosen_as(key, &*path.and_then(Path::file_name).unwrap_or_default().to_string_lossy())
    }
}
