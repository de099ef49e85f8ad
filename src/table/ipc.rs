//! Arrow IPC files and streams, also known as Feather.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use arrow::array::RecordBatchReader;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};

use super::{Batches, Format};
use crate::error::{Error, Result};

pub struct IpcFile {
    path: PathBuf,
    is_stream: bool,
    schema: SchemaRef,
    rows: usize,
}

fn reader(
    path: &Path,
    is_stream: bool,
    columns: Option<Vec<usize>>,
) -> std::result::Result<Box<dyn RecordBatchReader>, ArrowError> {
    let mut file = File::open(path)?;
    if is_stream {
        return Ok(Box::new(StreamReader::try_new(BufReader::new(file), columns)?));
    }
    // The reader allocates what the footer says, so that must lie within the file.
    let (damaged, mut end) =
        (|| ArrowError::IpcError("the file is damaged or cut short".to_owned()), [0; 10]);
    let size = file.seek(SeekFrom::End(-10))?;
    file.read_exact(&mut end)?;
    let length = arrow::ipc::reader::read_footer_length(end)?;
    file.seek(SeekFrom::Start(size.checked_sub(length as u64).ok_or_else(damaged)?))?;
    let mut footer = vec![0; length];
    file.read_exact(&mut footer)?;
    let footer = arrow::ipc::root_as_footer(&footer).map_err(|_| damaged())?;
    let mut blocks = footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten();
    if blocks.any(|block| block.bodyLength() as u64 > size || block.metaDataLength() as u64 > size)
    {
        return Err(damaged());
    }
    Ok(Box::new(FileReader::try_new_buffered(file, columns)?))
}

impl IpcFile {
    pub fn open(path: &Path, is_stream: bool) -> Result<Self> {
        let failed = |cause: ArrowError| Error::reading(path, cause);
        let all = reader(path, is_stream, None).map_err(failed)?;
        let schema = all.schema();
        let rows = all
            .map(|batch| batch.map(|batch| batch.num_rows()))
            .sum::<std::result::Result<usize, _>>()
            .map_err(failed)?;
        Ok(Self { path: path.to_owned(), is_stream, schema, rows })
    }
}

impl Format for IpcFile {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let failed = |cause: ArrowError| Error::reading(&self.path, cause);
        let batches = reader(&self.path, self.is_stream, Some(columns.to_vec())).map_err(failed)?;
        Ok(Box::new(
            batches
                .map(move |batch| batch.map_err(failed))
                .filter(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0)),
        ))
    }
}
