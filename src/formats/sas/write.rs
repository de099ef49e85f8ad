//! Writing a SAS transport file.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use sas_xport::sas::xport::{
    XportError, XportFileVersion, XportMetadata, XportSchema, XportVariable, XportVariableBuilder,
    XportWriter,
};
use sas_xport::sas::{SasFloat64, SasVariableType};

use crate::data::{Reader, TimeUnit};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::formats::names::is_sas_name;
use crate::formats::package::{
    self, DAYS_SINCE_1960, Flat, Kind, Limits, MILLISECONDS_A_DAY, Storage,
};
use crate::words;

const SMALLEST: f64 = 1e-78;
const LARGEST: f64 = 7e75;

/// The file is made of lines of so many bytes.
const LINE: usize = 80;

const LIMITS: Limits = Limits {
    package: "SAS",
    is_name: is_sas_name,
    names: "a name has up to 32 plain letters, digits and underscores, does not start with a \
            digit, and differs from the others in more than case",
    ignores_case: true,
    pads_with_spaces: true,
    text: 32_767,
    columns: 9999,
};

/// Version 5, which every package reads, if the names and widths allow, and else version 8.
fn version(columns: &[Flat], warnings: &mut Warnings) -> XportFileVersion {
    let is_long = |column: &&Flat| {
        column.name.len() > 8
            || column.labels.label.len() > 40
            || matches!(column.kind, Kind::Text(201..))
    };
    let long =
        words::list(columns.iter().filter(is_long).map(|column| format!("`{}`", column.name)));
    if long.is_empty() {
        return XportFileVersion::V5;
    }
    warnings.push(
        Topic::FormatLimit,
        format!(
            "transport version 5 cannot hold the names, labels or text of {long}, so this is \
             version 8: SAS reads it with %xpt2loc, and older programs do not"
        ),
    );
    XportFileVersion::V8
}

fn variable(
    column: &Flat,
    version: XportFileVersion,
    warnings: &mut Warnings,
) -> XportVariableBuilder {
    let Flat { name, labels, .. } = column;
    let label = package::fitted(&labels.label, 256, name, warnings);
    let mut variable = XportVariable::builder();
    variable.short_name(&name[..name.len().min(8)]);
    variable.short_label(package::fitted(label, 40, name, &mut Warnings::default()));
    if version == XportFileVersion::V8 {
        variable.medium_name(name);
    }
    if label.len() > 40 {
        variable.long_name(name).long_label(label);
    }
    variable.value_type(SasVariableType::Numeric).value_length(8);
    match column.kind {
        Kind::Text(width) => {
            variable.value_type(SasVariableType::Character).value_length(width as u16)
        }
        Kind::Date => variable.short_format("DATE").format_length(9),
        Kind::DateTime => variable.short_format("DATETIME").format_length(20),
        _ if labels.time_unit == Some(TimeUnit::Seconds) => {
            variable.short_format("TIME").format_length(11)
        }
        _ => &mut variable,
    };
    variable
}

/// All that comes before the records.
fn headers(
    columns: &[Flat],
    rows: usize,
    warnings: &mut Warnings,
) -> std::result::Result<Vec<u8>, XportError> {
    let version = version(columns, warnings);
    let mut schema = XportSchema::builder();
    schema.dataset_name("SURVEY").xport_dataset_version(version.into());
    for column in columns {
        schema.add_variable(variable(column, version, warnings));
    }
    let metadata = XportMetadata::builder().xport_file_version(version).build();
    let writer = XportWriter::from_writer(Vec::new(), metadata)?;
    let mut headers = writer.write_schema(schema.try_build()?)?.finish()?;
    if version == XportFileVersion::V8 {
        // The last line has the number of records, after its title.
        let start = headers.len() - LINE + 48;
        headers[start..start + 15].copy_from_slice(format!("{rows:>15}").as_bytes());
    }
    Ok(headers)
}

pub fn write(
    source: &dyn Reader,
    file: &mut (impl Write + Send),
    path: &Path,
    warnings: &mut Warnings,
) -> Result<()> {
    let failed = |cause: std::io::Error| Error::writing(path, cause);
    let columns = package::flatten(source, warnings)?;
    LIMITS.check(&columns, path, warnings)?;
    let headers = headers(&columns, source.rows(), warnings);
    file.write_all(&headers.map_err(|cause| Error::writing(path, cause))?).map_err(failed)?;
    let fields: Vec<Field<'_>> =
        columns.iter().map(|column| Field { column, has_tiny: AtomicBool::new(false) }).collect();
    package::write_records(source, &fields, file, path)?;
    let tiny = fields.iter().filter(|field| field.has_tiny.load(Ordering::Relaxed));
    let names = words::list(tiny.map(|field| format!("`{}`", field.column.name)));
    if !names.is_empty() {
        warnings.push(
            Topic::FormatLimit,
            format!("numbers of {names} are too small for a transport file, and are written as 0"),
        );
    }
    let bytes = source.rows() * fields.iter().map(Storage::width).sum::<usize>();
    file.write_all(&vec![b' '; bytes.next_multiple_of(LINE) - bytes]).map_err(failed)
}

/// A column's field in the records.
struct Field<'a> {
    column: &'a Flat,
    /// Whether some number was too small to keep.
    has_tiny: AtomicBool,
}

impl Storage for Field<'_> {
    fn column(&self) -> &Flat {
        self.column
    }

    fn width(&self) -> usize {
        if let Kind::Text(width) = self.column.kind { width } else { 8 }
    }

    #[inline]
    fn put_number(&self, number: f64, field: &mut [u8]) -> Result<()> {
        let too_large = || self.column.refuse(number, "too large for a transport file");
        let stored = match self.column.kind {
            _ if self.column.labels.is_missing(number) => f64::NAN,
            _ if number.abs() > LARGEST => return Err(too_large()),
            Kind::Date => number + DAYS_SINCE_1960,
            Kind::DateTime => (number + DAYS_SINCE_1960 * MILLISECONDS_A_DAY) / 1000.0,
            _ if number.abs() < SMALLEST => {
                if number != 0.0 {
                    self.has_tiny.store(true, Ordering::Relaxed);
                }
                0.0
            }
            _ => number,
        };
        // Some NaNs would stand for the special missing values.
        let stored = if stored.is_nan() { f64::NAN } else { stored };
        field.copy_from_slice(
            &SasFloat64::try_from(stored).map_err(|()| too_large())?.to_be_bytes(),
        );
        Ok(())
    }

    fn put_text(&self, text: &str, field: &mut [u8]) {
        package::put_padded(self.column.blanked(text), b' ', field);
    }
}
