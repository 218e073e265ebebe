//! Coastlines, in geographic and in magnetic coordinates.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use crate::earth::aacgm::Aacgm;
use crate::earth::time::year;

type Point = (f64, f64);

/// Longitude and latitude, with NaN between two coasts and where one crosses the date line.
pub(crate) static GEOGRAPHIC: LazyLock<Vec<Point>> = LazyLock::new(|| {
    let mut points = Vec::new();
    for line in include_str!("coasts.txt").lines().filter(|line| !line.starts_with('#')) {
        let (steps, mut at): (Vec<f64>, _) = (line.split(' ').flat_map(str::parse).collect(), (0.0, 0.0));
        for (index, &[east, north]) in steps.as_chunks().0.iter().enumerate() {
            points.extend((index == 0 || east.abs() > 1800.0).then_some((f64::NAN, f64::NAN)));
            at = (at.0 + 0.1 * east, at.1 + 0.1 * north);
            points.push(at);
        }
    }
    points
});

/// AACGM longitude and latitude outside the tropics. Those of the latest year are kept.
pub(crate) fn magnetic(utc_s: f64) -> Arc<[Point]> {
    static LATEST: Mutex<Option<(f64, Arc<[Point]>)>> = Mutex::new(None);
    let (mut latest, wanted) = (LATEST.lock().unwrap_or_else(PoisonError::into_inner), year(utc_s).floor());
    latest.take_if(|latest| latest.0 != wanted);
    let convert = || {
        let frame = Aacgm::at(utc_s);
        let point = |&(east, north): &Point| {
            if north.abs() > 20.0 { frame.of_geodetic(north, east, 0.0) } else { (f64::NAN, f64::NAN) }
        };
        (wanted, GEOGRAPHIC.iter().map(point).map(|(mlat, mlon)| (mlon, mlat)).collect())
    };
    latest.get_or_insert_with(convert).1.clone()
}
