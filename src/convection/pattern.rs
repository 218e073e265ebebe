//! A background potential from a gridded table, such as one written by the Weimer model.

use std::f64::consts::TAU;

use super::geometry::{Electric, METRES_PER_DEGREE, Place};
use crate::earth::time::DAY_S;
use crate::error::{Result, ensure};
use crate::formats::table::Kind::{Number, Time};
use crate::formats::table::{Schema, is_far_beyond};
use crate::solve::interpolate::bracket;

const SCHEMA: Schema = Schema {
    name: "a potential table",
    required: &[("mlat", Number), ("mlt", Number), ("potential", Number)],
    optional: &[("time", Time)],
};

/// One hemisphere at one time. Local time wraps round by two columns on each side.
struct Grid {
    colatitudes_deg: Vec<f64>,
    angles_rad: Vec<f64>,
    /// Ring after ring.
    potentials_v: Vec<f64>,
}

/// The times and grids of the south and of the north.
pub(crate) struct Pattern([(Vec<f64>, Vec<Grid>); 2]);

/// Up to four nodes about `x`, each with its weight in the value and in the slope of a cubic whose slopes at the nodes
/// are centred differences. Beyond the ends the value is held.
fn hermite(nodes: &[f64], x: f64) -> [(usize, f64, f64); 4] {
    let (low, high, t) = match bracket(nodes, x) {
        (low, high, _) if low == high && x == nodes[low] && low > 0 => (low - 1, high, 1.0),
        found => found,
    };
    if low == high {
        return [(low, 1.0, 0.0), (low, 0.0, 0.0), (low, 0.0, 0.0), (low, 0.0, 0.0)];
    }
    let (before, after, width) = (low.saturating_sub(1), (high + 1).min(nodes.len() - 1), nodes[high] - nodes[low]);
    let (left, right) = (width / (nodes[high] - nodes[before]), width / (nodes[after] - nodes[low]));
    let weights = |[rise, start, end]: [f64; 3], constant: f64| {
        [-left * start, constant - rise - right * end, rise + left * start, right * end]
    };
    let values = weights([t * t * (3.0 - 2.0 * t), t * (1.0 - t) * (1.0 - t), t * t * (t - 1.0)], 1.0);
    let slopes = weights([6.0 * t * (1.0 - t), (1.0 - t) * (1.0 - 3.0 * t), t * (3.0 * t - 2.0)], 0.0);
    std::array::from_fn(|k| ([before, low, high, after][k], values[k], slopes[k] / width))
}

impl Grid {
    /// From (colatitude, local time, kV), sorted.
    fn new(points: &[[f64; 3]]) -> Result<Self> {
        let rings: Vec<&[[f64; 3]]> = points.chunk_by(|a, b| a[0] == b[0]).collect();
        let hours: Vec<f64> = rings[0].iter().map(|point| point[1]).collect();
        let regular = |ring: &&[[f64; 3]]| ring.iter().map(|point| point[1]).eq(hours.iter().copied());
        ensure!(
            rings.iter().all(regular),
            "it is not a regular grid: each latitude needs the same local times, once each"
        );
        ensure!(rings.len() >= 3 && hours.len() >= 4, "it needs at least 3 latitudes and 4 local times");
        let count = hours.len();
        let wrapped = || (count - 2..2 * count + 2).map(|column| (column % count, (column / count) as f64 - 1.0));
        let mut grid = Self {
            colatitudes_deg: rings.iter().map(|ring| ring[0][0]).collect(),
            angles_rad: wrapped().map(|(column, turns)| TAU * (hours[column] / 24.0 + turns)).collect(),
            potentials_v: rings.iter().flat_map(|ring| wrapped().map(|(column, _)| 1e3 * ring[column][2])).collect(),
        };
        if grid.colatitudes_deg[0] > 0.0 {
            grid.colatitudes_deg.insert(0, 0.0);
            let pole_v = 1e3 * rings[0].iter().map(|point| point[2]).sum::<f64>() / count as f64;
            grid.potentials_v.splice(..0, vec![pole_v; count + 4]);
        }
        Ok(grid)
    }

    fn at(&self, place: Place) -> [f64; 3] {
        let columns = hermite(&self.angles_rad, place.angle_rad.rem_euclid(TAU));
        let mut sums = [0.0; 3];
        for (ring, ring_weight, ring_slope) in hermite(&self.colatitudes_deg, place.colatitude_deg.max(1e-6)) {
            for (column, weight, slope) in columns {
                let potential_v = self.potentials_v[ring * self.angles_rad.len() + column];
                sums.iter_mut()
                    .zip([ring_weight * weight, ring_slope * weight, ring_weight * slope])
                    .for_each(|(sum, weight)| *sum += weight * potential_v);
            }
        }
        sums
    }
}

/// A printout of CCMC's Weimer model as our table. Its names stand in a comment, and its day ends on its first hour.
fn from_ccmc(bytes: &[u8]) -> Option<String> {
    let text = crate::formats::text::decode(bytes);
    let comments =
        text.lines().filter(|_| text.contains("printout from CCMC")).filter_map(|line| line.strip_prefix('#'));
    let names: Vec<&str> =
        comments.map(|line| line.split_whitespace().collect::<Vec<_>>()).find(|names| names.contains(&"PHI"))?;
    let [lat, mlt, phi] = ["LAT", "MLT", "PHI"].map(|wanted| names.iter().position(|name| *name == wanted));
    let (columns, mut seen) = ([lat?, mlt?, phi?], std::collections::HashSet::new());
    let row = |line: &str| {
        let cells: Vec<f64> = line.split_whitespace().map(|cell| cell.parse().unwrap_or(f64::NAN)).collect();
        let [mlat, mlt, kv] = columns.map(|column| cells.get(column).copied().unwrap_or(f64::NAN));
        let place = format!("{mlat},{:.4}", mlt.rem_euclid(24.0));
        // Every line is kept, so that a fault is named by its own number.
        if line.starts_with('#') || cells.is_empty() || !seen.insert(place.clone()) {
            "\n".into()
        } else {
            format!("{place},{kv}\n")
        }
    };
    Some(format!("mlat,mlt,potential{}", text.lines().map(row).collect::<String>()))
}

impl Pattern {
    /// Whether the table has times, and they are all over a day before or after this one.
    pub(super) fn is_far_from(&self, north: bool, time_s: f64) -> bool {
        is_far_beyond(&self.0[usize::from(north)].0, time_s, DAY_S)
    }

    pub fn read(bytes: &[u8]) -> Result<Self> {
        let table = SCHEMA.read(from_ccmc(bytes).as_ref().map_or(bytes, String::as_bytes))?.complete()?;
        let mut rows = Vec::new();
        for (row, line) in table.lines.iter().enumerate() {
            let [time_s, mlat, mlt, kv] =
                ["time", "mlat", "mlt", "potential"].map(|name| table.optional(name).map_or(0.0, |column| column[row]));
            ensure!(
                mlat.abs() <= 90.0 && (0.0..=24.0).contains(&mlt),
                "line {line}: mlat {mlat} or mlt {mlt} is out of range"
            );
            ensure!(kv.abs() < 1000.0, "line {line}: a potential of {kv} is not in kV");
            rows.push((mlat > 0.0, time_s, [90.0 - mlat.abs(), mlt, kv]));
        }
        // 24 h repeats 0 h where both are given.
        let has_midnight = rows.iter().any(|row| row.2[1] == 0.0);
        rows.retain(|row| row.2[1] < 24.0 || !has_midnight);
        rows.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        rows.dedup();
        let mut pattern = Self(Default::default());
        for rows in rows.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (times_s, grids) = &mut pattern.0[usize::from(rows[0].0)];
            times_s.push(rows[0].1);
            grids.push(Grid::new(&rows.iter().map(|row| row.2).collect::<Vec<_>>())?);
        }
        Ok(pattern)
    }

    pub(super) fn covers(&self, north: bool) -> bool {
        !self.0[usize::from(north)].0.is_empty()
    }

    /// For a hemisphere that it covers. Linear between the table's times, and held beyond them.
    pub(super) fn at(&self, north: bool, time_s: f64, places: &[Place]) -> Vec<Electric> {
        let (times_s, grids) = &self.0[usize::from(north)];
        let (before, after, share) = bracket(times_s, time_s);
        let electric = |place: &Place| {
            let earlier = grids[before].at(*place);
            let later = if share > 0.0 { grids[after].at(*place) } else { earlier };
            let [potential_v, by_degree, by_angle] =
                std::array::from_fn(|k| earlier[k] + share * (later[k] - earlier[k]));
            Electric {
                potential_v,
                equatorward_v_m: -by_degree / METRES_PER_DEGREE,
                east_v_m: -by_angle / place.parallel_m(),
            }
        };
        places.iter().map(electric).collect()
    }
}
