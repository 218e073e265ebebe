//! Limits on input, far above real data, past which it is refused. `docs/formats.md` lists them.

/// A file or archive member that is read whole, once inflated.
pub(crate) const FILE_BYTES: u64 = 1 << 30;

/// A compressed file may inflate to this many times its size, plus [`INFLATION_ALLOWANCE_BYTES`].
pub(crate) const INFLATION_RATIO: u64 = 200;
pub(crate) const INFLATION_ALLOWANCE_BYTES: u64 = 64 << 20;

/// Archives within archives.
pub(crate) const ARCHIVE_DEPTH: usize = 3;

/// Values in one read of a netCDF variable.
pub(crate) const VARIABLE_VALUES: u64 = 1 << 25;

/// A settings file.
pub(crate) const CONFIG_BYTES: u64 = 1 << 20;

/// A radar run: gates in a beam, lags in a gate, and lags of all gates and beams in one step.
pub(crate) const RADAR_GATES: usize = 2048;
pub(crate) const RADAR_LAGS: usize = 1024;
pub(crate) const RADAR_STEP_VALUES: usize = 1 << 23;

/// A day of convection maps: times by latitudes by local times.
pub(crate) const MAP_POINTS: usize = 1 << 25;

/// A line of RINEX or SP3.
pub(crate) const LINE_BYTES: usize = 1 << 14;

/// Ranges and phases of one station's file, once thinned.
pub(crate) const STATION_VALUES: usize = 1 << 26;

/// Values of all the matrices that are read from one MATLAB file.
pub(crate) const MATLAB_VALUES: usize = 1 << 25;

/// The bad rows of a table that are named. Further ones are only left out.
pub(crate) const BAD_ROWS: usize = 1000;
