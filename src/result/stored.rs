//! A result on disk, of this release or an earlier one. Variables are read as their schema declares them: unpacked, with
//! NaN for what is missing, and along all their axes.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use ndarray::{Array, ArrayD, Dim, Dimension};

use super::provenance::{Provenance, method_of};
use super::schema::{Axis, Declaration, Schema, TIME_UNITS, Text, Variable};
use crate::error::{Error, Result, ensure};
use crate::formats::config;
use crate::formats::netcdf::Netcdf;

/// The values of a variable along `RANK` axes.
type Values<const RANK: usize> = Array<f64, Dim<[usize; RANK]>>;

pub(crate) struct Stored {
    file: Netcdf,
    /// What errors call it, unless the caller names it.
    label: Option<String>,
}

impl Stored {
    /// Reads no values yet. Every error of the result, now and later, names its file.
    pub fn open(path: &Path, schema: &Schema) -> Result<Self> {
        let opened = Netcdf::open(path).and_then(|file| Self::new(file, schema));
        let result = opened.map_err(|error| error.within(path.display()))?;
        Ok(Self { label: Some(path.display().to_string()), ..result })
    }

    pub fn new(file: Netcdf, schema: &Schema) -> Result<Self> {
        let method = method_of(&file)?;
        ensure!(method == schema.method, "it is a result of `{method}`, not of `{}`", schema.method);
        Ok(Self { file: file.without_limit()?, label: None })
    }

    /// An error about this result.
    pub fn fault(&self, cause: impl Display) -> Error {
        let error = Error::input(cause);
        match &self.label {
            Some(label) => error.within(label),
            None => error,
        }
    }

    pub fn provenance(&self) -> Provenance {
        Provenance::read(&self.file)
    }

    /// A global attribute that is text.
    pub fn text(&self, attribute: &str) -> Option<String> {
        self.file.text(attribute)
    }

    /// A global attribute that is a number, or NaN.
    pub fn number(&self, attribute: &str) -> f64 {
        self.file.number(attribute).unwrap_or(f64::NAN)
    }

    /// A setting that it was made with and that is text.
    pub fn setting(&self, key: &str) -> Option<String> {
        let settings = config::parse(&self.text("settings")?).ok()?;
        Some(settings.get(key)?.as_str()?.into())
    }

    pub fn long_name(&self, variable: &Declaration) -> Option<String> {
        self.file.variable_text(variable.name, "long_name")
    }

    pub fn has(&self, variable: &Declaration) -> bool {
        self.file.has(variable.name)
    }

    /// Zero if the result has no such axis.
    pub fn length(&self, axis: Axis) -> usize {
        self.file.length(axis.0)
    }

    pub fn read<T, const RANK: usize>(&self, variable: &Variable<T, RANK>) -> Result<Values<RANK>>
    where
        Dim<[usize; RANK]>: Dimension,
    {
        self.read_part(variable, &[])
    }

    /// Reads only a range of each of some axes. The variable need not have them all.
    pub fn read_part<T, const RANK: usize>(
        &self,
        variable: &Variable<T, RANK>,
        picks: &[(Axis, Range<usize>)],
    ) -> Result<Values<RANK>>
    where
        Dim<[usize; RANK]>: Dimension,
    {
        let values = self.numbers(variable, picks).map_err(|error| self.fault(error))?;
        values.into_dimensionality().map_err(|error| self.fault(error))
    }

    /// The values, in row-major order, at one index of the variable's first axis.
    pub fn row<T, const RANK: usize>(&self, variable: &Variable<T, RANK>, row: usize) -> Result<Vec<f64>> {
        let values = self.numbers(variable, &[(variable.axes[0], row..row + 1)]).map_err(|error| self.fault(error))?;
        Ok(values.into_iter().collect())
    }

    pub fn scalar<T>(&self, variable: &Variable<T, 0>) -> Result<f64> {
        Ok(self.read(variable)?[()])
    }

    /// There are none if an optional variable is absent.
    pub fn texts(&self, variable: &Variable<Text, 1>) -> Result<Vec<String>> {
        self.strings(variable).map_err(|error| self.fault(error))
    }

    /// The values of a variable of any type at each index of its first axis, as bytes to compare by.
    pub(super) fn keys(&self, variable: &Declaration) -> Result<Vec<Vec<u8>>> {
        if self.file.is_text(self.source_of(variable).name) {
            let texts = self.strings(variable).map_err(|error| self.fault(error))?;
            return Ok(texts.into_iter().map(String::into_bytes).collect());
        }
        let values = self.numbers(variable, &[]).map_err(|error| self.fault(error))?;
        let bytes = |&value: &f64| if value.is_nan() { f64::NAN } else { value }.to_le_bytes();
        Ok(values.outer_iter().map(|row| row.iter().flat_map(bytes).collect()).collect())
    }

    fn source_of<'a>(&self, variable: &'a Declaration) -> &'a Declaration {
        variable.stand_in.filter(|_| !self.has(variable)).unwrap_or(variable)
    }

    fn strings(&self, variable: &Declaration) -> Result<Vec<String>> {
        let variable = self.source_of(variable);
        if variable.is_optional && !self.has(variable) {
            return Ok(Vec::new());
        }
        let texts = self.file.strings(variable.name)?;
        ensure!(texts.len() == self.length(variable.axes[0]), "`{}` is not by {}", variable.name, variable.axes[0].0);
        Ok(texts)
    }

    /// How many of a variable's leading axes it is stored without.
    fn lacking_axes(&self, variable: &Declaration) -> Result<usize> {
        let stored = self.file.dimension_names(variable.name)?;
        let declared: Vec<&str> = variable.axes.iter().map(|axis| axis.0).collect();
        if stored == declared {
            return Ok(0);
        }
        ensure!(
            variable.may_be_steady && stored == declared[1..],
            "`{}` is not by {}",
            variable.name,
            declared.join(", ")
        );
        Ok(1)
    }

    pub(super) fn numbers(&self, variable: &Declaration, picks: &[(Axis, Range<usize>)]) -> Result<ArrayD<f64>> {
        let variable = self.source_of(variable);
        let mut ranges = Vec::new();
        for &axis in variable.axes {
            let length = self.length(axis);
            let range = picks.iter().find(|pick| pick.0 == axis).map_or(0..length, |pick| pick.1.clone());
            ensure!(range.end <= length, "it has {length} along `{}`, and not {}", axis.0, range.end);
            ranges.push(range);
        }
        self.file.check_count(variable.name, &ranges)?;
        let shape: Vec<usize> = ranges.iter().map(Range::len).collect();
        if variable.is_optional && !self.has(variable) {
            return Ok(ArrayD::from_elem(shape, f64::NAN));
        }
        let lacking = self.lacking_axes(variable)?;
        let mut values = self.file.slab(variable.name, &ranges[lacking..])?;
        if variable.units == TIME_UNITS {
            self.file.to_utc_s(variable.name, &mut values)?;
            // About three thousand years. Calendars and counts of days have their limits.
            ensure!(!values.iter().any(|utc_s| utc_s.abs() > 1e11), "a time is not possible");
        }
        if lacking > 0 {
            values = values.repeat(shape[0]);
        }
        ArrayD::from_shape_vec(shape, values).map_err(|_| Error::input(format!("`{}` is not whole", variable.name)))
    }
}
