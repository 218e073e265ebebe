//! Files to a station's links.

pub(super) mod monitor;
mod pairs;
pub(super) mod rinex;
pub(super) mod signals;
pub(super) mod stations;
pub(super) mod survey;
pub(super) mod table;

use std::collections::HashMap;

use super::data::Sample;
use crate::error::Error;
use crate::result::Span;
use crate::solve::interpolate::median;

/// An orbit is wrong if a range is this far from it and drifts from it too. A satellite's clock only shifts the range.
const RANGE_MISFIT_KM: f64 = 500.0;
const RATE_MISFIT_KM_S: f64 = 0.03;

/// One satellite as a station saw it, in time order.
#[derive(Clone)]
pub(super) struct Link {
    pub satellite: String,
    /// The two phases that give its TEC, as in `L1C/L2W`; empty if the input was TEC.
    pub signals: String,
    pub samples: Vec<Sample>,
    /// Those that have only scintillation indices.
    pub without_tec: Vec<Sample>,
}

#[derive(Clone, Default)]
pub(super) struct Station {
    /// Empty if the input does not say.
    pub name: String,
    pub place_deg: Option<(f64, f64)>,
    pub links: Vec<Link>,
    /// That of the input's epochs, used or not.
    pub span: Option<Span>,
    /// Parts of the input that could not be read.
    pub faults: Vec<Error>,
    pub warnings: Vec<String>,
}

impl Station {
    /// From samples by satellite, in any order, whose clock is `lead_s` ahead of UTC.
    fn with_links(
        self,
        by_satellite: impl IntoIterator<Item = (String, Vec<Sample>)>,
        interval_s: f64,
        lead_s: f64,
    ) -> Self {
        let link = |(satellite, samples): (_, Vec<Sample>)| Link {
            without_tec: samples
                .iter()
                .filter(|sample| sample.tec_tecu.is_nan() && !sample.s4[0].is_nan())
                .copied()
                .collect(),
            satellite,
            signals: String::new(),
            samples: super::thin::thinned(samples, interval_s, lead_s),
        };
        Self {
            links: by_satellite
                .into_iter()
                .map(link)
                .filter(|link| link.samples.len() + link.without_tec.len() > 0)
                .collect(),
            ..self
        }
    }

    /// Takes its directions from a satellite whose ranges its orbit does not explain, nor the receiver's clock.
    fn check_orbits(&mut self) {
        let excess_km = |sample: &Sample| f64::from(sample.range_km - sample.orbit_range_km);
        let drift_km_s =
            |pair: &[Sample]| (excess_km(&pair[1]) - excess_km(&pair[0])) / (pair[1].time_utc_s - pair[0].time_utc_s);
        let is_off = |pair: &[Sample], clock_km_s: f64| {
            excess_km(&pair[1]).abs() > RANGE_MISFIT_KM && (drift_km_s(pair) - clock_km_s).abs() > RATE_MISFIT_KM_S
        };
        let all =
            || self.links.iter().flat_map(|link| link.samples.windows(2)).filter(|pair| !drift_km_s(pair).is_nan());
        if !all().any(|pair| is_off(pair, 0.0)) {
            return;
        }
        let mut by_time = HashMap::<u64, Vec<f64>>::new();
        all().for_each(|pair| by_time.entry(pair[1].time_utc_s.to_bits()).or_default().push(drift_km_s(pair)));
        let is_wrong = |pair: &[Sample]| {
            let together = by_time.get(&pair[1].time_utc_s.to_bits()).filter(|all| all.len() >= 3);
            is_off(pair, 0.0) && is_off(pair, together.map_or(0.0, |all| median(all.iter().copied())))
        };
        let mut names = Vec::new();
        for link in &mut self.links {
            // A wrong orbit has the right distance now and then.
            if 5 * link.samples.windows(2).filter(|pair| is_wrong(pair)).count() > link.samples.len() {
                names.push(link.satellite.clone());
                for sample in &mut link.samples {
                    (sample.elevation_deg, sample.azimuth_deg, sample.pierce_deg) = (f32::NAN, f32::NAN, [f32::NAN; 2]);
                }
            }
        }
        if !names.is_empty() {
            self.warnings.push(format!(
                "these orbits disagree with the measured ranges, and were not used: {}",
                names.join(" ")
            ));
        }
    }

    fn note(&mut self, fault: Error) {
        if self.faults.len() <= crate::batch::NAMED_FAILURES {
            self.faults.push(fault);
        }
    }
}
