//! SuperDARN's older text grids and maps. A record is a line of two times, a count of blocks, and for each block its size,
//! three lines of headings and its rows.

use std::collections::HashMap;

use super::dmap::{Fields, convert};
use super::{Record, flatten};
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
    // A text map does not say whether it was fitted with IGRF.
    let mut fields = HashMap::from([("noigrf", vec![0.0])]);
    for _ in 0..counted(next()?, 1)?[0] as usize {
        let size = counted(next()?, 2)?;
        let ([names, ..], columns) = ([next()?, next()?, next()?], size[1] as usize);
        let names: Vec<&str> = names.1.split_whitespace().collect();
        ensure!(names.len() == columns, "a block of {columns} columns has {} names", names.len());
        // In a map, vectors of no station are the model's.
        let is_model = fields.contains_key("latmin") && !names.contains(&"st_id");
        let wanted: Vec<_> = names.iter().map(|name| dmap_name(name, names.contains(&"gmlat"), is_model)).collect();
        for _ in 0..size[0] as usize {
            let row = next()?;
            if wanted.iter().any(Option::is_some) {
                let named = wanted.iter().zip(counted(row, columns)?).filter_map(|(name, value)| name.zip(Some(value)));
                named.for_each(|(name, value)| fields.entry(name).or_default().push(value));
            }
        }
    }
    ensure!(next().is_err(), "more lines follow than its blocks hold");
    let count = fields.get("vector.mlat").map_or(0, Vec::len);
    fields.entry("vector.vel.sd").or_insert(vec![0.0; count]);
    convert(&fields, start_utc_s, end_utc_s)
}

impl Fields for HashMap<&str, Vec<f64>> {
    fn values(&self, name: &str) -> Option<Vec<f64>> {
        self.get(name).cloned()
    }
}

fn dmap_name(column: &str, has_vectors: bool, is_model: bool) -> Option<&'static str> {
    let either = |measured, model| if is_model { model } else { measured };
    Some(match column {
        "gmlat" => either("vector.mlat", "model.mlat"),
        "gmlong" => either("vector.mlon", "model.mlon"),
        "kvect" => either("vector.kvect", "model.kvect"),
        "vlos" => either("vector.vel.median", "model.vel.median"),
        "vlos_sd" => "vector.vel.sd",
        "st_id" if has_vectors => "vector.stid",
        "st_id" => "stid",
        "order" => "fit.order",
        "mlt_avg" => "mlt.av",
        "lat_shft" => "lat.shft",
        "lon_shft" => "lon.shft",
        "By" => "IMF.By",
        "Bz" => "IMF.Bz",
        _ => return ["hemisphere", "latmin", "N", "N+1", "N+2"].into_iter().find(|name| *name == column),
    })
}
