//! The terms of `masking.preserve` that belong to one table.

use std::sync::Arc;

use rayon::prelude::*;

use crate::data::{Codes, MISSING, Meaning, factor_name, term_parts};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::impute::ImputedColumn;
use crate::plan::WeightedSample;
use crate::plan::secrets::Place;
use crate::preserve::Watched;
use crate::rule::PreservedTerm;
use crate::weighting::Term;
use crate::words;

/// Under "all": the most categories of a column, and the most whole numbers that are taken for codes.
const MAX_CATEGORIES: usize = 60;
const MAX_CODES: usize = 12;
/// Of the columns that are not preserved.
const MAX_WATCHED: usize = 24;

pub struct Preserved {
    pub term: Term,
    /// As the spec has it. `None` if "all" brought it.
    pub text: Option<String>,
    /// The published columns that go into it.
    pub ingredients: Vec<Place>,
    pub public: PreservedTerm,
}

/// One table of the survey.
#[derive(Clone, Copy)]
pub struct Chooser<'a> {
    pub sample: &'a WeightedSample,
    pub table: usize,
}

impl<'a> Chooser<'a> {
    /// Its imputed column, unless the values are the same in every replicate.
    pub fn imputed(self, place: Place) -> Option<&'a ImputedColumn> {
        let name = self.sample.survey.name_of(place);
        self.sample.imputations[place.table]
            .columns
            .iter()
            .find(|column| column.name == name && !column.is_fixed)
    }

    fn has_real_values(self, place: Place) -> bool {
        let imputations = &self.sample.imputations[place.table];
        self.imputed(place).is_none_or(|column| {
            column.copies.is_some() || imputations.describe(column, |_| true).carries_distribution()
        })
    }

    /// `None` if the term is not this table's: it must see all of its columns, and have one.
    pub fn stated(self, text: &str) -> Result<Option<Preserved>> {
        let survey = &self.sample.survey;
        let table = &survey.tables[self.table].table;
        let names =
            term_parts(text, table).into_iter().map(|part| factor_name(part).unwrap_or(part));
        let Some(places) =
            names.map(|name| survey.place_of(self.table, name)).collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        if places.iter().all(|place| place.table != self.table) {
            return Ok(None);
        }
        self.checked(Term::new(text, table)?, Some(text)).map(Some)
    }

    fn checked(self, term: Term, text: Option<&str>) -> Result<Preserved> {
        let survey = &self.sample.survey;
        let refuse = |what: String, help: &str| {
            Error::input(Topic::Masking, format!("`{}` {what}", text.unwrap_or_default()))
                .help(help)
        };
        let mut ingredients = Vec::new();
        let mut public = PreservedTerm::default();
        for name in term.columns() {
            let Some(place) = survey.place_of(self.table, name) else { continue };
            let secrets = survey.secrets_in(self.table, name);
            if !secrets.is_empty() {
                let secrets = words::list(secrets.iter().map(|name| format!("`{name}`")));
                return Err(refuse(
                    format!("uses the withheld {secrets}, which the weights would then give away"),
                    "preserve only what is released, or derived from that",
                ));
            }
            let is_quantity = term.quantity.as_ref() == Some(name);
            let parts = survey.ingredients(place);
            for &part in &parts {
                let imputed = survey.name_of(part);
                if part.table != self.table && self.imputed(part).is_some() {
                    return Err(refuse(
                        format!("uses `{imputed}`, which is imputed in a table above"),
                        "preserve it on its own, or impute it `before` a step",
                    ));
                }
                if !(self.has_real_values(part) || is_quantity && part == place) {
                    return Err(refuse(
                        format!(
                            "needs real values of `{imputed}`, and its extra records serve only as a quantity"
                        ),
                        "impute it by method = \"fractional\" with `bins`",
                    ));
                }
            }
            if is_quantity {
                public.quantity.push(survey.name_of(place));
                public.missing = survey.tables[place.table].table.missing_codes(place.column);
            } else {
                public.categories.push(survey.name_of(place));
            }
            public.derived.extend(survey.private_definitions(place));
            ingredients.extend(parts);
        }
        public.term = term.name();
        Ok(Preserved { term, text: text.map(str::to_owned), ingredients, public })
    }

    /// The released columns that one might estimate something of, each with its term.
    fn variables(self, is_wanted: impl Fn(Place) -> bool) -> Result<Vec<(Place, Term)>> {
        let survey = &self.sample.survey;
        let released = &survey.tables[self.table];
        let recipe = &survey.recipe.tables[self.table];
        let keys =
            recipe.id.iter().chain(recipe.parent.iter().flat_map(|parent| parent.columns.iter()));
        let keys: Vec<usize> = keys
            .chain(survey.spec.keys.masking.iter().flat_map(|keys| keys.unit.iter()))
            .filter_map(|name| released.table.source.find(name))
            .collect();
        let schema = released.table.source.schema();
        let columns = released.columns.iter().filter(|column| !keys.contains(column));
        let columns = columns.filter(|&&column| {
            let kind = crate::data::arrays::value_type(schema.field(column).data_type());
            is_wanted(Place { table: self.table, column })
                && !kind.is_temporal()
                && !kind.is_nested()
        });
        released
            .table
            .preload(columns.clone().map(|&column| schema.field(column).name().as_str()))?;
        let places: Vec<_> = columns.map(|&column| Place { table: self.table, column }).collect();
        Ok(places.into_par_iter().filter_map(|place| Some((place, self.term_of(place)?))).collect())
    }

    /// A released column as a category or as a quantity, if it varies and can be either.
    fn term_of(self, place: Place) -> Option<Term> {
        let released = &self.sample.survey.tables[self.table];
        let name = self.sample.survey.name_of(place);
        let values = released.table.column(&name).ok()?;
        let is_quantity =
            matches!(values.meaning(), Meaning::Quantity | Meaning::MostlyLabelled(_));
        let numbers = values.numbers().ok();
        let are_whole = numbers.as_ref().is_none_or(|numbers| {
            numbers.iter().all(|number| number.is_nan() || number.fract() == 0.0)
        });
        let levels = if is_quantity && !are_whole {
            usize::MAX
        } else {
            Codes::of_column(&values).among(&released.respondents).count()
        };
        let is_category = levels <= if is_quantity { MAX_CODES } else { MAX_CATEGORIES };
        if levels < 2 {
            None
        } else if is_category && self.has_real_values(place) {
            Some(Term { categories: vec![name], quantity: None })
        } else if numbers.is_some() && (is_quantity || is_category) {
            Some(Term { categories: Vec::new(), quantity: Some(name) })
        } else {
            None
        }
    }

    /// The terms of "all".
    pub fn all(self) -> Result<Vec<Preserved>> {
        let released = &self.sample.survey.tables[self.table];
        for &column in &released.columns {
            released.table.require_values(column)?;
        }
        self.variables(|_| true)?.into_iter().map(|(_, term)| self.checked(term, None)).collect()
    }

    /// Columns that are not among the terms.
    pub fn watched(self, terms: &[Preserved]) -> Result<Vec<Watched>> {
        let survey = &self.sample.survey;
        let keeps_its_columns =
            |it: &&Preserved| !it.public.lacks_margins || it.term.columns().count() == 1;
        let is_preserved = |place: Place| {
            terms
                .iter()
                .filter(keeps_its_columns)
                .flat_map(|preserved| preserved.term.columns())
                .any(|name| survey.place_of(self.table, name) == Some(place))
        };
        let mut variables = self.variables(|place| !is_preserved(place))?;
        variables.truncate(MAX_WATCHED);
        let watched: Vec<_> =
            variables.par_iter().map(|(place, term)| self.watch(*place, term)).collect();
        watched.into_iter().collect()
    }

    /// Of a category, its commonest level is followed.
    fn watch(self, place: Place, term: &Term) -> Result<Watched> {
        let released = &self.sample.survey.tables[self.table];
        let name = self.sample.survey.name_of(place);
        if term.quantity.is_some() {
            return Ok(Watched { values: released.table.numbers(&name)?, name });
        }
        let codes = Codes::of_column(&released.table.column(&name)?).among(&released.respondents);
        let size = |code: &u32| codes.of_row.iter().filter(|other| *other == code).count();
        let commonest = (0..codes.count() as u32).max_by_key(size).unwrap_or(0);
        let value =
            |&code: &u32| if code == MISSING { f64::NAN } else { f64::from(code == commonest) };
        Ok(Watched {
            name: format!("{name} = {}", codes.label(commonest as usize)),
            values: Arc::new(codes.of_row.iter().map(value).collect()),
        })
    }
}
