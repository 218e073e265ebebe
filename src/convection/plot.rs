//! The picture of a convection result: one map with its drifts, its deviation beside it, and the course of the day.

use std::path::PathBuf;

use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::earth::time;
use crate::error::{Error, Result, ensure, require};
use crate::formats::netcdf::Netcdf;
use crate::plot::{
    Axes, Axis, BLUE, ColourMap, GREY, INK, ORANGE, Panel, Picture, Point, Rgb, Scale, Selection, TimeAxis, extent,
    in_file, polar as project,
};

/// The length of a drift's arrow, in degrees for 1000 m/s.
const ARROW_DEG: f64 = 6.0;

/// One map's grid: latitude after latitude.
struct Polar {
    colatitudes_deg: Vec<f64>,
    hours: Vec<f64>,
    north: bool,
    time_utc_s: f64,
    prime_mlt_h: f64,
}

impl Polar {
    /// Each cell's corners in turn, with their values.
    fn cells<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = [(Point, f64); 4]> + 'a {
        let columns = self.hours.len();
        let corner = move |ring: usize, column: usize| {
            (
                project(self.colatitudes_deg[ring], self.hours[column % columns]),
                values[ring * columns + column % columns],
            )
        };
        let cells =
            (1..self.colatitudes_deg.len()).flat_map(move |ring| (0..columns).map(move |column| (ring, column)));
        let cells = cells.map(move |(ring, column)| {
            [corner(ring - 1, column), corner(ring, column), corner(ring, column + 1), corner(ring - 1, column + 1)]
        });
        cells.filter(|corners| corners.iter().all(|corner| corner.1.is_finite()))
    }

    fn draw(
        &self,
        panel: &Panel,
        title: &str,
        label: &str,
        values: &[f64],
        scale: &Scale,
        overlay: impl FnOnce(&Axes),
    ) -> Result<()> {
        let edge_deg = self.colatitudes_deg.iter().copied().fold(1.0, f64::max);
        let panel = panel.with_colour_bar(label, scale)?;
        let axes = panel.square(title, 1.12 * edge_deg)?;
        for corners in self.cells(values) {
            axes.polygon(
                corners.map(|corner| corner.0),
                scale.colour(corners.iter().map(|corner| 0.25 * corner.1).sum()),
                1.0,
            );
        }
        axes.polar_grid(self.north, edge_deg);
        axes.polar_coastlines(self.time_utc_s, self.prime_mlt_h, self.north, edge_deg);
        overlay(&axes);
        Ok(())
    }

    fn contour(&self, axes: &Axes, values: &[f64], level: f64) {
        for corners in self.cells(values) {
            let crossing = |side: usize| {
                let ((from, low), (to, high)) = (corners[side], corners[(side + 1) % 4]);
                let share = (level - low) / (high - low);
                ((low < level) != (high < level))
                    .then_some((from.0 + share * (to.0 - from.0), from.1 + share * (to.1 - from.1)))
            };
            (0..4)
                .filter_map(crossing)
                .collect::<Vec<_>>()
                .chunks(2)
                .for_each(|ends| axes.line(ends.iter().copied(), INK, 0.5));
        }
    }

    /// Drifts from a dot outward: colatitude, hour, and m/s toward north and east.
    fn arrows(&self, axes: &Axes, drifts: &[[f64; 4]], colour: Rgb) {
        let arrow = |from: Point, by: Point| {
            axes.line([from, (from.0 + by.0, from.1 + by.1)], colour, 1.0);
            axes.dot(from, colour, 1.5);
        };
        for &[colatitude_deg, hour, north_m_s, east_m_s] in drifts {
            let outward = project(1e-3 * ARROW_DEG * north_m_s * if self.north { -1.0 } else { 1.0 }, hour);
            let east = project(1e-3 * ARROW_DEG * east_m_s, hour + 6.0);
            arrow(project(colatitude_deg, hour), (outward.0 + east.0, outward.1 + east.1));
        }
        let edge_deg = self.colatitudes_deg.iter().copied().fold(1.0, f64::max);
        arrow((-0.95 * edge_deg, -0.9 * edge_deg), (ARROW_DEG, 0.0));
        axes.text((-0.87 * edge_deg, -0.98 * edge_deg), "1000 m/s");
    }
}

/// One picture for each hemisphere among the results.
pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let files =
        paths.iter().map(|path| Ok((path, Netcdf::open(path).map_err(in_file(path))?))).collect::<Result<Vec<_>>>()?;
    let of =
        |name: &str| files.iter().filter(|file| file.1.text("hemisphere").as_deref() == Some(name)).collect::<Vec<_>>();
    let hemispheres = [of("north"), of("south")].into_iter().filter(|files| !files.is_empty());
    Ok(Picture::stack(&hemispheres.map(|files| draw_hemisphere(&files, selection)).collect::<Result<Vec<_>>>()?))
}

fn draw_hemisphere(files: &[&(&PathBuf, Netcdf)], selection: &Selection) -> Result<Picture> {
    // The file and row of each map, then its time, vectors, potential drop and two errors.
    let mut series: Vec<(usize, usize, [f64; 5])> = Vec::new();
    for (index, (path, file)) in files.iter().enumerate() {
        let columns = file
            .columns(["time", "n_vectors", "cross_polar_cap_potential", "rmse", "rmse_background"])
            .map_err(in_file(path))?;
        series.extend((0..columns[0].len()).map(|row| (index, row, columns.each_ref().map(|column| column[row]))));
    }
    let merit = |map: &[f64; 5]| selection.time_utc_s.map_or(map[1], |wanted_s| -(map[0] - wanted_s).abs());
    let &(index, row, [time_s, vectors, drop_kv, ..]) =
        series.iter().max_by(|a, b| merit(&a.2).total_cmp(&merit(&b.2))).ok_or_else(|| Error::input("no maps"))?;
    let near = selection.time_utc_s.is_none_or(|wanted_s| (time_s - wanted_s).abs() <= 3600.0);
    require!(near, "no map is within an hour of --time; the nearest is at {}", time::iso(time_s));
    let (path, file) = files[index];
    // Results of the first release have no deviations of the field, vectors or IMF.
    let (has_fields, of_map) = (file.has("e_north_sd"), |name: &str| {
        file.values(name).ok()?.get(row).copied().filter(|value| value.is_finite())
    });
    let read = || {
        let (latitudes_deg, hours) = (file.values("mlat")?, file.values("mlt")?);
        let [north_sd, east_sd] = if has_fields { ["e_north_sd", "e_east_sd"] } else { ["potential_sd"; 2] };
        let grids = ["potential", north_sd, "coverage", "v_north", "v_east", east_sd]
            .map(|name| file.slab(name, std::slice::from_ref(&(row..row + 1))));
        let grids = grids.into_iter().collect::<Result<Vec<_>>>()?;
        ensure!(
            grids.iter().all(|grid| !grid.is_empty() && grid.len() == latitudes_deg.len() * hours.len()),
            "its variables differ in shape"
        );
        Ok((
            Polar {
                colatitudes_deg: latitudes_deg.iter().map(|mlat| 90.0 - mlat.abs()).collect(),
                hours,
                north: latitudes_deg[0] > 0.0,
                time_utc_s: time_s,
                prime_mlt_h: of_map("prime_mlt").unwrap_or(mlt_of_prime_meridian_h(time_s)),
            },
            grids,
        ))
    };
    let (polar, mut grids) = read().map_err(in_file(path))?;
    if has_fields {
        grids[1] = grids[1].iter().zip(&grids[5]).map(|(north, east)| north.hypot(*east)).collect();
    }
    let measured = measured(file, row).map_err(in_file(path))?;
    let fitted = |point: usize| {
        [
            polar.colatitudes_deg[point / polar.hours.len()],
            polar.hours[point % polar.hours.len()],
            grids[3][point],
            grids[4][point],
        ]
    };
    let fitted: Vec<[f64; 4]> = (0..grids[2].len()).filter(|&point| grids[2][point] > 0.0).map(fitted).collect();
    let imf = of_map("imf_by")
        .zip(of_map("imf_bz"))
        .map_or(String::new(), |(by, bz)| format!("; IMF By {by:.1}, Bz {bz:.1} nT"));
    let drop_sd = of_map("cross_polar_cap_potential_sd").map_or(String::new(), |sd_kv| format!(" ± {sd_kv:.0}"));
    let title = format!(
        "{}, {}: {vectors} vectors{imf}",
        if polar.north { "North" } else { "South" },
        time::format(time_s, "%Y-%m-%d %H:%M:%S UTC")
    );
    Picture::draw((1300, if series.len() > 1 { 860 } else { 620 }), &title, |page| {
        let (top, bottom) = page.split_at(570);
        let maps = top.grid(1, 2);
        let own_kv = grids[0].iter().fold(1.0, |reach, value| value.abs().max(reach));
        let reach_kv = if selection.is_frame {
            series.iter().fold(1.0, |reach, map| f64::max(0.6 * map.2[2], reach))
        } else {
            own_kv
        }
        .min(1e4);
        let step_kv =
            [1.0, 2.0, 4.0, 6.0, 10.0, 20.0].into_iter().find(|step| reach_kv < 8.0 * step).unwrap_or(reach_kv / 8.0);
        let (title, scale) = (
            format!("Potential, {drop_kv:.0}{drop_sd} kV across; contours {step_kv:.0} kV apart"),
            Scale { map: ColourMap::Diverging, limits: (-reach_kv, reach_kv) },
        );
        polar.draw(&maps[0], &title, "Potential (kV)", &grids[0], &scale, |axes| {
            (-8..8).for_each(|level| polar.contour(axes, &grids[0], (f64::from(level) + 0.5) * step_kv));
            polar.arrows(axes, &fitted, INK);
        })?;
        let (title, label, top) = if has_fields {
            ("Field's deviation, and measured drifts", "Deviation (mV/m)", 30.0)
        } else {
            ("Standard deviation", "Deviation (kV)", 20.0)
        };
        let limits = if selection.is_frame { (0.0, top) } else { (0.0, extent(grids[1].iter().copied(), 0.0).1) };
        polar.draw(&maps[1], title, label, &grids[1], &Scale { map: ColourMap::Sequential, limits }, |axes| {
            polar.arrows(axes, &measured, ORANGE)
        })?;
        if series.len() > 1 {
            draw_series(&bottom, &series.iter().map(|map| map.2).collect::<Vec<_>>(), time_s)
        } else {
            Ok(())
        }
    })
}

/// A map's own vectors, as `Polar::arrows` takes them.
fn measured(file: &Netcdf, row: usize) -> Result<Vec<[f64; 4]>> {
    let counts = file.values("n_vectors")?;
    let [first, end] = [row, row + 1].map(|rows| counts[..rows].iter().sum::<f64>() as usize);
    if !file.has("vector_mlat") || file.shape("vector_mlat")? < vec![end] {
        return Ok(Vec::new());
    }
    let [mlat, mlt, azimuth, velocity] = ["mlat", "mlt", "azimuth", "velocity"]
        .map(|name| file.slab(&format!("vector_{name}"), std::slice::from_ref(&(first..end))));
    let vectors = mlat?.into_iter().zip(mlt?).zip(azimuth?.into_iter().map(f64::to_radians).zip(velocity?));
    Ok(vectors
        .map(|((mlat, mlt), (look, speed))| [90.0 - mlat.abs(), mlt, speed * look.cos(), speed * look.sin()])
        .collect())
}

fn draw_series(panel: &Panel, series: &[[f64; 5]], shown_s: f64) -> Result<()> {
    let times = TimeAxis::new(extent(series.iter().map(|map| map[0]), 0.0));
    let (drop, errors) = ([(2, "", BLUE)], [(4, "background", ORANGE), (3, "map", BLUE)]);
    for (panel, (label, curves)) in
        panel.grid(1, 2).iter().zip([("Potential drop (kV)", &drop[..]), ("rms error (mV/m)", &errors)])
    {
        let top = extent(series.iter().flat_map(|map| curves.iter().map(|curve| map[curve.0])), 0.0).1;
        let axes = panel.axes(" ", times.axis(), Axis::new(label, (0.0, 1.3 * top)))?;
        axes.line([(times.at(shown_s), 0.0), (times.at(shown_s), top)], GREY, 1.0);
        curves.iter().for_each(|&(column, _, colour)| {
            axes.line(series.iter().map(|map| (times.at(map[0]), map[column])), colour, 1.5)
        });
        axes.legend(
            &curves.iter().filter(|curve| !curve.1.is_empty()).map(|curve| (curve.1, curve.2)).collect::<Vec<_>>(),
        );
    }
    Ok(())
}
