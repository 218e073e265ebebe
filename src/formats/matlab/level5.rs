//! MATLAB level 5 files, little-endian: a header, and then tagged elements that may each be compressed.

use std::io::{self, Read, Write};

use super::matrix::{Allowance, Matrix};
use crate::error::{Error, Result, ensure};
use crate::formats::{limits, little_endian, read_error};

const HEADER_BYTES: usize = 128;
const VERSION_AND_ORDER: &[u8] = b"\x00\x01IM";

/// Types of element.
const INT8: u32 = 1;
const UINT16: u32 = 4;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

/// Classes of matrix, and a flag beside the class.
const TEXT_CLASS: u32 = 4;
const DOUBLE_CLASS: u32 = 6;
const LAST_NUMERIC_CLASS: u32 = 15;
const IS_COMPLEX: u32 = 0x800;

/// Enough of a matrix to hold its name.
const NAMED_WITHIN_BYTES: u64 = 256;

fn cut_off() -> Error {
    Error::input("cut off or damaged: an element of the MATLAB file ends early")
}

/// Takes an element off the front: its type and content.
fn element<'a>(bytes: &mut &'a [u8]) -> Option<(u32, &'a [u8])> {
    let (tag, rest) = bytes.split_first_chunk::<8>()?;
    let [kind, size] = [0, 1].map(|word| u32::from_le_bytes(tag.as_chunks().0[word]));
    // Up to four bytes may share the tag.
    if kind >> 16 > 0 {
        let content = bytes[4..8].get(..(kind >> 16) as usize)?;
        *bytes = rest;
        return Some((kind & 0xffff, content));
    }
    let content = rest.get(..size as usize)?;
    let padded = if kind == COMPRESSED { content.len() } else { content.len().next_multiple_of(8) };
    *bytes = rest.get(padded..).unwrap_or_default();
    Some((kind, content))
}

/// The bytes of a value of a type of element.
fn width(kind: u32) -> usize {
    match kind {
        3 | UINT16 | 17 => 2,
        INT32 | UINT32 | 18 | 7 => 4,
        DOUBLE | 12 | 13 => 8,
        _ => 1,
    }
}

/// The count of the numbers that are at the front.
fn count_of_next(mut bytes: &[u8]) -> usize {
    element(&mut bytes).map_or(0, |(kind, content)| content.len() / width(kind))
}

/// The stored type may be narrower than the matrix's class.
fn numbers(bytes: &mut &[u8]) -> Option<Vec<f64>> {
    let (kind, content) = element(bytes)?;
    Some(match kind {
        INT8 => little_endian(content, |b| i8::from_le_bytes(b).into()),
        2 | 16 => little_endian(content, |[b]| b.into()),
        3 => little_endian(content, |b| i16::from_le_bytes(b).into()),
        UINT16 | 17 => little_endian(content, |b| u16::from_le_bytes(b).into()),
        INT32 => little_endian(content, |b| i32::from_le_bytes(b).into()),
        UINT32 | 18 => little_endian(content, |b| u32::from_le_bytes(b).into()),
        7 => little_endian(content, |b| f32::from_le_bytes(b).into()),
        DOUBLE => little_endian(content, f64::from_le_bytes),
        12 => little_endian(content, |b| i64::from_le_bytes(b) as f64),
        13 => little_endian(content, |b| u64::from_le_bytes(b) as f64),
        _ => return None,
    })
}

struct Preamble {
    flags: u32,
    sizes: Vec<f64>,
    name: String,
}

fn preamble(body: &mut &[u8]) -> Option<Preamble> {
    let mut few_numbers = || (count_of_next(body) < NAMED_WITHIN_BYTES as usize).then(|| numbers(body))?;
    let flags = *few_numbers()?.first()? as u32;
    let sizes = few_numbers()?;
    Some(Preamble { flags, sizes, name: String::from_utf8_lossy(element(body)?.1).into() })
}

/// The name of the matrix in an element, of which the start is enough.
fn name_in(kind: u32, content: &[u8]) -> Option<String> {
    let mut start = Vec::new();
    if kind == COMPRESSED {
        _ = flate2::read::ZlibDecoder::new(content).take(NAMED_WITHIN_BYTES).read_to_end(&mut start);
    }
    Some(preamble(&mut if kind == COMPRESSED { start.get(8..)? } else { content })?.name)
}

pub(super) fn first_name(head: &[u8]) -> Option<String> {
    let (tag, content) = head.get(HEADER_BYTES..)?.split_at_checked(8)?;
    name_in(tag[0].into(), content)
}

fn matrix(mut body: &[u8], allowance: &mut Allowance) -> Result<Matrix> {
    let Preamble { flags, sizes, name } = preamble(&mut body).ok_or_else(cut_off)?;
    let class = flags & 0xff;
    ensure!(
        class == TEXT_CLASS || (DOUBLE_CLASS..=LAST_NUMERIC_CLASS).contains(&class),
        "`{name}` is not a full matrix"
    );
    let mut part = || allowance.spend(count_of_next(body)).and_then(|()| numbers(&mut body).ok_or_else(cut_off));
    let real = part()?;
    let imaginary = if flags & IS_COMPLEX > 0 { part()? } else { Vec::new() };
    let is_whole = real.len() as f64 == sizes.iter().product::<f64>() && [0, real.len()].contains(&imaginary.len());
    ensure!(is_whole || class == TEXT_CLASS, "`{name}` does not hold the values that its size promises");
    Ok(Matrix {
        name,
        rows: sizes.first().map_or(1, |&rows| rows as usize),
        real,
        imaginary,
        is_text: class == TEXT_CLASS,
    })
}

pub(super) fn read(bytes: &[u8], wanted: &[&str]) -> Result<Vec<Matrix>> {
    let (header, mut rest) = bytes.split_at_checked(HEADER_BYTES).ok_or_else(cut_off)?;
    ensure!(header.ends_with(VERSION_AND_ORDER), "a big-endian or damaged MATLAB file");
    let mut matrices: Vec<Matrix> = Vec::new();
    let mut allowance = Allowance::default();
    while !rest.is_empty() {
        let (kind, content) = element(&mut rest).ok_or_else(cut_off)?;
        ensure!([MATRIX, COMPRESSED].contains(&kind), "damaged: no matrix where one should begin");
        let is_wanted = |name: &String| wanted.contains(&name.as_str()) && matrices.iter().all(|had| had.name != *name);
        match name_in(kind, content).filter(is_wanted) {
            Some(_) if kind == COMPRESSED => {
                let mut inflated = Vec::new();
                let limit = limits::INFLATION_ALLOWANCE_BYTES + limits::INFLATION_RATIO * content.len() as u64;
                let most_bytes = 8 * limits::MATLAB_VALUES as u64 + NAMED_WITHIN_BYTES;
                let mut source = flate2::read::ZlibDecoder::new(content).take(limit.min(most_bytes));
                source.read_to_end(&mut inflated).map_err(read_error)?;
                matrices.push(matrix(element(&mut inflated.as_slice()).ok_or_else(cut_off)?.1, &mut allowance)?);
            }
            Some(_) => matrices.push(matrix(content, &mut allowance)?),
            None => {}
        }
    }
    Ok(matrices)
}

fn tagged(kind: u32, content: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let content: Vec<u8> = content.into_iter().collect();
    let mut bytes = [&kind.to_le_bytes(), &(content.len() as u32).to_le_bytes(), &content[..]].concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

/// Writes real matrices, as doubles or text.
pub(crate) fn write(sink: &mut dyn Write, matrices: &[Matrix]) -> io::Result<()> {
    write!(sink, "{:116}", "MATLAB 5.0 MAT-file, written by Heaviside")?;
    sink.write_all(&[0; 8])?;
    sink.write_all(VERSION_AND_ORDER)?;
    for Matrix { name, rows, real, is_text, .. } in matrices {
        let words = |kind, words: [u32; 2]| tagged(kind, words.into_iter().flat_map(u32::to_le_bytes));
        let parts = [
            words(UINT32, [if *is_text { TEXT_CLASS } else { DOUBLE_CLASS }, 0]),
            words(INT32, [*rows as u32, (real.len() / rows.max(&1)) as u32]),
            tagged(INT8, name.bytes()),
            if *is_text {
                tagged(UINT16, real.iter().flat_map(|&code| (code as u16).to_le_bytes()))
            } else {
                tagged(DOUBLE, real.iter().flat_map(|value| value.to_le_bytes()))
            },
        ];
        sink.write_all(&tagged(MATRIX, parts.concat()))?;
    }
    Ok(())
}
