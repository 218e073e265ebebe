//! HDF5 that is not netCDF: reading arrays by path, and writing tables.

use std::io::{self, Read, Write};
use std::path::Path;

use hdf5_reader::{Datatype, FilterRegistry, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem};
use hdf5_writer::{ByteOrder, CompoundField, DatasetBuilder, Hdf5Builder, StringEncoding, StringPadding, StringSize};

use super::limits;
use crate::error::{Error, Result, contain_panic, ensure};

pub(crate) struct Hdf5(Hdf5File);

pub(crate) fn is_hdf5(head: &[u8]) -> bool {
    head.starts_with(b"\x89HDF")
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::input(format!("cut off or damaged HDF5 ({error})"))
}

/// The usual filters, and bzip2 and Zstandard by their registered numbers.
pub(super) fn filters() -> FilterRegistry {
    fn inflated(source: impl Read) -> hdf5_reader::error::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        source.take(8 * limits::VARIABLE_VALUES).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
    let mut registry = FilterRegistry::new();
    registry.register(307, Box::new(|_, bytes, _| inflated(bzip2::bufread::BzDecoder::new(bytes))));
    registry.register(
        32_015,
        Box::new(|_, bytes, _| inflated(ruzstd::decoding::StreamingDecoder::new(bytes).map_err(io::Error::other)?)),
    );
    registry
}

fn options() -> OpenOptions {
    let bytes = 8 * limits::VARIABLE_VALUES as usize;
    OpenOptions {
        max_read_bytes: bytes,
        max_chunk_bytes: bytes,
        filter_registry: Some(filters()),
        ..Default::default()
    }
}

impl Hdf5 {
    pub fn open(path: &Path) -> Result<Self> {
        contain_panic(|| Hdf5File::open_with_options(path, options()).map(Self).map_err(damaged))
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        contain_panic(|| Hdf5File::from_vec_with_options(bytes, options()).map(Self).map_err(damaged))
    }

    fn with<T>(&self, name: &str, read: impl FnOnce(hdf5_reader::Dataset) -> Result<T>) -> Result<T> {
        contain_panic(|| read(self.0.dataset(name).map_err(|_| Error::input("it is missing or damaged"))?))
            .map_err(|error| error.within(format_args!("`{name}`")))
    }

    /// The bytes of the chunks that one index of the first axis lies in, over all arrays of the root.
    pub(super) fn chunk_layer_bytes(&self) -> usize {
        let of_array = |array: &hdf5_reader::Dataset| {
            let sides = array.chunks()?.into_iter().zip(array.shape()).enumerate();
            let sides = sides
                .map(|(axis, (chunk, &size))| if axis == 0 { chunk.into() } else { size.saturating_add(chunk.into()) });
            Some(sides.fold(array.raw_element_size().ok()? as u64, u64::saturating_mul).min(limits::FILE_BYTES) as usize)
        };
        let arrays = || self.0.root_group().and_then(|root| root.datasets()).map_err(damaged);
        contain_panic(|| Ok(arrays()?.iter().filter_map(of_array).sum())).unwrap_or(0)
    }

    pub fn has(&self, name: &str) -> bool {
        self.shape(name).is_ok()
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        self.with(name, |dataset| Ok(dataset.shape().iter().map(|&size| size as usize).collect()))
    }

    pub fn strings(&self, name: &str) -> Result<Vec<String>> {
        self.with(name, |dataset| dataset.read_strings().map_err(damaged))
    }

    /// All numbers of an array, or those at one index of its first axis.
    pub fn values(&self, name: &str, index: Option<usize>) -> Result<Vec<f64>> {
        self.with(name, |dataset| {
            let mut selection = SliceInfo::all(dataset.ndim());
            if let Some((first, index)) = selection.selections.first_mut().zip(index) {
                *first = SliceInfoElem::Index(index as u64);
            }
            macro_rules! read {
                ($($stored:pat => $type:ty),+) => {
                    match dataset.dtype() {
                        $($stored => {
                            let array = dataset.read_slice::<$type>(&selection).map_err(damaged)?;
                            Ok(array.iter().map(|&value| value as f64).collect())
                        })+
                        _ => Err(Error::input("it does not hold numbers")),
                    }
                };
            }
            use Datatype::{FixedPoint, FloatingPoint};
            #[allow(clippy::unnecessary_cast, reason = "one of the types is f64")]
            {
                read!(
                    FloatingPoint { size: 8, .. } => f64,
                    FloatingPoint { size: 4, .. } => f32,
                    FixedPoint { size: 1, signed: false, .. } => u8,
                    FixedPoint { size: 2, signed: false, .. } => u16,
                    FixedPoint { size: 4, signed: false, .. } => u32,
                    FixedPoint { size: 8, signed: false, .. } => u64,
                    FixedPoint { size: 1, .. } => i8,
                    FixedPoint { size: 2, .. } => i16,
                    FixedPoint { size: 4, .. } => i32,
                    FixedPoint { size: 8, .. } => i64
                )
            }
        })
    }

    /// Numeric columns of an array of compounds; `None` if it lacks one.
    pub fn columns<const N: usize>(&self, name: &str, columns: [&str; N]) -> Result<Option<[Vec<f64>; N]>> {
        self.with(name, |dataset| {
            let Datatype::Compound { size, fields } = dataset.dtype() else { return Ok(None) };
            let bytes = dataset.read_raw_bytes().map_err(damaged)?;
            let column = |name: &&str| {
                let field = fields.iter().find(|field| field.name == *name)?;
                let value = |row: &[u8]| {
                    let cell = *row.get(field.byte_offset as usize..)?.first_chunk::<8>()?;
                    match field.datatype {
                        Datatype::FloatingPoint { size: 8, byte_order: ByteOrder::LittleEndian } => {
                            Some(f64::from_le_bytes(cell))
                        }
                        Datatype::FixedPoint { size: 8, byte_order: ByteOrder::LittleEndian, .. } => {
                            Some(i64::from_le_bytes(cell) as f64)
                        }
                        _ => None,
                    }
                };
                bytes.chunks((*size).max(1) as usize).map(value).collect::<Option<Vec<f64>>>()
            };
            Ok(columns.iter().map(column).collect::<Option<Vec<_>>>().and_then(|all| all.try_into().ok()))
        })
    }

    /// The real and imaginary parts of an array of pairs. Plain numbers have no second.
    pub fn complex(&self, name: &str) -> Result<[Vec<f64>; 2]> {
        self.with(name, |dataset| {
            let Datatype::Compound { size, fields } = dataset.dtype() else { return Ok(None) };
            let is_pair = |bytes: u8| {
                let part = Datatype::FloatingPoint { size: bytes, byte_order: ByteOrder::LittleEndian };
                let offsets = fields.iter().filter(|field| field.datatype == part).map(|field| field.byte_offset);
                *size == 2 * u32::from(bytes) && offsets.eq([0, bytes.into()])
            };
            ensure!(is_pair(4) || is_pair(8), "it does not hold complex numbers");
            let bytes = dataset.read_raw_bytes().map_err(damaged)?;
            let values = match size {
                8 => super::little_endian(&bytes, |b| f32::from_le_bytes(b).into()),
                _ => super::little_endian(&bytes, f64::from_le_bytes),
            };
            Ok(Some([0, 1].map(|part| values.iter().skip(part).step_by(2).copied().collect())))
        })?
        .map_or_else(|| Ok([self.values(name, None)?, Vec::new()]), Ok)
    }
}

pub(crate) enum Cells {
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Texts(Vec<String>),
}

impl Cells {
    /// Their type, and their count and size in bytes.
    fn layout(&self) -> (Datatype, usize, usize) {
        let byte_order = ByteOrder::LittleEndian;
        match self {
            Self::Integers(cells) => (Datatype::FixedPoint { size: 8, signed: true, byte_order }, cells.len(), 8),
            Self::Floats(cells) => (Datatype::FloatingPoint { size: 8, byte_order }, cells.len(), 8),
            Self::Texts(cells) => {
                let width = cells.iter().map(String::len).fold(1, usize::max);
                let (size, encoding) = (StringSize::Fixed(width as u32), StringEncoding::Ascii);
                (Datatype::String { size, encoding, padding: StringPadding::NullPad }, cells.len(), width)
            }
        }
    }

    fn copy(&self, row: usize, target: &mut [u8]) {
        match self {
            Self::Integers(cells) => target[..8].copy_from_slice(&cells[row].to_le_bytes()),
            Self::Floats(cells) => target[..8].copy_from_slice(&cells[row].to_le_bytes()),
            Self::Texts(cells) => target[..cells[row].len()].copy_from_slice(cells[row].as_bytes()),
        }
    }
}

/// A path in the file, and named columns of one length.
pub(crate) type Table<'a> = (&'a str, Vec<(&'a str, Cells)>);

/// Writes each table as an array of compounds.
pub(crate) fn write_tables(sink: &mut dyn Write, tables: Vec<Table>) -> io::Result<()> {
    let mut file = Hdf5Builder::new();
    for (path, columns) in tables {
        let (mut fields, mut size, mut rows) = (Vec::new(), 0, 0);
        for (name, cells) in &columns {
            let (datatype, count, width) = cells.layout();
            fields.push(CompoundField { name: (*name).into(), byte_offset: size as u32, datatype });
            (size, rows) = (size + width, count);
        }
        let mut bytes = vec![0; rows * size];
        for (row, record) in bytes.chunks_mut(size).enumerate() {
            for ((_, cells), field) in columns.iter().zip(&fields) {
                cells.copy(row, &mut record[field.byte_offset as usize..]);
            }
        }
        let compound = Datatype::Compound { size: size as u32, fields };
        file = file.dataset(DatasetBuilder::new(path, compound, [rows as u64]).raw_data(bytes));
    }
    sink.write_all(&file.into_plan().and_then(|plan| plan.encode(Default::default())).map_err(io::Error::other)?)
}
