//! From TOML to the spec's types, and from a key back to its line.

use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer, ValueDeserializer};

use super::{Document, Place, PlacedStep, Step};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::words;

/// The text of a spec, and what it is called in messages.
#[derive(Debug, Clone)]
pub struct Text {
    pub name: String,
    pub content: String,
}

impl Text {
    pub fn parse(&self) -> Result<Document> {
        let mut root = DeTable::parse(&self.content).map_err(|cause| {
            let help = "text goes in quotes, as in path = \"sample.csv\"; write a backslash \
                        twice, or use /";
            self.at(Error::input(Topic::Spec, cause.message().trim()), cause.span()).help(help)
        })?;
        // Serde loses positions inside a tagged enum, so each step is read as its own kind.
        let steps = root.get_mut().remove("steps");
        let mut steps_of_weights = Vec::new();
        if let Some(DeValue::Array(weights)) =
            root.get_mut().get_mut("weights").map(Spanned::get_mut)
        {
            for weight in weights.iter_mut() {
                steps_of_weights.push(take(weight, "steps"));
            }
        }
        let mut document = Document::deserialize(Deserializer::from(root))
            .map_err(|cause| self.explain(&cause, &[]))?;
        document.steps = self.steps(steps)?;
        for (weight, steps) in document.weights.iter_mut().zip(steps_of_weights) {
            weight.steps = self.steps(steps)?;
        }
        Ok(document)
    }

    fn steps(&self, steps: Option<Spanned<DeValue<'_>>>) -> Result<Vec<PlacedStep>> {
        let Some(steps) = steps else { return Ok(Vec::new()) };
        let span = steps.span();
        let DeValue::Array(steps) = steps.into_inner() else { return Err(self.not_a_step(span)) };
        steps.into_iter().map(|step| self.step(step)).collect()
    }

    fn not_a_step(&self, span: Range<usize>) -> Error {
        self.at(Error::input(Topic::Spec, "this is not a step"), Some(span)).help(format!(
            "`steps` is a list, even of one; in a file, start each step with [[steps]], and give it a `kind`: {}",
            Step::KINDS.join(", ")
        ))
    }

    /// Takes one of the keys that every kind of step has.
    fn common<'de, T: Deserialize<'de>>(
        &self,
        step: &mut Spanned<DeValue<'de>>,
        key: &str,
    ) -> Result<Option<T>> {
        let value = take(step, key).map(|value| T::deserialize(ValueDeserializer::from(value)));
        value.transpose().map_err(|cause| self.explain(&cause, &[]))
    }

    fn step(&self, mut step: Spanned<DeValue<'_>>) -> Result<PlacedStep> {
        let kind = take(&mut step, "kind").ok_or_else(|| self.not_a_step(step.span()))?;
        let place = Place {
            name: self.common(&mut step, "name")?,
            table: self.common(&mut step, "table")?,
            condition: self.common(&mut step, "where")?,
        };
        let name = kind.get_ref().as_str().unwrap_or_default();
        let Some(step) = Step::read(name, ValueDeserializer::from(step)) else {
            let error = Error::input(Topic::Spec, format!("unknown kind of step `{name}`"));
            return Err(self.at(error, Some(kind.span())).help(suggestion(name, Step::KINDS)));
        };
        Ok(PlacedStep { place, keys: step.map_err(|cause| self.explain(&cause, &Place::KEYS))? })
    }

    /// Serde's message in a user's words. `also_known` are keys that were taken out before.
    fn explain(&self, cause: &toml::de::Error, also_known: &[&str]) -> Error {
        let message = cause.message().trim();
        let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let error = match quoted.split_first() {
            Some((key, known)) if message.starts_with("unknown field") => {
                let help = if *key == "seed" {
                    "`seed` goes above the first table".to_owned()
                } else if ["weight", "probability"].contains(key) && known.contains(&"household") {
                    "[persons] assumes that every member of a household is listed; for a subsample \
                     of members, use [tables.persons], which takes this key"
                        .to_owned()
                } else {
                    suggestion(key, &[known, also_known].concat())
                };
                Error::input(Topic::Spec, format!("unknown key `{key}`")).help(help)
            }
            Some((value, known)) if message.starts_with("unknown variant") => {
                Error::input(Topic::Spec, format!("unknown choice `{value}`"))
                    .help(suggestion(value, known))
            }
            Some((key, _)) if message.starts_with("missing field") => {
                Error::input(Topic::Spec, format!("`{key}` is missing"))
                    .help("add it; `repweights init DATA` prints a starter spec")
            }
            _ => {
                let plain = [
                    ("usize", "a whole number, 0 or more"),
                    ("u64", "a whole number, 0 or more"),
                    ("u32", "a whole number, 0 or more"),
                    ("f64", "a number"),
                    ("a sequence", "a list"),
                    ("invalid type: map", "found a table"),
                    ("invalid type:", "found"),
                    ("invalid value:", "found"),
                ];
                let message = plain
                    .iter()
                    .fold(message.to_owned(), |text, (from, to)| text.replace(from, to));
                let help = if message.ends_with("expected a list") {
                    "a table that may be repeated has double brackets, as in [[impute]]"
                } else if message.contains("string") {
                    "text goes in quotes; numbers, true and false do not"
                } else {
                    "correct the value"
                };
                Error::input(Topic::Spec, message).help(help)
            }
        };
        self.at(error, cause.span())
    }

    /// Shows the line of the key that the error blames, or of the nearest table that holds it.
    pub fn locate(&self, error: Error) -> Error {
        let (Some(key), Ok(root)) = (error.blamed_key(), DeTable::parse(&self.content)) else {
            return error;
        };
        let root = DeValue::Table(root.into_inner());
        let mut value = &root;
        let mut span = None;
        for part in key.split('.') {
            let Some(inner) = value.get(part).or_else(|| value.get(part.parse::<usize>().ok()?))
            else {
                break;
            };
            value = inner.get_ref();
            span = Some(inner.span());
        }
        self.at(error, span)
    }

    fn at(&self, error: Error, span: Option<Range<usize>>) -> Error {
        let Some(before) =
            span.filter(|span| span.end > 0).and_then(|span| self.content.get(..span.start))
        else {
            return error.note(format!("in {}", self.name)).place(self.name.clone());
        };
        let number = before.matches('\n').count();
        let line = self.content.lines().nth(number).unwrap_or_default().trim();
        let place = format!("{}, line {}", self.name, number + 1);
        error.note(format!("{place}: {line}")).place(place)
    }
}

fn suggestion(word: &str, known: &[&str]) -> String {
    words::did_you_mean(word, known.iter().copied())
        .unwrap_or_else(|| format!("the choices here are {}", known.join(", ")))
}

fn take<'de>(table: &mut Spanned<DeValue<'de>>, key: &str) -> Option<Spanned<DeValue<'de>>> {
    if let DeValue::Table(table) = table.get_mut() { table.remove(key) } else { None }
}
