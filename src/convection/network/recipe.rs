//! The network model's constants, found by maximum likelihood on the northern maps of 2015-03-01. Fields are in mV/m.

/// A variance, and the minutes in which its correlation falls by e.
pub(super) type Term = [f64; 2];

/// A factor that falls from 1 to `floor` at `edge_deg` from a point toward midnight.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    shift_deg: f64,
    edge_deg: f64,
    width_deg: f64,
    floor: f64,
}

impl Envelope {
    pub fn at(&self, [x, y]: [f64; 2]) -> f64 {
        self.floor
            + (1.0 - self.floor) / (1.0 + (((x - self.shift_deg).hypot(y) - self.edge_deg) / self.width_deg).exp())
    }
}

pub(super) struct Recipe {
    /// The prior mean, as a share of the family's.
    pub mean: f64,
    /// By group: the family's mean, its members' departures, the coarse lattice and the fine one.
    pub terms: [[Term; 2]; 4],
    pub lattice_envelope: Envelope,
    pub radar: Term,
    pub radar_reach_deg: f64,
    pub radar_envelope: Envelope,
}

const NONE: Term = [0.0, 1.0];
const FLAT: Envelope = Envelope { shift_deg: 0.0, edge_deg: 0.0, width_deg: 1.0, floor: 1.0 };

pub(super) const WITH_TABLES: Recipe = Recipe {
    mean: 0.85,
    terms: [[[0.27, 70.0], NONE], [[5.8, 200.0], NONE], [[35.0, 45.0], [90.0, 350.0]], [[8.0, 12.0], NONE]],
    lattice_envelope: Envelope { shift_deg: 2.0, edge_deg: 46.0, width_deg: 2.0, floor: 0.23 },
    radar: [365.0, 40.0],
    radar_reach_deg: 6.6,
    radar_envelope: Envelope { shift_deg: 2.0, edge_deg: 24.0, width_deg: 2.0, floor: 0.58 },
};

pub(super) const WITH_RECORD: Recipe = Recipe {
    mean: 0.57,
    terms: [[[0.73, 32.0], NONE], [[11.5, 280.0], NONE], [[123.0, 32.0], [490.0, 545.0]], [[94.0, 5.1], NONE]],
    lattice_envelope: Envelope { shift_deg: 3.4, edge_deg: 28.0, width_deg: 1.9, floor: 0.023 },
    radar: [380.0, 38.0],
    radar_reach_deg: 5.7,
    radar_envelope: FLAT,
};

/// Its envelope is wider than that day's best, which would erase what is seen in an expanded oval.
pub(super) const BUILT_IN: Recipe = Recipe {
    mean: 0.66,
    terms: [[[0.3, 69.0], NONE], [[7.9, 455.0], NONE], [[503.0, 63.0], [713.0, 713.0]], [[30.0, 8.4], NONE]],
    lattice_envelope: Envelope { shift_deg: 1.8, edge_deg: 27.0, width_deg: 2.0, floor: 0.116 },
    radar: [441.0, 48.0],
    radar_reach_deg: 7.0,
    radar_envelope: FLAT,
};
