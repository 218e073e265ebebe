//! What GUISDAP's scripts know of its experiments, and neither a dump nor an init file says.

use super::dump::Header;
use super::layout::{Channel, Layout, Overrides};
use super::site::{Antenna, day, since};

/// The experiments that the functions here know. Any other gets the defaults.
pub(super) const KNOWN: [&str; 7] = ["beata", "bella", "folke", "ipy", "manda", "taro", "tau7"];

/// Their codes are slices of time, whose first lag needs a correction of its own.
pub(super) const UNREADABLE: [&str; 2] = ["arc1", "arc"];

/// The noise that is injected into Svalbard's two receivers.
const FIRST_CAL_K: f64 = 163.0;
const SECOND_CAL_K: f64 = 228.0;

/// Whether a group of an init file is of use, by its code and the range of its first point.
pub(super) fn uses(header: &Header, length: usize, code: u32, start_km: f64) -> bool {
    match header.family().as_str() {
        // The others repeat a part of code 1 in short slices of time.
        "beata" => code <= 2,
        "manda" if [39_061, 57_166].contains(&length) => start_km <= 300.0,
        _ => true,
    }
}

/// Gives the codes of an init file their antennas, and sets the gates.
pub(super) fn complete(layout: &mut Layout, header: &Header) {
    let (family, last_code) = (header.family(), layout.channels.iter().map(|channel| channel.code).max());
    let large_dish = Overrides {
        gain_db: Some(45.2),
        efficiency: Some(0.66),
        cal_temp_k: Some(FIRST_CAL_K),
        ..Overrides::default()
    };
    for channel in &mut layout.channels {
        (channel.antenna, channel.overrides) = match (family.as_str(), channel.code) {
            ("taro", 1 | 2) => (Antenna::Esr32, Overrides::default()),
            ("taro", _) => (Antenna::Esr42, large_dish.clone()),
            ("folke", code) if Some(code) == last_code => {
                (Antenna::Esr42, Overrides { power_entry: Some((72, 5000.0)), ..large_dish.clone() })
            }
            ("folke", _) => (Antenna::Esr32, Overrides { power_entry: Some((71, 1250.0)), ..Overrides::default() }),
            _ => continue,
        };
    }
    match (family.as_str(), header.antenna) {
        ("beata", Antenna::Uhf) => layout.gates.width_factor = 1.001,
        ("bella", Antenna::Uhf) => layout.gates.width_factor = 2.3,
        ("tau7", Antenna::Vhf) if header.version().is_some_and(|version| version < 2.0) => {
            scale_gains(&mut layout.channels, header, std::f64::consts::SQRT_2);
        }
        _ => {}
    }
}

fn scale_gains(channels: &mut [Channel], header: &Header, factor: f64) {
    for Channel { antenna, overrides, .. } in channels {
        overrides.gain_db =
            Some(overrides.gain_db.unwrap_or(antenna.gain_db(header.end_utc_s)) + 10.0 * factor.log10());
    }
}

/// Adds the second half of a dump that holds its layout twice: at VHF another beam, at Svalbard another receiver.
pub(super) fn repeat(layout: &mut Layout, header: &Header, length: usize) {
    let (family, utc_s) = (header.family(), header.end_utc_s);
    if family == "ipy" && since(utc_s, day(2021, 12, 13)) && !since(utc_s, day(2022, 1, 28)) {
        for channel in &mut layout.channels {
            channel.antenna = Antenna::Esr32;
            channel.overrides.elevation_deg.get_or_insert(90.0);
        }
    }
    let second_gain = match (family.as_str(), header.antenna.site_letter()) {
        ("ipy", 'L') if length > 20_000 => 0.78,
        ("tau7", 'L') if length > 290_942 => 0.78,
        ("beata", 'L') if length > 11_370 && since(utc_s, day(2010, 4, 11)) => 1.1,
        ("beata", 'L') if length > 11_370 => 1.0,
        ("bella", 'V') if length == 28_946 => 1.0,
        ("manda", 'L' | 'V') if [138_800, 202_504].contains(&length) => 1.0,
        ("tau7", 'V') if header.version().is_some_and(|version| version >= 2.0) => 1.0,
        _ => return,
    };
    // A description may spell out both halves itself.
    if layout.end() > length / 2 {
        return;
    }
    if header.antenna == Antenna::Vhf {
        return layout.repeat(length / 2).iter_mut().for_each(|channel| channel.is_second_half = true);
    }
    layout.channels.iter_mut().for_each(|channel| _ = channel.overrides.cal_temp_k.get_or_insert(FIRST_CAL_K));
    let second = layout.repeat(length / 2);
    second.iter_mut().for_each(|channel| channel.overrides.cal_temp_k = Some(SECOND_CAL_K));
    scale_gains(second, header, second_gain);
}
