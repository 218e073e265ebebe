//! A unit's dumps as pieces of a run, in time order. Files that tell their order are read as the fits need them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::prelude::*;

use super::calibrate::{BLOCK_DUMPS, Decoder, LEAST_POWER_W};
use super::dump::{Dump, Level2, is_dump, is_level_2, is_marked, is_numbered, is_spoilt};
use super::experiment::Experiment;
use super::site::Antenna;
use super::store::Store;
use crate::batch::{InputFile, Work};
use crate::error::{Error, Result, contain_panic};
use crate::formats::archive::Stream;
use crate::formats::hdf5::{Hdf5, is_hdf5};
use crate::isr::engine::Piece;
use crate::isr::write::Origin;

/// Dumps of one kind that are refused before the others of that kind are refused unseen.
const TRIES: usize = 3;

type Dumps<'a> = Box<dyn Iterator<Item = Result<Dump>> + Send + 'a>;

/// Dumps that were left out for one reason.
struct Refusal {
    first: String,
    cause: String,
    count: usize,
}

/// One pass over the dumps, which takes those of one radar.
pub(in crate::isr) struct Run<'a> {
    experiment: &'a Experiment,
    work: &'a Work<'a>,
    /// The first dump that the experiment fits settles the layout.
    decoder: OnceLock<Decoder>,
    /// By the experiment's name and the dump's length.
    refusals: Mutex<BTreeMap<(String, usize), Refusal>>,
    idle: Mutex<Vec<String>>,
    /// The antennas that earlier passes took.
    done: Vec<Antenna>,
    /// Those of the dumps that are left to a later pass.
    others: Mutex<Vec<Antenna>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn open_level_2(file: &InputFile) -> Result<Level2> {
    Level2::new(Hdf5::open(&file.path)?)
}

impl<'a> Run<'a> {
    pub fn new(experiment: &'a Experiment, work: &'a Work<'a>) -> Self {
        Self {
            experiment,
            work,
            decoder: OnceLock::new(),
            refusals: Mutex::default(),
            idle: Mutex::default(),
            done: Vec::new(),
            others: Mutex::default(),
        }
    }

    /// The pass for another radar's dumps, if there were any.
    pub fn next(&self) -> Option<Self> {
        let decoder = self.decoder.get()?;
        let others = locked(&self.others);
        let names = Antenna::ALL.iter().filter(|antenna| others.contains(antenna)).map(Antenna::to_string);
        let names = Some(names.collect::<Vec<_>>().join(" and ")).filter(|names| !names.is_empty())?;
        self.work.warn(format_args!(
            "it also has dumps of another antenna ({names}), which are fitted apart as a further part of the result"
        ));
        let is_done = |antenna: &Antenna| self.done.contains(antenna) || decoder.serves(*antenna);
        Some(Self { done: Antenna::ALL.into_iter().filter(is_done).collect(), ..Self::new(self.experiment, self.work) })
    }

    /// The dump, if it is of use. Those that the experiment does not fit are reported together, by `finish`.
    fn admit(&self, label: &str, dump: Dump) -> Option<Dump> {
        let antenna = dump.header.antenna;
        if self.done.contains(&antenna) {
            return None;
        }
        if self.decoder.get().is_some_and(|decoder| !decoder.serves(antenna)) {
            let mut others = locked(&self.others);
            if !others.contains(&antenna) {
                others.push(antenna);
            }
            return None;
        }
        if dump.header.power_w < LEAST_POWER_W || !dump.header.power_w.is_finite() {
            locked(&self.idle).push(label.into());
            return None;
        }
        let kind = (dump.header.experiment.clone(), dump.data.len());
        // A layout is costly to make, but a run may begin with a few dumps in which the receiver is not yet steady.
        let failed = locked(&self.refusals).get(&kind).map_or(0, |refusal| refusal.count);
        let admitted = match self.decoder.get() {
            Some(decoder) => decoder.admit(dump),
            None if failed >= TRIES && !failed.is_power_of_two() => Err(Error::input("as before")),
            None => Decoder::new(self.experiment, &dump, &|path| self.work.seek(path))
                .and_then(|new| self.decoder.get_or_init(|| new).admit(dump)),
        };
        let refuse = |error: Error| {
            let (mut refusals, new) =
                (locked(&self.refusals), || Refusal { first: label.into(), cause: error.to_string(), count: 0 });
            let refusal = refusals.entry(kind).or_insert_with(new);
            if self.decoder.get().is_some() && *label < *refusal.first {
                *refusal = Refusal { count: refusal.count, ..new() };
            }
            refusal.count += 1;
        };
        admitted.map_err(refuse).ok()
    }

    /// Reads in parallel, once the layout is settled.
    fn read_all<T: Sync, R: Send>(&self, sources: &[T], read: impl Fn(&T) -> R + Sync + Send) -> Vec<R> {
        let mut results: Vec<R> = sources.iter().take_while(|_| self.decoder.get().is_none()).map(&read).collect();
        results.par_extend(sources[results.len()..].par_iter().map(read));
        results
    }

    fn read_record(&self, label: &str, file: &Level2, index: usize) -> Option<Dump> {
        let label = format!("{label}: dump {}", index + 1);
        let read = contain_panic(|| Ok(self.admit(&label, file.dump(index)?)));
        read.unwrap_or_else(|error| {
            self.work.fail(&label, &error);
            None
        })
    }

    /// Hands `keep` every dump of a file or an archive.
    fn read_file(&self, file: &InputFile, keep: &mut dyn FnMut(Dump)) {
        self.work.read_members(file, "EISCAT dumps", &mut |name, label, stream: Stream| {
            if is_hdf5(stream.head()) {
                let is_plain = name == file.name() && file.is_plain_netcdf();
                let content = if is_plain { Hdf5::open(&file.path) } else { Hdf5::from_bytes(stream.bytes()?) }?;
                let Some(content) = is_level_2(&content).then(|| Level2::new(content)).transpose()? else {
                    return Ok(false);
                };
                (0..content.dumps).filter_map(|index| self.read_record(label, &content, index)).for_each(&mut *keep);
            } else if is_dump(name, stream.head()) || is_marked(name) || is_spoilt(name, stream.head()) {
                self.admit(label, Dump::read(stream.bytes()?)?).into_iter().for_each(&mut *keep);
            } else {
                return Ok(false);
            }
            Ok(true)
        });
    }

    /// Files that are named by their second, within a year or in hour folders, sort in time order.
    fn in_order(&'a self, files: &'a [InputFile]) -> Option<Dumps<'a>> {
        let second = |file: &InputFile| file.name().get(..8)?.parse::<u32>().ok().filter(|_| is_numbered(&file.name()));
        let seconds: Vec<u32> = files.iter().map(second).collect::<Option<_>>()?;
        let spans_new_year = |(files, seconds): (&[InputFile], &[u32])| {
            files[0].canonical.parent() == files[1].canonical.parent()
                && seconds[1].saturating_sub(seconds[0]) > 15_000_000
        };
        let read = move |file: &InputFile| {
            let mut dumps = Vec::new();
            self.read_file(file, &mut |dump| dumps.push(dump));
            self.work.advance(1.0 / files.len() as f64);
            dumps
        };
        let dumps = files.chunks(BLOCK_DUMPS).flat_map(move |files| self.read_all(files, read)).flatten().map(Ok);
        (!files.windows(2).zip(seconds.windows(2)).any(spans_new_year)).then(|| Box::new(dumps) as Dumps)
    }

    /// The portal's files, if all are whole, sort by their first dumps.
    fn of_portal(&'a self, files: &'a [InputFile]) -> Option<Dumps<'a>> {
        let start = |file: &'a InputFile| Some((open_level_2(file).ok()?.header(0).ok()?.end_utc_s, file));
        let mut starts: Vec<(f64, &InputFile)> = files.iter().map(start).collect::<Option<_>>()?;
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let of_file = move |(_, file): (f64, &'a InputFile)| {
            let content =
                open_level_2(file).map_err(|error| self.work.fail(file.label(""), &error)).ok().map(Arc::new)?;
            let count = content.dumps;
            let block = move |first: usize| {
                let indices: Vec<usize> = (first..count.min(first + BLOCK_DUMPS)).collect();
                self.work.advance(indices.len() as f64 / (count * files.len()) as f64);
                self.read_all(&indices, |&index| self.read_record(&file.label(""), &content, index))
            };
            Some((0..count).step_by(BLOCK_DUMPS).flat_map(block).flatten().map(Ok))
        };
        Some(Box::new(starts.into_iter().filter_map(of_file).flatten()))
    }

    fn stored(&self, files: &[InputFile]) -> Result<Dumps<'a>> {
        let store = Mutex::new(Ok(Store::new()));
        self.read_all(files, |file| {
            self.read_file(file, &mut |dump| {
                let mut store = locked(&store);
                if let Ok(Err(error)) = store.as_mut().map(|store| store.add(dump)) {
                    *store = Err(error);
                }
            });
            self.work.advance(0.7 / files.len() as f64);
        });
        Ok(Box::new(store.into_inner().unwrap_or_else(PoisonError::into_inner)?.into_sorted()))
    }

    /// Blocks of dumps as lag profiles. The last two blocks share what is left, so that neither is short.
    pub fn pieces(&'a self, files: &'a [InputFile]) -> Result<impl Iterator<Item = Result<Piece>> + Send + 'a> {
        let mut dumps =
            self.in_order(files).or_else(|| self.of_portal(files)).map_or_else(|| self.stored(files), Ok)?.fuse();
        let (mut held, mut done_utc_s) = (Vec::<Dump>::new(), f64::MIN);
        Ok(std::iter::from_fn(move || {
            while let Some(dump) = (held.len() < 2 * BLOCK_DUMPS).then(|| dumps.next()).flatten() {
                let dump = match dump {
                    Ok(dump) => dump,
                    Err(error) => return Some(Err(error)),
                };
                let utc_s = dump.header.end_utc_s;
                match held.binary_search_by(|other| other.header.end_utc_s.total_cmp(&utc_s)) {
                    Err(_) if utc_s <= done_utc_s => {
                        self.work.count_unused("dumps that repeat earlier times or are far out of order")
                    }
                    Err(at) => held.insert(at, dump),
                    Ok(_) => self.work.count_duplicates(1),
                }
            }
            let count = if held.len() > BLOCK_DUMPS { held.len() / 2 } else { held.len() };
            let block: Vec<Dump> = held.drain(..count).collect();
            done_utc_s = block.last()?.header.end_utc_s;
            Some(Ok(self.decoder.get()?.piece(&block)))
        }))
    }

    /// What the dumps tell of a result that starts then.
    pub fn origin(&self, start_utc_s: f64) -> Origin {
        let Some(decoder) = self.decoder.get() else { return Origin::default() };
        let (antennas, calibration_constants) = decoder.beams(start_utc_s).into_iter().unzip();
        let mut labels = decoder.labels();
        labels.push(("experiment", decoder.reading.origin.clone()));
        let radar_frequency_hz = decoder.reading.layout.frequency_hz;
        Origin { radar_frequency_hz, labels, antennas, calibration_constants, ..Origin::default() }
    }

    pub fn warn_of_assumptions(&self) {
        if let Some(warning) = self.decoder.get().and_then(|decoder| decoder.reading.warning.as_ref()) {
            self.work.warn(warning);
        }
    }

    /// For when every dump has been read.
    pub fn warn_of_idle_dumps(&self) {
        let idle = locked(&self.idle);
        if let Some(first) = idle.iter().min() {
            self.work.warn(format_args!(
                "{} dumps with the transmitter under 100 kW were left out, from {first} on",
                idle.len()
            ));
        }
    }

    /// Reports what was assumed and what was left out, whether or not there is a result.
    pub fn finish(&self) {
        self.warn_of_assumptions();
        self.warn_of_idle_dumps();
        for Refusal { first, cause, count } in locked(&self.refusals).values() {
            let others = if *count > 1 { format!(" (and {} more dumps)", count - 1) } else { String::new() };
            self.work.fail(first, &Error::input(format!("{cause}{others}")));
        }
    }
}
