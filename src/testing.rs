//! What the unit tests share: the adapter, the real data and golden values.

use std::io::Write;
use std::path::PathBuf;

use serde_json::Value;

use crate::Backend;

/// Says, past the harness's capture, that a test is skipped. In CI it fails instead.
fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "no test may be skipped in CI: {reason}");
    _ = writeln!(std::io::stderr(), "SKIPPED {}: {reason}", std::thread::current().name().unwrap_or_default());
}

/// Any adapter, software too.
pub(crate) fn gpu() -> Option<Backend> {
    Backend::gpu(None).map_err(|error| skip(&error.to_string())).ok()
}

/// The CPU, and the GPU where there is one.
pub(crate) fn backends() -> Vec<Backend> {
    [Backend::cpu()].into_iter().chain(gpu()).collect()
}

/// A path under `HEAVISIDE_FIELD_DATA`. A test that calls this is marked `#[ignore]`.
pub(crate) fn field_data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("HEAVISIDE_FIELD_DATA").expect("HEAVISIDE_FIELD_DATA is not set")).join(path)
}

pub(crate) fn json(path: impl AsRef<std::path::Path>) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Synthetic values from an independent implementation.
pub(crate) fn golden(name: &str) -> Value {
    json(format!("{}/tests/golden/{name}.json", env!("CARGO_MANIFEST_DIR")))
}

/// Every number of a JSON value, flattened; null is NaN.
pub(crate) fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        Value::Null => vec![f64::NAN],
        other => vec![other.as_f64().unwrap_or_else(|| panic!("{other} is not a number"))],
    }
}

pub(crate) fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is not a list"))
}
