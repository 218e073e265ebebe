//! Each whole method with its defaults, from simulated files to results, on all threads.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

use super::report::Kind;
use super::{Row, Target, ladder};
use crate::batch::{self, Method, Options};
use crate::error::{Error, Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::solve::interpolate::median;
use crate::{convection, isr, occultation, roti};

/// The largest median departure from the CPU's results that a right GPU has.
const TOLERANCE: f64 = 5e-3;

struct Workload {
    method: fn() -> Result<Box<dyn Method>>,
    item: &'static str,
    /// Of whatever `simulate` counts.
    sizes: &'static [usize],
    simulate: fn(usize, &Path) -> Result<()>,
    /// The variable that back ends are compared by; `None` for a method without a shader.
    compared: Option<&'static str>,
}

const WORKLOADS: [Workload; 4] = [
    Workload {
        method: || Ok(Box::new(occultation::Settings::default())),
        item: "profile",
        sizes: &[32, 512, 4096],
        simulate: |per_day, folder| {
            occultation::simulate::Scenario { per_day, ..Default::default() }.write(folder).map(drop)
        },
        compared: Some("nmf2"),
    },
    Workload {
        method: || Ok(Box::new(isr::job::Job::new(isr::Settings::default(), None, None)?)),
        item: "gate",
        sizes: &[1, 10, 100],
        simulate: |beams, folder| {
            isr::simulate::Scenario { beams, gates: 100, steps: 20, ..Default::default() }.write(folder).map(drop)
        },
        compared: Some("ne"),
    },
    Workload {
        method: || Ok(Box::new(convection::job::Job::default())),
        item: "map",
        sizes: &[8, 64],
        simulate: |maps, folder| convection::simulate::Scenario { maps, ..Default::default() }.write(folder).map(drop),
        compared: Some("potential"),
    },
    Workload {
        method: || Ok(Box::new(roti::job::Job::default())),
        item: "sample",
        sizes: &[2, 16],
        simulate: |stations, folder| {
            roti::simulate::Scenario { stations, hours: 24.0, ..Default::default() }.write(folder).map(drop)
        },
        compared: None,
    },
];

/// A timed run, and the values of the compared variable.
fn run(workload: &Workload, target: &Target, input: &Path) -> Result<(Row, Vec<f64>)> {
    let (method, output) = ((workload.method)()?, input.with_extension("results"));
    let options = Options { inputs: vec![input.into()], output, force: true, quiet: true, ..Options::default() };
    target.backend.take_traffic();
    let started = Instant::now();
    let summary = batch::run(&*method, &options, &target.backend)?;
    let (seconds, traffic) = (started.elapsed().as_secs_f64(), target.backend.take_traffic());
    ensure!(summary.failures == 0, "{} failed on {}", method.name(), target.backend);
    let mut values = Vec::new();
    for path in &summary.results {
        values.extend(workload.compared.map_or(Ok(Vec::new()), |name| Netcdf::open(path)?.values(name))?);
    }
    Ok((
        Row::new(Kind::Method, (method.name(), workload.item), target, summary.fits as usize, seconds, traffic),
        values,
    ))
}

/// The first target is the CPU, which the others are compared with.
pub(super) fn measure(targets: &[Target], each: Duration, record: &mut dyn FnMut(Result<Row>)) -> Result<()> {
    for workload in &WORKLOADS {
        let scratch = tempfile::tempdir().map_err(|error| Error::output(&std::env::temp_dir(), error))?;
        let mut references = HashMap::<usize, Vec<f64>>::new();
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
                    references.insert(size, values);
                    return Ok(row);
                }
                let reference =
                    references.remove(&size).map_or_else(|| run(workload, &targets[0], &input).map(|run| run.1), Ok)?;
                let departure = |(value, reference): (&f64, &f64)| {
                    if value.is_nan() { 1.0 } else { (value / reference - 1.0).abs() }
                };
                let error = median(values.iter().zip(&reference).map(departure));
                references.insert(size, reference);
                Ok(Row { error: Some(error), right: error <= TOLERANCE, ..row })
            });
        }
    }
    Ok(())
}
