//! ROTI by latitude, longitude and time, a file a day. Values wait on disk by the hour, so that memory does not follow
//! the count of stations.

pub(crate) mod plot;
pub(crate) mod schema;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable};

use super::{Sample, samples};
use crate::batch::write_atomically;
use crate::earth::time::{self, DAY_S};
use crate::error::{Error, Result, require};
use crate::formats::limits;
use crate::result::{Dataset, Part};
use crate::roti::schema::Column;
use schema::*;

/// A step of the day, and a cell counted from the south pole and the date line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    step: u32,
    row: u32,
    column: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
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

pub(crate) struct Gridder {
    cell_deg: f64,
    step_s: f64,
    variable: &'static Column,
    spill: tempfile::TempDir,
    days: BTreeMap<i64, Area>,
}

impl Gridder {
    pub fn new(cell_deg: f64, step_s: f64, variable: &'static Column) -> Result<Self> {
        require!((0.05..=30.0).contains(&cell_deg), "--cell must be 0.05 to 30 degrees");
        require!(step_s >= 1.0 && DAY_S % step_s == 0.0, "--step must divide a day");
        let spill = tempfile::tempdir().map_err(|error| Error::output(&std::env::temp_dir(), error))?;
        Ok(Self { cell_deg, step_s, variable, spill, days: BTreeMap::new() })
    }

    fn spilled(&self, day: i64, hour: u32) -> PathBuf {
        self.spill.path().join(format!("{day}-{hour}"))
    }

    pub fn add(&mut self, part: &Part) -> Result<()> {
        let mut by_hour = BTreeMap::<(i64, u32), Vec<Entry>>::new();
        for Sample { utc_s, latitude_deg, longitude_deg, value } in samples(part, self.variable)? {
            let day = utc_s.div_euclid(DAY_S) as i64;
            let step = (utc_s.rem_euclid(DAY_S) / self.step_s).floor();
            let hour = (step * self.step_s / 3600.0) as u32;
            let cell = Cell {
                step: step as u32,
                row: ((latitude_deg + 90.0).min(179.999) / self.cell_deg) as u32,
                column: ((longitude_deg + 180.0).rem_euclid(360.0) / self.cell_deg) as u32,
            };
            let area = self.days.entry(day).or_insert(Area { rows: Span::EMPTY, columns: Span::EMPTY });
            area.rows.include(cell.row);
            area.columns.include(cell.column);
            by_hour.entry((day, hour)).or_default().push(Entry { cell, bits: (value.abs() as f32).to_bits() });
        }
        for ((day, hour), entries) in by_hour {
            let path = self.spilled(day, hour);
            let file = std::fs::File::options().create(true).append(true).open(&path);
            file.and_then(|mut file| file.write_all(bytemuck::cast_slice(&entries)))
                .map_err(|error| Error::output(&path, error))?;
        }
        Ok(())
    }

    fn dataset(&self, day: i64, Area { rows, columns }: Area) -> Result<Dataset<'_>> {
        let steps = (DAY_S / self.step_s) as usize;
        let size = steps * rows.len() * columns.len();
        require!(
            size <= limits::MAP_POINTS,
            "a day would have {size} points, past the limit of {}; raise --cell or --step",
            limits::MAP_POINTS
        );
        let mut medians = vec![f32::NAN; size];
        let mut maxima = vec![f32::NAN; size];
        let mut counts = vec![0; size];
        for path in (0..24).map(|hour| self.spilled(day, hour)).filter(|path| path.exists()) {
            let bytes = std::fs::read(&path).map_err(|error| Error::output(&path, error))?;
            let mut entries: Vec<Entry> = bytemuck::pod_collect_to_vec(&bytes);
            entries.sort_unstable();
            for sorted in entries.chunk_by(|a, b| a.cell == b.cell) {
                let Cell { step, row, column } = sorted[0].cell;
                let line = step as usize * rows.len() + (row - rows.first) as usize;
                let at = line * columns.len() + (column - columns.first) as usize;
                let value = |rank: usize| f32::from_bits(sorted[rank].bits);
                medians[at] = 0.5 * (value((sorted.len() - 1) / 2) + value(sorted.len() / 2));
                maxima[at] = value(sorted.len() - 1);
                counts[at] = sorted.len() as i32;
            }
        }

        let centres_deg = |span: Span, origin_deg: f64| {
            (span.first..=span.last).map(move |index| origin_deg + (f64::from(index) + 0.5) * self.cell_deg)
        };
        let mut data = Dataset::new(&SCHEMA);
        data.attributes().number("cell_degrees", self.cell_deg);
        data.axis(STEP, steps).axis(ROW, rows.len()).axis(COLUMN, columns.len());
        data.put(&TIME, (0..steps).map(move |step| day as f64 * DAY_S + (step as f64 + 0.5) * self.step_s));
        data.put(&LATITUDE, centres_deg(rows, -90.0));
        data.put(&LONGITUDE, centres_deg(columns, -180.0));
        data.put(&ROTI_MEDIAN, medians).text("long_name", &format!("median of {}", self.variable.name));
        data.put(&ROTI_MAX, maxima).text("long_name", &format!("maximum of {}", self.variable.name));
        data.put(&COUNT, counts);
        Ok(data)
    }

    pub fn write(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut written = Vec::new();
        for (&day, &area) in &self.days {
            let path = folder.join(time::format(day as f64 * DAY_S, "roti_grid_%Y%m%d.nc"));
            let data = self.dataset(day, area)?;
            write_atomically(&path, |sink| data.write(sink))?;
            written.push(path);
        }
        Ok(written)
    }
}
