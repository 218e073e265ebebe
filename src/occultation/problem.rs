//! An occultation made ready to fit: screened, and averaged into the bins of the shared operator.

use super::model::{PHASE_PER_TEC, TECU};
use super::observation::{Observable, Occultation, of_sample};
use super::operator::{ABOVE, HIGHEST_ORBIT_KM, LOWEST_KM, RADII, RATIO, ROWS, URAD_PER_DENSITY_UNIT};
use super::settings::{Aid, Settings};
use super::track::Track;
use crate::error::{Result, ensure};
use crate::solve::interpolate::{bracket, cubic_weights, median};

/// Fewer bins than this, about 30 km, are not fitted.
const FEWEST_BINS: usize = 10;

const TRUNCATION_KM: f64 = 40.0;

/// Row arrays are padded to a multiple of this, the tallest tile of the CPU kernel.
pub(super) const ROW_PADDING: usize = 32;

#[derive(Clone, Debug, Default)]
pub(super) struct Problem {
    pub id: String,
    pub whole_link: bool,
    pub orbit_height_km: f64,
    pub orbit_radius_km: f64,
    /// The rows that are fitted; empty if there are too few.
    pub rows: std::ops::Range<usize>,
    /// The rows with observations. They begin with the fitted ones and go on below the window.
    pub observed_rows: std::ops::Range<usize>,
    /// By row from 0: mean bending.
    pub bending_urad: Vec<f32>,
    /// By row from 0: the inverse variance of that mean; zero where it is not fitted.
    pub weight: Vec<f32>,
    /// By row from 0: the bending that a unit density at the orbit adds because the orbit is not a circle.
    pub eccentric_urad: Vec<f32>,
    /// The number of independent observations among the fitted bins: m.
    pub observations: f64,
    pub samples: usize,
    pub spikes: usize,
    pub track: Track,
    /// What has corrected `bending_urad` for gradients.
    pub aid: Aid,
    /// From 0 without an aid to 1 for one that is amply sampled and borne out by the data.
    pub aid_skill: f64,
    /// By row from 0: the bending that the aid took out; empty without one.
    pub gradient_urad: Vec<f32>,
}

/// Mean bending between neighbouring samples, by height.
struct Slopes {
    /// One more than the others.
    height_km: Vec<f64>,
    bending_urad: Vec<f64>,
    /// The inverse variance; zero for a spike or a gap.
    weight: Vec<f64>,
}

impl Problem {
    pub fn new(occultation: &Occultation, settings: &Settings) -> Result<Self> {
        check(occultation)?;
        let Occultation { impact_height_km: heights, orbit_height_km: orbits, .. } = occultation;
        let mut order: Vec<usize> = (0..heights.len()).collect();
        order.retain(|&i| heights[i].is_finite());
        order.sort_by(|&a, &b| heights[a].total_cmp(&heights[b]));
        let mut problem = Self {
            id: occultation.id.clone(),
            whole_link: occultation.observable != Observable::CalibratedTec,
            track: Track::new(occultation, &order),
            ..Self::default()
        };
        order.retain(|&i| {
            let under_orbit = heights[i] <= of_sample(orbits, i) - settings.orbit_margin_km;
            occultation.values[i].is_finite()
                && under_orbit
                && (LOWEST_KM..=settings.max_height_km).contains(&heights[i])
        });
        // Samples closer than this would give slopes of nothing but rounding.
        order.dedup_by(|next, kept| heights[*next] - heights[*kept] < 0.01);
        problem.orbit_height_km = of_sample(orbits, order.last().copied().unwrap_or(0));
        problem.orbit_radius_km = occultation.radius_km + problem.orbit_height_km;
        problem.samples = order.iter().filter(|&&i| heights[i] >= settings.min_height_km).count();
        if order.len() >= 5 {
            let mut slopes = Slopes::new(occultation, &order, settings);
            problem.spikes = slopes.screen(settings);
            problem.bin(&slopes, settings);
            problem.allow_for_eccentricity(occultation, &order, &slopes.height_km);
        }
        Ok(problem)
    }

    pub fn edge_height_km(&self, edge: usize) -> f64 {
        self.orbit_height_km + self.orbit_radius_km * (RADII[ABOVE + edge] - 1.0)
    }

    /// The fractional edge at a height.
    pub fn edge_at(&self, height_km: f64) -> f64 {
        ((height_km - self.orbit_height_km) / self.orbit_radius_km).ln_1p() / RATIO.ln()
    }

    /// The same for many heights, to a thousandth of a row under the orbit.
    pub fn edges_at(&self, heights_km: &[f64]) -> Vec<f32> {
        let (per_row, [orbit_km, radius_km]) =
            ((2.0 / RATIO.ln()) as f32, [self.orbit_height_km, self.orbit_radius_km].map(|km| km as f32));
        let edge = |&height_km: &f64| {
            let s = (height_km as f32 - orbit_km) / (height_km as f32 - orbit_km + 2.0 * radius_km);
            per_row * s * (1.0 + s * s * (1.0 / 3.0 + 0.2 * s * s))
        };
        heights_km.iter().map(edge).collect()
    }

    /// The lowest and highest impact heights that are fitted.
    pub fn window_km(&self) -> (f64, f64) {
        (self.edge_height_km(self.rows.end), self.edge_height_km(self.rows.start))
    }

    /// Whether the arc ends well under the orbit. The density in between can then be traded against that of all heights
    /// below.
    pub fn is_truncated(&self) -> bool {
        self.orbit_height_km - self.window_km().1 > TRUNCATION_KM
    }

    fn bin(&mut self, slopes: &Slopes, settings: &Settings) {
        let heights = &slopes.height_km;
        let last = heights.len() - 1;
        let row_at = |height_km: f64| (self.edge_at(height_km) as usize).min(ROWS);
        let fitted_end = row_at(settings.min_height_km.max(heights[0]));
        self.observed_rows = row_at(heights[last]) + 1..row_at(heights[0]);
        let padded = self.observed_rows.end.next_multiple_of(ROW_PADDING);
        (self.bending_urad, self.weight) = (vec![0.0; padded], vec![0.0; padded]);

        // The integral of bending is TEC again, without its slips. It is interpolated to the edges and differenced.
        let mut integral = vec![0.0; heights.len()];
        for k in 0..last {
            integral[k + 1] = integral[k] + slopes.bending_urad[k] * (heights[k + 1] - heights[k]);
        }
        let mut interval = last - 1;
        let mut upper: Option<(f64, f64, usize)> = None;
        let mut bins = 0;
        for edge in self.observed_rows.start..=self.observed_rows.end {
            let height_km = self.edge_height_km(edge);
            while interval > 0 && heights[interval] > height_km {
                interval -= 1;
            }
            let value = interpolate(heights, &integral, interval, height_km);
            if let Some((upper_km, upper_value, upper_interval)) = upper {
                self.bending_urad[edge - 1] = ((upper_value - value) / (upper_km - height_km)) as f32;
                let (mut weight, mut samples, mut sound_km) = (0.0, 0.0, 0.0);
                for k in (interval..=upper_interval).filter(|&k| slopes.weight[k] > 0.0) {
                    let overlap_km = heights[k + 1].min(upper_km) - heights[k].max(height_km);
                    let share = overlap_km / (heights[k + 1] - heights[k]);
                    (weight, samples, sound_km) =
                        (weight + share * slopes.weight[k], samples + share, sound_km + overlap_km);
                }
                if edge <= fitted_end
                    && sound_km > 0.5 * (upper_km - height_km)
                    && self.bending_urad[edge - 1].abs() < 1e6
                {
                    self.weight[edge - 1] = weight as f32;
                    self.observations += f64::min(samples, 1.0);
                    bins += 1;
                }
            }
            upper = Some((height_km, value, interval));
        }
        if bins >= FEWEST_BINS {
            self.rows = self.observed_rows.start..fitted_end;
        }
    }

    /// The operator has the receiver at one radius, that of the top sample. Where it is higher, the ray is longer by a
    /// stretch whose density is close to that at the orbit.
    fn allow_for_eccentricity(&mut self, occultation: &Occultation, order: &[usize], heights_km: &[f64]) {
        self.eccentric_urad = vec![0.0; self.weight.len()];
        if occultation.orbit_height_km.len() == 1 || self.rows.is_empty() {
            return;
        }
        let extra_km = |edge: usize| {
            let height_km = self.edge_height_km(edge);
            let (low, high, share) = bracket(heights_km, height_km);
            let orbit = |k: usize| occultation.orbit_height_km[order[k]];
            let leg =
                |orbit_km: f64| ((orbit_km - height_km) * (2.0 * occultation.radius_km + orbit_km + height_km)).sqrt();
            leg(orbit(low) + share * (orbit(high) - orbit(low))) - leg(self.orbit_height_km)
        };
        let edges: Vec<(f64, f64)> =
            (self.rows.start..=self.rows.end).map(|edge| (self.edge_height_km(edge), extra_km(edge))).collect();
        let legs = if self.whole_link { 1.0 } else { 2.0 };
        for (value, pair) in self.eccentric_urad[self.rows.start..].iter_mut().zip(edges.windows(2)) {
            *value = (legs * URAD_PER_DENSITY_UNIT * (pair[0].1 - pair[1].1) / (pair[0].0 - pair[1].0)) as f32;
        }
    }
}

fn check(occultation: &Occultation) -> Result<()> {
    let Occultation { impact_height_km, values, orbit_height_km, sd, radius_km, .. } = occultation;
    let samples = impact_height_km.len();
    ensure!(values.len() == samples, "{} values for {samples} impact heights", values.len());
    for (name, vector) in [
        ("orbit heights", orbit_height_km),
        ("deviations", sd),
        ("times", &occultation.time_utc_s),
        ("latitudes", &occultation.latitude_deg),
        ("longitudes", &occultation.longitude_deg),
        ("azimuths", &occultation.azimuth_deg),
    ] {
        ensure!(vector.len() <= 1 || vector.len() == samples, "{} {name} for {samples} impact heights", vector.len());
    }
    ensure!((6200.0..=6500.0).contains(radius_km), "a radius of curvature of {radius_km} km is not the Earth's");
    ensure!(orbit_height_km.iter().any(|height| !height.is_nan()), "the orbit height is missing");
    for height_km in orbit_height_km.iter().filter(|height| !height.is_nan()) {
        ensure!(
            (200.0..=HIGHEST_ORBIT_KM).contains(height_km),
            "an orbit height of {height_km} km is outside 200 to {HIGHEST_ORBIT_KM} km"
        );
    }
    let highest_km = impact_height_km.iter().copied().fold(f64::NAN, f64::max);
    ensure!(
        highest_km.is_nan() || highest_km < 2.0 * HIGHEST_ORBIT_KM,
        "an impact height of {highest_km} is not in km above the surface"
    );
    ensure!(sd.iter().all(|sd| sd.is_nan() || *sd > 0.0), "a standard deviation is not positive");
    ensure!(
        occultation.latitude_deg.iter().all(|latitude| latitude.is_nan() || latitude.abs() <= 90.0),
        "a latitude is beyond 90 degrees"
    );
    Ok(())
}

/// Cubic within `interval`, or linear where the spacing is so uneven that a cubic would magnify noise.
fn interpolate(nodes: &[f64], values: &[f64], interval: usize, x: f64) -> f64 {
    let first = interval.saturating_sub(1).min(nodes.len() - 4);
    let weights = cubic_weights(std::array::from_fn(|k| nodes[first + k]), x);
    if weights.iter().map(|weight| weight.abs()).sum::<f64>() < 2.0 {
        return weights.iter().zip(&values[first..]).map(|(weight, value)| weight * value).sum();
    }
    values[interval]
        + (values[interval + 1] - values[interval]) * (x - nodes[interval]) / (nodes[interval + 1] - nodes[interval])
}

impl Slopes {
    fn new(occultation: &Occultation, order: &[usize], settings: &Settings) -> Self {
        const BIN_KM: f64 = 3.0;
        let height_km: Vec<f64> = order.iter().map(|&i| occultation.impact_height_km[i]).collect();
        let slope = |(pair, heights): (&[usize], &[f64])| {
            let (low, high) = (occultation.values[pair[0]], occultation.values[pair[1]]);
            let sd = 0.5 * (of_sample(&occultation.sd, pair[0]) + of_sample(&occultation.sd, pair[1]));
            let step_km = heights[1] - heights[0];
            // White noise on TEC or phase cancels between the slopes within a bin; this is what each then amounts to.
            let differenced = |urad_km: f64| {
                let sd_urad =
                    if sd.is_nan() { sd } else { urad_km * sd * (2.0 / (step_km * step_km.max(BIN_KM))).sqrt() };
                (urad_km * (high - low) / step_km, sd_urad)
            };
            let (bending_urad, sd_urad) = match occultation.observable {
                Observable::BendingDifference => (0.5e6 * (low + high), 1e6 * sd),
                Observable::PhaseDifference => differenced(1e3),
                Observable::Tec | Observable::CalibratedTec => differenced(1e3 * PHASE_PER_TEC * TECU),
            };
            let sd_urad =
                if sd_urad.is_nan() { settings.error_at_urad(0.5 * (heights[0] + heights[1])) } else { sd_urad };
            (bending_urad, (sd_urad * sd_urad).max(1e-6).recip())
        };
        let (bending_urad, weight) = order.windows(2).zip(height_km.windows(2)).map(slope).unzip();
        Self { height_km, bending_urad, weight }
    }

    /// Takes the weight from gaps and spikes, and gives a spike its neighbours' median. Counts the spikes in the window.
    fn screen(&mut self, settings: &Settings) -> usize {
        let steps_km = || self.height_km.windows(2).map(|pair| pair[1] - pair[0]);
        let gap_km =
            if steps_km().any(|step_km| step_km > 15.0) { f64::max(15.0, 3.0 * median(steps_km())) } else { 15.0 };
        let measured = self.bending_urad.clone();
        let mut spikes = 0;
        for (k, step_km) in steps_km().enumerate() {
            let first = k.saturating_sub(3).min(measured.len().saturating_sub(7));
            let near = &measured[first..measured.len().min(first + 7)];
            let far_from = |other: f64| (measured[k] - other).abs() > settings.spike_urad;
            if near.iter().fold(false, |any, &other| any | far_from(other)) {
                let typical = median(near.iter().copied());
                if far_from(typical) {
                    (self.bending_urad[k], self.weight[k]) = (typical, 0.0);
                    spikes += usize::from(self.height_km[k] >= settings.min_height_km);
                }
            }
            if step_km > gap_km {
                self.weight[k] = 0.0;
            }
        }
        spikes
    }
}
