//! Reading a file of control totals, in the simple or the crossed form.

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::replicate::ControlTotal;
use crate::table::text::is_blank;
use crate::table::{Column, Source, Table};

/// The most totals that one step may have.
const MAX_TOTALS: usize = 100_000;

/// The totals that a step names.
#[derive(Default)]
pub struct Totals {
    pub households: Vec<Stated>,
    pub persons: Vec<Stated>,
}

/// One row of a totals file.
pub struct Stated {
    pub control: ControlTotal,
    /// `totals.csv, row 3`.
    pub place: String,
    /// Whether the file has the form variable, level, total.
    pub is_simple: bool,
}

impl Stated {
    /// The sample's columns that it names.
    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.control.cell.keys().chain(&self.control.sum_of)
    }
}

impl Totals {
    /// `sample` is the table that the totals are of.
    pub fn read(table: &Table, sample: &Source, warnings: &mut Vec<String>) -> Result<Vec<Stated>> {
        let (source, rows) = (&table.source, table.all_rows());
        if rows.len() > MAX_TOTALS {
            return Err(Error::input(format!("{} has more than 100,000 totals", table.file()))
                .help("use coarser categories"));
        }
        let names = source.names();
        table.preload(names.iter().map(String::as_str))?;
        let forms = "use the columns variable, level and total, or a column for each variable and then total";
        source.index("total").map_err(|error| error.help(forms))?;
        let totals = table.finite("total", &rows, "every row needs a total")?;
        let tolerances =
            source.find("tolerance").map(|_| table.numbers("tolerance")).transpose()?;
        if let Some(values) = &tolerances {
            let help = "a tolerance is a share of the total, such as 0.02 for 2%";
            table.require(
                "tolerance",
                &rows,
                |row| !values[row].is_nan() && !(0.0..=1.0).contains(&values[row]),
                help,
            )?;
        }
        let optional = |name: &str| source.find(name).map(|_| table.column(name)).transpose();
        let (variable, level, sum_of) =
            (optional("variable")?, optional("level")?, optional("sum_of")?);
        let own: &[&str] = if variable.is_some() {
            &["total", "tolerance", "sum_of", "variable", "level"]
        } else {
            &["total", "tolerance", "sum_of"]
        };
        let is_variable = |(index, _): &(usize, &String)| {
            !own.iter().any(|name| source.find(name) == Some(*index))
        };
        let mut crossed = names
            .iter()
            .enumerate()
            .filter(is_variable)
            .map(|(_, name)| table.column(name))
            .collect::<Result<Vec<_>>>()?;
        crossed.retain(|column| (0..column.rows()).any(|row| column.text(row).is_some()));
        // Beside `variable`, another column is a further crossing if the sample has it, or a note.
        for note in crossed
            .extract_if(.., |column| variable.is_some() && sample.find(&column.name).is_none())
        {
            warnings.push(format!(
                "{}: the column `{}` is not in the sample, and was taken as a note",
                table.file(),
                note.name
            ));
        }

        let stated = |row: usize| {
            let text = |column: &Option<Column>| Some(column.as_ref()?.text(row)?.into_owned());
            let mut cell: BTreeMap<String, String> = crossed
                .iter()
                .filter_map(|c| Some((c.name.clone(), c.text(row)?.into_owned())))
                .collect();
            // R writes NA for an empty cell.
            let name = |column: &Option<Column>| text(column).filter(|name| !is_blank(name));
            let mut sum_of = name(&sum_of);
            match (name(&variable), text(&level)) {
                (Some(variable), Some(level)) => drop(cell.insert(variable, level)),
                (Some(variable), None) if sum_of.is_none() => sum_of = Some(variable),
                (None, None) => {}
                (None, Some(level)) if variable.is_none() || is_blank(&level) => {}
                _ => {
                    return Err(Error::input(format!(
                        "{} needs both a variable and a level",
                        table.at(row)
                    ))
                    .help("fill in both; a merged cell counts only in its first row"));
                }
            }
            if sum_of.is_none() && totals[row] < 0.0 {
                return Err(Error::input(format!("{}: a count cannot be negative", table.at(row)))
                    .help("correct the total"));
            }
            let tolerance =
                tolerances.as_ref().map(|values| values[row]).filter(|&tolerance| tolerance > 0.0);
            Ok(Stated {
                control: ControlTotal { cell, sum_of, total: totals[row], tolerance },
                place: table.at(row),
                is_simple: variable.is_some(),
            })
        };
        (0..rows.len()).map(stated).collect()
    }
}
