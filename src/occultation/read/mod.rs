//! Files to occultations: CDAAC's products and our own table.

mod arc;
mod cdaac;
mod key;
mod table;

pub(super) use table::SCHEMA;

use super::observation::Occultation;
use crate::batch::is_sidecar;
use crate::error::{Error, Result};
use crate::formats::archive::{Stream, named_as_archive};
use crate::formats::netcdf::{Netcdf, is_netcdf};
use crate::formats::unexpected;

pub(super) const EXPECTED: &str =
    "an ionPrf, podTc2, podTec or ionPhs file, an occultation table or an archive of them";

/// An occultation, and what tells whether another is a repeat of it.
pub(super) struct Event {
    pub occultation: Occultation,
    pub identity: Identity,
}

/// Two events are one if they have the same link and their spans overlap.
#[derive(Clone, Debug)]
pub(super) struct Identity {
    pub link: String,
    pub span_s: (f64, f64),
    /// The same for copies of an occultation, in whichever unit they are.
    pub key: String,
}

impl Identity {
    fn for_all_time(link: String, key: String) -> Self {
        Self { link, key, span_s: (f64::NEG_INFINITY, f64::INFINITY) }
    }
}

/// What the names of CDAAC's files begin with.
const PRODUCTS: [&str; 4] = ["ionprf", "podtc2", "podtec", "ionphs"];

pub(super) fn mentions_product(text: &str) -> bool {
    let lower = text.to_lowercase();
    PRODUCTS.iter().any(|product| lower.contains(product))
}

/// Whether a file's name promises occultations.
pub(super) fn is_marked(name: &str) -> bool {
    let lower = name.to_lowercase();
    !is_sidecar(name) && (named_as_archive(name) || PRODUCTS.iter().any(|product| lower.starts_with(product)))
}

/// The occultations of a file, with an error in place of each that cannot be read; `None` if it is of another kind.
pub(super) fn read(name: &str, stream: Stream) -> Result<Option<Vec<Result<Event>>>> {
    if is_netcdf(stream.head()) {
        netcdf(name, stream.bytes()?)
    } else if SCHEMA.recognises(stream.head()) {
        table::read(&stream.bytes()?).map(Some)
    } else if is_marked(name) {
        Err(unexpected(stream.head(), EXPECTED))
    } else {
        Ok(None)
    }
}

/// The same, for a file that is netCDF.
pub(super) fn netcdf(name: &str, bytes: Vec<u8>) -> Result<Option<Vec<Result<Event>>>> {
    let file = Netcdf::from_bytes(bytes)?;
    match cdaac::read(name, &file)? {
        None if is_marked(name) && !crate::result::is_result(&file) => {
            Err(Error::input("a netCDF file without `TEC_cal`, `TEC` or `exL1`"))
        }
        events => Ok(events.map(|events| events.into_iter().map(Ok).collect())),
    }
}
