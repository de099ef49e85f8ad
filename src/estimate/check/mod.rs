//! Checking a file's replicate weights against themselves and against its rule.

mod controls;
mod records;

use rayon::prelude::*;

use self::controls::Controls;
use self::records::Balance;
use super::file::ReplicateFile;
use crate::data::{WeightColumns, sum_rows};
use crate::diagnostic::{Topic, Warnings};
use crate::error::Result;
use crate::rule::inspect::{Finding, Findings, Inspection, Severity, Summary, judge_series};
use crate::rule::{ControlTotal, Rule};
use crate::{shipped, words};

/// The part of a file that a command uses.
#[derive(Clone, Copy)]
pub struct Use<'a> {
    /// The columns that pick its rows or its domains.
    pub selecting: &'a [&'a str],
    pub has_row: &'a dyn Fn(usize) -> bool,
}

impl Use<'_> {
    const WHOLE_FILE: Self = Self { selecting: &[], has_row: &|_| true };
}

/// What the full check keeps of one column.
struct Examined {
    summary: Summary,
    missed_totals: Vec<(usize, f64)>,
    first_unbalanced_row: Option<usize>,
}

impl ReplicateFile {
    /// Checks all its weights. Faults come first; a sound file has none.
    ///
    /// ```
    /// use repweights::{ReplicateFile, RuleOptions, Severity};
    ///
    /// let file = ReplicateFile::open("fixtures/stored/v1.parquet", &RuleOptions::default())?;
    /// assert!(file.check()?.iter().all(|finding| finding.severity != Severity::Fault));
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn check(&self) -> Result<Vec<Finding>> {
        let mut findings = self.check_one_weight()?;
        let of_first: Vec<String> =
            findings.iter().map(|finding| finding.message.clone()).collect();
        for file in self.under_other_weights() {
            for finding in file
                .check_one_weight()?
                .into_iter()
                .filter(|finding| !of_first.contains(&finding.message))
            {
                findings.push(Finding {
                    message: format!("for `{}`, {}", file.rule.weight, finding.message),
                    ..finding
                });
            }
        }
        findings.sort_by_key(|finding| finding.severity);
        Ok(findings)
    }

    fn check_one_weight(&self) -> Result<Vec<Finding>> {
        let rule = &self.rule;
        let names: Vec<String> =
            [&rule.weight].into_iter().chain(&rule.replicates).cloned().collect();
        let mut findings = Findings::default();
        let absent = names.iter().filter(|name| self.table.source.find(name).is_none());
        let what = "the rule names columns that the file lacks: {}";
        findings.about(
            Severity::Fault,
            "absent-columns",
            what,
            absent.map(|name| format!("`{name}`")),
        );
        if findings.0.is_empty() {
            self.examine(&names, &mut findings)?;
        }

        Ok(findings.0)
    }

    /// `names` are the full-sample weight and the replicates.
    fn examine(&self, names: &[String], findings: &mut Findings) -> Result<()> {
        let rule = &self.rule;
        let markers: Vec<String> = rule.imputed.iter().map(|imputed| imputed.marker()).collect();
        let controlled = rule.controls.iter().flat_map(ControlTotal::columns);
        self.table.preload(controlled.chain(&markers).map(String::as_str).chain([Rule::EXTRA]))?;
        let columns = WeightColumns::open(self.table.source.clone(), names)?;
        let full = columns.whole(0)?;
        let is_extra = self.extra_records()?;
        let controls = Controls::new(&self.table, rule, &full, findings)?;
        let balance = Balance::new(&self.table, rule, &is_extra, findings)?;
        let inspection = Inspection::new(rule, &full, &is_extra);
        let examine = |column: usize| {
            let weights = columns.whole(column)?;
            Ok(Examined {
                summary: inspection.summary_of(&weights),
                missed_totals: controls.misses(&weights),
                first_unbalanced_row: balance.first_fault(&weights),
            })
        };
        let examined = (0..names.len()).into_par_iter().with_max_len(1).map(examine);
        let mut summaries = Vec::new();
        let mut misses = Vec::new();
        let mut unbalanced = Vec::new();
        for (name, column) in names.iter().zip(examined.collect::<Result<Vec<_>>>()?) {
            summaries.push(column.summary);
            misses.push(column.missed_totals);
            unbalanced.extend(
                column.first_unbalanced_row.map(|row| format!("`{name}` (row {})", row + 1)),
            );
        }
        self.judge_layout(&full, Use::WHOLE_FILE, findings)?;
        if inspection.judge(rule, &summaries[1..], findings) {
            controls.judge(names, &misses, findings);
            let what = "the weights of a recipient's extra records do not balance in {}";
            findings.about(Severity::Fault, "extra-records", what, unbalanced);
        }
        Ok(())
    }

    /// The checks that need no replicate weight.
    fn judge_layout(&self, full: &[f64], used: Use<'_>, findings: &mut Findings) -> Result<()> {
        let by_design = |check: &str| self.rule.by_design.iter().any(|known| known == check);
        if self.shape.replicates_are_chosen {
            judge_series(&self.rule, &self.table.source.names(), findings);
        }
        self.implicates(full)?;
        shipped::recognise(&self.table, &self.rule, &self.shape, full, used.selecting, findings)?;
        let mut unreplicated =
            self.shape.unreplicated.iter().filter(|&&row| (used.has_row)(row as usize));
        if let Some(&row) = unreplicated.next() {
            let message = format!(
                "{} with a full-sample weight {} no replicate weights, such as {}; an estimate must leave them out with --where, and in an export --no-check gives them the weight 0",
                words::count(1 + unreplicated.clone().count(), "row"),
                if unreplicated.next().is_some() { "have" } else { "has" },
                self.table.at(row as usize)
            );
            findings.add(Severity::Fault, "missing-weights", message);
        }
        if !by_design("row-of-sums")
            && let Some(row) = sum_rows::find(&self.table, &self.rule.weight, full)
        {
            findings.add(Severity::Fault, "row-of-sums", format!("{row}; remove it"));
        }
        Ok(())
    }

    /// The full-sample weights, each of which must be a number.
    pub(super) fn full_weights(&self) -> Result<std::sync::Arc<Vec<f64>>> {
        let weights = self.table.numbers(&self.rule.weight)?;
        if let Some(row) = weights.iter().position(|weight| !weight.is_finite()) {
            self.table.require(&self.rule.weight, &[row as u32], |_| true, WeightColumns::HELP)?;
        }
        Ok(weights)
    }

    /// Stops at any fault that one pass over the replicates has shown.
    pub(super) fn enforce(
        &self,
        inspection: &Inspection<'_>,
        full: &[f64],
        summaries: &[Summary],
        used: Use<'_>,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let mut findings = Findings::default();
        self.judge_layout(full, used, &mut findings)?;
        inspection.judge(&self.rule, summaries, &mut findings);
        findings.enforce(&self.table.file().to_string(), self.no_check, warnings)
    }

    /// Makes that pass for a command that has none of its own. Returns whether some respondent's
    /// weight is negative.
    pub(crate) fn inspect(&self, warnings: &mut Warnings) -> Result<bool> {
        self.inspect_for(Use::WHOLE_FILE, warnings)
    }

    pub(super) fn inspect_for(&self, used: Use<'_>, warnings: &mut Warnings) -> Result<bool> {
        self.rule.check_length(self.rule.replicates.len())?;
        let scan = || -> Result<_> {
            self.table.preload([&self.rule.weight, Rule::EXTRA])?;
            let full = self.full_weights()?;
            let is_extra = self.extra_records()?;
            let columns = WeightColumns::open(self.table.source.clone(), &self.rule.replicates)?;
            let summaries = Inspection::new(&self.rule, &full, &is_extra).scan(&columns, false)?;
            Ok((full, is_extra, summaries))
        };
        let (full, is_extra, summaries) = match scan() {
            // Another package may have its own use for blank weights.
            Err(error) if self.no_check && error.kind() != crate::ErrorKind::Cancelled => {
                warnings.push(Topic::Check, format!("the weights could not be checked: {error}"));
                return Ok(false);
            }
            scanned => scanned?,
        };
        self.enforce(
            &Inspection::new(&self.rule, &full, &is_extra),
            &full,
            &summaries,
            used,
            warnings,
        )?;
        Ok(full.iter().any(|&weight| weight < 0.0)
            || summaries.iter().any(|summary| summary.negative.count > 0))
    }
}
