//! Lag profiles cut into time steps, in the layout of the kernels.

use std::cell::LazyCell;
use std::sync::Arc;

use ndarray::{Array, Array4, Dimension, s};
use rayon::prelude::*;

use super::background::{self, Climate, Table};
use super::data::{LagProfiles, Operation};
use super::geometry::{Sightline, Site};
use super::kernel::Problem;
use super::plasma::{DENSITY_UNIT_M3, Gate, bragg_rad_m};
use super::settings::Settings;
use crate::solve::interpolate::median;

/// A beam that turns further than this sees other plasma.
const SAME_POINTING_DEG: f64 = 1.0;

/// One beam at one time.
#[derive(Clone)]
pub(super) struct Beam {
    pub gates: Arc<[Gate]>,
    pub operation: Operation,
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
    pub(super) fn transmitter(&self, settings: &Settings) -> Option<Site> {
        self.transmitter_position.or(settings.site[..].try_into().ok())
    }
}

/// The usual length of a step among these times; a second if they do not tell.
pub(super) fn typical_step_s(times_s: &[f64]) -> f64 {
    let step_s = median(times_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step > 0.0));
    if step_s.is_nan() { 1.0 } else { step_s }
}

/// The built-in background is made anew this often.
const CLIMATE_STEP_S: f64 = 300.0;

/// What a beam looked like at the start of its stretch, and its latest gates.
struct Anchor {
    first_gates: Arc<[Gate]>,
    gates: Arc<[Gate]>,
    /// The bits of all that `gates` were made from.
    sources: Vec<u64>,
    pointing_deg: [f64; 2],
    stretch: usize,
}

/// Cuts successive pieces of a run into frames.
pub(super) struct Framer<'a> {
    table: Option<&'a Table>,
    settings: &'a Settings,
    stride: usize,
    latest_utc_s: f64,
    anchors: Vec<Option<Anchor>>,
}

impl<'a> Framer<'a> {
    pub fn new(table: Option<&'a Table>, stride: usize, settings: &'a Settings) -> Self {
        Self { table, settings, stride, latest_utc_s: f64::NAN, anchors: Vec::new() }
    }

    pub fn frame(&mut self, piece: &LagProfiles, step: usize, duration_s: f64) -> Frame {
        let time_utc_s = piece.time_utc_s[step];
        let elapsed_s = time_utc_s - std::mem::replace(&mut self.latest_utc_s, time_utc_s);
        let continuous = elapsed_s > 0.0 && elapsed_s <= duration_s + self.settings.restart_gap_s;
        let mut anchors = std::mem::take(&mut self.anchors);
        anchors.resize_with(piece.acf_re.dim().1, || None);
        let beam = |(beam, held): (usize, &mut Option<Anchor>)| {
            let pointing_deg = [&piece.azimuth_deg, &piece.elevation_deg].map(|angles| at(angles, [step, beam]));
            let sources = self.sources(piece, step, beam, pointing_deg);
            // Equal gates are shared, so that the smoother holds them once.
            let gates = match held.as_ref().filter(|anchor| anchor.sources == sources) {
                Some(anchor) => anchor.gates.clone(),
                None => self.gates(piece, step, beam, pointing_deg),
            };
            let goes_on = |anchor: &Anchor| {
                let has_moved = !Arc::ptr_eq(&anchor.gates, &gates) && moved(&anchor.first_gates, &gates);
                continuous && !turned(anchor.pointing_deg, pointing_deg) && !has_moved
            };
            let anchor = held.insert(match held.as_ref().map(|anchor| (goes_on(anchor), anchor)) {
                Some((true, anchor)) => Anchor { first_gates: anchor.first_gates.clone(), gates, sources, ..*anchor },
                old => Anchor {
                    first_gates: gates.clone(),
                    gates,
                    sources,
                    pointing_deg,
                    stretch: old.map_or(0, |old| old.1.stretch + 1),
                },
            });
            let (values, weights) = self.pack(piece, step, beam, &anchor.gates);
            let [power_w, system_k] =
                [&piece.transmitter_power_w, &piece.system_temperature_k].map(|values| at(values, [step, beam]));
            Beam {
                gates: anchor.gates.clone(),
                operation: Operation {
                    azimuth_deg: pointing_deg[0],
                    elevation_deg: pointing_deg[1],
                    transmitter_power_w: power_w,
                    system_temperature_k: system_k,
                },
                stretch: anchor.stretch,
                values,
                weights,
                echo: vec![false; anchor.gates.len()],
            }
        };
        let beams = anchors.par_iter_mut().enumerate().with_min_len(4).map(beam).collect();
        self.anchors = anchors;
        Frame { time_utc_s, duration_s, beams }
    }

    /// The time that a step's background is taken at; zero where it has none.
    fn background_utc_s(&self, piece: &LagProfiles, step: usize) -> f64 {
        match self.table {
            Some(table) if table.varies_in_time() => piece.time_utc_s[step],
            None if piece.transmitter(self.settings).is_some() => {
                (piece.time_utc_s[step] / CLIMATE_STEP_S).round() * CLIMATE_STEP_S
            }
            _ => 0.0,
        }
    }

    fn sources(&self, piece: &LagProfiles, step: usize, beam: usize, pointing_deg: [f64; 2]) -> Vec<u64> {
        let mut sources = vec![self.background_utc_s(piece, step).to_bits()];
        sources.extend(piece.transmitter(self.settings).map(|_| pointing_deg.map(f64::to_bits)).into_iter().flatten());
        let arrays =
            piece.models().into_iter().chain([&piece.altitude_km, &piece.range_km, &piece.scattering_angle_deg]);
        for array in arrays.filter(|array| !array.is_empty()) {
            let (steps, beams, _) = array.dim();
            sources.extend(
                array.slice(s![step.min(steps - 1), beam.min(beams - 1), ..]).iter().map(|value| value.to_bits()),
            );
        }
        sources
    }

    /// The background is the table's, else the input's own, else the built-in one.
    fn gates(&self, piece: &LagProfiles, step: usize, beam: usize, pointing_deg: [f64; 2]) -> Arc<[Gate]> {
        let (transmitter, utc_s) = (piece.transmitter(self.settings), self.background_utc_s(piece, step));
        let receiver = piece.receiver_positions.get(beam).or(piece.receiver_positions.first());
        let line = transmitter.and_then(|site| Sightline::new(site, *receiver.unwrap_or(&site), pointing_deg));
        let climate = LazyCell::new(|| Climate::new(utc_s, self.settings.solar_flux_sfu));
        let gate = |gate: usize| {
            let index = [step, beam, gate];
            let altitude_km = at(&piece.altitude_km, index);
            let place = line
                .as_ref()
                .filter(|_| !altitude_km.is_nan())
                .and_then(|line| line.place(at(&piece.range_km, index), altitude_km));
            let angle_deg = Some(at(&piece.scattering_angle_deg, index)).filter(|angle| !angle.is_nan());
            let angle_deg = angle_deg.or(place.map(|place| place.scattering_angle_deg)).unwrap_or(180.0);
            let placed_km = if altitude_km.is_nan() { 0.0 } else { altitude_km };
            let mut model = self
                .table
                .map_or_else(|| piece.models().map(|model| at(model, index)), |table| table.at(utc_s, placed_km));
            // A composition that is given is whole.
            if model[4].is_nan() && !model[3].is_nan() {
                model[4] = 0.0;
            }
            if model.iter().any(|value| value.is_nan()) {
                let place_deg = place
                    .map(|place| (place.latitude_deg, place.longitude_deg))
                    .or(transmitter.map(|site| (site[0], site[1])));
                let built_in = place_deg
                    .map_or_else(|| background::built_in(placed_km), |place_deg| climate.at(place_deg, placed_km));
                model = std::array::from_fn(|k| if model[k].is_nan() { built_in[k] } else { model[k] });
            }
            let [ne_m3, ti_k, te_k, o_fraction, h_fraction, collision_hz] = model;
            let h_fraction = h_fraction.clamp(0.0, 1.0);
            Gate {
                altitude_km,
                bragg_rad_m: bragg_rad_m(piece.radar_frequency_hz, angle_deg),
                model: [
                    ne_m3.max(1e9) / DENSITY_UNIT_M3,
                    ti_k,
                    te_k / ti_k,
                    0.0,
                    o_fraction.clamp(0.0, 1.0 - h_fraction),
                ],
                h_fraction,
                collision_hz,
                place,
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
            let plane = array.slice(s![step.min(steps - 1), beam.min(beams - 1), .., ..]);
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
                    // Beyond these there is no plasma and no radar. Within them no sum overflows, so a shader, which
                    // need not have infinities, never meets one.
                    let usable = acf.abs() < 1e20 && *variance > 1e6 && variance.is_finite();
                    (*value, *weight) = if usable {
                        (acf / UNIT, UNIT * UNIT / variance.max((1e-12 * acf).powi(2)))
                    } else {
                        (0.0, 0.0)
                    };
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
