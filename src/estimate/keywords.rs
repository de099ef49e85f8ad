//! An analysis as users type it, on the command line or as the keywords of a binding.

use super::formula::{split, unquoted};
use super::{Analysis, Interval, PovertyLine, Statistic};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::words;

/// Adds what the text says, or gives `None` if it cannot be read.
type Add = fn(&mut Analysis, &str) -> Option<()>;

/// Each keyword with an example.
const KEYWORDS: &[(&str, &str, Add)] = &[
    ("total", "income", |analysis, text| one(analysis, text, Statistic::Total)),
    ("mean", "income", |analysis, text| one(analysis, text, Statistic::Mean)),
    ("adjusted_mean", "income", |analysis, text| one(analysis, text, Statistic::AdjustedMean)),
    ("proportion", "tenure", |analysis, text| one(analysis, text, Statistic::Proportion)),
    ("gini", "income", |analysis, text| one(analysis, text, Statistic::Gini)),
    ("poverty_rate", "income", |analysis, text| one(analysis, text, Statistic::PovertyRate)),
    ("ratio", "savings/income", |analysis, text| pair(analysis, text, '/', Statistic::Ratio)),
    ("correlation", "savings,income", |analysis, text| {
        pair(analysis, text, ',', Statistic::Correlation)
    }),
    ("count", "tenure", |analysis, text| one(analysis, text, Statistic::Count)),
    ("share_ratio", "income", |analysis, text| one(analysis, text, Statistic::ShareRatio)),
    ("test", "tenure,region", |analysis, text| pair(analysis, text, ',', Statistic::Test)),
    ("quantile", "income:0.5", |analysis, text| at_shares(analysis, text, Statistic::Quantile)),
    ("lorenz", "income:0.2,0.8", |analysis, text| at_shares(analysis, text, Statistic::Lorenz)),
    ("trimmed_mean", "income:0.05", |analysis, text| {
        at_shares(analysis, text, Statistic::TrimmedMean)
    }),
    ("multinomial", "'y ~ a + factor(b)'", |analysis, text| {
        formula(analysis, text, Statistic::Multinomial)
    }),
    ("poisson", "'y ~ a + factor(b)'", |analysis, text| {
        formula(analysis, text, Statistic::Poisson)
    }),
    ("regress", "'y ~ a + factor(b)'", |analysis, text| {
        formula(analysis, text, Statistic::Regression)
    }),
    ("logistic", "'y ~ a + factor(b)'", |analysis, text| {
        formula(analysis, text, Statistic::Logistic)
    }),
    ("define", "'adult=age >= 18'", definition),
    ("imputations", "math=PV1,PV2,PV3", imputations),
    ("by", "region", |analysis, text| append(&mut analysis.by, text.to_owned())),
    ("contrast", "sex:F-M", |analysis, text| append(&mut analysis.contrasts, text.to_owned())),
    ("where", "'age >= 18', and only once", |analysis, text| {
        set(&mut analysis.filter, text.to_owned())
    }),
    ("level", "0.9", |analysis, text| set(&mut analysis.level, text.parse().ok()?)),
    ("interval", "t, percentile, basic, bootstrap-t or empirical-likelihood", interval),
    ("poverty_line", "file, domain or 12000", poverty_line),
    ("wald", "region", |analysis, text| append(&mut analysis.wald, text.to_owned())),
    ("q_weights", "true", |analysis, text| {
        text.parse().ok().map(|is_on| analysis.q_weights = is_on)
    }),
    ("covariance", "covariance.csv", covariance),
    ("plot", "chart.svg, and only once", |analysis, text| set(&mut analysis.plot, text.into())),
];

impl Analysis {
    /// Adds a statistic or an option as the command's flag of that name would, with `_` for `-`.
    ///
    /// ```
    /// let mut analysis = repweights::Analysis::default();
    /// analysis.add("quantile", "income:0.1,0.9")?;
    /// analysis.add("by", "region")?;
    /// assert_eq!(analysis.statistics.len(), 2);
    /// # Ok::<(), repweights::Error>(())
    /// ```
    pub fn add(&mut self, keyword: &str, text: &str) -> Result<()> {
        if keyword == "spec" {
            self.spec = Some(Spec::read(text)?);
            return Ok(());
        }
        let Some((_, example, add)) = KEYWORDS.iter().find(|(name, ..)| *name == keyword) else {
            let names = || KEYWORDS.iter().map(|(name, ..)| *name).chain(["spec"]);
            let help = words::did_you_mean(keyword, names())
                .unwrap_or_else(|| format!("they are {}", names().collect::<Vec<_>>().join(", ")));
            return Err(Error::input(
                Topic::Setting,
                format!("`{keyword}` is no statistic or option"),
            )
            .help(help));
        };
        let flag = keyword.replace('_', "-");
        add(self, text).ok_or_else(|| {
            Error::input(Topic::Setting, format!("cannot read --{flag} {text:?}"))
                .help(format!("write it as in --{flag} {example}"))
        })
    }
}

fn append<T>(list: &mut Vec<T>, item: T) -> Option<()> {
    list.push(item);
    Some(())
}

/// A second value would silently replace the first.
fn set<T>(option: &mut Option<T>, value: T) -> Option<()> {
    option.replace(value).is_none().then_some(())
}

/// The names or expressions between the separators.
fn names(text: &str, separator: char) -> Vec<String> {
    split(text, separator).into_iter().map(|name| unquoted(name).to_owned()).collect()
}

fn one(analysis: &mut Analysis, text: &str, make: fn(String) -> Statistic) -> Option<()> {
    append(&mut analysis.statistics, make(text.to_owned()))
}

fn pair(
    analysis: &mut Analysis,
    text: &str,
    separator: char,
    make: fn(String, String) -> Statistic,
) -> Option<()> {
    let [a, b] = names(text, separator).try_into().ok()?;
    append(&mut analysis.statistics, make(a, b))
}

fn at_shares(
    analysis: &mut Analysis,
    text: &str,
    make: fn(String, f64) -> Statistic,
) -> Option<()> {
    let (name, shares) = text.rsplit_once(':')?;
    for share in shares.split(',') {
        analysis.statistics.push(make(name.trim().to_owned(), share.trim().parse().ok()?));
    }
    Some(())
}

fn formula(
    analysis: &mut Analysis,
    text: &str,
    make: fn(String, Vec<String>) -> Statistic,
) -> Option<()> {
    let (outcome, terms) = text.split_once('~').filter(|(_, terms)| !terms.contains('~'))?;
    let terms: Vec<String> = names(terms, '+').into_iter().filter(|term| term != "1").collect();
    if terms.contains(&String::new()) {
        return None;
    }
    append(&mut analysis.statistics, make(unquoted(outcome).to_owned(), terms))
}

fn definition(analysis: &mut Analysis, text: &str) -> Option<()> {
    // Without a name, the first `=` would be that of a comparison.
    let is_name = |name: &str| !name.contains(['<', '>', '!', '(', '\'']);
    let (name, expression) =
        text.split_once('=').filter(|(name, rest)| is_name(name) && !rest.starts_with('='))?;
    append(&mut analysis.definitions, (name.trim().to_owned(), expression.trim().to_owned()))
}

fn imputations(analysis: &mut Analysis, text: &str) -> Option<()> {
    let (name, copies) = text.split_once('=')?;
    append(&mut analysis.imputations, (name.trim().to_owned(), names(copies, ',')))
}

fn interval(analysis: &mut Analysis, text: &str) -> Option<()> {
    analysis.interval = match text {
        "t" => Interval::T,
        "percentile" => Interval::Percentile,
        "basic" => Interval::Basic,
        "bootstrap-t" => Interval::BootstrapT,
        "empirical-likelihood" => Interval::EmpiricalLikelihood,
        _ => return None,
    };
    Some(())
}

fn poverty_line(analysis: &mut Analysis, text: &str) -> Option<()> {
    analysis.poverty_line = match text {
        "file" => PovertyLine::File,
        "domain" => PovertyLine::Domain,
        amount => {
            PovertyLine::Fixed(amount.parse().ok().filter(|amount: &f64| amount.is_finite())?)
        }
    };
    Some(())
}

/// A program may want the matrix without a file.
fn covariance(analysis: &mut Analysis, text: &str) -> Option<()> {
    analysis.covariance = text != "false";
    if text.parse::<bool>().is_ok() {
        Some(())
    } else {
        set(&mut analysis.covariance_file, text.into())
    }
}
