//! Orbits from navigation and SP3 files, and the directions and pierce points that they give a station.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::data::Sample;
use crate::earth::MEAN_RADIUS_KM;
use crate::earth::ellipsoid::{Vector, combine, dot, latitude_longitude_deg, local_axes, norm};
use crate::earth::orbit::{BROADCAST_REACH_S, Ephemeris, interpolate_km, is_plausible};
use crate::earth::time::utc_to_gps;
use crate::formats::rinex::Satellite;
use crate::formats::rinex::navigation::Broadcast;
use crate::solve::interpolate::cubic_weights;

/// Orbits are worked out this far apart and are cubic between, which is good to tens of metres.
const NODE_S: f64 = 600.0;

/// The orbits of one file, each satellite's in time order.
#[derive(Default)]
pub(super) struct Orbits {
    broadcast: BTreeMap<Satellite, Vec<Ephemeris>>,
    precise: BTreeMap<Satellite, Vec<(f64, Vector)>>,
    glonass_channels: BTreeMap<u8, i8>,
}

impl Orbits {
    /// A record that gives no orbit, as receivers log for unhealthy satellites, is passed over.
    pub fn add_broadcast(&mut self, Broadcast { satellite, gps_s, lines }: Broadcast) {
        let ephemeris = match lines[..] {
            [a, b, c, d, e] => {
                let beidou = satellite.system == b'C';
                Ephemeris::kepler(
                    gps_s,
                    if beidou { 14.0 } else { 0.0 },
                    [a, b, c, d, e],
                    beidou && !(6..59).contains(&satellite.number),
                )
            }
            [x, y, z] => {
                self.glonass_channels.extend((-7.0..=13.0).contains(&y[3]).then_some((satellite.number, y[3] as i8)));
                Ephemeris::State { epoch_s: gps_s, position_km: [x[0], y[0], z[0]], velocity_km_s: [x[1], y[1], z[1]] }
            }
            _ => return,
        };
        if is_plausible(ephemeris.position_km(gps_s)) {
            self.broadcast.entry(satellite).or_default().push(ephemeris);
        }
    }

    pub fn add_position(&mut self, satellite: Satellite, gps_s: f64, position_km: Vector) {
        self.precise.entry(satellite).or_default().extend(is_plausible(position_km).then_some((gps_s, position_km)));
    }

    /// Sorts what was added, and returns the first and last GPS time that it serves, if any.
    pub fn finish(&mut self) -> Option<(f64, f64)> {
        self.broadcast.values_mut().for_each(|records| records.sort_by(|a, b| a.epoch_s().total_cmp(&b.epoch_s())));
        self.broadcast.values_mut().for_each(drop_strays);
        for table in self.precise.values_mut() {
            table.sort_by(|a, b| a.0.total_cmp(&b.0));
            // A polynomial through close nodes goes wild just beyond them, and the customary 15 minutes are enough.
            let span_s = table.last().zip(table.first()).map_or(0.0, |(last, first)| last.0 - first.0);
            table.dedup_by(|node, before| node.0 - before.0 <= f64::min(899.0, span_s / 16.0));
        }
        let times = self
            .broadcast
            .values()
            .flatten()
            .map(Ephemeris::epoch_s)
            .chain(self.precise.values().flatten().map(|node| node.0));
        times
            .map(|time_s| (time_s - BROADCAST_REACH_S, time_s + BROADCAST_REACH_S))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    }
}

/// Drops a record that agrees with none of its neighbours, where two of those agree: it is another satellite's.
fn drop_strays(records: &mut Vec<Ephemeris>) {
    let agree = |a: usize, b: usize| {
        let (own, other) = (&records[a], &records[b]);
        let apart_km = || norm(combine(1.0, own.position_km(own.epoch_s()), -1.0, other.position_km(own.epoch_s())));
        a != b && (own.epoch_s() - other.epoch_s()).abs() <= BROADCAST_REACH_S && apart_km() < 300.0
    };
    let (mut is_kept, mut follows) = (Vec::new(), false);
    for at in 0..records.len() {
        let near = |other: &usize| {
            *other != at && (records[*other].epoch_s() - records[at].epoch_s()).abs() <= BROADCAST_REACH_S
        };
        let others = || (at.saturating_sub(2)..records.len().min(at + 3)).filter(near);
        let is_vouched_for = std::mem::take(&mut follows);
        follows = !is_vouched_for && at + 1 < records.len() && agree(at, at + 1);
        is_kept.push(
            is_vouched_for
                || follows
                || others().any(|other| agree(at, other))
                || !others().any(|a| others().any(|b| agree(a, b))),
        );
    }
    let mut is_kept = is_kept.into_iter();
    records.retain(|_| is_kept.next().unwrap_or(true));
}

/// The orbit files that serve a station's time.
#[derive(Default)]
pub(super) struct Sky(pub Vec<Arc<Orbits>>);

impl Sky {
    pub fn glonass_channel(&self, slot: u8) -> Option<i8> {
        self.0.iter().find_map(|orbits| orbits.glonass_channels.get(&slot).copied())
    }

    /// From a precise orbit if there is one, else from the broadcast one nearest in time.
    pub fn position_km(&self, satellite: Satellite, gps_s: f64) -> Option<Vector> {
        let precise = self.0.iter().find_map(|orbits| interpolate_km(orbits.precise.get(&satellite)?, gps_s));
        precise.or_else(|| {
            let candidates = self.0.iter().filter_map(|orbits| orbits.broadcast.get(&satellite)).flat_map(|records| {
                let after = records.partition_point(|record| record.epoch_s() < gps_s);
                records.iter().skip(after.saturating_sub(1)).take(2)
            });
            let age_s = |record: &&Ephemeris| (record.epoch_s() - gps_s).abs();
            candidates
                .filter(|record| age_s(record) <= BROADCAST_REACH_S)
                .min_by(|a, b| age_s(a).total_cmp(&age_s(b)))
                .map(|record| record.position_km(gps_s))
        })
    }

    /// Gives the samples their directions. Those under the mask get only an elevation.
    pub fn locate(&self, satellite: Satellite, samples: &mut [Sample], site: &Site, mask_deg: f64) {
        let (Some(first), Some(receiver_km)) = (samples.first(), site.position_km) else { return };
        // A leap second on the way would move a satellite by a hundredth of a degree.
        let lead_s = utc_to_gps(first.time_utc_s) - first.time_utc_s;
        let (mut interval, mut nodes) = (f64::NAN, [None; 4]);
        for sample in samples {
            let at = (sample.time_utc_s + lead_s) / NODE_S;
            if !(interval..interval + 1.0).contains(&at) {
                let follows = at.floor() == interval + 1.0;
                interval = at.floor();
                nodes = std::array::from_fn(|k| {
                    if follows && k < 3 {
                        nodes[k + 1]
                    } else {
                        self.position_km(satellite, (interval + k as f64 - 1.0) * NODE_S)
                    }
                });
            }
            if let [Some(a), Some(b), Some(c), Some(d)] = nodes {
                let weights = cubic_weights([-1.0, 0.0, 1.0, 2.0], at - interval);
                let line = [a, b, c, d]
                    .into_iter()
                    .zip(weights)
                    .fold(receiver_km.map(|x| -x), |sum, (node, weight)| combine(1.0, sum, weight, node));
                let [east, north, up] = site.direction(line);
                sample.orbit_range_km = norm(line) as f32;
                sample.elevation_deg = (up as f32).asin().to_degrees();
                if f64::from(sample.elevation_deg) >= mask_deg {
                    let azimuth_deg = (east as f32).atan2(north as f32).to_degrees();
                    sample.azimuth_deg = azimuth_deg + if azimuth_deg < 0.0 { 360.0 } else { 0.0 };
                    sample.pierce_deg = site.pierce_deg([east, north, up]);
                }
            }
        }
    }
}

/// A station under the thin shell.
pub(super) struct Site {
    pub place_deg: (f64, f64),
    position_km: Option<Vector>,
    axes: [Vector; 3],
    shell_km: f64,
}

impl Site {
    pub fn at(place_deg: (f64, f64), shell_height_km: f64) -> Self {
        Self {
            place_deg,
            position_km: None,
            axes: local_axes(place_deg.0, place_deg.1),
            shell_km: MEAN_RADIUS_KM + shell_height_km,
        }
    }

    pub fn new(position_km: Vector, shell_height_km: f64) -> Self {
        Self { position_km: Some(position_km), ..Self::at(latitude_longitude_deg(position_km), shell_height_km) }
    }

    /// An Earth-fixed line as a unit vector east, north and up.
    pub fn direction(&self, line: Vector) -> Vector {
        let inverse = 1.0 / norm(line);
        self.axes.map(|axis| dot(axis, line) * inverse)
    }

    /// Where a unit direction (east, north, up) meets the shell, by the customary spherical geometry.
    pub fn pierce_deg(&self, [east, north, up]: Vector) -> [f32; 2] {
        let distance_km =
            (self.shell_km.powi(2) - MEAN_RADIUS_KM.powi(2) * (1.0 - up * up)).sqrt() - MEAN_RADIUS_KM * up;
        let level = combine(distance_km * east, self.axes[0], distance_km * north, self.axes[1]);
        let [x, y, z] = combine(1.0, level, MEAN_RADIUS_KM + distance_km * up, self.axes[2]).map(|km| km as f32);
        [z.atan2((x * x + y * y).sqrt()).to_degrees(), y.atan2(x).to_degrees()]
    }
}
