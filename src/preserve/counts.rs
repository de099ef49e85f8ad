//! Margins of counts, crossed with each other so that one look-up serves several.

use super::matrix::Margin;
use crate::numeric::{Lanes, Lists, vectorised};

const MAX_CELLS: usize = 2048;

#[derive(Default)]
pub struct Counts {
    /// By crossing, then by point: its cell.
    cells: Vec<Vec<u32>>,
    /// By cell, over all crossings: the totals in which its points count.
    totals: Lists<u32>,
}

/// A margin, with the number of its first total.
pub type Numbered<'a> = (u32, &'a Margin);

/// The cells of some margins' crossing. Each margin has one more, for the rows that it leaves out.
fn size(margins: &[Numbered<'_>]) -> usize {
    margins.iter().map(|(_, margin)| margin.count + 1).product()
}

impl Counts {
    /// The items of `margins` are rows, and the points are `rows`.
    pub fn new(margins: &[Numbered<'_>], rows: &[u32]) -> Self {
        let most = MAX_CELLS.min(rows.len() / 8);
        let mut crossings: Vec<Vec<Numbered<'_>>> = Vec::new();
        for &margin in margins {
            match crossings.iter_mut().find(|others| size(others) * size(&[margin]) <= most) {
                Some(others) => others.push(margin),
                None => crossings.push(vec![margin]),
            }
        }
        let mut counts = Self::default();
        for margins in crossings {
            counts.push(&margins, rows);
        }
        counts
    }

    /// A cell's number has one digit for each margin, the first margin's being the lowest.
    fn push(&mut self, margins: &[Numbered<'_>], rows: &[u32]) {
        let mut cells = vec![self.totals.len() as u32; rows.len()];
        let mut unit = 1;
        for (_, margin) in margins {
            let outside = margin.count as u32;
            for (cell, &row) in cells.iter_mut().zip(rows) {
                *cell += unit * margin.cells[row as usize].min(outside);
            }
            unit *= outside + 1;
        }
        self.cells.push(cells);
        for mut cell in 0..size(margins) {
            self.totals.push(margins.iter().filter_map(|(first, margin)| {
                let digit = cell % (margin.count + 1);
                cell /= margin.count + 1;
                (digit < margin.count).then_some(first + digit as u32)
            }));
        }
    }

    pub fn crossings(&self) -> usize {
        self.cells.len()
    }

    /// The totals in which a point counts.
    pub fn of(&self, point: usize) -> impl Iterator<Item = u32> {
        self.cells.iter().flat_map(move |cells| &self.totals[cells[point] as usize]).copied()
    }

    pub fn zeros(&self) -> Vec<Lanes> {
        vec![Lanes::ZERO; self.totals.len()]
    }

    /// By cell, the sum of its totals' λ.
    pub fn table(&self, lambda: &[Lanes]) -> Vec<Lanes> {
        let sum = |totals: &[u32]| totals.iter().map(|&total| lambda[total as usize]).sum();
        self.totals.iter().map(sum).collect()
    }

    /// Combines each of `values` with its point's entries in a table by cell.
    #[inline(always)]
    pub fn combine(
        &self,
        points: &[u32],
        table: &[Lanes],
        values: &mut [Lanes],
        operation: impl Fn(Lanes, Lanes) -> Lanes,
    ) {
        vectorised!(for cells in &self.cells {
            for (value, &point) in values.iter_mut().zip(points) {
                *value = operation(*value, table[cells[point as usize] as usize]);
                Lanes::turn();
            }
        });
    }

    /// Adds the weights of the points from `first` on to the sums by cell.
    pub fn add(&self, first: usize, weights: &[Lanes], by_cell: &mut [Lanes]) {
        vectorised!(for cells in &self.cells {
            for (&weight, &cell) in weights.iter().zip(&cells[first..]) {
                by_cell[cell as usize] += weight;
            }
        });
    }

    /// Adds sums by cell to the sums by total.
    pub fn distribute(&self, by_cell: &[Lanes], by_total: &mut [Lanes]) {
        for (totals, &sum) in self.totals.iter().zip(by_cell) {
            for &total in totals {
                by_total[total as usize] += sum;
            }
        }
    }
}
