//! The TEC table.

use std::collections::BTreeMap;

use super::Station;
use crate::error::{Error, Result, ensure};
use crate::formats::rinex::Satellite;
use crate::formats::table::Kind::{Number, Text, Time};
use crate::formats::table::{Schema, Table};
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

/// The rows of one station, which is "" if the table names none.
pub(in crate::roti) fn station(table: &Table, name: &str, settings: &Settings) -> Result<Station> {
    let mut station = Station { name: name.into(), ..Station::default() };
    let mut by_satellite = BTreeMap::<String, Vec<Sample>>::new();
    for (row, line) in table
        .lines
        .iter()
        .enumerate()
        .filter(|(row, _)| table.texts("station").get(*row).is_none_or(|own| own.eq_ignore_ascii_case(name)))
    {
        let [time_s, tec_tecu, elevation_deg] =
            ["time", "tec", "elevation"].map(|name| table.optional(name).map_or(f64::NAN, |column| column[row]));
        let (given, known) = (&table.texts("satellite")[row], satellite(&table.texts("satellite")[row]));
        let checked = || {
            ensure!(!time_s.is_nan(), "the time is missing");
            ensure!((1..=32).contains(&given.len()), "the satellite is missing, or over 32 characters long");
            ensure!(
                elevation_deg.is_nan() || elevation_deg.abs() <= 90.0,
                "the elevation {elevation_deg} is not in degrees"
            );
            ensure!(tec_tecu.is_nan() || tec_tecu.abs() <= 1e10, "the TEC {tec_tecu:e} is not in TECU");
            ensure!(!FILL_VALUES.contains(&tec_tecu.abs()), "the TEC {tec_tecu} is a fill value; leave it blank");
            Ok::<(), Error>(())
        };
        if let Err(error) = checked() {
            station.note(error.within(format_args!("line {line}")));
        } else if known.is_none_or(|known| settings.wants(known.system) || !b"GRECJ".contains(&known.system)) {
            let samples =
                by_satellite.entry(known.map_or_else(|| given.clone(), |known| known.to_string())).or_default();
            samples.push(Sample { elevation_deg: elevation_deg as f32, ..Sample::new(time_s, tec_tecu) });
        }
    }
    for (name, samples) in &mut by_satellite {
        samples.sort_by(|a, b| a.time_utc_s.total_cmp(&b.time_utc_s));
        if let Some(pair) = samples
            .windows(2)
            .find(|pair| pair[0].time_utc_s == pair[1].time_utc_s && (pair[0].tec_tecu - pair[1].tec_tecu).abs() > 0.0)
        {
            let time = crate::earth::time::iso(pair[0].time_utc_s);
            return Err(Error::input(format!(
                "{name} has two values at {time}: are the seconds or a `station` column missing?"
            )));
        }
    }
    Ok(station.with_links(by_satellite, settings.interval_s, 0.0))
}
