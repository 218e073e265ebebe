//! Carrier frequencies, and which two carriers of a satellite to pair.

use crate::formats::rinex::header::Code;

/// The band of a code, by the numbering of RINEX 3.04. Version 3.02 gave BeiDou's B1I the number that B1C has now.
pub(in crate::roti) fn band(system: u8, [_, band, attribute]: Code, version: f64) -> u8 {
    let is_b1i = system == b'C'
        && band == b'1'
        && (matches!(attribute, b'I' | b'Q') || (version < 3.035 && !matches!(attribute, b'D' | b'P')));
    match band {
        // Version 2.12 has letters for the civil signals.
        b'A' | b'B' if version < 3.0 => b'1',
        b'C' | b'D' if version < 3.0 => b'2',
        _ if is_b1i => b'2',
        _ => band,
    }
}

/// `channel` is that of a GLONASS satellite.
pub(in crate::roti) fn frequency_hz(system: u8, band: u8, channel: i8) -> Option<f64> {
    Some(
        1e6 * match (system, band) {
            (b'R', b'1') => 1602.0 + 0.5625 * f64::from(channel),
            (b'R', b'2') => 1246.0 + 0.4375 * f64::from(channel),
            (b'R', b'3') => 1202.025,
            (b'G' | b'E' | b'C' | b'J', b'1') => 1575.42,
            (b'G' | b'J', b'2') => 1227.6,
            (b'G' | b'E' | b'C' | b'J', b'5') => 1176.45,
            (b'E' | b'J', b'6') => 1278.75,
            (b'E' | b'C', b'7') => 1207.14,
            (b'E' | b'C', b'8') => 1191.795,
            (b'C', b'2') => 1561.098,
            (b'C', b'6') => 1268.52,
            _ => return None,
        },
    )
}

/// Whether a phase may be the upper or the lower of a pair, and its place among the customary choices: the lower the
/// better. `None` for a band that is not used.
pub(super) fn preference(system: u8, band: u8, attribute: u8) -> Option<(bool, usize)> {
    let (upper, lower): (&[u8], &[u8]) = match system {
        b'G' | b'J' => (b"1", b"256"),
        b'R' => (b"1", b"23"),
        b'E' => (b"1", b"5786"),
        b'C' => (b"21", b"7658"),
        _ => return None,
    };
    frequency_hz(system, band, 0)?;
    let is_upper = upper.contains(&band);
    let (bands, attributes): (_, &[u8]) = if is_upper { (upper, b" CIX") } else { (lower, b" WPIQLXSC") };
    let by_attribute = attributes.iter().position(|&known| known == attribute).unwrap_or(attributes.len());
    Some((is_upper, 16 * bands.iter().position(|&known| known == band)? + by_attribute))
}

/// TECU for a metre of difference between the phases.
pub(in crate::roti) fn tecu_per_m(upper_hz: f64, lower_hz: f64) -> f64 {
    (upper_hz * lower_hz).powi(2) / ((upper_hz.powi(2) - lower_hz.powi(2)) * 40.308e16)
}
