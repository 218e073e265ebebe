//! A result on its way to disk. It borrows the method's own values, and takes all else from the schema.

use std::io::{self, Seek, Write};

use ndarray::{ArrayView, Dim, Dimension};

use super::provenance::FORMAT_VERSION;
use super::schema::{Axis, Declaration, Packed, Schema, Text, Variable};
use crate::formats::classic::{Attributes, Block, Value, Writer};

/// A packed variable's missing value.
const PACKED_FILL: i16 = i16::MIN;

/// A variable that has been given its values, and the axes that they have.
struct Given {
    declared: &'static Declaration,
    axes: &'static [Axis],
}

pub(crate) struct Dataset<'a> {
    schema: &'static Schema,
    file: Writer<'a>,
    given: Vec<Given>,
}

fn pack(value: f32, step: f32) -> i16 {
    if value.is_nan() { PACKED_FILL } else { (value / step + 0.5_f32.copysign(value)) as i16 }
}

fn describe<T: Value>(declared: &Declaration, attributes: &mut Attributes) {
    attributes.text("units", declared.units).text("long_name", &declared.long_name());
    if let Some(name) = declared.standard_name {
        let modifier = if declared.deviation_of.is_some() { " standard_error" } else { "" };
        attributes.text("standard_name", &format!("{name}{modifier}"));
    }
    for (name, text) in declared.attributes {
        attributes.text(name, text);
    }
    if !declared.flags.is_empty() {
        let (values, meanings): (Vec<i16>, Vec<&str>) = declared.flags.iter().copied().unzip();
        let name = if declared.has_masks { "flag_masks" } else { "flag_values" };
        // CF wants them in the variable's own type.
        if T::CODE == i8::CODE {
            attributes.numbers(name, &Vec::from_iter(values.iter().map(|&value| value as i8)));
        } else {
            attributes.numbers(name, &values);
        }
        attributes.text("flag_meanings", &meanings.join(" "));
    }
}

impl<'a> Dataset<'a> {
    pub fn new(schema: &'static Schema) -> Self {
        let mut file = Writer::default();
        file.attributes
            .text("title", schema.title)
            .text("Conventions", "CF-1.11")
            .text("source", concat!("Heaviside ", env!("CARGO_PKG_VERSION")))
            .text("history", concat!("made by Heaviside ", env!("CARGO_PKG_VERSION")))
            .text("method", schema.method)
            .number("heaviside_format", FORMAT_VERSION);
        if let Some(feature_type) = schema.feature_type {
            file.attributes.text("featureType", feature_type);
        }
        Self { schema, file, given: Vec::new() }
    }

    /// The global attributes.
    pub fn attributes(&mut self) -> &mut Attributes {
        &mut self.file.attributes
    }

    pub fn axis(&mut self, axis: Axis, length: usize) -> &mut Self {
        self.file.dimension(axis.0, length);
        self
    }

    fn add<T: Value>(
        &mut self,
        declared: &'static Declaration,
        axes: &'static [Axis],
        fill: impl FnOnce(&mut Block<T>) + Send + 'a,
    ) -> &mut Attributes {
        self.given.push(Given { declared, axes });
        let names: Vec<&str> = axes.iter().map(|axis| axis.0).collect();
        let attributes = self.file.add(declared.name, &names, fill);
        describe::<T>(declared, attributes);
        attributes
    }

    /// Gives a variable its values, in row-major order. They are not drawn until the result is written.
    pub fn put<T: Value, const RANK: usize>(
        &mut self,
        variable: &'static Variable<T, RANK>,
        values: impl IntoIterator<Item = T> + Send + 'a,
    ) -> &mut Attributes {
        self.add(variable, variable.axes, |block| block.extend(values))
    }

    /// The same for values that lie in rows, which is faster.
    pub fn put_rows<T: Value, const RANK: usize>(
        &mut self,
        variable: &'static Variable<T, RANK>,
        rows: impl Iterator<Item = &'a [T]> + Send + 'a,
    ) {
        self.add(variable, variable.axes, |block| rows.for_each(|row| block.extend_from_slice(row, |value| value)));
    }

    /// The same for an array.
    pub fn put_array<const RANK: usize>(
        &mut self,
        variable: &'static Variable<f32, RANK>,
        values: ArrayView<'a, f32, Dim<[usize; RANK]>>,
    ) where
        Dim<[usize; RANK]>: Dimension,
    {
        self.add(variable, variable.axes, move |block| match values.as_slice() {
            Some(slice) => block.extend_from_slice(slice, |value| value),
            None => block.extend(values.iter().copied()),
        });
    }

    /// Gives a [steady](Variable::steady) variable its values. `plane` gives those at one of the `steps` of its first
    /// axis; if all are alike, only the first is stored.
    pub fn put_steady<const RANK: usize, Plane: Iterator<Item = f32>>(
        &mut self,
        variable: &'static Variable<f32, RANK>,
        steps: usize,
        plane: impl Fn(usize) -> Plane + Send + 'a,
    ) {
        let first: Vec<f32> = plane(0).collect();
        let is_alike = |step| plane(step).zip(&first).all(|(a, &b)| a == b || (a.is_nan() && b.is_nan()));
        if variable.may_be_steady && (1..steps).all(is_alike) {
            self.add(variable, &variable.axes[1..], |block| block.extend(first));
        } else {
            self.add(variable, variable.axes, move |block| (0..steps).for_each(|step| block.extend(plane(step))));
        }
    }

    pub fn put_packed<const RANK: usize>(
        &mut self,
        variable: &'static Variable<Packed, RANK>,
        rows: impl Iterator<Item = impl AsRef<[f32]>> + Send + 'a,
    ) {
        let step = variable.step;
        let fill = move |block: &mut Block<i16>| {
            rows.for_each(|row| block.extend_from_slice(row.as_ref(), |value| pack(value, step)));
        };
        self.add(variable, variable.axes, fill).number("_FillValue", PACKED_FILL).number("scale_factor", step);
    }

    pub fn put_texts(
        &mut self,
        variable: &'static Variable<Text, 1>,
        texts: impl Iterator<Item = &'a str> + Clone + Send + 'a,
    ) {
        let width = texts.clone().map(str::len).fold(1, usize::max);
        let width_name = format!("{}_length", variable.name);
        self.file.dimension(&width_name, width);
        self.given.push(Given { declared: variable, axes: variable.axes });
        let fill = move |block: &mut Block<u8>| {
            for text in texts {
                block.extend_from_slice(text.as_bytes(), |byte| byte);
                block.extend(std::iter::repeat_n(0, width - text.len()));
            }
        };
        let attributes = self.file.add(variable.name, &[variable.axes[0].0, &width_name], fill);
        describe::<u8>(variable, attributes.text("_Encoding", "utf-8"));
    }

    /// Names each variable's coordinates and deviation, of those that this result has.
    fn link(&mut self) {
        for Given { declared, axes } in &self.given {
            let mut coordinates = Vec::new();
            let mut deviations = Vec::new();
            for other in &self.given {
                let is_shared = other.axes.iter().all(|axis| axes.contains(axis));
                if other.declared.is_coordinate && !other.declared.is_axis() && !declared.is_coordinate && is_shared {
                    coordinates.push(other.declared.name);
                }
                if other.declared.deviation_of == Some(declared.name) {
                    deviations.push(other.declared.name);
                }
            }
            let Some(attributes) = self.file.attributes_of(declared.name) else { continue };
            for (key, names) in [("coordinates", coordinates), ("ancillary_variables", deviations)] {
                if !names.is_empty() {
                    attributes.text(key, &names.join(" "));
                }
            }
        }
    }

    /// Refuses a result that departs from its schema.
    fn check(&self) -> io::Result<()> {
        let refuse = |name: &str, fault: &str| Err(io::Error::other(format!("`{name}` {fault}")));
        for Given { declared, .. } in &self.given {
            if self.schema.variables.iter().all(|known| known.name != declared.name) {
                return refuse(declared.name, "is not in the schema");
            }
        }
        for declared in self.schema.variables {
            match self.given.iter().filter(|given| given.declared.name == declared.name).count() {
                0 if !declared.is_optional => return refuse(declared.name, "has no values"),
                2.. => return refuse(declared.name, "has values twice"),
                _ => {}
            }
        }
        Ok(())
    }

    /// Fills the variables in parallel, on the current rayon pool.
    pub fn write(mut self, sink: &mut (impl Write + Seek + Send)) -> io::Result<()> {
        self.check()?;
        self.link();
        self.file.write(sink)
    }
}
