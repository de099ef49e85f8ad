//! The two halves of a pass over the points: from λ to their factors, and from weights to totals.
//! Both take at most [`CHUNK`] points at a time.

use super::amounts::Pairs;
use super::matrix::Matrix;
use super::shifts::Shift;
use crate::numeric::{CHUNK, Lanes, prefetch, vectorised};

/// Below this, three terms of its series give an exponential.
const TINY: f64 = 5e-4;
/// And below this, ten.
const SMALL: f64 = 0.38;
/// So many points share the choice between those.
const RUN: usize = 16;

/// Replaces each value by its exponential, to within 3e-11.
#[inline(always)]
fn exponentiate(values: &mut [Lanes]) {
    for run in values.chunks_mut(RUN) {
        let mut largest = Lanes::ZERO;
        for value in run.iter() {
            largest = largest.max(value.abs());
            Lanes::turn();
        }
        let are_below = |limit: f64| largest.0.iter().fold(true, |all, size| all & (*size < limit));
        if are_below(TINY) {
            Lanes::replace_each(run, |u| u * (u * 0.5 + 1.0) + 1.0);
        } else if are_below(SMALL) {
            Lanes::replace_each(run, Lanes::exp_by_ten_terms);
        } else {
            Lanes::exp_each(run);
        }
    }
}

/// z′λ and exp(r·z′λ), where z is that of some matrices.
pub struct Factors<'a> {
    parts: Vec<Multipliers<'a>>,
    lambda: Vec<Lanes>,
}

/// λ in the forms that one matrix multiplies by.
struct Multipliers<'a> {
    matrix: &'a Matrix,
    of_amounts: Vec<[Pairs; 2]>,
    by_cell: Vec<Lanes>,
}

/// Σ weight·x, where x is z but for the shifts. The points must come in order.
pub struct Totals<'a> {
    /// Each with its sums by cell.
    parts: Vec<(&'a Matrix, Vec<Lanes>)>,
    /// Those of the points that are still to come.
    shifts: &'a [Shift],
    by_total: Vec<Lanes>,
}

impl<'a> Factors<'a> {
    pub fn new(matrices: &[&'a Matrix], lambda: &[Lanes]) -> Self {
        let part = |&matrix: &&'a Matrix| {
            let of_amounts = &lambda[matrix.range.start..][..matrix.amounts.count];
            Multipliers {
                matrix,
                of_amounts: Pairs::all(of_amounts),
                by_cell: matrix.cells.table(lambda),
            }
        };
        Self { parts: matrices.iter().map(part).collect(), lambda: lambda.to_vec() }
    }

    /// Adds z′λ.
    pub fn add_linear(&self, points: &[u32], linear: &mut [Lanes]) {
        for Multipliers { matrix, of_amounts, by_cell } in &self.parts {
            matrix.amounts.add_linear(points, of_amounts, linear);
            matrix.cells.add_linear(points, by_cell, linear);
            if matrix.sparse.items().is_empty() {
                continue;
            }
            vectorised!(for (linear, &point) in linear.iter_mut().zip(points) {
                let mut sum = *linear;
                for &(total, value) in &matrix.sparse[point as usize] {
                    sum += self.lambda[total as usize] * value;
                    Lanes::turn();
                }
                *linear = sum;
            });
        }
    }

    /// Sets `exponents` to r·z′λ. `relative` has each point's r.
    pub fn fill_exponents(&self, points: &[u32], relative: &[f64], exponents: &mut [Lanes]) {
        vectorised!(Lanes::replace_each(exponents, |_| Lanes::ZERO));
        self.add_linear(points, exponents);
        vectorised!(for (exponent, &point) in exponents.iter_mut().zip(points) {
            prefetch(relative, point as usize + CHUNK);
            *exponent = *exponent * relative[point as usize];
            Lanes::turn();
        });
    }

    /// Sets `factors` to exp(r·z′λ), to within 3e-11.
    pub fn fill(&self, points: &[u32], relative: &[f64], factors: &mut [Lanes]) {
        self.fill_exponents(points, relative, factors);
        vectorised!(exponentiate(factors));
    }

    /// The same for the points from `first` on.
    pub fn fill_from(&self, first: usize, relative: &[f64], factors: &mut [Lanes]) {
        let points: [u32; CHUNK] = std::array::from_fn(|place| (first + place) as u32);
        self.fill(&points[..factors.len()], relative, factors);
    }
}

impl<'a> Totals<'a> {
    pub fn new(matrices: &[&'a Matrix], shifts: &'a [Shift]) -> Self {
        Self {
            parts: matrices.iter().map(|&matrix| (matrix, matrix.cells.zeros())).collect(),
            shifts,
            by_total: vec![Lanes::ZERO; matrices[matrices.len() - 1].range.end],
        }
    }

    /// Adds the points from `first` on.
    pub fn add(&mut self, first: usize, weights: &[Lanes]) {
        let by_total = &mut self.by_total[..];
        for (matrix, by_cell) in &mut self.parts {
            matrix.amounts.add(first, weights, &mut by_total[matrix.range.start..]);
            matrix.cells.add(first, weights, by_cell);
            if matrix.sparse.items().is_empty() {
                continue;
            }
            vectorised!(for (&weight, point) in weights.iter().zip(first..) {
                for &(total, value) in &matrix.sparse[point] {
                    by_total[total as usize] += weight * value;
                }
            });
        }
        let here = self.shifts.partition_point(|shift| shift.point < first + weights.len());
        vectorised!(for shift in &self.shifts[..here] {
            by_total[shift.total] += weights[shift.point - first] * shift.by;
        });
        self.shifts = &self.shifts[here..];
    }

    pub fn finish(mut self) -> Vec<Lanes> {
        for (matrix, by_cell) in &self.parts {
            matrix.cells.distribute(by_cell, &mut self.by_total);
        }
        self.by_total
    }
}

#[cfg(test)]
mod tests {
    use super::super::matrix::{Margin, hessian};
    use super::*;
    use crate::data::MISSING;
    use crate::numeric::{LANES, Lists, packed};

    /// Between −1 and 1, with no pattern.
    fn wave(place: usize, kind: usize) -> f64 {
        ((place * place) as f64 * 0.37 + (kind * (place + 1)) as f64).sin()
    }

    /// Some quantities, two margins of counts and one of sums, and the same written out by point.
    fn matrix(points: usize, quantities: usize) -> (Matrix, Vec<Vec<f64>>) {
        let rows: Vec<u32> = (0..points as u32).map(|point| 2 * point).collect();
        let margin = |count: usize, kind: Option<usize>| {
            let cell = |row: usize| match row / 6 % (count + 1) {
                cell if cell < count => cell as u32,
                _ if count == 1 => 0,
                _ => MISSING,
            };
            // The largest is 1, so that scaling leaves them as they are.
            let value = |row: usize, kind: usize| if row == 0 { 1.0 } else { wave(row, kind) };
            Margin {
                name: "".into(),
                cells: (0..2 * points).map(cell).collect(),
                count,
                values: kind.map(|kind| (0..2 * points).map(|row| value(row, kind)).collect()),
            }
        };
        let mut margins: Vec<_> = (0..quantities).map(|kind| margin(1, Some(kind))).collect();
        margins.extend([margin(2, None), margin(4, Some(99)), margin(6, None)]);
        let written_out = |&row: &u32| {
            let mut z = Vec::new();
            for margin in &margins {
                let value = margin.values.as_ref().map_or(1.0, |values| values[row as usize]);
                let is_in = |cell: u32| margin.cells[row as usize] == cell;
                z.extend((0..margin.count as u32).map(|cell| value * f64::from(is_in(cell))));
            }
            z
        };
        let dense = rows.iter().map(written_out).collect();
        let margins: Vec<&Margin> = margins.iter().collect();
        let (quantities, others) = margins.split_at(quantities);
        (Matrix::new(0, &rows, quantities, others, (&Lists::default(), &[])), dense)
    }

    fn some_lanes(count: usize) -> Vec<Lanes> {
        (0..count).map(|place| Lanes::from_fn(|lane| wave(place + 3, lane))).collect()
    }

    #[test]
    fn exponentials_are_close_at_every_size() {
        for size in [1e-5, 0.999 * TINY, 0.01, 0.999 * SMALL, 0.5, 3.0] {
            let exponents: Vec<Lanes> = some_lanes(70).into_iter().map(|u| u * size).collect();
            let mut found = exponents.clone();
            exponentiate(&mut found);
            for (found, exponents) in found.iter().zip(exponents) {
                for lane in 0..LANES {
                    assert!((found[lane] / exponents[lane].exp() - 1.0).abs() < 3e-11, "{size}");
                }
            }
        }
    }

    #[test]
    fn passes_agree_with_the_matrix_written_out() {
        // Short groups and chunks, odd quantities, and enough points for copies of the cells.
        for (points, quantities) in [(1, 1), (7, 0), (130, 2), (259, 9), (3003, 17)] {
            let (matrix, dense) = matrix(points, quantities);
            let width = dense[0].len();
            let close = |found: f64, expected: f64| {
                assert!((found - expected).abs() < 5e-5, "{found}, {expected} at {points} points");
            };

            let lambda = some_lanes(width);
            let some: Vec<u32> = (0..points as u32).rev().step_by(29).collect();
            let mut factors = vec![Lanes::ZERO; some.len()];
            Factors::new(&[&matrix], &lambda).fill(&some, &vec![0.5; points], &mut factors);
            for (&point, factor) in some.iter().zip(&factors) {
                let z = dense[point as usize].iter();
                let linear: Lanes = z.zip(&lambda).map(|(&z, &lambda)| lambda * z).sum();
                for lane in 0..LANES {
                    close(factor[lane].ln() / 0.5, linear[lane]);
                }
            }

            let weights = some_lanes(points);
            let mut totals = Totals::new(&[&matrix], &[]);
            for (first, weights) in (0..).step_by(CHUNK).zip(weights.chunks(CHUNK)) {
                totals.add(first, weights);
            }
            let hessian = hessian(&[&matrix], &Lanes::lane(&weights, 0));
            for (i, total) in totals.finish().into_iter().enumerate() {
                let by_point = || dense.iter().zip(&weights);
                for lane in 0..LANES {
                    close(total[lane], by_point().map(|(z, weight)| weight[lane] * z[i]).sum());
                }
                for j in 0..=i {
                    let products = by_point().map(|(z, weight)| weight[0] * z[i] * z[j]);
                    close(hessian[packed(i, j)], products.sum());
                }
            }
        }
    }
}
