//! Dumps of the UHF radar's `beata`, laid out as docs/eiscat.md says. They share that page's model of an alternating
//! code, so they prove the decoding's arithmetic, and not that it is EISCAT's: real dumps and GUISDAP's files do that.

use std::f64::consts::{PI, TAU};

use chrono::{Datelike, NaiveDate, TimeDelta, Timelike};
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use super::spectrum::autocorrelation;
use super::{Plasma, chapman, collision_hz};
use crate::support::Scratch;

const RADAR_HZ: f64 = 930e6;
const BITS: usize = 32;
const BIT_US: f64 = 20.0;
const SAMPLE_US: f64 = 10.0;
const SAMPLES: usize = 432;
const LAST_LAG: usize = 41;
const PULSES: f64 = 64.0;
const NOISE_PULSES: f64 = 32.0;
const FILTER_SIGMA_US: f64 = 3.8;
/// The first sample, less the filter's delay.
const START_US: f64 = 940.0;
const CHIRP_HZ: f64 = -21.0;
const KM_A_US: f64 = 0.149_896_229;

pub const POWER_W: f64 = 1.5e6;
pub const SYSTEM_K: f64 = 100.0;
const CALIBRATION_K: f64 = 200.0;
pub const STEP_S: i64 = 5;

/// Noise is that of this many cycles of the code: far more than a real dump has, so that a bias well under 1 % shows.
const CYCLES: f64 = 20_000.0;

pub fn truth(km: f64) -> Plasma {
    let ti_k = 1.1 * (900.0 - 700.0 * (-((km - 100.0).max(0.0) / 45.0).powf(1.4)).exp() + 1.2 * (km - 250.0).max(0.0));
    Plasma {
        ne_m3: 1e9 + chapman(km, 1e11, 115.0, 12.0) + chapman(km, 4e11, 280.0, 55.0),
        ti_k,
        te_k: ti_k + 1100.0 * ((km - 115.0).max(0.0) / 150.0).tanh(),
        away_m_s: 100.0,
        o_fraction: 0.5 + 0.5 * ((km - 195.0) / 35.0).tanh(),
    }
}

/// The truth as a table for `--background`.
pub fn background() -> String {
    let mut table = String::from("altitude,ne,ti,te,o_fraction,collision_frequency\n");
    for km in (70..1500).step_by(5).map(f64::from) {
        let Plasma { ne_m3, ti_k, te_k, o_fraction, .. } = truth(km);
        table += &format!("{km},{ne_m3},{ti_k},{te_k},{o_fraction},{}\n", collision_hz(km));
    }
    table
}

/// An address: the mean of each of its products in kelvin, and their count in a cycle.
struct Address {
    kelvin: Complex64,
    products: f64,
    is_power: bool,
}

/// For a beam straight up, so that range is height.
fn addresses() -> Vec<Address> {
    // By the microsecond of lag, every 5 us of delay.
    let plasma = |index: usize| {
        let km = (5.0 * index as f64 * KM_A_US).max(70.0);
        autocorrelation(truth(km), collision_hz(km), RADAR_HZ, 50e3, 1e-6, 460)
    };
    let plasmas: Vec<Vec<Complex64>> = (0..1060).map(plasma).collect();
    // The product of samples `l` apart, decoded with bits `m` apart, from plasma at a delay.
    let kelvin = |l: usize, m: usize, delay_us: f64| {
        let mut sum_s = Complex64::ZERO;
        for lag_us in (-25..=25).map(|offset| l as f64 * SAMPLE_US + f64::from(offset)) {
            let filter = (-((lag_us - l as f64 * SAMPLE_US) / (2.0 * FILTER_SIGMA_US)).powi(2)).exp();
            let overlap_us = (BIT_US - (lag_us.abs() - m as f64 * BIT_US).abs()).max(0.0);
            let value = plasmas[(delay_us / 5.0).round() as usize][lag_us.abs() as usize];
            let value = if lag_us < 0.0 { value.conj() } else { value };
            sum_s += value * Complex64::cis(TAU * CHIRP_HZ * 1e-6 * lag_us) * filter * overlap_us * 1e-12;
        }
        // The radar equation: a gain of 48.1 dB, an efficiency of 0.66, a beam's shape of 0.46, and GUISDAP's M of 0.7.
        let gain = 10_f64.powf(4.81) * 0.66 * 0.46 / 0.7;
        let range_m = 1e3 * KM_A_US * delay_us;
        let echo_w =
            POWER_W * gain * (2.817_940_3e-15 * 299_792_458.0 / RADAR_HZ).powi(2) / (4.0 * PI * range_m.powi(2));
        sum_s * echo_w * 0.5 * 299_792_458.0 / 1.380_649e-23
    };

    let mut all = Vec::new();
    let mut add_power = |kelvin: f64, products| all.push(Address { kelvin: kelvin.into(), products, is_power: true });
    for noise_k in [SYSTEM_K, SYSTEM_K + CALIBRATION_K, SYSTEM_K] {
        (0..16).for_each(|_| add_power(noise_k, NOISE_PULSES));
    }
    for sample in 0..SAMPLES {
        let of_bit = |bit: usize| kelvin(0, 0, START_US + sample as f64 * SAMPLE_US - (bit as f64 + 0.5) * BIT_US).re;
        add_power(SYSTEM_K + (0..BITS).map(of_bit).sum::<f64>(), PULSES);
    }
    for l in 1..=LAST_LAG {
        for m in (l / 2).max(1)..=l.div_ceil(2) {
            for sample in 0..SAMPLES - l {
                // Each pair of bits sees the same plasma, two samples after the pair before.
                let pairs = (sample / 2 + 1).min(BITS - m);
                let middle_us = START_US + (sample as f64 + 0.5 * l as f64) * SAMPLE_US;
                let delay_us = middle_us - (BITS as f64 - 0.5 - 0.5 * m as f64) * BIT_US;
                all.push(Address { kelvin: kelvin(l, m, delay_us), products: PULSES * pairs as f64, is_power: false });
            }
        }
    }
    all
}

/// A matrix of one column, in MATLAB's level 4. `kind` is 1 for text and 0 for numbers.
fn matrix(name: &str, kind: i32, real: &[f64], imaginary: &[f64]) -> Vec<u8> {
    let header = [kind, real.len() as i32, 1, i32::from(!imaginary.is_empty()), name.len() as i32 + 1];
    let values = real.iter().chain(imaginary).flat_map(|value| value.to_le_bytes());
    header.into_iter().flat_map(i32::to_le_bytes).chain(name.bytes()).chain([0]).chain(values).collect()
}

/// An init file for some even lags of these dumps, taken as points. It is true to their addresses, and not to their
/// weights, which are in proportion to `weight`.
pub fn init_file(weight: f64) -> Vec<u8> {
    // By group: address, points, kind, products, lag and delay.
    let mut groups =
        vec![[0.0, 16.0, b'b'.into(), NOISE_PULSES, 0.0, 0.0], [16.0, 16.0, b'c'.into(), NOISE_PULSES, 0.0, 0.0]];
    let mut address = 48 + SAMPLES;
    for l in 1..=20 {
        if l % 2 == 0 {
            let products = PULSES * (BITS - l / 2) as f64;
            groups.push([(address + 80) as f64, 200.0, b's'.into(), products, l as f64 * SAMPLE_US, 1120.0]);
        }
        address += (l / 2).max(1).abs_diff(l.div_ceil(2) + 1) * (SAMPLES - l);
    }
    let count = groups.len();
    let frequencies = Vec::from_iter((-50..=50).map(|index| 1e3 * f64::from(index)));
    let weight_at = |hz: f64, [.., products, lag_us, _]: [f64; 6]| {
        Complex64::from_polar(20.0 * weight * products, TAU * hz * 1e-6 * lag_us)
    };
    let weights =
        Vec::from_iter(frequencies.iter().flat_map(|&hz| groups.iter().map(move |&group| weight_at(hz, group))));
    let [real, imaginary] =
        [|w: &Complex64| w.re, |w: &Complex64| w.im].map(|part| Vec::from_iter(weights.iter().map(part)));
    let mut file = matrix("lpg_wom", 0, &real, &imaginary);
    file[4..12].copy_from_slice(&[count as u32, frequencies.len() as u32].map(u32::to_le_bytes).concat());
    for (column, name) in ["lpg_ra", "lpg_nt", "lpg_bcs", "lpg_ND", "lpg_lag", "lpg_h"].into_iter().enumerate() {
        file.extend(matrix(name, 0, &Vec::from_iter(groups.iter().map(|group| group[column])), &[]));
    }
    let alike =
        [("ri", 1.0), ("code", 1.0), ("dt", SAMPLE_US), ("w", BIT_US), ("cal", 2.0), ("lpstart", 1.0), ("lpend", 1.0)];
    for (name, value) in alike {
        file.extend(matrix(&format!("lpg_{name}"), 0, &vec![value; count], &[]));
    }
    let backgrounds = Vec::from_iter((0..count).map(|group| f64::from(group == 1)));
    let others: [(&str, &[f64]); 7] = [
        ("lpg_bac", &backgrounds),
        ("lpg_lpdata", &[1.0]),
        ("lp_vc", &[1.0]),
        ("vc_Ap", &[0.07; 100]),
        ("p_om", &frequencies),
        ("p_om0", &[TAU]),
        ("p_dtau", &[1.0]),
    ];
    others.iter().for_each(|(name, values)| file.extend(matrix(name, 0, values, &[])));
    file
}

/// Dumps that follow each other from 2021-03-10 10:59:40, or from that day of another year.
pub struct Dumps {
    pub year: i32,
    pub count: usize,
    /// The transmitter is off in this one.
    pub idle: Option<usize>,
    pub in_hour_folders: bool,
    /// How much later than that they begin.
    pub delay_s: i64,
    /// Its number in the parameter block: 1 and 2 are Svalbard's dishes, and 4 is the UHF.
    pub antenna: u8,
}

impl Dumps {
    pub fn new(count: usize) -> Self {
        Self { year: 2021, count, idle: None, in_hour_folders: false, delay_s: 0, antenna: 4 }
    }

    pub fn write(&self, scratch: &Scratch, folder: &str) {
        static ADDRESSES: std::sync::LazyLock<Vec<Address>> = std::sync::LazyLock::new(addresses);
        let new_year = NaiveDate::from_ymd_opt(self.year, 1, 1).unwrap().and_hms_opt(0, 0, 0).unwrap();
        let start = NaiveDate::from_ymd_opt(self.year, 3, 10).unwrap().and_hms_opt(10, 59, 40).unwrap();
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        for index in 0..self.count {
            let mut real = Vec::new();
            let mut imaginary = Vec::new();
            for &Address { kelvin, products, is_power } in ADDRESSES.iter() {
                let sd = if is_power { kelvin.re } else { SYSTEM_K / 2_f64.sqrt() } * (products / CYCLES).sqrt();
                let mut noise = || sd * random.sample::<f64, _>(StandardNormal);
                real.push(kelvin.re * products + noise());
                imaginary.push(if is_power { 0.0 } else { kelvin.im * products + noise() });
            }
            let end = start + TimeDelta::seconds(self.delay_s + STEP_S * index as i64);
            let mut block = [0.0; 78];
            let calendar = [self.year as u32, end.month(), end.day(), end.hour(), end.minute(), end.second()];
            block[..6].copy_from_slice(&calendar.map(f64::from));
            let power_w = if self.idle == Some(index) { 0.0 } else { POWER_W };
            // Entries count from 1: length, power, elevation, azimuth, injected noise and antenna.
            for (entry, value) in [
                (7, STEP_S as f64),
                (8, power_w),
                (9, 90.0),
                (10, 180.0),
                (21, CALIBRATION_K),
                (41, self.antenna.into()),
            ] {
                block[entry - 1] = value;
            }
            let name = Vec::from_iter("kst0 beata_cp1_2.2u_CP".bytes().map(f64::from));
            let content = [
                matrix("d_ExpInfo", 1, &name, &[]),
                matrix("d_parbl", 0, &block, &[]),
                matrix("d_data", 0, &real, &imaginary),
            ];
            let hour = if self.in_hour_folders { format!("{}0310_{}/", self.year, end.hour()) } else { String::new() };
            scratch.write(&format!("{folder}/{hour}{:08}.mat", (end - new_year).num_seconds()), content.concat());
        }
    }
}
