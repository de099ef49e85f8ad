//! The rule of several rounds together.

use super::Round;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::rule::{ImputedVariable, PreservedTerm, Rule};
use crate::spec::Center;
use crate::words;

pub fn pooled(rounds: &[Round], are_paired: bool, warnings: &mut Warnings) -> Result<Rule> {
    let rules = || rounds.iter().map(|round| &round.rule);
    let mut rule = if are_paired { paired(rounds)? } else { independent(rounds, warnings) };
    rule.weight = "fullwt".to_owned();
    rule.replicates = (1..=rule.rscales.len()).map(|number| format!("repwt{number}")).collect();
    rule.rounding =
        rules().filter_map(|rule| rule.rounding).reduce(|[a, b], [c, d]| [a.max(c), b.max(d)]);
    // A term is preserved only if every masked round preserves it.
    rule.preserved = rules().filter_map(|rule| rule.preserved.clone()).reduce(|terms, others| {
        let pooled = |term: &PreservedTerm| others.iter().find_map(|other| term.pooled_with(other));
        terms.iter().filter_map(pooled).collect()
    });
    if let Some(terms) = &mut rule.preserved {
        let by_round: Vec<PreservedTerm> = terms.iter().map(|term| term.within("round")).collect();
        terms.extend(by_round);
    }
    rule.imputed = imputed(rounds)?;
    let first = &rounds[0];
    if let Some(other) = rounds.iter().find(|round| round.rule.implicates != first.rule.implicates)
    {
        return Err(differ(first, other, "in their implicates")
            .help("pool rounds that have the same column of implicates"));
    }
    if let Some(implicates) = first.rule.implicates.clone() {
        rule.set_implicates(implicates);
    }
    Ok(rule)
}

fn differ(one: &Round, other: &Round, how: &str) -> Error {
    Error::input(
        Topic::Rule,
        format!("{} and {} differ {how}", one.source.path.display(), other.source.path.display()),
    )
}

fn paired(rounds: &[Round]) -> Result<Rule> {
    let first = &rounds[0].rule;
    for round in rounds {
        let [ours, theirs] = [first, &round.rule].map(Rule::coefficients);
        let is_same = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * a;
        if ours.len() != theirs.len()
            || !ours.iter().zip(&theirs).all(is_same)
            || first.center != round.rule.center
        {
            let [ours, theirs] = [first, &round.rule].map(|rule| {
                format!("{} ({})", words::count(rule.rscales.len(), "replicate"), rule.method)
            });
            return Err(differ(
                &rounds[0],
                round,
                "in their replicates or coefficients, so they cannot be paired",
            )
            .note(format!("they have {ours} and {theirs}"))
            .help("if the samples are independent, remove --paired"));
        }
    }
    Ok(Rule {
        method: first.method.clone(),
        center: first.center,
        rho: first.rho,
        df: rounds.iter().map(|round| round.rule.df).fold(f64::INFINITY, f64::min),
        ..Rule::new(None, first.scale, first.rscales.clone(), 1)
    })
}

fn independent(rounds: &[Round], warnings: &mut Warnings) -> Rule {
    let mut coefficients = Vec::new();
    for round in rounds {
        let mut rule = round.rule.clone();
        if rule.center == Center::Mean {
            let message = format!(
                "{} is centred on the mean of its replicates; pooled, they are centred on the estimate, which can give somewhat larger standard errors",
                round.source.path.display()
            );
            warnings.push(Topic::Rule, message);
        }
        rule.center_on(Center::Estimate);
        coefficients.extend(rule.coefficients());
    }
    let mut rule = Rule {
        df: rounds.iter().map(|round| round.rule.df).sum(),
        ..Rule::new(None, 1.0, coefficients, 1)
    };
    // Not every package takes a list of coefficients.
    if let Some(common) = rule.common_coefficient() {
        rule.scale = common;
        rule.rscales.fill(1.0);
    }
    rule
}

fn imputed(rounds: &[Round]) -> Result<Vec<ImputedVariable>> {
    let mut all: Vec<ImputedVariable> = Vec::new();
    for round in rounds {
        for imputed in &round.rule.imputed {
            for other in rounds {
                let theirs = other
                    .rule
                    .imputed
                    .iter()
                    .find(|theirs| theirs.variable.eq_ignore_ascii_case(&imputed.variable));
                let fits = match theirs {
                    Some(theirs) => {
                        (&theirs.method, theirs.layout, &theirs.copies, theirs.fixed)
                            == (&imputed.method, imputed.layout, &imputed.copies, imputed.fixed)
                    }
                    None => {
                        imputed.copies.is_empty() || other.source.find(&imputed.variable).is_none()
                    }
                };
                if !fits {
                    return Err(differ(
                        round,
                        other,
                        &format!("in how `{}` was imputed", imputed.variable),
                    )
                    .help("impute it alike in each round, or give it another name in one"));
                }
            }
            match all
                .iter_mut()
                .find(|known| known.variable.eq_ignore_ascii_case(&imputed.variable))
            {
                Some(known) => {
                    known.irregular |= imputed.irregular;
                    known.distribution =
                        Some(known.carries_distribution() && imputed.carries_distribution());
                    if let Some(related) = &mut known.related {
                        related.retain(|name| imputed.is_related_to(name));
                    }
                }
                None => all.push(ImputedVariable { adjustment: None, ..imputed.clone() }),
            }
        }
    }
    // Each round was imputed by itself.
    for related in all.iter_mut().filter_map(|imputed| imputed.related.as_mut()) {
        related.push("round".to_owned());
    }
    Ok(all)
}
