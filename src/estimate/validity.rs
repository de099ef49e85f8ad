//! Statistics whose standard errors a file's replicates or extra records cannot give.

use super::variables::Variables;
use super::{Analysis, Interval, PovertyLine, Statistic};
use crate::diagnostic::{Topic, Warnings};
use crate::rule::{ImputedVariable, Rule};
use crate::spec::{self, Layout};
use crate::words;

pub fn warn(rule: &Rule, analysis: &Analysis, variables: &Variables<'_>, warnings: &mut Warnings) {
    for name in variables.selecting() {
        for imputed in
            singly_imputed(rule, variables, name).filter(|imputed| !imputed.carries_distribution())
        {
            warnings.push(
                Topic::Validity,
                format!(
                    "{}, and its extra records are not valid for defining domains or conditions",
                    how(imputed)
                ),
            );
        }
    }
    for statistic in &analysis.statistics {
        let subject = statistic.subject();
        warn_of_bias(rule, statistic, variables, warnings);
        for (place, name) in statistic.columns().into_iter().enumerate() {
            for imputed in singly_imputed(rule, variables, name) {
                let is_linear = variables.is_linear_in(name, &imputed.variable)
                    && is_linear(statistic, place, imputed);
                if !is_linear && !imputed.carries_distribution() {
                    warnings.push(
                        Topic::Validity,
                        format!(
                            "{subject}: {}, and its extra records are not valid for this \
                             statistic; they serve totals, means, ratios and linear regression on \
                             it",
                            how(imputed)
                        ),
                    );
                }
            }
        }
        let refits_a_quantile = match statistic {
            Statistic::Quantile(..) => analysis.interval != Interval::T,
            Statistic::PovertyRate(_) => !matches!(analysis.poverty_line, PovertyLine::Fixed(_)),
            other => matches!(other, Statistic::ShareRatio(_)),
        };
        if refits_a_quantile && rule.moves_little() {
            warnings.push(
                Topic::Validity,
                format!(
                    "{subject}: {} are unreliable for a statistic that depends on a quantile, and \
                     can overstate its SE by half; plain bootstrap replicates are not",
                    Rule::MOVING_LITTLE
                ),
            );
        }
    }
}

/// For a file in which no row is an extra record.
pub fn warn_of_lost_records(
    rule: &Rule,
    analysis: &Analysis,
    variables: &Variables<'_>,
    warnings: &mut Warnings,
) {
    for name in analysis.statistics.iter().flat_map(Statistic::columns) {
        for imputed in singly_imputed(rule, variables, name) {
            warnings.push(
                Topic::Validity,
                format!(
                    "the extra records of `{}` are not in this file, so its results are wrong if \
                     any value is imputed; keep the rows with `extrarec` = 1",
                    imputed.variable
                ),
            );
        }
    }
}

/// An imputed value knows only of its classes and predictors, so any other relation is weakened.
fn warn_of_bias(
    rule: &Rule,
    statistic: &Statistic,
    variables: &Variables<'_>,
    warnings: &mut Warnings,
) {
    let subject = statistic.subject();
    let imputed_as = |name: &str| {
        rule.imputed.iter().find(|imputed| imputed.variable.eq_ignore_ascii_case(name))
    };
    let of_statistic = variables.columns_of(&statistic.columns());
    let is_joint = matches!(statistic, Statistic::Correlation(..) | Statistic::Test(..))
        || statistic.is_model();
    let of_domains = if matches!(statistic, Statistic::AdjustedMean(_)) {
        Vec::new()
    } else {
        variables.columns_of(&variables.selecting())
    };
    for imputed in of_statistic.iter().filter_map(|name| imputed_as(name)) {
        let name = &imputed.variable;
        if imputed.fixed
            && !rule.controls.iter().any(|control| {
                control.cell.contains_key(name) || control.sum_of.as_ref() == Some(name)
            })
        {
            warnings.push(
                Topic::Validity,
                format!(
                    "{subject}: `{name}` was imputed for the weighting, and the SE takes those \
                     values as observed"
                ),
            );
        }
        // A condition on the marker may leave the imputed values out.
        if imputed.fixed
            || of_domains.iter().any(|other| other.eq_ignore_ascii_case(&imputed.marker()))
        {
            continue;
        }
        let is_unrelated = |other: &&str| {
            let is_kept = imputed.is_related_to(other)
                || imputed_as(other)
                    .is_some_and(|other| other.related.is_some() && other.is_related_to(name));
            !is_kept && !other.eq_ignore_ascii_case(name) && *other != Rule::EXTRA
        };
        let others = of_domains.iter().chain(of_statistic.iter().filter(|_| is_joint)).copied();
        let unrelated: Vec<&str> = others.filter(is_unrelated).collect();
        if unrelated.is_empty() {
            continue;
        }
        let is_apart = unrelated.iter().any(|other| imputed_as(other).is_some());
        let can_adjust = imputed.adjustment.is_some()
            && !is_apart
            && matches!(statistic, Statistic::Mean(column) if column.eq_ignore_ascii_case(name));
        warnings.push(
            Topic::Validity,
            format!(
                "{subject}: `{name}` was imputed {} {}, so the result is biased if they are \
                 related{}",
                if is_apart { "apart from" } else { "without regard to" },
                words::list(unrelated.iter().map(|other| format!("`{other}`"))),
                if can_adjust { "; --adjusted-mean corrects for that" } else { "" }
            ),
        );
    }
}

/// The variables with extra records that go into `name`.
fn singly_imputed<'a>(
    rule: &'a Rule,
    variables: &'a Variables<'_>,
    name: &'a str,
) -> impl Iterator<Item = &'a ImputedVariable> {
    let ingredients = variables.ingredients(name);
    rule.imputed.iter().filter(move |imputed| {
        imputed.has_records()
            && ingredients.iter().any(|name| name.eq_ignore_ascii_case(&imputed.variable))
    })
}

/// Whether the statistic's estimating equations are linear in its column at `place`.
fn is_linear(statistic: &Statistic, place: usize, imputed: &ImputedVariable) -> bool {
    match statistic {
        Statistic::Total(_)
        | Statistic::Mean(_)
        | Statistic::AdjustedMean(_)
        | Statistic::Ratio(..) => true,
        Statistic::Regression(..) | Statistic::Poisson(..) => place == 0,
        Statistic::Logistic(..) => place == 0 && imputed.layout != Some(Layout::Positive),
        _ => false,
    }
}

fn how(imputed: &ImputedVariable) -> String {
    let layout = imputed
        .layout
        .map_or(String::new(), |layout| format!(", layout {}", spec::name_of(layout)));
    format!("`{}` was imputed ({}{layout})", imputed.variable, imputed.method)
}
