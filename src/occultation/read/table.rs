//! The occultation table, for missions that CDAAC does not process.

use std::collections::BTreeMap;

use super::{Event, Identity};
use crate::earth::MEAN_RADIUS_KM;
use crate::error::{Error, Result, ensure};
use crate::formats::table::Kind::{Number, Text, Time};
use crate::formats::table::{Schema, Table};
use crate::occultation::observation::{Observable, Occultation};
use crate::solve::interpolate::median;

pub(in crate::occultation) const SCHEMA: Schema = Schema {
    name: "an occultation table",
    required: &[("id", Text), ("impact_height", Number), ("orbit_height", Number)],
    optional: &[
        ("bending_difference", Number),
        ("phase_difference", Number),
        ("time", Time),
        ("latitude", Number),
        ("longitude", Number),
        ("azimuth", Number),
        ("radius_of_curvature", Number),
        ("sd", Number),
    ],
};

const OBSERVABLES: [(&str, Observable); 2] =
    [("bending_difference", Observable::BendingDifference), ("phase_difference", Observable::PhaseDifference)];

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Result<Event>>> {
    let table = SCHEMA.read(bytes)?;
    ensure!(
        OBSERVABLES.iter().any(|(name, _)| table.optional(name).is_some()),
        "the table has neither `bending_difference` nor `phase_difference`"
    );
    let mut events: Vec<Result<Event>> = table.faults.iter().cloned().map(Err).collect();
    let mut rows_by_id = BTreeMap::<&str, Vec<usize>>::new();
    for (row, id) in table.texts("id").iter().enumerate() {
        if id.is_empty() {
            events.push(Err(Error::input(format!("line {}: `id` is empty", table.lines[row]))));
        } else {
            rows_by_id.entry(id).or_default().push(row);
        }
    }
    events.extend(rows_by_id.iter().map(|(id, rows)| event(&table, id, rows).map_err(|error| error.within(id))));
    Ok(events)
}

fn event(table: &Table, id: &str, rows: &[usize]) -> Result<Event> {
    let column =
        |name: &str| table.optional(name).map_or(Vec::new(), |values| rows.iter().map(|&row| values[row]).collect());
    let filled: Vec<_> =
        OBSERVABLES.iter().filter(|(name, _)| column(name).iter().any(|value| !value.is_nan())).collect();
    ensure!(filled.len() < 2, "both `bending_difference` and `phase_difference` are given; keep one");
    let &&(name, observable) = filled.first().ok_or_else(|| Error::input("no row has an observation"))?;
    let values = column(name);
    let typical = median(values.iter().map(|value| value.abs()));
    ensure!(
        observable != Observable::BendingDifference || typical < 0.01,
        "a bending angle of {typical} is not in radians"
    );
    let radius_km = median(column("radius_of_curvature"));
    // An orbit height may be given on one row only.
    let mut orbit_height_km = column("orbit_height");
    let typical_orbit_km = median(orbit_height_km.iter().copied());
    orbit_height_km.iter_mut().filter(|height| height.is_nan()).for_each(|height| *height = typical_orbit_km);
    // Ids are the table's own, so in another table the same id is a repeat only if the data are the same too.
    let link = format!("{id} {:x}", xxhash_rust::xxh3::xxh3_64(bytemuck::cast_slice(&values)));
    let occultation = Occultation {
        id: id.into(),
        observable,
        impact_height_km: column("impact_height"),
        values,
        orbit_height_km,
        sd: column("sd"),
        time_utc_s: column("time"),
        latitude_deg: column("latitude"),
        longitude_deg: column("longitude"),
        azimuth_deg: column("azimuth"),
        radius_km: if radius_km.is_nan() { MEAN_RADIUS_KM } else { radius_km },
    };
    Ok(Event { occultation, identity: Identity::for_all_time(link.clone(), link) })
}
