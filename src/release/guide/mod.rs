//! The guide that goes to the public with a file. It says nothing of withheld columns.

mod imputation;
mod set_ups;
mod weighting;

use std::path::Path;

use self::imputation::imputation;
use self::set_ups::declarations;
use self::weighting::{further_weights, weighting};
use super::declare::{Package, Reader, Subject};
use crate::plan::{Figure, PublicTable, Review};
use crate::rule::{PreservedTerm, Rule};
use crate::spec::{Center, Recipe};
use crate::weighting::StepRecord;
use crate::words;

/// It opens the list of further formats.
pub const SAME_DATA: &str = "The same data are in";

/// A run of backticks that the text does not hold.
fn fence(text: &str, least: usize) -> String {
    "`".repeat(text.split(|c| c != '`').map(|run| run.len() + 1).fold(least, usize::max))
}

/// Users' text as a code span, which Markdown leaves alone.
fn code(text: &str) -> String {
    let fence = fence(text, 1);
    let pad = if text.contains('`') { " " } else { "" };
    format!("{fence}{pad}{}{pad}{fence}", text.replace(char::is_control, " "))
}

impl PublicTable<'_> {
    /// The guide that goes to the public with this table, in Markdown.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert!(fitted.public_table("input")?.guide().contains("svrepdesign"));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn guide(&self) -> String {
        guide(self, &self.fitted.survey().recipe, &self.fitted.step_records())
    }

    /// Its set-up for a package, as the guide has it.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert!(fitted.public_table("input")?.declare(repweights::Package::R)?.warnings.is_empty());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn declare(&self, package: Package) -> crate::Result<super::Declaration> {
        let name = self.fitted.survey().recipe.tables[self.index].public_name();
        let columns: Vec<String> =
            self.schema().fields().iter().map(|field| field.name().clone()).collect();
        let subject = Subject {
            reader: Reader::WithCommand,
            rule: self.rule(),
            path: Path::new(&name),
            columns: &columns,
            example: None,
            has_negative_weights: self.fitted.reviews[self.index]
                .iter()
                .any(|review| review.has_negative_weights),
        };
        subject.declare(package, Default::default())
    }
}

/// `recipe` has the files' names, and `steps` are the audit's.
pub fn guide(table: &PublicTable<'_>, recipe: &Recipe, steps: &[StepRecord]) -> String {
    let name = &recipe.tables[table.index].public_name();
    let files = recipe.formats_of(Path::new(name));
    let rule = table.rule();
    let reviews = &table.fitted.reviews[table.index];
    let has_negative_weights = reviews.iter().any(|review| review.has_negative_weights);
    let mut parts = vec![format!("# How to analyse {}", code(name)), opening(table)];
    if files.len() > 1 {
        let further: Vec<String> =
            files[1..].iter().map(|file| code(&file.to_string_lossy())).collect();
        parts.push(format!("{SAME_DATA} {}.", further.join(", ")));
    }
    parts.extend(other_tables(table, recipe));
    parts.extend(missing_codes(table));
    parts.extend(weighting(table, steps));
    parts.extend(further_weights(table, steps));
    parts.extend(["## Variance".to_owned(), variance(rule)]);
    if table.fitted.survey().start.replication.followed.is_some() {
        parts.push(
            "The replicates correspond to those of the previous wave. For a change or a mean over \
             waves, compute it with replicate 1 of each wave, then with replicate 2, and so on, \
             and use the same formula."
                .to_owned(),
        );
    }
    if has_negative_weights {
        parts.push(
            "**Some weights are negative.** Use them as they are: setting them to 0 or dropping \
             those rows changes the results. Each set-up below says how its package treats them."
                .to_owned(),
        );
    }
    parts.extend(masking(table));
    parts.extend(imputation(table));
    let figures = check_figures(&reviews[0]);
    if !figures.is_empty() {
        parts.push("## Check your set-up".to_owned());
        parts.push(if reviews.len() > 1 {
            format!("With {}, leaving out missing values, you should get:", code(&rule.weight))
        } else {
            "Leaving out missing values, you should get:".to_owned()
        });
        parts
            .push(figures.iter().map(|figure| check_figure(figure)).collect::<Vec<_>>().join("\n"));
        if rule.preserved.is_some() {
            parts.push(
                "These test the set-up alone. A standard error is the true one only if its \
                 variable is among the terms above."
                    .to_owned(),
            );
        }
    }
    let example = figures.iter().find(|figure| figure.level.is_none() && figure.naive_se.is_none());
    let columns: Vec<String> =
        table.schema().fields().iter().map(|field| field.name().clone()).collect();
    let subject = Subject {
        reader: Reader::Public,
        rule,
        path: Path::new(name),
        columns: &columns,
        example: example.map(|figure| figure.variable.as_str()),
        has_negative_weights: reviews[0].has_negative_weights,
    };
    parts.extend(declarations(subject, &files));
    parts.join("\n\n") + "\n"
}

fn opening(table: &PublicTable<'_>) -> String {
    let rule = table.rule();
    let released = table.released();
    let mut respondents = words::count(released.respondents.len(), "respondent");
    if released.weights[0].rows.len() < released.respondents.len() {
        respondents += &format!(
            ", of whom {} have the main weight",
            words::number(released.weights[0].rows.len() as f64)
        );
    }
    let first = code(&rule.replicates[0]);
    let last = code(&rule.replicates[rule.replicates.len() - 1]);
    format!(
        "The file has {}. Weight every estimate by {}{}. For standard errors, declare the {} \
         {first} to {last} as shown below; without them your software takes the rows for a simple \
         random sample, and its standard errors are wrong.",
        respondents,
        code(&rule.weight),
        if rule.other_weights.is_empty() {
            ""
        } else {
            ", unless one of the further weights below applies"
        },
        words::count(rule.replicates.len(), "replicate weight"),
    )
}

/// A sentence on each released table just above or below this one.
fn other_tables(table: &PublicTable<'_>, recipe: &Recipe) -> Vec<String> {
    let names =
        |columns: &[String]| columns.iter().map(|name| code(name)).collect::<Vec<_>>().join(", ");
    let mut parts = Vec::new();
    for (index, child) in recipe.tables.iter().enumerate() {
        let Some(link) = &child.parent else { continue };
        let pair = [index, link.table];
        if !pair.contains(&table.index) || !pair.iter().all(|&table| recipe.is_written(table)) {
            continue;
        }
        let parent = &recipe.tables[link.table];
        let released = &table.fitted.survey().tables;
        let has_key = link.columns.iter().all(|name| released[index].is_released(name))
            && parent.id.iter().all(|name| released[link.table].is_released(name));
        let key = if has_key {
            format!("its {} is that row's {}", names(&link.columns), names(&parent.id))
        } else {
            "the key between them is not published".to_owned()
        };
        parts.push(format!(
            "Each row of {} belongs to a row of {}; {key}. Each file has its own guide and weights: use \
             those of the units that you are counting.",
            code(&child.public_name()),
            code(&parent.public_name()),
        ));
    }
    parts
}

/// The codes that the spec reads as missing stay in the file, except in imputed columns.
fn missing_codes(table: &PublicTable<'_>) -> Option<String> {
    let released = table.released();
    let missing = released.table.missing();
    let listed =
        |codes: &[String]| codes.iter().map(|text| code(text)).collect::<Vec<_>>().join(", ");
    let is_imputed = |name: &str| {
        table.rule().imputed.iter().any(|imputed| imputed.variable.eq_ignore_ascii_case(name))
    };
    let mut places = Vec::new();
    if !missing.everywhere.is_empty() {
        places.push(listed(&missing.everywhere));
    }
    for (name, codes) in &missing.by_column {
        if released.is_released(name) && !is_imputed(name) && !codes.is_empty() {
            places.push(format!("{} in {}", listed(codes), code(name)));
        }
    }
    (!places.is_empty()).then(|| {
        format!(
            "**Codes for no value** may be in the file as ordinary values, so declare them as \
             missing: {}.",
            places.join("; ")
        )
    })
}

/// Rounded extra records give figures a little off those worked out beforehand, and the standard
/// error of a control total is only rounding.
fn check_figures(review: &Review) -> Vec<&Figure> {
    review
        .figures
        .iter()
        .filter(|figure| figure.naive_se.is_none() || review.rule.rounding.is_none())
        .filter(|figure| figure.se > 1e-8 * figure.estimate.abs())
        .collect()
}

fn masking(table: &PublicTable<'_>) -> Vec<String> {
    let Some(terms) = &table.rule().preserved else { return Vec::new() };
    let line = |term: &PreservedTerm| {
        let derived: Vec<String> =
            term.derived.iter().map(|text| format!(", where {}", code(text))).collect();
        let partial = if term.partial { " (only in part)" } else { "" };
        let df = term.least_df.map_or(String::new(), |df| {
            format!("; some of its categories have only about {df} df")
        });
        let gaps = if term.few_gaps {
            "; a few of its values are missing, which makes the standard errors of its totals approximate"
        } else {
            ""
        };
        let margins = if term.lacks_margins {
            "; it has many small cells, so sums over its cells are not covered"
        } else {
            ""
        };
        format!("- {}{}{partial}{margins}{df}{gaps}", code(&term.term), derived.concat())
    };
    let mut others = "**Other standard errors may be too small**, since they miss a part of the clustering. That goes for other variables and domains, for quantiles and for models.".to_owned();
    let changes = &table.fitted.sample.masked[table.index].se_changes;
    let ratios = || changes.iter().map(|change| change.se_after / change.se_before);
    if !changes.is_empty() {
        let [least, most] = [ratios().fold(f64::MAX, f64::min), ratios().fold(0.0, f64::max)]
            .map(|ratio| format!("{:.0}%", 100.0 * ratio));
        others += &format!(
            " For the means of {} that were tried, they are from {least} to {most} of the true ones.",
            words::count(changes.len(), "other column")
        );
    }
    let mut covered = "The replicates were masked to protect respondents. They give the true \
                       standard errors and covariances for totals, means and shares of these \
                       terms, but for cells of under ten rows."
        .to_owned();
    if terms.iter().any(|term| term.term.contains(':')) {
        covered += " `a:b` stands for b within each category of a.";
    }
    vec![
        "## What the standard errors cover".to_owned(),
        covered,
        if terms.is_empty() {
            "- None in this file".to_owned()
        } else {
            terms.iter().map(line).collect::<Vec<_>>().join("\n")
        },
        others,
    ]
}

fn check_figure(figure: &Figure) -> String {
    let what = match &figure.level {
        Some(level) => format!("Share of {} = {}", code(&figure.variable), code(level)),
        None => format!("Mean of {}", code(&figure.variable)),
    };
    format!(
        "- {what}: {}, standard error {}",
        words::digits(figure.estimate, 7),
        words::digits(figure.se, 5)
    )
}

fn variance(rule: &Rule) -> String {
    let center = if rule.center == Center::Mean {
        "the mean of the θ_r"
    } else {
        "the full-sample estimate"
    };
    let coefficient = match rule.common_coefficient() {
        Some(common) => format!("every c_r is {common}"),
        None => "the c_r are listed under Declarations".to_owned(),
    };
    format!(
        "Compute the statistic once with each replicate weight, giving θ_r. Its variance is Σ c_r \
         (θ_r − θ)², where θ is {center} and {coefficient}. Use {} degrees of freedom for \
         intervals and tests, and fewer for a domain that lies in a few areas.",
        rule.df
    )
}
