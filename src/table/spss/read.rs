//! The cases of a system file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Take};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use encoding_rs::Encoding;
use flate2::bufread::ZlibDecoder;

use super::dictionary::{Dictionary, Variable, damaged};
use super::{EPOCH, SYSTEM_MISSING};
use crate::error::{Error, Result};
use crate::table::rows::{self, DATE_TIME, Value};
use crate::table::{Batches, Format};

pub struct SpssFile {
    path: PathBuf,
    encoding: Option<&'static Encoding>,
    schema: SchemaRef,
    rows: usize,
}

/// Zlib streams that follow each other, read as one.
struct Blocks(Option<ZlibDecoder<Take<BufReader<File>>>>);

impl Read for Blocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(block) = &mut self.0 {
            let read = block.read(buffer)?;
            if read > 0 || buffer.is_empty() || block.get_mut().fill_buf()?.is_empty() {
                return Ok(read);
            }
            self.0 = self.0.take().map(|block| ZlibDecoder::new(block.into_inner()));
        }
        Ok(0)
    }
}

struct Cases {
    dictionary: Dictionary,
    data: Box<dyn BufRead>,
    /// The byte codes not yet used, last first.
    codes: Vec<u8>,
    case: Vec<[u8; 8]>,
}

impl Cases {
    fn open(path: &Path, encoding: Option<&'static Encoding>) -> io::Result<Self> {
        let mut file = BufReader::new(File::open(path)?);
        let dictionary = Dictionary::read(&mut file, encoding)?;
        let data: Box<dyn BufRead> = if dictionary.compression == 2 {
            let mut header = [[0; 8]; 3];
            file.read_exact(header.as_flattened_mut())?;
            let [start, end, _] = header.map(|bytes| dictionary.number(&bytes).to_bits());
            Box::new(BufReader::new(Blocks(Some(ZlibDecoder::new(
                file.take(end.saturating_sub(start).saturating_sub(24)),
            )))))
        } else {
            Box::new(file)
        };
        Ok(Self { case: vec![[0; 8]; dictionary.slots], dictionary, data, codes: Vec::new() })
    }

    fn eight(&mut self) -> io::Result<Option<[u8; 8]>> {
        let mut bytes = [0; 8];
        if self.data.fill_buf()?.is_empty() {
            Ok(None)
        } else {
            self.data.read_exact(&mut bytes).map(|()| Some(bytes))
        }
    }

    fn slot(&mut self) -> io::Result<Option<[u8; 8]>> {
        let big_endian = self.dictionary.big_endian;
        let bytes = |number: f64| {
            Some(if big_endian { number.to_be_bytes() } else { number.to_le_bytes() })
        };
        while self.dictionary.compression != 0 {
            match self.codes.pop() {
                None => match self.eight()? {
                    Some(codes) => self.codes.extend(codes.into_iter().rev()),
                    None => return Ok(None),
                },
                Some(0) => {}
                Some(252) => return Ok(None),
                Some(253) => break,
                Some(254) => return Ok(Some([b' '; 8])),
                Some(255) => return Ok(bytes(SYSTEM_MISSING)),
                Some(code) => return Ok(bytes(f64::from(code) - self.dictionary.bias)),
            }
        }
        self.eight()
    }

    fn advance(&mut self) -> io::Result<bool> {
        for index in 0..self.case.len() {
            match self.slot()? {
                Some(bytes) => self.case[index] = bytes,
                None if index == 0 => return Ok(false),
                None => return Err(damaged()),
            }
        }
        Ok(true)
    }

    fn value(&self, variable: &Variable) -> Value<'static> {
        let mut bytes = self.case[variable.slot..].as_flattened();
        let number = Some(self.dictionary.number(bytes))
            .filter(|&number| number != SYSTEM_MISSING)
            .unwrap_or(f64::NAN);
        match data_type(variable) {
            DataType::Utf8 => {
                let mut text = Vec::new();
                for &width in &variable.segments {
                    text.extend(&bytes[..width]);
                    bytes = &bytes[width.next_multiple_of(8)..];
                }
                Value::Text(self.dictionary.text(&text).into())
            }
            DataType::Float64 => Value::Number(number),
            _ if variable.labels.is_missing(number) => Value::Number(f64::NAN),
            DataType::Date32 => Value::Number(((number - EPOCH) / 86_400.0).floor()),
            _ => Value::Number(((number - EPOCH) * 1000.0).round()),
        }
    }
}

fn data_type(variable: &Variable) -> DataType {
    match variable.format {
        _ if !variable.segments.is_empty() => DataType::Utf8,
        20 | 23 | 24 | 28..=30 | 38 | 39 => DataType::Date32,
        22 | 41 => DATE_TIME,
        _ => DataType::Float64,
    }
}

impl SpssFile {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let failed = |cause: io::Error| Error::reading(path, cause);
        let (mut cases, mut rows) = (Cases::open(path, encoding).map_err(failed)?, 0);
        while cases.advance().map_err(failed)? {
            rows += 1;
        }
        if usize::try_from(cases.dictionary.cases).is_ok_and(|stated| stated != rows) {
            return Err(failed(damaged()));
        }
        let field = |variable: &Variable| {
            variable.labels.on(Field::new(&variable.name, data_type(variable), true))
        };
        let schema =
            Arc::new(Schema::new(cases.dictionary.variables.iter().map(field).collect::<Vec<_>>()));
        Ok(Self { path: path.to_owned(), encoding, schema, rows })
    }
}

impl Format for SpssFile {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn batches(&self, columns: &[usize]) -> Result<Batches<'_>> {
        let failed = |cause: io::Error| Error::reading(&self.path, cause);
        let (mut cases, chosen) =
            (Cases::open(&self.path, self.encoding).map_err(failed)?, columns.to_vec());
        rows::batches(&self.schema, columns, move |rows, collector| {
            for _ in 0..rows {
                if !cases.advance().map_err(failed)? {
                    break;
                }
                chosen.iter().enumerate().for_each(|(place, &column)| {
                    collector.push(place, cases.value(&cases.dictionary.variables[column]))
                });
            }
            Ok(())
        })
    }
}
