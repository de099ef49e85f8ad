//! One sheet of an Excel workbook (.xlsx), read whole.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use calamine::{Data, Reader, Xlsx, XlsxError, open_workbook};

use super::text::{column_name, header_row, is_blank};
use crate::error::{Error, Result};
use crate::words;

/// The filled cells by row and column: a sheet's stated size may be vast.
type Cells = BTreeMap<u32, BTreeMap<u32, Data>>;

pub fn read(path: &Path, sheet: Option<&str>, warnings: &mut Vec<String>) -> Result<RecordBatch> {
    let failed = |cause: XlsxError| Error::reading(path, cause).help("save it as .xlsx or CSV");
    let mut workbook: Xlsx<_> = open_workbook(path).map_err(failed)?;
    let names = workbook.sheet_names();
    let mut filled: Vec<(&String, Cells)> = Vec::new();
    for name in names
        .iter()
        .filter(|name| sheet.is_none_or(|sheet| sheet.trim().eq_ignore_ascii_case(name.trim())))
    {
        let (mut reader, mut cells) =
            (workbook.worksheet_cells_reader(name).map_err(failed)?, Cells::new());
        while let Some(cell) = reader.next_cell().map_err(failed)? {
            let (value, (row, column)) =
                (Data::from(cell.get_value().clone()), cell.get_position());
            if !text(&value).trim().is_empty() {
                cells.entry(row).or_default().insert(column, value);
            }
        }
        filled.extend((!cells.is_empty()).then_some((name, cells)));
    }
    // A sheet of notes has one column, and is not the table.
    let is_table =
        |(_, cells): &(&String, Cells)| cells.len() > 1 && cells.values().any(|row| row.len() > 1);
    if filled.iter().any(is_table) {
        filled.retain(is_table);
    }
    let [(_, cells)] = &filled[..] else {
        let what =
            if filled.is_empty() { "no such sheet with data" } else { "several sheets with data" };
        return Err(Error::input(format!("{} has {what}", path.display())).help(format!(
            "set `sheet` to one of {}",
            words::list(names.iter().map(|name| format!("{name:?}")))
        )));
    };

    let skipped =
        header_row(&cells.values().take(200).map(|row| vec![true; row.len()]).collect::<Vec<_>>());
    let mut rows = cells.iter().skip(skipped);
    let (line, header) = rows.next().ok_or_else(|| Error::reading(path, "it is empty"))?;
    if skipped > 0 {
        warnings.push(format!(
            "{}: row {} was taken as the header, and the rows above it as a title",
            path.display(),
            line + 1
        ));
    }
    if let Some((line, _)) =
        rows.clone().find(|(_, row)| row.keys().next_back() > header.keys().next_back())
    {
        return Err(Error::input(format!(
            "{}, row {} has a cell beyond the last column's name",
            path.display(),
            line + 1
        ))
        .help("name that column, or remove the cell"));
    }
    let used: std::collections::BTreeSet<u32> =
        rows.clone().flat_map(|(_, row)| row.keys()).chain(header.keys()).copied().collect();
    let column = |(index, column): (usize, &u32)| {
        let name = column_name(
            header.get(column).map_or(String::new(), |name| text(name).trim().to_owned()),
            index,
        );
        Ok((name, array(&rows.clone().map(|(_, row)| row.get(column)).collect::<Vec<_>>())?, true))
    };
    Ok(RecordBatch::try_from_iter_with_nullable(
        used.iter().enumerate().map(column).collect::<Result<Vec<_>>>()?,
    )?)
}

fn text(cell: &Data) -> String {
    match cell {
        Data::DateTime(time) if time.is_datetime() => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        other => other.to_string(),
    }
}

/// The narrowest type that alters no cell.
fn array(cells: &[Option<&Data>]) -> Result<ArrayRef> {
    let number = |cell: &Data| match *cell {
        Data::Int(whole) => Some(whole as f64),
        Data::Float(number) => Some(number),
        _ => None,
    };
    let known = || {
        cells.iter().flatten().filter(|cell| number(cell).is_some() || !is_blank(text(cell).trim()))
    };
    if known().next().is_some() && known().all(|cell| number(cell).is_some()) {
        let numbers: Float64Array = cells.iter().map(|cell| cell.and_then(number)).collect();
        let is_whole =
            numbers.iter().flatten().all(|number| number.fract() == 0.0 && number.abs() < 9e15);
        return Ok(cast(&numbers, if is_whole { &DataType::Int64 } else { &DataType::Float64 })?);
    }
    if known().next().is_some() && known().all(|cell| matches!(cell, Data::Bool(_))) {
        return Ok(Arc::new(
            cells
                .iter()
                .map(|cell| if let Some(Data::Bool(flag)) = cell { Some(*flag) } else { None })
                .collect::<BooleanArray>(),
        ));
    }
    Ok(Arc::new(cells.iter().map(|cell| cell.map(text)).collect::<StringArray>()))
}
