//! Writing a file so that it is whole or absent.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

const ENOTTY: i32 = 25;
const DARWIN_ENOTSUP: i32 = 45;

/// What the name of a temporary file begins with.
const PARTIAL: &str = ".partial-";

/// A file being written.
pub(super) type Sink = BufWriter<File>;

/// A file that is whole, under a temporary name. It is removed unless it is published.
pub(super) struct Draft {
    temporary: tempfile::TempPath,
    path: PathBuf,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A unique name beside `path`, of a file that `make` has made.
fn partial_beside(path: &Path, make: impl FnMut(&Path) -> io::Result<()>) -> io::Result<tempfile::TempPath> {
    Ok(tempfile::Builder::new().prefix(PARTIAL).make_in(folder_of(path), make)?.into_temp_path())
}

fn fill(file: File, content: impl FnOnce(&mut Sink) -> io::Result<()>) -> io::Result<File> {
    let mut sink = Sink::with_capacity(1 << 16, file);
    content(&mut sink)?;
    let file = sink.into_inner().map_err(io::IntoInnerError::into_error)?;
    // Some network file systems cannot flush. A failure to do so is another matter.
    let is_refusal = |error: &io::Error| {
        [io::ErrorKind::Unsupported, io::ErrorKind::InvalidInput].contains(&error.kind())
            || matches!(error.raw_os_error(), Some(ENOTTY | DARWIN_ENOTSUP))
    };
    match file.sync_data() {
        Err(error) if !is_refusal(&error) => Err(error),
        _ => Ok(file),
    }
}

impl Draft {
    /// Of the file `path`. Without a `temporary` name it gets a unique one.
    pub fn new(
        path: &Path,
        temporary: Option<PathBuf>,
        content: impl FnOnce(&mut Sink) -> io::Result<()>,
    ) -> Result<Self> {
        let write = || {
            let temporary = match temporary {
                Some(temporary) => tempfile::TempPath::try_from_path(temporary)?,
                // Made by us, it gets the user's usual permissions.
                None => partial_beside(path, |path| File::create_new(path).map(drop))?,
            };
            fill(File::create(&temporary)?, content)?;
            Ok(Self { temporary, path: path.into() })
        };
        write().map_err(|error: io::Error| Error::output(path, error))
    }

    pub fn publish(self) -> Result<()> {
        self.temporary.persist(&self.path).map_err(|error| Error::output(&self.path, error.error))
    }
}

/// Linux can keep a file nameless until it is whole, so that nothing is left however the process ends.
#[cfg(target_os = "linux")]
mod nameless {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::*;

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    /// `None` on a file system that has no such files.
    pub fn create_beside(path: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder_of(path), flags, Mode::from_raw_mode(0o666)).ok()?);
        handle(&file).exists().then_some(file)
    }

    pub fn publish(file: &File, path: &Path) -> io::Result<()> {
        let link = |path: &Path| Ok(rustix::fs::linkat(CWD, handle(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?);
        // A link replaces nothing.
        link(path).or_else(|_: io::Error| Ok(partial_beside(path, link)?.persist(path)?))
    }
}

/// Makes the file's folder if need be.
pub(crate) fn write_atomically(path: &Path, content: impl FnOnce(&mut Sink) -> io::Result<()>) -> Result<()> {
    fs::create_dir_all(folder_of(path)).map_err(|error| Error::output(path, error))?;
    #[cfg(target_os = "linux")]
    if let Some(file) = nameless::create_beside(path) {
        let written = fill(file, content).and_then(|file| nameless::publish(&file, path));
        return written.map_err(|error| Error::output(path, error));
    }
    Draft::new(path, None, content)?.publish()
}

/// Removes the temporary files that killed processes have left in a folder. One that is at work changes often.
pub(crate) fn sweep(folder: &Path) {
    const IDLE_S: u64 = 600;
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let idle = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if entry.file_name().to_string_lossy().starts_with(PARTIAL)
            && idle().is_some_and(|idle| idle.as_secs() > IDLE_S)
        {
            _ = fs::remove_file(entry.path());
        }
    }
}
