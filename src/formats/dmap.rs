//! SuperDARN's DMAP container: little-endian records of named scalars and arrays, laid end to end.

use crate::error::{Error, Result, ensure};

const CODE: [u8; 4] = 0x0001_0001_i32.to_le_bytes();
const HEADER_BYTES: usize = 16;
const TEXT: u8 = 9;

struct Field<'a> {
    name: &'a [u8],
    kind: u8,
    bytes: &'a [u8],
}

pub(crate) struct Record<'a>(Vec<Field<'a>>);

pub(crate) fn is_dmap(head: &[u8]) -> bool {
    head.starts_with(&CODE)
}

fn width(kind: u8) -> Option<usize> {
    match kind {
        1 | 16 => Some(1),
        2 | 17 => Some(2),
        3 | 4 | 18 => Some(4),
        8 | 10 | 19 => Some(8),
        _ => None,
    }
}

fn integer(bytes: &mut &[u8]) -> Option<usize> {
    usize::try_from(i32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?)).ok()
}

fn text<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    bytes.split_off(..=bytes.iter().position(|&byte| byte == 0)?)?.strip_suffix(&[0])
}

fn field<'a>(bytes: &mut &'a [u8], is_array: bool) -> Option<Field<'a>> {
    let (name, &kind) = (text(bytes)?, bytes.split_off_first()?);
    let rank = if is_array { integer(bytes).filter(|&rank| rank <= 8)? } else { 0 };
    let count = (0..rank).try_fold(1_usize, |count, _| count.checked_mul(integer(bytes)?))?;
    if kind == TEXT {
        return (0..count).try_for_each(|_| text(bytes).map(drop)).map(|()| Field { name, kind, bytes: &[] });
    }
    Some(Field { name, kind, bytes: bytes.split_off(..count.checked_mul(width(kind)?)?)? })
}

/// The record at the start of `bytes`, and its length.
fn record(bytes: &[u8]) -> Result<(Record<'_>, usize)> {
    let damaged = || Error::input("damaged: its fields do not fill its stated length");
    ensure!(bytes.len() >= HEADER_BYTES, "cut off in its header");
    let mut header = &bytes[4..];
    let [Some(length @ HEADER_BYTES..), Some(scalars), Some(arrays)] = [(); 3].map(|()| integer(&mut header)) else {
        return Err(damaged());
    };
    ensure!(is_dmap(bytes), "damaged: no record begins here");
    ensure!(length <= bytes.len(), "cut off: {} of its {length} bytes are there", bytes.len());
    ensure!(scalars + arrays <= 1000, "damaged: it claims {} fields", scalars + arrays);
    let mut body = &bytes[HEADER_BYTES..length];
    let fields = (0..scalars + arrays).map(|index| field(&mut body, index >= scalars)).collect::<Option<Vec<_>>>();
    fields.filter(|_| body.is_empty()).map(|fields| (Record(fields), length)).ok_or_else(damaged)
}

/// Each record, or why it cannot be read. After a bad one, reading goes on at the next whole record.
pub(crate) fn records(mut bytes: &[u8]) -> impl Iterator<Item = Result<Record<'_>>> {
    std::iter::from_fn(move || {
        let first = record(Some(bytes).filter(|bytes| !bytes.is_empty())?);
        let resumes = |&start: &usize| is_dmap(&bytes[start..]) && record(&bytes[start..]).is_ok();
        bytes = &bytes[first
            .as_ref()
            .map_or_else(|_| (1..bytes.len()).find(resumes).unwrap_or(bytes.len()), |record| record.1)..];
        Some(first.map(|record| record.0))
    })
}

impl Record<'_> {
    /// A numeric array or scalar.
    pub fn values(&self, name: &str) -> Option<Vec<f64>> {
        use super::little_endian as each;
        let Field { kind, bytes, .. } = *self.0.iter().find(|field| field.name == name.as_bytes())?;
        Some(match kind {
            1 => each(bytes, |b| i8::from_le_bytes(b).into()),
            2 => each(bytes, |b| i16::from_le_bytes(b).into()),
            3 => each(bytes, |b| i32::from_le_bytes(b).into()),
            4 => each(bytes, |b| f32::from_le_bytes(b).into()),
            8 => each(bytes, f64::from_le_bytes),
            _ => return None,
        })
    }

    pub fn scalar(&self, name: &str) -> Option<f64> {
        self.values(name)?.first().copied()
    }
}

/// What the writer can store.
pub(crate) enum Value {
    Short(i16),
    Double(f64),
    Floats(Vec<f32>),
}

/// One record. Scalars must come before arrays.
pub(crate) fn encode(fields: &[(String, Value)]) -> Vec<u8> {
    let mut body = Vec::new();
    for (name, value) in fields {
        body.extend(name.bytes().chain([0]));
        match value {
            Value::Short(value) => body.extend([2].into_iter().chain(value.to_le_bytes())),
            Value::Double(value) => body.extend([8].into_iter().chain(value.to_le_bytes())),
            Value::Floats(values) => {
                body.extend([4].into_iter().chain([1, values.len() as i32].into_iter().flat_map(i32::to_le_bytes)));
                body.extend(values.iter().flat_map(|value| value.to_le_bytes()));
            }
        }
    }
    let arrays = fields.iter().filter(|field| matches!(field.1, Value::Floats(_))).count();
    let sizes = [HEADER_BYTES + body.len(), fields.len() - arrays, arrays]
        .into_iter()
        .flat_map(|size| (size as i32).to_le_bytes());
    CODE.into_iter().chain(sizes).chain(body).collect()
}
