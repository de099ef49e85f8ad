//! Inverse sampling (Hinkins, Oh and Scheuren 1997): subsamples that undo the design, so that each is
//! a simple random sample of the population.
//!
//! Each has m rows, the fewest PSUs of any stratum. The strata's numbers are multinomial in their sums
//! of weights. So many of a stratum's PSUs are drawn without replacement, and from each one row in
//! proportion to its weight. That needs the PSUs of a stratum to have equal sums of weights, as they do if
//! they were drawn in proportion to their size.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int32Array, RecordBatch, UInt32Array};
use arrow::compute::{concat_batches, take};
use arrow::datatypes::{DataType, Field, Schema};

use super::Written;
use crate::data::{Codes, Labels, Source};
use crate::design::Design;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::estimate::Subsamples;
use crate::formats::FileFormat;
use crate::formats::staged::{Audience, Staged, check_distinct};
use crate::numeric::Lists;
use crate::numeric::random::Streams;
use crate::plan::{Plan, Survey};
use crate::spec::Method;
use crate::words;

const MAX_ROWS: usize = 20_000_000;
/// By so much the PSUs' sums may differ, for weights that were rounded.
const ROUNDING: f64 = 0.005;

/// The rows of each PSU, with the running sums of their weights.
struct Psus {
    rows: Lists<u32>,
    running: Vec<Vec<f64>>,
}

fn cannot(why: String) -> Error {
    Error::input(Topic::Design, format!("this design cannot be inverted: {why}"))
        .help("release it with replicate weights, by `generate`")
}

fn check(survey: &Survey) -> Result<()> {
    let design = survey.true_design();
    let recipe = &survey.recipe;
    let obstacles = [
        (
            !recipe.steps.is_empty() || !recipe.imputations.is_empty(),
            "subsamples cannot carry weighting steps or imputation",
        ),
        (recipe.tables.len() > 1, "it has several tables"),
        (
            matches!(recipe.method, Method::Given(_)),
            "its replicates are given, and its design is unknown",
        ),
        (design.is_poisson, "a Poisson sample has no fixed size"),
        (design.psu_of_row.contains(&crate::data::MISSING), "some rows were taken with certainty"),
    ];
    obstacles
        .into_iter()
        .find(|(is_so, _)| *is_so)
        .map_or(Ok(()), |(_, why)| Err(cannot(why.to_owned())))
}

impl Psus {
    fn new(design: &Design) -> Result<Self> {
        let rows =
            Lists::grouped(0..design.weights.len() as u32, &design.psu_of_row, design.psus());
        let weights = |rows: &[u32]| running(rows.iter().map(|&row| design.weights[row as usize]));
        let psus = Self { running: rows.iter().map(weights).collect(), rows };
        for stratum in &design.strata {
            let first = stratum.psus.start;
            if let Some(other) = stratum
                .psus
                .clone()
                .find(|&psu| (psus.size(psu) / psus.size(first) - 1.0).abs() > ROUNDING)
            {
                let [one, other] = [first, other].map(|psu| {
                    format!("{} for {}", words::number(psus.size(psu)), design.psu_name(psu))
                });
                return Err(cannot(format!(
                    "the PSUs of a stratum need equal sums of weights, but they are {one}, and {other}"
                )));
            }
        }
        Ok(psus)
    }

    fn size(&self, psu: usize) -> f64 {
        self.running[psu].last().copied().unwrap_or(0.0)
    }
}

fn running(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut sum = 0.0;
    let add = |value: f64| {
        sum += value;
        sum
    };
    values.map(add).collect()
}

/// The rows of all subsamples, each of `size` rows in random order.
fn draw(design: &Design, count: usize, size: usize, streams: &Streams) -> Result<Vec<u32>> {
    let psus = Psus::new(design)?;
    let strata = running(
        design.strata.iter().map(|stratum| stratum.psus.clone().map(|psu| psus.size(psu)).sum()),
    );
    let mut order: Vec<usize> = (0..design.psus()).collect();
    let mut rows = Vec::new();
    for subsample in 0..count {
        let mut draws = streams.stream(subsample);
        let mut taken = vec![0; strata.len()];
        for _ in 0..size {
            let stratum = draws.weighted(&strata);
            let left = &mut order[design.strata[stratum].psus.clone()][taken[stratum]..];
            left.swap(0, draws.below(left.len()));
            taken[stratum] += 1;
            rows.push(psus.rows[left[0]][draws.weighted(&psus.running[left[0]])]);
        }
    }
    Ok(rows)
}

/// The released columns of these rows. An id could give the clusters away.
fn released(survey: &Survey, rows: Vec<u32>) -> Result<(Vec<Field>, Vec<ArrayRef>)> {
    let table = &survey.tables[0];
    let source = &table.table.source;
    let keys = &survey.spec.keys;
    let hidden: Vec<usize> = keys
        .input
        .id
        .iter()
        .chain(keys.design.columns())
        .filter_map(|name| source.find(name))
        .collect();
    let columns: Vec<usize> =
        table.columns.iter().copied().filter(|column| !hidden.contains(column)).collect();
    if columns.is_empty() {
        return Err(Error::input(Topic::Spec, "the sample has no column to release")
            .help("check `output.withhold`"));
    }
    let schema = Arc::new(source.schema().project(&columns)?);
    let whole = concat_batches(&schema, &source.batches(&columns)?.collect::<Result<Vec<_>>>()?)?;
    let rows = UInt32Array::from(rows);
    let plain = |field: &Arc<Field>| {
        Labels::of(field).on(Field::new(field.name(), field.data_type().clone(), true))
    };
    let arrays = whole.columns().iter().map(|array| Ok(take(array, &rows, None)?));
    Ok((schema.fields().iter().map(plain).collect(), arrays.collect::<Result<_>>()?))
}

/// Warns of released columns that are the PSUs or the strata under another name.
fn warn_of_design(survey: &Survey, fields: &[Field], warnings: &mut Warnings) -> Result<()> {
    let labels = &survey.true_design().labels;
    for field in fields.iter().filter(|field| !field.data_type().is_nested()) {
        let values = Codes::of_column(&survey.tables[0].table.column(field.name())?);
        let is_like = |units: &Codes| {
            (2..units.of_row.len()).contains(&units.count())
                && 2 * values.count() > units.count()
                && units.crossed(&values).count() == units.count()
        };
        if let Some((units, _)) = [("PSUs", &labels.psus), ("strata", &labels.strata)]
            .into_iter()
            .find(|(_, units)| is_like(units))
        {
            let message = format!(
                "`{}` gives away the {units}; list it in `output.withhold` if they are confidential",
                field.name()
            );
            warnings.push(Topic::Disclosure, message);
        }
    }
    Ok(())
}

impl Plan {
    /// Writes `count` simple random subsamples, without weights or design, for [`Subsamples`] to read.
    ///
    /// ```
    /// let plan = repweights::Plan::new(&repweights::Spec::read("specs/household.toml")?)?;
    /// // Subsamples cannot carry its nonresponse adjustment.
    /// assert!(plan.write_inverse_sample(1000, "subsamples.csv").is_err());
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn write_inverse_sample(&self, count: usize, path: impl AsRef<Path>) -> Result<Written> {
        let (survey, path) = (&self.survey, path.as_ref());
        let format = FileFormat::of(path)?;
        check(survey)?;
        let design = survey.true_design();
        let size = design.strata.iter().map(|stratum| stratum.size()).min().unwrap_or(0);
        if count < 2 || count.saturating_mul(size) > MAX_ROWS {
            return Err(Error::input(
                Topic::Setting,
                format!("{} of {size} rows cannot be made", words::count(count, "subsample")),
            )
            .help("ask for at least 2, and at most 20 million rows"));
        }
        let source = &survey.tables[0].table.source;
        check_distinct(&source.files, &[path.to_owned()])?;
        let streams = Streams::new(survey.spec.keys.seed, "inverse sampling").map_err(|error| {
            error.help("put `seed = ` and a large whole number on the first line of the spec")
        })?;
        let (mut fields, mut arrays) = released(survey, draw(design, count, size, &streams)?)?;
        let mut warnings = Warnings::default();
        warn_of_design(survey, &fields, &mut warnings)?;
        fields.insert(0, Field::new(Subsamples::NUMBER, DataType::Int32, true));
        arrays.insert(
            0,
            Arc::new((0..count * size).map(|row| (1 + row / size) as i32).collect::<Int32Array>()),
        );
        fields.push(Field::new(Subsamples::POPULATION, DataType::Float64, true));
        arrays.push(Arc::new(Float64Array::from_value(design.weights.iter().sum(), count * size)));
        let schema = Schema::new(fields);
        let table = Source::in_memory(
            path,
            RecordBatch::try_new(Arc::new(schema.clone()), arrays)?.into(),
        )?;

        // The variance is a difference of terms that are up to n/m times as large.
        let enough = 50 * (design.weights.len() / size).pow(2);
        if count < enough {
            let message = format!(
                "with {count} subsamples, standard errors may be noisy; about {} would hold that to 10% at worst",
                words::number(enough as f64)
            );
            warnings.push(Topic::Replication, message);
        }
        format.warn_of_losses(&schema, &mut warnings);
        let mut staged = Staged::default();
        let file = staged.create(path, Audience::Public)?;
        format.write(&table, schema, &[], file, path, &mut warnings)?;
        let summary =
            vec![format!("{} of {}", words::count(count, "subsample"), words::count(size, "row"))];
        Ok(Written::new(staged.commit()?, summary, &warnings))
    }
}
