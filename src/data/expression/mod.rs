//! Row-wise expressions: SQL's, and a plain form for conditions.
//!
//! As in SQL, an operation on a missing value gives a missing value, and a condition is true,
//! false or unknown.

mod choice;
mod compare;
mod condition;
mod evaluate;
mod functions;
mod sql;
mod tree;

use self::evaluate::Evaluator;
use self::tree::{Kind, Node};
use super::{Column, Table};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};

/// An expression that has been read, but not yet matched with a table.
#[derive(Debug, Clone)]
pub struct Expression {
    text: String,
    root: Node,
}

/// The columns that an expression may name.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub table: &'a Table,
    /// Names that stand for other columns, each with its column.
    pub aliases: &'a [(String, String)],
}

/// What is wrong at one place of an expression.
#[derive(Debug)]
struct Fault {
    at: usize,
    what: String,
    help: String,
}

impl Fault {
    fn new(at: usize, what: impl Into<String>, help: impl Into<String>) -> Self {
        Self { at, what: what.into(), help: help.into() }
    }
}

impl<'a> Scope<'a> {
    pub fn of(table: &'a Table) -> Self {
        Self { table, aliases: &[] }
    }

    fn resolve<'b>(&self, name: &'b str) -> &'b str
    where
        'a: 'b,
    {
        let alias = self.aliases.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(name));
        alias.map_or(name, |(_, column)| column)
    }

    fn has(&self, name: &str) -> bool {
        self.table.has(self.resolve(name))
    }

    /// Whether a column has this very name, in the same case.
    fn has_exactly(&self, name: &str) -> bool {
        self.table.has_exactly(self.resolve(name))
    }
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self> {
        let root = match condition::parse(text) {
            Some(root) => root,
            None => sql::parse(text, 0).map_err(|fault| {
                let message = format!("cannot read the expression: {}", fault.what);
                Error::input(Topic::Expression, message)
                    .note(pointer(text, fault.at))
                    .help(fault.help)
            })?,
        };
        Ok(Self { text: text.to_owned(), root })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Every word that may name a column.
    pub fn names(&self) -> Vec<&str> {
        self.root.names()
    }

    /// Whether it is one call of a function, as `ln(income)` is.
    pub fn is_call(&self) -> bool {
        matches!(self.root.kind, Kind::Call(..) | Kind::Cast(..))
    }

    /// Whether it is a + b·x, for each column x that `is_variable` picks.
    pub fn is_linear(&self, is_variable: &dyn Fn(&str) -> bool) -> bool {
        self.root.is_linear(is_variable)
    }

    /// Its value in every row, as a column called `name`. A condition gives 1 and 0.
    pub fn evaluate(&self, name: &str, scope: Scope<'_>) -> Result<Column> {
        self.evaluate_in(name, scope, &scope.table.all_rows())
    }

    /// [`Self::evaluate`] where only these rows matter: others give no error and no warning.
    pub fn evaluate_in(&self, name: &str, scope: Scope<'_>, rows: &[u32]) -> Result<Column> {
        let evaluator = Evaluator::new(self, scope)?;
        let mut column = evaluator.column(&self.root, &evaluator.only(rows))?;
        name.clone_into(&mut column.name);
        Ok(column)
    }

    /// [`Self::evaluate_in`] for an expression that must be a condition.
    pub fn evaluate_condition(&self, name: &str, scope: Scope<'_>, rows: &[u32]) -> Result<Column> {
        let evaluator = Evaluator::new(self, scope)?;
        let truth = evaluator.truth(&self.root, &evaluator.only(rows))?;
        Ok(Column::of_numbers(name, evaluate::as_numbers(&truth)))
    }
}

/// Every word that may name a column, in a text that is a column's name or an expression.
pub fn names_in(text: &str) -> Vec<String> {
    let mut names = vec![text.to_owned()];
    if let Ok(expression) = Expression::parse(text) {
        names.extend(expression.names().into_iter().map(str::to_owned));
    }
    names
}

impl Table {
    /// The column of this name, or else the values of this expression in `rows`.
    pub fn evaluate(&self, text: &str, rows: &[u32]) -> Result<Column> {
        if self.has(text) {
            return self.column(text);
        }
        Expression::parse(text)?.evaluate_in(text, Scope::of(self), rows)
    }

    /// A condition in `rows`, as a column of 1 and 0.
    pub fn condition(&self, text: &str, rows: &[u32]) -> Result<Column> {
        let quoted = format!("`{text}`");
        Expression::parse(if self.has(text) { &quoted } else { text })?.evaluate_condition(
            text,
            Scope::of(self),
            rows,
        )
    }
}

/// The part of an expression around one character, with a caret under that character.
fn pointer(text: &str, at: usize) -> String {
    const AROUND: usize = 50;
    let characters: Vec<char> = text.replace(char::is_control, " ").chars().collect();
    let at = at.min(characters.len());
    let start = at.saturating_sub(AROUND);
    let end = characters.len().min(at + AROUND);
    let opening = if start > 0 { "… " } else { "" };
    let closing = if end < characters.len() { " …" } else { "" };
    let shown: String = characters[start..end].iter().collect();
    let indent = " ".repeat(opening.chars().count() + at - start);
    format!("{opening}{shown}{closing}\n{indent}^")
}
