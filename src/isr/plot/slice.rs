//! A horizontal slice of a volume at one time, with its flow.

use std::path::PathBuf;

use super::read::Results;
use super::{PANELS, drawn, scale};
use crate::earth::ellipsoid::wrap_deg;
use crate::earth::time;
use crate::error::{Result, require};
use crate::plot::{Axis, INK, Picture, Point, Selection, extent, in_file};
use crate::solve::interpolate::quantile;

pub(super) const USUAL_KM: f64 = 300.0;
const KM_A_DEGREE: f64 = 111.2;

struct Slice {
    time_utc_s: f64,
    altitude_km: f64,
    /// Kilometres east and north of the transmitter, with the value of each panel.
    gates: Vec<(Point, [f64; 3])>,
    /// Each with its velocity east and north.
    arrows: Vec<(Point, Point)>,
}

fn read(results: &Results, step: usize, wanted_km: f64) -> Result<Slice> {
    let (steps, beams, gates) = (step..step + 1, 0..results.beams, results.gates);
    let of = |name: &str| results.values(name, steps.clone(), beams.clone(), gates);
    let (altitudes_km, latitudes, longitudes) = (of("altitude")?, of("latitude")?, of("longitude")?);
    let site =
        ["transmitter_latitude", "transmitter_longitude"].map(|name| results.file.values(name).ok()?.first().copied());
    let [site_latitude, site_longitude] = site.map(|degrees| degrees.unwrap_or(f64::NAN));
    let mapped = |latitude: f64, longitude: f64| {
        (
            KM_A_DEGREE * wrap_deg(longitude - site_longitude) * latitude.to_radians().cos(),
            KM_A_DEGREE * (latitude - site_latitude),
        )
    };
    let nearest = |cells: &mut dyn Iterator<Item = usize>, altitudes_km: &[f64], km: f64| {
        cells
            .filter(|&k| !altitudes_km[k].is_nan())
            .min_by(|&a, &b| (altitudes_km[a] - km).abs().total_cmp(&(altitudes_km[b] - km).abs()))
    };
    let altitude_km =
        nearest(&mut (0..altitudes_km.len()), &altitudes_km, wanted_km).map_or(wanted_km, |k| altitudes_km[k]);
    let values = PANELS[..3]
        .iter()
        .map(|panel| results.measured(panel.0, steps.clone(), beams.clone()))
        .collect::<Result<Vec<_>>>()?;
    let picked =
        beams.clone().filter_map(|beam| nearest(&mut (beam * gates..(beam + 1) * gates), &altitudes_km, altitude_km));
    let picked: Vec<usize> = picked
        .filter(|&k| (altitudes_km[k] - altitude_km).abs() < 0.1 * altitude_km && !latitudes[k].is_nan())
        .collect();
    let gate = |&k: &usize| {
        (mapped(latitudes[k], longitudes[k]), std::array::from_fn(|panel| drawn(PANELS[panel].0, values[panel][k])))
    };

    let cells = results.file.shape("flow_east").map_or(0, |shape| shape.get(1).copied().unwrap_or(0));
    let flow = |name: &str| results.values(&format!("flow_{name}"), steps.clone(), 0..cells, 1);
    let (east, north, east_sd, north_sd) = (flow("east")?, flow("north")?, flow("east_sd")?, flow("north_sd")?);
    let (heights_km, latitudes, longitudes) = (flow("altitude")?, flow("latitude")?, flow("longitude")?);
    // Common volumes lie at the gates. Bands lie at one height, and stand for the whole F region.
    let level_km = nearest(&mut (0..cells), &heights_km, altitude_km).map_or(f64::NAN, |k| heights_km[k]);
    let is_at_a_gate = |k: usize| picked.iter().any(|&gate| (altitudes_km[gate] - heights_km[k]).abs() < 0.2);
    let are_bands = (0..cells).all(|k| heights_km[k].is_nan() || (heights_km[k] - level_km).abs() < 25.0)
        && !(0..cells).all(is_at_a_gate);
    let shown = (0..cells).filter(|&k| (are_bands || is_at_a_gate(k)) && east_sd[k].hypot(north_sd[k]) < 1000.0);
    let arrows = shown.map(|k| (mapped(latitudes[k], longitudes[k]), (east[k], north[k]))).collect();
    Ok(Slice { time_utc_s: results.ends_utc_s[step], altitude_km, gates: picked.iter().map(gate).collect(), arrows })
}

/// At the step nearest to the selected time, or else the middle one.
pub(super) fn draw(paths: &[PathBuf], altitude_km: f64, selection: &Selection) -> Result<Picture> {
    let parts = paths.iter().map(|path| Results::open(path).map_err(in_file(path))).collect::<Result<Vec<_>>>()?;
    let steps: Vec<(usize, usize)> =
        (0..parts.len()).flat_map(|part| (0..parts[part].steps).map(move |step| (part, step))).collect();
    let nearest = |utc_s: f64| {
        let miss_s = |&&(part, step): &&(usize, usize)| (parts[part].ends_utc_s[step] - utc_s).abs();
        steps.iter().min_by(|a, b| miss_s(a).total_cmp(&miss_s(b))).copied()
    };
    let (part, step) = selection.time_utc_s.and_then(nearest).unwrap_or(steps[steps.len() / 2]);
    require!(
        parts[part].file.has("latitude"),
        "{}: a slice needs the gates' positions, and it has none",
        paths[part].display()
    );
    let slice = read(&parts[part], step, altitude_km).map_err(in_file(&paths[part]))?;

    let (east_km, north_km) =
        (extent(slice.gates.iter().map(|gate| gate.0.0), 0.0), extent(slice.gates.iter().map(|gate| gate.0.1), 0.0));
    let reach_km = 0.68 * (east_km.1 - east_km.0).max(north_km.1 - north_km.0).max(30.0);
    let about = |(low, high): (f64, f64)| (0.5 * (low + high) - reach_km, 0.5 * (low + high) + reach_km);
    let fast_m_s = quantile(slice.arrows.iter().map(|arrow| arrow.1.0.hypot(arrow.1.1)), 0.9).max(50.0);
    let key_m_s = 10_f64.powf(fast_m_s.log10().floor());
    let (key_m_s, km_s_m) = (key_m_s * (fast_m_s / key_m_s).round(), 0.25 * reach_km / fast_m_s);
    let when = time::format(slice.time_utc_s, "%Y-%m-%d %H:%M:%S UTC");
    Picture::draw((1400, 400), &format!("{}    {:.0} km    {when}", parts[part].origin(), slice.altitude_km), |page| {
        for (k, panel) in page.grid(1, 3).iter().enumerate() {
            let scale = scale(PANELS[k].0, slice.gates.iter().map(|gate| gate.1[k]), selection);
            let panel = panel.with_colour_bar(PANELS[k].1, &scale)?;
            let (x, y) = (about(east_km), about(north_km));
            let axes = panel.axes(
                " ",
                Axis::new("East of the transmitter (km)", x).with_tick_count(6),
                Axis::new("North (km)", y).with_tick_count(6),
            )?;
            let radius = (70.0 / (slice.gates.len() as f64).sqrt()).clamp(4.0, 13.0);
            slice
                .gates
                .iter()
                .rev()
                .filter(|gate| !gate.1[k].is_nan())
                .for_each(|gate| axes.dot(gate.0, scale.colour(gate.1[k]), radius));
            slice
                .arrows
                .iter()
                .for_each(|&(from, (east, north))| axes.arrow(from, (km_s_m * east, km_s_m * north), INK));
            if !slice.arrows.is_empty() {
                axes.arrow((x.0 + 0.08 * reach_km, y.0 + 0.08 * reach_km), (km_s_m * key_m_s, 0.0), INK);
                axes.text((x.0 + 0.7 * reach_km, y.0 + 0.08 * reach_km), &format!("{key_m_s:.0} m/s"));
            }
        }
        Ok(())
    })
}
