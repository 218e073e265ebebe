//! The TEC table.

use std::collections::BTreeMap;

use super::Station;
use crate::earth::time;
use crate::error::{Error, Result, ensure};
use crate::formats::rinex::Satellite;
use crate::formats::table::Kind::{Number, Text, Time};
use crate::formats::table::{Schema, Table};
use crate::result::Span;
use crate::roti::data::Sample;
use crate::roti::settings::Settings;

pub(in crate::roti) const SCHEMA: Schema = Schema {
    name: "a TEC table",
    required: &[("time", Time), ("satellite", Text), ("tec", Number)],
    optional: &[("elevation", Number), ("station", Text)],
};

const FILL_VALUES: [f64; 5] = [999.0, 999.9, 9999.0, 9999.9, 99_999.0];

/// `g7`, `G07` and a bare `7` are all G07. Any other name stays as it is.
fn satellite(name: &str) -> Option<Satellite> {
    let name = name.to_uppercase();
    let (system, number) =
        name.split_at_checked(usize::from(name.starts_with(|letter: char| letter.is_ascii_alphabetic())))?;
    Satellite::parse(
        format!("{system:1}{:2}", number.trim().parse::<u8>().ok().filter(|&number| number < 100)?).as_bytes(),
        b'G',
    )
}

/// A table whose rows are sorted by station, so that each station costs only its own.
pub(in crate::roti) struct Stations {
    table: Table,
    /// By the name in upper case, which is "" if the table names none.
    rows: BTreeMap<String, Vec<usize>>,
}

/// A sample, and the line that it stands on.
struct Row {
    sample: Sample,
    line: usize,
}

impl Stations {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let table = SCHEMA.read(bytes)?;
        let names = table.texts("station");
        let mut rows = BTreeMap::<String, Vec<usize>>::new();
        for row in 0..table.lines.len() {
            rows.entry(names.get(row).map_or(String::new(), |name| name.to_ascii_uppercase())).or_default().push(row);
        }
        Ok(Self { table, rows })
    }

    fn row(&self, row: usize) -> Result<Row> {
        let [time_s, tec_tecu, elevation_deg] =
            ["time", "tec", "elevation"].map(|name| self.table.optional(name).map_or(f64::NAN, |column| column[row]));
        ensure!(!time_s.is_nan(), "the time is missing");
        let name_bytes = self.table.texts("satellite")[row].len();
        ensure!((1..=32).contains(&name_bytes), "the satellite is missing, or over 32 characters long");
        ensure!(
            elevation_deg.is_nan() || elevation_deg.abs() <= 90.0,
            "the elevation {elevation_deg} is not in degrees"
        );
        ensure!(tec_tecu.is_nan() || tec_tecu.abs() <= 1e10, "the TEC {tec_tecu:e} is not in TECU");
        ensure!(!FILL_VALUES.contains(&tec_tecu.abs()), "the TEC {tec_tecu} is a fill value; leave it blank");
        let sample = Sample { elevation_deg: elevation_deg as f32, ..Sample::new(time_s, tec_tecu) };
        Ok(Row { sample, line: self.table.lines[row] })
    }

    /// The station of this name, or else the first.
    pub fn station(&self, name: Option<&str>, settings: &Settings) -> Result<Station> {
        let name = name.or(self.table.texts("station").first().map(String::as_str)).unwrap_or_default();
        let indices = self.rows.get(&name.to_ascii_uppercase()).map_or(&[][..], Vec::as_slice);
        let times_utc_s = self.table.numbers("time");
        let span = Span::of_times(indices.iter().map(|&index| times_utc_s[index]));
        let mut station = Station { name: name.into(), span, ..Station::default() };
        let mut by_satellite = BTreeMap::<String, Vec<Row>>::new();
        for &index in indices {
            let given = &self.table.texts("satellite")[index];
            let known = satellite(given);
            match self.row(index) {
                Err(error) => station.note(error.within(format_args!("line {}", self.table.lines[index]))),
                Ok(row)
                    if known.is_none_or(|known| settings.wants(known.system) || !b"GRECJ".contains(&known.system)) =>
                {
                    let satellite = known.map_or_else(|| given.clone(), |known| known.to_string());
                    by_satellite.entry(satellite).or_default().push(row);
                }
                Ok(_) => {}
            }
        }
        let mut links = Vec::new();
        for (satellite, rows) in by_satellite {
            let samples = once_each(&satellite, rows, &mut station)?;
            links.push((satellite, samples));
        }
        Ok(station.with_links(links, settings.interval_s, 0.0))
    }
}

/// A satellite's samples in order of time. Of two values at one time the first is kept, and the other is a fault. Where
/// that is the rule and no slip of the pen, the table is refused.
fn once_each(satellite: &str, mut rows: Vec<Row>, station: &mut Station) -> Result<Vec<Sample>> {
    rows.retain(|row| !row.sample.tec_tecu.is_nan());
    rows.sort_by(|a, b| a.sample.time_utc_s.total_cmp(&b.sample.time_utc_s));
    let mut samples = Vec::new();
    let mut conflicts = Vec::new();
    for copies in rows.chunk_by(|a, b| a.sample.time_utc_s == b.sample.time_utc_s) {
        samples.push(copies[0].sample);
        conflicts.extend(copies.iter().filter(|copy| copy.sample.tec_tecu != copies[0].sample.tec_tecu));
    }
    let two_values = |row: &Row| format!("{satellite} has two values at {}", time::iso(row.sample.time_utc_s));
    ensure!(
        2 * conflicts.len() <= samples.len(),
        "{}: are the seconds or a `station` column missing?",
        two_values(conflicts[0])
    );
    for row in conflicts {
        station.note(Error::input(format!("line {}: {}; the first is kept", row.line, two_values(row))));
    }
    Ok(samples)
}
