//! Simulated radar runs with their truth, from the f64 model.

mod file;
mod volume;

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use ndarray::{Array1, Array2, Array3, Array4, Axis};
use rayon::prelude::*;

use crate::batch::write_atomically;
use crate::error::{Result, ensure, require};
use crate::formats::config::keyword_enum;
use crate::isr::background::built_in;
use crate::isr::data::LagProfiles;
use crate::isr::kernel::grid::Grids;
use crate::isr::plasma::{DENSITY_UNIT_M3, Gate, bragg_rad_m};
use crate::isr::schema::{NE, SCHEMA, TE, TI, VELOCITY};
use crate::isr::settings::Settings;
use crate::random::Random;
use crate::result::Join;
use crate::solve::interpolate::rms;

/// 2024-03-20 21:00.
const START_UTC_S: f64 = 1_710_968_400.0;
const LAGS: usize = 32;

/// Each beam sees what the one before it will see this many steps later.
const BEAM_LEAD_STEPS: usize = 3;
const LAG_STEP_S: f64 = 20e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scene {
    /// Bursts of precipitation in the E region, at 930 MHz.
    Aurora,
    /// An F1 region whose O+ transition lies 20 km under the background's, at 500 MHz.
    Composition,
    /// Three sites that see a known flow, at 233 MHz.
    Volume,
}
keyword_enum!(Scene { Aurora => "aurora", Composition => "composition", Volume => "volume" });

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub scene: Scene,
    pub beams: usize,
    pub gates: usize,
    pub steps: usize,
    pub step_s: f64,
    pub seed: u64,
}

impl Default for Scenario {
    fn default() -> Self {
        Self { scene: Scene::Aurora, beams: 1, gates: 50, steps: 150, step_s: 4.0, seed: 1 }
    }
}

/// By time, beam and gate.
pub(crate) struct Truth {
    /// Ne (m^-3), Ti, Te, velocity and O+ fraction.
    pub plasma: Array3<[f32; 5]>,
    /// East, north and up; empty but for a volume.
    flow_m_s: Array3<[f32; 3]>,
}

fn bell(x: f64, centre: f64, width: f64) -> f64 {
    (-0.5 * ((x - centre) / width).powi(2)).exp()
}

impl Scenario {
    fn altitude_km(&self, gate: usize) -> f64 {
        let (bottom_km, depth_km) = match self.scene {
            Scene::Aurora => (104.0, 46.0),
            Scene::Composition => (125.0, 225.0),
            Scene::Volume => (100.0, 350.0),
        };
        bottom_km + depth_km * gate as f64 / self.gates as f64
    }

    fn truth(&self, time_s: f64, altitude_km: f64) -> [f64; 5] {
        let [ne_m3, ti_k, te_k, o_fraction, ..] = built_in(altitude_km);
        let wave = |period_s: f64, phase: f64| (TAU * time_s / period_s + phase).sin();
        match self.scene {
            Scene::Aurora => {
                let burst = bell(time_s % 330.0, 120.0, 25.0) + 0.5 * bell(time_s % 330.0, 230.0, 18.0);
                let (rise, ti_k) = ((altitude_km - 100.0) / 50.0, ti_k * (1.08 + 0.05 * wave(500.0, 0.0)));
                let ne_m3 = ne_m3 + (8e10 + 3e11 * burst) * bell(altitude_km, 118.0, 13.0) + 3e10;
                [
                    ne_m3,
                    ti_k,
                    ti_k * (1.05 + rise * (0.15 + 0.35 * burst)),
                    40.0 * wave(420.0, altitude_km / 15.0),
                    o_fraction,
                ]
            }
            Scene::Composition | Scene::Volume => {
                let o_fraction = built_in(altitude_km + 20.0)[3];
                [
                    ne_m3 * (1.5 + 0.15 * wave(900.0, 0.0)),
                    ti_k * 1.05,
                    te_k * 1.12,
                    25.0 * wave(700.0, altitude_km / 200.0),
                    o_fraction,
                ]
            }
        }
    }

    fn times_and_background(&self) -> LagProfiles {
        let by_gate = |value: &dyn Fn(f64) -> f64| {
            Array3::from_shape_fn((1, 1, self.gates), |(.., gate)| value(self.altitude_km(gate)))
        };
        let model = |quantity: usize| by_gate(&|altitude_km| built_in(altitude_km)[quantity]);
        LagProfiles {
            time_utc_s: (1..=self.steps).map(|step| START_UTC_S + step as f64 * self.step_s).collect(),
            altitude_km: by_gate(&|altitude_km| altitude_km),
            model_ne_m3: model(0),
            model_ti_k: model(1),
            model_te_k: model(2),
            model_o_fraction: model(3),
            model_collision_frequency_hz: model(5),
            ..LagProfiles::default()
        }
    }

    pub(super) fn run(&self) -> (LagProfiles, Truth) {
        if self.scene == Scene::Volume {
            return self.volume();
        }
        let weight_lag_s: Vec<f64> =
            (-8..4 * LAGS as i32 + 9).map(|index| f64::from(index) * LAG_STEP_S / 4.0).collect();
        let lag_s: Vec<f64> = (1..=LAGS).map(|lag| lag as f64 * LAG_STEP_S).collect();
        let mut lag_weights = Array2::from_shape_fn((LAGS, weight_lag_s.len()), |(lag, k)| {
            bell(weight_lag_s[k], lag_s[lag], 0.4 * LAG_STEP_S)
        });
        lag_weights /= &lag_weights.sum_axis(Axis(1)).insert_axis(Axis(1));
        // Noise grows with the square of the range, and with lag as fewer products are summed.
        let sd_m3 = |gate: usize, lag: usize| {
            let near_m3 = if self.scene == Scene::Aurora {
                2e10 * (self.altitude_km(gate) / 120.0).powi(2)
            } else {
                8e9 * (self.altitude_km(gate) / 200.0).powi(2)
            };
            near_m3 / (self.step_s / 4.0 * (1.0 - lag as f64 / (LAGS + 8) as f64)).sqrt()
        };
        let variances =
            Array4::from_shape_fn((1, 1, self.gates, LAGS), |(.., gate, lag)| sd_m3(gate, lag).powi(2) as f32);
        let shape = (self.steps, self.beams, self.gates, LAGS);
        let mut run = LagProfiles {
            radar_frequency_hz: if self.scene == Scene::Aurora { 930e6 } else { 500e6 },
            lag_s,
            weight_lag_s,
            lag_weights,
            var_re: variances.clone(),
            var_im: variances,
            ..self.times_and_background()
        };
        let (grids, bragg_rad_m, masses_amu) =
            (Grids::new(run.weights()), bragg_rad_m(run.radar_frequency_hz, 180.0), Settings::default().ion_masses_amu);
        let exact = |index: usize| {
            let altitude_km = self.altitude_km(index % self.gates);
            let truth @ [ne_m3, ti_k, te_k, velocity, o_fraction] =
                self.truth((index / self.gates) as f64 * self.step_s, altitude_km);
            let model = [ne_m3 / DENSITY_UNIT_M3, ti_k, te_k / ti_k, velocity, o_fraction];
            let gate = Gate {
                altitude_km,
                bragg_rad_m,
                model,
                h_fraction: 0.0,
                collision_hz: built_in(altitude_km)[5],
                place: None,
            };
            let lags = grids.lags(&gate.scales(&model, masses_amu, false));
            let part = |first: usize| std::array::from_fn(|lag| (lags[first + lag][5] * DENSITY_UNIT_M3) as f32);
            (truth.map(|value| value as f32), [part(0), part(grids.stride)])
        };
        let moments = self.steps + BEAM_LEAD_STEPS * (self.beams - 1);
        let exact: Vec<([f32; 5], [[f32; LAGS]; 2])> = (0..moments * self.gates).into_par_iter().map(exact).collect();
        let cells = self.steps * self.beams * self.gates;
        let (mut real, mut imaginary, mut truths) =
            (vec![0.0; cells * LAGS], vec![0.0; cells * LAGS], vec![[0.0; 5]; cells]);
        let rows = real.par_chunks_mut(LAGS).zip(imaginary.par_chunks_mut(LAGS)).zip(&mut truths);
        rows.enumerate().for_each(|(cell, ((real, imaginary), truth))| {
            let (step, beam, gate) =
                (cell / (self.beams * self.gates), cell / self.gates % self.beams, cell % self.gates);
            let (values, lags) = &exact[(step + BEAM_LEAD_STEPS * beam) * self.gates + gate];
            let mut random = Random::new(self.seed, cell as u64);
            for (noisy, lags) in [real, imaginary].into_iter().zip(lags) {
                (0..LAGS).for_each(|lag| noisy[lag] = lags[lag] + (sd_m3(gate, lag) * random.normal()) as f32);
            }
            *truth = *values;
        });
        let shaped = |values: Vec<f32>| {
            Array1::from(values).into_shape_with_order(shape).expect("a value for each lag of each cell")
        };
        (run.acf_re, run.acf_im) = (shaped(real), shaped(imaginary));
        let plasma =
            Array1::from(truths).into_shape_with_order((shape.0, shape.1, shape.2)).expect("a truth for each cell");
        (run, Truth { plasma, flow_m_s: Array3::default((0, 0, 0)) })
    }

    /// Writes one lag-profile file, with the truth in its `true_*` variables.
    pub fn write(&self, folder: &Path) -> Result<Truth> {
        let cells = [self.steps, self.beams, self.gates].into_iter().fold(1, usize::saturating_mul);
        require!((1..=20_000_000).contains(&cells), "--steps times --beams times --gates must be 1 to 20 million");
        require!((1e-3..=1e4).contains(&self.step_s), "--step must be 0.001 to 10000 seconds");
        let (run, truth) = self.run();
        let path = folder.join(format!("simulated_{}.nc", self.scene));
        write_atomically(&path, |sink| file::lag_profiles(&run, &truth, &self.scene.to_string()).write(sink))?;
        Ok(truth)
    }
}

/// The errors of results against the truth, in words.
pub(crate) fn score(truth: &Truth, results: &[PathBuf]) -> Result<String> {
    let truth = &truth.plasma;
    let join = Join::new(&SCHEMA, results);
    let mut errors = [0.0; 4];
    for (quantity, variable) in [&NE, &TI, &TE, &VELOCITY].into_iter().enumerate() {
        let values = join.values(variable)?;
        ensure!(values.len() == truth.len(), "{} of {} gates have a result", values.len(), truth.len());
        errors[quantity] = rms(values.iter().zip(truth).map(|(value, truth)| {
            let truth = f64::from(truth[quantity]);
            if quantity == 0 { (value - truth) / (0.01 * truth) } else { value - truth }
        }));
    }
    let [ne, ti, te, velocity] = errors;
    Ok(format!(
        "{} gates: rms error {ne:.1} % in Ne, {ti:.0} K in Ti, {te:.0} K in Te and {velocity:.1} m/s in velocity",
        truth.len()
    ))
}
