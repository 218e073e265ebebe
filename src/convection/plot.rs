//! The picture of a convection result: one map with its drifts, its deviation beside it, and the course of the day.

use std::path::{Path, PathBuf};

use super::schema::*;
use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::earth::time;
use crate::error::{Error, Result, require};
use crate::plot::{
    Axes, Axis, BLUE, ColourMap, GREY, INK, ORANGE, Panel, Picture, Point, Rgb, Scale, Selection, TimeAxis, extent,
    polar as project,
};
use crate::result::{Join, Part, Stored, Variable};

/// The length of a drift's arrow, in degrees for 1000 m/s.
const ARROW_DEG: f64 = 6.0;

/// One map in a few numbers.
struct Summary<'a> {
    path: &'a Path,
    row: usize,
    time_utc_s: f64,
    vectors: f64,
    drop_kv: f64,
    rmse_mv_m: f64,
    background_rmse_mv_m: f64,
}

struct Arrow {
    colatitude_deg: f64,
    mlt_h: f64,
    north_m_s: f64,
    east_m_s: f64,
}

#[derive(Clone, Copy)]
struct Corner {
    at: Point,
    value: f64,
}

/// One map's grid: latitude after latitude.
struct Polar {
    colatitudes_deg: Vec<f64>,
    hours: Vec<f64>,
    north: bool,
    time_utc_s: f64,
    prime_mlt_h: f64,
}

impl Polar {
    fn edge_deg(&self) -> f64 {
        self.colatitudes_deg.iter().copied().fold(1.0, f64::max)
    }

    /// The corners, in turn, of each cell that has values at all of them.
    fn cells(&self, values: &[f64]) -> Vec<[Corner; 4]> {
        let columns = self.hours.len();
        let corner = |ring: usize, column: usize| Corner {
            at: project(self.colatitudes_deg[ring], self.hours[column % columns]),
            value: values[ring * columns + column % columns],
        };
        let mut cells = Vec::new();
        for ring in 1..self.colatitudes_deg.len() {
            for column in 0..columns {
                let next = column + 1;
                cells.push([
                    corner(ring - 1, column),
                    corner(ring, column),
                    corner(ring, next),
                    corner(ring - 1, next),
                ]);
            }
        }
        cells.retain(|corners| corners.iter().all(|corner| corner.value.is_finite()));
        cells
    }

    fn draw(
        &self,
        panel: &Panel,
        title: &str,
        label: &str,
        cells: &[[Corner; 4]],
        scale: &Scale,
        overlay: impl FnOnce(&Axes),
    ) -> Result<()> {
        let panel = panel.with_colour_bar(label, scale)?;
        let axes = panel.square(title, 1.12 * self.edge_deg())?;
        for corners in cells {
            let mean = corners.iter().map(|corner| 0.25 * corner.value).sum();
            axes.polygon(corners.map(|corner| corner.at), scale.colour(mean), 1.0);
        }
        axes.polar_grid(self.north, self.edge_deg());
        axes.polar_coastlines(self.time_utc_s, self.prime_mlt_h, self.north, self.edge_deg());
        overlay(&axes);
        Ok(())
    }

    /// Drifts from a dot outward.
    fn arrows(&self, axes: &Axes, arrows: &[Arrow], colour: Rgb) {
        let draw = |(x, y): Point, (dx, dy): Point| {
            axes.line([(x, y), (x + dx, y + dy)], colour, 1.0);
            axes.dot((x, y), colour, 1.5);
        };
        for &Arrow { colatitude_deg, mlt_h, north_m_s, east_m_s } in arrows {
            let outward_m_s = if self.north { -north_m_s } else { north_m_s };
            let (outward_x, outward_y) = project(1e-3 * ARROW_DEG * outward_m_s, mlt_h);
            let (east_x, east_y) = project(1e-3 * ARROW_DEG * east_m_s, mlt_h + 6.0);
            draw(project(colatitude_deg, mlt_h), (outward_x + east_x, outward_y + east_y));
        }
        let edge_deg = self.edge_deg();
        draw((-0.95 * edge_deg, -0.9 * edge_deg), (ARROW_DEG, 0.0));
        axes.text((-0.87 * edge_deg, -0.98 * edge_deg), "1000 m/s");
    }
}

fn contour(axes: &Axes, cells: &[[Corner; 4]], level: f64) {
    for corners in cells {
        let mut crossings = Vec::new();
        for side in 0..4 {
            let from = corners[side];
            let to = corners[(side + 1) % 4];
            if (from.value < level) != (to.value < level) {
                let share = (level - from.value) / (to.value - from.value);
                let (from_x, from_y) = from.at;
                let (to_x, to_y) = to.at;
                crossings.push((from_x + share * (to_x - from_x), from_y + share * (to_y - from_y)));
            }
        }
        crossings.chunks(2).for_each(|ends| axes.line(ends.iter().copied(), INK, 0.5));
    }
}

fn summarise<'a>(part: &Part<'a>, series: &mut Vec<Summary<'a>>) -> Result<()> {
    let times_utc_s = part.result.read(&TIME)?;
    let vectors = part.result.read(&N_VECTORS)?;
    let drops_kv = part.result.read(&CROSS_POLAR_CAP_POTENTIAL)?;
    let errors_mv_m = part.result.read(&RMSE)?;
    let background_errors_mv_m = part.result.read(&RMSE_BACKGROUND)?;
    series.extend(part.rows.iter().map(|&row| Summary {
        path: part.path,
        row,
        time_utc_s: times_utc_s[row],
        vectors: vectors[row],
        drop_kv: drops_kv[row],
        rmse_mv_m: errors_mv_m[row],
        background_rmse_mv_m: background_errors_mv_m[row],
    }));
    Ok(())
}

/// One picture for each hemisphere among the results.
pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let mut north = Vec::new();
    let mut south = Vec::new();
    for part in Join::new(&SCHEMA, paths).parts() {
        let part = part?;
        match part.result.text("hemisphere").as_deref() {
            Some("north") => summarise(&part, &mut north)?,
            Some("south") => summarise(&part, &mut south)?,
            _ => return Err(part.result.fault("it names no hemisphere")),
        }
    }
    let mut pictures = Vec::new();
    for (series, is_north) in [(north, true), (south, false)] {
        if !series.is_empty() {
            pictures.push(draw_hemisphere(&series, is_north, selection)?);
        }
    }
    Ok(Picture::stack(&pictures))
}

/// The map nearest to the selected time, or else the one with the most vectors.
fn choose<'a>(series: &'a [Summary], selection: &Selection) -> Result<&'a Summary<'a>> {
    let merit = |map: &Summary| selection.time_utc_s.map_or(map.vectors, |wanted_s| -(map.time_utc_s - wanted_s).abs());
    let best = series.iter().max_by(|a, b| merit(a).total_cmp(&merit(b))).ok_or_else(|| Error::input("no maps"))?;
    let is_near = selection.time_utc_s.is_none_or(|wanted_s| (best.time_utc_s - wanted_s).abs() <= 3600.0);
    require!(is_near, "no map is within an hour of --time; the nearest is at {}", time::iso(best.time_utc_s));
    Ok(best)
}

/// The second panel.
struct Deviation {
    title: &'static str,
    label: &'static str,
    /// Where the scale ends in the frames of a film.
    usual_top: f64,
    values: Vec<f64>,
}

impl Deviation {
    /// That of the field, or that of the potential in results of the first release, which have no other.
    fn read(result: &Stored, row: usize) -> Result<Self> {
        if !result.has(&E_NORTH_SD) {
            let values = result.row(&POTENTIAL_SD, row)?;
            return Ok(Self { title: "Standard deviation", label: "Deviation (kV)", usual_top: 20.0, values });
        }
        let parts = result.row(&E_NORTH_SD, row)?.into_iter().zip(result.row(&E_EAST_SD, row)?);
        let values = parts.map(|(north, east)| north.hypot(east)).collect();
        Ok(Self { title: "Field's deviation, and measured drifts", label: "Deviation (mV/m)", usual_top: 30.0, values })
    }
}

fn draw_hemisphere(series: &[Summary], north: bool, selection: &Selection) -> Result<Picture> {
    let &Summary { path, row, time_utc_s, vectors, drop_kv, .. } = choose(series, selection)?;
    let result = Stored::open(path, &SCHEMA)?;
    let known =
        |variable: &Variable<f64, 1>| result.row(variable, row).map(|row| Some(row[0]).filter(|x| x.is_finite()));
    let polar = Polar {
        colatitudes_deg: result.read(&MLAT)?.iter().map(|mlat| 90.0 - mlat.abs()).collect(),
        hours: result.read(&MLT)?.to_vec(),
        north,
        time_utc_s,
        prime_mlt_h: known(&PRIME_MLT)?.unwrap_or(mlt_of_prime_meridian_h(time_utc_s)),
    };
    let potentials_kv = result.row(&POTENTIAL, row)?;
    let deviation = Deviation::read(&result, row)?;
    let fitted = fitted(&result, row, &polar)?;
    let measured = measured(&result, row)?;

    // The frames of a film share their scales.
    let (reach_kv, top) = if selection.is_frame {
        (series.iter().fold(1.0, |reach, map| f64::max(0.6 * map.drop_kv, reach)), deviation.usual_top)
    } else {
        let (_, top) = extent(deviation.values.iter().copied(), 0.0);
        (potentials_kv.iter().fold(1.0, |reach, value| value.abs().max(reach)), top)
    };
    let reach_kv = reach_kv.min(1e4);
    let step_kv =
        [1.0, 2.0, 4.0, 6.0, 10.0, 20.0].into_iter().find(|step| reach_kv < 8.0 * step).unwrap_or(reach_kv / 8.0);

    let imf = known(&IMF_BY)?.zip(known(&IMF_BZ)?).map(|(by, bz)| format!("; IMF By {by:.1}, Bz {bz:.1} nT"));
    let drop_sd = known(&CROSS_POLAR_CAP_POTENTIAL_SD)?.map(|sd_kv| format!(" ± {sd_kv:.0}")).unwrap_or_default();
    let title = format!(
        "{}, {}: {vectors} vectors{}",
        if north { "North" } else { "South" },
        time::format(time_utc_s, "%Y-%m-%d %H:%M:%S UTC"),
        imf.unwrap_or_default()
    );
    Picture::draw((1300, if series.len() > 1 { 860 } else { 620 }), &title, |page| {
        let (above, below) = page.split_at(570);
        let panels = above.grid(1, 2);
        let title = format!("Potential, {drop_kv:.0}{drop_sd} kV across; contours {step_kv:.0} kV apart");
        let scale = Scale { map: ColourMap::Diverging, limits: (-reach_kv, reach_kv) };
        let cells = polar.cells(&potentials_kv);
        polar.draw(&panels[0], &title, "Potential (kV)", &cells, &scale, |axes| {
            (-8..8).for_each(|level| contour(axes, &cells, (f64::from(level) + 0.5) * step_kv));
            polar.arrows(axes, &fitted, INK);
        })?;
        let scale = Scale { map: ColourMap::Sequential, limits: (0.0, top) };
        polar.draw(&panels[1], deviation.title, deviation.label, &polar.cells(&deviation.values), &scale, |axes| {
            polar.arrows(axes, &measured, ORANGE)
        })?;
        if series.len() > 1 { draw_series(&below, series, time_utc_s) } else { Ok(()) }
    })
}

/// The map's drift at each point that has a vector near it.
fn fitted(result: &Stored, row: usize, polar: &Polar) -> Result<Vec<Arrow>> {
    let coverage = result.row(&COVERAGE, row)?;
    let north_m_s = result.row(&V_NORTH, row)?;
    let east_m_s = result.row(&V_EAST, row)?;
    let arrow = |point: usize| Arrow {
        colatitude_deg: polar.colatitudes_deg[point / polar.hours.len()],
        mlt_h: polar.hours[point % polar.hours.len()],
        north_m_s: north_m_s[point],
        east_m_s: east_m_s[point],
    };
    Ok((0..coverage.len()).filter(|&point| coverage[point] > 0.0).map(arrow).collect())
}

/// The map's own vectors.
fn measured(result: &Stored, row: usize) -> Result<Vec<Arrow>> {
    let counts = result.read(&N_VECTORS)?;
    let [first, end] = [row, row + 1].map(|rows| counts.iter().take(rows).sum::<f64>() as usize);
    if result.length(VECTOR) < end {
        return Ok(Vec::new());
    }
    let own = [(VECTOR, first..end)];
    let mlats_deg = result.read_part(&VECTOR_MLAT, &own)?;
    let mlts_h = result.read_part(&VECTOR_MLT, &own)?;
    let azimuths_deg = result.read_part(&VECTOR_AZIMUTH, &own)?;
    let velocities_m_s = result.read_part(&VECTOR_VELOCITY, &own)?;
    let arrow = |vector: usize| Arrow {
        colatitude_deg: 90.0 - mlats_deg[vector].abs(),
        mlt_h: mlts_h[vector],
        north_m_s: velocities_m_s[vector] * azimuths_deg[vector].to_radians().cos(),
        east_m_s: velocities_m_s[vector] * azimuths_deg[vector].to_radians().sin(),
    };
    Ok((0..mlats_deg.len()).map(arrow).collect())
}

struct Curve {
    name: &'static str,
    colour: Rgb,
    value: fn(&Summary) -> f64,
}

fn draw_series(panel: &Panel, series: &[Summary], shown_s: f64) -> Result<()> {
    let times = TimeAxis::new(extent(series.iter().map(|map| map.time_utc_s), 0.0));
    let drop = [Curve { name: "", colour: BLUE, value: |map| map.drop_kv }];
    let errors = [
        Curve { name: "background", colour: ORANGE, value: |map| map.background_rmse_mv_m },
        Curve { name: "map", colour: BLUE, value: |map| map.rmse_mv_m },
    ];
    let contents = [("Potential drop (kV)", &drop[..]), ("rms error (mV/m)", &errors)];
    for (panel, (label, curves)) in panel.grid(1, 2).iter().zip(contents) {
        let (_, top) = extent(curves.iter().flat_map(|curve| series.iter().map(curve.value)), 0.0);
        let axes = panel.axes(" ", times.axis(), Axis::new(label, (0.0, 1.3 * top)))?;
        axes.line([(times.at(shown_s), 0.0), (times.at(shown_s), top)], GREY, 1.0);
        for curve in curves {
            axes.line(series.iter().map(|map| (times.at(map.time_utc_s), (curve.value)(map))), curve.colour, 1.5);
        }
        let named = curves.iter().filter(|curve| !curve.name.is_empty());
        axes.legend(&Vec::from_iter(named.map(|curve| (curve.name, curve.colour))));
    }
    Ok(())
}
