//! Reading a table of control totals, in the simple or the crossed form.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::subtotals::without_sums;
use crate::data::numbers::is_blank;
use crate::data::sum_rows::is_word_for_total;
use crate::data::{Column, Table};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::rule::ControlTotal;

/// The most totals that one step may have.
const MAX_TOTALS: usize = 100_000;

/// The totals that a step names.
#[derive(Default)]
pub struct Totals {
    pub of_table: Vec<Stated>,
    /// By table below the step's own, in the recipe's order.
    pub of_children: Vec<Vec<Stated>>,
    pub reference: Option<Reference>,
}

/// The replicates of the survey that some totals come from.
pub struct Reference {
    pub coefficients: Vec<f64>,
    pub df: f64,
    pub is_paired: bool,
    /// Tells it from other surveys, in the draws that match its replicates with ours.
    pub identity: String,
}

/// One total, as a file or another source gives it.
#[derive(Clone)]
pub struct Stated {
    pub control: ControlTotal,
    /// `totals.csv, row 3`.
    pub place: String,
    /// Whether the file has the form variable, level, total.
    pub is_simple: bool,
    /// Whether it was summed from a table of units.
    pub is_summed: bool,
    pub variation: Variation,
}

/// How a total differs from one replicate to the next.
#[derive(Clone, PartialEq)]
pub enum Variation {
    /// It is known.
    None,
    StandardError(f64),
    /// By replicate of the reference survey, its deviation from the centre.
    Reference(Arc<[f64]>),
    /// It is the sample's own, at an earlier point: in this cell of this term.
    Earlier {
        term: usize,
        cell: usize,
    },
    /// It is the share of the rows that lack the margin's category.
    Missing,
}

impl Stated {
    /// The sample's columns that it names.
    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.control.columns()
    }
}

/// The columns of a totals file, by their part in it.
struct Layout<'a> {
    table: &'a Table,
    totals: Arc<Vec<f64>>,
    tolerances: Option<Arc<Vec<f64>>>,
    standard_errors: Option<Arc<Vec<f64>>>,
    variable: Option<Column>,
    level: Option<Column>,
    sum_of: Option<Column>,
    crossed: Vec<Column>,
}

impl Totals {
    /// `sample` is the table that the totals are of.
    pub fn read(table: &Table, sample: &Table, warnings: &mut Warnings) -> Result<Vec<Stated>> {
        if table.rows() > MAX_TOTALS {
            return Err(Error::input(
                Topic::ControlTotals,
                format!("{} has more than 100,000 totals", table.file()),
            )
            .help("use coarser categories"));
        }
        let layout = Layout::new(table, sample, warnings)?;
        let mut stated = layout.rows(sample, false)?;
        if has_repeats(&stated) {
            if layout.variable.is_some() && layout.level.is_none() && layout.crossed.is_empty() {
                let help = "call the column of categories `level`";
                table.source.index("level").map_err(|error| error.help(help))?;
            }
            let filled = layout.rows(sample, true)?;
            if !has_repeats(&filled) {
                warnings.push(
                    Topic::ControlTotals,
                    format!(
                        "{}: empty cells were read as the label above them, since as \"any \
                         value\" they would repeat totals",
                        table.file()
                    ),
                );
                stated = filled;
            }
        }
        without_sums(stated, sample)
    }
}

fn has_repeats(stated: &[Stated]) -> bool {
    let mut seen = BTreeSet::new();
    !stated.iter().all(|row| seen.insert((&row.control.cell, &row.control.sum_of)))
}

fn text(column: Option<&Column>, row: usize) -> Option<String> {
    Some(column?.text(row)?.into_owned())
}

impl<'a> Layout<'a> {
    fn new(table: &'a Table, sample: &Table, warnings: &mut Warnings) -> Result<Self> {
        let source = &table.source;
        let names = source.names();
        table.preload(names.iter().map(String::as_str))?;
        let forms = "use the columns variable, level and total; or a column for each variable and \
                     then total; or a cross-table";
        source.index("total").map_err(|error| error.help(forms))?;
        let optional = |name: &str| source.find(name).map(|_| table.column(name)).transpose();
        let mut layout = Self {
            table,
            totals: figures(table)?,
            tolerances: tolerances(table)?,
            standard_errors: standard_errors(table, sample)?,
            variable: optional("variable")?,
            level: optional("level")?,
            sum_of: optional("sum_of")?,
            crossed: Vec::new(),
        };
        let is_simple = layout.variable.is_some();
        let keywords = ["total", "tolerance", "sum_of", "variable", "level"];
        let keywords = &keywords[..if is_simple { 5 } else { 3 }];
        for (index, name) in names.iter().enumerate() {
            let column = table.column(name)?;
            let is_empty = (0..column.rows()).all(|row| column.is_missing(row));
            let is_se = layout.standard_errors.is_some() && source.find("se") == Some(index);
            if is_empty
                || is_se
                || keywords.iter().any(|keyword| source.find(keyword) == Some(index))
            {
                continue;
            }
            // Beside `variable`, another column is a further crossing if the sample has it.
            if is_simple && !sample.has(name) {
                let file = table.file();
                warnings.push(
                    Topic::ControlTotals,
                    format!(
                        "{file}: the column `{name}` is not in the sample, and was taken as a note"
                    ),
                );
            } else {
                layout.crossed.push(column);
            }
        }
        Ok(layout)
    }

    /// With `fills_down`, an empty cell to the left of a label repeats the cell above it.
    fn rows(&self, sample: &Table, fills_down: bool) -> Result<Vec<Stated>> {
        let mut stated: Vec<Stated> = Vec::new();
        let mut last_variable = None;
        for row in 0..self.table.rows() {
            let mut cell = BTreeMap::new();
            for column in self.crossed.iter().rev() {
                // A row with other columns than the one above starts another margin.
                let above = || {
                    let above = &stated.last()?.control.cell;
                    above
                        .get(&column.name)
                        .filter(|_| cell.keys().all(|name| above.contains_key(name)))
                        .cloned()
                };
                let repeats =
                    fills_down && (!cell.is_empty() || text(self.level.as_ref(), row).is_some());
                if let Some(label) = text(Some(column), row).or_else(|| above().filter(|_| repeats))
                {
                    cell.insert(column.name.clone(), label);
                }
            }
            let tolerance = self.tolerances.as_ref().map(|tolerances| tolerances[row]);
            let mut control = ControlTotal {
                cell,
                // R writes NA for an empty cell.
                sum_of: text(self.sum_of.as_ref(), row).filter(|name| !is_blank(name)),
                total: self.totals[row],
                tolerance: tolerance.filter(|&tolerance| tolerance > 0.0),
            };
            self.add_variable(row, &mut last_variable, &mut control, sample)?;
            let place = self.table.at(row);
            if control.sum_of.is_none() && control.total < 0.0 {
                return Err(Error::input(
                    Topic::ControlTotals,
                    format!("{place}: a count cannot be negative"),
                )
                .help("correct the total"));
            }
            let se = self.standard_errors.as_ref().map(|errors| errors[row]).filter(|&se| se > 0.0);
            let variation = se.map_or(Variation::None, Variation::StandardError);
            stated.push(Stated {
                control,
                place,
                is_simple: self.variable.is_some(),
                is_summed: false,
                variation,
            });
        }
        Ok(stated)
    }

    /// Adds what the columns `variable` and `level` say. A level without a variable belongs to the
    /// one above it.
    fn add_variable(
        &self,
        row: usize,
        last_variable: &mut Option<String>,
        control: &mut ControlTotal,
        sample: &Table,
    ) -> Result<()> {
        if self.variable.is_none() {
            return Ok(());
        }
        let level = text(self.level.as_ref(), row);
        let mut variable = text(self.variable.as_ref(), row).filter(|name| !is_blank(name));
        if level.as_ref().is_some_and(|level| !is_blank(level)) {
            variable = variable.or(last_variable.clone());
        }
        last_variable.clone_from(&variable);
        match (variable, level) {
            (Some(word), _) if is_word_for_total(&word) && !sample.has(&word) => {
                control.cell.insert(String::new(), word);
            }
            (Some(variable), Some(level)) => {
                control.cell.insert(variable, level);
            }
            (Some(variable), None) if control.sum_of.is_none() => control.sum_of = Some(variable),
            (None, level) if level.as_deref().is_none_or(is_blank) => {}
            _ => {
                return Err(Error::input(
                    Topic::ControlTotals,
                    format!("{} needs both a variable and a level", self.table.at(row)),
                )
                .help("fill in both"));
            }
        }
        Ok(())
    }
}

/// The column `total`, which must have a number in every row.
fn figures(table: &Table) -> Result<Arc<Vec<f64>>> {
    let column = table.column("total")?;
    let rows = table.all_rows();
    let is_header =
        |row: usize| column.text(row).is_some_and(|text| text.eq_ignore_ascii_case("total"));
    table.require(
        "total",
        &rows,
        is_header,
        "a second table starts here; put all totals under one header, such as variable, level and \
         total",
    )?;
    let totals = table.numbers_of(&column).map_err(|error| {
        error.help(
            "write the total as a plain number, without % or a footnote's mark; if it has another \
             decimal mark, set `decimal`",
        )
    })?;
    let help = "every row needs a total; notes go below the table, and a workbook with formulas \
                must be saved with their results";
    table.require("total", &rows, |row| !totals[row].is_finite(), help)?;
    Ok(totals)
}

fn tolerances(table: &Table) -> Result<Option<Arc<Vec<f64>>>> {
    if table.source.find("tolerance").is_none() {
        return Ok(None);
    }
    let values = table.numbers("tolerance")?;
    let is_bad = |row: usize| !values[row].is_nan() && !(0.0..=1.0).contains(&values[row]);
    let help = "a tolerance is a share of the total, such as 0.02 for 2%";
    table.require("tolerance", &table.all_rows(), is_bad, help)?;
    Ok(Some(values))
}

/// A column `se` is a crossing, and no standard error, if the sample has one of that name.
fn standard_errors(table: &Table, sample: &Table) -> Result<Option<Arc<Vec<f64>>>> {
    if table.source.find("se").is_none() || sample.has("se") {
        return Ok(None);
    }
    let values = table.numbers("se")?;
    let help = "a standard error is a number of 0 or more; leave it empty for a known total";
    table.require(
        "se",
        &table.all_rows(),
        |row| values[row] < 0.0 || values[row].is_infinite(),
        help,
    )?;
    Ok(Some(values))
}
