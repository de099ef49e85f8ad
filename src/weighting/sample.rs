//! The sample as it stands before a step: the rows that are left in each table.

use std::sync::Arc;

use super::{Hierarchy, Step};
use crate::data::{Codes, MISSING, Table};
use crate::design::Design;
use crate::diagnostic::Warnings;
use crate::rule::Rule;

/// What a step is set up from.
pub struct Sample<'a> {
    /// The place of the step's table.
    pub index: usize,
    pub table: &'a Table,
    /// Its rows that earlier steps have not taken out. A step that takes some out says so here.
    pub rows: Arc<[u32]>,
    /// Its rows at the point that the step takes totals from.
    pub earlier_rows: Arc<[u32]>,
    pub design: &'a Design,
    pub rule: &'a Rule,
    pub seed: Option<u64>,
    pub noise_seed: Option<u64>,
    pub tables: &'a [&'a Table],
    pub hierarchy: &'a Hierarchy,
    pub standing: &'a Standing,
    pub warnings: &'a mut Warnings,
}

/// Where the steps so far have left every table.
#[derive(Clone)]
pub struct Standing {
    /// By table, the rows that have a weight, rising.
    pub rows: Vec<Arc<[u32]>>,
    /// Whether weights have been shared within households, whose members may come from any PSU.
    pub is_shared: bool,
    /// By child table, once it has a step: the groups of rows whose own factors are equal in every
    /// replicate.
    factor_groups: Vec<Option<Arc<Codes>>>,
}

/// A table below a step's own.
pub struct Descendant<'a> {
    pub table: &'a Table,
    pub rows: Arc<[u32]>,
    /// By row, the row of the step's table that it lies in.
    pub ancestor_of_row: Vec<u32>,
    /// Rows whose weights are the same multiple of that row's, in every replicate.
    pub factor_groups: Codes,
}

impl Standing {
    pub fn new(tables: &[&Table]) -> Self {
        let rows = tables.iter().map(|table| table.all_rows().into()).collect();
        Self { rows, is_shared: false, factor_groups: vec![None; tables.len()] }
    }

    /// The standing after the step that was set up from `sample`. If that `is_perturbed`, no two rows
    /// keep the same factors.
    pub fn after(step: &dyn Step, sample: &Sample<'_>, is_perturbed: bool) -> Self {
        let mut standing = sample.standing.clone();
        standing.rows[sample.index] = sample.rows.clone();
        standing.drop_orphans(sample.hierarchy, sample.tables);
        if sample.index > 0 {
            let groups = match step.factor_groups().filter(|_| !is_perturbed) {
                Some(groups) => codes_of(groups.iter().copied()),
                None => Codes::each_row(sample.table.rows()),
            };
            let earlier = standing.factor_groups[sample.index].take();
            let groups =
                if let Some(earlier) = earlier { earlier.crossed(&groups) } else { groups };
            standing.factor_groups[sample.index] = Some(Arc::new(groups));
        }
        standing
    }

    /// A row leaves with its parent.
    fn drop_orphans(&mut self, hierarchy: &Hierarchy, tables: &[&Table]) {
        for (table, parent) in hierarchy.parents.iter().enumerate() {
            let Some(parent) = parent else { continue };
            let mut is_left = vec![false; tables[parent.table].rows()];
            for &row in self.rows[parent.table].iter() {
                is_left[row as usize] = true;
            }
            let has_parent = |row: &u32| is_left[parent.of_row[*row as usize] as usize];
            self.rows[table] = self.rows[table].iter().copied().filter(has_parent).collect();
        }
    }
}

fn codes_of(groups: impl ExactSizeIterator<Item = u32> + Clone) -> Codes {
    let keys = groups.map(|group| (group != MISSING).then_some(u64::from(group)));
    let range = keys.clone().flatten().max().map_or(0, |last| last + 1);
    Codes::by_integer(keys, range)
}

impl<'a> Sample<'a> {
    /// The row of the first table, which has the design, that a row lies in.
    pub fn design_row(&self, row: usize) -> usize {
        self.hierarchy.row_in(0, self.index, row as u32) as usize
    }

    pub fn descendant(&self, index: usize) -> Descendant<'a> {
        let table = self.tables[index];
        let rows_in = |ancestor: usize| {
            (0..table.rows() as u32).map(move |row| self.hierarchy.row_in(ancestor, index, row))
        };
        let mut factor_groups = Codes::single(table.rows());
        for between in self.hierarchy.lineage(index).take_while(|&between| between != self.index) {
            if let Some(groups) = &self.standing.factor_groups[between] {
                let groups = codes_of(rows_in(between).map(|row| groups.of_row[row as usize]));
                factor_groups = factor_groups.crossed(&groups);
            }
        }
        let ancestor_of_row: Vec<u32> = rows_in(self.index).collect();
        let has_ancestor =
            |row: &u32| self.rows.binary_search(&ancestor_of_row[*row as usize]).is_ok();
        let rows: Arc<[u32]> =
            self.standing.rows[index].iter().copied().filter(has_ancestor).collect();
        Descendant { table, factor_groups: factor_groups.among(&rows), rows, ancestor_of_row }
    }
}
