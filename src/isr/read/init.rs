//! GUISDAP's init files. They divide a dump into groups: runs of addresses with one lag and one weight over frequency.

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use ndarray::Array2;
use num_complex::Complex64;

use super::dump::Header;
use super::known;
use super::layout::{Channel, Gates, KM_PER_US, Layout, Noise, Overrides, Point};
use crate::error::{Error, Result, ensure};
use crate::formats::archive::Stream;
use crate::formats::limits;
use crate::formats::matlab::Matrices;
use crate::solve::dense::Factor;

const BY_GROUP: [&str; 14] = [
    "lpg_ra",
    "lpg_ri",
    "lpg_nt",
    "lpg_bcs",
    "lpg_code",
    "lpg_ND",
    "lpg_lag",
    "lpg_h",
    "lpg_dt",
    "lpg_w",
    "lpg_bac",
    "lpg_cal",
    "lpg_lpstart",
    "lpg_lpend",
];
const OTHERS: [&str; 11] = [
    "lpg_wom",
    "lpg_lpdata",
    "lp_vc",
    "vc_group",
    "vcg_Ap",
    "vc_Ap",
    "p_om",
    "p_om0",
    "p_dtau",
    "ch_fradar",
    "nameexpr",
];

/// Weights of one lag that agree to this share of their peak are averaged as one.
const SAME_SHAPE: f64 = 1e-2;

/// The plasma lags that one weight may span, and all of them together.
const SPAN: usize = 96;
const WEIGHT_LAGS: f64 = 20_000.0;

/// Times are in microseconds.
struct Group {
    /// Signal, background or calibration.
    kind: u8,
    code: u32,
    addresses: Noise,
    lag_us: f64,
    delay_us: f64,
    step_us: f64,
    width_us: f64,
    background: Option<usize>,
    calibration: Option<usize>,
    /// For one product, over the noise bandwidth; and its peak.
    weight_s_hz: Vec<Complex64>,
    peak_s_hz: f64,
}

pub(super) struct Init {
    pub file_name: String,
    /// The experiment and its site's letter, as in `taroL`; empty if neither the file nor its name says.
    name: String,
    radar_hz: f64,
    frequencies_hz: Vec<f64>,
    /// The lag beyond which the receiver's filter has no correlation.
    filter_us: f64,
    groups: Vec<Group>,
}

/// The file of GUISDAP's `exps` folder, or of one experiment's, that it would use for a dump. `seek` is told of each path
/// in the folder that is tried.
pub(super) fn find(folder: &Path, header: &Header, seek: &dyn Fn(&Path)) -> Result<PathBuf> {
    let (family, site) = (header.family(), header.antenna.site_letter());
    let versions =
        header.version().into_iter().flat_map(|version| [format!("_{version}"), format!("_{}", version.floor())]);
    let mut names: Vec<String> =
        versions.chain([String::new()]).map(|version| format!("{family}{site}{version}init.mat")).collect();
    names.dedup();
    let places = |name: &String| ["", ".gz", ".bz2"].map(|ending| format!("{name}{ending}"));
    let paths = names.iter().flat_map(places).flat_map(|name| [Path::new(&family).join(&name), name.into()]);
    paths.inspect(|path| seek(path)).map(|path| folder.join(path)).find(|path| path.is_file()).ok_or_else(|| {
        Error::input(format!(
            "{} has no init file for \"{}\": none of {}",
            folder.display(),
            header.experiment,
            names.join(", ")
        ))
    })
}

/// The noise bandwidth of a group, in 1 / tick. Its lag profiles name pulses, whose classes are the filters' columns.
fn bandwidth(file: &Matrices, profiles: [f64; 2]) -> Option<f64> {
    let at = |name: &str, number: f64| file.get(name).ok()?.real.get((number as usize).checked_sub(1)?).copied();
    let first_of = |name: &str, column: f64| at(name, (column - 1.0) * file.get(name).ok()?.rows as f64 + 1.0);
    let (mut sum, mut count) = (0.0, 0.0);
    for profile in profiles[0] as usize..=profiles[1] as usize {
        let pulse = at("lp_vc", at("lpg_lpdata", profile as f64)?)?;
        sum += 1.0
            / at("vc_group", pulse).and_then(|class| first_of("vcg_Ap", class)).or_else(|| first_of("vc_Ap", pulse))?;
        count += 1.0;
    }
    Some(count / sum).filter(|bandwidth| *bandwidth > 0.0 && bandwidth.is_finite())
}

impl Init {
    pub fn load(path: &Path) -> Result<Self> {
        let file_name = path.file_name().unwrap_or_default().to_string_lossy().into();
        let read =
            || Self::new(file_name, &Matrices::read(Stream::open(path)?.bytes()?, &[&BY_GROUP[..], &OTHERS].concat())?);
        read().map_err(|error| error.within(format_args!("the init file {}", path.display())))
    }

    fn new(file_name: String, file: &Matrices) -> Result<Self> {
        let columns = BY_GROUP.iter().map(|name| Ok(&file.get(name)?.real)).collect::<Result<Vec<_>>>()?;
        let first = |name: &str| Ok::<_, Error>(file.get(name)?.real.first().copied().unwrap_or(f64::NAN));
        let (tick_us, scale_hz, count) = (first("p_dtau")?, first("p_om0")? / TAU, columns[0].len());
        let frequencies_hz: Vec<f64> = file.get("p_om")?.real.iter().map(|om| om * scale_hz).collect();
        let (weights, filter) = (file.get("lpg_wom")?, file.get("vcg_Ap").or_else(|_| file.get("vc_Ap"))?);
        ensure!(columns.iter().all(|column| column.len() == count), "its lists of groups differ in length");
        ensure!(
            weights.rows == count && weights.real.len() == count * frequencies_hz.len(),
            "`lpg_wom` is not groups by frequencies"
        );
        ensure!(
            (1e-3..1e3).contains(&tick_us)
                && (8..=10_000).contains(&frequencies_hz.len())
                && frequencies_hz.iter().all(|hz| hz.abs() < 1e8),
            "its tick or its frequencies are not possible"
        );
        let group = |index: usize| {
            let [
                at,
                stride,
                points,
                kind,
                code,
                products,
                lag,
                delay,
                step,
                width,
                background,
                calibration,
                start,
                end,
            ] = std::array::from_fn(|column| columns[column][index]);
            let is_used = b"sbc".contains(&(kind as u8));
            let is_sound = (0.0..1e9).contains(&at) && (0.0..1e6).contains(&stride) && (1.0..1e6).contains(&points);
            ensure!(
                !is_used || (is_sound && products >= 0.0 && (0.0..1e9).contains(&lag)),
                "group {} is not possible",
                index + 1
            );
            // With a tick other than 1 us, the weight and the bandwidth are both out of scale, but not their ratio.
            let scale =
                bandwidth(file, [start, end]).map_or(0.0, |per_tick| (1e-6 * tick_us).powi(2) / (products * per_tick));
            let weight =
                |at: usize| scale * Complex64::new(weights.real[at], weights.imaginary.get(at).copied().unwrap_or(0.0));
            let weight_s_hz: Vec<_> = (index..weights.real.len()).step_by(count).map(weight).collect();
            let other = |number: f64| (number as usize).checked_sub(1).filter(|&other| other < count);
            Ok(Group {
                kind: kind as u8,
                code: code as u32,
                addresses: Noise {
                    at: at as usize,
                    count: points as usize,
                    pulses: products,
                    gap: (stride as usize).saturating_sub(1),
                },
                lag_us: lag * tick_us,
                delay_us: delay * tick_us,
                step_us: step * tick_us,
                width_us: width * tick_us,
                background: other(background),
                calibration: other(calibration),
                peak_s_hz: weight_s_hz.iter().map(|weight| weight.norm()).max_by(f64::total_cmp).unwrap_or(0.0),
                weight_s_hz,
            })
        };
        let correlations = || filter.real.iter().take(filter.rows);
        let least = 1e-5 * correlations().next().unwrap_or(&0.0).abs();
        Ok(Self {
            name: file.get("nameexpr").map(|name| name.text()).unwrap_or_default(),
            radar_hz: first("ch_fradar").unwrap_or_default(),
            filter_us: tick_us * correlations().rposition(|value| value.abs() > least).unwrap_or(0) as f64,
            groups: (0..count).map(group).collect::<Result<_>>()?,
            frequencies_hz,
            file_name,
        })
    }

    /// Refuses a dump of another experiment, site or version. Only the file's name tells its version.
    pub fn check_origin(&self, header: &Header) -> Result<()> {
        let name = self.name.split('_').next().unwrap_or_default();
        if let Some(family) = name.strip_suffix(['T', 'V', 'L', 'R', 'P']) {
            header.check_family(family)?;
            let letter = header.antenna.site_letter();
            ensure!(
                name.ends_with(letter),
                "it is from {} ({family}{letter}), and the file is {name}",
                header.antenna.site().0
            );
        }
        let version =
            self.file_name.split_once("init.mat").and_then(|(stem, _)| stem.rsplit_once('_')?.1.parse::<f64>().ok());
        version.map_or(Ok(()), |version| header.check_version([version as u32; 2]))
    }

    /// Real weights at the plasma lags near a group's whose transform is its weight over frequency, scaled to a peak of
    /// one. The least squares are damped at 1e-5 of the largest singular value.
    fn lag_weights(&self, group: &Group, lags_us: &[f64], reach_us: f64) -> Result<(usize, Vec<f64>)> {
        let first = lags_us.partition_point(|&lag_us| lag_us < group.lag_us - reach_us);
        let near =
            &lags_us[first..lags_us.partition_point(|&lag_us| lag_us <= group.lag_us + reach_us).min(first + SPAN)];
        let turn = |hz: f64, lag_us: f64| Complex64::cis(TAU * hz * 1e-6 * lag_us);
        let wanted =
            || self.frequencies_hz.iter().zip(&group.weight_s_hz).map(|(&hz, weight)| (hz, weight / group.peak_s_hz));
        let products: Vec<f64> =
            near.iter().map(|lag_us| wanted().map(|(hz, _)| turn(hz, lag_us - near[0]).re).sum()).collect();
        let damping = 2e-10 * products.iter().map(|product| product.abs()).sum::<f64>();
        let normal = std::array::from_fn(|i| {
            std::array::from_fn(|j| if i.max(j) < near.len() { products[i.abs_diff(j)] } else { 0.0 } + if i == j { damping } else { 0.0 })
        });
        let right =
            |i| near.get(i).map_or(0.0, |&lag_us| wanted().map(|(hz, weight)| (weight * turn(-hz, lag_us)).re).sum());
        let weights =
            Factor::<SPAN>::new(normal).map_or([0.0; SPAN], |factor| factor.solve(std::array::from_fn(right)));
        let fitted =
            |hz: f64| near.iter().zip(weights).map(|(&lag_us, weight)| weight * turn(hz, lag_us)).sum::<Complex64>();
        ensure!(
            wanted().all(|(hz, weight)| (fitted(hz) - weight).norm() < 2.0 * SAME_SHAPE),
            "the init file's weight at the lag of {} us is not that of its filter",
            group.lag_us
        );
        Ok((first, weights[..near.len()].to_vec()))
    }

    fn noise(&self, index: Option<usize>) -> Result<&Group> {
        let is_noise = |group: &&Group| b"bc".contains(&group.kind) && group.addresses.pulses > 0.0;
        index
            .map(|index| &self.groups[index])
            .filter(is_noise)
            .ok_or_else(|| Error::input("a signal of the init file has no calibration or no background"))
    }

    /// The layout in a dump of `length` addresses.
    pub fn layout(&self, header: &Header, length: usize) -> Result<Layout> {
        let strongest =
            self.groups.iter().filter(|group| group.kind == b's').map(|group| group.peak_s_hz).fold(0.0, f64::max);
        let is_signal = |group: &&Group| {
            let is_sound = group.kind == b's' && group.peak_s_hz > 1e-6 * strongest && group.width_us > 0.0;
            is_sound && known::uses(header, length, group.code, group.delay_us * KM_PER_US)
        };
        let mut signals: Vec<&Group> = self.groups.iter().filter(is_signal).collect();
        signals.sort_by(|a, b| a.lag_us.total_cmp(&b.lag_us).then(a.code.cmp(&b.code)));
        let (mut shapes, mut channels, mut backgrounds, mut points) =
            (Vec::<&Group>::new(), Vec::<Channel>::new(), Vec::new(), Vec::new());
        for group in signals {
            ensure!(
                group.addresses.end() <= length,
                "it has {length} addresses, and the init file reaches to {}",
                group.addresses.end()
            );
            let is_alike = |shape: &&Group| {
                let mut pairs = shape.weight_s_hz.iter().zip(&group.weight_s_hz);
                shape.lag_us == group.lag_us
                    && pairs.all(|(a, b)| (a / shape.peak_s_hz - b / group.peak_s_hz).norm() < SAME_SHAPE)
            };
            let lag = index_of(&mut shapes, is_alike, group);
            ensure!(
                lag < limits::RADAR_LAGS && points.len() <= length,
                "the init file has too many distinct lags or points"
            );
            let injected = self.noise(group.calibration)?;
            let (calibration, background) =
                (injected.addresses.clone(), self.noise(injected.background)?.addresses.clone());
            ensure!(background.count > 1, "a background of the init file has one point only");
            let new = Channel {
                code: group.code,
                antenna: header.antenna,
                is_second_half: false,
                overrides: Overrides::default(),
                background,
                calibration,
            };
            let channel = index_of(
                &mut channels,
                |known| (known.code, &known.calibration) == (group.code, &injected.addresses),
                new,
            );
            let own = group.background.map(|index| self.noise(Some(index))).transpose()?;
            let background =
                own.map(|own| index_of(&mut backgrounds, |known| *known == own.addresses, own.addresses.clone()));
            points.extend(group.addresses.addresses().zip(0..).map(|(address, step)| Point {
                address,
                channel,
                lag,
                products: group.addresses.pulses,
                range_km: KM_PER_US * (group.delay_us + f64::from(step) * group.step_us),
                width_km: KM_PER_US * group.width_us,
                area_s_hz: group.peak_s_hz,
                background,
            }));
        }
        let longest_us = shapes.last().ok_or_else(|| Error::input("the init file has no signal"))?.lag_us;
        let step_us = 1e6 / (2.5 * self.frequencies_hz.iter().fold(1.0, |top: f64, hz| top.max(hz.abs())));
        let reach_us = (self.filter_us + 3.0 * step_us).min((SPAN / 2 - 1) as f64 * step_us);
        ensure!(longest_us / step_us < WEIGHT_LAGS, "the init file's lags are too long for its band");
        let steps = -(reach_us / step_us) as i32..=((longest_us + reach_us) / step_us) as i32;
        let lags_us: Vec<f64> = steps.map(|step| f64::from(step) * step_us).collect();
        let mut weights = Array2::zeros((shapes.len(), lags_us.len()));
        for (mut row, shape) in weights.outer_iter_mut().zip(&shapes) {
            let (first, near) = self.lag_weights(shape, &lags_us, reach_us)?;
            row.iter_mut().skip(first).zip(near).for_each(|(cell, weight)| *cell = weight);
        }
        let usual_hz = header.antenna.frequency_hz();
        let mut layout = Layout {
            frequency_hz: if (self.radar_hz / usual_hz - 1.0).abs() < 0.1 { self.radar_hz } else { usual_hz },
            gates: Gates::of(header.antenna),
            channels,
            backgrounds,
            points,
            lag_s: shapes.iter().map(|shape| 1e-6 * shape.lag_us).collect(),
            weight_lag_s: lags_us.iter().map(|lag_us| 1e-6 * lag_us).collect(),
            weights,
        };
        ensure!(layout.end() <= length, "it has {length} addresses, and the init file reaches to {}", layout.end());
        known::complete(&mut layout, header);
        Ok(layout)
    }
}

/// That of the first item that matches; `new` is added if none does.
fn index_of<T>(items: &mut Vec<T>, matches: impl Fn(&T) -> bool, new: T) -> usize {
    items.iter().position(matches).unwrap_or_else(|| {
        items.push(new);
        items.len() - 1
    })
}
