//! One satellite's TEC, step by step from the best pair of phases that holds over each step.

use super::signals::{band, frequency_hz, preference, tecu_per_m};
use crate::earth::LIGHT_M_S;
use crate::formats::rinex::header::Code;
use crate::roti::data::Sample;
use crate::roti::settings::Settings;

/// Two pairs agree on a step within this: on the same bands, and on others, which diffraction sets apart.
const AGREEMENT_TECU: [f64; 2] = [0.45, 1.2];

/// A mean step of the wide lane beyond this means that the frequencies may be wrong.
const DOUBTFUL_CYCLES: f64 = 1.0;

/// One range or phase of one satellite, by the satellite's kept epochs. It may end early.
#[derive(Clone, Default)]
pub(super) struct Series {
    /// Metres or cycles; zero where absent.
    pub values: Vec<f64>,
    /// The kept epochs that follow a loss of lock.
    pub unlocked: Vec<u32>,
    /// Its system's count at the latest epoch, kept or not, that had a value.
    pub seen: usize,
    pub half_cycle: bool,
}

#[derive(Default)]
pub(super) struct Track {
    /// Indices among the kept epochs.
    pub epochs: Vec<u32>,
    /// By the signals of its system.
    pub series: Vec<Series>,
}

pub(super) struct View<'a> {
    pub version: f64,
    pub system: u8,
    pub codes: &'a [Code],
    pub track: &'a Track,
}

pub(super) struct Tec {
    /// The pair that gave most of it.
    pub signals: String,
    pub samples: Vec<Sample>,
    /// Whether the ranges overruled the stated frequencies.
    pub is_retuned: bool,
}

/// What fixes the frequencies: a GLONASS channel, and the version that BeiDou's bands are numbered by.
#[derive(Clone, Copy)]
struct Tuning {
    channel: i8,
    version: f64,
}

struct Pair<'a> {
    signals: [usize; 2],
    hz: [f64; 2],
    phases: [&'a [f64]; 2],
    ranges: [&'a [f64]; 2],
    /// What a cycle of each phase adds to TEC, and a metre of each range to the narrow lane.
    tecu: [f64; 2],
    cycles: [f64; 2],
    unlocked: Vec<bool>,
    is_codeless: bool,
}

#[derive(Clone, Copy)]
struct Step {
    pair: usize,
    tecu: f64,
    cycles: f64,
}

/// NaN where absent.
fn at(values: &[f64], row: usize) -> f64 {
    values.get(row).copied().filter(|&value| value != 0.0).unwrap_or(f64::NAN)
}

impl Pair<'_> {
    fn tec_tecu(&self, row: usize) -> f64 {
        self.tecu[0] * at(self.phases[0], row) - self.tecu[1] * at(self.phases[1], row)
    }

    /// The step of the Melbourne-Wubbena combination.
    fn step_cycles(&self, from: usize, to: usize) -> f64 {
        let change = |values: &[f64]| at(values, to) - at(values, from);
        let step = change(self.phases[0])
            - change(self.phases[1])
            - self.cycles[0] * change(self.ranges[0])
            - self.cycles[1] * change(self.ranges[1]);
        // Some receivers keep their clock near GPS time by jumps of a millisecond in the ranges alone.
        let jump = 1e-3 * (self.hz[0] - self.hz[1]);
        if step.abs() > 0.5 * jump { step - jump * (step / jump).round() } else { step }
    }

    /// The mean size of that step, with slips capped; NaN with too few ranges.
    fn misfit_cycles(&self, fewest_steps: f64) -> f64 {
        let steps =
            (1..self.phases[0].len()).map(|row| self.step_cycles(row - 1, row).abs()).filter(|step| !step.is_nan());
        let (sum, count) = steps.fold((0.0, 0.0), |(sum, count), step| (sum + step.min(10.0), count + 1.0));
        if count < fewest_steps { f64::NAN } else { sum / count }
    }
}

/// The step to believe among some, the customary first, and whether it is in doubt. Where they disagree, one has
/// slipped: the others, the wide lane and the `recent` steps tell which. Codeless tracking is the first to slip, and is
/// then replaced; any other customary step that loses is only doubted.
fn choose(steps: &[Step], pairs: &[Pair], recent_tecu: [f64; 2], slip_cycles: f64) -> (Step, bool) {
    let agree = |a: &Step, b: &Step| {
        let is_across = pairs[a.pair].hz != pairs[b.pair].hz;
        (a.tecu - b.tecu).abs()
            < if is_across { AGREEMENT_TECU[1] + 0.5 * a.tecu.abs().min(b.tecu.abs()) } else { AGREEMENT_TECU[0] }
    };
    let is_unsound = |step: &Step| step.cycles.abs() > slip_cycles;
    if steps.iter().all(|step| agree(step, &steps[0])) {
        let open = steps.iter().find(|step| !is_unsound(step) && pairs[steps[0].pair].is_codeless);
        return (*open.unwrap_or(&steps[0]), false);
    }
    let known = |value: f64| if value.is_nan() { 0.0 } else { value };
    let cost = |step: &Step| {
        let opposed = steps.iter().filter(|other| !agree(step, other)).count() as f64;
        let surprise = (step.tecu - recent_tecu[0]).powi(2) / (0.1 + (recent_tecu[0] - recent_tecu[1]).powi(2));
        4.0 * opposed
            + if pairs[step.pair].is_codeless { 12.0 } else { 0.0 }
            + known(4.0 * step.cycles * step.cycles)
            + known(surprise).min(20.0)
    };
    let best = steps.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(&steps[0]);
    let is_close = steps.iter().any(|other| !agree(best, other) && cost(other) < cost(best) + 1.0);
    if pairs[steps[0].pair].is_codeless { (*best, is_close) } else { (steps[0], is_close || !agree(best, &steps[0])) }
}

impl View<'_> {
    fn raw(&self, signal: usize) -> &[f64] {
        &self.track.series[signal].values
    }

    /// Every pair of an upper and a lower phase, the customary first.
    fn pairs(&self, Tuning { channel, version }: Tuning) -> Vec<Pair<'_>> {
        let band = |signal: usize| band(self.system, self.codes[signal], version);
        let present =
            || (0..self.track.series.len()).filter(|&signal| self.raw(signal).iter().any(|&value| value != 0.0));
        // The range of the same tracking mode, if there is one.
        let range_for = |phase: usize| {
            let ranges = present().filter(|&signal| self.codes[signal][0] != b'L' && band(signal) == band(phase));
            let is_sparse = |range: usize| {
                2 * self.raw(range).iter().filter(|value| **value != 0.0).count()
                    < self.raw(phase).iter().filter(|value| **value != 0.0).count()
            };
            let rank = |&range: &usize| {
                (is_sparse(range), self.codes[range][2] != self.codes[phase][2], self.codes[range][0] != b'P')
            };
            ranges.min_by_key(rank).map_or(&[][..], |range| self.raw(range))
        };
        let described = |signal: usize| {
            let (is_upper, rank) = preference(self.system, band(signal), self.codes[signal][2])?;
            Some((is_upper, rank, signal, frequency_hz(self.system, band(signal), channel)?, range_for(signal)))
        };
        let mut phases: Vec<_> =
            present().filter(|&signal| self.codes[signal][0] == b'L').filter_map(described).collect();
        phases.sort_by_key(|phase| (phase.1, self.codes[phase.2]));
        let mut pairs = Vec::new();
        for &(_, _, upper, upper_hz, upper_m) in phases.iter().filter(|phase| phase.0).take(3) {
            for &(_, _, lower, lower_hz, lower_m) in phases.iter().filter(|phase| !phase.0).take(5) {
                let (signals, hz, mut unlocked) =
                    ([upper, lower], [upper_hz, lower_hz], vec![false; self.track.epochs.len() + 1]);
                signals
                    .iter()
                    .flat_map(|&phase| &self.track.series[phase].unlocked)
                    .for_each(|&row| unlocked[row as usize] = true);
                let (scale, narrow) = (
                    tecu_per_m(upper_hz, lower_hz) * LIGHT_M_S,
                    (upper_hz - lower_hz) / ((upper_hz + lower_hz) * LIGHT_M_S),
                );
                let (tecu, cycles) = (hz.map(|hz| scale / hz), hz.map(|hz| narrow * hz));
                pairs.push(Pair {
                    signals,
                    hz,
                    phases: signals.map(|phase| self.raw(phase)),
                    ranges: [upper_m, lower_m],
                    tecu,
                    cycles,
                    unlocked,
                    is_codeless: self.codes[lower][2] == b'W',
                });
            }
        }
        pairs
    }

    /// The pairs at the frequencies that the ranges bear out, and whether those are not the stated ones.
    fn tuned_pairs(&self, channel: Option<i8>) -> (Vec<Pair<'_>>, bool) {
        let stated = Tuning { channel: channel.unwrap_or(0), version: self.version };
        let others: Vec<Tuning> = match self.system {
            b'R' => (-7..=13).map(|channel| Tuning { channel, ..stated }).collect(),
            b'C' if (3.0..3.035).contains(&self.version) => vec![Tuning { version: 3.04, ..stated }],
            _ => Vec::new(),
        };
        let (pairs, is_stated) = (self.pairs(stated), channel.is_some() || self.system != b'R');
        // A few steps cannot overrule what is stated.
        let fewest_steps = if is_stated { 8.0 } else { 1.0 };
        let misfit = |pairs: &[Pair]| {
            pairs
                .iter()
                .take(4)
                .map(|pair| pair.misfit_cycles(fewest_steps))
                .find(|cycles| !cycles.is_nan())
                .unwrap_or(0.0)
        };
        let own_cycles = if others.is_empty() { 0.0 } else { misfit(&pairs) };
        if is_stated && own_cycles < DOUBTFUL_CYCLES {
            return (pairs, false);
        }
        let best = others
            .into_iter()
            .map(|tuning| self.pairs(tuning))
            .filter(|pairs| !pairs.is_empty())
            .min_by(|a, b| misfit(a).total_cmp(&misfit(b)));
        best.filter(|best| misfit(best) < own_cycles * if is_stated { 0.35 } else { 1.0 })
            .map_or((pairs, false), |best| (best, is_stated))
    }

    /// TEC counts from the first sample.
    pub fn tec(&self, times_utc_s: &[f64], channel: Option<i8>, settings: &Settings) -> Option<Tec> {
        let (pairs, is_retuned) = self.tuned_pairs(channel);
        let (mut samples, mut uses, mut steps) =
            (Vec::<Sample>::with_capacity(self.track.epochs.len()), vec![0; pairs.len()], Vec::new());
        let (mut before, mut recent_tecu, mut wide_lane_cycles) = (None::<(usize, usize)>, [f64::NAN; 2], 0.0);
        for (row, &epoch) in
            self.track.epochs.iter().enumerate().filter(|(_, epoch)| !times_utc_s[**epoch as usize].is_nan())
        {
            let Some(present) = pairs.iter().position(|pair| !pair.tec_tecu(row).is_nan()) else { continue };
            let step = |pair: usize, from: usize| Step {
                pair,
                tecu: pairs[pair].tec_tecu(row) - pairs[pair].tec_tecu(from),
                cycles: pairs[pair].step_cycles(from, row),
            };
            steps.clear();
            if let Some((from, _)) = before {
                let held = (0..pairs.len()).filter(|&pair| !pairs[pair].unlocked[from + 1..=row].contains(&true));
                steps.extend(held.map(|pair| step(pair, from)).filter(|step| !step.tecu.is_nan()));
            }
            // Over a break, the latest pair's own step keeps its offset.
            let over_break = || {
                before.map(|(from, pair)| step(pair, from)).filter(|step| !step.tecu.is_nan()).unwrap_or(Step {
                    pair: present,
                    tecu: 0.0,
                    cycles: 0.0,
                })
            };
            let (step, is_contradicted) = if steps.is_empty() {
                (over_break(), false)
            } else {
                choose(&steps, &pairs, recent_tecu, settings.slip_cycles)
            };
            recent_tecu = if steps.is_empty() { [f64::NAN; 2] } else { [step.tecu, recent_tecu[0]] };
            (before, uses[step.pair]) = (Some((row, step.pair)), uses[step.pair] + 1);
            wide_lane_cycles += if step.cycles.is_nan() { 0.0 } else { step.cycles };
            let ranges_m = pairs[step.pair].ranges.map(|range| at(range, row));
            samples.push(Sample {
                wide_lane_cycles: if (ranges_m[0] + ranges_m[1]).is_nan() { f64::NAN } else { wide_lane_cycles },
                lost_lock: steps.is_empty(),
                is_contradicted,
                range_km: 1e-3 * ranges_m[0] as f32,
                ..Sample::new(times_utc_s[epoch as usize], samples.last().map_or(0.0, |last| last.tec_tecu + step.tecu))
            });
        }
        let main = (0..pairs.len()).rev().max_by_key(|&pair| uses[pair]).filter(|_| !samples.is_empty())?;
        let signals =
            pairs[main].signals.map(|phase| String::from_utf8_lossy(self.codes[phase].trim_ascii())).join("/");
        Some(Tec { signals, samples, is_retuned })
    }
}
