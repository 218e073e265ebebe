//! A simulated equatorial network under drifting plasma bubbles, as RINEX 3 with its navigation file.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::data::{Index, Sample};
use super::read::signals::tecu_per_m;
use super::schema::{FLAGS, ROT, SATELLITE, SCHEMA, TIME};
use super::sky::{Orbits, Site, Sky};
use crate::batch::write_atomically;
use crate::earth::LIGHT_M_S;
use crate::earth::ellipsoid::{Vector, combine, local_axes, norm, surface_radius_km};
use crate::earth::time::{self, DAY_S, GPS_EPOCH_S, gps_to_utc};
use crate::error::{Result, require};
use crate::formats::rinex::Satellite;
use crate::formats::rinex::navigation::Broadcast;
use crate::random::Random;
use crate::result::Stored;
use crate::solve::interpolate::rms;

/// 2024-03-20 21:00 GPS time: dusk over Brazil.
const START_GPS_S: f64 = 1_710_968_400.0 - GPS_EPOCH_S;
const SATELLITES: u8 = 30;
const CARRIERS_HZ: [f64; 2] = [1575.42e6, 1227.6e6];

/// The chance of a slip that the receiver does not report, for a second of one link.
const SLIPS_PER_S: f64 = 1.0 / 40_000.0;

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub stations: usize,
    pub hours: f64,
    pub interval_s: f64,
    pub seed: u64,
}

impl Default for Scenario {
    fn default() -> Self {
        Self { stations: 12, hours: 8.0, interval_s: 30.0, seed: 1 }
    }
}

/// Station, satellite, UTC, slant TEC, and whether a slip came just before.
pub(crate) type Truth = Vec<(String, Satellite, f64, f64, bool)>;

fn header_line(sink: &mut dyn Write, content: &str, label: &str) -> io::Result<()> {
    writeln!(sink, "{content:<60}{label}")
}

/// Vertical TEC: a crest on each side of the equator, and in the evening two bands of ripples that drift east.
fn vertical_tecu([latitude_deg, longitude_deg]: [f32; 2], elapsed_s: f64) -> f64 {
    let (north, east, hour) =
        (f64::from(latitude_deg) + 5.0, f64::from(longitude_deg) - elapsed_s / 3600.0, elapsed_s % DAY_S / 3600.0);
    let bell = |x: f64, width: f64| (-(x / width).powi(2)).exp();
    let bubbles = (bell(east + 58.0, 2.0) + bell(east + 49.0, 1.5)) * bell(north, 11.0) * bell(hour - 3.5, 2.0);
    let ripples: f64 =
        (1..=5).map(|k| (f64::from(k * k) * 3.1 * east + f64::from(k) * 2.3 * north).sin() / f64::from(k)).sum();
    20.0 + 25.0 * bell(north.abs() - 12.0, 8.0) + 2.0 * bubbles * (ripples - 3.0)
}

impl Scenario {
    /// Circular orbits in six planes, broadcast every two hours.
    fn broadcasts(&self) -> Vec<Broadcast> {
        let record = |step: u32, number: u8| {
            let (elapsed_s, root_a): (f64, f64) = (7200.0 * f64::from(step), 5153.6);
            let (gps_s, week_s) = (START_GPS_S + elapsed_s, 7.0 * DAY_S);
            let anomaly = (f64::from(number) * TAU / f64::from(SATELLITES) * 7.0
                + elapsed_s * 3.986_004_4e14_f64.sqrt() / root_a.powi(3))
                % TAU;
            // The node counts from Greenwich at the start of each week.
            let node =
                (f64::from(number % 6) * TAU / 6.0 - 7.292_115_146_7e-5 * (gps_s - gps_s % week_s - START_GPS_S)) % TAU;
            let lines = vec![
                [1.0, 0.0, 0.0, anomaly],
                [0.0, 0.0, 0.0, root_a],
                [gps_s % week_s, 0.0, node, 0.0],
                [0.96, 0.0, 0.0, 0.0],
                [0.0, 1.0, (gps_s / week_s).floor(), 0.0],
            ];
            Broadcast { satellite: Satellite { system: b'G', number }, gps_s, lines }
        };
        (0..=(self.hours / 2.0).ceil() as u32)
            .flat_map(|step| (1..=SATELLITES).map(move |number| record(step, number)))
            .collect()
    }

    fn write_navigation(&self, sink: &mut dyn Write) -> io::Result<()> {
        header_line(sink, "     3.04           N: GNSS NAV DATA    G: GPS", "RINEX VERSION / TYPE")?;
        header_line(sink, "", "END OF HEADER")?;
        let field = |value: &f64| {
            let text = format!("{value:.12E}");
            let (digits, exponent) = text.split_once('E').unwrap_or((&text, "0"));
            format!("{digits:>15}E{:+03}", exponent.parse::<i32>().unwrap_or_default())
        };
        for Broadcast { satellite, gps_s, lines } in self.broadcasts() {
            writeln!(
                sink,
                "{satellite} {}{}",
                time::format(gps_s + GPS_EPOCH_S, "%Y %m %d %H %M %S"),
                field(&0.0).repeat(3)
            )?;
            for line in lines.iter().chain(&[[2.0, 0.0, 0.0, 1.0], [lines[2][0], 4.0, 0.0, 0.0]]) {
                writeln!(sink, "    {}", line.iter().map(field).collect::<String>())?;
            }
        }
        Ok(())
    }

    fn write_station(
        &self,
        sink: &mut dyn Write,
        name: &str,
        position_km: Vector,
        sky: &Sky,
        random: &mut Random,
    ) -> io::Result<Truth> {
        let label = |gps_s: f64, pattern: &str| {
            format!("{}{:11.7}", time::format((gps_s / 60.0).floor() * 60.0 + GPS_EPOCH_S, pattern), gps_s % 60.0)
        };
        header_line(sink, "     3.04           OBSERVATION DATA    G (GPS)", "RINEX VERSION / TYPE")?;
        header_line(sink, name, "MARKER NAME")?;
        header_line(sink, &position_km.map(|km| format!("{:14.4}", 1e3 * km)).concat(), "APPROX POSITION XYZ")?;
        header_line(sink, "G    4 C1C L1C C2W L2W", "SYS / # / OBS TYPES")?;
        header_line(
            sink,
            &format!("{}     GPS", label(START_GPS_S, "  %Y    %m    %d    %H    %M  ")),
            "TIME OF FIRST OBS",
        )?;
        header_line(sink, "", "END OF HEADER")?;
        let (site, mut slipped, mut truth) =
            (Site::new(position_km, 350.0), [0.0; SATELLITES as usize + 1], Truth::new());
        for elapsed_s in
            (0..(3600.0 * self.hours / self.interval_s) as usize).map(|epoch| epoch as f64 * self.interval_s)
        {
            let (gps_s, mut records) = (START_GPS_S + elapsed_s, Vec::new());
            for satellite in (1..=SATELLITES).map(|number| Satellite { system: b'G', number }) {
                let line = combine(1.0, sky.position_km(satellite, gps_s).unwrap_or_default(), -1.0, position_km);
                let direction = site.direction(line);
                if direction[2] < 0.1 {
                    continue;
                }
                let slant = (1.0 - 0.8985 * (1.0 - direction[2].powi(2))).sqrt();
                let sample =
                    Sample::new(gps_to_utc(gps_s), vertical_tecu(site.pierce_deg(direction), elapsed_s) / slant);
                let slips = random.uniform(0.0, 1.0) < SLIPS_PER_S * self.interval_s;
                slipped[usize::from(satellite.number)] += if slips { random.uniform(7.0, 40.0).round() } else { 0.0 };
                let delay_m_hz2 = sample.tec_tecu
                    / (tecu_per_m(CARRIERS_HZ[0], CARRIERS_HZ[1])
                        * (CARRIERS_HZ[1].powi(-2) - CARRIERS_HZ[0].powi(-2)));
                let mut fields = |hz: f64, offset: f64| {
                    let (range_m, delay_m) = (1e3 * norm(line), delay_m_hz2 / (hz * hz));
                    format!(
                        "{:14.3}  {:14.3}  ",
                        range_m + delay_m + 0.3 * random.normal(),
                        (range_m - delay_m + 1e-3 * random.normal()) * hz / LIGHT_M_S + offset
                    )
                };
                records.push(format!(
                    "{satellite}{}{}",
                    fields(CARRIERS_HZ[0], slipped[usize::from(satellite.number)]),
                    fields(CARRIERS_HZ[1], 0.0)
                ));
                truth.push((name.into(), satellite, sample.time_utc_s, sample.tec_tecu, slips));
            }
            writeln!(sink, "> {}  0{:3}", label(gps_s, "%Y %m %d %H %M"), records.len())?;
            records.iter().try_for_each(|record| writeln!(sink, "{}", record.trim_end()))?;
        }
        Ok(truth)
    }

    /// Writes a file for each station, the navigation file, and `truth.csv`.
    pub fn write(&self, folder: &Path) -> Result<Truth> {
        require!(
            (1..=999).contains(&self.stations) && (0.1..=720.0).contains(&self.hours),
            "--stations must be 1 to 999 and --hours 0.1 to 720"
        );
        require!((0.1..=300.0).contains(&self.interval_s), "--interval must be 0.1 to 300 seconds");
        require!(
            self.stations as f64 * self.hours * 3600.0 / self.interval_s <= 3e6,
            "that would be over 3 million epochs; simulate the network in parts"
        );
        write_atomically(&folder.join("SIMULATED_GN.rnx"), |sink| self.write_navigation(sink))?;
        let mut orbits = Orbits::default();
        self.broadcasts().into_iter().for_each(|record| orbits.add_broadcast(record));
        orbits.finish();
        let sky = Sky(vec![Arc::new(orbits)]);
        let station = |index: usize| {
            let (name, mut random, mut truth) =
                (format!("S{index:03}"), Random::new(self.seed, index as u64), Truth::new());
            let up = local_axes(
                -17.0 + 22.0 * (0.7549 * index as f64 + 0.5).fract(),
                -62.0 + 24.0 * (0.5698 * index as f64 + 0.5).fract(),
            )[2];
            write_atomically(&folder.join(format!("{name}_GO.rnx.gz")), |sink| {
                let mut packed = io::BufWriter::new(flate2::write::GzEncoder::new(sink, flate2::Compression::fast()));
                truth = self.write_station(
                    &mut packed,
                    &name,
                    up.map(|part| part * surface_radius_km(up)),
                    &sky,
                    &mut random,
                )?;
                packed.into_inner().map_err(io::IntoInnerError::into_error)?.finish().map(drop)
            })
            .map(|()| truth)
        };
        let truth = (0..self.stations).into_par_iter().map(station).collect::<Result<Vec<_>>>()?.concat();
        write_atomically(&folder.join("truth.csv"), |sink| {
            writeln!(sink, "station,link,utc,true_stec,slip")?;
            truth.iter().try_for_each(|(name, satellite, utc_s, tecu, slip)| {
                writeln!(sink, "{name},{satellite},{},{tecu:.4},{}", time::iso(*utc_s), u8::from(*slip))
            })
        })?;
        Ok(truth)
    }
}

/// The errors of results against the truth, in words.
pub(crate) fn score(truth: &Truth, results: &[PathBuf]) -> Result<String> {
    let known: HashMap<_, _> = truth
        .iter()
        .map(|(name, satellite, utc_s, tecu, slip)| {
            ((name.clone(), satellite.to_string(), utc_s.to_bits()), (*tecu, *slip))
        })
        .collect();
    let mut errors = Vec::new();
    let mut slips = 0;
    let mut found = 0;
    for path in results {
        let result = Stored::open(path, &SCHEMA)?;
        let name = result.text("station").unwrap_or_default();
        let satellites = result.texts(&SATELLITE)?;
        let times_s = result.read(&TIME)?;
        let rot = result.read(&ROT)?;
        let flags = result.read(&FLAGS)?;
        let true_at = |row: usize| {
            known
                .get(&(name.clone(), satellites[row].clone(), times_s[row].to_bits()))
                .copied()
                .unwrap_or((f64::NAN, false))
        };
        for row in (1..times_s.len()).filter(|&row| flags[row] as u8 & Index::AFTER_GAP == 0) {
            let (tecu, has_slip) = true_at(row);
            let (tecu_before, _) = true_at(row - 1);
            errors.push(rot[row] - 60.0 * (tecu - tecu_before) / (times_s[row] - times_s[row - 1]));
            slips += usize::from(has_slip);
            found += usize::from(has_slip && rot[row].is_nan());
        }
    }
    Ok(format!(
        "{} stations: rms error {:.3} TECU/min in ROT; {found} of {slips} unflagged slips cut",
        results.len(),
        rms(errors)
    ))
}
