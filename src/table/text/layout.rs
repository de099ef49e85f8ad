//! Finding the delimiter and the header from the first lines.

use std::io::Read;

use csv::StringRecord;

use crate::error::{Error, Result};

/// How a text file is laid out.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub delimiter: u8,
    /// Records before the header.
    pub skipped: usize,
}

pub fn reader<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .buffer_capacity(1 << 16)
        .from_reader(text)
}

/// The delimiter that a user names.
pub fn named_delimiter(name: &str) -> Result<u8> {
    match name.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err(Error::input(format!("`delimiter` cannot be {name:?}"))
            .help("use one character, such as \",\" or \";\", or \"tab\"")),
    }
}

/// The position of the header among a table's first rows, each given as whether its cells are
/// filled. Titles and notes above it fill few cells.
pub fn header_row(rows: &[Vec<bool>]) -> usize {
    let filled = |row: &Vec<bool>| row.iter().filter(|&&filled| filled).count();
    let most = rows.iter().map(filled).max().unwrap_or(0);
    rows.iter().position(|row| 2 * filled(row) > most).unwrap_or(0)
}

impl Layout {
    /// `start` is the beginning of the file, and may end in the middle of a record.
    pub fn detect(start: &[u8], declared: Option<u8>) -> Self {
        // Excel's own way of naming the delimiter.
        let marked = start.strip_prefix(b"sep=").and_then(|rest| rest.first().copied());
        let candidates = declared.or(marked).map_or(b",;\t|".to_vec(), |known| vec![known]);
        let tried = candidates.into_iter().map(|delimiter| {
            let records: Vec<StringRecord> =
                reader(start, delimiter).records().take(200).flatten().collect();
            let filled = |(i, record): (usize, &StringRecord)| {
                let is_remark = (i == 0 && marked.is_some()) || record.as_slice().starts_with("# ");
                record.iter().map(|cell| !is_remark && !cell.trim().is_empty()).collect()
            };
            let skipped = header_row(&records.iter().enumerate().map(filled).collect::<Vec<_>>());
            let width = records.get(skipped).map_or(0, StringRecord::len);
            let regular = records.iter().filter(|record| record.len() == width).count();
            // A header split by the wrong mark keeps the right one in its cells.
            let clean =
                records.get(skipped).is_some_and(|header| !header.as_slice().contains([';', '\t']));
            ((width > 1, clean, regular, width), Self { delimiter, skipped })
        });
        let best = tried.reduce(|best, next| if next.0 > best.0 { next } else { best });
        best.map_or(Self { delimiter: b',', skipped: 0 }, |(_, layout)| layout)
    }
}
