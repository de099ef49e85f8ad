//! What masking does to the standard errors of variables that are not preserved.

use std::sync::Arc;

use serde::Serialize;

use super::{MaskedFit, MaskedWeight};
use crate::numeric::{CHUNK, Lanes, vectorised};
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

/// The watched variables' means, as they are being summed.
pub struct Means<'a> {
    watched: &'a [Watched],
    /// By variable: Σw and Σw·y.
    sums: Vec<[Lanes; 2]>,
}

impl<'a> Means<'a> {
    pub fn new(watched: &'a [Watched]) -> Self {
        Self { watched, sums: vec![[Lanes::ZERO; 2]; watched.len()] }
    }

    /// Adds the first of `rows`, as many as there are `weights`.
    pub fn add(&mut self, rows: &[u32], weights: &[Lanes]) {
        vectorised!(for (variable, sums) in self.watched.iter().zip(&mut self.sums) {
            let values = &variable.values[..];
            let [mut size, mut total] = *sums;
            for (&row, &weight) in rows.iter().zip(weights) {
                let value = values[row as usize];
                if value.is_finite() {
                    size += weight;
                    total += weight * value;
                }
            }
            *sums = [size, total];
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
        for (rows, weights) in self.rows.chunks(CHUNK).zip(self.sample.chunks(CHUNK)) {
            estimates.add(rows, &Lanes::spread(weights));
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
