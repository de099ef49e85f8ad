//! Writing an uncompressed system file in UTF-8.

use std::io::Write;
use std::path::Path;

use super::{EPOCH, SYSTEM_MISSING};
use crate::data::{Reader, TimeUnit};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::formats::package::{self, Flat, Kind, Limits, Storage};

const LIMITS: Limits = Limits {
    package: "SPSS",
    is_name: |name| {
        name.len() <= 64
            && name.starts_with(|first: char| first.is_alphabetic() || first == '@')
            && name.chars().all(|c| c.is_alphanumeric() || "._@#$".contains(c))
            && !name.ends_with('.')
            && !"all and by eq ge gt le lt ne not or to with"
                .split(' ')
                .any(|word| word.eq_ignore_ascii_case(name))
    },
    names: "a name has up to 64 letters, digits, dots and underscores, starts with a letter, is \
            not a reserved word, and differs from the others in more than case",
    ignores_case: true,
    pads_with_spaces: true,
    text: 255,
    columns: 1_000_000,
};

#[derive(Default)]
struct Bytes(Vec<u8>);

impl Bytes {
    fn ints(&mut self, values: &[i32]) {
        self.0.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }

    fn number(&mut self, value: f64) {
        self.0.extend(value.to_le_bytes());
    }

    /// Text, padded with spaces.
    fn text(&mut self, text: &str, width: usize) {
        self.0.extend(text.bytes().chain(std::iter::repeat(b' ')).take(width));
    }

    fn counted(&mut self, text: &str, width: usize) {
        self.ints(&[width as i32]);
        self.text(text, width);
    }

    /// A code of a value label or a missing value.
    fn code(&mut self, code: &str, kind: Kind) {
        if let Kind::Text(_) = kind {
            self.text(code, 8)
        } else {
            self.number(code.parse().unwrap_or(SYSTEM_MISSING))
        }
    }

    fn extension(&mut self, kind: i32, size: usize, content: &[u8]) {
        if !content.is_empty() {
            self.ints(&[7, kind, size as i32, (content.len() / size) as i32]);
            self.0.extend(content);
        }
    }
}

/// A text's width, or 0 for a number. Codes that are labelled must fit even if they do not occur.
fn width(column: &Flat) -> usize {
    let Kind::Text(longest) = column.kind else { return 0 };
    column
        .labels
        .values
        .iter()
        .map(|(code, _)| code)
        .chain(&column.labels.missing)
        .map(String::len)
        .fold(longest, usize::max)
        .min(255)
}

fn slots(column: &Flat) -> usize {
    width(column).div_ceil(8).max(1)
}

/// Names of eight bytes for old programs, such as WesVar: the name itself wherever it fits.
fn short_names(columns: &[Flat]) -> Vec<String> {
    let fits = |name: &str| name.len() <= 8 && name.is_ascii();
    let taken: std::collections::HashSet<String> =
        columns.iter().map(|column| column.name.to_uppercase()).collect();
    let mut spare = (1..).map(|number| format!("V{number}")).filter(|name| !taken.contains(name));
    columns
        .iter()
        .map(|column| {
            if fits(&column.name) {
                column.name.to_uppercase()
            } else {
                spare.next().unwrap_or_default()
            }
        })
        .collect()
}

/// The records that describe the variables. Labels go in records of their own, after them all.
#[derive(Default)]
struct Records {
    variables: Bytes,
    value_labels: Bytes,
    long_text_labels: Bytes,
    long_text_missing: Bytes,
}

/// The display format: its type, width and decimals, a byte each.
fn display_format(column: &Flat) -> i32 {
    let [format_type, digits, decimals] = match column.kind {
        Kind::Text(_) => [1, width(column) as i32, 0],
        Kind::Date => [20, 11, 0],
        Kind::DateTime => [22, 20, 0],
        _ if column.labels.time_unit == Some(TimeUnit::Seconds) => [21, 11, 0],
        Kind::Integer => [5, 10, 0],
        Kind::Single | Kind::Double => [5, 14, if column.labels.values.is_empty() { 4 } else { 0 }],
    };
    format_type << 16 | digits << 8 | decimals
}

impl Records {
    fn add_variable(&mut self, column: &Flat, short_name: &str, warnings: &mut Warnings) {
        let Flat { name, kind, labels, .. } = column;
        let has_range = labels.missing_range.is_some();
        let codes = &labels.missing[..labels.missing.len().min(if has_range { 1 } else { 3 })];
        if codes.len() < labels.missing.len() {
            warnings.push(
                Topic::FormatLimit,
                format!(
                    "SPSS holds three missing values, so the further ones of `{name}` are not \
                     declared"
                ),
            );
        }
        let is_long_text = width(column) > 8;
        let inline = if is_long_text { &[] } else { codes };
        let missing_count = if has_range { -2 - inline.len() as i32 } else { inline.len() as i32 };
        let label = package::fitted(&labels.label, 255, name, warnings);
        let format = display_format(column);
        let out = &mut self.variables;
        out.ints(&[
            2,
            width(column) as i32,
            i32::from(!label.is_empty()),
            missing_count,
            format,
            format,
        ]);
        out.text(short_name, 8);
        if !label.is_empty() {
            out.ints(&[label.len() as i32]);
            out.text(label, label.len().next_multiple_of(4));
        }
        for end in labels.missing_range.into_iter().flatten() {
            out.number(end);
        }
        for code in inline {
            out.code(code, *kind);
        }
        for _ in 1..slots(column) {
            out.ints(&[2, -1, 0, 0, 0, 0]);
            out.text("", 8);
        }
        if is_long_text && !codes.is_empty() {
            self.long_text_missing.counted(name, name.len());
            self.long_text_missing.0.push(codes.len() as u8);
            self.long_text_missing.ints(&[8]);
            for code in codes {
                self.long_text_missing.text(code, 8);
            }
        }
    }

    /// `slot` is the variable's first, from 1.
    fn add_value_labels(&mut self, column: &Flat, slot: i32, warnings: &mut Warnings) {
        let Flat { name, kind, labels, .. } = column;
        if labels.values.is_empty() {
            return;
        }
        let count = labels.values.len() as i32;
        let entries = labels
            .values
            .iter()
            .map(|(code, label)| (code, package::fitted(label, 120, name, warnings)));
        if width(column) <= 8 {
            let out = &mut self.value_labels;
            out.ints(&[3, count]);
            for (code, label) in entries {
                out.code(code, *kind);
                out.0.push(label.len() as u8);
                out.text(label, (label.len() + 1).next_multiple_of(8) - 1);
            }
            out.ints(&[4, 1, slot]);
        } else {
            let out = &mut self.long_text_labels;
            out.counted(name, name.len());
            out.ints(&[width(column) as i32, count]);
            for (code, label) in entries {
                out.counted(code, width(column));
                out.counted(label, label.len());
            }
        }
    }
}

fn dictionary(columns: &[Flat], rows: usize, warnings: &mut Warnings) -> Vec<u8> {
    let mut out = Bytes::default();
    out.text("$FL2@(#) SPSS DATA FILE repweights", 64);
    out.ints(&[2, columns.iter().map(slots).sum::<usize>() as i32, 0, 0, rows as i32]);
    out.number(100.0);
    out.text("01 Jan 7000:00:00", 84);
    let names = short_names(columns);
    let mut records = Records::default();
    let mut slot = 1;
    for (column, short_name) in columns.iter().zip(&names) {
        records.add_variable(column, short_name, warnings);
        records.add_value_labels(column, slot, warnings);
        slot += slots(column) as i32;
    }
    out.0.extend(records.variables.0);
    out.0.extend(records.value_labels.0);
    // IEEE numbers, little-endian, UTF-8.
    out.ints(&[7, 3, 4, 8, 20, 0, 0, -1, 1, 1, 2, 65001]);
    out.extension(
        4,
        8,
        [SYSTEM_MISSING, f64::MAX, f64::MIN.next_up()].map(f64::to_le_bytes).as_flattened(),
    );
    let pairs: Vec<String> = names
        .iter()
        .zip(columns)
        .map(|(short, column)| format!("{short}={}", column.name))
        .collect();
    out.extension(13, 1, pairs.join("\t").as_bytes());
    out.extension(20, 1, b"UTF-8");
    out.extension(21, 1, &records.long_text_labels.0);
    out.extension(22, 1, &records.long_text_missing.0);
    out.ints(&[999, 0]);
    out.0
}

pub fn write(
    source: &dyn Reader,
    file: &mut (impl Write + Send),
    path: &Path,
    warnings: &mut Warnings,
) -> Result<()> {
    let columns = package::flatten(source, warnings)?;
    LIMITS.check(&columns, path, warnings)?;
    file.write_all(&dictionary(&columns, source.rows(), warnings))
        .map_err(|cause| Error::writing(path, cause))?;
    let storages: Vec<Slots<'_>> = columns.iter().map(|column| Slots { column }).collect();
    package::write_records(source, &storages, file, path)
}

/// A column's place in a case, in slots of eight bytes.
struct Slots<'a> {
    column: &'a Flat,
}

impl Storage for Slots<'_> {
    fn column(&self) -> &Flat {
        self.column
    }

    fn width(&self) -> usize {
        8 * slots(self.column)
    }

    #[inline]
    fn put_number(&self, number: f64, field: &mut [u8]) -> Result<()> {
        if number == SYSTEM_MISSING {
            return Err(self.column.refuse(number, "which SPSS would read as missing"));
        }
        let stored = match self.column.kind {
            _ if number.is_nan() => SYSTEM_MISSING,
            Kind::Date => number * 86_400.0 + EPOCH,
            Kind::DateTime => number / 1000.0 + EPOCH,
            _ => number,
        };
        field.copy_from_slice(&stored.to_le_bytes());
        Ok(())
    }

    fn put_text(&self, text: &str, field: &mut [u8]) {
        package::put_padded(text, b' ', field);
    }
}
