//! Whether each column meets the control totals that are recorded with the file.

use std::sync::Arc;

use crate::data::{MISSING, Table};
use crate::error::Result;
use crate::rule::ControlTotal;
use crate::rule::Rule;
use crate::rule::inspect::{Findings, Severity};
use crate::words;

/// Each row's total, and the variable that is summed.
type Margin = (Vec<u32>, Option<Arc<Vec<f64>>>);

pub struct Controls<'a> {
    controls: &'a [ControlTotal],
    margins: Vec<Margin>,
    /// By total; infinite for one that cannot be checked.
    allowed: Vec<f64>,
}

impl<'a> Controls<'a> {
    pub fn new(
        table: &Table,
        rule: &'a Rule,
        full: &[f64],
        findings: &mut Findings,
    ) -> Result<Self> {
        let controls = &rule.controls[..];
        let mut checked =
            Self { controls, margins: Vec::new(), allowed: vec![f64::INFINITY; controls.len()] };
        for margin in ControlTotal::margins(controls) {
            let first = margin[0].1;
            if let Some(absent) = first.columns().find(|name| table.source.find(name).is_none()) {
                let message =
                    format!("control totals cannot be checked without the column `{absent}`");
                findings.add(Severity::Warning, "control-totals", message);
                continue;
            }
            let values = first.sum_of.as_ref().map(|name| table.numbers(name)).transpose()?;
            let index_of =
                |place: u32| margin.get(place as usize).map_or(MISSING, |(index, _)| *index as u32);
            checked.margins.push((
                ControlTotal::place_of_row(&margin, table)?.into_iter().map(index_of).collect(),
                values,
            ));
            for (index, control) in margin {
                checked.allowed[index] =
                    (control.tolerance.unwrap_or(0.0) + 1e-8) * control.total.abs();
            }
        }
        // A replicate's weights may be a few times the full sample's.
        let [absolute, relative] = rule.rounding.unwrap_or_default();
        let slack =
            checked.sums(|row, x| x.abs() * (absolute + (1e-8 + 4.0 * relative) * full[row].abs()));
        for ((allowed, slack), control) in checked.allowed.iter_mut().zip(slack).zip(controls) {
            let has_no_scale = control.total == 0.0 && control.tolerance.is_some();
            *allowed += if has_no_scale { f64::INFINITY } else { slack };
        }
        Ok(checked)
    }

    fn sums(&self, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.controls.len()];
        for (control_of_row, values) in &self.margins {
            for (row, &control) in control_of_row.iter().enumerate() {
                let x = values.as_ref().map_or(1.0, |values| values[row]);
                if control != MISSING && !x.is_nan() {
                    sums[control as usize] += term(row, x);
                }
            }
        }
        sums
    }

    /// The totals that a column misses, each with its sum there.
    pub fn misses(&self, weights: &[f64]) -> Vec<(usize, f64)> {
        let sums = self.sums(|row, x| weights[row] * x).into_iter().enumerate();
        sums.filter(|&(index, sum)| (sum - self.controls[index].total).abs() > self.allowed[index])
            .collect()
    }

    pub fn judge(&self, names: &[String], misses: &[Vec<(usize, f64)>], findings: &mut Findings) {
        let size = |&(index, sum): &(usize, f64)| (sum / self.controls[index].total - 1.0).abs();
        let all = names
            .iter()
            .zip(misses)
            .flat_map(|(name, misses)| misses.iter().map(move |miss| (name, miss)));
        if let Some((name, &(index, sum))) = all.max_by(|a, b| size(a.1).total_cmp(&size(b.1))) {
            let columns = words::list(
                names
                    .iter()
                    .zip(misses)
                    .filter(|(_, misses)| !misses.is_empty())
                    .map(|(name, _)| format!("`{name}`")),
            );
            let control = self.controls[index].name();
            let [sum, total] =
                [sum, self.controls[index].total].map(|value| words::digits(value, 9));
            findings.add(
                Severity::Fault,
                "control-totals",
                format!(
                    "control totals are missed in {columns}; at worst `{name}` gives {sum} for \
                     {control}, not {total}"
                ),
            );
        }
        let relaxed = self.controls.iter().filter_map(|control| {
            Some(format!("{} by {}", control.name(), words::percent(control.tolerance?)))
        });
        findings.about(
            Severity::Warning,
            "control-totals",
            "the producer allowed some totals to be missed: {}",
            relaxed,
        );
    }
}
