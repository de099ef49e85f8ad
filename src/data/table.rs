//! A table's columns by name, with errors that say which row is at fault.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};

use super::codes::{Codes, MISSING};
use super::column::{Column, ColumnBuilder, NotNumeric};
use super::derived::Derived;
use super::labels::Labels;
use super::source::Source;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::words;

/// Values to read as missing.
#[derive(Debug, Clone, Default)]
pub struct MissingCodes {
    pub everywhere: Vec<String>,
    pub by_column: BTreeMap<String, Vec<String>>,
}

/// A source and the columns read from it so far.
pub struct Table {
    pub source: Arc<Source>,
    missing: MissingCodes,
    /// The columns that name a row in messages.
    id: Vec<String>,
    loaded: Mutex<BTreeMap<usize, Column>>,
    /// What may stand before a column's name, as in `input.region`.
    name: Option<String>,
    /// The table above, whose columns this one sees, and each row's row there.
    parent: Option<(Arc<Self>, Vec<u32>)>,
    /// Whether its rows stand for those of its parent, in messages too.
    is_view: bool,
    /// Whether the levels of every factor give its order, as they do for an analyst.
    keeps_levels: bool,
    /// Present once a column has been added.
    derived: Option<Derived>,
    /// What was doubtful in the columns that were used.
    warnings: Mutex<Warnings>,
}

/// The parts of a term: the term itself if it is a column, and else what `:` crosses.
pub fn term_parts<'a>(term: &'a str, table: &Table) -> Vec<&'a str> {
    if table.has(factor_name(term).unwrap_or(term)) {
        vec![term]
    } else {
        term.split(':').map(str::trim).collect()
    }
}

/// Every name in a term that may be a column's.
pub fn term_columns(term: &str) -> impl Iterator<Item = &str> {
    term.split(':').map(str::trim).chain([term]).map(|part| factor_name(part).unwrap_or(part))
}

/// The column inside `factor(…)` or `C(…)`, which mark numbers as categories in a model.
pub fn factor_name(term: &str) -> Option<&str> {
    let inner = term.strip_prefix("factor(").or(term.strip_prefix("C("))?;
    inner.strip_suffix(')').map(str::trim)
}

impl Table {
    pub fn new(source: Arc<Source>, missing: MissingCodes, id: &[String]) -> Self {
        Self {
            source,
            missing,
            id: id.to_vec(),
            loaded: Mutex::default(),
            derived: None,
            name: None,
            parent: None,
            is_view: false,
            keeps_levels: false,
            warnings: Mutex::default(),
        }
    }

    /// The table as it is stored, with no codes read as missing.
    pub fn plain(source: Arc<Source>) -> Self {
        Self { keeps_levels: true, ..Self::new(source, MissingCodes::default(), &[]) }
    }

    /// A table to add columns to, which starts with those that this one has read.
    pub fn fork(&self) -> Self {
        let loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let table = Self::new(self.source.clone(), self.missing.clone(), &self.id);
        Self {
            loaded: Mutex::new(loaded),
            derived: self.derived.clone(),
            name: self.name.clone(),
            parent: self.parent.clone(),
            keeps_levels: self.keeps_levels,
            ..table
        }
    }

    /// These rows of a table, any of which may recur. A column that is added hides the table's own.
    pub fn view(table: &Arc<Self>, rows: Vec<u32>) -> Result<Self> {
        let numbers: ArrayRef = Arc::new(UInt32Array::from(rows.clone()));
        let source = Source::in_memory(
            &table.source.path,
            RecordBatch::try_from_iter([("(row)", numbers)])?.into(),
        )?;
        Ok(Self {
            name: table.name.clone(),
            parent: Some((table.clone(), rows)),
            is_view: true,
            ..Self::plain(Arc::new(source))
        })
    }

    pub fn set_name(&mut self, name: &str) {
        self.name = Some(name.to_owned());
    }

    pub fn set_parent(&mut self, parent: Arc<Self>, of_row: Vec<u32>) {
        self.parent = Some((parent, of_row));
    }

    /// By row, its row in the table above.
    pub fn parent_rows(&self) -> Option<&[u32]> {
        self.parent.as_ref().map(|(_, rows)| &rows[..])
    }

    /// The place of one of its own columns, with or without the table's name.
    fn find(&self, name: &str) -> Option<usize> {
        let unqualified = || name.strip_prefix(self.name.as_deref()?)?.strip_prefix('.');
        self.source.find(name).or_else(|| self.source.find(unqualified()?))
    }

    /// Whether it or a table above it has this column.
    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
            || self.parent.as_ref().is_some_and(|(parent, _)| parent.has(name))
    }

    /// [`Self::has`], with the name in its very case.
    pub fn has_exactly(&self, name: &str) -> bool {
        let is_exact =
            |index: usize| name.ends_with(self.source.schema().field(index).name().as_str());
        self.find(name).is_some_and(is_exact)
            || self.parent.as_ref().is_some_and(|(parent, _)| parent.has_exactly(name))
    }

    /// A column's name as its file spells it. That of a table above stays as it is given.
    pub fn spelling(&self, name: &str) -> Result<String> {
        match self.find(name) {
            None if self.has(name) => Ok(name.to_owned()),
            found => Ok(self
                .source
                .schema()
                .field(found.map_or_else(|| self.source.index(name), Ok)?)
                .name()
                .clone()),
        }
    }

    /// Adds a column after the others.
    pub fn add(&mut self, column: &Column) {
        let derived = self.derived.get_or_insert_with(|| Derived::new(self.source.clone()));
        derived.push(column);
        self.source = Arc::new(derived.source());
    }

    /// Reads this column from now on, in place of the stored one of its name. The source keeps that.
    pub fn replace(&self, column: &Column) {
        if let Some(index) = self.find(&column.name) {
            self.loaded
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(index, column.clone());
        }
    }

    /// Replaces the column of this name, or else adds it.
    pub fn put(&mut self, column: &Column) {
        if self.find(&column.name).is_some() { self.replace(column) } else { self.add(column) }
    }

    pub fn is_derived(&self, column: usize) -> bool {
        self.derived.as_ref().is_some_and(|derived| column >= derived.first_derived())
    }

    pub fn warn(&self, topic: Topic, warning: String) {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(topic, warning);
    }

    pub fn take_warnings(&self) -> Warnings {
        std::mem::take(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn rows(&self) -> usize {
        self.source.rows()
    }

    pub fn all_rows(&self) -> Vec<u32> {
        (0..self.rows() as u32).collect()
    }

    pub fn file(&self) -> std::path::Display<'_> {
        self.source.path.display()
    }

    /// Reads these columns in one pass, where a pass over the rows is slow. Unknown names are left for
    /// [`Self::column`] to report.
    pub fn preload<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<()> {
        if self.source.is_columnar() {
            return Ok(());
        }
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        let mut indices: Vec<usize> =
            names.into_iter().filter_map(|name| self.find(name)).collect();
        indices.retain(|index| !loaded.contains_key(index));
        indices.sort_unstable();
        indices.dedup();
        if !indices.is_empty() {
            loaded.extend(indices.iter().copied().zip(self.read(&indices)?));
        }
        Ok(())
    }

    /// The codes that stand for no value in one column.
    pub fn missing_codes(&self, index: usize) -> Vec<String> {
        let is_this = |name: &String| self.source.find(name) == Some(index);
        let mut codes = Vec::new();
        for (name, column_codes) in &self.missing.by_column {
            if is_this(name) {
                codes.extend_from_slice(column_codes);
            }
        }
        if !self.is_derived(index) && !self.id.iter().any(is_this) {
            codes.extend_from_slice(&self.missing.everywhere);
        }
        codes
    }

    pub fn missing(&self) -> &MissingCodes {
        &self.missing
    }

    /// Whether a column only holds the place of one whose values stay elsewhere.
    pub fn is_absent(&self, index: usize) -> bool {
        self.source.schema().field(index).metadata().contains_key("absent")
    }

    /// Whether one of its own columns is known to be a quantity before it is read.
    pub fn has_plain_floats(&self, name: &str) -> bool {
        let Some(index) = self.find(name).filter(|&index| !self.is_absent(index)) else {
            return false;
        };
        let schema = self.source.schema();
        let Labels { values, categories, .. } = Labels::of(schema.field(index));
        schema.field(index).data_type().is_floating() && values.is_empty() && categories.is_empty()
    }

    pub fn require_values(&self, index: usize) -> Result<()> {
        if !self.is_absent(index) {
            return Ok(());
        }
        let name = self.source.names().swap_remove(index);
        Err(Error::input(
            Topic::AbsentColumn,
            format!("{} lacks the values of `{name}`", self.file()),
        )
        .place(name))
    }

    fn read(&self, indices: &[usize]) -> Result<Vec<Column>> {
        let schema = self.source.schema();
        let mut builders = Vec::new();
        for &index in indices {
            self.require_values(index)?;
            let mut builder = ColumnBuilder::new(schema.field(index), &self.missing_codes(index));
            if self.keeps_levels {
                builder.order_by_levels();
            }
            builders.push(builder);
        }
        for batch in self.source.batches(indices)? {
            for (builder, array) in builders.iter_mut().zip(batch?.columns()) {
                builder.push(array)?;
            }
        }
        Ok(builders.into_iter().map(|builder| builder.finish(self.source.decimal)).collect())
    }

    pub fn column(&self, name: &str) -> Result<Column> {
        let index = match (self.find(name), &self.parent) {
            (Some(index), _) => index,
            (None, Some((parent, rows))) if self.is_view || parent.has(name) => {
                return parent.column(name)?.taken(name, rows);
            }
            (None, _) => self.source.index(name)?,
        };
        self.preload([name])?;
        let loaded =
            self.loaded.lock().unwrap_or_else(PoisonError::into_inner).get(&index).cloned();
        loaded.map_or_else(|| Ok(self.read(&[index])?.remove(0)), Ok)
    }

    /// One of its own columns with every code for no value still in it.
    pub fn with_codes(&self, name: &str) -> Result<Column> {
        let index = self.source.index(name)?;
        let field = self.source.schema().field(index).clone();
        let labels = Labels { missing: Vec::new(), missing_range: None, ..Labels::of(&field) };
        let mut builder = ColumnBuilder::new(&labels.on(field), &[]);
        for batch in self.source.batches(&[index])? {
            builder.push(batch?.column(0))?;
        }
        Ok(builder.finish(self.source.decimal))
    }

    /// `sample.csv, row 17 (household = 00123)`.
    pub fn at(&self, row: usize) -> String {
        if let Some((table, rows)) = self.parent.as_ref().filter(|_| self.is_view) {
            return table.at(rows[row] as usize);
        }
        let named =
            |name: &String| Some(format!("{name} = {}", self.column(name).ok()?.text(row)?));
        let id: Vec<String> = self.id.iter().filter_map(named).collect();
        let place = format!("{}, {}", self.file(), self.row_name(row));
        if id.is_empty() { place } else { format!("{place} ({})", id.join(", ")) }
    }

    /// A sheet's own number for the row; otherwise rows count from 1, without the header.
    fn row_name(&self, row: usize) -> String {
        match &self.source.sheet_rows {
            Some((word, numbers)) => format!("{word} {}", numbers[row]),
            None => format!("row {}", row + 1),
        }
    }

    /// Fails at the first of `rows` that is bad, saying what `column` is there.
    pub fn require(
        &self,
        column: &str,
        rows: &[u32],
        is_bad: impl Fn(usize) -> bool,
        help: &str,
    ) -> Result<()> {
        self.fail_at_first(column, rows, is_bad, || self.column(column), help)
    }

    fn fail_at_first(
        &self,
        column: &str,
        rows: &[u32],
        is_bad: impl Fn(usize) -> bool,
        read: impl FnOnce() -> Result<Column>,
        help: &str,
    ) -> Result<()> {
        let mut bad = rows.iter().map(|&row| row as usize).filter(|&row| is_bad(row));
        let Some(row) = bad.next() else { return Ok(()) };
        let found = read()?.text(row).map_or("missing".to_owned(), |text| format!("{text:?}"));
        let place = self.at(row);
        let error = Error::input(Topic::Value, format!("{place}: `{column}` is {found}"))
            .help(help)
            .place(place);
        Err(match bad.count() {
            0 => error,
            more => error.note(format!("the same goes for {}", words::count(more, "more row"))),
        })
    }

    /// A column's numbers, NaN where missing.
    pub fn numbers(&self, name: &str) -> Result<Arc<Vec<f64>>> {
        self.numbers_of(&self.column(name)?)
    }

    pub fn numbers_of(&self, column: &Column) -> Result<Arc<Vec<f64>>> {
        let name = &column.name;
        column.numbers().map_err(|why| match why {
            NotNumeric::Cell(row) => {
                let cell = column.text(row).unwrap_or_default();
                Error::input(
                    Topic::Value,
                    format!("{}: `{name}` is {cell:?}, which is not a number", self.at(row)),
                )
                .help(
                    "correct the cell; if it stands for no value, list it in `missing`; if it has \
                     another decimal mark, set `decimal`",
                )
                .place(self.at(row))
            }
            NotNumeric::Ambiguous(cell) => Error::input(
                Topic::Value,
                format!(
                    "{}: in column `{name}`, {cell:?} may have a decimal mark or a thousands \
                     separator",
                    self.file()
                ),
            )
            .help("set `decimal` to \".\" or \",\" for this file"),
        })
    }

    /// Fails at the first of `rows` in which a column that is not the table's own is bad.
    pub fn require_of(
        &self,
        column: &Column,
        rows: &[u32],
        is_bad: impl Fn(usize) -> bool,
        help: &str,
    ) -> Result<()> {
        self.fail_at_first(&column.name, rows, is_bad, || Ok(column.clone()), help)
    }

    /// A column that has a finite number in each of `rows`. `help` says what to do otherwise.
    pub fn finite(&self, name: &str, rows: &[u32], help: &str) -> Result<Arc<Vec<f64>>> {
        let values = self.numbers(name)?;
        self.require(name, rows, |row| !values[row].is_finite(), help)?;
        Ok(values)
    }

    /// A column of 1 and 0, or true and false, in each of `rows`.
    pub fn flags(&self, name: &str, rows: &[u32]) -> Result<Vec<bool>> {
        let values = self.numbers(name)?;
        let help = "this column must be 1 or 0, or true or false";
        self.require(name, rows, |row| values[row] != 0.0 && values[row] != 1.0, help)?;
        Ok(values.iter().map(|&value| value == 1.0).collect())
    }

    /// The crossed categories among `rows`, none of which may lack one. With no names, one
    /// category.
    pub fn codes(&self, names: &[String], rows: &[u32], help: &str) -> Result<Codes> {
        let mut crossed: Option<Codes> = None;
        for name in names {
            let codes = Codes::of_column(&self.column(name)?);
            self.require(name, rows, |row| codes.of_row[row] == MISSING, help)?;
            if let Some([one, other]) = codes.spelt_twice() {
                self.warn(
                    Topic::Value,
                    format!(
                        "{}: `{name}` has both {one:?} and {other:?}, which are two categories; \
                         if they are one, spell them alike",
                        self.file()
                    ),
                );
            }
            crossed = Some(match crossed {
                Some(outer) => outer.crossed(&codes),
                None => codes,
            });
        }
        let codes = crossed.unwrap_or_else(|| Codes::single(self.rows()));
        Ok(if rows.len() == self.rows() { codes } else { codes.among(rows) })
    }

    /// Each row's identity: its id, which must be unique, or else its position.
    pub fn identities(&self) -> Result<Codes> {
        if self.id.is_empty() {
            return Ok(Codes::each_row(self.rows()));
        }
        let codes = self.codes(&self.id, &self.all_rows(), "every row needs an id")?;
        let first = |row: usize| codes.first_rows[codes.of_row[row] as usize] as usize;
        match (0..self.rows()).find(|&row| first(row) != row) {
            None => Ok(codes),
            Some(row) => Err(Error::input(
                Topic::Value,
                format!("{} has the id of {}", self.at(row), self.row_name(first(row))),
            )
            .help("remove the duplicate, or list in `id` all the columns that identify a row")),
        }
    }
}
