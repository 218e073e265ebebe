//! Dates and times in the spellings that people and spreadsheets use.

use crate::earth::time;
use crate::error::{Error, Result};

/// What a spelling can mean, in UTC seconds since 1970. The two differ for a date like 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Readings {
    pub day_first: Option<f64>,
    pub month_first: Option<f64>,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

fn position_among(names: &[&str], word: &str) -> Option<usize> {
    names.iter().position(|name| word.len() >= 3 && name.starts_with(word))
}

/// Reads a date with an optional time and zone; without a zone it is UTC. `None` if it cannot be one.
pub(crate) fn readings(text: &str) -> Option<Readings> {
    let text = expand_compact(text.trim().to_lowercase());
    let clock_start =
        text.find(':').map_or(text.len(), |colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (date, clock) = text.split_at(clock_start);
    let date = date.strip_suffix('t').unwrap_or(date);
    let seconds = if clock.is_empty() { 0.0 } else { clock_seconds(clock)? };
    let words = date.split(['-', '/', '.', ',', ' ', '_']).filter(|word| !word.is_empty());
    let words: Vec<&str> = words.filter(|word| position_among(&WEEKDAYS, word).is_none()).collect();
    let [a, b, c] = words[..] else { return None };
    let midnight = |year: &str, month: &str, day: &str| {
        let month = month.parse().ok().or_else(|| Some(position_among(&MONTHS, month)? as u32 + 1))?;
        let year = year.parse().ok().filter(|_| year.len() == 4)?;
        Some(time::from_calendar(year, month, day.parse().ok()?, 0, 0, 0.0)? + seconds)
    };
    let named_month = |word: &str| position_among(&MONTHS, word).is_some();
    let only = |time: Option<f64>| Readings { day_first: time, month_first: time };
    let readings = if a.len() == 4 && !named_month(a) {
        only(midnight(a, b, c))
    } else if named_month(a) {
        only(midnight(c, a, b))
    } else if named_month(b) || date.contains('.') {
        only(midnight(c, b, a))
    } else {
        Readings { day_first: midnight(c, b, a), month_first: midnight(c, a, b) }
    };
    readings.day_first.or(readings.month_first).map(|_| readings)
}

/// Puts the separators into ISO 8601's basic form, 20240102T030405.
fn expand_compact(text: String) -> String {
    let digits =
        |range: std::ops::Range<usize>| text.get(range).filter(|part| part.bytes().all(|byte| byte.is_ascii_digit()));
    let Some(date) = digits(0..8) else { return text };
    let date = format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..]);
    match digits(9..15).filter(|_| matches!(text.as_bytes()[8], b't' | b' ')) {
        Some(clock) => format!("{date} {}:{}:{}{}", &clock[..2], &clock[2..4], &clock[4..], &text[15..]),
        None => date + &text[8..],
    }
}

/// Seconds from UTC midnight of `hh:mm[:ss[.f]] [am|pm] [zone]`.
fn clock_seconds(clock: &str) -> Option<f64> {
    let (digits, suffix) =
        clock.split_at(clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(clock.len()));
    let mut fields = digits.split(':');
    let (mut hour, minute): (u32, u32) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    let second: f64 = fields.next().map_or(Some(0.0), |field| field.replace(',', ".").parse().ok())?;
    let mut zone = suffix.trim();
    for (half, start_hour) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + start_hour)?;
            zone = rest.trim();
        }
    }
    let zone = ["utc", "gmt", "ut", "z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone).trim();
    let offset_s = match zone.split_at_checked(1) {
        None if zone.is_empty() => 0.0,
        Some((sign @ ("+" | "-"), amount)) => {
            let (hours, minutes) = amount.split_once(':').or(amount.split_at_checked(2)).unwrap_or((amount, ""));
            let (hours, minutes): (u8, u8) =
                (hours.parse().ok()?, if minutes.is_empty() { 0 } else { minutes.parse().ok()? });
            let size_s =
                (hours <= 14 && minutes < 60).then(|| 3600.0 * f64::from(hours) + 60.0 * f64::from(minutes))?;
            if sign == "-" { -size_s } else { size_s }
        }
        _ => return None,
    };
    let valid = fields.next().is_none()
        && minute < 60
        && second < 61.0
        && (hour < 24 || (hour, minute, second) == (24, 0, 0.0));
    valid.then(|| f64::from(3600 * hour + 60 * minute) + second - offset_s)
}

/// A date and time that has one meaning.
pub(crate) fn parse(text: &str) -> Option<f64> {
    match readings(text)? {
        Readings { day_first: Some(a), month_first: Some(b) } if a != b => None,
        readings => readings.day_first.or(readings.month_first),
    }
}

/// The step and the origin, in seconds, of CF time units such as `hours since 2016-10-06 12:00`.
pub(crate) fn cf_units(units: &str) -> Result<(f64, f64)> {
    let parsed = units.to_lowercase().split_once(" since ").and_then(|(step, origin)| {
        let step_s = match step.trim() {
            "nanoseconds" | "ns" => 1e-9,
            "microseconds" | "us" => 1e-6,
            "milliseconds" | "ms" => 1e-3,
            "seconds" | "second" | "secs" | "sec" | "s" => 1.0,
            "minutes" | "minute" | "min" => 60.0,
            "hours" | "hour" | "hr" | "h" => 3600.0,
            "days" | "day" | "d" => time::DAY_S,
            _ => return None,
        };
        Some((step_s, parse(origin.trim_end_matches('\0'))?))
    });
    parsed
        .ok_or_else(|| Error::input(format!("the units \"{units}\" are not of the form \"seconds since 1970-01-01\"")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_moment_agree() {
        for text in [
            "2015-10-21T16:29:00Z",
            "2015-10-21 16:29",
            "2015/10/21 16:29:00.000 UTC",
            "20151021T162900Z",
            "21.10.2015 16:29:00,0",
            "10/21/2015 4:29 PM",
            "21/10/2015 16:29",
            "Wed, 21 Oct 2015 16:29:00 GMT",
            "October 21, 2015 16:29",
            "2015-10-21T09:29:00-07:00",
            "2015-10-21T21:59+0530",
        ] {
            assert_eq!(parse(text), Some(1_445_444_940.0), "{text}");
        }
    }

    #[test]
    fn doubtful_spellings_are_refused() {
        for text in
            ["01/02/2024", "2024-02-30", "21/10/15", "2015-10-21 16:29 CET", "2015-10-21 25:00", "42298.5", "", "é:"]
        {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
