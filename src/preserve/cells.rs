//! Margins by cell. Those of counts are crossed with each other, so that one look-up serves several.

use super::matrix::Margin;
use crate::numeric::{CHUNK, Lanes, Lists, prefetch, vectorised};

const MAX_CELLS: usize = 2048;

/// Neighbours often share a cell, and would wait for each other's sums. So a small crossing has so many
/// copies of its cells, which the points take in turn.
const COPIES: usize = 4;

/// So many cells are looked up at a time: after a store, a look-up may have to wait for it.
const GROUP: usize = 8;

#[derive(Default)]
pub struct Cells {
    crossings: Vec<Crossing>,
    /// By cell, over all crossings: the totals in which its points count.
    totals: Lists<u32>,
}

/// Some margins of counts, or one of sums.
struct Crossing {
    /// By point.
    cells: Vec<u32>,
    values: Option<Vec<f64>>,
}

/// A margin, with the number of its first total.
pub type Numbered<'a> = (u32, &'a Margin);

/// The cells of some margins' crossing. Each margin has one more, for the rows that it leaves out.
fn size(margins: &[Numbered<'_>]) -> usize {
    margins.iter().map(|(_, margin)| margin.count + 1).product()
}

impl Cells {
    /// The items of `margins` are rows, and the points are `rows`.
    pub fn new(margins: &[Numbered<'_>], rows: &[u32]) -> Self {
        let most = MAX_CELLS.min(rows.len() / 8);
        let is_count = |(_, margin): Numbered<'_>| margin.values.is_none();
        let mut crossings: Vec<Vec<Numbered<'_>>> = Vec::new();
        for &margin in margins {
            let has_room = |others: &[Numbered<'_>]| {
                is_count(margin) && is_count(others[0]) && size(others) * size(&[margin]) <= most
            };
            match crossings.iter_mut().find(|others| has_room(others)) {
                Some(others) => others.push(margin),
                None => crossings.push(vec![margin]),
            }
        }
        let mut cells = Self::default();
        for margins in crossings {
            let copies = if size(&margins) * COPIES <= most / 4 { COPIES } else { 1 };
            cells.push(&margins, copies, rows);
        }
        cells
    }

    /// A cell's number has one digit for each margin, the first margin's being the lowest, and then one
    /// for the copy.
    fn push(&mut self, margins: &[Numbered<'_>], copies: usize, rows: &[u32]) {
        let first_cells = (0..copies).map(|copy| (self.totals.len() + copy * size(margins)) as u32);
        let mut cells: Vec<u32> = first_cells.cycle().take(rows.len()).collect();
        let mut unit = 1;
        for (_, margin) in margins {
            let outside = margin.count as u32;
            for (cell, &row) in cells.iter_mut().zip(rows) {
                *cell += unit * margin.cells[row as usize].min(outside);
            }
            unit *= outside + 1;
        }
        let (_, first) = margins[0];
        let value = |&row: &u32| first.entry(row as usize).map_or(0.0, |(_, value)| value);
        let values = first.values.is_some().then(|| rows.iter().map(value).collect());
        self.crossings.push(Crossing { cells, values });
        for mut cell in 0..copies * size(margins) {
            self.totals.push(margins.iter().filter_map(|(first, margin)| {
                let digit = cell % (margin.count + 1);
                cell /= margin.count + 1;
                (digit < margin.count).then_some(first + digit as u32)
            }));
        }
    }

    /// Visits the totals in which a point counts, each with its value there.
    #[inline(always)]
    pub fn each_entry(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        for Crossing { cells, values } in &self.crossings {
            let value = values.as_ref().map_or(1.0, |values| values[point]);
            for &total in &self.totals[cells[point] as usize] {
                visit(total as usize, value);
            }
        }
    }

    pub fn zeros(&self) -> Vec<Lanes> {
        vec![Lanes::ZERO; self.totals.len()]
    }

    /// By cell, the sum of its totals' λ.
    pub fn table(&self, lambda: &[Lanes]) -> Vec<Lanes> {
        let sum = |totals: &[u32]| totals.iter().map(|&total| lambda[total as usize]).sum();
        self.totals.iter().map(sum).collect()
    }

    pub fn prefetch(&self, points: &[u32]) {
        for Crossing { cells, values } in &self.crossings {
            for &point in points {
                prefetch(cells, point as usize);
                if let Some(values) = values {
                    prefetch(values, point as usize);
                }
            }
        }
    }

    /// Adds z′λ, from λ's [`Self::table`].
    pub fn add_linear(&self, points: &[u32], table: &[Lanes], linear: &mut [Lanes]) {
        let entry = move |cells: &[u32], point: usize| table[cells[point] as usize];
        for crossings in self.crossings.chunks(2) {
            if let [one, other] = crossings
                && one.values.is_none()
                && other.values.is_none()
            {
                let (one, other) = (&one.cells[..], &other.cells[..]);
                add_by_point(points, linear, move |point| entry(one, point) + entry(other, point));
                continue;
            }
            for Crossing { cells, values } in crossings {
                let cells = &cells[..];
                match values.as_deref() {
                    None => add_by_point(points, linear, move |point| entry(cells, point)),
                    Some(values) => add_by_point(points, linear, move |point| {
                        entry(cells, point) * values[point]
                    }),
                }
            }
        }
    }

    /// Adds weight·z to the sums by cell, for the points from `first` on.
    pub fn add(&self, first: usize, weights: &[Lanes], by_cell: &mut [Lanes]) {
        for Crossing { cells, values } in &self.crossings {
            let cells = &cells[first..][..weights.len()];
            match values {
                None => add_by_cell(cells, by_cell, move |place| weights[place]),
                Some(values) => {
                    let values = &values[first..][..weights.len()];
                    add_by_cell(cells, by_cell, move |place| {
                        prefetch(values, place + CHUNK);
                        weights[place] * values[place]
                    });
                }
            }
        }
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

/// Adds each point's `amount` to its place in `sums`.
#[inline(always)]
fn add_by_point(points: &[u32], sums: &mut [Lanes], amount: impl Fn(usize) -> Lanes + Copy) {
    vectorised!({
        // A copy can stay in registers.
        let copy = amount;
        for (sum, &point) in sums.iter_mut().zip(points) {
            *sum += copy(point as usize);
            Lanes::turn();
        }
    });
}

/// Adds each place's `amount` to the sum of its cell.
#[inline(always)]
fn add_by_cell(cells: &[u32], by_cell: &mut [Lanes], amount: impl Fn(usize) -> Lanes + Copy) {
    let (groups, rest) = cells.as_chunks::<GROUP>();
    vectorised!({
        // Copies can stay in registers.
        let copy = amount;
        let by_cell = &mut by_cell[..];
        let mut place = 0;
        for &group in groups {
            prefetch(cells, place + CHUNK);
            for cell in group {
                by_cell[cell as usize] += copy(place);
                place += 1;
                Lanes::turn();
            }
        }
        for &cell in rest {
            by_cell[cell as usize] += copy(place);
            place += 1;
        }
    });
}
