//! The formats of a public file, and copying a file from one to another.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::concat_batches;
use arrow::datatypes::Schema;

use super::Written;
use crate::error::{Error, Result};
use crate::estimate::ReplicateFile;
use crate::replicate::Rule;
use crate::table::parquet::ParquetWriter;
use crate::table::staged::{Audience, Staged, check_distinct};
use crate::table::{Labels, Source, has_ending, sha256, spss, stata, text, transport};
use crate::words;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FileFormat {
    Parquet,
    Csv,
    Stata,
    Spss,
    Transport,
}

const ENDINGS: [(&str, FileFormat); 5] = [
    ("parquet", FileFormat::Parquet),
    ("csv", FileFormat::Csv),
    ("dta", FileFormat::Stata),
    ("sav", FileFormat::Spss),
    ("xpt", FileFormat::Transport),
];

impl FileFormat {
    pub fn of(path: &Path) -> Result<Self> {
        ENDINGS
            .into_iter()
            .find(|(ending, _)| has_ending(path, ending))
            .map(|(_, format)| format)
            .ok_or_else(|| {
                Error::input(format!(
                    "the name {} does not say which format to write",
                    path.display()
                ))
                .help("end it in .parquet, .csv, .dta, .sav or .xpt; SAS reads .xpt")
            })
    }

    /// What ties a rule to a file that cannot hold it.
    pub fn hash(self, file: &Path) -> Result<Option<String>> {
        (self != Self::Parquet).then(|| sha256(&[file.to_owned()])).transpose()
    }

    /// A code that a format cannot declare missing would be taken for a value.
    pub fn note_missing(self, schema: &Schema, warnings: &mut Vec<String>) {
        let declared = schema.fields().iter().filter(|field| Labels::of(field).declares_missing());
        let names = words::list(declared.map(|field| format!("`{}`", field.name())));
        if !names.is_empty() && !matches!(self, Self::Stata | Self::Spss) {
            warnings.push(format!("the declared missing values of {names} are written as empty; .sav and .dta keep their kinds apart"));
        }
    }

    /// Copies a table. A Parquet file gets `rule` in its metadata; `path` is for messages.
    pub fn write(
        self,
        source: &Source,
        rule: Option<&Rule>,
        file: File,
        path: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        self.note_missing(&source.schema(), warnings);
        match self {
            Self::Parquet => write_parquet(source, rule, file, path),
            Self::Csv => text::write(source, file, path, warnings),
            Self::Stata => stata::write(source, file, path, warnings),
            Self::Spss => spss::write(source, file, path, warnings),
            Self::Transport => transport::write(source, file, path, warnings),
        }
    }
}

/// Where the rule of a data file that is about to be written goes.
pub struct RuleFiles {
    own: Vec<PathBuf>,
    /// Another file's rule that has to make way, and its new place.
    moved: Option<(PathBuf, String)>,
}

impl RuleFiles {
    /// Files that differ only in their ending cannot all have the short name for their rule. A
    /// Parquet file always gets it; any other only if it is free.
    pub fn new(path: &Path) -> Self {
        let [long, short] = Rule::places(path);
        let text = std::fs::read_to_string(&short).ok();
        let rule: Option<serde_json::Value> =
            text.as_ref().and_then(|text| serde_json::from_str(text).ok());
        let is_owner = |other: &PathBuf| match rule
            .as_ref()
            .map(|rule| rule["data_sha256"].as_str())
        {
            Some(Some(hash)) => sha256(std::slice::from_ref(other)).is_ok_and(|own| own == hash),
            Some(None) => other.exists(),
            None => false,
        };
        // A rule without a hash is that of the first of these files that there is.
        let owner = ENDINGS
            .iter()
            .map(|(ending, _)| path.with_extension(ending))
            .find(is_owner)
            .filter(|owner| owner != path);
        if owner.is_some() && !has_ending(path, "parquet") {
            return Self { own: vec![long], moved: None };
        }
        let moved = owner
            .map(|owner| Rule::places(&owner)[0].clone())
            .filter(|place| !place.exists())
            .zip(text);
        Self { own: [short].into_iter().chain(long.exists().then_some(long)).collect(), moved }
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.own.iter().chain(self.moved.iter().map(|(path, _)| path))
    }

    /// Each file with its content.
    pub fn with(self, rule: &Rule) -> impl Iterator<Item = (PathBuf, String)> {
        self.moved.into_iter().chain(self.own.into_iter().map(|path| (path, rule.to_json())))
    }
}

fn write_parquet(source: &Source, rule: Option<&Rule>, file: File, path: &Path) -> Result<()> {
    let metadata = rule.map(Rule::to_metadata).unwrap_or_default();
    let schema = Arc::new(Schema::new_with_metadata(source.schema().fields().clone(), metadata));
    let mut writer =
        ParquetWriter::new(path, file, schema.clone(), rule.map_or(&[], |rule| &rule.replicates))?;
    let (width, mut held, mut rows) = (schema.fields().len(), Vec::new(), 0);
    let mut batches = source.batches(&(0..width).collect::<Vec<_>>())?.peekable();
    while let Some(batch) = batches.next().transpose()? {
        rows += batch.num_rows();
        held.push(batch);
        if rows * width >= 1 << 23 || batches.peek().is_none() {
            let page = concat_batches(&schema, &std::mem::take(&mut held))?;
            let columns = page
                .columns()
                .iter()
                .zip(schema.fields())
                .map(|(array, field)| Labels::of(field).blanked(array));
            writer.write(&columns.collect::<Result<Vec<ArrayRef>>>()?, Vec::new())?;
            rows = 0;
        }
    }
    writer.finish()
}

impl ReplicateFile {
    /// Copies the file into the format that the ending of `path` names, with its rule beside it.
    pub fn export(&self, path: impl AsRef<Path>) -> Result<Written> {
        let (path, source, mut rule) = (path.as_ref(), &self.table.source, self.rule.clone());
        let format = FileFormat::of(path)?;
        rule.check_length(rule.replicates.len())?;
        rule.replicates.iter().try_for_each(|name| source.index(name).map(drop))?;
        let rules = RuleFiles::new(path);
        let inputs: Vec<PathBuf> =
            source.files.first().map(|_| source.path.clone()).into_iter().collect();
        check_distinct(
            &inputs,
            &rules.paths().cloned().chain([path.to_owned()]).collect::<Vec<_>>(),
        )?;

        let (mut staged, mut warnings, before) = (Staged::default(), Vec::new(), source.sha256()?);
        let (file, temporary) = staged.create(path, Audience::Public)?;
        rule.data_sha256 = None;
        format.write(source, Some(&rule), file, path, &mut warnings)?;
        source.verify(&before)?;
        rule.data_sha256 = format.hash(&temporary)?;
        rules
            .with(&rule)
            .try_for_each(|(path, text)| staged.write(&path, Audience::Public, &text))?;
        let summary = vec![format!(
            "{} and {}",
            words::count(self.rows(), "row"),
            words::count(source.names().len(), "column")
        )];
        Ok(Written { files: staged.commit()?, summary, warnings })
    }
}
