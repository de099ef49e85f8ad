//! What the full-sample weight gives away. Where each PSU has its own design weight, the row with the
//! nearest weight is one of the same PSU.

use super::attempt::Attempt;
use super::neighbours::{Matches, Neighbours};
use super::steps::{StepColumns, Withheld, steps_of};
use crate::data::{Codes, MISSING};
use crate::error::Result;
use crate::plan::{Rounding, WeightedSample};
use crate::spec::Step;

/// About the most rows that are looked at. They are those of the first PSUs.
const ROWS: usize = 20_000;
const REMEDY: &str = "set or raise `masking.weight_noise`";

/// One weight in some rows. All lists are by place among those.
pub struct FullWeight<'a> {
    name: &'a str,
    rows: Vec<u32>,
    neighbours: Neighbours,
    /// The released cells of the weighting.
    cells: Vec<u32>,
    psus: Vec<u32>,
    strata: Vec<u32>,
    is_clustered: bool,
}

/// Those on one of a table's weights, whose steps use these `columns`.
pub fn attempts(
    sample: &WeightedSample,
    table: usize,
    weight: usize,
    columns: &StepColumns,
) -> Result<Vec<Attempt>> {
    let mut full =
        FullWeight::new(sample, table, weight, columns, first_psus(sample, table, weight))?;
    let name = full.name;
    let whole = vec![0; full.rows.len()];
    let mut attempts = vec![full.of_design(format!("`{name}` alone"), &whole).0];
    attempts.extend(columns.withheld.iter().map(|column| full.of_withheld(column)));
    attempts.extend(full.of_parents(sample, table));
    if columns.cells.count() > 1 {
        let by = format!("`{name}` within the cells of the weighting");
        attempts.push(full.of_design(by, &full.cells).0);
        if columns.withheld.is_empty() {
            full.neighbours.weights = sample.full_sample(table, weight).start.first(&full.rows);
            attempts.push(full.of_design(format!("`{name}` with the weighting undone"), &whole).0);
        }
    }
    Ok(attempts)
}

/// A weight's rows in the first PSUs.
fn first_psus(sample: &WeightedSample, table: usize, weight: usize) -> Vec<u32> {
    let survey = &sample.survey;
    let psus = &survey.true_design().labels.psus;
    let mut rows = survey.one_of_each_unit(table, &survey.tables[table].weights[weight].rows);
    let count = (psus.count() * ROWS).div_ceil(rows.len().max(1)).max(20);
    let psu = |row: u32| psus.of_row[sample.steps.tree.hierarchy.row_in(0, table, row) as usize];
    rows.retain(|&row| (psu(row) as usize) < count);
    rows
}

fn taken(codes: &[u32], rows: &[u32]) -> Vec<u32> {
    rows.iter().map(|&row| codes[row as usize]).collect()
}

impl<'a> FullWeight<'a> {
    pub fn new(
        sample: &'a WeightedSample,
        table: usize,
        weight: usize,
        columns: &StepColumns,
        rows: Vec<u32>,
    ) -> Result<Self> {
        let survey = &sample.survey;
        let own = &survey.tables[table];
        let hierarchy = &sample.steps.tree.hierarchy;
        let rows_in = |ancestor: usize| -> Vec<u32> {
            rows.iter().map(|&row| hierarchy.row_in(ancestor, table, row)).collect()
        };
        let mut groupings: Vec<Vec<u32>> = hierarchy.lineage(table).skip(1).map(rows_in).collect();
        let mut shared: Vec<(usize, &[String])> = Vec::new();
        shared.extend(survey.spec.keys.masking.iter().map(|keys| (0, &keys.unit[..])));
        for step in steps_of(sample, table, weight) {
            let recipe = &survey.recipe.steps[step];
            match &recipe.keys {
                Step::Calibrate(keys) => shared.push((recipe.table, &keys.same_weight_within)),
                Step::Share(keys) => shared.push((recipe.table, &keys.within)),
                _ => {}
            }
        }
        for (ancestor, names) in shared.into_iter().filter(|(_, names)| !names.is_empty()) {
            let above = &survey.tables[ancestor].table;
            let mut groups = Codes::single(above.rows());
            for name in names {
                groups = groups.crossed(&Codes::of_column(&above.column(name)?));
            }
            groupings.push(taken(&groups.of_row, &rows_in(ancestor)));
        }

        let rounding = Rounding::new(&survey.spec.keys.output);
        let mut weights = Vec::with_capacity(rows.len());
        let released = sample.full_sample(table, weight).released;
        released.each(&rows, |_, _, weight| weights.push(rounding.stored(weight)[0]));
        let labels = &survey.true_design().labels;
        Ok(Self {
            name: &own.weights[weight].names[0],
            neighbours: Neighbours { weights, groupings },
            cells: taken(&columns.cells.of_row, &rows),
            psus: taken(&labels.psus.of_row, &rows_in(0)),
            strata: taken(&labels.strata.of_row, &rows_in(0)),
            is_clustered: survey.is_clustered(table),
            rows,
        })
    }

    /// Looks for the PSUs, and failing those for the strata.
    fn of_design(&self, by: String, cells: &[u32]) -> (Attempt, Matches) {
        let attempt = |reveals: &str, codes: &[u32]| {
            let matches = self.neighbours.matches(cells, codes);
            (Attempt::new(by.clone(), reveals, matches.shares(), REMEDY), matches)
        };
        let of_psus = attempt("PSUs", &self.psus);
        let of_strata = attempt("strata", &self.strata);
        if self.is_clustered && (of_psus.0.succeeds || !of_strata.0.succeeds) {
            of_psus
        } else {
            of_strata
        }
    }

    fn of_withheld(&self, Withheld { name, codes, is_quantity }: &Withheld) -> Attempt {
        let parts = if *is_quantity { "fifths" } else { "categories" };
        Attempt::new(
            format!("`{}`", self.name),
            format!("{parts} of the withheld `{name}`"),
            self.neighbours.matches(&self.cells, &taken(codes, &self.rows)).shares(),
            "weight by released columns alone, or raise `masking.weight_noise`",
        )
    }

    /// Looks for a withheld key, unless it leads to the PSUs themselves.
    fn of_parents(&self, sample: &WeightedSample, table: usize) -> Option<Attempt> {
        let survey = &sample.survey;
        let recipe = &survey.recipe.tables[table];
        let parent = recipe.parent.as_ref().filter(|_| !recipe.has_public_key)?.table;
        if parent == 0 && !survey.true_design().labels.clustered {
            return None;
        }
        let parents = taken(survey.tables[table].table.parent_rows()?, &self.rows);
        Some(Attempt::new(
            format!("`{}`", self.name),
            format!("parent rows in `{}`", survey.recipe.tables[parent].name),
            self.neighbours.matches(&self.cells, &parents).shares(),
            REMEDY,
        ))
    }

    /// The convincing attempts within a released column's categories: alone, and crossed with the cells.
    pub fn within(&self, column: &str, categories: &[u32]) -> Vec<Attempt> {
        let key = |(&cell, &category): (&u32, &u32)| {
            (cell != MISSING).then_some(u64::from(cell) << 32 | u64::from(category))
        };
        let crossed = Codes::by_integer(self.cells.iter().zip(categories).map(key), u64::MAX);
        let by = format!("`{}` within the categories of `{column}`", self.name);
        let tried = [categories, &crossed.of_row].map(|cells| self.of_design(by.clone(), cells));
        let convincing = tried.into_iter().filter(|(_, matches)| matches.is_convincing());
        convincing.map(|(attempt, _)| attempt).collect()
    }
}
