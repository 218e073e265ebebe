//! How a method declares its result: each variable once, and what makes two rows the same.

use std::marker::PhantomData;
use std::ops::Deref;

use crate::formats::netcdf::Netcdf;

/// The units of every time.
pub(crate) const TIME_UNITS: &str = "seconds since 1970-01-01 00:00:00";

/// A dimension, by its name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Axis(pub &'static str);

/// The type of a variable of strings.
pub(crate) struct Text;

/// The type of a variable that is stored as 16-bit multiples of a step.
pub(crate) struct Packed;

/// All that is known of a variable but the type of its values.
#[derive(Clone, Copy)]
pub(crate) struct Declaration {
    pub name: &'static str,
    pub axes: &'static [Axis],
    pub units: &'static str,
    /// In two parts, so that one variable's can build on another's.
    long_name: [&'static str; 2],
    pub(super) standard_name: Option<&'static str>,
    /// Further attributes.
    pub(super) attributes: &'static [(&'static str, &'static str)],
    /// The variable whose standard deviation this is.
    pub(super) deviation_of: Option<&'static str>,
    /// Each value or mask, and its meaning.
    pub flags: &'static [(i16, &'static str)],
    pub(super) has_masks: bool,
    /// That of a packed variable.
    pub(super) step: f32,
    /// Whether it is named in the `coordinates` of every variable that has all its axes.
    pub is_coordinate: bool,
    /// Whether it is stored without its first axis, unless it changes along that.
    pub may_be_steady: bool,
    /// Whether a result may lack it.
    pub is_optional: bool,
    /// What is read in its place from results that lack it.
    pub stand_in: Option<&'static Declaration>,
}

impl Declaration {
    pub fn long_name(&self) -> String {
        self.long_name.concat()
    }

    /// Whether it is its axis's own variable, which needs no mention in `coordinates`.
    pub fn is_axis(&self) -> bool {
        self.axes == [Axis(self.name)]
    }
}

/// A variable with values of type `T` along `RANK` axes.
pub(crate) struct Variable<T, const RANK: usize> {
    pub declared: Declaration,
    values: PhantomData<T>,
}

impl<T, const RANK: usize> Deref for Variable<T, RANK> {
    type Target = Declaration;

    fn deref(&self) -> &Declaration {
        &self.declared
    }
}

impl<T, const RANK: usize> Variable<T, RANK> {
    /// `units` are as UDUNITS spells them.
    pub const fn new(
        name: &'static str,
        axes: &'static [Axis; RANK],
        units: &'static str,
        long_name: &'static str,
    ) -> Self {
        let declared = Declaration {
            name,
            axes,
            units,
            long_name: [long_name, ""],
            standard_name: None,
            attributes: &[],
            deviation_of: None,
            flags: &[],
            has_masks: false,
            step: 1.0,
            is_coordinate: false,
            may_be_steady: false,
            is_optional: false,
            stand_in: None,
        };
        Self { declared, values: PhantomData }
    }

    /// The standard deviation of this variable.
    pub const fn deviation(mut self, name: &'static str) -> Self {
        self.declared.long_name = ["standard deviation of ", self.declared.name];
        self.declared.deviation_of = Some(self.declared.name);
        self.declared.name = name;
        self
    }

    /// The same quantity by another estimate, with a `remark` after its long name.
    pub const fn variant(mut self, name: &'static str, remark: &'static str) -> Self {
        self.declared.name = name;
        self.declared.long_name[1] = remark;
        self
    }

    /// The same quantity along other axes.
    pub const fn along<const OTHER: usize>(
        self,
        name: &'static str,
        axes: &'static [Axis; OTHER],
    ) -> Variable<T, OTHER> {
        Variable { declared: Declaration { name, axes, deviation_of: None, ..self.declared }, values: PhantomData }
    }

    /// Its name in CF's table.
    pub const fn standard(mut self, standard_name: &'static str) -> Self {
        self.declared.standard_name = Some(standard_name);
        self
    }

    pub const fn with(mut self, attributes: &'static [(&'static str, &'static str)]) -> Self {
        self.declared.attributes = attributes;
        self
    }

    /// A height, which CF wants to be told is positive upward.
    pub const fn upward(self) -> Self {
        self.with(&[("positive", "up")])
    }

    /// Its values are codes.
    pub const fn codes(mut self, meanings: &'static [(i16, &'static str)]) -> Self {
        self.declared.flags = meanings;
        self
    }

    /// Its values are sums of masks.
    pub const fn masks(mut self, meanings: &'static [(i16, &'static str)]) -> Self {
        self.declared.has_masks = true;
        self.codes(meanings)
    }

    /// It says where or when, or names, the values of the variables that have all its axes.
    pub const fn coordinate(mut self) -> Self {
        self.declared.is_coordinate = true;
        self
    }

    /// It is stored without its first axis, unless it changes along that. Readers always get all its axes.
    pub const fn steady(mut self) -> Self {
        self.declared.may_be_steady = true;
        self
    }

    /// Some runs, or earlier releases, do not write it. Readers then get NaN.
    pub const fn optional(mut self) -> Self {
        self.declared.is_optional = true;
        self
    }

    /// Earlier releases did not write it. Readers then get `stand_in`.
    pub const fn or_else(mut self, stand_in: &'static Declaration) -> Self {
        self.declared.stand_in = Some(stand_in);
        self
    }
}

impl<const RANK: usize> Variable<Packed, RANK> {
    pub const fn in_steps_of(mut self, step: f32) -> Self {
        self.declared.step = step;
        self
    }
}

impl Variable<f64, 1> {
    /// A time in UTC.
    pub const fn time(name: &'static str, axes: &'static [Axis; 1], long_name: &'static str) -> Self {
        // Days are counted as 86,400 s.
        Self::new(name, axes, TIME_UNITS, long_name)
            .standard("time")
            .with(&[("calendar", "standard"), ("units_metadata", "leap_seconds: none")])
            .coordinate()
    }
}

/// Which of a row's copies is kept. Of equals, it is one that is not [former](super::FORMER), and then the newest.
pub(crate) enum Winner {
    Newest,
    /// The one with the greatest value of this variable, unless only that one is former.
    Greatest(&'static Variable<i32, 1>),
    /// One that has a value of this variable.
    Known(&'static Variable<f32, 1>),
}

/// What a side file gives a row, which has it if `variable` is at least `least`. Of copies that are otherwise equally
/// good, one that has it is kept.
pub(crate) struct Benefit {
    pub variable: &'static Declaration,
    pub least: f64,
    /// For messages.
    pub name: &'static str,
}

/// For results that may be of different things though nothing in them says so, such as those of two receivers with one
/// name and no position.
pub(crate) struct Witness {
    /// Where two results have this attribute and differ in it,
    pub home: &'static str,
    /// their rows are the same only if they also agree in this variable, which is of the input and not of the fit.
    pub variable: &'static Declaration,
}

/// For results whose rows each pool several inputs, so that a row may have the key of another and not its data.
pub(crate) struct Pool {
    /// The names of those that a result draws on.
    pub instruments: &'static Variable<Text, 1>,
    /// How much each row has of each of them.
    pub counts: &'static Variable<i32, 2>,
    /// Rows that agree in this, which is of the input and not of the fit, have the same data.
    pub witness: &'static Declaration,
}

/// What makes rows of two results the same: they have the same key, in results of the same thing.
pub(crate) struct Identity {
    /// Results are of the same thing if they agree in these attributes, of which every release wrote the first,
    pub attributes: &'static [&'static str],
    /// and in these variables, which have an axis but not that of the rows. What one of two lacks does not part them.
    pub constants: &'static [&'static Declaration],
    /// How far attributes that are numbers, other than the first, may differ.
    pub tolerance: f64,
    pub witness: Option<Witness>,
    /// Variables by row.
    pub key: &'static [&'static Declaration],
    /// Where a key changes with the data: the name by which a corrected row still stands in for a former one.
    pub event: Option<&'static Variable<Text, 1>>,
    /// How far apart the times of a row's copies can be.
    pub slack_s: f64,
    pub winner: Winner,
    pub benefit: Option<Benefit>,
    pub pool: Option<Pool>,
}

impl Identity {
    /// What a schema need not state.
    pub const USUAL: Self = Self {
        attributes: &[],
        constants: &[],
        tolerance: 0.0,
        witness: None,
        key: &[],
        event: None,
        slack_s: 0.0,
        winner: Winner::Newest,
        benefit: None,
        pool: None,
    };
}

/// One kind of result.
pub(crate) struct Schema {
    /// Its attribute `method`.
    pub method: &'static str,
    pub title: &'static str,
    /// CF's `featureType`; a grid has none.
    pub feature_type: Option<&'static str>,
    pub variables: &'static [&'static Declaration],
    /// The time of each row. Results are joined along its axis.
    pub time: &'static Variable<f64, 1>,
    pub identity: Identity,
}

impl Schema {
    /// Whether a file is a result of this kind, of whatever release.
    pub fn describes(&self, file: &Netcdf) -> bool {
        file.text("method").is_some_and(|method| method == self.method)
    }

    pub fn row_axis(&self) -> Axis {
        self.time.axes[0]
    }
}

/// Declares constants, and lists them as `VARIABLES`.
macro_rules! variables {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $variable:expr;)+) => {
        $($(#[$doc])* pub(crate) const $name: $type = $variable;)+
        const VARIABLES: &[&$crate::result::Declaration] = &[$(&$name.declared),+];
    };
}
pub(crate) use variables;
