//! ROTI by latitude, longitude and time, a file a day. Values wait on disk by the hour, so that memory does not follow
//! the count of stations.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::samples;
use crate::batch::{FORMAT_VERSION, write_atomically};
use crate::earth::time::{self, DAY_S};
use crate::error::{Error, Result, ensure, require};
use crate::formats::dataset::Dataset;
use crate::formats::limits;
use crate::formats::netcdf::Netcdf;
use crate::plot::{Axis, ColourMap, Picture, Scale, Selection, extent, in_file};
use crate::solve::interpolate::quantile;

/// A result's `method`.
pub(crate) const KIND: &str = "roti-grid";

/// The step of the day, the row, the column and the value's bits, which sort as it does.
type Entry = [u32; 4];

pub(crate) struct Gridder {
    cell_deg: f64,
    step_s: f64,
    variable: String,
    spill: tempfile::TempDir,
    /// By day: the first and last row and column that have a value.
    days: BTreeMap<i64, [[u32; 2]; 2]>,
}

impl Gridder {
    pub fn new(cell_deg: f64, step_s: f64, variable: &str) -> Result<Self> {
        require!((0.05..=30.0).contains(&cell_deg), "--cell must be 0.05 to 30 degrees");
        require!(step_s >= 1.0 && DAY_S % step_s == 0.0, "--step must divide a day");
        let spill = tempfile::tempdir().map_err(|error| Error::output(&std::env::temp_dir(), error))?;
        Ok(Self { cell_deg, step_s, variable: variable.into(), spill, days: BTreeMap::new() })
    }

    fn spilled(&self, day: i64, hour: u32) -> PathBuf {
        self.spill.path().join(format!("{day}-{hour}"))
    }

    pub fn add(&mut self, result: &Path) -> Result<()> {
        let mut by_hour = BTreeMap::<(i64, u32), Vec<Entry>>::new();
        for [utc_s, north, east, value] in samples(result, &self.variable)? {
            let (day, step) = (utc_s.div_euclid(DAY_S) as i64, (utc_s.rem_euclid(DAY_S) / self.step_s).floor());
            let cell = [(north + 90.0).min(179.999), (east + 180.0).rem_euclid(360.0)]
                .map(|degrees| (degrees / self.cell_deg) as u32);
            let limits = self.days.entry(day).or_insert(cell.map(|at| [at; 2]));
            limits.iter_mut().zip(cell).for_each(|(limits, at)| *limits = [limits[0].min(at), limits[1].max(at)]);
            by_hour.entry((day, (step * self.step_s / 3600.0) as u32)).or_default().push([
                step as u32,
                cell[0],
                cell[1],
                (value.abs() as f32).to_bits(),
            ]);
        }
        by_hour.into_iter().try_for_each(|((day, hour), entries)| {
            let path = self.spilled(day, hour);
            let file = std::fs::File::options().create(true).append(true).open(&path);
            file.and_then(|mut file| file.write_all(bytemuck::cast_slice(&entries)))
                .map_err(|error| Error::output(&path, error))
        })
    }

    fn dataset(&self, day: i64, [rows, columns]: [[u32; 2]; 2]) -> Result<Dataset> {
        let (steps, [height, width]) =
            ((DAY_S / self.step_s) as usize, [rows, columns].map(|[first, last]| (last - first + 1) as usize));
        let size = steps * height * width;
        require!(
            size <= limits::MAP_POINTS,
            "a day would have {size} points, past the limit of {}; raise --cell or --step",
            limits::MAP_POINTS
        );
        let (mut medians, mut maxima, mut counts) = (vec![f32::NAN; size], vec![f32::NAN; size], vec![0; size]);
        for path in (0..24).map(|hour| self.spilled(day, hour)).filter(|path| path.exists()) {
            let mut entries: Vec<Entry> =
                bytemuck::pod_collect_to_vec(&std::fs::read(&path).map_err(|error| Error::output(&path, error))?);
            entries.sort_unstable();
            for cell in entries.chunk_by(|a, b| a[..3] == b[..3]) {
                let ([step, row, column, _], value) = (cell[0], |rank: usize| f32::from_bits(cell[rank][3]));
                let at = (step as usize * height + (row - rows[0]) as usize) * width + (column - columns[0]) as usize;
                (medians[at], maxima[at], counts[at]) = (
                    0.5 * (value((cell.len() - 1) / 2) + value(cell.len() / 2)),
                    value(cell.len() - 1),
                    cell.len() as i32,
                );
            }
        }
        let centres = |[first, last]: [u32; 2], origin: f64| {
            (first..=last).map(|at| origin + (f64::from(at) + 0.5) * self.cell_deg).collect::<Vec<_>>()
        };
        let (mut data, cube, name) = (Dataset::new(), ["time", "latitude", "longitude"], &self.variable);
        data.global_text("title", "ROTI of a network, at the pierce points")
            .global_text("Conventions", "CF-1.11")
            .global_text("method", KIND);
        data.global_text("source", concat!("Heaviside ", env!("CARGO_PKG_VERSION")))
            .global_number("heaviside_format", FORMAT_VERSION);
        data.global_number("cell_degrees", self.cell_deg).dimension("time", steps);
        data.time(
            "time",
            "middle of the step",
            (0..steps).map(|step| day as f64 * DAY_S + (step as f64 + 0.5) * self.step_s),
        );
        data.coordinate("latitude", "degrees_north", "middle of the cell", &centres(rows, -90.0))
            .text("standard_name", "latitude");
        data.coordinate("longitude", "degrees_east", "middle of the cell", &centres(columns, -180.0))
            .text("standard_name", "longitude");
        data.variable("roti_median", &cube, "TECU min-1", &format!("median of {name}"), medians)
            .text("cell_methods", "time: latitude: longitude: median");
        data.variable("roti_max", &cube, "TECU min-1", &format!("maximum of {name}"), maxima)
            .text("cell_methods", "time: latitude: longitude: maximum");
        data.variable("count", &cube, "1", "values in the cell", counts);
        Ok(data)
    }

    pub fn write(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let write = |(&day, &limits): (&i64, &[[u32; 2]; 2])| {
            let (path, data) =
                (folder.join(time::format(day as f64 * DAY_S, "roti_grid_%Y%m%d.nc")), self.dataset(day, limits)?);
            write_atomically(&path, |sink| data.write(sink)).map(|()| path)
        };
        self.days.iter().map(write).collect()
    }
}

/// The step nearest to `--time`, or else the largest of all steps, in the day that has most.
pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let merit = |path: &PathBuf| {
        let file = Netcdf::open(path).ok()?;
        let times_s = file.values("time").ok()?;
        selection.time_utc_s.map_or(Some(file.values("count").ok()?.iter().sum::<f64>() as i64), |wanted_s| {
            times_s.iter().map(|utc_s| -(utc_s - wanted_s).abs() as i64).max()
        })
    };
    let path = paths.iter().max_by_key(|path| merit(path)).unwrap_or(&paths[0]);
    let read = || {
        let file = Netcdf::open(path)?;
        let ([times_s, north, east], maps) = (
            ["time", "latitude", "longitude"].map(|name| file.values(name)),
            file.columns(["roti_median", "roti_max"])?,
        );
        let axes = [times_s?, north?, east?];
        ensure!(
            !maps[0].is_empty() && maps[0].len() == axes.iter().map(Vec::len).product::<usize>(),
            "its variables differ in shape"
        );
        Ok((axes, maps, 0.5 * file.number("cell_degrees").unwrap_or(1.0)))
    };
    let ([times_s, north, east], maps, half) = read().map_err(in_file(path))?;
    let nearest =
        |wanted_s: f64| (0..times_s.len()).min_by_key(|&step| (times_s[step] - wanted_s).abs() as i64).unwrap_or(0);
    let (steps, cells) =
        (selection.time_utc_s.map(nearest).map_or(0..times_s.len(), |step| step..step + 1), north.len() * east.len());
    let when = time::format(
        times_s[steps.start],
        if steps.len() == 1 { "%Y-%m-%d %H:%M UTC" } else { "the largest of %Y-%m-%d" },
    );
    let maps = maps.map(|map| {
        (0..cells)
            .map(|cell| steps.clone().map(|step| map[step * cells + cell]).fold(f64::NAN, f64::max))
            .collect::<Vec<_>>()
    });
    let scale = Scale {
        map: ColourMap::Sequential,
        limits: (0.0, quantile(maps[1].iter().copied().filter(|value| !value.is_nan()), 0.98).max(0.5)),
    };
    Picture::draw((1300, 520), &format!("ROTI of a network: {when}"), |page| {
        for ((panel, title), map) in page.grid(1, 2).iter().zip(["Median of a cell", "Maximum of a cell"]).zip(&maps) {
            let axis = |label, centres: &[f64]| {
                Axis::new(label, extent(centres.iter().flat_map(|at| [at - half, at + half]), 0.03))
            };
            let panel = panel.with_colour_bar("ROTI (TECU/min)", &scale)?;
            let axes = panel.axes(title, axis("Longitude (°)", &east), axis("Latitude (°)", &north))?;
            for (cell, &value) in map.iter().enumerate().filter(|cell| !cell.1.is_nan()) {
                let (x, y) = (east[cell % east.len()], north[cell / east.len()]);
                axes.cell((x - half, y - half), (x + half, y + half), scale.colour(value));
            }
            axes.coastlines();
        }
        Ok(())
    })
}
