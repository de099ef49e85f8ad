//! Replicates that the sample already has, to be carried through the steps.

use std::ops::Range;
use std::path::Path;

use super::{Block, Memory, Origin, Replication};
use crate::data::{Table, WeightColumns};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Blame, Error, Result};
use crate::numeric::Lanes;
use crate::rule::inspect::{Findings, Inspection, judge_series};
use crate::rule::{Rule, RuleOptions, Spelling};
use crate::spec::{self, Holds};
use crate::words;

/// A class is a row.
pub struct Given {
    pub columns: WeightColumns,
    are_weights: bool,
}

pub(super) fn read(
    keys: &spec::Given,
    folder: &Path,
    table: &Table,
    memory: Memory,
    warnings: &mut Warnings,
) -> Result<Replication> {
    let names = table.source.matching(&keys.columns).key("columns")?;
    let rscales = (!keys.rscales.is_empty())
        .then(|| RuleOptions::read_rscales(&keys.rscales.join(","), folder));
    let options = RuleOptions {
        method: keys.like,
        rho: keys.rho,
        scale: keys.scale,
        rscales: rscales.transpose().key("rscales")?,
        center: keys.center,
        df: keys.df,
        ..RuleOptions::default()
    };
    let mut rule = options.coefficients(names.len(), None, Spelling::SpecKeys, warnings)?;
    rule.check_length(names.len()).key("rscales")?;
    if are_masked(table) {
        rule.preserved = Some(Vec::new());
        warnings.push(
            Topic::Validity,
            "the given replicates are masked, so any standard error from the new file may be too small; start from the unmasked file",
        );
    }
    let given = Given {
        columns: WeightColumns::open(table.source.clone(), &names)?,
        are_weights: keys.holds == Holds::Weights,
    };
    let class_of_row = table.all_rows();
    Ok(Replication {
        rule,
        class_of_row,
        origin: Origin::Given(given),
        memory,
        followed: None,
        response: None,
    })
}

/// The spec states the rule, so a stored one that cannot be read is no fault.
fn are_masked(table: &Table) -> bool {
    let stored = Rule::stored(&table.source, &mut Warnings::default());
    stored.ok().flatten().is_some_and(|rule| rule.preserved.is_some())
}

impl Replication {
    /// Checks given columns as any file's are checked. Returns whether they have a fault that
    /// `no_check` has let through.
    pub fn check_given(
        &self,
        table: &Table,
        weight: &str,
        design_weights: &[f64],
        no_check: bool,
        warnings: &mut Warnings,
    ) -> Result<bool> {
        let Origin::Given(given) = &self.origin else { return Ok(false) };
        let rule = Rule {
            weight: weight.to_owned(),
            replicates: given.columns.names.clone(),
            ..self.rule.clone()
        };
        let is_extra = vec![false; design_weights.len()];
        let inspection = Inspection::new(&rule, design_weights, &is_extra);
        let summaries = inspection.scan(&given.columns, !given.are_weights)?;
        let mean_sum =
            summaries.iter().map(|summary| summary.sum).sum::<f64>() / self.count() as f64;
        given.check_scale(mean_sum / design_weights.iter().sum::<f64>(), design_weights)?;
        let mut findings = Findings::default();
        judge_series(&rule, &table.source.names(), &mut findings);
        inspection.judge(&rule, &summaries, &mut findings);
        findings.enforce("the given replicates", no_check, warnings)?;
        Ok(findings.faults().next().is_some())
    }
}

impl Given {
    /// Refuses columns that are not what `holds` says. `share` is their mean sum, as weights, over
    /// the design weights'.
    fn check_scale(&self, share: f64, design_weights: &[f64]) -> Result<()> {
        let allowed = if self.columns.names.len() < 8 { 0.2..5.0 } else { 0.6..1.6 };
        if allowed.contains(&share) {
            return Ok(());
        }
        let mean_weight = design_weights.iter().sum::<f64>() / design_weights.len() as f64;
        let (expected, kind) =
            if self.are_weights { (mean_weight, "weights") } else { (1.0, "factors") };
        Err(Error::input(
            Topic::Replication,
            format!(
                "the given columns average {}, but as {kind} they should average about {}",
                words::number(share * expected),
                words::number(expected)
            ),
        )
        .help(
            "set `holds` to \"weights\" or \"factors\", and check `columns` and the design \
             weight; half-sample flags of 0 and 1 must be doubled first",
        )
        .key("holds"))
    }

    pub fn block(&self, replicates: Range<usize>, design_weights: &[f64]) -> Result<Block> {
        let mut by_class = if self.are_weights {
            Lanes::spread(design_weights)
        } else {
            vec![Lanes::ONE; design_weights.len()]
        };
        self.columns.scan_finite(replicates, |first, batch| {
            for (lane, column) in batch.iter().enumerate() {
                Lanes::set_lane(&mut by_class[first..], lane, column);
            }
        })?;
        Ok(Block { by_class, are_weights: self.are_weights })
    }
}
