//! From RINEX observations to TEC: each satellite's phases are gathered, thinned, and joined from file to file.

use std::collections::BTreeMap;
use std::io::Read;

use super::pairs::{Series, Tec, Track, View};
use super::signals::{band, frequency_hz};
use super::{Link, Station};
use crate::earth::ellipsoid::{Vector, combine, norm};
use crate::earth::time::{self, gps_to_utc};
use crate::error::{Error, Result, ensure};
use crate::formats::limits;
use crate::formats::rinex::header::{Code, Header};
use crate::formats::rinex::observation::Reader;
use crate::formats::rinex::{Lines, Satellite};
use crate::result::Span;
use crate::roti::settings::Settings;
use crate::roti::sky::{Site, Sky};
use crate::roti::thin::Thinner;

/// A lone epoch this far ahead of the next has a damaged date.
const STRAY_S: f64 = 600.0;

/// The ranges and phases of one system that have been listed so far, and where the header now has them.
#[derive(Default)]
struct Signals {
    codes: Vec<Code>,
    /// The index among the header's types, that in `codes`, and what its thousandths are divided by.
    columns: Vec<(usize, usize, f64)>,
    /// The epochs that it has appeared in, and the latest one's label. Systems may be logged at different rates.
    appearances: (usize, f64),
    revision: Option<usize>,
}

/// A file's ranges and phases at the epochs that are kept.
pub(in crate::roti) struct Observations {
    header: Header,
    /// NaN for an epoch that proved to be out of order.
    gps_s: Vec<f64>,
    signals: BTreeMap<u8, Signals>,
    tracks: Vec<Track>,
    station: Station,
}

impl Signals {
    fn follow(&mut self, header: &Header, system: u8, revision: usize) {
        if self.revision.replace(revision) == Some(revision) {
            return;
        }
        let usable = |code: &Code| {
            b"LCP".contains(&code[0]) && frequency_hz(system, band(system, *code, header.version), 0).is_some()
        };
        self.columns.clear();
        for (column, code) in header.types(system).iter().enumerate().filter(|(_, code)| usable(code)) {
            let known = self.codes.iter().position(|known| known == code);
            if self.columns.iter().all(|taken| Some(taken.1) != known) {
                self.columns.push((
                    column,
                    known.unwrap_or(self.codes.len()),
                    1e3 * header.scale_factor(system, *code),
                ));
                self.codes.extend(known.is_none().then_some(code));
            }
        }
    }
}

impl Observations {
    pub fn read(header: Header, lines: Lines<impl Read>, settings: &Settings) -> Result<Self> {
        let (mut reader, mut thinner) = (Reader::new(header, lines), Thinner::new(settings.interval_s));
        let (mut gps_s, mut signals, mut station) = (Vec::new(), BTreeMap::<u8, Signals>::new(), Station::default());
        let mut tracks: Vec<Track> = std::iter::repeat_with(Track::default).take(Satellite::COUNT).collect();
        let (mut latest_s, mut before_s, mut kept) = (f64::NEG_INFINITY, f64::NEG_INFINITY, false);
        let (mut interruptions, mut backward, mut values) = (1, 0, 0);
        while let Some(outcome) = reader.advance() {
            let epoch = &reader.epoch;
            if outcome.map_err(|fault| station.note(fault)).is_err() {
                continue;
            }
            let iso = |label_s: f64| time::format(label_s, "%Y-%m-%d %H:%M:%S");
            if reader.header.moved {
                station.note(Error::input(format!(
                    "it goes on at another site from {}; split it there",
                    iso(epoch.label_s)
                )));
                break;
            }
            if before_s < epoch.label_s && epoch.label_s < latest_s - STRAY_S {
                station.note(Error::input(format!("the epoch {} is out of order, and was left out", iso(latest_s))));
                gps_s.last_mut().filter(|_| kept).into_iter().for_each(|stray_s| *stray_s = f64::NAN);
                latest_s = before_s;
            }
            if epoch.label_s <= latest_s {
                backward += 1;
                continue;
            }
            (before_s, latest_s, kept) = (latest_s, epoch.label_s, thinner.keeps(epoch.label_s));
            interruptions += usize::from(epoch.interrupted);
            // Some converters mark every phase of a file's first epoch, which then tells nothing of lock.
            let is_marked = |&(satellite, start): &(Satellite, usize)| {
                epoch.values[start..]
                    .iter()
                    .take(reader.header.types(satellite.system).len())
                    .any(|value| value.lost_lock)
            };
            let marks_start = gps_s.is_empty() && epoch.satellites.len() >= 3 && epoch.satellites.iter().all(is_marked);
            for &(satellite, start) in epoch.satellites.iter().filter(|entry| settings.wants(entry.0.system)) {
                let (signals, track) = (signals.entry(satellite.system).or_default(), &mut tracks[satellite.index()]);
                signals.follow(&reader.header, satellite.system, reader.header_revision);
                signals.appearances =
                    (signals.appearances.0 + usize::from(signals.appearances.1 != latest_s), latest_s);
                // An interruption skips a count, so that no series looks continuous.
                let count = signals.appearances.0 + interruptions;
                track.series.resize(signals.codes.len(), Series::default());
                let (row, is_new) = (track.epochs.len(), track.epochs.last() != Some(&(gps_s.len() as u32)));
                for &(column, signal, divisor) in
                    signals.columns.iter().filter(|column| is_new && epoch.values[start + column.0].thousandths != 0)
                {
                    let (value, series) = (epoch.values[start + column], &mut track.series[signal]);
                    // A phase that was missing at an epoch that is not kept may have slipped there, and so may one
                    // whose mark of a half cycle comes or goes. The first epoch may go on from another file.
                    let is_first = signals.appearances.0 == 1 && interruptions == 1;
                    let is_steady = std::mem::replace(&mut series.half_cycle, value.half_cycle) == value.half_cycle;
                    let continuous = (std::mem::replace(&mut series.seen, count) + 1 == count && is_steady) || is_first;
                    if ((value.lost_lock && !marks_start) || !continuous)
                        && series.unlocked.last() != Some(&(row as u32))
                    {
                        series.unlocked.push(row as u32);
                    }
                    if kept {
                        values += row + 1 - series.values.len();
                        series.values.resize(row, 0.0);
                        series.values.push(value.thousandths as f64 / divisor);
                    }
                }
                track.epochs.extend((kept && is_new).then_some(gps_s.len() as u32));
            }
            gps_s.extend(kept.then(|| reader.header.time_scale().gps_s(epoch.label_s)));
            ensure!(
                values <= limits::STATION_VALUES,
                "it has more than the limit of {} ranges and phases; split it, or raise interval_s",
                limits::STATION_VALUES
            );
        }
        if backward > 0 {
            station
                .warnings
                .push(format!("{backward} epochs were not later than those before them, and were left out"));
        }
        if gps_s.is_empty() && station.faults.is_empty() {
            station.note(Error::input("cut off: it has a header and no epoch"));
        } else if let Some(last_s) =
            reader.header.last_label_s.filter(|&last_s| last_s > latest_s + 60.0 && station.faults.is_empty())
        {
            let [ends, promised] = [latest_s, last_s].map(|label_s| time::format(label_s, "%Y-%m-%d %H:%M:%S"));
            station.warnings.push(format!("it ends at {ends}, but its header promises {promised}: it may be cut off"));
        }
        Ok(Self { header: reader.header, gps_s, signals, tracks, station })
    }

    /// The first and last GPS time.
    pub fn span_s(&self) -> Option<(f64, f64)> {
        let times_s = || self.gps_s.iter().copied().filter(|time_s| !time_s.is_nan());
        times_s().next().zip(times_s().next_back())
    }

    /// The count of its ranges and phases.
    pub fn size(&self) -> usize {
        self.tracks.iter().flat_map(|track| &track.series).map(|series| series.values.len()).sum()
    }

    /// These, with up to `margin_s` of the files `before` and `after`, which are in time order.
    pub fn joined(&self, before: &[&Self], after: &[&Self], margin_s: f64) -> Self {
        let tracks = std::iter::repeat_with(Track::default).take(Satellite::COUNT).collect();
        let mut joined = Self {
            header: self.header.clone(),
            gps_s: Vec::new(),
            signals: BTreeMap::new(),
            tracks,
            station: self.station.clone(),
        };
        let (first_s, last_s) = self.span_s().unwrap_or_default();
        let is_here = |other: &&&Self| {
            self.header
                .position_m
                .zip(other.header.position_m)
                .is_none_or(|(a, b)| norm(combine(1.0, a, -1.0, b)) < 10e3)
        };
        before.iter().filter(is_here).for_each(|other| joined.append(other, first_s - margin_s..first_s));
        joined.append(self, f64::MIN..f64::MAX);
        after.iter().filter(is_here).for_each(|other| joined.append(other, last_s..last_s + margin_s));
        joined
    }

    fn append(&mut self, other: &Self, span_s: std::ops::Range<f64>) {
        let latest_s = self.gps_s.last().copied().unwrap_or(f64::MIN);
        // Thinning keeps a file's first epoch even if it is off the beat.
        let is_off_beat =
            matches!(other.gps_s[..], [a, b, c, ..] if b - a < 0.75 * (c - b) && b - latest_s < 1.25 * (c - b));
        let mut place = |(epoch, &gps_s): (usize, &f64)| {
            (gps_s > latest_s && span_s.contains(&gps_s) && (epoch > 0 || !is_off_beat)).then(|| {
                self.gps_s.push(gps_s);
                self.gps_s.len() as u32 - 1
            })
        };
        let places: Vec<Option<u32>> = other.gps_s.iter().enumerate().map(&mut place).collect();
        for (&system, signals) in &other.signals {
            let codes = &mut self.signals.entry(system).or_default().codes;
            signals.codes.iter().for_each(|code| codes.extend((!codes.contains(code)).then_some(code)));
            for satellite in (0..100).map(|number| Satellite { system, number }) {
                let (from, to) = (&other.tracks[satellite.index()], &mut self.tracks[satellite.index()]);
                let rows: Vec<usize> =
                    (0..from.epochs.len()).filter(|&row| places[from.epochs[row] as usize].is_some()).collect();
                let start = to.epochs.len();
                to.epochs.extend(rows.iter().filter_map(|&row| places[from.epochs[row] as usize]));
                to.series.resize(if to.epochs.is_empty() { 0 } else { codes.len() }, Series::default());
                for (series, code) in from.series.iter().zip(&signals.codes).filter(|_| !rows.is_empty()) {
                    let target = &mut to.series[codes.iter().position(|known| known == code).unwrap_or(0)];
                    target.values.resize(start, 0.0);
                    target.values.extend(rows.iter().map(|&row| series.values.get(row).copied().unwrap_or(0.0)));
                    let within = series
                        .unlocked
                        .iter()
                        .map(|&row| row as usize)
                        .filter(|&row| (rows[0]..=rows[rows.len() - 1] + 1).contains(&row));
                    target.unlocked.extend(within.map(|row| (start + rows.partition_point(|&kept| kept < row)) as u32));
                }
            }
        }
    }

    pub fn marker(&self) -> &str {
        &self.header.marker
    }

    /// `listed_km` is the station's position, for a header that has none.
    pub fn into_station(mut self, sky: &Sky, listed_km: Option<Vector>, settings: &Settings) -> Station {
        let position_km = self.header.position_m.map(|position| position.map(|m| 1e-3 * m)).or(listed_km);
        let site = position_km.map(|position_km| Site::new(position_km, settings.shell_height_km));
        let times_utc_s: Vec<f64> = self.gps_s.iter().map(|&gps_s| gps_to_utc(gps_s)).collect();
        let mut station = Station {
            name: self.header.marker.clone(),
            place_deg: site.as_ref().map(|site| site.place_deg),
            span: Span::of_times(times_utc_s.iter().copied()),
            ..std::mem::take(&mut self.station)
        };
        let mut mislabelled = Vec::new();
        for satellite in
            self.signals.keys().flat_map(|&system| (0..100).map(move |number| Satellite { system, number }))
        {
            let track = std::mem::take(&mut self.tracks[satellite.index()]);
            let view = View {
                version: self.header.version,
                system: satellite.system,
                codes: &self.signals[&satellite.system].codes,
                track: &track,
            };
            let channel = self
                .header
                .glonass_channels
                .get(&satellite.number)
                .copied()
                .or_else(|| sky.glonass_channel(satellite.number));
            if let Some(Tec { signals, mut samples, is_retuned }) = view.tec(&times_utc_s, channel, settings) {
                site.iter().for_each(|site| sky.locate(satellite, &mut samples, site, settings.elevation_mask_deg));
                mislabelled.extend(is_retuned.then(|| satellite.to_string()));
                station.links.push(Link {
                    satellite: satellite.to_string(),
                    signals,
                    samples,
                    without_tec: Vec::new(),
                });
            }
        }
        if !mislabelled.is_empty() {
            station.warnings.push(format!(
                "the ranges show other frequencies than those stated, and were believed: {}",
                mislabelled.join(" ")
            ));
        }
        station.check_orbits();
        if site.is_none() && !sky.0.is_empty() {
            station
                .warnings
                .push("its header has no position, so the orbits are of no use; give one with --stations".into());
        }
        station
    }
}
