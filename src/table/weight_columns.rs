//! Many weight columns, read a few at a time so that they are never all in memory.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, ToByteSlice};
use tempfile::SpooledTempFile;

use super::text::{Decimal, trimmed};
use super::{MissingCodes, Source, Table};
use crate::error::{Error, Result};

/// The weight columns of a file.
pub struct WeightColumns {
    source: Arc<Source>,
    pub names: Vec<String>,
    indices: Vec<usize>,
    spool: Option<Spool>,
}

/// A row-wise file's weights, turned column-wise within each batch. Beyond 64 MB it is an
/// unnamed temporary file.
struct Spool {
    file: Mutex<SpooledTempFile>,
    batch_rows: Vec<usize>,
}

impl WeightColumns {
    pub fn open(source: Arc<Source>, names: &[String]) -> Result<Self> {
        let indices = names.iter().map(|name| source.index(name)).collect::<Result<Vec<_>>>()?;
        let mut columns = Self { source, names: names.to_vec(), indices, spool: None };
        if !columns.source.is_columnar() {
            let (mut file, mut batch_rows) = (SpooledTempFile::new(64 << 20), Vec::new());
            columns.scan(0..names.len(), |_, batch| {
                batch_rows.push(batch[0].len());
                batch
                    .iter()
                    .try_for_each(|column| file.write_all(column.to_byte_slice()))
                    .map_err(spool_failed)
            })?;
            columns.spool = Some(Spool { file: Mutex::new(file), batch_rows });
        }
        Ok(columns)
    }

    pub fn rows(&self) -> usize {
        self.source.rows()
    }

    /// Visits some columns a batch at a time, with the batch's first row. A cell that is not a
    /// number comes as NaN.
    pub fn scan(
        &self,
        columns: Range<usize>,
        mut visit: impl FnMut(usize, &[ScalarBuffer<f64>]) -> Result<()>,
    ) -> Result<()> {
        let mut first = 0;
        let Some(spool) = &self.spool else {
            for batch in self.source.batches(&self.indices[columns])? {
                let batch = batch?;
                visit(
                    first,
                    &batch
                        .columns()
                        .iter()
                        .map(|array| self.floats(array))
                        .collect::<Result<Vec<_>>>()?,
                )?;
                first += batch.num_rows();
            }
            return Ok(());
        };
        for &rows in &spool.batch_rows {
            let mut bytes = vec![0; 8 * rows * columns.len()];
            let start =
                SeekFrom::Start(8 * (first * self.names.len() + rows * columns.start) as u64);
            let mut file = spool.file.lock().unwrap_or_else(PoisonError::into_inner);
            file.seek(start).and_then(|_| file.read_exact(&mut bytes)).map_err(spool_failed)?;
            drop(file);
            let column = |bytes: &[u8]| {
                bytes.as_chunks::<8>().0.iter().map(|b| f64::from_ne_bytes(*b)).collect()
            };
            visit(first, &bytes.chunks(8 * rows).map(column).collect::<Vec<_>>())?;
            first += rows;
        }
        Ok(())
    }

    /// [`Self::scan`], failing at the first cell that is not a finite number.
    pub fn scan_finite(
        &self,
        columns: Range<usize>,
        mut visit: impl FnMut(usize, &[ScalarBuffer<f64>]),
    ) -> Result<()> {
        self.scan(columns.clone(), |first, batch| {
            for (name, values) in self.names[columns.clone()].iter().zip(batch) {
                // No early exit, so that the loop is vectorised.
                if !values.iter().fold(true, |all, value| all & value.is_finite()) {
                    let row =
                        first + values.iter().position(|value| !value.is_finite()).unwrap_or(0);
                    let table = Table::new(self.source.clone(), MissingCodes::default(), &[]);
                    let help =
                        "a weight must be a finite number in every row; 0 leaves the row out";
                    return table.require(name, &[row as u32], |_| true, help);
                }
            }
            visit(first, batch);
            Ok(())
        })
    }

    fn floats(&self, array: &ArrayRef) -> Result<ScalarBuffer<f64>> {
        if array.data_type().is_numeric() {
            let floats = cast(array, &DataType::Float64)?;
            let floats = floats.as_primitive::<Float64Type>();
            return Ok(match floats.null_count() {
                0 => floats.values().clone(),
                _ => floats.iter().map(|value| value.unwrap_or(f64::NAN)).collect(),
            });
        }
        // With the decimal mark in doubt, only a cell that reads the same under both is a number.
        let read = |cell: &str| match (
            self.source.decimal(),
            Decimal::Point.parse(cell),
            Decimal::Comma.parse(cell),
        ) {
            (Some(Decimal::Point), value, _) | (Some(Decimal::Comma), _, value) => value,
            (None, Some(point), Some(comma)) => (point == comma).then_some(point),
            (None, point, comma) => point.or(comma),
        };
        let cells = cast(array, &DataType::Utf8)?;
        Ok(cells
            .as_string::<i32>()
            .iter()
            .map(|cell| cell.map(trimmed).and_then(read).unwrap_or(f64::NAN))
            .collect())
    }
}

fn spool_failed(cause: std::io::Error) -> Error {
    Error::writing(&std::env::temp_dir(), cause)
        .help("make room there, or point TMPDIR at a larger disk")
}
