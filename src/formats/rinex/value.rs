//! One observation, as both the plain and the compact form give it.

use super::header::Code;

/// One range (m) or phase (cycles). Zero means absent, whether the field was blank or written as zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Value {
    pub thousandths: i64,
    pub lost_lock: bool,
    /// Whether the phase may be half a cycle off.
    pub half_cycle: bool,
}

impl Value {
    /// Takes in the loss-of-lock indicator. Its third bit, for anti-spoofing, means nothing here.
    #[inline]
    pub(super) fn mark(&mut self, indicator: u8) {
        let bits = if indicator.is_ascii_digit() { indicator } else { 0 };
        (self.lost_lock, self.half_cycle) = (bits & 1 > 0, bits & 2 > 0);
    }
}

#[inline]
pub(super) fn is_range_or_phase(code: &Code) -> bool {
    matches!(code[0], b'L' | b'C' | b'P')
}
