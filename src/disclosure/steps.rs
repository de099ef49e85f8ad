//! The columns that a weight's steps use. Its factors are a function of them.

use std::collections::BTreeSet;

use crate::data::{Codes, Column, MISSING, names_in, term_columns};
use crate::error::Result;
use crate::plan::WeightedSample;
use crate::spec::Step;

/// A column with more categories makes no cells.
const MAX_LEVELS: usize = 200;

/// Names, each with the table that it is looked up in. Some may be words that name no column.
pub type Names = BTreeSet<(usize, String)>;

/// What the steps of one weight use, as its own table sees it.
pub struct StepColumns {
    /// The released categories, crossed.
    pub cells: Codes,
    pub withheld: Vec<Withheld>,
}

pub struct Withheld {
    pub name: String,
    /// By row, its category, or for a quantity the fifth that it lies in.
    pub codes: Vec<u32>,
    pub is_quantity: bool,
}

/// The steps of one weight that come after its design weights.
pub fn steps_of(sample: &WeightedSample, table: usize, weight: usize) -> BTreeSet<usize> {
    let survey = &sample.survey;
    let steps = sample.steps.tree.steps_of(survey.tables[table].weights[weight].end, table);
    steps.into_iter().filter(|&step| Some(step) > survey.recipe.design_step).collect()
}

/// What a step's factors depend on, but for a column that only says which rows stay.
pub fn names_of(sample: &WeightedSample, step: usize) -> Names {
    let recipe = &sample.survey.recipe.steps[step];
    let mut names = recipe.condition_columns();
    for term in recipe.keys.columns() {
        names.extend(term_columns(term).map(str::to_owned));
    }
    for expression in recipe.keys.expressions() {
        names.extend(names_in(&expression.0));
    }
    match &recipe.keys {
        Step::Nonresponse(keys) => names.retain(|name| *name != keys.status),
        Step::Subsample(keys) => names.retain(|name| *name != keys.selected.0),
        _ => {}
    }
    let mut names: Names = names.into_iter().map(|name| (recipe.table, name)).collect();
    for (table, total) in sample.steps.totals_of(step) {
        names.extend(total.columns().map(|name| (table, name.clone())));
    }
    names
}

/// `None` for a quantity, or for too many categories.
pub fn categories(column: &Column) -> Option<Codes> {
    let has_fractions = |numbers: &[f64]| numbers.iter().take(1000).any(|x| x.fract().abs() > 0.0);
    if column.is_numeric() && column.numbers().is_ok_and(|numbers| has_fractions(&numbers)) {
        return None;
    }
    Some(Codes::of_column(column)).filter(|codes| codes.count() <= MAX_LEVELS)
}

/// By row, the fifth of the values that it lies in.
fn fifths(values: &[f64]) -> Vec<u32> {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let cuts: Vec<f64> = (1..5).map(|fifth| sorted[fifth * sorted.len() / 5]).collect();
    let fifth = |value: &f64| cuts.partition_point(|cut| cut < value) as u32;
    values.iter().map(|value| if value.is_nan() { MISSING } else { fifth(value) }).collect()
}

impl Withheld {
    fn new(name: String, column: &Column) -> Self {
        let (codes, is_quantity) = if let Some(codes) = categories(column) {
            (codes.of_row, false)
        } else if let Ok(numbers) = column.numbers() {
            (fifths(&numbers), true)
        } else {
            (Codes::of_column(column).of_row, false)
        };
        Self { name, codes, is_quantity }
    }
}

impl StepColumns {
    pub fn new(sample: &WeightedSample, table: usize, weight: usize) -> Result<Self> {
        let own = &sample.survey.tables[table].table;
        let steps = steps_of(sample, table, weight).into_iter();
        let names: BTreeSet<String> =
            steps.flat_map(|step| names_of(sample, step)).map(|(_, name)| name).collect();
        let mut columns = Self { cells: Codes::single(own.rows()), withheld: Vec::new() };
        for name in names.into_iter().filter(|name| own.has(name)) {
            let column = own.column(&name)?;
            if !sample.survey.secrets_in(table, &name).is_empty() {
                columns.withheld.push(Withheld::new(name, &column));
            } else if let Some(codes) = categories(&column) {
                columns.cells = columns.cells.crossed(&codes);
            }
        }
        Ok(columns)
    }
}
