//! `heaviside bench`: the throughput and the error of each kernel and each whole method, on each back end.

mod hardware;
mod kernels;
mod methods;
mod report;

use std::time::Duration;

pub(crate) use report::{Report, Row};

use crate::compute::{Backend, adapter};
use crate::entry::Entry;
use crate::error::{Result, require};
use hardware::Hardware;

/// A back end under test.
struct Target {
    backend: Backend,
    /// `None` for the CPU.
    adapter: Option<hardware::Adapter>,
}

pub(crate) struct Plan<'a> {
    pub methods: &'a [&'a Entry],
    /// Only the adapters whose names contain this.
    pub adapter: Option<&'a str>,
    pub cpu: bool,
    pub gpu: bool,
    pub kernels_only: bool,
    /// How long one figure is measured for. A batch that would take over ten times this is left out.
    pub each: Duration,
}

/// Measures, and shows `progress` each row as it comes. A back end that fails costs only its own rows.
pub(crate) fn run(plan: &Plan, progress: &mut dyn FnMut(&Row)) -> Result<Report> {
    let (mut targets, mut failures) = (vec![Target { backend: Backend::cpu(), adapter: None }], Vec::new());
    let adapters = if plan.gpu { adapter::matching(plan.adapter) } else { Ok(Vec::new()) };
    for adapter in if plan.cpu && plan.adapter.is_none() { adapters.unwrap_or_default() } else { adapters? } {
        match Backend::metered(&adapter) {
            Ok(backend) => targets.push(Target { backend, adapter: Some(hardware::Adapter::of(&adapter)) }),
            Err(error) => failures.push(error.to_string()),
        }
    }
    require!(plan.cpu || targets.len() > 1, "{}", failures.join("; "));
    let hardware = Hardware::measure(&targets, plan.each);
    let mut rows = Vec::new();
    let mut record = |row: Result<Row>| match row {
        Ok(row) if plan.cpu || row.adapter.is_some() => {
            progress(&row);
            rows.push(row);
        }
        Ok(_) => {}
        Err(error) => failures.push(error.to_string()),
    };
    for trial in plan.methods.iter().flat_map(|entry| entry.trials) {
        kernels::measure(trial, &targets[usize::from(!plan.cpu)..], &hardware, plan.each, &mut record);
    }
    if !plan.kernels_only {
        for workload in plan.methods.iter().flat_map(|entry| entry.workloads) {
            methods::measure(workload, &targets, plan.each, &mut record)?;
        }
    }
    Ok(Report::new(hardware, rows, failures))
}

/// Calls `measure` with each size until the next would take too long, or one fails. It returns a row of that size.
fn ladder(
    sizes: &[usize],
    each: Duration,
    record: &mut dyn FnMut(Result<Row>),
    mut measure: impl FnMut(usize) -> Result<Row>,
) {
    let mut seconds_a_size = 0.0;
    for &size in sizes {
        if seconds_a_size * size as f64 > 10.0 * each.as_secs_f64() {
            break;
        }
        let row = measure(size);
        seconds_a_size = row.as_ref().map_or(f64::INFINITY, |row| row.seconds / size as f64);
        record(row);
    }
}
