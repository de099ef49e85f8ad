//! The variables z that masked weights are raked on, by point. A point is a row that has the weight.

use std::sync::Arc;

use rayon::prelude::*;

use super::amounts::Amounts;
use super::counts::Counts;
use crate::data::MISSING;
use crate::numeric::{Lists, packed, vectorised};

/// Counts in some cells, or the sums there of one quantity.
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
    pub counts: Counts,
    /// By point: its other values, each with its total.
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
        let [mut of_counts, mut of_sums] = [Vec::new(), Vec::new()];
        for &margin in margins {
            if margin.values.is_some() { &mut of_sums } else { &mut of_counts }
                .push((next as u32, margin));
            next += margin.count;
        }
        let all = quantities.iter().chain(margins).copied().chain(further.1);
        let names: Vec<_> =
            all.flat_map(|margin| vec![margin.name.clone(); margin.count]).collect();
        let quantities: Vec<&[f64]> =
            quantities.iter().filter_map(|margin| margin.values.as_deref()).collect();
        let mut matrix = Self {
            range: first..first + names.len(),
            names,
            amounts: Amounts::new(&quantities, rows),
            counts: Counts::new(&of_counts, rows),
            sparse: Lists::default(),
        };
        for (point, &row) in rows.iter().enumerate() {
            let entry = |(first, margin): &(u32, &Margin)| {
                margin.entry(row as usize).map(|(cell, value)| (first + cell, value))
            };
            let of_further = if further.1.is_empty() { &[] } else { &further.0[point] };
            let of_further = of_further.iter().map(|&(total, value)| (next as u32 + total, value));
            matrix.sparse.push(of_sums.iter().filter_map(entry).chain(of_further));
        }
        matrix
    }

    fn sparse_entries(&self, point: usize) -> impl Iterator<Item = (usize, f64)> {
        let counts = self.counts.of(point).map(|total| (total as usize, 1.0));
        counts.chain(self.sparse[point].iter().map(|&(total, value)| (total as usize, value)))
    }

    pub fn entries(&self, point: usize) -> impl Iterator<Item = (usize, f64)> {
        let amounts = self.amounts.of(point).iter().map(|&value| f64::from(value));
        self.range.clone().zip(amounts).chain(self.sparse_entries(point))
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
    let amounts = last.amounts.count;
    let mut hessian = vec![0.0; width * (width + 1) / 2];
    // By total, its products with the amounts.
    let mut with_amounts = vec![0.0; width * amounts];
    let mut entries = Vec::new();
    let mut values = Vec::new();
    vectorised!(for (point, &weight) in (first..).zip(weights) {
        entries.clear();
        for matrix in matrices {
            entries.extend(matrix.sparse_entries(point));
        }
        for (place, &(i, a)) in entries.iter().enumerate() {
            for &(j, b) in &entries[..=place] {
                hessian[packed(i, j)] += weight * a * b;
            }
        }
        values.clear();
        values.extend(last.amounts.of(point).iter().map(|&value| f64::from(value)));
        entries.extend(last.range.clone().zip(values.iter().copied()));
        for &(i, a) in &entries {
            for (sum, b) in with_amounts[i * amounts..][..amounts].iter_mut().zip(&values) {
                *sum += weight * a * b;
            }
        }
    });
    for (place, &sum) in with_amounts.iter().enumerate() {
        hessian[packed(place / amounts, last.range.start + place % amounts)] = sum;
    }
    hessian
}
