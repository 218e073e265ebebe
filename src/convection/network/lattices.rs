//! The prior of the network model's two lattices: an autoregression with a centre weight of 4.25, far from any edge,
//! under an envelope.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use sprs::CsMat;

use super::recipe::Envelope;
use crate::convection::kriging::Level;

pub(super) const COARSE_CELLS: usize = 25 * 25;
const FINE_SIDE: usize = 61;

pub(super) fn levels() -> [Level; 2] {
    [Level::new([-60.0; 2], 5.0, [25; 2]), Level::new([-60.0; 2], 2.0, [FINE_SIDE; 2])]
}

/// The covariance of nodes, by their distance in y and x.
static CORRELATION: LazyLock<Vec<f32>> = LazyLock::new(|| {
    const PERIOD: usize = 128;
    let wave = |k: usize| (TAU * (k % PERIOD) as f64 / PERIOD as f64).cos();
    let by_x =
        |at: usize| (0..PERIOD).map(|k| wave(k * (at / PERIOD)) / (4.25 - 2.0 * (wave(k) + wave(at))).powi(2)).sum();
    let rows: Vec<f64> = (0..FINE_SIDE * PERIOD).map(by_x).collect();
    let both =
        |at: usize| (0..PERIOD).map(|k| wave(k * (at / FINE_SIDE)) * rows[at % FINE_SIDE * PERIOD + k]).sum::<f64>();
    (0..FINE_SIDE * FINE_SIDE).map(|at| (both(at) / (PERIOD * PERIOD) as f64) as f32).collect()
});

#[derive(Clone, Copy)]
struct Node {
    x: u8,
    y: u8,
    /// The spacing times the envelope.
    amplitude: f32,
}

/// By cell, through both levels.
pub(super) struct Lattices(Vec<Node>, &'static [f32]);

impl Lattices {
    pub fn new(envelope: Envelope) -> Self {
        let node = |level: Level, cell: usize| Node {
            x: (cell % level.counts[0]) as u8,
            y: (cell / level.counts[0]) as u8,
            amplitude: (level.spacing * envelope.at(level.position(cell))) as f32,
        };
        Self(
            levels().into_iter().flat_map(|level| (0..level.size()).map(move |cell| node(level, cell))).collect(),
            &CORRELATION,
        )
    }

    pub fn cells(&self) -> usize {
        self.0.len()
    }

    /// Of two cells of one level.
    #[inline]
    pub fn covariance(&self, first: usize, second: usize) -> f32 {
        let (a, b) = (self.0[first], self.0[second]);
        a.amplitude * b.amplitude * self.1[usize::from(a.y.abs_diff(b.y)) * FINE_SIDE + usize::from(a.x.abs_diff(b.x))]
    }

    /// The covariance of every fine cell with a weighted sum of them; zero for the coarse cells.
    pub fn spread_fine(&self, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.cells()];
        for (cell, &weight) in weights.iter().enumerate().skip(COARSE_CELLS).filter(|(_, weight)| **weight != 0.0) {
            (COARSE_CELLS..self.cells())
                .for_each(|other| sums[other] += weight * f64::from(self.covariance(cell, other)));
        }
        sums
    }

    /// The variance that the fine level gives each row of a design.
    pub fn fine_variances(&self, design: &CsMat<f64>) -> Vec<f64> {
        let of_row = |row: sprs::CsVecView<f64>| {
            let fine = || row.iter().filter(|entry| entry.0 >= COARSE_CELLS);
            fine()
                .map(|(a, first)| {
                    first * fine().map(|(b, second)| second * f64::from(self.covariance(a, b))).sum::<f64>()
                })
                .sum()
        };
        design.outer_iterator().map(of_row).collect()
    }
}
