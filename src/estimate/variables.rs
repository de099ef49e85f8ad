//! The variables of an analysis: the file's columns, names for multiple imputations, and
//! expressions. Each expression, the condition too, becomes a column before anything is estimated.

use super::subset::Columns;
use super::{Analysis, Statistic};
use crate::data::{Expression, Scope, Source, Table};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::rule::Rule;
use crate::words;

/// The name of the column that is 1 in the rows that meet the condition.
const CONDITION: &str = "(condition)";

/// A name, and the columns of its imputations.
pub type Imputed = (String, Vec<String>);

struct Definition {
    name: String,
    expression: Expression,
}

pub struct Variables<'a> {
    analysis: &'a Analysis,
    /// In order: each may use those before it.
    definitions: Vec<Definition>,
    /// The multiply imputed variables that are used.
    imputations: Vec<Imputed>,
    /// The file's.
    names: Vec<String>,
}

/// A table with every variable of an analysis as a column.
pub struct Completed {
    pub table: Table,
    /// Those of the analysis, and the derived variables that follow them.
    pub imputations: Vec<Imputed>,
}

impl<'a> Variables<'a> {
    pub fn new(
        analysis: &'a Analysis,
        source: &Source,
        rule: &Rule,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        for column in analysis.imputations.iter().flat_map(|(_, copies)| copies) {
            source.index(column)?;
        }
        let mut imputations = analysis.imputations.clone();
        for imputed in rule.imputed.iter().filter(|imputed| !imputed.copies.is_empty()) {
            imputations.push((imputed.variable.clone(), imputed.copies.clone()));
        }
        let mut variables =
            Self { analysis, definitions: Vec::new(), imputations, names: source.names() };
        for (name, text) in &analysis.definitions {
            if name.trim().is_empty() || source.has_in_any_case(name) || variables.is_named(name) {
                return Err(Error::input(
                    Topic::Setting,
                    format!("a derived variable cannot be called `{name}`"),
                )
                .help("give it a name that no column or other variable has"));
            }
            variables.define(name, Expression::parse(text)?);
        }
        for statistic in &analysis.statistics {
            for (place, name) in statistic.columns().into_iter().enumerate() {
                variables.define_if_expression(name, statistic.is_model() && place > 0, source)?;
            }
        }
        for name in &analysis.by {
            variables.define_if_expression(name, false, source)?;
        }
        if let Some(condition) = &analysis.filter {
            variables.define(CONDITION, Expression::parse(condition)?);
        }
        variables.keep_what_is_used(warnings)?;
        variables.refuse_clashes()?;
        Ok(variables)
    }

    /// Names match in any case, so a column's own name might silently stand for imputations.
    fn refuse_clashes(&self) -> Result<()> {
        for used in
            self.used().into_iter().filter(|used| self.names.iter().any(|column| column == used))
        {
            let clashes = |name: &&String| *name != used && name.eq_ignore_ascii_case(used);
            if let Some(name) = self.analysis.imputations.iter().map(|(name, _)| name).find(clashes)
            {
                return Err(Error::input(
                    Topic::Setting,
                    format!("`{used}` may be the column, or the imputations `{name}`"),
                )
                .help("give the imputations another name"));
            }
        }
        Ok(())
    }

    fn define(&mut self, name: &str, expression: Expression) {
        self.definitions.push(Definition { name: name.to_owned(), expression });
    }

    /// Whether the user has given this name to imputations or to an expression.
    fn is_named(&self, name: &str) -> bool {
        let named = self.definitions.iter().take(self.analysis.definitions.len());
        let mut names = self
            .imputations
            .iter()
            .map(|(name, _)| name)
            .chain(named.map(|definition| &definition.name));
        names.any(|other| other.to_lowercase() == name.to_lowercase())
    }

    /// What names nothing may be an expression. In a formula `-`, `*` and `:` mean something else,
    /// so a predictor must be a call.
    fn define_if_expression(
        &mut self,
        text: &str,
        is_predictor: bool,
        source: &Source,
    ) -> Result<()> {
        let is_known = |name: &str| source.find(name).is_some() || self.is_named(name);
        if is_known(text) || self.definitions.iter().any(|definition| definition.name == text) {
            return Ok(());
        }
        let looks_like_one = text.contains(|character| "(<>=+*/%'".contains(character))
            || text.starts_with("case ")
            || text.parse::<u32>().is_ok();
        match Expression::parse(text) {
            Ok(expression) if is_predictor && !expression.is_call() => {}
            Ok(expression) if expression.names().into_iter().any(is_known) || looks_like_one => {
                self.define(text, expression)
            }
            Err(error) if looks_like_one && (!is_predictor || text.ends_with(')')) => {
                return Err(error);
            }
            // It is a misspelt name, of which the statistic will complain.
            _ => {}
        }
        Ok(())
    }

    /// The column that is 1 in the rows to use, if only some are.
    pub fn condition(&self) -> Option<&'static str> {
        self.analysis.filter.as_ref().map(|_| CONDITION)
    }

    /// The variables that define domains, contrasts and the condition.
    pub fn selecting(&self) -> Vec<&'a str> {
        let mut names: Vec<&str> = self.analysis.by.iter().map(String::as_str).collect();
        names.extend(
            self.analysis
                .contrasts
                .iter()
                .filter_map(|contrast| Some(contrast.split_once(':')?.0.trim())),
        );
        names.extend(self.condition());
        names
    }

    /// Every name that the analysis uses, itself or in an expression.
    pub fn used(&self) -> Vec<&str> {
        let names =
            self.analysis.statistics.iter().flat_map(Statistic::columns).chain(self.selecting());
        names.flat_map(|name| self.ingredients(name)).collect()
    }

    /// A name, and every name that goes into it.
    pub fn ingredients<'b>(&'b self, name: &'b str) -> Vec<&'b str> {
        let mut names = vec![name];
        for definition in self.definitions.iter().rev() {
            if names.iter().any(|name| name.eq_ignore_ascii_case(&definition.name)) {
                names.extend(definition.expression.names());
            }
        }
        names
    }

    fn place_of_definition(&self, name: &str) -> Option<usize> {
        self.definitions.iter().position(|definition| definition.name.eq_ignore_ascii_case(name))
    }

    /// The expression that a name stands for, if any.
    pub fn definition(&self, name: &str) -> Option<&Expression> {
        self.place_of_definition(name).map(|place| &self.definitions[place].expression)
    }

    /// The names in a variable's expression, without words that only a later definition gives a meaning.
    pub fn names_in(&self, name: &str) -> Vec<&str> {
        let Some(place) = self.place_of_definition(name) else { return Vec::new() };
        let mut names = self.definitions[place].expression.names();
        names.retain(|name| self.place_of_definition(name).is_none_or(|other| other < place));
        names
    }

    /// The file's columns that go into some variables, each once.
    pub fn columns_of(&self, variables: &[&str]) -> Vec<&str> {
        let ingredients: Vec<&str> =
            variables.iter().flat_map(|name| self.ingredients(name)).collect();
        self.names
            .iter()
            .map(String::as_str)
            .filter(|column| ingredients.iter().any(|name| name.eq_ignore_ascii_case(column)))
            .collect()
    }

    /// Whether a variable is a + b·x, where x is `column`.
    pub fn is_linear_in(&self, name: &str, column: &str) -> bool {
        let depends = |name: &str| {
            self.ingredients(name).iter().any(|name| name.eq_ignore_ascii_case(column))
        };
        let ingredients = self.ingredients(name);
        let is_used = |definition: &&Definition| {
            ingredients.iter().any(|name| name.eq_ignore_ascii_case(&definition.name))
        };
        self.definitions
            .iter()
            .filter(is_used)
            .all(|definition| definition.expression.is_linear(&depends))
    }

    pub fn is_multiply_imputed(&self, name: &str) -> bool {
        let is_imputed = |name: &str| {
            self.imputations.iter().any(|(imputed, _)| imputed.eq_ignore_ascii_case(name))
        };
        self.ingredients(name).into_iter().any(is_imputed)
    }

    /// The number of imputations, or 1 if there are none.
    pub fn copies(&self) -> usize {
        self.imputations.first().map_or(1, |(_, copies)| copies.len())
    }

    /// The columns to read.
    pub fn columns(&self) -> Vec<&str> {
        let mut names = self.used();
        names.extend(self.imputations.iter().flat_map(|(_, copies)| copies).map(String::as_str));
        names
    }

    fn keep_what_is_used(&mut self, warnings: &mut Warnings) -> Result<()> {
        let used: Vec<String> = self.used().into_iter().map(str::to_lowercase).collect();
        let is_used = |name: &str| used.contains(&name.to_lowercase());
        let mut stated = foldhash::HashSet::default();
        for (name, _) in &self.analysis.imputations {
            if !stated.insert(name.to_lowercase()) {
                warnings.push(
                    Topic::UnusedSetting,
                    format!(
                        "the imputations of `{name}` are given twice, and only the first are used"
                    ),
                );
            } else if !is_used(name) {
                warnings.push(
                    Topic::UnusedSetting,
                    format!(
                        "the imputations of `{name}` are not used: to pool them, ask for a \
                         statistic of `{name}`"
                    ),
                );
            }
        }
        for Definition { name, .. } in
            self.definitions.iter().filter(|definition| !is_used(&definition.name))
        {
            warnings.push(Topic::UnusedSetting, format!("`{name}` is defined, but not used"));
        }
        self.definitions.retain(|definition| is_used(&definition.name));
        let mut seen = foldhash::HashSet::default();
        self.imputations.retain(|(name, _)| is_used(name) && seen.insert(name.to_lowercase()));
        match self
            .imputations
            .iter()
            .find(|(_, copies)| copies.len() < 2 || copies.len() != self.copies())
        {
            None => Ok(()),
            Some((name, copies)) => Err(Error::input(
                Topic::Setting,
                format!("`{name}` has {}", words::count(copies.len(), "imputation")),
            )
            .help(
                "Rubin's rules need two or more, and the same number for every variable of a run",
            )),
        }
    }

    /// Adds to `table` the derived variables that `is_wanted` picks.
    pub fn complete(&self, table: Table, is_wanted: impl Fn(&str) -> bool) -> Result<Completed> {
        let mut completed = Completed { table, imputations: self.imputations.clone() };
        let of_condition = self.condition().map_or(Vec::new(), |name| self.ingredients(name));
        let (first, later): (Vec<_>, Vec<_>) =
            self.definitions.iter().filter(|definition| is_wanted(&definition.name)).partition(
                |definition| {
                    of_condition.iter().any(|name| name.eq_ignore_ascii_case(&definition.name))
                },
            );
        let mut rows = completed.table.all_rows();
        for definition in first {
            self.derive(definition, &rows, &mut completed)?;
        }
        // Rows that the condition leaves out need no value, except for a poverty line.
        let needs_everyone = self.analysis.uses_every_row();
        if !later.is_empty() && !needs_everyone && completed.table.source.find(CONDITION).is_some()
        {
            let is_chosen = completed.table.numbers(CONDITION)?;
            rows.retain(|&row| is_chosen[row as usize] == 1.0);
        }
        for definition in later {
            self.derive(definition, &rows, &mut completed)?;
        }
        Ok(completed)
    }

    fn derive(
        &self,
        definition: &Definition,
        rows: &[u32],
        completed: &mut Completed,
    ) -> Result<()> {
        if !self.is_multiply_imputed(&definition.name) {
            return completed.add(definition, &definition.name, 0, rows);
        }
        let copies: Vec<String> = (1..=self.copies())
            .map(|copy| format!("{} (imputation {copy})", definition.name))
            .collect();
        for (copy, name) in copies.iter().enumerate() {
            completed.add(definition, name, copy, rows)?;
        }
        completed.imputations.push((definition.name.clone(), copies));
        Ok(())
    }
}

impl Completed {
    /// The table under one of the imputations.
    pub fn columns(&self, copy: usize) -> Columns<'_> {
        Columns { table: &self.table, imputations: &self.imputations, copy }
    }

    /// Adds a definition's values under one imputation, as the column `name`.
    fn add(
        &mut self,
        definition: &Definition,
        name: &str,
        copy: usize,
        rows: &[u32],
    ) -> Result<()> {
        let aliases: Vec<_> = self
            .imputations
            .iter()
            .map(|(name, copies)| (name.clone(), copies[copy].clone()))
            .collect();
        let scope = Scope { table: &self.table, aliases: &aliases };
        let column = if definition.name == CONDITION {
            definition.expression.evaluate_condition(name, scope, rows)?
        } else {
            definition.expression.evaluate_in(name, scope, rows)?
        };
        self.table.add(&column);
        Ok(())
    }
}
