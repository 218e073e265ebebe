//! Reads a unit and makes its symmetric fits at the same time. One thread inflates, while the others parse, bin and fit
//! what it has handed over; when they fall behind, it does a batch itself.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::kernel::{self, Run};
use super::problem::Problem;
use super::read::{self, Event};
use super::repeats::Found;
use super::settings::Aid;
use super::solve;
use crate::batch::{InputFile, Work};
use crate::error::{Result, contain_panic};
use crate::formats::ionex::{Maps, is_ionex};
use crate::formats::netcdf::is_netcdf;

/// A batch is handed over at this many bytes of files, however few they are.
const BATCH_BYTES: usize = 32 << 20;

/// The share of the progress bar that this stage fills. An archive does not say how many members it has.
const SHARE: f64 = 0.9;
const TYPICAL_MEMBERS: f64 = 3000.0;

enum Content {
    /// A netCDF file that is named as one of CDAAC's.
    Unread(Vec<u8>),
    Read(Box<Result<Event>>),
}

struct Member {
    name: String,
    label: String,
    content: Content,
}

fn count_if_empty(events: &[Result<Event>], work: &Work) {
    if events.is_empty() {
        work.count_unused("arcs were read, of which none dips 50 km under the receiver's horizon");
    }
}

fn fit(members: Vec<Member>, run: &Run, work: &Work) -> Result<Vec<Found>> {
    let (mut problems, mut origins) = (Vec::new(), Vec::new());
    for Member { name, label, content } in members {
        let events = match content {
            Content::Read(event) => vec![*event],
            Content::Unread(bytes) => contain_panic(|| read::netcdf(&name, bytes))
                .unwrap_or_else(|error| Some(vec![Err(error)]))
                .inspect(|events| count_if_empty(events, work))
                .unwrap_or_default(),
        };
        let prepare = |Event { occultation, identity }| {
            let problem = contain_panic(|| Problem::new(&occultation, run.settings));
            problem.map(|problem| (problem, identity)).map_err(|error| error.within(&occultation.id))
        };
        for prepared in events.into_iter().map(|event| event.and_then(prepare)) {
            let Ok((problem, identity)) = prepared.map_err(|error| work.fail(&label, &error)) else { continue };
            problems.push(problem);
            origins.push((identity, name.clone()));
        }
    }
    let fitted = solve::fit(problems, run, work.backend)?.into_iter().zip(origins);
    Ok(fitted.map(|(row, (identity, file_name))| Found { row, identity, file_name }).collect())
}

/// The occultations of a unit in the order of its files, and any maps among its members.
pub(super) fn read_and_fit(files: &[InputFile], run: &Run, work: &Work) -> Result<(Vec<Found>, Vec<Maps>)> {
    let (batches, waiting, mut maps) = (Mutex::new(Vec::new()), AtomicUsize::new(0), Vec::new());
    let finish = |number: usize, members: Vec<Member>| {
        let expected = if files.len() > 1 { files.len() as f64 } else { TYPICAL_MEMBERS };
        let (share, found) = (members.len() as f64 / expected, fit(members, run, work));
        work.advance(SHARE * share * (1.0 - share.min(1.0)).powi(if files.len() > 1 { 0 } else { number as i32 }));
        batches.lock().unwrap_or_else(PoisonError::into_inner).push((number, found));
    };
    rayon::in_place_scope(|scope| {
        let (mut members, mut bytes, mut number, size) = (Vec::new(), 0, 0, kernel::batch_size(work.backend));
        let mut add = |name: &str, label: &str, content: Content| {
            bytes += if let Content::Unread(file) = &content { file.len() } else { 0 };
            members.push(Member { name: name.into(), label: label.into(), content });
            if members.len() < size && bytes < BATCH_BYTES {
                return;
            }
            let (batch, own, finish, waiting) = (std::mem::take(&mut members), number, &finish, &waiting);
            (bytes, number) = (0, number + 1);
            if waiting.load(Relaxed) + 1 >= rayon::current_num_threads() {
                return finish(own, batch);
            }
            waiting.fetch_add(1, Relaxed);
            scope.spawn(move |_| {
                waiting.fetch_sub(1, Relaxed);
                finish(own, batch);
            });
        };
        for file in files {
            work.read_members(file, "occultation data", &mut |name, label, stream| {
                if run.settings.aid == Aid::Ionex && is_ionex(stream.head()) {
                    maps.push(Maps::read(&stream.bytes()?)?);
                } else if is_netcdf(stream.head()) && read::is_marked(name) {
                    add(name, label, Content::Unread(stream.bytes()?));
                } else {
                    let Some(events) = read::read(name, stream)? else { return Ok(false) };
                    count_if_empty(&events, work);
                    events.into_iter().for_each(|event| add(name, label, Content::Read(event.into())));
                }
                Ok(true)
            });
        }
        finish(number, members);
    });
    let mut batches = batches.into_inner().unwrap_or_else(PoisonError::into_inner);
    batches.sort_by_key(|batch| batch.0);
    let found = batches.into_iter().map(|batch| batch.1).collect::<Result<Vec<_>>>()?;
    Ok((found.into_iter().flatten().collect(), maps))
}
