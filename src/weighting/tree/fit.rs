//! Fitting the steps: to the full sample once, and then to any blocks of replicates.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Start, StepTree, path, weights_at};
use crate::cancellation::Cancellation;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::numeric::LANES;
use crate::rule::ControlTotal;
use crate::weighting::step::{Failure, Note};
use crate::weighting::{Before, Coefficients, Notes, Outcome, SurveyWeights};
use crate::words;

/// All that is kept of one step in one block.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StepFit {
    pub(super) coefficients: Coefficients,
    /// Those of its perturbation.
    pub(super) correction: Coefficients,
    notes: Vec<Note>,
    /// By replicate.
    iterations: Vec<u32>,
}

/// Steps that are fitted to the full sample.
pub struct FittedSteps {
    pub tree: StepTree,
    /// By step.
    pub(super) sample: Vec<StepFit>,
}

/// What happened in the full sample and in all replicates, by step.
pub struct ReplicateNotes {
    pub(super) notes: Vec<Notes>,
    pub(super) iterations: Vec<Vec<u32>>,
}

/// What became of one block.
enum Attempt<T> {
    Fitted(T),
    /// The fits are those of the steps before the one that failed.
    Failed(Vec<StepFit>, Vec<Failure>),
    NotTried,
}

/// One replicate that fails at a step.
struct Failing<'a> {
    block: usize,
    /// Those of the steps before.
    fits: &'a [StepFit],
    failure: &'a Failure,
}

impl StepFit {
    /// Only the first `lanes` hold replicates.
    fn new(mut outcome: Outcome, lanes: usize) -> std::result::Result<Self, Vec<Failure>> {
        outcome.failures.retain(|failure| failure.lane < lanes);
        outcome.notes.retain(|note| note.lane < lanes);
        if !outcome.failures.is_empty() {
            return Err(outcome.failures);
        }
        let iterations = outcome.iterations[..lanes].to_vec();
        Ok(Self {
            coefficients: outcome.coefficients.into(),
            correction: Coefficients::default(),
            notes: outcome.notes,
            iterations,
        })
    }
}

impl StepTree {
    /// The full sample knows nothing of the replicates, so its weights cannot depend on them.
    pub fn fit_sample(mut self, start: &Start) -> Result<FittedSteps> {
        let mut sample = Vec::new();
        for index in 0..self.nodes.len() {
            let (earlier, later) = self.nodes.split_at_mut(index);
            let node = &mut later[0];
            let survey =
                weights_at(earlier, node.recipe.after, &sample, &start.sample(&self.hierarchy));
            let before = Before::new(&survey, node.recipe.table);
            match StepFit::new(node.step.fit_sample(&before), 1) {
                Ok(fit) => sample.push(fit),
                Err(mut failures) => {
                    let error = failures.remove(0).error;
                    let error = node.step.advise(error, &mut std::iter::once((before, 0)), true);
                    return Err(error.after("the full sample ").key(&node.recipe.key));
                }
            }
        }
        Ok(FittedSteps { tree: self, sample })
    }
}

impl FittedSteps {
    /// The full sample's weights at `end`.
    pub fn sample<'a>(&'a self, start: &'a Start, end: Option<usize>) -> SurveyWeights<'a> {
        self.finish(&start.sample(&self.tree.hierarchy), &self.sample, end)
    }

    /// A block's weights at `end`, from those that it starts with.
    pub fn finish<'a>(
        &'a self,
        start: &SurveyWeights<'a>,
        fits: &[StepFit],
        end: Option<usize>,
    ) -> SurveyWeights<'a> {
        weights_at(&self.tree.nodes, end, fits, start)
    }

    /// The totals that one step calibrates to, each with its table.
    pub fn totals_of(&self, step: usize) -> Vec<(usize, ControlTotal)> {
        self.tree.nodes[step].step.totals()
    }

    /// Those of them that are the same in every replicate.
    pub fn fixed_totals_of(&self, step: usize) -> Vec<(usize, ControlTotal)> {
        self.tree.nodes[step].step.controls(&Notes::default())
    }

    /// Whether a step acts on a row of its own table, or of one below.
    pub fn acts_on(&self, step: usize, table: usize, row: u32) -> bool {
        let node = &self.tree.nodes[step];
        let own_row = || self.tree.hierarchy.row_in(node.recipe.table, table, row) as usize;
        node.step.rows_inside().is_none_or(|is_inside| is_inside[own_row()])
    }

    /// What a step starts from in the full sample.
    pub(super) fn before<'a>(&'a self, start: &'a Start, step: usize) -> Before<'a> {
        let recipe = &self.tree.nodes[step].recipe;
        Before::new(&self.sample(start, recipe.after), recipe.table)
    }

    /// Fits these blocks in parallel. `then` is given each one's starting weights and its fits.
    pub fn fit_blocks<T: Send>(
        &self,
        start: &Start,
        blocks: Range<usize>,
        cancellation: &Cancellation,
        then: impl Fn(&SurveyWeights<'_>, Vec<StepFit>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        // After a failure, a small sample can afford to find out how many more replicates fail.
        let further_blocks = 200_000 / start.design.weights.len();
        let last_block = AtomicUsize::new(usize::MAX);
        let attempt = |block: usize| {
            if block > last_block.load(Ordering::Relaxed) {
                return Ok(Attempt::NotTried);
            }
            cancellation.check()?;
            let weights = start.block(&self.tree.hierarchy, block)?;
            let (fits, failures) = self.fit_block(&weights);
            if failures.is_empty() {
                return then(&weights, fits).map(Attempt::Fitted);
            }
            last_block.fetch_min(block + further_blocks, Ordering::Relaxed);
            Ok(Attempt::Failed(fits, failures))
        };
        let attempts = blocks.clone().into_par_iter().with_max_len(1).map(attempt);
        let attempts = attempts.collect::<Result<Vec<_>>>()?;
        // Which later blocks have run depends on the threads, so none of them is reported.
        let tried = blocks.start..blocks.end.min(last_block.into_inner().saturating_add(1));
        let mut failing = Vec::new();
        for (block, attempt) in tried.clone().zip(&attempts) {
            if let Attempt::Failed(fits, failures) = attempt {
                failing.extend(failures.iter().map(|failure| Failing { block, fits, failure }));
            }
        }
        if let Some(step) = failing.iter().map(|failing| failing.fits.len()).min() {
            failing.retain(|failing| failing.fits.len() == step);
            return Err(self.failure(start, step, failing, &tried));
        }
        let fitted =
            |attempt| if let Attempt::Fitted(result) = attempt { Some(result) } else { None };
        Ok(attempts.into_iter().filter_map(fitted).collect())
    }

    /// The fits up to the first step that fails, and its failures.
    fn fit_block(&self, start: &SurveyWeights<'_>) -> (Vec<StepFit>, Vec<Failure>) {
        let mut fits = Vec::new();
        let lanes = start.replicates.as_ref().map_or(1, Range::len);
        for (step, (node, sample)) in self.tree.nodes.iter().zip(&self.sample).enumerate() {
            let survey = self.finish(start, &fits, node.recipe.after);
            let outcome = if node.recipe.refit {
                node.step.fit(&Before::new(&survey, node.recipe.table))
            } else {
                Outcome::of(sample.coefficients.to_vec())
            };
            match StepFit::new(outcome, lanes) {
                Ok(fit) => {
                    let correction = node.fit_correction(step, &fit.coefficients, &survey).into();
                    fits.push(StepFit { correction, ..fit });
                }
                Err(failures) => return (fits, failures),
            }
        }
        (fits, Vec::new())
    }

    /// The error of the first replicate that fails at a step, with how many more do among the
    /// blocks that were `tried`.
    fn failure(
        &self,
        start: &Start,
        step: usize,
        mut failing: Vec<Failing<'_>>,
        tried: &Range<usize>,
    ) -> Error {
        let replication = &start.replication;
        let replicate = |failing: &Failing<'_>| failing.block * LANES + failing.failure.lane;
        failing.sort_by_key(replicate);
        failing.dedup_by_key(|failing| replicate(failing));
        let node = &self.tree.nodes[step];
        let before = |failing: &Failing<'_>| {
            let hierarchy = &self.tree.hierarchy;
            let weights =
                start.block(hierarchy, failing.block).unwrap_or_else(|_| start.sample(hierarchy));
            let survey = self.finish(&weights, failing.fits, node.recipe.after);
            (Before::new(&survey, node.recipe.table), failing.failure.lane)
        };
        let first = tried.start * LANES;
        let end = replication.in_block(tried.end - 1).end;
        let are_all = end - first == replication.count();
        let among = if are_all {
            words::count(end, "replicate")
        } else if first == 0 {
            format!("the first {}", words::count(end, "replicate"))
        } else {
            format!("replicates {} to {end}", first + 1)
        };
        let numbers = words::list(failing.iter().map(|failing| replicate(failing) + 1));
        node.step
            .advise(failing[0].failure.error.clone(), &mut failing.iter().map(before), are_all)
            .more_help(replication.gentler_method())
            .after(&format!("{} ", replication.name(replicate(&failing[0]), &start.design)))
            .note(format!("{} fails in {} of {among}: {numbers}", node.recipe.name, failing.len()))
            .key(&node.recipe.key)
    }

    /// `blocks` are the fits of all blocks, in order.
    pub fn gather_notes<'a>(&self, blocks: impl Iterator<Item = &'a [StepFit]>) -> ReplicateNotes {
        let mut notes: Vec<Notes> = self.sample.iter().map(|_| Notes::default()).collect();
        let mut iterations = vec![Vec::new(); self.sample.len()];
        for (step, fit) in self.sample.iter().enumerate() {
            for note in &fit.notes {
                notes[step].add(note.text.clone(), None, note.miss);
            }
        }
        for (block, fits) in blocks.enumerate() {
            for (step, fit) in fits.iter().enumerate() {
                for note in &fit.notes {
                    notes[step].add(note.text.clone(), Some(block * LANES + note.lane), note.miss);
                }
                iterations[step].extend(&fit.iterations);
            }
        }
        ReplicateNotes { notes, iterations }
    }

    /// The totals that a table's weights meet at `end`: those of the last step that changes them.
    pub fn controls(
        &self,
        notes: &ReplicateNotes,
        end: Option<usize>,
        table: usize,
    ) -> Vec<ControlTotal> {
        let Some(&last) = self.tree.steps_of(end, table).last() else { return Vec::new() };
        if self.tree.nodes[last].recipe.condition.is_some() {
            // Its totals hold for a part of the file only, which a rule cannot state.
            return Vec::new();
        }
        let controls = self.tree.nodes[last].step.controls(&notes.notes[last]).into_iter();
        controls.filter(|(of, _)| *of == table).map(|(_, control)| control).collect()
    }

    /// Adds the steps' notes, and what looks wrong in the weights at `end`.
    pub fn warn(
        &self,
        start: &Start,
        notes: &ReplicateNotes,
        end: Option<usize>,
        warnings: &mut Warnings,
    ) {
        let finished = self.sample(start, end);
        for index in path(&self.tree.nodes, end) {
            let node = &self.tree.nodes[index];
            let recipe = &node.recipe;
            let coefficients = &self.sample[index].coefficients;
            let mut doubts = node.step.doubts(coefficients, &self.before(start, index));
            doubts.extend(self.doubt_of_lone_units(start, index));
            let tables =
                || recipe.child_totals.iter().map(|child| child.table).chain([recipe.table]);
            let later: Vec<usize> = tables()
                .flat_map(|table| self.tree.steps_of(end, table))
                .filter(|&step| step > index)
                .collect();
            // A later step of the same kind makes its own promise for these tables.
            let is_alike = |&step: &usize| {
                let other = &self.tree.nodes[step].recipe;
                let covers = |table: usize| {
                    other.table == table
                        || other.child_totals.iter().any(|child| child.table == table)
                };
                other.keys.kind() == recipe.keys.kind() && tables().all(covers)
            };
            // A further weight makes no promise of the steps that it branches off from.
            let is_own_branch =
                end.is_some_and(|end| self.tree.nodes[end].recipe.branch == recipe.branch);
            if is_own_branch && !later.is_empty() && !later.iter().any(is_alike) {
                doubts.extend(
                    node.step.broken_by(coefficients, &Before::new(&finished, recipe.table)),
                );
            }
            for doubt in doubts.into_iter().chain(notes.notes[index].first_lines()) {
                warnings.push_about(
                    Topic::Weights,
                    &recipe.key,
                    format!("{}: {doubt}", recipe.name),
                );
            }
        }
    }
}
