//! Results: declared in a [`Schema`], written as a [`Dataset`], opened as [`Stored`] and put together by a [`Join`].
//! Nothing else knows how they lie on disk.

mod cover;
mod dataset;
mod join;
mod provenance;
mod schema;
mod span;
mod stored;
mod subject;
#[cfg(test)]
mod tests;

pub(crate) use cover::{has_every_row, has_the_same_pools, is_relabelled, lacks_an_instrument, lost_benefit};
pub(crate) use dataset::Dataset;
pub(crate) use join::{FORMER, Join, Part, SHIFT_S, is_former};
pub(crate) use provenance::{FORMAT_VERSION, Provenance, is_result, method_of};
pub(crate) use schema::{
    Axis, Benefit, Declaration, Identity, Packed, Pool, Schema, TIME_UNITS, Text, Variable, Winner, Witness, variables,
};
pub(crate) use span::Span;
pub(crate) use stored::Stored;
