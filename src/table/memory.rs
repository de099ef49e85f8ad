//! A table that is already in memory.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::text::Decimal;
use super::{Batches, Format};
use crate::error::Result;

/// The table, and the decimal mark of any numbers that it holds as text.
pub struct Memory(pub RecordBatch, pub Option<Decimal>);

impl Format for Memory {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn rows(&self) -> usize {
        self.0.num_rows()
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        Ok(Box::new(std::iter::once(Ok(self.0.project(columns)?))))
    }

    fn is_columnar(&self) -> bool {
        true
    }

    fn decimal(&self) -> Option<Decimal> {
        self.1
    }
}
