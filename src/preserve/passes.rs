//! The two halves of a pass over the points: from λ to their factors, and from weights to totals.
//! Both take at most [`CHUNK`] points at a time.

use super::amounts::Singles;
use super::matrix::Matrix;
use super::shifts::Shift;
use crate::numeric::{CHUNK, Lanes, vectorised};

/// z′λ and exp(z′λ), where z is that of some matrices.
pub struct Factors<'a> {
    parts: Vec<Multipliers<'a>>,
    lambda: Vec<Lanes>,
    /// If z holds only counts: by cell, e to the power of its entry. A product then saves an `exp`.
    powers: Option<Vec<Lanes>>,
}

/// λ in the forms that one matrix multiplies by.
struct Multipliers<'a> {
    matrix: &'a Matrix,
    of_amounts: Vec<Singles>,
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
                of_amounts: of_amounts.iter().copied().map(Singles::of).collect(),
                by_cell: matrix.counts.table(lambda),
            }
        };
        let parts: Vec<_> = matrices.iter().map(part).collect();
        let powers = if let [only] = &parts[..] { only.powers() } else { None };
        Self { parts, lambda: lambda.to_vec(), powers }
    }

    /// Adds z′λ.
    pub fn add_linear(&self, points: &[u32], linear: &mut [Lanes]) {
        for Multipliers { matrix, of_amounts, by_cell } in &self.parts {
            matrix.amounts.add_linear(points, of_amounts, linear);
            matrix.counts.combine(points, by_cell, linear, |sum, entry| sum + entry);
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

    /// Multiplies by exp(z′λ).
    pub fn scale(&self, points: &[u32], weights: &mut [Lanes]) {
        if let Some(powers) = &self.powers {
            let counts = &self.parts[0].matrix.counts;
            return counts.combine(points, powers, weights, |weight, power| weight * power);
        }
        let mut factors = [Lanes::ZERO; CHUNK];
        let factors = &mut factors[..points.len()];
        self.add_linear(points, factors);
        vectorised!({
            Lanes::exp_each(factors);
            Lanes::scale(weights, factors);
        });
    }
}

impl Multipliers<'_> {
    fn powers(&self) -> Option<Vec<Lanes>> {
        let Matrix { amounts, counts, sparse, .. } = self.matrix;
        // The product must not overflow on the way.
        let most = 600.0 / counts.crossings() as f64;
        let is_safe = self.by_cell.iter().flat_map(|entry| entry.0).all(|entry| entry.abs() < most);
        (amounts.count == 0 && sparse.items().is_empty() && is_safe).then(|| {
            let mut powers = self.by_cell.clone();
            vectorised!(Lanes::exp_each(&mut powers));
            powers
        })
    }
}

impl<'a> Totals<'a> {
    pub fn new(matrices: &[&'a Matrix], shifts: &'a [Shift]) -> Self {
        Self {
            parts: matrices.iter().map(|&matrix| (matrix, matrix.counts.zeros())).collect(),
            shifts,
            by_total: vec![Lanes::ZERO; matrices[matrices.len() - 1].range.end],
        }
    }

    /// Adds the points from `first` on.
    pub fn add(&mut self, first: usize, weights: &[Lanes]) {
        let by_total = &mut self.by_total[..];
        for (matrix, by_cell) in &mut self.parts {
            matrix.amounts.add(first, weights, &mut by_total[matrix.range.start..]);
            matrix.counts.add(first, weights, by_cell);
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
            matrix.counts.distribute(by_cell, &mut self.by_total);
        }
        self.by_total
    }
}
