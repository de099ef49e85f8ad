//! The variables z that masked weights are raked on, by point. A point is a row that has the weight.

use std::sync::Arc;

use rayon::prelude::*;

use super::amounts::Amounts;
use super::cells::Cells;
use crate::data::MISSING;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{LANES, Lanes, Lists, packed, vectorised};

/// Counts in some cells, or the sums there of one quantity.
#[derive(PartialEq)]
pub struct Margin {
    /// What messages call it.
    pub name: Arc<str>,
    /// By item: its cell, or [`MISSING`].
    pub cells: Vec<u32>,
    pub count: usize,
    /// By item.
    pub values: Option<Vec<f64>>,
}

/// Its totals have the numbers in `range`.
pub struct Matrix {
    pub range: std::ops::Range<usize>,
    /// The first totals.
    pub amounts: Amounts,
    pub cells: Cells,
    /// By point: its values in terms with imputed columns, each with its total. Empty without such terms.
    pub sparse: Lists<(u32, f64)>,
    /// By total from the first, its margin's.
    pub names: Vec<Arc<str>>,
}

impl Margin {
    /// An item's cell and its value there.
    pub fn entry(&self, item: usize) -> Option<(u32, f64)> {
        let value = self.values.as_ref().map_or(1.0, |values| values[item]);
        Some((self.cells[item], value)).filter(|&(cell, value)| cell != MISSING && value != 0.0)
    }

    /// Leaves out the items of the other cells, and numbers these anew.
    pub fn keep_cells(&mut self, are_kept: &[bool]) {
        if !are_kept.contains(&false) {
            return;
        }
        let mut numbers = vec![MISSING; self.count];
        self.count = 0;
        for (number, _) in numbers.iter_mut().zip(are_kept).filter(|(_, is_kept)| **is_kept) {
            *number = self.count as u32;
            self.count += 1;
        }
        for cell in &mut self.cells {
            *cell = numbers.get(*cell as usize).copied().unwrap_or(MISSING);
        }
    }
}

impl Matrix {
    /// The items of `margins` are rows, and those of `quantities` too. `further` has each point's values in
    /// the totals of some more margins.
    pub fn new(
        first: usize,
        rows: &[u32],
        quantities: &[&Margin],
        margins: &[&Margin],
        further: (&Lists<(u32, f64)>, &[Margin]),
    ) -> Self {
        let mut next = first + quantities.len();
        let mut numbered = Vec::new();
        for &margin in margins {
            numbered.push((next as u32, margin));
            next += margin.count;
        }
        let all = quantities.iter().chain(margins).copied().chain(further.1);
        let names: Vec<_> =
            all.flat_map(|margin| vec![margin.name.clone(); margin.count]).collect();
        let quantities: Vec<&[f64]> =
            quantities.iter().filter_map(|margin| margin.values.as_deref()).collect();
        let mut sparse = Lists::default();
        for entries in further.0.iter() {
            sparse.push(entries.iter().map(|&(total, value)| (next as u32 + total, value)));
        }
        Self {
            range: first..first + names.len(),
            names,
            amounts: Amounts::new(&quantities, rows),
            cells: Cells::new(&numbered, rows),
            sparse,
        }
    }

    /// Σ weight·zz′, with nothing for the totals before its own.
    pub fn moments(&self, weights: &[f64]) -> Cholesky {
        let sums = hessian(&[self], weights);
        Cholesky::new(self.range.end, |i, j| sums[packed(i, j)])
    }

    /// Visits a point's totals other than the amounts, each with its value there.
    #[inline(always)]
    fn each_other_entry(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        self.cells.each_entry(point, &mut visit);
        if !self.sparse.items().is_empty() {
            for &(total, value) in &self.sparse[point] {
                visit(total as usize, value);
            }
        }
    }

    /// Visits a point's totals, each with its value there.
    #[inline(always)]
    pub fn each_entry(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        for (total, &value) in self.range.clone().zip(self.amounts.of(point)) {
            visit(total, f64::from(value));
        }
        self.each_other_entry(point, visit);
    }
}

/// The lower triangle of Σ w·zz′, row by row. Only the last of `matrices` may have amounts.
pub fn hessian(matrices: &[&Matrix], weights: &[f64]) -> Vec<f64> {
    // The parts do not depend on the threads, so neither do the bits.
    let size = weights.len().div_ceil(4).max(10_000);
    let part = |(place, weights): (usize, &[f64])| part_of_hessian(matrices, place * size, weights);
    let parts: Vec<Vec<f64>> = weights.par_chunks(size).enumerate().map(part).collect();
    let add = |sum: Vec<f64>, part: Vec<f64>| sum.iter().zip(part).map(|(a, b)| a + b).collect();
    parts.into_iter().reduce(add).unwrap_or_default()
}

/// That of the points from `first` on.
fn part_of_hessian(matrices: &[&Matrix], first: usize, weights: &[f64]) -> Vec<f64> {
    let last = matrices[matrices.len() - 1];
    let width = last.range.end;
    let vectors = last.amounts.count.div_ceil(LANES);
    let mut hessian = vec![0.0; width * (width + 1) / 2];
    // By total, its products with the amounts, eight to a vector.
    let mut with_amounts = vec![Lanes::ZERO; width * vectors];
    let mut entries = Vec::new();
    let mut weighted = vec![Lanes::ZERO; vectors];
    vectorised!(for (point, &weight) in (first..).zip(weights) {
        entries.clear();
        for matrix in matrices {
            matrix.each_other_entry(point, |total, value| entries.push((total, value)));
        }
        for (place, &(i, a)) in entries.iter().enumerate() {
            for &(j, b) in &entries[..=place] {
                hessian[packed(i, j)] += weight * a * b;
            }
        }
        let amounts = last.amounts.of(point);
        for (weighted, amounts) in weighted.iter_mut().zip(amounts.chunks(LANES)) {
            for (weighted, &amount) in weighted.0.iter_mut().zip(amounts) {
                *weighted = weight * f64::from(amount);
            }
        }
        for &(total, value) in &entries {
            add_multiple(&mut with_amounts[total * vectors..], &weighted, value);
        }
        for (place, &amount) in amounts.iter().enumerate() {
            let sums = &mut with_amounts[(last.range.start + place) * vectors..];
            add_multiple(sums, &weighted[..=place / LANES], f64::from(amount));
        }
    });
    let amounts = last.range.start..last.range.start + last.amounts.count;
    for (place, j) in amounts.clone().enumerate() {
        for i in (0..width).filter(|&i| i < amounts.start || j <= i) {
            hessian[packed(i, j)] = with_amounts[i * vectors + place / LANES][place % LANES];
        }
    }
    hessian
}

#[inline(always)]
fn add_multiple(sums: &mut [Lanes], values: &[Lanes], multiplier: f64) {
    for (sum, &value) in sums.iter_mut().zip(values) {
        *sum += value * multiplier;
        Lanes::turn();
    }
}
