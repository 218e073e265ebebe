//! IONEX 1.0 and 1.1: maps of vertical TEC on a thin shell.

use std::io::{BufRead, BufReader, Read};

use super::archive::Stream;
use super::{read_error, text};
use crate::earth::time::from_calendar;
use crate::error::{Error, Result, ensure};

/// A header ends within this, code biases included.
const HEADER_BYTES: u64 = 1 << 20;

/// Nodes along one axis: enough for 0.1 degrees.
const MOST_NODES: f64 = 3601.0;

const MISSING: f64 = 9999.0;

pub(crate) fn is_ionex(head: &[u8]) -> bool {
    memchr::memmem::find(&head[..head.len().min(100)], b"IONEX VERSION").is_some()
}

/// Evenly spaced degrees, which may descend.
#[derive(Clone, Copy, Default)]
struct Axis {
    first: f64,
    step: f64,
    count: usize,
}

impl Axis {
    fn new([first, last, step]: [f64; 3]) -> Result<Self> {
        let steps = (last - first) / step;
        ensure!((0.99..MOST_NODES).contains(&steps), "{first} to {last} by {step} is not a grid");
        Ok(Self { first, step, count: steps.round() as usize + 1 })
    }
}

/// The TEC maps of one file.
#[derive(Default)]
pub(crate) struct Maps {
    latitude: Axis,
    longitude: Axis,
    /// Ascending.
    pub epochs_utc_s: Vec<f64>,
    /// By epoch, latitude and longitude; NaN where a map has no value.
    tec_tecu: Vec<f32>,
}

fn label(line: &str) -> &str {
    line.get(60..).unwrap_or_default().trim()
}

/// Numbers of `width` columns each, after `skip` columns.
fn numbers<const N: usize>(line: &str, skip: usize, width: usize) -> Result<[f64; N]> {
    let field = |k: usize| line.get(skip + k * width..skip + (k + 1) * width)?.trim().parse::<f64>().ok();
    let values = std::array::from_fn(|k| field(k).unwrap_or(f64::NAN));
    ensure!(values.iter().all(|value| value.is_finite()), "`{}` does not hold {N} numbers", label(line));
    Ok(values)
}

/// Some centres write the end of the day as hour 24, or the seconds with a fraction.
fn epoch_utc_s(line: &str) -> Result<f64> {
    let [year, month, day, hour, minute, second] = numbers(line, 0, 6)?;
    let midnight_s = from_calendar(year as i32, month as u32, day as u32, 0, 0, 0.0);
    let time_s = midnight_s.filter(|_| (0.0..=24.0).contains(&hour) && (0.0..=60.0).contains(&minute.max(second)));
    Ok(time_s.ok_or_else(|| Error::input(format!("`{}` is no date", label(line))))?
        + 3600.0 * hour
        + 60.0 * minute
        + second)
}

/// The first and last epochs, from the header alone.
pub(crate) fn span_utc_s(stream: Stream) -> Result<(f64, f64)> {
    let mut first_s = None;
    for line in BufReader::new(stream.take(HEADER_BYTES)).split(b'\n') {
        let line = text::decode(&line.map_err(read_error)?);
        match (label(&line), first_s) {
            ("EPOCH OF FIRST MAP", _) => first_s = Some(epoch_utc_s(&line)?),
            ("EPOCH OF LAST MAP", Some(first_s)) => return Ok((first_s, epoch_utc_s(&line)?)),
            _ => {}
        }
    }
    Err(Error::input("the IONEX header lacks `EPOCH OF FIRST MAP` or `EPOCH OF LAST MAP`"))
}

/// Reads line by line.
struct Reader {
    maps: Maps,
    promised: Option<usize>,
    exponent: f64,
    in_tec_map: bool,
    /// Values still to come in the row being read.
    awaited: usize,
}

impl Reader {
    fn take(&mut self, line: &str) -> Result<()> {
        let maps = &mut self.maps;
        if self.awaited > 0 {
            let unit_tecu = 10_f64.powf(self.exponent);
            for field in line.trim_end().as_bytes().chunks(5) {
                let value =
                    str::from_utf8(field).ok().and_then(|field| field.trim().parse::<i32>().ok()).map(f64::from);
                let value = value.filter(|_| self.awaited > 0 && field.len() == 5);
                let value =
                    value.ok_or_else(|| Error::input("a row of the map is damaged, or not as long as the grid"))?;
                ensure!(value == MISSING || (value * unit_tecu).abs() < 2000.0, "a TEC of {} TECU", value * unit_tecu);
                maps.tec_tecu.push(if value == MISSING { f32::NAN } else { (value * unit_tecu) as f32 });
                self.awaited -= 1;
            }
            return Ok(());
        }
        match label(line) {
            "MAP DIMENSION" => ensure!(numbers(line, 0, 6)? == [2.0], "only two-dimensional maps can be used"),
            "# OF MAPS IN FILE" => self.promised = Some(numbers::<1>(line, 0, 6)?[0] as usize),
            "EXPONENT" => [self.exponent] = numbers(line, 0, 6)?,
            "LAT1 / LAT2 / DLAT" if maps.epochs_utc_s.is_empty() => maps.latitude = Axis::new(numbers(line, 2, 6)?)?,
            "LON1 / LON2 / DLON" if maps.epochs_utc_s.is_empty() => maps.longitude = Axis::new(numbers(line, 2, 6)?)?,
            "START OF TEC MAP" => {
                ensure!(maps.latitude.count * maps.longitude.count > 0, "the header gives no grid");
                self.in_tec_map = true;
            }
            "EPOCH OF CURRENT MAP" if self.in_tec_map => {
                let epoch_s = epoch_utc_s(line)?;
                ensure!(maps.epochs_utc_s.last().is_none_or(|&last_s| last_s < epoch_s), "the epochs do not ascend");
                maps.epochs_utc_s.push(epoch_s);
            }
            "LAT/LON1/LON2/DLON/H" if self.in_tec_map => {
                let ([latitude, first, _, step], Maps { latitude: rows, longitude: columns, .. }) =
                    (numbers(line, 2, 6)?, &maps);
                let row = maps.tec_tecu.len() / columns.count % rows.count;
                let misses =
                    [latitude - rows.first - row as f64 * rows.step, first - columns.first, step - columns.step];
                ensure!(misses.iter().all(|miss| miss.abs() < 0.051), "the row is not the next of the header's grid");
                self.awaited = columns.count;
            }
            "END OF TEC MAP" => {
                let values = maps.epochs_utc_s.len() * maps.latitude.count * maps.longitude.count;
                ensure!(maps.tec_tecu.len() == values, "a map lacks its epoch or some of its rows");
                self.in_tec_map = false;
            }
            _ => {}
        }
        Ok(())
    }
}

impl Maps {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let mut reader =
            Reader { maps: Self::default(), promised: None, exponent: -1.0, in_tec_map: false, awaited: 0 };
        for (line, number) in text::decode(bytes).lines().zip(1..) {
            reader.take(line).map_err(|error| error.within(format_args!("line {number}")))?;
        }
        let (found, promised) = (reader.maps.epochs_utc_s.len(), reader.promised.unwrap_or(1).max(1));
        ensure!(!reader.in_tec_map, "cut off within TEC map {found}");
        ensure!(found >= promised, "cut off: {found} of {promised} TEC maps are there");
        Ok(reader.maps)
    }

    /// Bilinear within one map, and held over the last step to a pole. NaN outside a regional map.
    pub fn tec_tecu(&self, epoch: usize, latitude_deg: f64, longitude_deg: f64) -> f64 {
        let (rows, columns) = (self.latitude, self.longitude);
        let row = (latitude_deg - rows.first) / rows.step;
        let round_the_earth = 360.0 / columns.step.abs();
        let column = ((longitude_deg - columns.first) / columns.step).rem_euclid(round_the_earth);
        let is_global = columns.count as f64 > round_the_earth - 0.5;
        if !(-1.0..=rows.count as f64).contains(&row) || (!is_global && column > (columns.count - 1) as f64) {
            return f64::NAN;
        }
        let row = row.clamp(0.0, rows.count as f64 - 1.000_001);
        let along = |row: usize| {
            let values = &self.tec_tecu[(epoch * rows.count + row) * columns.count..][..columns.count];
            let [west, east] = [0, 1].map(|k| f64::from(values[(column as usize + k) % columns.count]));
            west + column.fract() * (east - west)
        };
        let (first, next) = (along(row as usize), along(row as usize + 1));
        first + row.fract() * (next - first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file() -> String {
        let line = |text: &str, label: &str| format!("{text:<60}{label}\n");
        let map = |hour: u32, kind: &str, exponent: &str| {
            let row = |latitude: f64, values: &str| {
                line(&format!("  {latitude:6.1}   0.0 360.0 120.0 450.0"), "LAT/LON1/LON2/DLON/H") + values
            };
            line("     1", &format!("START OF {kind} MAP"))
                + &line(&format!("  2020     2    29{hour:6}     0  0.00"), "EPOCH OF CURRENT MAP")
                + exponent
                + &row(10.0, "  100  200 9999  100\n")
                + &row(-10.0, "  300  400  500  300\n")
                + &line("     1", &format!("END OF {kind} MAP"))
        };
        line("     1.0            I", "IONEX VERSION / TYPE")
            + &line("     2", "# OF MAPS IN FILE")
            + &line("    10.0 -10.0 -20.0", "LAT1 / LAT2 / DLAT")
            + &line("     0.0 360.0 120.0", "LON1 / LON2 / DLON")
            + &map(0, "TEC", "")
            + &map(24, "TEC", &line("    -2", "EXPONENT"))
            + &map(0, "RMS", "")
    }

    #[test]
    fn maps_are_read_with_their_exponents_gaps_and_hour_24() {
        let maps = Maps::read(file().replace('\n', "\r\n").as_bytes()).unwrap();
        assert_eq!(maps.epochs_utc_s, [1_582_934_400.0, 1_583_020_800.0]);
        assert!(
            (maps.tec_tecu(0, 0.0, 60.0) - 25.0).abs() < 1e-5 && (maps.tec_tecu(1, 5.0, -360.0) - 1.5).abs() < 1e-5
        );
        assert!(maps.tec_tecu(0, 0.0, -100.0).is_nan() && maps.tec_tecu(0, 60.0, 0.0).is_nan());
    }

    #[test]
    fn every_cut_before_the_last_tec_map_ends_is_refused() {
        let whole = file();
        for end in 0..whole.rfind("END OF TEC MAP").unwrap() {
            assert!(Maps::read(&whole.as_bytes()[..end]).is_err(), "{end}");
        }
    }

    #[test]
    #[ignore = "needs HEAVISIDE_FIELD_DATA"]
    fn real_maps_have_their_printed_values() {
        let path = crate::testing::field_data("data/ionex");
        let open = |name: &str| Stream::open(&path.join(name)).unwrap();
        let code = Maps::read(&open("CKMG0020.22I.gz").bytes().unwrap()).unwrap();
        assert!(code.epochs_utc_s.len() == 25 && (code.tec_tecu(0, 87.5, -180.0) - 9.2).abs() < 1e-5);
        let jpl = Maps::read(&open("jplg0010.17i.gz").bytes().unwrap()).unwrap();
        assert_eq!(span_utc_s(open("jplg0010.17i.gz")).unwrap(), (jpl.epochs_utc_s[0], jpl.epochs_utc_s[12]));
    }
}
