//! The steps from design weights to finished weights, and the chain that runs them.

mod calibrate;
mod chain;
mod frames;
mod nonresponse;
mod persons;
mod predictors;
mod trim;
mod weights;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

pub use self::calibrate::Totals;
pub use self::chain::{Chain, FittedChain, Sample, Start};
pub use self::persons::Persons;
pub use self::predictors::predictors;
pub use self::weights::Weights;
use crate::error::Error;
use crate::numeric::{LANES, Lanes};
use crate::replicate::ControlTotal;
use crate::spec::Level;

/// All that a step keeps of a block of replicates.
pub type Coefficients = Arc<[Lanes]>;

/// One adjustment of the weights. Lanes never influence each other.
trait Step: Send + Sync {
    /// Finds the coefficients for a block of replicates.
    fn fit(&self, before: &Weights<'_>) -> Outcome;

    /// Fits the full sample, which is in every lane, and keeps what replicates start from. Only
    /// the first lane's notes and failure count.
    fn fit_sample(&mut self, before: &Weights<'_>) -> Outcome {
        self.fit(before)
    }

    /// The weights after the step.
    fn apply<'a>(&'a self, coefficients: Coefficients, before: &Weights<'a>) -> Weights<'a>;

    /// Turns derivatives with respect to the full sample's weights after the step into those with
    /// respect to the weights before it.
    fn pull_back(&self, coefficients: &[Lanes], before: &Weights<'_>, slopes: &mut Slopes);

    /// The full sample's figures, for the audit.
    fn audit(&self, coefficients: &[Lanes], before: &Weights<'_>) -> Value;

    /// Improves on the first failure, given the weights and lane of every one.
    fn advise(
        &self,
        error: Error,
        _failing: &mut dyn ExactSizeIterator<Item = (Weights<'_>, usize)>,
    ) -> Error {
        error
    }

    /// The totals that every replicate meets after this step.
    fn controls(&self, _notes: &Notes) -> Vec<(Level, ControlTotal)> {
        Vec::new()
    }
}

/// A step's fit to one block.
#[derive(Default)]
struct Outcome {
    coefficients: Vec<Lanes>,
    /// A lane, what happened there, and by how much if it was a miss.
    notes: Vec<(usize, Arc<str>, f64)>,
    /// A lane and its error, whose message follows the replicate's name.
    failures: Vec<(usize, Error)>,
    iterations: [u32; LANES],
}

/// What happened in the replicates, by its description.
#[derive(Debug, Default)]
pub struct Notes(pub BTreeMap<Arc<str>, Tally>);

#[derive(Debug, Default)]
pub struct Tally {
    pub in_sample: bool,
    /// Counted from 1.
    pub replicates: Vec<u32>,
    /// The largest relative miss, or 0.
    pub largest: f64,
}

impl Notes {
    /// `replicate` is `None` for the full sample.
    pub fn add(&mut self, text: Arc<str>, replicate: Option<usize>, size: f64) {
        let tally = self.0.entry(text).or_default();
        tally.in_sample |= replicate.is_none();
        tally.replicates.extend(replicate.map(|replicate| replicate as u32 + 1));
        tally.largest = tally.largest.max(size);
    }

    /// One line for each note, the largest misses first.
    pub fn lines(&self) -> Vec<String> {
        let mut notes: Vec<_> = self.0.iter().collect();
        notes.sort_by(|a, b| b.1.largest.total_cmp(&a.1.largest));
        let line = |(text, tally): (&Arc<str>, &Tally)| {
            let replicates = match tally.replicates.as_slice() {
                [] => None,
                [only] => Some(format!("replicate {only}")),
                all => Some(format!(
                    "{} ({})",
                    crate::words::count(all.len(), "replicate"),
                    crate::words::list(all)
                )),
            };
            let places: Vec<String> = tally
                .in_sample
                .then(|| "the full sample".to_owned())
                .into_iter()
                .chain(replicates)
                .collect();
            let size = if tally.largest > 0.0 {
                format!(" by up to {}", crate::words::percent(tally.largest))
            } else {
                String::new()
            };
            format!("{text}{size} in {}", places.join(" and "))
        };
        notes.into_iter().map(line).collect()
    }

    /// Adds the first few lines to `warnings`; the audit has them all.
    pub fn warn(&self, subject: &str, warnings: &mut Vec<String>) {
        const SHOWN: usize = 5;
        let lines = self.lines();
        warnings.extend(lines.iter().take(SHOWN).map(|line| format!("{subject}: {line}")));
        if lines.len() > SHOWN {
            warnings.push(format!(
                "{subject}: the report lists {} like these",
                crate::words::count(lines.len() - SHOWN, "more note")
            ));
        }
    }
}

/// The derivatives of up to eight statistics, one in each lane.
pub struct Slopes {
    /// By row, with respect to its weight at the current point of the chain.
    pub weight: Vec<Lanes>,
    /// By row, with respect to its replicate factor, where that enters other than by the weight.
    pub factor: Vec<Lanes>,
    /// By response group of persons, with respect to its factor.
    pub person_factor: Vec<Lanes>,
}
