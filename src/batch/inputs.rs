//! Finding input files.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use super::{Plan, STATE_FOLDER};
use crate::error::{Error, Result};
use crate::formats::archive::Stream;
use crate::formats::netcdf::{Netcdf, head_of, is_netcdf};
use crate::formats::read_error;

#[derive(Clone, Debug)]
pub(crate) struct InputFile {
    /// As the user would write it.
    pub path: PathBuf,
    /// With its folder resolved. The file itself may be a link, which keeps its own name and place.
    pub canonical: PathBuf,
    /// Given on the command line, not found in a folder.
    pub named: bool,
}

impl InputFile {
    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// The last part of a member's path, or the file's own name if `member` is empty.
    pub fn member_name(&self, member: &str) -> String {
        if member.is_empty() { self.name() } else { member.rsplit('/').next().unwrap_or(member).into() }
    }

    /// Reads one member, or the file itself if `member` is empty.
    pub fn read_member<T>(&self, member: &str, read: impl FnOnce(Stream) -> Result<T>) -> Result<T> {
        let (mut read, mut outcome) = (Some(read), None);
        let walked = self.open()?.for_each_member(&mut |name, stream| {
            if let Some(read) = read.take_if(|_| name == member) {
                outcome = Some(stream.and_then(read));
            }
        });
        outcome
            .unwrap_or_else(|| Err(walked.err().unwrap_or_else(|| Error::input("it has changed since the run began"))))
    }

    pub fn open(&self) -> Result<Stream<'static>> {
        Stream::open(&self.path)
    }

    /// Whether the file is netCDF as it lies on disk, and so can be read piece by piece.
    pub fn is_plain_netcdf(&self) -> bool {
        head_of(&self.path).is_ok_and(|head| is_netcdf(&head))
    }

    /// The file as netCDF. One that is compressed is read whole.
    pub fn netcdf(&self) -> Result<Netcdf> {
        if self.is_plain_netcdf() { Netcdf::open(&self.path) } else { Netcdf::from_bytes(self.open()?.bytes()?) }
    }

    /// Whether this is one of our own results, which are named like their inputs and may lie among them.
    pub fn is_result(&self) -> bool {
        self.name().ends_with(".nc") && Netcdf::open(&self.path).is_ok_and(|file| crate::result::is_result(&file))
    }

    /// How messages refer to a member of this file, or to the file if `member` is empty.
    pub fn label(&self, member: &str) -> String {
        if member.is_empty() { self.path.display().to_string() } else { format!("{}: {member}", self.path.display()) }
    }
}

/// A name without the endings of containers.
pub(crate) fn stem(name: &str) -> String {
    let mut stem = name;
    for ending in [".gz", ".bz2", ".z", ".zip", ".tar", ".tgz", ".nc", "_nc", ".csv", ".tsv", ".rnx", ".crx"] {
        let split = stem.split_at_checked(stem.len().saturating_sub(ending.len()));
        stem = split
            .filter(|(front, end)| !front.is_empty() && end.eq_ignore_ascii_case(ending))
            .map_or(stem, |split| split.0);
    }
    stem.into()
}

/// Whether a name is that of a checksum, note or picture which only borrows the name of a data file.
pub(crate) fn is_sidecar(name: &str) -> bool {
    let name = name.rsplit('/').next().unwrap_or(name).to_lowercase();
    let ending = name.rsplit('.').next().unwrap_or_default();
    let endings =
        ["md5", "md5sum", "sig", "asc", "txt", "md", "log", "json", "toml", "html", "png", "jpg", "pdf", "py", "sh"];
    name.starts_with('.') || ending.starts_with("sha") || endings.contains(&ending)
}

/// A file's path with its folder resolved, if that is there.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    parent.canonicalize().map_or_else(|_| path.into(), |folder| folder.join(path.file_name().unwrap_or_default()))
}

/// Every file among and under `inputs`, once each and in a fixed order. The output folder is not searched.
pub(super) fn find(inputs: &[PathBuf], output: &Path, plan: &mut Plan) -> Vec<InputFile> {
    let output = output.canonicalize().ok();
    let mut visited = HashSet::new();
    let mut files = BTreeMap::<PathBuf, InputFile>::new();
    let mut pending: Vec<(PathBuf, bool)> = inputs.iter().rev().map(|path| (path.clone(), true)).collect();
    while let Some((path, named)) = pending.pop() {
        let mut visit = || -> io::Result<()> {
            let metadata = path.metadata()?;
            if metadata.is_dir() {
                let canonical = path.canonicalize()?;
                let ours = Some(&canonical) == output.as_ref() || path.ends_with(STATE_FOLDER);
                if (named || !ours) && visited.insert(canonical) {
                    let mut entries =
                        path.read_dir()?.map(|entry| Ok((entry?.path(), false))).collect::<io::Result<Vec<_>>>()?;
                    entries.sort_by(|a, b| b.cmp(a));
                    pending.extend(entries);
                }
            } else if metadata.is_file() {
                let canonical = resolved(&path);
                files.entry(canonical.clone()).or_insert(InputFile { path: path.clone(), canonical, named }).named |=
                    named;
            } else if named {
                return Err(io::Error::other("neither a file nor a folder"));
            } else {
                plan.skipped += 1;
            }
            Ok(())
        };
        match visit() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                plan.fail(
                    &path,
                    &Error::input(if path.is_symlink() { "a link to nothing" } else { "no such file or folder" }),
                );
            }
            Err(error) => plan.fail(&path, &read_error(error)),
            Ok(()) => {}
        }
    }
    files.into_values().collect()
}
