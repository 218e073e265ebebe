//! From a spectrum to measured lags: frequency grids and their matrices.
//!
//! No one grid suits both a 100 Hz line at 95 km and a 30 kHz line in the topside, so each evaluation picks one from a
//! ladder. A grid is uniform across the ion line and then widens exponentially. Where it is too coarse for a lag, that
//! lag's weight is tapered away, since a smooth tail adds nothing to a long lag.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use errorfunctions::RealErrorFunctions;
use num_complex::Complex64;
use xxhash_rust::xxh3::xxh3_64;

use super::spectrum::{Exact, spectrum};
use crate::compute::simd;
use crate::isr::plasma::Scales;

/// Nodes on each side of zero.
pub(super) const SIZES: [usize; 5] = [32, 48, 64, 96, MAX_NODES];
pub(in crate::isr) const MAX_NODES: usize = 128;

/// The spacing of level `l` is `2^(l / 3)` Hz.
pub(super) const LEVELS: usize = 54;
pub(in crate::isr) const GRIDS: usize = LEVELS * SIZES.len();

/// Nodes over which the spacing grows by a factor e in the tail.
const WIDENING_NODES: f64 = 4.0;

pub(super) fn tail_nodes(size: usize) -> usize {
    if size == SIZES[0] { 12 } else { 16 }
}

/// Measurement `l` is `sum_u weights[l][u] R(lags_s[u])`.
pub(in crate::isr) struct LagWeights {
    pub lags_s: Vec<f64>,
    pub weights: Vec<Vec<f64>>,
    /// Whether the weights sample a receiver's response, and so set the band that lag 0 sees; or are single points.
    pub filtered: bool,
}

impl LagWeights {
    pub fn points(lags_s: &[f64]) -> Self {
        let row = |lag: usize| (0..lags_s.len()).map(|other| f64::from(u8::from(other == lag))).collect();
        Self { lags_s: lags_s.to_vec(), weights: (0..lags_s.len()).map(row).collect(), filtered: false }
    }

    /// What a measurement gives for a spectrum of one at all frequencies: its weight per unit lag at zero.
    fn flat_response_hz(&self, row: &[f64]) -> f64 {
        let pair = self.lags_s.windows(2).position(|pair| pair[0] <= 0.0 && pair[1] > 0.0);
        pair.map_or(0.0, |k| {
            let step_s = self.lags_s[k + 1] - self.lags_s[k];
            (row[k] - (row[k + 1] - row[k]) * self.lags_s[k] / step_s) / step_s
        })
    }
}

/// The positive half of a grid. Real parts of the lags take `S(f) + S(-f)`, imaginary parts `S(f) - S(-f)`.
pub(in crate::isr) struct Grid {
    pub frequencies_rad_s: Vec<f32>,
    /// For the real and then the imaginary parts, node after node, [`Grids::stride`] values each.
    pub matrix: Vec<f32>,
}

/// The ladder for one set of lag weights. A grid is built when it is first wanted.
pub(in crate::isr) struct Grids {
    weights: LagWeights,
    pub(super) longest_lag_s: f64,
    /// A digest of all that the grids depend on.
    pub(super) key: u64,
    /// Each lag's weights that count, by the index of their plasma lag.
    supports: Vec<Vec<(usize, f64)>>,
    /// The count of lags, padded for the CPU kernel.
    pub stride: usize,
    built: Vec<OnceLock<Grid>>,
}

impl Grids {
    pub fn new(weights: LagWeights) -> Self {
        let used = |k: &usize| weights.weights.iter().any(|row| row[*k] != 0.0);
        let longest_lag_s = (0..weights.lags_s.len()).filter(used).map(|k| weights.lags_s[k].abs()).fold(0.0, f64::max);
        let stride = weights.weights.len().next_multiple_of(2 * simd::width());
        let numbers = [&weights.lags_s[..], &weights.weights.concat(), &[weights.filtered.into()]].concat();
        let support = |row: &Vec<f64>| {
            let floor = 1e-8 * row.iter().fold(0.0, |peak, weight| weight.abs().max(peak));
            row.iter().copied().enumerate().filter(|(_, weight)| weight.abs() > floor).collect()
        };
        let (key, supports) = (xxh3_64(bytemuck::cast_slice(&numbers)), weights.weights.iter().map(support).collect());
        Self { weights, key, supports, longest_lag_s, stride, built: (0..GRIDS).map(|_| OnceLock::new()).collect() }
    }

    /// The coarsest grid that gives the lags of a state to about 5e-4 of its power.
    pub fn choose(&self, scales: &Scales<f64>) -> usize {
        let ratio = scales.ratio / (1.0 + scales.debye);
        let ions = || scales.fractions.into_iter().zip(scales.slowness_s);
        let mean_rad_s = 1.0 / ions().map(|(share, slowness)| share * slowness * slowness).sum::<f64>().sqrt();
        let widest_rad_s = 1.0 / ions().filter(|ion| ion.0 > 0.005).map(|ion| ion.1).fold(f64::INFINITY, f64::min);
        // The correlation decays by Landau damping of the ion-acoustic wave, or by diffusion where that is slower.
        let landau = 0.85 * mean_rad_s * (-0.35 * ratio.max(1.0)).exp();
        let diffusion = mean_rad_s * (1.0 + ratio) / (2.0 * scales.collisions);
        let correlation_s = 8.0 / landau.min(diffusion);
        let spacing_hz = 1.0 / (correlation_s + correlation_s.min(1.3 * self.longest_lag_s));
        let line_hz = ((widest_rad_s * ((0.5 * ratio + 1.5).sqrt() + 0.5)).min(6.0 * diffusion)
            + scales.doppler_rad_s.abs())
            / TAU;
        // A line that is too sharp for its width is undersampled rather than cut off.
        let spacing_hz = spacing_hz.max(line_hz / (MAX_NODES - tail_nodes(MAX_NODES)) as f64);
        let level = ((3.0 * spacing_hz.log2()) as usize).min(LEVELS - 1);
        let spacing_hz = (level as f64 / 3.0).exp2();
        // A collisional line has Lorentzian wings out to the collision frequency, beyond the smallest grid's reach.
        let long_wings = 3.0 * scales.collisions / scales.slowness_s[0] > 100.0 * TAU * spacing_hz;
        let fits = |&size: &usize| {
            (size - tail_nodes(size)) as f64 * spacing_hz >= line_hz && !(long_wings && size == SIZES[0])
        };
        level * SIZES.len() + SIZES.iter().position(fits).unwrap_or(SIZES.len() - 1)
    }

    /// A ladder whose every grid is `grid`.
    #[cfg(test)]
    pub fn only(self, grid: impl Fn(usize) -> Grid) -> Self {
        let Grid { frequencies_rad_s, matrix } = grid(self.stride);
        let key = xxh3_64(bytemuck::cast_slice(&[frequencies_rad_s, matrix].concat()));
        Self { built: (0..GRIDS).map(|_| grid(self.stride).into()).collect(), key, ..self }
    }

    pub fn get(&self, index: usize) -> &Grid {
        self.built[index]
            .get_or_init(|| self.build(((index / SIZES.len()) as f64 / 3.0).exp2(), SIZES[index % SIZES.len()]))
    }

    fn build(&self, spacing_hz: f64, size: usize) -> Grid {
        let LagWeights { lags_s, weights, filtered } = &self.weights;
        let stretch = (tail_nodes(size) as f64 / WIDENING_NODES).exp() / (size as f64 / WIDENING_NODES).cosh();
        let mut grid = Grid { frequencies_rad_s: Vec::new(), matrix: vec![0.0; 2 * size * self.stride] };
        let mut flat_hz = vec![0.0; weights.len()];
        for node in 0..size {
            let t = (node as f64 + 0.5) / WIDENING_NODES;
            let (rad_s, width_hz) =
                (TAU * spacing_hz * WIDENING_NODES * (t + stretch * t.sinh()), spacing_hz * (1.0 + stretch * t.cosh()));
            // Plasma lags are nearly always evenly spaced, and then each phasor is the last one turned.
            let (mut last, mut turn) = ((0.0, Complex64::ONE), (0.0, Complex64::ONE));
            let phasor = |&lag_s: &f64| {
                if (rad_s * (lag_s - last.0 - turn.0)).abs() > 1e-9 {
                    turn = (lag_s - last.0, Complex64::cis(rad_s * (lag_s - last.0)));
                }
                last = (last.0 + turn.0, last.1 * turn.1);
                let beyond = (lag_s.abs() * width_hz - 0.5) / 0.14;
                last.1 * if beyond > 4.3 { 0.0 } else { 0.5 * RealErrorFunctions::erfc(beyond) * width_hz }
            };
            let phasors: Vec<Complex64> = lags_s.iter().map(phasor).collect();
            for (lag, support) in self.supports.iter().enumerate() {
                let (mut real, imaginary) = support
                    .iter()
                    .fold((0.0, 0.0), |sum, &(k, w)| (sum.0 + w * phasors[k].re, sum.1 + w * phasors[k].im));
                flat_hz[lag] += real;
                // The last node stands for the rest of the electrons' flat pedestal, out to the receiver's band edge.
                if node + 1 == size && *filtered {
                    real += 0.5 * self.weights.flat_response_hz(&weights[lag]) - flat_hz[lag];
                }
                grid.matrix[node * self.stride + lag] = real as f32;
                grid.matrix[(size + node) * self.stride + lag] = imaginary as f32;
            }
            grid.frequencies_rad_s.push(rad_s as f32);
        }
        grid
    }

    /// The plain f64 model of the lags: the real parts and then the imaginary parts, [`Self::stride`] of each, every
    /// one as [`spectrum`] orders its values.
    pub fn lags(&self, scales: &Scales<f64>) -> Vec<[f64; 6]> {
        let grid = self.get(self.choose(scales));
        let mut lags = vec![[0.0; 6]; 2 * self.stride];
        for (node, &rad_s) in grid.frequencies_rad_s.iter().enumerate() {
            let [up, down] = [rad_s, -rad_s].map(|rad_s| spectrum(Exact, scales, rad_s.into()));
            for (part, sign) in [1.0, -1.0].into_iter().enumerate() {
                let folded: [f64; 6] = std::array::from_fn(|k| up[k] + sign * down[k]);
                let weights = &grid.matrix[(part * grid.frequencies_rad_s.len() + node) * self.stride..][..self.stride];
                for (sums, &weight) in lags[part * self.stride..].iter_mut().zip(weights) {
                    sums.iter_mut().zip(folded).for_each(|(sum, value)| *sum += f64::from(weight) * value);
                }
            }
        }
        lags
    }
}
