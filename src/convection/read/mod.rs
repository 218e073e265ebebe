//! Files to records of drifts, and records to snapshots.

mod dmap;
mod madrigal;
pub(super) mod merge;
mod netcdf;
mod radar;
mod table;
mod text;

use std::io::Read;
use std::sync::Arc;

use super::data::Drift;
use super::harmonics::MapFit;
use super::station::Station;
use crate::batch::{InputFile, is_sidecar};
use crate::earth::time::DAY_S;
use crate::error::{Error, Result, ensure};
use crate::formats::archive::{Stream, named_as_archive};
use crate::formats::hdf5::{Hdf5, is_hdf5};
use crate::formats::netcdf::{Netcdf, is_netcdf};
use crate::formats::{limits, read_error, unexpected};

pub(super) const EXPECTED: &str = "a SuperDARN grid or map file, a drift table, Madrigal's PFISR velocities or a result of `isr` with positions \
    (FITACF files must first go through RST's make_grid)";

/// Where a record came from, in the order in which they set the intervals of the maps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    Map,
    Grid,
    /// One radar's grid, whose intervals follow that radar's scans.
    Radar,
    Table,
}

/// One hemisphere's drifts over one interval.
#[derive(Clone, Debug)]
pub(super) struct Record {
    pub source: Source,
    pub start_utc_s: f64,
    pub end_utc_s: f64,
    /// Unknown for an empty grid record.
    pub north: Option<bool>,
    /// Except from a table, `mlt_h` is still the magnetic longitude in hours.
    pub drifts: Vec<Drift>,
    pub fit: Option<Arc<MapFit>>,
    /// Vectors that were out of range.
    pub dropped: usize,
}

impl Record {
    /// A checked record for each hemisphere that has drifts, or one that is empty. A few bad vectors are dropped.
    fn split(source: Source, start_utc_s: f64, end_utc_s: f64, mut drifts: Vec<Drift>) -> Result<Vec<Self>> {
        ensure!((0.0..4.2e9).contains(&start_utc_s), "its time is missing or not within 1970 to 2100");
        ensure!((0.0..=DAY_S).contains(&(end_utc_s - start_utc_s)), "it ends before it starts, or over a day later");
        let faults: Vec<Error> = drifts.iter().filter_map(|drift| drift.check().err()).collect();
        if 2 * faults.len() > drifts.len() {
            return Err(faults[0].clone());
        }
        drifts.retain(|drift| drift.check().is_ok());
        let dropped = std::cell::Cell::new(faults.len());
        let record = |north, drifts: Vec<Drift>| Self {
            source,
            start_utc_s,
            end_utc_s,
            north,
            dropped: if drifts.is_empty() { 0 } else { dropped.take() },
            drifts,
            fit: None,
        };
        if drifts.is_empty() {
            return Ok(vec![record(None, drifts)]);
        }
        let (northern, southern): (Vec<Drift>, Vec<Drift>) =
            drifts.into_iter().partition(|drift| drift.mlat_deg >= 0.0);
        Ok([record(Some(true), northern), record(Some(false), southern)]
            .into_iter()
            .filter(|record| !record.drifts.is_empty())
            .collect())
    }

    pub fn middle_utc_s(&self) -> f64 {
        0.5 * (self.start_utc_s + self.end_utc_s)
    }
}

/// A SuperDARN vector, with its longitude in the place of local time.
fn vector(mlat_deg: f64, mlon_deg: f64, kvect_deg: f64, velocity_m_s: f64, sd_m_s: f64) -> Drift {
    Drift::new(mlat_deg, mlon_deg / 15.0, kvect_deg, velocity_m_s, sd_m_s)
}

/// The vectors of five columns, in the order of [`vector`]'s arguments.
fn vectors(columns: [Vec<f64>; 5]) -> Result<Vec<Drift>> {
    let [mlat, mlon, kvect, velocity, sd] = &columns;
    ensure!(
        columns.iter().all(|column| column.len() == mlat.len()),
        "its vector fields are missing or differ in length"
    );
    Ok((0..mlat.len()).map(|i| vector(mlat[i], mlon[i], kvect[i], velocity[i], sd[i])).collect())
}

const VECTOR_FIELDS: [&str; 5] = ["vector.mlat", "vector.mlon", "vector.kvect", "vector.vel.median", "vector.vel.sd"];

/// Whether a file's name promises drifts.
pub(super) fn is_marked(name: &str) -> bool {
    let lower = name.to_lowercase();
    let kind = |part: &str| ["grd", "grdx", "grid", "grid2", "grdmap", "map", "map2", "mp"].contains(&part);
    !is_sidecar(name) && (named_as_archive(name) || lower.ends_with(".nc") || lower.split('.').skip(1).any(kind))
}

/// The records of a file or of its member, with an error in place of each that cannot be read; `None` if it is of
/// another kind.
pub(super) fn read_member(file: &InputFile, member: &str, stream: Stream) -> Result<Option<Vec<Result<Record>>>> {
    let name = &file.member_name(member);
    let head = stream.head().to_vec();
    let is_table = !is_netcdf(&head) && table::recognises(&head);
    let mut records = if is_netcdf(&head) {
        // A classic file is read where it lies, since a radar result may be larger than a file that is read whole can be.
        let is_on_disk = member.is_empty() && head.starts_with(b"CDF") && file.is_plain_netcdf();
        let found = if is_on_disk { read_netcdf(Netcdf::open(&file.path)?) } else { read_whole(stream.bytes()?) };
        let Some(records) = found? else { return Ok(None) };
        records
    } else if is_table {
        table::read(&head, &stream.bytes()?)?
    } else if crate::formats::dmap::is_dmap(&head) || text::is_text_grid(&head) {
        // The records before a break in the compression are still good.
        let mut bytes = Vec::new();
        let broken = stream.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes).map_err(read_error).err();
        ensure!(bytes.len() as u64 <= limits::FILE_BYTES, "larger than the limit of {} MiB", limits::FILE_BYTES >> 20);
        let Some(mut records) = (if text::is_text_grid(&head) { Some(text::read(&bytes)) } else { dmap::read(&bytes) })
        else {
            return Ok(None);
        };
        records.extend(broken.map(Err));
        records
    } else {
        return if is_marked(name) { Err(unexpected(&head, EXPECTED)) } else { Ok(None) };
    };
    let north =
        records.iter().flatten().find_map(|record| record.north).unwrap_or(!name.to_lowercase().contains("south"));
    records.iter_mut().flatten().for_each(|record| _ = record.north.get_or_insert(north));
    let own = if is_table { Station::of_table(name) } else { Station::of_file(name) };
    let drifts = records.iter_mut().flatten().flat_map(|record| &mut record.drifts);
    drifts.filter(|drift| drift.station == Station::default()).for_each(|drift| drift.station = own);
    Ok(Some(records))
}

/// Madrigal's HDF5, or else netCDF.
fn read_whole(bytes: Vec<u8>) -> Result<Option<Vec<Result<Record>>>> {
    let table =
        is_hdf5(&bytes).then(|| Hdf5::from_bytes(bytes.clone())).transpose()?.filter(|file| file.has(madrigal::TABLE));
    if let Some(file) = table {
        return madrigal::read(&file);
    }
    read_netcdf(Netcdf::from_bytes(bytes)?)
}

fn read_netcdf(file: Netcdf) -> Result<Option<Vec<Result<Record>>>> {
    if radar::is_result(&file) { radar::read(file) } else { netcdf::read(&file) }
}

/// Records that each gave several, or failed at a place in the file.
fn flatten(place: impl std::fmt::Display, outcome: Result<Vec<Record>>) -> Vec<Result<Record>> {
    outcome.map_or_else(|error: Error| vec![Err(error.within(place))], |records| records.into_iter().map(Ok).collect())
}
