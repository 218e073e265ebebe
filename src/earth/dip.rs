//! Dip latitude on a geographic grid, for those who need it at many places.

use std::sync::OnceLock;

use super::igrf::Igrf;
use super::time::{YEAR_S, year};

/// From the south pole to the north, and eastward from 180 degrees west.
pub(crate) const LATITUDES: usize = 73;
pub(crate) const LONGITUDES: usize = 60;
const LATITUDE_STEP_DEG: f32 = 180.0 / (LATITUDES - 1) as f32;
const LONGITUDE_STEP_DEG: f32 = 360.0 / LONGITUDES as f32;

/// The height of the F region.
const HEIGHT_KM: f64 = 300.0;

/// A node's latitude and longitude.
pub(crate) fn node_deg(node: usize) -> (f64, f64) {
    let (row, column) = ((node / LONGITUDES) as f32, (node % LONGITUDES) as f32);
    (f64::from(row * LATITUDE_STEP_DEG - 90.0), f64::from(column * LONGITUDE_STEP_DEG - 180.0))
}

/// The four nodes round a place, with their bilinear weights. The longitude is at least -180 degrees.
#[inline(always)]
pub(crate) fn surrounding(latitude_deg: f32, longitude_deg: f32) -> [(usize, f32); 4] {
    let row = ((latitude_deg + 90.0) * (1.0 / LATITUDE_STEP_DEG)).clamp(0.0, LATITUDES as f32 - 1.001);
    let column = (longitude_deg + 180.0) * (1.0 / LONGITUDE_STEP_DEG);
    let (south, west) = (row as i32, column as i32);
    let (u, v) = (row - south as f32, column - west as f32);
    let [west, east] = [0, 1].map(|k| south as usize * LONGITUDES + (west as usize + k) % LONGITUDES);
    [
        (west, (1.0 - u) * (1.0 - v)),
        (east, (1.0 - u) * v),
        (west + LONGITUDES, u * (1.0 - v)),
        (east + LONGITUDES, u * v),
    ]
}

/// Degrees, by node.
pub(crate) struct DipGrid(pub Vec<f32>);

impl DipGrid {
    /// That of the middle of a time's year. The dip equator moves by at most 0.3 degrees a year.
    pub fn of(utc_s: f64) -> &'static Self {
        const FIRST_YEAR: f64 = 1980.0;
        static YEARS: [OnceLock<DipGrid>; 51] = [const { OnceLock::new() }; 51];
        let index = ((year(utc_s) - FIRST_YEAR) as usize).min(YEARS.len() - 1);
        YEARS[index].get_or_init(|| {
            let field = Igrf::at((FIRST_YEAR - 1970.0 + index as f64 + 0.5) * YEAR_S);
            let dip_deg = |(latitude, longitude)| field.dip_latitude_deg(latitude, longitude, HEIGHT_KM) as f32;
            Self((0..LATITUDES * LONGITUDES).map(node_deg).map(dip_deg).collect())
        })
    }

    pub fn at_deg(&self, latitude_deg: f64, longitude_deg: f64) -> f64 {
        let corners = surrounding(latitude_deg as f32, longitude_deg as f32);
        f64::from(corners.iter().map(|&(node, weight)| weight * self.0[node]).sum::<f32>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grid_follows_igrf_outside_the_polar_caps() {
        let (mut random, utc_s) = (crate::random::Random::new(1, 0), 1.71e9);
        for _ in 0..300 {
            let (latitude, longitude) = (random.uniform(-50.0, 50.0), random.uniform(-180.0, 180.0));
            let exact = Igrf::at(utc_s).dip_latitude_deg(latitude, longitude, HEIGHT_KM);
            assert!((DipGrid::of(utc_s).at_deg(latitude, longitude) - exact).abs() < 0.3, "{latitude}, {longitude}");
        }
    }
}
