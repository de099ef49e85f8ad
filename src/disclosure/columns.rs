//! Released columns, and an order of the rows, that identify PSUs or strata on their own.
//!
//! Sorted by such a column, the rows of one PSU or stratum lie next to each other far more often
//! than by chance.

use std::hash::BuildHasher;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::{Field, Schema, SchemaRef};
use serde::Serialize;

use super::rows::{AuditedRows, chance_of_a_match, sizes};
use super::steps::categories;
use crate::data::{Codes, Column, MISSING, Memory, Source, Table};
use crate::diagnostic::{Topic, Warnings};
use crate::error::Result;
use crate::plan::Page;
use crate::words;

/// The audited rows as they are released.
pub struct ReleasedValues<'a> {
    audited: &'a AuditedRows,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
    /// By row of those batches, its place among the audited rows.
    places: Vec<usize>,
}

#[derive(Serialize)]
pub struct IdentifyingColumn {
    /// `None` for the order of the rows.
    column: Option<String>,
    reveals: &'static str,
}

impl IdentifyingColumn {
    pub fn describe(&self) -> String {
        match &self.column {
            Some(name) => format!("`{name}` ({})", self.reveals),
            None => format!("the order of the rows ({})", self.reveals),
        }
    }
}

impl<'a> ReleasedValues<'a> {
    pub(super) fn new(fields: &[Field], audited: &'a AuditedRows) -> Self {
        Self {
            audited,
            schema: Arc::new(Schema::new(fields.to_vec())),
            batches: Vec::new(),
            places: Vec::new(),
        }
    }

    /// Keeps the first record of each of the audited rows.
    pub fn observe(&mut self, page: &Page<'_>) -> Result<()> {
        let audited = &self.audited.rows;
        let last = audited.last().copied().unwrap_or(0);
        let mut records = Vec::new();
        for (record, &row) in page.row_of_record.iter().enumerate() {
            let is_first = record == 0 || page.row_of_record[record - 1] != row;
            if row <= last
                && is_first
                && let Ok(place) = audited.binary_search(&row)
            {
                records.push(record as u32);
                self.places.push(place);
            }
        }
        if !records.is_empty() && !page.columns.is_empty() {
            let columns = take_arrays(&page.columns, &UInt32Array::from(records), None)?;
            self.batches.push(RecordBatch::try_new(self.schema.clone(), columns)?);
        }
        Ok(())
    }

    /// The audited rows' columns.
    pub(super) fn columns(&self) -> Result<Vec<Column>> {
        if self.batches.is_empty() {
            return Ok(Vec::new());
        }
        let values = Memory { schema: self.schema.clone(), batches: self.batches.clone() };
        let table = Table::plain(Arc::new(Source::in_memory(Path::new(""), values)?));
        Ok(table.source.names().iter().filter_map(|name| table.column(name).ok()).collect())
    }

    /// By audited row, its category in one of [`Self::columns`], if that has few.
    pub(super) fn categories(&self, column: &Column) -> Option<Vec<u32>> {
        let codes = categories(column).filter(|codes| codes.count() > 1)?;
        let mut by_place = vec![MISSING; self.audited.rows.len()];
        for (&place, code) in self.places.iter().zip(codes.of_row) {
            by_place[place] = code;
        }
        Some(by_place)
    }

    /// Those among [`Self::columns`]. `place` follows them in the warning.
    pub(super) fn identifying_columns(
        &self,
        columns: &[Column],
        place: &str,
        warnings: &mut Warnings,
    ) -> Vec<IdentifyingColumn> {
        let audited = self.audited;
        let mut found = Vec::new();
        found.extend(
            revealed(audited, &self.places)
                .map(|reveals| IdentifyingColumn { column: None, reveals }),
        );
        for column in columns {
            let codes = Codes::of_column(column).of_row;
            let by_value = self.sorted_by(|row| Some(codes[row]).filter(|&code| code != MISSING));
            let mut reveals = revealed(audited, &by_value);
            if !column.is_numeric() {
                // A reference number may end in the code of its PSU.
                let backwards =
                    |row: usize| Some(column.text(row)?.chars().rev().collect::<String>());
                reveals = reveals.or_else(|| revealed(audited, &self.sorted_by(backwards)));
            }
            let column = Some(column.name.clone());
            found.extend(reveals.map(|reveals| IdentifyingColumn { column, reveals }));
        }
        if !found.is_empty() {
            warnings.push(
                Topic::Disclosure,
                format!(
                    "the design can be read from {}{place}; if it is confidential, use \
                     `output.withhold` and `output.shuffle`",
                    words::list(found.iter().map(IdentifyingColumn::describe))
                ),
            );
        }
        found
    }

    /// The audited rows that have a value, in the order of their values.
    fn sorted_by<T: Ord>(&self, value: impl Fn(usize) -> Option<T>) -> Vec<usize> {
        let mut rows: Vec<usize> =
            (0..self.places.len()).filter(|&row| value(row).is_some()).collect();
        // Ties are scrambled, so that the order of the rows does not speak for the column.
        let scrambler = foldhash::quality::FixedState::default();
        rows.sort_by_cached_key(|&row| (value(row), scrambler.hash_one(row)));
        rows.into_iter().map(|row| self.places[row]).collect()
    }
}

/// What it gives away to put the audited rows in this order.
fn revealed(audited: &AuditedRows, order: &[usize]) -> Option<&'static str> {
    if order.len() < 20 {
        None
    } else if keeps_together(&audited.psus, order) {
        Some("PSUs")
    } else {
        keeps_together(&audited.strata, order).then_some("strata")
    }
}

fn keeps_together(codes: &[u32], order: &[usize]) -> bool {
    let sorted: Vec<u32> = order.iter().map(|&place| codes[place]).collect();
    let neighbours = sorted.windows(2).filter(|pair| pair[0] == pair[1]).count() as f64;
    let most = (sorted.len() - sizes(&sorted).len()) as f64;
    let by_chance = chance_of_a_match(&sorted) * (sorted.len() - 1) as f64;
    most - by_chance >= 10.0 && neighbours - by_chance > 0.7 * (most - by_chance)
}
