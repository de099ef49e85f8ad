//! What `masking.weight_noise` costs in precision. That depends on the variable: where strata or
//! calibration leave little variance, the noise can be much of it.

use serde::Serialize;

use crate::diagnostic::{Topic, Warnings};
use crate::error::Result;
use crate::numeric::{LANES, Lanes};
use crate::plan::{Followed, WeightedSample, shown};
use crate::words;

/// A larger share of a mean's variance is warned of.
const MAX_SHARE: f64 = 0.1;
const MAX_VARIABLES: usize = 12;

/// The shares of a variable's linearized variances that are due to the noise.
#[derive(Serialize)]
pub struct NoiseCost {
    variable: String,
    of_mean: f64,
    of_total: f64,
}

/// For some of a table's quantities, under the main weight. Given replicates have no design to tell it by.
pub fn noise_costs(
    sample: &WeightedSample,
    table: usize,
    warnings: &mut Warnings,
) -> Result<Vec<NoiseCost>> {
    let survey = &sample.survey;
    if !survey.spec.keys.has_weight_noise() || survey.true_design().strata.is_empty() {
        return Ok(Vec::new());
    }
    let mut costs = Vec::new();
    for variables in measured(sample, table)?.chunks(LANES / 2) {
        costs.extend(costs_of(sample, table, variables)?);
    }
    warn(&costs, warnings);
    Ok(costs)
}

/// The report's variables come first, then the preserved ones, and then the last columns.
fn measured(sample: &WeightedSample, table: usize) -> Result<Vec<Followed>> {
    let own = &sample.survey.tables[table].table;
    let of_report = sample.survey.spec.keys.report.variables.iter();
    let preserved = sample.masked[table].terms.iter().flat_map(|term| &term.quantity);
    let names = of_report.chain(preserved).filter(|name| own.source.find(name).is_some());
    let named = names
        .filter_map(|name| Some(Followed { name: name.clone(), values: own.numbers(name).ok()? }));
    let mut variables: Vec<Followed> = Vec::new();
    for variable in named.chain(shown(sample, table)?) {
        if !variables.iter().any(|other| other.name.eq_ignore_ascii_case(&variable.name)) {
            variables.push(variable);
        }
        if variables.len() == MAX_VARIABLES {
            break;
        }
    }
    Ok(variables)
}

fn costs_of(
    sample: &WeightedSample,
    table: usize,
    variables: &[Followed],
) -> Result<Vec<NoiseCost>> {
    let survey = &sample.survey;
    let weight = &survey.tables[table].weights[0];
    let weights = sample.full_sample(table, 0).finished.first(&weight.rows);
    // Each variable has one lane for its mean, and the next for its total.
    let mut by_weight = vec![Lanes::ZERO; survey.tables[table].table.rows()];
    let mut estimates = Lanes::ZERO;
    for (place, variable) in variables.iter().enumerate() {
        let value = |row: usize| variable.values[row];
        let rows = weight.rows.iter().map(|&row| row as usize).zip(&weights);
        let known = rows.filter(|(row, _)| value(*row).is_finite());
        let size: f64 = known.clone().map(|(_, weight)| weight).sum();
        let total: f64 = known.clone().map(|(row, weight)| weight * value(row)).sum();
        estimates[2 * place] = total / size;
        for (row, _) in known {
            by_weight[row][2 * place] = (value(row) - total / size) / size;
            by_weight[row][2 * place + 1] = value(row);
        }
    }
    let linearized = sample.linearize(table, weight.end, by_weight);
    let variance = linearized.variance(survey.true_design(), &survey.start, &sample.steps)?;
    let shares = (linearized.of_noise / variance).min(Lanes::ONE);
    let mut costs = Vec::new();
    for (mean, variable) in (0..).step_by(2).zip(variables) {
        // The SE of a constant or a control total is only rounding error.
        if variance[mean].sqrt() > 1e-7 * estimates[mean].abs() {
            let variable = variable.name.clone();
            costs.push(NoiseCost { variable, of_mean: shares[mean], of_total: shares[mean + 1] });
        }
    }
    Ok(costs)
}

fn warn(costs: &[NoiseCost], warnings: &mut Warnings) {
    let dearest = costs.iter().max_by(|a, b| a.of_mean.total_cmp(&b.of_mean));
    if let Some(cost) = dearest.filter(|cost| cost.of_mean > MAX_SHARE) {
        let text = format!(
            "`weight_noise` causes about {} of the variance of the mean of `{}`; less noise, or calibration to the strata's sizes, costs less",
            words::percent(cost.of_mean),
            cost.variable
        );
        warnings.push_about(Topic::Masking, "masking.weight_noise", text);
    }
}
