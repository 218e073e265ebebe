//! From dumps to lag profiles: counts to kelvin by the injected noise, kelvin to density by the radar equation, points
//! to gates, and variances from the scatter between dumps.

use std::f64::consts::{PI, TAU};

use ndarray::{Array2, Array3, Array4, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex64;

use super::dump::{Dump, Header};
use super::experiment::{Channel, Experiment, Noise};
use super::layout::Layout;
use super::site::Antenna;
use crate::earth::LIGHT_M_S;
use crate::error::{Result, ensure};
use crate::formats::limits;
use crate::isr::data::LagProfiles;
use crate::isr::engine::Piece;
use crate::isr::plasma::{BOLTZMANN, EARTH_KM};
use crate::solve::interpolate::median;

/// Dumps that share a calibration and an estimate of the variances, at most.
pub(in crate::isr) const BLOCK_DUMPS: usize = 64;

/// Below this the transmitter counts as off.
pub(in crate::isr) const LEAST_POWER_W: f64 = 1e5;

const ELECTRON_RADIUS_M: f64 = 2.817_940_326_2e-15;
const BEAM_SHAPE: f64 = 0.46;

fn height_km(range_km: f64, elevation_deg: f64) -> f64 {
    (EARTH_KM.powi(2) + range_km.powi(2) + 2.0 * EARTH_KM * range_km * elevation_deg.to_radians().sin()).sqrt()
        - EARTH_KM
}

fn range_km(height_km: f64, elevation_deg: f64) -> f64 {
    let along_km = EARTH_KM * elevation_deg.to_radians().sin();
    (along_km * along_km + height_km * (height_km + 2.0 * EARTH_KM)).sqrt() - along_km
}

/// A description made to fit the dumps of a run. Each antenna is a beam.
pub(in crate::isr) struct Decoder {
    pub experiment: Experiment,
    layout: Layout,
    length: usize,
    /// As the dumps have it.
    name: String,
    antennas: Vec<Antenna>,
    edges_km: Vec<f64>,
}

/// What the noise measurements of a block say of a channel.
pub(super) struct Scale {
    pub counts_per_k: f64,
    pub system_k: f64,
    /// The variance in K^2 of a lagged product's real part, times its ND.
    unit_variance: f64,
}

/// The power of a product, from the median of a group.
fn level(dump: &Dump, noise: &Noise) -> f64 {
    median(dump.data[noise.at..][..noise.count].iter().map(|value| f64::from(value.re))) / noise.pulses
}

impl Decoder {
    /// Refuses a description that does not fit the dump.
    pub fn new(experiment: Experiment, dump: &Dump) -> Result<Self> {
        let build = || {
            experiment.check_origin(&dump.header)?;
            let length = experiment.dump_length.unwrap_or(dump.data.len());
            ensure!(dump.data.len() == length, "it has {} addresses, not {length}", dump.data.len());
            let layout = experiment.layout(length)?;
            let mut antennas: Vec<Antenna> = Vec::new();
            experiment
                .channels
                .iter()
                .for_each(|channel| antennas.extend((!antennas.contains(&channel.antenna)).then_some(channel.antenna)));
            let (gates, furthest_km) =
                (experiment.gates(), layout.points.iter().map(|point| point.range_km).fold(0.0, f64::max));
            let mut edges_km = vec![gates.first_km];
            while let Some(&top_km) =
                edges_km.last().filter(|&&top_km| top_km < furthest_km && edges_km.len() <= limits::RADAR_GATES)
            {
                edges_km.push(
                    top_km + gates.thickness_km + gates.growth_km * edges_km.len().saturating_sub(gates.uniform) as f64,
                );
            }
            ensure!(edges_km.len() > 1, "no point lies above the first gate");
            Ok((layout, length, antennas, edges_km))
        };
        let (layout, length, antennas, edges_km) = build().map_err(misfit)?;
        let decoder = Self { name: dump.header.experiment.clone(), experiment, layout, length, antennas, edges_km };
        decoder.check(dump).map(|()| decoder)
    }

    /// A dump's length cannot prove that a description fits, but its content nearly can: products of a sample with
    /// itself are real, others are not, and the injected noise must stand out by a believable factor.
    pub fn check(&self, dump: &Dump) -> Result<()> {
        let checks = || {
            self.experiment.check_origin(&dump.header)?;
            ensure!(dump.data.len() == self.length, "it has {} addresses, not {}", dump.data.len(), self.length);
            let is_real = |address: usize| dump.data[address].im.abs() <= 1e-4 * dump.data[address].re.abs();
            for (index, channel) in self.experiment.channels.iter().enumerate() {
                let code = channel.code;
                let points = || self.layout.points.iter().filter(|point| point.channel == index);
                let noises = [&channel.background, &channel.calibration]
                    .into_iter()
                    .flat_map(|noise| noise.at..noise.at + noise.count);
                let mut powers = noises.chain(points().filter(|point| point.is_power).map(|point| point.address));
                ensure!(powers.all(is_real), "channel {code} has lagged products where powers should be");
                let lagged = points().filter(|point| self.layout.lag_s[point.lag] > 0.0);
                let (real, count) =
                    lagged.fold((0, 0), |(real, count), point| (real + usize::from(is_real(point.address)), count + 1));
                ensure!(real <= 5 + count / 100, "channel {code} has powers or zeros where lagged products should be");
                let system_k = self.scale(channel, &[dump]).system_k;
                ensure!(
                    (20.0..=1500.0).contains(&system_k),
                    "channel {code} would have a system temperature of {system_k:.0} K"
                );
                let elevation_deg = self.pointing_deg(channel, &dump.header)[1];
                ensure!((1.0..=179.0).contains(&elevation_deg), "its elevation is {elevation_deg} degrees");
            }
            Ok(())
        };
        checks().map_err(misfit)
    }

    pub fn frequency_hz(&self) -> f64 {
        self.experiment.frequency_hz
    }

    /// The names of the site and the experiment.
    pub fn labels(&self) -> Vec<(&'static str, String)> {
        vec![("site_name", self.antennas[0].site().0.into()), ("experiment_name", self.name.clone())]
    }

    /// Each beam's antenna and calibration constant M.
    pub fn beams(&self, utc_s: f64) -> Vec<(String, f64)> {
        let beam = |&antenna: &Antenna| {
            (antenna.to_string(), self.first_channel(antenna).magic.unwrap_or(antenna.magic(utc_s)))
        };
        self.antennas.iter().map(beam).collect()
    }

    fn first_channel(&self, antenna: Antenna) -> &Channel {
        let channels = &self.experiment.channels;
        channels.iter().find(|channel| channel.antenna == antenna).unwrap_or(&channels[0])
    }

    /// The parameter block describes one antenna, which need not be the channel's.
    fn pointing_deg(&self, channel: &Channel, header: &Header) -> [f64; 2] {
        let [azimuth, elevation] =
            channel.antenna.fixed_pointing_deg(header.end_utc_s, header.pointing_deg[1]).unwrap_or(header.pointing_deg);
        [channel.azimuth_deg.unwrap_or(azimuth), channel.elevation_deg.unwrap_or(elevation)]
    }

    pub(super) fn scale(&self, channel: &Channel, dumps: &[&Dump]) -> Scale {
        let typical = |value: &dyn Fn(&Dump) -> f64| median(dumps.iter().map(|dump| value(dump)));
        let (background, injected) =
            (typical(&|dump| level(dump, &channel.background)), typical(&|dump| level(dump, &channel.calibration)));
        let counts_per_k = (injected - background) / channel.cal_temp_k.unwrap_or(dumps[0].header.calibration_k);
        let noise = &channel.background;
        let scatter = typical(&|dump| {
            let steps =
                dump.data[noise.at..][..noise.count].windows(2).map(|pair| f64::from(pair[1].re - pair[0].re).powi(2));
            steps.sum::<f64>() / (2 * (noise.count - 1)) as f64
        });
        Scale {
            counts_per_k,
            system_k: background / counts_per_k,
            unit_variance: 0.5 * scatter / (noise.pulses * counts_per_k * counts_per_k),
        }
    }

    /// The radar equation: kelvin for a unit density and a unit area of weight, at a range of 1 km.
    fn radar_factor(&self, channel: &Channel, header: &Header) -> f64 {
        let (antenna, utc_s) = (channel.antenna, header.end_utc_s);
        let gain = 10_f64.powf(0.1 * channel.gain_db.unwrap_or(antenna.gain_db(utc_s)))
            * channel.efficiency.unwrap_or(antenna.efficiency());
        let collected = (ELECTRON_RADIUS_M * LIGHT_M_S / self.frequency_hz()).powi(2)
            * header.power_w
            * gain
            * BEAM_SHAPE
            * 0.5
            * LIGHT_M_S;
        collected
            / (4.0
                * PI
                * 1e6
                * BOLTZMANN
                * self.experiment.bandwidth_hz()
                * channel.magic.unwrap_or(antenna.magic(utc_s)))
    }

    /// One beam of one dump: fills its lags and their variances from noise alone, and returns the gates' altitudes.
    fn gate(
        &self,
        dump: &Dump,
        scales: &[Scale],
        antenna: Antenna,
        mut acf: ArrayViewMut2<Complex64>,
        mut variance: ArrayViewMut2<f64>,
    ) -> Vec<f64> {
        let (channels, header) = (&self.experiment.channels, &dump.header);
        let first = self.first_channel(antenna);
        let elevation_deg = self.pointing_deg(first, header)[1];
        let edges: Vec<f64> = self.edges_km.iter().map(|&edge_km| range_km(edge_km, elevation_deg)).collect();
        let width_factor = self.experiment.gates().width_factor;
        let widest: Vec<f64> =
            self.edges_km.windows(2).map(|pair| range_km(width_factor * (pair[1] - pair[0]), elevation_deg)).collect();
        let constants = |channel: &Channel| {
            (
                self.radar_factor(channel, header),
                level(dump, &channel.background),
                channel.conjugate.unwrap_or(antenna.conjugates(header.end_utc_s)),
            )
        };
        let constants: Vec<(f64, f64, bool)> = channels.iter().map(constants).collect();
        let (mut weights, mut ranges) = (Array2::<f64>::zeros(acf.dim()), vec![0.0; widest.len()]);
        for point in self.layout.points.iter().filter(|point| channels[point.channel].antenna == antenna) {
            let gate = edges.partition_point(|&edge| edge < point.range_km).wrapping_sub(1);
            if widest.get(gate).is_some_and(|&widest_km| point.width_km < widest_km) {
                let ((factor, background, conjugate), scale) = (constants[point.channel], &scales[point.channel]);
                let value = dump.data[point.address];
                let counts = Complex64::new(value.re.into(), if conjugate { -value.im } else { value.im }.into())
                    / point.products;
                let kelvin = (counts - if point.is_power { background } else { 0.0 }) / scale.counts_per_k;
                let response = factor * point.area_s / (point.range_km * point.range_km);
                let weight = response * response * point.products;
                acf[(gate, point.lag)] += kelvin * (weight / response);
                variance[(gate, point.lag)] += weight * scale.unit_variance;
                weights[(gate, point.lag)] += weight;
                ranges[gate] += weight * point.range_km;
            }
        }
        let chirp_hz = first.chirp_hz.unwrap_or(antenna.chirp_hz(header.end_utc_s));
        let turns: Vec<Complex64> =
            self.layout.lag_s.iter().map(|lag_s| Complex64::cis(-TAU * chirp_hz * lag_s)).collect();
        for (index, &weight) in weights.indexed_iter() {
            acf[index] *= turns[index.1] / weight;
            variance[index] /= weight * weight;
        }
        let altitude = |(gate, weights): (usize, ndarray::ArrayView1<f64>)| match weights.sum() {
            0.0 => 0.5 * (self.edges_km[gate] + self.edges_km[gate + 1]),
            total => height_km(ranges[gate] / total, elevation_deg),
        };
        weights.outer_iter().enumerate().map(altitude).collect()
    }

    /// The lag profiles of a block of dumps in time order.
    pub fn piece(&self, dumps: &[Dump]) -> Piece {
        let all: Vec<&Dump> = dumps.iter().collect();
        let scales: Vec<Scale> = self.experiment.channels.iter().map(|channel| self.scale(channel, &all)).collect();
        let shape = (dumps.len(), self.antennas.len(), self.edges_km.len() - 1, self.layout.lag_s.len());
        let (mut acf, mut noise, mut altitude_km) =
            (Array4::zeros(shape), Array4::zeros(shape), Array3::zeros((shape.0, shape.1, shape.2)));
        let pointing = Array2::from_shape_fn((shape.0, shape.1), |(step, beam)| {
            self.pointing_deg(self.first_channel(self.antennas[beam]), &dumps[step].header)
        });
        for ((step, beam), _) in pointing.indexed_iter() {
            let at = s![step, beam, .., ..];
            let altitudes =
                self.gate(&dumps[step], &scales, self.antennas[beam], acf.slice_mut(at), noise.slice_mut(at));
            // To the metre, so that rounding does not make a steady beam's gates wander.
            altitude_km
                .slice_mut(s![step, beam, ..])
                .iter_mut()
                .zip(altitudes)
                .for_each(|(km, exact)| *km = (1e3 * exact).round() / 1e3);
        }
        let (mut var_re, mut var_im) = (noise.mapv(|variance| variance as f32), noise.mapv(|variance| variance as f32));
        for beam in 0..shape.1 {
            let steady: Vec<usize> = (1..shape.0)
                .filter(|&step| (0..2).all(|k| (pointing[(step, beam)][k] - pointing[(step - 1, beam)][k]).abs() < 0.5))
                .collect();
            for gate in 0..shape.2 {
                let at = s![.., beam, gate, ..];
                for (lag, ratios) in
                    scatter_ratios(acf.slice(at), noise.slice(at), &steady, &self.layout.lag_s).into_iter().enumerate()
                {
                    for (variances, ratio) in [&mut var_re, &mut var_im].into_iter().zip(ratios) {
                        variances
                            .slice_mut(at)
                            .index_axis_mut(Axis(1), lag)
                            .mapv_inplace(|variance| variance * ratio as f32);
                    }
                }
            }
        }
        let profiles = LagProfiles {
            radar_frequency_hz: self.frequency_hz(),
            time_utc_s: dumps.iter().map(|dump| dump.header.end_utc_s).collect(),
            lag_s: self.layout.lag_s.clone(),
            weight_lag_s: self.layout.weight_lag_s.clone(),
            lag_weights: self.layout.weights.clone(),
            acf_re: acf.mapv(|value| value.re as f32),
            acf_im: acf.mapv(|value| value.im as f32),
            var_re,
            var_im,
            range_km: Array3::from_shape_fn(altitude_km.dim(), |at| {
                range_km(altitude_km[at], pointing[(at.0, at.1)][1])
            }),
            altitude_km,
            transmitter_position: Some(self.antennas[0].site().1),
            transmitter_power_w: Array2::from_shape_fn(pointing.dim(), |(step, _)| dumps[step].header.power_w),
            system_temperature_k: Array2::from_shape_fn(pointing.dim(), |(step, beam)| {
                let channels = self
                    .experiment
                    .channels
                    .iter()
                    .zip(&scales)
                    .filter(|(channel, _)| channel.antenna == self.antennas[beam]);
                median(channels.map(|(channel, scale)| level(&dumps[step], &channel.background) / scale.counts_per_k))
            }),
            azimuth_deg: pointing.mapv(|angles| angles[0]),
            elevation_deg: pointing.mapv(|angles| angles[1]),
            ..LagProfiles::default()
        };
        Piece { profiles, durations_s: dumps.iter().map(|dump| dump.header.duration_s).collect() }
    }
}

fn misfit(error: crate::Error) -> crate::Error {
    error.within("the experiment description does not fit this dump")
}

/// For each lag of a gate, the variance of its real and imaginary part over that of the receiver's `noise` alone.
///
/// It comes from the differences of the `steady` dumps from those before them, which a slow change does not enter.
/// Differences with an echo in them are left out, and each lag is drawn toward the mean of the gate, which a short run
/// knows far better. The imaginary part of lag 0 is no measurement, and gets NaN.
fn scatter_ratios(
    acf: ArrayView2<Complex64>,
    noise: ArrayView2<f64>,
    steady: &[usize],
    lags_s: &[f64],
) -> Vec<[f64; 2]> {
    const POOLED_DUMPS: f64 = 16.0;
    /// Of a standard normal variable.
    const MEDIAN_OF_SQUARES: f64 = 0.455;
    // A power's variance is all in its real part.
    let expected: Vec<[f64; 2]> =
        lags_s.iter().map(|&lag_s| if lag_s == 0.0 { [2.0, f64::NAN] } else { [1.0; 2] }).collect();
    let ratios = |&step: &usize| -> Vec<f64> {
        let of_lag = |lag: usize| {
            let (change, variance) =
                (acf[(step, lag)] - acf[(step - 1, lag)], noise[(step, lag)] + noise[(step - 1, lag)]);
            [change.re.powi(2) / (variance * expected[lag][0]), change.im.powi(2) / (variance * expected[lag][1])]
        };
        (0..lags_s.len()).flat_map(of_lag).collect()
    };
    let tally = |values: &mut dyn Iterator<Item = f64>| {
        values.filter(|value| value.is_finite()).fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0))
    };
    let mut differences: Vec<(Vec<f64>, (f64, f64))> =
        steady.iter().map(ratios).map(|ratios| (ratios.clone(), tally(&mut ratios.into_iter()))).collect();
    let typical = median(differences.iter().map(|(_, (sum, count))| sum / count));
    differences.retain(|(_, (sum, count))| sum / count <= typical * (1.0 + 8.0 * (2.0 / count).sqrt()));
    let (sum, count) = tally(&mut differences.iter().flat_map(|difference| difference.0.iter().copied()));
    // With no differences to go by, the imaginary parts are nearly all noise, the plasma's own too.
    let quadratures = (0..acf.nrows()).flat_map(|step| (1..lags_s.len()).map(move |lag| (step, lag)));
    let alone = median(quadratures.map(|at| acf[at].im.powi(2) / noise[at])) / MEDIAN_OF_SQUARES;
    let pooled = (sum + 2.0 * alone.max(1.0)) / (count + 2.0);
    let ratio = |lag: usize, part: usize| {
        let (sum, count) = tally(&mut differences.iter().map(|difference| difference.0[2 * lag + part]));
        expected[lag][part] * (sum + POOLED_DUMPS * pooled) / (count + POOLED_DUMPS)
    };
    (0..lags_s.len()).map(|lag| [ratio(lag, 0), ratio(lag, 1)]).collect()
}
