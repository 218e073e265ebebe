//! What a method has at hand while it works on a unit.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::folder::RunFolder;
use super::record::Record;
use super::task::Task;
use super::{Failure, InputFile};
use crate::compute::Backend;
use crate::error::{Error, Result, contain_panic};
use crate::formats::archive::Stream;
use crate::result::{Dataset, FORMAT_VERSION, Provenance, Span};

/// Steps of the progress bar in one unit.
const UNIT_STEPS: u64 = 1000;

/// Failures that are named for one unit; further ones are counted.
pub(crate) const NAMED_FAILURES: usize = 1000;

/// Warnings that are kept for one unit; further ones are only printed.
const KEPT_WARNINGS: usize = 100;

/// Progress and messages on standard error.
pub(super) struct Console {
    bar: ProgressBar,
    quiet: bool,
    /// The latest per cent that was printed, if the Python package has asked for them.
    percent: Option<AtomicU64>,
}

impl Console {
    pub fn new(units: usize, quiet: bool) -> Self {
        let target = if quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %  {elapsed_precise}, {eta} left  {msg}");
        let percent = std::env::var_os("HEAVISIDE_PERCENT").map(|_| AtomicU64::new(0));
        let bar = ProgressBar::with_draw_target(Some(units as u64 * UNIT_STEPS), target);
        Self { bar: bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())), quiet, percent }
    }

    fn say(&self, line: impl Display) {
        use std::io::Write;
        self.bar.suspend(|| _ = writeln!(std::io::stderr(), "{line}"));
    }

    fn advance(&self, steps: u64) {
        self.bar.inc(steps);
        let now = 100 * self.bar.position() / self.bar.length().unwrap_or(1).max(1);
        if self.percent.as_ref().is_some_and(|latest| latest.fetch_max(now, Relaxed) < now) {
            self.say(format_args!("percent: {now}"));
        }
    }

    pub fn failure(&self, failure: &Failure) {
        self.say(format_args!("error: {}: {}", failure.input, failure.cause));
    }

    pub fn warn(&self, message: impl Display) {
        self.say(format_args!("warning: {message}"));
    }

    /// Counts a unit as ended. Where no bar can be drawn, as in a log file, a unit that was `worked` gets a line.
    pub fn unit_ended(&self, name: &str, worked: bool, ended: usize, units: usize) {
        self.bar.set_message(format!("{ended}/{units} units"));
        if !worked {
            self.bar.inc(UNIT_STEPS);
        } else if self.bar.is_hidden() && !self.quiet {
            self.say(format_args!("[{ended}/{units}] {name}"));
        }
    }

    pub fn close(&self) {
        self.bar.finish_and_clear();
    }
}

pub(crate) struct Work<'a> {
    pub backend: &'a Backend,
    pub(super) console: &'a Console,
    pub(super) folder: &'a RunFolder,
    pub(super) task: &'a Task<'a>,
    pub(super) name: &'a str,
    /// Frees the name of the result, once its first part is ready.
    pub(super) make_room: &'a (dyn Fn() -> Result<()> + Sync),
    pub(super) record: Mutex<Record>,
    pub(super) steps: AtomicU64,
    pub(super) unnamed_failures: AtomicU64,
}

impl Work<'_> {
    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reports an input, or a part of one, that cannot be read.
    pub fn fail(&self, input: impl Display, cause: &Error) {
        let mut record = self.record();
        if record.failures.len() < NAMED_FAILURES {
            let failure = Failure::new(input, cause);
            // An input may be read twice.
            if !record.failures.contains(&failure) {
                self.console.failure(&failure);
                record.failures.push(failure);
            }
        } else {
            self.unnamed_failures.fetch_add(1, Relaxed);
        }
    }

    /// Says something, once, that a user should know before trusting the result. It is kept in the unit's record, and
    /// in each part that is written from now on.
    pub fn warn(&self, message: impl Display) {
        // A result has one warning a line.
        let message = message.to_string().replace('\n', " ");
        let mut record = self.record();
        if record.warnings.contains(&message) {
            return;
        }
        self.console.warn(format_args!("{}: {message}", self.task.sources.label));
        match record.warnings.len() {
            ..KEPT_WARNINGS => record.warnings.push(message),
            KEPT_WARNINGS => record.warnings.push("there were more warnings, which are not kept".into()),
            _ => {}
        }
    }

    /// Notes that the result depends on what is, or is not, at a path in the folder of
    /// [`SideFiles::sought_in`](super::SideFiles::sought_in).
    pub fn seek(&self, relative: &std::path::Path) {
        if self.record().inputs.iter().all(|known| known.path != relative.to_string_lossy()) {
            let found = self.task.seek(relative);
            self.record().inputs.extend(found);
        }
    }

    /// Notes the time of inputs that give no result. An earlier result of another time is then kept.
    pub fn idle_during(&self, span: Option<Span>) {
        self.record().idle_span = span;
    }

    /// Adds a share, 0 to 1, of the unit to the progress bar.
    pub fn advance(&self, share: f64) {
        let steps = (share * UNIT_STEPS as f64 * 1e6) as u64;
        let before = self.steps.fetch_add(steps, Relaxed);
        let whole = |millionths: u64| (millionths / 1_000_000).min(UNIT_STEPS);
        self.console.advance(whole(before + steps) - whole(before));
    }

    pub fn count_fits(&self, fits: usize, flagged: usize) {
        let mut record = self.record();
        record.fits += fits as u64;
        record.flagged += flagged as u64;
    }

    pub fn count_duplicates(&self, duplicates: usize) {
        self.record().duplicates += duplicates as u64;
    }

    /// Counts a sound input that gave nothing. `what` follows the count in a report.
    pub fn count_unused(&self, what: &str) {
        *self.record().unused.entry(what.into()).or_default() += 1;
    }

    /// Hands `read` the file, or each member if it is an archive, with its own name and the label for messages.
    /// `read` returns whether the content is this method's business. Its errors and panics fail that member alone.
    pub fn read_members(
        &self,
        file: &InputFile,
        expected: &str,
        read: &mut dyn FnMut(&str, &str, Stream) -> Result<bool>,
    ) {
        let (mut relevant, mut skipped) = (0, 0);
        let mut visit = |member: &str, stream: Result<Stream>| {
            let name = file.member_name(member);
            let label = file.label(member);
            match stream.and_then(|stream| contain_panic(|| read(&name, &label, stream))) {
                Ok(false) => skipped += 1,
                Ok(true) => relevant += 1,
                Err(error) => {
                    relevant += 1;
                    self.fail(label, &error);
                }
            }
        };
        match file.open().and_then(|stream| stream.for_each_member(&mut visit)) {
            Err(error) => self.fail(file.label(""), &error),
            Ok(()) if relevant == 0 && file.named => {
                self.fail(file.label(""), &Error::input(format!("holds no {expected}")))
            }
            Ok(()) => {}
        }
        self.record().skipped += skipped;
    }

    /// Stamps a result and writes it as the unit's next part.
    pub fn write(&self, mut dataset: Dataset) -> Result<()> {
        // Not held while writing, when this thread may take up work that reports to the record.
        let record = self.record().clone();
        let provenance = Provenance {
            format_version: FORMAT_VERSION,
            revision: record.revision,
            backend: self.backend.account(),
            unit: record.key,
            inputs: self.task.paths().map(|path| path.to_string_lossy().into()).collect(),
            fingerprint: record.fingerprint,
            settings: record.settings,
            warnings: record.warnings,
        };
        provenance.write(dataset.attributes());
        let name = RunFolder::result_name(self.name, record.results.len() + 1);
        let path = self.folder.0.join(&name);
        let draft = self.folder.draft(self.name, &path, |sink| dataset.write(sink))?;
        if record.results.is_empty() {
            (self.make_room)()?;
        }
        draft.publish()?;
        let bytes = path.metadata().map_err(|error| Error::output(&path, error))?.len();
        self.record().results.push((name, bytes));
        Ok(())
    }

    pub(super) fn into_record(self) -> Record {
        self.advance(1.0);
        let mut record = self.record().clone();
        let unnamed = self.unnamed_failures.load(Relaxed);
        if unnamed > 0 {
            let failure = Failure { input: self.task.sources.label.clone(), cause: format!("{unnamed} more failures") };
            self.console.failure(&failure);
            record.failures.push(failure);
        }
        record
    }
}
