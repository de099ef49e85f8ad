//! The means of a few variables, with which a user can test a set-up.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Replicated, Tallies};
use crate::data::{Labels, Table};
use crate::error::Result;
use crate::impute::Means;
use crate::numeric::Lanes;
use crate::numeric::rubin::Pooled;
use crate::plan::WeightedSample;
use crate::rule::{ControlTotal, Rule};
use crate::spec::Like;

/// The mean of one variable, or the share of one of its categories.
#[derive(Clone, Serialize)]
pub struct Figure {
    pub variable: String,
    pub level: Option<String>,
    pub estimate: f64,
    pub se: f64,
    /// For an imputed variable: the SE if the imputed values were taken as observed.
    #[serde(skip)]
    pub naive_se: Option<f64>,
    /// The SE's relative standard error from the bootstrap's own draws.
    pub monte_carlo_error: Option<f64>,
}

/// An observed variable whose mean is followed through the replicates.
pub struct Followed {
    pub name: String,
    pub values: Arc<Vec<f64>>,
}

/// Σw and Σw·y.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct WeightedSums {
    size: Lanes,
    total: Lanes,
}

impl Followed {
    #[inline(always)]
    pub fn add(&self, mut sums: WeightedSums, rows: &[u32], weights: &[Lanes]) -> WeightedSums {
        for (&row, &weight) in rows.iter().zip(weights) {
            let y = self.values[row as usize];
            if !y.is_nan() {
                sums.size += weight;
                sums.total += weight * y;
            }
        }
        sums
    }
}

const FOLLOWED: usize = 3;

/// The last few released quantities with no part in the weighting.
pub fn followed(sample: &WeightedSample, index: usize) -> Result<Vec<Followed>> {
    last_quantities(sample, index, |_| true)
}

/// The same for the guide and the report, without any whose values look like ids or probabilities.
pub fn shown(sample: &WeightedSample, index: usize) -> Result<Vec<Followed>> {
    last_quantities(sample, index, |values| !are_serial_numbers(values) && !are_chances(values))
}

fn last_quantities(
    sample: &WeightedSample,
    index: usize,
    is_wanted: fn(&[f64]) -> bool,
) -> Result<Vec<Followed>> {
    let released = &sample.survey.tables[index];
    let source = &released.table.source;
    let schema = source.schema();
    let used = used_columns(sample, index);
    let free = released
        .columns
        .iter()
        .filter(|column| !used.contains(column))
        .map(|&column| schema.field(column));
    let quantities =
        free.filter(|field| field.data_type().is_numeric() && Labels::of(field).values.is_empty());
    let mut names: Vec<&str> =
        quantities.map(|field| field.name().as_str()).filter(|name| !is_technical(name)).collect();
    // Users see the codes that the spec reads as missing, so a column with any has no one mean.
    let table = Table::plain(source.clone());
    let mut followed = Vec::new();
    while followed.len() < FOLLOWED && !names.is_empty() {
        let last = names.split_off(names.len().saturating_sub(FOLLOWED - followed.len()));
        table.preload(last.iter().copied())?;
        for name in last.into_iter().rev() {
            let values = table.column(name)?.numbers().ok();
            let codes = released.table.missing_codes(source.index(name)?);
            let has_codes = |values: &[f64]| {
                codes.iter().any(|code| code.parse().is_ok_and(|code| values.contains(&code)))
            };
            if let Some(values) = values.filter(|values| is_wanted(values) && !has_codes(values)) {
                followed.insert(0, Followed { name: name.to_owned(), values });
            }
        }
    }
    Ok(followed)
}

/// Whether a word of a name marks an id or a probability.
fn is_technical(name: &str) -> bool {
    const WORDS: [&str; 12] = [
        "id",
        "key",
        "serial",
        "serialno",
        "hhid",
        "pid",
        "seqn",
        "psu",
        "pi",
        "prob",
        "probability",
        "propensity",
    ];
    name.to_lowercase()
        .split(|letter: char| !letter.is_alphabetic())
        .any(|word| WORDS.contains(&word))
}

/// Whole numbers that never repeat, and that rise throughout or lie close together.
fn are_serial_numbers(values: &[f64]) -> bool {
    if values.len() < 20 || values.iter().any(|value| value.fract() != 0.0) {
        return false;
    }
    let least = values.iter().copied().fold(f64::MAX, f64::min);
    let most = values.iter().copied().fold(f64::MIN, f64::max);
    let mut seen = foldhash::HashSet::default();
    let are_in_line = values.is_sorted() || most - least < 10.0 * values.len() as f64;
    are_in_line && values.iter().all(|value| seen.insert(value.to_bits()))
}

fn are_chances(values: &[f64]) -> bool {
    values.iter().all(|&value| value > 0.0 && value <= 1.0)
        && values.iter().any(|&value| value < 1.0)
}

/// A table's columns that have the name of one with a part in the design or the weighting.
fn used_columns(sample: &WeightedSample, index: usize) -> foldhash::HashSet<usize> {
    let survey = &sample.survey;
    let notes = sample.steps.gather_notes(std::iter::empty());
    let controls = sample.steps.controls(&notes, survey.recipe.last_step(), index);
    let mut names: foldhash::HashSet<&String> = survey.spec.keys.design.columns().collect();
    names
        .extend((0..survey.tables.len()).flat_map(|table| survey.recipe.structural_columns(table)));
    names.extend(controls.iter().flat_map(ControlTotal::columns));
    names.into_iter().filter_map(|name| survey.tables[index].table.source.find(name)).collect()
}

/// One figure for each variable of `followed`, and for each imputed one.
pub(super) fn figures(
    sample: &WeightedSample,
    table: usize,
    followed: &[Followed],
    rule: &Rule,
    tallies: &Tallies<'_>,
) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (place, variable) in followed.iter().enumerate() {
        figures.push(figure(
            rule,
            &variable.name,
            &[tallies.of(|tally| tally.sums[place].total / tally.sums[place].size)],
        ));
    }
    let imputations = &sample.imputations[table];
    for (place, column) in imputations
        .columns
        .iter()
        .enumerate()
        .filter(|(_, column)| sample.survey.tables[table].is_released(&column.name))
    {
        let means = |sums: fn(&Means) -> [Lanes; 2]| -> Vec<Replicated> {
            let mean = |[size, total]: [Lanes; 2]| total / size;
            sample.trackers[table]
                .series_of(place)
                .map(|series| tallies.of(|tally| mean(sums(&tally.imputed[series]))))
                .collect()
        };
        let naive = variances(rule, &means(|means| means.naive));
        figures.push(Figure {
            naive_se: Some((naive.iter().sum::<f64>() / naive.len() as f64).sqrt()),
            level: imputations.tracked_level(column).map(|row| column.label(row)),
            ..figure(rule, &column.name, &means(|means| means.shifted))
        });
    }
    figures.retain(|figure| figure.se.is_finite());
    Ok(figures)
}

fn variances(rule: &Rule, means: &[Replicated]) -> Vec<f64> {
    means.iter().map(|mean| rule.variance(mean.full, &mean.replicates)).collect()
}

/// `means` has one entry for each copy of the variable.
fn figure(rule: &Rule, name: &str, means: &[Replicated]) -> Figure {
    let estimates: Vec<f64> = means.iter().map(|mean| mean.full).collect();
    let pooled = Pooled::new(&estimates, &variances(rule, means));
    Figure {
        variable: name.to_owned(),
        level: None,
        estimate: pooled.estimate,
        se: pooled.variance.sqrt(),
        naive_se: None,
        monte_carlo_error: (rule.like() == Some(Like::Bootstrap))
            .then(|| monte_carlo_error(&means[0])),
    }
}

/// The variance is a mean of R squares, and an SE varies half as much as its square.
fn monte_carlo_error(mean: &Replicated) -> f64 {
    let moment = |power: i32| {
        mean.replicates.iter().map(|value| (value - mean.full).powi(power)).sum::<f64>()
    };
    0.5 * (moment(4) / (moment(2) * moment(2)) - 1.0 / mean.replicates.len() as f64).sqrt()
}
