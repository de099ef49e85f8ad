//! SAS transport files (.xpt), versions 5 and 8.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use sas_xport::sas::SasVariableType;
use sas_xport::sas::xport::{
    XportDataset, XportError, XportFileVersion, XportMetadata, XportReader, XportSchema,
    XportValue, XportVariable, XportWriter,
};

use super::rows::{
    self, DATE_TIME, DAYS_SINCE_1960, Flat, Kind, Limits, MILLISECONDS_A_DAY, Value,
};
use super::sas::from_sas;
use super::{Batches, Format, Labels, Source};
use crate::error::{Error, Result};
use crate::words;

pub struct TransportFile {
    path: PathBuf,
    encoding: Option<&'static Encoding>,
    schema: SchemaRef,
    rows: usize,
}

fn dataset(
    path: &Path,
    encoding: Option<&'static Encoding>,
) -> Result<XportDataset<BufReader<File>>> {
    let reader = XportReader::options()
        .encoding(encoding.unwrap_or(UTF_8))
        .add_fallback_encoding(WINDOWS_1252)
        .from_path(path);
    let dataset =
        reader.and_then(XportReader::next_dataset).map_err(|cause| Error::reading(path, cause))?;
    dataset
        .filter(|dataset| !dataset.schema().variables().is_empty())
        .ok_or_else(|| Error::reading(path, "it holds no data set"))
}

impl TransportFile {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let failed = |cause: XportError| Error::reading(path, cause);
        // The format has no count of rows, but it is made of whole 80-byte cards.
        if !path.metadata().is_ok_and(|file| file.len().is_multiple_of(80)) {
            return Err(Error::reading(path, "it is cut short"));
        }
        let (mut data, mut rows) = (dataset(path, encoding)?, 0);
        let field = |variable: &XportVariable| {
            let format = variable.full_format().to_uppercase();
            let data_type = match variable.value_type() {
                SasVariableType::Character => DataType::Utf8,
                _ if ["DATETIME", "E8601DT"].iter().any(|name| format.starts_with(name)) => {
                    DATE_TIME
                }
                _ if ["DATE", "DDMMYY", "MMDDYY", "YYMMDD", "E8601DA"]
                    .iter()
                    .any(|name| format.starts_with(name)) =>
                {
                    DataType::Date32
                }
                _ => DataType::Float64,
            };
            Labels::titled(variable.full_label()).on(Field::new(
                variable.full_name(),
                data_type,
                true,
            ))
        };
        let schema =
            Arc::new(Schema::new(data.schema().variables().iter().map(field).collect::<Vec<_>>()));
        while data.next_lazy_record().map_err(failed)?.is_some() {
            rows += 1;
        }
        if data.next_dataset().map_err(failed)?.is_some() {
            return Err(Error::reading(path, "it holds more than one data set")
                .help("export the one that you need on its own"));
        }
        Ok(Self { path: path.to_owned(), encoding, schema, rows })
    }
}

impl Format for TransportFile {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let failed = |cause: XportError| Error::reading(&self.path, cause);
        let (mut data, chosen) = (dataset(&self.path, self.encoding)?, columns.to_vec());
        rows::batches(&self.schema, columns, move |rows, collector| {
            for _ in 0..rows {
                let Some(record) = data.next_lazy_record().map_err(failed)? else { break };
                for (place, &column) in chosen.iter().enumerate() {
                    match record
                        .get(column)
                        .ok_or_else(|| super::source::changed(&self.path))?
                        .map_err(failed)?
                    {
                        XportValue::Character(text) => collector.push(place, Value::Text(text)),
                        XportValue::Number(number) => collector.push(
                            place,
                            Value::Number(from_sas(number, self.schema.field(column).data_type())),
                        ),
                    }
                }
            }
            Ok(())
        })
    }
}

/// Whether SAS takes this as a variable's name without quoting.
pub fn is_name(name: &str) -> bool {
    name.len() <= 32
        && name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

const LIMITS: Limits = Limits {
    package: "SAS",
    is_name,
    names: "a name has up to 32 plain letters, digits and underscores, does not start with a digit, and differs from the others in more than case",
    ignores_case: true,
    text: 32_767,
    columns: 9999,
};

/// Writes version 5, which every package reads, if the names and widths allow, and else version 8.
pub fn write(source: &Source, file: File, path: &Path, warnings: &mut Vec<String>) -> Result<()> {
    let failed = |cause: XportError| Error::writing(path, cause);
    let columns = rows::flatten(source, warnings)?;
    LIMITS.check(&columns, path)?;
    let names = |is_it: &dyn Fn(&Flat) -> bool| {
        words::list(
            columns
                .iter()
                .filter(|column| is_it(column))
                .map(|column| format!("`{}`", column.name)),
        )
    };
    let long = names(&|column| {
        column.name.len() > 8
            || column.labels.label.len() > 40
            || matches!(column.kind, Kind::Text(201..))
    });
    let version = if long.is_empty() { XportFileVersion::V5 } else { XportFileVersion::V8 };
    if !long.is_empty() {
        warnings.push(format!(
            "transport version 5 cannot hold the names, labels or text of {long}, so this is version 8: SAS reads it with %xpt2loc, and older programs do not"
        ));
    }
    let labelled = names(&|column| !column.labels.values.is_empty());
    if !labelled.is_empty() {
        warnings.push(format!(
            "a transport file holds no value labels, so those of {labelled} are left out"
        ));
    }
    let mut schema = XportSchema::builder();
    schema.dataset_name("SURVEY").xport_dataset_version(version.into());
    for Flat { name, kind, labels } in &columns {
        let (mut variable, label) =
            (XportVariable::builder(), rows::fitted(&labels.label, 256, name, warnings));
        variable.short_name(&name[..name.len().min(8)]).short_label(rows::fitted(
            label,
            40,
            name,
            &mut Vec::new(),
        ));
        if version == XportFileVersion::V8 {
            variable.medium_name(name);
        }
        if label.len() > 40 {
            variable.long_name(name).long_label(label);
        }
        variable.value_type(SasVariableType::Numeric).value_length(8);
        match *kind {
            Kind::Text(width) => {
                variable.value_type(SasVariableType::Character).value_length(width as u16)
            }
            Kind::Date => variable.short_format("DATE").format_length(9),
            Kind::DateTime => variable.short_format("DATETIME").format_length(20),
            _ => &mut variable,
        };
        schema.add_variable(variable);
    }
    let metadata = XportMetadata::builder().xport_file_version(version).build();
    let mut writer = XportWriter::from_file(file, metadata)
        .and_then(|writer| writer.write_schema(schema.try_build()?))
        .map_err(failed)?;
    rows::each_row(source, &columns, |values| {
        let record: Vec<XportValue<'_>> = values
            .iter()
            .zip(&columns)
            .map(|(value, column)| stored(value, column))
            .collect::<Result<_>>()?;
        writer.write_record(&record).map_err(failed)
    })?;
    writer
        .set_count_and_finish()
        .map_err(failed)?
        .into_inner()
        .map(drop)
        .map_err(|cause| Error::writing(path, cause))
}

fn stored<'a>(value: &'a Value<'_>, column: &Flat) -> Result<XportValue<'a>> {
    Ok(match (value, column.kind) {
        (Value::Text(text), _) => {
            if column.labels.missing.iter().any(|code| code == text) { "" } else { text.as_ref() }
                .into()
        }
        (&Value::Number(number), _) if column.labels.is_missing(number) => f64::NAN.into(),
        (&Value::Number(number), _) if number.abs() > 7e75 => {
            return Err(Error::input(format!(
                "`{}` holds {number:e}, too large for a transport file",
                column.name
            ))
            .help("correct the value, or withhold the column"));
        }
        (&Value::Number(days), Kind::Date) => (days + DAYS_SINCE_1960).into(),
        (&Value::Number(time), Kind::DateTime) => {
            ((time + DAYS_SINCE_1960 * MILLISECONDS_A_DAY) / 1000.0).into()
        }
        (&Value::Number(number), _) => if number.abs() < 1e-78 { 0.0 } else { number }.into(),
    })
}
