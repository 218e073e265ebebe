//! Writing classic netCDF: a header, and then each variable's values, big-endian, at an offset that the header states.
//!
//! A variable is given as an iterator over its owner's data. Values are swapped into a small block and written from
//! there, so nothing is copied whole, and variables are filled in parallel.

use std::io::{self, Cursor, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

/// Values in a block, which stays in a core's own cache.
const BLOCK_VALUES: usize = 1 << 15;

/// A smaller file is not worth sharing out.
const PARALLEL_BYTES: u64 = 1 << 20;

/// The format's tags of a header's three lists.
const DIMENSIONS: u32 = 10;
const VARIABLES: u32 = 11;
const ATTRIBUTES: u32 = 12;

/// A type that the format stores. `u8` is its character.
pub(crate) trait Value: Copy + Send + Sync + 'static {
    const CODE: u32;
    /// What stands for a missing value, if the type has such a thing.
    const FILL: Option<Self>;
    type Bytes: bytemuck::Pod;
    fn big_endian(self) -> Self::Bytes;
}

macro_rules! values {
    ($($type:ty: $code:literal, $fill:expr;)+) => {$(
        impl Value for $type {
            const CODE: u32 = $code;
            const FILL: Option<Self> = $fill;
            type Bytes = [u8; size_of::<$type>()];
            #[inline]
            fn big_endian(self) -> Self::Bytes {
                self.to_be_bytes()
            }
        }
    )+};
}
values! { i8: 1, None; u8: 2, None; i16: 3, None; i32: 4, None; f32: 5, Some(f32::NAN); f64: 6, Some(f64::NAN); }

/// How wide the offsets are.
#[derive(Clone, Copy)]
enum Version {
    Original = 1,
    Offset64 = 2,
}

struct Attribute {
    name: String,
    code: u32,
    count: usize,
    bytes: Vec<u8>,
}

/// Those of a file or of a variable. One that is set again is replaced.
#[derive(Default)]
pub(crate) struct Attributes(Vec<Attribute>);

impl Attributes {
    pub fn text(&mut self, name: &str, text: &str) -> &mut Self {
        self.numbers(name, text.as_bytes())
    }

    pub fn number<T: Value>(&mut self, name: &str, value: T) -> &mut Self {
        self.numbers(name, &[value])
    }

    pub fn numbers<T: Value>(&mut self, name: &str, values: &[T]) -> &mut Self {
        let swapped: Vec<T::Bytes> = values.iter().map(|value| value.big_endian()).collect();
        let bytes = bytemuck::cast_slice(&swapped).to_vec();
        self.0.retain(|attribute| attribute.name != name);
        self.0.push(Attribute { name: name.into(), code: T::CODE, count: values.len(), bytes });
        self
    }
}

/// Takes a variable's bytes in order.
type Drain<'a> = dyn FnMut(&[u8]) + 'a;

/// Where a variable's values are put, in row-major order.
pub(crate) struct Block<'a, T: Value> {
    swapped: Vec<T::Bytes>,
    drain: &'a mut Drain<'a>,
}

impl<T: Value> Block<'_, T> {
    pub fn extend(&mut self, values: impl IntoIterator<Item = T>) {
        values.into_iter().for_each(|value| {
            self.swapped.push(value.big_endian());
            self.drain_if_full();
        });
    }

    /// As [`Self::extend`] with what `convert` makes of each value, but vectorised.
    pub fn extend_from_slice<S: Copy>(&mut self, values: &[S], convert: impl Fn(S) -> T) {
        for piece in values.chunks(BLOCK_VALUES / 4) {
            self.swapped.extend(piece.iter().map(|&value| convert(value).big_endian()));
            self.drain_if_full();
        }
    }

    #[inline]
    fn drain_if_full(&mut self) {
        if self.swapped.len() >= BLOCK_VALUES {
            self.drain();
        }
    }

    fn drain(&mut self) {
        (self.drain)(bytemuck::cast_slice(&self.swapped));
        self.swapped.clear();
    }
}

type Fill<'a> = Box<dyn FnOnce(&mut Drain) + Send + 'a>;

struct Variable<'a> {
    name: String,
    dimensions: Vec<String>,
    attributes: Attributes,
    code: u32,
    value_bytes: usize,
    fill: Fill<'a>,
}

/// Where a variable lies in the file, without its padding.
struct Extent {
    dimension_ids: Vec<usize>,
    offset: u64,
    bytes: u64,
}

/// A file being put together. It borrows the data of its variables until it is written.
#[derive(Default)]
pub(crate) struct Writer<'a> {
    pub attributes: Attributes,
    dimensions: Vec<(String, usize)>,
    variables: Vec<Variable<'a>>,
}

impl<'a> Writer<'a> {
    pub fn dimension(&mut self, name: &str, length: usize) -> &mut Self {
        self.dimensions.push((name.into(), length));
        self
    }

    /// Adds a variable whose values `fill` gives when the file is written.
    pub fn add<T: Value>(
        &mut self,
        name: &str,
        dimensions: &[&str],
        fill: impl FnOnce(&mut Block<T>) + Send + 'a,
    ) -> &mut Attributes {
        let mut attributes = Attributes::default();
        // CF allows no missing value in a coordinate variable.
        if let Some(missing) = T::FILL.filter(|_| dimensions != [name]) {
            attributes.number("_FillValue", missing);
        }
        let fill = move |drain: &mut Drain| {
            let mut block = Block { swapped: Vec::new(), drain: &mut |bytes| drain(bytes) };
            fill(&mut block);
            block.drain();
        };
        let variable = self.variables.push_mut(Variable {
            name: name.into(),
            dimensions: dimensions.iter().map(|&name| name.into()).collect(),
            attributes,
            code: T::CODE,
            value_bytes: size_of::<T>(),
            fill: Box::new(fill),
        });
        &mut variable.attributes
    }

    /// Adds a variable with a copy of its values, and its units and meaning.
    pub fn variable<T: Value>(
        &mut self,
        name: &str,
        dimensions: &[&str],
        units: &str,
        long_name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> &mut Attributes {
        let values: Vec<T> = values.into_iter().collect();
        let attributes = self.add(name, dimensions, move |block| block.extend_from_slice(&values, |value| value));
        attributes.text("units", units).text("long_name", long_name)
    }

    pub fn attributes_of(&mut self, variable: &str) -> Option<&mut Attributes> {
        self.variables.iter_mut().find(|known| known.name == variable).map(|known| &mut known.attributes)
    }

    /// Writes the format with 64-bit offsets.
    pub fn write(self, sink: &mut (impl Write + Seek + Send)) -> io::Result<()> {
        self.write_as(Version::Offset64, sink)
    }

    /// The file in the original format, which is what CDAAC uses.
    pub fn into_original_format(self) -> io::Result<Vec<u8>> {
        let mut sink = Cursor::new(Vec::new());
        self.write_as(Version::Original, &mut sink)?;
        Ok(sink.into_inner())
    }

    fn extent(&self, variable: &Variable) -> io::Result<Extent> {
        let mut extent = Extent { dimension_ids: Vec::new(), offset: 0, bytes: variable.value_bytes as u64 };
        for name in &variable.dimensions {
            // The format takes a length of zero for that of an unlimited dimension.
            let Some(id) = self.dimensions.iter().position(|(known, length)| known == name && *length > 0) else {
                return Err(io::Error::other(format!("the dimension `{name}` of `{}` is empty", variable.name)));
            };
            extent.dimension_ids.push(id);
            extent.bytes = extent.bytes.saturating_mul(self.dimensions[id].1 as u64);
        }
        if extent.bytes > u64::from(u32::MAX - 3) {
            return Err(io::Error::other(format!("`{}` is over netCDF's 4 GiB for a variable", variable.name)));
        }
        Ok(extent)
    }

    fn header(&self, version: Version, extents: &[Extent]) -> io::Result<Vec<u8>> {
        let mut header = Header(vec![b'C', b'D', b'F', version as u8]);
        // The count of records, of which there are none.
        header.word(0)?;
        header.list(DIMENSIONS, self.dimensions.len())?;
        for (name, length) in &self.dimensions {
            header.name(name)?;
            header.word(*length as u64)?;
        }
        header.attributes(&self.attributes)?;
        header.list(VARIABLES, self.variables.len())?;
        for (variable, extent) in self.variables.iter().zip(extents) {
            header.name(&variable.name)?;
            header.word(extent.dimension_ids.len() as u64)?;
            for &id in &extent.dimension_ids {
                header.word(id as u64)?;
            }
            header.attributes(&variable.attributes)?;
            header.word(variable.code.into())?;
            header.word(extent.bytes.next_multiple_of(4))?;
            match version {
                Version::Original => header.word(extent.offset)?,
                Version::Offset64 => header.0.extend(extent.offset.to_be_bytes()),
            }
        }
        Ok(header.0)
    }

    fn write_as(self, version: Version, sink: &mut (dyn Target + Send)) -> io::Result<()> {
        let mut extents =
            self.variables.iter().map(|variable| self.extent(variable)).collect::<io::Result<Vec<_>>>()?;
        // The header's length does not depend on the offsets in it.
        let mut end = self.header(version, &extents)?.len() as u64;
        for extent in &mut extents {
            extent.offset = end;
            end += extent.bytes.next_multiple_of(4);
        }
        sink.write_all(&self.header(version, &extents)?)?;
        let sink = Mutex::new(sink);
        let write = |(variable, extent): (Variable, Extent)| variable.write(&extent, &sink);
        if end < PARALLEL_BYTES {
            self.variables.into_iter().zip(extents).try_for_each(write)
        } else {
            self.variables.into_par_iter().zip(extents).with_max_len(1).try_for_each(write)
        }
    }
}

trait Target: Write + Seek {}
impl<T: Write + Seek> Target for T {}

impl Variable<'_> {
    fn write(self, extent: &Extent, sink: &Mutex<&mut (dyn Target + Send)>) -> io::Result<()> {
        let write_at = |position: u64, bytes: &[u8]| {
            let mut sink = sink.lock().unwrap_or_else(PoisonError::into_inner);
            sink.seek(SeekFrom::Start(extent.offset + position))?;
            sink.write_all(bytes)
        };
        let mut position = 0;
        let mut outcome = Ok(());
        (self.fill)(&mut |bytes| {
            if outcome.is_ok() {
                outcome = write_at(position, bytes);
            }
            position += bytes.len() as u64;
        });
        outcome?;
        if position != extent.bytes {
            return Err(io::Error::other(format!("`{}` has {position} bytes, not {}", self.name, extent.bytes)));
        }
        match position.next_multiple_of(4) - position {
            0 => Ok(()),
            padding => write_at(position, &[0; 3][..padding as usize]),
        }
    }
}

struct Header(Vec<u8>);

impl Header {
    fn word(&mut self, value: u64) -> io::Result<()> {
        let word = u32::try_from(value).map_err(|_| io::Error::other("it is too large for classic netCDF"))?;
        self.0.extend(word.to_be_bytes());
        Ok(())
    }

    fn padded(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn name(&mut self, name: &str) -> io::Result<()> {
        self.word(name.len() as u64)?;
        self.padded(name.as_bytes());
        Ok(())
    }

    /// An empty list has no tag.
    fn list(&mut self, tag: u32, count: usize) -> io::Result<()> {
        self.word(if count == 0 { 0 } else { tag.into() })?;
        self.word(count as u64)
    }

    fn attributes(&mut self, attributes: &Attributes) -> io::Result<()> {
        self.list(ATTRIBUTES, attributes.0.len())?;
        for attribute in &attributes.0 {
            self.name(&attribute.name)?;
            self.word(attribute.code.into())?;
            self.word(attribute.count as u64)?;
            self.padded(&attribute.bytes);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::netcdf::Netcdf;
    use crate::random::Random;

    fn bytes_of(writer: Writer) -> io::Result<Vec<u8>> {
        let mut sink = Cursor::new(Vec::new());
        writer.write(&mut sink).map(|()| sink.into_inner())
    }

    #[test]
    fn files_of_random_shapes_and_headers_read_back() {
        let mut random = Random::new(1, 0);
        for case in 0..40 {
            let mut size = |most: f64| most.powf(random.uniform(0.0, 1.0)) as usize;
            let (rows, columns, text) = (size(3000.0), size(300.0), "é".repeat(size(3e5)));
            let counted: Vec<f32> = (0..rows * columns).map(|index| index as f32).collect();
            let mut writer = Writer::default();
            writer.dimension("row", rows).dimension("column", columns).attributes.text("inputs", &text);
            writer.variable("small", &["row"], "1", &text, (0..rows).map(|row| (row % 100) as i8));
            writer.add("borrowed", &["row", "column"], |block| block.extend_from_slice(&counted, |value| value));
            writer.add("made", &["column", "row"], |block| block.extend(counted.iter().map(|&x| -f64::from(x))));
            writer.variable("last", &["column"], "1", "", (0..columns).map(|column| column as i16));
            let bytes = if case % 2 == 0 { bytes_of(writer) } else { writer.into_original_format() }.unwrap();
            assert_eq!(bytes.len() % 4, 0);

            let file = Netcdf::from_bytes(bytes).unwrap();
            assert!(file.text("inputs").unwrap() == text && file.variable_text("small", "long_name").unwrap() == text);
            let is = |name, count, value: fn(usize) -> f64| {
                file.values(name).unwrap() == Vec::from_iter((0..count).map(value))
            };
            assert!(is("small", rows, |row| (row % 100) as f64) && is("last", columns, |column| column as f64));
            assert!(is("borrowed", rows * columns, |at| at as f64) && is("made", rows * columns, |at| -(at as f64)));
        }
    }

    #[test]
    fn a_header_of_any_length_about_the_reader_s_first_read_opens() {
        for length in (65_400..65_600).chain([262_100, 5_000_000]) {
            let mut writer = Writer::default();
            writer.dimension("x", 2).attributes.text("inputs", &"a".repeat(length)).text("settings", "layers = 4");
            writer.variable("y", &["x"], "km", "a height", [1.0_f32, 2.0]);
            let file = Netcdf::from_bytes(bytes_of(writer).unwrap()).unwrap();
            assert_eq!((file.text("inputs").unwrap().len(), file.values("y").unwrap()), (length, vec![1.0, 2.0]));
        }
    }

    #[test]
    fn too_few_values_too_many_and_an_empty_dimension_are_refused() {
        for (length, count, cause) in [(3, 2, "8 bytes, not 12"), (3, 4, "16 bytes, not 12"), (0, 0, "is empty")] {
            let mut writer = Writer::default();
            writer.dimension("x", length).variable("y", &["x"], "1", "", vec![0; count]);
            assert!(bytes_of(writer).unwrap_err().to_string().contains(cause), "{cause}");
        }
    }
}
