//! What a public file gives away of the design (Lu, Brick and Sitter 2006).
//!
//! The audit tries what a curious user would, and compares the outcome with the true design. It grants
//! that user the number of PSUs and the best threshold, so it errs on the side of alarm.

mod attempt;
mod columns;
mod full_weight;
mod leaks;
mod linkage;
mod neighbours;
mod recovery;
mod replicates;
mod rows;
mod steps;
mod ward;

use rayon::prelude::*;
use serde::Serialize;

use self::attempt::Attempt;
use self::columns::IdentifyingColumn;
pub use self::columns::ReleasedValues;
use self::full_weight::FullWeight;
use self::recovery::Recovery;
use self::rows::AuditedRows;
use self::steps::StepColumns;
use crate::data::Column;
use crate::diagnostic::{Topic, Warnings};
use crate::error::Result;
use crate::numeric::Lanes;
use crate::plan::{Figure, Fitted, PublicTable, Reviewer, Rounding, ratios};
use crate::preserve::SeChange;
use crate::weighting::{Start, StepFit, SurveyWeights, Weights};

const NOT_TRIED: [&str; 4] = [
    "combinations of released columns",
    "outside knowledge, such as a register or a map of the PSUs",
    "other files: earlier waves, or another release of this sample",
    "whether a person or a firm can be recognised",
];

/// The audit of one public table.
pub struct DisclosureAudit<'a> {
    fitted: &'a Fitted,
    table: usize,
    /// Columns are judged on the true design: masked units draw on scattered strata, among which
    /// any area column would stand out.
    of_true_design: AuditedRows,
}

/// What the weights give away.
struct OfWeights<'a> {
    recovery: Recovery,
    attempts: Vec<Attempt>,
    leaks: Vec<String>,
    /// In the audited rows of the true design.
    full_weights: Vec<FullWeight<'a>>,
}

#[derive(Serialize)]
pub struct Disclosure {
    #[serde(flatten)]
    recovery: Recovery,
    #[serde(rename = "telling")]
    identifying_columns: Vec<IdentifyingColumn>,
    /// The most successful first.
    attempts: Vec<Attempt>,
    /// Of withheld columns.
    leaks: Vec<String>,
    pub worst: Option<String>,
    not_tried: Vec<&'static str>,
}

/// The same run on the true design.
#[derive(Serialize)]
#[serde(untagged)]
pub enum BeforeMasking {
    Compared { df: f64, disclosure: Recovery, estimates: Vec<SeChange> },
    Failed { error: String },
}

impl<'a> DisclosureAudit<'a> {
    pub fn new(table: &PublicTable<'a>) -> Self {
        let survey = table.fitted.survey();
        let of_true_design =
            AuditedRows::new(&table.fitted.sample, table.index, survey.true_design());
        Self { fitted: table.fitted, table: table.index, of_true_design }
    }

    /// What the table gives away, and would without its masking. `show_pages` must show the values
    /// every page; the weights are examined meanwhile.
    pub fn run(
        &self,
        table: &PublicTable<'_>,
        warnings: &mut Warnings,
        show_pages: impl FnOnce(&mut ReleasedValues<'_>, &mut Warnings) -> Result<()>,
    ) -> Result<(Disclosure, Option<BeforeMasking>)> {
        let mut values = ReleasedValues::new(table.data_fields(), &self.of_true_design);
        let examine = || Ok((self.of_weights()?, self.before_masking()?));
        let mut examined: Option<Result<_>> = None;
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| examined = Some(examine()));
            show_pages(&mut values, warnings)
        })?;
        let (of_weights, before_masking) = examined.unwrap_or_else(examine)?;
        Ok((self.conclude(of_weights, &values, warnings)?, before_masking))
    }

    fn of_weights(&self) -> Result<OfWeights<'a>> {
        let sample = &self.fitted.sample;
        let survey = &sample.survey;
        let masked = survey
            .unmasked
            .as_ref()
            .map(|_| AuditedRows::new(sample, self.table, &survey.start.design));
        let audited = masked.as_ref().unwrap_or(&self.of_true_design);
        let ratios = self.ratios(audited, &survey.start, &self.blocks(audited, true)?);
        let (mut recovery, clustering) = rayon::join(
            || Recovery::new(audited, &ratios),
            || replicates::clustering(audited, &ratios),
        );
        let mut attempts = Vec::new();
        let mut columns = Vec::new();
        let mut full_weights = Vec::new();
        for weight in 0..survey.tables[self.table].weights.len() {
            let used = StepColumns::new(sample, self.table, weight)?;
            attempts.extend(full_weight::attempts(sample, self.table, weight, &used)?);
            let rows = self.of_true_design.rows.clone();
            full_weights.push(FullWeight::new(sample, self.table, weight, &used, rows)?);
            columns.push(used);
        }
        attempts.extend(clustering.filter(|_| audited.is_clustered));
        attempts.extend(recovery.of_strata());
        attempts.extend(replicates::preserved_means(sample, self.table, audited));
        if let Some((attempt, psus)) = replicates::certainty(sample, self.table) {
            recovery.add_certain(psus);
            attempts.push(attempt);
        }
        let leaks = leaks::by_weights(sample, self.table, &columns);
        Ok(OfWeights { recovery, attempts, leaks, full_weights })
    }

    fn conclude(
        &self,
        OfWeights { recovery, mut attempts, mut leaks, full_weights }: OfWeights<'_>,
        values: &ReleasedValues<'_>,
        warnings: &mut Warnings,
    ) -> Result<Disclosure> {
        let survey = self.fitted.survey();
        let tables = &survey.recipe.tables;
        let place = if tables.len() > 1 {
            format!(" in {}", tables[self.table].public_name())
        } else {
            String::new()
        };
        let columns = values.columns()?;
        attempts.extend(best_within_a_column(&full_weights, values, &columns));
        attempts.sort_by(|a, b| b.gain().total_cmp(&a.gain()));
        if survey.spec.keys.masking.is_some() {
            warn_of_failure(&attempts, &leaks, &place, warnings);
        }
        let identifying_columns = values.identifying_columns(&columns, &place, warnings);
        leaks.splice(..0, survey.leaks_by_imputation(self.table).into_iter().map(|(_, leak)| leak));
        let worst = (attempts.first().filter(|attempt| attempt.succeeds).map(Attempt::describe))
            .or_else(|| {
                identifying_columns
                    .first()
                    .map(|column| format!("the design can be read from {}", column.describe()))
            })
            .or_else(|| leaks.first().cloned());
        Ok(Disclosure {
            recovery,
            identifying_columns,
            attempts,
            leaks,
            worst,
            not_tried: self.not_tried(),
        })
    }

    fn not_tried(&self) -> Vec<&'static str> {
        let released = &self.fitted.survey().tables[self.table];
        let mut not_tried = NOT_TRIED.to_vec();
        if released.columns.iter().any(|&column| released.table.is_absent(column)) {
            not_tried.push(
                "the released columns that the spec does not name, whose values were not at hand",
            );
        }
        not_tried
    }

    /// By block, the audited rows' weights: as they are released, or before `masking.preserve`.
    fn blocks(&self, audited: &AuditedRows, as_released: bool) -> Result<Vec<Vec<Lanes>>> {
        let of_block = |block: usize| {
            let stages = self.fitted.stages(self.table, 0, Some(block))?;
            Ok(self.stored_weights(
                if as_released { &stages.released } else { &stages.finished },
                audited,
            ))
        };
        (0..self.fitted.survey().start.replication.blocks()).into_par_iter().map(of_block).collect()
    }

    /// `None` if the replicates are not masked.
    fn before_masking(&self) -> Result<Option<BeforeMasking>> {
        let sample = &self.fitted.sample;
        let masked = &sample.masked[self.table];
        if !masked.weights.is_empty() {
            let start = &sample.survey.start;
            return Ok(Some(BeforeMasking::Compared {
                df: start.replication.rule.df,
                disclosure: self.recovery(start, &self.blocks(&self.of_true_design, false)?),
                estimates: masked.se_changes.clone(),
            }));
        }
        let Some(start) = &sample.survey.unmasked else { return Ok(None) };
        let reviewer = Reviewer::new(sample, self.table, 0)?;
        let look = |start: &SurveyWeights<'_>, fits: Vec<StepFit>| {
            let stages = sample.block(self.table, 0, start, &fits);
            Ok((
                reviewer.tally(sample, &stages, None),
                self.stored_weights(&stages.finished, &self.of_true_design),
            ))
        };
        let cancellation = &sample.survey.spec.cancellation;
        let blocks =
            sample.steps.fit_blocks(start, 0..start.replication.blocks(), cancellation, look);
        cancellation.check()?;
        let (tallies, weights): (Vec<_>, Vec<_>) = match blocks {
            Ok(blocks) => blocks.into_iter().unzip(),
            Err(error) => return Ok(Some(BeforeMasking::Failed { error: error.to_string() })),
        };
        let rule = &start.replication.rule;
        let before = reviewer.figures(sample, rule, &tallies.iter().collect::<Vec<_>>())?;
        Ok(Some(BeforeMasking::Compared {
            df: rule.df,
            disclosure: self.recovery(start, &weights),
            estimates: se_changes(&before, &self.fitted.reviews[self.table][0].figures),
        }))
    }

    /// The audited rows' weights, as a user would read them.
    fn stored_weights(&self, of_block: &Weights<'_>, audited: &AuditedRows) -> Vec<Lanes> {
        let rounding = Rounding::new(&self.fitted.survey().spec.keys.output);
        let mut weights = Vec::with_capacity(audited.rows.len());
        of_block.each(&audited.rows, |_, _, weight| weights.push(rounding.stored(weight)));
        weights
    }

    /// `blocks` are the audited rows' weights in the replicates of `start`.
    fn ratios(&self, audited: &AuditedRows, start: &Start, blocks: &[Vec<Lanes>]) -> Vec<Vec<f64>> {
        let full =
            self.stored_weights(&self.fitted.sample.full_sample(self.table, 0).finished, audited);
        let of_row = |row: usize| {
            let replicates =
                blocks.iter().flat_map(|block| block[row].0).take(start.replication.count());
            ratios(full[row][0], &replicates.collect::<Vec<_>>())
        };
        (0..full.len()).map(of_row).collect()
    }

    /// That of the true design.
    fn recovery(&self, start: &Start, blocks: &[Vec<Lanes>]) -> Recovery {
        Recovery::new(&self.of_true_design, &self.ratios(&self.of_true_design, start, blocks))
    }
}

/// The most successful attempt on a full-sample weight within one released column's categories.
fn best_within_a_column(
    full_weights: &[FullWeight<'_>],
    values: &ReleasedValues<'_>,
    columns: &[Column],
) -> Option<Attempt> {
    let within = |column: &Column| -> Vec<Attempt> {
        let Some(categories) = values.categories(column) else { return Vec::new() };
        full_weights.iter().flat_map(|weight| weight.within(&column.name, &categories)).collect()
    };
    let attempts: Vec<Attempt> = columns.par_iter().flat_map_iter(within).collect();
    attempts.into_iter().max_by(|a, b| a.gain().total_cmp(&b.gain()))
}

/// One warning for each remedy, and one for each leak.
fn warn_of_failure(attempts: &[Attempt], leaks: &[String], place: &str, warnings: &mut Warnings) {
    let mut remedies = Vec::new();
    for attempt in attempts.iter().filter(|attempt| attempt.succeeds) {
        if !remedies.contains(&attempt.remedy) {
            remedies.push(attempt.remedy);
            let text = format!("masking fails{place}: {}; {}", attempt.describe(), attempt.remedy);
            warnings.push_about(Topic::Disclosure, "masking", text);
        }
    }
    for leak in leaks {
        let text = format!(
            "masking fails{place}: {leak}; if that is confidential, weight by released columns alone"
        );
        warnings.push_about(Topic::Disclosure, "masking", text);
    }
}

fn se_changes(before: &[Figure], after: &[Figure]) -> Vec<SeChange> {
    let se = |figure: &Figure| figure.naive_se.unwrap_or(figure.se);
    let change = |after: &Figure| {
        let before = before.iter().find(|before| before.variable == after.variable)?;
        Some(SeChange {
            variable: after.variable.clone(),
            se_before: se(before),
            se_after: se(after),
        })
    };
    after.iter().filter_map(change).collect()
}
