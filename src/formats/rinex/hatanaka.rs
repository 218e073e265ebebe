//! Hatanaka's compact RINEX: text as changes from the line before, and numbers as differences of up to ninth order.

use super::header::Code;
use super::value::{Value, is_range_or_phase};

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

const EACH_BYTE: u64 = 0x0101_0101_0101_0101;

/// The length of the field that `text` begins with, and its value if it is a number of under eight characters, as
/// nearly all are. Those are read as one word, since a branch on each byte would be mispredicted once a field.
#[inline]
fn next_field(text: &[u8]) -> (usize, Option<i64>) {
    let word = text.first_chunk().map_or_else(
        || text.iter().rev().fold(0x20 * EACH_BYTE, |word, &byte| word << 8 | u64::from(byte)),
        |bytes| u64::from_le_bytes(*bytes),
    );
    let unlike_blank = word ^ (0x20 * EACH_BYTE);
    let length = (unlike_blank.wrapping_sub(EACH_BYTE) & !unlike_blank & (0x80 * EACH_BYTE)).trailing_zeros() / 8;
    let negative = u32::from(word as u8 == b'-');
    if length == 8 {
        return (text.iter().position(|&byte| byte == b' ').unwrap_or(text.len()), None);
    } else if length == negative {
        return (length as usize, None);
    }
    let digits = ((word ^ (0x30 * EACH_BYTE)) >> (8 * negative)) << (8 * (8 - length + negative));
    let all_digits = (digits | digits.wrapping_add(0x76 * EACH_BYTE)) & (0x80 * EACH_BYTE) == 0;
    // Neighbouring digits are joined into pairs, then fours, then the whole.
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = pairs.wrapping_mul(100).wrapping_add(pairs >> 16) & 0x0000_ffff_0000_ffff;
    let size = i64::from(fours.wrapping_mul(10_000).wrapping_add(fours >> 32) as u32);
    (length as usize, all_digits.then_some(size * (1 - 2 * i64::from(negative))))
}

impl Series {
    #[inline]
    fn update(&mut self, field: &[u8], parsed: Option<i64>) -> Option<i64> {
        if let (Some((3, 3)), Some(third), [value, first, second, ..]) = (self.orders, parsed, &mut self.differences) {
            *second = second.wrapping_add(third);
            *first = first.wrapping_add(*second);
            *value = value.wrapping_add(*first);
        } else if let [order @ b'0'..=b'9', b'&', value @ ..] = field {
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
            let (length, parsed) = next_field(rest);
            if length == 0 {
                series.orders = None;
            } else if is_range_or_phase(code) {
                value.thousandths = series.update(&rest[..length], parsed)?;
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
            value.mark(flags[0]);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn fields_read_as_words_are_those_read_by_byte() {
        let (alphabet, mut random) =
            (b"0123456789012345678901234567890123456789  --&/:!\x10\xb0\xff", Random::new(1, 0));
        for case in 0..200_000 {
            let text: Vec<u8> =
                (0..case % 12).map(|_| alphabet[random.uniform(0.0, alphabet.len() as f64) as usize]).collect();
            let field = text.split(|&byte| byte == b' ').next().unwrap();
            assert_eq!(next_field(&text), (field.len(), integer(field).filter(|_| field.len() < 8)), "{text:?}");
        }
    }
}
