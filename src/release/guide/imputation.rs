//! The guide's account of the imputed values, and what they may be used for.

use super::code;
use crate::data::Expression;
use crate::plan::PublicTable;
use crate::rule::ImputedVariable;
use crate::spec::Layout;
use crate::words;

pub fn imputation(table: &PublicTable<'_>) -> Vec<String> {
    let rule = table.rule();
    let mut parts = Vec::new();
    if !rule.imputed.is_empty() {
        parts.push("## Imputed values".to_owned());
        let line = |imputed: &ImputedVariable| validity(imputed) + &who_was_asked(table, imputed);
        parts.push(rule.imputed.iter().map(line).collect::<Vec<_>>().join("\n"));
        parts.push(
            "**Other relations are biased.** In a domain outside those listed, an imputed \
             variable is pulled towards its overall level, and two variables that were imputed \
             apart are less related than they should be. The standard errors do not show this. \
             Compare with the rows where the values were observed."
                .to_owned(),
        );
    }
    if !rule.imputed.is_empty()
        && table.released().weights[0].rows.len() < table.released().respondents.len()
    {
        parts
            .push("Rows without the main weight were not imputed, and keep their gaps.".to_owned());
    }
    if rule.has_extra_records() {
        parts.push(format!(
            "The {} with `extrarec` = 1 are not respondents: they carry the variance due to \
             imputation. Keep them in every weighted analysis. **For unweighted work, such as \
             counting respondents, keep only `extrarec` = 0.** They leave the estimates and \
             standard errors of other variables as they are. But programs count them as \
             respondents, so the design effects and sample sizes that they print are too large.",
            words::count(table.released().records - table.rows(), "row")
        ));
    }
    parts
}

/// A condition is quoted only if its columns are published.
fn who_was_asked(table: &PublicTable<'_>, imputed: &ImputedVariable) -> String {
    let columns = &table.fitted.sample.imputations[table.index].columns;
    if !columns.iter().any(|column| column.name == imputed.variable && column.has_skips) {
        return String::new();
    }
    let survey = table.fitted.survey();
    let place = |name: &str| survey.place_of(table.index, name);
    let conditions: Vec<_> = survey
        .recipe
        .imputations
        .iter()
        .filter(|recipe| recipe.table == table.index)
        .filter(|recipe| {
            recipe.keys.variable.iter().any(|name| name.eq_ignore_ascii_case(&imputed.variable))
        })
        .map(|recipe| &recipe.keys.condition)
        .collect();
    if let [Some(condition)] = conditions[..]
        && let Ok(expression) = Expression::parse(&condition.0)
        && expression
            .names()
            .iter()
            .all(|name| place(name).is_some_and(|at| survey.is_published(at)))
    {
        return format!(" It was imputed only where {}.", code(&condition.0));
    }
    " It was not imputed where it does not apply.".to_owned()
}

/// Which relations an imputation keeps.
fn relations(imputed: &ImputedVariable) -> String {
    let related: Vec<String> = imputed.related.iter().flatten().map(|name| code(name)).collect();
    if related.is_empty() {
        " It keeps no relation with another column.".to_owned()
    } else {
        format!(" It keeps its relation with {}.", related.join(", "))
    }
}

fn validity(imputed: &ImputedVariable) -> String {
    let valid =
        match (imputed.copies.first().zip(imputed.copies.last()), imputed.carries_distribution()) {
            _ if imputed.fixed => "It was imputed for the weighting, and its standard errors take \
                                   those values as observed."
                .to_owned(),
            (Some((first, last)), _) => format!(
                "Analyse each of {} to {}, and pool the results by Rubin's rules.",
                code(first),
                code(last)
            ),
            (_, true) => "Valid: totals, means, ratios, shares and quantiles.".to_owned(),
            (_, false) => "Valid: totals, means, ratios and linear regression with it as the \
                           outcome. Not valid: its quantiles, shares and spread, or using it as a \
                           predictor or to define a domain."
                .to_owned(),
        } + &relations(imputed);
    let software = match imputed.layout {
        Some(Layout::Cohen | Layout::ByValue) => {
            " Its extra records have zero and negative weights, so **SAS, and model fits in R, \
             Stata and svy, give wrong standard errors**."
        }
        Some(Layout::Positive) => {
            " Its extra records hold values that no respondent gave, perhaps out of range: do not \
             recode or drop them."
        }
        None => "",
    };
    format!(
        "- {} was imputed {} where {} is 1. {valid}{software}",
        code(&imputed.variable),
        method_in_words(&imputed.method),
        code(&imputed.marker())
    )
}

fn method_in_words(method: &str) -> &'static str {
    match method {
        "hot-deck" => "from a random donor (hot deck)",
        "fractional" => "from several donors, who share the row's weight (fractional hot deck)",
        "nearest" => "from the most similar donor (nearest neighbour)",
        "mean" => "from its class's mean",
        "ratio" => "by a ratio model",
        "regression" => "by linear regression",
        "huber" => "by robust regression",
        "logistic" => "by logistic regression",
        "expression" => "by a rule, from other values",
        _ => "by several methods in turn",
    }
}
