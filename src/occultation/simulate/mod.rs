//! Simulated occultations with their truth, from the f64 model.

mod anomaly;
mod files;

use std::io::Write;
use std::path::{Path, PathBuf};

use anomaly::Anomaly;
use rayon::prelude::*;

use super::model::{Layer, PHASE_PER_TEC, Ray, TECU, density_m3};
use super::schema;
use crate::batch::write_atomically;
use crate::earth::ellipsoid::{Vector, combine, dot, latitude_longitude_deg, local_axes, norm, surface_radius_km};
use crate::earth::time::{self, DAY_S};
use crate::error::{Result, ensure, require};
use crate::formats::archive::write_tar_gz;
use crate::formats::config::keyword_enum;
use crate::random::Random;
use crate::result::Stored;
use crate::solve::interpolate::median;

/// 2024-03-20, an equinox.
const FIRST_DAY_UTC_S: f64 = 1_710_892_800.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    IonPrf,
    PodTc2,
    IonPhs,
    Table,
}
keyword_enum!(Format { IonPrf => "ionprf", PodTc2 => "podtc2", IonPhs => "ionphs", Table => "csv" });

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ionosphere {
    /// Each occultation has its own layers, the same all along its rays.
    Spherical,
    Anomaly,
}
keyword_enum!(Ionosphere { Spherical => "spherical", Anomaly => "anomaly" });

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub ionosphere: Ionosphere,
    pub format: Format,
    pub per_day: usize,
    pub days: usize,
    pub orbit_height_km: f64,
    /// The white noise of the bending between neighbouring samples.
    pub noise_urad: f64,
    pub seed: u64,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            ionosphere: Ionosphere::Spherical,
            format: Format::IonPrf,
            per_day: 500,
            days: 1,
            orbit_height_km: 540.0,
            noise_urad: 2.0,
            seed: 1,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Truth {
    id: String,
    /// When and where the tangent point passes the peak.
    time_utc_s: f64,
    place_deg: (f64, f64),
    layers: Vec<Layer>,
    nmf2_m3: f64,
    hmf2_km: f64,
    /// Up to 1000 km.
    vtec_tecu: f64,
}

/// One second of an arc. Positions are Earth-fixed.
struct Sample {
    time_utc_s: f64,
    receiver_km: Vector,
    transmitter_km: Vector,
    /// The tangent point and the ray through it, once the transmitter is below the horizon.
    tangent: Option<(Vector, Ray)>,
    /// Noise included.
    tec_tecu: f64,
    /// The bending that gradients add.
    gradient_urad: f64,
}

/// An ionosphere that follows the sun and has crests beside the equator, scattered at random.
fn draw_layers(random: &mut Random, latitude_deg: f64, local_hour: f64) -> Vec<Layer> {
    let day = 0.5 + 0.5 * ((local_hour - 14.0) * std::f64::consts::PI / 12.0).cos();
    let crest = (-((latitude_deg.abs() - 14.0) / 16.0).powi(2)).exp();
    let peak_m3 = (3e11 + 1e12 * day) * (0.8 + 0.8 * crest) * (0.15 * random.normal()).exp();
    let peak_km =
        270.0 + 70.0 * (-(latitude_deg / 25.0).powi(2)).exp() + 30.0 * (1.0 - day) + random.uniform(-25.0, 25.0);
    let mut between = |low, high| random.uniform(low, high);
    let layers = [
        [peak_m3, peak_km, between(35.0, 60.0), between(0.08, 0.2)],
        [peak_m3 * day * between(0.1, 0.25), between(190.0, 220.0), between(22.0, 35.0), between(0.03, 0.08)],
        [5e9 + 1e11 * day * between(0.5, 1.0), between(105.0, 115.0), between(10.0, 20.0), between(0.03, 0.08)],
        [peak_m3 * between(0.03, 0.12), between(450.0, 600.0), between(220.0, 280.0), between(0.45, 0.55)],
    ];
    layers.map(Layer::from_array).to_vec()
}

impl Scenario {
    fn anomaly(&self) -> Option<Anomaly> {
        (self.ionosphere == Ionosphere::Anomaly).then(|| Anomaly::new(self.seed))
    }

    fn truth(&self, index: usize, random: &mut Random) -> Truth {
        let (day, slot) = (index / self.per_day, index % self.per_day);
        let time_utc_s = (FIRST_DAY_UTC_S + DAY_S * (day as f64 + (slot as f64 + 0.5) / self.per_day as f64)).round();
        // COSMIC-2's orbit is inclined 24 degrees; the higher missions are polar.
        let reach: f64 = if self.orbit_height_km < 600.0 { 0.65 } else { 0.98 };
        let place_deg = (random.uniform(-reach, reach).asin().to_degrees(), random.uniform(-180.0, 180.0));
        let layers = match self.anomaly() {
            Some(anomaly) => anomaly.layers(local_axes(place_deg.0, place_deg.1)[2], time_utc_s),
            None => draw_layers(random, place_deg.0, time_utc_s % DAY_S / 3600.0 + place_deg.1 / 15.0),
        };
        let densest = |from_km: f64, step_km: f64, steps: u32| {
            let points =
                (0..=steps).map(|step| from_km + f64::from(step) * step_km).map(|km| (density_m3(&layers, km), km));
            points.fold((0.0, from_km), |best, point| if point.0 > best.0 { point } else { best })
        };
        let (nmf2_m3, hmf2_km) = densest(densest(200.0, 2.0, 150).1 - 2.0, 0.02, 200);
        let vtec_tecu = (0..500).map(|step| density_m3(&layers, 1.0 + 2.0 * f64::from(step))).sum::<f64>() * 2e3 / TECU;
        let stamp = time::format(time_utc_s, "%Y.%j.%H.%M");
        let (receiver, transmitter) = (slot % 6 + 1, slot / 6 % 32 + 1);
        let id = match self.format {
            Format::PodTc2 => format!("SIM{receiver}.{stamp}.0010.G{transmitter:02}.01"),
            _ => format!("SIM{receiver}.{stamp}.G{transmitter:02}"),
        };
        Truth { id, time_utc_s, place_deg, layers, nmf2_m3, hmf2_km, vtec_tecu }
    }

    /// A receiver on a slightly eccentric orbit, in the plane of a transmitter that sets or rises.
    fn arc(&self, truth: &Truth, random: &mut Random) -> Vec<Sample> {
        let [east, north, up] = local_axes(truth.place_deg.0, truth.place_deg.1);
        let azimuth_rad = random.uniform(0.0, std::f64::consts::TAU);
        let along = combine(azimuth_rad.sin(), east, azimuth_rad.cos(), north);
        let section = self.anomaly().map(|anomaly| anomaly.section(up, along, truth.time_utc_s));
        let whole_link = self.format != Format::IonPrf;
        let has_positions = matches!(self.format, Format::PodTc2 | Format::IonPhs);
        let radius_km = if has_positions { surface_radius_km(up) } else { crate::earth::MEAN_RADIUS_KM };
        let (impact_km, orbit_km) = (radius_km + truth.hmf2_km, radius_km + self.orbit_height_km);
        let far_km = (super::model::GNSS_RADIUS_KM.powi(2) - impact_km.powi(2)).sqrt();
        let transmitter_km = combine(impact_km, up, -far_km, along);
        let climb_km_s = if has_positions { random.uniform(-0.01, 0.01) } else { 0.0 };
        let rate_rad_s = random.uniform(0.6, 1.0) * (398_600.0 / orbit_km.powi(3)).sqrt();
        let direction = if random.uniform(0.0, 1.0) < 0.5 { 1.0 } else { -1.0 };

        let (mut samples, mut walk_tecu) = (Vec::<Sample>::new(), 0.0);
        let peak_angle_rad = (impact_km / orbit_km).acos();
        for second in -(peak_angle_rad / rate_rad_s) as i32 - 30.. {
            let (second, angle_rad) = (f64::from(second), peak_angle_rad + rate_rad_s * f64::from(second));
            let distance_km = orbit_km + climb_km_s * second;
            let receiver_km = combine(distance_km * angle_rad.cos(), up, distance_km * angle_rad.sin(), along);
            let line = combine(1.0, transmitter_km, -1.0, receiver_km);
            let ahead = -dot(receiver_km, line) / dot(line, line);
            let tangent_km = combine(1.0, receiver_km, ahead, line);
            let impact_height_km = norm(tangent_km) - radius_km;
            let ray = Ray { radius_km, impact_height_km, orbit_height_km: distance_km - radius_km, whole_link };
            if impact_height_km < 80.0 {
                break;
            }
            let step_km = samples
                .last()
                .and_then(|last| last.tangent)
                .map_or(0.0, |last| last.1.impact_height_km - impact_height_km);
            walk_tecu += self.noise_urad * random.normal() * step_km / (1e3 * PHASE_PER_TEC * TECU);
            // Above the horizon only the leg beyond the receiver is left: the whole link less both inner legs.
            let inner_m2 = if ahead > 0.0 { 0.0 } else { Ray { whole_link: false, ..ray }.tec_m2(&truth.layers) };
            let extra_m2 = |rise_km: f64| {
                let raised = Ray { impact_height_km: impact_height_km + rise_km, ..ray };
                section
                    .as_ref()
                    .filter(|_| ahead > 0.0)
                    .map_or(0.0, |section| section.extra_tec_m2(tangent_km, &raised))
            };
            samples.push(Sample {
                gradient_urad: if self.format == Format::Table {
                    1e3 * PHASE_PER_TEC * (extra_m2(0.5) - extra_m2(-0.5))
                } else {
                    0.0
                },
                time_utc_s: truth.time_utc_s + direction * second,
                receiver_km,
                transmitter_km,
                tangent: (ahead > 0.0).then_some((tangent_km, ray)),
                tec_tecu: (ray.tec_m2(&truth.layers) - inner_m2 + extra_m2(0.0)) / TECU + walk_tecu,
            });
        }
        samples.sort_by(|a, b| a.time_utc_s.total_cmp(&b.time_utc_s));
        samples
    }

    /// The truth of one occultation, and its file or its rows of a table.
    fn event(&self, index: usize) -> std::io::Result<(Truth, Vec<u8>)> {
        let mut random = Random::new(self.seed, index as u64);
        let mut truth = self.truth(index, &mut random);
        let samples = self.arc(&truth, &mut random);
        // The arc was laid out about a geocentric direction.
        let up = local_axes(truth.place_deg.0, truth.place_deg.1)[2];
        truth.place_deg = latitude_longitude_deg(up.map(|x| x * (surface_radius_km(up) + truth.hmf2_km)));
        let bytes = match self.format {
            Format::IonPrf => files::ion_prf(&truth, &samples, self.orbit_height_km).into_original_format()?,
            Format::PodTc2 => files::pod_tc2(&truth, &samples).into_original_format()?,
            Format::IonPhs => files::ion_phs(&truth, &samples).into_original_format()?,
            Format::Table => files::table_rows(&truth, &samples, self.noise_urad, &mut random),
        };
        Ok((truth, bytes))
    }

    /// Writes a file a day and `truth.csv`.
    pub fn write(&self, folder: &Path) -> Result<Vec<Truth>> {
        require!(
            (1..=100_000).contains(&self.per_day) && (1..=10_000).contains(&self.days),
            "--count must be 1 to 100000 and --days 1 to 10000"
        );
        require!((450.0..=1400.0).contains(&self.orbit_height_km), "--orbit-height must be 450 to 1400 km");
        require!((0.0..=1000.0).contains(&self.noise_urad), "--noise must be 0 to 1000 microradians");
        let product = match self.format {
            Format::IonPrf => "ionPrf",
            Format::PodTc2 => "podTc2",
            Format::IonPhs => "ionPhs",
            Format::Table => "occultations",
        };
        let mut truths = Vec::new();
        for day in 0..self.days {
            let date = time::format(FIRST_DAY_UTC_S + day as f64 * DAY_S, "%Y_%j");
            let ending = if self.format == Format::Table { "csv" } else { "tar.gz" };
            write_atomically(&folder.join(format!("{product}_sim_{date}.{ending}")), |sink| {
                let indices = (day * self.per_day..(day + 1) * self.per_day).into_par_iter();
                let events = indices.map(|index| self.event(index)).collect::<std::io::Result<Vec<_>>>()?;
                truths.extend(events.iter().map(|event| event.0.clone()));
                if self.format == Format::Table {
                    writeln!(sink, "{}", files::TABLE_HEADER)?;
                    return events.iter().try_for_each(|event| sink.write_all(&event.1));
                }
                write_tar_gz(
                    sink,
                    events.into_iter().map(|(truth, bytes)| (format!("{product}_{}_0001.0001_nc", truth.id), bytes)),
                )
            })?;
        }
        write_atomically(&folder.join("truth.csv"), |sink| write_truth(sink, &truths))?;
        Ok(truths)
    }
}

fn write_truth(sink: &mut dyn Write, truths: &[Truth]) -> std::io::Result<()> {
    let layer_names: String = (1..=4).map(|n| format!(",nm_{n},hm_{n},scale_height_{n},k_{n}")).collect();
    writeln!(sink, "id,time,latitude,longitude,nmf2,hmf2,vtec{layer_names}")?;
    for Truth { id, time_utc_s, place_deg: (latitude, longitude), layers, nmf2_m3, hmf2_km, vtec_tecu } in truths {
        let parameters: String =
            layers.iter().flat_map(|layer| layer.to_array()).map(|value| format!(",{value:.6e}")).collect();
        writeln!(
            sink,
            "{id},{},{latitude:.4},{longitude:.4},{nmf2_m3:.6e},{hmf2_km:.2},{vtec_tecu:.4}{parameters}",
            time::iso(*time_utc_s)
        )?;
    }
    Ok(())
}

/// The errors of results against the truth, in words.
pub(crate) fn score(truths: &[Truth], results: &[PathBuf]) -> Result<String> {
    let mut nmf2_errors_percent = Vec::new();
    let mut hmf2_errors_km = Vec::new();
    let mut covered = 0;
    for path in results {
        let result = Stored::open(path, &schema::SCHEMA)?;
        let nmf2_m3 = result.read(&schema::NMF2)?;
        let nmf2_sd_m3 = result.read(&schema::NMF2_SD)?;
        let hmf2_km = result.read(&schema::HMF2)?;
        for (row, id) in result.texts(&schema::ID)?.iter().enumerate() {
            let Some(truth) = truths.iter().find(|truth| truth.id == *id) else { continue };
            let error_m3 = (nmf2_m3[row] - truth.nmf2_m3).abs();
            nmf2_errors_percent.push(100.0 * error_m3 / truth.nmf2_m3);
            hmf2_errors_km.push((hmf2_km[row] - truth.hmf2_km).abs());
            covered += usize::from(error_m3 < 2.0 * nmf2_sd_m3[row]);
        }
    }
    let count = hmf2_errors_km.len();
    ensure!(count == truths.len(), "{count} of {} occultations have a result", truths.len());
    Ok(format!(
        "{count} profiles: median error {:.2} % in NmF2 and {:.2} km in hmF2; {:.0} % of NmF2 within two deviations",
        median(nmf2_errors_percent),
        median(hmf2_errors_km),
        100.0 * covered as f64 / count as f64,
    ))
}
