//! Writing rows as records of one length, many at a time.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float64Type, TimeUnit};
use rayon::prelude::*;

use super::{Flat, Kind};
use crate::data::Reader;
use crate::data::arrays::{as_text, converted, unpacked};
use crate::error::{Error, Result};
use crate::formats::reading_ahead;

/// So many records stay in the cache while they are filled column by column.
const RECORDS_AT_ONCE: usize = 32;

/// How a format stores the cells of one column.
pub trait Storage: Sync {
    fn column(&self) -> &Flat;

    /// The bytes of a field.
    fn width(&self) -> usize;

    /// Dates are days since 1970, and times milliseconds. A missing number is NaN.
    fn put_number(&self, number: f64, field: &mut [u8]) -> Result<()>;

    fn put_text(&self, text: &str, field: &mut [u8]);
}

/// Fills a field with a text, and the rest of it with `padding`.
pub fn put_padded(text: &str, padding: u8, field: &mut [u8]) {
    let length = text.len().min(field.len());
    field[..length].copy_from_slice(&text.as_bytes()[..length]);
    field[length..].fill(padding);
}

/// A column's cells as 64-bit floats or as text.
fn numbers_or_text(array: &ArrayRef, column: &Flat) -> Result<ArrayRef> {
    let as_type = |array: &ArrayRef, to: DataType| converted(array, &to, &column.name);
    let array = unpacked(array, &column.name)?;
    let counts = match (column.kind, array.data_type()) {
        (Kind::Text(_), _) => return Ok(Arc::new(as_text(&array, &column.name)?)),
        (Kind::Date, _) => as_type(&as_type(&array, DataType::Date32)?, DataType::Int32)?,
        (Kind::DateTime, DataType::Timestamp(_, zone)) => {
            let milliseconds = DataType::Timestamp(TimeUnit::Millisecond, zone.clone());
            as_type(&as_type(&array, milliseconds)?, DataType::Int64)?
        }
        _ => array,
    };
    as_type(&counts, DataType::Float64)
}

/// Writes a record for every row of a table. `path` is for messages.
pub fn write_records(
    source: &dyn Reader,
    storages: &[impl Storage],
    file: &mut (impl Write + Send),
    path: &Path,
) -> Result<()> {
    let length: usize = storages.iter().map(Storage::width).sum();
    let mut batches = source.batches(&(0..storages.len()).collect::<Vec<_>>())?;
    let next_records = || {
        let Some(batch) = batches.next().transpose()? else { return Ok(None) };
        let mut arrays = Vec::new();
        for (array, storage) in batch.columns().iter().zip(storages) {
            arrays.push(numbers_or_text(array, storage.column())?);
        }
        let mut records = vec![0; batch.num_rows() * length];
        let parts = records.par_chunks_mut(RECORDS_AT_ONCE * length).enumerate();
        let filled = parts.map(|(part, records)| {
            fill(records, length, part * RECORDS_AT_ONCE, &arrays, storages)
        });
        // The first fault is reported, whichever thread finds one.
        filled.find_first(Result::is_err).unwrap_or(Ok(()))?;
        Ok(Some(records))
    };
    reading_ahead(next_records, |records| {
        file.write_all(records).map_err(|cause| Error::writing(path, cause))
    })
}

/// Fills records of `length` bytes with the rows from `first` on.
fn fill(
    records: &mut [u8],
    length: usize,
    first: usize,
    arrays: &[ArrayRef],
    storages: &[impl Storage],
) -> Result<()> {
    let mut start = 0;
    for (array, storage) in arrays.iter().zip(storages) {
        let end = start + storage.width();
        let fields = records.chunks_exact_mut(length).map(|record| &mut record[start..end]);
        if let Some(numbers) = array.as_primitive_opt::<Float64Type>() {
            for (row, field) in (first..).zip(fields) {
                let number = if numbers.is_valid(row) { numbers.value(row) } else { f64::NAN };
                storage.put_number(number, field)?;
            }
        } else {
            let texts = array.as_string::<i64>();
            for (row, field) in (first..).zip(fields) {
                storage.put_text(if texts.is_valid(row) { texts.value(row) } else { "" }, field);
            }
        }
        start = end;
    }
    Ok(())
}
