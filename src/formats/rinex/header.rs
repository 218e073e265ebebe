//! The header of a RINEX file, and the header lines that events bring later.

use std::collections::BTreeMap;
use std::io::Read;

use super::{Lines, Satellite, TimeScale, columns, epoch, number, words};
use crate::earth::ellipsoid::{combine, norm};
use crate::error::{Error, Result, ensure};

/// Observation types of one system, at most.
const MAX_TYPES: usize = 256;

/// An observation's type, as in `L1C`. Version 2 has a blank for the last letter.
pub(crate) type Code = [u8; 3];

/// The system under which version 2 lists the types of all.
const ANY: u8 = b'*';

#[derive(Clone, Debug, Default)]
pub(crate) struct Header {
    pub version: f64,
    /// `O` for observations; `N`, `G` and others for navigation.
    pub kind: u8,
    pub system: u8,
    pub compact: bool,
    pub marker: String,
    pub position_m: Option<[f64; 3]>,
    /// Whether a later position lies so far from that one that elevations would be wrong.
    pub moved: bool,
    pub glonass_channels: BTreeMap<u8, i8>,
    pub last_label_s: Option<f64>,
    time_scale: Option<TimeScale>,
    types: BTreeMap<u8, Vec<Code>>,
    /// What a type's values are to be divided by; a blank type stands for all.
    factors: Vec<(u8, Code, f64)>,
    /// The system and factor that a continued line belongs to.
    continued: (u8, f64),
}

fn label(line: &[u8]) -> &[u8] {
    columns(line, 60..80).trim_ascii()
}

pub(crate) fn is_rinex(head: &[u8]) -> bool {
    let head = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head);
    label(head).starts_with(b"RINEX VERSION") || label(head).starts_with(b"CRINEX VERS")
}

fn code(word: &[u8]) -> Code {
    std::array::from_fn(|k| word.get(k).copied().unwrap_or(b' '))
}

impl Header {
    pub fn read(lines: &mut Lines<impl Read>) -> Result<Self> {
        let mut header = Self::default();
        while label(&lines.line) != b"END OF HEADER" {
            ensure!(lines.advance()?, "cut off in its header");
            header.apply(&lines.line).map_err(|error| lines.fault(error))?;
        }
        ensure!((2.0..5.0).contains(&header.version), "RINEX version {} is not 2, 3 or 4", header.version);
        ensure!(header.kind != b'O' || !header.types.is_empty(), "its header lists no observation types");
        // Of two positions in one header, the first stands.
        Ok(Self { moved: false, ..header })
    }

    fn place(&mut self, position_m: Option<[f64; 3]>) {
        const SAME_SITE_M: f64 = 10e3;
        self.moved |=
            self.position_m.zip(position_m).is_some_and(|(a, b)| norm(combine(1.0, a, -1.0, b)) > SAME_SITE_M);
        self.position_m = self.position_m.or(position_m);
    }

    /// Takes on the header of an appended file, but for the station's name and place.
    pub(super) fn give_way_to(&mut self, next: Self) {
        self.place(next.position_m);
        *self =
            Self { marker: std::mem::take(&mut self.marker), position_m: self.position_m, moved: self.moved, ..next };
    }

    pub(super) fn apply(&mut self, line: &[u8]) -> Result<()> {
        let letter = |column: usize| line.get(column).map_or(b' ', u8::to_ascii_uppercase);
        match label(line) {
            b"CRINEX VERS   / TYPE" => self.compact = true,
            b"RINEX VERSION / TYPE" if self.version == 0.0 => {
                self.version =
                    number(columns(line, 0..9)).ok_or_else(|| Error::input("the version is not a number"))?;
                (self.kind, self.system) = (letter(20), letter(40));
            }
            b"MARKER NAME" if self.marker.is_empty() => {
                self.marker = String::from_utf8_lossy(columns(line, 0..60).trim_ascii()).into()
            }
            b"APPROX POSITION XYZ" => {
                let fixed = [0, 14, 28]
                    .into_iter()
                    .map(|start| number(columns(line, start..start + 14)))
                    .collect::<Option<Vec<_>>>();
                let values = fixed.or_else(|| words(columns(line, 0..60)).map(number).collect());
                let on_earth = |position: &[f64; 3]| (6.3e6..6.4e6).contains(&norm(*position));
                self.place(values.and_then(|values| values.try_into().ok()).filter(on_earth));
            }
            // The count that a list begins with is sometimes wrong, so the list itself is believed.
            name @ (b"# / TYPES OF OBSERV" | b"SYS / # / OBS TYPES") => {
                if !columns(line, 0..6).trim_ascii().is_empty() {
                    self.continued.0 = if name[0] == b'#' { ANY } else { letter(0) };
                    self.types.remove(&self.continued.0);
                }
                let types = self.types.entry(self.continued.0).or_default();
                types.extend(words(columns(line, 6..60)).map(code));
                ensure!(types.len() <= MAX_TYPES, "more than {MAX_TYPES} observation types");
            }
            b"SYS / SCALE FACTOR" => {
                if letter(0) != b' ' {
                    let factor = number(columns(line, 1..6)).filter(|factor| *factor > 0.0);
                    self.continued =
                        (letter(0), factor.ok_or_else(|| Error::input("a scale factor is not a positive number"))?);
                }
                let listed: Vec<Code> = words(columns(line, 10..60)).map(code).collect();
                let codes = if listed.is_empty() { vec![*b"   "] } else { listed };
                self.factors.extend(codes.into_iter().map(|code| (self.continued.0, code, self.continued.1)));
                ensure!(self.factors.len() <= 8 * MAX_TYPES, "too many scale factors");
            }
            b"GLONASS SLOT / FRQ #" => {
                let slot = |start: usize| {
                    Some((
                        Satellite::parse(columns(line, start..start + 3), b'R')?.number,
                        number(columns(line, start + 3..start + 6))? as i8,
                    ))
                };
                self.glonass_channels
                    .extend((4..60).step_by(7).filter_map(slot).filter(|slot| (-7..=13).contains(&slot.1)));
            }
            b"TIME OF FIRST OBS" => {
                let name = columns(line, 43..60).trim_ascii();
                self.time_scale = self.time_scale.or((!name.is_empty()).then(|| TimeScale::named(name)));
            }
            b"TIME OF LAST OBS" => self.last_label_s = epoch(columns(line, 0..43)),
            _ => {}
        }
        Ok(())
    }

    /// As stated, or else that of the file's one system.
    pub fn time_scale(&self) -> TimeScale {
        self.time_scale.unwrap_or(TimeScale::named(&[self.system]))
    }

    /// The system that a blank letter stands for.
    pub(super) fn default_system(&self) -> u8 {
        if matches!(self.system, b'R' | b'E' | b'S') { self.system } else { b'G' }
    }

    pub fn types(&self, system: u8) -> &[Code] {
        self.types.get(&if self.version < 3.0 { ANY } else { system }).map_or(&[], Vec::as_slice)
    }

    pub fn scale_factor(&self, system: u8, code: Code) -> f64 {
        self.factors
            .iter()
            .rfind(|factor| factor.0 == system && (factor.1 == code || factor.1 == *b"   "))
            .map_or(1.0, |factor| factor.2)
    }
}
