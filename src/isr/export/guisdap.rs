//! GUISDAP's results: a MATLAB file for each integration, named by the second of the year at its end.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::profile::{Gate, Profile, calendar};
use super::{Day, Layout};
use crate::batch::{sweep, write_atomically};
use crate::earth::time::from_calendar;
use crate::error::{Result, require};
use crate::export::Content;
use crate::formats::matlab::{self, Matrix};
use crate::isr::read::dump::is_numbered;

/// GUISDAP's velocity is positive toward the radar.
fn parameters(gate: &Gate) -> [f64; 8] {
    [
        gate.ne.value,
        gate.ti.value,
        gate.te_over_ti.value,
        gate.collision_hz,
        -gate.velocity.value,
        gate.o_fraction.value,
        0.0,
        0.0,
    ]
}

/// The deviations, and then the correlations, diagonal by diagonal.
fn errors(gate: &Gate) -> [f64; 36] {
    let known = [
        gate.ne.sd,
        gate.ti.sd,
        gate.te_over_ti.sd,
        0.0,
        gate.velocity.sd,
        gate.o_fraction.sd,
        0.0,
        0.0,
        0.0,
        gate.correlation,
    ];
    std::array::from_fn(|column| known.get(column).copied().unwrap_or(0.0))
}

fn by_gate<const N: usize>(name: &str, gates: &[Gate], row: impl Fn(&Gate) -> [f64; N]) -> Matrix {
    let rows: Vec<_> = gates.iter().map(row).collect();
    Matrix::numbers(name, gates.len(), (0..N).flat_map(|column| rows.iter().map(move |row| row[column])).collect())
}

/// What a result does not keep is there as NaN.
fn matrices(profile: &Profile) -> Vec<Matrix> {
    let Profile { source, gates, .. } = profile;
    let row = |name, values: &[f64]| Matrix::numbers(name, 1, values.into());
    let [start, end] = [profile.start_utc_s(), profile.end_utc_s].map(calendar);
    let spacing_km = |gate: &Gate| {
        let distances_km = gates.iter().map(|other| (other.range_km - gate.range_km).abs());
        distances_km.filter(|&km| km > 0.0).fold(f64::NAN, f64::min)
    };
    vec![
        Matrix::words("r_ver", concat!("Heaviside ", env!("CARGO_PKG_VERSION"))),
        Matrix::words("name_expr", &source.experiment),
        Matrix::words("name_site", &source.eiscat.map_or('?', |antenna| antenna.site_letter()).to_string()),
        Matrix::words("name_ant", &source.antenna),
        Matrix::words("name_strategy", &profile.duration_s.round().to_string()),
        Matrix::words("name_sig", &format!("Heaviside {}", source.method)),
        Matrix::numbers("r_time", 2, start.into_iter().zip(end).flat_map(<[f64; 2]>::from).collect()),
        row("r_az", &[profile.azimuth_deg]),
        row("r_el", &[profile.elevation_deg]),
        row("r_Pt", &[profile.power_w]),
        row("r_Tsys", &[profile.system_k]),
        row("r_SCangle", &[profile.half_angle_rad]),
        row("r_m0", &[30.5, 16.0]),
        row("r_XMITloc", &source.transmitter),
        row("r_RECloc", &source.receiver),
        row("r_Magic_const", &[source.magic]),
        row("r_fradar", &[source.frequency_hz]),
        row("r_code", &[1.0]),
        row("r_gain", &[f64::NAN]),
        row("r_om0", &[f64::NAN]),
        row("r_phasepush", &[f64::NAN]),
        by_gate("r_range", gates, |gate| [gate.range_km]),
        by_gate("r_h", gates, |gate| [gate.altitude_km]),
        by_gate("r_param", gates, parameters),
        by_gate("r_error", gates, errors),
        by_gate("r_res", gates, |gate| [gate.chi2, f64::NAN]),
        by_gate("r_status", gates, |gate| [gate.status]),
        by_gate("r_iter", gates, |_| [f64::NAN]),
        by_gate("r_dp", gates, |gate| [gate.o_fraction.value]),
        by_gate("r_w", gates, |gate| [spacing_km(gate); 3]),
        by_gate("r_apriori", gates, |_| [f64::NAN; 8]),
        by_gate("r_apriorierror", gates, |_| [f64::NAN; 8]),
        by_gate("r_pp", gates, |gate| [gate.ne_raw]),
        by_gate("r_pprange", gates, |gate| [gate.range_km]),
        by_gate("r_pperr", gates, |gate| [gate.ne.sd]),
        by_gate("r_ppw", gates, |gate| [spacing_km(gate)]),
    ]
}

fn file_name(profile: &Profile) -> String {
    let new_year_s = from_calendar(calendar(profile.end_utc_s)[0] as i32, 1, 1, 0, 0, 0.0).unwrap_or_default();
    format!("{:08}.mat", (profile.end_utc_s - new_year_s).floor())
}

/// The names of the steps' files in a folder.
fn steps_in(folder: &Path) -> impl Iterator<Item = String> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| is_numbered(name) && name.ends_with(".mat"))
}

pub(in crate::isr) struct Guisdap(Day);

impl Guisdap {
    fn file_names(&self) -> HashSet<String> {
        self.0.profiles.iter().map(file_name).collect()
    }
}

impl Layout for Guisdap {
    const PREFIX: &str = "";

    fn of(day: Day) -> Self {
        Self(day)
    }
}

impl Content for Guisdap {
    const ADDS: bool = true;

    fn name(&self, number: usize) -> String {
        self.0.name(number)
    }

    fn results(&self) -> &[PathBuf] {
        &self.0.results
    }

    fn covers(&self, folder: &Path) -> bool {
        let own = self.file_names();
        steps_in(folder).all(|name| own.contains(&name))
    }

    fn write(&self, folder: &Path) -> Result<()> {
        require!(
            self.file_names().len() == self.0.profiles.len(),
            "GUISDAP names its files by the second, and these steps are shorter; fit with --integrate 1"
        );
        sweep(folder);
        for profile in &self.0.profiles {
            write_atomically(&folder.join(file_name(profile)), |sink| matlab::write(sink, &matrices(profile)))?;
        }
        Ok(())
    }

    fn clear(&self, folder: &Path, kept: bool) {
        let own = if kept { self.file_names() } else { HashSet::new() };
        steps_in(folder)
            .filter(|name| !own.contains(name))
            .for_each(|name| _ = std::fs::remove_file(folder.join(name)));
        // It goes only if it is empty.
        _ = std::fs::remove_dir(folder);
    }
}
