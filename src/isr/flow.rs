//! Vector velocities and electric fields from the line-of-sight velocities of several beams, by the linear Bayesian
//! estimate of Heinselman and Nicolls (2008).
//!
//! A cell is a gate that several receivers see or, for a radar with one site, a band of magnetic latitude within which
//! the flow is taken to be the same.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::data::{Flow, Parameters, Status};
use super::geometry::Place;
use super::plasma::Gate;
use super::settings::{Estimator, Settings};
use crate::earth::ellipsoid::{
    Vector, combine, cross, dot, height_km, latitude_longitude_deg, local_axes, norm, position_km, unit,
};
use crate::earth::igrf::Igrf;
use crate::solve::dense::{Factor, Matrix, gram};

/// Directions closer than this, about 2 degrees, measure the same component.
const SAME_DIRECTION: f64 = 0.9994;

/// Transmitter beams closer than this, about 0.3 degrees, light the same plasma.
const SAME_BEAM: f64 = 0.999_986;

/// The height to which the gates of a band are carried along the field.
const BAND_HEIGHT_KM: f64 = 300.0;

/// A velocity is used if at least half of it is from the data. Shares come in hundredths.
const LEAST_DATA_SHARE: f32 = 0.495;

/// The magnetic frame at a point.
#[derive(Clone, Copy)]
struct Frame {
    /// Across the field to the east, across it to the north, and upward along it.
    axes: [Vector; 3],
    /// Along the last axis: negative in the north.
    field_t: f64,
}

impl Frame {
    fn at(position_km: Vector, field: &Igrf) -> Self {
        let (field_t, up) = (field.field_t(position_km), unit(position_km));
        let (along, east) = (unit(field_t).map(|x| x * dot(field_t, up).signum()), unit(cross(field_t, up)));
        Self { axes: [east, cross(along, east), along], field_t: dot(field_t, along) }
    }
}

/// One gate's view of a cell.
struct Look {
    beam: usize,
    gate: usize,
    /// In the magnetic frame.
    direction: Vector,
}

struct Cell {
    position_km: Vector,
    /// In order of beam.
    looks: Vec<Look>,
    prior_sd_m_s: [f64; 3],
}

pub(super) const UNKNOWN: Flow = Flow {
    latitude_deg: f32::NAN,
    longitude_deg: f32::NAN,
    altitude_km: f32::NAN,
    magnetic_m_s: [f32::NAN; 3],
    covariance_m2_s2: [[f32::NAN; 3]; 3],
    geographic_m_s: [f32::NAN; 3],
    geographic_sd_m_s: [f32::NAN; 3],
    electric_field_mv_m: [f32::NAN; 2],
    electric_field_sd_mv_m: [f32::NAN; 2],
    chi2: f32::NAN,
};

fn placed(gates: &[Gate]) -> impl Iterator<Item = (usize, &Place)> {
    gates.iter().enumerate().filter_map(|(index, gate)| Some((index, gate.place.as_ref()?)))
}

fn look(beam: usize, gate: usize, place: &Place, frame: &Frame) -> Look {
    Look { beam, gate, direction: frame.axes.map(|axis| dot(axis, place.away)) }
}

fn are_several<'a>(mut directions: impl Iterator<Item = &'a Vector>) -> bool {
    directions.next().is_some_and(|first| directions.any(|other| dot(*first, *other) < SAME_DIRECTION))
}

/// Each gate of a transmitter beam's first receiver, with the other receivers' gates that lie within it.
fn common_volumes(beams: &[Arc<[Gate]>], transmitter_km: Vector, field: &Igrf, settings: &Settings) -> Vec<Cell> {
    let mut groups: Vec<(Vector, Vec<usize>)> = Vec::new();
    for (beam, gates) in beams.iter().enumerate() {
        let Some((_, place)) = placed(gates).next() else { continue };
        let direction = unit(combine(1.0, place.position_km, -1.0, transmitter_km));
        match groups.iter_mut().find(|group| dot(group.0, direction) > SAME_BEAM) {
            Some(group) => group.1.push(beam),
            None => groups.push((direction, vec![beam])),
        }
    }
    let mut cells = Vec::new();
    for (_, members) in groups.iter().filter(|group| group.1.len() > 1) {
        for (own, centre) in placed(&beams[members[0]]) {
            let apart_km = |place: &Place| (place.range_km - centre.range_km).abs();
            let others = placed(&beams[members[0]]).filter(|other| other.0 != own);
            let reach_km = 0.5 * others.map(|other| apart_km(other.1)).fold(20.0, f64::min);
            let frame = Frame::at(centre.position_km, field);
            let nearest = |&beam: &usize| {
                let (gate, place) = placed(&beams[beam]).min_by(|a, b| apart_km(a.1).total_cmp(&apart_km(b.1)))?;
                (apart_km(place) <= reach_km).then(|| look(beam, gate, place, &frame))
            };
            let looks: Vec<Look> = members.iter().filter_map(nearest).collect();
            if are_several(looks.iter().map(|look| &look.direction)) {
                cells.push(Cell { position_km: centre.position_km, looks, prior_sd_m_s: settings.flow.prior_sd_m_s });
            }
        }
    }
    cells
}

/// The F region's gates, sorted by how far to the magnetic north of the radar their field lines pass.
fn bands(beams: &[Arc<[Gate]>], transmitter_km: Vector, field: &Igrf, settings: &Settings) -> Vec<Cell> {
    let ([lowest_km, highest_km], [east, north, _]) = (settings.flow.altitude_km, settings.flow.prior_sd_m_s);
    let northward = cross(unit(transmitter_km), Frame::at(transmitter_km, field).axes[0]);
    let mut bands = BTreeMap::<i64, Cell>::new();
    for (beam, gates) in beams.iter().enumerate() {
        for (gate, place) in
            placed(gates).filter(|(gate, _)| (lowest_km..=highest_km).contains(&gates[*gate].altitude_km))
        {
            let frame = Frame::at(place.position_km, field);
            // Near the dip equator a field line does not reach that height nearby.
            let steepness = Some(dot(frame.axes[2], unit(place.position_km))).filter(|&steepness| steepness > 0.3);
            let way_km = steepness.map_or(0.0, |steepness| (BAND_HEIGHT_KM - gates[gate].altitude_km) / steepness);
            let carried_km = combine(1.0, place.position_km, way_km, frame.axes[2]);
            let prior_sd_m_s = [east, north, settings.flow.band_parallel_sd_m_s];
            let band = (bands.entry((dot(carried_km, northward) / settings.flow.band_km).round() as i64))
                .or_insert(Cell { position_km: [0.0; 3], looks: Vec::new(), prior_sd_m_s });
            let share = 1.0 / (band.looks.len() + 1) as f64;
            band.position_km = combine(1.0 - share, band.position_km, share, carried_km);
            band.looks.push(look(beam, gate, place, &frame));
        }
    }
    let is_seen_from_several = |cell: &Cell| are_several(cell.looks.iter().map(|look| &look.direction));
    let has_beams = |cell: &Cell| cell.looks[0].beam != cell.looks[cell.looks.len() - 1].beam;
    bands.into_values().filter(is_seen_from_several).filter(has_beams).collect()
}

/// One beam's gates in a cell as one measurement.
struct Measurement {
    direction: Vector,
    velocity_m_s: f64,
    weight: f64,
}

/// A filter's errors are shared by neighbouring gates, so their mean is no surer than they are.
fn measure(looks: &[Look], parameters: &Parameters, step: usize, method: Estimator) -> Option<Measurement> {
    let velocity = &parameters.smoothed.velocity_m_s;
    let mut sum = Measurement { direction: [0.0; 3], velocity_m_s: 0.0, weight: 0.0 };
    let mut roots = 0.0;
    for &Look { beam, gate, direction } in looks {
        let index = (step, beam, gate);
        let is_measured = velocity.data_share.get(index).is_none_or(|&share| share >= LEAST_DATA_SHARE);
        if parameters.status[index] == Status::Good && velocity.sd[index] > 0.0 && is_measured {
            let weight = f64::from(velocity.sd[index]).powi(-2);
            sum.direction = combine(1.0, sum.direction, weight, direction);
            sum.velocity_m_s += weight * f64::from(velocity.value[index]);
            sum.weight += weight;
            roots += weight.sqrt();
        }
    }
    (sum.weight > 0.0).then(|| Measurement {
        direction: sum.direction.map(|x| x / sum.weight),
        velocity_m_s: sum.velocity_m_s / sum.weight,
        weight: if method == Estimator::Gated { sum.weight } else { (sum.weight / roots).powi(2) },
    })
}

/// The posterior's mean and covariance, with the measurements' variances multiplied by `inflation`.
fn posterior(measurements: &[Measurement], prior_sd_m_s: [f64; 3], inflation: f64) -> Option<(Vector, Matrix<3>)> {
    let mut precision: Matrix<3> =
        std::array::from_fn(|i| std::array::from_fn(|j| if i == j { prior_sd_m_s[i].powi(-2) } else { 0.0 }));
    let mut information = [0.0; 3];
    for &Measurement { direction, velocity_m_s, weight } in measurements {
        precision = std::array::from_fn(|i| combine(1.0, precision[i], weight / inflation * direction[i], direction));
        information = combine(1.0, information, weight / inflation * velocity_m_s, direction);
    }
    Factor::new(precision).map(|factor| (factor.solve(information), gram(&factor.inverse_root())))
}

/// A cell with what does not change from step to step.
struct Located {
    cell: Cell,
    /// East, north and up in the magnetic frame.
    geographic: [Vector; 3],
    /// The field along the last magnetic axis, or NaN where ions do not drift with E x B.
    field_t: f32,
    blank: Flow,
}

impl Located {
    fn new(cell: Cell, field: &Igrf, settings: &Settings) -> Self {
        let (latitude_deg, longitude_deg) = latitude_longitude_deg(cell.position_km);
        let altitude_km = height_km(cell.position_km);
        let frame = Frame::at(cell.position_km, field);
        let field_t = if altitude_km >= settings.flow.altitude_km[0] { frame.field_t as f32 } else { f32::NAN };
        let blank = Flow {
            latitude_deg: latitude_deg as f32,
            longitude_deg: longitude_deg as f32,
            altitude_km: altitude_km as f32,
            ..UNKNOWN
        };
        let geographic = local_axes(latitude_deg, longitude_deg).map(|local| frame.axes.map(|axis| dot(axis, local)));
        Self { cell, geographic, field_t, blank }
    }

    fn solve(&self, parameters: &Parameters, step: usize, method: Estimator) -> Option<Flow> {
        let beams = self.cell.looks.chunk_by(|a, b| a.beam == b.beam);
        let measurements: Vec<Measurement> =
            beams.filter_map(|looks| measure(looks, parameters, step, method)).collect();
        let directions: Vec<Vector> = measurements.iter().map(|m| m.direction.map(|x| x / norm(m.direction))).collect();
        if !are_several(directions.iter()) {
            return None;
        }
        let (mut mean, mut covariance) = posterior(&measurements, self.cell.prior_sd_m_s, 1.0)?;

        // Beams that disagree show that the flow is not the same throughout the cell.
        let mut misfit = 0.0;
        let mut explained = 0.0;
        for &Measurement { direction, velocity_m_s, weight } in &measurements {
            misfit += weight * (velocity_m_s - dot(direction, mean)).powi(2);
            explained += weight * variance_along(direction, &covariance);
        }
        let spare_beams = measurements.len() as f64 - explained;
        let chi2 = if spare_beams > 0.9 { misfit / spare_beams } else { f64::NAN };
        if chi2 > 1.0 {
            (mean, covariance) = posterior(&measurements, self.cell.prior_sd_m_s, chi2)?;
        }

        // E = -v x B, with B along the last axis.
        let [east_m_s, north_m_s, _] = mean.map(|value| value as f32);
        let [east_sd_m_s, north_sd_m_s] = [0, 1].map(|axis| (covariance[axis][axis] as f32).sqrt());
        let field_mt = 1e3 * self.field_t;
        Some(Flow {
            magnetic_m_s: mean.map(|value| value as f32),
            covariance_m2_s2: covariance.map(|row| row.map(|value| value as f32)),
            geographic_m_s: self.geographic.map(|axis| dot(axis, mean) as f32),
            geographic_sd_m_s: self.geographic.map(|axis| variance_along(axis, &covariance).sqrt() as f32),
            electric_field_mv_m: [-field_mt * north_m_s, field_mt * east_m_s],
            electric_field_sd_mv_m: [field_mt.abs() * north_sd_m_s, field_mt.abs() * east_sd_m_s],
            chi2: chi2 as f32,
            ..self.blank
        })
    }
}

fn variance_along(direction: Vector, covariance: &Matrix<3>) -> f64 {
    dot(direction, covariance.map(|row| dot(row, direction)))
}

/// [`Parameters::flows`], from all else that they hold.
pub(super) fn resolve(parameters: &Parameters, settings: &Settings) -> Array2<Flow> {
    let steps: Vec<usize> = (0..parameters.time_utc_s.len()).collect();
    let Some([latitude_deg, longitude_deg, altitude_km]) = parameters.transmitter_position else {
        return Array2::from_elem((steps.len(), 0), UNKNOWN);
    };
    let transmitter_km = position_km(latitude_deg, longitude_deg, altitude_km);
    let field = Igrf::at(parameters.time_utc_s[0]);
    let have_same_gates = |&earlier: &usize, &later: &usize| {
        let mut beams = parameters.gates.row(earlier).into_iter().zip(parameters.gates.row(later));
        beams.all(|(a, b)| Arc::ptr_eq(a, b) || placed(a).eq(placed(b)))
    };
    let mut rows: Vec<Vec<Flow>> = Vec::new();
    for steady in steps.chunk_by(have_same_gates) {
        let beams = parameters.gates.row(steady[0]).to_vec();
        let mut cells = common_volumes(&beams, transmitter_km, &field, settings);
        if cells.is_empty() {
            cells = bands(&beams, transmitter_km, &field, settings);
        }
        let cells: Vec<Located> = cells.into_iter().map(|cell| Located::new(cell, &field, settings)).collect();
        let row = |&step: &usize| {
            cells.iter().map(|cell| cell.solve(parameters, step, settings.method).unwrap_or(cell.blank)).collect()
        };
        rows.par_extend(steady.par_iter().map(row));
    }
    let cells = rows.iter().map(Vec::len).max().unwrap_or(0);
    Array2::from_shape_fn((rows.len(), cells), |(step, cell)| rows[step].get(cell).copied().unwrap_or(UNKNOWN))
}
