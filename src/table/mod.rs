//! Files to and from Arrow, and dense codes from their columns.

mod codes;
mod column;
mod ipc;
mod labels;
mod memory;
mod open;
pub mod parquet;
mod rows;
mod sas;
mod source;
pub mod spss;
pub mod staged;
pub mod stata;
pub mod text;
pub mod transport;
mod view;
mod weight_columns;
mod workbook;

pub use codes::{Codes, MISSING};
pub use column::Column;
pub use labels::Labels;
pub use open::{ReadOptions, has_ending};
pub use source::{Batches, Format, Source, sha256};
pub use view::{MissingCodes, Table, factor_name};
pub use weight_columns::WeightColumns;

/// The most rows that a file may have: row numbers are kept in 32 bits.
pub const MAX_ROWS: usize = 2_000_000_000;

/// Rows in a batch of this many columns, so that a batch stays near 8 MB.
pub fn batch_rows(columns: usize) -> usize {
    ((1 << 20) / columns.max(1)).clamp(64, 16_384)
}
