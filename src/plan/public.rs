//! A public table as a stream. Files, tables in memory and bindings all take their rows from here.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::{Field, Schema, SchemaRef};

use super::data_columns::{DataColumns, Page};
use super::pages::Pages;
use super::weight_columns::WeightColumns;
use super::{Fitted, Rounding, SurveyTable};
use crate::data::Labels;
use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::rule::Rule;

/// One table as the public gets it. Its weights are worked out as its rows are asked for.
///
/// ```
/// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
/// let table = fitted.public_table("input")?;
/// for batch in table.batches()? {
///     assert_eq!(batch?.schema(), table.schema());
/// }
/// # Ok::<(), repweights::Error>(())
/// ```
#[derive(Clone)]
pub struct PublicTable<'a> {
    pub(crate) fitted: &'a Fitted,
    pub(crate) index: usize,
    data: DataColumns<'a>,
    schema: SchemaRef,
}

impl<'a> PublicTable<'a> {
    pub(crate) fn new(fitted: &'a Fitted, index: usize) -> Result<Self> {
        let data = DataColumns::new(&fitted.sample, index)?;
        let rounding = Rounding::new(&fitted.survey().spec.keys.output);
        let mut fields = data.fields.clone();
        let weight_names = fitted.survey().tables[index].weight_names();
        fields.extend(weight_names.map(|name| Field::new(name, rounding.data_type(), false)));
        // The input's own metadata may name withheld columns, so none of it is kept.
        let schema = Arc::new(Schema::new_with_metadata(
            fields,
            fitted.reviews[index][0].rule.to_metadata(),
        ));
        Ok(Self { fitted, index, data, schema })
    }

    /// Its columns, with the rule in the metadata.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// let schema = fitted.public_table("input")?.schema();
    /// assert!(schema.index_of("fullwt").is_ok() && schema.index_of("stratum").is_err());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Its variance rule.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert_eq!(fitted.public_table("input")?.rule().scale, 1.0 / 200.0);
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn rule(&self) -> &'a Rule {
        &self.fitted.reviews[self.index][0].rule
    }

    /// The number of released rows, without their extra records.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert!(fitted.public_table("input")?.rows() < fitted.table()?.num_rows());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn rows(&self) -> usize {
        self.released().rows.len()
    }

    /// The number of records: the rows and their extra records.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// assert_eq!(fitted.public_table("input")?.records(), fitted.table()?.num_rows());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn records(&self) -> usize {
        self.released().records
    }

    /// By released row: its row in the input, counted from 0, and its number of records.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// let table = fitted.public_table("input")?;
    /// assert_eq!(table.origins().map(|(_, records)| records).sum::<usize>(), table.records());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn origins(&self) -> impl Iterator<Item = (usize, usize)> + 'a {
        let imputations = self.data.imputations;
        self.released().rows.iter().map(|&row| (row as usize, imputations.records(row)))
    }

    /// The whole table, a batch at a time.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// let mut records = 0;
    /// for batch in fitted.public_table("input")?.batches()? {
    ///     records += batch?.num_rows();
    /// }
    /// assert_eq!(records, fitted.table()?.num_rows());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn batches(&self) -> Result<Batches<'a>> {
        self.batches_of(0..self.rows())
    }

    /// Some of the released rows, counted from 0, each with its extra records.
    ///
    /// ```
    /// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
    /// let start = fitted.public_table("input")?.batches_of(0..10)?.next().unwrap()?;
    /// assert_eq!(start, fitted.table()?.slice(0, start.num_rows()));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn batches_of(&self, rows: Range<usize>) -> Result<Batches<'a>> {
        let rows = self.released().rows.get(rows.clone()).ok_or_else(|| {
            Error::input(Topic::Setting, format!("the table has no rows {rows:?}"))
                .help(format!("give a range within 0..{}", self.rows()))
        })?;
        let mut weights = self.weight_columns();
        if rows.len() > self.batch_size() {
            weights = weights.for_many_pages()?;
        }
        Ok(Batches {
            table: self.clone(),
            weights,
            pages: self.data.pages(rows, self.batch_size())?,
        })
    }

    /// The records of about 30 MB, unless batches of that size would be slow.
    pub(crate) fn batch_size(&self) -> usize {
        let usual = ((1 << 22) / self.schema.fields().len()).min(1 << 17);
        usual.max(self.work_for_each_page() / 8).max(1024)
    }

    /// The factors and the donors' weights that a block works out for a page, however short it is.
    pub(crate) fn work_for_each_page(&self) -> usize {
        self.fitted.survey().start.replication.classes() + self.data.imputations.donors_to_redraw()
    }

    pub(crate) fn released(&self) -> &'a SurveyTable {
        &self.fitted.survey().tables[self.index]
    }

    /// The fields of a page's columns.
    pub(crate) fn data_fields(&self) -> &[Field] {
        &self.data.fields
    }

    /// All rows, in pages of about `size` records.
    pub(crate) fn pages(&self, size: usize) -> Result<Pages<'a>> {
        self.data.pages(&self.released().rows, size)
    }

    pub(crate) fn weight_columns(&self) -> WeightColumns<'a> {
        WeightColumns::new(self.fitted, self.index)
    }

    pub(super) fn whole(&self) -> Result<RecordBatch> {
        let weights = self.weight_columns();
        let batches = self.pages(usize::MAX)?.map(|page| self.batch(&page?, &weights));
        Ok(concat_batches(&self.schema, &batches.collect::<Result<Vec<_>>>()?)?)
    }

    fn batch(&self, page: &Page<'_>, weights: &WeightColumns<'_>) -> Result<RecordBatch> {
        let columns = [self.without_missing_codes(page)?, weights.all(page)?].concat();
        Ok(RecordBatch::try_new(self.schema(), columns)?)
    }

    /// A page's columns, with declared missing values as nulls.
    pub(crate) fn without_missing_codes(&self, page: &Page<'_>) -> Result<Vec<ArrayRef>> {
        page.columns
            .iter()
            .zip(&self.data.fields)
            .map(|(array, field)| Labels::of(field).blanked(array))
            .collect()
    }
}

/// The batches of a [`PublicTable`]. They end at the first error, and those before it must then
/// not be released.
///
/// ```
/// # let fitted = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?.fit()?;
/// let batches: repweights::Result<Vec<_>> = fitted.public_table("input")?.batches()?.collect();
/// assert_eq!(batches?.len(), 1);
/// # Ok::<(), repweights::Error>(())
/// ```
pub struct Batches<'a> {
    table: PublicTable<'a>,
    weights: WeightColumns<'a>,
    pages: Pages<'a>,
}

impl Iterator for Batches<'_> {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.pages.next()?.and_then(|page| self.table.batch(&page, &self.weights));
        Some(batch.inspect_err(|_| self.pages.stop()))
    }
}

impl std::fmt::Debug for PublicTable<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("PublicTable").field(&self.fitted.table_names()[self.index]).finish()
    }
}

impl std::fmt::Debug for Batches<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Batches").field(&self.table).finish()
    }
}
