//! The mean of each imputed column, or the share of one category, as the public file gives it.

use serde::{Deserialize, Serialize};

use super::{BlockFit, Cell, Imputations, Splitter, Stages};
use crate::numeric::{CHUNK, Lanes, Lists, vectorised};

/// Σw and Σw·y over the values that are there.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Means {
    /// With the imputed values taken as observed.
    pub naive: [Lanes; 2],
    /// With the extra records' own weights.
    pub shifted: [Lanes; 2],
}

/// It has a series for each column, or for each of its copies.
pub struct Tracker {
    /// By column: its series, and its observed values by row.
    columns: Vec<(std::ops::Range<usize>, Vec<f64>)>,
    /// By row.
    terms: Lists<Term>,
    /// By term, its value in each of the row's records; none for a copy.
    values: Lists<f64>,
}

/// One imputed value of a row.
struct Term {
    series: usize,
    /// What it adds to Σw and to Σw·y in the full sample, for each unit of weight.
    naive: [f64; 2],
}

#[inline(always)]
fn add(sums: &mut [Lanes; 2], weight: Lanes, value: f64) {
    if !value.is_nan() {
        sums[0] += weight;
        sums[1] += weight * value;
    }
}

impl Tracker {
    pub fn new(imputations: &Imputations, sample: &Stages<'_>) -> Self {
        let levels: Vec<Option<u32>> =
            imputations.columns.iter().map(|column| imputations.tracked_level(column)).collect();
        let measure = |place: usize, cell: Cell| {
            let column = &imputations.columns[place];
            let number = column.number(cell);
            levels[place]
                .filter(|_| !number.is_nan())
                .map_or(number, |level| f64::from(number == column.number(Cell::Row(level))))
        };
        let rows = 0..imputations.is_chained.len() as u32;
        let mut tracker =
            Self { columns: Vec::new(), terms: Lists::default(), values: Lists::default() };
        for (place, column) in imputations.columns.iter().enumerate() {
            let first = tracker.series();
            tracker.columns.push((
                first..first + column.copies.unwrap_or(1),
                rows.clone().map(|row| measure(place, Cell::Row(row))).collect(),
            ));
        }
        let mut splitter = Splitter::new(imputations, None, sample);
        let mut fractions = Vec::new();
        for row in rows {
            let mut records = Vec::new();
            imputations.each_record(row, |record, _| records.push(record.to_vec()));
            splitter.split(row, Lanes::ONE, Lanes::ONE, &mut fractions);
            let mut terms = Vec::new();
            for (place, column) in imputations.columns.iter().enumerate() {
                let (series, observed) = &mut tracker.columns[place];
                if let Some(copies) = column.copies.filter(|_| column.is_filled[row as usize]) {
                    for (copy, series) in series.clone().enumerate() {
                        let value =
                            measure(place, imputations.copy_record(row, copies, copy)[place].cell);
                        terms.push(Term {
                            series,
                            naive: if value.is_nan() { [0.0; 2] } else { [1.0, value] },
                        });
                        tracker.values.push([]);
                    }
                } else if records.iter().any(|record| record[place].mark > 0) {
                    let values = tracker
                        .values
                        .push(records.iter().map(|record| measure(place, record[place].cell)));
                    let mut sums = [Lanes::ZERO; 2];
                    for (&fraction, &value) in
                        fractions.iter().zip(&tracker.values[values as usize])
                    {
                        add(&mut sums, fraction, value);
                    }
                    terms.push(Term { series: series.start, naive: sums.map(|sum| sum[0]) });
                    observed[row as usize] = f64::NAN;
                }
            }
            tracker.terms.push(terms);
        }
        tracker
    }

    fn series(&self) -> usize {
        self.columns.last().map_or(0, |(series, _)| series.end)
    }

    /// A column's places among the means.
    pub fn series_of(&self, column: usize) -> std::ops::Range<usize> {
        self.columns[column].0.clone()
    }

    /// By series, over these rows. Without a `fit`, the imputed values are not shifted.
    pub fn means(
        &self,
        imputations: &Imputations,
        rows: &[u32],
        stages: &Stages<'_>,
        fit: Option<&BlockFit>,
    ) -> Vec<Means> {
        if self.series() == 0 {
            return Vec::new();
        }
        self.means_with(&mut Splitter::new(imputations, fit, stages), rows, stages)
    }

    /// The same for each list of rows.
    pub fn means_by_domain(
        &self,
        imputations: &Imputations,
        domains: &[Vec<u32>],
        stages: &Stages<'_>,
        fit: Option<&BlockFit>,
    ) -> Vec<Vec<Means>> {
        let mut splitter = Splitter::new(imputations, fit, stages);
        domains.iter().map(|rows| self.means_with(&mut splitter, rows, stages)).collect()
    }

    fn means_with(
        &self,
        splitter: &mut Splitter<'_>,
        rows: &[u32],
        stages: &Stages<'_>,
    ) -> Vec<Means> {
        let mut means = vec![Means::default(); self.series()];
        let mut observed = vec![[Lanes::ZERO; 2]; self.columns.len()];
        let [mut factors, mut weights] = [[Lanes::ZERO; CHUNK]; 2];
        let mut of_records = Vec::new();
        for rows in rows.chunks(CHUNK) {
            stages.released.fill(rows, &mut factors, &mut weights);
            vectorised!(for ((_, values), sums) in self.columns.iter().zip(&mut observed) {
                for (&row, &weight) in rows.iter().zip(&weights) {
                    add(sums, weight, values[row as usize]);
                }
            });
            for (place, &row) in
                rows.iter().enumerate().filter(|(_, row)| !self.terms[**row as usize].is_empty())
            {
                splitter.split(row, factors[place], weights[place], &mut of_records);
                vectorised!(self.add_terms(row, weights[place], &of_records, &mut means));
            }
        }
        for ((series, _), observed) in self.columns.iter().zip(observed) {
            for Means { naive, shifted } in &mut means[series.clone()] {
                for sums in [naive, shifted] {
                    *sums = [sums[0] + observed[0], sums[1] + observed[1]];
                }
            }
        }
        means
    }

    #[inline(always)]
    fn add_terms(&self, row: u32, weight: Lanes, of_records: &[Lanes], means: &mut [Means]) {
        for index in self.terms.range(row as usize) {
            let term = &self.terms.items()[index];
            let naive = [weight * term.naive[0], weight * term.naive[1]];
            let mut shifted = if self.values[index].is_empty() { naive } else { [Lanes::ZERO; 2] };
            for (&weight, &value) in of_records.iter().zip(&self.values[index]) {
                add(&mut shifted, weight, value);
            }
            for part in 0..2 {
                means[term.series].naive[part] += naive[part];
                means[term.series].shifted[part] += shifted[part];
            }
        }
    }
}
