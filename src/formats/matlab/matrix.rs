//! What all of MATLAB's formats hold.

use crate::error::{Result, ensure};
use crate::formats::limits;

/// Its values go column after column. Text is held as character codes.
pub(crate) struct Matrix {
    pub name: String,
    pub rows: usize,
    pub real: Vec<f64>,
    /// Empty for a real matrix.
    pub imaginary: Vec<f64>,
    pub(super) is_text: bool,
}

impl Matrix {
    pub fn numbers(name: &str, rows: usize, real: Vec<f64>) -> Self {
        Self { name: name.into(), rows, real, imaginary: Vec::new(), is_text: false }
    }

    pub fn words(name: &str, text: &str) -> Self {
        Self { is_text: true, ..Self::numbers(name, 1, text.encode_utf16().map(f64::from).collect()) }
    }

    pub fn text(&self) -> String {
        self.real.iter().map(|&code| char::from(code as u8)).collect()
    }
}

/// The values that a file has given so far. Each becomes a double, however few bytes it has in the file.
#[derive(Default)]
pub(super) struct Allowance(usize);

impl Allowance {
    pub fn spend(&mut self, values: usize) -> Result<()> {
        self.0 = self.0.saturating_add(values);
        ensure!(self.0 <= limits::MATLAB_VALUES, "it has more than the limit of {} values", limits::MATLAB_VALUES);
        Ok(())
    }
}
