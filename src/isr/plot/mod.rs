//! The picture of a radar result: Ne, Te, Ti and velocity by time and altitude, over the pointing and the power.

mod read;
mod slice;

use std::path::{Path, PathBuf};

use crate::earth::time;
use crate::error::{Result, ensure, require};
use crate::plot::{
    Axis, BLUE, ColourMap, GREY, INK, ORANGE, Panel, Picture, Scale, Selection, TimeAxis, extent, in_file,
};
use crate::solve::interpolate::quantile;
use read::Results;

/// Variable and label.
const PANELS: [(&str, &str); 4] =
    [("ne", "log₁₀ Ne (m⁻³)"), ("te", "Te (K)"), ("ti", "Ti (K)"), ("velocity", "Velocity away (m/s)")];

/// Variable, label, unit and colour of each line in the last panel.
const OPERATION: [(&str, &str, f64, crate::plot::Rgb); 4] = [
    ("azimuth", "azimuth (°)", 1.0, BLUE),
    ("elevation", "elevation (°)", 1.0, INK),
    ("transmitter_power", "power (10 kW)", 1e4, ORANGE),
    ("system_temperature", "system (K)", 1.0, GREY),
];

/// One step of one beam.
struct Column {
    start_utc_s: f64,
    end_utc_s: f64,
    altitudes_km: Vec<f64>,
    /// By panel and gate.
    values: [Vec<f64>; 4],
    operation: [f64; 4],
}

/// A value as its panel's colours have it.
fn drawn(name: &str, value: f64) -> f64 {
    if name == "ne" { value.log10() } else { value }
}

/// The range that the user fixed, or else that of most of the values as they are drawn.
fn scale(name: &str, values: impl Iterator<Item = f64> + Clone, selection: &Selection) -> Scale {
    let (low, high) = (quantile(values.clone(), 0.02), quantile(values, 0.98));
    let (map, usual) = if name == "velocity" {
        (ColourMap::Diverging, (-high.max(-low), high.max(-low)))
    } else {
        (ColourMap::Sequential, (low, high))
    };
    Scale { map, limits: selection.range(name).map_or(usual, |(low, high)| (drawn(name, low), drawn(name, high))) }
}

fn read_beam(path: &Path, beam: usize) -> Result<(String, Vec<Column>)> {
    let results = Results::open(path)?;
    let Results { steps, beams, gates, .. } = results;
    require!(beam < beams, "--beam is {beam}, but {} has only {beams} (they count from 0)", path.display());
    let (durations_s, altitudes_km) =
        (results.file.values("integration")?, results.values("altitude", 0..steps, beam..beam + 1, gates)?);
    ensure!(durations_s.len() == steps, "its variables differ in shape");
    let panels =
        PANELS.iter().map(|panel| results.measured(panel.0, 0..steps, beam..beam + 1)).collect::<Result<Vec<_>>>()?;
    let lines =
        OPERATION.iter().map(|line| results.values(line.0, 0..steps, beam..beam + 1, 1)).collect::<Result<Vec<_>>>()?;
    let column = |step: usize| Column {
        start_utc_s: results.ends_utc_s[step] - durations_s[step],
        end_utc_s: results.ends_utc_s[step],
        altitudes_km: altitudes_km[step * gates..][..gates].to_vec(),
        values: std::array::from_fn(|k| {
            panels[k][step * gates..][..gates].iter().map(|&value| drawn(PANELS[k].0, value)).collect()
        }),
        operation: std::array::from_fn(|k| lines[k][step] / OPERATION[k].2),
    };
    let antenna =
        results.file.strings("antenna").ok().and_then(|names| names.get(beam).map(|name| format!(", {name}")));
    Ok((format!("Beam {beam}{}", antenna.unwrap_or_default()), (0..steps).map(column).collect()))
}

pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let first = Results::open(&paths[0]).map_err(in_file(&paths[0]))?;
    if let Some(altitude_km) = selection.slice_km {
        return slice::draw(paths, altitude_km, selection);
    }
    let mut shown: Vec<(String, Vec<Column>)> = Vec::new();
    for beam in selection.beam.map_or(0..first.beams.min(2), |beam| beam..beam.saturating_add(1)) {
        let parts =
            paths.iter().map(|path| read_beam(path, beam).map_err(in_file(path))).collect::<Result<Vec<_>>>()?;
        shown.push((parts[0].0.clone(), parts.into_iter().flat_map(|part| part.1).collect()));
    }
    let all: Vec<&Column> = shown.iter().flat_map(|beam| &beam.1).collect();
    let span_s = extent(all.iter().flat_map(|column| [column.start_utc_s, column.end_utc_s]), 0.0);
    let title = format!("{}    from {}", first.origin(), time::format(span_s.0, "%Y-%m-%d %H:%M UTC"));
    let has_operation = all.iter().any(|column| column.operation.iter().any(|value| value.is_finite()));
    let rows = PANELS.len() + usize::from(has_operation);
    let profiles =
        Picture::draw((if shown.len() > 1 { 1400 } else { 1100 }, 40 + 225 * rows as u32), &title, |page| {
            for (index, panel) in page.grid(rows, shown.len()).iter().enumerate() {
                let (row, (name, columns), times) =
                    (index / shown.len(), &shown[index % shown.len()], TimeAxis::new(span_s));
                if row < PANELS.len() {
                    draw_panel(panel, if row == 0 { name } else { " " }, row, columns, &all, &times, selection)?;
                } else {
                    draw_operation(panel, columns, &times)?;
                }
            }
            Ok(())
        })?;
    if selection.beam.is_none() && first.beams > 2 && first.file.has("flow_east") {
        return Ok(Picture::stack(&[profiles, slice::draw(paths, slice::USUAL_KM, selection)?]));
    }
    Ok(profiles)
}

fn draw_operation(panel: &Panel, columns: &[Column], times: &TimeAxis) -> Result<()> {
    let (low, high) = extent(columns.iter().flat_map(|column| column.operation).chain([0.0]), 0.0);
    let known: Vec<usize> =
        (0..OPERATION.len()).filter(|&k| columns.iter().any(|column| column.operation[k].is_finite())).collect();
    let panel = panel.with_key(&known.iter().map(|&k| (OPERATION[k].1, OPERATION[k].3)).collect::<Vec<_>>());
    let axes = panel.axes(" ", times.axis(), Axis::new("Pointing and power", (low, 1.1 * high)).with_tick_count(5))?;
    for (column, k) in columns.iter().flat_map(|column| known.iter().map(move |&k| (column, k))) {
        axes.line(
            [column.start_utc_s, column.end_utc_s].map(|utc_s| (times.at(utc_s), column.operation[k])),
            OPERATION[k].3,
            2.0,
        );
    }
    Ok(())
}

/// The scales are those of `all` the columns shown, so that beams compare.
fn draw_panel(
    panel: &Panel,
    title: &str,
    quantity: usize,
    columns: &[Column],
    all: &[&Column],
    times: &TimeAxis,
    selection: &Selection,
) -> Result<()> {
    let scale =
        scale(PANELS[quantity].0, all.iter().flat_map(|column| column.values[quantity].iter().copied()), selection);
    let measured =
        all.iter().flat_map(|column| column.altitudes_km.iter().zip(&column.values[0])).filter(|gate| !gate.1.is_nan());
    let heights_km = selection.range("altitude").unwrap_or_else(|| extent(measured.map(|gate| *gate.0), 0.01));
    let panel = panel.with_colour_bar(PANELS[quantity].1, &scale)?;
    let axes = panel.axes(title, times.axis(), Axis::new("Altitude (km)", heights_km))?;
    for column in columns {
        let heights = &column.altitudes_km;
        let is_shown =
            |&(gate, value): &(usize, &f64)| !value.is_nan() && (heights_km.0..=heights_km.1).contains(&heights[gate]);
        for (gate, &value) in column.values[quantity].iter().enumerate().filter(is_shown) {
            let half_way = |other: usize| {
                heights.get(other).map(|other| 0.5 * (other - heights[gate])).filter(|half| half.is_finite())
            };
            let (below, above) = (half_way(gate.wrapping_sub(1)), half_way(gate + 1));
            let (below, above) =
                (below.or(above.map(|half| -half)).unwrap_or(-0.5), above.or(below.map(|half| -half)).unwrap_or(0.5));
            axes.cell(
                (times.at(column.start_utc_s), heights[gate] + below),
                (times.at(column.end_utc_s), heights[gate] + above),
                scale.colour(value),
            );
        }
    }
    Ok(())
}
