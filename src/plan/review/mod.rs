//! A look at the finished weights as each block is fitted: their faults, what the checks need to
//! know of them, and a few estimates for the guide and the report.

mod figures;

use serde::{Deserialize, Serialize};

use self::figures::WeightedSums;
pub use self::figures::{Figure, Followed, followed, shown};
use super::{Rounding, SurveyTable, WeightedSample};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::impute::{BlockFit, Means, Stages};
use crate::numeric::{CHUNK, Lanes, vectorised};
use crate::rule::Rule;
use crate::rule::inspect::{Findings, Inspection};
use crate::words;

/// Looks at one weight of one table.
pub struct Reviewer {
    table: usize,
    weight: usize,
    followed: Vec<Followed>,
    /// The rows whose weights are kept, to judge the replicates by.
    sampled_rows: Vec<u32>,
    rows_with_weight: usize,
    rounding: Rounding,
    full_sample: Tally,
}

/// What one block of weights shows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// By followed variable.
    sums: Vec<WeightedSums>,
    /// By series of imputed values.
    imputed: Vec<Means>,
    total: Lanes,
    negative_rows: Lanes,
    /// Σ 0·w, which is NaN if some weight is not finite.
    zero_if_finite: Lanes,
    /// By sampled row.
    sampled_weights: Vec<Lanes>,
}

/// What the review of one weight has found.
pub struct Review {
    /// With what the checks need to know of the weights as they were made.
    pub rule: Rule,
    pub figures: Vec<Figure>,
    pub has_negative_weights: bool,
    pub rows_with_weight: usize,
}

/// One number in the full sample and in every replicate.
struct Replicated {
    full: f64,
    replicates: Vec<f64>,
}

/// The tallies of the full sample and of every block.
struct Tallies<'a> {
    full_sample: &'a Tally,
    blocks: &'a [&'a Tally],
    replicates: usize,
}

impl Tallies<'_> {
    fn of(&self, number: impl Fn(&Tally) -> Lanes) -> Replicated {
        let replicates = self.blocks.iter().flat_map(|tally| number(tally).0);
        Replicated {
            full: number(self.full_sample)[0],
            replicates: replicates.take(self.replicates).collect(),
        }
    }
}

pub fn too_few_decimals(table: &SurveyTable, row: u32) -> Error {
    let place = table.table.at(row as usize);
    Error::computation(
        Topic::Weights,
        format!("{place}: rounding would leave this respondent no weight"),
    )
    .help("raise `output.decimals`")
}

impl Reviewer {
    pub fn new(sample: &WeightedSample, index: usize, weight: usize) -> Result<Self> {
        let table = &sample.survey.tables[index];
        let rounding = Rounding::new(&sample.survey.spec.keys.output);
        let stages = sample.full_sample(index, weight);

        // Rows with a weight, and without extra records.
        let mut plain_rows = Vec::new();
        let mut vanishing = None;
        let mut rows_with_weight = 0;
        stages.released.each(&table.rows, |row, _, weight| {
            rows_with_weight += usize::from(weight[0] != 0.0);
            if weight[0] > 0.0 && sample.imputations[index].records(row as u32) == 1 {
                plain_rows.push(row as u32);
            }
            if weight[0] != 0.0 && rounding.round(weight)[0] == 0.0 {
                vanishing.get_or_insert(row as u32);
            }
        });
        if let Some(row) = vanishing {
            return Err(too_few_decimals(table, row));
        }
        let mut reviewer = Self {
            table: index,
            weight,
            followed: figures::shown(sample, index)?,
            sampled_rows: sample
                .survey
                .start
                .replication
                .rule
                .sample_rows(plain_rows.iter().copied()),
            rows_with_weight,
            rounding,
            full_sample: Tally::default(),
        };
        reviewer.full_sample = reviewer.tally(sample, &stages, None);
        Ok(reviewer)
    }

    /// Without a `fit`, imputed values are taken as observed.
    pub fn tally(
        &self,
        sample: &WeightedSample,
        stages: &Stages<'_>,
        fit: Option<&BlockFit>,
    ) -> Tally {
        let rows = &sample.survey.tables[self.table].weights[self.weight].rows;
        let rounding = self.rounding;
        let mut tally = Tally {
            sums: vec![WeightedSums::default(); self.followed.len()],
            imputed: sample.trackers[self.table].means(
                &sample.imputations[self.table],
                rows,
                stages,
                fit,
            ),
            ..Tally::default()
        };
        let [mut factors, mut weights] = [[Lanes::ZERO; CHUNK]; 2];
        for rows in rows.chunks(CHUNK) {
            stages.released.fill(rows, &mut factors, &mut weights);
            vectorised!({
                let mut negative_rows = Lanes::ZERO;
                let mut zero_if_finite = Lanes::ZERO;
                for weight in &mut weights[..rows.len()] {
                    negative_rows += weight.map(|weight| if weight < 0.0 { 1.0 } else { 0.0 });
                    zero_if_finite += *weight * 0.0;
                    *weight = rounding.round(*weight);
                    tally.total += *weight;
                    Lanes::turn();
                }
                tally.negative_rows += negative_rows;
                tally.zero_if_finite += zero_if_finite;
                for (variable, sums) in self.followed.iter().zip(&mut tally.sums) {
                    *sums = variable.add(*sums, rows, &weights);
                }
            });
        }
        stages.released.each(&self.sampled_rows, |_, _, weight| {
            tally.sampled_weights.push(rounding.stored(weight))
        });
        tally
    }

    /// The followed variables' means, from the tallies of all blocks of the replicates of `rule`.
    pub fn figures(
        &self,
        sample: &WeightedSample,
        rule: &Rule,
        blocks: &[&Tally],
    ) -> Result<Vec<Figure>> {
        figures::figures(sample, self.table, &self.followed, rule, &self.tallies(rule, blocks))
    }

    fn tallies<'a>(&'a self, rule: &Rule, blocks: &'a [&'a Tally]) -> Tallies<'a> {
        Tallies { full_sample: &self.full_sample, blocks, replicates: rule.rscales.len() }
    }

    /// Fails if the weights cannot be released.
    pub fn conclude(
        self,
        sample: &WeightedSample,
        mut rule: Rule,
        blocks: &[&Tally],
        warnings: &mut Warnings,
    ) -> Result<Review> {
        let tallies = self.tallies(&rule, blocks);
        let names = &sample.survey.tables[self.table].weights[self.weight].names;
        check_finite(names, &tallies)?;
        let negative = places_with_negative_weights(&tallies);
        if !negative.is_empty() {
            warnings.push(
                Topic::Weights,
                format!(
                    "{} has negative weights{} in {}; SAS and some model fits reject them, and \
                     raking or `bounds` avoid them",
                    sample.survey.recipe.tables[self.table].public_name(),
                    if self.weight > 0 { format!(" of `{}`", names[0]) } else { String::new() },
                    negative.join(" and "),
                ),
            );
        }
        if !sample.survey.has_faults {
            let sampled: Vec<Replicated> = (0..self.sampled_rows.len())
                .map(|row| tallies.of(|tally| tally.sampled_weights[row]))
                .collect();
            let ratios: Vec<Vec<f64>> =
                sampled.iter().map(|row| ratios(row.full, &row.replicates)).collect();
            rule.factor_variance = rule
                .factor_variance(&ratios)
                .and_then(|variance| format!("{variance:.2e}").parse().ok());
            rule.by_design = faults_by_design(&rule, &sampled, &tallies.of(|tally| tally.total));
            if sample.survey.start.replication.has_random_rows() {
                rule.by_design.push("balance".to_owned());
                rule.by_design.dedup();
            }
        }
        let figures = self.figures(sample, &rule, blocks)?;
        Ok(Review {
            rule,
            figures,
            has_negative_weights: !negative.is_empty(),
            rows_with_weight: self.rows_with_weight,
        })
    }
}

/// A row's replicate weights over its full-sample weight.
pub fn ratios(full: f64, replicates: &[f64]) -> Vec<f64> {
    replicates.iter().map(|weight| if full == 0.0 { 1.0 } else { weight / full }).collect()
}

fn check_finite(names: &[String], tallies: &Tallies<'_>) -> Result<()> {
    let Replicated { full, replicates } = tallies.of(|tally| tally.zero_if_finite);
    match [full].iter().chain(&replicates).position(|zero| zero.is_nan()) {
        None => Ok(()),
        Some(column) => Err(Error::computation(
            Topic::Weights,
            format!("some weights in `{}` would not be finite", names[column]),
        )
        .help("check the steps' columns for extreme values")),
    }
}

fn places_with_negative_weights(tallies: &Tallies<'_>) -> Vec<String> {
    let negative_rows = tallies.of(|tally| tally.negative_rows);
    let mut places = Vec::new();
    if negative_rows.full > 0.0 {
        places.push(format!(
            "{} of the full sample",
            words::count(negative_rows.full as usize, "row")
        ));
    }
    let replicates = negative_rows.replicates.iter().filter(|rows| **rows > 0.0).count();
    if replicates > 0 {
        places.push(words::count(replicates, "replicate"));
    }
    places
}

/// The checks that would fault these weights, sound as they are. `sampled` are some rows' weights,
/// and `sums` those of all rows.
fn faults_by_design(rule: &Rule, sampled: &[Replicated], sums: &Replicated) -> Vec<String> {
    let full: Vec<f64> = sampled.iter().map(|row| row.full).collect();
    let is_extra = vec![false; full.len()];
    let inspection = Inspection::new(rule, &full, &is_extra);
    let summary = |weights: &[f64], sum: f64| {
        let mut summary = inspection.summary_of(weights);
        summary.sum = sum;
        summary
    };
    let mut replicates = Vec::new();
    for (replicate, &sum) in sums.replicates.iter().enumerate() {
        let weights: Vec<f64> = sampled.iter().map(|row| row.replicates[replicate]).collect();
        replicates.push(summary(&weights, sum));
    }
    let mut findings = Findings::default();
    inspection.judge_against(rule, &summary(&full, sums.full), &replicates, &mut findings);
    let mut checks: Vec<String> = findings.faults().map(|fault| fault.check.to_owned()).collect();
    if full.iter().any(|weight| (2.0 * weight / sums.full - 1.0).abs() < 1e-3) {
        checks.push("row-of-sums".to_owned());
    }
    checks.dedup();
    checks
}
