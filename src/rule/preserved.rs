//! What masked replicates give the true standard errors of.

use serde::{Deserialize, Serialize};

use super::{ControlTotal, Rule};

/// One term of `masking.preserve`. Its categories and its quantity are public or `derived` columns.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PreservedTerm {
    pub term: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub categories: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub quantity: Vec<String>,
    /// The definitions of its columns that are not in the file.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub derived: Vec<String>,
    /// The codes of its quantity that were read as missing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// Whether a cell had to be left out, which puts the others' standard errors off too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
    /// Its cells of fewer than ten rows, which are not preserved.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub small_cells: usize,
    /// Whether those hold so much weight that sums over the cells are not preserved either.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_margins: bool,
    /// Whether a cell has too few missing values for their count to be preserved, which its total needs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub few_gaps: bool,
    /// About the df of the cell with the fewest, if those are few.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub least_df: Option<usize>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

fn is_among(name: &str, names: &[String]) -> bool {
    names.iter().any(|other| other.eq_ignore_ascii_case(name))
}

impl Rule {
    /// If the replicates are masked, all that has its true standard errors: the terms, the control
    /// totals and the sum of the weights.
    pub(crate) fn true_terms(&self) -> Option<Vec<PreservedTerm>> {
        let stated = self.preserved.as_ref()?.iter().filter(|term| !term.partial).cloned();
        let controls = self.controls.iter().map(PreservedTerm::of_control);
        Some(stated.chain(controls).chain([PreservedTerm::default()]).collect())
    }
}

impl PreservedTerm {
    pub fn of_control(control: &ControlTotal) -> Self {
        Self {
            categories: control.cell.keys().cloned().collect(),
            quantity: control.sum_of.iter().cloned().collect(),
            ..Self::default()
        }
    }

    /// Whether the other's totals follow from this term's.
    pub fn includes(&self, other: &Self) -> bool {
        let uses = |name: &str| other.has_category(name) || other.has_quantity(name);
        other.categories.iter().all(|name| self.has_category(name))
            && other.quantity.iter().all(|name| self.has_quantity(name) || self.has_category(name))
            && self.serves(uses)
    }

    /// Whether it can serve a result that `uses` only some of its categories.
    pub fn serves(&self, uses: impl Fn(&str) -> bool) -> bool {
        !self.lacks_margins || self.categories.iter().all(|name| uses(name))
    }

    /// The same term within each category of a column.
    pub fn within(&self, column: &str) -> Self {
        let mut crossed = Self { term: format!("{column}:{}", self.term), ..self.clone() };
        crossed.categories.insert(0, column.to_owned());
        crossed
    }

    pub fn has_category(&self, name: &str) -> bool {
        is_among(name, &self.categories)
    }

    pub fn has_quantity(&self, name: &str) -> bool {
        is_among(name, &self.quantity)
    }

    /// The name of its derived column that has this expression, but for spaces.
    pub fn derived_as(&self, expression: &str) -> Option<&str> {
        let plain = |text: &str| text.replace(char::is_whitespace, "").replace("==", "=");
        let mut definitions = self.derived.iter().filter_map(|text| text.split_once(" = "));
        definitions.find(|(_, text)| plain(text) == plain(expression)).map(|(name, _)| name)
    }

    /// The term as two rounds together have it, if they mean the same by it.
    pub fn pooled_with(&self, other: &Self) -> Option<Self> {
        let is_same = self.term == other.term
            && self.quantity == other.quantity
            && self.derived == other.derived
            && self.missing == other.missing;
        is_same.then(|| Self {
            partial: self.partial || other.partial,
            small_cells: self.small_cells.max(other.small_cells),
            lacks_margins: self.lacks_margins || other.lacks_margins,
            few_gaps: self.few_gaps || other.few_gaps,
            least_df: self.least_df.into_iter().chain(other.least_df).min(),
            ..self.clone()
        })
    }
}
