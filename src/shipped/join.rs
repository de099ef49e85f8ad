//! Columns from a second file. It may be in any order, so the columns that are asked for go row
//! by row into a temporary file, from which each batch takes its rows.

use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{ArrayRef, RecordBatch, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use arrow::row::{RowConverter, SortField};
use tempfile::SpooledTempFile;

use super::keys::{Keyed, partners};
use super::needs;
use crate::data::{Batches, RULE_KEY, Reader, Source, Table, batch_rows, spool_failed};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::formats::{self, ReadOptions};
use crate::rule::{Rule, RuleOptions};
use crate::words;

struct Joined {
    first: Arc<Source>,
    second: Arc<Source>,
    /// The second's columns but for its key. They follow the first's.
    added: Vec<usize>,
    /// By row of the first, its row in the second. One past the last is blank.
    partners: Vec<u32>,
    schema: SchemaRef,
    /// The next pass often asks for the same columns.
    last_spool: Mutex<Option<Arc<Spool>>>,
}

/// Some columns of the second file.
struct Spool {
    columns: Vec<usize>,
    converter: RowConverter,
    types: Vec<DataType>,
    file: Mutex<SpooledTempFile>,
    /// Where each row begins, and the last ends.
    offsets: Vec<u64>,
}

pub fn join(
    first: Arc<Source>,
    options: &RuleOptions,
    warnings: &mut Warnings,
) -> Result<Arc<Source>> {
    let path = match &options.join {
        None if !options.on.is_empty() => return Err(needs("on", "join")),
        None if options.join_layout.is_some() => return Err(needs("join-layout", "join")),
        None => return Ok(first),
        Some(_) if options.on.is_empty() => return Err(needs("join", "on")),
        Some(path) => path,
    };
    let reading = ReadOptions { layout: options.join_layout.clone(), ..ReadOptions::default() };
    let second = Arc::new(formats::open(path, &reading).map_err(|error| {
        error.note("--join-layout gives the layout of a joined file of fixed width")
    })?);
    warnings.append(&second.warnings);

    let keys = options.on.iter().flat_map(|keys| keys.split(','));
    let keys = keys.map(|key| key.split_once('=').unwrap_or((key, key)));
    let (ours, theirs): (Vec<&str>, Vec<&str>) =
        keys.map(|(ours, theirs)| (ours.trim(), theirs.trim())).unzip();
    let other_name =
        |error: Error| error.more_help("; for a key with two names, write --on FIRST=SECOND");
    let their_keys = theirs
        .iter()
        .map(|name| second.index(name).map_err(other_name))
        .collect::<Result<Vec<_>>>()?;
    let table = Table::plain(first.clone());
    let weight =
        options.weight.as_ref().filter(|name| options.blank_weights_are_zero && table.has(name));
    let weights = weight.map(|name| table.numbers(name)).transpose()?;
    let has_no_weight = |row: usize| {
        weights.as_ref().is_some_and(|weights| weights[row] == 0.0 || weights[row].is_nan())
    };
    let theirs = Keyed { table: &Table::plain(second.clone()), names: theirs };
    let partners =
        partners(&Keyed { table: &table, names: ours }, &theirs, &has_no_weight, warnings)?;
    let partners = partners.into_iter().map(|row| row.min(second.rows() as u32)).collect();

    let added: Vec<usize> =
        (0..second.names().len()).filter(|column| !their_keys.contains(column)).collect();
    let schema = joined_schema(&first, &second, &added, warnings)?;
    let decimal = first
        .decimal
        .or(second.decimal)
        .filter(|&mark| second.decimal.is_none_or(|other| other == mark));
    let mut source = first.read_through(Box::new(Joined {
        first: first.clone(),
        second,
        added,
        partners,
        schema,
        last_spool: Mutex::default(),
    }));
    source.decimal = decimal;
    source.keep_if_small()?;
    Ok(Arc::new(source))
}

fn joined_schema(
    first: &Source,
    second: &Source,
    added: &[usize],
    warnings: &mut Warnings,
) -> Result<SchemaRef> {
    let mut fields = first.schema().fields().to_vec();
    let mut taken: foldhash::HashSet<String> =
        first.names().iter().map(|name| name.to_lowercase()).collect();
    let mut in_both = Vec::new();
    for field in second.schema().project(added)?.fields() {
        let mut name = field.name().clone();
        while !taken.insert(name.to_lowercase()) {
            name += "_joined";
        }
        if name != *field.name() {
            in_both.push(format!("`{}`", field.name()));
        }
        fields.push(Arc::new(field.as_ref().clone().with_name(name).with_nullable(true)));
    }
    if !in_both.is_empty() {
        let message = format!(
            "both files have {}; those of {} have `_joined` added to their names",
            words::list(in_both),
            second.path.display()
        );
        warnings.push(Topic::Link, message);
    }
    // The weights may come with their rule.
    let mut metadata = first.schema().metadata().clone();
    if Rule::stored(first, warnings)?.is_none()
        && let Some(rule) = Rule::stored(second, warnings)?
    {
        metadata.insert(RULE_KEY.to_owned(), Rule { data_sha256: None, ..rule }.to_json());
    }
    Ok(Arc::new(Schema::new_with_metadata(fields, metadata)))
}

impl Spool {
    fn new(source: &Source, columns: &[usize]) -> Result<Self> {
        let schema = source.schema();
        let types: Vec<DataType> =
            columns.iter().map(|&column| schema.field(column).data_type().clone()).collect();
        let converter = RowConverter::new(types.iter().cloned().map(SortField::new).collect())?;
        let mut file = SpooledTempFile::new(32 << 20);
        let mut offsets = vec![0];
        let mut written = 0;
        let mut bytes = Vec::new();
        let blank_row = types.iter().map(|stored| new_null_array(stored, 1)).collect();
        let batches =
            source.batches(columns)?.map(|batch| batch.map(|batch| batch.columns().to_vec()));
        for arrays in batches.chain([Ok(blank_row)]) {
            bytes.clear();
            for row in &converter.convert_columns(&arrays?)? {
                bytes.extend_from_slice(row.as_ref());
                offsets.push(written + bytes.len() as u64);
            }
            file.write_all(&bytes).map_err(spool_failed)?;
            written += bytes.len() as u64;
        }
        Ok(Self { columns: columns.to_vec(), converter, types, file: Mutex::new(file), offsets })
    }

    fn take(&self, rows: &[u32]) -> Result<Vec<ArrayRef>> {
        let length =
            |row: u32| (self.offsets[row as usize + 1] - self.offsets[row as usize]) as usize;
        let mut bytes = vec![0; rows.iter().map(|&row| length(row)).sum()];
        let mut filled = 0;
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        for run in rows.chunk_by(|row, next| row + 1 == *next) {
            let size: usize = run.iter().map(|&row| length(row)).sum();
            file.seek(SeekFrom::Start(self.offsets[run[0] as usize])).map_err(spool_failed)?;
            file.read_exact(&mut bytes[filled..filled + size]).map_err(spool_failed)?;
            filled += size;
        }
        drop(file);
        let parser = self.converter.parser();
        let mut rest = &bytes[..];
        let mut parsed = Vec::with_capacity(rows.len());
        for &row in rows {
            let encoded;
            (encoded, rest) = rest.split_at(length(row));
            parsed.push(parser.parse(encoded));
        }
        // Dictionaries come back as their values.
        let arrays = self.converter.convert_rows(parsed)?;
        arrays.iter().zip(&self.types).map(|(array, stored)| Ok(cast(array, stored)?)).collect()
    }
}

impl Joined {
    fn spool(&self, columns: &[usize]) -> Result<Arc<Spool>> {
        let last_spool = || self.last_spool.lock().unwrap_or_else(PoisonError::into_inner);
        let reused = last_spool().take().filter(|spool| spool.columns == columns);
        let spool = match reused {
            Some(spool) => spool,
            None => Arc::new(Spool::new(&self.second, columns)?),
        };
        *last_spool() = Some(spool.clone());
        Ok(spool)
    }
}

impl Reader for Joined {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.first.rows()
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let schema = Arc::new(self.schema.project(columns)?);
        let width = self.first.schema().fields().len();
        let (ours, theirs) = columns.split_at(columns.partition_point(|&column| column < width));
        if theirs.is_empty() {
            return self.first.batches(ours);
        }
        let theirs: Vec<usize> = theirs.iter().map(|column| self.added[column - width]).collect();
        let spool = self.spool(&theirs)?;
        let mut our_batches = (!ours.is_empty()).then(|| self.first.batches(ours)).transpose()?;
        let most = batch_rows(columns.len());
        let mut left_over: Option<RecordBatch> = None;
        let mut done = 0;
        let mut next = move || -> Result<Option<RecordBatch>> {
            let mut count = most.min(self.partners.len() - done);
            if count == 0 {
                return Ok(None);
            }
            let mut arrays = Vec::new();
            if let Some(batches) = &mut our_batches {
                let Some(batch) =
                    left_over.take().map(Ok).or_else(|| batches.next()).transpose()?
                else {
                    return Ok(None);
                };
                count = count.min(batch.num_rows());
                arrays.extend_from_slice(batch.slice(0, count).columns());
                left_over = (count < batch.num_rows())
                    .then(|| batch.slice(count, batch.num_rows() - count));
            }
            arrays.extend(spool.take(&self.partners[done..done + count])?);
            done += count;
            Ok(Some(RecordBatch::try_new(schema.clone(), arrays)?))
        };
        Ok(Box::new(std::iter::from_fn(move || next().transpose())))
    }
}
