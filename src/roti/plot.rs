//! The picture of ROTI: by satellite for one station or by station for a network, over time, and at the pierce points.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use super::schema::*;
use crate::earth::time;
use crate::error::{Result, ensure, require};
use crate::plot::{Axis, BLUE, ColourMap, GREY, INK, ORANGE, Panel, Picture, Scale, Selection, TimeAxis, extent};
use crate::result::{Join, Part};
use crate::solve::interpolate::quantile;

const BIN_S: f64 = 300.0;
const CELL_DEG: f64 = 0.25;

/// The customary threshold of irregularities.
const THRESHOLD: f64 = 0.5;

/// With `--time`, the map shows this much to either side.
const MAP_REACH_S: f64 = 1800.0;

/// The largest ROTI in each bin, so that the size of a network does not matter.
#[derive(Default)]
struct Peaks {
    by_row: BTreeMap<String, BTreeMap<i64, f64>>,
    /// Classic, and the rms of the MAP estimate.
    by_time: [BTreeMap<i64, f64>; 2],
    s4: BTreeMap<i64, f64>,
    by_cell: HashMap<(i32, i32), f64>,
    stations: BTreeMap<String, (f64, f64)>,
}

fn raise(peak: &mut f64, value: f64) {
    *peak = peak.max(value);
}

impl Peaks {
    fn add(
        &mut self,
        Part { result, rows, .. }: &Part,
        station: String,
        by_station: bool,
        selection: &Selection,
    ) -> Result<()> {
        let satellites = result.texts(&SATELLITE)?;
        let times_utc_s = result.read(&TIME)?;
        let roti = result.read(&ROTI)?;
        let map_rms = result.read(&ROTI_MAP_RMS)?;
        let s4 = result.read(&S4_CORRECTED)?;
        let latitudes_deg = result.read(&IPP_LATITUDE)?;
        let longitudes_deg = result.read(&IPP_LONGITUDE)?;
        for &row in rows {
            let bin = (times_utc_s[row] / BIN_S).floor() as i64;
            if !s4[row].is_nan() {
                raise(self.s4.entry(bin).or_default(), s4[row]);
            }
            if roti[row].is_nan() {
                continue;
            }
            let name = if by_station { &station } else { &satellites[row] };
            raise(self.by_row.entry(name.clone()).or_default().entry(bin).or_default(), roti[row]);
            for (peaks, value) in self.by_time.iter_mut().zip([roti[row], map_rms[row]]) {
                raise(peaks.entry(bin).or_default(), value);
            }
            let is_mapped =
                selection.time_utc_s.is_none_or(|wanted_s| (times_utc_s[row] - wanted_s).abs() <= MAP_REACH_S);
            if is_mapped && !latitudes_deg[row].is_nan() {
                let [east, north] =
                    [longitudes_deg[row], latitudes_deg[row]].map(|deg| (deg / CELL_DEG).round() as i32);
                raise(self.by_cell.entry((east, north)).or_default(), roti[row]);
            }
        }
        self.stations.insert(station, (result.number("station_longitude"), result.number("station_latitude")));
        Ok(())
    }

    fn draw_rows(&self, panel: &Panel, times: &TimeAxis, scale: &Scale) -> Result<()> {
        let names: Vec<String> = self.by_row.keys().cloned().collect();
        let panel = panel.with_colour_bar("ROTI (TECU/min)", scale)?;
        let rows = Axis::new("", (-0.5, names.len() as f64 - 0.5));
        let ticks = if names.len() < 6 { 2 * names.len() + 1 } else { 24 };
        let name = move |at: &f64| {
            names
                .get(at.round() as usize)
                .filter(|_| (at - at.round()).abs() < 1e-6)
                .map_or(String::new(), |name| name.chars().take(6).collect())
        };
        let axes = panel.axes(
            "The largest classic ROTI in five minutes",
            times.axis(),
            rows.with_ticks(name).with_tick_count(ticks),
        )?;
        for (row, peaks) in self.by_row.values().enumerate() {
            for (&bin, &peak) in peaks {
                axes.cell(
                    (times.at(bin as f64 * BIN_S), row as f64 - 0.5),
                    (times.at((bin + 1) as f64 * BIN_S), row as f64 + 0.5),
                    scale.colour(peak),
                );
            }
        }
        Ok(())
    }

    fn draw_series(&self, panel: &Panel, times: &TimeAxis, span_s: (f64, f64)) -> Result<()> {
        let top = self
            .by_time
            .iter()
            .chain([&self.s4])
            .flat_map(BTreeMap::values)
            .fold(THRESHOLD, |top, peak| top.max(*peak));
        let axes = panel.axes(
            "The largest of all links",
            times.axis(),
            Axis::new(if self.s4.is_empty() { "ROTI (TECU/min)" } else { "ROTI (TECU/min) and S4" }, (0.0, 1.25 * top)),
        )?;
        axes.line([(times.at(span_s.0), THRESHOLD), (times.at(span_s.1), THRESHOLD)], GREY, 1.0);
        for (peaks, colour) in self.by_time.iter().chain([&self.s4]).zip([ORANGE, BLUE, INK]) {
            let points: Vec<(i64, f64)> = peaks.iter().map(|(bin, peak)| (*bin, *peak)).collect();
            for run in points.chunk_by(|a, b| a.0 + 1 == b.0) {
                axes.line(run.iter().map(|(bin, peak)| (times.at((*bin as f64 + 0.5) * BIN_S), *peak)), colour, 1.5);
            }
        }
        axes.legend(
            &[("classic", ORANGE), ("rms of the MAP estimate", BLUE), ("S4", INK)]
                [..3 - usize::from(self.s4.is_empty())],
        );
        Ok(())
    }

    fn draw_map(&self, panel: &Panel, title: &str, scale: &Scale) -> Result<()> {
        let mut cells: Vec<((f64, f64), f64)> = self
            .by_cell
            .iter()
            .map(|(cell, peak)| ((f64::from(cell.0) * CELL_DEG, f64::from(cell.1) * CELL_DEG), *peak))
            .collect();
        cells.sort_by(|a, b| (a.1, a.0).partial_cmp(&(b.1, b.0)).unwrap_or(std::cmp::Ordering::Equal));
        // A network across the date line is narrower in longitudes from 0 to 360.
        let width = |turn: &dyn Fn(f64) -> f64| {
            Some(extent(cells.iter().map(|cell| turn(cell.0.0)), 0.0)).map_or(0.0, |(west, east)| east - west)
        };
        let is_turned = width(&|east| east.rem_euclid(360.0)) < width(&|east| east) - 30.0;
        let turned = |(east, north): (f64, f64)| (if is_turned { east.rem_euclid(360.0) } else { east }, north);
        cells.iter_mut().for_each(|cell| cell.0 = turned(cell.0));
        let (east, north) =
            (extent(cells.iter().map(|cell| cell.0.0), 0.05), extent(cells.iter().map(|cell| cell.0.1), 0.05));
        let panel = panel.with_colour_bar("ROTI (TECU/min)", scale)?;
        let axes = panel.axes(title, Axis::new("Longitude (°)", east), Axis::new("Latitude (°)", north))?;
        axes.coastlines();
        // Cells tile the sky of one station; on a map of the world only the dots can be seen.
        for &((x, y), peak) in &cells {
            let half = 0.5 * CELL_DEG;
            axes.cell((x - half, y - half), (x + half, y + half), scale.colour(peak));
            axes.dot((x, y), scale.colour(peak), 2.0);
        }
        for place in self.stations.values().copied().map(turned) {
            axes.dot(place, INK, 4.5);
            axes.dot(place, ORANGE, 3.0);
        }
        Ok(())
    }
}

pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let mut peaks = Peaks::default();
    let join = Join::new(&SCHEMA, paths);
    let receivers = join.things();
    let is_network = receivers.iter().any(|&receiver| receiver > 0);
    let mut namesakes = HashMap::<String, Vec<usize>>::new();
    for (part, receiver) in join.parts().zip(receivers) {
        let part = part?;
        let name = part.result.text("station").unwrap_or_default();
        let known = namesakes.entry(name.clone()).or_default();
        if !known.contains(&receiver) {
            known.push(receiver);
        }
        // The axis shows only the start of a name, so the number goes first.
        let label = match known.iter().position(|&other| other == receiver) {
            Some(earlier @ 1..) => format!("{}:{name}", earlier + 1),
            _ => name,
        };
        peaks.add(&part, label, is_network, selection)?;
    }
    ensure!(
        !peaks.by_row.is_empty(),
        "{}: no arc is as long as the window, so there is no ROTI to draw",
        paths[0].display()
    );
    require!(
        selection.time_utc_s.is_none() || !peaks.by_cell.is_empty(),
        "there is no pierce point within half an hour of --time"
    );
    let span_s = extent(peaks.by_time[0].keys().flat_map(|&bin| [bin, bin + 1]).map(|bin| bin as f64 * BIN_S), 0.0);
    let scale = Scale {
        map: ColourMap::Sequential,
        limits: (0.0, quantile(peaks.by_row.values().flat_map(BTreeMap::values).copied(), 0.98).max(THRESHOLD)),
    };
    let subject =
        if is_network { format!("{} stations", peaks.by_row.len()) } else { peaks.stations.keys().cloned().collect() };
    Picture::draw((1300, 900), &format!("{subject}, from {}", time::format(span_s.0, "%Y-%m-%d %H:%M UTC")), |page| {
        let (top, bottom) = page.split_at(420);
        let times = TimeAxis::new(span_s);
        let lower = bottom.grid(1, if peaks.by_cell.is_empty() { 1 } else { 2 });
        peaks.draw_rows(&top, &times, &scale)?;
        peaks.draw_series(&lower[0], &times, span_s)?;
        let when = selection.time_utc_s.map_or(String::new(), |time_s| time::format(time_s, ", the hour about %H:%M"));
        lower
            .get(1)
            .map_or(Ok(()), |panel| peaks.draw_map(panel, &format!("The largest at each pierce point{when}"), &scale))
    })
}
