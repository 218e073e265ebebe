//! One EISCAT dump, and the store that puts a run's dumps in time order.

use std::io::{Read, Seek, SeekFrom, Write};

use num_complex::Complex32;

use super::site::Antenna;
use crate::earth::time;
use crate::error::{Error, Result, ensure};
use crate::formats::matlab;

/// What a dump's parameter block says.
#[derive(Clone, Debug)]
pub(in crate::isr) struct Header {
    /// As in `taro_any_1.00_CP`; empty if the dump does not say.
    pub experiment: String,
    pub end_utc_s: f64,
    pub duration_s: f64,
    pub power_w: f64,
    pub(super) antenna: Antenna,
    /// Azimuth and elevation.
    pub pointing_deg: [f64; 2],
    pub calibration_k: f64,
}

pub(in crate::isr) struct Dump {
    pub header: Header,
    /// Sums of lagged products, by address.
    pub data: Vec<Complex32>,
}

pub(in crate::isr) fn is_dump(head: &[u8]) -> bool {
    matlab::first_name(head).is_some_and(|name| name.starts_with("d_") || name.starts_with("i_"))
}

impl Dump {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let matrices = matlab::read(bytes)?;
        let find = |name: &str| {
            matrices
                .iter()
                .find(|matrix| matrix.name == name)
                .ok_or_else(|| Error::input(format!("`{name}` is missing")))
        };
        let (block, data) = (find("d_parbl")?.real(), find("d_data")?);
        ensure!(block.len() != 128, "its parameter block has 128 entries: an older format, which is not read");
        ensure!(block.len() >= 41, "its parameter block has only {} entries", block.len());
        // Entries count from 1, as in EISCAT's own lists.
        let entry = |number: usize| block.get(number - 1).copied().unwrap_or(0.0);
        let end_utc_s = time::from_calendar(
            entry(1) as i32,
            entry(2) as u32,
            entry(3) as u32,
            entry(4) as u32,
            entry(5) as u32,
            entry(6),
        );
        let end_utc_s = end_utc_s
            .filter(|_| (1990.0..2200.0).contains(&entry(1)))
            .ok_or_else(|| Error::input("its parameter block holds no valid time"))?;
        ensure!((1e-3..=1e5).contains(&entry(7)), "an integration of {} s is not possible", entry(7));
        let antenna = Antenna::from_number(entry(41))?;
        let header = Header {
            experiment: find("d_ExpInfo")
                .map_or(String::new(), |info| info.text().split_whitespace().last().unwrap_or_default().into()),
            end_utc_s,
            duration_s: entry(7),
            power_w: antenna.power_w(end_utc_s, entry),
            antenna,
            pointing_deg: antenna
                .fixed_pointing_deg(end_utc_s, entry(9))
                .unwrap_or([entry(10).rem_euclid(360.0), entry(9)]),
            calibration_k: entry(21),
        };
        // A pre-summed file holds the sum of this many dumps, a scale that the calibration removes.
        let (real, imaginary) = (data.real(), data.imaginary());
        let data: Vec<Complex32> = if imaginary.is_empty() {
            real.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re as f32, im as f32)).collect()
        } else {
            real.iter().zip(imaginary).map(|(&re, im)| Complex32::new(re as f32, im as f32)).collect()
        };
        ensure!(data.iter().all(|value| value.is_finite()), "`d_data` holds values that are not numbers");
        Ok(Self { header, data })
    }
}

/// Decoded dumps, in memory while they are few and in a temporary file beyond that.
pub(in crate::isr) struct Store {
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

    /// Sorts by time, and returns how many dumps were repeats.
    pub fn sort(&mut self) -> usize {
        let count = self.entries.len();
        self.entries.sort_by(|a, b| a.0.end_utc_s.total_cmp(&b.0.end_utc_s));
        self.entries.dedup_by(|a, b| a.0.end_utc_s == b.0.end_utc_s);
        count - self.entries.len()
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&mut self, index: usize) -> Result<Dump> {
        let (header, offset, length) = &self.entries[index];
        let mut data = vec![Complex32::ZERO; *length];
        self.spool
            .seek(SeekFrom::Start(*offset))
            .and_then(|_| self.spool.read_exact(bytemuck::cast_slice_mut(&mut data)))
            .map_err(spool_error)?;
        Ok(Dump { header: header.clone(), data })
    }
}
