//! The picture of a radar result: Ne, Te, Ti and velocity by time and altitude, over the pointing and the power.

mod quantity;
mod slice;

use std::collections::BTreeMap;
use std::path::PathBuf;

use ndarray::s;

use super::schema::*;
use crate::earth::time;
use crate::error::{Result, require};
use crate::plot::{Axis, BLUE, GREY, INK, ORANGE, Panel, Picture, Rgb, Selection, TimeAxis, extent};
use crate::result::{Join, Part, Stored};
use quantity::QUANTITIES;

const MOST_RADARS: usize = 16;

/// A line in the last panel.
struct Line {
    variable: &'static ByBeam,
    label: &'static str,
    unit: f64,
    colour: Rgb,
}

const LINES: [Line; 4] = [
    Line { variable: &AZIMUTH, label: "azimuth (°)", unit: 1.0, colour: BLUE },
    Line { variable: &ELEVATION, label: "elevation (°)", unit: 1.0, colour: INK },
    Line { variable: &TRANSMITTER_POWER, label: "power (10 kW)", unit: 1e4, colour: ORANGE },
    Line { variable: &SYSTEM_TEMPERATURE, label: "system (K)", unit: 1.0, colour: GREY },
];

/// One step of one beam.
struct Column {
    start_utc_s: f64,
    end_utc_s: f64,
    altitudes_km: Vec<f64>,
    /// By quantity and gate.
    values: Vec<Vec<f64>>,
    /// By line.
    operation: Vec<f64>,
}

struct Beam {
    index: usize,
    title: String,
    columns: Vec<Column>,
}

impl Beam {
    fn add(&mut self, Part { path, result, rows }: &Part) -> Result<()> {
        let beam = self.index;
        let beams = result.length(BEAM);
        require!(beam < beams, "--beam is {beam}, but {} has only {beams} (they count from 0)", path.display());
        let pick = [(BEAM, beam..beam + 1)];
        let ends_utc_s = result.read(&TIME)?;
        let lengths_s = result.read(&INTEGRATION)?;
        let altitudes_km = result.read_part(&ALTITUDE, &pick)?;
        let quantities = QUANTITIES.iter().map(|quantity| quantity.read(result, &pick)).collect::<Result<Vec<_>>>()?;
        let lines = LINES.iter().map(|line| result.read_part(line.variable, &pick)).collect::<Result<Vec<_>>>()?;
        for &step in rows {
            self.columns.push(Column {
                start_utc_s: ends_utc_s[step] - lengths_s[step],
                end_utc_s: ends_utc_s[step],
                altitudes_km: altitudes_km.slice(s![step, 0, ..]).to_vec(),
                values: quantities.iter().map(|values| values.slice(s![step, 0, ..]).to_vec()).collect(),
                operation: lines.iter().zip(&LINES).map(|(values, line)| values[[step, 0]] / line.unit).collect(),
            });
        }
        Ok(())
    }
}

/// The site, experiment and method, as far as they are known.
fn origin(result: &Stored) -> String {
    let site = result.text("site_name").unwrap_or("Incoherent scatter".into());
    let words = [Some(site), result.text("experiment_name"), result.setting("method")];
    words.into_iter().flatten().collect::<Vec<_>>().join("    ")
}

/// One picture under another for each radar.
pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let mut by_radar = BTreeMap::<usize, Vec<PathBuf>>::new();
    for (path, radar) in paths.iter().zip(Join::new(&SCHEMA, paths).things()) {
        by_radar.entry(radar).or_default().push(path.clone());
    }
    require!(
        by_radar.len() <= MOST_RADARS,
        "the results are of {} radars, and a picture has room for {MOST_RADARS}; name those to draw",
        by_radar.len()
    );
    let pictures = by_radar.values().map(|paths| draw_radar(paths, selection)).collect::<Result<Vec<_>>>()?;
    Ok(Picture::stack(&pictures))
}

fn draw_radar(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let join = Join::new(&SCHEMA, paths);
    if let Some(altitude_km) = selection.slice_km {
        return slice::draw(&join, altitude_km, selection);
    }
    let first = Stored::open(&paths[0], &SCHEMA)?;
    let antennas = first.texts(&ANTENNA)?;
    let mut beams = Vec::new();
    for index in selection.beam.map_or((0..first.length(BEAM).min(2)).collect(), |beam| vec![beam]) {
        let antenna = antennas.get(index).map(|name| format!(", {name}")).unwrap_or_default();
        beams.push(Beam { index, title: format!("Beam {index}{antenna}"), columns: Vec::new() });
    }
    for part in join.parts() {
        let part = part?;
        // A beam that was not asked for is drawn from the results that have it.
        for beam in beams.iter_mut().filter(|beam| selection.beam.is_some() || beam.index < part.result.length(BEAM)) {
            beam.add(&part)?;
        }
    }

    let all: Vec<&Column> = beams.iter().flat_map(|beam| &beam.columns).collect();
    let (start_utc_s, end_utc_s) = extent(all.iter().flat_map(|column| [column.start_utc_s, column.end_utc_s]), 0.0);
    let times = TimeAxis::new((start_utc_s, end_utc_s));
    let title = format!("{}    from {}", origin(&first), time::format(start_utc_s, "%Y-%m-%d %H:%M UTC"));
    let has_operation = all.iter().any(|column| column.operation.iter().any(|value| value.is_finite()));
    let rows = QUANTITIES.len() + usize::from(has_operation);
    let size = (if beams.len() > 1 { 1400 } else { 1100 }, 40 + 225 * rows as u32);
    let profiles = Picture::draw(size, &title, |page| {
        for (index, panel) in page.grid(rows, beams.len()).iter().enumerate() {
            let row = index / beams.len();
            let beam = &beams[index % beams.len()];
            if row < QUANTITIES.len() {
                draw_panel(panel, beam, row, &all, &times, selection)?;
            } else {
                draw_operation(panel, &beam.columns, &times)?;
            }
        }
        Ok(())
    })?;
    if selection.beam.is_none() && first.length(BEAM) > 2 && first.has(&FLOW_EAST) {
        return Ok(Picture::stack(&[profiles, slice::draw(&join, slice::USUAL_KM, selection)?]));
    }
    Ok(profiles)
}

fn draw_operation(panel: &Panel, columns: &[Column], times: &TimeAxis) -> Result<()> {
    let (low, high) = extent(columns.iter().flat_map(|column| &column.operation).copied().chain([0.0]), 0.0);
    let is_known = |&line: &usize| columns.iter().any(|column| column.operation[line].is_finite());
    let known: Vec<usize> = (0..LINES.len()).filter(is_known).collect();
    let panel = panel.with_key(&Vec::from_iter(known.iter().map(|&line| (LINES[line].label, LINES[line].colour))));
    let axes = panel.axes(" ", times.axis(), Axis::new("Pointing and power", (low, 1.1 * high)).with_tick_count(5))?;
    for column in columns {
        for &line in &known {
            let ends = [column.start_utc_s, column.end_utc_s].map(|utc_s| (times.at(utc_s), column.operation[line]));
            axes.line(ends, LINES[line].colour, 2.0);
        }
    }
    Ok(())
}

/// The bottom and top of a gate: half way to its neighbours, or as far to one side as to the other.
fn edges_km(altitudes_km: &[f64], gate: usize) -> (f64, f64) {
    let own_km = altitudes_km[gate];
    let half_way_km = |other: usize| altitudes_km.get(other).map(|km| 0.5 * (km - own_km)).filter(|km| km.is_finite());
    let (down_km, up_km) = match (gate.checked_sub(1).and_then(half_way_km), half_way_km(gate + 1)) {
        (Some(down_km), Some(up_km)) => (down_km, up_km),
        (Some(down_km), None) => (down_km, -down_km),
        (None, Some(up_km)) => (-up_km, up_km),
        (None, None) => (-0.5, 0.5),
    };
    (own_km + down_km, own_km + up_km)
}

/// The scales are those of `all` the columns shown, so that beams compare.
fn draw_panel(
    panel: &Panel,
    beam: &Beam,
    quantity: usize,
    all: &[&Column],
    times: &TimeAxis,
    selection: &Selection,
) -> Result<()> {
    let scale = QUANTITIES[quantity].scale(all.iter().flat_map(|column| &column.values[quantity]).copied(), selection);
    let gates = all.iter().flat_map(|column| column.altitudes_km.iter().zip(&column.values[0]));
    let measured_km = gates.filter(|(_, ne)| !ne.is_nan()).map(|(&km, _)| km);
    let (lowest_km, highest_km) = selection.range(ALTITUDE.name).unwrap_or_else(|| extent(measured_km, 0.01));
    let panel = panel.with_colour_bar(QUANTITIES[quantity].label, &scale)?;
    let title = if quantity == 0 { &beam.title } else { " " };
    let axes = panel.axes(title, times.axis(), Axis::new("Altitude (km)", (lowest_km, highest_km)))?;
    for column in &beam.columns {
        for (gate, &value) in column.values[quantity].iter().enumerate() {
            if !value.is_nan() && (lowest_km..=highest_km).contains(&column.altitudes_km[gate]) {
                let (bottom_km, top_km) = edges_km(&column.altitudes_km, gate);
                let from = (times.at(column.start_utc_s), bottom_km);
                axes.cell(from, (times.at(column.end_utc_s), top_km), scale.colour(value));
            }
        }
    }
    Ok(())
}
