//! The methods. Nothing else in the command line names one.

use crate::entry::{Entry, View};
use crate::{convection, isr, occultation, roti};

pub(super) const METHODS: [&Entry; 4] =
    [&occultation::command::ENTRY, &isr::command::ENTRY, &convection::command::ENTRY, &roti::command::ENTRY];

pub(super) fn views() -> impl Iterator<Item = &'static View> {
    METHODS.iter().flat_map(|entry| entry.views)
}

/// The method whose subcommand was given, and that subcommand's arguments.
pub(super) fn chosen(matches: &clap::ArgMatches) -> Result<(&'static Entry, clap::ArgMatches), clap::Error> {
    let found = METHODS.into_iter().find_map(|entry| Some((entry, matches.subcommand_matches(entry.name)?.clone())));
    found.ok_or_else(|| clap::Error::new(clap::error::ErrorKind::MissingSubcommand))
}

/// Makes a type of `entry` and `matches` into a subcommand for each method, which `$build` gives its flags and help.
macro_rules! subcommand_for_each_method {
    ($type:ty, $build:expr) => {
        impl clap::FromArgMatches for $type {
            fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
                super::registry::chosen(matches).map(|(entry, matches)| Self { entry, matches })
            }

            fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
                Self::from_arg_matches(matches).map(|updated| *self = updated)
            }
        }

        impl clap::Subcommand for $type {
            fn augment_subcommands(command: clap::Command) -> clap::Command {
                command.subcommands(super::registry::METHODS.map($build))
            }

            fn augment_subcommands_for_update(command: clap::Command) -> clap::Command {
                Self::augment_subcommands(command)
            }

            fn has_subcommand(name: &str) -> bool {
                super::registry::METHODS.iter().any(|entry| entry.name == name)
            }
        }
    };
}
pub(super) use subcommand_for_each_method;
