//! An analysis from start to end: set up every statistic, pass over the replicates, pool.

use super::check::Use;
use super::domain_df::SampledRows;
use super::grouping::groupings;
use super::inference::Inference;
use super::jobs::{Job, Run};
use super::pass::{Replicated, replicate};
use super::variables::Variables;
use super::{Analysis, Estimates, Interval, PovertyLine, ReplicateFile, Statistic};
use super::{covariance, formula, linearize, masked, outputs, validity, wald};
use crate::data::{MISSING, WeightColumns};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::rule::Rule;
use crate::rule::inspect::Inspection;
use crate::spec::Like;
use crate::words;

/// The most results whose covariance matrix is given.
const MAX_COVARIANCES: usize = 3000;

impl ReplicateFile {
    /// Estimates the statistics, with one pass over the replicate weights.
    ///
    /// ```
    /// use repweights::{Analysis, ReplicateFile, RuleOptions, Statistic};
    ///
    /// let file = ReplicateFile::open("fixtures/stored/v1.parquet", &RuleOptions::default())?;
    /// let mut analysis = Analysis::new([Statistic::Total("double".into())]);
    /// analysis.definitions.push(("double".into(), "2 * y".into()));
    /// assert!((file.estimate(&analysis)?.results[0].estimate - 64.0).abs() < 1e-9);
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn estimate(&self, analysis: &Analysis) -> Result<Estimates> {
        let analysis = &formula::with_columns_quoted(analysis, &self.table.source);
        let rule = &self.rule;
        rule.check_length(rule.replicates.len())?;
        check_settings(analysis)?;
        outputs::check(analysis, &self.inputs())?;
        let mut warnings = Warnings::default();
        let variables = Variables::new(analysis, &self.table.source, rule, &mut warnings)?;
        let inference = inference(analysis, rule, &variables)?;
        validity::warn(rule, analysis, &variables, &mut warnings);
        let implicates = rule.implicates.iter().map(|implicates| implicates.column.as_str());
        self.table.preload(
            variables.columns().into_iter().chain([&rule.weight, Rule::EXTRA]).chain(implicates),
        )?;
        let completed = variables.complete(self.table.fork(), |_| true)?;
        warnings.append(&completed.table.take_warnings());

        let weights = self.full_weights()?;
        masked::warn(rule, analysis, &variables, &completed.table, &weights, &mut warnings);
        let is_extra = self.extra_records()?;
        if !is_extra.contains(&true) {
            validity::warn_of_lost_records(rule, analysis, &variables, &mut warnings);
        }
        let run = Run {
            analysis,
            rule,
            variables: &variables,
            completed: &completed,
            groupings: groupings(analysis, &completed.columns(0))?,
            implicates: self.implicates(&weights)?,
            weights: &weights,
            counts: is_extra
                .iter()
                .zip(weights.iter())
                .map(|(is_extra, &weight)| !is_extra && weight != 0.0)
                .collect(),
        };
        let mut jobs = run.jobs(&mut warnings)?;
        check_covariance_size(analysis, &jobs)?;
        let replicated = self.pass(&run, &mut jobs, &is_extra, &mut warnings)?;
        let mut results = run.results(&jobs, replicated, &inference, &mut warnings)?;
        if let Some(spec) = &analysis.spec {
            linearize::add(
                spec,
                self,
                analysis,
                &variables,
                &mut results.estimates,
                &mut warnings,
            )?;
        }
        warnings.append(&completed.table.take_warnings());
        let estimates = Estimates {
            results: results.estimates,
            warnings: warnings.texts().to_vec(),
            diagnostics: warnings.diagnostics().to_vec(),
            covariance: covariance::matrix(&results.spreads),
        };
        outputs::write(analysis, &estimates)?;
        Ok(estimates)
    }

    /// Each job's values in the replicates. The same pass checks the weights, and finds the df.
    fn pass(
        &self,
        run: &Run<'_>,
        jobs: &mut [Job],
        is_extra: &[bool],
        warnings: &mut Warnings,
    ) -> Result<Vec<Replicated>> {
        let unscaled = self
            .shape
            .countries
            .as_ref()
            .filter(|_| self.find_countries(run.analysis, jobs))
            .map(|countries| &countries.unscaled);
        let samples = if self.df_are_stated { Vec::new() } else { run.samples(jobs) };
        let sampled =
            SampledRows::new(samples.iter().map(|(_, sample)| sample), run.weights, is_extra);
        let replicates = WeightColumns::open(
            unscaled.unwrap_or(&self.table.source).clone(),
            &self.rule.replicates,
        )?;
        let inspection = Inspection::new(&self.rule, run.weights, is_extra);
        let scales = jobs.iter().filter_map(|job| job.prepared.scale.as_ref());
        let estimators: Vec<_> =
            jobs.iter().map(|job| &job.prepared.estimator).chain(scales).collect();
        let mut pass = replicate(&estimators, &replicates, &inspection, &sampled)?;

        let has_row = |row: usize| {
            run.analysis.uses_every_row()
                || jobs.iter().any(|job| job.domains.codes.of_row[row] != MISSING)
        };
        let used = Use {
            selecting: &run.variables.columns_of(&run.variables.selecting()),
            has_row: &has_row,
        };
        if unscaled.is_some() {
            self.inspect_for(used, warnings)?;
        } else {
            self.enforce(&inspection, run.weights, &pass.summaries, used, warnings)?;
        }
        run.set_df(jobs, &samples, &sampled, &pass.ratios);
        // Either every job has a scale, or none has.
        let scales = pass.statistics.split_off(jobs.len());
        for (statistic, scales) in pass.statistics.iter_mut().zip(scales) {
            statistic.scales = scales.values;
        }
        Ok(pass.statistics)
    }

    /// Gives each job its domains' countries, if every domain lies in one. Returns whether it did.
    fn find_countries(&self, analysis: &Analysis, jobs: &mut [Job]) -> bool {
        let of_job = |job: &Job| {
            self.shape
                .countries
                .as_ref()?
                .of_domains(&job.domains.codes.of_row, job.domains.count())
        };
        let Some(found) = jobs
            .iter()
            .map(of_job)
            .collect::<Option<Vec<_>>>()
            .filter(|_| !analysis.uses_every_row())
        else {
            return false;
        };
        for (job, countries) in jobs.iter_mut().zip(found) {
            job.countries = countries;
        }
        true
    }
}

/// No setting may be without effect.
fn check_settings(analysis: &Analysis) -> Result<()> {
    if analysis.q_weights && !analysis.statistics.iter().any(Statistic::is_model) {
        return Err(Error::input(Topic::Setting, "q-weights are for models")
            .help("add one, as in --regress 'y ~ a + b'"));
    }
    if analysis.poverty_line != PovertyLine::File && !analysis.has_poverty_rate() {
        return Err(Error::input(
            Topic::Setting,
            "a poverty line is given, and no rate is asked for",
        )
        .help("add --poverty-rate V"));
    }
    if analysis.wants_covariance()
        && analysis.statistics.iter().all(|statistic| matches!(statistic, Statistic::Test(..)))
    {
        return Err(Error::input(Topic::Setting, "no tests have a covariance")
            .help("add an estimate, or remove --covariance"));
    }
    wald::check(analysis)
}

fn check_covariance_size(analysis: &Analysis, jobs: &[Job]) -> Result<()> {
    let results = |job: &Job| job.domains.count() * job.prepared.levels.len();
    let count: usize =
        jobs.chunk_by(Job::is_same_but_for_imputation).map(|copies| results(&copies[0])).sum();
    if analysis.wants_covariance() && count > MAX_COVARIANCES {
        return Err(Error::input(
            Topic::TooLarge,
            format!("the covariance matrix would have {}", words::count(count, "row")),
        )
        .help("ask for at most 3,000 results"));
    }
    Ok(())
}

fn inference<'a>(
    analysis: &Analysis,
    rule: &'a Rule,
    variables: &Variables<'_>,
) -> Result<Inference<'a>> {
    let level = analysis.confidence()?;
    if rule.implicates.is_some() && variables.copies() > 1 {
        return Err(Error::input(
            Topic::Setting,
            "the file has imputations as rows, so they cannot be columns too",
        )
        .help("remove --implicates or --imputations"));
    }
    if let Some(implicates) = &rule.implicates
        && variables.columns_of(&variables.selecting()).contains(&implicates.column.as_str())
    {
        return Err(Error::input(Topic::Setting, format!("`{}` numbers the implicates, which are pooled, so it cannot choose rows or domains", implicates.column))
            .help("to study one implicate, read the original file without --implicates"));
    }
    let is_multiple = variables.copies() > 1 || rule.implicates.is_some();
    check_interval(analysis, rule, is_multiple)?;
    Ok(Inference::new(rule, level, analysis.interval))
}

fn check_interval(analysis: &Analysis, rule: &Rule, is_multiple: bool) -> Result<()> {
    let all = |fits: fn(&Statistic) -> bool| {
        analysis.contrasts.is_empty() && analysis.statistics.iter().all(fits)
    };
    let is_bootstrap = rule.like() == Some(Like::Bootstrap);
    let obstacle = match analysis.interval {
        Interval::Percentile | Interval::Basic if is_multiple || !is_bootstrap => {
            "percentile and basic intervals need bootstrap replicates, and no multiple imputations"
        }
        Interval::BootstrapT if is_multiple || !is_bootstrap || rule.has_extra_records() => {
            "bootstrap-t intervals need bootstrap replicates, and neither multiple imputations nor extra records"
        }
        Interval::BootstrapT
            if !all(|statistic| matches!(statistic, Statistic::Mean(_) | Statistic::Total(_))) =>
        {
            "bootstrap-t intervals are for means and totals, without contrasts"
        }
        Interval::EmpiricalLikelihood
            if is_multiple
                || !all(|statistic| {
                    matches!(statistic, Statistic::Mean(_) | Statistic::Proportion(_))
                }) =>
        {
            "empirical likelihood intervals are for means and proportions, without contrasts or multiple imputations"
        }
        _ => return Ok(()),
    };
    Err(Error::input(Topic::Setting, obstacle).help("use --interval t"))
}
