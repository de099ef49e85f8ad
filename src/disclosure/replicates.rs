//! What the replicate weights give away, judged by the share of rows that are placed.

use super::attempt::{Attempt, purity};
use super::linkage::features;
use super::rows::{AuditedRows, chance_of_a_match, sizes};
use super::ward;
use crate::data::MISSING;
use crate::plan::WeightedSample;

const REMEDY: &str = "use `masking.preserve`";

/// `ratios` are each audited row's replicate weights over its full-sample weight.
pub fn clustering(audited: &AuditedRows, ratios: &[Vec<f64>]) -> Option<Attempt> {
    let psus = sizes(&audited.psus).values().filter(|&&size| size > 1).count();
    let groups = (psus > 1).then(|| ward::clusters(&features(ratios), psus))?;
    Some(Attempt::new(
        "clustering the ratios of replicate to full-sample weight",
        "PSUs",
        purity(&groups, &audited.psus),
        REMEDY,
    ))
}

/// By row of a table, its true PSU.
fn psus_of(sample: &WeightedSample, table: usize) -> Vec<u32> {
    let psus = &sample.survey.true_design().labels.psus;
    let rows = 0..sample.survey.tables[table].table.rows() as u32;
    rows.map(|row| psus.of_row[sample.steps.tree.hierarchy.row_in(0, table, row) as usize])
        .collect()
}

/// A certainty PSU without SSUs has the factor 1 in every replicate. Also returns their number.
pub fn certainty(sample: &WeightedSample, table: usize) -> Option<(Attempt, usize)> {
    let design = &sample.survey.start.design;
    if design.strata.is_empty()
        || !design.labels.clustered
        || !sample.masked[table].weights.is_empty()
    {
        return None;
    }
    let psus = psus_of(sample, table);
    let rows = &sample.survey.tables[table].weights[0].rows;
    let is_certain = |row: &&u32| {
        design.psu_of_row[sample.steps.tree.hierarchy.row_in(0, table, **row) as usize] == MISSING
            && psus[**row as usize] != MISSING
    };
    let certain: Vec<u32> = rows.iter().filter(is_certain).map(|&row| psus[row as usize]).collect();
    let count = sizes(&certain).len();
    let by = "their factor of 1 in every replicate";
    let by_chance = certain.len() as f64 / rows.len() as f64;
    let remedy = "name their second-stage units in `design.ssu`, or use `masking.preserve`";
    (count > 0).then(|| (Attempt::new(by, "certainty PSUs", [1.0, by_chance], remedy), count))
}

/// Masked replicates have the true totals, from which each PSU's means of the preserved terms follow,
/// unless the replicates are far fewer than the design's df.
pub fn preserved_means(
    sample: &WeightedSample,
    table: usize,
    audited: &AuditedRows,
) -> Option<Attempt> {
    let masked = sample.masked[table].weights.first().filter(|_| audited.is_clustered)?;
    let start = &sample.survey.start;
    if 2 * start.replication.count() < start.design.df() {
        return None;
    }
    let nearest = masked.nearest_psus(&audited.rows, &psus_of(sample, table));
    let placed = nearest.iter().zip(&audited.psus).filter(|(found, own)| found == own).count();
    Some(Attempt::new(
        "each PSU's means of the preserved terms, which an expert can work out",
        "PSUs",
        [placed as f64 / nearest.len() as f64, chance_of_a_match(&audited.psus)],
        "preserve fewer terms, or coarsen the released columns that follow the PSUs",
    ))
}
