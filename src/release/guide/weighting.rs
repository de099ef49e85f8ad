//! The guide's account of how each weight was made.

use super::{check_figure, check_figures, code};
use crate::data::term_columns;
use crate::plan::PublicTable;
use crate::rule::Rule;
use crate::spec;
use crate::weighting::StepRecord;
use crate::words;

/// How a weight was made, as a numbered list.
fn list_of_steps(table: &PublicTable<'_>, steps: &[usize], records: &[StepRecord]) -> String {
    let mut list = "1. Each unit started with the inverse of its chance of selection.".to_owned();
    for (number, &step) in (2..).zip(steps) {
        let record = &records[step + 1];
        let recipe = &table.fitted.survey().recipe.steps[step];
        let whose =
            if recipe.table == 0 { String::new() } else { format!(" of {}", code(&record.table)) };
        let opening =
            if recipe.condition.is_some() { "In a part of the sample, weights" } else { "Weights" };
        list += &format!("\n{number}. {opening}{whose} {}.", record.description);
        list += &columns_of_step(table, step);
    }
    list
}

/// A sentence on the columns that a step uses, which names only those that are published.
fn columns_of_step(table: &PublicTable<'_>, step: usize) -> String {
    let survey = table.fitted.survey();
    let recipe = &survey.recipe.steps[step];
    let controls = table.fitted.sample.steps.totals_of(step);
    let mut used: Vec<(usize, &str)> = Vec::new();
    if matches!(
        recipe.keys,
        spec::Step::Nonresponse(_)
            | spec::Step::Calibrate(_)
            | spec::Step::Trim(_)
            | spec::Step::Subsample(_)
    ) {
        let is_status = |name: &&String| matches!(&recipe.keys, spec::Step::Nonresponse(keys) if keys.status == **name);
        let terms = recipe.keys.columns().into_iter().filter(|name| !is_status(name));
        used.extend(terms.flat_map(|term| term_columns(term)).map(|name| (recipe.table, name)));
    }
    for (of_table, control) in &controls {
        used.extend(control.columns().map(|name| (*of_table, name.as_str())));
    }
    let mut names = Vec::new();
    let mut has_others = false;
    for place in used.into_iter().filter_map(|(table, name)| survey.place_of(table, name)) {
        let mut name = code(&survey.name_of(place));
        if place.table != table.index {
            name += &format!(" (in {})", code(&survey.recipe.tables[place.table].public_name()));
        }
        if !survey.is_published(place) {
            has_others = true;
        } else if !names.contains(&name) {
            names.push(name);
        }
    }
    if names.is_empty() {
        return String::new();
    }
    format!(
        " This step uses {}{}.",
        names.join(", "),
        if has_others { ", and columns that are not published" } else { "" }
    )
}

pub fn further_weights(table: &PublicTable<'_>, records: &[StepRecord]) -> Vec<String> {
    let mut parts = Vec::new();
    for (weight, review) in
        table.released().weights.iter().zip(&table.fitted.reviews[table.index]).skip(1)
    {
        let [name, first, last] =
            [0, 1, weight.names.len() - 1].map(|place| code(&weight.names[place]));
        parts.push(format!("## The further weight {name}"));
        parts.push(format!(
            "It covers {}, and is 0 for the rest. Use it for anything that was measured only on \
             them. In the set-ups below, put it in place of {}, and its replicates {first} to \
             {last} in place of the others; never mix the two.",
            words::count(review.rows_with_weight, "respondent"),
            code(&table.rule().weight)
        ));
        parts.push(list_of_steps(
            table,
            &table.fitted.sample.steps.tree.steps_of(weight.end, table.index),
            records,
        ));
        if let Some(figure) = check_figures(review).last() {
            parts.push(format!("With it you should get:\n\n{}", check_figure(figure)));
        }
    }
    parts
}

pub fn weighting(table: &PublicTable<'_>, records: &[StepRecord]) -> [String; 3] {
    let survey = table.fitted.survey();
    let steps = table.fitted.sample.steps.tree.steps_of(survey.recipe.last_step(), table.index);
    let list = list_of_steps(table, &steps, records);
    let mut replicates = format!("The replicates come from {}.", method_in_words(table.rule()));
    if !steps.is_empty() {
        replicates += " The adjustments were made again in each one.";
    }
    if survey.start.replication.restores_response_variance() {
        replicates += " They also hold the variance due to nonresponse and imputation among units \
                       that were certain to be drawn, or nearly so.";
    }
    if survey.unmasked.is_some() {
        replicates += " Their variance units were masked to protect respondents, so standard \
                       errors differ from the true ones, and are too small for what clusters strongly.";
    }
    ["## How it was weighted".to_owned(), list, replicates]
}

/// The replication method as the literature calls it.
fn method_in_words(rule: &Rule) -> String {
    let name = match rule.method.as_str() {
        "jackknife" | "jk1" | "jkn" => "the jackknife",
        "jk2" => "the paired jackknife (JK2)",
        "brr" => "balanced repeated replication (BRR)",
        "fay" => "Fay's variant of balanced repeated replication",
        "bootstrap" => "the bootstrap",
        "pseudo-population" => "the pseudo-population bootstrap",
        "mirror-match" => "the mirror-match bootstrap",
        "multi-array" => "balanced orthogonal multi-arrays",
        "sdr" => "successive difference replication",
        "generalized" => "Fay's generalized replication",
        "random-groups" => "random groups",
        _ => "an earlier file's replicate weights",
    };
    match rule.rho.filter(|rho| *rho > 0.0) {
        Some(rho) => format!("{name}, with ρ = {rho}"),
        None => name.to_owned(),
    }
}
