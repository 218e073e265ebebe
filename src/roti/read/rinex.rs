//! From RINEX observations to TEC: each satellite's phases are gathered, thinned, and the best pair is chosen.

use std::collections::BTreeMap;
use std::io::Read;

use super::signals::{band, frequency_hz, preference, tecu_per_m};
use super::{Link, Station};
use crate::earth::LIGHT_M_S;
use crate::earth::time::{self, gps_to_utc};
use crate::error::{Error, Result, ensure};
use crate::formats::limits;
use crate::formats::rinex::header::{Code, Header};
use crate::formats::rinex::observation::Reader;
use crate::formats::rinex::{Lines, Satellite};
use crate::roti::data::Sample;
use crate::roti::settings::Settings;
use crate::roti::sky::{Site, Sky};
use crate::roti::thin::Thinner;
use crate::solve::interpolate::median;

/// A customary pair is passed over only if it has under this share of the samples of the fullest.
const ENOUGH: f64 = 0.9;

/// A lone epoch this far ahead of the next has a damaged date.
const STRAY_S: f64 = 600.0;

/// One range or phase of one satellite, by the satellite's kept epochs. It may end early.
#[derive(Clone, Default)]
struct Series {
    /// Metres or cycles; zero where absent.
    values: Vec<f64>,
    /// The kept epochs that follow a loss of lock.
    unlocked: Vec<u32>,
    /// Its system's count at the latest epoch, kept or not, that had a value.
    seen: usize,
}

#[derive(Default)]
struct Track {
    /// Indices among the kept epochs.
    epochs: Vec<u32>,
    /// By the signals of its system.
    series: Vec<Series>,
}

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
                    // A phase that was missing at an epoch that is not kept may have slipped there.
                    let continuous = std::mem::replace(&mut series.seen, count) + 1 == count;
                    if (value.lost_lock || !continuous) && series.unlocked.last() != Some(&(row as u32)) {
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

    pub fn into_station(mut self, sky: &Sky, settings: &Settings) -> Station {
        let site =
            self.header.position_m.map(|position| Site::new(position.map(|m| 1e-3 * m), settings.shell_height_km));
        let times_utc_s: Vec<f64> = self.gps_s.iter().map(|&gps_s| gps_to_utc(gps_s)).collect();
        let mut station = Station {
            name: self.header.marker.clone(),
            place_deg: site.as_ref().map(|site| site.place_deg),
            ..std::mem::take(&mut self.station)
        };
        for satellite in
            self.signals.keys().flat_map(|&system| (0..100).map(move |number| Satellite { system, number }))
        {
            let track = std::mem::take(&mut self.tracks[satellite.index()]);
            let view = View {
                header: &self.header,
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
            if let Some((signals, mut samples)) = view.tec(&times_utc_s, channel) {
                site.iter().for_each(|site| sky.locate(satellite, &mut samples, site, settings.elevation_mask_deg));
                station.links.push(Link { satellite: satellite.to_string(), signals, samples });
            }
        }
        if site.is_none() && !sky.0.is_empty() {
            station.warnings.push("its header has no position, so the orbits are of no use".into());
        }
        station
    }
}

/// One satellite's series.
struct View<'a> {
    header: &'a Header,
    system: u8,
    codes: &'a [Code],
    track: &'a Track,
}

impl View<'_> {
    fn band(&self, signal: usize) -> u8 {
        band(self.system, self.codes[signal], self.header.version)
    }

    fn raw(&self, signal: usize) -> &[f64] {
        &self.track.series[signal].values
    }

    /// Cycles or metres by row; NaN where absent.
    fn values(&self, signal: Option<usize>) -> impl Fn(usize) -> f64 {
        let raw = signal.map_or(&[][..], |signal| self.raw(signal));
        move |row| raw.get(row).copied().filter(|&value| value != 0.0).unwrap_or(f64::NAN)
    }

    /// The samples that two phases share, less those that losses of lock spoil.
    fn unbroken(&self, a: usize, b: usize) -> usize {
        let (shared, losses) =
            (self.together(a, b), self.track.series[a].unlocked.len() + self.track.series[b].unlocked.len());
        shared.saturating_sub(losses).max(shared.min(1))
    }

    fn together(&self, a: usize, b: usize) -> usize {
        self.raw(a).iter().zip(self.raw(b)).filter(|(a, b)| **a != 0.0 && **b != 0.0).count()
    }

    /// The first of the candidates, in their order of preference, that is nearly as full as any.
    fn choose<T: Copy>(mut candidates: Vec<(usize, usize, T)>) -> Option<T> {
        candidates.sort_by_key(|candidate| candidate.0);
        let most = candidates.iter().map(|candidate| candidate.1).max().filter(|&most| most > 0)?;
        candidates.iter().find(|candidate| candidate.1 as f64 >= ENOUGH * most as f64).map(|candidate| candidate.2)
    }

    /// The range on a phase's band, of the same tracking mode if that will do.
    fn range_for(&self, phase: usize) -> Option<usize> {
        let ranges = (0..self.track.series.len())
            .filter(|&signal| self.codes[signal][0] != b'L' && self.band(signal) == self.band(phase));
        let rank = |range: usize| {
            2 * usize::from(self.codes[range][2] != self.codes[phase][2]) + usize::from(self.codes[range][0] != b'P')
        };
        Self::choose(ranges.map(|range| (rank(range), self.together(range, phase), range)).collect())
    }

    /// A GLONASS channel from the data: a phase turns at its frequency as the range changes.
    fn estimated_channel(&self, phase: usize, range: Option<usize>) -> Option<i8> {
        let (cycles, metres) = (self.values(Some(phase)), self.values(range));
        let moved = (1..self.track.epochs.len()).filter(|&row| (metres(row) - metres(row - 1)).abs() > 5e3);
        let frequency_hz =
            median(moved.map(|row| LIGHT_M_S * (cycles(row) - cycles(row - 1)) / (metres(row) - metres(row - 1))));
        Some(((frequency_hz - 1602e6) / 562_500.0).round())
            .filter(|channel| (-7.0..=13.0).contains(channel))
            .map(|channel| channel as i8)
    }

    /// The pair's name and its samples, with TEC counted from the first.
    fn tec(&self, times_utc_s: &[f64], channel: Option<i8>) -> Option<(String, Vec<Sample>)> {
        let phases = (0..self.track.series.len()).filter(|&signal| self.codes[signal][0] == b'L');
        let (uppers, lowers): (Vec<_>, Vec<_>) = phases
            .filter_map(|signal| Some((signal, preference(self.system, self.band(signal), self.codes[signal][2])?)))
            .partition(|phase| phase.1.0);
        let pairs = uppers.iter().flat_map(|upper| {
            lowers
                .iter()
                .map(|lower| (100 * upper.1.1 + lower.1.1, self.unbroken(upper.0, lower.0), [upper.0, lower.0]))
        });
        let pair = Self::choose(pairs.collect())?;
        let mut ranges = pair.map(|phase| self.range_for(phase));
        let channel =
            if self.system == b'R' { channel.or_else(|| self.estimated_channel(pair[0], ranges[0])) } else { Some(0) };
        // Without its channel a satellite's TEC is within 0.3 %, but its ranges cannot be compared with its phases.
        ranges = if channel.is_some() { ranges } else { [None; 2] };
        let [Some(upper_hz), Some(lower_hz)] =
            pair.map(|phase| frequency_hz(self.system, self.band(phase), channel.unwrap_or(0)))
        else {
            return None;
        };
        let ([upper, lower], [upper_m, lower_m]) =
            (pair.map(|phase| self.values(Some(phase))), ranges.map(|range| self.values(range)));
        let mut unlocked = vec![false; self.track.epochs.len() + 1];
        pair.iter()
            .flat_map(|&phase| &self.track.series[phase].unlocked)
            .for_each(|&row| unlocked[row as usize] = true);

        let (scale, narrow) =
            (tecu_per_m(upper_hz, lower_hz) * LIGHT_M_S, (upper_hz - lower_hz) / ((upper_hz + lower_hz) * LIGHT_M_S));
        // Some receivers keep their clock near GPS time by jumps of a millisecond in the ranges alone.
        let (jump_cycles, mut latest_cycles) = (1e-3 * (upper_hz - lower_hz), f64::NAN);
        let mut samples: Vec<Sample> = Vec::with_capacity(self.track.epochs.len());
        for (row, &epoch) in self
            .track
            .epochs
            .iter()
            .enumerate()
            .filter(|(row, epoch)| !(upper(*row) + lower(*row) + times_utc_s[**epoch as usize]).is_nan())
        {
            let mut wide_lane_cycles =
                upper(row) - lower(row) - narrow * (upper_hz * upper_m(row) + lower_hz * lower_m(row));
            if (wide_lane_cycles - latest_cycles).abs() > 0.5 * jump_cycles {
                wide_lane_cycles -= jump_cycles * ((wide_lane_cycles - latest_cycles) / jump_cycles).round();
            }
            latest_cycles = if wide_lane_cycles.is_nan() { latest_cycles } else { wide_lane_cycles };
            let sample =
                Sample::new(times_utc_s[epoch as usize], scale * (upper(row) / upper_hz - lower(row) / lower_hz));
            samples.push(Sample { wide_lane_cycles, lost_lock: unlocked[row], ..sample });
        }
        let first_tecu = samples.first()?.tec_tecu;
        samples.iter_mut().for_each(|sample| sample.tec_tecu -= first_tecu);
        Some((pair.map(|phase| String::from_utf8_lossy(self.codes[phase].trim_ascii())).join("/"), samples))
    }
}
