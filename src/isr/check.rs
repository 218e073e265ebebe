//! Refuses lag profiles whose arrays do not agree or cannot be in the documented units.

use ndarray::Array3;

use super::background;
use super::data::LagProfiles;
use super::geometry::is_site;
use super::kernel::grid::LagWeights;
use crate::error::{Result, ensure};
use crate::formats::limits;

impl LagProfiles {
    pub(super) fn models(&self) -> [&Array3<f64>; 6] {
        [
            &self.model_ne_m3,
            &self.model_ti_k,
            &self.model_te_k,
            &self.model_o_fraction,
            &self.model_h_fraction,
            &self.model_collision_frequency_hz,
        ]
    }

    pub(super) fn check(&self) -> Result<()> {
        let shape = self.acf_re.shape();
        ensure!(!self.acf_re.is_empty(), "there are no lag profiles");
        ensure!(
            (1e7..=1e10).contains(&self.radar_frequency_hz),
            "a radar frequency of {} is not in Hz",
            self.radar_frequency_hz
        );
        ensure!(
            shape[2] <= limits::RADAR_GATES && shape[3] <= limits::RADAR_LAGS,
            "{} gates of {} lags are past the limit of {} and {}",
            shape[2],
            shape[3],
            limits::RADAR_GATES,
            limits::RADAR_LAGS
        );
        ensure!(self.acf_im.shape() == shape, "`acf_re` and `acf_im` differ in shape");
        ensure!(
            self.time_utc_s.len() == shape[0] && self.lag_s.len() == shape[3],
            "the times or the lags do not match `acf_re`"
        );
        ensure!(self.time_utc_s.iter().all(|time| time.abs() < 1e11), "a time is missing or out of range");
        let required =
            [("var_re", self.var_re.shape()), ("var_im", self.var_im.shape()), ("altitude", self.altitude_km.shape())];
        let optional = [
            ("scattering_angle", self.scattering_angle_deg.shape()),
            ("range", self.range_km.shape()),
            ("transmitter_power", self.transmitter_power_w.shape()),
            ("system_temperature", self.system_temperature_k.shape()),
            ("azimuth", self.azimuth_deg.shape()),
            ("elevation", self.elevation_deg.shape()),
        ];
        let optional =
            optional.into_iter().chain(background::NAMES.into_iter().zip(self.models().map(|model| model.shape())));
        for (name, given) in required.into_iter().chain(optional.filter(|(_, given)| !given.contains(&0))) {
            ensure!(
                given.iter().zip(shape).all(|(given, full)| *given == 1 || given == full),
                "`{name}` has the shape {given:?} beside {shape:?}"
            );
        }
        let stray = |values: &Array3<f64>, low: f64, high: f64| {
            values.iter().copied().find(|value| *value < low || *value > high)
        };
        for (name, stray, unit) in [
            ("an altitude", stray(&self.altitude_km, 0.0, 10_000.0), "km"),
            ("a range", stray(&self.range_km, 0.0, 20_000.0), "km"),
            ("a scattering angle", stray(&self.scattering_angle_deg, 5.0, 180.01), "degrees, 5 to 180"),
        ] {
            ensure!(stray.is_none(), "{name} of {} is not in {unit}", stray.unwrap_or_default());
        }
        let (receivers, has_transmitter) = (self.receiver_positions.len(), self.transmitter_position.is_some());
        ensure!(receivers <= 1 || receivers == shape[1], "there are {receivers} receivers for {} beams", shape[1]);
        ensure!(receivers == 0 || has_transmitter, "the receivers have positions, but the transmitter has none");
        let is_pointed = !self.azimuth_deg.is_empty() && !self.elevation_deg.is_empty();
        let are_remote = self.receiver_positions.iter().any(|&receiver| Some(receiver) != self.transmitter_position);
        ensure!(
            !are_remote || is_pointed,
            "remote receivers need the `azimuth` and `elevation` of the transmitter's beam"
        );
        for &site in self.transmitter_position.iter().chain(&self.receiver_positions) {
            ensure!(
                is_site(site),
                "the position {site:?} is not a latitude and longitude in degrees and a height in km"
            );
        }
        for (quantity, model) in self.models().into_iter().enumerate() {
            model.iter().try_for_each(|&value| background::check(quantity, value))?;
        }
        ensure!(
            self.lag_s.iter().chain(&self.weight_lag_s).all(|lag| lag.abs() < 1.0),
            "a lag is missing or not in seconds"
        );
        if !self.lag_weights.is_empty() {
            ensure!(
                self.lag_weights.dim() == (shape[3], self.weight_lag_s.len()),
                "`lag_weights` does not match the lags"
            );
            ensure!(self.weight_lag_s.is_sorted_by(|a, b| a < b), "`weight_lag` does not ascend");
            ensure!(self.lag_weights.iter().all(|weight| weight.is_finite()), "a lag weight is missing");
        }
        Ok(())
    }

    pub(super) fn weights(&self) -> LagWeights {
        if self.lag_weights.is_empty() {
            return LagWeights::points(&self.lag_s);
        }
        LagWeights {
            lags_s: self.weight_lag_s.clone(),
            weights: self.lag_weights.outer_iter().map(|row| row.to_vec()).collect(),
            filtered: true,
        }
    }
}
