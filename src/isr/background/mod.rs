//! The background ionosphere: a table by altitude and time, and the built-in models.

mod climate;

pub(super) use climate::Climate;

use crate::error::{Error, Result, ensure};
use crate::formats::table::Kind::{Number, Time};
use crate::formats::table::{Schema, is_far_beyond};
use crate::solve::interpolate::bracket;

/// Ne (m^-3), Ti (K), Te (K), O+ fraction, H+ fraction and collision frequency (Hz).
pub(super) type Model = [f64; 6];

pub(super) const NAMES: [&str; 6] = ["ne", "ti", "te", "o_fraction", "h_fraction", "collision_frequency"];

const RANGES: [(f64, f64); 6] = [(0.0, 1e14), (20.0, 3e4), (20.0, 3e4), (-1e-3, 1.001), (-1e-3, 1.001), (0.0, 1e12)];

/// Refuses a value of the background that cannot be in the documented unit. NaN stands for no value.
pub(super) fn check(quantity: usize, value: f64) -> Result<()> {
    let (low, high) = RANGES[quantity];
    ensure!(
        value.is_nan() || (low..=high).contains(&value),
        "a background `{}` of {value} is outside {} to {high:e}",
        NAMES[quantity],
        low.max(0.0)
    );
    Ok(())
}

/// A quiet, sunlit, high-latitude ionosphere, for input that does not say where it is from.
pub(super) fn built_in(altitude_km: f64) -> Model {
    let chapman = |peak_m3: f64, peak_km: f64, scale_km: f64| {
        let u = ((altitude_km - peak_km) / scale_km).max(-20.0);
        peak_m3 * (0.5 * (1.0 - u - (-u).exp())).exp()
    };
    let above = |base_km: f64| (altitude_km - base_km).max(0.0);
    let neutral_k = 900.0 - 700.0 * (-(above(100.0) / 45.0).powf(1.4)).exp();
    let ti_k = neutral_k + 1.2 * above(250.0).min(2000.0);
    let te_k = ti_k + 1400.0 * (above(115.0) / 190.0).tanh();
    let fading =
        |rate_hz: f64, base_km: f64, scale_km: f64| rate_hz * ((base_km - altitude_km.max(40.0)) / scale_km).exp();
    [
        1e9 + chapman(6e10, 115.0, 12.0) + chapman(2e11, 270.0, 60.0),
        ti_k,
        te_k,
        0.5 * (1.0 + ((altitude_km - 195.0) / 35.0).tanh()),
        0.0,
        fading(3000.0, 100.0, 5.8) + fading(40.0, 120.0, 16.0) + fading(3.0, 150.0, 50.0),
    ]
}

pub(super) const SCHEMA: Schema = Schema {
    name: "a radar background table",
    required: &[
        ("altitude", Number),
        ("ne", Number),
        ("ti", Number),
        ("te", Number),
        ("o_fraction", Number),
        ("collision_frequency", Number),
    ],
    optional: &[("time", Time), ("h_fraction", Number), ("molecular_fraction", Number)],
};

/// In three hours the Sun can rise, and the temperatures double.
const REACH_S: f64 = 3.0 * 3600.0;

/// Profiles in time order, each ascending in altitude.
pub(crate) struct Table {
    times_s: Vec<f64>,
    profiles: Vec<(Vec<f64>, Vec<Model>)>,
}

impl Table {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let table = SCHEMA.read(bytes)?.complete()?;
        let mut rows = Vec::new();
        for (row, line) in table.lines.iter().enumerate() {
            let cell = |name: &str| table.optional(name).map(|column| column[row]);
            let mut model = NAMES.map(|name| cell(name).unwrap_or(0.0));
            // Ions that are neither molecular nor light, such as N+, are nearest to O+ in mass.
            model[3] = cell("molecular_fraction").map_or(model[3], |molecular| (1.0 - molecular - model[4]).max(0.0));
            let (time_s, altitude_km) = (cell("time").unwrap_or(0.0), table.numbers("altitude")[row]);
            let checked = || {
                ensure!((0.0..=10_000.0).contains(&altitude_km), "an altitude of {altitude_km} is not in km");
                model.iter().enumerate().try_for_each(|(quantity, &value)| check(quantity, value))
            };
            checked().map_err(|error: Error| error.within(format_args!("line {line}")))?;
            rows.push((time_s, altitude_km, model));
        }
        ensure!(rows.iter().any(|row| row.2[0] > 1e7), "`ne` is nowhere above 1e7, so it is not in m^-3");
        rows.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        rows.dedup();
        let twice = rows.windows(2).find(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1));
        ensure!(
            twice.is_none(),
            "the altitude {} km has two different rows for one time",
            twice.map_or(0.0, |pair| pair[0].1)
        );
        let profiles =
            rows.chunk_by(|a, b| a.0 == b.0).map(|rows| (rows[0].0, rows.iter().map(|row| (row.1, row.2)).unzip()));
        let (times_s, profiles) = profiles.unzip();
        Ok(Self { times_s, profiles })
    }

    /// What to tell the user if gates or times lie so far beyond the table that its last values are a poor guess.
    pub(super) fn shortfall(&self, altitudes_km: impl Iterator<Item = f64>, times_s: &[f64]) -> Option<String> {
        let ends = self.profiles.iter().filter_map(|profile| profile.0.first().zip(profile.0.last()));
        let (low_km, high_km) =
            ends.fold((0.0, f64::INFINITY), |(low, high), ends| (ends.0.max(low), ends.1.min(high)));
        let mut beyond = altitudes_km.filter(|&km| km < 0.9 * low_km || km > 1.1 * high_km);
        let held = "its nearest values are used, which may bias the fits";
        match beyond.next() {
            Some(km) => Some(format!(
                "the background table spans {low_km} to {high_km} km, but a gate is at {km:.0} km; {held}"
            )),
            None => times_s
                .iter()
                .any(|&time_s| is_far_beyond(&self.times_s, time_s, REACH_S))
                .then(|| format!("the background table's times are over three hours from the data's; {held}")),
        }
    }

    pub(super) fn varies_in_time(&self) -> bool {
        self.times_s.len() > 1
    }

    /// Linear between rows, but geometric for density and collisions. Beyond the table, its nearest value.
    pub(super) fn at(&self, time_s: f64, altitude_km: f64) -> Model {
        let between = |a: Model, b: Model, share: f64| -> Model {
            let geometric = |k: usize| (k == 0 || k == 5) && a[k] > 0.0 && b[k] > 0.0;
            std::array::from_fn(|k| {
                if geometric(k) { a[k] * (b[k] / a[k]).powf(share) } else { a[k] + share * (b[k] - a[k]) }
            })
        };
        let of_profile = |index: usize| {
            let (altitudes_km, models) = &self.profiles[index];
            let (low, high, share) = bracket(altitudes_km, altitude_km);
            between(models[low], models[high], share)
        };
        let (before, after, share) = bracket(&self.times_s, time_s);
        between(of_profile(before), of_profile(after), share)
    }
}
