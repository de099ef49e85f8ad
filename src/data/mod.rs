//! Tables of Arrow batches, and their columns as numbers, text and codes.

pub mod arrays;
mod codes;
mod column;
mod computed;
mod derived;
mod expression;
mod labels;
mod memory;
pub mod numbers;
mod source;
pub mod sum_rows;
mod table;
mod weight_columns;

pub use codes::{Codes, MISSING};
pub use column::{Column, Meaning};
pub use computed::Computed;
pub use derived::array_of;
pub use expression::{Expression, Scope, names_in};
pub use labels::{Labels, TimeUnit};
pub use memory::Memory;
pub use source::{
    Batches, Reader, Source, batch_rows, changed, guarded, hexadecimal, numeric_order, sha256,
    sha256_of,
};
pub use table::{MissingCodes, Table, factor_name, term_columns, term_parts};
pub use weight_columns::{WeightColumns, decimal_mark, floats, spool_failed};

/// The key of the variance rule in a table's metadata.
pub const RULE_KEY: &str = "repweights";
