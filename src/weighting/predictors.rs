//! A model matrix from a table's columns.

use crate::data::{Codes, Column, MISSING, Meaning, Table, factor_name, term_parts};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::numeric::model::Predictors;
use crate::words;

/// The most coefficients that a model may have: each replicate solves for them all.
const MAX_WIDTH: usize = 1000;

/// Numbers with a word among them are categories only up to this many, as in 1, 2, 3, "4+".
const FEW_LEVELS: usize = 12;

/// A term's columns, by their part in it.
pub struct TermColumns<'a> {
    pub categories: Vec<String>,
    pub quantities: Vec<&'a str>,
}

impl<'a> TermColumns<'a> {
    /// Words, labelled codes and `factor(x)` are categories.
    pub fn new(term: &'a str, table: &Table) -> Result<Self> {
        let mut columns = Self { categories: Vec::new(), quantities: Vec::new() };
        for part in term_parts(term, table) {
            let name = factor_name(part).unwrap_or(part);
            let is_quantity = name == part
                && (table.has_plain_floats(name) || !is_categorical(table, &table.column(name)?)?);
            if is_quantity {
                columns.quantities.push(name);
            } else {
                columns.categories.push(name.to_owned());
            }
        }
        Ok(columns)
    }
}

/// An intercept and these terms, which each of `rows` must have. Categories have their first level
/// as the reference. `a:b` has a level for each pair, a slope for each level, or is a product.
pub fn predictors(table: &Table, terms: &[String], rows: &[u32]) -> Result<Predictors> {
    let help = "a predictor needs a value in every row that the model covers; fill it in, or give \
                missing values a category";
    let mut predictors = Predictors::with_intercept();
    for term in terms {
        let TermColumns { categories, quantities } = TermColumns::new(term, table)?;
        let mut product = vec![f64::NAN; table.rows()];
        for (place, name) in quantities.iter().enumerate() {
            let values = table.finite(name, rows, help)?;
            for row in rows.iter().map(|&row| row as usize) {
                product[row] = if place == 0 { values[row] } else { product[row] * values[row] };
            }
        }
        let quantity = quantities.join(":");
        if categories.is_empty() {
            predictors.add_number(&quantity, product);
            continue;
        }
        let name = categories.join(":");
        let codes = table.codes(&categories, rows, help)?;
        if predictors.width() + codes.count() > MAX_WIDTH {
            let levels = words::count(codes.count(), "level");
            return Err(Error::input(
                Topic::TooLarge,
                format!(
                    "with the {levels} of `{name}`, the model has more than 1,000 coefficients"
                ),
            )
            .help("group the levels; if the column should hold numbers, remove the text from it"));
        }
        let level_name = |code: usize| format!("{name}={}", codes.label(code));
        if quantities.is_empty() {
            let levels =
                codes.of_row.iter().map(|&code| if code == MISSING { 0 } else { code }).collect();
            predictors.add_category((1..codes.count()).map(level_name), levels);
            continue;
        }
        for code in 0..codes.count() {
            let in_level = product
                .iter()
                .zip(&codes.of_row)
                .map(|(value, &level)| value * f64::from(level as usize == code));
            predictors.add_number(&format!("{}:{quantity}", level_name(code)), in_level.collect());
        }
    }
    Ok(predictors)
}

/// Whether a column enters a model as categories. Where a cell or two decide that, the user is told.
pub fn is_categorical(table: &Table, column: &Column) -> Result<bool> {
    let name = &column.name;
    let file = table.file();
    match column.meaning() {
        Meaning::Quantity => Ok(false),
        Meaning::Categories => Ok(true),
        Meaning::NumericCodes(code) => {
            table.warn(
                Topic::Value,
                format!(
                    "{file}: `{name}` is taken as categories, since {code:?} is written as a \
                     code; factor({name}) confirms that, and for a quantity remove the leading \
                     zeros"
                ),
            );
            Ok(true)
        }
        Meaning::MostlyLabelled(row) => {
            table.warn(
                Topic::Value,
                format!(
                    "{file}: `{name}` is taken as a quantity, since its value {} has no label; \
                     for categories write factor({name})",
                    column.text(row).unwrap_or_default()
                ),
            );
            Ok(false)
        }
        Meaning::NumbersAndWord(row) => {
            let found = format!(
                "{}: `{name}` is {:?} among numbers",
                table.at(row),
                column.text(row).unwrap_or_default()
            );
            let help = format!(
                "if that stands for no value, list it in `missing` or empty the cell; for \
                 categories write factor({name})"
            );
            let codes = Codes::of_column(column);
            let is_fraction = |code: usize| {
                codes.label(code).parse().is_ok_and(|value: f64| value.fract() != 0.0)
            };
            if codes.count() > FEW_LEVELS || (0..codes.count()).any(is_fraction) {
                return Err(Error::input(Topic::Value, found).help(help));
            }
            table.warn(
                Topic::Value,
                format!("{found}, so the column is taken as categories; {help}"),
            );
            Ok(true)
        }
    }
}
