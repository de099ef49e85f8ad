//! The public files, and the confidential record of how they were made.

mod audit;
mod data_file;
mod declare;
mod destinations;
mod export;
mod guide;
mod histogram;
mod inverse;
mod key_estimates;
mod noise_cost;
mod report;
mod size;
mod summary;

use std::path::PathBuf;

pub use self::audit::Audit;
use self::audit::{AuditRecord, FileRecord};
pub use self::declare::{Declaration, Package};
use self::destinations::Destinations;
pub use self::size::Size;
use crate::diagnostic::{Diagnostic, Warnings};
use crate::disclosure::ReleasedValues;
use crate::error::Result;
use crate::formats::OutputLock;
use crate::formats::staged::{Audience, Staged};
use crate::plan::{Fitted, PublicTable};
use crate::rule::Rule;
use crate::spec::Recipe;

/// What was written.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
/// let written = fitted.write_to(folder.path().join("survey.parquet"))?;
/// assert!(written.files[0].ends_with("survey.parquet"));
/// assert!(written.summary[0].starts_with("sample: "));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Written {
    /// Every file, data files first.
    pub files: Vec<PathBuf>,
    /// What was done, in a few lines.
    pub summary: Vec<String>,
    /// What needs attention.
    pub warnings: Vec<String>,
    /// Those warnings as data.
    pub diagnostics: Vec<Diagnostic>,
}

impl Written {
    fn new(files: Vec<PathBuf>, summary: Vec<String>, warnings: &Warnings) -> Self {
        Self {
            files,
            summary,
            warnings: warnings.texts().to_vec(),
            diagnostics: warnings.diagnostics().to_vec(),
        }
    }
}

impl Fitted {
    /// Writes the public files with their rules and guides, and the audit and report. They appear
    /// whole or not at all.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// let spec = repweights::Spec::read("specs/household.toml")?.with_output(folder.path().join("survey.csv"));
    /// repweights::Plan::new(&spec)?.fit()?.write()?;
    /// assert!(folder.path().join("survey.guide.md").exists());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write(&self) -> Result<Written> {
        self.write_as(&self.survey().recipe)
    }

    /// [`Self::write`] to another path, as [`Spec::with_output`](crate::Spec::with_output) sets it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// for name in ["survey.parquet", "survey.dta"] {
    ///     fitted.write_to(folder.path().join(name))?;
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write_to(&self, path: impl Into<PathBuf>) -> Result<Written> {
        self.write_as(&Recipe::new(&self.survey().spec.clone().with_output(path).keys)?)
    }

    /// `recipe` has the outputs' paths.
    fn write_as(&self, recipe: &Recipe) -> Result<Written> {
        let survey = self.survey();
        let mut warnings = self.warnings.clone();
        let destinations = Destinations::new(survey, recipe)?;
        let _lock = OutputLock::acquire(&destinations.data_files(), &mut warnings)?;
        let rule_files = destinations.rule_files()?;
        destinations.warn_of_leftovers(&mut warnings);
        let steps = self.step_records();

        let mut staged = Staged::default();
        let mut texts = Vec::new();
        let mut files = Vec::new();
        for (destination, rule_files) in destinations.tables.iter().zip(rule_files) {
            let index = destination.table;
            let table = PublicTable::new(self, index)?;
            let write_files = |values: &mut ReleasedValues<'_>, warnings: &mut Warnings| {
                let mut first_file = Some(values);
                for (data, rule_files) in destination.files.iter().zip(rule_files) {
                    let file = staged.create(&data.path, Audience::Public)?;
                    let data_sha256 =
                        data_file::write(&table, data, file, first_file.take(), warnings)?;
                    texts.extend(rule_files.with(&Rule { data_sha256, ..table.rule().clone() }));
                }
                Ok(())
            };
            files.push(FileRecord::new(&table, &recipe.tables[index], &mut warnings, write_files)?);
            texts.push((destination.guide.clone(), guide::guide(&table, recipe, &steps)));
        }
        // The stream of a table that was written has verified its input.
        for (index, input) in survey.inputs.iter().enumerate() {
            if destinations.tables.iter().all(|destination| destination.table != index) {
                input.verify()?;
            }
        }
        for (path, text) in &texts {
            staged.write(path, Audience::Public, text)?;
        }
        let audit =
            Audit::new(survey, &AuditRecord::new(survey, steps, files, &warnings), &warnings)?;
        staged.write(&destinations.audit, Audience::Producer, &audit.json)?;
        staged.write(&destinations.report, Audience::Producer, &audit.report)?;
        staged.write(&destinations.wave, Audience::Producer, &audit.replicates)?;
        survey.spec.cancellation.check()?;
        Ok(Written::new(staged.commit()?, audit.summary, &warnings))
    }
}
