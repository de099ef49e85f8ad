//! Writing a table as CSV in UTF-8, with every digit of every number.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float32Array, Float64Array, LargeStringArray};
use arrow::datatypes::DataType;
use rayon::prelude::*;

use crate::data::arrays::as_text;
use crate::data::{Labels, Reader};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::formats::reading_ahead;
use crate::spreadsheet::is_formula;
use crate::words;

pub fn write(
    source: &dyn Reader,
    file: &mut (impl Write + Send),
    path: &Path,
    warnings: &mut Warnings,
) -> Result<()> {
    let failed = |cause: csv::Error| Error::writing(path, cause);
    let schema = source.schema();
    let names: Vec<&str> = schema.fields().iter().map(|field| field.name().as_str()).collect();
    let labels: Vec<Labels> = schema.fields().iter().map(|field| Labels::of(field)).collect();
    let mut header = csv::Writer::from_writer(&mut *file);
    header.write_record(&names).and_then(|()| Ok(header.flush()?)).map_err(failed)?;
    drop(header);
    let mut has_formula: Vec<bool> = names.iter().map(|name| is_formula(name)).collect();
    let mut batches = source.batches(&(0..names.len()).collect::<Vec<_>>())?;
    let next_lines = || {
        let Some(batch) = batches.next().transpose()? else { return Ok(None) };
        let mut arrays: Vec<ArrayRef> = Vec::new();
        for (column, array) in batch.columns().iter().enumerate() {
            let array = labels[column].blanked(array)?;
            if matches!(array.data_type(), DataType::Float32 | DataType::Float64) {
                arrays.push(array);
            } else {
                let text = as_text(&array, names[column])?;
                has_formula[column] |= text.iter().flatten().any(is_formula);
                arrays.push(Arc::new(text));
            }
        }
        let rows: Vec<usize> = (0..batch.num_rows()).collect();
        let columns: Vec<Cells<'_>> = arrays.iter().map(Cells::of).collect();
        let pieces = rows.par_chunks(64).map(|rows| lines(&columns, rows));
        pieces.collect::<csv::Result<Vec<_>>>().map(Some).map_err(failed)
    };
    reading_ahead(next_lines, |pieces| {
        let written = pieces.iter().try_for_each(|piece| file.write_all(piece));
        written.map_err(|cause| Error::writing(path, cause))
    })?;
    let with_formula = names.iter().zip(has_formula).filter(|(_, has_formula)| *has_formula);
    let list = words::list(with_formula.map(|(name, _)| format!("`{name}`")));
    if !list.is_empty() {
        warnings.push(
            Topic::FormatLimit,
            format!(
                "{list} holds text that a spreadsheet would run as a formula; data is never \
                 altered, so import this file there as text"
            ),
        );
    }
    Ok(())
}

/// A column's cells, with their type looked up once.
enum Cells<'a> {
    Doubles(&'a Float64Array),
    Singles(&'a Float32Array),
    Text(&'a LargeStringArray),
}

impl<'a> Cells<'a> {
    fn of(array: &'a ArrayRef) -> Self {
        match array.data_type() {
            DataType::Float64 => Self::Doubles(array.as_primitive()),
            DataType::Float32 => Self::Singles(array.as_primitive()),
            _ => Self::Text(array.as_string()),
        }
    }

    fn push_to(&self, record: &mut csv::ByteRecord, row: usize) {
        match self {
            Self::Doubles(numbers) if numbers.is_valid(row) => {
                push_number(record, numbers.value(row))
            }
            Self::Singles(numbers) if numbers.is_valid(row) => {
                push_number(record, numbers.value(row))
            }
            Self::Text(texts) if texts.is_valid(row) => {
                record.push_field(texts.value(row).as_bytes())
            }
            _ => record.push_field(b""),
        }
    }
}

/// The fewest digits that give the number back, and never an exponent.
fn push_number<F: zmij::Float + Display + Into<f64> + Copy>(
    record: &mut csv::ByteRecord,
    number: F,
) {
    let size = number.into().abs();
    // Within this range the quick printer uses no exponent either.
    if size == 0.0 || (1e-4..1e7).contains(&size) {
        let mut buffer = zmij::Buffer::new();
        let text = buffer.format_finite(number);
        record.push_field(text.strip_suffix(".0").unwrap_or(text).as_bytes());
    } else {
        record.push_field(number.to_string().as_bytes());
    }
}

fn lines(columns: &[Cells<'_>], rows: &[usize]) -> csv::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .buffer_capacity(64 * columns.len() + 8192)
        .from_writer(Vec::with_capacity(16 * columns.len() * rows.len()));
    let mut record = csv::ByteRecord::new();
    for &row in rows {
        record.clear();
        for cells in columns {
            cells.push_to(&mut record, row);
        }
        writer.write_byte_record(&record)?;
        // A record that fits the empty buffer is copied in one piece.
        writer.flush()?;
    }
    writer.into_inner().map_err(|cause| cause.into_error().into())
}
