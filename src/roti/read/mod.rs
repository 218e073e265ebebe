//! Files to a station's links.

pub(super) mod monitor;
pub(super) mod rinex;
pub(super) mod signals;
pub(super) mod survey;
pub(super) mod table;

use super::data::Sample;
use crate::error::Error;

/// One satellite as a station saw it, in time order.
pub(super) struct Link {
    pub satellite: String,
    /// The two phases that give its TEC, as in `L1C/L2W`; empty if the input was TEC.
    pub signals: String,
    pub samples: Vec<Sample>,
}

#[derive(Default)]
pub(super) struct Station {
    /// Empty if the input does not say.
    pub name: String,
    pub place_deg: Option<(f64, f64)>,
    pub links: Vec<Link>,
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
        let link = |(satellite, samples)| Link {
            satellite,
            signals: String::new(),
            samples: super::thin::thinned(samples, interval_s, lead_s),
        };
        Self { links: by_satellite.into_iter().map(link).filter(|link| !link.samples.is_empty()).collect(), ..self }
    }

    fn note(&mut self, fault: Error) {
        if self.faults.len() <= crate::batch::NAMED_FAILURES {
            self.faults.push(fault);
        }
    }
}
