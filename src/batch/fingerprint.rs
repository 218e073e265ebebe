//! Noticing when input files change: at a glance, and where that shows a change, by their content.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// What a glance reads of each end of a file: all of a small one, and the checksum of a compressed one.
const END_BYTES: u64 = 1 << 15;

/// A larger file is not read twice for its digest, so a new time stamp counts as a change.
const DIGESTED_BYTES: u64 = 128 << 20;

#[derive(Clone, Copy)]
pub(super) struct Glance {
    /// A digest of the file's name, size, time of change and ends.
    pub stamp: u64,
    /// What stands for its content, if that takes no more reading.
    content: Option<u64>,
}

#[derive(Default)]
struct Sample {
    bytes: u64,
    size_and_time: String,
    ends: Vec<u8>,
}

fn sample(path: &Path) -> io::Result<Sample> {
    let mut file = File::open(path)?;
    let metadata = file.metadata()?;
    let bytes = metadata.len();
    let changed = metadata.modified()?.duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
    let mut ends = Vec::with_capacity(bytes.min(2 * END_BYTES) as usize + 1);
    file.by_ref().take(END_BYTES).read_to_end(&mut ends)?;
    if bytes > END_BYTES {
        file.seek(io::SeekFrom::Start((bytes - END_BYTES).max(END_BYTES)))?;
        file.take(END_BYTES).read_to_end(&mut ends)?;
    }
    Ok(Sample { bytes, size_and_time: format!(" {bytes} {} ", changed.as_nanos()), ends })
}

/// The fingerprint of some files, which changes whenever a stamp of theirs does, and a glance at each. A file that
/// cannot be read is like an empty one.
pub(super) fn glance_at<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> (String, Vec<Glance>) {
    let mut fingerprint = Xxh3::new();
    let mut glances = Vec::new();
    for path in paths {
        let Sample { bytes, size_and_time, ends } = sample(path).unwrap_or_default();
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        for part in [name, size_and_time.as_bytes(), &ends] {
            fingerprint.update(part);
        }
        let of_ends = xxh3_64(&ends);
        let stamp = xxh3_64(&[name, size_and_time.as_bytes(), &of_ends.to_le_bytes()].concat());
        let content = if bytes <= 2 * END_BYTES { Some(of_ends) } else { (bytes > DIGESTED_BYTES).then_some(stamp) };
        glances.push(Glance { stamp, content });
    }
    (format!("{:032x}", fingerprint.digest128()), glances)
}

pub(super) fn fingerprint_of<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> String {
    glance_at(paths).0
}

fn digest_of(path: &Path) -> io::Result<u64> {
    let mut file = File::open(path)?;
    let mut digest = Xxh3::new();
    let mut buffer = vec![0; 1 << 17];
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(digest.digest()),
            count => digest.update(&buffer[..count]),
        }
    }
}

/// The digests of the files that a run has had to read whole, by stamp.
#[derive(Default)]
pub(super) struct Contents(Mutex<HashMap<u64, u64>>);

impl Contents {
    /// `recorded` has more of them.
    pub fn of(&self, path: &Path, glance: Glance, recorded: &HashMap<u64, u64>) -> u64 {
        let held = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = glance.content.or_else(|| recorded.get(&glance.stamp).copied());
        if let Some(content) = known.or_else(|| held().get(&glance.stamp).copied()) {
            return content;
        }
        let content = digest_of(path).unwrap_or(glance.stamp);
        held().insert(glance.stamp, content);
        content
    }
}
