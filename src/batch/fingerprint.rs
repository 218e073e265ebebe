//! Noticing when input files change.

use std::io::{self, Read, Seek};
use std::path::PathBuf;

use xxhash_rust::xxh3::Xxh3;

/// Changes whenever the files do. It covers each file's name, size, time of change and first and last 32 kB,
/// which is all of a small file and the checksum of a compressed one.
pub(super) fn fingerprint_of<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> String {
    const END_BYTES: u64 = 1 << 15;
    let mut hash = Xxh3::new();
    for path in paths {
        let sample = || -> io::Result<Vec<u8>> {
            let mut file = std::fs::File::open(path)?;
            let metadata = file.metadata()?;
            let changed = metadata.modified()?.duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
            let mut bytes = format!(" {} {} ", metadata.len(), changed.as_nanos()).into_bytes();
            file.by_ref().take(END_BYTES).read_to_end(&mut bytes)?;
            file.seek(io::SeekFrom::Start(metadata.len().saturating_sub(END_BYTES).max(END_BYTES)))?;
            file.take(END_BYTES).read_to_end(&mut bytes)?;
            Ok(bytes)
        };
        hash.update(path.file_name().unwrap_or_default().as_encoded_bytes());
        hash.update(&sample().unwrap_or_default());
    }
    format!("{:032x}", hash.digest128())
}
