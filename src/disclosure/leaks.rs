//! Withheld columns that the weights give away exactly, because no noise covers them.
//!
//! A row's noise is the same in all its weights, in their unmasked replicates, and in the rows that
//! released keys link it to. So it cancels wherever one of those is divided by another.

use std::collections::BTreeSet;

use super::steps::{StepColumns, names_of, steps_of};
use crate::plan::WeightedSample;
use crate::spec::Step;
use crate::words;

/// One weight of one table.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Weight {
    table: usize,
    place: usize,
}

/// Each names its way and its columns. A column is named only for the first way. `columns` are by weight.
pub fn by_weights(sample: &WeightedSample, table: usize, columns: &[StepColumns]) -> Vec<String> {
    let survey = &sample.survey;
    let linked = linked_weights(sample, table);
    let own: Vec<Weight> = linked.iter().copied().filter(|weight| weight.table == table).collect();
    let steps = |weight: Weight| steps_of(sample, weight.table, weight.place);
    let name = |weight: Weight| {
        let name = format!("`{}`", survey.tables[weight.table].weights[weight.place].names[0]);
        let file = survey.recipe.tables[weight.table].public_name();
        if weight.table == table { name } else { format!("{name} of {file}") }
    };

    let mut ways: Vec<(String, BTreeSet<String>)> = Vec::new();
    for &weight in &own {
        for &other in linked.iter().filter(|&&other| other < weight) {
            let way = format!("comparing {} with {}", name(weight), name(other));
            ways.push((way, secrets_of(sample, &steps(weight) ^ &steps(other))));
        }
    }
    let masked = &sample.masked[table];
    if masked.weights.is_empty() {
        let is_refitted = |step: &usize| {
            let recipe = &survey.recipe.steps[*step];
            recipe.refit && !matches!(recipe.keys, Step::Factor(_))
        };
        let refitted = own.iter().flat_map(|&weight| steps(weight)).filter(is_refitted).collect();
        let way = "comparing the replicates with the full-sample weight".to_owned();
        ways.push((way, secrets_of(sample, refitted)));
    } else if linked.len() > 1 {
        let way = "comparing the masked replicates of two weights".to_owned();
        ways.push((way, masked.secret_controls.clone()));
    }
    let way = "solving the masked replicates for the rows of a control total".to_owned();
    ways.push((way, masked.solvable_controls.clone()));
    if !survey.spec.keys.has_weight_noise() {
        for (&weight, columns) in own.iter().zip(columns) {
            let quantities = columns.withheld.iter().filter(|column| column.is_quantity);
            let secrets = survey.secrets_among(table, quantities.map(|column| &column.name));
            ways.push((format!("{}, which has no `weight_noise`,", name(weight)), secrets));
        }
    }

    let mut named = BTreeSet::new();
    let mut leaks = Vec::new();
    for (way, mut secrets) in ways {
        secrets.retain(|secret| named.insert(secret.clone()));
        if !secrets.is_empty() {
            let secrets = words::list(secrets.iter().map(|name| format!("`{name}`")));
            leaks.push(format!("{way} can give away the withheld {secrets}"));
        }
    }
    leaks
}

/// The published weights whose rows share their noise with a table's, its own too.
fn linked_weights(sample: &WeightedSample, table: usize) -> Vec<Weight> {
    let survey = &sample.survey;
    let tables = (0..survey.tables.len()).filter(|&other| {
        other == table
            || survey.recipe.is_written(other)
                && survey.highest_linked(other) == survey.highest_linked(table)
    });
    let weights = |table: usize| {
        (0..survey.tables[table].weights.len()).map(move |place| Weight { table, place })
    };
    tables.flat_map(weights).collect()
}

fn secrets_of(sample: &WeightedSample, steps: BTreeSet<usize>) -> BTreeSet<String> {
    let names = steps.into_iter().flat_map(|step| names_of(sample, step));
    names.flat_map(|(table, name)| sample.survey.secrets_in(table, &name)).collect()
}
