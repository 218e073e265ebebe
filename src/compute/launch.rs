//! One piece of work for a device, and its checked answer. `shaders/launch.wgsl` is the other side.
//!
//! A launch is one upload, one submission of some passes over the same items, and one wait. Each pass stamps each
//! item's record, so a dispatch that is dropped or cut short cannot go unnoticed.

pub(super) const PRELUDE: &str = include_str!("../../shaders/launch.wgsl");

/// The solver that the fitting shaders share. Its options are their first table.
pub(crate) const MARQUARDT: &str = include_str!("../../shaders/marquardt.wgsl");

/// The words that the solver keeps between passes, for `n` parameters.
pub(crate) const fn search_words(n: usize) -> usize {
    7 + n * (7 + n)
}

/// WGSL files, and the values of the `u32` constants that they expect the host to declare.
#[derive(Clone, PartialEq)]
pub(crate) struct Shader {
    pub name: &'static str,
    pub sources: &'static [&'static str],
    pub constants: Vec<(&'static str, usize)>,
}

/// Read-only data on the device.
#[derive(Clone, PartialEq)]
pub(crate) struct Table(pub(super) wgpu::Buffer);

pub(crate) struct Launch {
    pub shader: Shader,
    /// What all items share, bound from 4 on.
    pub tables: Vec<Table>,
    /// Entry points, each dispatched with a workgroup for every item.
    pub passes: Vec<&'static str>,
    /// Item after item.
    pub jobs: Vec<f32>,
    pub job_words: usize,
    pub scratch_words: usize,
    pub output_words: usize,
}

impl Launch {
    pub(super) fn items(&self) -> usize {
        self.jobs.len() / self.job_words
    }

    /// Those of its largest buffer.
    pub(super) fn bytes(&self) -> usize {
        4 * self.items() * self.job_words.max(self.scratch_words).max(1 + self.output_words)
    }

    /// Whether another's items could be added to these.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let sizes = |launch: &Self| (launch.job_words, launch.scratch_words, launch.output_words);
        sizes(self) == sizes(other)
            && self.tables == other.tables
            && self.passes == other.passes
            && self.shader == other.shader
    }
}

/// The output of each item, behind its stamp.
pub(crate) struct Records {
    pub(super) words: Vec<f32>,
    pub(super) record_words: usize,
}

impl Records {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.words.chunks(self.record_words).map(|record| &record[1..])
    }

    /// The first item whose stamp is not that of all the passes.
    pub(super) fn first_unstamped(&self, serial: u32, passes: usize) -> Option<usize> {
        let stamp = |item: u32| (0..3).fold(0, |sum, turn| 2 * sum + 1 + (serial + item + turn) % 101);
        (self.words.chunks(self.record_words).zip(0..))
            .position(|(record, item)| record[0] != (stamp(item) as usize * passes) as f32)
    }

    /// Takes the last `items` away.
    pub(super) fn split_off(&mut self, items: usize) -> Self {
        let at = self.words.len() - items * self.record_words;
        Self { words: if at == 0 { std::mem::take(&mut self.words) } else { self.words.split_off(at) }, ..*self }
    }
}
