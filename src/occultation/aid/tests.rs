use super::field::{DIPS, TIMES};
use super::*;
use crate::occultation::{Observable, Occultation};
use crate::testing;

const NOON_UTC_S: f64 = 1_710_936_000.0;
const STEP_KM: f64 = 10.0;

/// A field of one layer whose gain is a function of latitude and longitude, and a fan through it.
fn scene(gain: fn(f64, f64) -> f64, azimuth_deg: f64) -> (Field, Fan) {
    let own = column(&[Layer::from_array([1e12, 320.0, 50.0, 0.1])], &levels(STEP_KM));
    let mut places = Places::new((NOON_UTC_S, NOON_UTC_S));
    for (node, place) in places.nodes.iter_mut().enumerate() {
        let (latitude_deg, longitude_deg) = crate::earth::dip::node_deg(node);
        place.gain = gain(latitude_deg, longitude_deg) as f32;
    }
    let field = Field { columns: vec![own; DIPS * TIMES], wide: Vec::new(), step_km: STEP_KM, places, sparseness: 1.0 };
    let heights_km: Vec<f64> = (50..270).map(|step| 2.0 * f64::from(step)).collect();
    let mut occultation = Occultation::new("a", Observable::CalibratedTec, 550.0, heights_km, vec![0.0; 220]);
    (occultation.latitude_deg, occultation.longitude_deg, occultation.azimuth_deg) =
        (vec![0.0], vec![180.0], vec![azimuth_deg]);
    let spot = Spot { latitude_deg: 0.0, longitude_deg: 180.0, time_utc_s: NOON_UTC_S };
    let fan = fan(&Problem::new(&occultation, &Settings::default()).unwrap(), spot, own, &field);
    (field, fan)
}

#[test]
fn both_back_ends_match_a_plain_integral_through_a_trough() {
    let trough = |latitude_deg: f64, _| 2.0 - (6.0 * latitude_deg).to_radians().cos();
    let (field, fan) = scene(trough, 0.0);
    let layer = Layer::from_array([1.0, 320.0, 50.0, 0.1]);
    for backend in testing::backends() {
        for (ray, shortfall) in fan.rays.iter().zip(rays::shortfalls(&field, &[fan], &backend).unwrap()[0]).skip(8) {
            let (impact_km, step_km) = (6371.0 + f64::from(ray.impact_height_km), f64::from(ray.leg_km) / 1000.0);
            let tec = |gain: fn(f64, f64) -> f64| -> f64 {
                let term = |way_km: f64| {
                    gain(way_km.atan2(impact_km).to_degrees(), 0.0) * layer.density_m3(impact_km.hypot(way_km) - 6371.0)
                };
                (0..1000).map(|step| 2.0 * step_km * term((f64::from(step) + 0.5) * step_km)).sum()
            };
            let (symmetric, whole) = (tec(|_, _| 1.0), tec(trough));
            let expected = symmetric * (symmetric / whole - 1.0);
            assert!(
                (f64::from(shortfall) - expected).abs() < 0.006 * symmetric,
                "{backend}: {shortfall} for {expected}"
            );
        }
    }
}

#[test]
fn a_ray_along_the_trough_or_down_an_even_slope_needs_no_correction() {
    let across_the_date_line = |_, longitude_deg: f64| 3.0 + (4.0 * longitude_deg).to_radians().sin();
    for (field, fan) in [scene(|latitude, _| 1.0 + latitude.abs() / 30.0, 90.0), scene(across_the_date_line, 90.0)] {
        for backend in testing::backends() {
            assert!(
                rays::shortfalls(&field, &[fan], &backend).unwrap()[0].iter().all(|shortfall| shortfall.abs() < 1.0)
            );
        }
    }
}

#[test]
fn a_field_is_pooled_by_the_day_where_it_can_be_and_never_across_a_silence() {
    let sizes = |count: usize, time_s: &dyn Fn(usize) -> f64| -> Vec<usize> {
        pool_sizes(&Vec::from_iter((0..count).map(time_s)))
    };
    assert_eq!(sizes(9000, &|row| row as f64 * DAY_S / 3000.0), [3000; 3]);
    assert_eq!(sizes(4000, &|row| row as f64 * DAY_S / 500.0), [2000; 2]);
    assert_eq!(sizes(20, &|row| (row / 10) as f64 * 3.0 * DAY_S), [10; 2]);
}
