//! The lattices of basis functions, their prior precision, and which of them overlap.

use sprs::CsMat;

/// One square lattice of Wendland functions.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The position of the first node.
    pub origin: [f64; 2],
    /// The distance between nodes.
    pub spacing: f64,
    /// Nodes along x and y.
    pub counts: [usize; 2],
    /// alpha, this level's share of the variance.
    pub weight: f64,
}

/// The radius of a function's support, in spacings.
pub(in crate::convection) const OVERLAP: f64 = 2.5;

/// The diagonal of the autoregression B, whose neighbours are -1. Nearer 4, the correlation reaches further.
const CENTRE_WEIGHT: f64 = 4.01;

const ABSENT: u32 = u32::MAX;

impl Level {
    /// A level of weight 1.
    pub fn new(origin: [f64; 2], spacing: f64, counts: [usize; 2]) -> Self {
        Self { origin, spacing, counts, weight: 1.0 }
    }

    pub(in crate::convection) fn size(&self) -> usize {
        self.counts[0] * self.counts[1]
    }

    pub(in crate::convection) fn position(&self, cell: usize) -> [f64; 2] {
        [
            self.origin[0] + (cell % self.counts[0]) as f64 * self.spacing,
            self.origin[1] + (cell / self.counts[0]) as f64 * self.spacing,
        ]
    }

    /// Visits, in ascending order, the cells within `radius` of a point.
    #[inline]
    pub(in crate::convection) fn for_cells_near(&self, point: [f64; 2], radius: f64, mut visit: impl FnMut(usize)) {
        let ([x, y], radius) =
            ([0, 1].map(|axis| (point[axis] - self.origin[axis]) / self.spacing), radius / self.spacing);
        let span = |centre: f64, half: f64, axis: usize| {
            (centre - half).ceil() as usize..((centre + half + 1.0) as usize).min(self.counts[axis])
        };
        for row in span(y, radius, 1) {
            let half = (radius * radius - (row as f64 - y).powi(2)).max(0.0).sqrt();
            span(x, half, 0).for_each(|column| visit(row * self.counts[0] + column));
        }
    }
}

/// Levels with some of their cells left out. Cells count through all levels; nodes count the cells that are kept.
pub(in crate::convection) struct Lattice<'a> {
    pub levels: &'a [Level],
    first_cells: Vec<usize>,
    node_of_cell: Vec<u32>,
    /// The level of each node, and its cell in that level.
    nodes: Vec<(usize, usize)>,
}

impl<'a> Lattice<'a> {
    /// `keep` is asked about each level and cell in it.
    pub fn new(levels: &'a [Level], keep: impl Fn(usize, usize) -> bool) -> Self {
        let mut lattice = Self { levels, first_cells: Vec::new(), node_of_cell: Vec::new(), nodes: Vec::new() };
        for (index, level) in levels.iter().enumerate() {
            lattice.first_cells.push(lattice.node_of_cell.len());
            for cell in 0..level.size() {
                lattice.node_of_cell.push(if keep(index, cell) { lattice.nodes.len() as u32 } else { ABSENT });
                lattice.nodes.extend(keep(index, cell).then_some((index, cell)));
            }
        }
        lattice
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn node(&self, cell: usize) -> Option<usize> {
        Some(self.node_of_cell[cell]).filter(|&node| node != ABSENT).map(|node| node as usize)
    }

    /// A node's column of B.
    fn autoregression(&self, node: usize) -> impl Iterator<Item = (usize, f64)> {
        let (level, cell) = self.nodes[node];
        let [columns, rows] = self.levels[level].counts;
        let (x, y) = (cell % columns, cell / columns);
        let around = [
            (x, y.wrapping_sub(1), -1.0),
            (x.wrapping_sub(1), y, -1.0),
            (x, y, CENTRE_WEIGHT),
            (x + 1, y, -1.0),
            (x, y + 1, -1.0),
        ];
        let inside = around.into_iter().filter(move |&(x, y, _)| x < columns && y < rows);
        inside.filter_map(move |(x, y, value)| Some((self.node(self.first_cells[level] + y * columns + x)?, value)))
    }

    /// The lower triangle of the prior precision `Q = B'B`, with explicit zeros wherever two `used` functions overlap.
    /// That is every entry that the data can fill or a variance can need.
    pub fn precision(&self, used: &[bool]) -> CsMat<f64> {
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        let mut column = vec![0.0; self.size()];
        for (node, &(level, cell)) in self.nodes.iter().enumerate() {
            for (middle, first) in self.autoregression(node) {
                self.autoregression(middle)
                    .filter(|entry| entry.0 >= node)
                    .for_each(|(row, second)| column[row] += first * second);
            }
            let own = &self.levels[level];
            for (index, other) in
                self.levels.iter().enumerate().skip(level).filter(|(index, _)| used[node] || *index == level)
            {
                // A hair short of touching, where the product of the two is nothing.
                let reach =
                    if used[node] { OVERLAP * (own.spacing + other.spacing) * (1.0 - 1e-9) } else { 2.1 * own.spacing };
                other.for_cells_near(own.position(cell), reach, |cell| {
                    let row = self.node(self.first_cells[index] + cell).filter(|&row| row >= node);
                    if let Some(row) = row.filter(|&row| column[row] != 0.0 || (used[node] && used[row])) {
                        rows.push(row);
                        values.push(std::mem::take(&mut column[row]));
                    }
                });
            }
            starts.push(rows.len());
        }
        CsMat::new_csc((self.size(), self.size()), starts, rows, values)
    }
}
