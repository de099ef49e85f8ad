//! Whether the ratios of replicate to full-sample weight fit the declared method.

use super::{Findings, Severity};
use crate::replicate::Rule;
use crate::spec::Like;
use crate::words;

pub fn judge(rule: &Rule, ratios_by_row: &[Vec<f64>], findings: &mut Findings) {
    let range =
        format!("`{}` to `{}`", rule.replicates[0], rule.replicates[rule.replicates.len() - 1]);
    let found = rule.factor_variance(ratios_by_row);
    if let Some(found) = found {
        spread(rule, found / rule.factor_variance.unwrap_or(1.0), ratios_by_row, &range, findings);
    }
    if matches!(rule.like(), Some(Like::Brr | Like::Fay)) {
        balance(ratios_by_row, &range, findings);
    }

    let (count, df) = (rule.replicates.len(), words::number(rule.df));
    let coefficients: f64 = rule.coefficients().iter().sum();
    if rule.df > count as f64 {
        findings.add(
            Severity::Fault,
            "df",
            format!("{} cannot carry {df} degrees of freedom", words::count(count, "replicate")),
        );
    } else if rule.like() == Some(Like::Jkn)
        && rule.factor_variance.is_none()
        && found.is_some_and(|found| rule.df > 1.3 * coefficients / found.min(1.0) + 1.0)
    {
        findings.add(Severity::Warning, "df", format!("the rule has {df} degrees of freedom, but its coefficients suggest about {coefficients:.0}"));
    } else if rule.df < 8.0 {
        findings.add(
            Severity::Warning,
            "df",
            format!(
                "with {df} degrees of freedom, the standard errors are themselves very uncertain"
            ),
        );
    }
}

/// `excess` is the factors' variance under the rule, over what it should be.
fn spread(
    rule: &Rule,
    excess: f64,
    ratios_by_row: &[Vec<f64>],
    range: &str,
    findings: &mut Findings,
) {
    let count = rule.replicates.len();
    let mut moved: Vec<usize> = ratios_by_row
        .iter()
        .map(|ratios| ratios.iter().filter(|ratio| (**ratio - 1.0).abs() > 0.2).count())
        .collect();
    moved.sort_unstable();
    let looks_like_jackknife = 4 * moved[moved.len() * 3 / 4] < count
        && ratios_by_row.iter().flatten().any(|&ratio| ratio == 0.0);
    let is_jackknife = matches!(rule.like(), Some(Like::Jk1 | Like::Jk2 | Like::Jkn));
    let effect = format!(
        "standard errors would be about {} times their right size",
        words::digits(excess.sqrt(), 2)
    );
    if matches!(rule.like(), Some(Like::Brr | Like::Fay))
        && !looks_like_jackknife
        && !(0.78..1.28).contains(&excess)
    {
        let stated = 1.0 - (count as f64 * rule.scale).sqrt().recip();
        let fitting = 1.0 - (1.0 - stated) * excess.sqrt();
        findings.add(
            Severity::Fault,
            "method",
            format!(
                "the ratios in {range} fit a Fay rho of about {:.2}, not {:.2}; {effect}",
                fitting.max(0.0),
                stated + 1e-9
            ),
        );
    } else if !(0.65..1.55).contains(&excess) {
        // A jackknife's own coefficients may hold an fpc, and few replicates say little.
        let may_be_right = rule.factor_variance.is_none()
            && (is_jackknife && looks_like_jackknife && excess < 1.0
                || count < 8 && (0.3..3.0).contains(&excess));
        let severity = if may_be_right || (0.55..1.8).contains(&excess) {
            Severity::Warning
        } else {
            Severity::Fault
        };
        let kind = match (looks_like_jackknife, is_jackknife) {
            (true, false) => "look like a jackknife, and ",
            (false, true) if count >= 8 && excess > 3.0 => "do not look like a jackknife, and ",
            _ => "",
        };
        let unless = if (0.2..1.0).contains(&excess) && rule.factor_variance.is_none() {
            format!(", unless about {} of the population was sampled", words::percent(1.0 - excess))
        } else {
            String::new()
        };
        findings.add(severity, "method", format!("the weights in {range} {kind}do not fit method {} with these coefficients; {effect}{unless}", rule.method));
    }
}

/// Every unit belongs in half of the half-samples. Only rows that are clearly in or out of each
/// one count, since adjustments blur the others.
fn balance(ratios_by_row: &[Vec<f64>], range: &str, findings: &mut Findings) {
    let (mut clear, mut unbalanced, mut always) = (0, 0, 0);
    for ratios in ratios_by_row {
        let (least, most) = ratios.iter().fold((f64::MAX, f64::MIN), |(least, most), &ratio| {
            (least.min(ratio), most.max(ratio))
        });
        let middle = 0.5 * (least + most);
        if least > 1.2 || most < 0.8 {
            always += 1;
        } else if least < 0.85
            && most > 1.15
            && ratios.iter().all(|ratio| (ratio - middle).abs() > 0.35 * (most - least))
        {
            clear += 1;
            unbalanced += usize::from(
                2 * ratios.iter().filter(|&&ratio| ratio > middle).count() != ratios.len(),
            );
        }
    }
    if unbalanced > 1 && 200 * unbalanced > clear {
        let share = words::percent(unbalanced as f64 / clear as f64);
        findings.add(Severity::Fault, "balance", format!("the half-samples in {range} are unbalanced: {share} of the rows are not in exactly half of them"));
    }
    if always > 0 {
        findings.add(Severity::Warning, "balance", format!("some rows are on the same side in all of {range}; centre on the estimate, or their variance is lost"));
    }
}
