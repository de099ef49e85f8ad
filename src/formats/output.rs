//! The formats that are written, and what each of them cannot hold.

use std::fs::File;
use std::path::Path;

use arrow::datatypes::{DataType, Field, Schema};

use super::data_file::has_ending;
use super::hashed::HashedFile;
use super::not_built;
use crate::data::arrays::value_type;
use crate::data::{Labels, Reader, TimeUnit};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::words;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FileFormat {
    Parquet,
    Csv,
    Stata,
    Spss,
    Transport,
}

impl FileFormat {
    pub const ENDINGS: [(&str, Self); 5] = [
        ("parquet", Self::Parquet),
        ("csv", Self::Csv),
        ("dta", Self::Stata),
        ("sav", Self::Spss),
        ("xpt", Self::Transport),
    ];

    pub fn of(path: &Path) -> Result<Self> {
        let found = Self::ENDINGS.into_iter().find(|(ending, _)| has_ending(path, ending));
        found.map(|(_, format)| format).ok_or_else(|| {
            Error::input(
                Topic::Setting,
                format!("the name {} does not say which format to write", path.display()),
            )
            .help("end it in .parquet, .csv, .dta, .sav or .xpt; SAS reads .xpt")
        })
    }

    /// Warns of what the columns' types and labels say, and this format cannot.
    pub fn warn_of_losses(self, schema: &Schema, warnings: &mut Warnings) {
        let mut warn = |is_lost: &dyn Fn(&Field) -> bool, message: &str| {
            let lost = schema.fields().iter().filter(|field| is_lost(field));
            let names = words::list(lost.map(|field| format!("`{}`", field.name())));
            if !names.is_empty() {
                warnings.push(Topic::FormatLimit, message.replacen("{}", &names, 1));
            }
        };
        warn(
            &|field| {
                field.dict_is_ordered() == Some(true)
                    || self != Self::Parquet
                        && (!Labels::of(field).order.is_empty()
                            || !Labels::of(field).categories.is_sorted())
            },
            "the order of the categories of {} is not kept; number them if it matters",
        );
        if !matches!(self, Self::Stata | Self::Spss) {
            warn(
                &|field| Labels::of(field).declares_missing(),
                "the declared missing values of {} are written as empty; .sav and .dta keep their \
                 kinds apart",
            );
        }
        if matches!(self, Self::Csv | Self::Transport) {
            warn(
                &|field| !Labels::of(field).values.is_empty(),
                "CSV and .xpt hold no value labels, so those of {} are left out",
            );
        }
        if self == Self::Csv {
            warn(
                &|field| {
                    !Labels::of(field).label.is_empty() && field.data_type() != &DataType::Int8
                },
                "CSV holds no variable labels, so those of {} are left out",
            );
        }
        if self != Self::Parquet {
            warn(
                &|field| matches!(value_type(field.data_type()), DataType::Timestamp(_, Some(_))),
                "this format has no time zones, so the times of {} are given in UTC",
            );
        }
        if !matches!(self, Self::Parquet | Self::Csv) {
            warn(
                &|field| {
                    matches!(
                        value_type(field.data_type()),
                        DataType::Time32(_)
                            | DataType::Time64(_)
                            | DataType::Duration(_)
                            | DataType::Interval(_)
                    )
                },
                "the times or durations of {} are written as ISO text",
            );
        }
        self.warn_of_time_units(schema, warnings);
    }

    fn warn_of_time_units(self, schema: &Schema, warnings: &mut Warnings) {
        for field in schema.fields() {
            match (Labels::of(field).time_unit, self) {
                (None, _)
                | (Some(TimeUnit::Stata(_)), Self::Stata)
                | (Some(TimeUnit::Seconds), Self::Spss | Self::Transport) => {}
                (Some(unit), _) => warnings.push(
                    Topic::FormatLimit,
                    format!(
                        "`{}` is a time, and is written as a plain number of {}",
                        field.name(),
                        unit.meaning()
                    ),
                ),
            }
        }
    }

    /// Copies a table. `schema` is its own, with the metadata that a Parquet file is to get.
    /// `path` is for messages, and `weights` name the columns whose values seldom repeat.
    /// Returns the hash that ties a rule to a file that cannot hold it.
    pub fn write(
        self,
        source: &dyn Reader,
        schema: Schema,
        weights: &[String],
        file: File,
        path: &Path,
        warnings: &mut Warnings,
    ) -> Result<Option<String>> {
        #[cfg(feature = "parquet")]
        if self == Self::Parquet {
            let writer = super::parquet::ParquetWriter::new(path, file, &schema, weights)?;
            return super::parquet::copy(source, writer).map(|()| None);
        }
        let mut file = HashedFile::new(file);
        let written: Result<()> = match self {
            #[cfg(feature = "csv")]
            Self::Csv => super::text::write(source, &mut file, path, warnings),
            #[cfg(feature = "stata")]
            Self::Stata => super::stata::write(source, &mut file, path, warnings),
            #[cfg(feature = "spss")]
            Self::Spss => super::spss::write(source, &mut file, path, warnings),
            #[cfg(feature = "sas")]
            Self::Transport => super::sas::write(source, &mut file, path, warnings),
            #[allow(unreachable_patterns)]
            _ => {
                Err(not_built(self.feature()).after(&format!("cannot write {}: ", path.display())))
            }
        };
        written.map(|()| Some(file.sha256()))
    }

    /// The cargo feature that writes it.
    fn feature(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Csv => "csv",
            Self::Stata => "stata",
            Self::Spss => "spss",
            Self::Transport => "sas",
        }
    }
}
