//! MATLAB level 4 files, little-endian, as EISCAT writes its dumps.

use super::matrix::{Allowance, Matrix};
use crate::error::{Error, Result, ensure};
use crate::formats::{little_endian, unexpected};

const HEADER_BYTES: usize = 20;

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
pub(super) fn first_name(head: &[u8]) -> Option<&str> {
    header(head).map(|header| header.3)
}

pub(super) fn read(mut bytes: &[u8], wanted: &[&str]) -> Result<Vec<Matrix>> {
    first_name(bytes).ok_or_else(|| unexpected(bytes, "a MATLAB file"))?;
    let mut matrices: Vec<Matrix> = Vec::new();
    let mut allowance = Allowance::default();
    while !bytes.is_empty() {
        let (precision, count, complex, name) =
            header(bytes).ok_or_else(|| Error::input("cut off or damaged: no matrix where one should begin"))?;
        let data = &bytes[HEADER_BYTES + name.len() + 1..];
        let part_bytes = count.saturating_mul(WIDTHS[precision as usize] as u64);
        ensure!(part_bytes.saturating_mul(1 + u64::from(complex)) <= data.len() as u64, "cut off in `{name}`");
        let (real, rest) = data.split_at(part_bytes as usize);
        let (imaginary, rest) = rest.split_at(if complex { real.len() } else { 0 });
        if wanted.contains(&name) && matrices.iter().all(|known| known.name != name) {
            allowance.spend(count as usize * (1 + usize::from(complex)))?;
            let rows = u32::from_le_bytes(bytes.as_chunks().0[1]) as usize;
            matrices.push(Matrix {
                imaginary: values(precision, imaginary),
                ..Matrix::numbers(name, rows, values(precision, real))
            });
        }
        bytes = rest;
    }
    Ok(matrices)
}

fn values(precision: u32, bytes: &[u8]) -> Vec<f64> {
    match precision {
        0 => little_endian(bytes, f64::from_le_bytes),
        1 => little_endian(bytes, |b| f32::from_le_bytes(b).into()),
        2 => little_endian(bytes, |b| i32::from_le_bytes(b).into()),
        3 => little_endian(bytes, |b| i16::from_le_bytes(b).into()),
        4 => little_endian(bytes, |b| u16::from_le_bytes(b).into()),
        _ => little_endian(bytes, |[b]| b.into()),
    }
}
