//! Where and when the tangent point is at each height.

use super::observation::{Occultation, of_sample};
use crate::earth::ellipsoid::wrap_deg;

/// The tangent point at one impact height. What is unknown is NaN.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tangent {
    pub height_km: f64,
    pub time_utc_s: f64,
    pub latitude_deg: f64,
    pub longitude_deg: f64,
    pub azimuth_deg: f64,
}

impl Tangent {
    /// Mean solar time.
    pub fn local_time_h(&self) -> f64 {
        (self.time_utc_s / 3600.0 + self.longitude_deg / 15.0).rem_euclid(24.0)
    }

    pub fn has_place_and_time(&self) -> bool {
        (self.time_utc_s + self.latitude_deg + self.longitude_deg).is_finite()
    }
}

/// About forty samples from the bottom to the top; never empty.
#[derive(Clone, Debug, Default)]
pub(super) struct Track(Vec<Tangent>);

impl Track {
    /// `order` sorts the samples by height. Each quantity comes from the nearest sample that has it.
    pub fn new(occultation: &Occultation, order: &[usize]) -> Self {
        let known = |values: &[f64], position: usize| {
            let at = |position: Option<usize>| {
                Some(of_sample(values, *order.get(position?)?)).filter(|value| value.is_finite())
            };
            let reach = if values.len() > 1 { order.len() } else { 0 };
            let nearest =
                (0..reach).find_map(|away| at(Some(position + away)).or_else(|| at(position.checked_sub(away))));
            nearest.unwrap_or_else(|| of_sample(values, 0))
        };
        let tangent = |position| Tangent {
            height_km: known(&occultation.impact_height_km, position),
            time_utc_s: known(&occultation.time_utc_s, position),
            latitude_deg: known(&occultation.latitude_deg, position),
            longitude_deg: known(&occultation.longitude_deg, position),
            azimuth_deg: known(&occultation.azimuth_deg, position),
        };
        let last = order.len().saturating_sub(1);
        Self((0..last).step_by(last / 40 + 1).chain([last]).map(tangent).collect())
    }

    /// The latitudes and the longitudes at ascending heights; NaN beyond the samples.
    pub fn places_deg(&self, heights_km: &[f64]) -> [Vec<f32>; 2] {
        let [mut latitudes, mut longitudes] = [(); 2].map(|()| vec![f32::NAN; heights_km.len()]);
        let mut level = heights_km.partition_point(|&km| km < self.0[0].height_km);
        for (low, high) in self.0.iter().zip(&self.0[1..]).filter(|(low, high)| low.height_km < high.height_km) {
            let per_km = (high.height_km - low.height_km).recip();
            let (north_deg, east_deg) =
                (high.latitude_deg - low.latitude_deg, wrap_deg(high.longitude_deg - low.longitude_deg));
            while let Some(share) =
                heights_km.get(level).filter(|&&km| km <= high.height_km).map(|km| (km - low.height_km) * per_km)
            {
                (latitudes[level], longitudes[level]) = (
                    (low.latitude_deg + share * north_deg) as f32,
                    wrap_deg(low.longitude_deg + share * east_deg) as f32,
                );
                level += 1;
            }
        }
        [latitudes, longitudes]
    }

    /// Linear between the samples, and held beyond them.
    pub fn at(&self, height_km: f64) -> Tangent {
        let above = self.0.partition_point(|point| point.height_km <= height_km);
        let (low, high) = (self.0[above.saturating_sub(1)], self.0[above.min(self.0.len() - 1)]);
        let rise_km = high.height_km - low.height_km;
        let share = if rise_km > 0.0 { (height_km - low.height_km) / rise_km } else { 0.0 };
        let angle = |low: f64, high: f64| wrap_deg(low + share * wrap_deg(high - low));
        Tangent {
            height_km,
            time_utc_s: low.time_utc_s + share * (high.time_utc_s - low.time_utc_s),
            latitude_deg: low.latitude_deg + share * (high.latitude_deg - low.latitude_deg),
            longitude_deg: angle(low.longitude_deg, high.longitude_deg),
            azimuth_deg: angle(low.azimuth_deg, high.azimuth_deg),
        }
    }
}
