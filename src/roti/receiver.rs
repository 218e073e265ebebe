//! Which receiver a file is of. That is its name and position, or its name and folder where it has no position.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::earth::ellipsoid::{Vector, combine, norm};

/// A header's position is only approximate.
const SAME_PLACE_KM: f64 = 1.0;

pub(super) struct Receiver {
    pub name: String,
    pub position_km: Option<Vector>,
    pub folder: PathBuf,
    /// What messages call the file.
    pub label: String,
}

impl Receiver {
    /// For two of one name.
    fn is(&self, other: &Self) -> bool {
        match self.position_km.zip(other.position_km) {
            Some((own, theirs)) => norm(combine(1.0, own, -1.0, theirs)) < SAME_PLACE_KM,
            None => self.folder == other.folder,
        }
    }
}

/// Sorts the indices of files by receiver, and returns a warning for each name that several receivers have.
pub(super) fn sort(files: Vec<(usize, Receiver)>) -> (Vec<Vec<usize>>, Vec<String>) {
    let mut by_name = BTreeMap::<String, Vec<(Receiver, Vec<usize>)>>::new();
    for (index, receiver) in files {
        let namesakes = by_name.entry(receiver.name.clone()).or_default();
        match namesakes.iter_mut().rev().find(|(known, _)| known.is(&receiver)) {
            Some((known, indices)) => {
                indices.push(index);
                known.position_km = known.position_km.or(receiver.position_km);
            }
            None => namesakes.push((receiver, vec![index])),
        }
    }
    let mut clashes = Vec::new();
    for (name, namesakes) in &by_name {
        if let [(first, _), (second, _), ..] = &namesakes[..] {
            let why = match first.position_km.zip(second.position_km) {
                Some(_) => "their positions differ",
                None => "they are in different folders and give no position; if they are one, list it in --stations",
            };
            clashes.push(format!(
                "{} receivers are named {}, and are kept apart, such as those of {} and {}: {why}",
                namesakes.len(),
                name.trim_start_matches("ismr "),
                first.label,
                second.label
            ));
        }
    }
    (by_name.into_values().flatten().map(|(_, indices)| indices).collect(), clashes)
}
