//! What the batch knows of a method's units: what they are made from, and what else they depend on.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::folder::digest;
use super::inputs::{InputFile, stem};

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

/// The inputs of one result.
pub(crate) struct Sources {
    /// What the result is named after.
    pub stem: String,
    /// What tells this unit from another of the same stem, from run to run.
    pub key: String,
    /// What messages call it.
    pub label: String,
    pub files: Vec<InputFile>,
}

impl Sources {
    pub fn new(stem: String, key: String, files: Vec<InputFile>) -> Self {
        let label = match files.as_slice() {
            [file] => file.label(""),
            _ => stem.clone(),
        };
        Self { stem, key, label, files }
    }

    pub fn of_file(file: InputFile) -> Self {
        Self::new(stem(&file.name()), file.canonical.to_string_lossy().into(), vec![file])
    }

    /// A member of an archive. It is named after the archive, unless that has `several` such.
    pub fn of_member(file: &InputFile, member: &str, several: bool) -> Self {
        let mut sources = Self { label: file.label(member), ..Self::of_file(file.clone()) };
        if several {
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
        let mut key = folder.to_string_lossy().into_owned();
        if files.iter().all(|file| file.named) {
            if files.len() == 1 {
                return Self::of_file(files.remove(0));
            }
            key += &format!("/{}", digest(files.iter().map(InputFile::name).collect::<Vec<_>>().join("/")));
        }
        Self::new(folder.file_name().map_or("root".into(), |name| name.to_string_lossy().into()), key, files)
    }
}

/// Files that a result depends on, though it is not made of them: a background, orbits, the next day's data. A result
/// lists them among its inputs, and is done again when one of them changes.
pub(crate) struct SideFiles {
    pub(super) paths: Vec<PathBuf>,
    /// A line of TOML, or nothing.
    pub(super) setting: String,
}

impl SideFiles {
    pub fn new(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self { paths: paths.into_iter().map(|path| path.as_ref().into()).collect(), setting: String::new() }
    }

    /// Makes the choice of them a setting too. A result that was made with another choice is replaced only by force.
    pub fn chosen_as(self, key: &str, choice: impl Into<toml::Value>) -> Self {
        Self { setting: format!("{key} = {}\n", choice.into()), ..self }
    }

    /// A file, or none, whose name is that choice.
    pub fn by_name(key: &str, path: Option<&Path>) -> Self {
        Self::new(path).chosen_as(key, &*path.and_then(Path::file_name).unwrap_or_default().to_string_lossy())
    }
}
