//! A run in a few lines, for the terminal.

use super::audit::{AuditRecord, FileRecord, ImputationRecord};
use crate::spec;
use crate::words::{count, number};

pub fn summary(audit: &AuditRecord) -> Vec<String> {
    let AuditRecord { design, replicates, .. } = audit;
    let mut lines = vec![
        format!(
            "sample: {}, {}, {}",
            count(design.rows, "row"),
            count(design.strata, "stratum"),
            count(design.psus, "PSU")
        ),
        format!(
            "replicates: {} by method {}, df {}",
            number(replicates.count as f64),
            replicates.method,
            replicates.df
        ),
    ];
    if let Some(followed) = &replicates.follows {
        lines.push(format!(
            "previous wave: {} stayed, {} entered, {} left",
            count(followed.stayed, "PSU"),
            number(followed.entered as f64),
            number(followed.left as f64)
        ));
    }
    for step in &audit.steps[1..] {
        lines.push(format!(
            "{}: {}; Kish's design effect {:.2}",
            step.name, step.summary, step.weights.kish
        ));
    }
    for file in &audit.files {
        lines.extend(file.imputation.iter().map(of_imputation));
        lines.push(of_file(file));
        if let Some(worst) = &file.disclosure.worst {
            lines.push(format!("disclosure: {worst}"));
        } else if file.preserved.is_some() {
            lines.push(
                "disclosure: no attempt succeeded; the report says what was not tried".into(),
            );
        }
    }
    lines
}

fn of_imputation(record: &ImputationRecord) -> String {
    let audit = &record.audit;
    let mut line = format!(
        "imputed `{}`: {} by {}",
        audit.variable,
        count(audit.recipients, "value"),
        spec::name_of(audit.method)
    );
    let growth = record.se.zip(record.se_without_adjustment).map(|(se, naive)| se / naive);
    if let Some(growth) = growth.filter(|growth| growth.is_finite()) {
        line += &format!("; its SE is {growth:.2} times the one that ignores imputation");
    }
    line
}

fn of_file(file: &FileRecord) -> String {
    let mut line = format!("{}: {}", file.name, count(file.rows, "row"));
    if file.extra_records > 0 {
        line += &format!(", {}", count(file.extra_records, "extra record"));
    }
    if let Some(terms) = &file.preserved {
        line += &format!(", {}", count(terms.len(), "preserved term"));
    }
    if file.weights.len() > 1 {
        let weights = file
            .weights
            .iter()
            .map(|weight| format!("`{}` for {}", weight.name, number(weight.rows as f64)));
        line += &format!("; {}", weights.collect::<Vec<_>>().join(", "));
    }
    line
}
