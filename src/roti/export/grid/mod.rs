//! ROTI by latitude, longitude and time, a file a day. Values wait on disk by the hour, so that memory does not follow
//! the count of stations.

pub(crate) mod plot;
pub(crate) mod schema;

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable};

use super::{Sample, gather, products};
use crate::batch::write_atomically;
use crate::earth::time::{self, DAY_S};
use crate::error::{Error, Result, require};
use crate::export::{Content, Fail, Format, Product};
use crate::formats::limits;
use crate::result::{Dataset, Schema, Stored};
use crate::roti::schema::{self as results, Column};
use schema::*;

/// A step of the day, and a cell counted from the south pole and the date line.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    step: u32,
    row: u32,
    column: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    cell: Cell,
    /// Those of a value that is not negative, which sort as it does.
    bits: u32,
}

/// The first and last of the rows, or of the columns, that have a value.
#[derive(Clone, Copy)]
struct Span {
    first: u32,
    last: u32,
}

impl Span {
    const EMPTY: Self = Self { first: u32::MAX, last: 0 };

    fn include(&mut self, index: u32) {
        self.first = self.first.min(index);
        self.last = self.last.max(index);
    }

    fn len(self) -> usize {
        (self.last - self.first + 1) as usize
    }
}

#[derive(Clone, Copy)]
struct Area {
    rows: Span,
    columns: Span,
}

impl Area {
    /// Where a cell lies among the values of a grid; `None` if it is outside.
    fn index(self, Cell { step, row, column }: Cell) -> Option<usize> {
        let within =
            |index: u32, span: Span| (span.first..=span.last).contains(&index).then(|| (index - span.first) as usize);
        let line = step as usize * self.rows.len() + within(row, self.rows)?;
        Some(line * self.columns.len() + within(column, self.columns)?)
    }
}

const NAME_START: &str = "roti_grid_%Y%m%d";

#[derive(Clone, Copy)]
pub(crate) struct Gridder {
    cell_deg: f64,
    step_s: f64,
    variable: &'static Column,
}

/// A day's values by the hour. Their files have no names, so nothing is left of them however the export ends.
struct Spill {
    hours: [Option<File>; 24],
    area: Area,
}

/// A day's grid. Its values are by step, row and column.
pub(crate) struct Grid {
    gridder: Gridder,
    day: i64,
    area: Area,
    medians: Vec<f32>,
    maxima: Vec<f32>,
    counts: Vec<i32>,
    results: Vec<PathBuf>,
}

fn no_room(error: io::Error) -> Error {
    Error::output(&std::env::temp_dir(), error)
}

impl Gridder {
    pub fn new(cell_deg: f64, step_s: f64, variable: &'static Column) -> Result<Self> {
        require!((0.05..=30.0).contains(&cell_deg), "--cell must be 0.05 to 30 degrees");
        require!(step_s >= 1.0 && DAY_S % step_s == 0.0, "--step must divide a day");
        Ok(Self { cell_deg, step_s, variable })
    }

    fn steps(self) -> usize {
        (DAY_S / self.step_s) as usize
    }

    fn cell(self, utc_s: f64, latitude_deg: f64, longitude_deg: f64) -> Cell {
        Cell {
            step: (utc_s.rem_euclid(DAY_S) / self.step_s) as u32,
            row: ((latitude_deg + 90.0).min(179.999) / self.cell_deg) as u32,
            column: ((longitude_deg + 180.0).rem_euclid(360.0) / self.cell_deg) as u32,
        }
    }

    fn add(self, samples: &[Sample], spill: &mut Spill) -> io::Result<()> {
        let mut by_hour = [const { Vec::new() }; 24];
        for &Sample { utc_s, latitude_deg, longitude_deg, value } in samples {
            let cell = self.cell(utc_s, latitude_deg, longitude_deg);
            spill.area.rows.include(cell.row);
            spill.area.columns.include(cell.column);
            let hour = (f64::from(cell.step) * self.step_s / 3600.0) as usize;
            by_hour[hour].push(Entry { cell, bits: (value.abs() as f32).to_bits() });
        }
        for (entries, slot) in by_hour.iter().zip(&mut spill.hours).filter(|(entries, _)| !entries.is_empty()) {
            let file = slot.take().map_or_else(tempfile::tempfile, Ok)?;
            slot.insert(file).write_all(bytemuck::cast_slice(entries))?;
        }
        Ok(())
    }

    fn grid(self, day: i64, Spill { hours, area }: Spill, results: Vec<PathBuf>) -> Result<Grid> {
        let size = self.steps() * area.rows.len() * area.columns.len();
        require!(
            size <= limits::MAP_POINTS,
            "a day would have {size} points, past the limit of {}; raise --cell or --step",
            limits::MAP_POINTS
        );
        let mut medians = vec![f32::NAN; size];
        let mut maxima = vec![f32::NAN; size];
        let mut counts = vec![0; size];
        for mut file in hours.into_iter().flatten() {
            let mut bytes = Vec::new();
            file.rewind().and_then(|()| file.read_to_end(&mut bytes)).map_err(no_room)?;
            let mut entries: Vec<Entry> = bytemuck::pod_collect_to_vec(&bytes);
            entries.sort_unstable_by_key(|entry| {
                (area.index(entry.cell).unwrap_or_default() as u64) << 32 | u64::from(entry.bits)
            });
            for sorted in entries.chunk_by(|a, b| a.cell == b.cell) {
                let Some(at) = area.index(sorted[0].cell) else { continue };
                let value = |rank: usize| f32::from_bits(sorted[rank].bits);
                medians[at] = 0.5 * (value((sorted.len() - 1) / 2) + value(sorted.len() / 2));
                maxima[at] = value(sorted.len() - 1);
                counts[at] = sorted.len() as i32;
            }
        }
        Ok(Grid { gridder: self, day, area, medians, maxima, counts, results })
    }
}

impl Format for Gridder {
    type Content = Grid;
    const SCHEMA: &Schema = &results::SCHEMA;

    fn products(&self, result: &Stored) -> Result<Vec<Product>> {
        let subject = format!("{} in cells of {} degrees and {} s", self.variable.name, self.cell_deg, self.step_s);
        products(result, self.variable, NAME_START, &subject)
    }

    fn make(&self, product: &Product, results: &[PathBuf], fail: &mut Fail) -> Result<Vec<Grid>> {
        let mut spill = Spill { hours: Default::default(), area: Area { rows: Span::EMPTY, columns: Span::EMPTY } };
        let used = gather(results, self.variable, product.day, fail, |samples| {
            self.add(&samples, &mut spill).map(|()| !samples.is_empty()).map_err(no_room)
        })?;
        if used.is_empty() { Ok(Vec::new()) } else { Ok(vec![self.grid(product.day, spill, used)?]) }
    }
}

impl Grid {
    fn long_name(&self, statistic: &str) -> String {
        format!("{statistic} of {}", self.gridder.variable.name)
    }

    /// Whether an earlier grid has the same cells and variable, and more values in none.
    fn has_as_many(&self, old: &Stored) -> Result<bool> {
        let times_utc_s = old.read(&TIME)?;
        let latitudes_deg = old.read(&LATITUDE)?;
        let longitudes_deg = old.read(&LONGITUDE)?;
        let is_alike = old.number("cell_degrees") == self.gridder.cell_deg
            && times_utc_s.len() == self.gridder.steps()
            && old.long_name(&ROTI_MEDIAN) == Some(self.long_name("median"));
        let has_as_many = |((step, row, column), &count): ((usize, usize, usize), &f64)| {
            let cell = self.gridder.cell(times_utc_s[step], latitudes_deg[row], longitudes_deg[column]);
            count <= self.area.index(cell).map_or(0.0, |at| f64::from(self.counts[at]))
        };
        Ok(is_alike && old.read(&COUNT)?.indexed_iter().all(has_as_many))
    }
}

impl Content for Grid {
    fn name(&self, number: usize) -> String {
        let mark = if number > 1 { format!("_r{number}") } else { String::new() };
        format!("{}{mark}.nc", time::format(self.day as f64 * DAY_S, NAME_START))
    }

    fn results(&self) -> &[PathBuf] {
        &self.results
    }

    fn covers(&self, path: &Path) -> bool {
        Stored::open(path, &SCHEMA).and_then(|old| self.has_as_many(&old)).unwrap_or(false)
    }

    fn write(&self, path: &Path) -> Result<()> {
        let Gridder { cell_deg, step_s, .. } = self.gridder;
        let Area { rows, columns } = self.area;
        let steps = self.gridder.steps();
        let centres_deg = |span: Span, origin_deg: f64| {
            (span.first..=span.last).map(move |index| origin_deg + (f64::from(index) + 0.5) * cell_deg)
        };
        let mut data = Dataset::new(&SCHEMA);
        data.attributes().number("cell_degrees", cell_deg);
        data.axis(STEP, steps).axis(ROW, rows.len()).axis(COLUMN, columns.len());
        data.put(&TIME, (0..steps).map(|step| self.day as f64 * DAY_S + (step as f64 + 0.5) * step_s));
        data.put(&LATITUDE, centres_deg(rows, -90.0));
        data.put(&LONGITUDE, centres_deg(columns, -180.0));
        data.put(&ROTI_MEDIAN, self.medians.iter().copied()).text("long_name", &self.long_name("median"));
        data.put(&ROTI_MAX, self.maxima.iter().copied()).text("long_name", &self.long_name("maximum"));
        data.put(&COUNT, self.counts.iter().copied());
        write_atomically(path, |sink| data.write(sink))
    }
}
