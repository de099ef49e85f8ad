//! What every step provides, and what it is given.

use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Chance, Notes, SurveyWeights, Weights};
use crate::error::Error;
use crate::numeric::{LANES, Lanes};
use crate::rule::ControlTotal;

/// All that a step keeps of a block of replicates.
pub type Coefficients = Arc<[Lanes]>;

/// One adjustment of one table's weights. Lanes never influence each other.
pub trait Step: Send + Sync {
    /// Finds the coefficients for a block of replicates.
    fn fit(&self, before: &Before<'_>) -> Outcome;

    /// Fits the full sample, which is in every lane, and keeps what replicates start from. Only
    /// the first lane's notes and failure count.
    fn fit_sample(&mut self, before: &Before<'_>) -> Outcome {
        self.fit(before)
    }

    /// The weights after the step.
    fn apply<'a>(&'a self, coefficients: Coefficients, before: &Before<'a>) -> Weights<'a>;

    /// Turns derivatives with respect to the full sample's weights after the step into those with
    /// respect to the weights before it.
    fn pull_back(&self, coefficients: &[Lanes], before: &Before<'_>, derivatives: &mut Derivatives);

    /// The variance that its own random draws add to statistics with these derivatives with respect to
    /// the weights after it.
    fn variance_added(&self, _by_weight: &[Lanes], _before: &Before<'_>) -> Lanes {
        Lanes::ZERO
    }

    /// The full sample's figures.
    fn audit(&self, coefficients: &[Lanes], before: &Before<'_>) -> Box<dyn StepAudit>;

    /// Whether [`Self::apply`] only multiplies each weight by a factor that does not depend on it.
    /// That saves work on a child table.
    fn is_multiplicative(&self) -> bool {
        self.factor_groups().is_some()
    }

    /// If it multiplies the weights of each group of rows by one factor: each row's group.
    fn factor_groups(&self) -> Option<&[u32]> {
        None
    }

    /// What it leaves to chance in the full sample, if anything.
    fn chance(&self, _coefficients: &[Lanes], _before: &Before<'_>) -> Option<Chance> {
        None
    }

    /// What looks wrong in the full sample, although the step has succeeded.
    fn doubts(&self, _coefficients: &[Lanes], _before: &Before<'_>) -> Vec<String> {
        Vec::new()
    }

    /// What the step promises, if the finished weights no longer keep it.
    fn broken_by(&self, _coefficients: &[Lanes], _finished: &Before<'_>) -> Option<String> {
        None
    }

    /// Improves on the first failure, given the weights and lane of each. `are_all` is false if
    /// some replicates were not tried.
    fn advise(
        &self,
        error: Error,
        _failing: &mut dyn ExactSizeIterator<Item = (Before<'_>, usize)>,
        _are_all: bool,
    ) -> Error {
        error
    }

    /// By row, whether the step acts on it, if it has a condition.
    fn rows_inside(&self) -> Option<&[bool]> {
        None
    }

    /// All totals that it calibrates to, fixed or not, each with its table.
    fn totals(&self) -> Vec<(usize, ControlTotal)> {
        Vec::new()
    }

    /// The totals that every replicate meets after this step, each with its table.
    fn controls(&self, _notes: &Notes) -> Vec<(usize, ControlTotal)> {
        Vec::new()
    }
}

/// What a step did to the full sample. Its fields go into the audit and the report.
pub trait StepAudit: ToJson + Send + Sync {
    /// A few words for the terminal.
    fn summary(&self) -> String;

    /// Completes "Weights …" in the public guide, so it must name no column.
    fn public_description(&self) -> String;
}

/// [`Serialize`] for a trait object.
pub trait ToJson {
    fn to_json(&self) -> serde_json::Value;
}

impl<T: Serialize> ToJson for T {
    fn to_json(&self) -> serde_json::Value {
        serde_json::to_value(self).unwrap_or_default()
    }
}

/// What a step starts from in one block. It stands for the weights of the step's own table.
#[derive(Clone)]
pub struct Before<'a> {
    pub weights: Weights<'a>,
    /// Every table's weights, and the replicates that they belong to.
    pub survey: SurveyWeights<'a>,
}

impl<'a> Before<'a> {
    pub fn new(survey: &SurveyWeights<'a>, table: usize) -> Self {
        Self { weights: survey.of(table), survey: survey.clone() }
    }
}

impl<'a> Deref for Before<'a> {
    type Target = Weights<'a>;

    fn deref(&self) -> &Weights<'a> {
        &self.weights
    }
}

/// A step's fit to one block.
#[derive(Default)]
pub struct Outcome {
    pub coefficients: Vec<Lanes>,
    pub notes: Vec<Note>,
    pub failures: Vec<Failure>,
    pub iterations: [u32; LANES],
}

/// Something that had to be done in one lane, such as a merge.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Note {
    pub lane: usize,
    pub text: Arc<str>,
    /// The relative miss of a total, or 0.
    pub miss: f64,
}

pub struct Failure {
    pub lane: usize,
    /// Its message follows the replicate's name.
    pub error: Error,
}

impl Outcome {
    pub fn of(coefficients: Vec<Lanes>) -> Self {
        Self { coefficients, ..Self::default() }
    }

    pub fn note(&mut self, lane: usize, text: impl Into<Arc<str>>) {
        self.notes.push(Note { lane, text: text.into(), miss: 0.0 });
    }

    pub fn fail(&mut self, lane: usize, error: Error) {
        self.failures.push(Failure { lane, error });
    }
}

/// The derivatives of up to eight statistics, one in each lane, by row of a step's table.
pub struct Derivatives {
    /// With respect to the row's weight.
    pub weight: Vec<Lanes>,
    /// With respect to its replicate factor, where that enters other than by the weight.
    pub factor: Vec<Lanes>,
    /// For tables below the step's, by their rows: with respect to the factors that lie between.
    pub descendants: Vec<(usize, Vec<Lanes>)>,
    /// With respect to the row's weight at an earlier point.
    pub earlier: Option<(Option<usize>, Vec<Lanes>)>,
    pub outside: OutsideEffects,
}

/// By replicate, what the error of totals from outside the sample does to the statistics.
#[derive(Clone)]
pub struct OutsideEffects {
    /// Of totals that are independent of the sample.
    pub independent: Vec<Lanes>,
    /// Of totals from replicates that correspond to ours.
    pub paired: Vec<Lanes>,
}
