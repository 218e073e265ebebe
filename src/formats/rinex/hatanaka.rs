//! Hatanaka's compact RINEX: text as changes from the line before, and numbers as differences of up to ninth order.

use super::header::Code;
use super::observation::{Value, is_range_or_phase};

/// Applies a line of changes: a blank keeps a character, and `&` makes it blank.
#[inline]
pub(super) fn repair(text: &mut Vec<u8>, changes: &[u8]) {
    if text.len() < changes.len() {
        text.resize(changes.len(), b' ');
    }
    for (old, &new) in text.iter_mut().zip(changes) {
        *old = if new == b' ' {
            *old
        } else if new == b'&' {
            b' '
        } else {
            new
        };
    }
}

/// One observation's latest value and differences, in thousandths.
#[derive(Clone, Copy, Default)]
struct Series {
    differences: [i64; 10],
    /// The order reached so far and that to be reached; `None` while there is no value.
    orders: Option<(u8, u8)>,
}

#[inline]
fn integer(text: &[u8]) -> Option<i64> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let size = digits.iter().try_fold(0_i64, |sum, digit| {
        digit.is_ascii_digit().then(|| sum.wrapping_mul(10).wrapping_add(i64::from(digit - b'0')))
    })?;
    (1..=18).contains(&digits.len()).then_some(if digits.len() < text.len() { -size } else { size })
}

impl Series {
    #[inline]
    fn update(&mut self, field: &[u8]) -> Option<i64> {
        if let [order @ b'0'..=b'9', b'&', value @ ..] = field {
            (self.orders, self.differences[0]) = (Some((0, order - b'0')), integer(value)?);
        } else {
            let (reached, most) = self.orders.as_mut()?;
            *reached = (*reached + 1).min(*most);
            let differences = self.differences.get_mut(..=usize::from(*reached))?;
            let mut sum = integer(field)?;
            *differences.last_mut()? = 0;
            for difference in differences.iter_mut().rev() {
                sum = sum.wrapping_add(*difference);
                *difference = sum;
            }
        }
        Some(self.differences[0])
    }
}

/// What is remembered of a satellite from one epoch to the next.
#[derive(Clone, Default)]
pub(super) struct Memory {
    /// The count of the epoch that it was last seen in.
    pub seen: usize,
    series: Vec<Series>,
    flags: Vec<u8>,
}

impl Memory {
    pub fn forget(&mut self) {
        self.series.clear();
        self.flags.clear();
    }

    /// Decodes a satellite's line into one value for each type. Only ranges and phases are worked out.
    pub fn decode(&mut self, line: &[u8], types: &[Code], version_2: bool, values: &mut [Value]) -> Option<()> {
        self.series.resize(types.len(), Series::default());
        let mut rest = line;
        for ((series, code), value) in self.series.iter_mut().zip(types).zip(&mut *values) {
            let length = rest.iter().position(|&byte| byte == b' ').unwrap_or(rest.len());
            if length == 0 {
                series.orders = None;
            } else if is_range_or_phase(code) {
                value.thousandths = series.update(&rest[..length])?;
            }
            rest = rest.get(length + 1..).unwrap_or_default();
        }
        (rest.len() <= 2 * types.len() || rest.trim_ascii_end().len() <= 2 * types.len()).then_some(())?;
        repair(&mut self.flags, rest);
        for ((flags, series), value) in self.flags.chunks_mut(2).zip(&self.series).zip(values) {
            // In the first version of the format a missing value takes its flags with it.
            if version_2 && series.orders.is_none() {
                flags.fill(b' ');
            }
            value.lost_lock = Value::means_lost_lock(flags[0]);
        }
        Some(())
    }
}
