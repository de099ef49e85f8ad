//! The totals that keep the standard errors of a term's totals, means and shares.

use super::matrix::Margin;
use crate::data::{Codes, MISSING, Table};
use crate::error::Result;
use crate::numeric::Lists;
use crate::rule::ControlTotal;
use crate::weighting::Term;

/// Rows or records, of which only some count.
pub struct Items<'a> {
    pub table: &'a Table,
    pub counted: &'a [u32],
    /// By item, its variance unit.
    pub units: &'a [u32],
    /// By item, its row's full-sample weight.
    pub weights: &'a [f64],
}

/// The total of a smaller cell would show its rows' own replicate weights.
pub const MIN_CELL: usize = 10;

/// How a term's cells lie in the variance units.
#[derive(Default)]
pub struct CellFacts {
    /// The cells that lie within one unit and are not small. Their totals would show its factors.
    pub lonely: Vec<String>,
    /// The items of all cells that lie within one unit.
    pub lonely_items: usize,
    pub small: usize,
    /// The fewest units of a cell that is preserved.
    pub least_units: Option<usize>,
}

impl Items<'_> {
    /// By cell, whether these items are enough there, and lie in more than one variance unit.
    fn are_spread(&self, cells: &[u32], count: usize) -> Vec<bool> {
        let mut first_units = vec![MISSING; count];
        let mut sizes = vec![0; count];
        let mut are_mixed = vec![false; count];
        let mut are_spread = vec![false; count];
        let mut undecided = count;
        for item in self.counted.iter().map(|&item| item as usize) {
            let cell = cells[item] as usize;
            if are_spread.get(cell) != Some(&false) {
                continue;
            }
            if sizes[cell] == 0 {
                first_units[cell] = self.units[item];
            }
            sizes[cell] += 1;
            are_mixed[cell] |= first_units[cell] != self.units[item];
            are_spread[cell] = are_mixed[cell] && sizes[cell] >= MIN_CELL;
            undecided -= usize::from(are_spread[cell]);
            if undecided == 0 {
                break;
            }
        }
        are_spread
    }

    fn facts(&self, codes: &Codes) -> CellFacts {
        let mut facts = CellFacts::default();
        let members = Lists::grouped(self.counted.iter().copied(), &codes.of_row, codes.count());
        for (cell, items) in members.iter().enumerate() {
            let units: foldhash::HashSet<u32> =
                items.iter().map(|&item| self.units[item as usize]).collect();
            facts.lonely_items += if units.len() == 1 { items.len() } else { 0 };
            if items.len() < MIN_CELL {
                facts.small += 1;
            } else if units.len() == 1 {
                facts.lonely.push(codes.describe(cell));
            } else {
                facts.least_units = Some(facts.least_units.unwrap_or(usize::MAX).min(units.len()));
            }
        }
        facts
    }

    /// The counts in those of the cells that are spread.
    fn spread_cells(&self, term: &Term, mut cells: Vec<u32>, count: usize) -> Margin {
        let are_spread = self.are_spread(&cells, count);
        let mut kept = vec![MISSING; count];
        let mut count = 0;
        for (number, _) in kept.iter_mut().zip(are_spread).filter(|(_, is_spread)| *is_spread) {
            *number = count;
            count += 1;
        }
        if kept.contains(&MISSING) {
            for cell in &mut cells {
                *cell = kept.get(*cell as usize).copied().unwrap_or(MISSING);
            }
        }
        Margin {
            name: format!("`{}`", term.name()).into(),
            cells,
            count: count as usize,
            values: None,
        }
    }

    /// A missing value is a category too.
    fn cells(&self, categories: &[String]) -> Result<Codes> {
        let mut crossed = Codes::single(self.table.rows());
        if categories.is_empty() {
            crossed.of_row.fill(MISSING);
            for &item in self.counted {
                crossed.of_row[item as usize] = 0;
            }
            return Ok(crossed);
        }
        for name in categories {
            let mut codes = Codes::of_column(&self.table.column(name)?);
            let mut missing = self.table.all_rows();
            missing.retain(|&item| codes.of_row[item as usize] == MISSING);
            if !missing.is_empty() {
                codes.add_category(&missing);
            }
            crossed = crossed.crossed(&codes);
        }
        Ok(crossed.among(self.counted))
    }

    /// The counts in a term's cells.
    pub fn counts(&self, term: &Term) -> Result<(Margin, CellFacts)> {
        let codes = self.cells(&term.categories)?;
        let mut margin = self.spread_cells(term, codes.of_row.clone(), codes.count());
        let is_left_out = |item: &u32| margin.cells[*item as usize] == MISSING;
        let left_out: Vec<u32> = self.counted.iter().copied().filter(is_left_out).collect();
        // Their total is what the other cells leave. If that would show too much, they join the largest cell.
        let units = || left_out.iter().map(|&item| self.units[item as usize]);
        if units().min() == units().max() || left_out.len() < MIN_CELL {
            let mut sizes = vec![0; margin.count];
            for &cell in margin.cells.iter().filter(|&&cell| cell != MISSING) {
                sizes[cell as usize] += 1;
            }
            let largest = (0..margin.count as u32).max_by_key(|&cell| sizes[cell as usize]);
            for &item in &left_out {
                margin.cells[item as usize] = largest.unwrap_or(MISSING);
            }
        }
        Ok((margin, self.facts(&codes)))
    }

    /// A quantity's sums in a term's cells, and the counts of its gaps if it has any. It is centred on
    /// each cell's weighted mean, so a mean is kept even where the gaps are too few to count.
    pub fn sums(&self, term: &Term, quantity: &str) -> Result<(Margin, Option<Margin>)> {
        let codes = self.cells(&term.categories)?;
        let count = codes.count();
        let mut cells = codes.of_row;
        let numbers = self.table.numbers(quantity)?;
        let mut gaps = Vec::new();
        for item in self.counted.iter().map(|&item| item as usize) {
            if !numbers[item].is_finite() {
                gaps.resize(cells.len(), MISSING);
                gaps[item] = std::mem::replace(&mut cells[item], MISSING);
            }
        }
        let known = self.spread_cells(term, cells, count);
        let means = self.means(&known, &numbers);
        let centred = |(&cell, number): (&u32, &f64)| match means.get(cell as usize) {
            Some(Some(mean)) => number - mean,
            _ => 0.0,
        };
        let values = known.cells.iter().zip(numbers.iter()).map(centred).collect();
        let gaps = (!gaps.is_empty()).then(|| self.spread_cells(term, gaps, count));
        Ok((Margin { values: Some(values), ..known }, gaps))
    }

    /// By cell, the weighted mean of `numbers`, if the cell has any weight.
    fn means(&self, margin: &Margin, numbers: &[f64]) -> Vec<Option<f64>> {
        let mut sums = vec![[0.0; 2]; margin.count];
        for ((&cell, weight), number) in margin.cells.iter().zip(self.weights).zip(numbers) {
            if let Some([size, sum]) = sums.get_mut(cell as usize) {
                *size += weight;
                *sum += weight * number;
            }
        }
        sums.into_iter().map(|[size, sum]| (size > 0.0).then(|| sum / size)).collect()
    }
}

/// The margins of control totals, by row.
pub fn of_controls(table: &Table, controls: &[ControlTotal]) -> Result<Vec<Margin>> {
    let mut margins = Vec::new();
    for margin in ControlTotal::margins(controls) {
        let cells = ControlTotal::place_of_row(&margin, table)?;
        let values = margin[0].1.sum_of.as_ref().map(|name| table.numbers(name)).transpose()?;
        let values = values.map(|values| {
            values.iter().map(|value| if value.is_nan() { 0.0 } else { *value }).collect()
        });
        margins.push(Margin {
            name: "the control totals".into(),
            cells,
            count: margin.len(),
            values,
        });
    }
    Ok(margins)
}
