//! The totals that keep the standard errors of a term's totals, means and shares.

use std::collections::BTreeMap;
use std::ops::Range;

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
    /// By variance unit, its stratum, as the range of that one's units.
    pub strata: &'a [Range<usize>],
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
    /// Their share of the weight.
    pub small_share: f64,
    /// The fewest df of a cell that is preserved.
    pub least_df: Option<usize>,
}

/// A quantity in a term's cells.
pub struct Sums {
    pub margin: Margin,
    /// The counts of its missing values, if it has any.
    pub gaps: Option<Margin>,
    /// The cells whose values are too few to sum.
    pub small: usize,
    /// Their share of the weight that has values.
    pub small_share: f64,
    /// Whether a cell is left out since its values are 0 outside one unit.
    pub has_lonely: bool,
    /// Whether the missing values of a cell are too few to count.
    pub has_few_gaps: bool,
}

/// How a cell's items lie in the variance units. They are counted only until they are spread.
#[derive(Clone, Default)]
struct Reach {
    items: usize,
    first_unit: u32,
    has_other_units: bool,
}

impl Reach {
    fn is_spread(&self) -> bool {
        self.items >= MIN_CELL && self.has_other_units
    }

    fn is_lonely(&self) -> bool {
        self.items >= MIN_CELL && !self.has_other_units
    }
}

impl Items<'_> {
    /// By cell. `cell_of` an item may be `MISSING`.
    fn reaches(&self, count: usize, cell_of: impl Fn(usize) -> u32) -> Vec<Reach> {
        let mut reaches = vec![Reach::default(); count];
        let mut undecided = count;
        for item in self.counted.iter().map(|&item| item as usize) {
            let reach = reaches.get_mut(cell_of(item) as usize);
            let Some(reach) = reach.filter(|reach| !reach.is_spread()) else { continue };
            if reach.items == 0 {
                reach.first_unit = self.units[item];
            }
            reach.items += 1;
            reach.has_other_units |= reach.first_unit != self.units[item];
            undecided -= usize::from(reach.is_spread());
            if undecided == 0 {
                break;
            }
        }
        reaches
    }

    fn weight_where(&self, is_wanted: impl Fn(usize) -> bool) -> f64 {
        let items = self.counted.iter().map(|&item| item as usize);
        items.filter(|&item| is_wanted(item)).map(|item| self.weights[item]).sum()
    }

    fn facts(&self, codes: &Codes) -> CellFacts {
        let mut facts = CellFacts::default();
        let whole = self.weight_where(|_| true);
        let members = Lists::grouped(self.counted.iter().copied(), &codes.of_row, codes.count());
        for (cell, items) in members.iter().enumerate() {
            let mut units: BTreeMap<u32, f64> = BTreeMap::new();
            for item in items.iter().map(|&item| item as usize) {
                *units.entry(self.units[item]).or_default() += self.weights[item];
            }
            facts.lonely_items += if units.len() == 1 { items.len() } else { 0 };
            if items.len() < MIN_CELL {
                facts.small += 1;
                facts.small_share += units.values().sum::<f64>() / whole;
            } else if units.len() == 1 {
                facts.lonely.push(codes.describe(cell));
            } else {
                facts.least_df = facts.least_df.into_iter().chain(self.df(&units)).min();
            }
        }
        facts
    }

    /// Satterthwaite's df of a cell that has these weights by unit, (Σ v)²/Σ(v²/df) over the strata.
    /// A unit's variance is taken to go with the square of its weight.
    fn df(&self, units: &BTreeMap<u32, f64>) -> Option<usize> {
        let units: Vec<(&Range<usize>, f64)> = units
            .iter()
            .filter_map(|(&unit, &weight)| Some((self.strata.get(unit as usize)?, weight)))
            .collect();
        let mut variance = 0.0;
        let mut squares = 0.0;
        for of_stratum in units.chunk_by(|a, b| a.0 == b.0) {
            let part: f64 = of_stratum.iter().map(|(_, weight)| weight.powi(2)).sum();
            let of_units: f64 = of_stratum.iter().map(|(_, weight)| weight.powi(4)).sum();
            let df = (part.powi(2) / of_units).min(of_stratum[0].0.len() as f64 - 1.0).max(1.0);
            variance += part;
            squares += part.powi(2) / df;
        }
        (variance > 0.0).then(|| (variance.powi(2) / squares).round() as usize)
    }

    /// The counts in those of the cells that are spread.
    fn spread_cells(&self, term: &Term, cells: Vec<u32>, count: usize) -> Margin {
        let reaches = self.reaches(count, |item| cells[item]);
        let are_spread: Vec<bool> = reaches.iter().map(Reach::is_spread).collect();
        let name = format!("`{}`", term.name()).into();
        let mut margin = Margin { name, cells, count, values: None };
        margin.keep_cells(&are_spread);
        margin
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

    /// The quantity is centred on each cell's weighted mean, so a mean is kept even where the gaps are
    /// too few to count.
    pub fn sums(&self, term: &Term, quantity: &str) -> Result<Sums> {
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
        let with_values = if gaps.is_empty() { count } else { occupied(&cells, count) };
        let with_gaps = occupied(&gaps, count);
        let mut known = self.spread_cells(term, cells, count);
        let small = with_values - known.count;
        let small_share = if small > 0 { self.share_left_out(&known, &numbers) } else { 0.0 };
        let unless_zero =
            |item: usize| if numbers[item] == 0.0 { MISSING } else { known.cells[item] };
        let reaches = self.reaches(known.count, unless_zero);
        let are_kept: Vec<bool> = reaches.iter().map(|reach| !reach.is_lonely()).collect();
        known.keep_cells(&are_kept);
        let means = self.means(&known, &numbers);
        let centred = |(&cell, number): (&u32, &f64)| match means.get(cell as usize) {
            Some(Some(mean)) => number - mean,
            _ => 0.0,
        };
        let values = known.cells.iter().zip(numbers.iter()).map(centred).collect();
        let gaps = (!gaps.is_empty()).then(|| self.spread_cells(term, gaps, count));
        Ok(Sums {
            small,
            small_share,
            has_lonely: are_kept.contains(&false),
            has_few_gaps: gaps.as_ref().is_some_and(|gaps| gaps.count < with_gaps),
            margin: Margin { values: Some(values), ..known },
            gaps,
        })
    }

    /// Of the weight of the items that have `numbers`.
    fn share_left_out(&self, margin: &Margin, numbers: &[f64]) -> f64 {
        let has_value = |item: usize| numbers[item].is_finite();
        let left_out = self.weight_where(|item| has_value(item) && margin.cells[item] == MISSING);
        left_out / self.weight_where(has_value)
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

/// How many of `count` cells have an item.
fn occupied(cells: &[u32], count: usize) -> usize {
    let mut has_item = vec![false; count];
    for &cell in cells.iter().filter(|&&cell| cell != MISSING) {
        has_item[cell as usize] = true;
    }
    has_item.into_iter().filter(|&has_item| has_item).count()
}

/// One of [`ControlTotal::margins`], by row.
pub fn of_control_totals(table: &Table, totals: &[(usize, &ControlTotal)]) -> Result<Margin> {
    let values = totals[0].1.sum_of.as_ref().map(|name| table.numbers(name)).transpose()?;
    let or_zero = |value: &f64| if value.is_nan() { 0.0 } else { *value };
    Ok(Margin {
        name: "the control totals".into(),
        cells: ControlTotal::place_of_row(totals, table)?,
        count: totals.len(),
        values: values.map(|values| values.iter().map(or_zero).collect()),
    })
}
