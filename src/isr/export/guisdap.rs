//! GUISDAP's results: a MATLAB file for each integration, named by the second of the year at its end.

use std::path::{Path, PathBuf};

use super::profile::{Gate, Profile, Source, calendar};
use crate::batch::write_atomically;
use crate::earth::time::from_calendar;
use crate::error::{Result, require};
use crate::formats::matlab::{self, Matrix};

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
fn matrices(source: &Source, profile: &Profile) -> Vec<Matrix> {
    let gates = &profile.gates;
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

pub(super) fn write(folder: &Path, source: &Source, profiles: &[Profile]) -> Result<PathBuf> {
    let is_apart = |pair: &[Profile]| pair[0].end_utc_s.floor() < pair[1].end_utc_s.floor();
    require!(
        profiles.windows(2).all(is_apart),
        "GUISDAP names its files by the second, and these steps are shorter; fit with --integrate 1"
    );
    for profile in profiles {
        let new_year_s = from_calendar(calendar(profile.end_utc_s)[0] as i32, 1, 1, 0, 0, 0.0).unwrap_or_default();
        let path = folder.join(format!("{:08}.mat", (profile.end_utc_s - new_year_s).floor()));
        write_atomically(&path, |sink| matlab::write(sink, &matrices(source, profile)))?;
    }
    Ok(folder.into())
}
