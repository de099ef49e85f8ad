//! A file of any format, opened for reading as often as needed.

use std::fs::File;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use sha2::{Digest, Sha256};

use super::memory::Memory;
use super::text::Decimal;
use super::{MAX_ROWS, ReadOptions, open};
use crate::error::{Error, Result};
use crate::words;

/// The rows of a file, a batch at a time.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;

/// What each file format provides.
pub trait Format: Send + Sync {
    fn schema(&self) -> SchemaRef;

    fn rows(&self) -> usize;

    /// The given columns, which are in rising order.
    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>>;

    /// Whether reading a few columns costs much less than reading all.
    fn is_columnar(&self) -> bool {
        false
    }

    /// The decimal mark of numbers that are stored as text, if it is known.
    fn decimal(&self) -> Option<Decimal> {
        Some(Decimal::Point)
    }
}

/// An open table.
pub struct Source {
    pub path: PathBuf,
    /// What had to be guessed or passed over.
    pub warnings: Vec<String>,
    /// The files that hold the table: none for one in memory.
    pub files: Vec<PathBuf>,
    format: Box<dyn Format>,
}

impl Source {
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let (files, mut warnings) = (open::files(path)?, Vec::new());
        let format = guarded(path, || open::open(path, &files, options, &mut warnings))?;
        let mut source = Self { path: path.to_owned(), warnings, files, format }.checked()?;
        // A small file that goes row by row is parsed once, and not for each pass.
        let width = source.schema().fields().len();
        if !source.is_columnar()
            && source.rows() * width <= 1 << 23
            && path.metadata().is_ok_and(|file| file.len() <= 1 << 27)
        {
            let batches =
                source.batches(&(0..width).collect::<Vec<_>>())?.collect::<Result<Vec<_>>>()?;
            source.format =
                Box::new(Memory(concat_batches(&source.schema(), &batches)?, source.decimal()));
        }
        Ok(source)
    }

    /// The table, and its hash from before it was read: see [`Self::verify`].
    pub fn open_hashed(path: &Path, options: &ReadOptions) -> Result<(Self, String)> {
        let hash = sha256(&open::files(path)?)?;
        Ok((Self::open(path, options)?, hash))
    }

    /// A table that is already in memory; `name` stands for it in messages.
    pub fn from_batch(name: &Path, batch: RecordBatch) -> Result<Self> {
        let format = Box::new(Memory(batch, Some(Decimal::Point)));
        Self { path: name.to_owned(), warnings: Vec::new(), files: Vec::new(), format }.checked()
    }

    fn checked(self) -> Result<Self> {
        let name = self.path.display();
        if self.rows() == 0 {
            return Err(Error::input(format!("{name} has no rows of data"))
                .help("the file needs a line of column names, then a line for each row"));
        }
        if self.rows() > MAX_ROWS {
            let (rows, most) = (words::count(self.rows(), "row"), words::number(MAX_ROWS as f64));
            return Err(Error::input(format!("{name} has {rows}; the limit is {most}"))
                .help("split the survey into independent parts, such as years"));
        }
        let mut seen = std::collections::HashSet::new();
        if let Some(twice) = self.names().into_iter().find(|name| !seen.insert(name.clone())) {
            return Err(Error::input(format!("{name} has two columns named `{twice}`"))
                .help("rename one of them"));
        }
        Ok(self)
    }

    pub fn schema(&self) -> SchemaRef {
        self.format.schema()
    }

    pub fn rows(&self) -> usize {
        self.format.rows()
    }

    pub fn is_columnar(&self) -> bool {
        self.format.is_columnar()
    }

    pub fn decimal(&self) -> Option<Decimal> {
        self.format.decimal()
    }

    pub fn names(&self) -> Vec<String> {
        self.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    /// The position of a column: by its exact name, or else in any case if that leaves no doubt.
    pub fn find(&self, name: &str) -> Option<usize> {
        let schema = self.schema();
        schema.fields().iter().position(|field| field.name() == name).or_else(|| {
            let wanted = name.trim().to_lowercase();
            let fields = schema.fields().iter().enumerate();
            let mut alike =
                fields.filter(|(_, field)| field.name().trim().to_lowercase() == wanted);
            alike.next().filter(|_| alike.next().is_none()).map(|(index, _)| index)
        })
    }

    /// [`Self::find`], or an error that suggests a column.
    pub fn index(&self, name: &str) -> Result<usize> {
        self.find(name).ok_or_else(|| {
            let names = self.names();
            let help = match words::nearest(name, names.iter().map(String::as_str)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("its columns are {}", words::list(&names)),
            };
            Error::input(format!("{} has no column `{name}`", self.path.display())).help(help)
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
                    Error::input(format!("`{pattern}` is not a valid pattern")).help(help)
                })?;
            Ok(names.iter().filter(|name| regex.is_match(name)).cloned().collect())
        };
        let mut found = matches(false)?;
        if found.is_empty() {
            found = matches(true)?;
        }
        if found.is_empty() {
            return Err(Error::input(format!(
                "no column of {} matches `{pattern}`",
                self.path.display()
            ))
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
        let mut batches = guarded(&self.path, || self.format.batches(&rising))?;
        let mut left = Some(self.rows());
        Ok(Box::new(std::iter::from_fn(move || {
            let expected = left.take()?;
            match guarded(&self.path, || batches.next().transpose()) {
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

    /// Fails unless the table still has this hash.
    pub fn verify(&self, sha256: &str) -> Result<()> {
        if self.files.is_empty() || self.sha256()? == sha256 {
            Ok(())
        } else {
            Err(changed(&self.path))
        }
    }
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
    Ok(hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}

pub(super) fn changed(path: &Path) -> Error {
    Error::input(format!("{} changed while it was being read, or is damaged", path.display()))
        .help("wait until nothing else is writing to it, then run again")
}

/// Readers of binary formats can panic on a damaged file.
fn guarded<T>(path: &Path, read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::reading(path, "it is damaged")))
}

/// A key that puts `w2` before `w10`.
pub(super) fn numeric_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| {
        let zeros = run.iter().take_while(|&&byte| byte == b'0').count();
        let length = if run[0].is_ascii_digit() { run.len() - zeros } else { usize::MAX };
        (length, run[zeros..].to_vec())
    })
    .collect()
}
