//! Reading netCDF, classic or 4. The only file that names the reader crate.

use std::path::Path;

use netcdf_reader::{NcAttribute, NcFile, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcVariable};

use super::{date, limits, read_error, unexpected};
use crate::error::{Error, Result, contain_panic, ensure};

pub(crate) struct Netcdf(NcFile);

pub(crate) fn is_netcdf(head: &[u8]) -> bool {
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..])
}

fn damaged(error: netcdf_reader::Error) -> Error {
    Error::input(format!("cut off or damaged netCDF ({error})"))
}

fn options() -> NcOpenOptions {
    let bytes = 8 * limits::VARIABLE_VALUES as usize;
    NcOpenOptions { max_read_bytes: bytes, max_chunk_bytes: bytes, ..Default::default() }
}

fn find<'a>(attributes: &'a [NcAttribute], name: &str) -> Option<&'a netcdf_reader::NcAttrValue> {
    attributes.iter().find(|attribute| attribute.name == name).map(|attribute| &attribute.value)
}

impl Netcdf {
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        if !is_netcdf(&bytes) {
            return Err(unexpected(&bytes, "a netCDF file"));
        }
        let length = bytes.len() as u64;
        contain_panic(|| Self(NcFile::from_owner(bytes, options()).map_err(damaged)?).whole(length))
    }

    /// Opens a file without reading its data.
    pub fn open(path: &Path) -> Result<Self> {
        use std::io::Read;
        let file = std::fs::File::open(path).map_err(read_error)?;
        let length = file.metadata().map_err(read_error)?.len();
        let mut head = Vec::new();
        file.take(256).read_to_end(&mut head).map_err(read_error)?;
        if !is_netcdf(&head) {
            return Err(unexpected(&head, "a netCDF file"));
        }
        contain_panic(|| Self(NcFile::open_with_options(path, options()).map_err(damaged)?).whole(length))
    }

    /// Refuses a classic file that ends early, even in a variable that nobody will ask for.
    fn whole(self, length: u64) -> Result<Self> {
        let variables = self.0.variables().map_err(damaged)?;
        if self.0.as_classic().is_some() {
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

    fn variable(&self, name: &str) -> Result<&NcVariable> {
        self.0.variable(name).map_err(|_| Error::input(format!("the variable `{name}` is missing")))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.variable(name).is_ok()
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.variable(name)?.dimensions.iter().map(|dimension| dimension.size as usize).collect())
    }

    pub fn dimension_names(&self, name: &str) -> Result<Vec<String>> {
        Ok(self.variable(name)?.dimensions.iter().map(|dimension| dimension.name.clone()).collect())
    }

    /// A global attribute that is text.
    pub fn text(&self, name: &str) -> Option<String> {
        let text = find(self.0.global_attributes().ok()?, name)?.as_string()?;
        Some(text.trim_end_matches('\0').to_string())
    }

    /// A global attribute that is a number.
    pub fn number(&self, name: &str) -> Option<f64> {
        find(self.0.global_attributes().ok()?, name)?.as_f64()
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

    /// As [`Self::values`], for the given ranges of the leading dimensions.
    pub fn slab(&self, name: &str, leading: &[std::ops::Range<usize>]) -> Result<Vec<f64>> {
        let shape = self.shape(name)?;
        let ranges: Vec<_> = shape.iter().enumerate().map(|(i, &n)| leading.get(i).cloned().unwrap_or(0..n)).collect();
        let count = ranges.iter().map(|range| range.len() as u64).fold(1, u64::saturating_mul);
        ensure!(
            count <= limits::VARIABLE_VALUES,
            "`{name}` has {count} values, past the limit of {}",
            limits::VARIABLE_VALUES
        );
        if count == 0 {
            return Ok(Vec::new());
        }
        let array = contain_panic(|| {
            let slice = |r: &std::ops::Range<usize>| NcSliceInfoElem::Slice {
                start: r.start as u64,
                end: r.end as u64,
                step: 1,
            };
            match leading {
                [] => self.0.read_variable_as_f64(name),
                _ => self
                    .0
                    .read_variable_slice_as_f64(name, &NcSliceInfo { selections: ranges.iter().map(slice).collect() }),
            }
            .map_err(|error| damaged(error).within(format_args!("`{name}`")))
        })?;
        let (mut values, _) = array.into_raw_vec_and_offset();
        ensure!(values.len() as u64 == count, "`{name}` does not hold the values that its dimensions promise");
        const DEFAULT_FILL: f64 = 9.969_209_968_386_869e36;
        let attribute = |key, default| self.variable_number(name, key).unwrap_or(default);
        let (fill, missing) = (attribute("_FillValue", DEFAULT_FILL), attribute("missing_value", f64::NAN));
        let (scale, offset) = (attribute("scale_factor", 1.0), attribute("add_offset", 0.0));
        for value in &mut values {
            *value = if *value == fill || *value == missing { f64::NAN } else { *value * scale + offset };
        }
        Ok(values)
    }

    /// A CF time variable as UTC seconds since 1970.
    pub fn times(&self, name: &str) -> Result<Vec<f64>> {
        let units = self.variable_text(name, "units").unwrap_or_default();
        let (step_s, origin_s) = date::cf_units(&units).map_err(|error| error.within(format_args!("`{name}`")))?;
        Ok(self.values(name)?.into_iter().map(|value| origin_s + step_s * value).collect())
    }

    pub fn strings(&self, name: &str) -> Result<Vec<String>> {
        self.variable(name)?;
        contain_panic(|| self.0.read_variable_as_strings(name).map_err(damaged))
    }
}
