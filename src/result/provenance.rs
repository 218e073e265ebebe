//! What every result says of its origin, in its global attributes.

use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::classic::Attributes;
use crate::formats::netcdf::Netcdf;

/// The layout of results and run folders. `docs/formats.md` says what a change to it requires.
pub(crate) const FORMAT_VERSION: i32 = 1;

/// What a file lacks, as a stranger's lacks all of it, is empty or zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Provenance {
    pub format_version: i32,
    /// How many of its method's corrections it has.
    pub revision: usize,
    pub backend: String,
    /// The key of its unit.
    pub unit: String,
    /// The paths of the unit's inputs and side files.
    pub inputs: Vec<String>,
    pub fingerprint: String,
    /// As TOML.
    pub settings: String,
    pub warnings: Vec<String>,
}

impl Provenance {
    pub fn of(path: &Path) -> Result<Self> {
        Netcdf::open(path).map(|file| Self::read(&file))
    }

    pub(super) fn read(file: &Netcdf) -> Self {
        let text = |name| file.text(name).unwrap_or_default();
        let lines = |name| text(name).lines().map(String::from).collect();
        Self {
            format_version: file.number("heaviside_format").unwrap_or_default() as i32,
            revision: file.number("heaviside_revision").unwrap_or_default() as usize,
            backend: text("backend"),
            unit: text("unit"),
            inputs: lines("inputs"),
            fingerprint: text("input_fingerprint"),
            settings: text("settings"),
            warnings: lines("warnings"),
        }
    }

    pub fn write(&self, attributes: &mut Attributes) {
        attributes
            .text("heaviside_version", env!("CARGO_PKG_VERSION"))
            .number("heaviside_format", self.format_version)
            .number("heaviside_revision", self.revision as i32)
            .text("backend", &self.backend)
            .text("inputs", &self.inputs.join("\n"))
            .text("input_fingerprint", &self.fingerprint)
            .text("unit", &self.unit)
            .text("settings", &self.settings);
        if !self.warnings.is_empty() {
            attributes.text("warnings", &self.warnings.join("\n"));
        }
    }
}

/// Whether a file is one of ours, of whatever release.
pub(crate) fn is_result(file: &Netcdf) -> bool {
    file.number("heaviside_format").is_some()
}

/// The [method](super::Schema::method) of a result that this release can open.
pub(crate) fn method_of(file: &Netcdf) -> Result<String> {
    let format = file.number("heaviside_format").ok_or_else(|| Error::input("not a result of Heaviside"))?;
    ensure!(format <= f64::from(FORMAT_VERSION), "made by a later release of Heaviside (format {format})");
    Ok(file.text("method").unwrap_or_default())
}
