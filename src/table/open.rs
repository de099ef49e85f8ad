//! Telling a file's format from its first bytes.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::ipc::IpcFile;
use super::memory::Memory;
use super::parquet::ParquetFiles;
use super::sas::SasFile;
use super::source::numeric_order;
use super::spss::SpssFile;
use super::stata::StataFile;
use super::text::{TextFile, named_encoding};
use super::transport::TransportFile;
use super::{Format, workbook};
use crate::error::{Error, Result};

/// Settings that override what is detected.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The text encoding, such as `windows-1252`.
    pub encoding: Option<String>,
    /// The character between cells, or `tab`.
    pub delimiter: Option<String>,
    /// The decimal mark, `.` or `,`.
    pub decimal: Option<String>,
    /// The worksheet of a workbook that has several.
    pub sheet: Option<String>,
}

/// The files that hold a table: the path itself, or the Parquet parts in a folder.
pub fn files(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return match path.metadata().map_err(|cause| Error::reading(path, cause))?.is_file() {
            true => Ok(vec![path.to_owned()]),
            false => Err(Error::reading(path, "it is not a regular file")
                .help("a table is read more than once, so save it to a file first")),
        };
    }
    let entries = path.read_dir().and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()
    });
    let mut entries = entries.map_err(|cause| Error::reading(path, cause))?;
    let name = |entry: &Path| entry.file_name().unwrap_or_default().to_string_lossy().into_owned();
    entries.retain(|entry| {
        !name(entry).starts_with(['.', '_'])
            && (entry.is_dir()
                || start(entry).is_ok_and(|start| start.starts_with(b"PAR1"))
                || has_ending(entry, "parquet"))
    });
    entries.sort_by_cached_key(|entry| numeric_order(&name(entry)));
    match entries.iter().find(|entry| entry.is_dir()) {
        Some(inner) => Err(Error::reading(path, format!("it holds the folder `{}`", name(inner)))
            .help("put all parts in one folder, with any partition columns written into them")),
        None if entries.is_empty() => {
            Err(Error::reading(path, "it is a folder without Parquet files").help("name a file"))
        }
        None => Ok(entries),
    }
}

fn start(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    File::open(path)
        .and_then(|file| file.take(64).read_to_end(&mut start))
        .map_err(|cause| Error::reading(path, cause))?;
    Ok(start)
}

pub fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(ending))
}

pub fn open(
    path: &Path,
    files: &[PathBuf],
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Box<dyn Format>> {
    const SAS_MAGIC: &[u8] = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf";
    let start = start(&files[0])?;
    let encoding = options.encoding.as_deref().map(named_encoding).transpose()?;
    let set = [
        ("encoding", &options.encoding),
        ("delimiter", &options.delimiter),
        ("decimal", &options.decimal),
        ("sheet", &options.sheet),
    ];
    let only = |format: &str, used: &[&str]| match set
        .iter()
        .find(|(key, value)| value.is_some() && !used.contains(key))
    {
        Some((key, _)) => Err(Error::input(format!(
            "`{key}` has no meaning for {}, which is {format}",
            path.display()
        ))
        .help(format!("remove `{key}`"))),
        None => Ok(()),
    };
    Ok(match &start[..] {
        _ if start.starts_with(b"PAR1") || has_ending(&files[0], "parquet") => {
            Box::new(only("Parquet", &[]).and_then(|()| ParquetFiles::open(files))?)
        }
        _ if start.starts_with(b"ARROW1") || start.starts_with(&[255; 4]) => Box::new(
            only("an Arrow file", &[]).and_then(|()| IpcFile::open(path, start[0] == 255))?,
        ),
        [b'$', b'F', b'L', b'2' | b'3', ..] => Box::new(
            only("an SPSS file", &["encoding"]).and_then(|()| SpssFile::open(path, encoding))?,
        ),
        _ if start.starts_with(b"<stata_dta>")
            || matches!(start[..], [102..=115, 1 | 2, 1, ..]) =>
        {
            Box::new(
                only("a Stata file", &["encoding"])
                    .and_then(|()| StataFile::open(path, encoding))?,
            )
        }
        _ if start.starts_with(b"HEADER RECORD*******LIB") => Box::new(
            only("a SAS transport file", &["encoding"])
                .and_then(|()| TransportFile::open(path, encoding))?,
        ),
        _ if start.get(12..20) == Some(SAS_MAGIC) => {
            Box::new(only("a SAS data set", &[]).and_then(|()| SasFile::open(path))?)
        }
        [b'P', b'K', 3, 4, ..] => {
            only("a workbook", &["sheet", "decimal"])?;
            let decimal =
                options.decimal.as_deref().map(super::text::Decimal::named).transpose()?;
            Box::new(Memory(workbook::read(path, options.sheet.as_deref(), warnings)?, decimal))
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(Error::reading(path, "it is an old or encrypted Excel file")
                .help("save it as .xlsx or CSV"));
        }
        _ if ["dta", "sav", "zsav", "xpt", "sas7bdat", "xlsx", "arrow", "feather"]
            .iter()
            .any(|ending| has_ending(path, ending)) =>
        {
            return Err(Error::reading(
                path,
                "its content is not of the format that its name says",
            ));
        }
        _ => Box::new(
            only("text", &["encoding", "delimiter", "decimal"])
                .and_then(|()| TextFile::open(path, options, warnings))?,
        ),
    })
}
