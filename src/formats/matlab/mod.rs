//! Numeric and text matrices of MATLAB files: level 4, level 5 and 7.3.

mod level4;
mod level5;
mod matrix;

pub(crate) use level5::write;
pub(crate) use matrix::Matrix;

use super::hdf5::Hdf5;
use crate::error::{Error, Result};

pub(crate) struct Matrices(Vec<Matrix>);

fn is_hdf5(head: &[u8]) -> bool {
    head.starts_with(b"MATLAB 7.3")
}

pub(crate) fn is_matlab(head: &[u8]) -> bool {
    head.starts_with(b"MATLAB") || level4::first_name(head).is_some()
}

/// The name of the first matrix, where the head of the file tells it.
pub(crate) fn first_name(head: &[u8]) -> Option<String> {
    if head.starts_with(b"MATLAB") { level5::first_name(head) } else { level4::first_name(head).map(String::from) }
}

impl Matrices {
    /// Those of the `wanted` names that the file has.
    pub fn read(bytes: Vec<u8>, wanted: &[&str]) -> Result<Self> {
        if is_hdf5(&bytes) {
            let file = Hdf5::from_bytes(bytes)?;
            let mut allowance = matrix::Allowance::default();
            let matrix = |&name: &&str| {
                allowance.spend(file.shape(name)?.into_iter().fold(1, usize::saturating_mul))?;
                // MATLAB's first axis is HDF5's last.
                let ([real, imaginary], rows) = (file.complex(name)?, file.shape(name)?.pop().unwrap_or(1));
                Ok(Matrix { name: name.into(), rows, real, imaginary, is_text: false })
            };
            return wanted.iter().filter(|name| file.has(name)).map(matrix).collect::<Result<_>>().map(Self);
        }
        if bytes.starts_with(b"MATLAB") { level5::read(&bytes, wanted) } else { level4::read(&bytes, wanted) }.map(Self)
    }

    pub fn get(&self, name: &str) -> Result<&Matrix> {
        self.0.iter().find(|matrix| matrix.name == name).ok_or_else(|| Error::input(format!("`{name}` is missing")))
    }
}
