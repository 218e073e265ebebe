//! The settings of the retrieval.

use serde::{Deserialize, Serialize};

use super::model::{Layer, TABLE_1};
use super::operator::LOWEST_KM;
use crate::error::{Result, require};
use crate::formats::config::keyword_enum;

/// How the observations' errors vary with height.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorModel {
    /// [`Settings::error_urad`] at all heights.
    Constant,
    /// Eq. 17: 3.8 microradians at 270 km, falling to a floor of 1.
    Eq17,
}
keyword_enum!(ErrorModel { Constant => "constant", Eq17 => "eq17" });

/// How residuals count in the cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// Least squares, eq. 3.
    Squares,
    /// Squares up to [`Settings::huber_urad`], linear beyond.
    Huber,
}
keyword_enum!(Loss { Squares => "squares", Huber => "huber" });

/// Where the minimisation starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// Around the single layer that best matches the observations.
    Scan,
    /// At the background, as in the paper.
    Background,
}
keyword_enum!(Start { Scan => "scan", Background => "background" });

/// What corrects the observations for horizontal gradients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Aid {
    /// Nothing: the ionosphere is taken as spherical, as in the paper.
    #[default]
    None,
    /// A field smoothed from the symmetric retrievals of all the occultations that are solved together.
    Profiles,
    /// That field, shaped further by IONEX maps.
    Ionex,
}
keyword_enum!(Aid { None => "none", Profiles => "profiles", Ionex => "ionex" });

/// What the deviations of the profile, its peak and its TEC hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Deviations {
    /// Noise, horizontal gradients, the layers' misfit and extrapolation.
    Total,
    /// Eq. 4 alone, as in the paper.
    Noise,
}
keyword_enum!(Deviations { Total => "total", Noise => "noise" });

/// What the layers may do between the highest observation and the orbit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Topside {
    /// No layer peaks there, and the topside layer is held near a small share of the peak.
    Guarded,
    /// Whatever the background allows, as in the paper.
    Free,
}
keyword_enum!(Topside { Guarded => "guarded", Free => "free" });

/// Settings of the retrieval. The fields are the keys of a settings file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// Vary-Chap layers, 1 to 5: F2, F1, E, topside and D, in that order.
    pub layers: usize,
    /// The lowest impact height that is fitted.
    pub min_height_km: f64,
    /// The highest impact height that is used.
    pub max_height_km: f64,
    /// Observations closer than this to the orbit, where eq. 9 diverges, are not used.
    pub orbit_margin_km: f64,
    /// Errors of observations that come without their own.
    pub error_model: ErrorModel,
    /// The constant error of one bending-angle difference.
    pub error_urad: f64,
    /// How residuals count.
    pub loss: Loss,
    /// The residual at which the Huber loss turns linear.
    pub huber_urad: f64,
    /// A sample this far from the median of its neighbours is a spike or a cycle slip, and is left out.
    pub spike_urad: f64,
    /// Where the minimisation starts.
    pub start: Start,
    /// Steps after which a fit counts as not converged.
    pub max_iterations: usize,
    /// The background x_b: Nm (m^-3), hm (km), Hm (km) and k of each layer.
    pub background: Vec<[f64; 4]>,
    /// The background's standard deviations, the same for every layer.
    pub background_sd: [f64; 4],
    /// A peak outside these heights is flagged.
    pub peak_range_km: [f64; 2],
    /// The first, last and step of the altitudes in the result.
    pub altitude_km: [f64; 3],
    /// The height up to which vertical TEC is integrated.
    pub vtec_top_km: f64,
    /// What corrects for horizontal gradients.
    pub aid: Aid,
    /// What the deviations hold.
    pub deviations: Deviations,
    /// What the layers may do in heights that were not observed.
    pub topside: Topside,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            layers: 4,
            min_height_km: 175.0,
            max_height_km: 1000.0,
            orbit_margin_km: 10.0,
            error_model: ErrorModel::Constant,
            error_urad: 2.0,
            loss: Loss::Huber,
            huber_urad: 3.0,
            spike_urad: 100.0,
            start: Start::Scan,
            max_iterations: 50,
            background: TABLE_1.map(Layer::to_array).to_vec(),
            background_sd: [5e11, 100.0, 20.0, 0.05],
            peak_range_km: [200.0, 500.0],
            altitude_km: [60.0, 1000.0, 5.0],
            vtec_top_km: 1000.0,
            aid: Aid::None,
            deviations: Deviations::Total,
            topside: Topside::Guarded,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<()> {
        let positive = |value: &f64| *value > 0.0 && value.is_finite();
        require!((1..=5).contains(&self.layers), "layers is {}; it must be 1 to 5", self.layers);
        require!(self.min_height_km >= LOWEST_KM, "min_height_km must be at least {LOWEST_KM}");
        require!(
            self.max_height_km >= self.min_height_km + 30.0,
            "max_height_km must be at least 30 km above min_height_km"
        );
        require!((3.0..=500.0).contains(&self.orbit_margin_km), "orbit_margin_km must be 3 to 500");
        for (key, value) in
            [("error_urad", self.error_urad), ("huber_urad", self.huber_urad), ("spike_urad", self.spike_urad)]
        {
            require!(value > 0.0, "{key} must be positive");
        }
        require!((1e-3..=1e3).contains(&self.error_urad), "error_urad must be 0.001 to 1000");
        require!((1..=10_000).contains(&self.max_iterations), "max_iterations must be 1 to 10000");
        require!(
            self.background.len() >= self.layers,
            "background has {} rows for {} layers",
            self.background.len(),
            self.layers
        );
        require!(self.background.iter().flatten().all(positive), "every value of background must be positive");
        require!(self.background_sd.iter().all(positive), "every value of background_sd must be positive");
        require!(self.peak_range_km[0] < self.peak_range_km[1], "peak_range_km must ascend");
        let [first, last, step] = self.altitude_km;
        let sensible =
            first >= 0.0 && last > first && last <= 30_000.0 && positive(&step) && (last - first) / step <= 5000.0;
        require!(sensible, "altitude_km must be [first, last, step], within 0 to 30000 km and at most 5000 steps");
        require!((100.0..=30_000.0).contains(&self.vtec_top_km), "vtec_top_km must be 100 to 30000");
        Ok(())
    }

    /// The altitudes, km, at which a [`Profile`](super::Profile) is given.
    pub fn altitudes_km(&self) -> Vec<f64> {
        crate::solve::interpolate::steps(self.altitude_km)
    }

    /// The assumed error of one sample at an impact height.
    pub(super) fn error_at_urad(&self, height_km: f64) -> f64 {
        match self.error_model {
            ErrorModel::Constant => self.error_urad,
            ErrorModel::Eq17 => (3.8 * (-0.5 * ((height_km - 270.0) / 110.0).powi(2)).exp()).max(1.0),
        }
    }

    /// The residual beyond which the loss is linear; for least squares, one that is never reached.
    pub(super) fn linear_beyond_urad(&self) -> f32 {
        if self.loss == Loss::Huber { self.huber_urad.min(1e15) as f32 } else { 1e15 }
    }
}
