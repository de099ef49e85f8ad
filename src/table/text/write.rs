//! Writing a table as CSV in UTF-8, with every digit of every number.

use std::fmt::Write as _;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float32Type, Float64Type};
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::table::rows::as_text;
use crate::table::{Labels, Source};
use crate::words;

/// Whether a spreadsheet would run this text as a formula.
fn is_formula(text: &str) -> bool {
    text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r'])
        && text.parse::<f64>().is_err()
}

pub fn write(
    source: &Source,
    mut file: File,
    path: &Path,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let failed = |cause: csv::Error| Error::writing(path, cause);
    let (names, schema) = (source.names(), source.schema());
    let labels: Vec<Labels> = schema.fields().iter().map(|field| Labels::of(field)).collect();
    let mut header = csv::Writer::from_writer(&mut file);
    header.write_record(&names).and_then(|()| Ok(header.flush()?)).map_err(failed)?;
    drop(header);
    let mut formulas: Vec<bool> = names.iter().map(|name| is_formula(name)).collect();
    for batch in source.batches(&(0..names.len()).collect::<Vec<_>>())? {
        let batch = batch?;
        let plain = |(array, labels): (&ArrayRef, &Labels)| match labels.blanked(array)? {
            array if matches!(array.data_type(), DataType::Float32 | DataType::Float64) => {
                Ok(array)
            }
            array => as_text(&array),
        };
        let arrays = batch.columns().iter().zip(&labels).map(plain).collect::<Result<Vec<_>>>()?;
        for (found, array) in formulas.iter_mut().zip(&arrays) {
            *found |= array
                .as_string_opt::<i32>()
                .is_some_and(|text| text.iter().flatten().any(is_formula));
        }
        let rows: Vec<usize> = (0..batch.num_rows()).collect();
        let pieces = rows
            .par_chunks(64)
            .map(|rows| lines(&arrays, rows))
            .collect::<csv::Result<Vec<_>>>()
            .map_err(failed)?;
        pieces
            .iter()
            .try_for_each(|piece| file.write_all(piece))
            .map_err(|cause| Error::writing(path, cause))?;
    }
    let named = |found: &dyn Fn(usize) -> bool| {
        Some(words::list(
            (0..names.len())
                .filter(|&index| found(index))
                .map(|index| format!("`{}`", names[index])),
        ))
        .filter(|list| !list.is_empty())
    };
    warnings.extend(named(&|index| formulas[index]).map(|list| format!("{list} holds text that a spreadsheet would run as a formula; data is never altered, so import this file there as text")));
    warnings.extend(
        named(&|index| !labels[index].values.is_empty())
            .map(|list| format!("CSV holds no value labels, so those of {list} are left out")),
    );
    Ok(())
}

fn lines(arrays: &[ArrayRef], rows: &[usize]) -> csv::Result<Vec<u8>> {
    let (mut writer, mut cell) = (csv::Writer::from_writer(Vec::new()), String::new());
    for &row in rows {
        for array in arrays {
            cell.clear();
            // Writing to a string cannot fail.
            let _ = match array.data_type() {
                _ if array.is_null(row) => Ok(()),
                DataType::Float64 => {
                    write!(cell, "{}", array.as_primitive::<Float64Type>().value(row))
                }
                DataType::Float32 => {
                    write!(cell, "{}", array.as_primitive::<Float32Type>().value(row))
                }
                _ => cell.write_str(array.as_string::<i32>().value(row)),
            };
            writer.write_field(&cell)?;
        }
        writer.write_record(None::<&[u8]>)?;
    }
    writer.into_inner().map_err(|cause| cause.into_error().into())
}
