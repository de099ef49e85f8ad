//! Control totals that are summed from a table of units: a frame, or another survey.

use std::sync::Arc;

use super::columns;
use super::reference::ReferenceWeights;
use crate::data::{Expression, Table};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Blame, Error, Result};
use crate::spec::{Calibrate, Columns, OnMissing, Recipe, Spec, StepRecipe};
use crate::weighting::{Cells, Term, Totals, Variation};
use crate::words;

/// A calibrate step with `frame` or `reference`.
pub struct Benchmark<'a> {
    pub spec: &'a Spec,
    pub recipe: &'a Recipe,
    pub step: &'a StepRecipe,
    pub keys: &'a Calibrate,
    pub sample: &'a Table,
}

/// One term's sums under each set of weights: the full sample's first.
struct Sums {
    cells: Cells,
    /// By set of weights, then by cell.
    by_cell: Vec<Vec<f64>>,
    /// By set of weights: of the rows that lack a category.
    skipped: Vec<f64>,
}

impl Benchmark<'_> {
    pub fn add_totals(
        &self,
        mut units: Table,
        totals: &mut Totals,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let terms = self
            .keys
            .variables
            .iter()
            .map(|term| Term::new(term, self.sample))
            .collect::<Result<Vec<_>>>()?;
        let condition = self.condition_columns()?;
        let mut transformed = self.derive_columns(&mut units, &terms, &condition)?;
        transformed
            .extend(terms.iter().flat_map(|term| &term.categories).chain(&condition).cloned());
        units
            .preload(terms.iter().flat_map(Term::columns).chain(&condition).map(String::as_str))?;
        let rows = self.rows(&units, &condition, warnings)?;
        let reference = self.keys.reference.as_ref();
        let weights = reference
            .map(|keys| ReferenceWeights::open(keys, &units, self.spec, warnings))
            .transpose()?;

        match &weights {
            Some(weights) => {
                weights.warn_of_imputation(&transformed, warnings);
                weights.warn_of_masking(&terms, &condition, warnings);
            }
            None => self.warn_of_duplicates(&units, warnings),
        }

        let sets = 1 + weights.as_ref().map_or(0, ReferenceWeights::replicates);
        let mut sums = terms
            .iter()
            .map(|term| self.empty_sums(term, &units, &rows, sets))
            .collect::<Result<Vec<_>>>()?;
        let mut add = |set: usize, first: usize, weights: &[f64]| {
            let rows = &rows[rows.partition_point(|&row| (row as usize) < first)..];
            let rows = &rows[..rows.partition_point(|&row| (row as usize) < first + weights.len())];
            for sums in &mut sums {
                sums.add(set, rows, |row| weights[row - first]);
            }
        };
        match &weights {
            Some(weights) => weights.scan(add)?,
            None => add(0, 0, &vec![1.0; units.rows()]),
        }

        let place = units.file().to_string();
        for (term, sums) in terms.iter().zip(&sums) {
            for cell in 0..sums.cells.codes.count() {
                let estimates = sums.estimates(cell);
                let variation = weights.as_ref().map_or(Variation::None, |weights| {
                    Variation::Reference(Arc::from(weights.deviations(&estimates)))
                });
                totals.of_table.push(term.stated(
                    &sums.cells,
                    cell,
                    estimates[0],
                    &place,
                    variation,
                ));
            }
        }
        totals.reference = weights.map(|weights| weights.describe());
        warnings.append(&units.take_warnings());
        Ok(())
    }

    /// The sample's columns that the step's `where` names.
    fn condition_columns(&self) -> Result<Vec<String>> {
        let Some(condition) = &self.step.condition else { return Ok(Vec::new()) };
        if self.sample.has(condition) {
            return Ok(vec![condition.clone()]);
        }
        let expression = Expression::parse(condition)?;
        Ok(expression
            .names()
            .into_iter()
            .filter(|name| self.sample.has(name))
            .map(str::to_owned)
            .collect())
    }

    /// A derived column of the sample that the units lack is made for them in the same way. Returns
    /// the names that go into derived columns.
    fn derive_columns(
        &self,
        units: &mut Table,
        terms: &[Term],
        condition: &[String],
    ) -> Result<Vec<String>> {
        if let Some(reference) = &self.keys.reference {
            // A column may be recoded under its own name.
            for (name, text) in &reference.columns.0 {
                let column = units.evaluate(&text.0, &units.all_rows()).key(name).key("columns")?;
                units.put(&column.named(name));
            }
        }
        let mut of_sample = Vec::new();
        let mut table = Some(&self.recipe.tables[self.step.table]);
        while let Some(keys) = table {
            of_sample.splice(0..0, keys.columns.0.iter().cloned());
            table = keys.parent.as_ref().map(|parent| &self.recipe.tables[parent.table]);
        }
        let wanted = terms.iter().flat_map(Term::columns).chain(condition).cloned().collect();
        let needed = columns::needed(&Columns(of_sample), wanted, units)?;
        columns::derive(units, &needed, "columns", |_| Ok(())).map_err(|error| {
            error
                .note("the sample's derived columns are made for this file too, unless it has them")
        })?;
        let mut used = Vec::new();
        for (_, text) in
            needed.0.iter().chain(self.keys.reference.iter().flat_map(|keys| &keys.columns.0))
        {
            if !units.has(&text.0) {
                used.extend(Expression::parse(&text.0)?.names().into_iter().map(str::to_owned));
            }
        }
        Ok(used)
    }

    /// A frame that has the sample's id should list each unit once.
    fn warn_of_duplicates(&self, units: &Table, warnings: &mut Warnings) {
        let id = &self.recipe.tables[self.step.table].id;
        if let Ok(ids) = units.codes(id, &units.all_rows(), "")
            && !id.is_empty()
            && ids.count() < units.rows()
        {
            warnings.push(
                Topic::ControlTotals,
                format!(
                    "{} repeats an id in {}, and each counts as a unit",
                    units.file(),
                    words::count(units.rows() - ids.count(), "row")
                ),
            );
        }
    }

    /// The units that meet the step's `where`, if they have its `columns`.
    fn rows(&self, units: &Table, columns: &[String], warnings: &mut Warnings) -> Result<Vec<u32>> {
        let mut rows = units.all_rows();
        let Some(condition) = &self.step.condition else { return Ok(rows) };
        if let Some(absent) = columns.iter().find(|name| !units.has(name)) {
            warnings.push_about(
                Topic::ControlTotals,
                &self.step.key,
                format!(
                    "{} has no column `{absent}`, so the rows where {condition} are calibrated to \
                     the totals of the whole file",
                    units.file()
                ),
            );
            return Ok(rows);
        }
        let truth = units.numbers_of(&units.condition(condition, &rows)?)?;
        rows.retain(|&row| truth[row as usize] == 1.0);
        if rows.is_empty() {
            return Err(Error::input(
                Topic::ControlTotals,
                format!("no row of {} meets the condition {condition:?}", units.file()),
            )
            .help(
                "the step's `where` also chooses among that file's rows; check its columns there",
            ));
        }
        Ok(rows)
    }

    fn empty_sums(&self, term: &Term, units: &Table, rows: &[u32], sets: usize) -> Result<Sums> {
        let may_skip = self.keys.on_missing == Some(OnMissing::Skip) && term.quantity.is_none();
        let known = if may_skip { term.rows_with_categories(units, rows)? } else { rows.to_vec() };
        let help = "a total needs a value in every row; fill it in, or for categories set \
                    on_missing = \"skip\"";
        let cells = term.cells(units, if known.is_empty() { rows } else { &known }, help)?;
        Ok(Sums {
            by_cell: vec![vec![0.0; cells.codes.count()]; sets],
            skipped: vec![0.0; sets],
            cells,
        })
    }
}

impl Sums {
    fn add(&mut self, set: usize, rows: &[u32], weight: impl Fn(usize) -> f64) {
        for row in rows.iter().map(|&row| row as usize) {
            match self.cells.of(row) {
                Some((cell, value)) => self.by_cell[set][cell] += weight(row) * value,
                None => self.skipped[set] += weight(row),
            }
        }
    }

    /// A cell's total by set of weights. Rows that lack a category are shared out in proportion.
    fn estimates(&self, cell: usize) -> Vec<f64> {
        let estimate = |(sums, &skipped): (&Vec<f64>, &f64)| {
            if skipped == 0.0 {
                sums[cell]
            } else {
                sums[cell] * (1.0 + skipped / sums.iter().sum::<f64>())
            }
        };
        self.by_cell.iter().zip(&self.skipped).map(estimate).collect()
    }
}
