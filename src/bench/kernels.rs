//! Each kernel alone, driven by one thread.

use std::time::{Duration, Instant};

use super::hardware::Hardware;
use super::report::Kind;
use super::{Row, Target, ladder};
use crate::compute::gpu::Traffic;
use crate::compute::trial::Trial;
use crate::error::Result;

fn measure_one(trial: &Trial, target: &Target, size: usize, hardware: &Hardware, each: Duration) -> Result<Row> {
    let mut fastest = (f64::INFINITY, Traffic::default());
    let checked = (trial.run)(&target.backend, size, &mut |evaluate| {
        let started = Instant::now();
        // A first lap uploads what stays on the device, and fills the caches.
        evaluate()?;
        target.backend.take_traffic();
        for _ in (0..).take_while(|&laps| laps == 0 || started.elapsed() < each) {
            let lap = Instant::now();
            evaluate()?;
            let (seconds, traffic) = (lap.elapsed().as_secs_f64(), target.backend.take_traffic());
            fastest = if seconds < fastest.0 { (seconds, traffic) } else { fastest };
        }
        Ok(())
    })?;
    let row = Row::new(Kind::Kernel, (trial.name, trial.item), target, size, fastest.0, fastest.1);
    let (gflops, peak_gflops) =
        (1e-9 * checked.operations * row.items_per_second, hardware.peak_gflops / if trial.is_f64 { 2.0 } else { 1.0 });
    Ok(Row {
        error: Some(checked.error),
        right: checked.error <= trial.tolerance,
        gflops: Some(gflops),
        share_of_peak: target.adapter.is_none().then_some(gflops / peak_gflops),
        ..row
    })
}

pub(super) fn measure(
    trial: &Trial,
    targets: &[Target],
    hardware: &Hardware,
    each: Duration,
    record: &mut dyn FnMut(Result<Row>),
) {
    for target in targets.iter().filter(|target| trial.has_shader || target.adapter.is_none()) {
        ladder(trial.batch_sizes, each, record, |size| {
            measure_one(trial, target, size, hardware, each).map_err(|error| error.within(trial.name))
        });
    }
}
