//! Writing the format of Stata 14 and later.

use std::io::{self, Cursor, Write};
use std::path::Path;

use dta::stata::dta::byte_order::ByteOrder;
use dta::stata::dta::dta_error::DtaError;
use dta::stata::dta::dta_writer::DtaWriter;
use dta::stata::dta::header::Header;
use dta::stata::dta::release::Release;
use dta::stata::dta::schema::Schema;
use dta::stata::dta::variable::Variable;
use dta::stata::dta::variable_type::VariableType;

use crate::data::{Reader, TimeUnit};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::formats::names::is_stata_name;
use crate::formats::package::{
    self, DAYS_SINCE_1960, Flat, Kind, Limits, MILLISECONDS_A_DAY, MISSING_CODE, Storage,
};

const MAX_LABEL_CHARACTERS: usize = 80;
const MAX_VALUE_LABEL_BYTES: usize = 32_000;

const LIMITS: Limits = Limits {
    package: "Stata",
    is_name: is_stata_name,
    names: "a name has up to 32 letters, digits and underscores, does not start with a digit, and \
            is not a reserved word",
    ignores_case: false,
    pads_with_spaces: false,
    text: 2045,
    columns: 32_767,
};

/// The declared missing values that become .a to .z, in that order: those that are listed or
/// labelled, then any others that occur.
struct Letters(Vec<f64>);

impl Letters {
    fn new(column: &Flat, warnings: &mut Warnings) -> Self {
        let Flat { name, labels, .. } = column;
        if matches!(column.kind, Kind::Text(_)) && labels.declares_missing() {
            warnings.push(
                Topic::FormatLimit,
                format!(
                    "Stata's text has one kind of missing value, so those of `{name}` are all \
                     written as empty"
                ),
            );
        }
        let named = labels.missing.iter().chain(labels.values.iter().map(|(code, _)| code));
        let named = named.filter_map(|code| code.parse::<f64>().ok());
        let mut codes: Vec<f64> = named.filter(|&code| labels.is_missing(code)).collect();
        codes.sort_by(f64::total_cmp);
        codes.dedup();
        for code in &column.missing_found {
            if !codes.contains(code) {
                codes.push(*code);
            }
        }
        if codes.len() > 26 {
            warnings.push(
                Topic::FormatLimit,
                format!(
                    "Stata has 26 kinds of missing value, so the further ones of `{name}` become \
                     one"
                ),
            );
            codes.truncate(26);
        }
        Self(codes)
    }

    /// From 1 for .a, or 0 for the plain missing value. One that came as a letter keeps it.
    fn of(&self, code: f64) -> u8 {
        if (1.0..=26.0).contains(&(code - MISSING_CODE)) {
            return (code - MISSING_CODE) as u8;
        }
        self.0.iter().position(|&known| known == code).map_or(0, |place| place as u8 + 1)
    }
}

fn type_and_format(column: &Flat) -> (VariableType, String) {
    let (stored, format) = match column.kind {
        Kind::Integer => (VariableType::Long, "%12.0g".to_owned()),
        Kind::Single => (VariableType::Float, "%9.0g".to_owned()),
        Kind::Double => (VariableType::Double, "%10.0g".to_owned()),
        Kind::Date => (VariableType::Long, "%td".to_owned()),
        Kind::DateTime => (VariableType::Double, "%tc".to_owned()),
        Kind::Text(width) => {
            return (VariableType::FixedString(width as u16), format!("%{}s", width.min(244)));
        }
    };
    match &column.labels.time_unit {
        Some(TimeUnit::Stata(period)) => (stored, period.clone()),
        _ => (stored, format),
    }
}

fn variable_label(column: &Flat, warnings: &mut Warnings) -> String {
    let Flat { name, labels, .. } = column;
    if labels.label.chars().count() > MAX_LABEL_CHARACTERS {
        warnings.push(
            Topic::FormatLimit,
            format!(
                "the label of `{name}` was cut to the 80 characters that Stata holds: {:?}",
                labels.label
            ),
        );
    }
    labels.label.chars().take(MAX_LABEL_CHARACTERS).collect()
}

/// The value labels that Stata can hold, by rising code.
fn value_labels(column: &Flat, letters: &Letters, warnings: &mut Warnings) -> Vec<(i32, String)> {
    let Flat { name, labels, .. } = column;
    let mut entries = Vec::new();
    for (code, label) in labels.values.iter().filter(|_| !matches!(column.kind, Kind::Text(_))) {
        let Ok(mut code) = code.parse::<f64>() else { continue };
        if labels.is_missing(code) {
            code = MISSING_CODE + f64::from(letters.of(code));
        }
        if code == f64::from(code as i32) && code != MISSING_CODE {
            let label = package::fitted(label, MAX_VALUE_LABEL_BYTES, name, warnings);
            entries.push((code as i32, label.to_owned()));
        }
    }
    if entries.len() < labels.values.len() {
        warnings.push(
            Topic::FormatLimit,
            format!("Stata labels only whole numbers, so value labels of `{name}` are left out"),
        );
    }
    entries.sort();
    entries
}

pub fn write(
    source: &dyn Reader,
    file: &mut (impl Write + Send),
    path: &Path,
    warnings: &mut Warnings,
) -> Result<()> {
    let failed = |cause: io::Error| Error::writing(path, cause);
    let columns = package::flatten(source, warnings)?;
    LIMITS.check(&columns, path, warnings)?;
    if columns.len() > 2048 {
        warnings.push(
            Topic::FormatLimit,
            "the file has more than the 2,048 variables that Stata's smallest edition opens"
                .to_owned(),
        );
    }
    let fields: Vec<Field<'_>> = columns
        .iter()
        .map(|column| Field { column, letters: Letters::new(column, warnings) })
        .collect();
    let mut schema = Schema::builder();
    let mut sets = Vec::new();
    for Field { column, letters } in &fields {
        let (stored, format) = type_and_format(column);
        let label = variable_label(column, warnings);
        let mut variable = Variable::builder(stored, &column.name).format(format).label(label);
        let entries = value_labels(column, letters, warnings);
        if !entries.is_empty() {
            variable = variable.value_label_name(&column.name);
            sets.extend(label_set(&column.name, &entries));
        }
        schema = schema.add_variable(variable);
    }
    let empty =
        schema.build().and_then(without_rows).map_err(|cause| Error::writing(path, cause))?;
    let length = fields.iter().map(Storage::width).sum();
    let [before, after] = around_records(empty, source.rows(), length, &sets).map_err(failed)?;
    file.write_all(&before).map_err(failed)?;
    package::write_records(source, &fields, file, path)?;
    file.write_all(&after).map_err(failed)
}

/// A whole file with these variables, and no rows or value labels.
fn without_rows(schema: Schema) -> std::result::Result<Vec<u8>, DtaError> {
    let header = Header::builder(Release::V118, ByteOrder::LittleEndian).build();
    let writer = DtaWriter::new().from_writer(Cursor::new(Vec::new())).write_header(header)?;
    let writer = writer.write_schema(schema)?.into_record_writer()?;
    Ok(writer.into_long_string_writer()?.into_value_label_writer()?.finish()?.into_inner())
}

/// One set of value labels, as `help dta` lays it out. The `dta` crate writes only sets that it
/// has read.
fn label_set(name: &str, entries: &[(i32, String)]) -> Vec<u8> {
    let mut offsets = Vec::new();
    let mut text = Vec::new();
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

/// From a file without rows, what stands before and after so many records of `length` bytes, with
/// the label `sets` in the last section.
fn around_records(
    mut file: Vec<u8>,
    rows: usize,
    length: usize,
    sets: &[u8],
) -> io::Result<[Vec<u8>; 2]> {
    const END: &[u8] = b"</value_labels></stata_dta>";
    const DATA: usize = 9;
    const VALUE_LABELS: usize = 11;
    let after = |tag: &[u8]| {
        let start = file.windows(tag.len()).position(|found| found == tag);
        start.map(|start| start + tag.len()).ok_or_else(|| io::Error::other("it has no header"))
    };
    let count = after(b"</K><N>")?;
    let map = after(b"<map>")?;
    file[count..count + 8].copy_from_slice(&(rows as u64).to_le_bytes());
    // The map has the offset of each section.
    let offsets = &mut file[map..].as_chunks_mut::<8>().0[..14];
    let records = u64::from_le_bytes(offsets[DATA]) as usize + b"<data>".len();
    for (section, offset) in offsets.iter_mut().enumerate().skip(DATA + 1) {
        let added = rows * length + if section > VALUE_LABELS { sets.len() } else { 0 };
        *offset = (u64::from_le_bytes(*offset) + added as u64).to_le_bytes();
    }
    let rest = [&file[records..file.len() - END.len()], sets, END].concat();
    file.truncate(records);
    Ok([file, rest])
}

/// A column's field in the records.
struct Field<'a> {
    column: &'a Flat,
    letters: Letters,
}

impl Field<'_> {
    /// Each type keeps its largest values for the plain missing value, and then .a to .z.
    fn put_missing(&self, letter: u8, field: &mut [u8]) {
        match self.column.kind {
            Kind::Integer | Kind::Date => {
                field.copy_from_slice(&(MISSING_CODE as i32 + i32::from(letter)).to_le_bytes())
            }
            Kind::Single => {
                field.copy_from_slice(&(0x7F00_0000 + (u32::from(letter) << 11)).to_le_bytes())
            }
            _ => field.copy_from_slice(&((0x7FE0 << 48) + (u64::from(letter) << 40)).to_le_bytes()),
        }
    }
}

impl Storage for Field<'_> {
    fn column(&self) -> &Flat {
        self.column
    }

    fn width(&self) -> usize {
        match self.column.kind {
            Kind::Integer | Kind::Date | Kind::Single => 4,
            Kind::Double | Kind::DateTime => 8,
            Kind::Text(width) => width,
        }
    }

    #[inline]
    fn put_number(&self, number: f64, field: &mut [u8]) -> Result<()> {
        let Flat { kind, labels, .. } = self.column;
        if number.is_nan() || labels.is_missing(number) {
            self.put_missing(self.letters.of(number), field);
            return Ok(());
        }
        if number.abs() > if *kind == Kind::Single { 1.7e38 } else { 8.9e307 } {
            return Err(self.column.refuse(number, "which Stata would read as missing"));
        }
        match kind {
            Kind::Integer => field.copy_from_slice(&(number as i32).to_le_bytes()),
            Kind::Date => field.copy_from_slice(&((number + DAYS_SINCE_1960) as i32).to_le_bytes()),
            Kind::Single => field.copy_from_slice(&(number as f32).to_le_bytes()),
            Kind::DateTime => field
                .copy_from_slice(&(number + DAYS_SINCE_1960 * MILLISECONDS_A_DAY).to_le_bytes()),
            _ => field.copy_from_slice(&number.to_le_bytes()),
        }
        Ok(())
    }

    fn put_text(&self, text: &str, field: &mut [u8]) {
        package::put_padded(self.column.blanked(text), 0, field);
    }
}
