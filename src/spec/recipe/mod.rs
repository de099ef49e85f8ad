//! A spec in its general form: a tree of tables, a tree of steps, and weights at ends of that tree.
//!
//! `[persons]` is spelt out here as one more table and one more step, so that nothing further on
//! needs to know of it.

mod steps;
mod tables;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::{Columns, Document, Impute, List, Method, Missing, Step};
use crate::data::names_in;
use crate::error::{Blame, Result};

#[derive(Debug, Clone)]
pub struct Recipe {
    /// The input first, and every table after its parent.
    pub tables: Vec<TableRecipe>,
    /// Every step comes after the one that it follows.
    pub steps: Vec<StepRecipe>,
    /// The last of the steps that give the tables their design weights.
    pub design_step: Option<usize>,
    /// The main weight first.
    pub weights: Vec<WeightRecipe>,
    pub imputations: Vec<ImputeRecipe>,
    pub method: Method,
    /// If `output.path` lists several formats, their endings. Every table is written in each.
    pub endings: Vec<OsString>,
}

#[derive(Debug, Clone)]
pub struct WeightRecipe {
    pub name: String,
    /// The start of its replicates' names.
    pub prefix: String,
    /// Its last step.
    pub end: Option<usize>,
}

#[derive(Debug, Clone)]
pub struct TableRecipe {
    pub name: String,
    /// Its place in the spec.
    pub key: String,
    pub path: PathBuf,
    pub id: List,
    pub missing: Option<Missing>,
    pub reading: Reading,
    pub columns: Columns,
    /// The place of `columns` in the spec.
    pub columns_key: String,
    pub parent: Option<Parent>,
    /// Whether the key to its parent is released. It is withheld with the parent's id.
    pub has_public_key: bool,
    pub output: Option<PathBuf>,
}

/// What overrides the detection of a file's form.
#[derive(Debug, Clone, Default)]
pub struct Reading {
    pub encoding: Option<String>,
    pub delimiter: Option<String>,
    pub decimal: Option<String>,
    pub sheet: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Parent {
    pub table: usize,
    /// The child's columns that hold the parent's id.
    pub columns: List,
    /// The name of the key that lists them.
    pub key: &'static str,
    /// What messages call a row of the parent, and a row of the child.
    pub nouns: [&'static str; 2],
}

#[derive(Debug, Clone)]
pub struct StepRecipe {
    /// `step 2 (calibrate)`.
    pub name: String,
    /// Its place in the spec.
    pub key: String,
    pub table: usize,
    /// The step that it follows, if it does not start from the design weights.
    pub after: Option<usize>,
    /// Whether each replicate has its own coefficients, and not the full sample's.
    pub refit: bool,
    pub keys: Step,
    /// Other rows keep their weights.
    pub condition: Option<String>,
    pub child_totals: Vec<ChildTotals>,
    /// The point whose weights give a calibration its totals: after a step, or before all.
    pub totals_from: Option<Option<usize>>,
    /// The further weight whose own step it is.
    pub branch: Option<String>,
}

/// Totals of a table below the one that is calibrated.
#[derive(Debug, Clone)]
pub struct ChildTotals {
    pub table: usize,
    pub path: PathBuf,
    /// The key that gives them, within the step.
    pub key: String,
}

#[derive(Debug, Clone)]
pub struct ImputeRecipe {
    /// Its place in the spec.
    pub key: String,
    pub table: usize,
    pub keys: Impute,
    /// The step that it comes before.
    pub before: Option<usize>,
}

impl StepRecipe {
    /// Every word of its condition that may name a column.
    pub fn condition_columns(&self) -> Vec<String> {
        self.condition.iter().flat_map(|text| names_in(text)).collect()
    }
}

impl TableRecipe {
    /// The name of its public file, or what that might be called.
    pub fn public_name(&self) -> String {
        match self.output.as_ref().and_then(|path| path.file_name()) {
            Some(name) => name.to_string_lossy().into_owned(),
            None if self.parent.is_none() => "survey.parquet".to_owned(),
            None => format!("{}.parquet", self.name),
        }
    }
}

impl Recipe {
    pub fn new(document: &Document) -> Result<Self> {
        let tables = tables::tables(document)?;
        if let Some(masking) = &document.masking {
            masking.check().key("masking")?;
            let is_released = masking.unit.iter().all(|name| !document.withholds(&tables, 0, name));
            super::ensure(
                is_released,
                "unit",
                "released, since the weights show which rows share it",
            )
            .key("masking")?;
        }
        let tree = steps::Tree::new(document, &tables)?;
        let mut imputations = Vec::new();
        for (index, keys) in document.impute.iter().enumerate() {
            let key = format!("impute.{index}");
            let table = tables::named(&tables, keys.table.as_deref()).key("table").key(&key)?;
            let before = keys
                .before
                .as_deref()
                .map(|name| tree.step_named(name))
                .transpose()
                .key("before")
                .key(&key)?;
            imputations.push(ImputeRecipe { key, table, keys: keys.clone(), before });
        }
        let method = Method::new(document.replicates.clone()).key("replicates")?;
        let steps::Tree { steps, design_step, weights, .. } = tree;
        let endings = listed_endings(document.output.paths()).key("output")?;
        Ok(Self { tables, steps, design_step, weights, imputations, method, endings })
    }

    /// A table's public file in each format, the main one first.
    pub fn formats_of(&self, main: &Path) -> Vec<PathBuf> {
        let further = self.endings.iter().map(|ending| main.with_extension(ending));
        [main.to_owned()].into_iter().chain(further.filter(|path| path != main)).collect()
    }

    /// Whether a table has a public file. Without any output, all are taken to.
    pub fn is_written(&self, table: usize) -> bool {
        self.tables[table].output.is_some()
            || self.tables.iter().all(|table| table.output.is_none())
    }

    /// The last step of the main weight.
    pub fn last_step(&self) -> Option<usize> {
        self.weights[0].end
    }

    /// The columns that identify, link, weight or class a table's rows, and those that are imputed.
    pub fn structural_columns(&self, table: usize) -> Vec<&String> {
        let mut names: Vec<&String> = self.tables[table].id.iter().collect();
        names.extend(self.tables[table].parent.iter().flat_map(|parent| parent.columns.iter()));
        for step in self.steps.iter().filter(|step| step.table == table) {
            names.extend(step.keys.columns());
        }
        for ImputeRecipe { keys, .. } in
            self.imputations.iter().filter(|imputation| imputation.table == table)
        {
            names.extend(keys.classes.iter().chain(&keys.flag).chain(&*keys.variable));
        }
        names
    }
}

/// One guide serves all formats, so they share their name.
fn listed_endings(paths: &[PathBuf]) -> Result<Vec<OsString>> {
    let mut endings = Vec::new();
    for (place, path) in paths.iter().enumerate().filter(|_| paths.len() > 1) {
        let is_format = path.with_extension("") == paths[0].with_extension("")
            && !paths[..place].contains(path);
        super::ensure(
            is_format,
            "path",
            "one file, or a list of files that differ in their ending alone",
        )?;
        endings.push(path.extension().unwrap_or_default().to_owned());
    }
    Ok(endings)
}
