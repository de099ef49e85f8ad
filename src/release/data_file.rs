//! A public table on its way to a file: each page's weights are worked out, encoded and dropped.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
#[cfg(feature = "parquet")]
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};

use super::destinations::DataFile;
use crate::data::{Batches, Reader};
use crate::diagnostic::Warnings;
use crate::disclosure::ReleasedValues;
use crate::error::Result;
#[cfg(feature = "parquet")]
use crate::formats::FileFormat;
#[cfg(feature = "parquet")]
use crate::formats::parquet::{Columns, ParquetWriter};
#[cfg(feature = "parquet")]
use crate::formats::reading_ahead;
use crate::formats::staged::while_syncing;
#[cfg(feature = "parquet")]
use crate::plan::Page;
use crate::plan::PublicTable;

/// Writes the table to `file`. `disclosure` sees every page. Returns the file's hash, if
/// its rule needs one.
pub fn write(
    table: &PublicTable<'_>,
    DataFile { path, format }: &DataFile,
    file: File,
    disclosure: Option<&mut ReleasedValues<'_>>,
    warnings: &mut Warnings,
) -> Result<Option<String>> {
    let schema = table.schema();
    format.warn_of_losses(&schema, warnings);
    #[cfg(feature = "parquet")]
    if *format == FileFormat::Parquet {
        return while_syncing(file, path, |file| write_parquet(table, path, file, disclosure))
            .map(|()| None);
    }
    if let Some(disclosure) = disclosure {
        for page in table.pages(page_size(table))? {
            disclosure.observe(&page?)?;
        }
    }
    while_syncing(file, path, |file| {
        format.write(&Records(table), schema.as_ref().clone(), &[], file, path, warnings)
    })
}

/// A public table for the formats that go row by row. Declared missing values keep their codes.
struct Records<'a>(&'a PublicTable<'a>);

impl Reader for Records<'_> {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn rows(&self) -> usize {
        self.0.records()
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let table = self.0;
        let survey = table.fitted.survey();
        let data_schema = Arc::new(Schema::new(table.data_fields().to_vec()));
        let has_weights = columns.iter().any(|&column| column >= data_schema.fields().len());
        let weights = has_weights.then(|| table.weight_columns().for_many_pages()).transpose()?;
        let columns = columns.to_vec();
        let mut done = 0;
        Ok(Box::new(table.pages(table.batch_size())?.map(move |page| {
            survey.spec.cancellation.check()?;
            let page = page?;
            let batch = if let Some(weights) = &weights {
                done += page.row_of_record.len();
                (survey.progress)("writing", done as f64 / table.records() as f64);
                let weights = weights.all(&page)?;
                RecordBatch::try_new(table.schema(), [page.columns, weights].concat())?
            } else {
                RecordBatch::try_new(data_schema.clone(), page.columns)?
            };
            Ok(batch.project(&columns)?)
        })))
    }
}

/// Parquet goes column by column, so only a few blocks of a page's weights are held at once.
/// `path` is for messages.
#[cfg(feature = "parquet")]
fn write_parquet(
    table: &PublicTable<'_>,
    path: &Path,
    file: File,
    mut disclosure: Option<&mut ReleasedValues<'_>>,
) -> Result<()> {
    let released = table.released();
    let weight_names: Vec<String> = released.weight_names().cloned().collect();
    let plain = if weights_repeat(table)? { &[] } else { &weight_names[..] };
    let mut writer = ParquetWriter::new(path, file, &table.schema(), plain)?;
    let total = released.records * weight_names.len();
    let done = AtomicUsize::new(0);
    let report = |weights: usize| {
        let done = done.fetch_add(weights, Ordering::Relaxed) + weights;
        (table.fitted.survey().progress)("writing", done as f64 / total as f64);
    };
    let weights = &table.weight_columns();
    let write_page = |page: &Page<'_>| {
        let mut blocks = Vec::new();
        for (block, count) in weights.widths().enumerate() {
            let make = move || {
                report(page.row_of_record.len() * count);
                weights.of_block(page, block)
            };
            blocks.push(Columns { count, make: Box::new(make) });
        }
        writer.write(&table.without_missing_codes(page)?, blocks)
    };
    let mut pages = table.pages(page_size(table))?;
    let read_page = || -> Result<_> {
        let page = pages.next().transpose()?;
        if let (Some(page), Some(disclosure)) = (&page, &mut disclosure) {
            disclosure.observe(page)?;
        }
        Ok(page)
    };
    reading_ahead(read_page, write_page)?;
    writer.finish()
}

fn page_size(table: &PublicTable<'_>) -> usize {
    let efficient = (1 << 16).max(table.work_for_each_page() / 2);
    let affordable = (1 << 24) / table.data_fields().len().max(1);
    let most = efficient.min(affordable).max(4096);
    let records = table.released().records;
    records.div_ceil(records.div_ceil(most))
}

/// Whether a dictionary would shrink the weight columns, to judge by the first rows.
#[cfg(feature = "parquet")]
fn weights_repeat(table: &PublicTable<'_>) -> Result<bool> {
    let released = table.released();
    let rows = &released.rows[..released.rows.len().min(20_000)];
    let weights = table.fitted.stages(table.index, 0, None)?.finished.first(rows);
    let distinct: foldhash::HashSet<u64> = weights.into_iter().map(f64::to_bits).collect();
    Ok(8 * distinct.len() < rows.len() && released.records == released.rows.len())
}
