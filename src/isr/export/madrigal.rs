//! Madrigal's HDF5 for GUISDAP's parameters, kind of data 6400: one table with a row for each time and gate.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use super::profile::{Gate, Profile, Source, calendar};
use super::{Day, Layout};
use crate::batch::write_atomically;
use crate::error::Result;
use crate::export::Content;
use crate::formats::hdf5::{Cells, Hdf5, write_tables};
use crate::isr::read::site::Antenna;
use Kind::{ByGate, ByProfile, Count, Error, Independent};

const KIND_OF_DATA: i64 = 6400;
const TABLE: &str = "Data/Table Layout";

/// Madrigal's categories.
const PROLOG: &str = "Madrigal Hdf5 Prolog Parameters";
const PLACE: &str = "Geographic Coordinate";
const QUALITY: &str = "Data Quality Parameter";
const BASIC: &str = "I. S. Radar Basic Parameter";

/// What a row of the table is made from.
struct Row<'a> {
    source: &'a Source,
    record: usize,
    profile: &'a Profile,
    /// Year, month, day, hour, minute and second of the profile's middle.
    calendar: [f64; 6],
    gate: &'a Gate,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A whole number that holds for a whole profile.
    Count,
    ByProfile,
    /// What tells a profile's gates apart.
    Independent,
    ByGate,
    /// The deviation of a value by gate.
    Error,
}

struct Column {
    name: &'static str,
    units: &'static str,
    category: &'static str,
    meaning: &'static str,
    kind: Kind,
    value: fn(&Row) -> f64,
}

const fn column(
    name: &'static str,
    units: &'static str,
    category: &'static str,
    meaning: &'static str,
    kind: Kind,
    value: fn(&Row) -> f64,
) -> Column {
    Column { name, units, category, meaning, kind, value }
}

const COLUMNS: [Column; 37] = [
    column("year", "y", PROLOG, "Year, UT", Count, |r| r.calendar[0]),
    column("month", "m", PROLOG, "Month, UT", Count, |r| r.calendar[1]),
    column("day", "d", PROLOG, "Day, UT", Count, |r| r.calendar[2]),
    column("hour", "h", PROLOG, "Hour, UT", Count, |r| r.calendar[3]),
    column("min", "m", PROLOG, "Minute, UT", Count, |r| r.calendar[4]),
    column("sec", "s", PROLOG, "Second, UT", Count, |r| r.calendar[5]),
    column("recno", "N/A", PROLOG, "Number of the record", Count, |r| r.record as f64),
    column("kindat", "N/A", PROLOG, "Code of the kind of data", Count, |_| KIND_OF_DATA as f64),
    column("kinst", "N/A", PROLOG, "Code of the instrument", Count, |r| instrument(r.source).code.into()),
    column("ut1_unix", "s", PROLOG, "Start, in seconds since 1970", ByProfile, |r| r.profile.start_utc_s()),
    column("ut2_unix", "s", PROLOG, "End, in seconds since 1970", ByProfile, |r| r.profile.end_utc_s),
    column("hsa", "rad", PLACE, "Half of the scattering angle", ByProfile, |r| r.profile.half_angle_rad),
    column("tfreq", "Hz", QUALITY, "Frequency of the transmitter", ByProfile, |r| r.source.frequency_hz),
    column("azm", "deg", PLACE, "Azimuth, east of north", ByProfile, |r| r.profile.azimuth_deg),
    column("elm", "deg", PLACE, "Elevation", ByProfile, |r| r.profile.elevation_deg),
    column("power", "kW", QUALITY, "Peak power of the transmitter", ByProfile, |r| 1e-3 * r.profile.power_w),
    column("systmp", "K", QUALITY, "Temperature of the system", ByProfile, |r| r.profile.system_k),
    column("range", "km", PLACE, "Range", Independent, |r| r.gate.range_km),
    column("gdalt", "km", PLACE, "Altitude", ByGate, |r| r.gate.altitude_km),
    column("ne", "m-3", BASIC, "Electron density", ByGate, |r| r.gate.ne.value),
    column("ti", "K", BASIC, "Ion temperature", ByGate, |r| r.gate.ti.value),
    column("tr", "N/A", BASIC, "Te over Ti", ByGate, |r| r.gate.te_over_ti.value),
    column("co", "s-1", BASIC, "Collision frequency of ions with neutrals", ByGate, |r| r.gate.collision_hz),
    column("vo", "ms-1", BASIC, "Ion velocity away from the radar", ByGate, |r| r.gate.velocity.value),
    column("pm", "N/A", BASIC, "Share of molecular ions", ByGate, |r| {
        (1.0 - r.gate.o_fraction.value - r.gate.h_fraction).max(0.0)
    }),
    column("po+", "N/A", BASIC, "Share of O+", ByGate, |r| r.gate.o_fraction.value),
    column("dne", "m-3", BASIC, "Deviation of NE", Error, |r| r.gate.ne.sd),
    column("dti", "K", BASIC, "Deviation of TI", Error, |r| r.gate.ti.sd),
    column("dtr", "N/A", BASIC, "Deviation of TR", Error, |r| r.gate.te_over_ti.sd),
    column("dco", "s-1", BASIC, "Deviation of CO", Error, |_| 0.0),
    column("dvo", "ms-1", BASIC, "Deviation of VO", Error, |r| r.gate.velocity.sd),
    column("dpm", "N/A", BASIC, "Deviation of PM", Error, |r| r.gate.o_fraction.sd),
    column("dpo+", "N/A", BASIC, "Deviation of PO+", Error, |r| r.gate.o_fraction.sd),
    column("dwn", "K", BASIC, "Deviation of the wideband noise", Error, |_| 0.0),
    column("ddc", "K", BASIC, "Deviation of the DC spike", Error, |_| 0.0),
    column("gfit", "N/A", QUALITY, "Status of the fit; 0 is good", ByGate, |r| r.gate.status),
    column("chisq", "N/A", QUALITY, "Reduced chi squared", ByGate, |r| r.gate.chi2),
];

/// A radar as Madrigal knows it.
struct Instrument {
    name: &'static str,
    code: u16,
}

fn instrument(source: &Source) -> Instrument {
    let (name, code) = match source.eiscat {
        Some(Antenna::Uhf) => ("EISCAT Tromsø UHF IS radar", 72),
        Some(Antenna::Vhf) => ("EISCAT Tromsø VHF IS radar", 74),
        Some(Antenna::Esr32 | Antenna::Esr42) => ("EISCAT Svalbard IS Radar Longyearbyen", 95),
        None => ("Incoherent scatter radar", 0),
    };
    Instrument { name, code }
}

fn texts<T: ToString>(cells: impl IntoIterator<Item = T>) -> Cells {
    Cells::Texts(cells.into_iter().map(|cell| cell.to_string()).collect())
}

/// Those that the profiles were fitted with.
fn methods(profiles: &[Profile]) -> String {
    Vec::from_iter(BTreeSet::from_iter(profiles.iter().map(|profile| profile.source.method.as_str()))).join(" and ")
}

fn experiment(path: &Path, profiles: &[Profile]) -> [(&'static str, String); 14] {
    let source = &profiles[0].source;
    let time = |utc_s: f64| {
        let [year, month, day, hour, minute, second] = calendar(utc_s.floor());
        format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02} UT")
    };
    [
        ("instrument", instrument(source).name.into()),
        ("instrument code(s)", instrument(source).code.to_string()),
        ("kind of data file", format!("Heaviside {}", methods(profiles))),
        ("kindat code(s)", KIND_OF_DATA.to_string()),
        ("start time", time(profiles[0].start_utc_s())),
        ("end time", time(profiles[profiles.len() - 1].end_utc_s)),
        ("Cedar file name", path.file_name().unwrap_or_default().to_string_lossy().into()),
        ("status description", "Unknown".into()),
        ("instrument latitude", source.receiver[0].to_string()),
        ("instrument longitude", source.receiver[1].to_string()),
        ("instrument altitude", source.receiver[2].to_string()),
        ("instrument category", "Incoherent Scatter Radars".into()),
        ("instrument PI", String::new()),
        ("instrument PI email", String::new()),
    ]
}

fn write(path: &Path, profiles: &[Profile]) -> Result<()> {
    let mut rows = Vec::new();
    for (record, profile) in profiles.iter().enumerate() {
        let calendar = calendar(profile.middle_utc_s());
        let source = &*profile.source;
        rows.extend(profile.gates.iter().map(|gate| Row { source, record, profile, calendar, gate }));
    }
    let mut data = Vec::new();
    let mut layout = Vec::new();
    for column in &COLUMNS {
        let values = rows.iter().map(column.value);
        let cells = match column.kind {
            Count => Cells::Integers(values.map(|value| value as i64).collect()),
            _ => Cells::Floats(values.collect()),
        };
        let rank = match column.kind {
            Count | ByProfile => 1,
            ByGate | Error => 2,
            Independent => 3,
        };
        data.push((column.name, cells));
        layout.push((column.name, Cells::Integers(vec![rank])));
    }
    let parameters = vec![
        ("mnemonic", texts(COLUMNS.map(|column| column.name.to_uppercase()))),
        ("description", texts(COLUMNS.map(|column| column.meaning))),
        ("isError", Cells::Integers(COLUMNS.map(|column| i64::from(column.kind == Error)).into())),
        ("units", texts(COLUMNS.map(|column| column.units))),
        ("category", texts(COLUMNS.map(|column| column.category))),
    ];
    let note = format!(
        "Fitted by Heaviside {} with the method {}, and not by GUISDAP.",
        env!("CARGO_PKG_VERSION"),
        methods(profiles)
    );
    let (names, values): (Vec<_>, Vec<_>) = experiment(path, profiles).into_iter().unzip();
    let independent = vec![("mnemonic", texts(["range"])), ("description", texts(["Range"]))];
    let tables = vec![
        (TABLE, data),
        ("Metadata/Data Parameters", parameters),
        ("Metadata/Experiment Notes", vec![("File Notes", texts([note]))]),
        ("Metadata/Experiment Parameters", vec![("name", texts(names)), ("value", texts(values))]),
        ("Metadata/Independent Spatial Parameters", independent),
        ("Metadata/_record_layout", layout),
    ];
    write_atomically(path, |sink| write_tables(sink, tables))
}

pub(in crate::isr) struct Madrigal(Day);

impl Layout for Madrigal {
    const PREFIX: &str = "MAD6400_";

    fn of(day: Day) -> Self {
        Self(day)
    }
}

impl Content for Madrigal {
    fn name(&self, number: usize) -> String {
        format!("{}{}.hdf5", Self::PREFIX, self.0.name(number))
    }

    fn results(&self) -> &[PathBuf] {
        &self.0.results
    }

    fn covers(&self, path: &Path) -> bool {
        let own: HashSet<u64> = self.0.profiles.iter().map(|profile| profile.end_utc_s.to_bits()).collect();
        let frequency_hz = self.0.profiles[0].source.frequency_hz;
        let Ok(Some([ends_utc_s, frequencies_hz])) =
            Hdf5::open(path).and_then(|old| old.columns(TABLE, ["ut2_unix", "tfreq"]))
        else {
            return false;
        };
        let profiles = self.0.profiles.iter();
        profiles.map(|profile| profile.gates.len()).sum::<usize>() >= ends_utc_s.len()
            && ends_utc_s.iter().all(|utc_s| own.contains(&utc_s.to_bits()))
            && frequencies_hz.first() == Some(&frequency_hz)
    }

    fn write(&self, path: &Path) -> Result<()> {
        write(path, &self.0.profiles)
    }
}
