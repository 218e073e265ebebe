//! Settings files: TOML in any encoding and letter case, with a suggestion for an unknown key.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::archive::Stream;
use super::{limits, text};
use crate::error::{Error, Result, require};

/// Reads a file, or else the one of `shipped` (name, content) that is so named, with or without `.toml`.
pub(crate) fn load(path: &Path, shipped: &[(&str, &str)]) -> Result<Table> {
    let name = path.to_string_lossy();
    let name = name.trim_start_matches("configs/").trim_end_matches(".toml");
    let table = match shipped.iter().find(|config| config.0 == name) {
        Some((_, content)) if !path.is_file() => parse(content),
        None if !path.exists() => {
            let names: Vec<&str> = shipped.iter().map(|config| config.0).collect();
            Err(Error::settings(format!("no such file; built in are: {}", names.join(", "))))
        }
        _ => Stream::open(path)
            .and_then(|stream| stream.bytes_up_to(limits::CONFIG_BYTES))
            .and_then(|bytes| parse(&text::decode(&bytes))),
    };
    table.map_err(|error| Error::settings(error).within(path.display()))
}

/// What a flag named, and where it was read from.
pub(crate) struct Loaded<T> {
    pub path: PathBuf,
    pub content: T,
}

/// Reads a table that a flag named. A fault in it is one of the settings, since no input can be done without it.
pub(crate) fn load_table<T>(path: PathBuf, read: fn(&[u8]) -> Result<T>) -> Result<Loaded<T>> {
    match Stream::open(&path).and_then(Stream::bytes).and_then(|bytes| read(&bytes)) {
        Ok(content) => Ok(Loaded { path, content }),
        Err(error) => Err(Error::settings(error).within(path.display())),
    }
}

pub(crate) fn parse(content: &str) -> Result<Table> {
    lower_keys(content.parse().map_err(|error: toml::de::Error| Error::settings(error.to_string().trim_end()))?)
}

fn lower_keys(table: Table) -> Result<Table> {
    fn lower(value: Value) -> Result<Value> {
        Ok(match value {
            Value::Table(table) => Value::Table(lower_keys(table)?),
            Value::Array(items) => Value::Array(items.into_iter().map(lower).collect::<Result<_>>()?),
            other => other,
        })
    }
    let mut lowered = Table::new();
    for (key, value) in table {
        require!(
            lowered.insert(key.to_lowercase().replace('-', "_"), lower(value)?).is_none(),
            "`{key}` is given twice"
        );
    }
    Ok(lowered)
}

/// Turns a table into settings whose type denies unknown fields.
pub(crate) fn deserialize<T: DeserializeOwned>(table: Table) -> Result<T> {
    table.try_into().map_err(|error: toml::de::Error| {
        // Serde words these as "unknown field `x`, expected one of `a`, `b`".
        let mut quoted = error.message().split('`').skip(1).step_by(2);
        let suggestion = quoted.next().and_then(|word| Some((word, text::nearest(word, quoted)?)));
        Error::settings(match suggestion {
            Some((word, nearest)) if error.message().starts_with("unknown field") => {
                format!("unknown key `{word}`; did you mean `{nearest}`?")
            }
            _ => error.to_string().trim_end().replace('\n', " "),
        })
    })
}

/// Settings as the TOML text that would give them.
pub(crate) fn to_toml(settings: &impl serde::Serialize) -> String {
    toml::to_string(settings).expect("settings are tables of plain values")
}

/// Gives an enum of plain variants the same words, in any letter case, in a settings file as on the command line.
macro_rules! keyword_enum {
    ($type:ty { $($variant:ident => $word:literal),+ $(,)? }) => {
        impl std::str::FromStr for $type {
            type Err = $crate::Error;
            fn from_str(word: &str) -> Result<Self, Self::Err> {
                match word.trim().to_lowercase().as_str() {
                    $($word => Ok(Self::$variant),)+
                    _ => Err($crate::Error::settings(format!("\"{word}\" is not one of: {}", [$($word),+].join(", ")))),
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self { $(Self::$variant => $word),+ })
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use keyword_enum;

/// The names and contents of files in `configs/`, built into the binary.
macro_rules! shipped {
    ($($name:literal),+) => { &[$(($name, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/configs/", $name, ".toml")))),+] };
}
pub(crate) use shipped;
