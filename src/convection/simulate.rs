//! Simulated drifts of a known two-cell potential, as a ring of radars would see them.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::data::Drift;
use super::geometry::{METRES_PER_DEGREE, Place};
use super::schema::{CROSS_POLAR_CAP_POTENTIAL, POTENTIAL, POTENTIAL_SD, SCHEMA};
use super::settings::Settings;
use super::write;
use crate::batch::write_atomically;
use crate::earth::magnetic::{Field, mlt_of_prime_meridian_h};
use crate::earth::time;
use crate::error::{Result, ensure, require};
use crate::formats::classic::Writer;
use crate::formats::config::keyword_enum;
use crate::formats::dmap::{self, Value};
use crate::random::Random;
use crate::result::{Join, TIME_UNITS};
use crate::solve::interpolate::rms;

/// 2024-03-20.
const START_UTC_S: f64 = 1_710_892_800.0;
const INTERVAL_S: f64 = 120.0;
const RADARS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    Grid,
    Table,
}
keyword_enum!(Format { Grid => "grid", Table => "csv" });

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub format: Format,
    pub maps: usize,
    pub vectors: usize,
    pub north: bool,
    pub noise_m_s: f64,
    pub seed: u64,
}

impl Default for Scenario {
    fn default() -> Self {
        Self { format: Format::Grid, maps: 30, vectors: 600, north: true, noise_m_s: 100.0, seed: 1 }
    }
}

/// A dawn and a dusk cell that breathe over an hour, and a flow channel before midnight.
fn potential_v(time_s: f64, [x, y]: [f64; 2]) -> f64 {
    let cell = |x0: f64, y0: f64, x_width: f64, y_width: f64| {
        (-0.5 * (((x - x0) / x_width).powi(2) + ((y - y0) / y_width).powi(2))).exp()
    };
    let strength = 1.0 + 0.25 * (std::f64::consts::TAU * time_s / 3600.0).sin();
    strength * (30e3 * cell(1.0, 13.0, 11.0, 7.0) - 38e3 * cell(-1.0, -13.0, 11.0, 7.0))
        - 7e3 * cell(19.0, -7.0, 3.0, 5.0)
}

impl Scenario {
    fn time_utc_s(map: usize) -> f64 {
        START_UTC_S + (map as f64 + 0.5) * INTERVAL_S
    }

    fn drifts(&self, map: usize) -> Vec<Drift> {
        let (time_s, mut random) = (Self::time_utc_s(map), Random::new(self.seed, map as u64));
        let (field, prime_mlt_h) = (Field::new(time_s, self.north), mlt_of_prime_meridian_h(time_s));
        let mut drift = |vector: usize| {
            let [site_x, site_y] = Place::new(58.0, prime_mlt_h + (vector % RADARS) as f64 * 24.0 / RADARS as f64)
                .probe(0.0, [0.0; 2])
                .position;
            let (bearing, range_deg) =
                ((-site_y).atan2(-site_x) + random.uniform(-0.9, 0.9), random.uniform(4.0, 30.0));
            let (x, y) = (site_x + range_deg * bearing.cos(), site_y + range_deg * bearing.sin());
            let (hemisphere, from_equatorward) = (if self.north { 1.0 } else { -1.0 }, bearing - y.atan2(x));
            let azimuth_deg = from_equatorward.sin().atan2(-hemisphere * from_equatorward.cos()).to_degrees();
            let seen = Drift::new(
                hemisphere * (90.0 - x.hypot(y)),
                (y.atan2(x).to_degrees() / 15.0).rem_euclid(24.0),
                azimuth_deg,
                0.0,
                self.noise_m_s,
            );
            let [along_x, along_y] = seen.place().probe(0.0, seen.field_direction()).direction;
            let at = |step: f64| potential_v(time_s, [x + step * along_x, y + step * along_y]);
            let strength_t = field.strength_t(x.hypot(y), 15.0 * (seen.mlt_h - prime_mlt_h));
            Drift {
                velocity_m_s: (at(-1e-3) - at(1e-3)) / (2e-3 * METRES_PER_DEGREE * strength_t)
                    + self.noise_m_s * random.normal(),
                ..seen
            }
        };
        (0..self.vectors).map(|vector| drift(vector).with_station(&(901 + vector % RADARS).to_string())).collect()
    }

    /// A grid record gives the size of the flow, and the way that it points.
    fn grid_record(&self, map: usize) -> Vec<u8> {
        let (drifts, middle_s, mut fields) = (self.drifts(map), Self::time_utc_s(map), Vec::new());
        for (which, time_s) in [("start", middle_s - 0.5 * INTERVAL_S), ("end", middle_s + 0.5 * INTERVAL_S)] {
            let parts = [("year", "%Y"), ("month", "%m"), ("day", "%d"), ("hour", "%H"), ("minute", "%M")];
            fields.extend(parts.map(|(part, pattern)| {
                (format!("{which}.{part}"), Value::Short(time::format(time_s, pattern).parse().unwrap_or_default()))
            }));
            fields.push((format!("{which}.second"), Value::Double(0.0)));
        }
        let prime_mlt_h = mlt_of_prime_meridian_h(middle_s);
        let mut add = |name: &str, value: &dyn Fn(&Drift) -> f64| {
            fields.push((
                format!("vector.{name}"),
                Value::Floats(drifts.iter().map(|drift| value(drift) as f32).collect()),
            ))
        };
        add("mlat", &|drift| drift.mlat_deg);
        add("mlon", &|drift| (15.0 * (drift.mlt_h - prime_mlt_h)).rem_euclid(360.0));
        add("kvect", &|drift| {
            crate::earth::ellipsoid::wrap_deg(drift.azimuth_deg + if drift.velocity_m_s < 0.0 { 180.0 } else { 0.0 })
        });
        add("vel.median", &|drift| drift.velocity_m_s.abs());
        add("vel.sd", &|drift| drift.velocity_sd_m_s);
        add("stid", &|drift| drift.station.name().parse().unwrap_or(0.0));
        dmap::encode(&fields)
    }

    fn write_table(&self, sink: &mut dyn Write) -> std::io::Result<()> {
        writeln!(sink, "time,mlat,mlt,azimuth,velocity,velocity_sd")?;
        for map in 0..self.maps {
            let time = time::iso(Self::time_utc_s(map));
            for Drift { mlat_deg, mlt_h, azimuth_deg, velocity_m_s, velocity_sd_m_s, .. } in self.drifts(map) {
                writeln!(sink, "{time},{mlat_deg:.4},{mlt_h:.5},{azimuth_deg:.3},{velocity_m_s:.2},{velocity_sd_m_s}")?;
            }
        }
        Ok(())
    }

    /// Writes the drifts and `truth.nc`, and returns the true potential in kV on the default grid.
    pub fn write(&self, folder: &Path) -> Result<Vec<f32>> {
        require!(
            (1..=30_000).contains(&self.maps) && (1..=100_000).contains(&self.vectors),
            "--maps must be 1 to 30000 and --vectors 1 to 100000"
        );
        require!((0.0..=1000.0).contains(&self.noise_m_s), "--noise must be 0 to 1000 m/s");
        let name = format!(
            "simulated.{}.{}",
            write::hemisphere(self.north),
            if self.format == Format::Grid { "grd" } else { "csv" }
        );
        write_atomically(&folder.join(name), |sink| match self.format {
            Format::Grid => (0..self.maps).try_for_each(|map| sink.write_all(&self.grid_record(map))),
            Format::Table => self.write_table(sink),
        })?;
        let (settings, times_s): (_, Vec<f64>) = (Settings::default(), (0..self.maps).map(Self::time_utc_s).collect());
        let ring = |mlat_deg: f64| {
            settings
                .local_times_h()
                .into_iter()
                .map(move |mlt_h| Place::new(mlat_deg, mlt_h).probe(0.0, [0.0; 2]).position)
        };
        let positions: Vec<[f64; 2]> = settings.latitudes_deg().into_iter().flat_map(ring).collect();
        let truth: Vec<f32> = times_s
            .iter()
            .flat_map(|&time_s| positions.iter().map(move |&at| (1e-3 * potential_v(time_s, at)) as f32))
            .collect();
        let latitudes_deg = write::latitudes_deg(self.north, &settings);
        let hours = settings.local_times_h();
        let mut data = Writer::default();
        data.attributes.text("hemisphere", write::hemisphere(self.north));
        data.dimension("time", self.maps).dimension("mlat", latitudes_deg.len()).dimension("mlt", hours.len());
        data.variable("time", &["time"], TIME_UNITS, "middle of the map's interval", times_s)
            .text("standard_name", "time")
            .text("calendar", "standard");
        data.variable("mlat", &["mlat"], "degree", "AACGM latitude", latitudes_deg);
        data.variable("mlt", &["mlt"], "h", "magnetic local time", hours);
        data.variable("potential", &["time", "mlat", "mlt"], "kV", "true electric potential", truth.iter().copied());
        write_atomically(&folder.join("truth.nc"), |sink| data.write(sink))?;
        Ok(truth)
    }
}

/// The errors of results against the truth, in words.
pub(crate) fn score(truth: &[f32], results: &[PathBuf]) -> Result<String> {
    let join = Join::new(&SCHEMA, results);
    let potential = join.values(&POTENTIAL)?;
    let sd = join.values(&POTENTIAL_SD)?;
    let range = join.values(&CROSS_POLAR_CAP_POTENTIAL)?;
    ensure!(potential.len() == truth.len(), "{} of {} points have a result", potential.len(), truth.len());
    let errors = || potential.iter().zip(truth).map(|(value, &truth)| value - f64::from(truth));
    let covered = errors().zip(&sd).filter(|(error, sd)| error.abs() < 2.0 * **sd).count();
    Ok(format!(
        "{} maps: rms error {:.1} kV in a pattern of {:.0} kV; {:.0} % within two deviations",
        range.len(),
        rms(errors()),
        rms(range.iter().copied()),
        100.0 * covered as f64 / truth.len() as f64
    ))
}
