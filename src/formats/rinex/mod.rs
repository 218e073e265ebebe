//! RINEX 2, 3 and 4, read a line at a time, and SP3.

mod hatanaka;
pub(crate) mod header;
pub(crate) mod navigation;
pub(crate) mod observation;
pub(crate) mod sp3;
mod value;

use std::io::{BufRead, BufReader, Read};

use super::{limits, read_error};
use crate::earth::time;
use crate::error::{Error, Result, ensure};

/// A system's letter and a number, as in G07.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Satellite {
    pub system: u8,
    pub number: u8,
}

impl Satellite {
    /// One more than the largest [`Self::index`].
    pub const COUNT: usize = 26 * 100;

    /// From three columns. A blank system is `default`.
    pub fn parse(text: &[u8], default: u8) -> Option<Self> {
        let &[system, tens, units @ b'0'..=b'9'] = text.first_chunk()? else { return None };
        let (system, tens) = (if system == b' ' { default } else { system }, if tens == b' ' { b'0' } else { tens });
        (system.is_ascii_uppercase() && tens.is_ascii_digit())
            .then(|| Self { system, number: 10 * (tens - b'0') + units - b'0' })
    }

    pub fn index(self) -> usize {
        100 * usize::from(self.system - b'A') + usize::from(self.number)
    }
}

impl std::fmt::Display for Satellite {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{:02}", char::from(self.system), self.number)
    }
}

/// The scale that a file's epochs are written in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TimeScale {
    Gps,
    Beidou,
    Utc,
    Tai,
}

impl TimeScale {
    /// Galileo, QZSS and NavIC keep GPS time to well under a microsecond.
    pub fn named(name: &[u8]) -> Self {
        match name {
            b"GLO" | b"UTC" | b"R" => Self::Utc,
            b"BDT" | b"BDS" | b"C" => Self::Beidou,
            b"TAI" => Self::Tai,
            _ => Self::Gps,
        }
    }

    /// GPS seconds since 1980-01-06 of an epoch's label, which is a calendar time as seconds since 1970.
    pub fn gps_s(self, label_s: f64) -> f64 {
        match self {
            Self::Gps => label_s - time::GPS_EPOCH_S,
            Self::Beidou => label_s - time::GPS_EPOCH_S + 14.0,
            Self::Tai => label_s - time::GPS_EPOCH_S - 19.0,
            Self::Utc => time::utc_to_gps(label_s),
        }
    }
}

/// Columns of a line, as far as it has them.
#[inline]
fn columns(line: &[u8], range: std::ops::Range<usize>) -> &[u8] {
    line.get(range.start..range.end.min(line.len())).unwrap_or_default()
}

/// A number, with `D` allowed for the exponent.
fn number(text: &[u8]) -> Option<f64> {
    let text = str::from_utf8(text.trim_ascii()).ok()?;
    text.parse().or_else(|_| text.replace(['D', 'd'], "E").parse()).ok().filter(|value: &f64| value.is_finite())
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// Year, month, day, hour, minute and second, as a label in seconds since 1970. The year may have two digits.
fn epoch(text: &[u8]) -> Option<f64> {
    let mut parts = words(text).map(number);
    let [year, month, day, hour, minute, second] = [(); 6].map(|()| parts.next().flatten());
    let year = year?
        + if year? < 80.0 {
            2000.0
        } else if year? < 100.0 {
            1900.0
        } else {
            0.0
        };
    time::from_calendar(year as i32, month? as u32, day? as u32, hour? as u32, minute? as u32, second?)
        .filter(|_| (1980.0..2200.0).contains(&year))
}

/// A stream's lines without their endings.
pub(crate) struct Lines<R> {
    source: BufReader<R>,
    line: Vec<u8>,
    number: usize,
    /// The number of the latest line that was not empty.
    last_filled: usize,
    /// Whether the line had its ending; only the last of a file can lack it.
    ended: bool,
    /// Whether the line is to be given again.
    held: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(source: R) -> Self {
        Self {
            source: BufReader::with_capacity(1 << 16, source),
            line: Vec::new(),
            number: 0,
            last_filled: 0,
            ended: true,
            held: false,
        }
    }

    /// Moves to the next line, and says whether there is one.
    fn advance(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.held) {
            return Ok(true);
        }
        self.line.clear();
        self.ended = false;
        while !self.ended {
            let held = self.source.fill_buf().map_err(read_error)?;
            if held.is_empty() {
                break;
            }
            let end = memchr::memchr(b'\n', held);
            let count = end.map_or(held.len(), |end| end + 1);
            self.line.extend_from_slice(&held[..end.unwrap_or(count)]);
            self.source.consume(count);
            self.ended = end.is_some();
            ensure!(
                self.line.len() <= limits::LINE_BYTES,
                "line {} is longer than the limit of {} bytes",
                self.number + 1,
                limits::LINE_BYTES
            );
        }
        while self.line.pop_if(|last| matches!(last, b'\r' | 0x1a)).is_some() {}
        if self.number == 0 && self.line.starts_with(b"\xef\xbb\xbf") {
            self.line.drain(..3);
        }
        self.number += 1;
        if !self.line.is_empty() {
            self.last_filled = self.number;
        }
        Ok(self.ended || !self.line.is_empty())
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("line {}: {cause}", self.number))
    }
}
