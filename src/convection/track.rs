//! Values at chosen times and places, such as a satellite's track: the maps, interpolated.

use ndarray::Array2;

use super::data::{Map, Snapshot};
use super::geographic::{USUAL_HEIGHT_KM, horizontal_drift};
use super::settings::Settings;
use crate::earth::aacgm::Aacgm;
use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::earth::time::DAY_S;
use crate::error::{Result, ensure};
use crate::formats::table::Kind::{Number, Time};
use crate::formats::table::Schema;
use crate::solve::interpolate::bracket;

const MAGNETIC: Schema =
    Schema { name: "a table of places", required: &[("time", Time), ("mlat", Number), ("mlt", Number)], optional: &[] };
const GEOGRAPHIC: Schema = Schema {
    name: "a table of places",
    required: &[("time", Time), ("latitude", Number), ("longitude", Number)],
    optional: &[("altitude", Number)],
};

/// A map serves this long beyond its interval.
const PATIENCE_S: f64 = 300.0;

/// Picks one of a map's grids.
pub(super) type GridOf = fn(&Map) -> &Array2<f32>;

struct Row {
    time_utc_s: f64,
    /// Latitude, longitude or local time, and height in km.
    place: [f64; 3],
}

pub(super) struct Track {
    is_geographic: bool,
    rows: Vec<Row>,
}

pub(super) struct Point {
    pub row: usize,
    pub time_utc_s: f64,
    pub mlat_deg: f64,
    pub mlt_h: f64,
    /// For geographic north and east: what the field toward magnetic north and east, in mV/m, gives of that drift.
    geographic: [[f64; 2]; 2],
}

/// The places of a track that are of one day and hemisphere, and the axes of that day's maps.
pub(super) struct Samples {
    pub points: Vec<Point>,
    pub is_geographic: bool,
    times_utc_s: Vec<f64>,
    durations_s: Vec<f64>,
    latitudes_deg: Vec<f64>,
    /// With 24 after the last.
    hours: Vec<f64>,
}

impl Track {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let is_geographic = GEOGRAPHIC.recognises(bytes) && MAGNETIC.read(bytes).is_err();
        let (schema, [north, east]) =
            if is_geographic { (GEOGRAPHIC, ["latitude", "longitude"]) } else { (MAGNETIC, ["mlat", "mlt"]) };
        let table = schema.read(bytes)?.complete()?;
        let mut rows = Vec::new();
        for (row, line) in table.lines.iter().enumerate() {
            let place = [
                table.numbers(north)[row],
                table.numbers(east)[row],
                table.optional("altitude").map_or(USUAL_HEIGHT_KM, |km| km[row]),
            ];
            let is_sound = place[0].abs() <= 90.0 && place[1].abs() <= if is_geographic { 360.0 } else { 48.0 };
            ensure!(
                is_sound && (0.0..=5000.0).contains(&place[2]),
                "line {line}: the place is out of range (altitude is in km)"
            );
            rows.push(Row { time_utc_s: table.numbers("time")[row], place });
        }
        Ok(Self { is_geographic, rows })
    }

    fn point(&self, row: usize) -> Point {
        let Row { time_utc_s, place } = self.rows[row];
        if !self.is_geographic {
            return Point { row, time_utc_s, mlat_deg: place[0], mlt_h: place[1], geographic: [[f64::NAN; 2]; 2] };
        }
        let frame = Aacgm::at(time_utc_s);
        let drifts = [0.0, 90.0].map(|azimuth_deg| horizontal_drift(&frame, place, azimuth_deg));
        let geographic = drifts.map(|drift| {
            let [equatorward, east] = drift.field_direction().map(|part| 1e6 * part / drift.field_nt);
            [-drift.mlat_deg.signum() * equatorward, east]
        });
        Point {
            row,
            time_utc_s,
            mlat_deg: drifts[0].mlat_deg,
            mlt_h: drifts[0].mlt_h + mlt_of_prime_meridian_h(time_utc_s),
            geographic,
        }
    }

    pub fn samples(&self, snapshots: &[Snapshot], settings: &Settings) -> Samples {
        let day = (snapshots[0].time_utc_s / DAY_S).floor();
        let rows = (0..self.rows.len()).filter(|&row| (self.rows[row].time_utc_s / DAY_S).floor() == day);
        let mut points: Vec<Point> = rows.map(|row| self.point(row)).collect();
        points.retain(|point| !point.mlat_deg.is_nan() && (point.mlat_deg > 0.0) == snapshots[0].north);
        Samples {
            points,
            is_geographic: self.is_geographic,
            times_utc_s: snapshots.iter().map(|snapshot| snapshot.time_utc_s).collect(),
            durations_s: snapshots.iter().map(|snapshot| snapshot.duration_s).collect(),
            latitudes_deg: settings.latitudes_deg(),
            hours: [settings.local_times_h(), vec![24.0]].concat(),
        }
    }
}

/// The two nodes about a value, each with its weight in a linear interpolation.
fn neighbours(nodes: &[f64], value: f64) -> [(usize, f64); 2] {
    let (low, high, share) = bracket(nodes, value);
    [(low, 1.0 - share), (high, share)]
}

impl Samples {
    /// Linear in time, latitude and local time. Off the grid or far from any map it is NaN.
    pub fn value(&self, point: &Point, maps: &[Map], grid_of: GridOf) -> f64 {
        let latitude_deg = point.mlat_deg.abs();
        if latitude_deg < self.latitudes_deg[0] || latitude_deg > self.latitudes_deg[self.latitudes_deg.len() - 1] + 1.0
        {
            return f64::NAN;
        }
        let columns = self.hours.len() - 1;
        let mut sum = 0.0;
        let mut weights = 0.0;
        for (map, by_time) in neighbours(&self.times_utc_s, point.time_utc_s) {
            let is_near = (self.times_utc_s[map] - point.time_utc_s).abs() <= PATIENCE_S + self.durations_s[map];
            if is_near && by_time > 0.0 {
                let grid = grid_of(&maps[map]);
                for (ring, by_ring) in neighbours(&self.latitudes_deg, latitude_deg) {
                    for (column, by_hour) in neighbours(&self.hours, point.mlt_h.rem_euclid(24.0)) {
                        sum += by_time * by_ring * by_hour * f64::from(grid[(ring, column % columns)]);
                    }
                }
                weights += by_time;
            }
        }
        sum / weights
    }

    /// The drift toward geographic north (`way` 0) or east (1).
    pub fn geographic_m_s(&self, point: &Point, maps: &[Map], way: usize) -> f64 {
        let [by_north, by_east] = point.geographic[way];
        by_north * self.value(point, maps, |map| &map.e_north_mv_m)
            + by_east * self.value(point, maps, |map| &map.e_east_mv_m)
    }

    /// Its deviation, with the field's two parts taken as independent.
    pub fn geographic_sd_m_s(&self, point: &Point, maps: &[Map], way: usize) -> f64 {
        let [by_north, by_east] = point.geographic[way];
        let from_north = by_north * self.value(point, maps, |map| &map.e_north_sd_mv_m);
        from_north.hypot(by_east * self.value(point, maps, |map| &map.e_east_sd_mv_m))
    }
}
