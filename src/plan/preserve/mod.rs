//! Setting up `masking.preserve` for each table and weight, once the full sample is weighted.

mod controls;
mod margins;
mod terms;

use std::collections::BTreeSet;

use rayon::prelude::*;

use self::terms::{Chooser, Preserved};
use super::{Rounding, Survey, WeightedSample};
use crate::data::{Table, factor_name, term_parts};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Blame, Error, Result};
use crate::impute::{BlockFit, Splitter, Stages};
use crate::numeric::random::Streams;
use crate::numeric::{LANES, dot};
use crate::preserve::{Deviations, ExposedRow, Margin, MaskedFit, MaskedWeight, Request, SeChange};
use crate::rule::PreservedTerm;
use crate::weighting::Weights;
use crate::words;

/// Each replicate may need their Hessian.
const MAX_TOTALS: usize = 3000;
/// The share of the variance of independent rows that rounding may add. Calibration can leave a total
/// a hundredth of that variance.
const MAX_ROUNDING: f64 = 1e-4;
const FEWER: &str = "preserve fewer or coarser terms: the key estimates, in their main domains";

/// One table's masking. It has no weights if the table is not masked in this way.
#[derive(Default)]
pub struct MaskedTable {
    pub weights: Vec<MaskedWeight>,
    pub terms: Vec<PreservedTerm>,
    /// The withheld columns of the control totals that the weights are raked to.
    pub secret_controls: BTreeSet<String>,
    /// Those of them that the replicates of one weight can be solved for.
    pub solvable_controls: BTreeSet<String>,
    /// For the main weight, once the replicates are fitted.
    pub se_changes: Vec<SeChange>,
}

/// By table.
pub fn set_up(sample: &WeightedSample, warnings: &mut Warnings) -> Result<Vec<MaskedTable>> {
    let survey = &sample.survey;
    let mut tables: Vec<MaskedTable> =
        survey.tables.iter().map(|_| MaskedTable::default()).collect();
    let Some(keys) = survey.spec.keys.masking.as_ref().filter(|keys| !keys.preserve.is_empty())
    else {
        return Ok(tables);
    };
    let mut unused: Vec<&String> =
        keys.preserve.iter().filter(|text| !text.eq_ignore_ascii_case("all")).collect();
    for (table, masked) in
        tables.iter_mut().enumerate().filter(|(table, _)| survey.recipe.is_written(*table))
    {
        let chooser = Chooser { sample, table };
        check_imputations(sample, table)?;
        let mut terms = Vec::new();
        let of_text = |text: &String| {
            if text.eq_ignore_ascii_case("all") {
                chooser.all()
            } else {
                chooser.stated(text).map(Vec::from_iter)
            }
        };
        for (text, found) in
            keys.preserve.iter().zip(keys.preserve.par_iter().map(of_text).collect::<Vec<_>>())
        {
            let found = found.key("masking.preserve")?;
            unused.retain(|other| *other != text || found.is_empty());
            terms.extend(found);
        }
        for weight in 0..survey.tables[table].weights.len() {
            let controls = chooser.controls(weight, &terms, warnings).key("masking.preserve")?;
            masked.secret_controls.extend(controls.secrets);
            masked.solvable_controls.extend(controls.solvable_secrets);
            let made = masked_weight(chooser, weight, controls.margins, &mut terms, warnings);
            masked.weights.push(made.key("masking.preserve")?);
        }
        masked.terms = terms.into_iter().map(|preserved| preserved.public).collect();
        warnings.append(&survey.tables[table].table.take_warnings());
    }
    match unused.first() {
        Some(text) => Err(no_table_has(text, survey).key("masking.preserve")),
        None => Ok(tables),
    }
}

/// The error for a term that belongs to no public file.
fn no_table_has(text: &str, survey: &Survey) -> Error {
    let names: Vec<String> =
        survey.tables.iter().flat_map(|table| table.table.source.names()).collect();
    let is_known = |name: &&str| survey.tables.iter().any(|table| table.table.has(name));
    let parts = term_parts(text, &survey.tables[0].table).into_iter();
    let unknown = parts.map(|part| factor_name(part).unwrap_or(part)).find(|name| !is_known(name));
    let Some(name) = unknown else {
        return Error::input(Topic::Masking, format!("no public file has the columns of `{text}`"))
            .help("preserve only what is released");
    };
    let help = words::did_you_mean(name, names.iter().map(String::as_str)).unwrap_or_else(|| {
        format!("derive it in [columns], or use one of {}", words::list(&names))
    });
    Error::input(Topic::UnknownColumn, format!("the sample has no column `{name}`")).help(help)
}

/// Rounding adds C·h²/12 to the variance of each weight, where h is its step, and no total makes up for it.
fn warn_of_rounding(survey: &Survey, name: &str, weights: &[f64], warnings: &mut Warnings) {
    let Some([half_step, _]) = Rounding::new(&survey.spec.keys.output).error() else { return };
    let coefficients: f64 = survey.start.replication.rule.coefficients().iter().sum();
    let added = coefficients * half_step.powi(2) / 3.0 * weights.len() as f64;
    if added > MAX_ROUNDING * dot(weights, weights) {
        let text = format!(
            "the replicates of `{name}` are rounded so coarsely that preserved standard errors can be too large, those of totals most; raise `output.decimals`"
        );
        warnings.push_about(Topic::Masking, "output.decimals", text);
    }
}

/// Refuses extra records whose weights show the true replicates of single rows.
fn check_imputations(sample: &WeightedSample, table: usize) -> Result<()> {
    for variable in sample.imputations[table].iter().map(|imputation| &imputation.variable) {
        if variable.shows_true_factors() {
            return Err(Error::input(
                Topic::Masking,
                format!("the extra records of `{}` would show the true replicate weights of single rows, despite `masking.preserve`", variable.name),
            )
            .help("use method = \"fractional\" with `bins`, or layout = \"positive\", without `reimpute`")
            .key(&variable.key));
        }
    }
    Ok(())
}

fn masked_weight(
    chooser: Chooser<'_>,
    weight: usize,
    controls: Vec<Margin>,
    terms: &mut [Preserved],
    warnings: &mut Warnings,
) -> Result<MaskedWeight> {
    let Chooser { sample, table } = chooser;
    let survey = &sample.survey;
    let released = &survey.tables[table];
    let rows = released.weights[weight].rows.clone();
    let stages = sample.full_sample(table, weight);
    let weights = stages.released.first(&rows);
    if weights.iter().any(|&weight| weight < 0.0) {
        return Err(Error::input(
            Topic::Masking,
            format!(
                "`{}` has negative weights, which cannot be masked",
                released.weights[weight].names[0]
            ),
        )
        .help("calibrate by raking, or within `bounds`"));
    }
    warn_of_rounding(survey, &released.weights[weight].names[0], &weights, warnings);
    let [of_rows, of_records] = chooser.margins(terms, weight, &weights, warnings)?;
    let totals: usize =
        controls.iter().chain(&of_rows).chain(&of_records).map(|margin| margin.count).sum();
    if totals > MAX_TOTALS {
        let totals = words::count(totals, "total");
        return Err(Error::input(
            Topic::TooLarge,
            format!("with the control totals, these terms have {totals}; the limit is 3,000"),
        )
        .help(FEWER));
    }

    let replication = &survey.start.replication;
    let ids = survey.linked_units(table).key("masking")?;
    let mut streams = Streams::new(survey.spec.keys.seed, "masked replicates")?
        .of(&survey.recipe.tables[survey.highest_linked(table)].name);
    if let Some(followed) = &replication.followed {
        streams = streams.of(&followed.sha256);
    }
    // A row's own fpc would show its stratum, so its weight stands in for that.
    let whole = 1.0 / replication.rule.coefficients().iter().sum::<f64>();
    let has_fpc =
        replication.given_columns().is_empty() && survey.start.design.leaves_out_variance();
    let scale =
        (stages.start.first(&rows).iter().sum::<f64>() / weights.iter().sum::<f64>()).max(1.0);
    let mut masked = MaskedWeight::new(Request {
        rows,
        weights: &stages.released,
        splitter: Splitter::new(&sample.imputations[table], None, &stages),
        controls,
        of_rows,
        of_records,
        ids: &ids,
        variance: &|weight| {
            if has_fpc { whole * (1.0 - 1.0 / (scale * weight)).max(0.0) } else { whole }
        },
        streams,
        watched: if weight == 0 { chooser.watched(terms)? } else { Vec::new() },
    });
    let (deviations, exposure) =
        rayon::join(|| deviations(&masked, chooser), || masked.exposed_rows());
    let deviations = deviations?;
    check_closeness(&masked, &deviations, chooser, weight)?;
    if let Some(text) = describe_exposed(&exposure, &released.table) {
        warnings.push_about(Topic::Disclosure, "masking.preserve", text);
    }
    masked.allow_for(&deviations, replication.count());
    Ok(masked)
}

/// Those of three blocks of true replicates, before any step.
fn deviations(
    masked: &MaskedWeight,
    Chooser { sample, table }: Chooser<'_>,
) -> Result<Vec<Deviations>> {
    let start = &sample.survey.start;
    let of_block = |block: usize| {
        let weights = start.block(&sample.steps.tree.hierarchy, block)?.of(table);
        Ok(masked.deviations(&weights, start.replication.in_block(block).len()))
    };
    let blocks = start.replication.blocks();
    (0..blocks).into_par_iter().step_by(blocks.div_ceil(3)).map(of_block).collect()
}

fn describe_exposed(exposed: &[ExposedRow<'_>], table: &Table) -> Option<String> {
    let first = table.at(exposed.first()?.row as usize);
    let terms: BTreeSet<&str> = exposed.iter().map(|row| row.term).collect();
    Some(format!(
        "masking fails for {}, the first at {first}: where a row dominates {}, the totals tell most \
         of its true replicate factors; top-code the values, trim the weights, or preserve a coarser term",
        words::count(exposed.len(), "row"),
        words::list(terms)
    ))
}

/// Refuses terms that are so many, or so close to the PSUs, that they give them away.
fn check_closeness(
    masked: &MaskedWeight,
    deviations: &[Deviations],
    Chooser { sample, table }: Chooser<'_>,
    weight: usize,
) -> Result<()> {
    let start = &sample.survey.start;
    let explained = masked.share_explained(deviations);

    // By chance alone, p terms put a row √(p/rows a PSU) deviations nearer to its own PSU than to others.
    let labels = &start.design.labels;
    let psus = labels.psus.count() as f64;
    let rows = sample.survey.tables[table].weights[weight].rows.len() as f64;
    let most = if sample.survey.is_clustered(table) {
        (2.0 * libm::log(psus) * rows / psus).max(30.0)
    } else {
        f64::INFINITY
    };
    let mut help = FEWER.to_owned();
    let what = if masked.free_totals() as f64 > most {
        format!(
            "are too many for PSUs of this size, where about {} are safe",
            words::number(most.floor())
        )
    } else if explained > 0.5 {
        help += "; if one PSU has most of the weight, trim that";
        format!(
            "follow the PSUs so closely that {} of the true replicates would show",
            words::percent(explained)
        )
    } else {
        return Ok(());
    };
    let name = sample.survey.recipe.tables[table].public_name();
    Err(Error::input(
        Topic::Masking,
        format!("the {} preserved in {name} {what}", words::count(masked.free_totals(), "total")),
    )
    .help(help))
}

impl WeightedSample {
    /// Masks one weight in a block. `stages` and `imputed` are the true replicates'.
    pub(super) fn mask(
        &self,
        table: usize,
        weight: usize,
        block: usize,
        stages: &Stages<'_>,
        imputed: &BlockFit,
    ) -> Result<Option<(MaskedFit, Weights<'_>)>> {
        let Some(masked) = self.masked[table].weights.get(weight) else { return Ok(None) };
        let start = &self.survey.start;
        let mut splitter = Splitter::new(&self.imputations[table], Some(imputed), stages);
        let fit = masked.fit(
            block,
            start.replication.in_block(block).len(),
            &stages.released,
            &mut splitter,
        );
        fit.map(Some).map_err(|unmet| {
            let replicate = start.replication.name(block * LANES + unmet.lane, &start.design);
            let name = &self.survey.tables[table].weights[weight].names[0];
            Error::computation(Topic::Masking, format!("{replicate} of `{name}` cannot be masked: no positive weights were found for its totals"))
                .note(self.likely_cause(table, masked, unmet.total))
                .help(format!("{FEWER}; or keep the true replicates from negative weights, by raking or `bounds`{}", start.replication.gentler_method()))
                .key("masking.preserve")
        })
    }

    /// Why a replicate cannot be masked. `total` is the one that it misses most.
    fn likely_cause(&self, table: usize, masked: &MaskedWeight, total: usize) -> String {
        match masked.exposed_rows().first() {
            Some(ExposedRow { row, term }) => {
                format!(
                    "one row dominates {term}: {}; top-code its value, or trim its weight",
                    self.survey.tables[table].table.at(*row as usize)
                )
            }
            None => format!("the furthest miss is in {}", masked.name_of(total)),
        }
    }

    /// Says how far off the standard errors are that were not preserved. `fits` are all the blocks'.
    pub(super) fn measure_masking(
        &mut self,
        table: usize,
        fits: &[&MaskedFit],
        warnings: &mut Warnings,
    ) {
        let masked = &mut self.masked[table];
        let Some(main) = masked.weights.first() else { return };
        masked.se_changes = main.se_changes(fits, &self.survey.start.replication.rule);
        let mut far: Vec<(f64, &str)> = masked
            .se_changes
            .iter()
            .map(|change| (change.se_after / change.se_before, change.variable.as_str()))
            .collect();
        far.retain(|(ratio, _)| !(0.75..1.5).contains(ratio));
        far.sort_by(|a, b| a.0.total_cmp(&b.0));
        if !far.is_empty() {
            let far = words::list(
                far.iter().map(|(ratio, name)| format!("`{name}` ({})", words::percent(*ratio))),
            );
            warnings.push_about(
                Topic::Masking,
                "masking.preserve",
                format!("masking leaves these means far from their true standard errors, at the share shown: {far}; add those that matter to `preserve`"),
            );
        }
    }
}
