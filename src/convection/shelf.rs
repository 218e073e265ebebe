//! The records of inputs that hold many days. Such an input is read once, and its drifts wait in a temporary file until
//! their day's turn.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::data::Drift;
use super::plan::Day;
use super::read::Record;
use super::station::Station;
use crate::error::{Error, Result};

/// A drift's numbers, and the index of its station.
type Row = [f64; 7];

/// A record without its drifts, and where those are.
struct Stub {
    record: Record,
    offset: u64,
    count: usize,
}

/// The drifts of all inputs. The file has no name, so nothing is left of it however the run ends.
#[derive(Default)]
struct Store {
    file: Option<File>,
    stations: Vec<Station>,
    indices: HashMap<Station, usize>,
}

type Stubs = BTreeMap<Day, Vec<Stub>>;
type Slot = Arc<OnceLock<Result<Stubs>>>;

#[derive(Default)]
pub(super) struct Shelf {
    inputs: Mutex<HashMap<PathBuf, Slot>>,
    store: Mutex<Store>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Store {
    fn file(&mut self) -> io::Result<&mut File> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        Ok(self.file.insert(file))
    }

    fn put(&mut self, mut record: Record) -> io::Result<Stub> {
        let mut rows: Vec<Row> = Vec::new();
        for drift in std::mem::take(&mut record.drifts) {
            let Drift { mlat_deg, mlt_h, azimuth_deg, velocity_m_s, velocity_sd_m_s, field_nt, station } = drift;
            let index = *self.indices.entry(station).or_insert_with(|| {
                self.stations.push(station);
                self.stations.len() - 1
            });
            rows.push([mlat_deg, mlt_h, azimuth_deg, velocity_m_s, velocity_sd_m_s, field_nt, index as f64]);
        }
        let file = self.file()?;
        let offset = file.seek(SeekFrom::End(0))?;
        file.write_all(bytemuck::cast_slice(&rows))?;
        Ok(Stub { record, offset, count: rows.len() })
    }

    fn get(&mut self, stub: &Stub) -> io::Result<Record> {
        let mut rows = vec![Row::default(); stub.count];
        let file = self.file()?;
        file.seek(SeekFrom::Start(stub.offset))?;
        file.read_exact(bytemuck::cast_slice_mut(&mut rows))?;
        let drift = |[mlat_deg, mlt_h, azimuth_deg, velocity_m_s, velocity_sd_m_s, field_nt, index]: Row| {
            let station = self.stations[index as usize];
            Drift { mlat_deg, mlt_h, azimuth_deg, velocity_m_s, velocity_sd_m_s, field_nt, station }
        };
        Ok(Record { drifts: rows.into_iter().map(drift).collect(), ..stub.record.clone() })
    }
}

fn no_room(error: io::Error) -> Error {
    Error::output(&std::env::temp_dir(), error)
}

impl Shelf {
    /// An input's records of some days, in the order in which it has those of each. `read` hands over all its records,
    /// and must not share out its work: another thread may be waiting for it.
    pub fn records(
        &self,
        input: &Path,
        days: &[Day],
        read: impl FnOnce(&mut dyn FnMut(Record)) -> Result<()>,
    ) -> Result<Vec<Record>> {
        let slot = locked(&self.inputs).entry(input.into()).or_default().clone();
        let stubs = slot.get_or_init(|| {
            let mut stubs = Stubs::new();
            let mut outcome = Ok(());
            read(&mut |record| match locked(&self.store).put(record) {
                Ok(stub) => stubs.entry(Day::of(&stub.record)).or_default().push(stub),
                Err(error) => outcome = Err(no_room(error)),
            })?;
            outcome.map(|()| stubs)
        });
        let stubs = stubs.as_ref().map_err(Error::clone)?;
        let mut store = locked(&self.store);
        days.iter().filter_map(|day| stubs.get(day)).flatten().map(|stub| store.get(stub).map_err(no_room)).collect()
    }
}
