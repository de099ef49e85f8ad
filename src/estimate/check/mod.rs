//! Checking a file's replicate weights against themselves and against its rule.

mod columns;
mod controls;
mod method;
mod records;

use std::fmt;

use rayon::prelude::*;
use serde::Serialize;

use self::columns::Summary;
use self::controls::Controls;
use self::records::Balance;
use super::ReplicateFile;
use crate::error::Result;
use crate::table::WeightColumns;
use crate::words;

/// How much a [`Finding`] matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Severity {
    /// Standard errors from the file would be wrong.
    Fault,
    /// Unusual, but it may be right.
    Warning,
}

/// Something that a check found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// The check's name, such as `duplicate-replicates`.
    pub check: &'static str,
    /// What is wrong, in plain words.
    pub message: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: {}",
            if self.severity == Severity::Fault { "fault" } else { "warning" },
            self.message
        )
    }
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn add(&mut self, severity: Severity, check: &'static str, message: String) {
        self.0.push(Finding { severity, check, message });
    }

    /// Adds a finding about some columns, unless there are none; `{}` in `what` stands for them.
    fn about(
        &mut self,
        severity: Severity,
        check: &'static str,
        what: &str,
        columns: impl IntoIterator<Item = String>,
    ) {
        let columns = words::list(columns);
        if !columns.is_empty() {
            self.add(severity, check, what.replacen("{}", &columns, 1));
        }
    }
}

impl ReplicateFile {
    /// Checks the weights. Faults come first; a sound file has none.
    pub fn check(&self) -> Result<Vec<Finding>> {
        let (rule, source, mut findings) = (&self.rule, &self.table.source, Findings::default());
        let names: Vec<String> =
            [&rule.weight].into_iter().chain(&rule.replicates).cloned().collect();
        let absent =
            names.iter().filter(|name| source.find(name).is_none()).map(|name| format!("`{name}`"));
        findings.about(
            Severity::Fault,
            "absent-columns",
            "the rule names columns that the file lacks: {}",
            absent,
        );
        if !findings.0.is_empty() {
            return Ok(findings.0);
        }
        let markers: Vec<String> = rule.imputed.iter().map(|imputed| imputed.marker()).collect();
        let controlled =
            rule.controls.iter().flat_map(|control| control.cell.keys().chain(&control.sum_of));
        self.table
            .preload(controlled.chain(&markers).map(String::as_str).chain([crate::Rule::EXTRA]))?;

        let columns = WeightColumns::open(source.clone(), &names)?;
        let read = |column: usize| {
            let mut values = Vec::with_capacity(self.rows());
            columns
                .scan(column..column + 1, |_, batch| {
                    values.extend_from_slice(&batch[0]);
                    Ok(())
                })
                .map(|()| values)
        };
        let (full, is_extra) = (read(0)?, self.extra_records()?);
        let (controls, balance) = (
            Controls::new(self, &full, &mut findings)?,
            Balance::new(self, &is_extra, &mut findings)?,
        );
        let is_plain =
            |row: usize| full[row] > 0.0 && !is_extra[row] && is_extra.get(row + 1) != Some(&true);
        let sampled =
            rule.sample_rows((0..self.rows() as u32).filter(|&row| is_plain(row as usize)));
        let look = |column: usize| {
            let weights = read(column)?;
            let ratios: Vec<f64> =
                sampled.iter().map(|&row| weights[row as usize] / full[row as usize]).collect();
            Ok((
                Summary::new(&weights, &full, &is_extra),
                (ratios, (controls.misses(&weights), balance.first_fault(&weights))),
            ))
        };
        let looked = (0..names.len())
            .into_par_iter()
            .with_max_len(1)
            .map(look)
            .collect::<Result<Vec<_>>>()?;
        let (summaries, (ratios, (misses, unbalanced))): (Vec<_>, (Vec<_>, (Vec<_>, Vec<_>))) =
            looked.into_iter().unzip();
        let by_row: Vec<Vec<f64>> = (0..sampled.len())
            .map(|row| ratios[1..].iter().map(|ratios| ratios[row]).collect())
            .collect();

        let are_weights = columns::judge(
            rule,
            &names,
            &summaries,
            &by_row,
            &sampled.iter().map(|&row| full[row as usize]).collect::<Vec<_>>(),
            &mut findings,
        );
        match rule.check_length(rule.replicates.len()) {
            Err(error) => findings.add(
                Severity::Fault,
                "coefficients",
                error.to_string().replace("\n  help:", ";"),
            ),
            Ok(()) if are_weights => method::judge(rule, &by_row, &mut findings),
            Ok(()) => {}
        }
        if are_weights {
            controls.judge(&names, &misses, &mut findings);
            let unbalanced = names
                .iter()
                .zip(unbalanced)
                .filter_map(|(name, row)| Some(format!("`{name}` (row {})", row? + 1)));
            findings.about(
                Severity::Fault,
                "extra-records",
                "the weights of a recipient's extra records do not balance in {}",
                unbalanced,
            );
        }
        findings.0.sort_by_key(|finding| finding.severity);
        Ok(findings.0)
    }
}
