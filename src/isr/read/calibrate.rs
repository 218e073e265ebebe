//! From dumps to lag profiles: counts to kelvin by the injected noise, kelvin to density by the radar equation, points
//! to gates.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use ndarray::{Array2, Array3, Array4, ArrayViewMut2, Axis, s};
use num_complex::{Complex32, Complex64};

use super::dump::{Dump, Header};
use super::experiment::{Experiment, Reading};
use super::layout::{Channel, Layout, Noise, Point};
use super::scatter::scatter_ratios;
use super::site::Antenna;
use crate::earth::LIGHT_M_S;
use crate::error::{Result, ensure};
use crate::formats::limits;
use crate::isr::data::LagProfiles;
use crate::isr::engine::Piece;
use crate::isr::plasma::{BOLTZMANN, EARTH_KM, range_km};
use crate::solve::interpolate::median;

/// Dumps that share a calibration and an estimate of the variances, at most.
pub(super) const BLOCK_DUMPS: usize = 64;

/// Below this the transmitter counts as off.
pub(super) const LEAST_POWER_W: f64 = 1e5;

const ELECTRON_RADIUS_M: f64 = 2.817_940_326_2e-15;
const BEAM_SHAPE: f64 = 0.46;

fn height_km(range_km: f64, elevation_deg: f64) -> f64 {
    (EARTH_KM.powi(2) + range_km.powi(2) + 2.0 * EARTH_KM * range_km * elevation_deg.to_radians().sin()).sqrt()
        - EARTH_KM
}

/// An antenna, or a half of the VHF's.
type Beam = (Antenna, bool);

/// A layout that fits the dumps of a run.
pub(super) struct Decoder {
    pub reading: Reading,
    length: usize,
    /// That of the dump that it was made for.
    first: Header,
    beams: Vec<Beam>,
    edges_km: Vec<f64>,
}

/// What the noise measurements of a block say of a channel.
struct Scale {
    counts_per_k: f64,
    system_k: f64,
    /// The variance in K^2 of a lagged product's real part, times its ND.
    unit_variance: f64,
}

/// A product's typical value in a group.
fn level(dump: &Dump, noise: &Noise) -> Complex64 {
    let part = |of: fn(Complex32) -> f32| median(noise.addresses().map(|address| f64::from(of(dump.data[address]))));
    Complex64::new(part(|value| value.re), part(|value| value.im)) / noise.pulses
}

impl Channel {
    fn beam(&self) -> Beam {
        (self.antenna, self.is_second_half)
    }

    /// The parameter block describes one antenna, which need not be the channel's. At VHF it has two elevations.
    fn pointing_deg(&self, header: &Header) -> [f64; 2] {
        let stated_deg = if self.is_second_half { header.entry(10) } else { header.pointing_deg[1] };
        let [azimuth, elevation] =
            self.antenna.fixed_pointing_deg(header.end_utc_s, stated_deg).unwrap_or(header.pointing_deg);
        [self.overrides.azimuth_deg.unwrap_or(azimuth), self.overrides.elevation_deg.unwrap_or(elevation)]
    }

    fn power_w(&self, header: &Header) -> f64 {
        let own_w = self.overrides.power_entry.map(|(number, unit_w)| unit_w * header.entry(number));
        own_w.filter(|&power_w| power_w > 0.0).unwrap_or(header.power_w)
    }

    fn magic(&self, utc_s: f64) -> f64 {
        self.overrides.magic.unwrap_or(self.antenna.magic(utc_s))
    }

    fn scale(&self, dumps: &[Dump]) -> Scale {
        let typical = |value: &dyn Fn(&Dump) -> f64| median(dumps.iter().map(value));
        let [background, injected] =
            [&self.background, &self.calibration].map(|noise| typical(&|dump| level(dump, noise).re));
        let counts_per_k = (injected - background) / self.overrides.cal_temp_k.unwrap_or(dumps[0].header.calibration_k);
        let noise = &self.background;
        let scatter = typical(&|dump| {
            let powers = noise.addresses().map(|address| f64::from(dump.data[address].re));
            powers.clone().zip(powers.skip(1)).map(|(a, b)| (b - a).powi(2)).sum::<f64>()
                / (2 * (noise.count - 1)) as f64
        });
        Scale {
            counts_per_k,
            system_k: background / counts_per_k,
            unit_variance: 0.5 * scatter / (noise.pulses * counts_per_k * counts_per_k),
        }
    }

    /// The radar equation: kelvin for a unit density and a unit `area_s_hz`, at a range of 1 km.
    fn radar_factor(&self, header: &Header, frequency_hz: f64) -> f64 {
        let (antenna, utc_s) = (self.antenna, header.end_utc_s);
        let gain = 10_f64.powf(0.1 * self.overrides.gain_db.unwrap_or(antenna.gain_db(utc_s)))
            * self.overrides.efficiency.unwrap_or(antenna.efficiency());
        let collected =
            (ELECTRON_RADIUS_M * LIGHT_M_S / frequency_hz).powi(2) * self.power_w(header) * gain * BEAM_SHAPE;
        collected * 0.5 * LIGHT_M_S / (4.0 * PI * 1e6 * BOLTZMANN * self.magic(utc_s))
    }
}

/// A dump's length cannot prove that a layout fits, but its content nearly can: products of a sample with itself are
/// real, others are not, and the injected noise must stand out by a believable factor.
fn check_content(layout: &Layout, dump: &Dump) -> Result<()> {
    let is_real = |address: usize| dump.data[address].im.abs() <= 1e-4 * dump.data[address].re.abs();
    for (index, channel) in layout.channels.iter().enumerate() {
        let code = channel.code;
        let points = || layout.points.iter().filter(|point| point.channel == index);
        let is_lagged = |point: &&Point| layout.lag_s[point.lag] > 0.0;
        let uncoded = points().filter(|point| point.background.is_some() && !is_lagged(point));
        let noises = channel.background.addresses().chain(channel.calibration.addresses());
        ensure!(
            noises.chain(uncoded.map(|point| point.address)).all(is_real),
            "channel {code} has lagged products where powers should be"
        );
        let (real, count) = points()
            .filter(is_lagged)
            .fold((0, 0), |(real, count), point| (real + usize::from(is_real(point.address)), count + 1));
        ensure!(real <= 5 + count / 100, "channel {code} has powers or zeros where lagged products should be");
        let system_k = channel.scale(std::slice::from_ref(dump)).system_k;
        ensure!(
            (20.0..=1500.0).contains(&system_k),
            "channel {code} would have a system temperature of {system_k:.0} K"
        );
        let elevation_deg = channel.pointing_deg(&dump.header)[1];
        ensure!((1.0..=179.0).contains(&elevation_deg), "its elevation is {elevation_deg} degrees");
    }
    Ok(())
}

impl Decoder {
    /// Refuses an experiment that does not fit the dump.
    pub fn new(experiment: &Experiment, dump: &Dump, seek: &dyn Fn(&Path)) -> Result<Self> {
        let reading = experiment.read(dump, seek, |layout| check_content(layout, dump))?;
        let Layout { channels, gates, points, .. } = &reading.layout;
        let mut beams = Vec::new();
        channels.iter().for_each(|channel| beams.extend((!beams.contains(&channel.beam())).then_some(channel.beam())));
        let furthest_km = points.iter().map(|point| point.range_km).fold(0.0, f64::max);
        let mut edges_km = vec![gates.first_km];
        while let Some(&top_km) =
            edges_km.last().filter(|&&top_km| top_km < furthest_km && edges_km.len() <= limits::RADAR_GATES)
        {
            edges_km.push(
                top_km + gates.thickness_km + gates.growth_km * edges_km.len().saturating_sub(gates.uniform) as f64,
            );
        }
        ensure!(edges_km.len() > 1, "no point of the experiment lies above the first gate");
        Ok(Self { reading, length: dump.data.len(), first: dump.header.clone(), beams, edges_km })
    }

    /// Whether it is for dumps of this antenna. One layout may hold both of Svalbard's dishes.
    pub fn serves(&self, antenna: Antenna) -> bool {
        antenna == self.first.antenna || self.beams.iter().any(|beam| beam.0 == antenna)
    }

    /// Refuses a dump that is unlike the first, and drops the addresses that are of no use.
    pub fn admit(&self, mut dump: Dump) -> Result<Dump> {
        let checks = || {
            dump.header.check_family(&self.first.family())?;
            ensure!(dump.data.len() == self.length, "it has {} addresses, not {}", dump.data.len(), self.length);
            check_content(&self.reading.layout, &dump)
        };
        checks().map_err(|error| error.within("the layout of the run's first dump does not fit this one"))?;
        dump.data.truncate(self.reading.layout.end());
        dump.data.shrink_to_fit();
        Ok(dump)
    }

    /// The names of the site and the experiment.
    pub fn labels(&self) -> Vec<(&'static str, String)> {
        vec![("site_name", self.beams[0].0.site().0.into()), ("experiment_name", self.first.experiment.clone())]
    }

    /// Each beam's name and calibration constant M.
    pub fn beams(&self, utc_s: f64) -> Vec<(String, f64)> {
        let beam = |&beam: &Beam| {
            (format!("{}{}", beam.0, if beam.1 { "2" } else { "" }), self.first_channel(beam).magic(utc_s))
        };
        self.beams.iter().map(beam).collect()
    }

    fn first_channel(&self, beam: Beam) -> &Channel {
        let channels = &self.reading.layout.channels;
        channels.iter().find(|channel| channel.beam() == beam).unwrap_or(&channels[0])
    }

    /// One beam of one dump: fills its lags and their variances from noise alone, and returns the gates' altitudes.
    fn gate(
        &self,
        dump: &Dump,
        scales: &[Scale],
        beam: Beam,
        mut acf: ArrayViewMut2<Complex64>,
        mut variance: ArrayViewMut2<f64>,
    ) -> Vec<f64> {
        let (channels, header) = (&self.reading.layout.channels, &dump.header);
        let (first, antenna) = (self.first_channel(beam), beam.0);
        let elevation_deg = first.pointing_deg(header)[1];
        let edges: Vec<f64> = self.edges_km.iter().map(|&edge_km| range_km(edge_km, elevation_deg)).collect();
        let width_factor = self.reading.layout.gates.width_factor;
        let widest: Vec<f64> =
            self.edges_km.windows(2).map(|pair| range_km(width_factor * (pair[1] - pair[0]), elevation_deg)).collect();
        let constants = |channel: &Channel| {
            (
                channel.radar_factor(header, self.reading.layout.frequency_hz),
                channel.overrides.conjugate.unwrap_or(antenna.conjugates(header.end_utc_s)),
            )
        };
        let constants: Vec<(f64, bool)> = channels.iter().map(constants).collect();
        let backgrounds: Vec<Complex64> =
            self.reading.layout.backgrounds.iter().map(|noise| level(dump, noise)).collect();
        let (mut weights, mut ranges) = (Array2::<f64>::zeros(acf.dim()), vec![0.0; widest.len()]);
        for point in self.reading.layout.points.iter().filter(|point| channels[point.channel].beam() == beam) {
            let gate = edges.partition_point(|&edge| edge < point.range_km).wrapping_sub(1);
            if widest.get(gate).is_some_and(|&widest_km| point.width_km < widest_km) {
                let ((factor, conjugate), scale) = (constants[point.channel], &scales[point.channel]);
                let value = dump.data[point.address];
                let counts = Complex64::new(value.re.into(), value.im.into()) / point.products
                    - point.background.map_or(Complex64::ZERO, |index| backgrounds[index]);
                let kelvin = if conjugate { counts.conj() } else { counts } / scale.counts_per_k;
                let response = factor * point.area_s_hz / (point.range_km * point.range_km);
                let weight = response * response * point.products;
                acf[(gate, point.lag)] += kelvin * (weight / response);
                variance[(gate, point.lag)] += weight * scale.unit_variance;
                weights[(gate, point.lag)] += weight;
                ranges[gate] += weight * point.range_km;
            }
        }
        let chirp_hz = first.overrides.chirp_hz.unwrap_or(antenna.chirp_hz(header.end_utc_s));
        let turns: Vec<Complex64> =
            self.reading.layout.lag_s.iter().map(|lag_s| Complex64::cis(-TAU * chirp_hz * lag_s)).collect();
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
        let scales: Vec<Scale> = self.reading.layout.channels.iter().map(|channel| channel.scale(dumps)).collect();
        let shape = (dumps.len(), self.beams.len(), self.edges_km.len() - 1, self.reading.layout.lag_s.len());
        let (mut acf, mut noise, mut altitude_km) =
            (Array4::zeros(shape), Array4::zeros(shape), Array3::zeros((shape.0, shape.1, shape.2)));
        let pointing = Array2::from_shape_fn((shape.0, shape.1), |(step, beam)| {
            self.first_channel(self.beams[beam]).pointing_deg(&dumps[step].header)
        });
        for ((step, beam), _) in pointing.indexed_iter() {
            let at = s![step, beam, .., ..];
            let altitudes = self.gate(&dumps[step], &scales, self.beams[beam], acf.slice_mut(at), noise.slice_mut(at));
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
                for (lag, ratios) in scatter_ratios(acf.slice(at), noise.slice(at), &steady, &self.reading.layout.lag_s)
                    .into_iter()
                    .enumerate()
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
            radar_frequency_hz: self.reading.layout.frequency_hz,
            time_utc_s: dumps.iter().map(|dump| dump.header.end_utc_s).collect(),
            lag_s: self.reading.layout.lag_s.clone(),
            weight_lag_s: self.reading.layout.weight_lag_s.clone(),
            lag_weights: self.reading.layout.weights.clone(),
            acf_re: acf.mapv(|value| value.re as f32),
            acf_im: acf.mapv(|value| value.im as f32),
            var_re,
            var_im,
            range_km: Array3::from_shape_fn(altitude_km.dim(), |at| {
                range_km(altitude_km[at], pointing[(at.0, at.1)][1])
            }),
            altitude_km,
            transmitter_position: Some(self.beams[0].0.site().1),
            transmitter_power_w: Array2::from_shape_fn(pointing.dim(), |(step, beam)| {
                self.first_channel(self.beams[beam]).power_w(&dumps[step].header)
            }),
            system_temperature_k: Array2::from_shape_fn(pointing.dim(), |(step, beam)| {
                let channels = self
                    .reading
                    .layout
                    .channels
                    .iter()
                    .zip(&scales)
                    .filter(|(channel, _)| channel.beam() == self.beams[beam]);
                median(
                    channels.map(|(channel, scale)| level(&dumps[step], &channel.background).re / scale.counts_per_k),
                )
            }),
            azimuth_deg: pointing.mapv(|angles| angles[0]),
            elevation_deg: pointing.mapv(|angles| angles[1]),
            ..LagProfiles::default()
        };
        Piece { profiles, durations_s: dumps.iter().map(|dump| dump.header.duration_s).collect() }
    }
}
