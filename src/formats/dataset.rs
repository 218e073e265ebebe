//! Writing CF netCDF (64-bit offset classic). The only file that names the writer crate.

use std::io::Write;

use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcWriteOptions, NcWriteType, VariableId};

/// A file being put together. The first mistake is kept and returned by [`Dataset::write`].
pub(crate) struct Dataset {
    builder: NcFileBuilder,
    dimensions: Vec<(String, DimensionId)>,
    latest: Option<VariableId>,
    mistake: Option<String>,
}

pub(crate) trait Value: NcWriteType {
    const FILL: Option<Self>;
    fn attribute(values: &[Self]) -> NcAttrValue;
}

macro_rules! value_types {
    ($($type:ty, $variant:ident, $fill:expr;)+) => {$(
        impl Value for $type {
            const FILL: Option<Self> = $fill;
            fn attribute(values: &[Self]) -> NcAttrValue {
                NcAttrValue::$variant(values.to_vec())
            }
        }
    )+};
}
value_types! { f32, Floats, Some(f32::NAN); f64, Doubles, Some(f64::NAN); i8, Bytes, None; i16, Shorts, None; i32, Ints, None; }

impl Dataset {
    pub fn new() -> Self {
        Self { builder: NcFileBuilder::new(), dimensions: Vec::new(), latest: None, mistake: None }
    }

    fn keep<T>(&mut self, result: Result<T, netcdf_writer::Error>) -> Option<T> {
        result.map_err(|error| _ = self.mistake.get_or_insert(error.to_string())).ok()
    }

    pub fn dimension(&mut self, name: &str, length: usize) -> &mut Self {
        let added = self.builder.add_dimension(name, length as u64);
        if let Some(id) = self.keep(added) {
            self.dimensions.push((name.into(), id));
        }
        self
    }

    fn ids(&self, names: &[&str]) -> Vec<DimensionId> {
        names
            .iter()
            .filter_map(|name| self.dimensions.iter().find(|known| known.0 == *name))
            .map(|known| known.1)
            .collect()
    }

    pub fn global_text(&mut self, name: &str, text: &str) -> &mut Self {
        let added = self.builder.add_attribute(name, NcAttrValue::Chars(text.into()));
        self.keep(added);
        self
    }

    pub fn global_number<T: Value>(&mut self, name: &str, value: T) -> &mut Self {
        let added = self.builder.add_attribute(name, T::attribute(&[value]));
        self.keep(added);
        self
    }

    fn attribute(&mut self, name: &str, value: NcAttrValue) -> &mut Self {
        if let Some(variable) = self.latest {
            let added = self.builder.add_variable_attribute(variable, name, value);
            self.keep(added);
        }
        self
    }

    /// Gives the latest variable a text attribute.
    pub fn text(&mut self, name: &str, text: &str) -> &mut Self {
        self.attribute(name, NcAttrValue::Chars(text.into()))
    }

    /// Gives the latest variable a numeric attribute.
    pub fn numbers<T: Value>(&mut self, name: &str, values: &[T]) -> &mut Self {
        self.attribute(name, T::attribute(values))
    }

    /// Adds a variable from its values in row-major order.
    pub fn variable<T: Value>(
        &mut self,
        name: &str,
        dimensions: &[&str],
        units: &str,
        long_name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> &mut Self {
        self.add(name, dimensions, &values.into_iter().collect::<Vec<T>>())
            .text("units", units)
            .text("long_name", long_name)
    }

    fn add<T: Value>(&mut self, name: &str, dimensions: &[&str], values: &[T]) -> &mut Self {
        let added = self.builder.add_variable::<T>(name, &self.ids(dimensions));
        let written = added.and_then(|id| self.builder.write_variable(id, values).map(|()| id));
        self.latest = self.keep(written);
        match T::FILL {
            // CF allows no missing value in a coordinate variable.
            Some(fill) if dimensions != [name] => self.numbers("_FillValue", &[fill]),
            _ => self,
        }
    }

    /// Adds a variable that is stored as 16-bit multiples of `step`.
    pub fn packed(
        &mut self,
        name: &str,
        dimensions: &[&str],
        (units, step): (&str, f32),
        long_name: &str,
        values: impl IntoIterator<Item = f32>,
    ) -> &mut Self {
        let pack = |value: f32| if value.is_nan() { i16::MIN } else { (value / step + 0.5_f32.copysign(value)) as i16 };
        self.variable(name, dimensions, units, long_name, values.into_iter().map(pack))
            .numbers("_FillValue", &[i16::MIN])
            .numbers("scale_factor", &[step])
    }

    /// Adds a dimension and its coordinate variable.
    pub fn coordinate(&mut self, name: &str, units: &str, long_name: &str, values: &[f64]) -> &mut Self {
        self.dimension(name, values.len()).variable(name, &[name], units, long_name, values.iter().copied())
    }

    /// Adds `time` from UTC seconds since 1970.
    pub fn time(&mut self, dimension: &str, long_name: &str, utc_s: impl IntoIterator<Item = f64>) -> &mut Self {
        self.variable("time", &[dimension], "seconds since 1970-01-01 00:00:00", long_name, utc_s)
            .text("standard_name", "time")
            .text("calendar", "standard")
    }

    /// Describes the latest variable's flags. `kind` is `flag_masks` or `flag_values`.
    pub fn flags<T: Value>(&mut self, kind: &str, flags: &[(T, &str)]) -> &mut Self {
        let (values, meanings): (Vec<T>, Vec<&str>) = flags.iter().copied().unzip();
        self.numbers(kind, &values).text("flag_meanings", &meanings.join(" "))
    }

    /// Adds a variable of strings along one dimension.
    pub fn strings<S: AsRef<str>>(&mut self, name: &str, dimension: &str, long_name: &str, values: &[S]) -> &mut Self {
        let width_name = format!("{name}_length");
        self.dimension(&width_name, values.iter().map(|value| value.as_ref().len()).max().unwrap_or(0).max(1));
        let added = self.builder.add_char_variable(name, &self.ids(&[dimension, &width_name]));
        let written = added.and_then(|id| self.builder.write_char_variable_strings(id, values).map(|()| id));
        self.latest = self.keep(written);
        self.text("units", "1").text("long_name", long_name).text("_Encoding", "utf-8")
    }

    pub fn write(&self, sink: impl Write) -> std::io::Result<()> {
        self.write_as(sink, NcWriteOptions::offset64())
    }

    /// The file in the original classic format, which is what CDAAC uses.
    pub fn to_classic_bytes(&self) -> std::io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write_as(&mut bytes, NcWriteOptions::classic()).map(|()| bytes)
    }

    fn write_as(&self, mut sink: impl Write, options: NcWriteOptions) -> std::io::Result<()> {
        if let Some(mistake) = &self.mistake {
            return Err(std::io::Error::other(mistake.clone()));
        }
        self.builder.write(&mut sink, options).map_err(std::io::Error::other)?;
        sink.flush()
    }
}
