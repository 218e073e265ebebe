//! One observation, as both the plain and the compact form give it.

use super::header::Code;

/// One range (m) or phase (cycles). Zero means absent, whether the field was blank or written as zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Value {
    pub thousandths: i64,
    pub lost_lock: bool,
}

impl Value {
    /// Only the lowest bit of the indicator; the others mark half cycles and anti-spoofing.
    #[inline]
    pub(super) fn means_lost_lock(indicator: u8) -> bool {
        indicator.is_ascii_digit() && indicator & 1 == 1
    }
}

#[inline]
pub(super) fn is_range_or_phase(code: &Code) -> bool {
    matches!(code[0], b'L' | b'C' | b'P')
}
