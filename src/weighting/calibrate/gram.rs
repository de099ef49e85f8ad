//! Each replicate's own Hessian Σ q·xx′, for a whole block in one pass.
//!
//! That pass costs about as much as two that only sum x, and saves up to six. It is for problems
//! with few totals; others make do with the full sample's Hessian.

use std::ops::Range;

use super::terms::{Item, Terms};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{LANES, Lanes, Lists, packed};

const MAX_WIDTH: usize = 250;

/// The most totals that an item may have beyond its first term.
const MAX_LATER: usize = 24;

/// The layout of the sums. Each cell has a line: its sum with itself, then one for each total of
/// the later terms.
pub struct Gram {
    /// By cell, where its line starts; then where the last one ends.
    starts: Vec<u32>,
    /// By cell, the places of its totals in the lines of earlier terms.
    places: Lists<u32>,
    /// By cell, the first of those places, or 0.
    first_places: Vec<u32>,
    /// The total at each place, from 1.
    totals: Vec<usize>,
    width: usize,
}

/// One term of an item: its cell's line, its first place in other lines, and its value.
#[derive(Clone, Copy, Default)]
struct Term {
    line: usize,
    place: usize,
    value: f64,
}

/// A loop whose first turns are written out. The compiler does not do that for work on lanes, even
/// where it knows the range.
#[inline(always)]
fn written_out(range: Range<usize>, mut visit: impl FnMut(usize)) {
    macro_rules! turns {
        ($($turn:literal)*) => {$(
            if $turn < range.len() {
                visit(range.start + $turn);
            }
        )*};
    }
    turns!(0 1 2 3 4);
    for index in range.start + 5..range.end {
        visit(index);
    }
}

impl Gram {
    /// `None` where the sums are so many that they would cost more than they save.
    pub fn new(terms: &Terms, width: usize, points: usize) -> Option<Self> {
        let mut totals = Vec::new();
        let mut place_of = vec![0; width];
        let mut lengths = Vec::new();
        let mut most = 0;
        for cells in terms.cells_by_term().rev() {
            lengths.extend(cells.clone().map(|_| 1 + totals.len()));
            most += cells.clone().map(|cell| terms.totals_of(cell).len()).max().unwrap_or(0);
            for &total in cells.flat_map(|cell| terms.totals_of(cell)) {
                if place_of[total as usize] == 0 {
                    totals.push(total as usize);
                    place_of[total as usize] = totals.len() as u32;
                }
            }
        }
        if width > MAX_WIDTH
            || most.max(terms.cells_by_term().count()) > MAX_LATER
            || points < 10 * width
            || lengths.iter().sum::<usize>() > points.min(1 << 16)
        {
            return None;
        }
        let mut starts = vec![0];
        let mut places = Lists::default();
        for (cell, length) in lengths.into_iter().rev().enumerate() {
            starts.push(starts[cell] + length as u32);
            places.push(terms.totals_of(cell).iter().map(|&total| place_of[total as usize]));
        }
        let first_places =
            places.iter().map(|places| places.first().copied().unwrap_or(0)).collect();
        Some(Self { starts, places, first_places, totals, width })
    }

    pub fn zeros(&self) -> Vec<Lanes> {
        vec![Lanes::ZERO; self.starts[self.places.len()] as usize]
    }

    /// Adds q·xx′ of one item.
    #[inline(always)]
    pub fn add(&self, x: Item<'_>, q: Lanes, sums: &mut [Lanes]) {
        // Everything is looked up first: after a store, a look-up may have to wait for it.
        let mut terms = [Term::default(); MAX_LATER];
        let counts = x.counts.len();
        written_out(
            0..x.terms(),
            #[inline(always)]
            |index| {
                let (cell, value) = x.term(index);
                let [line, place] =
                    [self.starts[cell], self.first_places[cell]].map(|at| at as usize);
                terms[index] = Term { line, place, value };
            },
        );
        written_out(
            0..x.terms(),
            #[inline(always)]
            |index| {
                let Term { line, value, .. } = terms[index];
                let scaled = q * value;
                sums[line] += scaled * value;
                // An amount has one total, or else the value 0.
                written_out(
                    counts.max(index + 1)..x.terms(),
                    #[inline(always)]
                    |amount| {
                        sums[line + terms[amount].place] += scaled * terms[amount].value;
                    },
                );
            },
        );
        for later in 1..counts {
            for &place in &self.places[x.counts[later] as usize] {
                for term in &terms[..later] {
                    sums[term.line + place as usize] += q;
                }
            }
        }
    }

    /// Each lane's Hessian, factorised.
    pub fn factorise(&self, terms: &Terms, sums: &[Lanes]) -> Vec<Cholesky> {
        let dense = self.hessians(terms, sums);
        (0..LANES).map(|lane| Cholesky::new(self.width, |i, j| dense[packed(i, j)][lane])).collect()
    }

    /// The Hessians' lower triangle, row by row.
    pub fn hessians(&self, terms: &Terms, sums: &[Lanes]) -> Vec<Lanes> {
        let mut dense = vec![Lanes::ZERO; packed(self.width, 0)];
        for (cell, ends) in self.starts.windows(2).enumerate() {
            let line = &sums[ends[0] as usize..ends[1] as usize];
            let of_cell = terms.totals_of(cell);
            for (index, &i) in of_cell.iter().enumerate() {
                for &j in of_cell[..=index].iter() {
                    dense[packed(i as usize, j as usize)] += line[0];
                }
                for (sum, &j) in line[1..].iter().zip(&self.totals) {
                    dense[packed(i as usize, j)] += *sum;
                }
            }
        }
        dense
    }
}
