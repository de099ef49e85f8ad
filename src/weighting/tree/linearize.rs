//! The chain rule through the steps and the tables, for linearized standard errors.

use std::collections::BTreeMap;

use super::{FittedSteps, Start, path};
use crate::design::Design;
use crate::error::Result;
use crate::numeric::{LANES, Lanes};
use crate::weighting::step::OutsideEffects;
use crate::weighting::{Before, Derivatives, SurveyWeights, Weights};

/// The derivatives of up to eight statistics, one in each lane.
pub struct SurveyDerivatives {
    /// By table and row, with respect to the row's own factors.
    by_factors: Vec<Vec<Lanes>>,
    /// By row of the first table, with respect to its replicate factor, where that enters other
    /// than by the weight.
    by_replicate_factor: Vec<Lanes>,
    /// The same for the factor that it starts with, which a step may replace.
    pub by_first_factor: Vec<Lanes>,
    /// Derivatives with respect to a table's weights at a point that is still to be reached.
    waiting: Vec<(Option<usize>, usize, Vec<Lanes>)>,
    outside: OutsideEffects,
    of_noise: Lanes,
}

/// Up to eight statistics as linear functions of the replicate factors and of outside totals.
pub struct Linearized {
    /// By row of the first table.
    values: Vec<Lanes>,
    outside: OutsideEffects,
    /// Independent effects of chance that the design's variance leaves out.
    chances: BTreeMap<Cause, Vec<Lanes>>,
    /// The part of the variance that is due to `masking.weight_noise`.
    pub of_noise: Lanes,
}

/// What a list of such effects comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Step(usize),
    Donors,
    /// Those of the imputation at this place.
    Recipients(usize),
}

impl Linearized {
    /// Adds the part of the same statistics that acts through another weight.
    pub fn add(&mut self, other: &Self) {
        let pairs = [
            (&mut self.values, &other.values),
            (&mut self.outside.independent, &other.outside.independent),
            (&mut self.outside.paired, &other.outside.paired),
        ];
        for (sums, parts) in pairs {
            for (sum, part) in sums.iter_mut().zip(parts) {
                *sum += *part;
            }
        }
        for (&cause, effects) in &other.chances {
            self.add_chances(cause, effects);
        }
    }

    pub fn add_chances(&mut self, cause: Cause, effects: &[Lanes]) {
        let sums = self.chances.entry(cause).or_insert_with(|| vec![Lanes::ZERO; effects.len()]);
        for (sum, effect) in sums.iter_mut().zip(effects) {
            *sum += *effect;
        }
    }

    /// The variance due to response that an fpc or certainty takes away.
    pub fn response_variance(&self) -> Lanes {
        self.chances.values().map(|effects| Lanes::dot(effects, effects)).sum()
    }

    /// The textbook variance under `design`, and that due to outside totals. Only the replicates
    /// of `start` can tell how paired totals vary with the sample.
    pub fn variance(&self, design: &Design, start: &Start, steps: &FittedSteps) -> Result<Lanes> {
        let mut variance = design.variance(|row| self.values[row]);
        if start.replication.restores_response_variance() {
            variance += self.response_variance();
        }
        let coefficients = start.replication.rule.coefficients();
        let OutsideEffects { independent, paired } = &self.outside;
        for (replicate, &coefficient) in coefficients.iter().enumerate() {
            variance += (independent[replicate] * independent[replicate]
                + paired[replicate] * paired[replicate])
                * coefficient;
        }
        if paired.iter().all(|effect| *effect == Lanes::ZERO) {
            return Ok(variance);
        }
        let rows: Vec<u32> = (0..self.values.len() as u32).collect();
        for block in 0..start.replication.blocks() {
            let mut of_sample = [Lanes::ZERO; LANES];
            start.block(&steps.tree.hierarchy, block)?.of(0).each(&rows, |row, factors, _| {
                for (effect, factor) in of_sample.iter_mut().zip(factors.0) {
                    *effect += self.values[row] * (factor - 1.0);
                }
            });
            for (replicate, effect) in start.replication.in_block(block).zip(of_sample) {
                variance += effect * paired[replicate] * (2.0 * coefficients[replicate]);
            }
        }
        Ok(variance)
    }
}

impl SurveyDerivatives {
    /// Adds derivatives with respect to a table's weights at a point: after a step, or before all.
    pub fn add(&mut self, point: Option<usize>, table: usize, by_weight: Vec<Lanes>) {
        self.waiting.push((point, table, by_weight));
    }

    /// Takes in what has waited for `point`, where the weights are those of `survey`.
    fn reach(&mut self, point: Option<usize>, survey: &SurveyWeights<'_>) {
        let due: Vec<_> = self.waiting.extract_if(.., |(other, ..)| *other == point).collect();
        for (_, table, by_weight) in due {
            self.add_below(survey, None, table, &by_weight);
        }
    }

    /// Adds derivatives with respect to the product of the factors below `ancestor`.
    fn add_below(
        &mut self,
        survey: &SurveyWeights<'_>,
        ancestor: Option<usize>,
        table: usize,
        by_product: &[Lanes],
    ) {
        let rows = by_product.len();
        let inherited = survey.inherited(ancestor, table).unwrap_or_else(Weights::ones);
        for (row, inherited) in in_sample(&inherited, rows).into_iter().enumerate() {
            self.by_factors[table][row] += by_product[row] * inherited;
        }
        if table > 0 {
            let factors = in_sample(&survey.factors[table], rows);
            self.add_to_parents(survey, ancestor, table, |row| by_product[row] * factors[row]);
        }
    }

    /// Adds derivatives with respect to what each row of `table` inherits.
    fn add_to_parents(
        &mut self,
        survey: &SurveyWeights<'_>,
        ancestor: Option<usize>,
        table: usize,
        by_inherited: impl Fn(usize) -> Lanes,
    ) {
        let parent = survey.hierarchy.parents[table].as_ref();
        let Some(parent) = parent.filter(|parent| Some(parent.table) != ancestor) else { return };
        let mut by_parent = vec![Lanes::ZERO; self.by_factors[parent.table].len()];
        for (row, &parent_row) in parent.of_row.iter().enumerate() {
            by_parent[parent_row as usize] += by_inherited(row);
        }
        self.add_below(survey, ancestor, parent.table, &by_parent);
    }
}

fn in_sample(weights: &Weights<'_>, rows: usize) -> Vec<f64> {
    weights.first(&(0..rows as u32).collect::<Vec<_>>())
}

impl FittedSteps {
    pub fn zero_derivatives(&self, start: &Start) -> SurveyDerivatives {
        let by_factors: Vec<_> =
            self.tree.sizes.iter().map(|&rows| vec![Lanes::ZERO; rows]).collect();
        let by_replicate = vec![Lanes::ZERO; start.replication.count()];
        SurveyDerivatives {
            by_replicate_factor: by_factors[0].clone(),
            by_first_factor: by_factors[0].clone(),
            by_factors,
            waiting: Vec::new(),
            outside: OutsideEffects { independent: by_replicate.clone(), paired: by_replicate },
            of_noise: Lanes::ZERO,
        }
    }

    /// From derivatives at `end`, those with respect to the replicate factor of each row of the
    /// first table: the linearized values.
    pub fn linearize(
        &self,
        start: &Start,
        end: Option<usize>,
        mut derivatives: SurveyDerivatives,
    ) -> Linearized {
        let mut chances = BTreeMap::new();
        for step in path(&self.tree.nodes, end).into_iter().rev() {
            let after = self.sample(start, Some(step));
            derivatives.reach(Some(step), &after);
            let before = self.before(start, step);
            let recipe = &self.tree.nodes[step].recipe;
            if let Some(perturbation) = &self.tree.nodes[step].perturbation {
                let by_factors = &derivatives.by_factors[recipe.table];
                let factors = in_sample(&after.factors[recipe.table], by_factors.len());
                let values = by_factors
                    .iter()
                    .zip(factors)
                    .map(|(derivative, factor)| *derivative * factor)
                    .collect();
                chances.insert(
                    Cause::Step(step),
                    perturbation.linearize(values, &after.of(recipe.table)),
                );
            }
            if !recipe.refit {
                self.through_fixed_step(step, before, &mut derivatives);
            } else if recipe.table == 0 {
                self.through_step(step, &before, &mut derivatives);
            } else {
                self.through_child_step(start, step, &before, &mut derivatives);
            }
        }
        derivatives.reach(None, &self.sample(start, None));
        let mut values = derivatives.by_replicate_factor;
        for (row, value) in values.iter_mut().enumerate() {
            *value += derivatives.by_first_factor[row]
                + derivatives.by_factors[0][row] * start.design.weights[row];
        }
        Linearized { values, outside: derivatives.outside, chances, of_noise: derivatives.of_noise }
    }

    /// A step that is not refitted only multiplies each weight by a constant.
    fn through_fixed_step(
        &self,
        step: usize,
        before: Before<'_>,
        derivatives: &mut SurveyDerivatives,
    ) {
        let node = &self.tree.nodes[step];
        let by_factors = &mut derivatives.by_factors[node.recipe.table];
        let ones = Before { weights: Weights::ones(), ..before };
        let constants = node.step.apply(self.sample[step].coefficients.clone(), &ones);
        for (row, constant) in in_sample(&constants, by_factors.len()).into_iter().enumerate() {
            by_factors[row] = by_factors[row] * constant;
        }
    }

    /// Takes `by_factors` of the step's table to be with respect to its whole weights.
    fn through_step(&self, step: usize, before: &Before<'_>, derivatives: &mut SurveyDerivatives) {
        let node = &self.tree.nodes[step];
        let table = node.recipe.table;
        let weight = std::mem::take(&mut derivatives.by_factors[table]);
        derivatives.of_noise += node.step.variance_added(&weight, before);
        let mut factor = vec![Lanes::ZERO; weight.len()];
        if table == 0 {
            std::mem::swap(&mut factor, &mut derivatives.by_replicate_factor);
        }
        let outside = derivatives.outside.clone();
        let mut of_table =
            Derivatives { weight, factor, descendants: Vec::new(), earlier: None, outside };
        node.step.pull_back(&self.sample[step].coefficients, before, &mut of_table);
        derivatives.by_factors[table] = of_table.weight;
        derivatives.outside = of_table.outside;
        if let Some((point, by_weight)) = of_table.earlier {
            derivatives.add(point, table, by_weight);
        }
        for (row, by_factor) in of_table.factor.into_iter().enumerate() {
            let design_row = self.tree.hierarchy.row_in(0, table, row as u32);
            derivatives.by_replicate_factor[design_row as usize] += by_factor;
        }
        for (descendant, by_product) in of_table.descendants {
            derivatives.add_below(&before.survey, Some(table), descendant, &by_product);
        }
    }

    /// With p the parent's weight and u the row's own factors, the step takes w = p·u to w′, and
    /// leaves u′ = w′/p.
    fn through_child_step(
        &self,
        start: &Start,
        step: usize,
        before: &Before<'_>,
        derivatives: &mut SurveyDerivatives,
    ) {
        let table = self.tree.nodes[step].recipe.table;
        let survey = &before.survey;
        let rows = self.tree.sizes[table];
        let inherited =
            in_sample(&survey.inherited(None, table).unwrap_or_else(Weights::ones), rows);
        let factors_after = in_sample(&self.sample(start, Some(step)).factors[table], rows);
        for (derivative, &inherited) in derivatives.by_factors[table].iter_mut().zip(&inherited) {
            *derivative = if inherited == 0.0 { Lanes::ZERO } else { *derivative / inherited };
        }
        let by_weight_after = derivatives.by_factors[table].clone();
        derivatives
            .add_to_parents(survey, None, table, |row| -by_weight_after[row] * factors_after[row]);
        self.through_step(step, before, derivatives);
        let by_weight =
            std::mem::replace(&mut derivatives.by_factors[table], vec![Lanes::ZERO; rows]);
        derivatives.add_below(survey, None, table, &by_weight);
    }
}
