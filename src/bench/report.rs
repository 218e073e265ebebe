//! The benchmark's figures as a table, as JSON and as a picture.

use std::fmt::{self, Display};

use serde::Serialize;

use super::Target;
use super::hardware::Hardware;
use crate::compute::gpu::Traffic;
use crate::error::Result;
use crate::plot::{Axis, BLUE, GREY, INK, ORANGE, Panel, Picture, extent};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Kernel,
    Method,
}

/// One measurement. The fields are keys of `bench --json`.
#[derive(Serialize)]
pub(crate) struct Row {
    pub(super) kind: Kind,
    pub(super) name: &'static str,
    pub(super) backend: &'static str,
    pub(super) adapter: Option<String>,
    pub(super) software: bool,
    pub(super) item: &'static str,
    pub(super) batch: usize,
    pub(super) seconds: f64,
    pub(super) items_per_second: f64,
    /// A kernel's largest against f64; a method's 95th percentile against the CPU.
    pub(super) error: Option<f64>,
    pub(super) right: bool,
    pub(super) gflops: Option<f64>,
    pub(super) share_of_peak: Option<f64>,
    /// For a method: the processor time of Heaviside's own threads.
    pub(super) host_seconds_per_item: Option<f64>,
    /// The CPU back end's host time over this row's: what an infinitely fast card would gain.
    pub(super) greatest_gain: Option<f64>,
    #[serde(flatten)]
    pub(super) traffic: Traffic,
}

impl Row {
    pub(super) fn new(
        kind: Kind,
        (name, item): (&'static str, &'static str),
        target: &Target,
        batch: usize,
        seconds: f64,
        traffic: Traffic,
    ) -> Self {
        Self {
            kind,
            name,
            backend: if target.adapter.is_some() { "gpu" } else { "cpu" },
            adapter: target.adapter.as_ref().map(|adapter| adapter.name.clone()),
            software: target.adapter.as_ref().is_some_and(|adapter| adapter.software),
            item,
            batch,
            seconds,
            items_per_second: batch as f64 / seconds,
            error: None,
            right: true,
            gflops: None,
            share_of_peak: None,
            host_seconds_per_item: None,
            greatest_gain: None,
            traffic,
        }
    }
}

impl Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}, {} {}s", self.name, self.backend, self.batch, self.item)
    }
}

#[derive(Serialize)]
pub(crate) struct Report {
    version: &'static str,
    hardware: Hardware,
    results: Vec<Row>,
    failures: Vec<String>,
}

impl Report {
    pub(super) fn new(hardware: Hardware, results: Vec<Row>, failures: Vec<String>) -> Self {
        Self { version: env!("CARGO_PKG_VERSION"), hardware, results, failures }
    }

    pub fn all_right(&self) -> bool {
        self.failures.is_empty() && self.results.iter().all(|row| row.right)
    }

    /// 0 for the CPU, and the adapters from 1.
    fn number(&self, row: &Row) -> usize {
        self.hardware
            .adapters
            .iter()
            .position(|adapter| Some(&adapter.name) == row.adapter.as_ref())
            .map_or(0, |index| index + 1)
    }

    fn label(&self, row: &Row) -> String {
        match self.number(row) {
            0 => "cpu".into(),
            number => format!("gpu {number}{}", if row.software { " (software)" } else { "" }),
        }
    }

    fn draw_series(&self, panel: &Panel, rows: &[Row]) -> Result<()> {
        let point = |row: &Row| ((row.batch as f64).log10(), row.items_per_second.log10());
        let decades = |label, values: Vec<f64>| {
            let (low, high) = extent(values, 0.0);
            let tick = |at: &f64| if at.fract() == 0.0 { format!("1e{at}") } else { String::new() };
            let limits = ((low - 0.05).floor(), (high + 0.4).ceil());
            Axis::new(label, limits).with_ticks(tick).with_tick_count((limits.1 - limits.0) as usize + 1)
        };
        let (sizes, rates) = rows.iter().map(point).unzip();
        let title = format!("{} {}", rows[0].name, if rows[0].kind == Kind::Kernel { "kernel" } else { "from files" });
        let (across, up) = (format!("{}s in a batch", rows[0].item), format!("{}s a second", rows[0].item));
        let (axes, mut key) = (panel.axes(&title, decades(&across, sizes), decades(&up, rates))?, Vec::new());
        for series in rows.chunk_by(|a, b| a.adapter == b.adapter) {
            let colour = [BLUE, ORANGE, INK, GREY][self.number(&series[0]) % 4];
            axes.line(series.iter().map(point), colour, 2.0);
            series.iter().for_each(|row| axes.dot(point(row), colour, 4.0));
            key.push((self.label(&series[0]), colour));
        }
        axes.legend(&key.iter().map(|(label, colour)| (label.as_str(), *colour)).collect::<Vec<_>>());
        Ok(())
    }

    pub fn draw(&self) -> Result<Picture> {
        let groups: Vec<&[Row]> = self.results.chunk_by(|a, b| (a.kind, a.name) == (b.kind, b.name)).collect();
        let adapters =
            self.hardware.adapters.iter().zip(1..).map(|(adapter, number)| format!("; gpu {number}: {}", adapter.name));
        let (title, rows) =
            (format!("{}{}", self.hardware.processor, adapters.collect::<String>()), groups.len().div_ceil(4).max(1));
        Picture::draw((1400, 60 + 360 * rows as u32), &title, |page| {
            page.grid(rows, 4).iter().zip(&groups).try_for_each(|(panel, rows)| self.draw_series(panel, rows))
        })
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Hardware { processor, threads, simd, peak_gflops, adapters } = &self.hardware;
        writeln!(
            f,
            "cpu    {processor}, {simd}, {threads} threads; one core peaks at {peak_gflops:.0} GFLOP/s in f32"
        )?;
        for (adapter, number) in adapters.iter().zip(1..) {
            writeln!(f, "gpu {number}  {}; driver {}", adapter.name, adapter.driver)?;
            if adapter.software {
                writeln!(
                    f,
                    "       A software adapter runs on the CPU: it shows that the shaders are right, not how fast a GPU is."
                )?;
            }
        }
        for rows in self.results.chunk_by(|a, b| a.kind == b.kind) {
            writeln!(
                f,
                "\n{}",
                match rows[0].kind {
                    Kind::Kernel => "Kernels, from one thread. The error is the largest against f64.",
                    Kind::Method =>
                        "Whole methods, from files to results on all threads. The error is the 95th percentile against the CPU.\nHost time and bytes are for an item, and the gain is the most that any card could give on this machine.",
                }
            )?;
            let is_kernel = rows[0].kind == Kind::Kernel;
            let line = |cells: Vec<String>| {
                let padded = cells.iter().zip([13, 18, 9, 7, 10, 15, 10, 11, 9, 9, 7, 7, 6]).enumerate();
                let padded = padded.map(
                    |(column, (cell, width))| {
                        if column < 3 { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
                    },
                );
                padded.collect::<String>().trim_end().to_string()
            };
            let shared = ["", "back end", "item", "batch", "items/s", "error", "wall ms", "device ms"];
            let own: &[&str] =
                if is_kernel { &["GFLOP/s", "of peak"] } else { &["host µs", "waits", "up", "down", "gain"] };
            writeln!(f, "{}", line(shared.iter().chain(own).map(|&name| name.into()).collect()))?;
            for row in rows {
                let number = |value: Option<f64>, digits: usize| {
                    value.map_or(String::new(), |value| format!("{value:.digits$}"))
                };
                let on_bus = |count: f64| number(row.adapter.as_ref().map(|_| count), 0);
                let mut cells = vec![
                    row.name.into(),
                    self.label(row),
                    row.item.into(),
                    row.batch.to_string(),
                    format!("{:.0}", row.items_per_second),
                    row.error
                        .map_or(String::new(), |error| format!("{}{error:.1e}", if row.right { "" } else { "WRONG " })),
                    format!("{:.2}", 1e3 * row.seconds),
                    number(row.traffic.device_seconds.map(|seconds| 1e3 * seconds), 2),
                ];
                if is_kernel {
                    cells.extend([
                        number(row.gflops, 1),
                        row.share_of_peak.map_or(String::new(), |share| format!("{:.0} %", 100.0 * share)),
                    ]);
                } else {
                    cells.extend([
                        number(row.host_seconds_per_item.map(|seconds| 1e6 * seconds), 1),
                        on_bus(row.traffic.waits as f64),
                    ]);
                    cells.extend(
                        [row.traffic.bytes_up, row.traffic.bytes_down]
                            .map(|bytes| on_bus(bytes as f64 / row.batch as f64)),
                    );
                    cells.push(number(row.greatest_gain, 1));
                }
                writeln!(f, "{}", line(cells))?;
            }
        }
        self.failures.iter().try_for_each(|failure| write!(f, "\nFAILED: {failure}"))?;
        f.write_str(if self.all_right() {
            "\nEvery result is within its tolerance."
        } else {
            "\nSome results are wrong or missing: do not use those back ends."
        })
    }
}
