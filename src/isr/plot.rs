//! The picture of a radar result: Ne, Te, Ti and velocity by time and altitude.

use std::path::{Path, PathBuf};

use super::data::Status;
use crate::earth::time;
use crate::error::{Result, ensure, require};
use crate::formats::netcdf::Netcdf;
use crate::plot::{Axis, ColourMap, Panel, Picture, Scale, Selection, TimeAxis, extent, in_file};
use crate::solve::interpolate::quantile;

/// Variable, label and unit.
const PANELS: [(&str, &str, f64); 4] = [
    ("ne", "Ne (10¹¹ m⁻³)", 1e11),
    ("te", "Te (K)", 1.0),
    ("ti", "Ti (K)", 1.0),
    ("velocity", "Velocity away (m/s)", 1.0),
];

/// One step of one beam.
struct Column {
    start_utc_s: f64,
    end_utc_s: f64,
    altitudes_km: Vec<f64>,
    /// By panel and gate.
    values: [Vec<f64>; 4],
}

fn read_beam(path: &Path, beam: usize) -> Result<(String, Vec<Column>)> {
    let file = Netcdf::open(path)?;
    let [steps, beams, gates] = file.shape("ne")?[..] else {
        return Err(crate::Error::input("`ne` is not by time, beam and gate"));
    };
    require!(beam < beams, "--beam is {beam}, but {} has only {beams} (they count from 0)", path.display());
    let of_beam = |name: &str| match file.shape(name)?.len() {
        3 => file.slab(name, &[0..steps, beam..beam + 1]),
        _ => Ok(file.slab(name, std::slice::from_ref(&(beam..beam + 1)))?.repeat(steps)),
    };
    let (times_s, durations_s, altitudes_km, status) =
        (file.values("time")?, file.values("integration")?, of_beam("altitude")?, of_beam("status")?);
    // A filter bridges a failed fit with its estimate; a gated fit that failed is only noise.
    let gated = file.text("settings").is_some_and(|settings| settings.contains("method = \"gated\""));
    let mut panels = Vec::new();
    for (name, _, unit) in PANELS {
        let cells = of_beam(name)?.into_iter().zip(of_beam(&format!("{name}_sd"))?).zip(&status);
        panels.push(
            cells
                .map(|((value, sd), &status)| {
                    if sd > 0.0 && (!gated || status == f64::from(Status::Good as u8)) {
                        value / unit
                    } else {
                        f64::NAN
                    }
                })
                .collect::<Vec<_>>(),
        );
    }
    ensure!(
        panels.iter().chain([&altitudes_km]).all(|values| values.len() == steps * gates)
            && times_s.len().min(durations_s.len()) == steps,
        "its variables differ in shape"
    );
    let column = |step: usize| Column {
        start_utc_s: times_s[step] - durations_s[step],
        end_utc_s: times_s[step],
        altitudes_km: altitudes_km[step * gates..][..gates].to_vec(),
        values: std::array::from_fn(|panel| panels[panel][step * gates..][..gates].to_vec()),
    };
    let antenna = file.strings("antenna").ok().and_then(|names| names.get(beam).map(|name| format!(", {name}")));
    Ok((format!("Beam {beam}{}", antenna.unwrap_or_default()), (0..steps).map(column).collect()))
}

pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let beams = Netcdf::open(&paths[0])
        .and_then(|file| file.shape("ne"))
        .map_err(in_file(&paths[0]))?
        .get(1)
        .copied()
        .unwrap_or(1);
    let mut shown: Vec<(String, Vec<Column>)> = Vec::new();
    for beam in selection.beam.map_or(0..beams.clamp(1, 2), |beam| beam..beam.saturating_add(1)) {
        let parts =
            paths.iter().map(|path| read_beam(path, beam).map_err(in_file(path))).collect::<Result<Vec<_>>>()?;
        shown.push((
            parts.first().map_or(String::new(), |part| part.0.clone()),
            parts.into_iter().flat_map(|part| part.1).collect(),
        ));
    }
    let span_s =
        extent(shown.iter().flat_map(|beam| &beam.1).flat_map(|column| [column.start_utc_s, column.end_utc_s]), 0.0);
    let title = format!("Incoherent scatter, from {}", time::format(span_s.0, "%Y-%m-%d %H:%M UTC"));
    Picture::draw((if shown.len() > 1 { 1400 } else { 1100 }, 940), &title, |page| {
        for (index, panel) in page.grid(PANELS.len(), shown.len()).iter().enumerate() {
            let (quantity, (name, columns)) = (index / shown.len(), &shown[index % shown.len()]);
            let all: Vec<&Column> = shown.iter().flat_map(|beam| &beam.1).collect();
            draw_panel(panel, if quantity == 0 { name } else { " " }, quantity, columns, &all, &TimeAxis::new(span_s))?;
        }
        Ok(())
    })
}

/// The scales are those of `all` the columns shown, so that beams compare.
fn draw_panel(
    panel: &Panel,
    title: &str,
    quantity: usize,
    columns: &[Column],
    all: &[&Column],
    times: &TimeAxis,
) -> Result<()> {
    let level = |share: f64| quantile(all.iter().flat_map(|column| column.values[quantity].iter().copied()), share);
    let (low, high) = (level(0.02), level(0.98));
    let scale = match PANELS[quantity].0 {
        "velocity" => Scale { map: ColourMap::Diverging, limits: (-high.max(-low), high.max(-low)) },
        _ => Scale { map: ColourMap::Sequential, limits: (low, high) },
    };
    let measured =
        all.iter().flat_map(|column| column.altitudes_km.iter().zip(&column.values[0])).filter(|gate| !gate.1.is_nan());
    let panel = panel.with_colour_bar(PANELS[quantity].1, &scale)?;
    let axes =
        panel.axes(title, times.axis(), Axis::new("Altitude (km)", extent(measured.map(|gate| *gate.0), 0.01)))?;
    for column in columns {
        let heights = &column.altitudes_km;
        for (gate, &value) in column.values[quantity].iter().enumerate().filter(|(_, value)| !value.is_nan()) {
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
