//! Replicate factors, and the variance rule that goes with them.
//!
//! Rows that have the same factor in every replicate form a class. A method says which class each
//! unit is in and fills in one replicate's factors by class, so no matrix of factors is kept.

mod balanced_bootstrap;
mod bootstrap;
mod census;
mod dealer;
mod follow;
mod generalized;
mod given;
mod groups;
mod half_samples;
mod jackknife;
mod mirror_match;
mod multi_array;
mod pseudo_population;
mod redraw;
mod response;
mod sdr;
mod unequal;
mod wave;

use std::ops::Range;

use self::dealer::Dealer;
use self::follow::Memory;
pub use self::response::Response;
pub use self::wave::{Followed, Wave};
use crate::data::{Codes, MISSING, Table};
use crate::design::{Design, Stratum};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Blame, Error, Result};

use crate::numeric::{LANES, Lanes};
use crate::rule::Rule;
use crate::spec::{self, Method, Spec};
use crate::words;

const MAX_REPLICATES: usize = Method::MAX_REPLICATES;

/// What a replication method provides once it is set up.
trait Factors: Send + Sync {
    /// Sets one replicate's factors, by class. They start at 1.
    fn fill(&self, replicate: usize, factors: &mut [f64]);

    /// What sets the replicate apart, for messages.
    fn describe(&self, _replicate: usize, _design: &Design) -> Option<String> {
        None
    }
}

/// A method set up for one design.
struct Scheme {
    factors: Box<dyn Factors>,
    /// By PSU, or by SSU if `by_ssu`.
    class_of_unit: Vec<u32>,
    by_ssu: bool,
    classes: usize,
    rule: Rule,
}

/// What a method is set up from.
struct Request<'a, 'b> {
    dealer: &'a mut Dealer<'b>,
    design: &'a Design,
    seed: Option<u64>,
    warnings: &'a mut Warnings,
}

/// The replicates of one sample.
pub struct Replication {
    /// Without column names yet.
    pub rule: Rule,
    /// The last class is that of rows whose factor is always 1.
    pub class_of_row: Vec<u32>,
    origin: Origin,
    memory: Memory,
    pub followed: Option<Followed>,
    /// `None` if the factors leave out none of the variance due to response.
    pub response: Option<Response>,
}

enum Origin {
    /// The replicates from `count` on have the factor 1.
    Drawn {
        factors: Box<dyn Factors>,
        classes: usize,
        count: usize,
        /// If the rows' own classes are finer than the method's: each one's class there, and its shrink.
        shrunk: Vec<(u32, f64)>,
    },
    Given(given::Given),
}

/// The factors of a block of replicates, by class.
pub struct Block {
    pub by_class: Vec<Lanes>,
    /// The numbers are weights, already multiplied by the design weight.
    pub are_weights: bool,
}

fn scheme(method: &Method, request: Request<'_, '_>) -> Result<Scheme> {
    match method {
        _ if request.design.strata.is_empty() => Ok(census::set_up(method)),
        Method::Jackknife { blocks } => jackknife::set_up(request, *blocks),
        Method::DeleteAGroup { count } => groups::delete_a_group(request, *count),
        Method::Jk2 => half_samples::paired(request),
        Method::HalfSamples(keys) => half_samples::balanced(request, keys),
        Method::Bootstrap(keys) => bootstrap::set_up(request, keys),
        Method::BalancedBootstrap { count } => balanced_bootstrap::set_up(request, *count),
        Method::MirrorMatch { count } => mirror_match::set_up(request, *count),
        Method::MultiArray { rho } => multi_array::set_up(request, *rho),
        Method::PseudoPopulation { count } => pseudo_population::set_up(request, *count),
        Method::Sdr { count, is_circular } => sdr::set_up(request, *count, *is_circular),
        Method::RandomGroups { count } => groups::random_groups(request, *count),
        Method::Generalized | Method::Given(_) => generalized::set_up(request),
    }
}

impl Replication {
    /// `has_chances` is true if the recipe has nonresponse, a later phase or imputation.
    pub fn new(
        spec: &Spec,
        method: &Method,
        design: &Design,
        table: &Table,
        has_chances: bool,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let mut memory = Memory::new(spec, method, design)?;
        if let Method::Given(keys) = method {
            return given::read(keys, &spec.folder, table, memory, warnings);
        }
        let mut response = Response::new(spec, method, design, has_chances, warnings)?;
        memory.note(response.as_ref());
        let previous = memory.previous(spec, design, warnings).key("follows")?;
        let mut dealer = Dealer::new(design, spec.keys.seed, previous.as_ref());
        let request = Request { dealer: &mut dealer, design, seed: spec.keys.seed, warnings };
        let mut scheme = unequal::set_up(method, request)?;
        let count = scheme.rule.rscales.len();
        if !design.strata.is_empty() {
            scheme.rule.df = scheme.rule.df.min(design.df() as f64);
        }
        if let Some(response) = &mut response {
            response
                .complete(&mut scheme.rule, previous.as_ref().map(|previous| &previous.followed));
        }
        memory.keep(dealer, scheme.rule.rscales.len()).key("follows")?;
        let unit_of_row = match &design.second_stage {
            Some(stage) if scheme.by_ssu => &stage.ssu_of_row,
            _ => &design.psu_of_row,
        };
        if !scheme.by_ssu {
            first_stage_only(design, warnings)?;
        }
        let class = |&unit: &u32| {
            if unit == MISSING {
                scheme.classes as u32
            } else {
                scheme.class_of_unit[unit as usize]
            }
        };
        let mut class_of_row: Vec<u32> = unit_of_row.iter().map(class).collect();
        let shrunk = design
            .shrinks
            .as_ref()
            .map_or(Vec::new(), |shrinks| split_classes(&mut class_of_row, shrinks));
        let mut rule = scheme.rule;
        rule.method = spec::name_of(spec.keys.replicates.method);
        let origin =
            Origin::Drawn { factors: scheme.factors, classes: scheme.classes, count, shrunk };
        let mut replication = Self { rule, class_of_row, origin, memory, followed: None, response };
        if let Some(previous) = previous {
            replication.repeat(previous.times)?;
            replication.followed = Some(previous.followed);
            replication.memory.noise_seed = previous.noise_seed.or(replication.noise_seed());
        }
        Ok(replication)
    }

    pub fn noise_seed(&self) -> Option<u64> {
        self.memory.noise_seed
    }

    /// Makes all replicates so many times, which leaves every variance as it was.
    pub fn repeat(&mut self, times: usize) -> Result<()> {
        let count = self.count();
        check_size(
            count * times,
            self.class_of_row.len(),
            "use fewer replicates in one of the two surveys",
        )?;
        if let Origin::Given(_) = self.origin {
            return Err(Error::input(
                Topic::Replication,
                "the given replicates are fewer than the reference's, so they cannot carry its \
                 error",
            )
            .help("state the totals in a file, with a column `se`"));
        }
        self.rule.rscales = self.rule.rscales.repeat(times);
        self.rule.scale /= times as f64;
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.rule.rscales.len()
    }

    pub fn blocks(&self) -> usize {
        self.count().div_ceil(LANES)
    }

    /// The replicates of a block. Lanes beyond them repeat the full sample.
    pub fn in_block(&self, block: usize) -> Range<usize> {
        block * LANES..self.count().min((block + 1) * LANES)
    }

    /// The work of making a block, in factors.
    pub fn classes(&self) -> usize {
        match &self.origin {
            Origin::Drawn { classes, .. } => *classes,
            Origin::Given(_) => self.class_of_row.len(),
        }
    }

    /// The input's columns that hold given replicates.
    pub fn given_columns(&self) -> &[String] {
        match &self.origin {
            Origin::Drawn { .. } => &[],
            Origin::Given(given) => &given.columns.names,
        }
    }

    pub fn block(&self, block: usize, design: &Design) -> Result<Block> {
        match &self.origin {
            Origin::Given(given) => given.block(self.in_block(block), &design.weights),
            Origin::Drawn { factors, classes, count, shrunk } => {
                let mut by_class = vec![Lanes::ONE; classes + 1];
                let mut of_replicate = vec![1.0; *classes];
                for (lane, replicate) in self.in_block(block).enumerate() {
                    of_replicate.fill(1.0);
                    if replicate % self.memory.replicates < *count {
                        factors.fill(replicate % self.memory.replicates, &mut of_replicate);
                    }
                    Lanes::set_lane(&mut by_class, lane, &of_replicate);
                }
                if !shrunk.is_empty() {
                    by_class = shrunk
                        .iter()
                        .map(|&(class, shrink)| (by_class[class as usize] - 1.0) * shrink + 1.0)
                        .collect();
                }
                Ok(Block { by_class, are_weights: false })
            }
        }
    }

    /// `replicate 17 (without PSU …)`.
    pub fn name(&self, replicate: usize, design: &Design) -> String {
        let detail = match &self.origin {
            Origin::Drawn { count, .. } if replicate % self.memory.replicates >= *count => {
                Some("for the variance due to response".to_owned())
            }
            Origin::Drawn { factors, .. } => {
                factors.describe(replicate % self.memory.replicates, design)
            }
            Origin::Given(given) => Some(format!("column `{}`", given.columns.names[replicate])),
        };
        format!(
            "replicate {}{}",
            replicate + 1,
            detail.map_or(String::new(), |detail| format!(" ({detail})"))
        )
    }

    /// Another choice of replicates that keeps more of the sample in each, as the end of a help.
    pub fn gentler_method(&self) -> &'static str {
        match (&self.origin, self.rule.method.as_str()) {
            (Origin::Given(_), _) | (_, "sdr" | "generalized") => "",
            (_, "fay" | "multi-array") => {
                "; a larger `rho` keeps the replicates nearer to the full sample"
            }
            _ => "; or use method = \"fay\", which deletes no PSU",
        }
    }
}

/// Gives rows with different `shrinks` their own classes. Returns each one's earlier class and shrink.
fn split_classes(class_of_row: &mut Vec<u32>, shrinks: &[f64]) -> Vec<(u32, f64)> {
    let classes: Vec<f64> = class_of_row.iter().copied().map(f64::from).collect();
    let finer = Codes::of_numbers(&classes).crossed(&Codes::of_numbers(shrinks));
    let shrunk = finer
        .first_rows
        .iter()
        .map(|&row| (class_of_row[row as usize], shrinks[row as usize]))
        .collect();
    *class_of_row = finer.of_row;
    shrunk
}

/// A method that replicates PSUs alone applies the first stage's fpc to both stages.
fn first_stage_only(design: &Design, warnings: &mut Warnings) -> Result<()> {
    let Some(stage) = &design.second_stage else { return Ok(()) };
    let is_subsampled = |(ssus, fraction): &(Range<usize>, f64)| ssus.len() > 1 && *fraction < 1.0;
    let loses = |stratum: &&Stratum| {
        stratum.fraction > 0.0 && stage.within[stratum.psus.clone()].iter().any(is_subsampled)
    };
    match design.strata.iter().find(loses) {
        Some(stratum) if stage.has_fpc => Err(Error::input(
            Topic::Replication,
            format!(
                "{} has an fpc at two stages, which this method cannot carry",
                design.stratum_name(stratum)
            ),
        )
        .help(
            "use method = \"bootstrap\" without `balanced`, or remove the first stage's fpc from [design] for a \
             conservative variance",
        )
        .key("method")),
        Some(_) => {
            warnings.push(
                Topic::Replication,
                "this method applies the first stage's fpc to the variance within PSUs too, which \
                 understates it; method = \"bootstrap\" does not"
                    .to_owned(),
            );
            Ok(())
        }
        None => Ok(()),
    }
}

/// Refuses more replicates than a file may have; `help` names a way to fewer.
fn check_size(count: usize, rows: usize, help: &str) -> Result<()> {
    if count <= MAX_REPLICATES {
        return Ok(());
    }
    let size = words::bytes(8.0 * count as f64 * rows as f64);
    Err(Error::input(
        Topic::TooLarge,
        format!(
            "this would make {}, {size} of weights; the limit is 10,000",
            words::count(count, "replicate")
        ),
    )
    .help(help)
    .key("method"))
}

/// How many of `n` PSUs, dealt in turn to `groups`, fall to this place.
fn dealt(n: usize, groups: usize, place: usize) -> f64 {
    n.saturating_sub(place).div_ceil(groups) as f64
}
