//! A run from lag profiles to parameters: frames, echo screen, integration, filter and smoother, in bounded memory.

use std::sync::Arc;

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;

use super::background::Table;
use super::data::{LagProfiles, Parameters, Plasma, Status};
use super::estimate::bafim::Bafim;
use super::estimate::gated::Gated;
use super::estimate::joint::Joint;
use super::estimate::{Cell, Estimate, Filter, Step};
use super::frame::{Frame, Framer};
use super::geometry::Site;
use super::integrate::Integrator;
use super::kernel::Radar;
use super::screen::Screen;
use super::settings::{Estimator, Settings};
use crate::compute::Backend;
use crate::error::Result;

/// Gates in a batch on a GPU, in whole beams. On the CPU a batch is one beam.
const GPU_BATCH: usize = 16_384;

/// What a gate's results take up while they are being written, twice over.
const OUTPUT_BYTES: usize = 2 * 34 * size_of::<f32>();

/// A piece of a run, and the length of each of its steps.
pub(super) type Piece = (LagProfiles, Vec<f64>);

/// Runs the pieces of one run, which share their lags, beams and gates. `emit` gets the results in time order: all at
/// once, or in several parts if they do not fit the smoother's memory.
pub(super) fn run(
    pieces: &mut dyn Iterator<Item = Result<Piece>>,
    table: Option<&Table>,
    settings: &Settings,
    backend: &Backend,
    emit: &mut dyn FnMut(Parameters) -> Result<()>,
) -> Result<()> {
    let Some(first) = pieces.next().transpose()? else { return Ok(()) };
    first.0.check()?;
    let radar = Radar::new(first.0.weights(), settings, backend);
    let (transmitter, receivers) = (first.0.transmitter(settings), &first.0.receiver_positions);
    let receivers: Vec<Site> = receivers.iter().cycle().take(first.0.acf_re.dim().1).copied().collect();
    let emit = &mut |parameters| emit(Parameters { transmitter, receivers: receivers.clone(), ..parameters });
    let mut history: Box<dyn Sink> = match settings.method {
        Estimator::Bafim => Box::new(History::<Bafim>::new()),
        Estimator::Joint => Box::new(History::<Joint>::new()),
        Estimator::Gated => Box::new(History::<Gated>::new()),
    };
    let mut framer = Framer::new(table, radar.grids.stride, settings);
    let (mut screen, mut integrator) = (Screen::new(settings.echo_sigma), Integrator::new(settings.integrate_s));
    let mut feed = |frame: Option<Frame>| {
        let ends = frame.is_none();
        let screened = screen.push(frame).into_iter().map(Some).chain(ends.then_some(None));
        screened.filter_map(|frame| integrator.push(frame)).try_for_each(|frame| history.push(&radar, &frame, emit))
    };
    // If a later piece cannot be read, the steps before it still get their result.
    let mut unreadable = Ok(());
    for piece in [Ok(first)].into_iter().chain(pieces) {
        match piece.and_then(|piece| piece.0.check().map(|()| piece)) {
            Ok((piece, durations_s)) => {
                durations_s
                    .iter()
                    .enumerate()
                    .try_for_each(|(step, &duration_s)| feed(Some(framer.frame(&piece, step, duration_s))))?;
            }
            Err(error) => {
                unreadable = Err(error);
                break;
            }
        }
    }
    feed(None)?;
    history.finish(settings, emit)?;
    unreadable
}

trait Sink {
    fn push(&mut self, radar: &Radar, frame: &Frame, emit: &mut dyn FnMut(Parameters) -> Result<()>) -> Result<()>;
    fn finish(&mut self, settings: &Settings, emit: &mut dyn FnMut(Parameters) -> Result<()>) -> Result<()>;
}

/// The filtered steps that have not been emitted yet.
struct History<F: Filter> {
    /// End, length and memory of each step.
    times: Vec<(f64, f64, usize)>,
    bytes: usize,
    by_beam: Vec<Vec<Step<F::Link>>>,
}

impl<F: Filter> History<F> {
    fn new() -> Self {
        Self { times: Vec::new(), bytes: 0, by_beam: Vec::new() }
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
        let parameters = Parameters {
            time_utc_s: self.times[..count].iter().map(|time| time.0).collect(),
            duration_s: self.times[..count].iter().map(|time| time.1).collect(),
            altitude_km: Array3::from_shape_fn(shape, |(step, beam, gate)| {
                self.by_beam[beam][step].gates[gate].altitude_km as f32
            }),
            operation: Array2::from_shape_fn((count, shape.1), |(step, beam)| self.by_beam[beam][step].operation),
            gates: Array2::from_shape_fn((count, shape.1), |(step, beam)| self.by_beam[beam][step].gates.clone()),
            adaptation: Array2::from_shape_fn((adaptive_steps, shape.1), |(step, beam)| {
                F::adaptation(&self.by_beam[beam][step].link)
            }),
            data_percent: Array3::from_shape_fn((adaptive_steps, shape.1, shape.2), |(step, beam, gate)| {
                smoothed[beam][step * shape.2 + gate].data_percent
            }),
            transmitter: None,
            receivers: Vec::new(),
            smoothed: plasma(&status, |(step, beam, gate)| &smoothed[beam][step * shape.2 + gate]),
            filtered: plasma(&status, |index| &cell(index).filtered),
            ne_raw_m3: Array3::from_shape_fn(shape, |index| cell(index).ne_raw_m3),
            chi2: Array3::from_shape_fn(shape, |index| cell(index).chi2),
            status,
        };
        self.bytes -= self.times.drain(..count).map(|time| time.2).sum::<usize>();
        self.by_beam.iter_mut().for_each(|steps| drop(steps.drain(..count)));
        parameters
    }
}

/// A gate without data has no values, whatever the filter made of its neighbours.
fn plasma<'a>(status: &Array3<Status>, estimate: impl Fn((usize, usize, usize)) -> &'a Estimate) -> Plasma {
    let mut columns = [(); 12].map(|()| Vec::with_capacity(status.len()));
    for (step, plane) in status.axis_iter(Axis(0)).enumerate() {
        for ((beam, gate), &status) in plane.indexed_iter() {
            let Estimate { value, sd, .. } =
                if status == Status::NoData { &Estimate::UNKNOWN } else { estimate((step, beam, gate)) };
            columns.iter_mut().zip(value.iter().chain(sd)).for_each(|(column, value)| column.push(*value));
        }
    }
    let mut plasma = Plasma::default();
    let mut array = |k: usize| {
        Array3::from_shape_vec(status.dim(), std::mem::take(&mut columns[k])).expect("a value for each status")
    };
    for (k, field) in plasma.fields_mut().into_iter().enumerate() {
        (field.value, field.sd) = (array(k), array(6 + k));
    }
    plasma
}

impl<F: Filter> Sink for History<F> {
    fn push(&mut self, radar: &Radar, frame: &Frame, emit: &mut dyn FnMut(Parameters) -> Result<()>) -> Result<()> {
        // The newest quarter stays, so that the end of each part is smoothed by what follows it.
        if self.bytes as f64 > 1e6 * radar.settings.smoother_memory_mb && self.times.len() >= 4 {
            emit(self.take(self.times.len() - self.times.len() / 4, radar.settings))?;
        }
        self.by_beam.resize_with(frame.beams.len(), Vec::new);
        let since_s = self.times.last().map_or(0.0, |time| frame.time_utc_s - time.0);
        let inputs: Vec<_> = (frame.beams.iter().zip(&self.by_beam))
            .map(|(beam, steps)| match steps.last().filter(|step| step.stretch == beam.stretch) {
                Some(step) => (beam, Some(&step.link), since_s),
                None => (beam, None, frame.duration_s),
            })
            .collect();
        let gates = frame.beams[0].gates.len();
        let batch_beams = if radar.backend.is_gpu() { (GPU_BATCH / gates).max(1) } else { 1 };
        let updated =
            inputs.par_chunks(batch_beams).map(|batch| F::update(radar, batch)).collect::<Result<Vec<_>>>()?;
        let elapsed_s: Vec<f64> = inputs.iter().map(|input| input.2).collect();
        let mut bytes = 0;
        for ((((cells, link), beam), steps), elapsed_s) in
            updated.into_iter().flatten().zip(&frame.beams).zip(&mut self.by_beam).zip(elapsed_s)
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
        self.times.push((frame.time_utc_s, frame.duration_s, bytes));
        self.bytes += bytes;
        Ok(())
    }

    fn finish(&mut self, settings: &Settings, emit: &mut dyn FnMut(Parameters) -> Result<()>) -> Result<()> {
        if self.times.is_empty() { Ok(()) } else { emit(self.take(self.times.len(), settings)) }
    }
}
