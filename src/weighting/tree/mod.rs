//! The steps as a tree. Each follows one other step or the design weights, so weights that share
//! their first steps have those fitted once.

mod audit;
mod fit;
mod linearize;
mod response;

use std::sync::Arc;

pub use self::audit::StepRecord;

pub use self::fit::{FittedSteps, ReplicateNotes, StepFit};
pub use self::linearize::{Cause, Linearized};
pub use self::response::Exposure;
use super::chance::Perturbation;
use super::sample::Standing;
use super::{Before, Coefficients, Hierarchy, Sample, Step, SurveyWeights, Totals, Weights};
use crate::data::Table;
use crate::design::Design;
use crate::diagnostic::Warnings;
use crate::error::{Blame, Result};
use crate::numeric::Lanes;
use crate::replicate::Replication;
use crate::rule::Rule;
use crate::spec::StepRecipe;

/// The design weights and their replicates, which the steps start from.
pub struct Start {
    pub design: Design,
    pub replication: Replication,
}

impl Start {
    pub fn sample<'a>(&'a self, hierarchy: &'a Hierarchy) -> SurveyWeights<'a> {
        SurveyWeights::new(hierarchy, None, Weights::of_sample(&self.design.weights))
    }

    pub fn block<'a>(
        &'a self,
        hierarchy: &'a Hierarchy,
        block: usize,
    ) -> Result<SurveyWeights<'a>> {
        let factors = self.replication.block(block, &self.design)?;
        let weights =
            Weights::of_block(&self.design.weights, &self.replication.class_of_row, factors);
        let mut survey =
            SurveyWeights::new(hierarchy, Some(self.replication.in_block(block)), weights);
        survey.signs = self.replication.signs(block);
        Ok(survey)
    }
}

/// What the steps may need to know beyond their tables.
pub struct Setting<'a> {
    /// As it was sampled, whatever the masking.
    pub design: &'a Design,
    pub rule: &'a Rule,
    /// Whether steps that leave something to chance are followed by a perturbation.
    pub is_perturbed: bool,
    pub seed: Option<u64>,
    /// It may be an earlier wave's.
    pub noise_seed: Option<u64>,
}

struct Node {
    recipe: StepRecipe,
    step: Box<dyn Step>,
    /// By table, the rows that have a weight after it.
    rows: Vec<Arc<[u32]>>,
    perturbation: Option<Perturbation>,
}

/// Steps that are set up, and not yet fitted. A weight is named by its `end`: its last step, or
/// `None` for the design weights.
pub struct StepTree {
    pub hierarchy: Hierarchy,
    nodes: Vec<Node>,
    /// By table, its number of rows.
    sizes: Vec<usize>,
}

impl StepTree {
    /// `totals` holds, for each step, the totals that it names.
    pub fn new(
        recipes: &[StepRecipe],
        totals: &[Totals],
        tables: &[&Table],
        hierarchy: Hierarchy,
        setting: &Setting<'_>,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let first = Standing::new(tables);
        let mut standings: Vec<Standing> = Vec::new();
        let mut nodes = Vec::new();
        for (recipe, totals) in recipes.iter().zip(totals) {
            let standing_at = |point: Option<usize>| point.map_or(&first, |step| &standings[step]);
            let standing = standing_at(recipe.after);
            let mut sample = Sample {
                index: recipe.table,
                table: tables[recipe.table],
                rows: standing.rows[recipe.table].clone(),
                earlier_rows: standing_at(recipe.totals_from.unwrap_or(recipe.after)).rows
                    [recipe.table]
                    .clone(),
                design: setting.design,
                rule: setting.rule,
                seed: setting.seed,
                noise_seed: setting.noise_seed,
                tables,
                hierarchy: &hierarchy,
                standing,
                warnings,
            };
            let set_up = |sample: &mut Sample<'_>| super::set_up(recipe, totals, sample);
            let step = match &recipe.condition {
                Some(condition) => super::within::set_up(condition, &mut sample, set_up),
                None => set_up(&mut sample),
            };
            let step = step.key(&recipe.key)?;
            let mut standing = Standing::after(&*step, &sample, setting.is_perturbed);
            standing.is_shared |= matches!(recipe.keys, crate::spec::Step::Share(_));
            nodes.push(Node {
                recipe: recipe.clone(),
                step,
                rows: standing.rows.clone(),
                perturbation: None,
            });
            standings.push(standing);
        }
        Ok(Self { hierarchy, nodes, sizes: tables.iter().map(|table| table.rows()).collect() })
    }

    /// The steps up to `end` that change a table's weights.
    pub fn steps_of(&self, end: Option<usize>, table: usize) -> Vec<usize> {
        let lineage: Vec<usize> = self.hierarchy.lineage(table).collect();
        let mut steps = path(&self.nodes, end);
        steps.retain(|&step| lineage.contains(&self.nodes[step].recipe.table));
        steps
    }

    /// A table's rows that have a weight at `end`.
    pub fn rows(&self, end: Option<usize>, table: usize) -> Arc<[u32]> {
        match end {
            Some(end) => self.nodes[end].rows[table].clone(),
            None => (0..self.sizes[table] as u32).collect(),
        }
    }
}

/// The steps that lead to `end`, in order.
fn path(nodes: &[Node], end: Option<usize>) -> Vec<usize> {
    let mut path: Vec<usize> =
        std::iter::successors(end, |&step| nodes[step].recipe.after).collect();
    path.reverse();
    path
}

/// The weights at `end`. `fits` has the coefficients of the steps up to there.
fn weights_at<'a>(
    nodes: &'a [Node],
    end: Option<usize>,
    fits: &[StepFit],
    start: &SurveyWeights<'a>,
) -> SurveyWeights<'a> {
    let mut weights = start.clone();
    for step in path(nodes, end) {
        let mut factors = nodes[step].apply(fits[step].coefficients.clone(), &weights);
        if let Some((perturbation, signs)) = nodes[step].perturbation.as_ref().zip(weights.signs) {
            factors = perturbation.apply(
                fits[step].correction.clone(),
                &factors,
                signs.for_purpose(step),
            );
        }
        weights = weights.after(step, nodes[step].recipe.table, factors);
    }
    weights
}

impl Node {
    /// The coefficients that correct its perturbation in a block. `step` is its place.
    fn fit_correction(
        &self,
        step: usize,
        coefficients: &Coefficients,
        survey: &SurveyWeights<'_>,
    ) -> Vec<Lanes> {
        let Some((perturbation, signs)) = self.perturbation.as_ref().zip(survey.signs) else {
            return Vec::new();
        };
        let table = self.recipe.table;
        let after = survey.clone().after(step, table, self.apply(coefficients.clone(), survey));
        perturbation.fit(&after.of(table), &signs.for_purpose(step))
    }

    /// The own factors of its table afterwards.
    fn apply<'a>(&'a self, coefficients: Coefficients, survey: &SurveyWeights<'a>) -> Weights<'a> {
        let table = self.recipe.table;
        match survey.inherited(None, table) {
            Some(inherited) if !self.step.is_multiplicative() => {
                self.step.apply(coefficients, &Before::new(survey, table)).over_weights(&inherited)
            }
            _ => self.step.apply(
                coefficients,
                &Before { weights: survey.factors[table].clone(), survey: survey.clone() },
            ),
        }
    }
}
