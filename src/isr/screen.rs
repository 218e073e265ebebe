//! Finds hard-target echoes, such as satellites, before they reach an average or a filter.
//!
//! An echo is brief and has the wrong shape. Each gate is compared with its running median, which follows a lasting
//! change at once, after the median has been scaled to allow for a brief change of density.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::frame::{Beam, Frame};
use crate::compute::simd::{Select, Simd, SimdBase, SimdFloat, lanes, load, splat, vectorised};

/// Steps in the running median. An echo may last under half of them.
const WINDOW: usize = 9;

/// The most that plasma is taken to brighten or fade and return within the window.
const FLASH: f32 = 4.0;

/// A gate beside an echo is one too if it departs by this share of the threshold.
const FRINGE: f32 = 0.35;

/// Holds frames back until their neighbours in time have arrived.
pub(super) struct Screen {
    threshold_sigma: f32,
    recent: VecDeque<Frame>,
    /// How many of the newest frames have not been passed on.
    waiting: usize,
}

impl Screen {
    pub fn new(threshold_sigma: f64) -> Self {
        Self { threshold_sigma: threshold_sigma as f32, recent: VecDeque::new(), waiting: 0 }
    }

    /// Takes a frame, or `None` at the end, and returns those that can now be judged, with their echoes marked.
    pub fn push(&mut self, frame: Option<Frame>) -> Vec<Frame> {
        let held_back = match frame {
            None => 0,
            Some(frame) => {
                if self.recent.len() == WINDOW {
                    self.recent.pop_front();
                }
                self.recent.push_back(frame);
                self.waiting += 1;
                if self.recent.len() < WINDOW { self.waiting } else { WINDOW / 2 }
            }
        };
        let ready = self.recent.len() - self.waiting..self.recent.len() - held_back;
        self.waiting = held_back;
        ready.map(|index| self.judged(&self.recent[index])).collect()
    }

    fn judged(&self, frame: &Frame) -> Frame {
        let judge = |(index, beam): (usize, &Beam)| {
            let all = self.recent.iter().map(|frame| &frame.beams[index]);
            let neighbours: Vec<&Beam> = all.filter(|other| other.stretch == beam.stretch).collect();
            let sigmas: Vec<f32> = (0..beam.gates.len())
                .map(|gate| vectorised!(simd => departure(simd, beam, &neighbours, gate)))
                .collect();
            let mut beam = beam.clone();
            let mut first = 0;
            for run in sigmas.chunk_by(|a, b| a.min(*b) > FRINGE * self.threshold_sigma) {
                if run.iter().any(|&sigma| sigma > self.threshold_sigma) {
                    let gates = first..first + run.len();
                    let span = beam.span(first).start..beam.span(gates.end - 1).end;
                    beam.echo[gates].fill(true);
                    beam.weights[span].fill(0.0);
                }
                first += run.len();
            }
            beam
        };
        Frame { beams: frame.beams.par_iter().enumerate().map(judge).collect(), ..*frame }
    }
}

/// The median of nine in each lane, by a network of 19 exchanges.
#[inline(always)]
fn median<S: Simd>(_: S, mut values: [S::f32s; WINDOW]) -> S::f32s {
    macro_rules! exchange {
        ($($a:literal $b:literal),+) => { $((values[$a], values[$b]) = (values[$a].min(values[$b]), values[$a].max(values[$b]));)+ };
    }
    exchange!(1 2, 4 5, 7 8, 0 1, 3 4, 6 7, 1 2, 4 5, 7 8, 0 3, 5 8, 4 7, 3 6, 1 4, 2 5, 4 7, 2 4, 4 6, 2 4);
    values[4]
}

/// By how many of its own deviations a gate's chi^2 about the scaled median exceeds what noise gives.
#[inline(always)]
fn departure<S: Simd>(simd: S, beam: &Beam, neighbours: &[&Beam], gate: usize) -> f32 {
    const FAR: f32 = 1e15;
    let (zero, one) = (splat(simd, 0.0), splat(simd, 1.0));
    let [mut count, mut own_squared, mut cross, mut typical_squared, mut scatter] = [zero; 5];
    for at in beam.span(gate).step_by(lanes(simd)) {
        // Missing values go in turn far above and far below, which leaves the median where it is.
        let (mut window, mut filler, mut present) = ([zero; WINDOW], splat(simd, FAR), zero);
        let mut fillers = [zero; WINDOW];
        for (step, (value, missing)) in window.iter_mut().zip(&mut fillers).enumerate() {
            let (weight, measured) = match neighbours.get(step) {
                Some(other) => (load(simd, &other.weights, at), load(simd, &other.values, at)),
                None => (zero, zero),
            };
            let known = weight.simd_gt(0.0);
            (*value, *missing) = (known.select(measured, filler), known.select(zero, filler));
            filler = known.select(filler, -filler);
            present += known.select(one, zero);
        }
        let weight = present.simd_ge(3.0).select(load(simd, &beam.weights, at), zero);
        let used = weight.simd_gt(0.0);
        let typical = used.select(median(simd, window), zero);
        for (value, missing) in window.iter_mut().zip(fillers) {
            *value = missing.simd_eq(0.0).select((*value - typical).abs(), missing);
        }
        let (spread, change) = (used.select(median(simd, window), zero), load(simd, &beam.values, at) - typical);
        count += used.select(one, zero);
        own_squared = (weight * change).mul_add(change, own_squared);
        cross = (weight * change).mul_add(typical, cross);
        typical_squared = (weight * typical).mul_add(typical, typical_squared);
        scatter = (weight * spread).mul_add(spread, scatter);
    }
    let (count, cross, typical_squared) = (count.reduce_sum(), cross.reduce_sum(), typical_squared.reduce_sum());
    if count == 0.0 {
        return 0.0;
    }
    let gain = (cross / typical_squared.max(f32::MIN_POSITIVE)).clamp(1.0 / FLASH - 1.0, FLASH - 1.0);
    let chi2 = own_squared.reduce_sum() - gain * (2.0 * cross - gain * typical_squared);
    // Where the data scatter more than their variances say, the scatter is the measure. 2.2 is (sd / MAD)^2.
    let level = (2.2 * scatter.reduce_sum() / count).max(1.0);
    // Wilson and Hilferty's cube root makes chi^2 nearly normal however few the values.
    let variance = 2.0 / (9.0 * count);
    ((chi2 / (count * level)).cbrt() - (1.0 - variance)) / variance.sqrt()
}
