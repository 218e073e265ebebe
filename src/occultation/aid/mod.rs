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
use super::model::{Layer, density_m3};
use super::operator::{DENSITY_UNIT_M3, URAD_PER_DENSITY_UNIT};
use super::problem::Problem;
use super::profile::Profile;
use super::settings::Aid;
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

/// Corrects each problem that can be, given its symmetric retrieval. The others keep [`Aid::None`].
pub(super) fn correct(problems: &mut [Problem], first: &[Profile], maps: &[Maps], backend: &Backend) -> Result<()> {
    let is_placed =
        |&row: &usize| !first[row].layers.is_empty() && problems[row].track.at(first[row].hmf2_km).has_place_and_time();
    let mut rows: Vec<usize> = (0..problems.len()).filter(is_placed).collect();
    rows.sort_by(|&a, &b| first[a].time_utc_s.total_cmp(&first[b].time_utc_s));
    for pool in pools(&rows, &|row| first[row].time_utc_s) {
        correct_pool(problems, first, pool, maps, backend)?;
    }
    Ok(())
}

/// Cuts rows in order of time into those that share a field: at silences of a day, and then evenly.
fn pools<'a>(rows: &'a [usize], time_utc_s: &dyn Fn(usize) -> f64) -> Vec<&'a [usize]> {
    let mut pools = Vec::new();
    for run in rows.chunk_by(|&a, &b| time_utc_s(b) - time_utc_s(a) < DAY_S) {
        let (start_s, length_s) = (time_utc_s(run[0]), time_utc_s(run[run.len() - 1]) - time_utc_s(run[0]) + 1.0);
        let count = (length_s / DAY_S)
            .round()
            .min((run.len() / AMPLE_SOUNDINGS) as f64)
            .max((length_s / LONGEST_POOL_S).ceil());
        let part = |row: usize| ((time_utc_s(row) - start_s) / length_s * count) as usize;
        pools.extend(run.chunk_by(|&a, &b| part(a) == part(b)));
    }
    pools
}

fn spot(profile: &Profile) -> Spot {
    let Profile { latitude_deg, longitude_deg, time_utc_s, .. } = *profile;
    Spot { latitude_deg: latitude_deg as f32, longitude_deg: longitude_deg as f32, time_utc_s }
}

fn column(layers: &[Layer], step_km: f64) -> Column {
    std::array::from_fn(|level| (density_m3(layers, BOTTOM_KM + level as f64 * step_km) / DENSITY_UNIT_M3) as f32)
}

fn correct_pool(
    problems: &mut [Problem],
    first: &[Profile],
    pool: &[usize],
    maps: &[Maps],
    backend: &Backend,
) -> Result<()> {
    let top_km = pool.iter().map(|&row| problems[row].orbit_height_km).fold(0.0, f64::max);
    let step_km = (top_km - BOTTOM_KM) / (LEVELS - 1) as f64;
    let columns: Vec<Column> = pool.par_iter().map(|&row| column(&first[row].layers, step_km)).collect();
    let rows = || pool.iter().copied().zip(columns.iter().copied());
    let good = rows().filter(|&(row, _)| first[row].quality == 0);
    let soundings: Vec<Sounding> = good.map(|(row, column)| Sounding { spot: spot(&first[row]), column }).collect();
    let are_enough = soundings.len() >= FEWEST_SOUNDINGS;
    if soundings.is_empty() || (!are_enough && maps.is_empty()) {
        return Ok(());
    }
    let places = Places::new((first[pool[0]].time_utc_s, first[pool[pool.len() - 1]].time_utc_s));
    let field = if are_enough {
        Field::new(&soundings, step_km, places, maps)
    } else {
        Field::of_maps(&soundings, step_km, places, maps)
    };
    let is_mapped = |row: usize| field.places.is_mapped(first[row].time_utc_s);
    let served: Vec<_> =
        rows().filter(|&(row, _)| first[row].azimuth_deg.is_finite() && (are_enough || is_mapped(row))).collect();
    for batch in served.chunks(BATCH) {
        let fans: Vec<Fan> =
            batch.par_iter().map(|&(row, own)| fan(&problems[row], spot(&first[row]), own, &field)).collect();
        for (&(row, _), shortfalls) in batch.iter().zip(rays::shortfalls(&field, &fans, backend)?) {
            problems[row].gradient_urad = gradient_urad(&problems[row], &shortfalls);
        }
    }
    let strength = strength(served.iter().map(|&(row, _)| (&problems[row], &first[row])));
    let skill = ((strength / 1.1).min(1.0) * (1.5 - 0.5 * field.sparseness).min(1.0)).max(0.0);
    for &(row, _) in &served {
        let problem = &mut problems[row];
        problem.gradient_urad.iter_mut().for_each(|urad| *urad *= strength as f32);
        problem
            .bending_urad
            .iter_mut()
            .zip(&problem.gradient_urad)
            .for_each(|(bending, gradient)| *bending -= gradient);
        (problem.aid, problem.aid_skill) = (if is_mapped(row) { Aid::Ionex } else { Aid::Profiles }, skill);
    }
    Ok(())
}

/// How much of the field's gradients the observations bear out: the regression of their Abel excess in the E region, which
/// took no part in the field, on the excess that the field foretells.
fn strength<'a>(rows: impl Iterator<Item = (&'a Problem, &'a Profile)>) -> f64 {
    // A prior that is worth some twenty occultations. Beyond the limit, an excess is an irregularity.
    const PRIOR: (f64, f64) = (0.7, 0.05);
    const LIMIT: f64 = 0.4;
    let pair = |(problem, profile): (&Problem, &Profile)| {
        let edges = low_edges(problem);
        let observed = abel_excess_m3(problem, &problem.track.at(profile.hmf2_km), profile.nmf2_m3) / profile.nmf2_m3;
        (profile.quality == 0 && observed.is_finite()).then(|| {
            let foretold =
                abel::density_m3(problem, &problem.gradient_urad, edges.start + edges.len() / 2) / profile.nmf2_m3;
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
        hour: field.places.hour(spot.time_utc_s) as u32,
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
