//! Reading netCDF, classic or 4. The only file that names the reader crate.

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::storage::Storage;
use hdf5_reader::{BytesStorage, FileStorage, StorageBuffer};
use netcdf_reader::{
    DynStorage, NcAttribute, NcFile, NcFormat, NcMetadataMode, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcType,
    NcVariable,
};

use super::hdf5::{self, Hdf5, is_hdf5};
use super::{date, limits, read_error, unexpected};
use crate::error::{Error, Result, contain_panic, ensure};

const CHUNK_CACHE_BYTES: usize = 64 << 20;

pub(crate) struct Netcdf {
    file: NcFile,
    bytes: u64,
    /// The most values that are read at once.
    most_values: u64,
}

/// HDF5 may begin after a block of the user's own. That is also how MATLAB and tar hold it.
pub(crate) fn is_netcdf(head: &[u8]) -> bool {
    let is_wrapped = head.starts_with(b"MATLAB") || head.get(257..262) == Some(b"ustar");
    let follows_block = [512, 1024, 2048].iter().any(|&at| head.get(at..).is_some_and(is_hdf5));
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..]) || is_hdf5(head) || (follows_block && !is_wrapped)
}

/// The start of a file as it lies on disk.
pub(crate) fn head_of(path: &Path) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    std::fs::File::open(path).and_then(|file| file.take(2056).read_to_end(&mut head)).map_err(read_error)?;
    Ok(head)
}

fn damaged(error: netcdf_reader::Error) -> Error {
    let is_filter = matches!(error, netcdf_reader::Error::Hdf5(hdf5_reader::error::Error::UnsupportedFilter(_)));
    Error::input(format!(
        "{} ({error})",
        if is_filter { "netCDF with a compression that is not read" } else { "cut off or damaged netCDF" }
    ))
}

fn find<'a>(attributes: &'a [NcAttribute], name: &str) -> Option<&'a netcdf_reader::NcAttrValue> {
    attributes.iter().find(|attribute| attribute.name == name).map(|attribute| &attribute.value)
}

/// A classic file whose header is handed over whole. The reader asks for the first 64 KiB, and calls a file damaged if
/// an attribute runs past them.
struct LongHeader {
    file: DynStorage,
    header: StorageBuffer,
}

impl Storage for LongHeader {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, length: usize) -> hdf5_reader::error::Result<StorageBuffer> {
        if offset == 0 && length <= self.header.len() {
            Ok(self.header.clone())
        } else {
            self.file.read_range(offset, length)
        }
    }
}

impl LongHeader {
    /// `None` if the file is not classic, or no length of it makes a header.
    fn of(file: &DynStorage) -> Option<Self> {
        let format = match *file.read_range(0, 4).ok()? {
            [b'C', b'D', b'F', 1] => NcFormat::Classic,
            [b'C', b'D', b'F', 2] => NcFormat::Offset64,
            [b'C', b'D', b'F', 5] => NcFormat::Cdf5,
            _ => return None,
        };
        let most_bytes = file.len().min(limits::FILE_BYTES);
        let mut bytes = 1 << 16;
        while bytes < most_bytes {
            bytes = most_bytes.min(4 * bytes);
            let header = file.read_range(0, bytes as usize).ok()?;
            if netcdf_reader::classic::header::parse_header(&header, format).is_ok() {
                return Some(Self { file: file.clone(), header });
            }
        }
        None
    }
}

impl Netcdf {
    fn new(storage: DynStorage, chunk_cache_bytes: usize) -> Result<Self> {
        let open = |storage: DynStorage, metadata_mode| {
            let options = NcOpenOptions {
                max_read_bytes: 8 * limits::VARIABLE_VALUES.max(storage.len()) as usize,
                max_chunk_bytes: 8 * limits::VARIABLE_VALUES as usize,
                filter_registry: Some(hdf5::filters()),
                chunk_cache_bytes,
                chunk_cache_slots: 1 << 14,
                metadata_mode,
                ..Default::default()
            };
            let file = NcFile::from_storage_with_options(storage.clone(), options).map_err(damaged)?;
            file.global_attributes().map_err(damaged)?;
            Self { file, bytes: storage.len(), most_values: limits::VARIABLE_VALUES }.whole()
        };
        // The reader has no kind of error for an attribute in another encoding, which is passed over.
        let is_encoding = |error: &Error| error.to_string().to_lowercase().contains("utf-8");
        contain_panic(|| match open(storage.clone(), NcMetadataMode::Strict) {
            Ok(file) => Ok(file),
            Err(error) if is_encoding(&error) => open(storage, NcMetadataMode::Lossy),
            Err(error) => match LongHeader::of(&storage) {
                Some(storage) => open(Arc::new(storage), NcMetadataMode::Strict),
                None => Err(error),
            },
        })
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        if !is_netcdf(&bytes) {
            return Err(unexpected(&bytes, "a netCDF file"));
        }
        Self::new(Arc::new(BytesStorage::new(bytes)), CHUNK_CACHE_BYTES)
    }

    /// Opens a file without reading its data. It is not mapped, since a mapped file that shrinks ends the process.
    pub fn open(path: &Path) -> Result<Self> {
        let head = head_of(path)?;
        if !is_netcdf(&head) {
            return Err(unexpected(&head, "a netCDF file"));
        }
        // Reading step by step, a layer of chunks must stay inflated.
        let layer_bytes =
            if head.starts_with(b"CDF") { 0 } else { Hdf5::open(path).map_or(0, |file| file.chunk_layer_bytes()) };
        Self::new(
            Arc::new(FileStorage::open(path).map_err(Error::input)?),
            (CHUNK_CACHE_BYTES + layer_bytes).min(limits::FILE_BYTES as usize),
        )
    }

    /// Refuses a classic file that ends early, even in a variable that nobody will ask for.
    fn whole(self) -> Result<Self> {
        let length = self.bytes;
        let variables = self.file.variables().map_err(damaged)?;
        if self.file.as_classic().is_some() {
            let slab = |v: &NcVariable| {
                let sizes = v.dimensions.iter().skip(usize::from(v.is_record_var)).map(|dimension| dimension.size);
                sizes.fold(v.dtype.size().unwrap_or(1) as u64, u64::saturating_mul)
            };
            let record_bytes = variables.iter().filter(|v| v.is_record_var).map(slab).fold(0, u64::saturating_add);
            for variable in variables {
                let records = if variable.is_record_var { variable.dimensions[0].size } else { 1 };
                let before = record_bytes.saturating_mul(records.saturating_sub(1));
                let end = variable.data_offset.saturating_add(before).saturating_add(slab(variable));
                ensure!(
                    records == 0 || end <= length,
                    "cut off: {length} bytes, but `{}` ends at byte {end}",
                    variable.name
                );
            }
        }
        Ok(self)
    }

    /// Lets a variable be as large as the file could hold, and refuses a dimension that is longer than that.
    pub fn without_limit(mut self) -> Result<Self> {
        self.most_values = self.most_values.max(self.bytes);
        for dimension in self.file.dimensions().map_err(damaged)? {
            ensure!(dimension.size <= self.most_values, "damaged: `{}` is {} long", dimension.name, dimension.size);
        }
        Ok(self)
    }

    /// The length of a dimension, or zero.
    pub fn length(&self, dimension: &str) -> usize {
        self.file.dimension(dimension).map_or(0, |dimension| dimension.size as usize)
    }

    pub fn is_text(&self, name: &str) -> bool {
        self.variable(name).is_ok_and(|variable| matches!(variable.dtype, NcType::Char | NcType::String))
    }

    fn variable(&self, name: &str) -> Result<&NcVariable> {
        self.file.variable(name).map_err(|_| Error::input(format!("the variable `{name}` is missing")))
    }

    pub fn has(&self, name: &str) -> bool {
        self.file.variable(name).is_ok()
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.variable(name)?.dimensions.iter().map(|dimension| dimension.size as usize).collect())
    }

    pub fn dimension_names(&self, name: &str) -> Result<Vec<String>> {
        Ok(self.variable(name)?.dimensions.iter().map(|dimension| dimension.name.clone()).collect())
    }

    /// A global attribute that is text.
    pub fn text(&self, name: &str) -> Option<String> {
        let text = find(self.file.global_attributes().ok()?, name)?.as_string()?;
        Some(text.trim_end_matches('\0').to_string())
    }

    /// A global attribute that is a number.
    pub fn number(&self, name: &str) -> Option<f64> {
        find(self.file.global_attributes().ok()?, name)?.as_f64()
    }

    /// A variable's attribute that is text.
    pub fn variable_text(&self, variable: &str, name: &str) -> Option<String> {
        find(&self.variable(variable).ok()?.attributes, name)?.as_string()
    }

    /// A variable's attribute that is a number.
    pub fn variable_number(&self, variable: &str, name: &str) -> Option<f64> {
        find(&self.variable(variable).ok()?.attributes, name)?.as_f64()
    }

    /// A numeric variable in row-major order, with fill values as NaN and `scale_factor` and `add_offset` applied.
    /// `valid_range` is ignored: real files hold good values outside it.
    pub fn values(&self, name: &str) -> Result<Vec<f64>> {
        self.slab(name, &[])
    }

    /// The [`Self::values`] of variables that must be equally long.
    pub fn columns<const N: usize>(&self, names: [&str; N]) -> Result<[Vec<f64>; N]> {
        let mut columns = [const { Vec::new() }; N];
        for (index, name) in names.into_iter().enumerate() {
            columns[index] = self.values(name)?;
            ensure!(columns[index].len() == columns[0].len(), "`{name}` and `{}` differ in length", names[0]);
        }
        Ok(columns)
    }

    /// The count of values in ranges of a variable's dimensions, if they may be read at once.
    pub fn check_count(&self, name: &str, ranges: &[Range<usize>]) -> Result<u64> {
        let count = ranges.iter().map(|range| range.len() as u64).fold(1, u64::saturating_mul);
        ensure!(count <= self.most_values, "`{name}` has {count} values, past the limit of {}", self.most_values);
        Ok(count)
    }

    /// As [`Self::values`], for the given ranges of the leading dimensions.
    pub fn slab(&self, name: &str, leading: &[Range<usize>]) -> Result<Vec<f64>> {
        let shape = self.shape(name)?;
        let ranges: Vec<_> = shape.iter().enumerate().map(|(i, &n)| leading.get(i).cloned().unwrap_or(0..n)).collect();
        let count = self.check_count(name, &ranges)?;
        if count == 0 {
            return Ok(Vec::new());
        }
        let array = contain_panic(|| {
            let slice = |r: &Range<usize>| NcSliceInfoElem::Slice { start: r.start as u64, end: r.end as u64, step: 1 };
            match leading {
                [] => self.file.read_variable_as_f64(name),
                _ => self
                    .file
                    .read_variable_slice_as_f64(name, &NcSliceInfo { selections: ranges.iter().map(slice).collect() }),
            }
            .map_err(|error| damaged(error).within(format_args!("`{name}`")))
        })?;
        let (mut values, _) = array.into_raw_vec_and_offset();
        ensure!(values.len() as u64 == count, "`{name}` does not hold the values that its dimensions promise");
        // The fill value that a type has by default, and the span of one that `_Unsigned` can apply to.
        let (default_fill, span) = match self.variable(name)?.dtype {
            NcType::Byte => (f64::NAN, 256.0),
            NcType::Short => (-32_767.0, 65_536.0),
            NcType::Int => (-2_147_483_647.0, 4_294_967_296.0),
            NcType::UShort => (65_535.0, 0.0),
            NcType::UInt => (4_294_967_295.0, 0.0),
            NcType::Int64 => (-9_223_372_036_854_775_806.0, 0.0),
            NcType::UInt64 => (18_446_744_073_709_551_614.0, 0.0),
            _ => (9.969_209_968_386_869e36, 0.0),
        };
        let is_unsigned =
            self.variable_text(name, "_Unsigned").is_some_and(|text| text.to_lowercase().starts_with("true"));
        let stored = |value: f64| if is_unsigned && value < 0.0 { value + span } else { value };
        let attribute = |key, default| self.variable_number(name, key).unwrap_or(default);
        // Unsigned, the default fill value lies in the middle of the range, where data are.
        let fill = stored(attribute("_FillValue", if is_unsigned { f64::NAN } else { default_fill }));
        let missing = stored(attribute("missing_value", f64::NAN));
        let (scale, offset) = (attribute("scale_factor", 1.0), attribute("add_offset", 0.0));
        for value in &mut values {
            let own = stored(*value);
            *value = if own == fill || own == missing { f64::NAN } else { own * scale + offset };
        }
        Ok(values)
    }

    /// A CF time variable as UTC seconds since 1970.
    pub fn times(&self, name: &str) -> Result<Vec<f64>> {
        let mut values = self.values(name)?;
        self.to_utc_s(name, &mut values)?;
        Ok(values)
    }

    /// The same for values that have been read from it.
    pub fn to_utc_s(&self, name: &str, values: &mut [f64]) -> Result<()> {
        let units = self.variable_text(name, "units").unwrap_or_default();
        let (step_s, origin_s) = date::cf_units(&units).map_err(|error| error.within(format_args!("`{name}`")))?;
        values.iter_mut().for_each(|value| *value = origin_s + step_s * *value);
        Ok(())
    }

    pub fn strings(&self, name: &str) -> Result<Vec<String>> {
        self.variable(name)?;
        contain_panic(|| self.file.read_variable_as_strings(name).map_err(damaged))
    }
}
