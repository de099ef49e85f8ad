//! One whole column, as numbers or as text.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeStringArray, LargeStringBuilder};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Float64Type};

use super::Labels;
use super::text::{Decimal, Evidence, boolean, is_blank, trimmed};
use crate::error::{Error, Result};

/// A column that the spec or a statistic names. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub(super) values: Values,
    /// Codes and the labels that the file gives them.
    pub value_labels: Arc<Vec<(String, String)>>,
    decimal: Option<Decimal>,
}

#[derive(Debug, Clone)]
pub(super) enum Values {
    /// NaN where missing.
    Numbers(Arc<Vec<f64>>),
    /// Trimmed; null where missing.
    Text(LargeStringArray),
}

/// Why a column cannot be read as numbers.
pub enum NotNumeric {
    Cell(usize),
    /// This cell's value depends on a decimal mark that nothing in the file shows.
    Ambiguous(String),
}

/// Collects a column batch by batch.
pub(super) struct ColumnBuilder {
    name: String,
    labels: Labels,
    missing: Vec<String>,
    missing_numbers: Vec<f64>,
    numbers: Vec<f64>,
    /// Takes over from `numbers` at the first value that a float cannot hold.
    text: Option<LargeStringBuilder>,
}

impl ColumnBuilder {
    pub fn new(field: &Field, missing: &[String]) -> Self {
        Self {
            name: field.name().clone(),
            labels: Labels::of(field),
            missing: missing.to_vec(),
            missing_numbers: missing.iter().filter_map(|code| Decimal::Point.parse(code)).collect(),
            numbers: Vec::new(),
            text: None,
        }
    }

    pub fn push(&mut self, array: &ArrayRef) -> Result<()> {
        let array = &self.labels.blanked(array)?;
        let unusable = |_| {
            Error::input(format!("column `{}` is of type {}", self.name, array.data_type()))
                .help("use a column of numbers or text")
        };
        let plain = match array.data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        if self.text.is_none() && plain.is_numeric() {
            let floats = cast(array, &DataType::Float64).map_err(unusable)?;
            let floats = floats.as_primitive::<Float64Type>();
            if plain.is_floating() || floats.iter().flatten().all(|value| value.abs() < 9e15) {
                let known = |value: &f64| !self.missing_numbers.contains(value);
                // Adding zero turns −0 into 0.
                self.numbers.extend(
                    floats.iter().map(|value| value.filter(known).map_or(f64::NAN, |v| v + 0.0)),
                );
                return Ok(());
            }
        }
        let cells = cast(array, &DataType::LargeUtf8).map_err(unusable)?;
        let text = self.text.get_or_insert_with(|| {
            let mut text = LargeStringBuilder::new();
            text.extend(
                self.numbers.drain(..).map(|value| (!value.is_nan()).then(|| value.to_string())),
            );
            text
        });
        let known = |cell: &&str| {
            let is_code = |code: &f64| Decimal::Point.parse(cell) == Some(*code);
            !cell.is_empty()
                && !self.missing.iter().any(|code| code == cell)
                && !self.missing_numbers.iter().any(is_code)
        };
        text.extend(cells.as_string::<i64>().iter().map(|cell| cell.map(trimmed).filter(known)));
        Ok(())
    }

    pub fn finish(mut self, decimal: Option<Decimal>) -> Column {
        let values = match self.text {
            Some(mut text) => Values::Text(without_blanks(text.finish())),
            None => {
                self.numbers.shrink_to_fit();
                Values::Numbers(Arc::new(self.numbers))
            }
        };
        Column { name: self.name, values, value_labels: Arc::new(self.labels.values), decimal }
    }
}

/// `NA` is missing among codes such as 01 and 02, but a code of its own among words.
fn without_blanks(text: LargeStringArray) -> LargeStringArray {
    let is_number =
        |cell: &str| Decimal::Point.parse(cell).or_else(|| Decimal::Comma.parse(cell)).is_some();
    let cells = || text.iter().flatten();
    if cells().any(is_blank)
        && cells().all(|cell| is_blank(cell) || is_number(cell))
        && cells().any(is_number)
    {
        text.iter().map(|cell| cell.filter(|cell| !is_blank(cell))).collect()
    } else {
        text
    }
}

impl Column {
    pub fn rows(&self) -> usize {
        match &self.values {
            Values::Numbers(values) => values.len(),
            Values::Text(cells) => cells.len(),
        }
    }

    /// A row's value as it is written in messages and results; `None` if it is missing.
    pub fn text(&self, row: usize) -> Option<Cow<'_, str>> {
        match &self.values {
            Values::Numbers(values) => {
                (!values[row].is_nan()).then(|| values[row].to_string().into())
            }
            Values::Text(cells) => cells.is_valid(row).then(|| cells.value(row).into()),
        }
    }

    pub fn is_missing(&self, row: usize) -> bool {
        match &self.values {
            Values::Numbers(values) => values[row].is_nan(),
            Values::Text(cells) => cells.is_null(row),
        }
    }

    fn evidence(cells: &LargeStringArray) -> Evidence {
        let mut evidence = Evidence::default();
        cells.iter().flatten().for_each(|cell| evidence.see(cell));
        evidence
    }

    /// Whether the values are quantities, and not words or codes such as 007.
    pub fn is_numeric(&self) -> bool {
        match &self.values {
            Values::Numbers(_) => true,
            Values::Text(cells) => {
                let evidence = Self::evidence(cells);
                evidence.data_type(evidence.decimal().or(Some(Decimal::Point))).is_numeric()
            }
        }
    }

    /// Whether the values are categories: words, codes, or numbers that all have value labels.
    pub fn is_categorical(&self) -> bool {
        let labelled = |row: usize| {
            self.text(row)
                .is_none_or(|text| self.value_labels.iter().any(|(code, _)| *code == text))
        };
        !self.is_numeric() || !self.value_labels.is_empty() && (0..self.rows()).all(labelled)
    }

    /// The values as numbers, NaN where missing. True and false are 1 and 0.
    pub fn numbers(&self) -> std::result::Result<Arc<Vec<f64>>, NotNumeric> {
        let cells = match &self.values {
            Values::Numbers(values) => return Ok(values.clone()),
            Values::Text(cells) => cells,
        };
        let evidence = Self::evidence(cells);
        let decimal = match (self.decimal.or(evidence.decimal()), &evidence.ambiguous) {
            (Some(known), _) => known,
            (None, Some(cell)) if evidence.fits_both() => {
                return Err(NotNumeric::Ambiguous(cell.clone()));
            }
            (None, _) => Decimal::Point,
        };
        let read = |(row, cell): (usize, Option<&str>)| match cell.filter(|cell| !is_blank(cell)) {
            None => Ok(f64::NAN),
            Some(cell) => {
                decimal.parse(cell).or(boolean(cell).map(f64::from)).ok_or(NotNumeric::Cell(row))
            }
        };
        cells.iter().enumerate().map(read).collect::<std::result::Result<_, _>>().map(Arc::new)
    }
}
