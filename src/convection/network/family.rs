//! Families of patterns, whose mean and spread are the prior of the large scales.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use crate::convection::geometry::{Electric, METRES_PER_DEGREE, Place};
use crate::convection::harmonics::{Harmonics, MAX_ORDER, index};
use crate::error::{Error, Result, ensure, require};
use crate::formats::{config, text};

/// Each member at each of some places.
pub(super) type Members = Vec<Vec<Electric>>;

/// One pattern with a cap of `edge_deg`, drawn onto four other caps and turned three ways. A record's own boundary
/// wanders too far to be believed.
pub(super) fn restretched(pattern: &dyn Fn(&[Place]) -> Vec<Electric>, edge_deg: f64, places: &[Place]) -> Members {
    let member = |cap_deg: f64, turn_deg: f64| {
        let stretch = edge_deg / cap_deg;
        let moved = |place: &Place| Place {
            colatitude_deg: stretch * place.colatitude_deg.max(1e-6),
            angle_rad: place.angle_rad + turn_deg.to_radians(),
        };
        let moved: Vec<Place> = places.iter().map(moved).collect();
        let (mut values, mut ring) = (pattern(&moved), (f64::NAN, 0.0));
        for ((value, moved), place) in values.iter_mut().zip(&moved).zip(places) {
            if ring.0 != place.colatitude_deg {
                ring = (place.colatitude_deg, moved.parallel_m() / place.parallel_m());
            }
            (value.equatorward_v_m, value.east_v_m) = (stretch * value.equatorward_v_m, ring.1 * value.east_v_m);
        }
        values
    };
    [22.0, 26.0, 30.0, 35.0]
        .into_iter()
        .flat_map(|cap_deg| [-20.0, 0.0, 20.0].map(|turn_deg| member(cap_deg, turn_deg)))
        .collect()
}

/// Two cells that peak `radius_deg` from a centre 4 degrees toward midnight, and a round cell about that centre.
fn two_cells(place: &Place, radius_deg: f64, turn_deg: f64, lobe_kv: f64) -> Electric {
    let ((sin, cos), (turn_sin, turn_cos)) = (place.angle_rad.sin_cos(), turn_deg.to_radians().sin_cos());
    let (x, y) = ((place.colatitude_deg * cos - 4.0) / radius_deg, place.colatitude_deg * sin / radius_deg);
    let (squared, across) = (x * x + y * y, y * turn_cos + x * turn_sin);
    let cells = 22.0 * ((1.0 - squared * squared.sqrt()) / 3.0).exp();
    let (bowl, lobe) = (-4.0 * (-0.25 * squared * squared).exp(), lobe_kv * (-1.5 * squared).exp());
    let (outward, volts) =
        (-cells * across * squared.sqrt() - bowl * squared - 3.0 * lobe, 1e3 * (radius_deg / 15.0).powi(2));
    let slope = [cells * turn_sin + outward * x, cells * turn_cos + outward * y].map(|part| volts * part / radius_deg);
    let along = |[equatorward, east]: [f64; 2]| {
        -(slope[0] * (equatorward * cos - east * sin) + slope[1] * (equatorward * sin + east * cos))
    };
    Electric {
        potential_v: volts * (cells * across + bowl + lobe),
        equatorward_v_m: along([1.0, 0.0]) / METRES_PER_DEGREE,
        east_v_m: along([0.0, 1.0]) * place.colatitude_deg.max(1e-6) / place.parallel_m(),
    }
}

pub(super) fn built_in(places: &[Place]) -> Members {
    let shapes = [10.0, 13.0, 16.0, 19.0].into_iter().flat_map(|radius| [-10.0, 15.0, 40.0].map(|turn| (radius, turn)));
    let members = shapes.flat_map(|(radius, turn)| [-12.0, 0.0, 12.0].map(|lobe| (radius, turn, lobe)));
    members
        .map(|(radius, turn, lobe)| places.iter().map(|place| two_cells(place, radius, turn, lobe)).collect())
        .collect()
}

/// A table of RST: its boundary's latitude, its order twice, and l, m and the complex kV of each orthonormal harmonic.
fn read_table(bytes: &[u8]) -> Result<Harmonics> {
    let text = text::decode(bytes);
    let rows: Vec<Vec<f64>> =
        text.lines().filter_map(|line| line.split_whitespace().map(|word| word.parse().ok()).collect()).collect();
    let first = |count: usize| rows.iter().find(|row| row.len() == count).map_or(f64::NAN, |row| row[0]);
    let (edge_deg, order, terms) = (90.0 - first(1), first(2) as usize, rows.iter().filter(|row| row.len() == 4));
    let mut coefficients_v = vec![0.0; (order.min(MAX_ORDER) + 1).pow(2)];
    ensure!(
        (5.0..=60.0).contains(&edge_deg) && terms.clone().count() == coefficients_v.len(),
        "not a whole table of RST's TS18 or CS10"
    );
    for row in terms {
        let (l, m) = (row[0] as usize, row[1].abs() as usize);
        ensure!(m <= l && l <= order.min(MAX_ORDER) && row[2].hypot(row[3]) < 1e3, "a coefficient is out of range");
        let norm =
            1e3 * ((2 * l + 1) as f64 / (4.0 * PI) / (l - m + 1..=l + m).map(|k| k as f64).product::<f64>()).sqrt();
        let norm = if row[1] < 0.0 && m % 2 == 1 { -norm } else { norm };
        coefficients_v[index(l, m)] += norm * row[2];
        if m > 0 {
            coefficients_v[index(l, m) + 1] -= norm * row[3] * row[1].signum();
        }
    }
    Ok(Harmonics { order, edge_deg, prime_mlt_h: 0.0, coefficients_v })
}

/// The `.spx` files of a folder, or of its `ts18`.
pub(in crate::convection) fn load_tables(folder: &Path) -> Result<Vec<config::Loaded<Harmonics>>> {
    let folder = Some(folder.join("ts18")).filter(|inner| inner.is_dir()).unwrap_or(folder.into());
    let entries = folder.read_dir().map_err(|error| Error::settings(error).within(folder.display()))?;
    let mut paths: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "spx"))
        .collect();
    require!(
        (2..=1000).contains(&paths.len()),
        "{}: it should hold RST's .spx tables, and has {}",
        folder.display(),
        paths.len()
    );
    paths.sort();
    paths.into_iter().map(|path| config::load_table(path, read_table)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_s_harmonics_are_orthonormal_with_the_condon_shortley_sign() {
        let table = read_table(b"text\n60\n1 1\n0 0 2 0\n1 -1 0 3\n1 0 0 0\n1 1 0 3\n").unwrap();
        let expected_kv = 2.0 / (4.0 * PI).sqrt() + 6.0 * (3.0 / (8.0 * PI)).sqrt();
        assert!((1e-3 * table.at(&[Place::new(75.0, 6.0)])[0].potential_v - expected_kv).abs() < 1e-9);
    }

    #[test]
    fn the_fields_of_both_families_are_gradients() {
        let (middle, step_deg) = (Place::new(73.0, 4.3), 1e-4);
        let outward = Place { colatitude_deg: middle.colatitude_deg + step_deg, ..middle };
        let places = [middle, outward, Place { angle_rad: middle.angle_rad + 1e-6, ..middle }];
        for member in [built_in(&places), restretched(&|places| built_in(places).remove(7), 30.0, &places)].concat() {
            let fall_v = |to: usize| member[0].potential_v - member[to].potential_v;
            assert!((fall_v(1) / (step_deg * METRES_PER_DEGREE) - member[0].equatorward_v_m).abs() < 1e-5);
            assert!((fall_v(2) / (1e-6 * middle.parallel_m()) - member[0].east_v_m).abs() < 1e-5);
        }
    }
}
