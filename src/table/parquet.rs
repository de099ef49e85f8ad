//! Parquet: reading, and writing with the columns encoded in parallel.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{Schema, SchemaRef};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves,
};
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::ColumnPath;
use rayon::prelude::*;

use super::{Batches, Format, batch_rows};
use crate::error::{Error, Result};

/// One file, or the parts of one table.
pub struct ParquetFiles {
    parts: Vec<(PathBuf, ArrowReaderMetadata)>,
    schema: SchemaRef,
}

impl ParquetFiles {
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut parts = Vec::new();
        let mut schema: Option<Schema> = None;
        for path in paths {
            let file = File::open(path).map_err(|cause| Error::reading(path, cause))?;
            let metadata = ArrowReaderMetadata::load(&file, Default::default())
                .map_err(|cause| Error::reading(path, cause))?;
            let own = metadata.schema();
            let first = schema.get_or_insert_with(|| {
                let fields =
                    own.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
                Schema::new_with_metadata(fields.collect::<Vec<_>>(), own.metadata().clone())
            });
            let shape = |schema: &Schema| -> Vec<_> {
                schema.fields().iter().map(|f| (f.name().clone(), f.data_type().clone())).collect()
            };
            if shape(first) != shape(own) {
                let (part, first) = (path.display(), paths[0].display());
                return Err(Error::input(format!("{part} does not have the columns of {first}"))
                    .help("all parts of a table need the same column names and types"));
            }
            parts.push((path.clone(), metadata));
        }
        Ok(Self { parts, schema: Arc::new(schema.unwrap_or_else(Schema::empty)) })
    }
}

impl Format for ParquetFiles {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        let rows = self.parts.iter().map(|(_, part)| part.metadata().file_metadata().num_rows());
        rows.fold(0, |sum, rows| sum.saturating_add(rows.max(0) as usize))
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let columns = columns.to_vec();
        let read =
            move |(path, metadata): &(PathBuf, ArrowReaderMetadata)| -> Result<Batches<'static>> {
                let file = File::open(path).map_err(|cause| Error::reading(path, cause))?;
                let mask =
                    ProjectionMask::roots(metadata.parquet_schema(), columns.iter().copied());
                let reader =
                    ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata.clone())
                        .with_projection(mask)
                        .with_batch_size(batch_rows(columns.len()).min(4096))
                        .build()
                        .map_err(|cause| Error::reading(path, cause))?;
                let path = path.clone();
                Ok(Box::new(
                    reader.map(move |batch| batch.map_err(|cause| Error::reading(&path, cause))),
                ))
            };
        let parts = self.parts.iter().map(read);
        Ok(Box::new(
            parts.flat_map(|part| part.unwrap_or_else(|e| Box::new(std::iter::once(Err(e))))),
        ))
    }

    fn is_columnar(&self) -> bool {
        true
    }
}

/// Writes row groups whose last columns, the weights, are made only when their turn comes.
pub struct ParquetWriter<W: Write + Send> {
    path: PathBuf,
    schema: SchemaRef,
    file: SerializedFileWriter<BufWriter<W>>,
    encoders: ArrowRowGroupWriterFactory,
    row_groups: usize,
}

/// A run of neighbouring columns, computed on demand.
pub struct Columns<'a> {
    pub count: usize,
    pub make: Box<dyn FnOnce() -> Result<Vec<ArrayRef>> + Send + 'a>,
}

impl<W: Write + Send> ParquetWriter<W> {
    /// `plain` names the columns whose values seldom repeat; the schema's metadata becomes the
    /// file's. `path` is for messages.
    pub fn new(path: &Path, sink: W, schema: SchemaRef, plain: &[String]) -> Result<Self> {
        let metadata =
            schema.metadata().iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_key_value_metadata(Some(metadata.collect()))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_write_batch_size(8192);
        for name in plain {
            let column = ColumnPath::from(name.as_str());
            properties = properties
                .set_column_dictionary_enabled(column.clone(), false)
                .set_column_statistics_enabled(column, EnabledStatistics::None);
        }
        let sink = BufWriter::with_capacity(1 << 20, sink);
        let (file, encoders) = ArrowWriter::try_new(sink, schema.clone(), Some(properties.build()))
            .and_then(ArrowWriter::into_serialized_writer)
            .map_err(|cause| Error::writing(path, cause))?;
        Ok(Self { path: path.to_owned(), schema, file, encoders, row_groups: 0 })
    }

    /// Writes one row group: the columns of `ready`, then those of `later`.
    pub fn write(&mut self, ready: &[ArrayRef], later: Vec<Columns<'_>>) -> Result<()> {
        let failed = |cause: ParquetError| Error::writing(&self.path, cause);
        let descriptor = self.file.schema_descr();
        let mut leaves = vec![0; self.schema.fields().len()];
        (0..descriptor.num_columns())
            .for_each(|leaf| leaves[descriptor.get_column_root_idx(leaf)] += 1);
        let mut encoders =
            self.encoders.create_column_writers(self.row_groups).map_err(failed)?.into_iter();
        self.row_groups += 1;

        let ready = ready
            .chunks(8)
            .map(|arrays| Columns { count: arrays.len(), make: Box::new(|| Ok(arrays.to_vec())) });
        let mut first = 0;
        let mut jobs = ready.chain(later).map(|columns| {
            let fields = first..first + columns.count;
            first = fields.end;
            let own: Vec<_> = encoders.by_ref().take(leaves[fields.clone()].iter().sum()).collect();
            (columns, fields.start, own)
        });
        let schema = &self.schema;
        let encode = |(columns, first, encoders): (Columns<'_>, usize, Vec<ArrowColumnWriter>)| {
            let mut encoders = encoders.into_iter();
            let mut chunks: Vec<ArrowColumnChunk> = Vec::new();
            for (field, array) in schema.fields()[first..].iter().zip((columns.make)()?) {
                for (leaf, mut encoder) in
                    compute_leaves(field, &array).map_err(failed)?.iter().zip(&mut encoders)
                {
                    encoder.write(leaf).map_err(failed)?;
                    chunks.push(encoder.close().map_err(failed)?);
                }
            }
            Ok(chunks)
        };

        // One wave of columns goes to disk while the next is encoded.
        let mut group = self.file.next_row_group().map_err(failed)?;
        let mut encoded: Vec<Vec<ArrowColumnChunk>> = Vec::new();
        loop {
            let wave: Vec<_> = jobs.by_ref().take(2 * rayon::current_num_threads()).collect();
            let last = wave.is_empty();
            let (appended, next) = rayon::join(
                || {
                    encoded
                        .into_iter()
                        .flatten()
                        .try_for_each(|chunk| chunk.append_to_row_group(&mut group))
                },
                || wave.into_par_iter().with_max_len(1).map(encode).collect::<Result<Vec<_>>>(),
            );
            appended.map_err(failed)?;
            encoded = next?;
            if last {
                return group.close().map(drop).map_err(failed);
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        let mut sink = self.file.into_inner().map_err(|cause| Error::writing(&self.path, cause))?;
        sink.flush().map_err(|cause| Error::writing(&self.path, cause))
    }
}
