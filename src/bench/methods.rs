//! Each whole method with its defaults, from simulated files to results, on all threads.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

use super::report::Kind;
use super::{Row, Target, ladder};
use crate::batch::Options;
use crate::entry::Workload;
use crate::error::{Error, Result, ensure};
use crate::solve::interpolate::{quantile, rms};

/// The largest departure from the CPU's results that a right GPU has in this share of them. The rest may be poorly
/// determined fits that end in another minimum.
const TOLERANCE: f64 = 5e-3;
const JUDGED_SHARE: f64 = 0.95;

/// The processor time of this thread and of the pool's. A software adapter's own threads are thus left out.
fn host_s() -> f64 {
    let own_s = || cpu_time::ThreadTime::now().as_duration().as_secs_f64();
    own_s() + rayon::broadcast(|_| own_s()).iter().sum::<f64>()
}

/// A timed run, and the values of the compared variable.
fn run(workload: &Workload, target: &Target, input: &Path) -> Result<(Row, Vec<f64>)> {
    let job = (workload.job)()?;
    let output = input.with_extension("results");
    let options = Options { inputs: vec![input.into()], output, force: true, quiet: true, ..Options::default() };
    target.backend.take_traffic();
    let (started, host_before_s) = (Instant::now(), host_s());
    let summary = job.run_batch(&options, &target.backend)?;
    let (seconds, traffic) = (started.elapsed().as_secs_f64(), target.backend.take_traffic());
    let host_seconds_per_item = Some((host_s() - host_before_s) / summary.fits as f64);
    ensure!(summary.failures == 0, "{} failed on {}", workload.name, target.backend);
    let values = workload.compared.map_or(Ok(Vec::new()), |read| read(&summary.results))?;
    let row = Row::new(Kind::Method, (workload.name, workload.item), target, summary.fits as usize, seconds, traffic);
    Ok((Row { host_seconds_per_item, ..row }, values))
}

/// The first target is the CPU, which the others are compared with.
pub(super) fn measure(
    workload: &Workload,
    targets: &[Target],
    each: Duration,
    record: &mut dyn FnMut(Result<Row>),
) -> Result<()> {
    let scratch = tempfile::tempdir().map_err(|error| Error::output(&std::env::temp_dir(), error))?;
    let mut references = HashMap::<usize, (f64, Vec<f64>)>::new();
    for target in targets.iter().filter(|target| workload.compared.is_some() || target.adapter.is_none()) {
        ladder(workload.sizes, each, record, |size| {
            let input = scratch.path().join(size.to_string());
            if !references.contains_key(&size) {
                (workload.simulate)(size, &input)?;
            }
            // The smallest size goes twice, so that no figure includes tables and shaders that are built once.
            if size == workload.sizes[0] {
                run(workload, target, &input)?;
            }
            let (row, values) = run(workload, target, &input)?;
            if target.adapter.is_none() {
                references.insert(size, (row.host_seconds_per_item.unwrap_or(f64::NAN), values));
                // Without a shader all of the work stays on the host.
                return Ok(Row { greatest_gain: workload.compared.is_none().then_some(1.0), ..row });
            }
            let on_cpu = || {
                run(workload, &targets[0], &input)
                    .map(|(row, values)| (row.host_seconds_per_item.unwrap_or(f64::NAN), values))
            };
            let (cpu_s, reference) = references.remove(&size).map_or_else(on_cpu, Ok)?;
            // A potential passes through zero, so no value counts as smaller than a tenth of the typical one.
            let least = 0.1 * rms(reference.iter().copied());
            let departure = |(value, reference): (&f64, &f64)| {
                if value.is_nan() { 1.0 } else { (value - reference).abs() / reference.abs().max(least) }
            };
            let error = quantile(values.iter().zip(&reference).map(departure), JUDGED_SHARE);
            references.insert(size, (cpu_s, reference));
            let greatest_gain = row.host_seconds_per_item.map(|host_s| cpu_s / host_s);
            Ok(Row { error: Some(error), right: error <= TOLERANCE, greatest_gain, ..row })
        });
    }
    Ok(())
}
