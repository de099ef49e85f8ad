//! A model matrix from a table's columns.

use crate::error::{Error, Result};
use crate::numeric::model::Predictors;
use crate::table::{MISSING, Table, factor_name};
use crate::words;

/// The most coefficients that a model may have: each replicate solves for them all.
const MAX_WIDTH: usize = 1000;

/// An intercept and these terms, which each of `rows` must have. Words, labelled codes and
/// `factor(x)` are categories, with the first level as the reference.
pub fn predictors(table: &Table, terms: &[String], rows: &[u32]) -> Result<Predictors> {
    let help = "a predictor needs a value in every row that the model covers; fill it in, or give missing values a category";
    let mut predictors = Predictors::with_intercept();
    for term in terms {
        let name = factor_name(term).unwrap_or(term);
        if name == term && !table.column(name)?.is_categorical() {
            let values = table.finite(name, rows, help)?;
            let mut own = vec![f64::NAN; values.len()];
            rows.iter().for_each(|&row| own[row as usize] = values[row as usize]);
            predictors.add_number(name, own);
            continue;
        }
        let codes = table.codes(&[name.to_owned()], rows, help)?;
        if predictors.width() + codes.count() > MAX_WIDTH {
            let levels = words::count(codes.count(), "level");
            return Err(Error::input(format!(
                "with the {levels} of `{name}`, the model has more than 1,000 coefficients"
            ))
            .help("group the levels; if the column should hold numbers, remove the text from it"));
        }
        let levels =
            codes.of_row.iter().map(|&code| if code == MISSING { 0 } else { code }).collect();
        predictors.add_category(
            (1..codes.count()).map(|code| format!("{name}={}", codes.label(code))),
            levels,
        );
    }
    Ok(predictors)
}
