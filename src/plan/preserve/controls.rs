//! The control totals that masked replicates meet: those of any calibration that later steps leave intact.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use super::terms::{Chooser, Preserved};
use crate::data::MISSING;
use crate::diagnostic::{Topic, Warnings};
use crate::error::Result;
use crate::preserve::{Margin, of_control_totals};
use crate::rule::{ControlTotal, PreservedTerm};
use crate::spec::{ReplicateTotals, Step, StepRecipe};
use crate::words;

#[derive(Default)]
pub struct Controls {
    pub margins: Vec<Margin>,
    /// The withheld columns that go into them.
    pub secrets: Vec<String>,
    /// Those of them that the replicates of this weight alone can be solved for.
    pub solvable_secrets: Vec<String>,
}

/// Whether a step's totals may vary with the sample's own PSUs, and so tell of them.
fn follows_the_sample(recipe: &StepRecipe) -> bool {
    let Step::Calibrate(keys) = &recipe.keys else { return false };
    recipe.totals_from.is_some()
        || keys.replicate_totals == Some(ReplicateTotals::Estimated)
        || keys.reference.as_ref().is_some_and(|other| other.paired || other.own_share.is_some())
}

/// By cell, whether the finished weights give the total that a step left.
fn are_intact(margin: &Margin, after_step: &[(u32, f64)], finished: &[(u32, f64)]) -> Vec<bool> {
    let totals_under = |weights: &[(u32, f64)]| {
        let mut totals = vec![0.0; margin.count];
        for &(row, weight) in weights {
            if let Some((cell, value)) = margin.entry(row as usize) {
                totals[cell as usize] += weight * value;
            }
        }
        totals
    };
    let is_intact = |(then, now): (f64, f64)| (now - then).abs() < 1e-8 * then.abs();
    totals_under(after_step).into_iter().zip(totals_under(finished)).map(is_intact).collect()
}

impl Chooser<'_> {
    /// Those of one of the table's weights.
    pub fn controls(
        self,
        weight: usize,
        terms: &[Preserved],
        warnings: &mut Warnings,
    ) -> Result<Controls> {
        let Self { sample, table } = self;
        let survey = &sample.survey;
        let end = survey.tables[table].weights[weight].end;
        let steps = sample.steps.tree.steps_of(end, table);
        let own = |totals: Vec<(usize, ControlTotal)>| -> Vec<ControlTotal> {
            totals.into_iter().filter(|(of, _)| *of == table).map(|(_, total)| total).collect()
        };
        let finished = LazyCell::new(|| self.weights_at(end));
        let mut controls = Controls::default();
        for &step in steps.iter().rev() {
            let recipe = &survey.recipe.steps[step];
            let is_last = steps.last() == Some(&step);
            let mut totals = own(sample.steps.totals_of(step));
            if follows_the_sample(recipe) {
                let fixed = own(sample.steps.fixed_totals_of(step));
                if is_last {
                    let is_same = |a: &ControlTotal, b: &ControlTotal| {
                        a.cell == b.cell && a.sum_of == b.sum_of
                    };
                    totals.retain(|total| !fixed.iter().any(|other| is_same(total, other)));
                    self.warn_of_estimates(recipe, &totals, terms, warnings);
                }
                totals = fixed;
            }
            let after_step = LazyCell::new(|| self.weights_at(Some(step)));
            for totals in ControlTotal::margins(&totals) {
                let mut margin = of_control_totals(&survey.tables[table].table, &totals)?;
                for (row, cell) in (0..).zip(&mut margin.cells) {
                    if !sample.steps.acts_on(step, table, row) {
                        *cell = MISSING;
                    }
                }
                let columns = totals[0].1.columns().cloned().chain(recipe.condition_columns());
                let secrets = survey.secrets_among(table, columns);
                let is_solvable = !secrets.is_empty() && self.is_solvable(&margin, &totals, weight);
                if !is_last {
                    let are_intact = are_intact(&margin, &after_step, &finished);
                    margin.keep_cells(&are_intact);
                }
                if margin.count > 0 && !controls.margins.contains(&margin) {
                    if is_solvable {
                        controls.solvable_secrets.extend(secrets.iter().cloned());
                    }
                    controls.secrets.extend(secrets);
                    controls.margins.push(margin);
                }
            }
        }
        Ok(controls)
    }

    /// A cell has the same total in every replicate, so each of the R replicates is one equation in its
    /// rows. Those stand out if they are up to about √R, or if there are not many more than R rows to
    /// choose from. Both limits are doubled. `totals` are by cell.
    fn is_solvable(
        self,
        margin: &Margin,
        totals: &[(usize, &ControlTotal)],
        weight: usize,
    ) -> bool {
        let survey = &self.sample.survey;
        let replicates = survey.start.replication.count();
        let mut sizes = vec![0; margin.count];
        for &row in survey.tables[self.table].weights[weight].rows.iter() {
            if let Some((cell, _)) = margin.entry(row as usize) {
                sizes[cell as usize] += 1;
            }
        }
        let mut released: Vec<&String> = totals[0].1.cell.keys().collect();
        released.retain(|name| survey.secrets_in(self.table, name).is_empty());
        let mut by_released_cell: BTreeMap<Vec<&String>, usize> = BTreeMap::new();
        for ((_, total), &size) in totals.iter().zip(&sizes).filter(|(_, size)| **size > 0) {
            if size * size <= 4 * replicates {
                return true;
            }
            let levels = released.iter().map(|&name| &total.cell[name]).collect();
            *by_released_cell.entry(levels).or_default() += size;
        }
        by_released_cell.values().any(|&rows| rows <= 2 * replicates)
    }

    /// The table's rows at the end of a step, each with its full-sample weight.
    fn weights_at(self, end: Option<usize>) -> Vec<(u32, f64)> {
        let Self { sample, table } = self;
        let rows = sample.steps.tree.rows(end, table);
        let weights = sample.steps.sample(&sample.survey.start, end).of(table).first(&rows);
        rows.iter().copied().zip(weights).collect()
    }

    /// Totals that follow the sample are met only as terms, which are checked for what they give away.
    fn warn_of_estimates(
        self,
        recipe: &StepRecipe,
        totals: &[ControlTotal],
        terms: &[Preserved],
        warnings: &mut Warnings,
    ) {
        let survey = &self.sample.survey;
        let mut lacking = Vec::new();
        for margin in ControlTotal::margins(totals) {
            let total = margin[0].1;
            let wanted = PreservedTerm::of_control(total);
            let has_it = |term: &Preserved| term.public.includes(&wanted);
            let is_released = survey.secrets_among(self.table, total.columns()).is_empty();
            if is_released && total.columns().count() > 0 && !terms.iter().any(has_it) {
                let categories = total.cell.keys().map(|name| format!("factor({name})"));
                let parts: Vec<String> = categories.chain(total.sum_of.clone()).collect();
                lacking.push(format!("`{}`", parts.join(":")));
            }
        }
        if !lacking.is_empty() {
            let text = format!(
                "{} takes totals from this sample, and masked replicates meet those only if they are preserved; add {} to `preserve`",
                recipe.name,
                words::list(lacking)
            );
            warnings.push_about(Topic::Masking, "masking.preserve", text);
        }
    }
}
