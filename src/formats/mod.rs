//! Files to and from Arrow: one module a format, and safe writing.

#[cfg(feature = "archive")]
mod archive;
mod charset;
mod content;
mod data_file;
#[cfg(feature = "csv")]
mod fixed;
pub mod grid;
mod hashed;
#[cfg(feature = "ipc")]
mod ipc;
mod layout;
mod lock;
pub mod names;
mod open;
mod options;
mod output;
mod package;
#[cfg(feature = "parquet")]
pub mod parquet;
mod reading_ahead;
#[cfg(feature = "sas")]
mod sas;
#[cfg(feature = "spss")]
mod spss;
pub mod staged;
#[cfg(feature = "stata")]
mod stata;
mod temporary;
#[cfg(feature = "csv")]
mod text;
#[cfg(feature = "workbook")]
mod workbook;

pub use data_file::has_ending;
pub use lock::OutputLock;
pub use open::{Opened, hash, open, open_as_laid_out};
pub use options::ReadOptions;
pub use output::FileFormat;
pub use reading_ahead::reading_ahead;
pub use temporary::abandon_outputs;

use crate::diagnostic::Topic;
use crate::error::Error;

/// The error for a format that this build leaves out.
pub fn not_built(feature: &str) -> Error {
    Error::input(Topic::Setting, format!("this build of repweights lacks the feature `{feature}`"))
        .help("use another format, or build it with that cargo feature")
}
