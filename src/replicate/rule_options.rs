//! A variance rule as a user states it, for replicates that were made elsewhere.

use std::path::Path;

use super::Rule;
use crate::error::{Error, Result};
use crate::spec::{self, Center, Like};
use crate::table::Source;

/// The rule of a file that was made elsewhere, or changes to a stored rule. The method is never
/// guessed.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RuleOptions {
    /// The column of full-sample weights.
    pub weight: Option<String>,
    /// A regular expression on the whole name of the replicate columns.
    pub replicates: Option<String>,
    /// The method, which implies a scale and degrees of freedom.
    pub method: Option<Like>,
    /// Fay's rho.
    pub rho: Option<f64>,
    /// The overall coefficient, in place of the method's.
    pub scale: Option<f64>,
    /// Each replicate's coefficient. A single one applies to all.
    pub rscales: Option<Vec<f64>>,
    /// What the deviations are taken from. The default is the estimate.
    pub center: Option<Center>,
    /// The degrees of freedom.
    pub df: Option<f64>,
}

impl RuleOptions {
    /// Reads coefficients from a list with commas, or else from the file of that name under
    /// `folder`, which may have a header line.
    pub fn read_rscales(text: &str, folder: &Path) -> Result<Vec<f64>> {
        let numbers = |text: &str| -> Option<Vec<f64>> {
            let cells =
                text.split(|c: char| c.is_whitespace() || c == ',').filter(|cell| !cell.is_empty());
            cells
                .map(|cell| cell.parse().ok())
                .collect::<Option<Vec<_>>>()
                .filter(|list| !list.is_empty())
        };
        if let Some(list) = numbers(text) {
            return Ok(list);
        }
        let (path, help) = (
            folder.join(text),
            "give numbers with commas between them, or a file with one on each line",
        );
        let content = std::fs::read_to_string(&path)
            .map_err(|cause| Error::reading(&path, cause).help(help))?;
        let content = content.trim_start_matches('\u{feff}');
        numbers(content).or_else(|| numbers(content.split_once('\n')?.1)).ok_or_else(|| {
            Error::reading(&path, "it holds something other than numbers").help(help)
        })
    }

    /// The rule of a file. The length of `rscales` is left for the caller to check.
    pub(crate) fn resolve(&self, source: &Source, warnings: &mut Vec<String>) -> Result<Rule> {
        let stored = Rule::stored(source, warnings)?;
        let absent = |flag: &str| {
            Error::input(format!("{} has no variance rule, and {flag} is not given", source.path.display()))
                .help("state the rule, as in: --weight fullwt --replicates 'repwt[0-9]+' --method fay --rho 0.5")
        };
        let weight = self
            .weight
            .as_ref()
            .or(stored.as_ref().map(|rule| &rule.weight))
            .ok_or_else(|| absent("--weight"))?;
        let replicates = match (&self.replicates, &stored) {
            (Some(pattern), _) => source.matching(pattern)?,
            (None, Some(rule)) => rule.replicates.clone(),
            (None, None) => return Err(absent("--replicates")),
        };
        let index = source.index(weight)?;
        if replicates.iter().any(|name| source.find(name) == Some(index)) {
            return Err(Error::input(format!(
                "the full-sample weight `{weight}` is among the replicates"
            ))
            .help("narrow the pattern, as in 'repwt[1-9][0-9]*'"));
        }
        let same_columns = stored.as_ref().filter(|rule| rule.replicates == replicates);
        let mut rule =
            self.coefficients(replicates.len(), same_columns, ["--method", "--"], warnings)?;
        (rule.weight, rule.replicates) = (weight.clone(), replicates);
        if let Some(stored) = stored {
            (rule.controls, rule.imputed, rule.rounding) =
                (stored.controls, stored.imputed, stored.rounding);
            rule.factor_variance = stored.factor_variance;
        }
        Ok(rule)
    }

    /// The rule for `count` replicates. `spelling` is the user's word for the method, and how
    /// the names of the other settings start.
    pub(super) fn coefficients(
        &self,
        count: usize,
        stored: Option<&Rule>,
        spelling: [&str; 2],
        warnings: &mut Vec<String>,
    ) -> Result<Rule> {
        let [method, start] = spelling;
        let named = |key: &str| format!("{start}{key}{}", if start == "`" { "`" } else { "" });
        let refuse = |what: String, help: String| Err(Error::input(what).help(help));
        let positive = |value: f64| value > 0.0 && value.is_finite();
        spec::ensure(self.scale.is_none_or(positive), "scale", "above 0")?;
        spec::ensure(self.df.is_none_or(positive), "df", "above 0")?;
        spec::ensure(
            self.rho.is_none_or(|rho| (0.0..1.0).contains(&rho)),
            "rho",
            "at least 0 and below 1",
        )?;
        let usable = |list: &Vec<f64>| {
            list.iter().all(|&c| c == 0.0 || positive(c)) && list.iter().any(|&c| c > 0.0)
        };
        spec::ensure(
            self.rscales.as_ref().is_none_or(usable),
            "rscales",
            "numbers that are not negative, and not all 0",
        )?;
        let like = self.method.or(stored.and_then(Rule::like).filter(|_| self.rho.is_some()));
        if self.rho.is_some() && like != Some(Like::Fay) {
            return refuse(
                format!("{} belongs to Fay's method", named("rho")),
                format!("set {method} to fay, or remove it"),
            );
        }
        let (r, stated) = (count as f64, self.scale.is_some() || self.rscales.is_some());
        let mut rule = match (like, stored) {
            (None, Some(stored)) => stored.clone(),
            (None, None) if stated => Rule::new(None, 1.0, vec![1.0; count], count.max(2) - 1),
            (None, None) => {
                let help = format!(
                    "set {method} to jk1, jk2, jkn, brr, fay, sdr or bootstrap, or give {}; the file's documentation has it",
                    named("scale")
                );
                return refuse(
                    "the replication method is not stated, and is never guessed".to_owned(),
                    help,
                );
            }
            (Some(Like::Fay), _) if self.rho.is_none() && self.scale.is_none() => {
                return refuse(
                    format!("Fay's method needs {}", named("rho")),
                    "the file's documentation has it; 0.5 is common".to_owned(),
                );
            }
            (Some(Like::Jkn), _) if !stated => {
                let help = "a replicate from a stratum of n PSUs has (n − 1)/n; with two PSUs everywhere, give 0.5".to_owned();
                return refuse(format!("a stratified jackknife needs {}", named("rscales")), help);
            }
            (Some(like), _) if count < 2 && like != Like::Jk2 => {
                return refuse(
                    "one replicate column is too few".to_owned(),
                    "check the pattern of the columns".to_owned(),
                );
            }
            (Some(like), _) => {
                if self.rscales.is_some()
                    && self.scale.is_none()
                    && !matches!(like, Like::Jkn | Like::Jk2)
                {
                    let help = format!(
                        "give {} too: 1 if they are the whole coefficients",
                        named("scale")
                    );
                    return refuse(
                        format!(
                            "it is unclear whether {} replace the method's coefficient or multiply it",
                            named("rscales")
                        ),
                        help,
                    );
                }
                let scale = match like {
                    Like::Jk1 => (r - 1.0) / r,
                    Like::Jk2 | Like::Jkn => 1.0,
                    Like::Brr | Like::Fay => 1.0 / (r * (1.0 - self.rho.unwrap_or(0.0)).powi(2)),
                    Like::Sdr => 4.0 / r,
                    Like::Bootstrap => {
                        1.0 / if self.center == Some(Center::Mean) { r - 1.0 } else { r }
                    }
                };
                let mut rule = Rule::new(
                    Some(like),
                    scale,
                    vec![1.0; count],
                    if like == Like::Jk2 { count } else { count - 1 },
                );
                rule.rho = self.rho;
                rule
            }
        };
        rule.scale = self.scale.unwrap_or(rule.scale);
        rule.center = self.center.or(stored.map(|stored| stored.center)).unwrap_or(rule.center);
        match self.rscales.as_deref() {
            Some([each]) => rule.rscales = vec![*each; count],
            Some(list) => rule.rscales = list.to_vec(),
            None => {}
        }
        match self.df.or(stored.map(|stored| stored.df)) {
            Some(df) => rule.df = df,
            None if like == Some(Like::Jkn) => {
                // A stratum's n coefficients of (n − 1)/n sum to its degrees of freedom.
                rule.df = rule.coefficients().iter().sum::<f64>().round().clamp(1.0, r);
                warnings.push(format!("the degrees of freedom were taken as {}, the sum of the coefficients; {} overrides that", rule.df, named("df")));
            }
            None => {}
        }
        Ok(rule)
    }
}
