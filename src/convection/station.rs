//! Which instrument made a vector.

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

/// A name in lower case, cut to its last bytes. A SuperDARN radar goes by its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Station([u8; 24]);

impl Station {
    pub fn new(name: &str) -> Self {
        let name = name.trim().to_lowercase();
        let number = NORTHERN.iter().chain(&SOUTHERN).find(|radar| radar.0 == name).map(|radar| radar.1.into());
        let name = number.or(name.parse::<f64>().ok()).map_or(name, |number| number.to_string());
        let (mut station, kept) = (Self::default(), &name[name.ceil_char_boundary(name.len().saturating_sub(24))..]);
        station.0[..kept.len()].copy_from_slice(kept.as_bytes());
        station
    }

    /// A radar whose code is a part of a file's name, or else that name without its endings.
    pub fn of_file(name: &str) -> Self {
        let code = name
            .split(['.', '_'])
            .find(|part| part.len() == 3 && part.parse::<u16>().is_err() && Self::new(part).is_north().is_some());
        Self::new(code.unwrap_or(name.split('.').next().unwrap_or(name)))
    }

    pub fn name(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }

    /// For a SuperDARN radar that is known.
    pub fn is_north(&self) -> Option<bool> {
        let number: u16 = self.name().parse().ok()?;
        let is_among = |radars: &[(&str, u16)]| radars.iter().any(|radar| radar.1 == number);
        (is_among(&NORTHERN) || is_among(&SOUTHERN)).then(|| is_among(&NORTHERN))
    }
}
