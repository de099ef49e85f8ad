//! For the report: a few means and shares under one weight, after each of its steps and by domain.
//!
//! Each has the standard error that the replicates give at that point. Rows that lack a value are left
//! out, whether or not it is imputed later.

mod imputed;

use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use self::imputed::{ImputedEstimates, imputed_estimates};
use crate::data::{Codes, MISSING, Table, factor_name};
use crate::error::Result;
use crate::numeric::Lanes;
use crate::plan::{Fitted, shown};
use crate::weighting::{Weights, is_categorical};

/// With more weights than this, the further passes are made only if `[report]` asks for them.
const AFFORDABLE: usize = 30_000_000;
/// A column of control totals with so many categories at most is the default for the domains.
const DEFAULT_DOMAINS: usize = 60;

#[derive(Serialize)]
pub struct KeyEstimates {
    variables: Vec<String>,
    /// The design weights, then each step.
    after_steps: Vec<Line>,
    by_domain: Vec<Line>,
    #[serde(skip_serializing_if = "Option::is_none")]
    with_imputed_values: Option<ImputedEstimates>,
}

/// The estimates in one set of rows.
#[derive(Serialize)]
struct Line {
    label: String,
    rows: usize,
    /// Kish's (Σw)²/Σw².
    effective_rows: f64,
    estimates: Vec<Cell>,
}

#[derive(Serialize)]
struct Cell {
    /// Those that have a value.
    rows: usize,
    estimate: f64,
    se: f64,
}

/// A quantity, or one category as 0 and 1.
struct Variable {
    column: String,
    label: String,
    values: Arc<Vec<f64>>,
}

/// The rows with a weight after a step, split into groups.
struct Split {
    end: Option<usize>,
    rows: Vec<u32>,
    groups: Codes,
    labels: Vec<String>,
}

/// `None` if there is nothing to show, or if that would slow a large run unasked.
pub fn key_estimates(fitted: &Fitted, table: usize, weight: usize) -> Result<Option<KeyEstimates>> {
    let survey = fitted.survey();
    let keys = &survey.spec.keys.report;
    let replication = &survey.start.replication;
    let is_asked = !keys.variables.is_empty() || !keys.domains.is_empty();
    if !is_asked && survey.tables[table].table.rows() * replication.count() > AFFORDABLE {
        return Ok(None);
    }
    let variables = variables(fitted, table)?;
    if variables.is_empty() {
        return Ok(None);
    }
    let end = survey.tables[table].weights[weight].end;
    let mut splits = after_steps(fitted, table, end);
    let steps = splits.len();
    splits.extend(by_domain(fitted, table, end)?);

    let ends: Vec<Option<usize>> = splits.iter().map(|split| split.end).collect();
    let means_in = |block: Option<usize>| {
        let weights = fitted.weights_after(table, &ends, block)?;
        Ok(splits
            .iter()
            .zip(&weights)
            .flat_map(|(split, weights)| split.means(weights, &variables))
            .collect())
    };
    let full: Vec<Vec<Lanes>> = means_in(None)?;
    let blocks: Vec<Vec<Vec<Lanes>>> = (0..replication.blocks())
        .into_par_iter()
        .map(|block| means_in(Some(block)))
        .collect::<Result<_>>()?;
    let cell = |line: usize, variable: usize, rows: usize| {
        let estimate = full[line][variable][0];
        let replicates: Vec<f64> = blocks
            .iter()
            .flat_map(|block| block[line][variable].0)
            .take(replication.count())
            .collect();
        let se = replication.rule.variance(estimate, &replicates).sqrt();
        // What calibration has fixed keeps only rounding error.
        Cell { rows, estimate, se: if se < 1e-9 * estimate.abs() { 0.0 } else { se } }
    };
    let mut lines = Vec::new();
    for (split, weights) in splits.iter().zip(&fitted.weights_after(table, &ends, None)?) {
        let counts: Vec<Vec<usize>> =
            variables.iter().map(|variable| split.counts(weights, variable)).collect();
        for (group, (rows, effective_rows)) in split.sizes(weights).into_iter().enumerate() {
            let label = &split.labels[group];
            let estimates = (0..variables.len())
                .map(|variable| cell(lines.len(), variable, counts[variable][group]))
                .collect();
            lines.push(Line { label: label.clone(), rows, effective_rows, estimates });
        }
    }
    let columns: Vec<String> = variables.iter().map(|variable| variable.column.clone()).collect();
    Ok(Some(KeyEstimates {
        with_imputed_values: imputed_estimates(fitted, table, weight, &columns, &splits[steps..])?,
        variables: variables.into_iter().map(|variable| variable.label).collect(),
        by_domain: lines.split_off(steps),
        after_steps: lines,
    }))
}

/// Those of `[report]` that the table has, or else the guide's.
fn variables(fitted: &Fitted, index: usize) -> Result<Vec<Variable>> {
    let survey = fitted.survey();
    let table: &Table = &survey.tables[index].table;
    let mut terms = survey.spec.keys.report.variables.to_vec();
    if terms.is_empty() {
        terms = shown(&fitted.sample, index)?.into_iter().map(|variable| variable.name).collect();
    }
    let mut variables = Vec::new();
    for term in &terms {
        let name = factor_name(term).unwrap_or(term);
        if !table.has(name) {
            continue;
        }
        let column = table.column(name)?;
        let own_name = table.spelling(name)?;
        let mut imputed = fitted.sample.imputations[index].columns.iter();
        let imputed = imputed.find(|imputed| imputed.name == own_name);
        let has_value = |row: usize| imputed.is_none_or(|imputed| imputed.has_value(row));
        let is_default = survey.spec.keys.report.variables.is_empty();
        if is_default || name == term && !is_categorical(table, &column)? {
            let numbers = table.numbers(name)?;
            let value = |row: usize| if has_value(row) { numbers[row] } else { f64::NAN };
            let values = Arc::new((0..table.rows()).map(value).collect());
            variables.push(Variable { column: own_name.clone(), label: name.to_owned(), values });
            continue;
        }
        let mut rows = table.all_rows();
        rows.retain(|&row| has_value(row as usize));
        let codes = Codes::of_column(&column).among(&rows);
        for level in 0..codes.count() {
            variables.push(Variable {
                column: own_name.clone(),
                label: format!("{name} = {}", codes.label(level)),
                values: Arc::new(codes.indicator(level)),
            });
        }
    }
    Ok(variables)
}

fn after_steps(fitted: &Fitted, table: usize, end: Option<usize>) -> Vec<Split> {
    let survey = fitted.survey();
    let tree = &fitted.sample.steps.tree;
    let split = |end: Option<usize>| Split {
        end,
        rows: tree.rows(end, table).to_vec(),
        groups: Codes::single(survey.tables[table].table.rows()),
        labels: vec![
            end.map_or("design weights".to_owned(), |step| survey.recipe.steps[step].name.clone()),
        ],
    };
    [None].into_iter().chain(tree.steps_of(end, table).into_iter().map(Some)).map(split).collect()
}

/// By the domains of `[report]` that the table has, or else by the first column of its control totals.
fn by_domain(fitted: &Fitted, index: usize, end: Option<usize>) -> Result<Vec<Split>> {
    let survey = fitted.survey();
    let table = &survey.tables[index].table;
    let steps = &fitted.sample.steps;
    let mut names = survey.spec.keys.report.domains.to_vec();
    let is_default = names.is_empty();
    if is_default {
        let controls = steps.controls(&fitted.notes, end, index);
        names.extend(controls.iter().flat_map(|control| control.cell.keys()).next().cloned());
    }
    let mut splits = Vec::new();
    for name in
        names.iter().map(|term| factor_name(term).unwrap_or(term)).filter(|name| table.has(name))
    {
        let codes = Codes::of_column(&table.column(name)?);
        let mut rows = steps.tree.rows(end, index).to_vec();
        rows.retain(|&row| codes.of_row[row as usize] != MISSING);
        let groups = codes.among(&rows);
        if !is_default || groups.count() <= DEFAULT_DOMAINS {
            let labels = (0..groups.count())
                .map(|group| format!("{name} = {}", groups.label(group)))
                .collect();
            splits.push(Split { end, rows, groups, labels });
        }
    }
    Ok(splits)
}

impl Split {
    fn rows_by_group(&self) -> Vec<Vec<u32>> {
        let mut rows = vec![Vec::new(); self.labels.len()];
        for &row in &self.rows {
            rows[self.groups.of_row[row as usize] as usize].push(row);
        }
        rows
    }

    /// By group, then by variable.
    fn means(&self, weights: &Weights<'_>, variables: &[Variable]) -> Vec<Vec<Lanes>> {
        let mut sums = vec![vec![[Lanes::ZERO; 2]; variables.len()]; self.labels.len()];
        weights.each(
            &self.rows,
            #[inline(always)]
            |row, _, weight| {
                for (variable, [size, total]) in
                    variables.iter().zip(&mut sums[self.groups.of_row[row] as usize])
                {
                    let y = variable.values[row];
                    if !y.is_nan() {
                        *size += weight;
                        *total += weight * y;
                    }
                }
            },
        );
        sums.into_iter()
            .map(|sums| sums.into_iter().map(|[size, total]| total / size).collect())
            .collect()
    }

    /// By group, the rows that have a weight and a value.
    fn counts(&self, weights: &Weights<'_>, variable: &Variable) -> Vec<usize> {
        let mut counts = vec![0; self.labels.len()];
        weights.each(&self.rows, |row, _, weight| {
            counts[self.groups.of_row[row] as usize] +=
                usize::from(weight[0] != 0.0 && !variable.values[row].is_nan());
        });
        counts
    }

    /// By group, its rows and their effective number.
    fn sizes(&self, weights: &Weights<'_>) -> Vec<(usize, f64)> {
        let mut sums = vec![[0.0; 3]; self.labels.len()];
        weights.each(&self.rows, |row, _, weight| {
            let [rows, sum, squares] = &mut sums[self.groups.of_row[row] as usize];
            *rows += f64::from(weight[0] != 0.0);
            *sum += weight[0];
            *squares += weight[0] * weight[0];
        });
        sums.into_iter().map(|[rows, sum, squares]| (rows as usize, sum * sum / squares)).collect()
    }
}
