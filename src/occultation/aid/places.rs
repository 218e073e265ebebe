//! What the field knows by geographic place and hour: the dip latitude, and a gain and a lift of the profile.

use bytemuck::{Pod, Zeroable};

use crate::earth::dip::{DipGrid, LATITUDES, LONGITUDES, node_deg, surrounding};
use crate::formats::ionex::Maps;
use crate::solve::blur::{Beyond, blur};
use crate::solve::interpolate::bracket;

pub(super) const NODES: usize = LATITUDES * LONGITUDES;
const HOUR_S: f64 = 3600.0;

/// The smoothing of the residuals in latitude, longitude and time, for 3,000 profiles a day within the tropics.
const WEATHER_SD_DEG: [f64; 2] = [5.0, 11.0];
const WEATHER_SD_H: f64 = 2.0;

/// The resolution of a global map in latitude and longitude.
const MAP_BLUR_DEG: [f64; 2] = [4.0, 7.5];

/// The TEC at which a map's errors, about 2 TECU, are as large as the weather, about 15 %.
const MAP_DOUBT_TECU: f32 = 13.0;

/// With fewer soundings under the maps, their scale cannot be told.
const FEWEST_MAPPED: usize = 30;

/// A place at a time.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub latitude_deg: f32,
    pub longitude_deg: f32,
    pub time_utc_s: f64,
}

impl Spot {
    pub fn universal_h(&self) -> f32 {
        (self.time_utc_s / HOUR_S).rem_euclid(24.0) as f32
    }

    pub fn local_h(&self) -> f32 {
        self.universal_h() + self.longitude_deg / 15.0
    }
}

/// How a sounding differs from the field.
pub(super) struct Residual {
    pub spot: Spot,
    pub log_gain: f32,
    pub lift_km: f32,
}

/// `places` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Place {
    pub dip_deg: f32,
    pub gain: f32,
    pub lift_km: f32,
    unused: f32,
}

/// Bilinear within one hour's nodes.
#[inline(always)]
pub(super) fn place_at(nodes: &[Place], latitude_deg: f32, longitude_deg: f32) -> Place {
    let mut sum = [0.0_f32; 4];
    for (node, weight) in surrounding(latitude_deg, longitude_deg) {
        let values: [f32; 4] = bytemuck::cast(nodes[node]);
        sum = std::array::from_fn(|k| sum[k] + weight * values[k]);
    }
    bytemuck::cast(sum)
}

pub(super) struct Places {
    first_hour_utc_s: f64,
    /// By hour, latitude and longitude.
    pub nodes: Vec<Place>,
    /// By hour: whether an IONEX map has shaped it.
    mapped: Vec<bool>,
}

/// A file's TEC at a time, from the maps before and after it, each turned with the Sun. `None` if it has no such time.
fn turned(maps: &Maps, time_utc_s: f64) -> Option<Vec<f32>> {
    let epochs_s = &maps.epochs_utc_s;
    let (before, after, share) = bracket(epochs_s, time_utc_s);
    let nearest_s = (time_utc_s - epochs_s[before]).abs().min((epochs_s[after] - time_utc_s).abs());
    let tec_tecu = |node: usize| {
        let (latitude_deg, longitude_deg) = node_deg(node);
        let of =
            |epoch: usize| maps.tec_tecu(epoch, latitude_deg, longitude_deg + (time_utc_s - epochs_s[epoch]) / 240.0);
        (if share == 0.0 { of(before) } else { (1.0 - share) * of(before) + share * of(after) }) as f32
    };
    (nearest_s <= if before == after { HOUR_S } else { 2.0 * HOUR_S }).then(|| (0..NODES).map(tec_tecu).collect())
}

fn blur_map(values: &mut [f32], inner: usize, [latitude_deg, longitude_deg]: [f64; 2]) {
    blur(values, [LONGITUDES, inner], longitude_deg * LONGITUDES as f64 / 360.0, Beyond::Wrapped);
    blur(values, [LATITUDES, LONGITUDES * inner], latitude_deg * (LATITUDES - 1) as f64 / 180.0, Beyond::Zero);
}

impl Places {
    /// With no gain or lift, for the hours of a span.
    pub fn new((first_utc_s, last_utc_s): (f64, f64)) -> Self {
        let first_hour_utc_s = (first_utc_s / HOUR_S).round() * HOUR_S;
        let hours = ((last_utc_s - first_hour_utc_s) / HOUR_S).round() as usize + 1;
        let dips = DipGrid::of(0.5 * (first_utc_s + last_utc_s));
        let hour: Vec<Place> =
            dips.0.iter().map(|&dip_deg| Place { dip_deg, gain: 1.0, lift_km: 0.0, unused: 0.0 }).collect();
        Self { first_hour_utc_s, nodes: hour.repeat(hours), mapped: vec![false; hours] }
    }

    /// The nearest hour.
    pub fn hour(&self, time_utc_s: f64) -> usize {
        (((time_utc_s - self.first_hour_utc_s) / HOUR_S).round() as usize).min(self.mapped.len() - 1)
    }

    pub fn is_mapped(&self, time_utc_s: f64) -> bool {
        self.mapped[self.hour(time_utc_s)]
    }

    pub fn at(&self, spot: Spot) -> Place {
        place_at(&self.nodes[self.hour(spot.time_utc_s) * NODES..], spot.latitude_deg, spot.longitude_deg)
    }

    fn time_utc_s(&self, hour: usize) -> f64 {
        self.first_hour_utc_s + hour as f64 * HOUR_S
    }

    /// The first file's TEC by node that has the hour.
    fn given_tecu(&self, maps: &[Maps], hour: usize) -> Option<Vec<f32>> {
        maps.iter().find_map(|maps| turned(maps, self.time_utc_s(hour)))
    }

    /// Makes each hour's gain the map's TEC, damped where that is near its errors. A map with gaps cannot serve so.
    pub fn take_maps(&mut self, maps: &[Maps]) {
        for hour in 0..self.mapped.len() {
            let Some(given) = self.given_tecu(maps, hour).filter(|given| given.iter().all(|tecu| !tecu.is_nan()))
            else {
                continue;
            };
            self.mapped[hour] = true;
            self.nodes[hour * NODES..]
                .iter_mut()
                .zip(given)
                .for_each(|(place, tecu)| place.gain = tecu.hypot(MAP_DOUBT_TECU));
        }
    }

    /// Sets each hour's gain by a map's TEC over the field's. `content` is the field's by dip latitude and local time.
    ///
    /// A map is blurred, and holds the plasma above the orbit. So the field is blurred alike, and is given the scale and
    /// offset that match the maps where there are soundings. The maps are then believed as far as they foretell the
    /// soundings' residuals, so a poor one does no harm.
    pub fn follow_maps(&mut self, maps: &[Maps], content: &dyn Fn(f32, f32) -> f32, residuals: &[Residual]) {
        let mut whole = vec![1.0; NODES];
        blur_map(&mut whole, 1, MAP_BLUR_DEG);
        let pair = |hour: usize| {
            let given = self.given_tecu(maps, hour)?;
            let local_h = |node| (self.time_utc_s(hour) / HOUR_S + node_deg(node).1 / 15.0).rem_euclid(24.0) as f32;
            let mut own: Vec<f32> = (0..NODES).map(|node| content(self.nodes[node].dip_deg, local_h(node))).collect();
            blur_map(&mut own, 1, MAP_BLUR_DEG);
            own.iter_mut().zip(&whole).for_each(|(own, whole)| *own /= whole);
            Some((own, given))
        };
        let pairs: Vec<_> = (0..self.mapped.len()).map(pair).collect();
        struct Sample {
            own: f32,
            given: f32,
            log_gain: f32,
        }
        let sample = |&Residual { spot, log_gain, .. }: &Residual| {
            let (own, given) = pairs[self.hour(spot.time_utc_s)].as_ref()?;
            let nodes = surrounding(spot.latitude_deg, spot.longitude_deg);
            let at = |values: &[f32]| nodes.iter().map(|&(node, weight)| weight * values[node]).sum();
            Some(Sample { own: at(own), given: at(given), log_gain }).filter(|sample| sample.given > 0.0)
        };
        let samples: Vec<Sample> = residuals.iter().filter_map(sample).collect();
        if samples.len() < FEWEST_MAPPED {
            return;
        }
        let mean = |value: &dyn Fn(&Sample) -> f32| samples.iter().map(value).sum::<f32>() / samples.len() as f32;
        let (own, given) = (mean(&|s| s.own), mean(&|s| s.given));
        let slope = mean(&|s| (s.own - own) * (s.given - given)) / mean(&|s| (s.own - own).powi(2));
        let slope = slope.max(0.3 * given / own).min(given / own);
        let offset = given - slope * own;
        let departure = |own: f32, given: f32| {
            let content = slope * own;
            ((given - offset - content) * content / (content * content + MAP_DOUBT_TECU * MAP_DOUBT_TECU))
                .clamp(-0.7, 1.5)
                .ln_1p()
        };
        let foretold = mean(&|s| departure(s.own, s.given) * s.log_gain);
        let trust = (foretold / mean(&|s| departure(s.own, s.given).powi(2)).max(1e-9)).clamp(0.0, 2.0);
        for ((nodes, mapped), pair) in self.nodes.chunks_mut(NODES).zip(&mut self.mapped).zip(&pairs) {
            let Some((own, given)) = pair else { continue };
            *mapped = true;
            for ((place, &own), &given) in nodes.iter_mut().zip(own).zip(given).filter(|(_, given)| !given.is_nan()) {
                place.gain = (trust * departure(own, given)).exp();
            }
        }
    }

    /// Adds the local means of the soundings' residuals. Where soundings are few the means shrink to nothing.
    pub fn follow_residuals(&mut self, residuals: &[Residual], sparseness: f64) {
        let mut sums = vec![[0.0_f32; 3]; self.nodes.len()];
        for &Residual { spot, log_gain, lift_km } in residuals {
            for (node, weight) in surrounding(spot.latitude_deg, spot.longitude_deg) {
                let sums = &mut sums[self.hour(spot.time_utc_s) * NODES + node];
                *sums = [sums[0] + weight, sums[1] + weight * log_gain, sums[2] + weight * lift_km];
            }
        }
        let widths_deg = WEATHER_SD_DEG.map(|width| width * sparseness);
        blur_map(sums.as_flattened_mut(), 3, widths_deg);
        blur(sums.as_flattened_mut(), [self.mapped.len(), 3 * NODES], WEATHER_SD_H, Beyond::Zero);
        // What one sounding weighs at its own node.
        let node_deg2 = 360.0 * 180.0 / NODES as f64;
        let one = (node_deg2 / (std::f64::consts::TAU.powf(1.5) * widths_deg[0] * widths_deg[1] * WEATHER_SD_H)) as f32;
        for (place, [weight, log_gain, lift_km]) in self.nodes.iter_mut().zip(sums).filter(|(_, sums)| sums[0] > 0.0) {
            // A cubic that follows the exponential over the range of a residual.
            let change = log_gain / (weight + one);
            place.gain *= 1.0 + change * (1.0 + change * (0.5 + change / 6.0));
            place.lift_km += lift_km / (weight + one);
        }
    }
}
