//! Colours and colour maps.

pub(crate) use plotters::style::RGBColor as Rgb;
use plotters::style::colors::colormaps::ViridisRGB;

use super::Limits;

pub(crate) const INK: Rgb = Rgb(30, 30, 35);
pub(crate) const GREY: Rgb = Rgb(140, 140, 145);
pub(crate) const LIGHT_GREY: Rgb = Rgb(228, 228, 232);
pub(crate) const BLUE: Rgb = Rgb(20, 100, 180);
pub(crate) const ORANGE: Rgb = Rgb(225, 115, 20);

#[derive(Clone, Copy)]
pub(crate) enum ColourMap {
    Sequential,
    /// Blue through white to red.
    Diverging,
}

/// A colour map laid over a range of values.
pub(crate) struct Scale {
    pub map: ColourMap,
    pub limits: Limits,
}

impl Scale {
    pub fn colour(&self, value: f64) -> Rgb {
        let share = (value - self.limits.0) / (self.limits.1 - self.limits.0);
        let share = if share.is_nan() { 0.5 } else { share.clamp(0.0, 1.0) };
        match self.map {
            ColourMap::Sequential => ViridisRGB::get_color(share),
            ColourMap::Diverging => {
                let (end, depth) =
                    (if share < 0.5 { Rgb(25, 85, 175) } else { Rgb(190, 30, 35) }, (2.0 * share - 1.0).abs());
                let mix = |channel: u8| (248.0 + depth * (f64::from(channel) - 248.0)) as u8;
                Rgb(mix(end.0), mix(end.1), mix(end.2))
            }
        }
    }
}
