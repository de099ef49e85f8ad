//! The weighting steps of a spec. The doc comments are what editors show.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use super::{Center, Columns, ExpressionText, Like, List};

/// Declares the kinds of step: each one's `kind`, and the type of its keys.
macro_rules! steps {
    ($($kind:literal => $keys:ident,)*) => {
        #[derive(Debug, Clone, Deserialize, JsonSchema)]
        #[serde(tag = "kind")]
        #[expect(clippy::large_enum_variant, reason = "a spec has few steps")]
        pub enum Step {
            $(#[serde(rename = $kind)] $keys($keys),)*
            /// A table's `probability` or `weight`, which the spec does not write as a step.
            #[serde(skip)]
            Selection(Selection),
            /// `masking.weight_noise`, likewise.
            #[serde(skip)]
            Noise(Noise),
        }

        impl Step {
            pub const KINDS: &[&str] = &[$($kind,)*];

            pub fn kind(&self) -> &'static str {
                match self {
                    $(Self::$keys(_) => $kind,)*
                    Self::Selection(_) => "selection",
                    Self::Noise(_) => "noise",
                }
            }

            /// `None` if there is no such kind.
            pub(super) fn read<'de, D: serde::Deserializer<'de>>(kind: &str, keys: D) -> Option<Result<Self, D::Error>> {
                match kind {
                    $($kind => Some($keys::deserialize(keys).map(Self::$keys)),)*
                    _ => None,
                }
            }
        }
    };
}

steps! {
    "nonresponse" => Nonresponse,
    "calibrate" => Calibrate,
    "trim" => Trim,
    "frames" => Frames,
    "factor" => Factor,
    "subsample" => Subsample,
    "share" => Share,
}

/// A step with the keys that every kind has.
#[derive(Debug, Clone, Deserialize)]
pub struct PlacedStep {
    #[serde(flatten)]
    pub place: Place,
    #[serde(flatten)]
    pub keys: Step,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct Place {
    /// For `after` and `totals_from`.
    pub name: Option<String>,
    /// The table whose weights the step changes. The default is "input".
    pub table: Option<String>,
    /// A condition. Other rows keep their weights.
    #[serde(rename = "where")]
    pub condition: Option<ExpressionText>,
}

impl Place {
    pub const KEYS: [&str; 3] = ["name", "table", "where"];
}

impl JsonSchema for PlacedStep {
    fn schema_name() -> Cow<'static, str> {
        "Step".into()
    }

    /// Each kind refuses unknown keys, so each must list the common ones.
    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let place = Place::json_schema(generator);
        let common =
            place.get("properties").and_then(|keys| keys.as_object()).cloned().unwrap_or_default();
        let mut schema = Step::json_schema(generator);
        for kind in
            schema.get_mut("oneOf").and_then(|kinds| kinds.as_array_mut()).into_iter().flatten()
        {
            if let Some(keys) = kind["properties"].as_object_mut() {
                keys.extend(common.clone());
            }
        }
        schema
    }
}

/// Moves the weight of nonrespondents to respondents.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Nonresponse {
    /// The column of response status. Without lists of values it is 1 or 0, or true or false.
    pub status: String,
    /// The columns of the response homogeneity groups.
    #[serde(default)]
    pub groups: List,
    /// The status values of respondents.
    #[serde(default)]
    pub respondent: List,
    /// The status values of eligible nonrespondents.
    #[serde(default)]
    pub nonrespondent: List,
    /// The status values of units outside the population.
    #[serde(default)]
    pub ineligible: List,
    /// The status values of units whose eligibility is unknown.
    #[serde(default)]
    pub unknown: List,
    /// Whether response rates are weighted. The default is true.
    pub weighted: Option<bool>,
    /// What to do with a group that has no respondent. The default is "merge".
    pub on_empty: Option<OnEmpty>,
    /// Collapse groups with fewer respondents than this.
    pub min_respondents: Option<usize>,
    /// Collapse groups whose adjustment factor is above this.
    pub max_factor: Option<f64>,
    /// The columns of `groups` along which groups may merge, in that order.
    #[serde(default)]
    pub collapse: List,
    /// A column by which response rates are weighted too.
    pub size: Option<String>,
    /// The predictors of a logistic response model, in place of `groups`.
    #[serde(default)]
    pub propensity: List,
    /// An item that respondents have. Its value as predicted from `predictors` forms the classes.
    pub item: Option<String>,
    /// The predictors of `item`.
    #[serde(default)]
    pub predictors: List,
    /// Adjust within this many classes of the fitted propensity, or of the predicted item.
    pub quantiles: Option<usize>,
    /// Whether each replicate forms those classes anew, and not only their rates. The default is true.
    pub refit_classes: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OnEmpty {
    Merge,
    Error,
}

/// Makes the weights meet control totals.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Calibrate {
    /// The file of control totals.
    pub totals: Option<PathBuf>,
    /// The file of control totals for the persons table.
    pub person_totals: Option<PathBuf>,
    /// Files of control totals for tables below this one, by table.
    #[serde(default)]
    pub child_totals: BTreeMap<String, PathBuf>,
    /// Terms whose totals come from `totals_from`, `frame` or `reference`.
    #[serde(default)]
    pub variables: List,
    /// "design", or an earlier step's name: its totals, estimated again in each replicate.
    pub totals_from: Option<String>,
    /// A file with a row for each unit of the population.
    pub frame: Option<PathBuf>,
    pub reference: Option<Reference>,
    /// Scale each margin to the current sum of the weights, or to a stated population size.
    #[serde(default)]
    pub shares: bool,
    /// "skip" lets rows lack a margin's category. The default is "error".
    pub on_missing: Option<OnMissing>,
    /// The least and the greatest weight.
    pub weight_bounds: Option<[f64; 2]>,
    /// Wider `bounds` for the replicates.
    pub replicate_bounds: Option<[f64; 2]>,
    /// The distance between old and new weights. The default is "linear".
    pub distance: Option<Distance>,
    /// For "logit" and "truncated": the least and the greatest ratio of new to old weight.
    pub bounds: Option<[f64; 2]>,
    /// Terms that the factors depend on, in place of those with totals. An intercept is added.
    #[serde(default)]
    pub instruments: List,
    /// The column of variance factors c. A larger c changes the weight less.
    pub variance: Option<String>,
    /// Scale every complete margin to the sum of the first.
    #[serde(default)]
    pub rescale_margins: bool,
    /// Allow categories of the sample that have no total.
    #[serde(default)]
    pub partial: bool,
    /// "estimated" calibrates replicates to the full sample's totals before calibration.
    pub replicate_totals: Option<ReplicateTotals>,
    /// The columns of a group, such as the household, whose rows get one weight.
    #[serde(default)]
    pub same_weight_within: List,
    /// "relax" misses totals as little as possible where they cannot be met.
    pub on_failure: Option<OnFailure>,
    /// The text encoding of the totals. Detected if absent.
    pub encoding: Option<String>,
    /// The character between cells of the totals. Detected if absent.
    pub delimiter: Option<String>,
    /// The decimal mark of the totals. Detected if absent.
    pub decimal: Option<String>,
    /// The worksheet of a workbook that has several.
    pub sheet: Option<String>,
}

/// Another survey's file with replicate weights. A file without a rule needs the rule's keys.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Reference {
    pub path: PathBuf,
    /// Whether its replicates correspond to ours, one for one.
    #[serde(default)]
    pub paired: bool,
    /// Calibrate to this share of our own totals, and the rest of the reference's.
    pub own_share: Option<f64>,
    /// Derived columns of that file, each with its expression.
    #[serde(default)]
    pub columns: Columns,
    /// The column of full-sample weights.
    pub weight: Option<String>,
    /// A regular expression on the whole name of the replicate columns.
    pub replicates: Option<String>,
    #[serde(alias = "like")]
    pub method: Option<Like>,
    pub rho: Option<f64>,
    pub scale: Option<f64>,
    /// Each replicate's coefficient, as a list or a file.
    #[serde(default)]
    pub rscales: List,
    pub center: Option<Center>,
    pub df: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OnMissing {
    Error,
    Skip,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Distance {
    Linear,
    Raking,
    Logit,
    Truncated,
    EmpiricalLikelihood,
    Optimal,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ReplicateTotals {
    Known,
    Estimated,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OnFailure {
    Error,
    Relax,
}

/// Caps weights, and shares the excess among the others.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Trim {
    /// The greatest weight.
    pub max: Option<f64>,
    /// The least weight.
    pub min: Option<f64>,
    /// The greatest weight as a multiple of the median, in place of `max`.
    pub max_times_median: Option<f64>,
    /// The greatest weight as a quantile of the weights, such as 0.99, in place of `max`.
    pub max_quantile: Option<f64>,
    /// The least weight as a quantile of the weights, in place of `min`.
    pub min_quantile: Option<f64>,
    /// The columns of the classes that each keep their total weight.
    #[serde(default)]
    pub within: List,
}

/// Combines samples from overlapping frames.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Frames {
    /// The column of the frame that a row was drawn from. Frame A is the first in label order.
    pub frame: String,
    /// The column with the letters of a unit's frames, such as "ab".
    pub domain: String,
    pub estimator: FrameEstimator,
    /// Frame A's share of the overlap, or with three frames or more each frame's. For "pml" it is estimated if absent.
    #[serde(default)]
    pub theta: List,
    /// For "single-frame": the column of the weight that the other frame would have given, or one for each frame.
    #[serde(default)]
    pub other_weight: List,
    /// For "pml": the number of units on each frame. Estimated if absent.
    pub frame_sizes: Option<Vec<f64>>,
    /// For "fuller-burmeister": the column whose total is to be most precise.
    pub variable: Option<String>,
}

impl Frames {
    /// NaN for one that is no number.
    pub fn thetas(&self) -> Vec<f64> {
        self.theta.iter().map(|text| text.parse().unwrap_or(f64::NAN)).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FrameEstimator {
    Hartley,
    SingleFrame,
    Pml,
    FullerBurmeister,
}

/// Multiplies the weight by a number that is the same in every replicate.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Factor {
    /// An expression for the multiplier, such as "1 / p_subsample".
    pub by: ExpressionText,
}

/// A second phase of sampling.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Subsample {
    /// The condition that holds in the rows that were drawn.
    pub selected: ExpressionText,
    /// The columns of the second phase's strata.
    #[serde(default)]
    pub groups: List,
    /// The columns of `groups` along which a stratum with no drawn row may merge, in that order.
    #[serde(default)]
    pub collapse: List,
    /// A row's chance of being drawn, in place of `groups`.
    pub probability: Option<ExpressionText>,
    /// Whether each stratum keeps its sum of weights. The default is true.
    pub weighted: Option<bool>,
}

/// The weight-share method: a household's members share its weights.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Share {
    /// The columns of the household.
    pub within: List,
    /// How many of the household's members could have been drawn.
    pub links: ExpressionText,
}

#[derive(Debug, Clone)]
pub struct Selection {
    pub column: String,
    /// Otherwise the column holds weights.
    pub is_probability: bool,
}

#[derive(Debug, Clone)]
pub struct Noise {
    pub spread: f64,
    pub unit: List,
}

impl Step {
    /// The expressions among the step's keys.
    pub fn expressions(&self) -> Vec<&ExpressionText> {
        match self {
            Self::Factor(step) => vec![&step.by],
            Self::Subsample(step) => step.probability.iter().chain([&step.selected]).collect(),
            Self::Share(step) => vec![&step.links],
            _ => Vec::new(),
        }
    }

    /// The columns that the step's keys name, outside expressions.
    pub fn columns(&self) -> Vec<&String> {
        match self {
            Self::Nonresponse(step) => step
                .groups
                .iter()
                .chain(&*step.propensity)
                .chain(&*step.predictors)
                .chain(&step.item)
                .chain([&step.status])
                .chain(&step.size)
                .collect(),
            Self::Calibrate(step) => step
                .same_weight_within
                .iter()
                .chain(&step.variance)
                .chain(&*step.variables)
                .chain(&*step.instruments)
                .collect(),
            Self::Trim(step) => step.within.iter().collect(),
            Self::Factor(_) => Vec::new(),
            Self::Noise(step) => step.unit.iter().collect(),
            Self::Subsample(step) => step.groups.iter().collect(),
            Self::Share(step) => step.within.iter().collect(),
            Self::Selection(step) => vec![&step.column],
            Self::Frames(step) => [&step.frame, &step.domain]
                .into_iter()
                .chain(&*step.other_weight)
                .chain(&step.variable)
                .collect(),
        }
    }
}
