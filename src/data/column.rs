//! One whole column, as numbers or as text.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, LargeStringArray, LargeStringBuilder, UInt32Array,
};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Float64Type};
use foldhash::HashSet;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::arrays::{as_text, converted, value_type};
use super::labels::Labels;
use super::numbers::{Decimal, Evidence, any_number, boolean, is_blank, number_text, trimmed};
use crate::error::Result;

/// A column that the spec or a statistic names. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub(super) values: Values,
    /// Codes and the labels that the file gives them.
    pub value_labels: Arc<Vec<(String, String)>>,
    /// Its categories in their order, if that is not the order of their labels.
    pub order: Arc<Vec<String>>,
    decimal: Option<Decimal>,
    is_single_precision: bool,
    /// A data frame's factor holds categories, even if its levels are numbers.
    is_factor: bool,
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
    is_single_precision: bool,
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
            is_single_precision: *value_type(field.data_type()) == DataType::Float32,
            missing: missing.to_vec(),
            missing_numbers: missing.iter().filter_map(|code| Decimal::Point.parse(code)).collect(),
            numbers: Vec::new(),
            text: None,
        }
    }

    pub fn order_by_levels(&mut self) {
        if self.labels.order.is_empty() {
            self.labels.order.clone_from(&self.labels.categories);
        }
    }

    pub fn push(&mut self, array: &ArrayRef) -> Result<()> {
        let array = &self.labels.blanked(array)?;
        let plain = value_type(array.data_type());
        if self.text.is_none() && plain.is_numeric() {
            let floats = converted(array, &DataType::Float64, &self.name)?;
            let floats = floats.as_primitive::<Float64Type>();
            if plain.is_floating() || floats.iter().flatten().all(|value| value.abs() < 9e15) {
                self.push_numbers(floats);
                return Ok(());
            }
        }
        let cells = as_text(array, &self.name)?;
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
        text.extend(cells.iter().map(|cell| cell.map(trimmed).filter(known)));
        Ok(())
    }

    fn push_numbers(&mut self, floats: &Float64Array) {
        // Adding zero turns −0 into 0.
        if floats.null_count() == 0 && self.missing_numbers.is_empty() {
            self.numbers.extend(floats.values().iter().map(|value| value + 0.0));
            return;
        }
        let known = |value: &f64| !self.missing_numbers.contains(value);
        let number = |value: Option<f64>| value.filter(known).map_or(f64::NAN, |value| value + 0.0);
        self.numbers.extend(floats.iter().map(number));
    }

    pub fn finish(mut self, decimal: Option<Decimal>) -> Column {
        let values = match self.text {
            Some(mut text) => Values::Text(in_one_unicode_form(without_blanks(text.finish()))),
            None => {
                self.numbers.shrink_to_fit();
                Values::Numbers(Arc::new(self.numbers))
            }
        };
        let value_labels = Arc::new(self.labels.values);
        Column {
            name: self.name,
            values,
            value_labels,
            order: Arc::new(self.labels.order),
            decimal,
            is_single_precision: self.is_single_precision,
            is_factor: !self.labels.categories.is_empty(),
        }
    }
}

/// `NA` is missing among codes such as 01 and 02, but a code of its own among words.
fn without_blanks(text: LargeStringArray) -> LargeStringArray {
    let is_number = |cell: &str| any_number(cell).is_some();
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

/// Where "ü" is stored both as one character and as two, it is still one category.
fn in_one_unicode_form(text: LargeStringArray) -> LargeStringArray {
    if text.value_data().is_ascii() {
        return text;
    }
    let composed = |cell: &str| cell.nfc().collect::<String>();
    let cells = || text.iter().flatten();
    let decomposed: HashSet<String> = cells().filter(|cell| !is_nfc(cell)).map(composed).collect();
    if cells().any(|cell| decomposed.contains(cell)) {
        text.iter().map(|cell| cell.map(composed)).collect()
    } else {
        text
    }
}

/// What a column stands for in a model, unless the user says so.
#[derive(Debug, PartialEq)]
pub enum Meaning {
    Quantity,
    Categories,
    /// Numbers that are written as codes, such as this one.
    NumericCodes(String),
    /// Mostly numbers; this row holds a word.
    NumbersAndWord(usize),
    /// Numbers of which most have a value label; this row's has none.
    MostlyLabelled(usize),
}

impl Column {
    /// NaN is missing.
    pub fn of_numbers(name: &str, numbers: Vec<f64>) -> Self {
        Self::of(name, Values::Numbers(Arc::new(numbers)))
    }

    pub(super) fn of_text(name: &str, cells: LargeStringArray) -> Self {
        Self::of(name, Values::Text(cells))
    }

    fn of(name: &str, values: Values) -> Self {
        let name = name.to_owned();
        Self {
            name,
            values,
            value_labels: Arc::default(),
            is_factor: false,
            order: Arc::default(),
            decimal: None,
            is_single_precision: false,
        }
    }

    pub fn named(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    /// Its values in these rows, as a column called `name`.
    pub fn taken(&self, name: &str, rows: &[u32]) -> Result<Self> {
        let values = match &self.values {
            Values::Numbers(numbers) => {
                Values::Numbers(Arc::new(rows.iter().map(|&row| numbers[row as usize]).collect()))
            }
            Values::Text(cells) => Values::Text(
                take(cells, &UInt32Array::from(rows.to_vec()), None)?.as_string().clone(),
            ),
        };
        Ok(Self { name: name.to_owned(), values, ..self.clone() })
    }

    /// Numbers in single precision as the decimals that they stand for: 0.1, not 0.10000000149.
    pub(super) fn as_typed(&self) -> Self {
        let (Values::Numbers(numbers), true) = (&self.values, self.is_single_precision) else {
            return self.clone();
        };
        let typed =
            numbers.iter().map(|&number| (number as f32).to_string().parse().unwrap_or(number));
        Self {
            values: Values::Numbers(Arc::new(typed.collect())),
            is_single_precision: false,
            ..self.clone()
        }
    }

    /// Every row's [`Self::text`].
    pub(super) fn cells(&self) -> LargeStringArray {
        match &self.values {
            Values::Text(cells) => cells.clone(),
            Values::Numbers(_) => (0..self.rows()).map(|row| self.text(row)).collect(),
        }
    }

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
                (!values[row].is_nan()).then(|| number_text(values[row]).into())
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

    /// What the cells could all be, if they are text.
    pub fn evidence(&self) -> Option<Evidence> {
        match &self.values {
            Values::Numbers(_) => None,
            Values::Text(cells) => Some(Evidence::of(cells.iter().flatten())),
        }
    }

    /// Whether the values are quantities, and not words or codes such as 007.
    pub fn is_numeric(&self) -> bool {
        self.evidence().is_none_or(|evidence| evidence.is_all_numbers() && evidence.code.is_none())
    }

    /// Whether the values are categories: words, codes, or numbers that all have value labels.
    pub fn is_categorical(&self) -> bool {
        !matches!(self.meaning(), Meaning::Quantity | Meaning::MostlyLabelled(_))
    }

    pub fn meaning(&self) -> Meaning {
        if self.is_factor {
            return Meaning::Categories;
        }
        if let Some(evidence) = self.evidence() {
            if !evidence.is_all_numbers() {
                let is_number = |text: &str| any_number(text).is_some();
                return match self.first_exception(is_number) {
                    Some((row, true)) => Meaning::NumbersAndWord(row),
                    _ => Meaning::Categories,
                };
            }
            if let Some(code) = evidence.code {
                return Meaning::NumericCodes(code);
            }
        }
        if self.value_labels.is_empty() {
            return Meaning::Quantity;
        }
        let labelled: HashSet<&str> = self.value_labels.iter().map(|(code, _)| &**code).collect();
        match self.first_exception(|text| labelled.contains(text)) {
            None => Meaning::Categories,
            Some((row, true)) => Meaning::MostlyLabelled(row),
            Some((_, false)) => Meaning::Quantity,
        }
    }

    /// The first row that breaks a rule, and whether most distinct values keep it.
    fn first_exception(&self, keeps_rule: impl Fn(&str) -> bool) -> Option<(usize, bool)> {
        let mut distinct = HashSet::default();
        let mut keeping = 0;
        let mut first = None;
        for row in 0..self.rows() {
            let Some(text) = self.text(row) else { continue };
            let keeps = keeps_rule(&text);
            if !keeps {
                first.get_or_insert(row);
            }
            if distinct.len() < 1000 && distinct.insert(text) && keeps {
                keeping += 1;
            }
        }
        Some((first?, 2 * keeping > distinct.len()))
    }

    /// The values as numbers, NaN where missing. True and false are 1 and 0.
    pub fn numbers(&self) -> std::result::Result<Arc<Vec<f64>>, NotNumeric> {
        let cells = match &self.values {
            Values::Numbers(values) => return Ok(values.clone()),
            Values::Text(cells) => cells,
        };
        let evidence = Evidence::of(cells.iter().flatten());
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
