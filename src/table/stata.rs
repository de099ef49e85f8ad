//! Stata .dta files.
//!
//! The missing values .a to .z are read as declared missing codes, with the numbers that Stata's
//! own value labels give them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use dta::stata::dta::byte_order::ByteOrder;
use dta::stata::dta::dta_error::DtaError;
use dta::stata::dta::dta_reader::DtaReader;
use dta::stata::dta::dta_writer::DtaWriter;
use dta::stata::dta::header::Header;
use dta::stata::dta::record_reader::RecordReader;
use dta::stata::dta::release::Release;
use dta::stata::dta::value::Value as Stored;
use dta::stata::dta::variable::Variable;
use dta::stata::dta::variable_type::VariableType;
use dta::stata::missing_value::MissingValue;
use dta::stata::stata_double::StataDouble;
use dta::stata::stata_float::StataFloat;
use dta::stata::stata_long::StataLong;
use encoding_rs::Encoding;

use super::rows::{self, DATE_TIME, DAYS_SINCE_1960, Kind, Limits, MILLISECONDS_A_DAY, Value};
use super::{Batches, Format, Labels, Source};
use crate::error::{Error, Result};

/// The code of the plain missing value; .a to .z follow it.
const MISSING_CODE: f64 = 2_147_483_621.0;

pub struct StataFile {
    path: PathBuf,
    encoding: Option<&'static Encoding>,
    schema: SchemaRef,
    rows: usize,
    /// By variable and observation.
    long_strings: BTreeMap<(u32, u64), String>,
}

fn records(
    path: &Path,
    encoding: Option<&'static Encoding>,
) -> std::result::Result<RecordReader<BufReader<File>>, DtaError> {
    let reader = encoding.map_or(DtaReader::new(), |encoding| DtaReader::new().encoding(encoding));
    let mut characteristics = reader.from_path(path)?.read_header()?.read_schema()?;
    characteristics.skip_to_end()?;
    characteristics.into_record_reader()
}

/// A number, the code of .a to .z, or NaN.
fn number(value: &Stored<'_>) -> f64 {
    let double = match *value {
        Stored::Byte(value) => value.into(),
        Stored::Int(value) => value.into(),
        Stored::Long(value) => value.into(),
        Stored::Float(value) => value.into(),
        Stored::Double(value) => value,
        _ => return f64::NAN,
    };
    match double {
        StataDouble::Present(number) => number,
        StataDouble::Missing(MissingValue::System) => f64::NAN,
        StataDouble::Missing(letter) => MISSING_CODE + f64::from(letter as u8),
    }
}

/// What is added to a stored number to count from 1970.
fn epoch(data_type: &DataType) -> f64 {
    match data_type {
        DataType::Date32 => -DAYS_SINCE_1960,
        DataType::Timestamp(..) => -DAYS_SINCE_1960 * MILLISECONDS_A_DAY,
        _ => 0.0,
    }
}

impl StataFile {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        Self::scan(path, encoding).map_err(|cause| Error::reading(path, cause))
    }

    /// The labels come after the data, so the whole file is read once.
    fn scan(
        path: &Path,
        encoding: Option<&'static Encoding>,
    ) -> std::result::Result<Self, DtaError> {
        let mut reader = records(path, encoding)?;
        let (variables, text_encoding) = (reader.schema().variables().to_vec(), reader.encoding());
        let (mut rows, mut lettered) = (0, vec![false; variables.len()]);
        while let Some(record) = reader.read_record()?.filter(|_| !variables.is_empty()) {
            let is_letter = |value: &Stored<'_>| {
                !matches!(
                    value,
                    Stored::Double(StataDouble::Present(_)) | Stored::Float(StataFloat::Present(_))
                ) && number(value) > MISSING_CODE
            };
            lettered
                .iter_mut()
                .zip(record.values())
                .for_each(|(lettered, value)| *lettered |= is_letter(value));
            rows += 1;
        }
        let (mut reader, mut long_strings) = (reader.into_long_string_reader()?, BTreeMap::new());
        while let Some(long) = reader.read_long_string()? {
            let text = text_encoding.decode_without_bom_handling(long.data()).0;
            long_strings.insert(
                (long.variable(), long.observation()),
                text.trim_end_matches('\0').to_owned(),
            );
        }
        let (mut reader, mut sets) = (reader.into_value_label_reader()?, BTreeMap::new());
        while let Some(set) = reader.read_value_label_set()? {
            sets.insert(
                set.name().to_owned(),
                set.entries()
                    .iter()
                    .map(|entry| (entry.value().to_string(), entry.label().to_owned()))
                    .collect::<Vec<_>>(),
            );
        }
        let field = |(variable, lettered): (&Variable, bool)| {
            let format = variable.format().trim_start_matches(['%', '-']);
            let data_type = match variable.variable_type() {
                VariableType::FixedString(_) | VariableType::LongString => DataType::Utf8,
                _ if format.starts_with("td") || format.starts_with('d') => DataType::Date32,
                _ if format.starts_with("tc") => DATE_TIME,
                VariableType::Float | VariableType::Double => DataType::Float64,
                _ => DataType::Int64,
            };
            let missing_range = (lettered && data_type.is_numeric())
                .then_some([MISSING_CODE + 1.0, MISSING_CODE + 26.0]);
            let values = sets.get(variable.value_label_name()).cloned().unwrap_or_default();
            Labels { values, missing_range, ..Labels::titled(variable.label()) }.on(Field::new(
                variable.name(),
                data_type,
                true,
            ))
        };
        let schema =
            Arc::new(Schema::new(variables.iter().zip(lettered).map(field).collect::<Vec<_>>()));
        Ok(Self { path: path.to_owned(), encoding, schema, rows, long_strings })
    }
}

impl Format for StataFile {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let failed = |cause: DtaError| Error::reading(&self.path, cause);
        let mut reader = records(&self.path, self.encoding).map_err(failed)?;
        let chosen: Vec<(usize, f64)> = columns
            .iter()
            .map(|&column| (column, epoch(self.schema.field(column).data_type())))
            .collect();
        rows::batches(&self.schema, columns, move |rows, collector| {
            for _ in 0..rows {
                let Some(record) = reader.read_lazy_record().map_err(failed)? else { break };
                for (place, &(column, epoch)) in chosen.iter().enumerate() {
                    let value = match record.value(column).map_err(failed)? {
                        Stored::String(text) => Value::Text(text),
                        Stored::LongStringRef(at) => Value::Text(
                            self.long_strings
                                .get(&(at.variable(), at.observation()))
                                .map_or("", String::as_str)
                                .into(),
                        ),
                        other
                            if epoch != 0.0
                                && (1.0..=26.0).contains(&(number(&other) - MISSING_CODE)) =>
                        {
                            Value::Number(f64::NAN)
                        }
                        other => Value::Number(number(&other) + epoch),
                    };
                    collector.push(place, value);
                }
            }
            Ok(())
        })
    }
}

/// Whether Stata takes this as a variable's name.
pub fn is_name(name: &str) -> bool {
    const RESERVED: &str = "_all _b byte _coef _cons double float if in int long _n _N _pi _pred _rc _se _skip strL using with";
    let is_string_type = name.strip_prefix("str").is_some_and(|width| width.parse::<u32>().is_ok());
    name.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && name.chars().all(|c| c.is_alphanumeric() || c == '_')
        && name.chars().count() <= 32
        && !is_string_type
        && !RESERVED.split(' ').any(|word| word == name)
}

const LIMITS: Limits = Limits {
    package: "Stata",
    is_name,
    names: "a name has up to 32 letters, digits and underscores, does not start with a digit, and is not a reserved word",
    ignores_case: false,
    text: 2045,
    columns: 32_767,
};

/// Which of .a to .z a declared missing value becomes: its own if it came from Stata, else the
/// next in the order of the codes that are declared or labelled.
fn letter(labels: &Labels, value: f64) -> u8 {
    if (1.0..=26.0).contains(&(value - MISSING_CODE)) {
        return (value - MISSING_CODE) as u8;
    }
    let codes = labels
        .missing
        .iter()
        .chain(labels.values.iter().map(|(code, _)| code))
        .filter_map(|code| code.parse::<f64>().ok());
    let known: BTreeSet<i64> =
        codes.filter(|&code| labels.is_missing(code)).map(|code| code as i64).collect();
    known.iter().take(26).position(|&code| code as f64 == value).map_or(0, |place| place as u8 + 1)
}

/// Writes the format of Stata 14 and later.
pub fn write(source: &Source, file: File, path: &Path, warnings: &mut Vec<String>) -> Result<()> {
    let failed = |cause: DtaError| Error::writing(path, cause);
    let columns = rows::flatten(source, warnings)?;
    LIMITS.check(&columns, path)?;
    if columns.len() > 2048 {
        warnings.push(
            "the file has more than the 2,048 variables that Stata's smallest edition opens"
                .to_owned(),
        );
    }
    let (mut schema, mut sets) = (dta::stata::dta::schema::Schema::builder(), Vec::new());
    for rows::Flat { name, kind, labels } in &columns {
        let (stored, format) = match *kind {
            Kind::Integer => (VariableType::Long, "%12.0g".to_owned()),
            Kind::Single => (VariableType::Float, "%9.0g".to_owned()),
            Kind::Double => (VariableType::Double, "%10.0g".to_owned()),
            Kind::Date => (VariableType::Long, "%td".to_owned()),
            Kind::DateTime => (VariableType::Double, "%tc".to_owned()),
            Kind::Text(width) => {
                (VariableType::FixedString(width as u16), format!("%{}s", width.min(244)))
            }
        };
        let entry = |(code, label): &(String, String)| {
            let code = code.parse::<f64>().ok().filter(|code| {
                *code == f64::from(*code as i32) && !matches!(kind, Kind::Text(_))
            })?;
            let code = if labels.is_missing(code) {
                MISSING_CODE + f64::from(letter(labels, code))
            } else {
                code
            };
            Some((code as i32, label.clone()))
        };
        let mut entries: Vec<(i32, String)> = labels.values.iter().filter_map(entry).collect();
        entries.sort();
        if entries.len() < labels.values.len() {
            warnings.push(format!(
                "Stata labels only whole numbers, so value labels of `{name}` are left out"
            ));
        }
        let variable = Variable::builder(stored, name).format(format).label(rows::fitted(
            &labels.label,
            80,
            name,
            warnings,
        ));
        schema = schema.add_variable(variable.value_label_name(if entries.is_empty() {
            ""
        } else {
            name
        }));
        sets.extend((!entries.is_empty()).then(|| label_set(name, &entries)).into_iter().flatten());
    }
    let header = Header::builder(Release::V118, ByteOrder::LittleEndian).build();
    let start = || {
        DtaWriter::new()
            .from_file(file)
            .write_header(header)?
            .write_schema(schema.build()?)?
            .into_record_writer()
    };
    let mut writer = start().map_err(failed)?;
    rows::each_row(source, &columns, |values| {
        let record: Vec<Stored<'_>> = values
            .iter()
            .zip(&columns)
            .map(|(value, column)| stored(value, column))
            .collect::<Result<_>>()?;
        writer.write_record(&record).map_err(failed)
    })?;
    let file = writer
        .into_long_string_writer()
        .and_then(|writer| writer.into_value_label_writer()?.finish())
        .map_err(failed)?;
    file.into_inner()
        .map_err(io::Error::from)
        .and_then(|file| insert_label_sets(file, &sets))
        .map_err(|cause| Error::writing(path, cause))
}

/// One set of value labels, as `help dta` lays it out. The `dta` crate writes only sets that it
/// has read.
fn label_set(name: &str, entries: &[(i32, String)]) -> Vec<u8> {
    let (mut offsets, mut text) = (Vec::new(), Vec::new());
    for (_, label) in entries {
        offsets.push(text.len() as i32);
        text.extend(label.bytes().chain([0]));
    }
    let numbers = [entries.len() as i32, text.len() as i32]
        .into_iter()
        .chain(offsets)
        .chain(entries.iter().map(|(code, _)| *code));
    let table: Vec<u8> = numbers.flat_map(i32::to_le_bytes).chain(text).collect();
    let name: Vec<u8> = name.bytes().chain(std::iter::repeat(0)).take(132).collect();
    [b"<lbl>", &(table.len() as i32).to_le_bytes()[..], &name, &table, b"</lbl>"].concat()
}

/// Puts the sets into a finished file's last section, and moves the last two offsets of its map.
fn insert_label_sets(mut file: File, sets: &[u8]) -> io::Result<()> {
    const END: &[u8] = b"</value_labels></stata_dta>";
    let size = file.seek(SeekFrom::End(-(END.len() as i64)))? + (sets.len() + END.len()) as u64;
    file.write_all(&[sets, END].concat())?;
    let mut start = [0; 256];
    file.rewind().and_then(|()| file.read_exact(&mut start))?;
    let map = start
        .windows(5)
        .position(|tag| tag == b"<map>")
        .ok_or_else(|| io::Error::other("it has no map"))?;
    file.seek(SeekFrom::Start(map as u64 + 5 + 12 * 8))?;
    file.write_all([size - 12, size].map(u64::to_le_bytes).as_flattened())
}

fn stored<'a>(value: &'a Value<'_>, column: &rows::Flat) -> Result<Stored<'a>> {
    let number =
        match value {
            Value::Text(text) => {
                return Ok(Stored::string(
                    if column.labels.missing.iter().any(|code| code == text) { "" } else { text },
                ));
            }
            Value::Number(number) => *number,
        };
    let is_missing = number.is_nan() || column.labels.is_missing(number);
    if !is_missing && number.abs() > if column.kind == Kind::Single { 1.7e38 } else { 8.9e307 } {
        return Err(Error::input(format!(
            "`{}` holds {number:e}, which Stata would read as missing",
            column.name
        ))
        .help("correct the value, or withhold the column"));
    }
    let missing = is_missing.then(|| {
        MissingValue::try_from(
            if number.is_nan() { 0 } else { letter(&column.labels, number) } + 101,
        )
        .unwrap_or(MissingValue::System)
    });
    Ok(match column.kind {
        Kind::Integer => {
            Stored::Long(missing.map_or(StataLong::Present(number as i32), StataLong::Missing))
        }
        Kind::Date => Stored::Long(
            missing
                .map_or(StataLong::Present((number + DAYS_SINCE_1960) as i32), StataLong::Missing),
        ),
        Kind::Single => {
            Stored::Float(missing.map_or(StataFloat::Present(number as f32), StataFloat::Missing))
        }
        Kind::DateTime => Stored::Double(
            missing.map_or(StataDouble::Present(number - epoch(&DATE_TIME)), StataDouble::Missing),
        ),
        _ => Stored::Double(missing.map_or(StataDouble::Present(number), StataDouble::Missing)),
    })
}
