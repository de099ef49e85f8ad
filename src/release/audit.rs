//! The confidential record of a run, from which the report and the summary are made.

use serde::Serialize;

use super::histogram::Histogram;
use super::key_estimates::{KeyEstimates, key_estimates};
use super::noise_cost::{NoiseCost, noise_costs};
use super::{report, summary};
use crate::data::MISSING;
use crate::design::Design;
use crate::diagnostic::{Diagnostic, Topic, Warnings};
use crate::disclosure::{BeforeMasking, Disclosure, DisclosureAudit, ReleasedValues};
use crate::error::{Error, Result};
use crate::impute::ImputationAudit;
use crate::plan::{Figure, Fitted, Input, PublicTable, Survey};
use crate::replicate::Followed;
use crate::spec::{Center, TableRecipe};
use crate::weighting::StepRecord;

/// The record of a run. It holds the seed and the design, so it is confidential.
///
/// ```
/// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
/// let audit: repweights::Audit = fitted.audit()?;
/// let record: serde_json::Value = serde_json::from_str(&audit.json)?;
/// assert_eq!(record["steps"][2]["distance"], "raking");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Audit {
    /// The content of `audit.json`.
    pub json: String,
    /// The content of `report.html`.
    pub report: String,
    /// The content of `replicates.json`, which a later wave follows.
    pub replicates: String,
    /// What was done, in a few lines.
    pub summary: Vec<String>,
    /// The warnings of the fit, and those of the disclosure audit.
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Serialize)]
pub struct AuditRecord {
    format: u32,
    version: &'static str,
    seed: Option<u64>,
    spec: String,
    inputs: Vec<InputRecord>,
    warnings: Vec<String>,
    pub design: DesignRecord,
    masked_design: Option<DesignRecord>,
    pub replicates: ReplicatesRecord,
    /// The design weights, then each step.
    pub steps: Vec<StepRecord>,
    pub files: Vec<FileRecord>,
}

#[derive(Serialize)]
struct InputRecord {
    path: String,
    rows: usize,
    sha256: String,
}

#[derive(Serialize)]
pub struct DesignRecord {
    pub rows: usize,
    pub strata: usize,
    pub psus: usize,
    variance_strata: usize,
    variance_units: usize,
    /// The fewest and the most.
    units_per_stratum: [Option<usize>; 2],
    largest_fraction: f64,
    rows_without_variance: usize,
}

#[derive(Serialize)]
pub struct ReplicatesRecord {
    pub method: String,
    pub count: usize,
    pub df: f64,
    center: Center,
    scale: f64,
    /// Whether they restore the variance due to response under an fpc.
    pub response_variance: bool,
    pub follows: Option<Followed>,
}

/// One public table.
#[derive(Serialize)]
pub struct FileRecord {
    path: Option<String>,
    pub name: String,
    pub rows: usize,
    respondents: usize,
    pub extra_records: usize,
    withheld: Vec<String>,
    /// The main one first.
    pub weights: Vec<WeightRecord>,
    pub imputation: Vec<ImputationRecord>,
    estimates: Vec<Figure>,
    pub disclosure: Disclosure,
    /// The terms that keep their true standard errors, if the replicates are masked in that way.
    pub preserved: Option<Vec<String>>,
    noise_costs: Vec<NoiseCost>,
    before_masking: Option<BeforeMasking>,
}

#[derive(Serialize)]
pub struct WeightRecord {
    pub name: String,
    /// Those in which it is not 0.
    pub rows: usize,
    estimates: Vec<Figure>,
    /// Its steps, as places in the audit's list.
    steps: Vec<usize>,
    histogram: Option<Histogram>,
    key_estimates: Option<KeyEstimates>,
}

/// An imputation, with the mean or the share that it leads to.
#[derive(Serialize)]
pub struct ImputationRecord {
    #[serde(flatten)]
    pub audit: ImputationAudit,
    level: Option<String>,
    estimate: Option<f64>,
    pub se: Option<f64>,
    pub se_without_adjustment: Option<f64>,
}

impl Fitted {
    /// The audit and the report, without writing anything.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert!(fitted.audit()?.report.contains("Weights after each step"));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn audit(&self) -> Result<Audit> {
        let mut warnings = self.warnings.clone();
        let mut files = Vec::new();
        let tables = &self.survey().recipe.tables;
        for (index, recipe) in
            tables.iter().enumerate().filter(|(index, _)| self.survey().recipe.is_written(*index))
        {
            let table = PublicTable::new(self, index)?;
            files.push(FileRecord::new(&table, recipe, &mut warnings, |values, _| {
                table.pages(1 << 16)?.try_for_each(|page| values.observe(&page?))
            })?);
        }
        Audit::new(
            self.survey(),
            &AuditRecord::new(self.survey(), self.step_records(), files, &warnings),
            &warnings,
        )
    }

    pub(super) fn step_records(&self) -> Vec<StepRecord> {
        self.sample.steps.audit(&self.survey().start, &self.notes)
    }
}

impl Audit {
    pub(super) fn new(survey: &Survey, record: &AuditRecord, warnings: &Warnings) -> Result<Self> {
        let tree = serde_json::to_value(record).map_err(|cause| {
            Error::computation(Topic::Internal, format!("cannot make the audit: {cause}"))
        })?;
        Ok(Self {
            json: format!("{tree:#}\n"),
            report: report::report(&tree)?,
            replicates: survey.start.replication.wave_json(&survey.start.design),
            summary: summary::summary(record),
            diagnostics: warnings.diagnostics().to_vec(),
        })
    }
}

impl AuditRecord {
    pub fn new(
        survey: &Survey,
        steps: Vec<StepRecord>,
        files: Vec<FileRecord>,
        warnings: &Warnings,
    ) -> Self {
        let rule = &survey.start.replication.rule;
        let input = |input: &Input| InputRecord {
            path: input.source.path.display().to_string(),
            rows: input.source.rows(),
            sha256: input.sha256.clone(),
        };
        Self {
            format: 1,
            version: env!("CARGO_PKG_VERSION"),
            seed: survey.spec.keys.seed,
            spec: survey.spec.text.content.clone(),
            inputs: survey.inputs.iter().map(input).collect(),
            warnings: warnings.texts().to_vec(),
            design: DesignRecord::new(survey.true_design()),
            masked_design: survey
                .unmasked
                .as_ref()
                .map(|_| DesignRecord::new(&survey.start.design)),
            replicates: ReplicatesRecord {
                method: rule.method.clone(),
                count: rule.rscales.len(),
                df: rule.df,
                center: rule.center,
                scale: rule.scale,
                response_variance: survey.start.replication.restores_response_variance(),
                follows: survey.start.replication.followed.clone(),
            },
            steps,
            files,
        }
    }
}

impl DesignRecord {
    fn new(design: &Design) -> Self {
        let sizes = || design.strata.iter().map(|stratum| stratum.size());
        let certain_rows = design
            .psu_of_row
            .iter()
            .zip(design.weights.iter())
            .filter(|&(&psu, &weight)| psu == MISSING && weight > 0.0)
            .count();
        Self {
            rows: design.weights.len(),
            strata: design.labels.strata.count(),
            psus: design.labels.psus.count(),
            variance_strata: design.strata.len(),
            variance_units: design.psus(),
            units_per_stratum: [sizes().min(), sizes().max()],
            largest_fraction: design
                .strata
                .iter()
                .map(|stratum| stratum.fraction)
                .fold(0.0, f64::max),
            rows_without_variance: if design.strata.is_empty() { 0 } else { certain_rows },
        }
    }
}

impl FileRecord {
    /// `show_pages` must show the disclosure audit every page of the table.
    pub fn new(
        table: &PublicTable<'_>,
        recipe: &TableRecipe,
        warnings: &mut Warnings,
        show_pages: impl FnOnce(&mut ReleasedValues<'_>, &mut Warnings) -> Result<()>,
    ) -> Result<Self> {
        let (disclosure, before_masking) =
            DisclosureAudit::new(table).run(table, warnings, show_pages)?;
        let released = table.released();
        let figures = &table.fitted.reviews[table.index][0].figures;
        let names = released.table.source.names().into_iter().enumerate();
        let imputations = &table.fitted.sample.imputations[table.index];
        Ok(Self {
            path: recipe.output.as_ref().map(|path| path.display().to_string()),
            name: recipe.public_name(),
            rows: released.records,
            respondents: released.respondents.len(),
            extra_records: released.records - released.rows.len(),
            withheld: names
                .filter(|(column, _)| !released.columns.contains(column))
                .map(|(_, name)| name)
                .collect(),
            imputation: imputations
                .audit()
                .into_iter()
                .map(|audit| ImputationRecord::new(audit, figures))
                .collect(),
            weights: (0..released.weights.len())
                .map(|weight| WeightRecord::new(table, weight))
                .collect::<Result<_>>()?,
            estimates: figures.clone(),
            disclosure,
            preserved: table.rule().preserved.as_ref().map(|terms| {
                terms.iter().filter(|term| !term.partial).map(|term| term.term.clone()).collect()
            }),
            noise_costs: noise_costs(&table.fitted.sample, table.index, warnings)?,
            before_masking,
        })
    }
}

impl WeightRecord {
    fn new(table: &PublicTable<'_>, place: usize) -> Result<Self> {
        let fitted = table.fitted;
        let weight = &table.released().weights[place];
        let review = &fitted.reviews[table.index][place];
        let steps = fitted.sample.steps.tree.steps_of(weight.end, table.index);
        Ok(Self {
            name: weight.names[0].clone(),
            rows: review.rows_with_weight,
            estimates: review.figures.clone(),
            steps: steps.into_iter().map(|step| step + 1).collect(),
            histogram: Histogram::of(
                &fitted.stages(table.index, place, None)?.released.first(&weight.rows),
            ),
            key_estimates: key_estimates(fitted, table.index, place)?,
        })
    }
}

impl ImputationRecord {
    fn new(audit: ImputationAudit, figures: &[Figure]) -> Self {
        let figure = figures.iter().find(|figure| figure.variable == audit.variable);
        Self {
            audit,
            level: figure.and_then(|figure| figure.level.clone()),
            estimate: figure.map(|figure| figure.estimate),
            se: figure.map(|figure| figure.se),
            se_without_adjustment: figure.and_then(|figure| figure.naive_se),
        }
    }
}
