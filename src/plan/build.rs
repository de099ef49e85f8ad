//! From a spec to a plan.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::design::{self, Designs};
use super::imputations::Imputer;
use super::inputs::Inputs;
use super::{Plan, Survey, SurveyTable, imputable, link, response, table, traps};
use crate::data::{Codes, Table};
use crate::diagnostic::Warnings;
use crate::error::{Blame, ErrorKind, Result};
use crate::impute::Imputations;
use crate::spec::{Recipe, Spec};
use crate::weighting::{FittedSteps, Setting, StepTree, Totals};

impl Plan {
    pub(super) fn build(spec: &Spec, recipe: Recipe) -> Result<Self> {
        let mut warnings = Warnings::default();
        let Inputs { tables, totals, joint, inputs } = Inputs::open(spec, &recipe, &mut warnings)?;
        design::check_for_sums(spec, &tables[0], &mut warnings)?;
        let ids = identities(&recipe, &tables)?;
        let Designs { mut start, unmasked, has_faults } = Designs::new(
            spec,
            &recipe,
            &tables[0],
            &ids[0],
            &totals,
            joint.as_ref(),
            &mut warnings,
        )?;
        let true_design = &unmasked.as_ref().unwrap_or(&start).design;
        let setting = Setting {
            design: true_design,
            rule: &start.replication.rule,
            is_perturbed: start.replication.restores_response_variance(),
            seed: spec.keys.seed,
            noise_seed: start.replication.noise_seed(),
        };
        let imputer = Imputer { spec, recipe: &recipe, tables: &tables, ids: &ids, start: &start };
        let (mut imputations, rederived) =
            impute_before_steps(&imputer, &totals, &setting, &mut warnings)?;
        let steps = steps_before(recipe.steps.len(), &imputer, &totals, &setting, &mut warnings)?;
        table::check_weights(&recipe, &steps)?;
        link::check_children(&recipe, &tables, &steps, &mut warnings)?;
        traps::warn(spec, &recipe, true_design, &start.replication.rule, &mut warnings);
        table::check_output(&spec.keys.output, &tables).key("output")?;
        table::check_report(&spec.keys.report, &tables).key("report")?;
        let mut released = public_tables(&imputer, &steps, rederived)?;
        let sample = steps.fit_sample(&start).and_then(|mut steps| {
            steps.perturb(&start, &ids);
            imputer.impute(&mut imputations, None, &steps, &mut warnings)?;
            Ok((steps, imputations))
        });
        finish_tables(&recipe, &mut released, &sample, &mut warnings)?;
        let mut exposures = Vec::new();
        if let Ok((steps, _)) = &sample {
            exposures.extend(
                (0..tables.len())
                    .map(|table| steps.exposure(&start, &ids, recipe.last_step(), table)),
            );
            response::limit_df(&recipe, &mut start, steps);
            if let Some(design) = response::thinned_design(&recipe, &start, steps) {
                start = design::replicated(
                    spec,
                    &recipe,
                    design,
                    &tables[0],
                    &totals,
                    &mut Warnings::default(),
                )?;
            }
        }
        let progress = Arc::new(|_: &str, _| {});
        let survey = Survey {
            spec: spec.clone(),
            recipe,
            tables: released,
            start,
            unmasked,
            exposures,
            has_faults,
            inputs,
            progress,
        };
        survey.warn_of_leaks(&mut warnings);
        Ok(Self { survey, sample, warnings })
    }
}

/// Makes the imputations that a step waits for. Also returns, by table, the columns derived from them.
fn impute_before_steps(
    imputer: &Imputer<'_>,
    totals: &[Totals],
    setting: &Setting<'_>,
    warnings: &mut Warnings,
) -> Result<(Vec<Imputations>, Vec<Vec<String>>)> {
    let mut imputations = imputer.begin(totals)?;
    let mut rederived = vec![Vec::new(); imputer.tables.len()];
    let waiting: BTreeSet<_> =
        imputer.recipe.imputations.iter().filter_map(|imputation| imputation.before).collect();
    for step in waiting {
        let earlier = steps_before(step, imputer, totals, setting, &mut Warnings::default())?
            .fit_sample(imputer.start)?;
        imputer.impute(&mut imputations, Some(step), &earlier, warnings)?;
        imputer.settle(&mut imputations, &mut rederived)?;
    }
    Ok((imputations, rederived))
}

/// `rederived` has a list for each table.
fn public_tables(
    imputer: &Imputer<'_>,
    steps: &StepTree,
    rederived: Vec<Vec<String>>,
) -> Result<Vec<SurveyTable>> {
    let Imputer { spec, recipe, tables, ids, start } = imputer;
    let mut released = Vec::new();
    for (index, rederived) in rederived.into_iter().enumerate() {
        let table = SurveyTable::new(
            spec,
            recipe,
            index,
            tables[index].clone(),
            &ids[index],
            steps,
            &start.replication,
        )?;
        imputable::check_released(&recipe.imputations_of(index), &table)?;
        released.push(SurveyTable { rederived, ..table });
    }
    Ok(released)
}

/// By table, each row's place in the order of the ids.
fn identities(recipe: &Recipe, tables: &[Arc<Table>]) -> Result<Vec<Codes>> {
    let both = recipe.tables.iter().zip(tables);
    both.map(|(recipe, table)| table.identities().key("id").key(&recipe.key)).collect()
}

/// Sets up the steps before the one at `end`.
fn steps_before(
    end: usize,
    imputer: &Imputer<'_>,
    totals: &[Totals],
    setting: &Setting<'_>,
    warnings: &mut Warnings,
) -> Result<StepTree> {
    let Imputer { recipe, tables, .. } = imputer;
    let borrowed: Vec<&Table> = tables.iter().map(Arc::as_ref).collect();
    StepTree::new(
        &recipe.steps[..end],
        totals,
        &borrowed,
        link::hierarchy(recipe, tables),
        setting,
        warnings,
    )
}

/// Makes room in each public table for what the full `sample` adds to it.
fn finish_tables(
    recipe: &Recipe,
    tables: &mut [SurveyTable],
    sample: &Result<(FittedSteps, Vec<Imputations>)>,
    warnings: &mut Warnings,
) -> Result<()> {
    let none = Imputations::new(0, &[]);
    let mut above: Vec<&str> = Vec::new();
    for (index, table) in tables.iter_mut().enumerate() {
        let imputations = match sample {
            Ok((_, imputations)) => &imputations[index],
            Err(error) if error.kind() == ErrorKind::Computation => &none,
            Err(error) => return Err(error.clone()),
        };
        table.make_room_for(imputations)?;
        imputable::warn(&recipe.tables[index].columns, table, imputations, &above, warnings)?;
        let shifted = imputations.columns.iter().filter(|column| !column.is_fixed);
        above.extend(shifted.map(|column| column.name.as_str()));
        table.warn_of_numbers_as_text()?;
        warnings.append(&table.table.take_warnings());
    }
    Ok(())
}
