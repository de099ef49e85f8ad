//! Control totals, and the rows that each covers.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::ControlTotal;
use crate::data::{Codes, MISSING, Table};
use crate::error::Result;

impl ControlTotal {
    /// Those of its category, and the one that it sums.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &String> {
        self.cell.keys().chain(&self.sum_of)
    }

    /// The totals that have the same columns, each with its place among `controls`.
    pub(crate) fn margins(controls: &[Self]) -> Vec<Vec<(usize, &Self)>> {
        let mut margins: BTreeMap<(Vec<&String>, &Option<String>), Vec<_>> = BTreeMap::new();
        for (index, control) in controls.iter().enumerate() {
            margins
                .entry((control.cell.keys().collect(), &control.sum_of))
                .or_default()
                .push((index, control));
        }
        margins.into_values().collect()
    }

    /// By row, the place of its total within one of [`Self::margins`], or [`MISSING`].
    pub(crate) fn place_of_row(margin: &[(usize, &Self)], table: &Table) -> Result<Vec<u32>> {
        let mut by_column = Vec::new();
        for name in margin[0].1.cell.keys() {
            by_column.push(Codes::of_column(&table.column(name)?));
        }
        let matchers: Vec<_> = by_column.iter().map(Codes::matcher).collect();
        let mut place_of_codes: HashMap<Vec<usize>, u32> = HashMap::default();
        for (place, (_, control)) in (0..).zip(margin) {
            let labels = control.cell.values().zip(&matchers);
            if let Some(codes) = labels.map(|(label, matcher)| matcher.find(label)).collect() {
                place_of_codes.insert(codes, place);
            }
        }
        let cells =
            by_column.iter().fold(Codes::single(table.rows()), |outer, inner| outer.crossed(inner));
        let place = |&row: &u32| {
            let codes: Vec<usize> =
                by_column.iter().map(|codes| codes.of_row[row as usize] as usize).collect();
            place_of_codes.get(&codes).copied().unwrap_or(MISSING)
        };
        let place_of_cell: Vec<u32> = cells.first_rows.iter().map(place).collect();
        Ok(cells
            .of_row
            .iter()
            .map(|&cell| place_of_cell.get(cell as usize).copied().unwrap_or(MISSING))
            .collect())
    }
}
