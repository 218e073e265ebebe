//! What each input file holds, as far as planning needs to know; and the reading of orbit files.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{monitor, table};
use crate::batch::is_sidecar;
use crate::earth::time::DAY_S;
use crate::error::{Error, Result, ensure};
use crate::formats::archive::{Stream, named_as_archive};
use crate::formats::rinex::header::{Header, is_rinex};
use crate::formats::rinex::observation::Reader;
use crate::formats::rinex::{Lines, navigation, sp3};
use crate::formats::unexpected;
use crate::roti::sky::Orbits;

pub(in crate::roti) const EXPECTED: &str = "a RINEX, SP3, ISMR or Cmn file, or a TEC table";

/// Where a file stands among those of its station.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::roti) struct Chained {
    pub station: String,
    pub position_m: Option<[f64; 3]>,
    pub start_s: f64,
    pub end_s: Option<f64>,
}

/// Times are GPS seconds.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::roti) enum Content {
    /// A station's data. `station` picks its rows from a table of several; the span is known only for RINEX.
    Station {
        station: Option<String>,
        span_s: Option<(f64, f64)>,
        link: Option<Chained>,
    },
    Orbits {
        span_s: (f64, f64),
    },
}

/// Whether a file's name promises one of this method's inputs.
pub(in crate::roti) fn is_marked(name: &str) -> bool {
    let lower = name.to_lowercase();
    let marks = |part: &str| {
        matches!(
            part.as_bytes(),
            b"rnx"
                | b"crx"
                | b"obs"
                | b"nav"
                | b"sp3"
                | b"ismr"
                | b"cmn"
                | [b'0'..=b'9', b'0'..=b'9', b'o' | b'd' | b'n' | b'g' | b'p' | b'l']
        )
    };
    !is_sidecar(name) && (named_as_archive(name) || lower.split('.').skip(1).any(marks))
}

/// The orbits of a stream that is a navigation or SP3 file, as far as it can be read.
pub(in crate::roti) fn orbits(stream: Stream, fault: &mut dyn FnMut(Error)) -> Result<Orbits> {
    let (is_precise, mut lines) = (sp3::is_sp3(stream.head()), Lines::new(stream));
    if is_precise {
        let mut orbits = Orbits::default();
        sp3::read(lines, &mut |satellite, gps_s, position_km| orbits.add_position(satellite, gps_s, position_km))
            .unwrap_or_else(fault);
        return Ok(orbits);
    }
    Ok(broadcast(&Header::read(&mut lines)?, lines, fault))
}

fn broadcast(header: &Header, lines: Lines<Stream>, fault: &mut dyn FnMut(Error)) -> Orbits {
    let mut orbits = Orbits::default();
    navigation::read(header, lines, &mut |record| {
        record.map_or_else(&mut *fault, |record| orbits.add_broadcast(record))
    });
    orbits
}

/// What a stream holds; nothing if it is not this method's business. Orbits, being read anyway, are handed to `keep`.
pub(in crate::roti) fn survey(
    (name, is_named): (&str, bool),
    stream: Stream,
    fault: &mut dyn FnMut(Error),
    keep: &mut dyn FnMut(Orbits),
) -> Result<Vec<Content>> {
    let (head, whole) = (stream.head(), Content::Station { station: None, span_s: None, link: None });
    let mut orbits = if sp3::is_sp3(head) {
        orbits(stream, fault)?
    } else if is_rinex(head) {
        let mut lines = Lines::new(stream);
        let header = Header::read(&mut lines)?;
        match header.kind {
            b'O' => {
                let mut reader = Reader::new(header, lines);
                let first_s = std::iter::from_fn(|| reader.advance())
                    .take(100)
                    .any(|outcome| outcome.is_ok())
                    .then_some(reader.epoch.label_s);
                let span_s = first_s.map(|first_s| {
                    [first_s, reader.header.last_label_s.unwrap_or(first_s + DAY_S)]
                        .map(|label_s| reader.header.time_scale().gps_s(label_s))
                        .into()
                });
                let station = Some(reader.header.marker.clone())
                    .filter(|marker| !marker.is_empty())
                    .unwrap_or(name.chars().take(4).collect());
                let chained = |(start_s, end_s)| Chained {
                    station: station.to_uppercase(),
                    position_m: reader.header.position_m,
                    start_s,
                    end_s: reader.header.last_label_s.and(Some(end_s)),
                };
                return Ok(vec![Content::Station { station: None, span_s, link: span_s.map(chained) }]);
            }
            b'N' | b'G' | b'L' | b'E' | b'J' => broadcast(&header, lines, fault),
            kind if is_named => {
                let content = if kind == b'M' { "meteorological data" } else { "another kind" };
                return Err(Error::input(format!(
                    "a RINEX file of {content}, with neither observations nor orbits of use"
                )));
            }
            _ => return Ok(Vec::new()),
        }
    } else if monitor::is_ismr(head) {
        let station = format!("ismr {}", monitor::ismr_station(name).unwrap_or(name).to_uppercase());
        let link = monitor::ismr_span_s(&stream.bytes()?).map(|(start_s, end_s)| Chained {
            station,
            position_m: None,
            start_s,
            end_s: Some(end_s),
        });
        return Ok(vec![Content::Station { station: None, span_s: None, link }]);
    } else if monitor::is_cmn(head) {
        return Ok(vec![whole]);
    } else if table::SCHEMA.recognises(head) {
        let table = table::SCHEMA.read(&stream.bytes()?)?;
        table.faults.iter().cloned().for_each(fault);
        let mut seen = BTreeSet::new();
        let mut names: Vec<&String> =
            table.texts("station").iter().filter(|name| seen.insert(name.to_ascii_uppercase())).collect();
        names.sort();
        let one_of = |name: &&String| Content::Station { station: Some((*name).clone()), span_s: None, link: None };
        return Ok(if names.len() > 1 { names.iter().map(one_of).collect() } else { vec![whole] });
    } else {
        ensure!(!is_marked(name), "{}", unexpected(head, EXPECTED));
        return Ok(Vec::new());
    };
    let span_s = orbits.finish();
    keep(orbits);
    Ok(span_s.map(|span_s| Content::Orbits { span_s }).into_iter().collect())
}
