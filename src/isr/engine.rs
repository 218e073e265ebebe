//! A run from lag profiles to parameters: frames, echo screen, integration, filter and smoother, in bounded memory.

use std::sync::Arc;

use ndarray::{Array2, Array3, Zip};
use rayon::prelude::*;

use super::background::Table;
use super::data::{LagProfiles, Parameters, Plasma, Status};
use super::estimate::bafim::Bafim;
use super::estimate::gated::Gated;
use super::estimate::joint::Joint;
use super::estimate::{Cell, Estimate, Filter, Input, Step};
use super::flow;
use super::frame::{Frame, Framer};
use super::geometry::Site;
use super::integrate::Integrator;
use super::kernel::{FITS, GPU_BATCH, Radar};
use super::screen::Screen;
use super::settings::{Estimator, Settings};
use crate::compute::Backend;
use crate::error::Result;

/// What is allowed for a gate's results: one part is written while the next is made. It decides where parts end, so a
/// change to it changes results.
const OUTPUT_BYTES: usize = 2 * 34 * size_of::<f32>();

/// Some successive steps of a run.
pub(super) struct Piece {
    pub profiles: LagProfiles,
    pub durations_s: Vec<f64>,
}

/// What follows a part of the results.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sequel {
    MoreInput,
    NoMoreInput,
}

/// Runs the pieces of one run, which share their lags, beams and gates. `emit` gets the results in time order: all at
/// once, or in several parts if they do not fit the smoother's memory.
pub(super) fn run(
    pieces: &mut (dyn Iterator<Item = Result<Piece>> + Send),
    table: Option<&Table>,
    settings: &Settings,
    backend: &Backend,
    emit: &mut (dyn FnMut(Parameters, Sequel) -> Result<()> + Send),
) -> Result<()> {
    let Some(first) = pieces.next().transpose()? else { return Ok(()) };
    first.profiles.check()?;
    let radar = Radar::new(first.profiles.weights(), settings, backend);
    let transmitter = first.profiles.transmitter(settings);
    // One receiver may be given for all beams, and none for that at the transmitter.
    let given = if first.profiles.receiver_positions.is_empty() {
        transmitter.as_slice()
    } else {
        &first.profiles.receiver_positions
    };
    let receivers: Vec<Site> = given.iter().cycle().take(first.profiles.acf_re.dim().1).copied().collect();
    let emit = &mut |mut parameters: Parameters, sequel| {
        parameters.transmitter_position = transmitter;
        parameters.receiver_positions = receivers.clone();
        parameters.flows = flow::resolve(&parameters, settings);
        emit(parameters, sequel)
    };
    let mut history: Box<dyn Sink> = match settings.method {
        Estimator::Bafim => Box::new(History::<Bafim>::new()),
        Estimator::Joint => Box::new(History::<Joint>::new()),
        Estimator::Gated => Box::new(History::<Gated>::new()),
    };
    let mut framer = Framer::new(table, radar.grids.stride, settings);
    let mut screen = Screen::new(settings.echo_sigma);
    let mut integrator = Integrator::new(settings.integrate_s);
    let mut feed = |frame: Option<Frame>, done: &mut Vec<Parameters>| {
        let ends = frame.is_none();
        let screened = screen.push(frame).into_iter().map(Some).chain(ends.then_some(None));
        screened.filter_map(|frame| integrator.push(frame)).try_for_each(|frame| history.push(&radar, frame, done))
    };
    // While a piece is filtered, the next is read and the parts that the last one completed are written.
    let (mut next, mut done) = (Ok(Some(first)), Vec::new());
    while let Ok(Some(Piece { profiles, durations_s })) = &next {
        let (earlier, mut steps) = (std::mem::take(&mut done), durations_s.iter().enumerate());
        let (filtered, (read, written)) = rayon::join(
            || {
                steps
                    .try_for_each(|(step, &duration_s)| feed(Some(framer.frame(profiles, step, duration_s)), &mut done))
            },
            || {
                let read = || pieces.next().map(|piece| piece.and_then(|piece| piece.profiles.check().map(|()| piece)));
                rayon::join(read, || earlier.into_iter().try_for_each(|part| emit(part, Sequel::MoreInput)))
            },
        );
        filtered.and(written)?;
        next = read.transpose();
    }
    // If a later piece cannot be read, the steps before it still get their result.
    feed(None, &mut done)?;
    history.finish(&radar, &mut done)?;
    done.into_iter().try_for_each(|part| emit(part, Sequel::NoMoreInput))?;
    next.map(drop)
}

trait Sink: Send {
    /// Parts that are complete go to `done`.
    fn push(&mut self, radar: &Radar, frame: Frame, done: &mut Vec<Parameters>) -> Result<()>;
    fn finish(&mut self, radar: &Radar, done: &mut Vec<Parameters>) -> Result<()>;
}

/// When a step ended, how long it was, and what it takes to hold it.
struct Time {
    end_utc_s: f64,
    duration_s: f64,
    bytes: usize,
}

/// The filtered steps that have not been emitted yet.
struct History<F: Filter> {
    times: Vec<Time>,
    bytes: usize,
    by_beam: Vec<Vec<Step<F::Link>>>,
    /// Frames that wait to fill a batch.
    waiting: Vec<Frame>,
}

impl<F: Filter> History<F> {
    fn new() -> Self {
        Self { times: Vec::new(), bytes: 0, by_beam: Vec::new(), waiting: Vec::new() }
    }

    /// Filters the waiting frames. Each thread takes some beams through their prediction, fit and correlation.
    fn filter(&mut self, radar: &Radar) -> Result<()> {
        let frames = std::mem::take(&mut self.waiting);
        let Some(first) = frames.first() else { return Ok(()) };
        self.by_beam.resize_with(first.beams.len(), Vec::new);
        let since_s = self.times.last().map_or(0.0, |time| first.time_utc_s - time.end_utc_s);
        let mut inputs = Vec::new();
        for frame in &frames {
            inputs.extend(frame.beams.iter().zip(&self.by_beam).map(|(beam, steps)| {
                match steps.last().filter(|step| step.stretch == beam.stretch) {
                    Some(step) => Input { beam, previous: Some(&step.link), elapsed_s: since_s },
                    None => Input { beam, previous: None, elapsed_s: frame.duration_s },
                }
            }));
        }
        // A card gets the beams in even shares: one a thread, but none too small to be worth it or too large for a launch.
        let (gates, all_gates) = (first.beams[0].gates.len(), inputs.len() * first.beams[0].gates.len());
        let shares =
            (all_gates / (2 * FITS.fewest_items)).min(rayon::current_num_threads()).max(all_gates.div_ceil(GPU_BATCH));
        let batch_beams = if radar.backend.offloads(F::KERNEL, all_gates) { inputs.len().div_ceil(shares) } else { 1 };
        let updated =
            inputs.par_chunks(batch_beams).map(|batch| F::update(radar, batch)).collect::<Result<Vec<_>>>()?;
        let mut updated =
            updated.into_iter().flatten().zip(inputs.iter().map(|input| input.elapsed_s).collect::<Vec<_>>());
        for frame in &frames {
            let mut bytes = 0;
            for ((beam, steps), ((cells, link), elapsed_s)) in
                frame.beams.iter().zip(&mut self.by_beam).zip(&mut updated)
            {
                let shares_gates = steps.last().is_some_and(|step| Arc::ptr_eq(&step.gates, &beam.gates));
                bytes += F::bytes(&link) + gates * (size_of::<Cell>() + OUTPUT_BYTES) + size_of::<Step<F::Link>>();
                bytes += if shares_gates { 0 } else { size_of_val(&*beam.gates) };
                steps.push(Step {
                    gates: beam.gates.clone(),
                    operation: beam.operation,
                    stretch: beam.stretch,
                    elapsed_s,
                    cells,
                    link,
                });
            }
            self.times.push(Time { end_utc_s: frame.time_utc_s, duration_s: frame.duration_s, bytes });
            self.bytes += bytes;
        }
        Ok(())
    }

    /// Smooths all that is held, and takes out the first `count` steps.
    fn take(&mut self, count: usize, settings: &Settings) -> Parameters {
        let shape = (count, self.by_beam.len(), self.by_beam[0][0].cells.len());
        let smooth = |steps: &Vec<Step<F::Link>>| {
            let mut smoothed: Vec<Estimate> =
                steps[..count].iter().flat_map(|step| &step.cells).map(|cell| cell.filtered).collect();
            let mut first = 0;
            for stretch in steps.chunk_by(|a, b| a.stretch == b.stretch) {
                F::smooth(settings, stretch, &mut |step, estimates| {
                    if first + step < count {
                        smoothed[(first + step) * shape.2..][..shape.2].copy_from_slice(estimates);
                    }
                });
                first += stretch.len();
            }
            smoothed
        };
        let smoothed: Vec<Vec<Estimate>> = self.by_beam.par_iter().map(smooth).collect();
        let cell = |(step, beam, gate): (usize, usize, usize)| &self.by_beam[beam][step].cells[gate];
        let judged: Vec<Vec<Status>> = (self.by_beam.par_iter().zip(&smoothed))
            .map(|(steps, smoothed)| F::judge(&steps[..count], smoothed))
            .collect();
        let status = Array3::from_shape_fn(shape, |(step, beam, gate)| judged[beam][step * shape.2 + gate]);
        let adaptive_steps = if settings.method == Estimator::Joint { count } else { 0 };
        let smoothed_at = |(step, beam, gate): (usize, usize, usize)| &smoothed[beam][step * shape.2 + gate];
        let mut smoothed_plasma = plasma(&status, smoothed_at);
        if adaptive_steps > 0 {
            add_data_shares(&mut smoothed_plasma, &status, smoothed_at);
        }
        let parameters = Parameters {
            time_utc_s: self.times[..count].iter().map(|time| time.end_utc_s).collect(),
            integration_s: self.times[..count].iter().map(|time| time.duration_s).collect(),
            altitude_km: Array3::from_shape_fn(shape, |(step, beam, gate)| {
                self.by_beam[beam][step].gates[gate].altitude_km as f32
            }),
            operation: Array2::from_shape_fn((count, shape.1), |(step, beam)| self.by_beam[beam][step].operation),
            gates: Array2::from_shape_fn((count, shape.1), |(step, beam)| self.by_beam[beam][step].gates.clone()),
            adaptation: Array2::from_shape_fn((adaptive_steps, shape.1), |(step, beam)| {
                F::adaptation(&self.by_beam[beam][step].link)
            }),
            transmitter_position: None,
            receiver_positions: Vec::new(),
            flows: Array2::from_elem((count, 0), flow::UNKNOWN),
            smoothed: smoothed_plasma,
            filtered: plasma(&status, |index| &cell(index).filtered),
            ne_raw_m3: Array3::from_shape_fn(shape, |index| cell(index).ne_raw_m3),
            chi2: Array3::from_shape_fn(shape, |index| cell(index).chi2),
            status,
        };
        self.bytes -= self.times.drain(..count).map(|time| time.bytes).sum::<usize>();
        self.by_beam.par_iter_mut().for_each(|steps| drop(steps.drain(..count)));
        parameters
    }
}

/// A gate without data has no values, whatever the filter made of its neighbours. `estimate` takes a step, beam and gate.
fn plasma<'a>(status: &Array3<Status>, estimate: impl Fn((usize, usize, usize)) -> &'a Estimate + Sync) -> Plasma {
    let (_, beams, gates) = status.dim();
    let mut plasma = Plasma::default();
    let mut arrays: Vec<&mut Array3<f32>> =
        plasma.fields_mut().into_iter().flat_map(|field| [&mut field.value, &mut field.sd]).collect();
    arrays.iter_mut().for_each(|array| **array = Array3::zeros(status.dim()));
    let mut planes: Vec<_> =
        arrays.into_iter().filter_map(|array| Some(array.as_slice_mut()?.chunks_mut(beams * gates))).collect();
    let steps: Vec<(_, Vec<&mut [f32]>)> = status
        .outer_iter()
        .map(|statuses| (statuses, planes.iter_mut().filter_map(Iterator::next).collect()))
        .collect();
    steps.into_par_iter().enumerate().for_each(|(step, (statuses, mut planes))| {
        for ((beam, gate), &status) in statuses.indexed_iter() {
            let Estimate { value, sd, .. } =
                if status == Status::NoData { &Estimate::UNKNOWN } else { estimate((step, beam, gate)) };
            for (k, pair) in planes.chunks_exact_mut(2).enumerate() {
                (pair[0][beam * gates + gate], pair[1][beam * gates + gate]) = (value[k], sd[k]);
            }
        }
    });
    plasma
}

fn add_data_shares<'a>(
    plasma: &mut Plasma,
    status: &Array3<Status>,
    estimate: impl Fn((usize, usize, usize)) -> &'a Estimate,
) {
    let percents = Array3::from_shape_fn(status.dim(), |at| estimate(at).data_percent);
    let [fields @ .., _ratio] = plasma.fields_mut();
    for (parameter, field) in fields.into_iter().enumerate() {
        field.data_share = Zip::from(&percents).and(status).map_collect(|percent, &status| {
            if status == Status::NoData { f32::NAN } else { 0.01 * f32::from(percent[parameter]) }
        });
    }
}

impl<F: Filter> Sink for History<F> {
    fn push(&mut self, radar: &Radar, frame: Frame, done: &mut Vec<Parameters>) -> Result<()> {
        // The newest quarter stays, so that the end of each part is smoothed by what follows it.
        if self.bytes as f64 > 1e6 * radar.settings.smoother_memory_mb && self.times.len() >= 4 {
            done.push(self.take(self.times.len() - self.times.len() / 4, radar.settings));
        }
        let gates = (self.waiting.len() + 1) * frame.beams.len() * frame.beams[0].gates.len();
        self.waiting.push(frame);
        if F::LINKS_STEPS || gates >= GPU_BATCH / 2 { self.filter(radar) } else { Ok(()) }
    }

    fn finish(&mut self, radar: &Radar, done: &mut Vec<Parameters>) -> Result<()> {
        self.filter(radar)?;
        done.extend((!self.times.is_empty()).then(|| self.take(self.times.len(), radar.settings)));
        Ok(())
    }
}
