//! Copying a file into another format, with its rule.

use std::path::{Path, PathBuf};

use arrow::datatypes::Schema;

use super::Written;
use crate::data::sha256;
use crate::diagnostic::Warnings;
use crate::error::Result;
use crate::estimate::ReplicateFile;
use crate::formats::staged::{Audience, Staged, check_distinct, resolved, while_syncing};
use crate::formats::{FileFormat, OutputLock, has_ending};
use crate::rule::Rule;
use crate::words;

/// Where the rule of a data file that is about to be written goes.
pub struct RuleFiles {
    places: Vec<PathBuf>,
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
        let is_owner =
            |other: &PathBuf| match rule.as_ref().map(|rule| rule["data_sha256"].as_str()) {
                Some(Some(hash)) => {
                    sha256(std::slice::from_ref(other)).is_ok_and(|found| found == hash)
                }
                Some(None) => other.exists(),
                None => false,
            };
        // A rule without a hash is that of the first of these files that there is.
        let mut siblings =
            FileFormat::ENDINGS.iter().map(|(ending, _)| path.with_extension(ending));
        // A file that stands alone need not be hashed.
        let is_alone = siblings.clone().all(|other| other == path || !other.exists());
        let owner =
            if is_alone { None } else { siblings.find(is_owner).filter(|owner| owner != path) };
        if owner.is_some() && !has_ending(path, "parquet") {
            return Self { places: vec![long], moved: None };
        }
        let moved = owner
            .map(|owner| Rule::places(&owner)[0].clone())
            .filter(|place| !place.exists())
            .zip(text);
        Self { places: [short].into_iter().chain(long.exists().then_some(long)).collect(), moved }
    }

    /// The same for one table in several formats, of which the first may have the short name.
    pub fn of_formats(paths: &[&Path]) -> Vec<Self> {
        let long = |path: &&Path| Self { places: vec![Rule::places(path)[0].clone()], moved: None };
        let further: Vec<Self> = paths[1..].iter().map(long).collect();
        let mut first = Self::new(paths[0]);
        first.moved.take_if(|(place, _)| further.iter().any(|other| other.places.contains(place)));
        [first].into_iter().chain(further).collect()
    }

    /// The same, for a copy of these inputs. The short name would also be that of an input's rule.
    fn of_copy(path: &Path, inputs: &[PathBuf]) -> Self {
        let [long, short] = Rule::places(path);
        let is_shared =
            inputs.iter().any(|input| resolved(&Rule::places(input)[1]) == resolved(&short));
        if is_shared && !has_ending(path, "parquet") {
            Self { places: vec![long], moved: None }
        } else {
            Self::new(path)
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.places.iter().chain(self.moved.iter().map(|(path, _)| path))
    }

    /// Each file with its content.
    pub fn with(self, rule: &Rule) -> impl Iterator<Item = (PathBuf, String)> {
        self.moved.into_iter().chain(self.places.into_iter().map(|path| (path, rule.to_json())))
    }
}

impl ReplicateFile {
    /// Copies the file into the format that the ending of `path` names, with its rule beside it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let file = repweights::ReplicateFile::open("fixtures/stored/v1.parquet", &Default::default())?;
    /// let written = file.export(folder.path().join("survey.sav"))?;
    /// assert!(written.files[1].ends_with("survey.design.json"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn export(&self, path: impl AsRef<Path>) -> Result<Written> {
        let path = path.as_ref();
        let source = &self.table.source;
        let format = FileFormat::of(path)?;
        let inputs = self.inputs();
        check_distinct(&inputs, &[path.to_owned()])?;
        let hash_before = source.sha256()?;
        let mut warnings = Warnings::default();
        self.inspect(&mut warnings)?;
        for file in self.under_other_weights() {
            file.inspect(&mut warnings)?;
        }

        let _lock = OutputLock::acquire(&[path], &mut warnings)?;
        let rules = RuleFiles::of_copy(path, &inputs);
        check_distinct(&inputs, &rules.paths().cloned().collect::<Vec<_>>())?;
        let mut staged = Staged::default();
        let file = staged.create(path, Audience::Public)?;
        let mut rule = Rule { data_sha256: None, ..self.rule.clone() };
        let schema =
            Schema::new_with_metadata(source.schema().fields().clone(), rule.to_metadata());
        format.warn_of_losses(&schema, &mut warnings);
        rule.data_sha256 = while_syncing(file, path, |file| {
            format.write(&**source, schema, &rule.all_replicates(), file, path, &mut warnings)
        })?;
        source.verify(&hash_before)?;
        for (path, text) in rules.with(&rule) {
            staged.write(&path, Audience::Public, &text)?;
        }
        let summary = vec![format!(
            "{} and {}",
            words::count(self.rows(), "row"),
            words::count(source.names().len(), "column")
        )];
        Ok(Written::new(staged.commit()?, summary, &warnings))
    }
}
