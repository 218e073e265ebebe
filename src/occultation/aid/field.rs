//! A three-dimensional ionosphere smoothed from many profiles.
//!
//! Density is a table by dip latitude, local time and height, which holds the anomaly and the day's course. What that
//! misses by place and hour is a gain and a lift of the whole profile, from IONEX maps and the profiles' residuals.

use super::places::{Places, Residual, Spot};
use crate::formats::ionex::Maps;
use crate::solve::blur::{Beyond, blur};
use crate::solve::interpolate::median;

/// Dip latitudes from pole to pole, local times round the clock, and heights from [`BOTTOM_KM`] to the orbit.
pub(super) const DIPS: usize = 121;
pub(super) const TIMES: usize = 48;
pub(super) const LEVELS: usize = 48;
pub(super) const BOTTOM_KM: f64 = 80.0;
const DIP_STEP_DEG: f64 = 180.0 / (DIPS - 1) as f64;

/// The smoothing of the table for 3,000 profiles within the tropics.
const DIP_SD_DEG: f64 = 2.8;
const TIME_SD_H: f64 = 0.75;

/// Each pass of the smoothing: its width over that, and the count of soundings a node at which it takes half effect.
const PASSES: [(f64, f64); 4] = [(4.0, 1e-3), (2.0, 0.05), (1.0, 0.05), (1.0, 0.05)];

/// A ratio of TECs needs some density everywhere: 1e9 m^-3.
const FLOOR: f32 = 1e-3;

/// Times that the table and the residuals by place are fitted in turn.
const ROUNDS: usize = 3;

/// Density in the kernels' unit at the field's heights.
pub(super) type Column = [f32; LEVELS];

/// One symmetric retrieval.
pub(super) struct Sounding {
    pub spot: Spot,
    pub column: Column,
}

pub(super) struct Field {
    /// By dip latitude and local time.
    pub columns: Vec<Column>,
    /// The same after only the widest smoothing.
    pub wide: Vec<Column>,
    pub step_km: f64,
    pub places: Places,
    /// How much wider the smoothing is than for 3,000 profiles within the tropics.
    pub sparseness: f64,
}

/// The nodes before a dip latitude and a local time, and the way from them to the next.
#[inline(always)]
pub(super) fn cell(dip_deg: f32, local_h: f32) -> ([usize; 2], [f32; 2]) {
    let dip = ((dip_deg + 90.0) * (1.0 / DIP_STEP_DEG as f32)).clamp(0.0, DIPS as f32 - 1.001);
    let time = (local_h + 48.0) * (TIMES as f32 / 24.0);
    let (row, column) = (dip as i32, time as i32);
    ([row as usize, column as usize % TIMES], [dip - row as f32, time - column as f32])
}

/// The four columns round a dip latitude and a local time, with their weights.
#[inline(always)]
pub(super) fn corners(dip_deg: f32, local_h: f32) -> [(usize, f32); 4] {
    let ([row, column], [u, v]) = cell(dip_deg, local_h);
    let (first, next) = (row * TIMES + column, row * TIMES + (column + 1) % TIMES);
    [(first, (1.0 - u) * (1.0 - v)), (next, (1.0 - u) * v), (first + TIMES, u * (1.0 - v)), (next + TIMES, u * v)]
}

/// A column at a fractional level, held beyond its ends.
#[inline(always)]
pub(super) fn at_level(column: &Column, level: f32) -> f32 {
    let level = level.clamp(0.0, LEVELS as f32 - 1.001);
    let below = (level as i32 as usize).min(LEVELS - 2);
    column[below] + (level - below as f32) * (column[below + 1] - column[below])
}

/// A column moved up by a fractional count of levels, held beyond its ends, and multiplied by a gain.
fn lifted(column: &Column, levels: f32, gain: f32) -> Column {
    let mut padded = [column[0]; 3 * LEVELS];
    padded[LEVELS..2 * LEVELS].copy_from_slice(column);
    padded[2 * LEVELS..].fill(column[LEVELS - 1]);
    let start = (LEVELS as f32 - levels).clamp(0.0, 2.0 * LEVELS as f32 - 1.0);
    let (from, share, mut moved) = (&padded[start as usize..], start - (start as usize) as f32, [0.0; LEVELS]);
    moved
        .iter_mut()
        .zip(from)
        .zip(&from[1..])
        .for_each(|((moved, low), high)| *moved = gain * (low + share * (high - low)));
    moved
}

/// The level of the layer's core, and a measure of its density there. The fourth power keeps the tails out.
fn core(column: &Column) -> (f32, f32) {
    let moments = |(sum, moment): (f32, f32), (level, value): (usize, &f32)| {
        let weight = value.powi(4);
        (sum + weight, moment + weight * level as f32)
    };
    let (sum, moment) = column.iter().enumerate().fold((0.0, 0.0), moments);
    (moment / sum, sum.powf(0.25))
}

impl Field {
    /// `maps` serve the hours that they cover.
    pub fn new(soundings: &[Sounding], step_km: f64, places: Places, maps: &[Maps]) -> Self {
        let band_deg = median(soundings.iter().map(|sounding| f64::from(places.at(sounding.spot).dip_deg.abs())));
        let sparseness = (3000.0 / soundings.len() as f64 * band_deg.max(10.0) / 16.0).powf(0.2).clamp(0.8, 4.0);
        let mut field = Self { columns: Vec::new(), wide: Vec::new(), step_km, places, sparseness };
        field.smooth(soundings);
        if !maps.is_empty() {
            let content: Vec<f32> = field.columns.iter().map(|column| column.iter().sum()).collect();
            let content_at =
                |dip_deg, local_h| corners(dip_deg, local_h).iter().map(|&(k, weight)| weight * content[k]).sum();
            field.places.follow_maps(maps, &content_at, &field.residuals(soundings));
        }
        for _ in 0..ROUNDS {
            field.places.follow_residuals(&field.residuals(soundings), sparseness);
            field.smooth(soundings);
        }
        field
    }

    /// For soundings too few to smooth: their mean shape everywhere, scaled by the maps.
    pub fn of_maps(soundings: &[Sounding], step_km: f64, mut places: Places, maps: &[Maps]) -> Self {
        let mean = |level: usize| {
            soundings.iter().map(|sounding| sounding.column[level]).sum::<f32>() / soundings.len() as f32
        };
        places.take_maps(maps);
        Self {
            columns: vec![std::array::from_fn(|level| mean(level) + FLOOR); DIPS * TIMES],
            wide: Vec::new(),
            step_km,
            places,
            sparseness: 2.5,
        }
    }

    fn residuals(&self, soundings: &[Sounding]) -> Vec<Residual> {
        let residual = |&Sounding { spot, ref column }: &Sounding| {
            let (own, smooth) = (core(column), core(&self.column_at(spot)));
            let lift_km = ((own.0 - smooth.0) * self.step_km as f32).clamp(-60.0, 60.0);
            Residual { spot, log_gain: (own.1 / smooth.1).ln().clamp(-1.0, 1.0), lift_km }
        };
        soundings.iter().map(residual).collect()
    }

    /// The density over a spot.
    fn column_at(&self, spot: Spot) -> Column {
        let (place, mut sum) = (self.places.at(spot), [0.0; LEVELS]);
        for (index, weight) in corners(place.dip_deg, spot.local_h()) {
            sum.iter_mut().zip(&self.columns[index]).for_each(|(sum, value)| *sum += weight * value);
        }
        lifted(&sum, place.lift_km / self.step_km as f32, place.gain)
    }

    /// Makes the table from the soundings less their gains and lifts: Gaussian means, coarse to fine on the residuals.
    fn smooth(&mut self, soundings: &[Sounding]) {
        let sparseness = self.sparseness;
        let (mut counts, mut totals) = (vec![0.0_f32; DIPS * TIMES], vec![[0.0_f32; LEVELS]; DIPS * TIMES]);
        let mut mean = [0.0; LEVELS];
        for Sounding { spot, column } in soundings {
            let place = self.places.at(*spot);
            let plain: Column = lifted(column, -place.lift_km / self.step_km as f32, place.gain.recip());
            mean.iter_mut().zip(plain).for_each(|(mean, value)| *mean += value / soundings.len() as f32);
            for (index, weight) in corners(place.dip_deg, spot.local_h()) {
                counts[index] += weight;
                totals[index].iter_mut().zip(plain).for_each(|(total, value)| *total += weight * value);
            }
        }
        let blurred = |values: &mut [f32], inner: usize, width: f64| {
            blur(values, [TIMES, inner], width * sparseness * TIME_SD_H * TIMES as f64 / 24.0, Beyond::Wrapped);
            blur(values, [DIPS, TIMES * inner], width * sparseness * DIP_SD_DEG / DIP_STEP_DEG, Beyond::Zero);
        };
        // The widest pass hardly changes from round to round, so it is made once.
        let (passes, mut columns) = if self.wide.is_empty() {
            (&PASSES[..], vec![mean; DIPS * TIMES])
        } else {
            (&PASSES[1..], self.wide.clone())
        };
        let mut misses = vec![[0.0; LEVELS]; DIPS * TIMES];
        for &(width, reluctance) in passes {
            for (((misses, totals), column), count) in misses.iter_mut().zip(&totals).zip(&columns).zip(&counts) {
                misses
                    .iter_mut()
                    .zip(totals)
                    .zip(column)
                    .for_each(|((miss, total), value)| *miss = total - count * value);
            }
            let mut weights = counts.clone();
            blurred(misses.as_flattened_mut(), LEVELS, width);
            blurred(&mut weights, 1, width);
            for ((column, misses), weight) in columns.iter_mut().zip(&misses).zip(weights) {
                let share = 1.0 / (weight + (reluctance / (sparseness * sparseness)) as f32);
                column.iter_mut().zip(misses).for_each(|(value, miss)| *value += share * miss);
            }
            if self.wide.is_empty() {
                self.wide.clone_from(&columns);
            }
        }
        // Sharpening may overshoot below zero.
        let floored = columns.as_flattened_mut().iter_mut().zip(self.wide.as_flattened());
        floored.for_each(|(value, wide)| *value = value.max(0.02 * wide) + FLOOR);
        self.columns = columns;
    }
}
