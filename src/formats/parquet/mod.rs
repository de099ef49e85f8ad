//! Parquet: one file, or a folder of parts.

mod folder;
mod in_order;
mod read;
mod spark;
mod types;
mod write;

pub(super) use self::folder::parts_in;
pub(super) use self::read::{open, open_folder};
pub(super) use self::write::copy;
pub use self::write::{Columns, ParquetWriter};
