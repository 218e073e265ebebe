//! Which instrument made a vector.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::batch::stem;

/// SuperDARN's codes and numbers.
const NORTHERN: [(&str, u16); 27] = [
    ("gbr", 1),
    ("sch", 2),
    ("kap", 3),
    ("sas", 5),
    ("pgr", 6),
    ("kod", 7),
    ("sto", 8),
    ("pyk", 9),
    ("han", 10),
    ("ksr", 16),
    ("wal", 32),
    ("bks", 33),
    ("hok", 40),
    ("hkw", 41),
    ("jme", 50),
    ("inv", 64),
    ("rkn", 65),
    ("cly", 66),
    ("lyr", 90),
    ("fhw", 204),
    ("fhe", 205),
    ("cvw", 206),
    ("cve", 207),
    ("adw", 208),
    ("ade", 209),
    ("icw", 210),
    ("ice", 211),
];
const SOUTHERN: [(&str, u16); 14] = [
    ("hal", 4),
    ("san", 11),
    ("sys", 12),
    ("sye", 13),
    ("tig", 14),
    ("ker", 15),
    ("unw", 18),
    ("zho", 19),
    ("mcm", 20),
    ("fir", 21),
    ("sps", 22),
    ("bpk", 24),
    ("dce", 96),
    ("dcn", 97),
];

/// A name in lower case. A SuperDARN radar goes by its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Station(&'static str);

/// Each name is stored once and for good, so that a drift stays a plain value.
fn interned(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = names.get(name) {
        return known;
    }
    let new = Box::leak(name.into());
    names.insert(new);
    new
}

impl Station {
    pub fn new(name: &str) -> Self {
        let name = name.trim().to_lowercase();
        let of_code = NORTHERN.iter().chain(&SOUTHERN).find(|radar| radar.0 == name).map(|radar| radar.1);
        // A spreadsheet may write 33 as 33.0.
        let whole = name.split_once('.').filter(|(_, rest)| rest.bytes().all(|digit| digit == b'0'));
        let number = of_code.or_else(|| whole.map_or(name.as_str(), |(whole, _)| whole).parse().ok());
        Self(interned(&number.map_or(name, |number: u16| number.to_string())))
    }

    /// A radar whose code is a part of a file's name.
    fn in_name(name: &str) -> Option<Self> {
        let is_code = |part: &&str| NORTHERN.iter().chain(&SOUTHERN).any(|radar| radar.0.eq_ignore_ascii_case(part));
        name.split(['.', '_']).find(is_code).map(Self::new)
    }

    /// That, or else the name up to its first dot. SuperDARN's files and our own results add only their kind after it.
    pub fn of_file(name: &str) -> Self {
        Self::in_name(name).unwrap_or_else(|| Self::new(name.split('.').next().unwrap_or(name)))
    }

    /// That, or else the whole name without the endings of its format.
    pub fn of_table(name: &str) -> Self {
        let name = stem(name).to_lowercase();
        let bare = [".txt", ".dat"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(&name);
        Self::in_name(bare).unwrap_or_else(|| Self::new(bare))
    }

    pub fn name(&self) -> &str {
        self.0
    }

    /// For a SuperDARN radar that is known.
    pub fn is_north(&self) -> Option<bool> {
        let number: u16 = self.name().parse().ok()?;
        let is_among = |radars: &[(&str, u16)]| radars.iter().any(|radar| radar.1 == number);
        (is_among(&NORTHERN) || is_among(&SOUTHERN)).then(|| is_among(&NORTHERN))
    }
}
