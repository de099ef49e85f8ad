//! A step that acts only on the rows where a condition holds. Others keep their weights.

use std::sync::Arc;

use super::{
    Before, Chance, Coefficients, Derivatives, Notes, Outcome, Sample, Step, StepAudit, Weights,
};
use crate::diagnostic::Topic;
use crate::error::{Blame, Error, Result};
use crate::numeric::Lanes;
use crate::rule::ControlTotal;
use crate::words;

struct Within {
    step: Box<dyn Step>,
    is_inside: Vec<bool>,
}

/// `set_up` is given the sample with only the rows that meet the condition.
pub(super) fn set_up(
    condition: &str,
    sample: &mut Sample<'_>,
    set_up: impl FnOnce(&mut Sample<'_>) -> Result<Box<dyn Step>>,
) -> Result<Box<dyn Step>> {
    let is_inside = rows_inside(condition, sample).key("where")?;
    let (inside, mut rows): (Vec<u32>, Vec<u32>) =
        sample.rows.iter().partition(|&&row| is_inside[row as usize]);
    sample.rows = inside.into();
    sample.earlier_rows =
        sample.earlier_rows.iter().copied().filter(|&row| is_inside[row as usize]).collect();
    let step = set_up(sample)?;
    rows.extend(sample.rows.iter());
    rows.sort_unstable();
    sample.rows = Arc::from(rows);
    Ok(Box::new(Within { step, is_inside }))
}

fn rows_inside(condition: &str, sample: &mut Sample<'_>) -> Result<Vec<bool>> {
    let table = sample.table;
    let rows = &sample.earlier_rows;
    let truth = table.numbers_of(&table.condition(condition, rows)?)?;
    if sample.rows.iter().all(|&row| truth[row as usize] != 1.0) {
        let error = Error::input(
            Topic::Expression,
            format!("no row that is left meets the condition {condition:?}"),
        );
        let error = table.take_warnings().texts().iter().fold(error, Error::note);
        return Err(error.help("check the condition, or remove the step"));
    }
    let mut unknown = rows.iter().filter(|&&row| truth[row as usize].is_nan());
    if let Some(&first) = unknown.next() {
        sample.warnings.push(
            Topic::Expression,
            format!(
                "the condition {condition:?} is unknown in {}, which the step leaves alone; the \
                 first is {}",
                words::count(1 + unknown.count(), "row"),
                table.at(first as usize)
            ),
        );
    }
    let mut is_inside = vec![false; table.rows()];
    for &row in rows.iter() {
        is_inside[row as usize] = truth[row as usize] == 1.0;
    }
    Ok(is_inside)
}

impl Step for Within {
    fn fit(&self, before: &Before<'_>) -> Outcome {
        self.step.fit(before)
    }

    fn fit_sample(&mut self, before: &Before<'_>) -> Outcome {
        self.step.fit_sample(before)
    }

    fn apply<'a>(&'a self, coefficients: Coefficients, before: &Before<'a>) -> Weights<'a> {
        self.step.apply(coefficients, before).inside(&self.is_inside, before)
    }

    fn pull_back(
        &self,
        coefficients: &[Lanes],
        before: &Before<'_>,
        derivatives: &mut Derivatives,
    ) {
        let after = derivatives.weight.clone();
        self.step.pull_back(coefficients, before, derivatives);
        for row in (0..after.len()).filter(|&row| !self.is_inside[row]) {
            derivatives.weight[row] = after[row];
        }
    }

    fn chance(&self, coefficients: &[Lanes], before: &Before<'_>) -> Option<Chance> {
        self.step.chance(coefficients, before)
    }

    fn audit(&self, coefficients: &[Lanes], before: &Before<'_>) -> Box<dyn StepAudit> {
        self.step.audit(coefficients, before)
    }

    fn rows_inside(&self) -> Option<&[bool]> {
        Some(&self.is_inside)
    }

    fn totals(&self) -> Vec<(usize, ControlTotal)> {
        self.step.totals()
    }

    fn controls(&self, notes: &Notes) -> Vec<(usize, ControlTotal)> {
        self.step.controls(notes)
    }

    fn doubts(&self, coefficients: &[Lanes], before: &Before<'_>) -> Vec<String> {
        self.step.doubts(coefficients, before)
    }

    fn broken_by(&self, coefficients: &[Lanes], finished: &Before<'_>) -> Option<String> {
        self.step.broken_by(coefficients, finished)
    }

    fn advise(
        &self,
        error: Error,
        failing: &mut dyn ExactSizeIterator<Item = (Before<'_>, usize)>,
        are_all: bool,
    ) -> Error {
        self.step.advise(error, failing, are_all)
    }
}
