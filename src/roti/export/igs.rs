//! IGS's daily polar map (Cherniak, Krankowski and Zakharenkova 2018): the mean ROTI in cells of 2 degrees of corrected
//! magnetic latitude, from 50 to 90 north, by 8 minutes of magnetic local time.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{Sample, gather, products};
use crate::batch::write_atomically;
use crate::earth::aacgm::Aacgm;
use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::earth::time::{self, DAY_S};
use crate::error::{Error, Result, ensure};
use crate::export::{Content, Fail, Format, Product};
use crate::formats::archive::Stream;
use crate::formats::text;
use crate::plot::{ColourMap, Picture, Scale, Selection, polar};
use crate::result::{Schema, Stored};
use crate::roti::schema::{Column, SCHEMA};

const START: &str = "START OF ROTIPOLARMAP";
const ROWS: usize = 20;
const COLUMNS: usize = 180;

/// A cell with fewer values is left blank, which the format writes as zero.
const FEWEST_VALUES: u32 = 30;

/// Pierce points are turned to magnetic coordinates at this height, to this many parts of a degree.
const SHELL_KM: f64 = 350.0;
const PARTS: f64 = 5.0;

#[derive(Clone, Copy, Default)]
struct Cell {
    sum: f64,
    count: u32,
}

impl Cell {
    fn mean(self) -> f64 {
        if self.count < FEWEST_VALUES { 0.0 } else { (self.sum / f64::from(self.count)).clamp(1e-4, 9999.0) }
    }
}

pub(crate) struct PolarMaps {
    variable: &'static Column,
    /// Magnetic latitude and longitude, by year and place.
    places: RefCell<HashMap<[i32; 3], (f64, f64)>>,
}

pub(crate) struct PolarMap {
    day: i64,
    cells: Vec<Cell>,
    results: Vec<PathBuf>,
}

fn write_map(sink: &mut dyn Write, utc_s: f64, cells: &[Cell]) -> io::Result<()> {
    let header = [
        ("     1.0            ROTI POLAR MAP      GNSS", "VERSION / TYPE"),
        (concat!("Heaviside ", env!("CARGO_PKG_VERSION")), "PGM / RUN BY / DATE"),
        ("In the layout of the IGS ROTI maps; not an IGS product.", "DESCRIPTION"),
        ("Mean ROTI in TECU/min by AACGM latitude and MLT; 0 is none.", "DESCRIPTION"),
        ("", "END OF HEADER"),
    ];
    header.iter().try_for_each(|(content, label)| writeln!(sink, "{content:60}{label}"))?;
    writeln!(
        sink,
        "{START}\n{}",
        ["%Y", "%-m", "%-d"].map(|part| format!("{:>7}", time::format(utc_s, part))).concat()
    )?;
    for (row, cells) in cells.chunks(COLUMNS).enumerate() {
        writeln!(sink, "   {:6.1}{:6.1}{:6.1}", 89.0 - 2.0 * row as f64, 1.0, 359.0)?;
        for line in cells.chunks(10) {
            line.iter().try_for_each(|cell| write!(sink, "{:10.4}", cell.mean()))?;
            writeln!(sink)?;
        }
    }
    writeln!(sink, "END OF ROTIPOLARMAP\nEND OF FILE")
}

impl PolarMaps {
    pub fn new(variable: &'static Column) -> Self {
        Self { variable, places: RefCell::default() }
    }

    /// Returns whether any sample lies on the map.
    fn add(&self, samples: Vec<Sample>, cells: &mut [Cell]) -> bool {
        let mut places = self.places.borrow_mut();
        let mut frame = None;
        let mut primes_h = HashMap::new();
        let mut has_added = false;
        let northern = samples.into_iter().filter(|sample| sample.latitude_deg > 30.0);
        for Sample { utc_s, latitude_deg, longitude_deg, value } in northern {
            let north_parts = (PARTS * latitude_deg).round();
            let east_parts = (PARTS * longitude_deg).round();
            let key = [time::year(utc_s).floor(), north_parts, east_parts].map(|part| part as i32);
            let (mlat_deg, mlon_deg) = *places.entry(key).or_insert_with(|| {
                let frame = frame.get_or_insert_with(|| Aacgm::at(utc_s));
                frame.of_geodetic(north_parts / PARTS, east_parts / PARTS, SHELL_KM)
            });
            let prime_h = *primes_h.entry(utc_s as i64).or_insert_with(|| mlt_of_prime_meridian_h(utc_s));
            if mlat_deg > 50.0 {
                let row = (0.5 * (90.0 - mlat_deg)) as usize;
                let column = (0.5 * (mlon_deg + 15.0 * prime_h).rem_euclid(360.0)) as usize % COLUMNS;
                cells[row * COLUMNS + column].sum += value;
                cells[row * COLUMNS + column].count += 1;
                has_added = true;
            }
        }
        has_added
    }
}

impl Format for PolarMaps {
    type Content = PolarMap;
    const SCHEMA: &Schema = &SCHEMA;

    fn products(&self, result: &Stored) -> Result<Vec<Product>> {
        let mut all = products(result, self.variable, "roti%j0", "")?;
        for product in &mut all {
            product.subject = format!("{} in {}", self.variable.name, time::format(product.day as f64 * DAY_S, "%Y"));
        }
        Ok(all)
    }

    fn make(&self, product: &Product, results: &[PathBuf], fail: &mut Fail) -> Result<Vec<PolarMap>> {
        let mut cells = vec![Cell::default(); ROWS * COLUMNS];
        let results = gather(results, self.variable, product.day, fail, |samples| Ok(self.add(samples, &mut cells)))?;
        Ok(Vec::from_iter((!results.is_empty()).then_some(PolarMap { day: product.day, cells, results })))
    }
}

impl Content for PolarMap {
    fn name(&self, number: usize) -> String {
        let mark = if number > 1 { format!("_r{number}") } else { String::new() };
        time::format(self.day as f64 * DAY_S, &format!("roti%j0{mark}.%yf"))
    }

    fn results(&self) -> &[PathBuf] {
        &self.results
    }

    /// The file has no counts, so this goes by the cells that have a value.
    /// A map does not name its variable. One with the same cells and other values may be of another.
    fn covers(&self, path: &Path) -> bool {
        let Ok((_, old)) = read(path) else { return false };
        let pairs = || old.iter().copied().zip(self.cells.iter().map(|cell| cell.mean()));
        let has_more = pairs().any(|(old, new)| old == 0.0 && new > 0.0);
        pairs().all(|(old, new)| old == 0.0 || if has_more { new > 0.0 } else { (new - old).abs() < 1e-4 })
    }

    fn write(&self, path: &Path) -> Result<()> {
        write_atomically(path, |sink| write_map(sink, self.day as f64 * DAY_S, &self.cells))
    }
}

pub(crate) fn is_polar_map(path: &Path) -> bool {
    Stream::open(path).is_ok_and(|stream| text::decode(stream.head()).contains(START))
}

/// Its noon in UTC, and its cells.
fn read(path: &Path) -> Result<(f64, Vec<f64>)> {
    let bytes = Stream::open(path)?.bytes()?;
    let text = text::decode(&bytes);
    let words = text.split_once(START).map_or("", |parts| parts.1).split_whitespace();
    let numbers: Vec<f64> = words.map_while(|word| word.parse().ok()).collect();
    ensure!(numbers.len() == 3 + ROWS * (3 + COLUMNS), "cut off or damaged: it is not {ROWS} rows of {COLUMNS} values");
    let noon_s = time::from_calendar(numbers[0] as i32, numbers[1] as u32, numbers[2] as u32, 12, 0, 0.0);
    Ok((
        noon_s.ok_or_else(|| Error::input("its date is not valid"))?,
        numbers[3..].chunks(3 + COLUMNS).flat_map(|row| &row[3..]).copied().collect(),
    ))
}

/// The map that has most cells.
pub(crate) fn draw(paths: &[PathBuf], _: &Selection) -> Result<Picture> {
    let maps = paths
        .iter()
        .map(|path| read(path).map_err(|error| error.within(path.display())))
        .collect::<Result<Vec<_>>>()?;
    let (noon_s, cells) =
        maps.iter().max_by_key(|map| map.1.iter().filter(|value| **value > 0.0).count()).unwrap_or(&maps[0]);
    let scale = Scale { map: ColourMap::Sequential, limits: (0.0, 1.0) };
    Picture::draw((760, 700), &time::format(*noon_s, "Mean ROTI of %Y-%m-%d"), |page| {
        let panel = page.with_colour_bar("ROTI (TECU/min)", &scale)?;
        let axes = panel.square("Magnetic latitude and local time; coasts at 12 UTC", 45.0)?;
        for (cell, &value) in cells.iter().enumerate().filter(|cell| *cell.1 > 0.0) {
            let corner = |(ring, column): (usize, usize)| {
                polar(2.0 * (cell / COLUMNS + ring) as f64, (cell % COLUMNS + column) as f64 / 7.5)
            };
            axes.polygon([(0, 0), (1, 0), (1, 1), (0, 1)].map(corner), scale.colour(value), 1.0);
        }
        axes.polar_grid(true, 40.0);
        axes.polar_coastlines(*noon_s, mlt_of_prime_meridian_h(*noon_s), true, 40.0);
        Ok(())
    })
}
