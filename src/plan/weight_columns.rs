//! The weight columns of a public table, for one page of its rows.

use arrow::array::ArrayRef;
use rayon::prelude::*;

use super::data_columns::Page;
use super::review::too_few_decimals;
use super::{Fitted, Rounding};
use crate::error::Result;
use crate::impute::{Splitter, Stages};
use crate::numeric::{CHUNK, Lanes};

/// The most bytes of factors that are kept from page to page.
const MAX_KEPT: usize = 32 << 20;

/// Neighbouring weight columns that are worked out together.
#[derive(Clone, Copy)]
struct Block {
    weight: usize,
    /// `None` for the full sample.
    replicates: Option<usize>,
    columns: usize,
}

pub struct WeightColumns<'a> {
    fitted: &'a Fitted,
    table: usize,
    rounding: Rounding,
    /// For each weight the full sample, then each block of replicates.
    blocks: Vec<Block>,
    /// Those of the first blocks. The others' are made again for each page.
    kept: Vec<Stages<'a>>,
}

impl<'a> WeightColumns<'a> {
    pub fn new(fitted: &'a Fitted, table: usize) -> Self {
        let survey = fitted.survey();
        let replication = &survey.start.replication;
        let mut blocks = Vec::new();
        for weight in 0..survey.tables[table].weights.len() {
            blocks.push(Block { weight, replicates: None, columns: 1 });
            for block in 0..replication.blocks() {
                let columns = replication.in_block(block).len();
                blocks.push(Block { weight, replicates: Some(block), columns });
            }
        }
        let rounding = Rounding::new(&survey.spec.keys.output);
        Self { fitted, table, rounding, blocks, kept: Vec::new() }
    }

    /// The same for many short pages, which should not each draw the replicates' factors again.
    pub fn for_many_pages(mut self) -> Result<Self> {
        // A block holds a factor for each class of rows, and its steps a few thousand more.
        let factors = self.fitted.survey().start.replication.classes() + 4096;
        let affordable = self.blocks.len().min(MAX_KEPT / (factors * size_of::<Lanes>()));
        let kept = (0..affordable).into_par_iter().map(|block| self.stages(block));
        self.kept = kept.collect::<Result<_>>()?;
        Ok(self)
    }

    fn stages(&self, block: usize) -> Result<Stages<'a>> {
        self.fitted.survey().spec.cancellation.check()?;
        let Block { weight, replicates, .. } = self.blocks[block];
        match self.kept.get(block) {
            Some(stages) => Ok(stages.clone()),
            None => self.fitted.stages(self.table, weight, replicates),
        }
    }

    /// By block, its number of columns.
    pub fn widths(&self) -> impl Iterator<Item = usize> {
        self.blocks.iter().map(|block| block.columns)
    }

    /// All the columns, which share one allocation.
    pub fn all(&self, page: &Page<'_>) -> Result<Vec<ArrayRef>> {
        let records = page.row_of_record.len();
        let count = self.widths().sum();
        let mut values = vec![0.0; count * records];
        let mut columns = values.chunks_mut(records.max(1));
        let by_block: Vec<Vec<&mut [f64]>> =
            self.widths().map(|width| columns.by_ref().take(width).collect()).collect();
        by_block.into_par_iter().enumerate().try_for_each(|(block, mut columns)| {
            let mut first = 0;
            self.each_chunk(page, block, |weights| {
                for (lane, column) in columns.iter_mut().enumerate() {
                    for (value, weight) in column[first..].iter_mut().zip(weights) {
                        *value = weight[lane];
                    }
                }
                first += weights.len();
            })
        })?;
        let values = self.rounding.array(values);
        Ok((0..count).map(|column| values.slice(column * records, records)).collect())
    }

    /// One block's columns.
    #[cfg(feature = "parquet")]
    pub fn of_block(&self, page: &Page<'_>, block: usize) -> Result<Vec<ArrayRef>> {
        let empty = |_| Vec::with_capacity(page.row_of_record.len());
        let mut columns: Vec<Vec<f64>> = (0..self.blocks[block].columns).map(empty).collect();
        self.each_chunk(page, block, |weights| {
            for (lane, column) in columns.iter_mut().enumerate() {
                column.extend(weights.iter().map(|weight| weight[lane]));
            }
        })?;
        Ok(columns.into_iter().map(|column| self.rounding.array(column)).collect())
    }

    /// Visits the rounded weights of the page's records, a few at a time.
    fn each_chunk(
        &self,
        page: &Page<'_>,
        block: usize,
        mut visit: impl FnMut(&[Lanes]),
    ) -> Result<()> {
        let stages = self.stages(block)?;
        let replicates = self.blocks[block].replicates;
        let fits = replicates.map(|block| self.fitted.imputation_fits(self.table, block));
        let imputations = &self.fitted.sample.imputations[self.table];
        let has_extra_records = page.row_of_record.len() > page.rows.len();
        let mut splitter = has_extra_records.then(|| Splitter::new(imputations, fits, &stages));
        let [mut factors, mut by_row] = [[Lanes::ZERO; CHUNK]; 2];
        let mut by_record = Vec::new();
        for rows in page.rows.chunks(CHUNK) {
            stages.released.fill(rows, &mut factors, &mut by_row);
            let by_row = &mut by_row[..rows.len()];
            if let Some(splitter) = &mut splitter {
                self.share_among_records(
                    rows,
                    &factors,
                    by_row,
                    splitter,
                    replicates.is_none(),
                    &mut by_record,
                )?;
                visit(&by_record);
            } else {
                self.rounding.round_all(by_row);
                visit(by_row);
            }
        }
        Ok(())
    }

    /// Replaces `by_record` by the rounded weights of these rows' records.
    fn share_among_records(
        &self,
        rows: &[u32],
        factors: &[Lanes],
        weights: &[Lanes],
        splitter: &mut Splitter<'_>,
        is_full_sample: bool,
        by_record: &mut Vec<Lanes>,
    ) -> Result<()> {
        let is_guarded = is_full_sample && self.rounding.error().is_some();
        let mut of_row = Vec::new();
        by_record.clear();
        for ((&row, &factor), &weight) in rows.iter().zip(factors).zip(weights) {
            splitter.split(row, factor, weight, &mut of_row);
            self.rounding.round_records(weight, &mut of_row, is_full_sample);
            if is_guarded && weight[0] > 0.0 && of_row[0][0] <= 0.0 {
                return Err(too_few_decimals(&self.fitted.survey().tables[self.table], row));
            }
            by_record.extend_from_slice(&of_row);
        }
        Ok(())
    }
}
