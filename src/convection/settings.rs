//! The settings of the maps.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::kriging::Level;
use crate::error::{Error, Result, require};
use crate::formats::config::keyword_enum;

/// Colatitudes beyond this are outside every lattice.
pub(super) const DOMAIN_DEG: f64 = 60.0;

/// The extent of the fixed hybrid's finer levels.
const FINE_DOMAIN_DEG: f64 = 40.0;

/// The lattices of basis functions.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Lattice {
    /// The levels of [`Settings::spacings_deg`], the finer ones only near each map's vectors.
    Auto,
    /// The levels of [`Settings::spacings_deg`], the finer ones poleward of 50 degrees.
    Hybrid,
    /// One level with this spacing in degrees.
    Uniform(f64),
}

impl FromStr for Lattice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "hybrid" => Ok(Self::Hybrid),
            other => other
                .parse()
                .map(Self::Uniform)
                .map_err(|_| Error::settings(format!("\"{text}\" is not auto, hybrid or a spacing in degrees"))),
        }
    }
}

impl fmt::Display for Lattice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Hybrid => f.write_str("hybrid"),
            Self::Uniform(spacing_deg) => write!(f, "{spacing_deg}"),
        }
    }
}

impl Serialize for Lattice {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Lattice {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse).map_err(serde::de::Error::custom)
    }
}

/// Which part of a SuperDARN map record is the background.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Background {
    /// The record's statistical pattern, which has not seen the vectors.
    Climatology,
    /// The record's spherical harmonic fit.
    Shf,
    /// No background.
    None,
}
keyword_enum!(Background { Climatology => "climatology", Shf => "shf", None => "none" });

/// What is assumed of the potential and of the vectors' errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Wu and Lu's: each map alone, with independent errors. It follows the vectors closely.
    Paper,
    /// Each instrument has an error of its own, and neighbouring maps inform each other. It holds between the radars.
    Network,
}
keyword_enum!(Model { Paper => "paper", Network => "network" });

/// Settings of the maps. The fields are the keys of a settings file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The model.
    pub model: Model,
    /// Instruments to leave out: SuperDARN's numbers or codes, or a table's names.
    pub exclude: Vec<String>,
    /// A faster vector is dropped, unless one near it is at least half as fast.
    pub wild_speed_m_s: f64,
    /// For [`Model::Paper`], the deviation of the prior that holds the background's scale near 1. Infinity frees it.
    pub background_scale_sd: f64,
    /// The lattices of [`Model::Paper`].
    pub lattice: Lattice,
    /// The spacing of each level of a hybrid, the coarsest first.
    pub spacings_deg: Vec<f64>,
    /// [`Lattice::Auto`] keeps the finer nodes within this many of their spacings from a vector.
    pub auto_reach: f64,
    /// The background of maps that come with a SuperDARN map record. Others have none.
    pub background: Background,
    /// Smaller errors of a drift are raised to this, since no vector stands for its cell better.
    pub velocity_sd_floor_m_s: f64,
    /// With fewer vectors a map is its background alone.
    pub min_vectors: usize,
    /// lambda is found to about this error in its logarithm.
    pub ln_lambda_tolerance: f64,
    /// Whether to measure the error on vectors that are left out.
    pub cross_validate: bool,
    /// The parts that the vectors are split into for that.
    pub folds: usize,
    /// The first, last and step of the result's latitudes, without their sign.
    pub mlat_deg: [f64; 3],
    /// The step of the result's local times.
    pub mlt_step_h: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            model: Model::Paper,
            exclude: Vec::new(),
            wild_speed_m_s: 2000.0,
            background_scale_sd: 0.25,
            lattice: Lattice::Auto,
            spacings_deg: vec![5.0, 2.0],
            auto_reach: 2.0,
            background: Background::Climatology,
            velocity_sd_floor_m_s: 100.0,
            min_vectors: 10,
            ln_lambda_tolerance: 0.1,
            cross_validate: false,
            folds: 5,
            mlat_deg: [50.0, 89.0, 1.0],
            mlt_step_h: 0.25,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<()> {
        let spacings = self.spacings();
        require!(
            (1..=6).contains(&spacings.len()) && spacings.is_sorted_by(|a, b| a > b),
            "spacings_deg must be 1 to 6 spacings, the coarsest first"
        );
        require!(
            spacings.iter().all(|spacing| (0.5..=30.0).contains(spacing)),
            "a lattice's spacing must be 0.5 to 30 degrees"
        );
        require!((1.0..=100.0).contains(&self.auto_reach), "auto_reach must be 1 to 100");
        require!((1e-3..=1e4).contains(&self.velocity_sd_floor_m_s), "velocity_sd_floor_m_s must be 0.001 to 10000");
        require!(
            self.wild_speed_m_s > 0.0 && self.background_scale_sd >= 1e-3,
            "wild_speed_m_s and background_scale_sd must be positive"
        );
        require!(self.min_vectors >= 3, "min_vectors must be at least 3");
        require!((1e-5..=1.0).contains(&self.ln_lambda_tolerance), "ln_lambda_tolerance must be 1e-5 to 1");
        require!((2..=1000).contains(&self.folds), "folds must be 2 to 1000");
        let [first, last, step] = self.mlat_deg;
        require!(
            90.0 - DOMAIN_DEG <= first && first <= last && last <= 90.0 && (0.1..=60.0).contains(&step),
            "mlat_deg must be [first, last, step] within 30 to 90, with a step of at least 0.1"
        );
        require!((0.02..=6.0).contains(&self.mlt_step_h), "mlt_step_h must be 0.02 to 6");
        require!(
            self.latitudes_deg().len() * self.local_times_h().len() <= 100_000,
            "mlat_deg and mlt_step_h give over 100000 points a map"
        );
        Ok(())
    }

    fn spacings(&self) -> Vec<f64> {
        if let Lattice::Uniform(spacing_deg) = self.lattice { vec![spacing_deg] } else { self.spacings_deg.clone() }
    }

    /// Squares about the pole, in degrees, with equal weights.
    pub(super) fn levels(&self) -> Vec<Level> {
        let spacings = self.spacings();
        let level = |(index, &spacing): (usize, &f64)| {
            let half_deg = if index > 0 && self.lattice == Lattice::Hybrid { FINE_DOMAIN_DEG } else { DOMAIN_DEG };
            let steps = (2.0 * half_deg / spacing - 1e-9).ceil();
            Level {
                weight: 1.0 / spacings.len() as f64,
                ..Level::new([-0.5 * steps * spacing; 2], spacing, [steps as usize + 1; 2])
            }
        };
        spacings.iter().enumerate().map(level).collect()
    }

    /// The latitudes of a [`Map`](super::Map), without their sign.
    pub fn latitudes_deg(&self) -> Vec<f64> {
        crate::solve::interpolate::steps(self.mlat_deg)
    }

    /// The magnetic local times of a [`Map`](super::Map).
    pub fn local_times_h(&self) -> Vec<f64> {
        crate::solve::interpolate::steps([0.0, 24.0 - 1e-6, self.mlt_step_h])
    }
}
