//! The course of a retrieval: symmetric fits, the aid and its second fits, and then the profiles.

use rayon::prelude::*;

use super::aid;
use super::kernel::{self, Fit, Run, Task};
use super::problem::Problem;
use super::profile::Profile;
use super::settings::Aid;
use crate::compute::Backend;
use crate::error::Result;
use crate::formats::ionex::Maps;

/// A problem with its fit, if it has enough data for one.
pub(super) struct Fitted {
    pub problem: Problem,
    pub fit: Option<Fit>,
}

/// The symmetric fits, each of which depends on its own problem alone.
pub(super) fn fit(problems: Vec<Problem>, run: &Run, backend: &Backend) -> Result<Vec<Fitted>> {
    let tasks: Vec<Task> = problems
        .iter()
        .filter(|problem| !problem.rows.is_empty())
        .map(|problem| Task { problem, earlier: &[] })
        .collect();
    let mut fits = kernel::fit(&tasks, run, backend)?.into_iter();
    Ok(problems
        .into_iter()
        .map(|problem| Fitted { fit: if problem.rows.is_empty() { None } else { fits.next() }, problem })
        .collect())
}

/// One profile for each row, in order, after any aid.
pub(super) fn finish(mut rows: Vec<Fitted>, run: &Run, maps: &[Maps], backend: &Backend) -> Result<Vec<Profile>> {
    let symmetric_m3: Vec<f64> =
        rows.iter().map(|row| row.fit.as_ref().map_or(f64::NAN, |fit| fit.peak_m3.mean)).collect();
    if run.settings.aid != Aid::None {
        let mut fitted: Vec<_> =
            rows.iter_mut().filter_map(|Fitted { problem, fit }| Some((problem, fit.as_mut()?))).collect();
        aid::correct(fitted.iter_mut().map(|(problem, fit)| (&mut **problem, &**fit)), run.settings, maps, backend)?;
        fitted.retain(|(problem, _)| problem.aid != Aid::None);
        let tasks: Vec<Task> = fitted.iter().map(|(problem, fit)| Task { problem, earlier: &fit.layers }).collect();
        let again = kernel::fit(&tasks, run, backend)?;
        fitted.into_iter().zip(again).for_each(|((_, fit), aided)| *fit = aided);
    }
    let profile = |(Fitted { problem, fit }, symmetric_m3)| Profile::new(problem, fit, symmetric_m3, run);
    Ok(rows.into_par_iter().zip(symmetric_m3).map(profile).collect())
}
