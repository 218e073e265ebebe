//! What an export was made from. It is kept beside the exports, so that a later export can add to one.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::batch::{STATE_FOLDER, digest, read_json, resolved, write_atomically};
use crate::error::Result;
use crate::result::{FORMAT_VERSION, Schema, Span, Stored};

const ENDING: &str = ".export.json";

/// A result that has a part in an export.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Source {
    /// With its folder resolved.
    pub path: String,
    unit: String,
    /// The name of its station, if it has one.
    pub station: String,
    span: Option<Span>,
    /// Changes when the result is redone.
    version: String,
    /// A digest of its settings.
    #[serde(default)]
    choices: String,
    #[serde(skip)]
    pub settings: String,
}

impl Source {
    pub fn of(path: &Path, result: &Stored, schema: &Schema) -> Result<Self> {
        let origin = result.provenance();
        Ok(Self {
            path: resolved(path).to_string_lossy().into(),
            unit: origin.unit,
            station: schema.identity.attributes.first().and_then(|name| result.text(name)).unwrap_or_default(),
            span: Span::of_times(result.read(schema.time)?),
            version: digest(format!("{} {} {}", origin.revision, origin.fingerprint, origin.settings)),
            choices: digest(&origin.settings),
            settings: origin.settings,
        })
    }

    /// What an export without a ledger was made from.
    pub fn unknown() -> Self {
        let span = Some(Span { first_utc_s: f64::MIN, last_utc_s: f64::MAX });
        Self { path: "results that it does not name".into(), span, ..Self::default() }
    }

    /// Whether it has some of the time of an earlier result of its unit. Under other settings and in another folder it is
    /// a result in its own right, such as that of another satellite system.
    pub fn may_succeed(&self, earlier: &Self) -> bool {
        let overlaps = self.span.zip(earlier.span).is_some_and(|(own, theirs)| own.overlap(theirs).is_some());
        let is_in_place = || Path::new(&self.path).parent() == Path::new(&earlier.path).parent();
        self.unit == earlier.unit
            && self.station == earlier.station
            && overlaps
            && (self.choices == earlier.choices || is_in_place())
    }

    /// Whether it is among some results, or has been redone as some of them.
    pub fn is_among<'a>(&self, others: impl IntoIterator<Item = &'a Self>) -> bool {
        let spans = others.into_iter().filter(|other| other.may_succeed(self)).filter_map(|other| other.span);
        self.span.is_none_or(|span| span.is_within(spans))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        (&self.version, &self.station, self.span) == (&other.version, &other.station, other.span)
    }

    /// The results that are now where it was, or have the name that it would have taken in giving way to another.
    pub fn heirs(&self) -> Vec<PathBuf> {
        let path = Path::new(&self.path);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let front = name.split(".part").next().unwrap_or_default().trim_end_matches(".nc");
        let entries = path.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
        let is_heir = |other: &str| other.starts_with(front) && other.ends_with(".nc");
        let paths = entries.filter(|entry| is_heir(&entry.file_name().to_string_lossy())).map(|entry| entry.path());
        BTreeSet::from_iter(paths).into_iter().collect()
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ledger {
    format_version: i32,
    /// Exports are merged only if they agree in this.
    pub subject: String,
    pub sources: Vec<Source>,
}

fn path_of(folder: &Path, name: &str) -> PathBuf {
    folder.join(STATE_FOLDER).join(format!("{name}{ENDING}"))
}

impl Ledger {
    pub fn new(subject: &str, sources: Vec<Source>) -> Self {
        Self { format_version: FORMAT_VERSION, subject: subject.into(), sources }
    }

    /// The names of the exports that have one.
    pub fn names(folder: &Path) -> BTreeSet<String> {
        let entries = folder.join(STATE_FOLDER).read_dir().into_iter().flatten().flatten();
        entries.filter_map(|entry| Some(entry.file_name().to_str()?.strip_suffix(ENDING)?.to_owned())).collect()
    }

    /// `None` if the export is gone, or has none that this release can read.
    pub fn of(folder: &Path, name: &str) -> Option<Self> {
        let ledger: Self = read_json(&path_of(folder, name)).ok()??;
        (ledger.format_version <= FORMAT_VERSION && folder.join(name).exists()).then_some(ledger)
    }

    pub fn save(&self, folder: &Path, name: &str) -> Result<()> {
        write_atomically(&path_of(folder, name), |sink| Ok(serde_json::to_writer(sink, self)?))
    }

    pub fn forget(folder: &Path, name: &str) {
        _ = std::fs::remove_file(path_of(folder, name));
    }
}
