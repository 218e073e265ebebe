//! The plasma parameters that are drawn, and which of their values are.

use std::ops::Range;

use ndarray::{Array3, Zip};

use crate::error::Result;
use crate::isr::data::Status;
use crate::isr::schema::*;
use crate::plot::{ColourMap, Scale, Selection};
use crate::result::{Axis, Packed, Stored, Variable};
use crate::solve::interpolate::quantile;

/// A value with less than this share from the data is mere prior.
const LEAST_DATA_SHARE: f64 = 0.3;

#[derive(PartialEq)]
enum Colours {
    Linear,
    Logarithmic,
    AboutZero,
}

pub(super) struct Quantity {
    pub label: &'static str,
    colours: Colours,
    value: &'static ByGate,
    deviation: &'static ByGate,
    data_share: &'static Variable<Packed, 3>,
}

pub(super) const QUANTITIES: [Quantity; 4] = [
    Quantity {
        label: "log₁₀ Ne (m⁻³)",
        colours: Colours::Logarithmic,
        value: &NE,
        deviation: &NE_SD,
        data_share: &NE_DATA_SHARE,
    },
    Quantity { label: "Te (K)", colours: Colours::Linear, value: &TE, deviation: &TE_SD, data_share: &TE_DATA_SHARE },
    Quantity { label: "Ti (K)", colours: Colours::Linear, value: &TI, deviation: &TI_SD, data_share: &TI_DATA_SHARE },
    Quantity {
        label: "Velocity away (m/s)",
        colours: Colours::AboutZero,
        value: &VELOCITY,
        deviation: &VELOCITY_SD,
        data_share: &VELOCITY_DATA_SHARE,
    },
];

impl Quantity {
    /// A value as the colours have it.
    fn drawn(&self, value: f64) -> f64 {
        if self.colours == Colours::Logarithmic { value.log10() } else { value }
    }

    /// Its values as they are drawn, by step, beam and gate: NaN where they are flagged, fixed or mere prior.
    pub fn read(&self, result: &Stored, picks: &[(Axis, Range<usize>)]) -> Result<Array3<f64>> {
        let mut values = result.read_part(self.value, picks)?;
        let deviations = result.read_part(self.deviation, picks)?;
        let shares = result.read_part(self.data_share, picks)?;
        let statuses = result.read_part(&STATUS, picks)?;
        Zip::from(&mut values).and(&deviations).and(&shares).and(&statuses).for_each(|value, &sd, &share, &status| {
            let is_measured = sd > 0.0 && (share.is_nan() || share >= LEAST_DATA_SHARE);
            *value = if is_measured && status == f64::from(Status::Good as u8) { self.drawn(*value) } else { f64::NAN };
        });
        Ok(values)
    }

    /// The range that the user fixed, or else that of most of the values.
    pub fn scale(&self, drawn: impl Iterator<Item = f64> + Clone, selection: &Selection) -> Scale {
        let low = quantile(drawn.clone(), 0.02);
        let high = quantile(drawn, 0.98);
        let mut scale = match self.colours {
            Colours::AboutZero => Scale { map: ColourMap::Diverging, limits: (-high.max(-low), high.max(-low)) },
            _ => Scale { map: ColourMap::Sequential, limits: (low, high) },
        };
        if let Some((low, high)) = selection.range(self.value.name) {
            scale.limits = (self.drawn(low), self.drawn(high));
        }
        scale
    }
}
