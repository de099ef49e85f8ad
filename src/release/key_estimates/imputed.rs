//! Imputed variables by domain, as the public file gives them: with the imputed values, and with the
//! variance due to imputing them.

use rayon::prelude::*;
use serde::Serialize;

use super::{Cell, Line, Split};
use crate::error::Result;
use crate::impute::{ImputedColumn, Means, Tracker};
use crate::numeric::Lanes;
use crate::numeric::rubin::Pooled;
use crate::plan::Fitted;

#[derive(Serialize)]
pub struct ImputedEstimates {
    variables: Vec<String>,
    by_domain: Vec<Line>,
}

/// By domain, then by series of imputed values.
type ByDomain = Vec<Vec<Means>>;

/// `None` if there is no domain, or if no released column among `names` is imputed.
pub(super) fn imputed_estimates(
    fitted: &Fitted,
    table: usize,
    weight: usize,
    names: &[String],
    splits: &[Split],
) -> Result<Option<ImputedEstimates>> {
    let survey = fitted.survey();
    let imputations = &fitted.sample.imputations[table];
    let is_shown = |column: &ImputedColumn| {
        names.contains(&column.name) && survey.tables[table].is_released(&column.name)
    };
    let columns: Vec<(usize, &ImputedColumn)> =
        imputations.columns.iter().enumerate().filter(|(_, column)| is_shown(column)).collect();
    if columns.is_empty() || splits.is_empty() {
        return Ok(None);
    }

    let domains: Vec<Vec<u32>> = splits.iter().flat_map(Split::rows_by_group).collect();
    // The sample's own tracker is older than the extra records' final values.
    let tracker = Tracker::new(imputations, &fitted.stages(table, weight, None)?);
    let means_in = |block: Option<usize>| -> Result<ByDomain> {
        let stages = fitted.stages(table, weight, block)?;
        let fit = block.map(|block| fitted.imputation_fits(table, block));
        Ok(tracker.means_by_domain(imputations, &domains, &stages, fit))
    };
    let replication = &survey.start.replication;
    let full = means_in(None)?;
    let blocks = (0..replication.blocks()).into_par_iter().map(|block| means_in(Some(block)));
    let blocks: Vec<ByDomain> = blocks.collect::<Result<_>>()?;

    let cell = |domain: usize, (place, column): (usize, &ImputedColumn)| {
        let mut estimates = Vec::new();
        let mut variances = Vec::new();
        for series in tracker.series_of(place) {
            let estimate = mean(&full[domain][series])[0];
            let replicates = blocks.iter().flat_map(|block| mean(&block[domain][series]).0);
            let replicates: Vec<f64> = replicates.take(replication.count()).collect();
            estimates.push(estimate);
            variances.push(replication.rule.variance(estimate, &replicates));
        }
        let Pooled { estimate, variance, .. } = Pooled::new(&estimates, &variances);
        let has_value = |row: usize| column.has_value(row) || column.is_filled[row];
        let rows = domains[domain].iter().filter(|&&row| has_value(row as usize)).count();
        Cell { rows, estimate, se: variance.sqrt() }
    };
    let weights = fitted.stages(table, weight, None)?.finished;
    let mut by_domain = Vec::new();
    for split in splits {
        for (label, (rows, effective_rows)) in split.labels.iter().zip(split.sizes(&weights)) {
            let estimates = columns.iter().map(|&column| cell(by_domain.len(), column)).collect();
            by_domain.push(Line { label: label.clone(), rows, effective_rows, estimates });
        }
    }
    let label = |&(_, column): &(usize, &ImputedColumn)| match imputations.tracked_level(column) {
        Some(row) => format!("{} = {}", column.name, column.label(row)),
        None => column.name.clone(),
    };
    Ok(Some(ImputedEstimates { variables: columns.iter().map(label).collect(), by_domain }))
}

fn mean(means: &Means) -> Lanes {
    let [size, total] = means.shifted;
    total / size
}
