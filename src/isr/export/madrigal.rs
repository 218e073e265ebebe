//! Madrigal's HDF5 for GUISDAP's parameters, kind of data 6400: one table with a row for each time and gate.

use std::path::{Path, PathBuf};

use super::profile::{Gate, Profile, Source, calendar};
use crate::batch::write_atomically;
use crate::error::Result;
use crate::formats::hdf5::{Cells, write_tables};
use crate::isr::read::site::Antenna;

const KIND_OF_DATA: i64 = 6400;

/// Madrigal's categories.
const PROLOG: &str = "Madrigal Hdf5 Prolog Parameters";
const PLACE: &str = "Geographic Coordinate";
const QUALITY: &str = "Data Quality Parameter";
const BASIC: &str = "I. S. Radar Basic Parameter";

/// The leading columns that are whole numbers, and those that hold for a whole profile.
const INTEGERS: usize = 9;
const BY_PROFILE: usize = 17;

/// Name, units, category and meaning, in the order of `row`.
const COLUMNS: [(&str, &str, &str, &str); 37] = [
    ("year", "y", PROLOG, "Year, UT"),
    ("month", "m", PROLOG, "Month, UT"),
    ("day", "d", PROLOG, "Day, UT"),
    ("hour", "h", PROLOG, "Hour, UT"),
    ("min", "m", PROLOG, "Minute, UT"),
    ("sec", "s", PROLOG, "Second, UT"),
    ("recno", "N/A", PROLOG, "Number of the record"),
    ("kindat", "N/A", PROLOG, "Code of the kind of data"),
    ("kinst", "N/A", PROLOG, "Code of the instrument"),
    ("ut1_unix", "s", PROLOG, "Start, in seconds since 1970"),
    ("ut2_unix", "s", PROLOG, "End, in seconds since 1970"),
    ("hsa", "rad", PLACE, "Half of the scattering angle"),
    ("tfreq", "Hz", QUALITY, "Frequency of the transmitter"),
    ("azm", "deg", PLACE, "Azimuth, east of north"),
    ("elm", "deg", PLACE, "Elevation"),
    ("power", "kW", QUALITY, "Peak power of the transmitter"),
    ("systmp", "K", QUALITY, "Temperature of the system"),
    ("range", "km", PLACE, "Range"),
    ("gdalt", "km", PLACE, "Altitude"),
    ("ne", "m-3", BASIC, "Electron density"),
    ("ti", "K", BASIC, "Ion temperature"),
    ("tr", "N/A", BASIC, "Te over Ti"),
    ("co", "s-1", BASIC, "Collision frequency of ions with neutrals"),
    ("vo", "ms-1", BASIC, "Ion velocity away from the radar"),
    ("pm", "N/A", BASIC, "Share of molecular ions"),
    ("po+", "N/A", BASIC, "Share of O+"),
    ("dne", "m-3", BASIC, "Deviation of NE"),
    ("dti", "K", BASIC, "Deviation of TI"),
    ("dtr", "N/A", BASIC, "Deviation of TR"),
    ("dco", "s-1", BASIC, "Deviation of CO"),
    ("dvo", "ms-1", BASIC, "Deviation of VO"),
    ("dpm", "N/A", BASIC, "Deviation of PM"),
    ("dpo+", "N/A", BASIC, "Deviation of PO+"),
    ("dwn", "K", BASIC, "Deviation of the wideband noise"),
    ("ddc", "K", BASIC, "Deviation of the DC spike"),
    ("gfit", "N/A", QUALITY, "Status of the fit; 0 is good"),
    ("chisq", "N/A", QUALITY, "Reduced chi squared"),
];

/// Its name and code in Madrigal.
fn instrument(source: &Source) -> (&'static str, f64) {
    match source.eiscat {
        Some(Antenna::Uhf) => ("EISCAT Tromsø UHF IS radar", 72.0),
        Some(Antenna::Vhf) => ("EISCAT Tromsø VHF IS radar", 74.0),
        Some(Antenna::Esr32 | Antenna::Esr42) => ("EISCAT Svalbard IS Radar Longyearbyen", 95.0),
        None => ("Incoherent scatter radar", 0.0),
    }
}

fn row(source: &Source, record: usize, profile: &Profile, gate: &Gate) -> Vec<f64> {
    let Gate { ne, ti, te_over_ti, velocity, o_fraction, .. } = *gate;
    [
        &calendar(profile.middle_utc_s())[..],
        &[
            record as f64,
            KIND_OF_DATA as f64,
            instrument(source).1,
            profile.end_utc_s - profile.duration_s,
            profile.end_utc_s,
        ],
        &[profile.half_angle_rad, source.frequency_hz, profile.azimuth_deg, profile.elevation_deg],
        &[1e-3 * profile.power_w, profile.system_k, gate.range_km, gate.altitude_km],
        &[
            ne[0],
            ti[0],
            te_over_ti[0],
            gate.collision_hz,
            velocity[0],
            (1.0 - o_fraction[0] - gate.h_fraction).max(0.0),
            o_fraction[0],
        ],
        &[
            ne[1],
            ti[1],
            te_over_ti[1],
            0.0,
            velocity[1],
            o_fraction[1],
            o_fraction[1],
            0.0,
            0.0,
            gate.status,
            gate.chi2,
        ],
    ]
    .concat()
}

fn texts<T: ToString>(cells: impl IntoIterator<Item = T>) -> Cells {
    Cells::Texts(cells.into_iter().map(|cell| cell.to_string()).collect())
}

fn experiment(path: &Path, source: &Source, profiles: &[Profile]) -> [(&'static str, String); 14] {
    let time = |utc_s: f64| {
        let [year, month, day, hour, minute, second] = calendar(utc_s.floor());
        format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02} UT")
    };
    [
        ("instrument", instrument(source).0.into()),
        ("instrument code(s)", instrument(source).1.to_string()),
        ("kind of data file", format!("Heaviside {}", source.method)),
        ("kindat code(s)", KIND_OF_DATA.to_string()),
        ("start time", time(profiles[0].end_utc_s - profiles[0].duration_s)),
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

pub(super) fn write(path: &Path, source: &Source, profiles: &[Profile]) -> Result<PathBuf> {
    let mut columns = vec![Vec::new(); COLUMNS.len()];
    for (record, profile) in profiles.iter().enumerate() {
        for gate in &profile.gates {
            columns.iter_mut().zip(row(source, record, profile, gate)).for_each(|(column, value)| column.push(value));
        }
    }
    let cells = |(index, values): (usize, Vec<f64>)| match index {
        ..INTEGERS => Cells::Integers(values.into_iter().map(|value| value as i64).collect()),
        _ => Cells::Floats(values),
    };
    // 1 is by record, 2 by gate, and 3 what tells the gates apart.
    let rank =
        |index: usize| Cells::Integers(vec![if index < BY_PROFILE { 1 } else { 2 + i64::from(index == BY_PROFILE) }]);
    let (names, experiment) = (COLUMNS.map(|column| column.0), experiment(path, source, profiles));
    let note = format!(
        "Fitted by Heaviside {} with the method {}, and not by GUISDAP.",
        env!("CARGO_PKG_VERSION"),
        source.method
    );
    let parameters = vec![
        ("mnemonic", texts(names.map(str::to_uppercase))),
        ("description", texts(COLUMNS.map(|column| column.3))),
        ("isError", Cells::Integers(COLUMNS.map(|column| column.3.starts_with("Deviation").into()).into())),
        ("units", texts(COLUMNS.map(|column| column.1))),
        ("category", texts(COLUMNS.map(|column| column.2))),
    ];
    let tables = vec![
        ("Data/Table Layout", names.into_iter().zip(columns.into_iter().enumerate().map(cells)).collect()),
        ("Metadata/Data Parameters", parameters),
        ("Metadata/Experiment Notes", vec![("File Notes", texts([note]))]),
        (
            "Metadata/Experiment Parameters",
            vec![
                ("name", texts(experiment.iter().map(|pair| pair.0))),
                ("value", texts(experiment.iter().map(|pair| &pair.1))),
            ],
        ),
        (
            "Metadata/Independent Spatial Parameters",
            vec![("mnemonic", texts(["range"])), ("description", texts(["Range"]))],
        ),
        ("Metadata/_record_layout", names.into_iter().zip((0..).map(rank)).collect()),
    ];
    write_atomically(path, |sink| write_tables(sink, tables)).map(|()| path.into())
}
