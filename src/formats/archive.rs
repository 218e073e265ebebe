//! Files as streams: compression (gzip, bzip2, compress) and archives (tar, zip), all known by their content.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use super::{limits, read_error};
use crate::error::{Error, Result, contain_panic, ensure};

/// How much of a stream is looked at to tell what it is.
const HEAD_BYTES: usize = 4096;

/// The content of a file or an archive member, decompressed.
pub(crate) struct Stream<'a> {
    head: Cursor<Vec<u8>>,
    /// A failure met while the head was read, held back until the bytes before it have been used.
    deferred: Option<io::Error>,
    rest: Box<dyn Read + 'a>,
    /// Bytes that the file on disk may still inflate to, shared with all that is nested in it.
    budget: Rc<Cell<u64>>,
}

struct Budgeted<R>(R, Rc<Cell<u64>>);

impl<R: Read> Read for Budgeted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.1.get() > 0 { self.0.read(buffer)? } else { 1 };
        self.1.set(self.1.get().saturating_sub(count as u64));
        if self.1.get() == 0 {
            return Err(io::Error::other(format!(
                "inflates past the limit of {} times its size",
                limits::INFLATION_RATIO
            )));
        }
        Ok(count)
    }
}

impl<'a> Stream<'a> {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(read_error)?;
        let bytes = file.metadata().map_err(read_error)?.len();
        Self::new(file, bytes)
    }

    /// Over a source that is `bytes` long.
    pub fn new(source: impl Read + 'a, bytes: u64) -> Result<Self> {
        let budget = bytes.saturating_mul(limits::INFLATION_RATIO).saturating_add(limits::INFLATION_ALLOWANCE_BYTES);
        Self::decompressed(Box::new(source), Rc::new(Cell::new(budget)))
    }

    fn decompressed(mut source: Box<dyn Read + 'a>, budget: Rc<Cell<u64>>) -> Result<Self> {
        for _ in 0..=limits::ARCHIVE_DEPTH {
            let mut head = Vec::with_capacity(HEAD_BYTES);
            let deferred = source.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head).err();
            let stream = Self { head: Cursor::new(head), deferred, rest: source, budget: budget.clone() };
            let buffered = |stream| BufReader::with_capacity(1 << 16, stream);
            let decoder: Box<dyn Read> = match stream.head() {
                [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(buffered(stream))),
                [0x1f, 0x9d, ..] => Box::new(lzw_z::Decoder::new(buffered(stream))),
                [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(buffered(stream))),
                [] if stream.deferred.is_some() => {
                    return Err(stream.deferred.map_or_else(|| Error::input("unreadable"), read_error));
                }
                _ => return Ok(stream),
            };
            source = Box::new(BufReader::with_capacity(1 << 15, Budgeted(decoder, budget.clone())));
        }
        Err(Error::input(format!("compressed more than {} times over", limits::ARCHIVE_DEPTH)))
    }

    /// The first few thousand bytes.
    pub fn head(&self) -> &[u8] {
        self.head.get_ref()
    }

    pub fn is_archive(&self) -> bool {
        self.is_zip() || self.head().get(257..262) == Some(b"ustar")
    }

    fn is_zip(&self) -> bool {
        self.head().starts_with(b"PK\x03\x04")
    }

    /// The whole content.
    pub fn bytes(self) -> Result<Vec<u8>> {
        self.bytes_up_to(limits::FILE_BYTES)
    }

    pub fn bytes_up_to(self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(8 * HEAD_BYTES);
        self.take(limit + 1).read_to_end(&mut bytes).map_err(read_error)?;
        ensure!(bytes.len() as u64 <= limit, "larger than the limit of {} MiB", limit >> 20);
        Ok(bytes)
    }

    /// Calls `visit` with the name and content of each member of an archive, or once with no name for any other
    /// stream. An error is that of the archive itself; the members before it have been visited.
    pub fn for_each_member(self, visit: &mut Visitor) -> Result<()> {
        contain_panic(|| self.descend("", 0, visit))
    }

    fn descend(mut self, name: &str, depth: usize, visit: &mut Visitor) -> Result<()> {
        if !self.is_archive() {
            visit(name, Ok(self));
            return Ok(());
        }
        ensure!(depth < limits::ARCHIVE_DEPTH, "archives are nested more than {} deep", limits::ARCHIVE_DEPTH);
        let budget = self.budget.clone();
        let mut enter = |member: &str, source: Result<Box<dyn Read + '_>>| {
            let path = if name.is_empty() { member.to_string() } else { format!("{name}/{member}") };
            let stream = source.and_then(|source| Stream::decompressed(source, budget.clone()));
            if let Err(error) = stream.and_then(|stream| stream.descend(&path, depth + 1, visit)) {
                visit(&path, Err(error));
            }
        };
        if self.is_zip() {
            let broken = |error| Error::input(format!("cut off or damaged zip archive ({error})"));
            let mut archive = zip::ZipArchive::new(Cursor::new(self.bytes()?)).map_err(broken)?;
            for index in 0..archive.len() {
                let member = archive.name_for_index(index).unwrap_or_default().to_string();
                if !member.ends_with('/') {
                    let entry = archive.by_index(index).map_err(broken);
                    enter(&member, entry.map(|entry| Box::new(Budgeted(entry, budget.clone())) as Box<dyn Read>));
                }
            }
            return Ok(());
        }
        let broken = |error: io::Error| match error.kind() {
            // The tar crate's own messages quote the damaged bytes.
            io::ErrorKind::Other if budget.get() > 0 => {
                Error::input("cut off or damaged: the archive's later members are lost")
            }
            _ => read_error(error),
        };
        for entry in tar::Archive::new(&mut self).entries().map_err(broken)? {
            let entry = entry.map_err(broken)?;
            if entry.header().entry_type().is_file() {
                let member = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
                enter(&member, Ok(Box::new(Exact { left: entry.size(), source: entry })));
            }
        }
        // A whole tar ends with two empty blocks, of which one has been read; and a checksum is tested only at the end.
        let trailing = io::copy(&mut self, &mut io::sink()).map_err(read_error)?;
        ensure!(trailing > 0, "cut off: the archive has no end marker");
        Ok(())
    }
}

pub(crate) type Visitor<'v> = dyn FnMut(&str, Result<Stream<'_>>) + 'v;

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self.deferred.take().map_or_else(|| self.rest.read(buffer), Err),
            count => Ok(count),
        }
    }
}

/// A member that must be as long as its header says.
struct Exact<R> {
    source: R,
    left: u64,
}

impl<R: Read> Read for Exact<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        if count == 0 && self.left > 0 && !buffer.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.left -= count as u64;
        Ok(count)
    }
}

/// Whether a file's name says that it is an archive.
pub(crate) fn named_as_archive(name: &str) -> bool {
    let name = name.to_lowercase();
    [".tar", ".tar.gz", ".tgz", ".tar.bz2", ".zip"].iter().any(|ending| name.ends_with(ending))
}

/// Writes a `.tar.gz` of named members.
pub(crate) fn write_tar_gz(
    sink: impl io::Write,
    members: impl IntoIterator<Item = (String, Vec<u8>)>,
) -> io::Result<()> {
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(sink, flate2::Compression::new(3)));
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o644);
        archive.append_data(&mut header, name, bytes.as_slice())?;
    }
    archive.into_inner()?.finish()?.flush()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(bytes: &[u8]) -> (Vec<(String, Option<usize>)>, Result<()>) {
        let mut seen = Vec::new();
        let mut visit = |name: &str, stream: Result<Stream>| {
            seen.push((name.into(), stream.and_then(Stream::bytes).ok().map(|b| b.len())))
        };
        let outcome = Stream::new(bytes, bytes.len() as u64).and_then(|stream| stream.for_each_member(&mut visit));
        (seen, outcome)
    }

    #[test]
    fn every_cut_of_an_archive_is_noticed_and_no_member_is_shortened() {
        let mut packed = Vec::new();
        write_tar_gz(&mut packed, [("a".into(), vec![1; 5000]), ("b".into(), vec![2; 1024])]).unwrap();
        let plain = Stream::new(packed.as_slice(), 0).unwrap().bytes().unwrap();
        for whole in [&packed, &plain] {
            let (seen, outcome) = members(whole);
            assert!(outcome.is_ok());
            assert_eq!(seen, [("a".into(), Some(5000)), ("b".into(), Some(1024))]);
        }
        let cuts =
            (2..packed.len()).map(|n| &packed[..n]).chain((512..plain.len() - 1024).step_by(64).map(|n| &plain[..n]));
        for cut in cuts {
            let (seen, outcome) = members(cut);
            assert!(outcome.is_err() || seen.iter().any(|member| member.1.is_none()), "{} bytes", cut.len());
            assert!(seen.iter().all(|member| matches!(member.1, None | Some(5000 | 1024))));
        }
    }

    #[test]
    fn a_bomb_is_refused() {
        let mut packed = Vec::new();
        write_tar_gz(&mut packed, [("zeros".into(), vec![0; 100 << 20])]).unwrap();
        let (seen, outcome) = members(&packed);
        assert_eq!(seen, [("zeros".into(), None)]);
        assert!(outcome.unwrap_err().to_string().contains("inflates past"));
    }
}
