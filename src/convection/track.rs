//! Values at chosen times and places, such as a satellite's track: the maps, interpolated.

use ndarray::Array2;

use super::data::{Map, Snapshot};
use super::geographic::{USUAL_HEIGHT_KM, horizontal_drift};
use super::settings::Settings;
use crate::earth::aacgm::Aacgm;
use crate::earth::magnetic::mlt_of_prime_meridian_h;
use crate::earth::time::DAY_S;
use crate::error::{Result, ensure};
use crate::formats::dataset::Dataset;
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

/// Name, units, long name and values.
pub(super) type Gridded = (&'static str, &'static str, &'static str, fn(&Map) -> &Array2<f32>);

pub(super) struct Track {
    is_geographic: bool,
    /// Time, and latitude, longitude or local time, and height.
    rows: Vec<(f64, [f64; 3])>,
}

struct Point {
    row: usize,
    time_utc_s: f64,
    mlat_deg: f64,
    mlt_h: f64,
    /// For geographic north and east: what the field toward magnetic north and east, in mV/m, gives of that drift.
    geographic: [[f64; 2]; 2],
}

impl Track {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let is_geographic = GEOGRAPHIC.recognises(bytes) && MAGNETIC.read(bytes).is_err();
        let (schema, [north, east]) =
            if is_geographic { (GEOGRAPHIC, ["latitude", "longitude"]) } else { (MAGNETIC, ["mlat", "mlt"]) };
        let table = schema.read(bytes)?.complete()?;
        let row = |(row, line): (usize, _)| {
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
            Ok((table.numbers("time")[row], place))
        };
        Ok(Self { is_geographic, rows: table.lines.iter().enumerate().map(row).collect::<Result<_>>()? })
    }

    fn point(&self, row: usize) -> Point {
        let (time_utc_s, place) = self.rows[row];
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

    /// Adds the rows of the maps' day and hemisphere, and returns their count. Off the grid or far from a map they are NaN.
    pub fn add(
        &self,
        data: &mut Dataset,
        snapshots: &[Snapshot],
        maps: &[Map],
        settings: &Settings,
        grids: &[Gridded],
    ) -> usize {
        let times_s: Vec<f64> = snapshots.iter().map(|snapshot| snapshot.time_utc_s).collect();
        let of_day =
            (0..self.rows.len()).filter(|&row| (self.rows[row].0 / DAY_S).floor() == (times_s[0] / DAY_S).floor());
        let points: Vec<Point> = of_day
            .map(|row| self.point(row))
            .filter(|point| (point.mlat_deg > 0.0) == snapshots[0].north && !point.mlat_deg.is_nan())
            .collect();
        if points.is_empty() {
            return 0;
        }
        let (latitudes_deg, hours) = (settings.latitudes_deg(), [settings.local_times_h(), vec![24.0]].concat());
        let value = |point: &Point, grid: fn(&Map) -> &Array2<f32>| {
            let ends = |(low, high, share): (usize, usize, f64)| [(low, 1.0 - share), (high, share)];
            let is_near = |&(map, _): &(usize, f64)| {
                (times_s[map] - point.time_utc_s).abs() <= PATIENCE_S + snapshots[map].duration_s
            };
            let is_inside = point.mlat_deg.abs() >= latitudes_deg[0]
                && point.mlat_deg.abs() <= latitudes_deg[latitudes_deg.len() - 1] + 1.0;
            let (mut sum, mut weights) = (0.0, 0.0);
            for (map, by_time) in ends(bracket(&times_s, point.time_utc_s))
                .into_iter()
                .filter(is_near)
                .filter(|end| is_inside && end.1 > 0.0)
            {
                for (ring, by_ring) in ends(bracket(&latitudes_deg, point.mlat_deg.abs())) {
                    for (column, by_hour) in ends(bracket(&hours, point.mlt_h.rem_euclid(24.0))) {
                        sum += by_time
                            * by_ring
                            * by_hour
                            * f64::from(grid(&maps[map])[(ring, column % (hours.len() - 1))]);
                    }
                }
                weights += by_time;
            }
            sum / weights
        };
        data.dimension("at", points.len());
        data.variable("at_row", &["at"], "1", "row of the table, from 0", points.iter().map(|point| point.row as i32));
        data.variable(
            "at_time",
            &["at"],
            "seconds since 1970-01-01 00:00:00",
            "time of the place",
            points.iter().map(|point| point.time_utc_s),
        );
        data.variable(
            "at_mlat",
            &["at"],
            "degree",
            "AACGM latitude of the place",
            points.iter().map(|point| point.mlat_deg),
        );
        data.variable(
            "at_mlt",
            &["at"],
            "h",
            "magnetic local time of the place",
            points.iter().map(|point| point.mlt_h.rem_euclid(24.0)),
        );
        for &(name, units, long_name, grid) in grids {
            data.variable(
                &format!("at_{name}"),
                &["at"],
                units,
                long_name,
                points.iter().map(|point| value(point, grid) as f32),
            );
        }
        for (way, name) in ["north", "east"].into_iter().enumerate().filter(|_| self.is_geographic) {
            let parts = |point: &Point, grids: [fn(&Map) -> &Array2<f32>; 2]| {
                [0, 1].map(|k| point.geographic[way][k] * value(point, grids[k]))
            };
            let drifts = points
                .iter()
                .map(|point| parts(point, [|map| &map.e_north_mv_m, |map| &map.e_east_mv_m]))
                .map(|[a, b]| (a + b) as f32);
            let sds = points
                .iter()
                .map(|point| parts(point, [|map| &map.e_north_sd_mv_m, |map| &map.e_east_sd_mv_m]))
                .map(|[a, b]| a.hypot(b) as f32);
            data.variable(
                &format!("at_v_geographic_{name}"),
                &["at"],
                "m s-1",
                &format!("drift toward geographic {name}, at the place's height"),
                drifts,
            );
            data.variable(&format!("at_v_geographic_{name}_sd"), &["at"], "m s-1", "its standard deviation", sds);
        }
        points.len()
    }
}
