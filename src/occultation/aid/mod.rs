//! The gradient aid: takes horizontal gradients out of the observations, so that a fit describes the vertical at its
//! peak.
//!
//! Symmetric retrievals are smoothed into a field. Each ray is integrated through it twice, as it runs and as if the
//! field were everywhere as at the peak's place, and the observed TEC is corrected by the difference.

mod field;
mod places;
mod rays;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use super::abel;
use super::deviation::{abel_excess_m3, low_edges};
use super::kernel::{self, Fit, Levels};
use super::model::Layer;
use super::operator::URAD_PER_DENSITY_UNIT;
use super::problem::Problem;
use super::profile::flags;
use super::settings::{Aid, Settings};
use super::track::Tangent;
use crate::compute::Backend;
use crate::earth::ellipsoid::{combine, local_axes};
use crate::earth::time::DAY_S;
use crate::error::Result;
use crate::formats::ionex::Maps;
use field::{BOTTOM_KM, Column, Field, LEVELS, Sounding};
use places::{Places, Spot};
use rays::{Fan, RAYS, Ray, Shortfalls};

/// Fewer good profiles than this do not resolve the anomaly.
pub(super) const FEWEST_SOUNDINGS: usize = 300;

/// A field is pooled over at most this long, and over less where a day has [`AMPLE_SOUNDINGS`].
const LONGEST_POOL_S: f64 = 5.0 * DAY_S;
const AMPLE_SOUNDINGS: usize = 2000;

/// Occultations whose rays are held at a time.
const BATCH: usize = 4096;

/// An occultation with its symmetric fit, whose peak has a place and a time.
struct Row<'a> {
    problem: &'a mut Problem,
    fit: &'a Fit,
    peak: Tangent,
    is_good: bool,
}

/// Corrects each problem that can be, given its symmetric fit. The others keep [`Aid::None`].
pub(super) fn correct<'a>(
    fitted: impl Iterator<Item = (&'a mut Problem, &'a Fit)>,
    settings: &Settings,
    maps: &[Maps],
    backend: &Backend,
) -> Result<()> {
    let row = |(problem, fit): (&'a mut Problem, &'a Fit)| Row {
        peak: problem.track.at(fit.peak_km.mean),
        is_good: flags(problem, fit, settings) == 0,
        problem,
        fit,
    };
    let mut rows: Vec<Row> = fitted.map(row).filter(|row| row.peak.has_place_and_time()).collect();
    rows.sort_by(|a, b| a.peak.time_utc_s.total_cmp(&b.peak.time_utc_s));
    let mut rest = rows.as_mut_slice();
    for size in pool_sizes(&rest.iter().map(|row| row.peak.time_utc_s).collect::<Vec<_>>()) {
        let (pool, later) = rest.split_at_mut(size);
        correct_pool(pool, maps, backend)?;
        rest = later;
    }
    Ok(())
}

/// Cuts ascending times into those that share a field: at silences of a day, and then evenly.
fn pool_sizes(times_utc_s: &[f64]) -> Vec<usize> {
    let mut sizes = Vec::new();
    for run in times_utc_s.chunk_by(|a, b| b - a < DAY_S) {
        let length_s = run[run.len() - 1] - run[0] + 1.0;
        let count = (length_s / DAY_S)
            .round()
            .min((run.len() / AMPLE_SOUNDINGS) as f64)
            .max((length_s / LONGEST_POOL_S).ceil());
        let part = |time_s: &f64| ((time_s - run[0]) / length_s * count) as usize;
        sizes.extend(run.chunk_by(|a, b| part(a) == part(b)).map(<[f64]>::len));
    }
    sizes
}

fn spot(&Tangent { latitude_deg, longitude_deg, time_utc_s, .. }: &Tangent) -> Spot {
    Spot { latitude_deg: latitude_deg as f32, longitude_deg: longitude_deg as f32, time_utc_s }
}

fn levels(step_km: f64) -> Levels {
    Levels::new(&std::array::from_fn::<f64, LEVELS, _>(|level| BOTTOM_KM + level as f64 * step_km))
}

fn column(layers: &[Layer], levels: &Levels) -> Column {
    let densities = kernel::densities(levels, layers);
    std::array::from_fn(|level| densities[level])
}

fn correct_pool(pool: &mut [Row], maps: &[Maps], backend: &Backend) -> Result<()> {
    let step_km =
        (pool.iter().map(|row| row.problem.orbit_height_km).fold(0.0, f64::max) - BOTTOM_KM) / (LEVELS - 1) as f64;
    let levels = levels(step_km);
    let columns: Vec<Column> = pool.par_iter().map(|row| column(&row.fit.layers, &levels)).collect();
    let good = pool.iter().zip(&columns).filter(|(row, _)| row.is_good);
    let soundings: Vec<Sounding> = good.map(|(row, &column)| Sounding { spot: spot(&row.peak), column }).collect();
    let are_enough = soundings.len() >= FEWEST_SOUNDINGS;
    if soundings.is_empty() || (!are_enough && maps.is_empty()) {
        return Ok(());
    }
    let places = Places::new((pool[0].peak.time_utc_s, pool[pool.len() - 1].peak.time_utc_s));
    let field = if are_enough {
        Field::new(&soundings, step_km, places, maps)
    } else {
        Field::of_maps(&soundings, step_km, places, maps)
    };
    let is_mapped = |row: &Row| field.places.is_mapped(row.peak.time_utc_s);
    let mut served: Vec<_> = pool
        .iter_mut()
        .zip(columns)
        .filter(|(row, _)| row.peak.azimuth_deg.is_finite() && (are_enough || is_mapped(row)))
        .collect();
    for batch in served.chunks_mut(BATCH) {
        let fans: Vec<Fan> =
            batch.par_iter().map(|(row, own)| fan(row.problem, spot(&row.peak), *own, &field)).collect();
        let rows = batch.par_iter_mut().zip(rays::shortfalls(&field, &fans, backend)?);
        rows.for_each(|((row, _), shortfalls)| row.problem.gradient_urad = gradient_urad(row.problem, &shortfalls));
    }
    let strength = strength(served.iter().map(|(row, _)| &**row));
    let skill = ((strength / 1.1).min(1.0) * (1.5 - 0.5 * field.sparseness).min(1.0)).max(0.0);
    for (row, _) in served {
        (row.problem.aid, row.problem.aid_skill) = (if is_mapped(row) { Aid::Ionex } else { Aid::Profiles }, skill);
        let Problem { gradient_urad, bending_urad, .. } = row.problem;
        for (bending, gradient) in bending_urad.iter_mut().zip(gradient_urad) {
            *gradient *= strength as f32;
            *bending -= *gradient;
        }
    }
    Ok(())
}

/// How much of the field's gradients the observations bear out: the regression of their Abel excess in the E region, which
/// took no part in the field, on the excess that the field foretells.
fn strength<'a>(rows: impl Iterator<Item = &'a Row<'a>>) -> f64 {
    // A prior that is worth some twenty occultations. Beyond the limit, an excess is an irregularity.
    const PRIOR: (f64, f64) = (0.7, 0.05);
    const LIMIT: f64 = 0.4;
    let pair = |Row { problem, fit, peak, is_good }: &Row| {
        let (edges, peak_m3) = (low_edges(problem), fit.peak_m3.mean);
        let observed = abel_excess_m3(problem, peak, peak_m3) / peak_m3;
        (*is_good && observed.is_finite()).then(|| {
            let foretold = abel::density_m3(problem, &problem.gradient_urad, edges.start + edges.len() / 2) / peak_m3;
            (foretold.clamp(-LIMIT, LIMIT), observed.clamp(-LIMIT, LIMIT))
        })
    };
    let pairs: Vec<(f64, f64)> = rows.filter_map(pair).collect();
    let mean = pairs.iter().map(|pair| pair.0).sum::<f64>() / pairs.len() as f64;
    let add = |(cross, square), (foretold, observed): &(f64, f64)| {
        (cross + (foretold - mean) * observed, square + (foretold - mean).powi(2))
    };
    let (cross, square) = pairs.iter().fold((PRIOR.0 * PRIOR.1, PRIOR.1), add);
    // The peak needs a little more than the E region, since a smoothed field has blunter crests.
    1.15 * (cross / square).clamp(0.0, 1.0)
}

/// Rays at even steps through the observed rows, from the top down.
fn fan(problem: &Problem, spot: Spot, own: Column, field: &Field) -> Fan {
    let (top_km, bottom_km) =
        (problem.edge_height_km(problem.observed_rows.start), problem.edge_height_km(problem.observed_rows.end));
    let radius_km = problem.orbit_radius_km - problem.orbit_height_km;
    let ray = |index: usize| {
        let tangent = problem.track.at(top_km + (bottom_km - top_km) * index as f64 / (RAYS - 1) as f64);
        let [east, north, up] = local_axes(tangent.latitude_deg, tangent.longitude_deg);
        let (sin, cos) = tangent.azimuth_deg.to_radians().sin_cos();
        Ray {
            up: up.map(|x| x as f32),
            impact_height_km: tangent.height_km as f32,
            along: combine(sin, east, cos, north).map(|x| x as f32),
            leg_km: (problem.orbit_radius_km.powi(2) - (radius_km + tangent.height_km).powi(2)).sqrt() as f32,
        }
    };
    Fan {
        place: field.places.at(spot),
        local_h: spot.local_h(),
        universal_h: spot.universal_h(),
        radius_km: radius_km as f32,
        hour: field.places.hour(spot.time_utc_s) as f32,
        rays: std::array::from_fn(ray),
        own,
    }
}

/// The bending that gradients add, by row: minus the slope of the quadratic B-spline through the shortfalls, which is
/// linear between the differences of neighbouring rays.
fn gradient_urad(problem: &Problem, shortfalls: &Shortfalls) -> Vec<f32> {
    let rows = problem.observed_rows.clone();
    let top_km = problem.edge_height_km(rows.start);
    let step_km = (top_km - problem.edge_height_km(rows.end)) / (RAYS - 1) as f64;
    let slope_urad = |ray: usize| URAD_PER_DENSITY_UNIT * f64::from(shortfalls[ray + 1] - shortfalls[ray]) / step_km;
    let mut gradient_urad = vec![0.0; problem.bending_urad.len()];
    for row in rows {
        let middle_km = 0.5 * (problem.edge_height_km(row) + problem.edge_height_km(row + 1));
        let position = (top_km - middle_km) / step_km - 0.5;
        let ray = (position as usize).min(RAYS - 3);
        gradient_urad[row] =
            (slope_urad(ray) + (position - ray as f64) * (slope_urad(ray + 1) - slope_urad(ray))) as f32;
    }
    gradient_urad
}
