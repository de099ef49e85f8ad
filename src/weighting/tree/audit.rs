//! The record of the design weights and of each step, for the audit and the guide.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::{Serialize, Serializer};

use super::{FittedSteps, ReplicateNotes, Start};
use crate::numeric::quantiles_of;
use crate::weighting::StepAudit;

#[derive(Serialize)]
pub struct StepRecord {
    pub name: String,
    kind: &'static str,
    /// The name of the table that it acts on.
    pub table: String,
    /// The further weight whose own step it is.
    branch: Option<String>,
    #[serde(rename = "where")]
    condition: Option<String>,
    pub summary: String,
    /// Completes "Weights …" in the public guide.
    pub description: String,
    #[serde(flatten, serialize_with = "as_fields")]
    figures: Option<Box<dyn StepAudit>>,
    /// The table's weights afterwards.
    pub weights: WeightSummary,
    notes: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    iterations: Vec<IterationCount>,
}

#[derive(Serialize)]
pub struct WeightSummary {
    rows: usize,
    sum: f64,
    min: f64,
    max: f64,
    /// The 5th, 25th, 50th, 75th and 95th.
    percentiles: Vec<f64>,
    /// Kish's (1992) design effect, n·Σw²/(Σw)².
    pub kish: f64,
}

/// How many replicates took this many iterations.
#[derive(Serialize)]
struct IterationCount {
    iterations: u32,
    replicates: usize,
}

fn as_fields<S: Serializer>(
    figures: &Option<Box<dyn StepAudit>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    figures.as_deref().map(|figures| figures.to_json()).serialize(serializer)
}

impl FittedSteps {
    /// The design weights, then each step.
    pub fn audit(&self, start: &Start, notes: &ReplicateNotes) -> Vec<StepRecord> {
        let tables = &self.tree.hierarchy.names;
        let weights = |end: Option<usize>, table: usize| {
            WeightSummary::of(&self.sample(start, end).of(table).first(&self.tree.rows(end, table)))
        };
        let mut records = vec![StepRecord {
            name: "design weights".to_owned(),
            kind: "design",
            table: tables[0].clone(),
            branch: None,
            condition: None,
            summary: String::new(),
            description: String::new(),
            figures: None,
            weights: weights(None, 0),
            notes: Vec::new(),
            iterations: Vec::new(),
        }];
        records.par_extend((0..self.sample.len()).into_par_iter().map(|step| {
            let recipe = &self.tree.nodes[step].recipe;
            let figures = self.figures(start, step);
            StepRecord {
                name: recipe.name.clone(),
                kind: recipe.keys.kind(),
                table: tables[recipe.table].clone(),
                branch: recipe.branch.clone(),
                condition: recipe.condition.clone(),
                summary: figures.summary(),
                description: figures.public_description() + &notes.notes[step].misses_in_public(),
                figures: Some(figures),
                weights: weights(Some(step), recipe.table),
                notes: notes.notes[step].lines(),
                iterations: iteration_counts(&notes.iterations[step]),
            }
        }));
        records
    }

    fn figures(&self, start: &Start, step: usize) -> Box<dyn StepAudit> {
        self.tree.nodes[step].step.audit(&self.sample[step].coefficients, &self.before(start, step))
    }
}

/// Empty for a step that does not iterate.
fn iteration_counts(by_replicate: &[u32]) -> Vec<IterationCount> {
    if by_replicate.iter().all(|&iterations| iterations == 0) {
        return Vec::new();
    }
    let mut counts = BTreeMap::new();
    for &iterations in by_replicate {
        *counts.entry(iterations).or_insert(0) += 1;
    }
    counts
        .into_iter()
        .map(|(iterations, replicates)| IterationCount { iterations, replicates })
        .collect()
}

impl WeightSummary {
    fn of(weights: &[f64]) -> Self {
        let sum: f64 = weights.iter().sum();
        let squares: f64 = weights.iter().map(|weight| weight * weight).sum();
        // Percentiles for a chart need no more than a systematic sample.
        let thinned = weights.iter().step_by(weights.len().div_ceil(20_000).max(1));
        Self {
            rows: weights.len(),
            sum,
            min: weights.iter().copied().fold(f64::MAX, f64::min),
            max: weights.iter().copied().fold(f64::MIN, f64::max),
            percentiles: quantiles_of(
                thinned.map(|&weight| (weight, 1.0)).collect(),
                &[0.05, 0.25, 0.5, 0.75, 0.95],
            ),
            kish: weights.len() as f64 * squares / (sum * sum),
        }
    }
}
