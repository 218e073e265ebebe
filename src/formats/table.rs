//! Delimited tables as people save them. A table gives the clean file's values or says what is ambiguous.

use super::{date, limits, text, unexpected};
use crate::error::{Error, Result, ensure};

/// Lines that may stand above the header.
const PREAMBLE_LINES: usize = 50;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Number,
    Time,
    Text,
}

/// The columns of one kind of table, in lower case. Other columns are ignored.
pub(crate) struct Schema {
    /// With its article: "a drift table".
    pub name: &'static str,
    pub required: &'static [(&'static str, Kind)],
    pub optional: &'static [(&'static str, Kind)],
}

struct Header {
    line_index: usize,
    /// A space stands for any run of white space.
    delimiter: u8,
    names: Vec<String>,
}

/// Other names of columns, which carry their unit.
const ALIASES: [(&str, &str); 9] = [
    ("alt_km", "altitude"),
    ("altitude_km", "altitude"),
    ("ne_m3", "ne"),
    ("ti_k", "ti"),
    ("te_k", "te"),
    ("frac_o+", "o_fraction"),
    ("frac_h+", "h_fraction"),
    ("frac_molecular", "molecular_fraction"),
    ("nu_in_s_1", "collision_frequency"),
];

/// `Impact Height (km)` as `impact_height`, and the unit.
fn column_name(cell: &str) -> (String, Option<String>) {
    let cell = cell.trim().trim_start_matches('#').trim().trim_matches(['"', '\'']).to_lowercase();
    let (name, unit) = cell.split_once(['(', '[']).map_or((cell.as_str(), None), |(name, unit)| (name, Some(unit)));
    let name = name.trim().replace([' ', '-'], "_");
    (
        ALIASES.iter().find(|alias| alias.0 == name).map_or(name, |alias| alias.1.into()),
        unit.map(|unit| unit.trim_end_matches([')', ']']).trim().to_string()),
    )
}

/// Whether a unit in a header is the one that the column of that name is defined in.
fn unit_is_expected(name: &str, unit: &str) -> bool {
    let expected: &[&str] = match name {
        "impact_height" | "orbit_height" | "radius_of_curvature" | "altitude" => &["km"],
        "bending_difference" => &["rad"],
        "phase_difference" => &["m"],
        "sd" => &["rad", "m"],
        "time" => &["utc", "ut"],
        "latitude" | "longitude" | "mlat" | "azimuth" | "elevation" => &["deg", "degree", "degrees", "°"],
        "mlt" => &["h", "hours"],
        "velocity" | "velocity_sd" => &["m/s", "m s-1"],
        "b" => &["nt"],
        "potential" => &["kv"],
        "ne" => &["m-3", "m^-3", "1/m3", "/m3"],
        "ti" | "te" => &["k"],
        "collision_frequency" => &["s-1", "s^-1", "1/s", "hz"],
        "tec" => &["tecu"],
        _ => return true,
    };
    expected.contains(&unit)
}

fn records(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn cells(record: &csv::StringRecord, delimiter: u8) -> Vec<&str> {
    record.iter().map(str::trim).filter(|cell| delimiter != b' ' || !cell.is_empty()).collect()
}

impl Schema {
    /// The first of the lines that name the most required columns, and how many it names.
    fn best_header(&self, text: &str) -> Option<(Header, usize)> {
        let mut best: Option<(Header, usize)> = None;
        for (line_index, line) in text.lines().enumerate().take(PREAMBLE_LINES).filter(|(_, line)| line.len() < 1 << 16)
        {
            let lower = line.to_lowercase();
            if !self.required.iter().any(|(name, _)| name.split('_').all(|word| lower.contains(word))) {
                continue;
            }
            for delimiter in *b",;\t| " {
                let Some(Ok(record)) = records(line.trim_start_matches(['#', ' ']), delimiter).into_records().next()
                else {
                    continue;
                };
                let names: Vec<String> = cells(&record, delimiter).into_iter().map(String::from).collect();
                let known = |kinds: &[(&str, Kind)]| {
                    kinds.iter().filter(|(wanted, _)| names.iter().any(|name| column_name(name).0 == *wanted)).count()
                };
                let count = known(self.required);
                // Prose that happens to use the columns' names is no header.
                let prose = delimiter == b' ' && 2 * (count + known(self.optional)) <= names.len();
                if !prose && count > best.as_ref().map_or(0, |best| best.1) {
                    best = Some((Header { line_index, delimiter, names }, count));
                }
            }
        }
        best
    }

    /// Whether the start of a file marks it as this kind of table: a header that lacks at most one required column.
    pub fn recognises(&self, head: &[u8]) -> bool {
        self.best_header(&text::decode(head)).is_some_and(|(_, count)| count + 1 >= self.required.len().max(3))
    }

    pub fn read(&self, bytes: &[u8]) -> Result<Table> {
        let text = text::decode(bytes);
        let (header, _) = self.best_header(&text).ok_or_else(|| unexpected(bytes, self.name))?;
        let mut columns = Vec::new();
        for (position, &(name, kind)) in self.required.iter().chain(self.optional).enumerate() {
            let mut matching =
                header.names.iter().map(|cell| column_name(cell)).enumerate().filter(|(_, cell)| cell.0 == name);
            let Some((index, (_, unit))) = matching.next() else {
                ensure!(
                    position >= self.required.len(),
                    "the column `{name}` is missing from the header on line {}",
                    header.line_index + 1
                );
                continue;
            };
            ensure!(matching.next().is_none(), "the column `{name}` appears twice");
            if let Some(unit) = unit {
                ensure!(
                    unit_is_expected(name, &unit),
                    "the column `{name}` is in \"{unit}\"; convert it to the documented unit"
                );
            }
            columns.push(Column { name, kind, index, numbers: Vec::new(), month_first: Vec::new(), texts: Vec::new() });
        }
        let mut table = Table { columns, lines: Vec::new(), faults: Vec::new() };
        table.read_rows(&text, &header)?;
        Ok(table)
    }
}

struct Column {
    name: &'static str,
    kind: Kind,
    index: usize,
    /// Numbers, or times read with the day first.
    numbers: Vec<f64>,
    month_first: Vec<f64>,
    texts: Vec<String>,
}

pub(crate) struct Table {
    columns: Vec<Column>,
    /// The line of the file that each row stands on.
    pub lines: Vec<usize>,
    /// The rows that were left out, each with its line and cause.
    pub faults: Vec<Error>,
}

/// The first number of each spelling that tells, or fails to tell, what a comma or a point means.
#[derive(Default)]
struct Marks {
    point: Option<String>,
    comma: Option<String>,
    /// Like 1,234: a decimal or a thousands separator.
    doubtful_comma: Option<String>,
}

impl Marks {
    fn number(&mut self, cell: &str, line: usize) -> Option<f64> {
        if let Ok(value) = cell.parse::<f64>() {
            if self.point.is_none() && cell.contains('.') {
                self.point = Some(format!("\"{cell}\" on line {line}"));
            }
            return (!value.is_infinite()).then_some(value);
        }
        let value = cell.replace('\u{2212}', "-").replacen(',', ".", 1).replace(['D', 'd'], "e").parse::<f64>().ok()?;
        if let Some((whole, fraction)) = cell.trim_start_matches(['-', '+', '\u{2212}']).split_once(',') {
            let groups = fraction.len() == 3 && fraction.bytes().all(|byte| byte.is_ascii_digit());
            let doubtful = groups && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
            let first = if doubtful { &mut self.doubtful_comma } else { &mut self.comma };
            first.get_or_insert_with(|| format!("\"{cell}\" on line {line}"));
        }
        value.is_finite().then_some(value)
    }

    fn check(self) -> Result<()> {
        match self {
            Self { point: Some(point), comma: Some(comma), .. }
            | Self { point: Some(point), doubtful_comma: Some(comma), .. } => Err(Error::input(format!(
                "numbers have both a point ({point}) and a comma ({comma}); save them without thousands separators"
            ))),
            Self { comma: None, doubtful_comma: Some(comma), .. } => Err(Error::input(format!(
                "the comma of {comma} may mark decimals or thousands; save numbers with a decimal point"
            ))),
            _ => Ok(()),
        }
    }
}

fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether a time is over `reach_s` beyond a background table's ascending times. An undated table has the one time 0.
pub(crate) fn is_far_beyond(times_s: &[f64], time_s: f64, reach_s: f64) -> bool {
    let is_far = |(&first_s, &last_s)| first_s != 0.0 && (time_s - time_s.clamp(first_s, last_s)).abs() > reach_s;
    times_s.first().zip(times_s.last()).is_some_and(is_far)
}

/// A spreadsheet's error values begin like comments.
fn is_comment(first_cell: &str) -> bool {
    let errors = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"];
    first_cell.starts_with('#') && !errors.iter().any(|error| first_cell.eq_ignore_ascii_case(error))
}

impl Table {
    fn read_rows(&mut self, text: &str, header: &Header) -> Result<()> {
        let start: usize = text.split_inclusive('\n').take(header.line_index + 1).map(str::len).sum();
        let body = &text[start..];
        let mut reader = records(body, header.delimiter);
        let (mut record, mut marks) = (csv::StringRecord::new(), Marks::default());
        let mut latest_time = (String::new(), [f64::NAN; 2]);
        let mut values: Vec<[f64; 2]> = Vec::new();
        let width = header.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        while reader.read_record(&mut record).map_err(Error::input)? {
            let (byte, line) = record.position().map_or((0, 1), |at| (at.byte() as usize, at.line() as usize));
            let line = header.line_index
                + 1
                + line
                + body.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
            let cells = cells(&record, header.delimiter);
            let repeats_header = cells.iter().zip(&header.names).all(|(cell, name)| cell == name);
            if repeats_header || cells.iter().all(|cell| cell.is_empty()) || is_comment(cells[0]) {
                continue;
            }
            values.clear();
            let mut read_cells = || -> Result<()> {
                let fits = cells.len() >= width && cells[width..].iter().all(|cell| cell.is_empty());
                ensure!(fits, "{} fields where the header has {width} (cut off, or a stray delimiter?)", cells.len());
                for column in &self.columns {
                    let cell = cells[column.index];
                    let unreadable = |what: &str| Error::input(format!("`{}` is \"{cell}\", not {what}", column.name));
                    values.push(match column.kind {
                        Kind::Number if !is_missing(cell) => {
                            [marks.number(cell, line).ok_or_else(|| unreadable("a number"))?; 2]
                        }
                        Kind::Time if !is_missing(cell) => {
                            if latest_time.0 != cell {
                                let time = date::readings(cell)
                                    .ok_or_else(|| unreadable("a time like 2024-01-31T12:00:00Z"))?;
                                latest_time = (
                                    cell.into(),
                                    [time.day_first, time.month_first].map(|t| t.unwrap_or(f64::INFINITY)),
                                );
                            }
                            latest_time.1
                        }
                        _ => [f64::NAN; 2],
                    });
                }
                Ok(())
            };
            if let Err(error) = read_cells() {
                if self.faults.len() <= limits::BAD_ROWS {
                    self.faults.push(error.within(format_args!("line {line}")));
                }
                continue;
            }
            self.lines.push(line);
            for (column, [first, second]) in self.columns.iter_mut().zip(&values) {
                match column.kind {
                    Kind::Text => column.texts.push(cells[column.index].into()),
                    Kind::Number => column.numbers.push(*first),
                    Kind::Time => {
                        column.numbers.push(*first);
                        column.month_first.push(*second);
                    }
                }
            }
        }
        marks.check()?;
        if self.lines.is_empty() {
            return Err(self
                .faults
                .first()
                .cloned()
                .unwrap_or_else(|| Error::input("the table has a header but no rows")));
        }
        self.columns
            .iter_mut()
            .filter(|column| column.kind == Kind::Time)
            .try_for_each(|column| column.settle_date_order(&self.lines))
    }

    /// For a table that is of use only as a whole: every row must be readable, and have every number.
    pub fn complete(self) -> Result<Self> {
        for column in &self.columns {
            if let Some(row) = column.numbers.iter().position(|value| value.is_nan()) {
                return Err(Error::input(format!("line {}: `{}` is missing", self.lines[row], column.name)));
            }
        }
        self.faults.first().cloned().map_or(Ok(self), Err)
    }

    /// A column of numbers, or of times in UTC seconds since 1970, if the table has it. Empty cells are NaN.
    pub fn optional(&self, name: &str) -> Option<&[f64]> {
        self.columns.iter().find(|column| column.name == name).map(|column| column.numbers.as_slice())
    }

    /// A required column of numbers or times.
    pub fn numbers(&self, name: &str) -> &[f64] {
        self.optional(name).unwrap_or_default()
    }

    /// A column of text; empty if the table lacks it.
    pub fn texts(&self, name: &str) -> &[String] {
        self.columns.iter().find(|column| column.name == name).map_or(&[], |column| &column.texts)
    }
}

impl Column {
    /// Takes the one order of day and month that suits every row. An impossible reading is infinite.
    fn settle_date_order(&mut self, lines: &[usize]) -> Result<()> {
        let month_first = std::mem::take(&mut self.month_first);
        let Some(row) = self.numbers.iter().zip(&month_first).position(|(a, b)| a != b && !a.is_nan()) else {
            return Ok(());
        };
        let possible = |times: &[f64]| times.iter().all(|time| !time.is_infinite());
        let one_order = possible(&self.numbers) != possible(&month_first);
        ensure!(
            one_order,
            "line {}: cannot tell whether `{}` has the day or the month first; write dates as YYYY-MM-DD",
            lines[row],
            self.name
        );
        if possible(&month_first) {
            self.numbers = month_first;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
