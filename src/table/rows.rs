//! The statistical packages' files, whose rows hold only numbers and text: to and from Arrow.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Builder, RecordBatch, StringBuilder};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Float64Type, Schema, TimeUnit};

use super::{Batches, Labels, Source, batch_rows};
use crate::error::{Error, Result};
use crate::words;

/// Days from 1960, where Stata and SAS count from, to 1970.
pub const DAYS_SINCE_1960: f64 = 3653.0;
pub const MILLISECONDS_A_DAY: f64 = 86_400_000.0;
pub const DATE_TIME: DataType = DataType::Timestamp(TimeUnit::Millisecond, None);

/// A cell. Dates are days since 1970, and times milliseconds; a missing number is NaN.
#[derive(Debug, Clone)]
pub enum Value<'a> {
    Number(f64),
    Text(Cow<'a, str>),
}

/// Collects the chosen columns of some rows.
pub struct Collector(Vec<(Float64Builder, StringBuilder)>);

impl Collector {
    pub fn push(&mut self, place: usize, value: Value<'_>) {
        match value {
            Value::Number(number) => {
                self.0[place].0.append_option(Some(number).filter(|number| !number.is_nan()))
            }
            Value::Text(text) => {
                self.0[place].1.append_option(Some(text).filter(|text| !text.is_empty()))
            }
        }
    }
}

/// Batches from a reader that adds up to the given number of rows each time it is called.
pub fn batches<'a>(
    schema: &Schema,
    columns: &[usize],
    mut read: impl FnMut(usize, &mut Collector) -> Result<()> + 'a,
) -> Result<Batches<'a>> {
    let schema = Arc::new(schema.project(columns)?);
    let mut next = move || -> Result<Option<RecordBatch>> {
        let mut collector = Collector(
            schema
                .fields()
                .iter()
                .map(|_| (Float64Builder::with_capacity(0), StringBuilder::with_capacity(0, 0)))
                .collect(),
        );
        read(batch_rows(schema.fields().len()), &mut collector)?;
        let finish =
            |(field, (numbers, text)): (&Arc<Field>, &mut (Float64Builder, StringBuilder))| {
                match field.data_type() {
                    DataType::Utf8 => Ok(Arc::new(text.finish()) as ArrayRef),
                    DataType::Float64 => Ok(Arc::new(numbers.finish()) as ArrayRef),
                    other => cast(&cast(&numbers.finish(), &DataType::Int64)?, other),
                }
            };
        let arrays = schema
            .fields()
            .iter()
            .zip(&mut collector.0)
            .map(finish)
            .collect::<std::result::Result<Vec<_>, _>>()?;
        Ok(Some(RecordBatch::try_new(schema.clone(), arrays)?).filter(|batch| batch.num_rows() > 0))
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose())))
}

/// How a column is stored in such a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Within two thousand million of zero.
    Integer,
    Single,
    Double,
    Date,
    DateTime,
    /// With the bytes of its longest value.
    Text(usize),
}

/// A column on its way out.
pub struct Flat {
    pub name: String,
    pub kind: Kind,
    pub labels: Labels,
}

/// An array as text. A time with a zone is given in UTC.
pub fn as_text(array: &ArrayRef) -> Result<ArrayRef> {
    Ok(match array.data_type() {
        DataType::Timestamp(unit, Some(_)) => cast(
            &cast(
                &cast(array, &DataType::Int64)?,
                &DataType::Timestamp(*unit, Some("+00:00".into())),
            )?,
            &DataType::Utf8,
        )?,
        _ => cast(array, &DataType::Utf8)?,
    })
}

/// The columns of a table, once those that need it have been measured.
pub fn flatten(source: &Source, warnings: &mut Vec<String>) -> Result<Vec<Flat>> {
    let schema = source.schema();
    let flat = |field: &Arc<Field>| {
        let kind = match if let DataType::Dictionary(_, values) = field.data_type() {
            values
        } else {
            field.data_type()
        } {
            DataType::Float32 => Kind::Single,
            DataType::Date32 | DataType::Date64 => Kind::Date,
            DataType::Timestamp(..) => Kind::DateTime,
            other if other.is_integer() || *other == DataType::Boolean => Kind::Integer,
            other if other.is_numeric() => Kind::Double,
            other if other.is_nested() => {
                return Err(Error::input(format!(
                    "column `{}` is of type {other}, which only Parquet can hold",
                    field.name()
                ))
                .help("withhold it"));
            }
            _ => Kind::Text(1),
        };
        Ok(Flat { name: field.name().clone(), kind, labels: Labels::of(field) })
    };
    let mut columns = schema.fields().iter().map(flat).collect::<Result<Vec<_>>>()?;
    let measured: Vec<usize> = (0..columns.len())
        .filter(|&index| matches!(columns[index].kind, Kind::Integer | Kind::Text(_)))
        .collect();
    for batch in
        measured.first().map(|_| source.batches(&measured)).transpose()?.into_iter().flatten()
    {
        for (&index, array) in measured.iter().zip(batch?.columns()) {
            let column = &mut columns[index];
            if let Kind::Text(width) = &mut column.kind {
                *width = as_text(array)?
                    .as_string::<i32>()
                    .iter()
                    .flatten()
                    .map(str::len)
                    .fold(*width, usize::max);
                continue;
            }
            let numbers = cast(array, &DataType::Float64)?;
            let largest = numbers
                .as_primitive::<Float64Type>()
                .iter()
                .flatten()
                .filter(|&value| !column.labels.is_missing(value))
                .fold(0.0, |a: f64, b| a.max(b.abs()));
            if largest > 9e15 {
                column.kind = Kind::Text(20);
                warnings.push(format!("`{}` is written as text, since its numbers have more digits than this format holds", column.name));
            } else if largest > 2e9 {
                column.kind = Kind::Double;
            }
        }
    }
    Ok(columns)
}

/// Visits every row of a table.
pub fn each_row(
    source: &Source,
    columns: &[Flat],
    mut visit: impl FnMut(&[Value<'_>]) -> Result<()>,
) -> Result<()> {
    for batch in source.batches(&(0..columns.len()).collect::<Vec<_>>())? {
        let batch = batch?;
        let plain = |(array, column): (&ArrayRef, &Flat)| -> Result<ArrayRef> {
            let through = match (column.kind, array.data_type()) {
                (Kind::Text(_), _) => return as_text(array),
                (Kind::Date, _) => cast(&cast(array, &DataType::Date32)?, &DataType::Int32)?,
                (Kind::DateTime, DataType::Timestamp(_, zone)) => cast(
                    &cast(array, &DataType::Timestamp(TimeUnit::Millisecond, zone.clone()))?,
                    &DataType::Int64,
                )?,
                _ => array.clone(),
            };
            Ok(cast(&through, &DataType::Float64)?)
        };
        let arrays = batch.columns().iter().zip(columns).map(plain).collect::<Result<Vec<_>>>()?;
        let typed: Vec<_> = arrays
            .iter()
            .map(|array| {
                array.as_primitive_opt::<Float64Type>().ok_or_else(|| array.as_string::<i32>())
            })
            .collect();
        let mut values = Vec::with_capacity(columns.len());
        for row in 0..batch.num_rows() {
            values.clear();
            values.extend(typed.iter().map(|array| match array {
                Ok(numbers) => {
                    Value::Number(if numbers.is_valid(row) { numbers.value(row) } else { f64::NAN })
                }
                Err(text) => {
                    Value::Text(if text.is_valid(row) { text.value(row) } else { "" }.into())
                }
            }));
            visit(&values)?;
        }
    }
    Ok(())
}

/// What a package's files can hold.
pub struct Limits {
    pub package: &'static str,
    pub is_name: fn(&str) -> bool,
    /// The rule for names, in words.
    pub names: &'static str,
    pub ignores_case: bool,
    pub text: usize,
    pub columns: usize,
}

impl Limits {
    /// Refuses names and widths that do not fit.
    pub fn check(&self, columns: &[Flat], path: &Path) -> Result<()> {
        let refuse = |what: String, help: String| {
            Err(Error::input(format!("{} cannot be written: {what}", path.display())).help(help))
        };
        let mut seen = std::collections::HashSet::new();
        let mut is_unfit = |name: &String| {
            !(self.is_name)(name) || self.ignores_case && !seen.insert(name.to_lowercase())
        };
        let unfit: Vec<String> = columns
            .iter()
            .filter(|column| is_unfit(&column.name))
            .map(|column| format!("`{}`", column.name))
            .collect();
        if !unfit.is_empty() {
            return refuse(
                format!("{} does not allow the names {}", self.package, words::list(unfit)),
                format!("rename or withhold them; {}", self.names),
            );
        }
        if let Some(wide) = columns
            .iter()
            .find(|column| matches!(column.kind, Kind::Text(width) if width > self.text))
        {
            return refuse(
                format!("`{}` has text of more than {} bytes", wide.name, self.text),
                "shorten or withhold it, or write Parquet or CSV".to_owned(),
            );
        }
        if columns.len() > self.columns {
            return refuse(
                format!("it would have more than {}", words::count(self.columns, "column")),
                "use fewer replicates, or write Parquet or CSV".to_owned(),
            );
        }
        Ok(())
    }
}

/// A label within `most` bytes; a cut is reported.
pub fn fitted<'a>(
    label: &'a str,
    most: usize,
    column: &str,
    warnings: &mut Vec<String>,
) -> &'a str {
    if label.len() > most {
        warnings.push(format!(
            "a label of `{column}` was cut to the {most} bytes that this format holds: {label:?}"
        ));
    }
    &label[..(0..=most.min(label.len())).rfind(|&end| label.is_char_boundary(end)).unwrap_or(0)]
}
