//! Puts dumps in time order where their files do not tell it.

use std::io::{Read, Seek, SeekFrom, Write};

use num_complex::Complex32;

use super::dump::{Dump, Header};
use crate::error::{Error, Result};

/// Decoded dumps, in memory while they are few and in a temporary file beyond that.
pub(super) struct Store {
    spool: tempfile::SpooledTempFile,
    /// Each with its offset and its length in addresses.
    entries: Vec<(Header, u64, usize)>,
}

fn spool_error(error: std::io::Error) -> Error {
    Error::output(&std::env::temp_dir(), error)
}

impl Store {
    pub fn new() -> Self {
        Self { spool: tempfile::spooled_tempfile(64 << 20), entries: Vec::new() }
    }

    pub fn add(&mut self, dump: Dump) -> Result<()> {
        let offset = self.spool.seek(SeekFrom::End(0)).map_err(spool_error)?;
        self.spool.write_all(bytemuck::cast_slice(&dump.data)).map_err(spool_error)?;
        self.entries.push((dump.header, offset, dump.data.len()));
        Ok(())
    }

    pub fn into_sorted(mut self) -> impl Iterator<Item = Result<Dump>> {
        self.entries.sort_by(|a, b| a.0.end_utc_s.total_cmp(&b.0.end_utc_s));
        (0..self.entries.len()).map(move |index| self.get(index))
    }

    fn get(&mut self, index: usize) -> Result<Dump> {
        let (header, offset, length) = &self.entries[index];
        let mut data = vec![Complex32::ZERO; *length];
        self.spool
            .seek(SeekFrom::Start(*offset))
            .and_then(|_| self.spool.read_exact(bytemuck::cast_slice_mut(&mut data)))
            .map_err(spool_error)?;
        Ok(Dump { header: header.clone(), data })
    }
}
