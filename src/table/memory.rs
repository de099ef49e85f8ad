//! A table that is already in memory.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::{Batches, Format};
use crate::error::Result;

pub struct Memory(pub RecordBatch);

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
}
