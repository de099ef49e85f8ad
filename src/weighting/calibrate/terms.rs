//! Margins in the form that the passes over the rows use.

use super::margins::Margin;
use crate::numeric::{Lanes, Lists};
use crate::table::{Codes, MISSING};

/// Margins of counts are crossed up to this many cells, so that one look-up serves several.
const MAX_CELLS: usize = 2048;

/// A part of x: an item has a value, 1 for a count, in each total of its cell.
pub struct Term {
    /// By item. Empty if there is only one cell and it has values.
    cell_of: Vec<u32>,
    /// By cell.
    totals: Lists<u32>,
    values: Option<Vec<f64>>,
}

/// A term before its items are chosen: cells by row.
pub struct Draft<'a> {
    pub cells: Codes,
    margins: Vec<&'a Margin>,
}

impl<'a> Draft<'a> {
    /// The first draft holds the largest margin of counts, if there is one.
    pub fn all(margins: &'a [Margin]) -> Vec<Self> {
        let mut sorted: Vec<&Margin> = margins.iter().collect();
        sorted.sort_by_key(|margin| {
            (margin.values.is_some(), std::cmp::Reverse(margin.cells.count()))
        });
        let mut drafts: Vec<Self> = Vec::new();
        for margin in sorted {
            let fits = |draft: &&mut Self| {
                margin.values.is_none()
                    && draft.cells.count() * margin.cells.count()
                        <= MAX_CELLS.min(margin.cells.of_row.len() / 8)
            };
            match drafts.iter_mut().find(fits) {
                Some(draft) => {
                    draft.cells = draft.cells.crossed(&margin.cells);
                    draft.margins.push(margin);
                }
                None => drafts.push(Self { cells: margin.cells.clone(), margins: vec![margin] }),
            }
        }
        drafts
    }

    pub fn is_count(&self) -> bool {
        self.margins[0].values.is_none()
    }

    /// The totals of its first margin.
    pub fn leading_totals(&self) -> Vec<u32> {
        self.margins[0]
            .control_of_cell
            .iter()
            .copied()
            .filter(|&control| control != MISSING)
            .collect()
    }

    /// The term whose items are these rows.
    pub fn at(&self, rows: &[u32]) -> Term {
        let control = |margin: &Margin, row: u32| {
            Some(margin.control_of_cell[margin.cells.of_row[row as usize] as usize])
                .filter(|&own| own != MISSING)
        };
        let mut totals = Lists::default();
        for &row in &self.cells.first_rows {
            totals.push(self.margins.iter().filter_map(|margin| control(margin, row)));
        }
        let margin = self.margins[0];
        let values = margin.values.as_ref().map(|values| {
            rows.iter()
                .map(|&row| control(margin, row).map_or(0.0, |_| values[row as usize]))
                .collect()
        });
        let cell_of = rows
            .iter()
            .filter(|_| values.is_none() || totals.len() > 1)
            .map(|&row| self.cells.of_row[row as usize])
            .collect();
        Term { cell_of, totals, values }
    }
}

impl Term {
    pub fn is_count(&self) -> bool {
        self.values.is_none()
    }

    pub fn zeros(&self) -> Vec<Lanes> {
        vec![Lanes::ZERO; self.totals.len()]
    }

    /// By cell, the sum of its totals' λ.
    pub fn table(&self, lambda: &[Lanes]) -> Vec<Lanes> {
        self.totals
            .iter()
            .map(|totals| totals.iter().map(|&total| lambda[total as usize]).sum())
            .collect()
    }

    /// Adds sums by cell to the sums by total.
    pub fn distribute(&self, by_cell: &[Lanes], by_total: &mut [Lanes]) {
        for (totals, sum) in self.totals.iter().zip(by_cell) {
            totals.iter().for_each(|&total| by_total[total as usize] += *sum);
        }
    }

    /// Adds the term's share of x′λ for these items.
    #[inline(always)]
    pub fn gather(&self, table: &[Lanes], items: &[u32], into: &mut [Lanes]) {
        let pairs = items.iter().map(|&item| item as usize).zip(into);
        match &self.values {
            None => {
                for (item, into) in pairs {
                    *into += table[self.cell_of[item] as usize];
                }
            }
            Some(values) if self.cell_of.is_empty() => {
                let only = table[0];
                for (item, into) in pairs {
                    *into += only * values[item];
                }
            }
            Some(values) => {
                for (item, into) in pairs {
                    *into += table[self.cell_of[item] as usize] * values[item];
                }
            }
        }
    }

    /// Multiplies by the entries of a table of counts.
    #[inline(always)]
    pub fn multiply(&self, table: &[Lanes], items: &[u32], into: &mut [Lanes]) {
        for (&item, into) in items.iter().zip(into) {
            *into *= table[self.cell_of[item as usize] as usize];
        }
    }

    /// Adds these items' weighted values to the sums by cell.
    #[inline(always)]
    pub fn scatter(&self, items: &[u32], weights: &[Lanes], by_cell: &mut [Lanes]) {
        let pairs = items.iter().map(|&item| item as usize).zip(weights);
        match &self.values {
            None => {
                for (item, weight) in pairs {
                    by_cell[self.cell_of[item] as usize] += *weight;
                }
            }
            Some(values) if self.cell_of.is_empty() => {
                let mut sum = Lanes::ZERO;
                for (item, weight) in pairs {
                    sum += *weight * values[item];
                }
                by_cell[0] += sum;
            }
            Some(values) => {
                for (item, weight) in pairs {
                    by_cell[self.cell_of[item] as usize] += *weight * values[item];
                }
            }
        }
    }

    /// Appends an item's totals, with its values there times `share`.
    #[inline]
    pub fn entries(&self, item: usize, share: f64, entries: &mut Vec<(u32, f64)>) {
        let value = self.values.as_ref().map_or(share, |values| share * values[item]);
        if value != 0.0 {
            let cell = self.cell_of.get(item).map_or(0, |&cell| cell as usize);
            entries.extend(self.totals[cell].iter().map(|&total| (total, value)));
        }
    }
}
