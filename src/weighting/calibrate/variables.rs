//! The terms of `variables`, whose totals are summed from some table: a frame, another survey, or
//! the sample itself at an earlier point.

use std::sync::Arc;

use super::totals::{Stated, Variation};
use crate::data::{Codes, Table};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::rule::ControlTotal;
use crate::weighting::predictors::TermColumns;

/// The counts in a crossing of categories, or the sums there of one quantity.
pub struct Term {
    pub categories: Vec<String>,
    pub quantity: Option<String>,
}

/// A term in some rows of a table.
pub struct Cells {
    pub codes: Codes,
    values: Option<Arc<Vec<f64>>>,
}

impl Term {
    /// The sample says which columns are categories. "1" is the population size.
    pub fn new(term: &str, sample: &Table) -> Result<Self> {
        if term.trim() == "1" && !sample.has("1") {
            return Ok(Self { categories: Vec::new(), quantity: None });
        }
        let TermColumns { categories, quantities } = TermColumns::new(term, sample)?;
        if quantities.len() > 1 {
            return Err(Error::input(
                Topic::ControlTotals,
                format!("`{term}` crosses two quantities"),
            )
            .help(
                "write factor(x) for numbers that are categories; derive a product in [columns]",
            ));
        }
        Ok(Self { categories, quantity: quantities.first().map(|name| (*name).to_owned()) })
    }

    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.categories.iter().chain(&self.quantity)
    }

    /// `region:income`.
    pub fn name(&self) -> String {
        self.columns().map(String::as_str).collect::<Vec<_>>().join(":")
    }

    /// Those of `rows` that have all its categories.
    pub fn rows_with_categories(&self, table: &Table, rows: &[u32]) -> Result<Vec<u32>> {
        Ok(super::margins::by_completeness(&self.categories, table, rows)?.0)
    }

    /// `help` says what to do about a row without a value.
    pub fn cells(&self, table: &Table, rows: &[u32], help: &str) -> Result<Cells> {
        let codes = table.codes(&self.categories, rows, help)?;
        let values =
            self.quantity.as_ref().map(|name| table.finite(name, rows, help)).transpose()?;
        Ok(Cells { codes, values })
    }

    /// The total of one cell, under the sample's names for the columns.
    pub fn stated(
        &self,
        cells: &Cells,
        cell: usize,
        total: f64,
        place: &str,
        variation: Variation,
    ) -> Stated {
        let labels = cells.codes.values(cell).map(|(_, label)| label);
        let cell = self.categories.iter().cloned().zip(labels).collect();
        let control = ControlTotal { cell, sum_of: self.quantity.clone(), total, tolerance: None };
        Stated { control, place: place.to_owned(), is_simple: false, is_summed: true, variation }
    }
}

impl Cells {
    /// A row's cell, if it has one, and what it adds there for each unit of weight.
    #[inline]
    pub fn of(&self, row: usize) -> Option<(usize, f64)> {
        let cell = self.codes.of_row[row] as usize;
        (cell < self.codes.count())
            .then(|| (cell, self.values.as_ref().map_or(1.0, |values| values[row])))
    }
}
