//! SAS data sets (.sas7bdat), with the value labels of a catalog beside them.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use sas7bdat::{
    CellValue, ColumnMeta, Dataset, IoBackendPreference, LogicalType, OpenOptions, RowIndex,
    RowSelection, ValueKey,
};

use super::rows::{self, DATE_TIME, DAYS_SINCE_1960, MILLISECONDS_A_DAY, Value};
use super::{Batches, Format, Labels};
use crate::error::{Error, Result};

pub struct SasFile {
    path: PathBuf,
    data: Dataset,
    schema: SchemaRef,
}

/// A number as SAS stores it, counted from 1970 if it is a date or a time.
pub fn from_sas(number: f64, data_type: &DataType) -> f64 {
    match data_type {
        DataType::Date32 => (number - DAYS_SINCE_1960).floor(),
        DataType::Timestamp(..) => (1000.0 * number).round() - DAYS_SINCE_1960 * MILLISECONDS_A_DAY,
        _ => number,
    }
}

impl SasFile {
    pub fn open(path: &Path) -> Result<Self> {
        // A mapped file that is cut short while it is read would kill the process.
        let options = OpenOptions::builder().io_backend(IoBackendPreference::Buffered).build();
        let mut data =
            Dataset::open_with(path, options).map_err(|cause| Error::reading(path, cause))?;
        if let Some(catalog) =
            [path.with_extension("sas7bcat"), path.with_file_name("formats.sas7bcat")]
                .iter()
                .find(|catalog| catalog.is_file())
        {
            data.attach_catalog(catalog).map_err(|cause| Error::reading(catalog, cause))?;
        }
        let field = |column: &ColumnMeta| {
            let data_type = match column.logical_type {
                LogicalType::String | LogicalType::Bytes => DataType::Utf8,
                LogicalType::Date => DataType::Date32,
                LogicalType::DateTime => DATE_TIME,
                _ => DataType::Float64,
            };
            let is_own = |name: &str| {
                column
                    .format
                    .as_ref()
                    .is_some_and(|format| format.trim_end_matches('.').eq_ignore_ascii_case(name))
            };
            let set = data
                .metadata()
                .label_sets
                .iter()
                .find(|(name, _)| is_own(name))
                .into_iter()
                .flat_map(|(_, set)| &set.labels);
            let code = |key: &ValueKey| match key {
                ValueKey::Numeric(code) => Some(code.to_string()),
                ValueKey::Integer(code) => Some(code.to_string()),
                ValueKey::String(code) => Some(code.clone()),
                ValueKey::Tagged(_) => None,
            };
            let values = set.filter_map(|one| Some((code(&one.key)?, one.label.clone()))).collect();
            Labels { values, ..Labels::titled(column.label.clone().unwrap_or_default()) }
                .on(Field::new(&column.name, data_type, true))
        };
        let schema = Arc::new(Schema::new(data.columns().iter().map(field).collect::<Vec<_>>()));
        Ok(Self { path: path.to_owned(), data, schema })
    }
}

impl Format for SasFile {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.data.metadata().row_count.saturating_sub(self.data.metadata().deleted_row_count)
            as usize
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let (chosen, mut start) = (columns.to_vec(), 0);
        rows::batches(&self.schema, columns, move |rows, collector| {
            let mut found = false;
            // A window may hold only deleted rows.
            while !found && start < self.data.metadata().row_count {
                let window = RowSelection::Range {
                    start: RowIndex(start),
                    end: RowIndex((start + rows as u64).min(self.data.metadata().row_count)),
                };
                start += rows as u64;
                let read = self.data.rows_windowed(window, |row| {
                    for (place, &column) in chosen.iter().enumerate() {
                        let data_type = self.schema.field(column).data_type();
                        let number = |number: f64| Value::Number(from_sas(number, data_type));
                        let value = match *row.get(column).unwrap_or(&CellValue::Null) {
                            CellValue::Str(text) => Value::Text(text.into()),
                            CellValue::Bytes(bytes) => Value::Text(String::from_utf8_lossy(bytes)),
                            CellValue::Null if *data_type == DataType::Utf8 => {
                                Value::Text("".into())
                            }
                            CellValue::Null => number(f64::NAN),
                            CellValue::Int32(whole) => number(whole.into()),
                            CellValue::Int64(whole) => number(whole as f64),
                            CellValue::Float64(value) => number(value),
                            CellValue::Date(date) => number(date.days_since_sas_epoch.into()),
                            CellValue::DateTime(time) => {
                                number(time.seconds_since_sas_epoch as f64)
                            }
                            CellValue::Time(time) => number(time.seconds_since_midnight.into()),
                        };
                        collector.push(place, value);
                    }
                    found = true;
                    Ok(ControlFlow::Continue(()))
                });
                read.map_err(|cause| Error::reading(&self.path, cause))?;
            }
            Ok(())
        })
    }
}
