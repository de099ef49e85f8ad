//! The spec's tables, each after its parent.

use super::{Parent, Reading, TableRecipe};
use crate::diagnostic::Topic;
use crate::error::{Blame, Error, Result};
use crate::spec::{Calibrate, ChildTable, Columns, Document, Persons};
use crate::words;

/// The four settings of any keys that have them.
macro_rules! reading {
    ($keys:expr) => {
        Reading {
            encoding: $keys.encoding.clone(),
            delimiter: $keys.delimiter.clone(),
            decimal: $keys.decimal.clone(),
            sheet: $keys.sheet.clone(),
        }
    };
}

impl Calibrate {
    pub fn reading(&self) -> Reading {
        reading!(self)
    }
}

pub fn tables(document: &Document) -> Result<Vec<TableRecipe>> {
    let mut tables = vec![TableRecipe {
        name: "input".to_owned(),
        key: "input".to_owned(),
        path: document.input.path.clone(),
        id: document.input.id.clone(),
        missing: document.input.missing.clone(),
        reading: reading!(document.input),
        columns: document.columns.clone(),
        columns_key: "columns".to_owned(),
        parent: None,
        has_public_key: false,
        output: document.output.paths().first().cloned(),
    }];
    tables.extend(document.persons.as_ref().map(table_of_persons));

    let mut waiting: Vec<(&String, &ChildTable)> = document.tables.iter().collect();
    while let Some(&(first, _)) = waiting.first() {
        let Some(ready) =
            waiting.iter().position(|(_, keys)| named(&tables, keys.parent.as_deref()).is_ok())
        else {
            return Err(without_parent(&tables, &waiting, first));
        };
        let (name, keys) = waiting.remove(ready);
        tables.push(child_table(name, keys, &tables).key(format!("tables.{name}"))?);
    }
    for index in 1..tables.len() {
        let Some(parent) = &tables[index].parent else { continue };
        let is_withheld = |name: &String| document.withholds(&tables, index, name);
        tables[index].has_public_key = !parent.columns.iter().all(is_withheld);
    }
    Ok(tables)
}

impl Document {
    pub fn has_weight_noise(&self) -> bool {
        self.masking.as_ref().is_some_and(|keys| keys.weight_noise.is_some())
    }

    /// Whether a table's column is withheld by name, as part of the design, or as the key to an id that is.
    pub fn withholds(&self, tables: &[TableRecipe], table: usize, name: &str) -> bool {
        let is_it = |other: &String| other.eq_ignore_ascii_case(name);
        // An id that is also a unit or the order groups no rows, so it stays.
        let is_whole_id = matches!(&self.input.id[..], [id] if is_it(id));
        let holds_withheld_id = |parent: &Parent| {
            let mut pairs = parent.columns.iter().zip(tables[parent.table].id.iter());
            pairs.any(|(key, id)| is_it(key) && self.withholds(tables, parent.table, id))
        };
        !self.output.release.iter().any(is_it)
            && (self.output.withhold.iter().any(is_it)
                || self.design.columns().any(is_it) && !is_whole_id
                || tables[table].parent.as_ref().is_some_and(holds_withheld_id))
    }
}

/// None of the `waiting` tables has a parent among the `known`.
fn without_parent(known: &[TableRecipe], waiting: &[(&String, &ChildTable)], first: &str) -> Error {
    let names: Vec<&str> = waiting.iter().map(|(name, _)| name.as_str()).collect();
    for (name, keys) in waiting {
        let parent = keys.parent.as_deref().unwrap_or_default();
        if !names.contains(&parent) {
            let all = known.iter().map(|table| table.name.as_str()).chain(names.iter().copied());
            return no_such_table(parent, all).key(format!("tables.{name}.parent"));
        }
    }
    Error::input(
        Topic::Link,
        format!("the tables {} form a cycle of parents, or hang on one", words::list(&names)),
    )
    .help("let each table's `parent` lead up to \"input\"")
    .key(format!("tables.{first}.parent"))
}

fn no_such_table<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let help = if name == "persons" {
        "add [persons] or [tables.persons] to the spec".to_owned()
    } else {
        format!("the tables are {}", words::list(known))
    };
    Error::input(Topic::Spec, format!("there is no table of {name}")).help(help)
}

/// A table's place. Without a name it is the input.
pub fn named(tables: &[TableRecipe], name: Option<&str>) -> Result<usize> {
    let name = name.unwrap_or("input");
    let found = tables.iter().position(|table| table.name == name);
    found.ok_or_else(|| no_such_table(name, tables.iter().map(|table| table.name.as_str())))
}

fn child_table(name: &str, keys: &ChildTable, earlier: &[TableRecipe]) -> Result<TableRecipe> {
    let is_plain =
        !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-');
    if !is_plain || named(earlier, Some(name)).is_ok() {
        return Err(Error::input(Topic::Spec, format!("a table cannot be called `{name}`"))
            .help("use letters, digits and underscores, and a name that no other table has"));
    }
    let parent = named(earlier, keys.parent.as_deref())?;
    let columns = if keys.key.is_empty() { earlier[parent].id.clone() } else { keys.key.clone() };
    Ok(TableRecipe {
        name: name.to_owned(),
        key: format!("tables.{name}"),
        path: keys.path.clone(),
        id: keys.id.clone(),
        missing: keys.missing.clone(),
        reading: reading!(keys),
        columns: keys.columns.clone(),
        columns_key: format!("tables.{name}.columns"),
        parent: Some(Parent { table: parent, columns, key: "key", nouns: ["row"; 2] }),
        has_public_key: false,
        output: keys.output.clone(),
    })
}

fn table_of_persons(persons: &Persons) -> TableRecipe {
    TableRecipe {
        name: "persons".to_owned(),
        key: "persons".to_owned(),
        path: persons.path.clone(),
        id: persons.id.clone(),
        missing: persons.missing.clone(),
        reading: reading!(persons),
        columns: Columns::default(),
        columns_key: "persons.columns".to_owned(),
        parent: Some(Parent {
            table: 0,
            columns: persons.household.clone(),
            key: "household",
            nouns: ["household", "person"],
        }),
        has_public_key: false,
        output: Some(persons.output.clone()),
    }
}
