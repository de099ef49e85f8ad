//! What each weight column shows on its own.

use std::hash::{BuildHasher, Hasher};

use foldhash::HashMap;

use super::{Findings, Severity};
use crate::replicate::Rule;
use crate::spec::Like;
use crate::words;

/// How many rows have some trait, and the first of them.
#[derive(Default, Clone, Copy)]
struct Rows {
    count: usize,
    first: usize,
}

#[derive(Default)]
pub struct Summary {
    missing: Rows,
    infinite: Rows,
    negative: Rows,
    negative_extras: Rows,
    sum: f64,
    /// Its one value, if it has only one.
    constant: Option<f64>,
    is_full_sample: bool,
    hash: u64,
}

impl Summary {
    pub fn new(weights: &[f64], full: &[f64], is_extra: &[bool]) -> Self {
        let (mut own, mut hasher) =
            (Self::default(), foldhash::quality::FixedState::default().build_hasher());
        for (row, &weight) in weights.iter().enumerate() {
            hasher.write_u64((weight + 0.0).to_bits());
            own.sum += weight;
            let rows = match weight {
                0.0..f64::INFINITY => continue,
                _ if weight.is_nan() => &mut own.missing,
                _ if weight.is_infinite() => &mut own.infinite,
                _ if is_extra[row] => &mut own.negative_extras,
                _ => &mut own.negative,
            };
            *rows = Rows {
                count: rows.count + 1,
                first: if rows.count == 0 { row } else { rows.first },
            };
        }
        let constant = weights.iter().all(|&weight| weight == weights[0]).then_some(weights[0]);
        let is_full_sample = weights
            .iter()
            .zip(full)
            .all(|(weight, full)| (weight - full).abs() <= 1e-9 * full.abs());
        Self { constant, is_full_sample, hash: hasher.finish(), ..own }
    }
}

/// `names` and `summaries` start with the full-sample weight. Returns whether the columns are
/// weights at all, so that other checks make sense.
pub fn judge(
    rule: &Rule,
    names: &[String],
    summaries: &[Summary],
    ratios_by_row: &[Vec<f64>],
    sampled_weights: &[f64],
    findings: &mut Findings,
) -> bool {
    let all = || names.iter().zip(summaries);
    let with = |rows: fn(&Summary) -> Rows| {
        all().filter(move |(_, own)| rows(own).count > 0).map(move |(name, own)| match rows(own) {
            Rows { count: 1, first } => format!("`{name}` (row {})", first + 1),
            Rows { count, first } => {
                format!("`{name}` ({}, from row {})", words::count(count, "row"), first + 1)
            }
        })
    };
    findings.about(
        Severity::Fault,
        "missing-weights",
        "weights are missing or not numbers in {}",
        with(|own| own.missing),
    );
    findings.about(
        Severity::Fault,
        "infinite-weights",
        "weights are infinite in {}",
        with(|own| own.infinite),
    );
    findings.about(Severity::Warning, "negative-weights", "weights are negative in {}; they are used as they are, but SAS and some model fits reject them", with(|own| own.negative));
    if summaries.iter().any(|own| own.negative_extras.count > 0) {
        let message = "extra records have negative replicate weights, as their layout intends; SAS and the model fits of R, Stata and svy get such a file wrong";
        findings.add(Severity::Warning, "negative-weights", message.to_owned());
    }
    let named = |is_it: &dyn Fn(&Summary) -> bool| {
        all()
            .skip(1)
            .filter(|(_, own)| is_it(own))
            .map(|(name, _)| format!("`{name}`"))
            .collect::<Vec<_>>()
    };
    let full = &summaries[0];
    if full.sum <= 0.0 {
        findings.add(
            Severity::Fault,
            "empty-weights",
            format!("the full-sample weights in `{}` sum to {}", names[0], words::number(full.sum)),
        );
    }
    findings.about(
        Severity::Fault,
        "empty-weights",
        "every weight is 0 in {}",
        named(&|own| own.constant == Some(0.0)),
    );
    findings.about(
        Severity::Fault,
        "constant-replicates",
        "every row has the same weight in {}",
        named(&|own| own.constant.is_some_and(|value| value != 0.0) && !own.is_full_sample),
    );
    let copies = named(&|own| own.is_full_sample);
    let severity = if 2 * copies.len() > names.len() || copies.len() + 1 == names.len() {
        Severity::Fault
    } else {
        Severity::Warning
    };
    findings.about(
        severity,
        "constant-replicates",
        "the full-sample weight is repeated in {}, adding nothing to the variance",
        copies,
    );
    duplicates(rule, names, summaries, findings);
    if !summaries.iter().all(|own| own.sum.is_finite()) || full.sum <= 0.0 {
        return false;
    }

    // A row's replicate weights average to about its full-sample weight; its factors to about 1.
    let averages = ratios_by_row
        .iter()
        .zip(sampled_weights)
        .map(|(ratios, full)| (ratios.iter().sum::<f64>() / ratios.len() as f64, full));
    let (as_weights, as_factors) = averages.fold((0.0, 0.0), |(a, b), (ratio, full)| {
        (a + (ratio - 1.0).abs(), b + (ratio * full - 1.0).abs())
    });
    let share =
        summaries[1..].iter().map(|own| own.sum).sum::<f64>() / (names.len() - 1) as f64 / full.sum;
    let range = format!("`{}` to `{}`", names[1], names[names.len() - 1]);
    if as_factors < 0.5 * as_weights && as_factors < 0.5 * sampled_weights.len() as f64 {
        findings.add(Severity::Fault, "factors", format!("{range} average 1 in each row, so they are factors and not weights; multiply them by `{}`", names[0]));
        return false;
    }
    if !(0.6..1.6).contains(&share) && names.len() > 8 {
        findings.add(
            Severity::Fault,
            "factors",
            format!(
                "{range} sum on average to {} times `{}`, so they are not its replicates",
                words::digits(share, 3),
                names[0]
            ),
        );
        return false;
    }
    let severity = if rule.df >= 20.0 && rule.method != "random-groups" {
        Severity::Fault
    } else {
        Severity::Warning
    };
    let is_off =
        |own: &Summary| own.constant.is_none() && !(0.2..5.0).contains(&(own.sum / full.sum));
    findings.about(severity, "factors", "the weights in {} sum to under a fifth or over five times the full sample's, as factors or another scale would", named(&is_off));
    true
}

fn duplicates(rule: &Rule, names: &[String], summaries: &[Summary], findings: &mut Findings) {
    let (mut first, count) = (HashMap::default(), rule.replicates.len() as f64);
    let own = names
        .iter()
        .zip(summaries)
        .skip(1)
        .filter(|(_, own)| !own.is_full_sample && own.constant.is_none());
    let pairs: Vec<String> = own
        .filter_map(|(name, own)| {
            Some(*first.entry(own.hash).or_insert(name))
                .filter(|other| *other != name)
                .map(|other| format!("`{name}` = `{other}`"))
        })
        .collect();
    // A small design has only so many different replicates.
    let is_natural = match rule.like() {
        Some(Like::Bootstrap) => count * count / rule.df.exp2() > 1e-3,
        Some(Like::Brr | Like::Fay | Like::Sdr) => 2.0 * rule.df < count,
        _ => false,
    };
    match is_natural {
        true => findings.about(
            Severity::Warning,
            "duplicate-replicates",
            "some replicates are alike, as happens with few PSUs: {}",
            pairs,
        ),
        false => findings.about(
            Severity::Fault,
            "duplicate-replicates",
            "some replicates are duplicates: {}",
            pairs,
        ),
    }
}
