//! A plan whose replicates are all fitted, and whose weights have passed their review.

use arrow::array::RecordBatch;

use super::state::BlockState;
use super::{FittedSample, PublicTable, Review, Rounding, Survey, WeightedSample};
use crate::diagnostic::{Diagnostic, Topic, Warnings};
use crate::error::{Error, Result};
use crate::impute::{BlockFit, Stages};
use crate::preserve::MaskedFit;
use crate::rule::Rule;
use crate::weighting::{ReplicateNotes, StepFit, Weights};
use crate::words;

/// A plan whose weights are known. It holds their coefficients, and no rows × replicates matrix.
///
/// ```
/// let spec = repweights::Spec::read("specs/persons.toml")?;
/// let fitted = repweights::Plan::new(&spec)?.fit()?;
/// for name in fitted.table_names() {
///     assert_eq!(fitted.public_table(name)?.rule().weight, "fullwt");
/// }
/// # Ok::<(), repweights::Error>(())
/// ```
pub struct Fitted {
    pub(crate) sample: WeightedSample,
    /// By block, then by step.
    step_fits: Vec<Vec<StepFit>>,
    /// By table, then by block.
    imputation_fits: Vec<Vec<BlockFit>>,
    /// By table, then by block, then by weight.
    masks: Vec<Vec<Vec<MaskedFit>>>,
    pub(crate) notes: ReplicateNotes,
    /// By table, then by weight. The first has the file's rule.
    pub(crate) reviews: Vec<Vec<Review>>,
    pub(crate) warnings: Warnings,
}

impl Fitted {
    /// `blocks` are all of them, in order.
    pub(super) fn new(fitted: FittedSample, blocks: Vec<BlockState>) -> Result<Self> {
        let FittedSample { mut sample, reviewers, mut warnings, .. } = fitted;
        let notes = sample.steps.gather_notes(blocks.iter().map(|block| &block.steps[..]));
        for weight in &sample.survey.recipe.weights {
            sample.steps.warn(&sample.survey.start, &notes, weight.end, &mut warnings);
        }
        let mut reviews = Vec::new();
        for (table, reviewers) in reviewers.into_iter().enumerate() {
            complete_imputations(&mut sample, table, &blocks, &mut warnings);
            let masks: Vec<_> =
                blocks.iter().filter_map(|block| block.tables[table].masks.first()).collect();
            sample.measure_masking(table, &masks, &mut warnings);
            let mut of_table = Vec::new();
            for (weight, reviewer) in reviewers.into_iter().enumerate() {
                let tallies: Vec<_> =
                    blocks.iter().map(|block| &block.tables[table].tallies[weight]).collect();
                of_table.push(reviewer.conclude(
                    &sample,
                    rule(&sample, &notes, table, weight),
                    &tallies,
                    &mut warnings,
                )?);
            }
            of_table[0].rule.other_weights =
                of_table[1..].iter().map(|review| review.rule.as_other_weight()).collect();
            reviews.push(of_table);
        }
        let mut step_fits = Vec::new();
        let mut imputation_fits = vec![Vec::new(); reviews.len()];
        let mut masks = vec![Vec::new(); reviews.len()];
        for block in blocks {
            step_fits.push(block.steps);
            for (index, table) in block.tables.into_iter().enumerate() {
                imputation_fits[index].push(table.imputations);
                masks[index].push(table.masks);
            }
        }
        Ok(Self { sample, step_fits, imputation_fits, masks, notes, reviews, warnings })
    }

    /// What was guessed, passed over, merged or missed.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// for warning in fitted.warnings() {
    ///     eprintln!("warning: {warning}");
    /// }
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn warnings(&self) -> &[String] {
        self.warnings.texts()
    }

    /// [`Self::warnings`] as data.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert!(fitted.diagnostics().iter().all(|diagnostic| diagnostic.code != "weights"));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn diagnostics(&self) -> &[Diagnostic] {
        self.warnings.diagnostics()
    }

    /// The tables' names. The first is `input`.
    ///
    /// ```
    /// let fitted = repweights::Plan::new(&repweights::Spec::read("specs/persons.toml")?)?.fit()?;
    /// assert_eq!(fitted.table_names(), ["input", "persons"]);
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn table_names(&self) -> Vec<&str> {
        self.survey().recipe.tables.iter().map(|table| table.name.as_str()).collect()
    }

    /// One table as the public gets it.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert_eq!(fitted.public_table("input")?.rule().replicates.len(), 200);
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn public_table(&self, name: &str) -> Result<PublicTable<'_>> {
        let names = self.table_names();
        let index = names.iter().position(|other| *other == name).ok_or_else(|| {
            Error::input(Topic::Setting, format!("there is no table `{name}`"))
                .help(format!("the tables are {}", words::list(&names)))
        })?;
        PublicTable::new(self, index)
    }

    /// The first public table in memory, with its rule in the schema's metadata. Unlike
    /// [`PublicTable::batches`], it holds rows × replicates numbers at once.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert!(fitted.table()?.schema().metadata().contains_key("repweights"));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn table(&self) -> Result<RecordBatch> {
        PublicTable::new(self, 0)?.whole()
    }

    /// [`Self::table`] for the table named `persons`, if the spec has one.
    ///
    /// ```
    /// let fitted = repweights::Plan::new(&repweights::Spec::read("specs/persons.toml")?)?.fit()?;
    /// assert!(fitted.person_table()?.is_some());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn person_table(&self) -> Result<Option<RecordBatch>> {
        let index = self.table_names().iter().position(|name| *name == "persons");
        index.map(|index| PublicTable::new(self, index)?.whole()).transpose()
    }

    pub(crate) fn survey(&self) -> &Survey {
        &self.sample.survey
    }

    /// A table's weights in a block of replicates, or in the full sample.
    pub(crate) fn stages(
        &self,
        table: usize,
        weight: usize,
        block: Option<usize>,
    ) -> Result<Stages<'_>> {
        self.survey().spec.cancellation.check()?;
        let Some(block) = block else { return Ok(self.sample.full_sample(table, weight)) };
        let start = self.survey().start.block(&self.sample.steps.tree.hierarchy, block)?;
        let mut stages = self.sample.block(table, weight, &start, &self.step_fits[block]);
        if let Some(fit) = self.masks[table][block].get(weight) {
            stages.released = self.sample.masked[table].weights[weight].weights(block, fit);
        }
        Ok(stages)
    }

    /// A table's weights after each of these steps, in a block of replicates or in the full sample.
    pub(crate) fn weights_after(
        &self,
        table: usize,
        ends: &[Option<usize>],
        block: Option<usize>,
    ) -> Result<Vec<Weights<'_>>> {
        self.survey().spec.cancellation.check()?;
        let steps = &self.sample.steps;
        let Some(block) = block else {
            return Ok(ends
                .iter()
                .map(|&end| steps.sample(&self.survey().start, end).of(table))
                .collect());
        };
        let start = self.survey().start.block(&steps.tree.hierarchy, block)?;
        Ok(ends
            .iter()
            .map(|&end| steps.finish(&start, &self.step_fits[block], end).of(table))
            .collect())
    }

    pub(crate) fn imputation_fits(&self, table: usize, block: usize) -> &BlockFit {
        &self.imputation_fits[table][block]
    }
}

fn complete_imputations(
    sample: &mut WeightedSample,
    table: usize,
    blocks: &[BlockState],
    warnings: &mut Warnings,
) {
    let replicates = sample.survey.start.replication.count();
    let imputations = &mut sample.imputations[table];
    imputations.complete(
        &blocks.iter().map(|block| &block.tables[table].imputations).collect::<Vec<_>>(),
        replicates,
        sample.survey.exposures[table].as_ref(),
    );
    for imputation in imputations.iter() {
        let variable = &imputation.variable;
        for line in imputation.notes.first_lines() {
            warnings.push_about(
                Topic::Imputation,
                &variable.key,
                format!("imputing `{}`: {line}", variable.name),
            );
        }
    }
}

/// The rule of one weight. It records only totals whose columns are released.
fn rule(sample: &WeightedSample, notes: &ReplicateNotes, index: usize, weight: usize) -> Rule {
    let survey = &sample.survey;
    let table = &survey.tables[index];
    let weight = &table.weights[weight];
    let mut controls = sample.steps.controls(notes, weight.end, index);
    controls.retain(|control| control.columns().all(|name| table.is_released(name)));
    let imputations = &sample.imputations[index];
    let imputed = imputations.columns.iter().filter(|column| table.is_released(&column.name));
    let masked = &sample.masked[index];
    let own_terms = (!masked.weights.is_empty()).then(|| masked.terms.clone());
    Rule {
        weight: weight.names[0].clone(),
        replicates: weight.names[1..].to_vec(),
        rounding: Rounding::new(&survey.spec.keys.output).error(),
        imputed: imputed
            .map(|column| imputations.describe(column, |name| table.is_released(name)))
            .collect(),
        controls,
        // Given replicates that were masked already leave nothing to preserve.
        preserved: survey.start.replication.rule.preserved.clone().or(own_terms),
        ..survey.start.replication.rule.clone()
    }
}

impl std::fmt::Debug for Fitted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Fitted").field(self.survey()).finish()
    }
}
