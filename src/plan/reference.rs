//! The weights of a reference survey, and how its replicates go with ours.

use std::path::Path;
use std::sync::Arc;

use crate::data::{Table, WeightColumns};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Blame, Error, Result};
use crate::replicate::Replication;
use crate::rule::inspect::{Findings, Inspection, judge_series};
use crate::rule::{PreservedTerm, Rule, RuleOptions, Spelling};
use crate::spec::{self, Calibrate, Center, Method, Recipe, Spec, Step, StepRecipe};
use crate::weighting::{Reference, Term, Totals};
use crate::words;

pub struct ReferenceWeights {
    rule: Rule,
    full: Arc<Vec<f64>>,
    replicates: WeightColumns,
    is_paired: bool,
}

impl ReferenceWeights {
    /// Checks them as any file's are checked.
    pub fn open(
        keys: &spec::Reference,
        table: &Table,
        spec: &Spec,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let rscales = (!keys.rscales.is_empty())
            .then(|| RuleOptions::read_rscales(&keys.rscales.join(","), &spec.folder));
        let options = RuleOptions {
            weight: keys.weight.clone(),
            replicates: keys.replicates.clone(),
            method: keys.method,
            rho: keys.rho,
            scale: keys.scale,
            rscales: rscales.transpose().key("rscales")?,
            center: keys.center,
            df: keys.df,
            no_check: spec.no_check,
            ..RuleOptions::default()
        };
        let rule = options.resolve(&table.source, Spelling::ReferenceKeys, warnings)?;
        rule.check_length(rule.replicates.len()).key("rscales")?;
        let stored = Table::plain(table.source.clone());
        stored.preload([&rule.weight, Rule::EXTRA])?;
        let full = stored.finite(
            &rule.weight,
            &stored.all_rows(),
            "a weight must be a finite number in every row; 0 leaves the row out",
        )?;
        let replicates = WeightColumns::open(stored.source.clone(), &rule.replicates)?;

        let is_extra = Rule::extra_records(&stored)?;
        let inspection = Inspection::new(&rule, &full, &is_extra);
        let mut findings = Findings::default();
        if keys.replicates.is_some() {
            judge_series(&rule, &stored.source.names(), &mut findings);
        }
        inspection.judge(&rule, &inspection.scan(&replicates, false)?, &mut findings);
        findings.enforce(&table.file().to_string(), spec.no_check, warnings)?;
        Ok(Self { rule, full, replicates, is_paired: keys.paired })
    }

    /// `names` are the columns that the totals use other than by summing them.
    pub fn warn_of_imputation(&self, names: &[String], warnings: &mut Warnings) {
        for imputed in self.rule.imputed.iter().filter(|imputed| !imputed.carries_distribution()) {
            if names.iter().any(|name| name.eq_ignore_ascii_case(&imputed.variable)) {
                warnings.push(
                    Topic::Validity,
                    format!(
                        "`{}` was imputed in the reference, whose extra records give the right \
                         error only for its sums",
                        imputed.variable
                    ),
                );
            }
        }
    }

    /// `condition` are the columns of the step's `where`.
    pub fn warn_of_masking(&self, terms: &[Term], condition: &[String], warnings: &mut Warnings) {
        let Some(true_terms) = self.rule.true_terms() else { return };
        let is_lacking = |term: &&Term| {
            let wanted = PreservedTerm {
                categories: [&term.categories, condition].concat(),
                quantity: term.quantity.iter().cloned().collect(),
                ..PreservedTerm::default()
            };
            !true_terms.iter().any(|term| term.includes(&wanted))
        };
        let lacking: Vec<String> =
            terms.iter().filter(is_lacking).map(|term| format!("`{}`", term.name())).collect();
        if !lacking.is_empty() {
            let text = format!(
                "the reference's replicates are masked and do not preserve {}, so standard errors that rest on those totals may be too small; use its unmasked file, or the terms that its guide lists",
                words::list(lacking)
            );
            warnings.push(Topic::Validity, text);
        }
    }

    pub fn replicates(&self) -> usize {
        self.rule.replicates.len()
    }

    /// Visits each set of weights, the full sample's first, in runs from some row on.
    pub fn scan(&self, mut visit: impl FnMut(usize, usize, &[f64])) -> Result<()> {
        visit(0, 0, &self.full);
        self.replicates.scan_finite(0..self.replicates(), |first, batch| {
            for (replicate, weights) in batch.iter().enumerate() {
                visit(1 + replicate, first, weights);
            }
        })
    }

    /// Each replicate's distance from the centre, given an estimate by set of weights.
    pub fn deviations(&self, estimates: &[f64]) -> Vec<f64> {
        let replicates = &estimates[1..];
        let is_about_mean = self.rule.center == Center::Mean && !self.is_paired;
        let center = if is_about_mean {
            replicates.iter().sum::<f64>() / replicates.len() as f64
        } else {
            estimates[0]
        };
        replicates.iter().map(|estimate| estimate - center).collect()
    }

    pub fn describe(&self) -> Reference {
        let identity = format!("{} {:.6e}", self.full.len(), self.full.iter().sum::<f64>());
        Reference {
            coefficients: self.rule.coefficients(),
            df: self.rule.df,
            is_paired: self.is_paired,
            identity,
        }
    }
}

/// Repeats our replicates until every independent reference has enough to be matched with, and
/// makes sure that those of a paired one can correspond to them. `totals` are by step.
pub fn match_replicates(
    replication: &mut Replication,
    spec: &Spec,
    recipe: &Recipe,
    totals: &[Totals],
    warnings: &mut Warnings,
) -> Result<()> {
    let references = || {
        recipe
            .steps
            .iter()
            .zip(totals)
            .filter_map(|(step, totals)| Some((step, totals.reference.as_ref()?)))
    };
    let count = replication.count();
    for (step, reference) in references() {
        if reference.is_paired {
            check_pairing(&replication.rule, reference).key("reference").key(&step.key)?;
        }
        for doubt in doubts(spec, recipe, step, reference, replication.rule.df) {
            warnings.push_about(Topic::Replication, &step.key, format!("{}: {doubt}", step.name));
        }
    }
    let independent = references().filter(|(_, reference)| !reference.is_paired);
    let Some((step, largest)) =
        independent.max_by_key(|(_, reference)| reference.coefficients.len())
    else {
        return Ok(());
    };
    let theirs = largest.coefficients.len();
    let times =
        theirs.div_ceil(replication.rule.rscales.iter().filter(|rscale| **rscale > 0.0).count());
    if times > 1 {
        replication.repeat(times).key("reference").key(&step.key)?;
        warnings.push_about(
            Topic::Replication,
            &step.key,
            format!(
                "{}: the reference has {}, so our {count} are each repeated {times} times to \
                 carry them",
                step.name,
                words::count(theirs, "replicate")
            ),
        );
    }
    Ok(())
}

/// `df` are ours.
fn doubts(
    spec: &Spec,
    recipe: &Recipe,
    step: &StepRecipe,
    reference: &Reference,
    df: f64,
) -> Vec<String> {
    let Step::Calibrate(Calibrate { reference: Some(keys), .. }) = &step.keys else {
        return Vec::new();
    };
    let is_followed = spec.keys.replicates.follows.as_ref().map(|folder| {
        let real = |folder: &Path| std::fs::canonicalize(folder).ok();
        real(folder) == real(&keys.path.with_extension("confidential"))
    });
    let pairing = match (reference.is_paired, is_followed) {
        (true, None) if !matches!(recipe.method, Method::Given(_)) => Some(
            "the reference's replicates are taken to correspond to ours; without \
             `replicates.follows`, they do only if it has the same PSUs, method and seed",
        ),
        (true, Some(false)) => Some(
            "the reference is not from the run that `replicates.follows` names; its replicates \
             correspond to ours only if it is of the same chain of waves",
        ),
        (false, Some(true)) => Some(
            "the reference is the previous wave, but is taken to be independent; set paired = true",
        ),
        _ => None,
    };
    let few_df = (reference.df < df.min(30.0)).then(|| {
        format!(
            "the reference has only {} degrees of freedom, so intervals that rest on its totals \
             cover less often than our {df} promise",
            reference.df
        )
    });
    pairing.map(str::to_owned).into_iter().chain(few_df).collect()
}

fn check_pairing(ours: &Rule, reference: &Reference) -> Result<()> {
    let ours = ours.coefficients();
    let theirs = &reference.coefficients;
    // An fpc may change a coefficient a little from wave to wave.
    let is_alike = |(ours, theirs): (&f64, &f64)| (ours - theirs).abs() <= 0.2 * ours;
    let difference = if ours.len() != theirs.len() {
        format!("it has {}, and we have {}", theirs.len(), ours.len())
    } else if !ours.iter().zip(theirs).all(is_alike) {
        "their coefficients differ".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::input(
        Topic::Replication,
        format!("the reference's replicates cannot be paired with ours: {difference}"),
    )
    .help(
        "use its method and `count`, with `replicates.follows`; remove `paired` only if the two \
         samples are independent",
    ))
}
