//! A horizontal slice of a volume at one time, with its flow.

use std::ops::Range;
use std::path::Path;

use super::origin;
use super::quantity::QUANTITIES;
use crate::earth::ellipsoid::wrap_deg;
use crate::earth::time;
use crate::error::{Error, Result, require};
use crate::isr::schema::*;
use crate::plot::{Axis, INK, Picture, Selection, extent};
use crate::result::{Join, Stored};
use crate::solve::interpolate::quantile;

pub(super) const USUAL_KM: f64 = 300.0;
const KM_A_DEGREE: f64 = 111.2;

/// Ne, Te and Ti.
const PANELS: usize = 3;

/// A flow that is less sure than this is not drawn.
const MOST_FLOW_SD_M_S: f64 = 1000.0;

/// From the transmitter.
#[derive(Clone, Copy)]
struct Offset {
    east_km: f64,
    north_km: f64,
}

struct Dot {
    at: Offset,
    altitude_km: f64,
    /// By panel.
    values: Vec<f64>,
}

struct Arrow {
    from: Offset,
    east_m_s: f64,
    north_m_s: f64,
}

/// One step of a result.
struct Step {
    result: Stored,
    index: usize,
    transmitter_latitude_deg: f64,
    transmitter_longitude_deg: f64,
}

/// Which of some indices has the altitude nearest to the one wanted.
fn nearest(indices: Range<usize>, altitudes_km: &[f64], wanted_km: f64) -> Option<usize> {
    let miss_km = |index: usize| (altitudes_km[index] - wanted_km).abs();
    indices.filter(|&index| !altitudes_km[index].is_nan()).min_by(|&a, &b| miss_km(a).total_cmp(&miss_km(b)))
}

impl Step {
    /// The step nearest to a time, or else the middle one, and its time.
    fn choose(join: &Join, wanted_utc_s: Option<f64>) -> Result<(Self, f64)> {
        let mut places: Vec<(&Path, usize)> = Vec::new();
        let mut ends_utc_s = Vec::new();
        for part in join.parts() {
            let part = part?;
            ends_utc_s.extend(part.column(&TIME)?);
            places.extend(part.rows.iter().map(|&row| (part.path, row)));
        }
        let chosen = wanted_utc_s.and_then(|utc_s| nearest(0..places.len(), &ends_utc_s, utc_s));
        let chosen = chosen.unwrap_or(places.len() / 2);
        let &(path, index) = places.get(chosen).ok_or_else(|| Error::input("the results have no step"))?;
        let result = Stored::open(path, &SCHEMA)?;
        require!(result.has(&LATITUDE), "{}: a slice needs the gates' positions, and it has none", path.display());
        let transmitter_latitude_deg = result.scalar(&TRANSMITTER_LATITUDE)?;
        let transmitter_longitude_deg = result.scalar(&TRANSMITTER_LONGITUDE)?;
        Ok((Self { result, index, transmitter_latitude_deg, transmitter_longitude_deg }, ends_utc_s[chosen]))
    }

    fn offset(&self, latitude_deg: f64, longitude_deg: f64) -> Offset {
        let east_deg = wrap_deg(longitude_deg - self.transmitter_longitude_deg);
        Offset {
            east_km: KM_A_DEGREE * east_deg * latitude_deg.to_radians().cos(),
            north_km: KM_A_DEGREE * (latitude_deg - self.transmitter_latitude_deg),
        }
    }

    /// The altitude of the gate nearest to the one wanted.
    fn level_km(&self, wanted_km: f64) -> Result<f64> {
        let altitudes_km = self.result.row(&ALTITUDE, self.index)?;
        Ok(nearest(0..altitudes_km.len(), &altitudes_km, wanted_km).map_or(wanted_km, |gate| altitudes_km[gate]))
    }

    /// Each beam's gate at a level, if it has one within a tenth of that.
    fn dots(&self, level_km: f64) -> Result<Vec<Dot>> {
        let gates = self.result.length(GATE);
        let altitudes_km = self.result.row(&ALTITUDE, self.index)?;
        let latitudes_deg = self.result.row(&LATITUDE, self.index)?;
        let longitudes_deg = self.result.row(&LONGITUDE, self.index)?;
        let mut panels = Vec::new();
        for quantity in &QUANTITIES[..PANELS] {
            panels.push(quantity.read(&self.result, &[(STEP, self.index..self.index + 1)])?);
        }
        let mut dots = Vec::new();
        for beam in 0..self.result.length(BEAM) {
            let Some(at) = nearest(beam * gates..(beam + 1) * gates, &altitudes_km, level_km) else { continue };
            if (altitudes_km[at] - level_km).abs() < 0.1 * level_km && !latitudes_deg[at].is_nan() {
                dots.push(Dot {
                    at: self.offset(latitudes_deg[at], longitudes_deg[at]),
                    altitude_km: altitudes_km[at],
                    values: panels.iter().map(|values| values[[0, beam, at % gates]]).collect(),
                });
            }
        }
        Ok(dots)
    }

    fn arrows(&self, level_km: f64, dots: &[Dot]) -> Result<Vec<Arrow>> {
        let row = |variable| self.result.row(variable, self.index);
        let east_m_s = row(&FLOW_EAST)?;
        let north_m_s = row(&FLOW_NORTH)?;
        let east_sd_m_s = row(&FLOW_EAST_SD)?;
        let north_sd_m_s = row(&FLOW_NORTH_SD)?;
        let altitudes_km = row(&FLOW_ALTITUDE)?;
        let latitudes_deg = row(&FLOW_LATITUDE)?;
        let longitudes_deg = row(&FLOW_LONGITUDE)?;
        let cells = 0..altitudes_km.len();

        // Common volumes lie at the gates. Bands lie at one height, and stand for the whole F region.
        let nearest_km = nearest(cells.clone(), &altitudes_km, level_km).map_or(f64::NAN, |cell| altitudes_km[cell]);
        let are_level = altitudes_km.iter().all(|km| km.is_nan() || (km - nearest_km).abs() < 25.0);
        let is_at_a_gate = |cell: usize| dots.iter().any(|dot| (dot.altitude_km - altitudes_km[cell]).abs() < 0.2);
        let are_bands = are_level && !cells.clone().all(is_at_a_gate);
        let mut arrows = Vec::new();
        for cell in cells {
            if (are_bands || is_at_a_gate(cell)) && east_sd_m_s[cell].hypot(north_sd_m_s[cell]) < MOST_FLOW_SD_M_S {
                let from = self.offset(latitudes_deg[cell], longitudes_deg[cell]);
                arrows.push(Arrow { from, east_m_s: east_m_s[cell], north_m_s: north_m_s[cell] });
            }
        }
        Ok(arrows)
    }
}

pub(super) fn draw(join: &Join, altitude_km: f64, selection: &Selection) -> Result<Picture> {
    let (step, end_utc_s) = Step::choose(join, selection.time_utc_s)?;
    let level_km = step.level_km(altitude_km)?;
    let dots = step.dots(level_km)?;
    let arrows = step.arrows(level_km, &dots)?;

    // A square about the gates.
    let (west_km, east_km) = extent(dots.iter().map(|dot| dot.at.east_km), 0.0);
    let (south_km, north_km) = extent(dots.iter().map(|dot| dot.at.north_km), 0.0);
    let reach_km = 0.68 * (east_km - west_km).max(north_km - south_km).max(30.0);
    let middle = Offset { east_km: 0.5 * (west_km + east_km), north_km: 0.5 * (south_km + north_km) };
    let left_km = middle.east_km - reach_km;
    let bottom_km = middle.north_km - reach_km;

    let fast_m_s = quantile(arrows.iter().map(|arrow| arrow.east_m_s.hypot(arrow.north_m_s)), 0.9).max(50.0);
    let decade_m_s = 10_f64.powf(fast_m_s.log10().floor());
    let key_m_s = decade_m_s * (fast_m_s / decade_m_s).round();
    let km_per_m_s = 0.25 * reach_km / fast_m_s;
    let radius = (70.0 / (dots.len() as f64).sqrt()).clamp(4.0, 13.0);

    let when = time::format(end_utc_s, "%Y-%m-%d %H:%M:%S UTC");
    Picture::draw((1400, 400), &format!("{}    {level_km:.0} km    {when}", origin(&step.result)), |page| {
        for (index, (panel, quantity)) in page.grid(1, PANELS).iter().zip(&QUANTITIES).enumerate() {
            let scale = quantity.scale(dots.iter().map(|dot| dot.values[index]), selection);
            let panel = panel.with_colour_bar(quantity.label, &scale)?;
            let axes = panel.axes(
                " ",
                Axis::new("East of the transmitter (km)", (left_km, middle.east_km + reach_km)).with_tick_count(6),
                Axis::new("North (km)", (bottom_km, middle.north_km + reach_km)).with_tick_count(6),
            )?;
            for dot in dots.iter().rev().filter(|dot| !dot.values[index].is_nan()) {
                axes.dot((dot.at.east_km, dot.at.north_km), scale.colour(dot.values[index]), radius);
            }
            for Arrow { from, east_m_s, north_m_s } in &arrows {
                axes.arrow((from.east_km, from.north_km), (km_per_m_s * east_m_s, km_per_m_s * north_m_s), INK);
            }
            if !arrows.is_empty() {
                let key_km = bottom_km + 0.08 * reach_km;
                axes.arrow((left_km + 0.08 * reach_km, key_km), (km_per_m_s * key_m_s, 0.0), INK);
                axes.text((left_km + 0.7 * reach_km, key_km), &format!("{key_m_s:.0} m/s"));
            }
        }
        Ok(())
    })
}
