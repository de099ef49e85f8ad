//! What the public can know of a column, and the ways other than the weights in which a withheld one
//! could get out.

use std::collections::BTreeSet;

use super::Survey;
use crate::data::{Expression, names_in, term_columns};
use crate::diagnostic::{Topic, Warnings};
use crate::error::Result;
use crate::spec::{Columns, ImputeMethod};
use crate::weighting::units_of_noise;
use crate::words;

/// A column, by its table and its place there.
#[derive(Clone, Copy, PartialEq)]
pub struct Place {
    pub table: usize,
    pub column: usize,
}

impl Survey {
    /// The column that a name means in a table, which may be one of a table above.
    pub fn place_of(&self, table: usize, name: &str) -> Option<Place> {
        let recipe = &self.recipe.tables[table];
        let source = &self.tables[table].table.source;
        let unqualified = || name.strip_prefix(&recipe.name)?.strip_prefix('.');
        match source.find(name).or_else(|| source.find(unqualified()?)) {
            Some(column) => Some(Place { table, column }),
            None => self.place_of(recipe.parent.as_ref()?.table, name),
        }
    }

    pub fn name_of(&self, place: Place) -> String {
        self.tables[place.table].table.source.schema().field(place.column).name().clone()
    }

    pub fn is_published(&self, place: Place) -> bool {
        self.recipe.is_written(place.table)
            && self.tables[place.table].columns.contains(&place.column)
    }

    /// Whether a table's rows lie in PSUs that its keys do not show.
    pub fn is_clustered(&self, table: usize) -> bool {
        match &self.recipe.tables[table].parent {
            Some(parent) => {
                !self.recipe.tables[table].has_public_key || self.is_clustered(parent.table)
            }
            None => self.start.design.labels.clustered,
        }
    }

    /// The highest table that released keys lead to from this one.
    pub fn highest_linked(&self, table: usize) -> usize {
        let recipe = &self.recipe.tables[table];
        let parent = recipe.parent.as_ref().filter(|_| recipe.has_public_key);
        parent.map_or(table, |parent| self.highest_linked(parent.table))
    }

    /// By row, a number that those rows share which the public can link, by keys or by `masking.unit`. They
    /// get the same noise, so that their likeness stays in every standard error.
    pub fn linked_units(&self, table: usize) -> Result<Vec<u32>> {
        let own = &self.tables[table].table;
        let recipe = &self.recipe.tables[table];
        if let Some(parent) = recipe.parent.as_ref().filter(|_| recipe.has_public_key) {
            let units = self.linked_units(parent.table)?;
            let parents = own.parent_rows().unwrap_or_default();
            return Ok(parents.iter().map(|&row| units[row as usize]).collect());
        }
        let unit = self
            .spec
            .keys
            .masking
            .as_ref()
            .filter(|_| table == 0)
            .map_or(&[][..], |keys| &keys.unit);
        Ok(units_of_noise(own, unit)?.of_row)
    }

    /// The first of these rows in each linked unit. To find the others with it is no feat.
    pub fn one_of_each_unit(&self, table: usize, rows: &[u32]) -> Vec<u32> {
        let has_units = self.recipe.tables[table].has_public_key
            || self.spec.keys.masking.as_ref().is_some_and(|keys| !keys.unit.is_empty());
        let mut rows = rows.to_vec();
        if has_units
            && self.is_clustered(table)
            && let Ok(units) = self.linked_units(table)
        {
            let mut seen = foldhash::HashSet::default();
            rows.retain(|&row| seen.insert(units[row as usize]));
        }
        rows
    }

    /// The expression of a derived column.
    fn definition(&self, place: Place) -> Option<&str> {
        let Columns(derived) = &self.recipe.tables[place.table].columns;
        let name = self.name_of(place);
        derived.iter().find(|(other, _)| *other == name).map(|(_, text)| text.0.as_str())
    }

    /// The columns that a derived column is made from, unless it is published.
    fn sources(&self, place: Place) -> Option<Vec<Place>> {
        let text = self.definition(place).filter(|_| !self.is_published(place))?;
        let expression = Expression::parse(text).ok()?;
        let used =
            expression.names().into_iter().filter_map(|name| self.place_of(place.table, name));
        Some(used.filter(|&used| used != place).collect())
    }

    /// A column itself, or if it is derived and not published, those that it is made from.
    pub fn ingredients(&self, place: Place) -> Vec<Place> {
        let Some(sources) = self.sources(place) else { return vec![place] };
        sources.into_iter().flat_map(|source| self.ingredients(source)).collect()
    }

    /// `name = expression` for each column that the public must derive to have this one, in order.
    pub fn private_definitions(&self, place: Place) -> Vec<String> {
        let Some((sources, text)) = self.sources(place).zip(self.definition(place)) else {
            return Vec::new();
        };
        let earlier = sources.into_iter().flat_map(|source| self.private_definitions(source));
        let mut definitions: Vec<String> = earlier.collect();
        definitions.dedup();
        definitions.push(format!("{} = {text}", self.name_of(place)));
        definitions
    }

    /// The withheld columns without which the public cannot work out this one.
    pub fn secrets_in(&self, table: usize, name: &str) -> Vec<String> {
        let ingredients =
            self.place_of(table, name).into_iter().flat_map(|place| self.ingredients(place));
        ingredients
            .filter(|&place| !self.is_published(place))
            .map(|place| self.name_of(place))
            .collect()
    }

    /// Those of several columns, in order and each once.
    pub fn secrets_among(
        &self,
        table: usize,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> BTreeSet<String> {
        names.into_iter().flat_map(|name| self.secrets_in(table, name.as_ref())).collect()
    }

    /// By imputed variable of a table, the withheld columns that its records give away, and how.
    pub fn leaks_by_imputation(&self, table: usize) -> Vec<(String, String)> {
        let mut leaks = Vec::new();
        for recipe in self.recipe.imputations_of(table) {
            let keys = &recipe.keys;
            let is_published = |name: &&String| {
                self.place_of(table, name).is_some_and(|place| self.is_published(place))
            };
            let Some(variable) = keys.variable.iter().find(is_published) else { continue };
            let value = keys.value.as_ref().and_then(|text| Expression::parse(&text.0).ok());
            let predictors = keys.predictors.iter().flat_map(|term| term_columns(term));
            let predictors: Vec<&str> =
                predictors.chain(value.iter().flat_map(Expression::names)).collect();
            let classes = keys.classes_in_turn();
            let classes: Vec<&str> =
                classes.iter().flat_map(|names| names.iter().map(String::as_str)).collect();
            let of_predictors = if keys.method == ImputeMethod::Nearest {
                "which rows are alike in"
            } else {
                "the recipients' values of"
            };
            let condition = keys.condition.iter().flat_map(|text| names_in(&text.0));
            for (secrets, what) in [
                (self.secrets_among(table, predictors), of_predictors),
                (self.secrets_among(table, classes), "which rows share"),
                (self.secrets_among(table, condition), "which rows meet a condition on"),
            ] {
                if !secrets.is_empty() {
                    let secrets = words::list(secrets.iter().map(|name| format!("`{name}`")));
                    let leak = format!(
                        "the imputed values and extra records of `{variable}` can give away {what} the withheld {secrets}"
                    );
                    leaks.push((recipe.key.clone(), leak));
                }
            }
        }
        leaks
    }

    pub(super) fn warn_of_leaks(&self, warnings: &mut Warnings) {
        for (key, leak) in (0..self.tables.len()).flat_map(|table| self.leaks_by_imputation(table))
        {
            warnings.push_about(
                Topic::Disclosure,
                &key,
                format!("{leak}; if that is confidential, impute from released columns alone"),
            );
        }
    }
}
