//! Runs of lag profiles whose plasma departs from their background, and changes as no filter's model has it.

use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteFormat, NcWriteOptions};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use super::spectrum::autocorrelation;
use super::{Plasma, chapman, collision_hz};

const LAGS: usize = 24;

#[derive(Clone, Copy)]
pub struct Scene {
    pub steps: usize,
    pub gates: usize,
    radar_hz: f64,
    step_s: f64,
    lag_step_s: f64,
    lowest_km: f64,
    spacing_km: f64,
    /// Of each lag, at the lowest gate. It grows with the square of the range.
    noise_m3: f64,
    /// By altitude in km and time in s.
    truth: fn(f64, f64) -> Plasma,
    background: fn(f64) -> Plasma,
}

fn f_region(km: f64, peak_m3: f64, transition_km: f64) -> Plasma {
    let ti_k = 1000.0 - 450.0 * ((140.0 - km) / 45.0).exp() + 0.4 * (km - 330.0).max(0.0);
    Plasma {
        ne_m3: 2e9 + chapman(km, peak_m3, 300.0, 55.0),
        ti_k,
        te_k: ti_k * (1.2 + 0.8 * ((km - 140.0) / 200.0).tanh()),
        away_m_s: 0.0,
        o_fraction: 0.5 + 0.5 * ((km - transition_km) / 30.0).tanh(),
    }
}

fn e_region(km: f64) -> Plasma {
    let ti_k = 200.0 + 6.5 * (km - 96.0);
    let ne_m3 = 2e10 + chapman(km, 6e10, 120.0, 14.0);
    Plasma { ne_m3, ti_k, te_k: ti_k, away_m_s: 0.0, o_fraction: 0.0 }
}

/// 5e10 m^-3 at the peak, under half of what the background has.
pub const NIGHT: Scene = Scene {
    steps: 200,
    gates: 32,
    radar_hz: 500e6,
    step_s: 6.0,
    lag_step_s: 25e-6,
    lowest_km: 170.0,
    spacing_km: 14.0,
    noise_m3: 1e9,
    truth: |km, s| {
        let calm = f_region(km, 5e10 * (1.0 + 0.2 * (s / 300.0).sin()), 195.0);
        Plasma { ti_k: 0.9 * calm.ti_k, te_k: 0.8 * calm.te_k, away_m_s: 50.0 * (s / 200.0 + km / 150.0).sin(), ..calm }
    },
    background: |km| f_region(km, 1.2e11, 195.0),
};

/// Half way through, friction doubles Ti within a step or two.
pub const STORM: Scene = Scene {
    noise_m3: 1e9,
    truth: |km, s| {
        let calm = f_region(km, 3e11, 195.0);
        let heating = 0.5 + 0.5 * ((s - 600.0) / 6.0).tanh();
        Plasma { ti_k: calm.ti_k * (1.0 + heating), te_k: 1.1 * calm.te_k, away_m_s: 300.0 * heating, ..calm }
    },
    background: |km| f_region(km, 2e11, 195.0),
    ..NIGHT
};

/// O+ takes over at 182 km, and in the background at 205.
pub const COMPOSITION: Scene = Scene {
    gates: 40,
    lowest_km: 140.0,
    spacing_km: 5.0,
    noise_m3: 2e9,
    truth: |km, s| {
        let calm = f_region(km, 3e11, 182.0);
        Plasma { ne_m3: calm.ne_m3 + 1.2e11, away_m_s: 30.0 * (s / 250.0).sin(), ..calm }
    },
    background: |km| Plasma { ne_m3: 2e11, ..f_region(km, 3e11, 205.0) },
    ..NIGHT
};

/// Two arcs cross the beam, each in about a minute, and heat the electrons.
pub const AURORA: Scene = Scene {
    steps: 150,
    gates: 40,
    radar_hz: 930e6,
    step_s: 4.0,
    lag_step_s: 20e-6,
    lowest_km: 100.0,
    spacing_km: 1.5,
    noise_m3: 3e9,
    truth: |km, s| {
        let calm = e_region(km);
        let arc = |at_s: f64| (-((s - at_s) / 35.0).powi(2)).exp();
        Plasma {
            ne_m3: calm.ne_m3
                + chapman(km, 5e11 * arc(180.0), 112.0, 9.0)
                + chapman(km, 3e11 * arc(420.0), 125.0, 12.0),
            ti_k: 1.1 * calm.ti_k,
            te_k: 1.1 * calm.te_k * (1.0 + 0.006 * (km - 103.0).max(0.0) * (arc(180.0) + arc(420.0))),
            away_m_s: 40.0 * (s / 120.0 + km / 25.0).sin(),
            ..calm
        }
    },
    background: e_region,
};

/// How the lags are stored.
#[derive(Clone, Copy)]
pub enum Storage {
    Floats(NcWriteFormat),
    /// netCDF-4, in chunks that are shuffled and deflated.
    Deflated,
    /// In 16 bits, with a scale and an offset.
    Packed {
        is_unsigned: bool,
    },
}

impl Scene {
    pub fn altitude_km(&self, gate: usize) -> f64 {
        self.lowest_km + self.spacing_km * gate as f64
    }

    /// By step and gate.
    pub fn truths(&self) -> Vec<Plasma> {
        let of_cell =
            |cell| (self.truth)(self.altitude_km(cell % self.gates), self.step_s * (cell / self.gates) as f64);
        (0..self.steps * self.gates).map(of_cell).collect()
    }

    pub fn with_steps(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    pub fn file(&self) -> Vec<u8> {
        self.stored_as(Storage::Floats(NcWriteFormat::Offset64))
    }

    pub fn stored_as(&self, storage: Storage) -> Vec<u8> {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let noise_m3 = |km: f64| self.noise_m3 * (km / self.lowest_km).powi(2);
        let mut parts = [Vec::new(), Vec::new()];
        for (cell, plasma) in self.truths().into_iter().enumerate() {
            let km = self.altitude_km(cell % self.gates);
            // Over this band the electrons' flat spectrum adds to no lag but zero.
            let band_hz = 1.0 / self.lag_step_s;
            for lag in
                &autocorrelation(plasma, collision_hz(km), self.radar_hz, band_hz, self.lag_step_s, LAGS + 1)[1..]
            {
                for (values, clean) in parts.iter_mut().zip([lag.re, lag.im]) {
                    values.push((clean + noise_m3(km) * random.sample::<f64, _>(StandardNormal)) as f32);
                }
            }
        }

        let mut file = NcFileBuilder::new();
        file.add_attribute("radar_frequency", NcAttrValue::Doubles(vec![self.radar_hz])).unwrap();
        let [time, beam, gate, lag] = [("time", self.steps), ("beam", 1), ("gate", self.gates), ("lag", LAGS)]
            .map(|(name, length)| file.add_dimension(name, length as u64).unwrap());
        let mut put = |name: &str, axis, units: &str, values: Vec<f64>| {
            let variable = file.add_variable::<f64>(name, &[axis]).unwrap();
            file.add_variable_attribute(variable, "units", NcAttrValue::Chars(units.into())).unwrap();
            file.write_variable(variable, &values).unwrap();
        };
        let by_gate = |value: &dyn Fn(f64) -> f64| (0..self.gates).map(|gate| value(self.altitude_km(gate))).collect();
        put(
            "time",
            time,
            "seconds since 2024-01-10 20:00:00",
            (1..=self.steps).map(|n| n as f64 * self.step_s).collect(),
        );
        put("lag", lag, "s", (1..=LAGS).map(|n| n as f64 * self.lag_step_s).collect());
        put("altitude", gate, "km", by_gate(&|km| km));
        put("var_re", gate, "m-6", by_gate(&|km| noise_m3(km).powi(2)));
        put("var_im", gate, "m-6", by_gate(&|km| noise_m3(km).powi(2)));
        put("model_ne", gate, "m-3", by_gate(&|km| (self.background)(km).ne_m3));
        put("model_ti", gate, "K", by_gate(&|km| (self.background)(km).ti_k));
        put("model_te", gate, "K", by_gate(&|km| (self.background)(km).te_k));
        put("model_o_fraction", gate, "1", by_gate(&|km| (self.background)(km).o_fraction));
        put("model_collision_frequency", gate, "s-1", by_gate(&collision_hz));

        let axes = [time, beam, gate, lag];
        for (name, values) in ["acf_re", "acf_im"].into_iter().zip(parts) {
            if let Storage::Packed { is_unsigned } = storage {
                let step = values.iter().fold(0.0, |most, value| value.abs().max(most)) / 30_000.0;
                let zero = if is_unsigned { 32_768.0 } else { 100.0 };
                let counts = Vec::from_iter(values.iter().map(|value| (value / step + zero).round() as i32 as i16));
                let variable = file.add_variable::<i16>(name, &axes).unwrap();
                let mut describe = |name, value| file.add_variable_attribute(variable, name, value).unwrap();
                describe("scale_factor", NcAttrValue::Floats(vec![step]));
                describe("add_offset", NcAttrValue::Floats(vec![-zero * step]));
                describe("_Unsigned", NcAttrValue::Chars(is_unsigned.to_string()));
                file.write_variable(variable, &counts).unwrap();
            } else {
                let variable = file.add_variable::<f32>(name, &axes).unwrap();
                if let Storage::Deflated = storage {
                    file.set_variable_chunking(variable, [3, 1, 7, LAGS as u64]).unwrap();
                    file.set_variable_deflate(variable, Some(4), true).unwrap();
                }
                file.write_variable(variable, &values).unwrap();
            }
        }
        let format = match storage {
            Storage::Floats(format) => format,
            Storage::Deflated => NcWriteFormat::Nc4,
            Storage::Packed { .. } => NcWriteFormat::Classic,
        };
        let mut bytes = Vec::new();
        file.write(&mut bytes, NcWriteOptions { format }).unwrap();
        bytes
    }
}
