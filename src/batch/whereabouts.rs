//! Finding a result by the content of its first input, since inputs are moved and renamed. The list only gives hints, so a
//! line that is lost or out of date does no harm.

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::STATE_FOLDER;
use super::record::{Ingredient, Role};

/// The names of results, by digest.
pub(super) struct Whereabouts(HashMap<u64, Vec<String>>);

fn path(folder: &Path) -> PathBuf {
    folder.join(STATE_FOLDER).join("inputs.txt")
}

fn own_contents(files: &[Ingredient]) -> impl Iterator<Item = u64> {
    files.iter().filter(|file| file.role == Role::Own).filter_map(|file| file.content)
}

impl Whereabouts {
    pub fn of(folder: &Path) -> Self {
        let mut names = HashMap::<u64, Vec<String>>::new();
        for line in String::from_utf8_lossy(&std::fs::read(path(folder)).unwrap_or_default()).lines() {
            if let Some((Ok(content), name)) = line.split_once(' ').map(|(digest, name)| (digest.parse(), name)) {
                names.entry(content).or_default().push(name.into());
            }
        }
        Self(names)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The results that may have been made from some of these files.
    pub fn names<'a>(&'a self, files: &'a [Ingredient]) -> impl Iterator<Item = &'a String> {
        own_contents(files).filter_map(|content| self.0.get(&content)).flatten()
    }

    pub fn note(&self, folder: &Path, name: &str, files: &[Ingredient]) {
        let is_new = |content: &u64| self.0.get(content).is_none_or(|names| names.iter().all(|known| known != name));
        if let Some(content) = own_contents(files).next().filter(is_new) {
            let list = std::fs::File::options().create(true).append(true).open(path(folder));
            _ = list.and_then(|mut list| list.write_all(format!("{content} {name}\n").as_bytes()));
        }
    }
}
