//! What masked replicates give the true standard errors of.

use serde::{Deserialize, Serialize};

/// One term of `masking.preserve`, by the public columns that go into it.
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
    /// Whether a cell had to be left out, which puts the others' standard errors off too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
    /// Its cells of fewer than ten rows, which are not preserved.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub small_cells: usize,
    /// About the df of the cell with the fewest, if those are few.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub least_df: Option<usize>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl PreservedTerm {
    /// Whether it covers a total of a variable with these columns, in domains with those. `is_linear`
    /// is false for categories, and for a curved function of a quantity.
    pub fn covers(&self, variable: &[&str], is_linear: bool, domains: &[&str]) -> bool {
        let are_among = |names: &[&str], all: &[String]| {
            names.iter().all(|name| all.iter().any(|other| other.eq_ignore_ascii_case(name)))
        };
        let is_its_quantity =
            (is_linear || !self.derived.is_empty()) && are_among(variable, &self.quantity);
        !self.partial
            && are_among(domains, &self.categories)
            && (is_its_quantity || are_among(variable, &self.categories))
    }
}
