//! Statistics whose standard errors masked replicates do not give. Those know of the clustering only
//! through the totals of the terms that were preserved.

use super::variables::Variables;
use super::{Analysis, Statistic};
use crate::data::{Expression, Table};
use crate::diagnostic::{Topic, Warnings};
use crate::rule::{PreservedTerm, Rule};
use crate::words;

/// What a variable is made of: a column, or an expression that a term has as a derived column.
#[derive(Clone, Copy)]
struct Part<'a> {
    /// In the terms.
    name: &'a str,
    /// In the analysis.
    column: &'a str,
}

/// What is preserved in the domains of one analysis.
struct Coverage<'a> {
    rule: &'a Rule,
    analysis: &'a Analysis,
    variables: &'a Variables<'a>,
    table: &'a Table,
    weights: &'a [f64],
    /// Those that can serve the statistic at hand in them.
    terms: Vec<PreservedTerm>,
}

/// `table` has the variables, and `weights` are its full-sample weights.
pub fn warn(
    rule: &Rule,
    analysis: &Analysis,
    variables: &Variables<'_>,
    table: &Table,
    weights: &[f64],
    warnings: &mut Warnings,
) {
    let Some((stated, true_terms)) = rule.preserved.as_ref().zip(rule.true_terms()) else { return };
    let mut coverage = Coverage { rule, analysis, variables, table, weights, terms: Vec::new() };
    let domains = coverage.parts_of(&variables.selecting());
    let has_domains =
        |term: &PreservedTerm| !term.partial && domains.iter().all(|it| term.has_category(it.name));
    let of_domains = stated.iter().filter(|term| !domains.is_empty() && has_domains(term));
    warn_of_few_df(of_domains, rule, warnings);
    for statistic in &analysis.statistics {
        let mut categories = domains.clone();
        if statistic.is_of_categories() {
            categories.extend(coverage.parts_of(&statistic.columns()));
        }
        let is_used = |name: &str| categories.iter().any(|it| it.name.eq_ignore_ascii_case(name));
        warn_of_small_cells(stated, is_used, warnings);
        let serves = |term: &&PreservedTerm| has_domains(term) && term.serves(is_used);
        coverage.terms = true_terms.iter().filter(serves).cloned().collect();
        if let Some(doubt) = coverage.doubt(statistic) {
            let subject = statistic.subject();
            let text = format!("{subject}: the replicates are masked, and {doubt}");
            warnings.push(Topic::Validity, text);
        }
    }
}

/// The coarsest of `terms` is nearest to the domains.
fn warn_of_few_df<'a>(
    terms: impl Iterator<Item = &'a PreservedTerm>,
    rule: &Rule,
    warnings: &mut Warnings,
) {
    let of_coarsest = terms.map(|term| term.least_df).max_by_key(|df| df.unwrap_or(usize::MAX));
    if let Some(df) = of_coarsest.flatten().filter(|&df| (df as f64) < 0.75 * rule.df) {
        warnings.push(
            Topic::Validity,
            format!("masked replicates cannot tell a domain's own df, and one of these has about {df}, so its interval is too narrow; --df {df} allows for that"),
        );
    }
}

/// Warns if the results are by the cells of a term that has small ones.
fn warn_of_small_cells(
    terms: &[PreservedTerm],
    is_used: impl Fn(&str) -> bool,
    warnings: &mut Warnings,
) {
    let is_shown = |term: &&PreservedTerm| term.categories.iter().all(|name| is_used(name));
    if let Some(term) = terms.iter().filter(is_shown).find(|term| term.small_cells > 0) {
        warnings.push(
            Topic::Validity,
            format!(
                "`{}` has {} of fewer than ten rows, whose SEs masked replicates do not preserve",
                term.term,
                words::count(term.small_cells, "cell")
            ),
        );
    }
}

impl<'a> Coverage<'a> {
    /// What is wrong with a statistic's SE, if anything.
    fn doubt(&self, statistic: &'a Statistic) -> Option<String> {
        let names = statistic.columns();
        let parts = self.parts_of(&names);
        let is_covered = match statistic {
            Statistic::Proportion(_) | Statistic::Count(_) => {
                self.terms.iter().any(|term| parts.iter().all(|it| term.has_category(it.name)))
            }
            Statistic::Total(_) | Statistic::Mean(_) | Statistic::Ratio(..) => {
                self.terms.iter().any(|term| names.iter().all(|name| self.is_within(name, term)))
                    || names.iter().all(|name| self.is_made_of_terms(name))
                        && self.have_the_same_gaps(&parts)
            }
            _ => false,
        };
        if !is_covered || self.terms.is_empty() {
            return Some("this is not among what they preserve, so its SE may be wrong, most often too small; the file's guide says what is".to_owned());
        }
        let has_few_gaps = |part: &&Part<'_>| {
            let terms = || self.terms.iter().filter(|term| term.has_quantity(part.name));
            terms().next().is_some() && terms().all(|term| term.few_gaps)
        };
        let part = parts.iter().find(has_few_gaps)?;
        matches!(statistic, Statistic::Total(_)).then(|| {
            format!("a few rows lack `{}`, so the SE of its total is only approximate; that of its mean is true", part.column)
        })
    }

    /// The expression of a variable, unless a term has the variable as it is.
    fn expression(&self, name: &str) -> Option<&'a Expression> {
        self.variables.definition(name).filter(|_| self.derived_as(name).is_none())
    }

    fn derived_as(&self, name: &str) -> Option<&'a str> {
        let text = self.variables.definition(name)?.text();
        self.rule.preserved.iter().flatten().find_map(|term| term.derived_as(text))
    }

    fn parts_of(&self, names: &[&'a str]) -> Vec<Part<'a>> {
        let mut parts = Vec::new();
        for &column in names {
            let mut imputations = self.analysis.imputations.iter();
            if let Some(name) = self.derived_as(column) {
                parts.push(Part { name, column });
            } else if self.variables.definition(column).is_some() {
                parts.extend(self.parts_of(&self.variables.names_in(column)));
            } else if let Some((_, copies)) =
                imputations.find(|(name, _)| name.eq_ignore_ascii_case(column))
            {
                parts.extend(copies.iter().map(|copy| Part { name: copy, column: copy }));
            } else if self.table.has(column) || self.variables.is_multiply_imputed(column) {
                parts.push(Part { name: column, column });
            }
        }
        parts
    }

    /// Whether a variable is linear in all the parts together that `is_chosen` picks.
    fn is_linear(&self, name: &str, is_chosen: &dyn Fn(&str) -> bool) -> bool {
        let Some(expression) = self.expression(name) else { return true };
        let depends = |name: &str| self.parts_of(&[name]).iter().any(|it| is_chosen(it.name));
        expression.is_linear(&depends)
            && self.variables.names_in(name).into_iter().all(|name| self.is_linear(name, is_chosen))
    }

    /// Whether a variable is a + b·x in each of a term's cells, where x is the term's quantity.
    fn is_within(&self, name: &'a str, term: &PreservedTerm) -> bool {
        let is_in_term =
            |part: &Part<'_>| term.has_category(part.name) || term.has_quantity(part.name);
        self.parts_of(&[name]).iter().all(is_in_term)
            && self.is_linear(name, &|name| term.has_quantity(name))
    }

    /// Whether a variable lies within one term, or is a weighted sum of columns that each do.
    fn is_made_of_terms(&self, name: &'a str) -> bool {
        let is_in_a_term = |name: &'a str| self.terms.iter().any(|term| self.is_within(name, term));
        is_in_a_term(name)
            || self.is_linear(name, &|_| true)
                && self.parts_of(&[name]).iter().all(|part| is_in_a_term(part.column))
    }

    /// A statistic leaves out the rows that lack any of its parts, and a term only those that lack its own.
    fn have_the_same_gaps(&self, parts: &[Part<'_>]) -> bool {
        let gaps = |part: &Part<'_>| -> Vec<usize> {
            // The name of several imputations is no column, and has no gaps.
            let Ok(column) = self.table.column(part.column) else { return Vec::new() };
            let is_gap = |&row: &usize| self.weights[row] != 0.0 && column.is_missing(row);
            (0..self.weights.len()).filter(is_gap).collect()
        };
        let by_part: Vec<Vec<usize>> = parts.iter().map(gaps).collect();
        by_part.windows(2).all(|pair| pair[0] == pair[1])
    }
}
