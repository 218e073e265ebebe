//! Comparing the settings that a result was made with to a run's.

use std::fmt::Display;

use crate::formats::config;

/// The first setting that differs, in words. A key that only one side has is unset, or was added by a later release.
pub(super) fn first_difference(old: &toml::Table, new: &toml::Table) -> Option<String> {
    old.iter().find_map(|(key, was)| match (was, new.get(key)?) {
        (toml::Value::Table(was), toml::Value::Table(is)) => Some(format!("{key}.{}", first_difference(was, is)?)),
        (was, is) => (was != is).then(|| format!("{key} was {was} and is now {is}")),
    })
}

/// `former` stands in for the keys that `old` lacks, and the keys `waived` do not count. A file that is no result has
/// no settings at all.
pub(super) fn difference(old: &str, new: &str, former: &str, waived: &[&str]) -> Option<String> {
    let mut was = config::parse(former).ok()?;
    was.extend(config::parse(old).ok().filter(|old| !old.is_empty())?);
    was.retain(|key, _| !waived.contains(&key));
    first_difference(&was, &config::parse(new).ok()?)
}

/// The first setting in which some results differ, in words, from their names and settings.
pub(crate) fn mixture(results: impl IntoIterator<Item = (impl Display, impl AsRef<str>)>) -> Option<String> {
    let mut results = results.into_iter();
    let (first, usual) = results.next()?;
    results.filter(|(_, settings)| settings.as_ref() != usual.as_ref()).find_map(|(other, settings)| {
        Some(format!("from {first} to {other}, {}", difference(usual.as_ref(), settings.as_ref(), "", &[])?))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_newer_setting_differs_only_if_it_departs_from_what_was_done_before() {
        let differs = |new| super::difference("layers = 4", new, "aid = 'none'", &[]);
        assert_eq!(differs("layers = 4\naid = 'none'\ntopside = 'guarded'"), None);
        assert_eq!(differs("layers = 4\naid = 'ionex'").unwrap(), "aid was \"none\" and is now \"ionex\"");
    }
}
