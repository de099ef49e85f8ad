//! The released rows without their weights, pulled from the input a page at a time, with their
//! extra records.

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;

use super::SurveyTable;
use super::data_columns::{DataColumns, Page, joined, whole_columns};
use super::dictionaries::with_tidy_dictionary;
use crate::data::{Batches, Source, changed};
use crate::error::Result;

impl<'a> DataColumns<'a> {
    /// Pages of about `size` records. A row's records are never split between pages.
    pub fn pages(&self, rows: &'a [u32], size: usize) -> Result<Pages<'a>> {
        let window = Window::new(self.table, rows.is_sorted())?;
        Ok(Pages { columns: self.clone(), window, rest: rows, size })
    }
}

/// The input's rows that are in memory, which move on as later rows are asked for.
struct Window<'a> {
    source: &'a Source,
    later: Batches<'a>,
    columns: Vec<ArrayRef>,
    width: usize,
    rows: std::ops::Range<u32>,
}

impl<'a> Window<'a> {
    /// Rows that are not `in_order` may come from anywhere in the input, so it is then held whole.
    fn new(table: &'a SurveyTable, in_order: bool) -> Result<Self> {
        let source = &*table.table.source;
        let width = table.columns.len();
        if in_order && width > 0 {
            return Ok(Self {
                source,
                later: source.batches(&table.columns)?,
                columns: Vec::new(),
                width,
                rows: 0..0,
            });
        }
        let columns = whole_columns(source, &table.columns)?;
        Ok(Self {
            source,
            later: Box::new(std::iter::empty()),
            columns,
            width,
            rows: 0..source.rows() as u32,
        })
    }

    fn take(&mut self, mut wanted: &[u32]) -> Result<Vec<ArrayRef>> {
        let mut pieces = vec![Vec::new(); self.width];
        while let Some(&next) = wanted.first() {
            if next >= self.rows.end {
                let batch = self.later.next().ok_or_else(|| changed(&self.source.path))??;
                self.rows = self.rows.end..self.rows.end + batch.num_rows() as u32;
                self.columns = batch.columns().to_vec();
                continue;
            }
            let here = wanted.iter().take_while(|&&row| row < self.rows.end).count();
            let indices = UInt32Array::from_iter_values(
                wanted[..here].iter().map(|row| row - self.rows.start),
            );
            for (pieces, array) in pieces.iter_mut().zip(&self.columns) {
                pieces.push(take(array, &indices, None)?);
            }
            wanted = &wanted[here..];
        }
        pieces.into_iter().map(|pieces| joined(&pieces)).collect()
    }
}

/// It ends at its first error. The last page fails if the input has changed since it was fitted.
pub struct Pages<'a> {
    columns: DataColumns<'a>,
    window: Window<'a>,
    rest: &'a [u32],
    size: usize,
}

impl<'a> Pages<'a> {
    fn page(&mut self) -> Result<Page<'a>> {
        let mut row_of_record = Vec::new();
        let mut count = 0;
        while count < self.rest.len() && row_of_record.len() < self.size {
            let row = self.rest[count];
            row_of_record.extend(std::iter::repeat_n(row, self.columns.imputations.records(row)));
            count += 1;
        }
        let (rows, rest) = self.rest.split_at(count);
        self.rest = rest;
        let mut page = Page { rows, columns: self.window.take(&row_of_record)?, row_of_record };
        self.columns.impute(&mut page)?;
        for column in &mut page.columns {
            *column = with_tidy_dictionary(column)?;
        }
        if self.rest.is_empty() {
            self.columns.input.verify()?;
        }
        Ok(page)
    }

    pub fn stop(&mut self) {
        self.rest = &[];
    }
}

impl<'a> Iterator for Pages<'a> {
    type Item = Result<Page<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        Some(self.page().inspect_err(|_| self.stop()))
    }
}
