//! What the addresses of a dump mean. A description or an init file gives it.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::site::Antenna;
use crate::earth::LIGHT_M_S;

pub(super) const KM_PER_US: f64 = LIGHT_M_S / 2e9;

/// Products measured without the transmitter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Noise {
    pub at: usize,
    pub count: usize,
    pub pulses: f64,
    /// Addresses passed over after each.
    #[serde(skip)]
    pub gap: usize,
}

impl Noise {
    pub fn addresses(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        (self.at..).step_by(self.gap + 1).take(self.count)
    }

    pub fn end(&self) -> usize {
        self.at + (self.count - 1) * (self.gap + 1) + 1
    }
}

/// From `first_km` up, `uniform` gates of `thickness_km`, and then each thicker than the last by one more `growth_km`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Gates {
    pub first_km: f64,
    pub thickness_km: f64,
    pub uniform: usize,
    pub growth_km: f64,
    /// A point whose range is wider than this many times the gate is left out.
    pub width_factor: f64,
}

impl Gates {
    /// GUISDAP's defaults for the site.
    pub fn of(antenna: Antenna) -> Self {
        let (thickness_km, uniform) = match antenna {
            Antenna::Esr32 | Antenna::Esr42 => (4.0, 9),
            Antenna::Uhf => (3.0, 11),
            Antenna::Vhf => (5.0, 7),
        };
        Self { first_km: 75.0, thickness_km, uniform, growth_km: 1.0, width_factor: 1.5 }
    }
}

/// Where a channel departs from its antenna's constants, or from the parameter block.
#[derive(Clone, Default)]
pub(super) struct Overrides {
    pub gain_db: Option<f64>,
    pub efficiency: Option<f64>,
    pub cal_temp_k: Option<f64>,
    pub magic: Option<f64>,
    pub elevation_deg: Option<f64>,
    pub azimuth_deg: Option<f64>,
    pub conjugate: Option<bool>,
    pub chirp_hz: Option<f64>,
    /// The entry of the parameter block that has its power, and that entry's unit in W.
    pub power_entry: Option<(usize, f64)>,
}

/// A signal path with its own calibration.
#[derive(Clone)]
pub(super) struct Channel {
    pub code: u32,
    pub antenna: Antenna,
    /// Of the VHF antenna, whose halves point apart.
    pub is_second_half: bool,
    pub overrides: Overrides,
    pub background: Noise,
    pub calibration: Noise,
}

/// One address of signal.
#[derive(Clone)]
pub(super) struct Point {
    pub address: usize,
    pub channel: usize,
    /// Which of the layout's lags it measures.
    pub lag: usize,
    /// ND: products summed in a code cycle.
    pub products: f64,
    pub range_km: f64,
    pub width_km: f64,
    /// The integral of its weight in seconds of two-way delay, over the noise bandwidth.
    pub area_s_hz: f64,
    /// For an uncoded point, which holds the receiver's noise too: that noise, among the layout's `backgrounds`.
    pub background: Option<usize>,
}

pub(super) struct Layout {
    pub frequency_hz: f64,
    pub gates: Gates,
    pub channels: Vec<Channel>,
    pub backgrounds: Vec<Noise>,
    pub points: Vec<Point>,
    /// The lags are the distinct shapes of weight, each scaled to a sum of about one.
    pub lag_s: Vec<f64>,
    pub weight_lag_s: Vec<f64>,
    pub weights: Array2<f64>,
}

impl Layout {
    /// One past its last address.
    pub fn end(&self) -> usize {
        let noises = self.channels.iter().flat_map(|channel| [&channel.background, &channel.calibration]);
        let noise_ends = noises.chain(&self.backgrounds).map(Noise::end);
        self.points.iter().map(|point| point.address + 1).chain(noise_ends).max().unwrap_or(0)
    }

    /// Adds a copy of everything, `shift` addresses on, and returns the copy's channels.
    pub fn repeat(&mut self, shift: usize) -> &mut [Channel] {
        let (channels, backgrounds, points) = (self.channels.len(), self.backgrounds.len(), self.points.len());
        let codes = self.channels.iter().map(|channel| channel.code).max().unwrap_or(0);
        self.channels.extend_from_within(..);
        self.backgrounds.extend_from_within(..);
        self.points.extend_from_within(..);
        self.backgrounds[backgrounds..].iter_mut().for_each(|noise| noise.at += shift);
        for point in &mut self.points[points..] {
            (point.address, point.channel) = (point.address + shift, point.channel + channels);
            point.background = point.background.map(|index| index + backgrounds);
        }
        for channel in &mut self.channels[channels..] {
            channel.code = channel.code.saturating_add(codes);
            channel.background.at += shift;
            channel.calibration.at += shift;
        }
        &mut self.channels[channels..]
    }
}
