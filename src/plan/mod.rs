//! From a spec to batches of a public table, in stages that are each whole when they are made:
//! [`Plan`], [`FittedSample`], [`FittedReplicates`], [`Fitted`] and [`PublicTable`].

mod benchmark;
mod build;
mod columns;
mod data_columns;
mod design;
mod dictionaries;
mod fitted;
mod imputable;
mod imputations;
mod inputs;
mod linearize;
mod link;
mod pages;
mod preserve;
mod public;
mod public_labels;
mod reference;
mod response;
mod review;
mod rounding;
mod sample;
mod secrets;
mod state;
mod table;
mod totals_sheet;
mod traps;
mod weight_columns;

use std::sync::Arc;

pub use self::data_columns::Page;
pub use self::fitted::Fitted;
pub use self::inputs::Input;
pub use self::public::{Batches, PublicTable};
pub use self::review::{Figure, Followed, Review, Reviewer, ratios, shown};
pub use self::rounding::Rounding;
pub use self::sample::{FittedSample, WeightedSample};
pub use self::state::FittedReplicates;
pub use self::table::SurveyTable;
use crate::design::Design;
use crate::diagnostic::{Diagnostic, Warnings};
use crate::error::Result;
use crate::impute::Imputations;
use crate::spec::{Recipe, Spec};
use crate::weighting::{Exposure, FittedSteps, Start};
use crate::words;

/// Is told what is going on, and what share of it is done.
type Progress = Arc<dyn Fn(&str, f64) + Send + Sync>;

/// What every stage knows: the spec, its tables and its design.
pub struct Survey {
    pub spec: Spec,
    pub recipe: Recipe,
    /// In the recipe's order.
    pub tables: Vec<SurveyTable>,
    pub start: Start,
    /// The true design's replicates, if `start` is masked.
    pub unmasked: Option<Start>,
    /// By table, what the replicates leave out of the variance due to imputation.
    pub exposures: Vec<Option<Exposure>>,
    /// Whether given replicates have a fault that the user has let through.
    pub has_faults: bool,
    /// Every table that was read, totals too.
    pub inputs: Vec<Input>,
    pub progress: Progress,
}

impl Survey {
    /// The design as it was sampled, whatever the masking.
    pub fn true_design(&self) -> &Design {
        &self.unmasked.as_ref().unwrap_or(&self.start).design
    }
}

/// A spec whose files have been read and checked.
///
/// ```
/// let spec = repweights::Spec::read("specs/household.toml")?;
/// let plan = repweights::Plan::new(&spec)?;
/// assert_eq!(plan.sizes()?[0].replicates, 200);
/// # Ok::<(), repweights::Error>(())
/// ```
pub struct Plan {
    pub(crate) survey: Survey,
    /// The full sample's steps and, by table, its imputations. If its weights cannot be found, that
    /// is for [`Self::fit`] to report.
    pub(crate) sample: Result<(FittedSteps, Vec<Imputations>)>,
    warnings: Warnings,
}

impl Plan {
    /// Reads the columns that the spec names, and checks everything that needs no replicate.
    ///
    /// ```
    /// let toml = "input.path = 'small.csv'\ndesign.weight = 'w'\nreplicates.method = 'jackknife'";
    /// let error = repweights::Plan::new(&repweights::Spec::parse(toml, "fixtures")?).unwrap_err();
    /// assert!(error.to_string().contains("has no column `w`"));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn new(spec: &Spec) -> Result<Self> {
        let plan = Recipe::new(&spec.keys).and_then(|recipe| Self::build(spec, recipe));
        plan.map_err(|error| spec.locate(error))
    }

    /// Calls `progress` now and then with the name of a stage and the share of it that is done.
    ///
    /// ```
    /// let (sender, stages) = std::sync::mpsc::channel();
    /// let plan = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?;
    /// plan.with_progress(move |stage, _share| sender.send(stage.to_owned()).unwrap()).fit()?;
    /// assert_eq!(stages.recv().unwrap(), "fitting");
    /// # Ok::<(), repweights::Error>(())
    /// ```
    #[must_use]
    pub fn with_progress(mut self, progress: impl Fn(&str, f64) + Send + Sync + 'static) -> Self {
        self.survey.progress = Arc::new(progress);
        self
    }

    /// What was guessed, passed over or approximated so far.
    ///
    /// ```
    /// let toml = "input.path = 'small.csv'\ndesign.weight = 'd'\nreplicates.method = 'sdr'";
    /// let plan = repweights::Plan::new(&repweights::Spec::parse(toml, "fixtures")?)?;
    /// assert!(plan.warnings()[0].contains("`design.order` is not set"));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn warnings(&self) -> &[String] {
        self.warnings.texts()
    }

    /// [`Self::warnings`] as data.
    ///
    /// ```
    /// let toml = "input.path = 'small.csv'\ndesign.weight = 'd'\nreplicates.method = 'sdr'";
    /// let plan = repweights::Plan::new(&repweights::Spec::parse(toml, "fixtures")?)?;
    /// assert_eq!(plan.diagnostics()[0].code, "replication");
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn diagnostics(&self) -> &[Diagnostic] {
        self.warnings.diagnostics()
    }
}

impl std::fmt::Debug for Survey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let describe = |SurveyTable { table, .. }: &SurveyTable| {
            format!("{}: {}", table.file(), words::count(table.rows(), "row"))
        };
        f.debug_list().entries(self.tables.iter().map(describe)).finish()
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.survey.fmt(f)
    }
}
