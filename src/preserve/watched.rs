//! What masking does to the standard errors of variables that are not preserved.

use std::sync::Arc;

use serde::Serialize;

use super::{MaskedFit, MaskedWeight};
use crate::numeric::{CHUNK, Lanes, prefetch, vectorised};
use crate::rule::Rule;

/// A quantity, or 1 and 0 for a category.
pub struct Watched {
    pub name: String,
    /// By row; NaN where it is missing.
    pub values: Arc<Vec<f64>>,
}

/// Of a mean, without any part that is due to imputation.
#[derive(Serialize, Clone)]
pub struct SeChange {
    pub variable: String,
    pub se_before: f64,
    pub se_after: f64,
}

/// A watched variable by point.
pub struct Column {
    name: String,
    /// 0 where it is missing.
    values: Vec<f64>,
    /// 0 there and 1 elsewhere, if it is missing anywhere.
    known: Option<Vec<f64>>,
}

/// The watched variables' means, as they are being summed.
pub struct Means<'a> {
    columns: &'a [Column],
    /// By variable: Σw and Σw·y.
    sums: Vec<[Lanes; 2]>,
}

impl Column {
    /// The points are `rows`.
    pub fn new(watched: Watched, rows: &[u32]) -> Self {
        let values = || rows.iter().map(|&row| watched.values[row as usize]);
        let known = || values().map(|value| f64::from(value.is_finite())).collect();
        Self {
            known: values().any(|value| !value.is_finite()).then(known),
            values: values().map(|value| if value.is_finite() { value } else { 0.0 }).collect(),
            name: watched.name,
        }
    }
}

/// Σ weight·value, in four parts that do not wait for each other. `values` may run on.
#[inline(always)]
fn weighted_sum(weights: &[Lanes], values: &[f64]) -> Lanes {
    let (groups, rest) = weights.as_chunks::<4>();
    let mut parts = [Lanes::ZERO; 4];
    for (weights, values) in groups.iter().zip(values.as_chunks::<4>().0) {
        prefetch(values, CHUNK);
        for place in 0..4 {
            parts[place] += weights[place] * values[place];
        }
        Lanes::turn();
    }
    for (&weight, &value) in rest.iter().zip(&values[4 * groups.len()..]) {
        parts[0] += weight * value;
        Lanes::turn();
    }
    (parts[0] + parts[1]) + (parts[2] + parts[3])
}

impl<'a> Means<'a> {
    pub fn new(columns: &'a [Column]) -> Self {
        Self { columns, sums: vec![[Lanes::ZERO; 2]; columns.len()] }
    }

    /// Adds at most [`CHUNK`] points from `first` on.
    pub fn add(&mut self, first: usize, weights: &[Lanes]) {
        vectorised!({
            let of_all = weighted_sum(weights, &[1.0; CHUNK]);
            for (column, [size, total]) in self.columns.iter().zip(&mut self.sums) {
                *total += weighted_sum(weights, &column.values[first..]);
                *size += match &column.known {
                    Some(known) => weighted_sum(weights, &known[first..]),
                    None => of_all,
                };
            }
        });
    }

    pub fn finish(self) -> Vec<Lanes> {
        self.sums.into_iter().map(|[size, total]| total / size).collect()
    }
}

impl MaskedWeight {
    /// `fits` are those of all blocks.
    pub fn se_changes(&self, fits: &[&MaskedFit], rule: &Rule) -> Vec<SeChange> {
        let mut estimates = Means::new(&self.watched);
        for (first, weights) in (0..).step_by(CHUNK).zip(self.sample.chunks(CHUNK)) {
            estimates.add(first, &Lanes::spread(weights));
        }
        let estimates = estimates.finish();
        let mut changes = Vec::new();
        for (place, variable) in self.watched.iter().enumerate() {
            let [se_before, se_after] = [0, 1].map(|side| {
                let means =
                    fits.iter().flat_map(|fit| fit.means[side][place].0).take(rule.rscales.len());
                rule.variance(estimates[place][0], &means.collect::<Vec<_>>()).sqrt()
            });
            if se_before > 1e-7 * estimates[place][0].abs() && se_after.is_finite() {
                changes.push(SeChange { variable: variable.name.clone(), se_before, se_after });
            }
        }
        changes
    }
}
