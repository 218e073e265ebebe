//! The profiles that `joint` can represent: for each parameter, a few smooth functions of height.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::isr::estimate::chain;
use crate::isr::plasma::{Gate, OXYGEN, RATIO, State, TI};
use crate::isr::settings::Settings;
use crate::solve::dense::Matrix;

/// Knots are added until they explain all but this share of the prior variance at every gate. That of Ne is the
/// widest. The cost of a step grows as the cube of their count.
const UNEXPLAINED: [f64; 5] = [3e-4, 1.2e-3, 1.2e-3, 1.2e-3, 3e-4];

/// Ne, Ti and Te/Ti, the first of a state, are held as logarithms: no step can then take the plasma to a cold, thin
/// state that fits weak data as well as any.
pub(super) const LOGARITHMS: usize = 3;

pub(super) fn to_logarithms(state: &State) -> State {
    std::array::from_fn(|k| if k < LOGARITHMS { state[k].ln() } else { state[k] })
}

pub(super) fn from_logarithms(state: &State) -> State {
    std::array::from_fn(|k| if k < LOGARITHMS { state[k].exp() } else { state[k] })
}

/// The state of gate `g`, in logarithms, is `reference[g][k] + (functions[k] c_k)[g]`. Independent coefficients `c` of equal variance
/// give the Matern 3/2 correlation, so the first prior and the process noise are both diagonal in them.
pub(super) struct Basis {
    reference: Vec<State>,
    /// By parameter: gates by knots.
    functions: [Mat<f64>; 5],
    /// By gate: its variance for coefficients of variance one.
    pub unit_variances: Vec<State>,
    /// Where each parameter's coefficients lie.
    pub ranges: [Range<usize>; 5],
}

/// The columns of a pivoted Cholesky factor of `covariance`, each pivot a knot.
fn knot_functions(count: usize, least: f64, covariance: impl Fn(usize, usize) -> f64) -> Mat<f64> {
    let mut unexplained: Vec<f64> = (0..count).map(|gate| covariance(gate, gate)).collect();
    let mut columns: Vec<Vec<f64>> = Vec::new();
    while let Some(knot) =
        (0..count).max_by(|&a, &b| unexplained[a].total_cmp(&unexplained[b])).filter(|&knot| unexplained[knot] > least)
    {
        let mut column: Vec<f64> = (0..count).map(|gate| covariance(gate, knot)).collect();
        for earlier in &columns {
            column.iter_mut().zip(earlier).for_each(|(value, other)| *value -= other * earlier[knot]);
        }
        let scale = unexplained[knot].sqrt();
        for (value, rest) in column.iter_mut().zip(&mut unexplained) {
            *value /= scale;
            *rest -= *value * *value;
        }
        columns.push(column);
    }
    Mat::from_fn(count, columns.len(), |gate, knot| columns[knot][gate])
}

impl Basis {
    pub fn new(gates: &[Gate], settings: &Settings) -> Self {
        // Height is measured in the scale heights of eq. 33.
        let mut depth = vec![0.0; gates.len()];
        for pair in chain(gates).windows(2) {
            let (low, high) = (&gates[pair[0]], &gates[pair[1]]);
            let mean_inverse = 0.5 / low.scale_height_km(settings.ion_masses_amu)
                + 0.5 / high.scale_height_km(settings.ion_masses_amu);
            depth[pair[1]] = depth[pair[0]] + (high.altitude_km - low.altitude_km) * mean_inverse;
        }
        let functions: [Mat<f64>; 5] = std::array::from_fn(|k| {
            let [centre_km, width_km] = settings.joint.composition_taper_km;
            let amplitude = |gate: &Gate| match k {
                _ if !settings.is_free(k, gate.altitude_km) => 0.0,
                OXYGEN => (-0.5 * ((gate.altitude_km - centre_km) / width_km).powi(2)).exp(),
                _ => 1.0,
            };
            knot_functions(gates.len(), UNEXPLAINED[k], |a, b| {
                let distance =
                    3_f64.sqrt() * (depth[a] - depth[b]).abs() / settings.joint.length_scale_heights[k].max(1e-9);
                amplitude(&gates[a]) * amplitude(&gates[b]) * (1.0 + distance) * (-distance).exp()
            })
        });
        let start = |k: usize| functions[..k].iter().map(Mat::ncols).sum();
        Self {
            reference: gates.iter().map(|gate| to_logarithms(&gate.model)).collect(),
            unit_variances: (0..gates.len())
                .map(|gate| std::array::from_fn(|k| functions[k].row(gate).squared_norm_l2()))
                .collect(),
            ranges: std::array::from_fn(|k| start(k)..start(k + 1)),
            functions,
        }
    }

    pub fn size(&self) -> usize {
        self.ranges[4].end
    }

    /// One value for each coefficient, from one for each parameter.
    pub fn spread(&self, by_parameter: [f64; 5]) -> Vec<f64> {
        self.ranges.iter().zip(by_parameter).flat_map(|(range, value)| range.clone().map(move |_| value)).collect()
    }

    pub fn states(&self, coefficients: &[f64]) -> Vec<State> {
        self.added(self.reference.clone(), coefficients)
    }

    /// The most that a step in the coefficients changes any logarithm.
    pub fn largest_change(&self, step: &[f64]) -> f64 {
        let changes = self.added(vec![[0.0; 5]; self.reference.len()], step);
        changes.iter().flat_map(|change| &change[..LOGARITHMS]).fold(0.0, |most, change| change.abs().max(most))
    }

    fn added(&self, mut states: Vec<State>, coefficients: &[f64]) -> Vec<State> {
        for (k, (functions, range)) in self.functions.iter().zip(&self.ranges).enumerate() {
            for (knot, coefficient) in coefficients[range.clone()].iter().enumerate() {
                states
                    .iter_mut()
                    .zip(functions.col_as_slice(knot))
                    .for_each(|(state, value)| state[k] += coefficient * value);
            }
        }
        states
    }

    /// Adds the gates' gradients to that by the coefficients.
    pub fn add_gradient(&self, by_gate: &[State], gradient: &mut [f64]) {
        for (k, (functions, range)) in self.functions.iter().zip(&self.ranges).enumerate() {
            for (knot, sum) in gradient[range.clone()].iter_mut().enumerate() {
                *sum +=
                    by_gate.iter().zip(functions.col_as_slice(knot)).map(|(gate, value)| gate[k] * value).sum::<f64>();
            }
        }
    }

    /// Adds the gates' normal matrices to the lower triangle of a precision.
    pub fn add_curvature(&self, by_gate: &[Matrix<5>], precision: &mut Mat<f64>) {
        for (a, (rows, left)) in self.ranges.iter().zip(&self.functions).enumerate() {
            let mut scaled = Mat::zeros(by_gate.len(), rows.end);
            for (b, (columns, right)) in self.ranges.iter().zip(&self.functions).enumerate().take(a + 1) {
                let weights: Vec<f64> = by_gate.iter().map(|normal| normal[a][b]).collect();
                for (knot, column) in columns.clone().enumerate() {
                    let products = weights.iter().zip(right.col_as_slice(knot));
                    scaled
                        .col_as_slice_mut(column)
                        .iter_mut()
                        .zip(products)
                        .for_each(|(entry, (weight, value))| *entry = weight * value);
                }
            }
            let target = precision.as_mut().submatrix_mut(rows.start, 0, rows.len(), rows.end);
            faer::linalg::matmul::matmul(
                target,
                faer::Accum::Add,
                left.transpose(),
                scaled.as_ref(),
                1.0,
                faer::Par::Seq,
            );
        }
    }

    /// Each gate's variances, and its covariance of Ti and Te/Ti.
    pub fn gate_covariances(&self, covariance: MatRef<f64>) -> Vec<Matrix<5>> {
        let mut blocks = vec![[[0.0; 5]; 5]; self.reference.len()];
        for (a, b) in (0..5).map(|k| (k, k)).chain([(TI, RATIO)]) {
            let (rows, columns) = (&self.ranges[a], &self.ranges[b]);
            let half =
                self.functions[a].as_ref() * covariance.submatrix(rows.start, columns.start, rows.len(), columns.len());
            for knot in 0..columns.len() {
                let products = half.col_as_slice(knot).iter().zip(self.functions[b].col_as_slice(knot));
                blocks.iter_mut().zip(products).for_each(|(block, (left, right))| block[a][b] += left * right);
            }
        }
        blocks
    }
}
