//! Lag profiles checked and cut into time steps, in the layout of the kernels.

use std::sync::Arc;

use ndarray::{Array, Array3, Array4, Dimension};

use super::background::{self, Table};
use super::data::LagProfiles;
use super::grid::LagWeights;
use super::kernel::Problem;
use super::plasma::{DENSITY_UNIT_M3, Gate, bragg_rad_m};
use crate::error::{Result, ensure};
use crate::formats::limits;
use crate::solve::interpolate::median;

/// A beam that turns further than this sees other plasma.
const SAME_POINTING_DEG: f64 = 1.0;

/// One beam at one time.
#[derive(Clone)]
pub(super) struct Beam {
    pub gates: Arc<[Gate]>,
    /// Azimuth and elevation.
    pub pointing_deg: [f64; 2],
    /// Counts the gaps and changes of geometry so far. Steps of different stretches have nothing to do with each other.
    pub stretch: usize,
    /// Gate after gate, as [`Problem`] has them.
    pub values: Vec<f32>,
    /// Zero for what was not measured.
    pub weights: Vec<f32>,
    pub echo: Vec<bool>,
}

impl Beam {
    /// Where a gate lies in `values` and `weights`.
    pub fn span(&self, gate: usize) -> std::ops::Range<usize> {
        let length = self.values.len() / self.gates.len();
        gate * length..(gate + 1) * length
    }

    pub fn problem(&self, gate: usize) -> Problem<'_> {
        Problem {
            gate: &self.gates[gate],
            values: &self.values[self.span(gate)],
            weights: &self.weights[self.span(gate)],
        }
    }

    /// How many values a gate has.
    pub fn points(&self, gate: usize) -> usize {
        self.weights[self.span(gate)].iter().filter(|weight| **weight > 0.0).count()
    }
}

#[derive(Clone)]
pub(super) struct Frame {
    pub time_utc_s: f64,
    pub duration_s: f64,
    pub beams: Vec<Beam>,
}

/// An array's value at an index of the full shape; NaN if it is empty.
fn at<const N: usize, D: Dimension>(array: &Array<f64, D>, index: [usize; N]) -> f64 {
    let offset = array
        .shape()
        .iter()
        .zip(index)
        .fold(0, |offset, (&length, i)| offset * length + i.min(length.saturating_sub(1)));
    match array.as_slice() {
        Some(values) => values.get(offset).copied(),
        None => array.iter().nth(offset).copied(),
    }
    .unwrap_or(f64::NAN)
}

impl LagProfiles {
    fn models(&self) -> [&Array3<f64>; 6] {
        [
            &self.model_ne_m3,
            &self.model_ti_k,
            &self.model_te_k,
            &self.model_o_fraction,
            &self.model_h_fraction,
            &self.model_collision_frequency_hz,
        ]
    }

    pub(super) fn check(&self) -> Result<()> {
        let shape = self.acf_re.shape();
        ensure!(!self.acf_re.is_empty(), "there are no lag profiles");
        ensure!(
            (1e7..=1e10).contains(&self.radar_frequency_hz),
            "a radar frequency of {} is not in Hz",
            self.radar_frequency_hz
        );
        ensure!(
            shape[2] <= limits::RADAR_GATES && shape[3] <= limits::RADAR_LAGS,
            "{} gates of {} lags are past the limit of {} and {}",
            shape[2],
            shape[3],
            limits::RADAR_GATES,
            limits::RADAR_LAGS
        );
        ensure!(self.acf_im.shape() == shape, "`acf_re` and `acf_im` differ in shape");
        ensure!(
            self.time_utc_s.len() == shape[0] && self.lag_s.len() == shape[3],
            "the times or the lags do not match `acf_re`"
        );
        ensure!(self.time_utc_s.iter().all(|time| time.abs() < 1e11), "a time is missing or out of range");
        let required =
            [("var_re", self.var_re.shape()), ("var_im", self.var_im.shape()), ("altitude", self.altitude_km.shape())];
        let optional = [
            ("scattering_angle", self.scattering_angle_deg.shape()),
            ("azimuth", self.azimuth_deg.shape()),
            ("elevation", self.elevation_deg.shape()),
        ];
        let optional =
            optional.into_iter().chain(background::NAMES.into_iter().zip(self.models().map(|model| model.shape())));
        for (name, given) in required.into_iter().chain(optional.filter(|(_, given)| !given.contains(&0))) {
            ensure!(
                given.iter().zip(shape).all(|(given, full)| *given == 1 || given == full),
                "`{name}` has the shape {given:?} beside {shape:?}"
            );
        }
        let stray = |values: &Array3<f64>, low: f64, high: f64| {
            values.iter().copied().find(|value| *value < low || *value > high)
        };
        for (name, stray, unit) in [
            ("an altitude", stray(&self.altitude_km, 0.0, 10_000.0), "km"),
            ("a scattering angle", stray(&self.scattering_angle_deg, 5.0, 180.01), "degrees, 5 to 180"),
        ] {
            ensure!(stray.is_none(), "{name} of {} is not in {unit}", stray.unwrap_or_default());
        }
        for (quantity, model) in self.models().into_iter().enumerate() {
            model.iter().try_for_each(|&value| background::check(quantity, value))?;
        }
        ensure!(
            self.lag_s.iter().chain(&self.weight_lag_s).all(|lag| lag.abs() < 1.0),
            "a lag is missing or not in seconds"
        );
        if !self.lag_weights.is_empty() {
            ensure!(
                self.lag_weights.dim() == (shape[3], self.weight_lag_s.len()),
                "`lag_weights` does not match the lags"
            );
            ensure!(self.weight_lag_s.is_sorted_by(|a, b| a < b), "`weight_lag` does not ascend");
            ensure!(self.lag_weights.iter().all(|weight| weight.is_finite()), "a lag weight is missing");
        }
        Ok(())
    }

    pub(super) fn weights(&self) -> LagWeights {
        if self.lag_weights.is_empty() {
            return LagWeights::points(&self.lag_s);
        }
        LagWeights {
            lags_s: self.weight_lag_s.clone(),
            weights: self.lag_weights.outer_iter().map(|row| row.to_vec()).collect(),
            filtered: true,
        }
    }
}

/// The usual length of a step among these times; a second if they do not tell.
pub(super) fn typical_step_s(times_s: &[f64]) -> f64 {
    let step_s = median(times_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step > 0.0));
    if step_s.is_nan() { 1.0 } else { step_s }
}

/// What a beam looked like at the start of its stretch, and its latest gates.
struct Anchor {
    first_gates: Arc<[Gate]>,
    gates: Arc<[Gate]>,
    pointing_deg: [f64; 2],
    stretch: usize,
}

/// Cuts successive pieces of a run into frames.
pub(super) struct Framer<'a> {
    table: Option<&'a Table>,
    stride: usize,
    restart_gap_s: f64,
    latest_utc_s: f64,
    anchors: Vec<Anchor>,
}

impl<'a> Framer<'a> {
    pub fn new(table: Option<&'a Table>, stride: usize, restart_gap_s: f64) -> Self {
        Self { table, stride, restart_gap_s, latest_utc_s: f64::NAN, anchors: Vec::new() }
    }

    pub fn frame(&mut self, piece: &LagProfiles, step: usize, duration_s: f64) -> Frame {
        let time_utc_s = piece.time_utc_s[step];
        let elapsed_s = time_utc_s - std::mem::replace(&mut self.latest_utc_s, time_utc_s);
        let continuous = elapsed_s > 0.0 && elapsed_s <= duration_s + self.restart_gap_s;
        let mut by_time = piece.models().into_iter().chain([&piece.altitude_km, &piece.scattering_angle_deg]);
        let varies = by_time.any(|array| array.dim().0 > 1) || self.table.is_some_and(Table::varies_in_time);
        let beam = |beam: usize| {
            let pointing_deg = [&piece.azimuth_deg, &piece.elevation_deg].map(|angles| at(angles, [step, beam]));
            let gates =
                if step == 0 || varies { self.gates(piece, step, beam) } else { self.anchors[beam].gates.clone() };
            let anchored = |stretch| Anchor { first_gates: gates.clone(), gates: gates.clone(), pointing_deg, stretch };
            match self.anchors.get_mut(beam) {
                None => self.anchors.push(anchored(0)),
                Some(anchor)
                    if !continuous
                        || turned(anchor.pointing_deg, pointing_deg)
                        || moved(&anchor.first_gates, &gates) =>
                {
                    *anchor = anchored(anchor.stretch + 1);
                }
                // Equal gates are shared, so that the smoother holds them once.
                Some(anchor) if anchor.gates != gates => anchor.gates = gates,
                Some(_) => {}
            }
            let Anchor { gates, stretch, .. } = &self.anchors[beam];
            let (values, weights) = self.pack(piece, step, beam, gates);
            Beam {
                gates: gates.clone(),
                pointing_deg,
                stretch: *stretch,
                values,
                weights,
                echo: vec![false; gates.len()],
            }
        };
        Frame { time_utc_s, duration_s, beams: (0..piece.acf_re.dim().1).map(beam).collect() }
    }

    /// The background is the table's, else the input's own, else the built-in one.
    fn gates(&self, piece: &LagProfiles, step: usize, beam: usize) -> Arc<[Gate]> {
        let gate = |gate: usize| {
            let index = [step, beam, gate];
            let (altitude_km, angle_deg) = (at(&piece.altitude_km, index), at(&piece.scattering_angle_deg, index));
            let placed_km = if altitude_km.is_nan() { 0.0 } else { altitude_km };
            let mut model = self.table.map_or_else(
                || piece.models().map(|model| at(model, index)),
                |table| table.at(piece.time_utc_s[step], placed_km),
            );
            if model.iter().any(|value| value.is_nan()) {
                model
                    .iter_mut()
                    .zip(background::built_in(placed_km))
                    .filter(|(value, _)| value.is_nan())
                    .for_each(|(value, default)| *value = default);
            }
            let [ne_m3, ti_k, te_k, o_fraction, h_fraction, collision_hz] = model;
            let h_fraction = h_fraction.clamp(0.0, 1.0);
            Gate {
                altitude_km,
                bragg_rad_m: bragg_rad_m(piece.radar_frequency_hz, if angle_deg.is_nan() { 180.0 } else { angle_deg }),
                model: [
                    ne_m3.max(1e9) / DENSITY_UNIT_M3,
                    ti_k,
                    te_k / ti_k,
                    0.0,
                    o_fraction.clamp(0.0, 1.0 - h_fraction),
                ],
                h_fraction,
                collision_hz,
            }
        };
        (0..piece.acf_re.dim().2).map(gate).collect()
    }

    fn pack(&self, piece: &LagProfiles, step: usize, beam: usize, gates: &[Gate]) -> (Vec<f32>, Vec<f32>) {
        const UNIT: f32 = DENSITY_UNIT_M3 as f32;
        let (mut values, mut weights) =
            (vec![0.0; 2 * self.stride * gates.len()], vec![0.0; 2 * self.stride * gates.len()]);
        let shape = (gates.len(), piece.lag_s.len());
        let of_beam = |array: &'_ Array4<f32>| -> Vec<f32> {
            let (steps, beams, ..) = array.dim();
            let plane = array.slice(ndarray::s![step.min(steps - 1), beam.min(beams - 1), .., ..]);
            plane.broadcast(shape).map_or_else(Vec::new, |full| {
                full.as_slice().map_or_else(|| full.iter().copied().collect(), <[f32]>::to_vec)
            })
        };
        for (part, (acf, variances)) in
            [(&piece.acf_re, &piece.var_re), (&piece.acf_im, &piece.var_im)].into_iter().enumerate()
        {
            let (acf, variances) = (of_beam(acf), of_beam(variances));
            let rows = acf.chunks(shape.1).zip(variances.chunks(shape.1)).enumerate();
            for (gate, (acf, variances)) in rows.filter(|(gate, _)| !gates[*gate].altitude_km.is_nan()) {
                let start = (2 * gate + part) * self.stride;
                for (((value, weight), acf), variance) in
                    values[start..].iter_mut().zip(&mut weights[start..]).zip(acf).zip(variances)
                {
                    // Beyond these there is no plasma and no radar, and the sums would overflow.
                    let usable = acf.abs() < 1e20 && *variance > 1e6 && variance.is_finite();
                    (*value, *weight) = if usable { (acf / UNIT, UNIT * UNIT / variance) } else { (0.0, 0.0) };
                }
            }
        }
        (values, weights)
    }
}

fn turned([azimuth, elevation]: [f64; 2], [new_azimuth, new_elevation]: [f64; 2]) -> bool {
    let across_deg = crate::earth::ellipsoid::wrap_deg(new_azimuth - azimuth)
        * if elevation.is_nan() { 1.0 } else { elevation.to_radians().cos() };
    across_deg.abs() > SAME_POINTING_DEG || (new_elevation - elevation).abs() > SAME_POINTING_DEG
}

/// Whether a gate has come, gone, or wandered over half way to its nearer neighbour.
fn moved(old: &[Gate], new: &[Gate]) -> bool {
    let gate_moved = |gate: usize| {
        let from = |other: &Gate| (other.altitude_km - old[gate].altitude_km).abs();
        let neighbours = [gate.wrapping_sub(1), gate + 1].into_iter().filter_map(|other| old.get(other));
        let spacing_km = neighbours.map(from).fold(f64::NAN, f64::min);
        old[gate].altitude_km.is_nan() != new[gate].altitude_km.is_nan()
            || from(&new[gate]) > f64::max(0.5 * spacing_km, 0.25)
    };
    old.len() != new.len() || (0..old.len()).any(gate_moved)
}
