//! Writing Parquet, with the columns encoded in parallel.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves,
};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::ColumnPath;

use super::in_order::in_order;
use super::types::{storable_array, storable_field};
use crate::data::{Labels, Reader};
use crate::error::{Error, Result};
use crate::formats::reading_ahead;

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
    pub fn new(path: &Path, sink: W, schema: &Schema, plain: &[String]) -> Result<Self> {
        let fields = schema.fields().iter().map(|field| storable_field(field));
        let fields = fields.collect::<Result<Vec<_>>>()?;
        let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
        let metadata =
            schema.metadata().iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_key_value_metadata(Some(metadata.collect()))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_write_batch_size(8192);
        // This level finds runs and repeats, and leaves the other bytes as they are. Coding those
        // would take a quarter of a run's time, and make double precision only 7% smaller.
        let repeats_only = ZstdLevel::try_new(-7).map_err(|cause| Error::writing(path, cause))?;
        let repeats_only = Compression::ZSTD(repeats_only);
        let doubles =
            schema.fields().iter().filter(|field| field.data_type() == &DataType::Float64);
        let doubles: foldhash::HashSet<&String> = doubles.map(|field| field.name()).collect();
        for name in plain {
            let column = ColumnPath::from(name.as_str());
            properties = properties
                .set_column_dictionary_enabled(column.clone(), false)
                .set_column_statistics_enabled(column.clone(), EnabledStatistics::None);
            if doubles.contains(name) {
                properties = properties.set_column_compression(column, repeats_only);
            }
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
        for leaf in 0..descriptor.num_columns() {
            leaves[descriptor.get_column_root_idx(leaf)] += 1;
        }
        let mut encoders =
            self.encoders.create_column_writers(self.row_groups).map_err(failed)?.into_iter();
        self.row_groups += 1;

        let ready = ready
            .chunks(8)
            .map(|arrays| Columns { count: arrays.len(), make: Box::new(|| Ok(arrays.to_vec())) });
        let mut first = 0;
        let jobs = ready.chain(later).map(|columns| {
            let fields = first..first + columns.count;
            first = fields.end;
            let count = leaves[fields.clone()].iter().sum();
            (columns, fields.start, encoders.by_ref().take(count).collect::<Vec<_>>())
        });
        let schema = &self.schema;
        let encode = |(columns, first, encoders): (Columns<'_>, usize, Vec<ArrowColumnWriter>)| {
            let mut encoders = encoders.into_iter();
            let mut chunks: Vec<ArrowColumnChunk> = Vec::new();
            for (field, array) in schema.fields()[first..].iter().zip((columns.make)()?) {
                let array = storable_array(array, field)?;
                for (leaf, mut encoder) in
                    compute_leaves(field, &array).map_err(failed)?.iter().zip(&mut encoders)
                {
                    encoder.write(leaf).map_err(failed)?;
                    chunks.push(encoder.close().map_err(failed)?);
                }
            }
            Ok(chunks)
        };

        let mut group = self.file.next_row_group().map_err(failed)?;
        in_order(jobs.map(|job| move || encode(job)), |chunks| {
            let append = |chunk: ArrowColumnChunk| chunk.append_to_row_group(&mut group);
            chunks.into_iter().try_for_each(append).map_err(failed)
        })?;
        group.close().map(drop).map_err(failed)
    }

    pub fn finish(self) -> Result<()> {
        let mut sink = self.file.into_inner().map_err(|cause| Error::writing(&self.path, cause))?;
        sink.flush().map_err(|cause| Error::writing(&self.path, cause))
    }
}

/// Writes a whole table, in row groups of about 64 MB.
pub fn copy(source: &dyn Reader, mut writer: ParquetWriter<impl Write + Send>) -> Result<()> {
    let schema = source.schema();
    let width = schema.fields().len();
    let mut batches = source.batches(&(0..width).collect::<Vec<_>>())?.fuse();
    let read_page = || {
        let mut held = Vec::new();
        let mut rows = 0;
        while rows * width < 1 << 23
            && let Some(batch) = batches.next().transpose()?
        {
            rows += batch.num_rows();
            held.push(batch);
        }
        Ok((!held.is_empty()).then(|| concat_batches(&schema, &held)).transpose()?)
    };
    reading_ahead(read_page, |page| {
        let mut columns = Vec::new();
        for (array, field) in page.columns().iter().zip(schema.fields()) {
            columns.push(Labels::of(field).blanked(array)?);
        }
        writer.write(&columns, Vec::new())
    })?;
    writer.finish()
}
