//! MATLAB level 4 files, little-endian, as EISCAT writes its dumps.

use super::unexpected;
use crate::error::{Error, Result, ensure};

const HEADER_BYTES: usize = 20;

/// One matrix, flattened. Text is held as character codes.
pub(crate) struct Matrix<'a> {
    pub name: &'a str,
    precision: u32,
    real: &'a [u8],
    imaginary: &'a [u8],
}

/// The bytes of a value, for each of the format's precisions.
const WIDTHS: [usize; 6] = [8, 4, 4, 2, 2, 1];

/// The precision, the count of values, whether they are complex, and the name.
fn header(bytes: &[u8]) -> Option<(u32, u64, bool, &str)> {
    let words = bytes.get(..HEADER_BYTES)?.as_chunks().0;
    let [kind, rows, columns, complex, name_bytes] = std::array::from_fn(|k| u32::from_le_bytes(words[k]));
    let plausible = kind < 60 && kind % 10 < 2 && complex < 2 && (2..=64).contains(&name_bytes);
    let name =
        bytes.get(HEADER_BYTES..HEADER_BYTES + name_bytes as usize).filter(|_| plausible)?.strip_suffix(b"\0")?;
    Some((kind / 10, u64::from(rows) * u64::from(columns), complex == 1, str::from_utf8(name).ok()?))
}

/// The name of the first matrix, if the bytes begin as a level 4 file.
pub(crate) fn first_name(head: &[u8]) -> Option<&str> {
    header(head).map(|header| header.3)
}

pub(crate) fn read(mut bytes: &[u8]) -> Result<Vec<Matrix<'_>>> {
    ensure!(!bytes.starts_with(b"MATLAB"), "a MATLAB level 5 or 7.3 file; only level 4 dumps are read");
    first_name(bytes).ok_or_else(|| unexpected(bytes, "a MATLAB level 4 file"))?;
    let mut matrices = Vec::new();
    while !bytes.is_empty() {
        let (precision, count, complex, name) =
            header(bytes).ok_or_else(|| Error::input("cut off or damaged: no matrix where one should begin"))?;
        let data = &bytes[HEADER_BYTES + name.len() + 1..];
        let part_bytes = count.saturating_mul(WIDTHS[precision as usize] as u64);
        ensure!(part_bytes.saturating_mul(1 + u64::from(complex)) <= data.len() as u64, "cut off in `{name}`");
        let (real, rest) = data.split_at(part_bytes as usize);
        let (imaginary, rest) = rest.split_at(if complex { real.len() } else { 0 });
        matrices.push(Matrix { name, precision, real, imaginary });
        bytes = rest;
    }
    Ok(matrices)
}

impl Matrix<'_> {
    fn values(&self, bytes: &[u8]) -> Vec<f64> {
        use super::little_endian as each;
        match self.precision {
            0 => each(bytes, f64::from_le_bytes),
            1 => each(bytes, |b| f32::from_le_bytes(b).into()),
            2 => each(bytes, |b| i32::from_le_bytes(b).into()),
            3 => each(bytes, |b| i16::from_le_bytes(b).into()),
            4 => each(bytes, |b| u16::from_le_bytes(b).into()),
            _ => each(bytes, |[b]| b.into()),
        }
    }

    pub fn real(&self) -> Vec<f64> {
        self.values(self.real)
    }

    /// Empty for a real matrix.
    pub fn imaginary(&self) -> Vec<f64> {
        self.values(self.imaginary)
    }

    pub fn text(&self) -> String {
        self.real().into_iter().map(|code| char::from(code as u8)).collect()
    }
}
