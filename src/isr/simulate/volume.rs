//! A volume as EISCAT_3D will see it: one transmitter, three receivers on each of its beams, and a known flow.

use std::f64::consts::TAU;

use ndarray::{Array2, Array3, Array4, Axis};
use num_complex::Complex64;
use rayon::prelude::*;

use super::{LAGS, START_UTC_S, Scenario, Truth, bell};
use crate::earth::ellipsoid::{Vector, combine, cross, dot, local_axes, unit};
use crate::earth::igrf::Igrf;
use crate::isr::background::built_in;
use crate::isr::data::LagProfiles;
use crate::isr::geometry::{Place, Sightline, Site};
use crate::isr::kernel::grid::{Grids, LagWeights};
use crate::isr::plasma::{DENSITY_UNIT_M3, Gate, bragg_rad_m};
use crate::isr::settings::Settings;
use crate::random::Random;

/// Skibotn, which transmits, Karesuvanto and Kaiseniemi.
const SITES: [Site; 3] = [[69.34, 20.31, 0.05], [68.48, 22.52, 0.36], [68.27, 19.45, 0.35]];
const FREQUENCY_HZ: f64 = 233e6;
const LAG_STEP_S: f64 = 30e-6;

/// What does not change in a gate.
struct Voxel {
    plasma: [f64; 5],
    bragg_rad_m: f64,
    /// Without any drift.
    lags_m3: [f64; LAGS],
    sd_m3: f64,
    place: Place,
    /// Across the field to the east and to the north, and along it.
    axes: [Vector; 3],
    /// How fully the ions follow E x B.
    magnetised: f64,
}

impl Voxel {
    /// A sheared flow that waxes and wanes, and a slow upwelling along the field.
    fn flow_m_s(&self, time_s: f64) -> Vector {
        let (north_km, wave) =
            (111.0 * (self.place.latitude_deg - SITES[0][0]), |period_s: f64| (TAU * time_s / period_s).sin());
        let east = -250.0 * (north_km / 90.0).tanh() - 200.0 - 120.0 * wave(260.0);
        let across = combine(east, self.axes[0], -80.0 + 90.0 * wave(170.0), self.axes[1]);
        combine(self.magnetised, across, 10.0 + 35.0 * wave(110.0 + 0.1 * self.place.range_km), self.axes[2])
    }
}

impl Scenario {
    /// Azimuth and elevation: a sunflower's spiral within 30 degrees of the zenith, a seed for every three beams.
    fn pointing_deg(&self, beam: usize) -> [f64; 2] {
        let (seed, seeds) = ((beam / SITES.len()) as f64, self.beams.div_ceil(SITES.len()) as f64);
        [137.508 * seed % 360.0, 90.0 - 30.0 * (seed / seeds).sqrt()]
    }

    fn voxel(&self, beam: usize, gate: usize, grids: &Grids, field: &Igrf) -> Voxel {
        let altitude_km = self.altitude_km(gate);
        let line = Sightline::new(SITES[0], SITES[beam % SITES.len()], self.pointing_deg(beam));
        let place = line.and_then(|line| line.place(f64::NAN, altitude_km)).expect("the beams look up");
        let [ne_m3, ti_k, te_k, o_fraction, _, collision_hz] = built_in(altitude_km);
        let arc = bell(place.latitude_deg, SITES[0][0] + 0.3, 0.4);
        let plasma = [ne_m3 * (0.8 + 1.2 * arc), ti_k * (1.15 - 0.15 * arc), te_k * (1.1 + 0.2 * arc), 0.0, o_fraction];
        let model = [plasma[0] / DENSITY_UNIT_M3, plasma[1], plasma[2] / plasma[1], 0.0, o_fraction];
        let bragg_rad_m = bragg_rad_m(FREQUENCY_HZ, place.scattering_angle_deg);
        let gate = Gate { altitude_km, bragg_rad_m, model, h_fraction: 0.0, collision_hz, place: None };
        let lags = grids.lags(&gate.scales(&model, Settings::default().ion_masses_amu, false));
        let (down, up) = (unit(field.field_t(place.position_km)), unit(place.position_km));
        let east = unit(cross(down, up));
        Voxel {
            plasma,
            bragg_rad_m,
            lags_m3: std::array::from_fn(|lag| lags[lag][5] * DENSITY_UNIT_M3),
            sd_m3: 3e9 * (place.range_km / 200.0) / (self.step_s / 4.0).sqrt(),
            place,
            axes: [east, cross(east, down), down.map(|x| -x)],
            magnetised: 0.5 + 0.5 * ((altitude_km - 120.0) / 12.0).tanh(),
        }
    }

    pub(super) fn volume(&self) -> (LagProfiles, Truth) {
        let lag_s: Vec<f64> = (1..=LAGS).map(|lag| lag as f64 * LAG_STEP_S).collect();
        let (grids, field) = (Grids::new(LagWeights::points(&lag_s)), Igrf::at(START_UTC_S));
        let voxel = |index: usize| self.voxel(index / self.gates, index % self.gates, &grids, &field);
        let voxels: Vec<Voxel> = (0..self.beams * self.gates).into_par_iter().map(voxel).collect();
        let shape = (self.steps, self.beams, self.gates);
        let voxel = |(_, beam, gate): (usize, usize, usize)| &voxels[beam * self.gates + gate];
        let flow_m_s = |index: (usize, usize, usize)| voxel(index).flow_m_s(index.0 as f64 * self.step_s);
        let truth = Truth {
            plasma: Array3::from_shape_fn(shape, |index| {
                let [ne_m3, ti_k, te_k, _, o_fraction] = voxel(index).plasma;
                [ne_m3, ti_k, te_k, dot(flow_m_s(index), voxel(index).place.away), o_fraction].map(|value| value as f32)
            }),
            flow_m_s: Array3::from_shape_fn(shape, |index| {
                let Place { latitude_deg, longitude_deg, .. } = voxel(index).place;
                local_axes(latitude_deg, longitude_deg).map(|axis| dot(axis, flow_m_s(index)) as f32)
            }),
        };
        let (mut acf_re, mut acf_im) =
            (Array4::zeros((shape.0, shape.1, shape.2, LAGS)), Array4::zeros((shape.0, shape.1, shape.2, LAGS)));
        let cells =
            acf_re.lanes_mut(Axis(3)).into_iter().zip(acf_im.lanes_mut(Axis(3))).zip(truth.plasma.indexed_iter());
        for (cell, ((mut real, mut imaginary), (index, plasma))) in cells.enumerate() {
            let (voxel, mut random) = (voxel(index), Random::new(self.seed, cell as u64));
            let (turn, mut phase) =
                (Complex64::cis(-voxel.bragg_rad_m * f64::from(plasma[3]) * LAG_STEP_S), Complex64::ONE);
            for (lag, still_m3) in voxel.lags_m3.iter().enumerate() {
                phase *= turn;
                real[lag] = (still_m3 * phase.re + voxel.sd_m3 * random.normal()) as f32;
                imaginary[lag] = (still_m3 * phase.im + voxel.sd_m3 * random.normal()) as f32;
            }
        }
        let variances = Array4::from_shape_fn((1, shape.1, shape.2, LAGS), |(_, beam, gate, _)| {
            voxel((0, beam, gate)).sd_m3.powi(2) as f32
        });
        let angles = |k: usize| Array2::from_shape_fn((1, self.beams), |(_, beam)| self.pointing_deg(beam)[k]);
        let run = LagProfiles {
            radar_frequency_hz: FREQUENCY_HZ,
            lag_s,
            acf_re,
            acf_im,
            var_re: variances.clone(),
            var_im: variances,
            azimuth_deg: angles(0),
            elevation_deg: angles(1),
            transmitter_position: Some(SITES[0]),
            receiver_positions: (0..self.beams).map(|beam| SITES[beam % SITES.len()]).collect(),
            ..self.times_and_background()
        };
        (run, truth)
    }
}
