//! Codes that stand for no value.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::compute::nullif;

use super::zones;
use crate::data::arrays::{as_text, value_type};
use crate::data::numbers::{Decimal, trimmed};
use crate::data::{Computed, Labels, Source, floats};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::rule::{ImputedVariable, Rule, RuleOptions};

/// The table with those codes as nulls. A code for all columns spares those that the rule uses.
pub fn blank_codes(
    source: Arc<Source>,
    options: &RuleOptions,
    rule: &mut Rule,
    warnings: &mut Warnings,
) -> Result<Arc<Source>> {
    if options.missing.is_empty() {
        return Ok(source);
    }
    let schema = source.schema();
    let spared = spared(&source, options, rule)?;
    let mut by_column: BTreeMap<usize, Vec<String>> = BTreeMap::new();
    let mut named = Vec::new();
    for text in &options.missing {
        let (columns, codes) = match text.split_once('=') {
            Some((name, codes)) => (columns_named(name.trim(), &source, rule)?, codes),
            None => ((0..spared.len()).filter(|&column| !spared[column]).collect(), text.as_str()),
        };
        for code in codes.split(',').map(str::trim) {
            let is_number = Decimal::Point.parse(code).is_some();
            let is_of_numbers =
                |column: &usize| value_type(schema.field(*column).data_type()).is_numeric();
            if code.is_empty()
                || !is_number && text.contains('=') && columns.iter().all(is_of_numbers)
            {
                return Err(Error::input(Topic::Setting, format!("in --missing {text:?}, no cell can be {code:?}"))
                    .help("give the code as it is stored, and not its label, as in --missing income=9999999; repeat the flag for each column"));
            }
            if text.contains('=') {
                named.push((columns[0], code.to_owned()));
            }
            for &column in &columns {
                by_column.entry(column).or_default().push(code.to_owned());
            }
        }
    }
    let mut computed = Computed::new(&source);
    let decimal = source.decimal.unwrap_or(Decimal::Point);
    warn_of_unused(&source, &named, decimal, warnings)?;
    note_new_gaps(&source, &by_column, decimal, rule)?;
    for (column, codes) in by_column {
        let field = schema.field(column).clone().with_nullable(true);
        let mut labels = Labels::of(&field);
        labels.values.retain(|(code, _)| !codes.contains(code));
        computed.set(column, labels.on(field), vec![column], move |_, inputs| {
            blanked(&inputs[0], &codes, decimal)
        });
    }
    Ok(computed.into_source())
}

/// For each code, whether its column has it.
fn are_found(source: &Source, codes: &[(usize, String)], decimal: Decimal) -> Result<Vec<bool>> {
    let mut is_found = vec![false; codes.len()];
    if codes.is_empty() {
        return Ok(is_found);
    }
    for batch in source.batches(&codes.iter().map(|(column, _)| *column).collect::<Vec<_>>())? {
        for ((array, (_, code)), is_found) in batch?.columns().iter().zip(codes).zip(&mut is_found)
        {
            *is_found = *is_found
                || blanked(array, std::slice::from_ref(code), decimal)?.logical_null_count()
                    > array.logical_null_count();
        }
        if !is_found.contains(&false) {
            break;
        }
    }
    Ok(is_found)
}

/// Masked replicates do not preserve a quantity without values that its producer counted.
fn note_new_gaps(
    source: &Source,
    by_column: &BTreeMap<usize, Vec<String>>,
    decimal: Decimal,
    rule: &mut Rule,
) -> Result<()> {
    let number = |code: &String| Decimal::Point.parse(code);
    let mut terms = Vec::new();
    let mut new_codes = Vec::new();
    for (place, term) in rule.preserved.iter().flatten().enumerate() {
        let Some(column) = term.quantity.first().and_then(|name| source.find(name)) else {
            continue;
        };
        for code in by_column.get(&column).into_iter().flatten() {
            if !term.missing.iter().any(|known| number(known) == number(code)) {
                terms.push(place);
                new_codes.push((column, code.clone()));
            }
        }
    }
    let Some(preserved) = &mut rule.preserved else { return Ok(()) };
    for (place, is_found) in terms.into_iter().zip(are_found(source, &new_codes, decimal)?) {
        preserved[place].partial |= is_found;
    }
    Ok(())
}

/// A code that its column never has may be mistyped, and the true one is then taken as a value.
fn warn_of_unused(
    source: &Source,
    named: &[(usize, String)],
    decimal: Decimal,
    warnings: &mut Warnings,
) -> Result<()> {
    let is_found = are_found(source, named, decimal)?;
    let names = source.names();
    for ((column, code), _) in named.iter().zip(is_found).filter(|(_, is_found)| !is_found) {
        let message = format!(
            "no cell of `{}` is {code}; give the code with any implied decimals, as in 999.9",
            names[*column]
        );
        warnings.push(Topic::UnusedSetting, message);
    }
    Ok(())
}

/// A column, or all the imputations of a variable.
fn columns_named(name: &str, source: &Source, rule: &Rule) -> Result<Vec<usize>> {
    let is_it = |imputed: &&ImputedVariable| {
        imputed.variable.eq_ignore_ascii_case(name) && !imputed.copies.is_empty()
    };
    match rule.imputed.iter().find(is_it) {
        Some(imputed) => imputed.copies.iter().map(|copy| source.index(copy)).collect(),
        None => Ok(vec![source.index(name)?]),
    }
}

/// By column, whether it is a weight, a key or a marker.
fn spared(source: &Source, options: &RuleOptions, rule: &Rule) -> Result<Vec<bool>> {
    let mut names = rule.all_replicates();
    names.extend(
        rule.other_weights()
            .into_iter()
            .chain([&rule.weight, Rule::EXTRA, zones::ZONE, zones::FLAG])
            .map(str::to_owned),
    );
    names.extend(rule.imputed.iter().map(ImputedVariable::marker));
    names.extend(rule.implicates.iter().map(|implicates| implicates.column.clone()));
    names.extend(
        [&options.method_column, &options.used_column, &options.rho_column]
            .into_iter()
            .flatten()
            .cloned(),
    );
    let keys = options.on.iter().flat_map(|keys| keys.split(','));
    names.extend(keys.filter_map(|key| key.split('=').next()).map(str::to_owned));
    if let Some(pattern) = &options.multiplicities {
        names.extend(source.matching(pattern)?);
    }
    let mut spared = vec![false; source.schema().fields().len()];
    for column in names.iter().filter_map(|name| source.find(name)) {
        spared[column] = true;
    }
    Ok(spared)
}

fn blanked(array: &ArrayRef, codes: &[String], decimal: Decimal) -> Result<ArrayRef> {
    let mut numbers: Vec<f64> =
        codes.iter().filter_map(|code| Decimal::Point.parse(code)).collect();
    let stored = value_type(array.data_type());
    // Stata's floats come as doubles, with the digits of single precision.
    numbers.extend(
        numbers
            .clone()
            .into_iter()
            .filter(|_| stored.is_floating())
            .map(|number| f64::from(number as f32)),
    );
    let is_code: BooleanArray = if stored.is_numeric() {
        floats(array, decimal)?.iter().map(|value| Some(numbers.contains(value))).collect()
    } else if stored.is_string() {
        let is_code = |cell: &str| {
            codes.iter().any(|code| code == cell)
                || decimal.parse(cell).is_some_and(|value| numbers.contains(&value))
        };
        as_text(array, "with codes")?.iter().map(|cell| cell.map(trimmed).map(is_code)).collect()
    } else {
        return Ok(array.clone());
    };
    Ok(nullif(array, &is_code)?)
}
