//! The epochs of an observation file, plain or compact, one at a time.

use std::io::Read;

use super::hatanaka::{Memory, repair};
use super::header::{Header, is_rinex};
pub(crate) use super::value::Value;
use super::value::is_range_or_phase;
use super::{Lines, Satellite, columns, epoch, number};
use crate::error::{Error, Result};

#[derive(Default)]
pub(crate) struct Epoch {
    /// As written, in seconds since 1970.
    pub label_s: f64,
    /// Whether the receiver lost power or was moved since the epoch before.
    pub interrupted: bool,
    /// Each satellite, and where its values start. It has one for each of its system's types in the header.
    pub satellites: Vec<(Satellite, usize)>,
    pub values: Vec<Value>,
}

pub(crate) struct Reader<R> {
    pub header: Header,
    /// Grows whenever an event may have changed the header.
    pub header_revision: usize,
    pub epoch: Epoch,
    lines: Lines<R>,
    /// The latest epoch line in full.
    epoch_line: Vec<u8>,
    memories: Vec<Memory>,
    epochs_read: usize,
    /// The line that the latest record began on.
    record_start: usize,
    /// After a fault, lines are passed over until an epoch begins afresh.
    lost: bool,
    finished: bool,
}

/// Why an epoch cannot be read.
enum Fault {
    /// Nothing more can be.
    Fatal(Error),
    Local(&'static str),
    /// Only blank lines were left.
    BlankEnd,
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

/// A field of the form F14.3.
#[inline]
fn thousandths(field: &[u8]) -> Option<i64> {
    let field = field.trim_ascii();
    let digits = field.strip_prefix(b"-").unwrap_or(field);
    match digits.split_last_chunk::<4>() {
        Some((whole, [b'.', fraction @ ..])) => {
            let size = whole
                .iter()
                .chain(fraction)
                .try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| 10 * sum + i64::from(digit - b'0')))?;
            Some(if digits.len() < field.len() { -size } else { size })
        }
        _ if field.is_empty() => Some(0),
        _ => number(field).map(|value| (1e3 * value).round() as i64),
    }
}

impl<R: Read> Reader<R> {
    /// Takes over after the header.
    pub fn new(header: Header, lines: Lines<R>) -> Self {
        let memories = vec![Memory::default(); Satellite::COUNT];
        Self {
            header,
            header_revision: 0,
            epoch: Epoch::default(),
            lines,
            epoch_line: Vec::new(),
            memories,
            epochs_read: 1,
            record_start: 0,
            lost: false,
            finished: false,
        }
    }

    /// Reads the next epoch into [`Self::epoch`]. After an error, reading goes on if it can.
    pub fn advance(&mut self) -> Option<Result<()>> {
        self.epoch.interrupted = false;
        while !self.finished {
            match self.record() {
                Ok(true) => return Some(Ok(())),
                Ok(false) => {}
                Err(Fault::Fatal(error)) => {
                    self.finished = true;
                    return Some(Err(error.within(format_args!("line {}", self.lines.number))));
                }
                Err(Fault::BlankEnd) => self.finished = true,
                Err(Fault::Local(_)) if self.lost => {}
                Err(Fault::Local(cause)) => {
                    self.lost = true;
                    return Some(Err(self.lines.fault(if self.lines.ended { cause } else { CUT_OFF })));
                }
            }
        }
        None
    }

    fn modern(&self) -> bool {
        self.header.version >= 3.0
    }

    fn needed_line(&mut self) -> Result<(), Fault> {
        match self.lines.advance()? {
            true => Ok(()),
            false if self.lines.last_filled < self.record_start => Err(Fault::BlankEnd),
            false => Err(Error::input(CUT_OFF).into()),
        }
    }

    /// Goes on with a file that was appended to this one.
    fn next_file(&mut self) -> Result<(), Fault> {
        self.lines.held = true;
        self.header.give_way_to(Header::read(&mut self.lines)?);
        (self.header_revision, self.lost) = (self.header_revision + 1, false);
        self.epoch_line.clear();
        Ok(())
    }

    /// Reads one record, and says whether it was an epoch of observations.
    fn record(&mut self) -> Result<bool, Fault> {
        self.finished = !self.lines.advance()?;
        let (line, modern) = (&self.lines.line, self.modern());
        self.record_start = self.lines.number;
        // In a compact file a blank line is an epoch line without a change.
        let repeats = self.header.compact && !self.epoch_line.is_empty();
        if self.finished || (line.trim_ascii().is_empty() && !repeats) {
            return Ok(false);
        }
        if is_rinex(line) {
            return self.next_file().map(|()| false);
        }
        if !self.header.compact {
            self.epoch_line.clone_from(line);
        } else if line.starts_with(if modern { b">" } else { b"&" }) {
            self.epoch_line.clear();
            repair(&mut self.epoch_line, line);
            // Every satellite starts afresh.
            self.epochs_read += 1;
        } else if modern && line.starts_with(b"&") || self.lost {
            return Ok(false);
        } else {
            repair(&mut self.epoch_line, line);
        }
        let (text, at) = (&self.epoch_line, if modern { 31 } else { 28 });
        let well_formed =
            text.first() == Some(if modern { &b'>' } else { &b' ' }) && columns(text, at - 2..at) == b"  ";
        let flag = text
            .get(at)
            .filter(|flag| well_formed && (b'0'..=b'6').contains(flag))
            .ok_or(Fault::Local("an epoch should begin here"))?
            - b'0';
        let count = columns(text, at + 1..at + 4).trim_ascii();
        let count = if count.is_empty() {
            0
        } else {
            number(count).ok_or(Fault::Local("an epoch has no count"))?.min(999.0) as usize
        };
        // An event may have no date. One that has is still no epoch.
        if (2..=5).contains(&flag) || (flag == 6 && self.header.compact) {
            for _ in 0..count {
                self.needed_line()?;
                self.header.apply(&self.lines.line)?;
            }
            self.header_revision += 1;
            self.epoch.interrupted |= flag <= 3;
            return Ok(false);
        }
        // Flag 6 lists the slips that were repaired, in the lines that observations would take.
        if flag == 6 {
            let lines = if modern {
                count
            } else {
                count * self.header.types(b'G').len().div_ceil(5) + count.saturating_sub(1) / 12
            };
            return (0..lines).try_for_each(|_| self.needed_line()).map(|()| false);
        }
        self.epoch.label_s = epoch(columns(text, 1..at - 2)).ok_or(Fault::Local("an epoch has no valid time"))?;
        self.lost = false;
        self.epoch.interrupted |= flag == 1;
        self.epoch.satellites.clear();
        self.epoch.values.clear();
        match (self.header.compact, modern) {
            (true, _) => self.compact(count)?,
            (false, true) => self.version_3(count)?,
            (false, false) => self.version_2(count)?,
        }
        Ok(true)
    }

    /// Adds a satellite with all its values absent.
    fn add(&mut self, satellite: Option<Satellite>) -> Result<(), Fault> {
        let satellite = satellite.ok_or(Fault::Local("a satellite's name is not valid"))?;
        let start = self.epoch.values.len();
        self.epoch.satellites.push((satellite, start));
        self.epoch.values.resize(start + self.header.types(satellite.system).len(), Value::default());
        Ok(())
    }

    /// Reads the fields that the line holds from `column` on, as the given types of the satellite at `index`.
    fn fields(&mut self, index: usize, column: usize, types: std::ops::Range<usize>) -> Result<(), Fault> {
        let ((satellite, start), text) =
            (self.epoch.satellites[index], self.lines.line.get(column..).unwrap_or_default());
        let codes = self
            .header
            .types(satellite.system)
            .iter()
            .zip(&mut self.epoch.values[start..])
            .take(types.end)
            .skip(types.start);
        for ((code, value), field) in codes.zip(text.chunks(16)) {
            // Numbers are set to the right, so a field that is short and not blank has lost digits.
            if field.len() < 14 && (!self.lines.ended || !field.trim_ascii().is_empty()) {
                return Err(Fault::Local("an observation is out of its columns"));
            }
            if is_range_or_phase(code) {
                value.thousandths =
                    thousandths(columns(field, 0..14)).ok_or(Fault::Local("an observation is not a number"))?;
                value.mark(field.get(14).copied().unwrap_or(b' '));
            }
        }
        Ok(())
    }

    fn version_3(&mut self, count: usize) -> Result<(), Fault> {
        for index in 0..count {
            self.needed_line()?;
            if self.lines.line.starts_with(b">") {
                self.lines.held = true;
                return Err(Fault::Local("the epoch before this line lacks some of its satellites"));
            }
            self.add(Satellite::parse(&self.lines.line, self.header.default_system()))?;
            self.fields(index, 3, 0..usize::MAX)?;
        }
        Ok(())
    }

    fn version_2(&mut self, count: usize) -> Result<(), Fault> {
        for index in 0..count {
            if index > 0 && index % 12 == 0 {
                self.needed_line()?;
            }
            self.add(Satellite::parse(
                columns(&self.lines.line, 32 + 3 * (index % 12)..68),
                self.header.default_system(),
            ))?;
        }
        for index in 0..count {
            for first in (0..self.header.types(b'G').len()).step_by(5) {
                // Editors strip the blank lines that end a file.
                if index + 1 == count && first > 0 {
                    if !self.lines.advance()? {
                        return Ok(());
                    }
                } else {
                    self.needed_line()?;
                }
                self.fields(index, 0, first..first + 5)?;
            }
        }
        Ok(())
    }

    fn compact(&mut self, count: usize) -> Result<(), Fault> {
        // The receiver's clock offset, which is not needed.
        self.needed_line()?;
        self.epochs_read += 1;
        for index in 0..count {
            let column = 3 * index + if self.modern() { 41 } else { 32 };
            self.add(Satellite::parse(columns(&self.epoch_line, column..column + 3), self.header.default_system()))?;
            self.needed_line()?;
            let (satellite, start) = self.epoch.satellites[index];
            let memory = &mut self.memories[satellite.index()];
            if std::mem::replace(&mut memory.seen, self.epochs_read) + 1 != self.epochs_read {
                memory.forget();
            }
            let decoded = memory.decode(
                &self.lines.line,
                self.header.types(satellite.system),
                self.header.version < 3.0,
                &mut self.epoch.values[start..],
            );
            decoded.filter(|()| self.lines.ended).ok_or(Fault::Local(
                "a compact record is damaged; epochs are lost until the compression next starts afresh",
            ))?;
        }
        Ok(())
    }
}

const CUT_OFF: &str = "cut off within an epoch; the epochs before it were read";

#[cfg(test)]
mod tests;
