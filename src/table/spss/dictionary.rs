//! The records of a system file that come before its data.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::table::Labels;

pub struct Dictionary {
    pub big_endian: bool,
    /// 0 none, 1 byte codes, 2 those in zlib blocks.
    pub compression: i32,
    pub bias: f64,
    /// Negative if it is not known.
    pub cases: i32,
    /// The eight-byte slots of a case.
    pub slots: usize,
    pub variables: Vec<Variable>,
    pub encoding: &'static Encoding,
}

#[derive(Default)]
pub struct Variable {
    pub name: String,
    pub labels: Labels,
    /// The type of its display format.
    pub format: u8,
    pub slot: usize,
    /// The widths of a text's segments; none for a number.
    pub segments: Vec<usize>,
}

/// A variable before the file's encoding is known.
#[derive(Default)]
struct Raw {
    variable: Variable,
    name: Vec<u8>,
    label: Vec<u8>,
    has_range: bool,
    missing: Vec<Vec<u8>>,
    values: Vec<(Vec<u8>, Vec<u8>)>,
}

pub fn damaged() -> io::Error {
    io::Error::other("it is damaged or cut short")
}

struct Reader<R> {
    source: R,
    big_endian: bool,
}

impl<R: Read> Reader<R> {
    /// Allocates no more than the file really holds.
    fn bytes(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.source.by_ref().take(count as u64).read_to_end(&mut bytes)?;
        if bytes.len() == count { Ok(bytes) } else { Err(damaged()) }
    }

    fn int(&mut self) -> io::Result<i32> {
        let bytes = self.bytes(4)?.try_into().map_err(|_| damaged())?;
        Ok(if self.big_endian { i32::from_be_bytes(bytes) } else { i32::from_le_bytes(bytes) })
    }

    fn count(&mut self) -> io::Result<usize> {
        self.int()?.try_into().map_err(|_| damaged())
    }

    /// Bytes that follow their own count.
    fn counted(&mut self) -> io::Result<Vec<u8>> {
        self.count().and_then(|count| self.bytes(count))
    }

    fn variable(&mut self, slot: usize) -> io::Result<Option<Raw>> {
        let (width, has_label, missing, format, _) =
            (self.int()?, self.int()?, self.int()?, self.int()?, self.int()?);
        let mut raw = Raw {
            name: self.bytes(8)?.trim_ascii_end().to_vec(),
            has_range: missing < 0,
            ..Raw::default()
        };
        if has_label == 1 {
            raw.label = self.counted()?;
            self.bytes(raw.label.len().next_multiple_of(4) - raw.label.len())?;
        }
        raw.missing =
            (0..missing.unsigned_abs().min(3)).map(|_| self.bytes(8)).collect::<io::Result<_>>()?;
        raw.variable = Variable {
            format: (format >> 16) as u8,
            slot,
            segments: (width > 0).then_some(width as usize).into_iter().collect(),
            ..Variable::default()
        };
        // A negative width continues the text before it.
        if width > 255 { Err(damaged()) } else { Ok((width >= 0).then_some(raw)) }
    }

    fn value_labels(&mut self, raws: &mut [Raw]) -> io::Result<()> {
        let mut values = Vec::new();
        for _ in 0..self.count()? {
            let (code, length) = (self.bytes(8)?, usize::from(self.bytes(1)?[0]));
            values
                .push((code, self.bytes((length + 1).next_multiple_of(8) - 1)?[..length].to_vec()));
        }
        self.int()?;
        for _ in 0..self.count()? {
            let slot = self.count()?;
            raws.iter_mut()
                .find(|raw| raw.variable.slot + 1 == slot)
                .ok_or_else(damaged)?
                .values
                .clone_from(&values);
        }
        Ok(())
    }
}

impl Dictionary {
    /// Leaves `source` at the start of the data.
    pub fn read(source: impl Read, declared: Option<&'static Encoding>) -> io::Result<Self> {
        let mut reader = Reader { source, big_endian: false };
        reader.bytes(64)?;
        reader.big_endian = !matches!(reader.int()?, 2 | 3);
        let (_, compression, _, cases) =
            (reader.int()?, reader.int()?, reader.int()?, reader.int()?);
        let big_endian = reader.big_endian;
        let mut own = Self {
            big_endian,
            compression,
            bias: 0.0,
            cases,
            slots: 0,
            variables: Vec::new(),
            encoding: WINDOWS_1252,
        };
        own.bias = own.number(&reader.bytes(92)?);
        let (mut raws, mut extensions) = (Vec::new(), std::collections::BTreeMap::new());
        loop {
            match reader.int()? {
                2 => {
                    raws.extend(reader.variable(own.slots)?);
                    own.slots += 1;
                }
                3 => reader.value_labels(&mut raws)?,
                6 => drop(reader.count().and_then(|lines| reader.bytes(80 * lines))?),
                7 => {
                    let (kind, size) =
                        (reader.int()?, reader.count()?.saturating_mul(reader.count()?));
                    extensions.insert(kind, reader.bytes(size)?);
                }
                999 if !raws.is_empty() => break,
                _ => return Err(damaged()),
            }
        }
        reader.int()?;
        let extension = |kind: i32| extensions.get(&kind).map_or(&[][..], Vec::as_slice);
        let code_page = Reader { source: extension(3).get(28..).unwrap_or_default(), big_endian }
            .int()
            .unwrap_or(0);
        let stated = Encoding::for_label(extension(20))
            .or((code_page == 65001).then_some(UTF_8))
            .or(Encoding::for_label(format!("windows-{code_page}").as_bytes()));
        own.encoding = declared.or(stated).unwrap_or(WINDOWS_1252);

        // Text of more than 255 bytes is stored as several variables, one for each 252.
        let lookup = |kind: i32, name: &[u8]| {
            extension(kind)
                .split(|&byte| byte == b'\t')
                .find_map(|pair| pair.strip_prefix(name)?.strip_prefix(b"="))
        };
        let mut merged: Vec<Raw> = Vec::new();
        let mut raws = raws.into_iter();
        while let Some(mut raw) = raws.next() {
            let width =
                lookup(14, &raw.name).and_then(|width| own.text(width).parse::<usize>().ok());
            raw.variable.segments.extend(
                raws.by_ref()
                    .take(width.unwrap_or(1).div_ceil(252).saturating_sub(1))
                    .flat_map(|next| next.variable.segments),
            );
            raw.name = lookup(13, &raw.name).map_or(raw.name.clone(), <[u8]>::to_vec);
            merged.push(raw);
        }
        long_text_labels(
            Reader { source: extension(21), big_endian },
            Reader { source: extension(22), big_endian },
            &mut merged,
        )?;
        own.variables = merged.into_iter().map(|raw| own.decoded(raw)).collect();
        let end = |variable: &Variable| {
            variable.slot
                + variable.segments.iter().map(|width| width.div_ceil(8)).sum::<usize>().max(1)
        };
        if own.variables.iter().any(|variable| end(variable) > own.slots) {
            Err(damaged())
        } else {
            Ok(own)
        }
    }

    fn decoded(&self, raw: Raw) -> Variable {
        let is_text = !raw.variable.segments.is_empty();
        let code = |bytes: &Vec<u8>| {
            if is_text { self.text(bytes) } else { self.number(bytes).to_string() }
        };
        let (range, missing) =
            raw.missing.split_at(if raw.has_range { raw.missing.len().min(2) } else { 0 });
        let labels = Labels {
            label: self.text(&raw.label),
            values: raw
                .values
                .iter()
                .map(|(value, label)| (code(value), self.text(label)))
                .collect(),
            missing: missing.iter().map(code).collect(),
            missing_range: if let [low, high] = range {
                Some([low, high].map(|end| self.number(end).clamp(f64::MIN, f64::MAX)))
            } else {
                None
            },
        };
        Variable { name: self.text(&raw.name), labels, ..raw.variable }
    }

    /// The number in the first eight bytes.
    pub fn number(&self, bytes: &[u8]) -> f64 {
        bytes.first_chunk().map_or(f64::NAN, |&bytes| {
            if self.big_endian { f64::from_be_bytes(bytes) } else { f64::from_le_bytes(bytes) }
        })
    }

    pub fn text(&self, bytes: &[u8]) -> String {
        self.encoding.decode_without_bom_handling(bytes).0.trim_end_matches([' ', '\0']).to_owned()
    }
}

/// Text of more than eight bytes has its labels and missing values in records of their own.
fn long_text_labels(
    mut labels: Reader<&[u8]>,
    mut missing: Reader<&[u8]>,
    raws: &mut [Raw],
) -> io::Result<()> {
    while !labels.source.is_empty() {
        let (name, _) = (labels.counted()?, labels.int()?);
        let values = (0..labels.count()?)
            .map(|_| Ok((labels.counted()?, labels.counted()?)))
            .collect::<io::Result<Vec<_>>>()?;
        raws.iter_mut()
            .filter(|raw| raw.name.eq_ignore_ascii_case(&name))
            .for_each(|raw| raw.values.clone_from(&values));
    }
    while !missing.source.is_empty() {
        let (name, count, width) = (missing.counted()?, missing.bytes(1)?[0], missing.count()?);
        let mut codes = Vec::new();
        for index in 0..count {
            // Some writers repeat the width before each value.
            if index > 0 && missing.source.starts_with(&(width as i32).to_le_bytes()) {
                missing.int()?;
            }
            codes.push(missing.bytes(width)?);
        }
        raws.iter_mut()
            .filter(|raw| raw.name.eq_ignore_ascii_case(&name))
            .for_each(|raw| raw.missing.clone_from(&codes));
    }
    Ok(())
}
