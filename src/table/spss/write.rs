//! Writing an uncompressed system file in UTF-8.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::{EPOCH, SYSTEM_MISSING};
use crate::error::{Error, Result};
use crate::table::Source;
use crate::table::rows::{self, Flat, Kind, Limits, Value};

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
    names: "a name has up to 64 letters, digits, dots and underscores, starts with a letter, is not a reserved word, and differs from the others in more than case",
    ignores_case: true,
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

fn dictionary(columns: &[Flat], rows: usize, warnings: &mut Vec<String>) -> Vec<u8> {
    let [mut out, mut value_labels, mut long_labels, mut long_missing] =
        std::array::from_fn(|_| Bytes::default());
    out.text("$FL2@(#) SPSS DATA FILE repweights", 64);
    out.ints(&[2, columns.iter().map(slots).sum::<usize>() as i32, 0, 0, rows as i32]);
    out.number(100.0);
    out.text("01 Jan 7000:00:00", 84);
    let (names, mut slot) = (short_names(columns), 1);
    for (column, short) in columns.iter().zip(&names) {
        let (Flat { name, kind, labels }, width) = (column, width(column));
        let [form, digits, decimals] = match kind {
            Kind::Integer => [5, 10, 0],
            Kind::Single | Kind::Double => [5, 14, if labels.values.is_empty() { 4 } else { 0 }],
            Kind::Date => [20, 11, 0],
            Kind::DateTime => [22, 20, 0],
            Kind::Text(_) => [1, width as i32, 0],
        };
        let (format, label) =
            (form << 16 | digits << 8 | decimals, rows::fitted(&labels.label, 255, name, warnings));
        let codes = &labels.missing
            [..labels.missing.len().min(if labels.missing_range.is_some() { 1 } else { 3 })];
        let inline = if width > 8 { &[] } else { codes };
        let count = if labels.missing_range.is_some() {
            -2 - inline.len() as i32
        } else {
            inline.len() as i32
        };
        out.ints(&[2, width as i32, i32::from(!label.is_empty()), count, format, format]);
        out.text(short, 8);
        if !label.is_empty() {
            out.ints(&[label.len() as i32]);
            out.text(label, label.len().next_multiple_of(4));
        }
        labels.missing_range.into_iter().flatten().for_each(|end| out.number(end));
        inline.iter().for_each(|code| out.code(code, *kind));
        for _ in 1..slots(column) {
            out.ints(&[2, -1, 0, 0, 0, 0]);
            out.text("", 8);
        }

        let values: Vec<(&String, &str)> = labels
            .values
            .iter()
            .map(|(code, label)| (code, rows::fitted(label, 120, name, warnings)))
            .collect();
        if width <= 8 && !values.is_empty() {
            value_labels.ints(&[3, values.len() as i32]);
            for (code, label) in values {
                value_labels.code(code, *kind);
                value_labels.0.push(label.len() as u8);
                value_labels.text(label, (label.len() + 1).next_multiple_of(8) - 1);
            }
            value_labels.ints(&[4, 1, slot]);
        } else if !values.is_empty() {
            long_labels.counted(name, name.len());
            long_labels.ints(&[width as i32, values.len() as i32]);
            for (code, label) in values {
                long_labels.counted(code, width);
                long_labels.counted(label, label.len());
            }
        }
        if inline.len() < codes.len() {
            long_missing.counted(name, name.len());
            long_missing.0.push(codes.len() as u8);
            long_missing.ints(&[8]);
            codes.iter().for_each(|code| long_missing.text(code, 8));
        }
        slot += slots(column) as i32;
    }
    out.0.extend(value_labels.0);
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
    out.extension(21, 1, &long_labels.0);
    out.extension(22, 1, &long_missing.0);
    out.ints(&[999, 0]);
    out.0
}

pub fn write(source: &Source, file: File, path: &Path, warnings: &mut Vec<String>) -> Result<()> {
    let failed = |cause: std::io::Error| Error::writing(path, cause);
    let columns = rows::flatten(source, warnings)?;
    LIMITS.check(&columns, path)?;
    let mut file = BufWriter::with_capacity(1 << 20, file);
    file.write_all(&dictionary(&columns, source.rows(), warnings)).map_err(failed)?;
    let (mut case, widths) =
        (Bytes::default(), columns.iter().map(|column| 8 * slots(column)).collect::<Vec<_>>());
    rows::each_row(source, &columns, |values| {
        case.0.clear();
        for ((value, column), &width) in values.iter().zip(&columns).zip(&widths) {
            match (value, column.kind) {
                (Value::Text(text), _) => case.text(text, width),
                (Value::Number(number), _) if number.is_nan() => case.number(SYSTEM_MISSING),
                (Value::Number(days), Kind::Date) => case.number(days * 86_400.0 + EPOCH),
                (Value::Number(time), Kind::DateTime) => case.number(time / 1000.0 + EPOCH),
                (Value::Number(number), _) => case.number(*number),
            }
        }
        file.write_all(&case.0).map_err(failed)
    })?;
    file.flush().map_err(failed)
}
