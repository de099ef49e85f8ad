//! Delimited text as people save it. Types are judged from the whole column.

mod cells;
mod decode;
mod layout;
mod numbers;
mod write;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use csv::StringRecord;
use encoding_rs::Encoding;

use self::cells::Cells;
pub use self::decode::named_encoding;
use self::layout::Layout;
pub use self::layout::header_row;
pub use self::numbers::{Decimal, Evidence, boolean, is_blank};
pub use self::write::write;
use super::source::changed;
use super::{Batches, Format, ReadOptions, batch_rows};
use crate::error::{Error, Result};

/// A text file whose layout and column types are known.
pub struct TextFile {
    path: PathBuf,
    encoding: &'static Encoding,
    layout: Layout,
    decimal: Option<Decimal>,
    schema: SchemaRef,
    rows: usize,
}

/// The records after the header, less the empty ones.
struct Records<R> {
    reader: csv::Reader<R>,
    header: StringRecord,
    record: StringRecord,
}

impl<R: Read> Records<R> {
    fn advance(&mut self) -> csv::Result<bool> {
        while self.reader.read_record(&mut self.record)? {
            if self.record.iter().any(|cell| !cell.trim().is_empty()) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl TextFile {
    pub fn open(path: &Path, options: &ReadOptions, warnings: &mut Vec<String>) -> Result<Self> {
        let encoding = decode::detect(path, options.encoding.as_deref(), warnings)?;
        let mut start = Vec::new();
        decode::decoded(path, encoding)
            .and_then(|text| text.take(1 << 20).read_to_end(&mut start))
            .map_err(|cause| Error::reading(path, cause))?;
        let delimiter = options.delimiter.as_deref().map(layout::named_delimiter).transpose()?;
        let mut file = Self {
            path: path.to_owned(),
            encoding,
            layout: Layout::detect(&start, delimiter),
            decimal: options.decimal.as_deref().map(Decimal::named).transpose()?,
            schema: Arc::new(Schema::empty()),
            rows: 0,
        };
        file.scan(warnings)?;
        Ok(file)
    }

    fn records(&self) -> Result<Records<impl Read + use<>>> {
        let text = decode::decoded(&self.path, self.encoding)
            .map_err(|e| Error::reading(&self.path, e))?;
        let mut reader = layout::reader(text, self.layout.delimiter);
        let mut header = StringRecord::new();
        for _ in 0..=self.layout.skipped {
            reader.read_record(&mut header).map_err(|cause| Error::reading(&self.path, cause))?;
        }
        Ok(Records { reader, header, record: StringRecord::new() })
    }

    /// Reads the whole file once, to count its rows and settle its types.
    fn scan(&mut self, warnings: &mut Vec<String>) -> Result<()> {
        let mut records = self.records()?;
        let mut names: Vec<String> =
            records.header.iter().map(|name| unquoted(name.trim()).to_owned()).collect();
        let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        names.truncate(named);
        let mut evidence = vec![Evidence::default(); named];
        while records.advance().map_err(|cause| Error::reading(&self.path, cause))? {
            self.check(&records.record, named)?;
            evidence
                .iter_mut()
                .zip(&records.record)
                .for_each(|(column, cell)| column.see(trimmed(cell)));
            self.rows += 1;
        }
        if self.layout.skipped > 0 {
            let line = records.header.position().map_or(0, csv::Position::line);
            warnings.push(format!(
                "{}: line {line} was taken as the header, and the lines above it as a title",
                self.path.display()
            ));
        }
        let typed_with = self.settle_decimal(&evidence, warnings);
        let fields =
            names.into_iter().zip(&evidence).enumerate().map(|(index, (name, evidence))| {
                Field::new(column_name(name, index), evidence.data_type(typed_with), true)
            });
        self.schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        Ok(())
    }

    /// Sets the file's decimal mark, and returns the one that columns may be converted with.
    fn settle_decimal(
        &mut self,
        columns: &[Evidence],
        warnings: &mut Vec<String>,
    ) -> Option<Decimal> {
        if self.decimal.is_some() {
            return self.decimal;
        }
        let shown = |mark: Decimal| columns.iter().any(|column| column.decimal() == Some(mark));
        let mut doubtful =
            columns.iter().filter(|c| c.fits_both()).filter_map(|c| c.ambiguous.as_deref());
        self.decimal = match (shown(Decimal::Point), shown(Decimal::Comma), self.layout.delimiter) {
            (true, false, _) | (true, true, b',') => Some(Decimal::Point),
            (false, true, b',') => {
                // A quoted "1,2" may as well be a list of answers, so such columns stay text
                // until a number is asked of them.
                self.decimal = Some(Decimal::Comma);
                return None;
            }
            (false, true, _) => Some(Decimal::Comma),
            (true, true, _) | (false, false, b';') => None,
            (false, false, delimiter) => match doubtful.find(|cell| cell.contains(',')) {
                Some(_) if delimiter != b',' => None,
                Some(cell) => {
                    warnings.push(format!(
                        "{}: the comma in {cell:?} was read as a thousands separator; set \
                         `decimal` to confirm or change that",
                        self.path.display()
                    ));
                    Some(Decimal::Point)
                }
                None => Some(Decimal::Point),
            },
        };
        self.decimal
    }

    /// Refuses a record that does not fit the header, or that a stray quote has run together.
    fn check(&self, record: &StringRecord, width: usize) -> Result<()> {
        let at = || {
            format!(
                "{}, line {}",
                self.path.display(),
                record.position().map_or(0, csv::Position::line)
            )
        };
        let delimiter = char::from(self.layout.delimiter);
        let swallowed =
            |cell: &str| cell.lines().skip(1).any(|line| line.split(delimiter).count() >= width);
        if record.as_slice().contains('\n') && record.iter().any(swallowed) {
            return Err(Error::input(format!(
                "{}: a quote opens here and runs on into other rows",
                at()
            ))
            .help("close the quote, or double it (\"\") if it is part of the text"));
        }
        if record.len() < width
            || (record.len() > width && record.iter().skip(width).any(|c| !c.trim().is_empty()))
        {
            return Err(Error::input(format!("{} has {} of {width} cells that the header names", at(), record.len()))
                .note(format!("cells were split at {delimiter:?}"))
                .help("quote text that holds the delimiter, remove notes below the table, or set `delimiter`"));
        }
        Ok(())
    }
}

/// `str::trim`, quick where there is nothing to trim.
#[inline]
pub fn trimmed(cell: &str) -> &str {
    match cell.as_bytes() {
        [only] if only.is_ascii_graphic() => cell,
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => cell,
        _ => unquoted(cell.trim()),
    }
}

/// After a delimiter and a space, the reader leaves the quotes on a cell.
fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// A column's name, or one made from its position if the header leaves it blank.
pub fn column_name(name: String, index: usize) -> String {
    if name.is_empty() { format!("column_{}", index + 1) } else { name }
}

impl Format for TextFile {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let mut records = self.records()?;
        let schema = Arc::new(self.schema.project(columns)?);
        let (columns, size) = (columns.to_vec(), batch_rows(columns.len()).min(self.rows));
        let decimal = self.decimal.unwrap_or(Decimal::Point);
        let mut read = move || -> Result<Option<RecordBatch>> {
            let mut cells: Vec<Cells> =
                schema.fields().iter().map(|f| Cells::new(f.data_type(), size)).collect();
            let mut rows = 0;
            while rows < size
                && records.advance().map_err(|cause| Error::reading(&self.path, cause))?
            {
                for (cells, &column) in cells.iter_mut().zip(&columns) {
                    let pushed =
                        records.record.get(column).and_then(|cell| cells.push(cell, decimal));
                    pushed.ok_or_else(|| changed(&self.path))?;
                }
                rows += 1;
            }
            let arrays = cells.into_iter().map(Cells::finish).collect();
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(Some(RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?)
                .filter(|_| rows > 0))
        };
        Ok(Box::new(std::iter::from_fn(move || read().transpose())))
    }

    fn decimal(&self) -> Option<Decimal> {
        self.decimal
    }
}
