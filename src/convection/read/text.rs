//! SuperDARN's older text grids. A record is a line of two times, a count of blocks, and for each block its size,
//! three lines of headings and its rows.

use super::{Record, Source, flatten, vector};
use crate::earth::time;
use crate::error::{Error, Result, ensure};
use crate::formats::text::decode;

fn numbers(line: &str) -> Option<Vec<f64>> {
    line.split_whitespace().map(|word| word.parse().ok()).collect()
}

/// The start and end on a record's first line.
fn interval(line: &str) -> Option<(f64, f64)> {
    let year =
        line.split_whitespace().next().filter(|word| word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit()));
    let values = year.and_then(|_| numbers(line)).filter(|values| values.len() == 12)?;
    let moment = |v: &[f64]| time::from_calendar(v[0] as i32, v[1] as u32, v[2] as u32, v[3] as u32, v[4] as u32, v[5]);
    moment(&values[..6]).zip(moment(&values[6..]))
}

pub(super) fn is_text_grid(head: &[u8]) -> bool {
    let text = decode(head);
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    lines.next().and_then(interval).is_some() && lines.next().is_none_or(|line| line.trim().parse::<u8>().is_ok())
}

pub(super) fn read(bytes: &[u8]) -> Vec<Result<Record>> {
    let text = decode(bytes);
    // A last line without its end may have lost digits, so it is left out and its record found short.
    let whole = &text[..text.rfind('\n').unwrap_or(0)];
    let lines: Vec<(usize, &str)> = (1..).zip(whole.lines()).filter(|line| !line.1.trim().is_empty()).collect();
    let mut records: Vec<_> = lines
        .chunk_by(|_, next| interval(next.1).is_none())
        .flat_map(|lines| flatten(format_args!("record at line {}", lines[0].0), record(lines)))
        .collect();
    if !text[whole.len()..].trim().is_empty() && records.last().is_none_or(Result::is_ok) {
        records.push(Err(Error::input("cut off in its last line")));
    }
    records
}

fn record(lines: &[(usize, &str)]) -> Result<Vec<Record>> {
    let mut lines = lines.iter();
    let mut next = || lines.next().copied().ok_or_else(|| Error::input("cut off"));
    let counted = |(number, line): (usize, &str), count: usize| {
        numbers(line)
            .filter(|values| values.len() == count)
            .ok_or_else(|| Error::input(format!("line {number} does not hold {count} numbers")))
    };
    let (start_utc_s, end_utc_s) =
        interval(next()?.1).ok_or_else(|| Error::input("it does not begin with two times"))?;
    let mut drifts = Vec::new();
    for _ in 0..counted(next()?, 1)?[0] as usize {
        let size = counted(next()?, 2)?;
        let ([names, ..], columns) = ([next()?, next()?, next()?], size[1] as usize);
        let names: Vec<&str> = names.1.split_whitespace().collect();
        ensure!(names.len() == columns, "a block of {columns} columns has {} names", names.len());
        let positions =
            ["gmlat", "gmlong", "kvect", "vlos", "vlos_sd"].map(|wanted| names.iter().position(|name| *name == wanted));
        for _ in 0..size[0] as usize {
            let row = next()?;
            if let [Some(mlat), Some(mlon), Some(kvect), Some(velocity), sd] = positions {
                let row = counted(row, columns)?;
                drifts.push(vector(row[mlat], row[mlon], row[kvect], row[velocity], sd.map_or(0.0, |sd| row[sd])));
            }
        }
    }
    ensure!(next().is_err(), "more lines follow than its blocks hold");
    Record::split(Source::Grid, start_utc_s, end_utc_s, drifts)
}
