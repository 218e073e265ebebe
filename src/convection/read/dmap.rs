//! SuperDARN grid and map records.

use std::sync::Arc;

use super::{Record, Source, VECTOR_FIELDS, flatten, vectors};
use crate::convection::data::Drift;
use crate::convection::harmonics::{Harmonics, MAX_ORDER, MapFit, index};
use crate::convection::station::Station;
use crate::earth::time;
use crate::error::{Error, Result, ensure};
use crate::formats::dmap;

/// `None` for other DMAP files, such as fitacf.
pub(super) fn read(bytes: &[u8]) -> Option<Vec<Result<Record>>> {
    let mut all = dmap::records(bytes).peekable();
    if all.peek().is_some_and(|first| first.as_ref().is_ok_and(|first| first.scalar("time.yr").is_some())) {
        return None;
    }
    let numbered = |(number, record): (usize, Result<dmap::Record>)| {
        let start = record.as_ref().ok().and_then(|record| moment(record, "start").ok());
        let place =
            format!("record {}{}", number + 1, start.map_or(String::new(), |start| format!(" ({})", time::iso(start))));
        flatten(place, record.and_then(|record| convert(&record, moment(&record, "start")?, moment(&record, "end")?)))
    };
    Some(all.enumerate().flat_map(numbered).collect())
}

/// A record's numbers, by their names in DMAP.
pub(super) trait Fields {
    fn values(&self, name: &str) -> Option<Vec<f64>>;
    fn scalar(&self, name: &str) -> Option<f64> {
        self.values(name)?.first().copied()
    }
}

impl Fields for dmap::Record<'_> {
    fn values(&self, name: &str) -> Option<Vec<f64>> {
        dmap::Record::values(self, name)
    }
}

fn scalar(record: &dyn Fields, name: &str) -> Result<f64> {
    record.scalar(name).ok_or_else(|| Error::input(format!("`{name}` is missing")))
}

fn moment(record: &dyn Fields, which: &str) -> Result<f64> {
    let [year, month, day, hour, minute, second] =
        ["year", "month", "day", "hour", "minute", "second"].map(|part| scalar(record, &format!("{which}.{part}")));
    time::from_calendar(year? as i32, month? as u32, day? as u32, hour? as u32, minute? as u32, second?)
        .ok_or_else(|| Error::input(format!("its {which} is no valid time")))
}

pub(super) fn convert(record: &dyn Fields, start_utc_s: f64, end_utc_s: f64) -> Result<Vec<Record>> {
    // A record without vectors lacks their fields altogether.
    let mut drifts = vectors(VECTOR_FIELDS.map(|name| record.values(name).unwrap_or_default()))?;
    let stations = |name: &str| {
        record.values(name).unwrap_or_default().into_iter().map(|number| Station::new(&number.to_string()))
    };
    drifts.iter_mut().zip(stations("vector.stid")).for_each(|(drift, station)| drift.station = station);
    let mut records = Record::split(Source::Grid, start_utc_s, end_utc_s, drifts)?;
    records[0].north = records[0].north.or_else(|| stations("stid").find_map(|station| station.is_north()));
    let Some(hemisphere) = record.scalar("hemisphere").filter(|sign| *sign != 0.0) else { return Ok(records) };
    ensure!(
        records.iter().all(|part| part.drifts.is_empty() || part.north != Some(hemisphere < 0.0)),
        "it has vectors in the other hemisphere"
    );
    let part = &mut records[0];
    part.north = Some(hemisphere > 0.0);
    // Before the fit, a map file may have model vectors, or be only a grid.
    let coefficients = record.values("N+2").unwrap_or_default();
    if !coefficients.is_empty() || record.values("model.mlat").is_some_and(|values| !values.is_empty()) {
        (part.source, part.fit) = (Source::Map, Some(Arc::new(map_fit(record, &coefficients, &part.drifts)?)));
    }
    Ok(records)
}

fn map_fit(record: &dyn Fields, coefficients: &[f64], drifts: &[Drift]) -> Result<MapFit> {
    let (order, edge_deg, prime_mlt_h) =
        (scalar(record, "fit.order")?, 90.0 - scalar(record, "latmin")?.abs(), scalar(record, "mlt.av")?);
    ensure!((1.0..=MAX_ORDER as f64).contains(&order), "a `fit.order` of {order} is out of range (1 to {MAX_ORDER})");
    ensure!((1.0..=89.0).contains(&edge_deg) && prime_mlt_h.abs() <= 48.0, "`latmin` or `mlt.av` is out of range");
    ensure!(
        ["lat.shft", "lon.shft"].iter().all(|name| record.scalar(name).unwrap_or(0.0) == 0.0),
        "its pole is shifted, which is not supported"
    );
    let (order, [degrees, orders]) = (order as usize, ["N", "N+1"].map(|name| record.values(name).unwrap_or_default()));
    let mut coefficients_v = vec![0.0; (order + 1) * (order + 1)];
    ensure!(
        coefficients.is_empty()
            || [&degrees[..], &orders, coefficients].iter().all(|values| values.len() == coefficients_v.len()),
        "its coefficients do not match its `fit.order`"
    );
    for ((&l, &m), &value) in degrees.iter().zip(&orders).zip(coefficients) {
        ensure!(
            m.abs() <= l && l <= order as f64 && value.abs() < 1e9,
            "the coefficient {value} of degree {l} and order {m} is out of range"
        );
        coefficients_v[index(l as usize, m.abs() as usize) + usize::from(m <= -1.0)] = value;
    }
    let [mlat, mlon, kvect, velocity] = ["model.mlat", "model.mlon", "model.kvect", "model.vel.median"]
        .map(|name| record.values(name).unwrap_or_default());
    let sd = vec![0.0; mlat.len()];
    let (model, hemisphere) = (vectors([mlat, mlon, kvect, velocity, sd])?, scalar(record, "hemisphere")?);
    model.iter().try_for_each(Drift::check).map_err(|error| error.within("among its model vectors"))?;
    let placed = |drift: &Drift| Drift {
        mlt_h: drift.mlt_h + prime_mlt_h,
        mlat_deg: drift.mlat_deg.copysign(hemisphere),
        ..*drift
    };
    let has_imf = ["IMF.By", "IMF.Bz"].iter().any(|name| record.scalar(name).is_some_and(|nt| nt != 0.0));
    Ok(MapFit {
        harmonics: Harmonics { order, edge_deg, prime_mlt_h, coefficients_v },
        is_fitted: !coefficients.is_empty(),
        imf_nt: ["IMF.By", "IMF.Bz"].map(|name| record.scalar(name).filter(|_| has_imf).unwrap_or(f64::NAN)),
        model: model.iter().map(placed).collect(),
        vectors: drifts.iter().map(placed).collect(),
        // Files older than the switch were all fitted with the dipole.
        dipole: record.scalar("noigrf") != Some(0.0),
    })
}
