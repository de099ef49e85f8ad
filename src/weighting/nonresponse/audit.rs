//! A nonresponse step's figures.

use serde::Serialize;

use crate::weighting::StepAudit;
use crate::words;

#[derive(Serialize)]
pub struct NonresponseAudit {
    pub respondents: usize,
    pub nonrespondents: usize,
    pub ineligible: usize,
    pub unknown: usize,
    pub rate: f64,
    pub unweighted_rate: f64,
    pub aapor: [Aapor; 2],
    /// Absent where all have one rate.
    pub r_indicator: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<GroupAudit>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub model: Vec<TermAudit>,
}

/// Response rates by their names in AAPOR's Standard Definitions. They count all, an estimated share or none
/// of the cases of unknown eligibility.
#[derive(Serialize)]
pub struct Aapor {
    weighted: bool,
    rr1: f64,
    rr3: f64,
    rr5: f64,
}

impl Aapor {
    /// From the sums for respondents, nonrespondents, ineligibles and unknown cases.
    pub fn new([r, n, i, u]: [f64; 4], weighted: bool) -> Self {
        let eligible_share = (r + n) / (r + n + i);
        Self {
            weighted,
            rr1: r / (r + n + u),
            rr3: r / (r + n + eligible_share * u),
            rr5: r / (r + n),
        }
    }
}

/// 1 − 2·S, with S the standard deviation of the chances of response (Schouten, Cobben and Bethlehem
/// 2009). Each chance comes with its weight.
pub fn r_indicator(chances: &[(f64, f64)]) -> Option<f64> {
    let size: f64 = chances.iter().map(|(_, weight)| weight).sum();
    let mean = chances.iter().map(|(chance, weight)| chance * weight).sum::<f64>() / size;
    let squares: f64 =
        chances.iter().map(|(chance, weight)| weight * (chance - mean).powi(2)).sum();
    (chances.len() > 1).then(|| 1.0 - 2.0 * (squares / size).sqrt())
}

#[derive(Serialize)]
pub struct GroupAudit {
    pub group: String,
    pub sampled: usize,
    pub respondents: usize,
    pub rate: f64,
    pub factor: f64,
    pub collapsed_with: Option<String>,
}

/// One term of the response model.
#[derive(Serialize)]
pub struct TermAudit {
    pub term: String,
    pub coefficient: f64,
}

impl StepAudit for NonresponseAudit {
    fn summary(&self) -> String {
        let respondents = words::count(self.respondents, "respondent");
        format!("{respondents}, response rate {}", words::percent(self.rate))
    }

    fn public_description(&self) -> String {
        let by_prediction =
            self.groups.first().is_some_and(|group| group.group.starts_with("prediction class"));
        let how = if self.model.is_empty() {
            format!("in {}", words::count(self.groups.len(), "group"))
        } else if by_prediction {
            "in classes of a predicted item".to_owned()
        } else {
            "with a model of response".to_owned()
        };
        let unweighted = format!("{} unweighted", words::percent(self.unweighted_rate));
        let rates = if (self.rate - self.unweighted_rate).abs() < 1e-9 {
            unweighted
        } else {
            format!("{}, or {unweighted}", words::percent(self.rate))
        };
        let kind = if self.ineligible + self.unknown > 0 {
            "AAPOR's RR3"
        } else {
            "with every unit counted as eligible"
        };
        format!("were adjusted for nonresponse {how}. The response rate ({kind}) was {rates}")
    }
}
