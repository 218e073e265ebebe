//! The description of an alternating-code experiment, which a dump needs because it does not describe itself.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::dump::Header;
use super::layout::{Gates, Noise};
use super::site::Antenna;
use crate::error::{Error, Result, ensure, require};
use crate::formats::config::{self, shipped};

/// The descriptions in `configs/`.
const SHIPPED: &[(&str, &str)] = shipped!(
    "experiment-taro",
    "experiment-beata-uhf",
    "experiment-beata-vhf",
    "experiment-beata-svalbard",
    "experiment-bella-uhf",
    "experiment-bella-vhf",
    "experiment-ipy",
    "experiment-ipy-early"
);

/// Times are in microseconds and addresses count from zero. `docs/eiscat.md` explains each key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Description {
    pub(super) name: Option<String>,
    #[serde(default)]
    pub(super) untried: bool,
    pub(super) versions: Option<[u32; 2]>,
    pub(super) dump_length: Option<usize>,
    pub(super) frequency_hz: f64,
    pub(super) bits: usize,
    pub(super) bit_us: f64,
    pub(super) sample_us: f64,
    pub(super) filter: Filter,
    pub(super) gates: Option<Gates>,
    #[serde(rename = "channel")]
    pub(super) channels: Vec<Channel>,
}

/// The receiver's impulse response, taken as Gaussian.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Filter {
    pub sigma_us: f64,
    pub delay_us: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Channel {
    pub code: u32,
    /// The dump's own, if none is named.
    pub antenna: Option<Antenna>,
    pub gain_db: Option<f64>,
    pub efficiency: Option<f64>,
    pub cal_temp_k: Option<f64>,
    pub magic: Option<f64>,
    pub elevation_deg: Option<f64>,
    pub azimuth_deg: Option<f64>,
    pub conjugate: Option<bool>,
    pub chirp_hz: Option<f64>,
    pub pulses: f64,
    pub first_sample_us: f64,
    pub samples: usize,
    pub background: Noise,
    pub calibration: Noise,
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Block {
    Power { at: usize },
    PerSample { at: usize, lags: [usize; 2] },
    PerBit { at: usize, lags: [usize; 2], skip: usize, below: usize, full: usize, above: usize },
}

impl Description {
    /// From a file, or by the name of a shipped description, with or without `experiment-`.
    pub fn load(path: &Path) -> Result<Self> {
        let full_name = format!("experiment-{}", path.display());
        let short = !path.is_file() && SHIPPED.iter().any(|shipped| shipped.0 == full_name);
        let table = config::load(if short { Path::new(&full_name) } else { path }, SHIPPED)?;
        config::deserialize::<Self>(table).and_then(Self::checked).map_err(|error| error.within(path.display()))
    }

    /// The shipped description of the experiment that a dump names.
    pub(super) fn shipped_for(header: &Header) -> Result<Self> {
        let mut all =
            SHIPPED.iter().filter_map(|shipped| config::deserialize::<Self>(config::parse(shipped.1).ok()?).ok());
        all.find(|known| !header.experiment.is_empty() && known.check_origin(header).is_ok()).ok_or_else(|| {
            Error::input(format!(
                "no description of the experiment \"{}\" is built in; give GUISDAP's init file, its exps folder or a description with --experiment",
                header.experiment
            ))
        })
    }

    /// Refuses a dump of another experiment, version or radar.
    pub(super) fn check_origin(&self, header: &Header) -> Result<()> {
        self.name.as_ref().map_or(Ok(()), |name| header.check_family(name))?;
        let (ours, theirs) = (self.frequency_hz, header.antenna.frequency_hz());
        ensure!((ours / theirs - 1.0).abs() < 0.1, "it is from a radar at {} MHz, not {}", theirs / 1e6, ours / 1e6);
        self.versions.map_or(Ok(()), |versions| header.check_version(versions))
    }

    pub(super) fn samples_per_bit(&self) -> usize {
        (self.bit_us / self.sample_us).round() as usize
    }

    fn checked(self) -> Result<Self> {
        let within = |value: f64, low: f64, high: f64| (low..=high).contains(&value);
        require!(within(self.frequency_hz, 1e7, 1e10), "frequency_hz must be in Hz");
        require!((2..=256).contains(&self.bits), "bits must be 2 to 256");
        require!(
            within(self.sample_us, 0.1, 1e3) && within(self.bit_us / self.sample_us, 1.0, 16.0),
            "a bit must be 1 to 16 samples of 0.1 to 1000 us"
        );
        require!(
            (self.bit_us / self.sample_us - self.samples_per_bit() as f64).abs() < 1e-6,
            "bit_us must be a whole multiple of sample_us"
        );
        require!(
            within(self.filter.sigma_us / self.sample_us, 0.05, 5.0) && self.filter.delay_us.is_finite(),
            "filter.sigma_us must be 0.05 to 5 samples"
        );
        require!((1..=64).contains(&self.channels.len()), "there must be 1 to 64 channels");
        let Gates { first_km, thickness_km, growth_km, width_factor, .. } =
            self.gates.clone().unwrap_or(Gates::of(Antenna::Uhf));
        require!(
            within(first_km, 0.0, 5e3)
                && within(thickness_km, 0.1, 1e3)
                && within(growth_km, 0.0, 1e2)
                && width_factor > 0.0,
            "gates are out of range"
        );
        let code_samples = self.bits * self.samples_per_bit();
        for channel in &self.channels {
            let code = channel.code;
            let positive = [
                channel.efficiency,
                channel.cal_temp_k,
                channel.magic,
                Some(channel.pulses),
                Some(channel.background.pulses),
                Some(channel.calibration.pulses),
            ];
            require!(
                positive.iter().flatten().all(|&value| within(value, 1e-3, 1e9)),
                "channel {code}: pulses, efficiency, cal_temp_k and magic must be positive"
            );
            let finite = [channel.gain_db, channel.azimuth_deg, channel.chirp_hz, Some(channel.first_sample_us)];
            require!(finite.iter().flatten().all(|value| value.is_finite()), "channel {code}: a value is not finite");
            require!(
                channel.elevation_deg.is_none_or(|angle| within(angle, 1.0, 179.0)),
                "channel {code}: elevation_deg must be 1 to 179"
            );
            require!((1..=10_000).contains(&channel.samples), "channel {code}: samples must be 1 to 10000");
            let noises = [&channel.background, &channel.calibration];
            require!(
                noises.iter().all(|noise| (2..=1 << 20).contains(&noise.count) && noise.at < 1 << 30),
                "channel {code}: background and calibration need 2 points or more"
            );
            for block in &channel.blocks {
                let (at, lags, sizes) = match *block {
                    Block::Power { at } => (at, [0, 0], [0; 4]),
                    Block::PerSample { at, lags } => (at, lags, [0; 4]),
                    Block::PerBit { at, lags, skip, below, full, above } => (at, lags, [skip, below, full, above]),
                };
                require!(
                    lags[0] <= lags[1] && lags[1] <= code_samples,
                    "channel {code}: lags must ascend and be no longer than the code"
                );
                require!(
                    at < 1 << 30 && sizes.iter().all(|&size| size <= 10_000),
                    "channel {code}: a block is too large"
                );
            }
        }
        Ok(self)
    }
}
