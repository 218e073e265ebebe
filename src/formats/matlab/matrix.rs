//! What all of MATLAB's formats hold.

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
