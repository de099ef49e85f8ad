//! A table of any format, opened for reading as often as needed.

use std::fs::File;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use super::numbers::Decimal;
use crate::cancellation::Cancellation;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::words;

/// The most rows that a file may have: row numbers are kept in 32 bits.
const MAX_ROWS: usize = 2_000_000_000;

/// The rows of a table, a batch at a time.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + 'a>;

/// Rows in a batch of this many columns, so that a batch stays near 8 MB.
pub fn batch_rows(columns: usize) -> usize {
    ((1 << 20) / columns.max(1)).clamp(64, 16_384)
}

/// What each file format provides.
pub trait Reader: Send + Sync {
    fn schema(&self) -> SchemaRef;

    fn rows(&self) -> usize;

    /// The given columns, which are in rising order.
    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>>;

    /// Whether reading a few columns costs much less than reading all.
    fn is_columnar(&self) -> bool {
        false
    }
}

/// An open table.
pub struct Source {
    pub path: PathBuf,
    /// What had to be guessed or passed over.
    pub warnings: Warnings,
    /// The files that hold the table: none for one in memory.
    pub files: Vec<PathBuf>,
    /// Where the table of an archive lies for as long as the source is open.
    pub unpacked: Option<PathBuf>,
    /// The decimal mark of numbers that are stored as text, if it is known.
    pub decimal: Option<Decimal>,
    /// By row, its number in the sheet, and what that is called: "row" or "line".
    pub sheet_rows: Option<(&'static str, Vec<u32>)>,
    /// Is checked at every batch.
    cancellation: Mutex<Cancellation>,
    reader: Box<dyn Reader>,
}

impl Source {
    /// `path` stands for the table in messages.
    pub fn new(path: &Path, reader: Box<dyn Reader>) -> Result<Self> {
        let source = Self {
            path: path.to_owned(),
            warnings: Warnings::default(),
            files: Vec::new(),
            unpacked: None,
            decimal: None,
            sheet_rows: None,
            cancellation: Mutex::default(),
            reader,
        };
        source.checked()
    }

    /// A table that is already in memory.
    pub fn in_memory(name: &Path, table: super::Memory) -> Result<Self> {
        Self::new(name, Box::new(table))
    }

    /// The same table in messages and checks, with another reader.
    pub fn read_through(&self, reader: Box<dyn Reader>) -> Self {
        Self {
            path: self.path.clone(),
            warnings: self.warnings.clone(),
            files: self.files.clone(),
            unpacked: self.unpacked.clone(),
            decimal: self.decimal,
            sheet_rows: self.sheet_rows.clone(),
            cancellation: Mutex::new(self.cancellation()),
            reader,
        }
    }

    pub fn cancellation(&self) -> Cancellation {
        self.cancellation.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set_cancellation(&self, cancellation: Cancellation) {
        *self.cancellation.lock().unwrap_or_else(PoisonError::into_inner) = cancellation;
    }

    /// Keeps a small table that goes row by row in memory, so that it is parsed only once.
    pub fn keep_if_small(&mut self) -> Result<()> {
        let width = self.schema().fields().len();
        if self.is_columnar() || self.unpacked.is_some() || self.rows() * width > 1 << 23 {
            return Ok(());
        }
        let mut batches = Vec::new();
        let mut bytes = 0;
        for batch in self.batches(&(0..width).collect::<Vec<_>>())? {
            let batch = batch?;
            bytes += batch.get_array_memory_size();
            if bytes > 1 << 28 {
                return Ok(());
            }
            batches.push(batch);
        }
        self.reader = Box::new(super::Memory { schema: self.schema(), batches });
        Ok(())
    }

    fn checked(self) -> Result<Self> {
        let name = self.path.display();
        if self.rows() == 0 {
            return Err(Error::input(Topic::Reading, format!("{name} has no rows of data"))
                .help("the file needs a line of column names, then a line for each row"));
        }
        if self.rows() > MAX_ROWS {
            let rows = words::count(self.rows(), "row");
            let most = words::number(MAX_ROWS as f64);
            return Err(Error::input(
                Topic::TooLarge,
                format!("{name} has {rows}; the limit is {most}"),
            )
            .help("split the survey into independent parts, such as years"));
        }
        let mut seen = std::collections::HashSet::new();
        if let Some(twice) = self.names().into_iter().find(|name| !seen.insert(name.clone())) {
            return Err(Error::input(
                Topic::Reading,
                format!("{name} has two columns named `{twice}`"),
            )
            .help("rename one of them"));
        }
        Ok(self)
    }

    pub fn schema(&self) -> SchemaRef {
        self.reader.schema()
    }

    pub fn rows(&self) -> usize {
        self.reader.rows()
    }

    pub fn is_columnar(&self) -> bool {
        self.reader.is_columnar()
    }

    pub fn names(&self) -> Vec<String> {
        self.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    /// The position of a column: by its exact name, or else in any case if that leaves no doubt.
    pub fn find(&self, name: &str) -> Option<usize> {
        let schema = self.schema();
        schema.fields().iter().position(|field| field.name() == name).or_else(|| {
            let wanted = plain(name);
            let fields = schema.fields().iter().enumerate();
            let mut alike = fields.filter(|(_, field)| plain(field.name()) == wanted);
            alike.next().filter(|_| alike.next().is_none()).map(|(index, _)| index)
        })
    }

    /// Whether some column has this name, but for its case.
    pub fn has_in_any_case(&self, name: &str) -> bool {
        self.schema().fields().iter().any(|field| plain(field.name()) == plain(name))
    }

    /// [`Self::find`], or an error that suggests a column.
    pub fn index(&self, name: &str) -> Result<usize> {
        self.find(name).ok_or_else(|| {
            let names = self.names();
            let help = words::did_you_mean(name, names.iter().map(String::as_str))
                .unwrap_or_else(|| format!("its columns are {}", words::list(&names)));
            Error::input(
                Topic::UnknownColumn,
                format!("{} has no column `{name}`", self.path.display()),
            )
            .help(help)
        })
    }

    /// The columns whose whole name matches a regular expression, in numeric order.
    pub fn matching(&self, pattern: &str) -> Result<Vec<String>> {
        let help = "a pattern is a regular expression on the whole name, such as 'repwt[0-9]+'";
        let names = self.names();
        let matches = |any_case: bool| -> Result<Vec<String>> {
            let regex = regex::RegexBuilder::new(&format!("^(?:{pattern})$"))
                .case_insensitive(any_case)
                .build()
                .map_err(|_| {
                    Error::input(Topic::Setting, format!("`{pattern}` is not a valid pattern"))
                        .help(help)
                })?;
            Ok(names.iter().filter(|name| regex.is_match(name)).cloned().collect())
        };
        let mut found = matches(false)?;
        if found.is_empty() {
            found = matches(true)?;
        }
        if found.is_empty() {
            return Err(Error::input(
                Topic::UnknownColumn,
                format!("no column of {} matches `{pattern}`", self.path.display()),
            )
            .note(format!(
                "its last columns are {}",
                words::list(&names[names.len().saturating_sub(5)..])
            ))
            .help(help));
        }
        found.sort_by_cached_key(|name| numeric_order(name));
        Ok(found)
    }

    /// The given columns, in the given order. Fails if the rows are not those counted at opening.
    pub fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let mut rising = columns.to_vec();
        rising.sort_unstable();
        rising.dedup();
        let order: Vec<usize> = columns.iter().map(|c| rising.partition_point(|r| r < c)).collect();
        let mut batches = guarded(&self.path, || self.reader.batches(&rising))?;
        let mut left = Some(self.rows());
        let cancellation = self.cancellation();
        Ok(Box::new(std::iter::from_fn(move || {
            let expected = left.take()?;
            match cancellation
                .check()
                .and_then(|()| guarded(&self.path, || batches.next().transpose()))
            {
                Ok(None) if expected == 0 => None,
                Ok(Some(batch)) if batch.num_rows() <= expected => {
                    left = Some(expected - batch.num_rows());
                    Some(batch.project(&order).map_err(Error::from))
                }
                Ok(_) => Some(Err(changed(&self.path))),
                Err(error) => Some(Err(error)),
            }
        })))
    }

    /// The SHA-256 of the table's bytes, in hexadecimal.
    pub fn sha256(&self) -> Result<String> {
        sha256(&self.files)
    }

    /// A hash of the table's values, however they are cut into batches.
    pub fn hash_of_values(&self) -> Result<String> {
        let mut hash = Sha256::new();
        for (column, field) in self.schema().fields().iter().enumerate() {
            hash.update(field.name());
            if field.data_type().is_null() {
                continue;
            }
            for batch in self.batches(&[column])? {
                let batch = batch?;
                let cells = ArrayFormatter::try_new(batch.column(0), &FormatOptions::default());
                // A type that cannot be shown cannot enter a weight either.
                let Ok(cells) = cells else { break };
                let mut text = String::new();
                for row in 0..batch.num_rows() {
                    cells.value(row).write(&mut text)?;
                    text.push('\0');
                }
                hash.update(text);
            }
        }
        Ok(hexadecimal(&hash.finalize()))
    }

    /// Fails unless the table still has this hash.
    pub fn verify(&self, sha256: &str) -> Result<()> {
        if self.files.is_empty() || self.sha256()? == sha256 {
            Ok(())
        } else {
            Err(changed(&self.path))
        }
    }
}

impl Reader for Source {
    fn schema(&self) -> SchemaRef {
        self.schema()
    }

    fn rows(&self) -> usize {
        self.rows()
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        self.batches(columns)
    }
}

/// A name without what users' programs ignore in it.
fn plain(name: &str) -> String {
    name.trim().nfc().collect::<String>().to_lowercase()
}

/// The SHA-256 of some files' bytes, in hexadecimal.
pub fn sha256(files: &[PathBuf]) -> Result<String> {
    let mut hash = Sha256::new();
    let mut buffer = vec![0; 1 << 18];
    for path in files {
        let mut file = File::open(path).map_err(|cause| Error::reading(path, cause))?;
        loop {
            match file.read(&mut buffer).map_err(|cause| Error::reading(path, cause))? {
                0 => break,
                read => hash.update(&buffer[..read]),
            }
        }
    }
    Ok(hexadecimal(&hash.finalize()))
}

/// The same of a text.
pub fn sha256_of(text: &str) -> String {
    hexadecimal(&Sha256::digest(text))
}

pub fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn changed(path: &Path) -> Error {
    Error::input(
        Topic::Reading,
        format!("{} changed while it was being read, or is damaged", path.display()),
    )
    .help("wait until nothing else is writing to it, then run again")
}

/// Readers of binary formats can panic on a damaged file.
pub fn guarded<T>(path: &Path, read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::reading(path, "it is damaged, and its reader has failed")))
}

/// A key that puts `w2` before `w10`.
pub fn numeric_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| {
        let zeros = run.iter().take_while(|&&byte| byte == b'0').count();
        let length = if run[0].is_ascii_digit() { run.len() - zeros } else { usize::MAX };
        (length, run[zeros..].to_vec())
    })
    .collect()
}
