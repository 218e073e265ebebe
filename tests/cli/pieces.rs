//! Small inputs that are pieces of a longer record, and what exports of them hold.

use std::fmt::Write;
use std::ops::Range;

use hdf5_reader::Hdf5File;

use crate::exports::columns;
use crate::support::Scratch;

/// Flags for quick maps.
pub const COARSE: &str = "--lattice 15 --set mlt_step_h=6 --set mlat_deg=[60,80,10]";

/// Of 2024-03-20 and the days after it.
fn time(second: usize) -> String {
    format!("2024-03-{:02}T{:02}:{:02}:{:02}", 20 + second / 86_400, second / 3600 % 24, second / 60 % 60, second % 60)
}

/// A drift table with a map of 12 vectors at each of some hours. `station` may be empty.
pub fn drifts(hours: impl IntoIterator<Item = usize>, station: &str) -> String {
    let mut table = String::from("time,mlat,mlt,azimuth,velocity,velocity_sd,station\n");
    let seed: usize = station.bytes().map(usize::from).sum();
    for (hour, vector) in hours.into_iter().flat_map(|hour| (0..12).map(move |vector| (hour, vector))) {
        let azimuth = (77 * vector + 13 * hour + seed) % 360;
        let (time, mlat, velocity) = (time(3600 * hour + 60), 64 + vector, 300.0 * (azimuth as f64).to_radians().sin());
        writeln!(table, "{time},{mlat},{},{azimuth},{velocity:.1},50,{station}", 2 * vector).unwrap();
    }
    table
}

/// A TEC table with some steps of 30 s of one satellite. Its steps are about `size` TECU.
pub fn tec(station: &str, satellite: &str, steps: Range<usize>, size: f64) -> String {
    let mut table = String::from("time,station,satellite,tec,elevation\n");
    for step in steps {
        let tec = 20.0 + size * ((step * step) as f64).sin();
        writeln!(table, "{},{station},{satellite},{tec:.4},45", time(30 * step)).unwrap();
    }
    table
}

/// A simulated receiver's observations, from 21:00 GPS time. Its orbits are in `sky.rnx`.
pub struct Rinex {
    pub header: String,
    epochs: Vec<String>,
}

impl Rinex {
    pub fn simulate<const STATIONS: usize>(scratch: &Scratch, hours: f64) -> [Self; STATIONS] {
        scratch.ok(&format!("simulate roti --stations {STATIONS} --hours {hours} -o simulated"));
        scratch.write("sky.rnx", scratch.read("simulated/SIMULATED_GN.rnx"));
        std::array::from_fn(|station| {
            let text = String::from_utf8(scratch.inflated(&format!("simulated/S{station:03}_GO.rnx.gz"))).unwrap();
            let mut epochs = text.trim_end().split("\n>");
            let header = Vec::from_iter(epochs.next().unwrap().lines().filter(|line| !line.contains("TIME OF")));
            Self { header: header.join("\n"), epochs: epochs.map(String::from).collect() }
        })
    }

    /// A file of some epochs, which are 30 s apart.
    pub fn piece(&self, epochs: Range<usize>) -> String {
        format!("{}\n>{}\n", self.header, self.epochs[epochs].join("\n>"))
    }
}

/// The values in each grid of a folder.
pub fn grid_counts(scratch: &Scratch, folder: &str) -> Vec<f64> {
    let count = |name: &String| scratch.results(&format!("{folder}/{name}")).values("count").iter().sum();
    scratch.list(folder).iter().map(count).collect()
}

/// The end of each record of each Madrigal file of a folder.
pub fn madrigal_times(scratch: &Scratch, folder: &str) -> Vec<Vec<f64>> {
    let times = |name: &String| {
        let table = columns(&Hdf5File::open(scratch.path(folder).join(name)).unwrap(), "Data/Table Layout");
        let mut records = Vec::from_iter(table["recno"].iter().zip(table["ut2_unix"].iter().copied()));
        records.dedup();
        records.into_iter().map(|(_, utc_s)| utc_s).collect()
    };
    scratch.list(folder).iter().map(times).collect()
}

/// The count of rows of each result in a folder.
pub fn rows(scratch: &Scratch, folder: &str) -> Vec<usize> {
    scratch.list(folder).iter().map(|name| scratch.results(&format!("{folder}/{name}")).values("time").len()).collect()
}
