//! `masking.weight_noise`: each design weight is multiplied by a random factor with the mean 1, so
//! that the rows of a PSU no longer share one. The factor is the same in every replicate, which thus
//! carry its variance.

use rayon::prelude::*;
use serde::Serialize;

use super::{Before, Coefficients, Derivatives, Outcome, Sample, Step, StepAudit, Weights};
use crate::data::{Codes, MISSING, Table};
use crate::diagnostic::Topic;
use crate::error::{Blame, Result};
use crate::numeric::Lanes;
use crate::numeric::log_uniform::LogUniform;
use crate::numeric::random::Streams;
use crate::spec;
use crate::words;

/// It has no coefficients.
struct Noise {
    spread: f64,
    by_row: Vec<f64>,
    /// [`MISSING`] for a row without noise.
    unit_of_row: Vec<u32>,
}

#[derive(Serialize)]
struct NoiseAudit {
    spread: f64,
    /// The growth of Kish's design effect, which is that of a mean's variance without clustering.
    variance_added: f64,
}

/// The rows that share their noise: those of one `unit`, and else each row.
pub fn units_of_noise(table: &Table, unit: &[String]) -> Result<Codes> {
    if unit.is_empty() {
        return table.identities();
    }
    table.codes(unit, &table.all_rows(), "every row needs a unit").key("unit")
}

pub(super) fn set_up(keys: &spec::Noise, sample: &mut Sample<'_>) -> Result<Box<dyn Step>> {
    let spread = keys.spread;
    spec::ensure(
        spread > 0.0 && spread <= 1.0,
        "weight_noise",
        "above 0 and at most 1, such as 0.1",
    )?;
    let streams =
        Streams::new(sample.noise_seed, "noise on the weights")?.of(&sample.index.to_string());
    let units = units_of_noise(sample.table, &keys.unit)?;
    let factor = LogUniform::new(spread * spread);
    // A unit's name gives its noise, so that it keeps that from wave to wave, whoever else leaves.
    let of_unit = |unit: usize| {
        let name = units.plain_label(unit);
        let place = if name.is_empty() { unit } else { 0 };
        factor.at(streams.of(&name).stream(place).uniform())
    };
    let by_unit: Vec<f64> = (0..units.count()).into_par_iter().map(of_unit).collect();

    let design = sample.design;
    let left_out = design.left_out().of_rows;
    let mut by_row = vec![1.0; sample.table.rows()];
    let mut unit_of_row = units.of_row;
    let [mut lost, mut whole] = [0.0; 2];
    for (row, factor) in by_row.iter_mut().enumerate() {
        let first = sample.design_row(row);
        let weight = design.weights[first];
        // A unit that stands for itself alone has nothing to hide, and no replicate would carry its noise.
        if sample.index == 0
            && design.psu_of_row[row] == MISSING
            && weight == 1.0
            && !design.strata.is_empty()
        {
            unit_of_row[row] = MISSING;
            continue;
        }
        *factor = by_unit[unit_of_row[row] as usize];
        lost += weight * weight * left_out[first];
        whole += weight * weight;
    }
    if !design.strata.is_empty() && lost > 0.1 * whole {
        sample.warnings.push_about(
            Topic::Masking,
            "masking.weight_noise",
            format!(
                "the fpc and certainty units remove {} of the variance that `weight_noise` adds, so standard errors are too small, those of totals most; leave the fpc out of [design]",
                words::percent(lost / whole)
            ),
        );
    }
    Ok(Box::new(Noise { spread, by_row, unit_of_row }))
}

impl Step for Noise {
    fn fit(&self, _: &Before<'_>) -> Outcome {
        Outcome::default()
    }

    fn apply<'a>(&'a self, _: Coefficients, before: &Before<'a>) -> Weights<'a> {
        before.scaled(&self.by_row)
    }

    fn is_multiplicative(&self) -> bool {
        true
    }

    fn pull_back(&self, _: &[Lanes], _: &Before<'_>, derivatives: &mut Derivatives) {
        for (derivative, &factor) in derivatives.weight.iter_mut().zip(&self.by_row) {
            *derivative = *derivative * factor;
        }
    }

    /// s²·Σ u² over the units, where u is a unit's linearized value without its noise.
    fn variance_added(&self, by_weight: &[Lanes], before: &Before<'_>) -> Lanes {
        let mut by_unit = vec![Lanes::ZERO; self.by_row.len()];
        let rows: Vec<u32> = (0..self.by_row.len() as u32).collect();
        for (row, weight) in before.first(&rows).into_iter().enumerate() {
            if let Some(value) = by_unit.get_mut(self.unit_of_row[row] as usize) {
                *value += by_weight[row] * weight;
            }
        }
        Lanes::dot(&by_unit, &by_unit) * self.spread.powi(2)
    }

    fn audit(&self, _: &[Lanes], before: &Before<'_>) -> Box<dyn StepAudit> {
        let plain = before.first(&(0..self.by_row.len() as u32).collect::<Vec<_>>());
        let noisy: Vec<f64> =
            plain.iter().zip(&self.by_row).map(|(weight, factor)| weight * factor).collect();
        let kish = |weights: &[f64]| {
            crate::numeric::dot(weights, weights) / weights.iter().sum::<f64>().powi(2)
        };
        Box::new(NoiseAudit {
            spread: self.spread,
            variance_added: kish(&noisy) / kish(&plain) - 1.0,
        })
    }
}

impl StepAudit for NoiseAudit {
    fn summary(&self) -> String {
        format!(
            "a spread of {}, which adds about {} to the design effect of the weights",
            words::percent(self.spread),
            words::percent(self.variance_added.max(0.0))
        )
    }

    fn public_description(&self) -> String {
        "were multiplied by random factors with a mean of 1, to protect respondents".to_owned()
    }
}
