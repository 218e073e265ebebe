//! Broadcast orbits from navigation files of versions 2, 3 and 4.

use std::io::Read;

use super::header::{Header, is_rinex};
use super::{Lines, Satellite, TimeScale, columns, epoch, number, words};
use crate::error::{Error, Result};

/// Of a satellite's records closer in time than this, one is enough for an elevation.
const SPACING_S: f64 = 1500.0;

/// One record: its epoch, and the four numbers of each of the lines that hold the orbit.
pub(crate) struct Broadcast {
    pub satellite: Satellite,
    pub gps_s: f64,
    /// Five lines of Keplerian elements, or three of position, velocity and acceleration for GLONASS.
    pub lines: Vec<[f64; 4]>,
}

/// Reads the records of GPS, GLONASS, Galileo, BeiDou and QZSS, with an error in place of each that is damaged.
pub(crate) fn read(header: &Header, mut lines: Lines<impl Read>, visit: &mut dyn FnMut(Result<Broadcast>)) {
    let mut latest = vec![(f64::NAN, f64::NAN); Satellite::COUNT];
    let (mut appended, mut wanted) = (None, true);
    let mut next = || -> Result<Option<Result<Broadcast>>> {
        while lines.advance()? {
            // Files that were joined end to end keep their headers.
            if is_rinex(&lines.line) {
                lines.held = true;
                appended = Some(Header::read(&mut lines)?);
                wanted = true;
                continue;
            }
            let (line, header) = (&lines.line, appended.as_ref().unwrap_or(header));
            // Version 2.12 has the later layout for QZSS.
            let modern = header.version >= 3.0 || line.first().is_some_and(u8::is_ascii_uppercase);
            // Version 4 names each record. The newer messages lay their elements out otherwise, and add no satellite.
            if line.starts_with(b">") {
                let names: Vec<&[u8]> = words(line).collect();
                wanted = matches!(names[..], [_, b"EPH", _, b"LNAV" | b"INAV" | b"FNAV" | b"D1" | b"D2" | b"FDMA", ..]);
                continue;
            }
            if !wanted || columns(line, 0..3).trim_ascii().is_empty() {
                continue;
            }
            let system = match header.kind {
                b'G' => b'R',
                b'H' => b'S',
                b'N' => header.default_system(),
                b'L' => b'E',
                other => other,
            };
            let satellite = if modern {
                Satellite::parse(line, system)
            } else {
                Satellite::parse(&[b" ", columns(line, 0..2)].concat(), system)
            };
            if satellite.is_some_and(|satellite| !b"GRECJ".contains(&satellite.system)) {
                continue;
            }
            let indent = 3 + usize::from(modern);
            let Some((satellite, label_s)) = satellite.zip(epoch(columns(line, indent - 1..indent + 19))) else {
                return Ok(Some(Err(lines.fault("a record has no valid satellite and time"))));
            };
            let gps_s = TimeScale::named(&[satellite.system]).gps_s(label_s);
            // A record with another clock may be another satellite's, so it does not stand in for this one.
            let (clock_s, (latest_s, latest_clock_s)) =
                (number(columns(line, indent + 19..indent + 38)).unwrap_or(0.0), latest[satellite.index()]);
            if (gps_s - latest_s).abs() < SPACING_S && (clock_s - latest_clock_s).abs() < 1e-6 {
                continue;
            }
            let mut record = Broadcast { satellite, gps_s, lines: Vec::new() };
            while record.lines.len() < if satellite.system == b'R' { 3 } else { 5 } {
                if !lines.advance()? || (!lines.ended && lines.line.len() < indent + 76) {
                    return Err(lines.fault("cut off within a record; the records before it were read"));
                }
                let field = |k: usize| match columns(&lines.line, indent + 19 * k..indent + 19 * (k + 1)) {
                    text if text.trim_ascii().is_empty() => Some(0.0),
                    text => number(text),
                };
                lines.held = !columns(&lines.line, 0..3).trim_ascii().is_empty();
                match [0, 1, 2, 3].map(field) {
                    [Some(a), Some(b), Some(c), Some(d)] if !lines.held => record.lines.push([a, b, c, d]),
                    _ => {
                        return Ok(Some(Err(
                            lines.fault(format_args!("the record of {satellite} is short or damaged"))
                        )));
                    }
                }
            }
            latest[satellite.index()] = (gps_s, clock_s);
            return Ok(Some(Ok(record)));
        }
        Ok(None)
    };
    loop {
        match next() {
            Ok(Some(record)) => visit(record),
            Ok(None) => return,
            Err(error) => return visit(Err::<_, Error>(error)),
        }
    }
}
