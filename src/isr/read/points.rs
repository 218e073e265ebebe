//! From a description to the meaning of each address: its range, and its weight over plasma lag.
//!
//! A point sums terms. A term multiplies samples `s` and `s + l`, and is decoded with bits `a` and `a + m`. Its weight
//! is the filter's autocorrelation about `l` samples times a triangle one bit wide about `m` bits.

use std::collections::BTreeMap;

use errorfunctions::RealErrorFunctions;
use ndarray::Array2;

use super::description::{Block, Channel, Description};
use super::layout::{self, Gates, KM_PER_US, Layout, Overrides, Point};
use super::site::Antenna;
use crate::error::{Result, ensure};
use crate::formats::limits;

/// A shape of weight: `l`, and how many terms there are of each `m`, in lowest terms.
type Shape = (usize, Vec<(usize, usize)>);

/// First sample, first bit and whole-bit lag.
type Term = (i64, usize, usize);

impl Description {
    /// Calls `visit` with the lag and the terms of each address of a coded block in turn.
    fn for_each_point(
        &self,
        channel: &Channel,
        block: &Block,
        visit: &mut dyn FnMut(usize, &[Term]) -> Result<()>,
    ) -> Result<()> {
        let (bits, k) = (self.bits, self.samples_per_bit());
        match *block {
            Block::Power { .. } => {}
            Block::PerSample { lags, .. } => {
                for l in lags[0]..=lags[1] {
                    for m in (l / k).clamp(1, bits - 1)..=l.div_ceil(k).clamp(1, bits - 1) {
                        for j in 0..channel.samples.saturating_sub(l) {
                            let terms =
                                (0..=(j / k).min(bits - m - 1)).map(|i| ((j - i * k) as i64, bits - m - 1 - i, m));
                            visit(l, &terms.collect::<Vec<_>>())?;
                        }
                    }
                }
            }
            Block::PerBit { lags, skip, below, full, above, .. } => {
                // A block from lag 0 begins with the products within a bit, decoded as if one bit apart.
                let within_bit = (0..if lags[0] == 0 { k } else { 0 }).map(|l| (l, true));
                for (l, inner) in within_bit.chain((lags[0].max(1)..=lags[1]).map(|l| (l, false))) {
                    let pairs =
                        (0..((bits - usize::from(inner)) * k).saturating_sub(l)).map(|i| (i, (i + l) / k - i / k));
                    let pairs: Vec<(usize, usize)> = pairs.filter(|pair| (pair.1 == 0) == inner).collect();
                    let window = 0..((full + bits - 1) * k) as i64 - l as i64;
                    for q in -(below as i64)..(full + above + usize::from(inner)) as i64 {
                        let kept = pairs
                            .iter()
                            .map(|&(i, m)| (q * k as i64 + i as i64, i / k, m.max(1)))
                            .filter(|term| window.contains(&term.0));
                        visit(l, &kept.map(|(s, a, m)| (skip as i64 + s, a, m)).collect::<Vec<_>>())?;
                    }
                }
            }
        }
        Ok(())
    }

    /// A term's weight at plasma lags `step_us` apart, in microseconds of delay.
    fn term_weight(&self, l: usize, m: usize, lags_us: &[f64], step_us: f64) -> Vec<f64> {
        let sigma_us = self.filter.sigma_us;
        let weight = |&u: &f64| {
            let filter =
                (-((u - l as f64 * self.sample_us) / (2.0 * sigma_us)).powi(2)).exp() * self.bandwidth_hz() * 1e-6;
            filter * (self.bit_us - (u.abs() - m as f64 * self.bit_us).abs()).max(0.0) * step_us
        };
        lags_us.iter().map(weight).collect()
    }

    /// The noise bandwidth: the filter's autocorrelation at zero.
    fn bandwidth_hz(&self) -> f64 {
        1e6 / (2.0 * self.filter.sigma_us * std::f64::consts::PI.sqrt())
    }

    /// A term's width, within a few per cent of GUISDAP's: that of a box with the same mean distance from its middle.
    /// Its weight over range is the product of two filtered bits that are `offset_us` apart.
    fn term_width_us(&self, offset_us: f64) -> f64 {
        let (scale_us, step_us) = (self.filter.sigma_us * std::f64::consts::SQRT_2, self.bit_us / 32.0);
        let bit = |at_us: f64| {
            let edge = |side: f64| RealErrorFunctions::erf((at_us + side * self.bit_us) / scale_us);
            edge(0.5) - edge(-0.5)
        };
        let weighted = |us: f64| (us.abs(), bit(us - 0.5 * offset_us) * bit(us + 0.5 * offset_us));
        let weights = (-96..96).map(|k| weighted((f64::from(k) + 0.5) * step_us));
        let (sum, moment) =
            weights.fold((0.0, 0.0), |(sum, moment), (us, weight)| (sum + weight, moment + us * weight));
        if sum > 0.0 { 4.0 * moment / sum } else { self.bit_us }
    }

    /// The layout in a dump of `length` addresses, which the description must not overrun.
    pub(super) fn layout(&self, length: usize, antenna: Antenna) -> Result<Layout> {
        // The triangles' corners fall on samples, and so on this grid.
        let step_us = self.sample_us / (4.0 * self.sample_us / self.filter.sigma_us).ceil();
        let margin = (8.0 * self.filter.sigma_us / step_us) as i64;
        let last = (self.bits as f64 * self.bit_us / step_us) as i64 + margin;
        let lags_us: Vec<f64> = (-margin..=last).map(|index| index as f64 * step_us).collect();
        let mut areas_us = BTreeMap::new();
        let mut area_us = |l: usize, m: usize| {
            *areas_us.entry((l, m)).or_insert_with(|| self.term_weight(l, m, &lags_us, step_us).iter().sum::<f64>())
        };

        let (mut shaped, mut widths_us) = (Vec::<(Shape, Point)>::new(), BTreeMap::new());
        for (index, channel) in self.channels.iter().enumerate() {
            let start_us = channel.first_sample_us - self.filter.delay_us;
            let noise_end = [&channel.background, &channel.calibration].map(|noise| noise.at + noise.count);
            ensure!(
                noise_end[0].max(noise_end[1]) <= length,
                "channel {} reaches past its {length} addresses",
                channel.code
            );
            for block in &channel.blocks {
                let (Block::Power { at } | Block::PerSample { at, .. } | Block::PerBit { at, .. }) = *block;
                let mut address = at;
                let mut add = |shape: Shape, terms: usize, delay_us: f64, width_us: f64, area_us: f64| {
                    ensure!(address < length, "channel {} reaches past its {length} addresses", channel.code);
                    if area_us > 1e-3 * self.bit_us {
                        let (range_km, width_km, products) =
                            (delay_us * KM_PER_US, width_us * KM_PER_US, channel.pulses * terms as f64);
                        let is_power = matches!(block, Block::Power { .. });
                        shaped.push((
                            shape,
                            Point {
                                address,
                                channel: index,
                                lag: 0,
                                products,
                                range_km,
                                width_km,
                                area_s_hz: 1e-6 * area_us / self.bandwidth_hz(),
                                background: is_power.then_some(index),
                            },
                        ));
                    }
                    address += 1;
                    Ok(())
                };
                if matches!(block, Block::Power { .. }) {
                    let (pulse_us, area_us) = (self.bits as f64 * self.bit_us, self.bits as f64 * area_us(0, 0));
                    (0..channel.samples).try_for_each(|j| {
                        add(
                            (0, vec![(0, 1)]),
                            1,
                            start_us + j as f64 * self.sample_us - 0.5 * pulse_us,
                            pulse_us,
                            area_us,
                        )
                    })?;
                }
                self.for_each_point(channel, block, &mut |l, terms| {
                    let (mut counts, mut total_us, mut moments) = (BTreeMap::<usize, usize>::new(), 0.0, [0.0; 2]);
                    for &(s, a, m) in terms {
                        let skew_us = 0.5 * (l as f64 * self.sample_us - m as f64 * self.bit_us);
                        *counts.entry(m).or_default() += 1;
                        let area_us = area_us(l, m);
                        let width_us = *widths_us.entry((l, m)).or_insert_with(|| self.term_width_us(2.0 * skew_us));
                        let delay_us = start_us + s as f64 * self.sample_us - (a as f64 + 0.5) * self.bit_us + skew_us;
                        total_us += area_us;
                        moments[0] += area_us * delay_us;
                        moments[1] += area_us * (delay_us * delay_us + width_us * width_us / 12.0);
                    }
                    let divisor = (1..=terms.len())
                        .rev()
                        .find(|divisor| counts.values().all(|count| count % divisor == 0))
                        .unwrap_or(1);
                    let shape = (l, counts.into_iter().map(|(m, count)| (m, count / divisor)).collect());
                    // Terms at different delays add up as boxes would.
                    let [delay_us, square] = moments.map(|moment| moment / total_us);
                    let width_us = (12.0 * (square - delay_us * delay_us)).sqrt();
                    add(shape, terms.len(), delay_us, width_us, total_us / terms.len().max(1) as f64)
                })?;
            }
        }

        let mut shapes: Vec<Shape> = shaped.iter().map(|entry| entry.0.clone()).collect();
        shapes.sort();
        shapes.dedup();
        ensure!(
            (1..=limits::RADAR_LAGS).contains(&shapes.len()),
            "it has {} distinct lags; the limit is 1 to {}",
            shapes.len(),
            limits::RADAR_LAGS
        );
        let mut weights = Array2::zeros((shapes.len(), lags_us.len()));
        for (mut row, (l, mixture)) in weights.outer_iter_mut().zip(&shapes) {
            mixture.iter().for_each(|&(m, count)| {
                row.scaled_add(count as f64, &ndarray::Array1::from(self.term_weight(*l, m, &lags_us, step_us)))
            });
            row /= row.sum();
        }
        let channel = |channel: &Channel| {
            let Channel {
                gain_db, efficiency, cal_temp_k, magic, elevation_deg, azimuth_deg, conjugate, chirp_hz, ..
            } = *channel;
            let power_entry = None;
            layout::Channel {
                code: channel.code,
                antenna: channel.antenna.unwrap_or(antenna),
                is_second_half: false,
                overrides: Overrides {
                    gain_db,
                    efficiency,
                    cal_temp_k,
                    magic,
                    elevation_deg,
                    azimuth_deg,
                    conjugate,
                    chirp_hz,
                    power_entry,
                },
                background: channel.background.clone(),
                calibration: channel.calibration.clone(),
            }
        };
        Ok(Layout {
            frequency_hz: self.frequency_hz,
            gates: self.gates.clone().unwrap_or(Gates::of(self.channels[0].antenna.unwrap_or(antenna))),
            channels: self.channels.iter().map(channel).collect(),
            backgrounds: self.channels.iter().map(|channel| channel.background.clone()).collect(),
            points: shaped
                .into_iter()
                .map(|(shape, point)| Point { lag: shapes.partition_point(|other| *other < shape), ..point })
                .collect(),
            lag_s: shapes.iter().map(|shape| 1e-6 * shape.0 as f64 * self.sample_us).collect(),
            weight_lag_s: lags_us.iter().map(|lag_us| 1e-6 * lag_us).collect(),
            weights,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shipped_layouts_have_guisdaps_points_and_fill_their_dumps() {
        for (name, length, points) in
            [("taro", 31_652, 30_282), ("bella-vhf", 6386, 5517), ("beata-uhf", 40_000, 25_483)]
        {
            let layout = Description::load(name.as_ref()).unwrap().layout(length, Antenna::Uhf).unwrap();
            let addresses: std::collections::BTreeSet<usize> =
                layout.points.iter().map(|point| point.address).collect();
            assert_eq!((layout.points.len(), addresses.len()), (points, points), "{name}");
        }
        assert!(Description::load("taro".as_ref()).unwrap().layout(31_000, Antenna::Uhf).is_err());
    }

    #[test]
    fn widths_are_guisdaps() {
        let cases = [("taro", 25.0, 35.2), ("taro", 0.0, 44.3), ("beata-uhf", 10.0, 14.5), ("bella-vhf", 0.0, 42.9)];
        for (name, offset_us, width_us) in cases {
            let ours_us = Description::load(name.as_ref()).unwrap().term_width_us(offset_us);
            assert!((ours_us / width_us - 1.0).abs() < 0.04, "{name}: {ours_us}");
        }
    }
}
