//! The state of a run folder.
